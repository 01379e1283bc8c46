"""A backtest's results as rows, sentences and a JSON document."""

from collections.abc import Sequence
from datetime import UTC, datetime

from pumpwright.studies.account import Account
from pumpwright.studies.backtest.compare import WAYS, Comparison
from pumpwright.studies.wording import account_rows, money

SCENARIO_HEADER = ("Seed", "Cost", "Saving", "Of the cost", "Of perfect", "Violations")


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.1%}"


def span_text(each: Comparison) -> str:
    scenario = each.scenario
    days = f"{scenario.days} day{'s' * (scenario.days > 1)}"
    return f"{days} from {scenario.start.astimezone(scenario.site.timezone):%Y-%m-%d}"


def headline(each: Comparison) -> str:
    saving, ours = each.saving(each.pumpwright), each.pumpwright
    amount, share = money(each.scenario.site, abs(saving)), each.saving_share(ours)
    text = f"Pumpwright cost {amount} {'less' if saving >= 0 else 'more'} than the own controls"
    text += "" if share is None else f" ({abs(share):.1%})"
    if saving > 0 and (reached := each.share_of_perfect(ours)):
        text += f", which is {reached:.1%} of what perfect knowledge saves"
    count = len(ours.violations)
    return f"{text}. It broke {'no limit' if not count else f'a limit {count} time(s)'}."


def comparison_rows(each: Comparison) -> list[tuple[str, ...]]:
    site, accounts = each.scenario.site, each.accounts
    return [
        *account_rows(site, accounts),
        ("Cost, storage valued", *(money(site, each.net_cost(a)) for a in accounts)),
        ("Saving", *("" if a is each.own else percent(each.saving_share(a)) for a in accounts)),
    ]


def scenario_rows(every: Sequence[Comparison]) -> list[tuple[str, ...]]:
    return [
        (
            str(each.seed),
            money(each.scenario.site, each.net_cost(each.pumpwright)),
            money(each.scenario.site, each.saving(each.pumpwright)),
            percent(each.saving_share(each.pumpwright)),
            percent(each.share_of_perfect(each.pumpwright)),
            str(len(each.pumpwright.violations)),
        )
        for each in every
    ]


def document(every: Sequence[Comparison], notes: Sequence[str]) -> dict[str, object]:
    """The first scenario's figures stand at the top level too."""
    scenario, scenarios = every[0].scenario, [_scenario(each) for each in every]
    return {
        "site": scenario.site.name,
        "start": scenario.start.isoformat(),
        "days": scenario.days,
        **scenarios[0],
        "scenarios": scenarios,
        "notes": list(notes),
    }


def _scenario(each: Comparison) -> dict[str, object]:
    return {
        "seed": each.seed,
        "saving": each.saving(each.pumpwright),
        "share_of_perfect": each.share_of_perfect(each.pumpwright),
        "water_value_per_m3": each.own.water_value_per_m3,
        **{way: _account(each, a) for way, a in zip(WAYS, each.accounts, strict=True)},
    }


def _account(each: Comparison, account: Account) -> dict[str, object]:
    return {
        "cost": each.net_cost(account),
        "metered_cost": account.cost,
        "stored_m3": account.stored_m3,
        "energy_kwh": account.energy_kwh,
        "peak_kw": account.peak_kw,
        "starts": sum(account.starts.values()),
        "leak_m3": account.leak_m3,
        "lowest_pressure_m": account.lowest_pressure_m,
        "violations": len(account.violations),
        "broken_limits": [
            {
                "limit": violation.limit,
                "id": violation.id,
                "start": datetime.fromtimestamp(violation.start_s, UTC).isoformat(),
                "seconds": violation.end_s - violation.start_s,
                "worst": violation.worst,
            }
            for violation in account.violations
        ],
    }

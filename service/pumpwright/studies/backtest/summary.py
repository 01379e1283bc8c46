"""A backtest's results as rows, sentences and a JSON document."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime

from pumpwright.studies.backtest.compare import CONTROLLERS, Comparison
from pumpwright.studies.simulation.service_levels import service_levels
from pumpwright.studies.simulation.totals import RunTotals, totals_rows

SCENARIO_HEADER = ("Seed", "Cost", "Saving", "Of the cost", "Of perfect", "Violations")


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.1%}"


def span_text(each: Comparison) -> str:
    scenario = each.scenario
    days = f"{scenario.days} day{'s' * (scenario.days > 1)}"
    return f"{days} from {scenario.start.astimezone(scenario.site.timezone):%Y-%m-%d}"


def headline(each: Comparison) -> str:
    saving, ours = each.saving(each.pumpwright), each.pumpwright
    amount, share = each.scenario.site.money(abs(saving)), each.saving_share(ours)
    text = f"Pumpwright cost {amount} {'less' if saving >= 0 else 'more'} than the own controls"
    text += "" if share is None else f" ({abs(share):.1%})"
    if saving > 0 and (reached := each.share_of_perfect(ours)):
        text += f", which is {reached:.1%} of what perfect knowledge saves"
    count = len(ours.violations)
    return f"{text}. It broke {'no limit' if not count else f'a limit {count} time(s)'}."


def comparison_rows(each: Comparison) -> list[tuple[str, ...]]:
    site, all_totals = each.scenario.site, each.all_totals
    cells = [service_levels(site, totals).cells() for totals in all_totals]
    return [
        *((label, *(each[label] for each in cells)) for label in cells[0]),
        *totals_rows(site, all_totals),
        ("Cost, storage valued", *(site.money(each.net_cost(a)) for a in all_totals)),
        ("Saving", *("" if a is each.own else percent(each.saving_share(a)) for a in all_totals)),
    ]


def scenario_rows(every: Sequence[Comparison]) -> list[tuple[str, ...]]:
    return [
        (
            str(each.seed),
            each.scenario.site.money(each.net_cost(each.pumpwright)),
            each.scenario.site.money(each.saving(each.pumpwright)),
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
        **{
            controller: _totals_document(each, a)
            for controller, a in zip(CONTROLLERS, each.all_totals, strict=True)
        },
    }


def _totals_document(each: Comparison, totals: RunTotals) -> dict[str, object]:
    return {
        "cost": each.net_cost(totals),
        "metered_cost": totals.cost,
        "stored_m3": totals.stored_m3,
        "energy_kwh": totals.energy_kwh,
        "peak_kw": totals.peak_kw,
        "starts": sum(totals.starts.values()),
        "run_hours": totals.run_hours,
        **asdict(service_levels(each.scenario.site, totals)),
        "leak_m3": totals.leak_m3,
        "undelivered_m3": totals.undelivered_m3,
        "spilled_m3": totals.spilled_m3,
        "lowest_pressure_m": totals.lowest_pressure_m,
        "violations": len(totals.violations),
        "broken_limits": [
            {
                "limit": violation.limit,
                "id": violation.id,
                "start": datetime.fromtimestamp(violation.start_s, UTC).isoformat(),
                "seconds": violation.end_s - violation.start_s,
                "worst": violation.worst,
            }
            for violation in totals.violations
        ],
    }

"""Runs scenarios in each way, side by side, and works out what was saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pumpwright.studies.account import Account
from pumpwright.studies.backtest.runs import Run, Scenario, Way, run_plant
from pumpwright.studies.parallel import Workers

WAYS: tuple[Way, ...] = ("pumpwright", "own", "perfect")
TITLES = ("Pumpwright", "Own controls", "Perfect knowledge")


@dataclass(frozen=True)
class Comparison:
    """Three runs of one plant, from the same start and under the same demand and prices."""

    scenario: Scenario
    pumpwright: Account
    own: Account
    perfect: Account

    @property
    def seed(self) -> int:
        return self.scenario.site.settings.simulation.seed

    @property
    def accounts(self) -> tuple[Account, ...]:
        return self.pumpwright, self.own, self.perfect

    def net_cost(self, account: Account) -> float:
        return account.net_cost(self.own.water_value_per_m3)

    def saving(self, account: Account) -> float:
        return self.net_cost(self.own) - self.net_cost(account)

    def saving_share(self, account: Account) -> float | None:
        own_cost = self.net_cost(self.own)
        return self.saving(account) / own_cost if own_cost > 0 else None

    def share_of_perfect(self, account: Account) -> float | None:
        best = self.saving(self.perfect)
        return self.saving(account) / best if best > 0 else None


def compare(
    scenarios: Sequence[Scenario], pool: Workers, progress_file: Path | None = None
) -> list[Comparison]:
    runs = [Run(scenario, way, progress_file) for scenario in scenarios for way in WAYS]
    accounts = iter(pool.map(run_plant, runs))
    return [Comparison(scenario, *(next(accounts) for _ in WAYS)) for scenario in scenarios]

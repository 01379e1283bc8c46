"""Runs scenarios under each controller, side by side, and computes the savings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pumpwright.studies.backtest.runs import BacktestRun, Controller, Scenario, run_plant
from pumpwright.studies.parallel import Workers
from pumpwright.studies.simulation.totals import RunTotals

CONTROLLERS: tuple[Controller, ...] = ("pumpwright", "own", "perfect")
TITLES = ("Pumpwright", "Own controls", "Perfect knowledge")


@dataclass(frozen=True)
class Comparison:
    """Three runs of one plant, from the same start and under the same demand and prices."""

    scenario: Scenario
    pumpwright: RunTotals
    own: RunTotals
    perfect: RunTotals

    @property
    def seed(self) -> int:
        return self.scenario.site.settings.simulation.seed

    @property
    def all_totals(self) -> tuple[RunTotals, ...]:
        return self.pumpwright, self.own, self.perfect

    def net_cost(self, totals: RunTotals) -> float:
        return totals.net_cost(self.own.water_value_per_m3)

    def saving(self, totals: RunTotals) -> float:
        return self.net_cost(self.own) - self.net_cost(totals)

    def saving_share(self, totals: RunTotals) -> float | None:
        own_cost = self.net_cost(self.own)
        return self.saving(totals) / own_cost if own_cost > 0 else None

    def share_of_perfect(self, totals: RunTotals) -> float | None:
        best = self.saving(self.perfect)
        return self.saving(totals) / best if best > 0 else None


def compare(
    scenarios: Sequence[Scenario], pool: Workers, progress_file: Path | None = None
) -> list[Comparison]:
    runs = [
        BacktestRun(scenario, controller, progress_file)
        for scenario in scenarios
        for controller in CONTROLLERS
    ]
    all_totals = iter(pool.map(run_plant, runs))
    return [
        Comparison(scenario, *(next(all_totals) for _ in CONTROLLERS)) for scenario in scenarios
    ]

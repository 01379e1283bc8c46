"""What every phase of the search works with."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pumpwright.planning.constraints.altitude_valves import AltitudeValves
from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.candidates import Candidates
from pumpwright.planning.linear.grouping import Grouping
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.sensitivities import (
    LevelSlopes,
    Sensitivities,
    measure_sensitivities,
)
from pumpwright.planning.problem import Problem
from pumpwright.planning.search.deadhead_repair import repair_dead_heads
from pumpwright.planning.search.incumbent import Incumbent
from pumpwright.planning.search.settings import Effort
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats, Ints


@dataclass(frozen=True)
class SearchContext:
    problem: Problem
    day: float  # the scale of a day's cost
    incumbent: Incumbent
    grouping: Grouping
    effort: Effort
    random: np.random.Generator
    level_slopes: dict[int, LevelSlopes] = field(default_factory=dict)  # by step

    def is_repairable(self, trial: Evaluation) -> bool:
        """Whether refining the speeds can repair any violations that it has."""
        small = trial.hard_penalty < self.effort.repairable_days * self.day
        return trial.feasible or (self.problem.has_variable_speeds and small)

    def score(self, trial: Evaluation) -> float:
        """The measure by which the phases compare schedules: the merit to expect in the end."""
        return trial.repaired_merit if self.is_repairable(trial) else trial.merit

    def simulate(self, controls: Floats) -> Evaluation:
        """Simulates a schedule, and repairs any dead-headed pumps in it."""
        trial = self.incumbent.simulate(controls)
        for _ in range(self.effort.deadhead_repairs):
            controls = repair_dead_heads(self.problem, self.grouping, trial)
            if (controls == trial.controls).all():
                break
            trial = self.incumbent.simulate(controls)
        return trial

    def measure(
        self, run: Trajectory, candidates: Candidates, tanks: Ints | None = None
    ) -> Sensitivities:
        plant, out_of_time = self.incumbent.plant, self.incumbent.out_of_time
        kept = self.level_slopes if self.problem.large and tanks is None else None
        return measure_sensitivities(self.problem, plant, run, candidates, out_of_time, tanks, kept)

    def linearise(
        self, run: Trajectory, candidates: Candidates, margin_m: float
    ) -> tuple[LinearModel, AltitudeValves]:
        return self._formulate(run, self.measure(run, candidates), margin_m, simulated=True)

    def linearise_flat(
        self, run: Trajectory, candidates: Candidates
    ) -> tuple[LinearModel, AltitudeValves]:
        """Around the first levels, held all day, if a schedule takes them far out of range."""
        level_m = np.tile(self.problem.bounds.first_m, (self.problem.steps + 1, 1))
        run = replace(run, level_m=level_m, lowest_level_m=level_m[1:], highest_level_m=level_m[1:])
        pressure_m = run.lowest_pressure_m.copy()
        for step in range(self.problem.steps):
            found = self.incumbent.plant.probe(
                run, step, level_m[:1], candidates.controls[[step], 0]
            )
            if found.known[0]:
                pressure_m[step] = found.pressure_m[0]
        run = replace(run, lowest_pressure_m=pressure_m)
        measured = self.measure(run, candidates)
        base, outputs = measured.base, measured.outputs
        rates: dict[str, Any] = dict.fromkeys(
            ("power_kw", "highest_power_kw"), base[:, outputs.power]
        )
        rates |= dict.fromkeys(
            ("flow_lps", "lowest_flow_lps", "highest_flow_lps"), base[:, outputs.flow]
        )
        rates |= dict.fromkeys(("lowest_link_lps", "highest_link_lps"), base[:, outputs.link])
        rates |= {"source_lps": base[:, outputs.source], "leak_lps": base[:, outputs.leak]}
        return self._formulate(replace(run, **rates), measured, 0.0, simulated=False)

    def _formulate(
        self, run: Trajectory, measured: Sensitivities, margin_m: float, *, simulated: bool
    ) -> tuple[LinearModel, AltitudeValves]:
        evaluator = self.incumbent.evaluator
        model = LinearModel(
            self.problem, evaluator.scale, run, measured, margin_m, simulated=simulated
        )
        for constraint in evaluator.constraints:
            constraint.add_rows(model)
        return model, AltitudeValves(model)

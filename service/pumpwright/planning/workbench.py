"""Simulates and linearises schedules for the search, and remembers the best."""

import time
from dataclasses import replace

import numpy as np

from pumpwright.planning.formulation import formulate
from pumpwright.planning.judge import Judge, Verdict
from pumpwright.planning.linear import Linear
from pumpwright.planning.options import Options
from pumpwright.planning.plant import Plant, Trajectory
from pumpwright.planning.roofs import Roofs, add_roofs
from pumpwright.planning.survey import Survey, survey
from pumpwright_adapters.epanet.network import Floats

_BIASED = ("level_m", "lowest_level_m", "highest_level_m")


class Workbench:
    """`best` is the best by quick simulation, and `proven` the best that has been replayed."""

    def __init__(self, judge: Judge, plant: Plant, first: Verdict, deadline: float) -> None:
        self.judge, self.plant, self.problem, self.stakes = (
            judge,
            plant,
            judge.problem,
            judge.stakes,
        )
        self.best = first
        self.proven: Verdict | None = None
        self._deadline = deadline
        self._hopefuls: list[Floats] = []
        self._replay: Verdict | None = None
        self._bias: dict[str, Floats] | None = None

    def left_s(self) -> float:
        return self._deadline - time.monotonic()

    def out_of_time(self) -> bool:
        return self.left_s() <= 0

    def tried(self, controls: Floats) -> Verdict:
        run = self.plant.run(controls)
        bounds = self.problem.bounds
        most_m = np.where(bounds.closes, bounds.roof_m, np.inf)
        levels = {k: np.minimum(getattr(run, k) + m, most_m) for k, m in self._biases().items()}
        verdict = self.judge(controls, replace(run, **levels))
        if verdict.rank < self.best.rank:
            self.best = verdict
            self._hopefuls += [controls] * verdict.sound
        return verdict

    def replayed(self, controls: Floats) -> Verdict:
        """The true verdict. Quick runs are corrected by this one's error from now on."""
        rival = self.best
        self._hopefuls = [each for each in self._hopefuls if (each != controls).any()]
        self.best = verdict = self.judge(controls, self.plant.replay(controls))
        if self.proven is None or verdict.rank < self.proven.rank:
            self.proven = verdict
        if not self.problem.bounds.stopped_by_a_wall(verdict.run):
            self._replay, self._bias = verdict, None
        if rival.sound and not verdict.sound and (rival.controls != controls).any():
            self.tried(rival.controls)
        return verdict

    def fall_back(self, most: int) -> None:
        """Replays the schedules that once looked sound, the cheapest first, until one is."""
        for controls in self._hopefuls[: -most - 1 : -1]:
            if self.proven is not None and self.proven.sound:
                break
            self.replayed(controls)

    def linearised(
        self, run: Trajectory, options: Options, margin_m: float
    ) -> tuple[Linear, Roofs]:
        measured = survey(self.problem, self.plant, run, options, self.out_of_time)
        return self._formulated(
            Linear(self.problem, self.stakes, run, measured, simulated=True), margin_m
        )

    def linearised_flat(self, run: Trajectory, options: Options) -> tuple[Linear, Roofs]:
        """About the first levels, held all day: a first guess may drive them anywhere."""
        level_m = np.tile(self.problem.bounds.first_m, (self.problem.steps + 1, 1))
        run = replace(run, level_m=level_m, lowest_level_m=level_m[1:], highest_level_m=level_m[1:])
        run = replace(run, lowest_pressure_m=self._pressures_m(run, options.controls[:, 0]))
        measured = survey(self.problem, self.plant, run, options, self.out_of_time)
        model = Linear(
            self.problem, self.stakes, _as_probed(run, measured), measured, simulated=False
        )
        return self._formulated(model, 0.0)

    def _biases(self) -> dict[str, Floats]:
        if self._bias is None and self._replay is not None:
            fine, quick = self._replay.run, self.plant.run(self._replay.controls)
            self._bias = {key: getattr(fine, key) - getattr(quick, key) for key in _BIASED}
        return self._bias or {}

    def _pressures_m(self, run: Trajectory, controls: Floats) -> Floats:
        pressures_m = run.lowest_pressure_m.copy()
        for step in range(self.problem.steps):
            found = self.plant.probe(run, step, run.level_m[:1], controls[[step]])
            if found.known[0]:
                pressures_m[step] = found.pressure_m[0]
        return pressures_m

    @staticmethod
    def _formulated(model: Linear, margin_m: float) -> tuple[Linear, Roofs]:
        formulate(model, margin_m)
        return model, add_roofs(model)


def _as_probed(run: Trajectory, measured: Survey) -> Trajectory:
    outputs, base = measured.outputs, measured.base
    power_kw, flow_lps = base[:, outputs.power], base[:, outputs.flow]
    return replace(
        run,
        power_kw=power_kw,
        highest_power_kw=power_kw,
        flow_lps=flow_lps,
        lowest_flow_lps=flow_lps,
        highest_flow_lps=flow_lps,
        source_lps=base[:, outputs.source],
        leak_lps=base[:, outputs.leak],
    )

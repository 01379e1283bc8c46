"""The step function of a plant learned from history, which answers only for what it has seen."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pumpwright.planning.demand import demand_lps
from pumpwright.planning.level_bounds import first_levels_m
from pumpwright.planning.plant.interface import Responses
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import PlanRequest
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.learned_model import LearnedModel
from pumpwright_adapters.units import M3H_PER_LPS, Flags, Floats

_LONGEST_STEP_H = 1.0  # as it was trained and tried
_SPEED_SLACK = 0.011
_DEMAND_SLACK_SHARE = 0.15  # of the highest demand seen: a tank's balance is linear in demand


def restrict_to_coverage(request: PlanRequest, model: LearnedModel) -> PlanRequest:
    """Narrows speeds and levels to those of the history, with a margin for the model's error.

    A plan for a whole day keeps twice the worst validation error, because the validation days were
    few and an optimiser exploits errors. The daemon plans again each hour, and keeps half.
    """
    site, coverage = request.site, model.coverage
    pumps = {}
    for name, pump in site.settings.pumps.items():
        low, high = coverage.pumps[name].low, coverage.pumps[name].high
        reach = min(_SPEED_SLACK, high - low) / 2
        speeds = np.clip([low - reach, high + reach], pump.min_speed, pump.max_speed)
        pumps[name] = pump.model_copy(update={"min_speed": speeds[0], "max_speed": speeds[1]})
    tanks = {}
    for name, tank in site.settings.tanks.items():
        (low_m, high_m), levels = site.level_limits_m(name), coverage.tanks[name]
        margin_m = levels.error_m * (0.5 if request.running else 2.0)
        margin_m = min(margin_m, (high_m - low_m) / 4)
        low_m, high_m = np.clip([levels.low, levels.high], low_m + margin_m, high_m - margin_m)
        target_m = tank.target_level_m and np.clip(tank.target_level_m, low_m, high_m)
        limits = {"min_level_m": low_m, "max_level_m": high_m, "target_level_m": target_m}
        tanks[name] = tank.model_copy(update=limits)
    return replace(request, site=site.edited(pumps=pumps, tanks=tanks))


class LearnedPlant:
    """A `Plant`. A step with pumps, speeds or demand that it has not seen counts as unbalanced."""

    pressure_nodes: tuple[str, ...] = ()
    threads, deadline = 1, np.inf

    def __init__(self, request: PlanRequest, model: LearnedModel) -> None:
        site, coverage = request.site, model.coverage
        self._model, self._first_m = model, first_levels_m(request)
        self._order = [list(site.settings.pumps).index(name) for name in coverage.pumps]
        self._hours = [(b - a).total_seconds() / 3600 for a, b in pairwise(request.edges)]
        starts_h = np.array([site.model_seconds(edge) for edge in request.edges[:-1]]) / 3600
        self._hour = starts_h + np.array(self._hours) / 2
        demands = [demand_lps(request, zone) for zone in coverage.zones]
        self._demand_lps = np.array(demands).reshape(-1, len(self._hours)).T
        low_lps, high_lps = (
            np.array([(z.low, z.high) for z in coverage.zones.values()]).reshape(-1, 2).T
        )
        beyond_lps = np.maximum(low_lps - self._demand_lps, self._demand_lps - high_lps)
        self._usual_demand = np.asarray((beyond_lps <= _DEMAND_SLACK_SHARE * high_lps).all(axis=1))
        self._speeds = np.array([(pump.low, pump.high) for pump in coverage.pumps.values()]).T
        self._area_m2 = np.array([tank.area_m2 for tank in coverage.tanks.values()])
        self._combinations = np.array(
            [[n in c for n in site.settings.pumps] for c in coverage.combinations]
        )
        self.simulations = 0.0

    def run(self, controls: Floats, *, fine: bool = False) -> Trajectory:
        self.simulations += 1
        levels_m, powers_kw, flows_lps = [self._first_m], [], []
        for step, (speed, hours) in enumerate(
            zip(controls[:, self._order], self._hours, strict=True)
        ):
            parts, level_m = [], levels_m[-1]
            for _ in range(count := int(np.ceil(hours / _LONGEST_STEP_H))):
                given = (speed, self._demand_lps[step], self._hour[step])
                parts.append(self._model.step(level_m, *given, hours / count))
                level_m = parts[-1].level_m
            levels_m.append(level_m)
            powers_kw.append(sum(part.power_kw for part in parts) / count)
            flows_lps.append(sum(part.flow_lps for part in parts) / count)
        is_known = self._knows(controls[:, self._order]) & self._usual_demand
        level_m, power_kw, flow_lps = np.array(levels_m), np.array(powers_kw), np.array(flows_lps)
        nothing = np.empty((len(self._hours), 0))
        return Trajectory(
            level_m=level_m,
            lowest_level_m=level_m[1:],
            highest_level_m=level_m[1:],
            power_kw=power_kw,
            flow_lps=flow_lps,
            source_lps=nothing,
            leak_lps=np.zeros(len(self._hours)),
            undelivered_lps=nothing,
            spilled_lps=np.zeros_like(level_m[1:]),
            lowest_flow_lps=flow_lps,
            highest_flow_lps=flow_lps,
            lowest_link_lps=nothing,
            highest_link_lps=nothing,
            highest_power_kw=power_kw,
            lowest_pressure_m=nothing,
            unbalanced_s=3600 * np.array(self._hours) * ~is_known,
        )

    def replay(self, controls: Floats) -> Trajectory:
        return self.run(controls)

    def probe(self, along: Trajectory, step: int, level_m: Floats, controls: Floats) -> Responses:
        self.simulations += len(controls) / len(self._hours)
        speeds, given = controls[:, self._order], (self._demand_lps[step], self._hour[step])
        rise_m_per_h, power_kw, flow_lps = self._model.rates(level_m, speeds, *given)
        known, none = self._knows(speeds), np.empty((len(speeds), 0))
        inflow_lps = rise_m_per_h * self._area_m2 / M3H_PER_LPS
        return Responses(
            known, inflow_lps, power_kw, flow_lps, none, np.zeros(len(speeds)), none, none, none
        )

    def own_run(self, problem: Problem) -> None:
        """A learned model holds no controls."""

    def own_schedule(self, problem: Problem) -> None:
        """A learned model holds no controls."""

    def pressure_margin_m(self, along: Trajectory, controls: Floats) -> None:
        """A learned model knows no pressures."""

    def first_guess(self, problem: Problem) -> Floats:
        """In each step, the allowed combination in the history that is nearest to the last plan."""
        controls = problem.starting_schedule(problem.previous)
        control_bounds = problem.control_bounds
        known = self._combinations[:, None]
        barred = np.where(known, ~control_bounds.may_run, ~control_bounds.may_stop).any(axis=2)
        distance = (known != (controls > 0)).sum(axis=2) + barred * (controls.shape[1] + 1)
        running = self._combinations[distance.argmin(axis=0)]
        return control_bounds.clamp(np.where(controls > 0, controls, control_bounds.high) * running)

    def _knows(self, speeds: Floats) -> Flags:
        """By row of speeds, which are in the model's order."""
        low, high = self._speeds
        inside = (speeds == 0) | ((speeds >= low - _SPEED_SLACK) & (speeds <= high + _SPEED_SLACK))
        return np.asarray(inside.all(axis=1) & list(map(self._model.has_seen, speeds.tolist())))

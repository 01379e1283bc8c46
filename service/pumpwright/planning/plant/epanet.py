"""The step function of an EPANET model."""

from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from pumpwright.model.session import EpanetSession
from pumpwright.planning.demand import demand_lps, excess_share, model_demand_lps
from pumpwright.planning.level_bounds import first_levels_m
from pumpwright.planning.links import scheduled_links
from pumpwright.planning.plant.interface import Responses
from pumpwright.planning.plant.run_log import RunLog
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import PlanRequest
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.epanet.engine import Engine, LinkState
from pumpwright_adapters.units import Floats

_RUN_STEPS_S = (900, 300, 120, 60)
_STEP_CHECK_RUNS = 3
_ALERT_WITHIN_M = 5.0
_REPLAY_STEP_S = 30
_LIVE_REPLAY_STEP_S = 150  # in operation, the forecast's error dwarfs what a finer step would add
_AT_ROOF_STEP_S = 120  # a full tank shuts its inlet for a whole step, and dips meanwhile
_MAX_EVENTS = 20  # times the solves that a step should need; controls that chatter stop there
_OPEN_BELOW_ROOF_M = 0.002
_MAX_MARGIN_M = 15.0
_NO_CURVE_LPS = 0.01
_SETTLED_SHARE = 0.2  # of the least flow that any scheduled pump may run at


class EpanetPlant:
    """A `Plant` on three copies of the model: to run, to probe and, unmodified, to replay."""

    def __init__(self, request: PlanRequest) -> None:
        site, network = request.site, request.site.network
        self.request = request
        self.pressure_nodes = tuple(dict.fromkeys((*site.settings.nodes, *network.consumers)))
        self._starts_s = [site.model_seconds(edge) for edge in request.edges[:-1]]
        factors = {zone: _factors(request, zone) for zone in request.demand if zone in site.zones}
        steps = range(len(self._starts_s))
        self._demand_factors = [{zone: each[i] for zone, each in factors.items()} for i in steps]
        self._own_links = sorted(network.automatic_links - site.scheduled.keys())
        self._spans_s = [round((b - a).total_seconds()) for a, b in pairwise(request.edges)]
        self._first_m = first_levels_m(request)
        self._watched = network.junction_indexes(self.pressure_nodes)
        own_m = [node.min_pressure_m or 0.0 for node in site.settings.nodes.values()]
        self._alert_m = max([site.settings.planning.min_pressure_m, *own_m]) + _ALERT_WITHIN_M

        self._roofs_m = np.array(
            [network.tanks[n].roof_m if t.altitude_valve else np.inf for n, t in site.tanks.items()]
        )
        self._valved = [(i, m - 1e-4) for i, m in enumerate(self._roofs_m.tolist()) if m < np.inf]
        self._run_step_s, self._runs = _RUN_STEPS_S[0], 0
        self._probing: tuple[int, object] | None = None
        self._prices_leaks = site.settings.leakage is not None
        self.simulations = 0.0

    @cached_property
    def _run_session(self) -> EpanetSession:
        return EpanetSession(self.request.site, widened=True)

    @cached_property
    def _probe_session(self) -> EpanetSession:
        session = EpanetSession(self.request.site, widened=True, also_released=self._own_links)
        min_flows_lps = [link.thermal_min_flow_lps for link in scheduled_links(self.request)]
        smallest_lps = min((lps for lps in min_flows_lps if lps > _NO_CURVE_LPS), default=0.0)
        session.engine.set_flow_tolerance(_SETTLED_SHARE * smallest_lps)
        return session

    @cached_property
    def _replay_session(self) -> EpanetSession:
        return EpanetSession(self.request.site)

    def run(self, controls: Floats) -> Trajectory:
        """The step shortens for good once a run shows that it is too long for this network."""
        log = self._simulate(self._run_session, controls, self._run_step_s)
        while (
            self._run_step_s > _RUN_STEPS_S[-1]
            and self._runs < _STEP_CHECK_RUNS
            and log.oscillates()
        ):
            self._run_step_s = _RUN_STEPS_S[_RUN_STEPS_S.index(self._run_step_s) + 1]
            log = self._simulate(self._run_session, controls, self._run_step_s)
        self._runs += 1
        return log.trajectory()

    def replay(self, controls: Floats) -> Trajectory:
        step_s = _LIVE_REPLAY_STEP_S if self.request.running else _REPLAY_STEP_S
        log = self._simulate(self._replay_session, controls, min(step_s, self._run_step_s))
        return log.trajectory()

    def first_guess(self, problem: Problem) -> Floats:
        """The last plan. Without one, the model's own controls, if they run most of the links."""
        controls, controlled = problem.previous, problem.site.network.controlled_links
        if controls is None and 2 * len(controlled & {*problem.site.scheduled}) > len(
            problem.links
        ):
            controls = self._own_controls()
        return problem.starting_schedule(controls)

    def _own_controls(self) -> Floats:
        """What the model's own controls do with the scheduled links, in the middle of each step."""
        links, rows = self.request.site.scheduled.items(), []
        with Engine(self.request.site.model) as engine:
            engine.set_levels(self._first_m)
            engine.set_time(self._starts_s[0])
            for half_s in (np.repeat(self._spans_s, 2) // 2).clip(1).tolist():
                half = engine.run(
                    half_s, half_s, lambda _: [engine.control(*k) for k in links], _MAX_EVENTS
                )
                first, *_ = half
                rows.append(first[0])
        return np.array(rows[1::2])

    def pressure_margin_m(self, along: Trajectory, controls: Floats) -> Floats:
        """By step and node: what a demand well above the forecast would take from its pressure."""
        session, zones = self._run_session, self.request.site.zones
        found_m = np.full((len(controls), 2, len(self._watched)), np.nan)
        session.reset()
        for step, share in enumerate(excess_share(self.request).tolist()):
            factors = dict.fromkeys(zones, 1.0) | self._demand_factors[step]
            session.engine.set_levels(along.level_m[step])
            for case, scale in enumerate((1 + share, 1.0)):
                middle_s = self._starts_s[step] + self._spans_s[step] // 2
                session.set_demand(
                    middle_s, {zone: scale * factor for zone, factor in factors.items()}
                )
                session.set_controls(controls[step].tolist())
                if session.engine.solve():
                    found_m[step, case] = session.engine.pressures_m()[self._watched]
        return np.asarray(np.nan_to_num(found_m[:, 1] - found_m[:, 0]).clip(0, _MAX_MARGIN_M))

    def probe(self, along: Trajectory, step: int, level_m: Floats, controls: Floats) -> Responses:
        """A tank with an altitude valve is shut only if it is put above its roof."""
        session, states = self._probe_session, cast("dict[str, LinkState]", along.link_states[step])
        open_m = np.minimum(level_m, self._roofs_m - _OPEN_BELOW_ROOF_M)
        cases = zip(
            np.where(level_m > self._roofs_m, level_m, open_m).tolist(),
            controls.tolist(),
            strict=True,
        )
        known, leaks_lps, last_m = [], [], None
        for levels_m, settings in cases:
            if self._probing != (step, states):
                self._probing, last_m = (step, states), None
                session.set_demand(
                    self._starts_s[step] + self._spans_s[step] // 2, self._demand_factors[step]
                )
                session.engine.restore_links(states)
            if levels_m != last_m:
                session.engine.set_levels(last_m := levels_m)
            session.set_controls(settings)
            known.append(session.engine.solve())
            session.recorder.take()
            session.recorder.take_pressures()
            leaks_lps.append(session.leak_lps() if self._prices_leaks else 0.0)
            if not known[-1]:
                session.reset()  # its flows are no guess for the next case
                self._probing = None
        self.simulations += len(known) * self._run_step_s / sum(self._spans_s)
        found = session.recorder.records()
        return Responses(
            known=np.array(known),
            inflow_lps=found.inflow_lps,
            power_kw=found.power_kw,
            flow_lps=found.flow_lps,
            source_lps=found.source_lps,
            leak_lps=np.array(leaks_lps),
            pressure_m=session.recorder.pressures_m()[:, self._watched],
        )

    def _simulate(self, session: EpanetSession, controls: Floats, max_s: int) -> RunLog:
        self.simulations += 1
        session.reset()
        session.engine.set_levels(self._first_m)
        log = RunLog()
        for step, settings in enumerate(controls.tolist()):
            session.set_demand(self._starts_s[step], self._demand_factors[step])
            session.set_controls(settings)
            self._step(session, self._spans_s[step], max_s, log)
            log.pressures_m.append(self._lowest_pressures_m(session, step))
        log.close(session.recorder.records(), session.engine.levels_m())
        return log

    def _step(self, session: EpanetSession, span_s: int, max_s: int, log: RunLog) -> None:
        engine, recorder = session.engine, session.recorder
        log.firsts.append(len(log.seconds))
        left_s, states = span_s, None
        for _ in range(_MAX_EVENTS * (span_s // min(max_s, _AT_ROOF_STEP_S) + 1)):
            log.balanced.append(engine.solve())
            recorder.take()
            if log.balanced[-1]:
                recorder.take_pressures()
            log.leaks_lps.append(session.leak_lps() if self._prices_leaks else 0.0)
            if states is None and left_s <= span_s / 2:
                states = engine.link_states(self._own_links)
            longest_s = min(left_s, max_s if log.balanced[-1] else _REPLAY_STEP_S)
            if longest_s > _AT_ROOF_STEP_S and any(
                recorder.last_level_m(i) > m for i, m in self._valved
            ):
                longest_s = _AT_ROOF_STEP_S
            log.seconds.append(engine.advance(longest_s))
            if (left_s := left_s - log.seconds[-1]) <= 0:
                break
        else:
            log.seconds[-1] += left_s
            log.balanced[-1] = False
        log.states.append(engine.link_states(self._own_links) if states is None else states)

    def _lowest_pressures_m(self, session: EpanetSession, step: int) -> Floats:
        """As tanks drain, pressure is lowest at the very end of a step: near a limit, look."""
        lowest_m = session.recorder.pressures_m().min(axis=0, initial=np.inf)[self._watched]
        if lowest_m.min(initial=np.inf) < self._alert_m:
            session.engine.set_time(self._starts_s[step] + self._spans_s[step] - 1)
            if session.engine.solve():
                lowest_m = np.minimum(lowest_m, session.engine.pressures_m()[self._watched])
        return np.asarray(lowest_m)


def _factors(request: PlanRequest, zone: str) -> list[float]:
    own = model_demand_lps(request, zone)
    factors = np.divide(demand_lps(request, zone), own, out=np.ones_like(own), where=own > 1e-9)
    return list(factors.tolist())

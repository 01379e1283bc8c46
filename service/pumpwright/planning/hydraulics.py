"""The step function of an EPANET model."""

from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from pumpwright.planning.demand import demand_lps, excess_share, model_demand_lps
from pumpwright.planning.levels import first_levels_m
from pumpwright.planning.links import scheduled_links
from pumpwright.planning.plant import Responses, Trajectory
from pumpwright.planning.request import PlanRequest
from pumpwright.planning.rig import Rig
from pumpwright.planning.run_log import RunLog
from pumpwright_adapters.epanet.engine import Engine, LinkState
from pumpwright_adapters.epanet.network import Floats

_RUN_STEPS_S = (900, 300, 120, 60)
_WARY_RUNS = 3
_ALERT_WITHIN_M = 5.0
_REPLAY_STEP_S = 30
_LIVE_REPLAY_STEP_S = 150  # in operation, the forecast's error dwarfs what a finer step would add
_AT_ROOF_STEP_S = 120  # a full tank shuts its inlet for a whole step, and dips meanwhile
_MOST_EVENTS = 20  # times the solves that a step should need; controls that chatter stop there
_OPEN_BELOW_ROOF_M = 0.002
_MOST_RESERVE_M = 15.0
_NO_CURVE_LPS = 0.01
_SETTLED_SHARE = 0.2  # of the least flow that any scheduled pump may run at


class Hydraulics:
    """A `Plant` on three copies of the model: to run, to probe and, unmodified, to replay."""

    def __init__(self, request: PlanRequest) -> None:
        site, network = request.site, request.site.network
        self.request = request
        self.pressure_nodes = tuple(dict.fromkeys((*site.settings.nodes, *network.consumers)))
        self._starts_s = [site.model_seconds(edge) for edge in request.edges[:-1]]
        factors = {zone: _factors(request, zone) for zone in request.demand if zone in site.zones}
        steps = range(len(self._starts_s))
        self._demand_factors = [{zone: each[i] for zone, each in factors.items()} for i in steps]
        patterned = {name for name, pump in network.pumps.items() if pump.speed_pattern}
        scheduled = {*site.settings.pumps, *site.settings.valves}
        self._own_links = sorted((network.controlled_links | patterned) - scheduled)
        self._spans_s = [round((b - a).total_seconds()) for a, b in pairwise(request.edges)]
        self._first_m = first_levels_m(request)
        order = {name: index for index, name in enumerate(network.junctions)}
        self._watched = np.array([order[node] for node in self.pressure_nodes], dtype=int)
        own_m = [node.min_pressure_m or 0.0 for node in site.settings.nodes.values()]
        self._alert_m = max([site.settings.planning.min_pressure_m, *own_m]) + _ALERT_WITHIN_M
        drives = {name: pump.drive_efficiency for name, pump in site.settings.pumps.items()}
        self._drives = np.array([drives.get(name, 1.0) for name in network.pumps])
        self._roofs_m = np.array(
            [network.tanks[n].roof_m if t.altitude_valve else np.inf for n, t in site.tanks.items()]
        )
        self._closing = [(i, m - 1e-4) for i, m in enumerate(self._roofs_m.tolist()) if m < np.inf]
        self._run_step_s, self._runs = _RUN_STEPS_S[0], 0
        self._probing: tuple[int, object] | None = None
        self._simulations = 0.0

    @property
    def simulations(self) -> float:
        return self._simulations

    @cached_property
    def _runner(self) -> Rig:
        return Rig(self.request.site, widened=True)

    @cached_property
    def _prober(self) -> Rig:
        rig = Rig(self.request.site, widened=True, also_released=self._own_links)
        churns_lps = [link.churn_flow_lps for link in scheduled_links(self.request)]
        smallest_lps = min((lps for lps in churns_lps if lps > _NO_CURVE_LPS), default=0.0)
        rig.engine.settle_within(_SETTLED_SHARE * smallest_lps)
        return rig

    @cached_property
    def _replayer(self) -> Rig:
        return Rig(self.request.site, widened=False)

    def run(self, controls: Floats) -> Trajectory:
        """The step shortens for good once a run shows that it is too long for this network."""
        log = self._through(self._runner, controls, self._run_step_s)
        while self._run_step_s > _RUN_STEPS_S[-1] and self._runs < _WARY_RUNS and log.wobbles():
            self._run_step_s = _RUN_STEPS_S[_RUN_STEPS_S.index(self._run_step_s) + 1]
            log = self._through(self._runner, controls, self._run_step_s)
        self._runs += 1
        return log.trajectory(self._drives)

    def replay(self, controls: Floats) -> Trajectory:
        step_s = _LIVE_REPLAY_STEP_S if self.request.running else _REPLAY_STEP_S
        log = self._through(self._replayer, controls, min(step_s, self._run_step_s))
        return log.trajectory(self._drives)

    def own_controls(self) -> Floats:
        """What the model's own controls do with the scheduled links, in the middle of each step."""
        file, rows = self.request.site.settings, []
        with Engine(self.request.site.model) as engine:
            engine.set_levels(self._first_m)
            engine.set_time(self._starts_s[0])
            readers = [(engine.speed, pump) for pump in file.pumps] + [
                (engine.pressure_setting_m if valve.kind == "prv" else engine.is_open, name)
                for name, valve in file.valves.items()
            ]
            for half_s in np.repeat(self._spans_s, 2) // 2:
                engine.solve()
                rows.append([float(read(name)) for read, name in readers])
                for _ in range(_MOST_EVENTS):
                    if half_s <= 0 or (half_s := half_s - engine.advance(int(half_s))) <= 0:
                        break
                    engine.solve()
        return np.array(rows[1::2])

    def pressure_reserve_m(self, along: Trajectory, controls: Floats) -> Floats:
        """By step and node: what a demand well above the forecast would take from its pressure."""
        rig, zones = self._runner, self.request.site.zones
        found_m = np.full((len(controls), 2, len(self._watched)), np.nan)
        rig.reset()
        for step, share in enumerate(excess_share(self.request).tolist()):
            factors = dict.fromkeys(zones, 1.0) | self._demand_factors[step]
            rig.engine.set_levels(along.level_m[step])
            for case, scale in enumerate((1 + share, 1.0)):
                middle_s = self._starts_s[step] + self._spans_s[step] // 2
                rig.enter(middle_s, {zone: scale * factor for zone, factor in factors.items()})
                rig.command(controls[step].tolist())
                if rig.engine.solve():
                    found_m[step, case] = rig.engine.pressures_m()[self._watched]
        return np.asarray(np.nan_to_num(found_m[:, 1] - found_m[:, 0]).clip(0, _MOST_RESERVE_M))

    def probe(self, along: Trajectory, step: int, level_m: Floats, controls: Floats) -> Responses:
        """A tank with an altitude valve is shut only if it is put above its roof."""
        rig, states = self._prober, cast("dict[str, LinkState]", along.link_states[step])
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
                rig.enter(
                    self._starts_s[step] + self._spans_s[step] // 2, self._demand_factors[step]
                )
                rig.engine.restore_links(states)
            if levels_m != last_m:
                rig.engine.set_levels(last_m := levels_m)
            rig.command(settings)
            known.append(rig.engine.solve())
            rig.recorder.take()
            rig.recorder.take_pressures()
            leaks_lps.append(rig.leak_lps())
            if not known[-1]:
                rig.reset()  # its flows are no guess for the next case
                self._probing = None
        self._simulations += len(known) * self._run_step_s / sum(self._spans_s)
        found = rig.recorder.records()
        return Responses(
            known=np.array(known),
            inflow_lps=found.inflow_lps,
            power_kw=found.power_kw / self._drives,
            flow_lps=found.flow_lps,
            source_lps=found.source_lps,
            leak_lps=np.array(leaks_lps),
            pressure_m=rig.recorder.pressures_m()[:, self._watched],
        )

    def _through(self, rig: Rig, controls: Floats, most_s: int) -> RunLog:
        self._simulations += 1
        rig.reset()
        rig.engine.set_levels(self._first_m)
        log = RunLog()
        for step, settings in enumerate(controls.tolist()):
            rig.enter(self._starts_s[step], self._demand_factors[step])
            rig.command(settings)
            self._step(rig, self._spans_s[step], most_s, log)
            log.pressures_m.append(self._lowest_pressures_m(rig, step))
        log.close(rig.recorder.records(), rig.engine.levels_m())
        return log

    def _step(self, rig: Rig, span_s: int, most_s: int, log: RunLog) -> None:
        engine, recorder = rig.engine, rig.recorder
        log.firsts.append(len(log.seconds))
        left_s, states = span_s, None
        for _ in range(_MOST_EVENTS * (span_s // min(most_s, _AT_ROOF_STEP_S) + 1)):
            log.balanced.append(engine.solve())
            recorder.take()
            if log.balanced[-1]:
                recorder.take_pressures()
            log.leaks_lps.append(rig.leak_lps())
            if states is None and left_s <= span_s / 2:
                states = engine.link_states(self._own_links)
            longest_s = min(left_s, most_s if log.balanced[-1] else _REPLAY_STEP_S)
            if longest_s > _AT_ROOF_STEP_S and any(
                recorder.last_level_m(i) > m for i, m in self._closing
            ):
                longest_s = _AT_ROOF_STEP_S
            log.seconds.append(engine.advance(longest_s))
            if (left_s := left_s - log.seconds[-1]) <= 0:
                break
        else:
            log.seconds[-1] += left_s
            log.balanced[-1] = False
        log.states.append(engine.link_states(self._own_links) if states is None else states)

    def _lowest_pressures_m(self, rig: Rig, step: int) -> Floats:
        """As tanks drain, pressure is lowest at the very end of a step: near a limit, look."""
        lowest_m = rig.recorder.pressures_m().min(axis=0, initial=np.inf)[self._watched]
        if lowest_m.min(initial=np.inf) < self._alert_m:
            rig.engine.set_time(self._starts_s[step] + self._spans_s[step] - 1)
            if rig.engine.solve():
                lowest_m = np.minimum(lowest_m, rig.engine.pressures_m()[self._watched])
        return np.asarray(lowest_m)


def _factors(request: PlanRequest, zone: str) -> list[float]:
    own = model_demand_lps(request, zone)
    factors = np.divide(demand_lps(request, zone), own, out=np.ones_like(own), where=own > 1e-9)
    return list(factors.tolist())

"""The step function of an EPANET model."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from pumpwright.planning.demand import demand_lps, model_demand_lps
from pumpwright.planning.levels import first_levels_m
from pumpwright.planning.plant import Response, Trajectory
from pumpwright.planning.request import PlanRequest
from pumpwright_adapters.epanet.engine import Engine, LinkState
from pumpwright_adapters.epanet.network import Floats

_RUN_STEPS_S = (900, 300, 120, 60)
_WARY_RUNS = 3
_WOBBLE_M = 0.015
_ALERT_WITHIN_M = 5.0
_REPLAY_STEP_S = 30
_LIVE_REPLAY_STEP_S = 150  # in operation, the forecast's error dwarfs what a finer step would add
_AT_ROOF_STEP_S = 120  # a full tank shuts its inlet for a whole step, and dips meanwhile
_MOST_EVENTS = 20  # times the solves that a step should need; controls that chatter stop there
_OPEN_BELOW_ROOF_M = 0.002
_LOSS_PER_ROOT_M = 0.0727  # Silva et al.: losses are 7.27 x sqrt(mean pressure) percent


class _Rig:
    """An engine that remembers what it was last told, since most probes change one thing."""

    def __init__(self, plant: "Hydraulics", *, widened: bool, controlled: bool = True) -> None:
        site = plant.request.site
        links = [*site.settings.pumps, *site.settings.valves]
        self.engine = engine = Engine(
            site.model,
            released=links if controlled else {*links, *plant.own_links},
            widened=site.tanks if widened else (),
            roofed=[name for name, tank in site.tanks.items() if tank.altitude_valve],
        )
        valves = site.settings.valves.values()
        setters: list[Callable[..., None]] = [engine.set_speed] * len(site.settings.pumps)
        setters += [
            engine.set_open if v.kind == "switch" else engine.set_pressure_setting for v in valves
        ]
        self._setters = list(zip(setters, links, strict=True))
        self._controls: list[float | None] = [None] * len(links)
        self._plant = plant
        self._factors: dict[str, float] = {}

    def reset(self) -> None:
        self.engine.reset()
        self._controls = [None] * len(self._controls)

    def enter(self, step: int, offset_s: int = 0) -> None:
        self.engine.set_time(self._plant.starts_s[step] + offset_s)
        for zone, factors in self._plant.demand_factors.items():
            if self._factors.get(zone) != factors[step]:
                self._factors[zone] = factors[step]
                self.engine.scale_demand(self._plant.request.site.zones[zone], factors[step])

    def command(self, controls: Floats) -> None:
        wanted = controls.tolist()
        for (setter, link), value, last in zip(self._setters, wanted, self._controls, strict=True):
            if value != last:
                setter(link, value)
        self._controls = wanted


class Hydraulics:
    """A `Plant` on three copies of the model: to run, to probe and, unmodified, to replay."""

    def __init__(self, request: PlanRequest) -> None:
        site, network = request.site, request.site.network
        self.request = request
        self.pressure_nodes = tuple(dict.fromkeys((*site.settings.nodes, *network.consumers)))
        self.starts_s = [site.model_seconds(edge) for edge in request.edges[:-1]]
        self.demand_factors = {z: _factors(request, z) for z in request.demand if z in site.zones}
        patterned = {name for name, pump in network.pumps.items() if pump.speed_pattern}
        scheduled = {*site.settings.pumps, *site.settings.valves}
        self.own_links = sorted((network.controlled_links | patterned) - scheduled)
        self._spans_s = [round((b - a).total_seconds()) for a, b in pairwise(request.edges)]
        self._first_m = first_levels_m(request)
        order = {name: index for index, name in enumerate(network.junctions)}
        self._watched = np.array([order[node] for node in self.pressure_nodes], dtype=int)
        own_m = [node.min_pressure_m or 0.0 for node in site.settings.nodes.values()]
        self._alert_m = max([site.settings.planning.min_pressure_m, *own_m]) + _ALERT_WITHIN_M
        self._consumers = np.array([order[node] for node in network.consumers], dtype=int)
        drives = {name: pump.drive_efficiency for name, pump in site.settings.pumps.items()}
        self._drives = np.array([drives.get(name, 1.0) for name in network.pumps])
        self._roofs_m = np.array(
            [network.tanks[n].roof_m if t.altitude_valve else np.inf for n, t in site.tanks.items()]
        )
        self._sources = tuple(site.settings.sources)
        self._leakage = site.settings.leakage
        self._run_step_s, self._runs = _RUN_STEPS_S[0], 0
        self._probing: tuple[int, object] | None = None
        self._simulations = 0.0

    @property
    def simulations(self) -> float:
        return self._simulations

    @cached_property
    def _runner(self) -> _Rig:
        return _Rig(self, widened=True)

    @cached_property
    def _prober(self) -> _Rig:
        return _Rig(self, widened=True, controlled=False)

    @cached_property
    def _replayer(self) -> _Rig:
        return _Rig(self, widened=False)

    def run(self, controls: Floats) -> Trajectory:
        """The step shortens for good once a run shows that it is too long for this network."""
        log = self._through(self._runner, controls, self._run_step_s)
        while self._run_step_s > _RUN_STEPS_S[-1] and self._runs < _WARY_RUNS and log.wobbles():
            self._run_step_s = _RUN_STEPS_S[_RUN_STEPS_S.index(self._run_step_s) + 1]
            log = self._through(self._runner, controls, self._run_step_s)
        self._runs += 1
        return log.trajectory(self._first_m, self._drives, self._watched)

    def replay(self, controls: Floats) -> Trajectory:
        step_s = _LIVE_REPLAY_STEP_S if self.request.running else _REPLAY_STEP_S
        log = self._through(self._replayer, controls, min(step_s, self._run_step_s))
        return log.trajectory(self._first_m, self._drives, self._watched)

    def own_controls(self) -> Floats:
        """What the model's own controls do with the scheduled links, in the middle of each step."""
        file, rows = self.request.site.settings, []
        with Engine(self.request.site.model) as engine:
            engine.set_levels(self._first_m)
            engine.set_time(self.starts_s[0])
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

    def probe(
        self, along: Trajectory, step: int, level_m: Floats, controls: Floats
    ) -> Response | None:
        """A tank with an altitude valve is shut only if it is put above its roof."""
        rig, states = self._prober, along.link_states[step]
        if self._probing != (step, states):
            self._probing = (step, states)
            rig.enter(step, self._spans_s[step] // 2)
            rig.engine.restore_links(cast("dict[str, LinkState]", states))
        open_m = np.minimum(level_m, self._roofs_m - _OPEN_BELOW_ROOF_M)
        rig.engine.set_levels(np.where(level_m > self._roofs_m, level_m, open_m))
        rig.command(controls)
        self._simulations += self._run_step_s / sum(self._spans_s)
        if not rig.engine.solve():
            rig.reset()  # its flows are no guess for the next probe
            self._probing = None
            return None
        engine = rig.engine
        return Response(
            inflow_lps=engine.tank_inflows_lps(),
            power_kw=engine.powers_kw() / self._drives,
            flow_lps=engine.pump_flows_lps(),
            source_lps=np.array(self._source_lps(engine)),
            leak_lps=self._leak_lps(engine),
            pressure_m=engine.pressures_m()[self._watched],
        )

    def _through(self, rig: _Rig, controls: Floats, most_s: int) -> "_Log":
        self._simulations += 1
        rig.reset()
        rig.engine.set_levels(self._first_m)
        log = _Log()
        for step, span_s in enumerate(self._spans_s):
            rig.enter(step)
            rig.command(controls[step])
            self._step(rig.engine, span_s, most_s, log)
            if (log.pressures[-1][self._watched] < self._alert_m).any():
                self._last_instant(rig.engine, step, log)
        return log

    def _last_instant(self, engine: Engine, step: int, log: "_Log") -> None:
        """As tanks drain, pressure is lowest at the very end of a step."""
        engine.set_time(self.starts_s[step] + self._spans_s[step] - 1)
        if engine.solve():
            np.minimum(log.pressures[-1], engine.pressures_m(), out=log.pressures[-1])

    def _step(self, engine: Engine, span_s: int, most_s: int, log: "_Log") -> None:
        log.firsts.append(len(log.seconds))
        lowest_m, states = np.full(len(engine.network.junctions), np.inf), None
        left_s, solves_left = span_s, _MOST_EVENTS * (span_s // min(most_s, _AT_ROOF_STEP_S) + 1)
        roofed = np.isfinite(self._roofs_m).any()
        while True:
            balanced = engine.solve()
            if balanced:
                np.minimum(lowest_m, engine.pressures_m(), out=lowest_m)
            if states is None and left_s <= span_s / 2:
                states = engine.link_states(self.own_links)
            rates = [*self._source_lps(engine), self._leak_lps(engine), not balanced]
            log.rates.append(np.concatenate((engine.powers_kw(), engine.pump_flows_lps(), rates)))
            full = roofed and log.levels and (log.levels[-1] > self._roofs_m - 1e-4).any()
            gone_s = engine.advance(min(left_s, _AT_ROOF_STEP_S if full else most_s, most_s))
            log.levels.append(engine.levels_m())
            log.seconds.append(gone_s)
            left_s, solves_left = left_s - gone_s, solves_left - 1
            if left_s <= 0:
                break
            if solves_left == 0:
                log.seconds[-1] += left_s
                log.rates[-1][-1] = True
                break
        log.pressures.append(lowest_m)
        log.states.append(engine.link_states(self.own_links) if states is None else states)

    def _source_lps(self, engine: Engine) -> list[float]:
        return [max(engine.source_flow_lps(source), 0.0) for source in self._sources]

    def _leak_lps(self, engine: Engine) -> float:
        if self._leakage is None:
            return 0.0
        if self._leakage.estimate == "model":
            return engine.leak_lps()
        mean_m = np.maximum(engine.pressures_m()[self._consumers], 0).mean()
        return float(_LOSS_PER_ROOT_M * mean_m**0.5 * engine.demands_lps()[self._consumers].sum())


class _Log:
    """Every solve of a run, to be reduced to steps at the end."""

    def __init__(self) -> None:
        self.firsts: list[int] = []  # each step's first solve
        self.seconds: list[int] = []
        self.rates: list[Floats] = []  # powers, flows, sources, the leak, and 1 if unbalanced
        self.levels: list[Floats] = []  # once the solve's time has passed
        self.pressures: list[Floats] = []  # each step's lowest
        self.states: list[dict[str, LinkState]] = []

    def wobbles(self) -> bool:
        """Whether levels zigzag, as those of closely coupled tanks do at too long a step."""
        whole = np.array(self.seconds) == max(self.seconds)
        rises_m = np.diff(self.levels, axis=0) * whole[1:, None]
        bends_m = np.diff(rises_m, axis=0) * (whole[1:-1] & whole[2:])[:, None]
        zigzag_m = np.minimum(np.abs(bends_m[1:]), np.abs(bends_m[:-1])) * (
            bends_m[1:] * bends_m[:-1] < 0
        )
        return bool(zigzag_m.size and np.quantile(zigzag_m, 0.75, axis=0).max() > _WOBBLE_M)

    def trajectory(self, first_m: Floats, drives: Floats, watched: np.ndarray) -> Trajectory:
        firsts, pumps = self.firsts, len(drives)
        rates, levels = np.nan_to_num(np.array(self.rates)), np.array(self.levels)
        seconds = np.array(self.seconds, dtype=float)[:, None]
        rates[:, :pumps] /= drives
        totals = np.add.reduceat(rates * seconds, firsts)
        means = totals / np.add.reduceat(seconds, firsts)
        highest = np.maximum.reduceat(rates, firsts)
        pressures = np.array(self.pressures)[:, watched]
        return Trajectory(
            level_m=np.vstack((first_m, levels[np.array([*firsts[1:], 0]) - 1])),
            lowest_level_m=np.minimum.reduceat(levels, firsts),
            highest_level_m=np.maximum.reduceat(levels, firsts),
            power_kw=means[:, :pumps],
            flow_lps=means[:, pumps : 2 * pumps],
            source_lps=means[:, 2 * pumps : -2],
            leak_lps=means[:, -2],
            lowest_flow_lps=np.minimum.reduceat(rates[:, pumps : 2 * pumps], firsts),
            highest_flow_lps=highest[:, pumps : 2 * pumps],
            highest_power_kw=highest[:, :pumps],
            lowest_pressure_m=np.nan_to_num(pressures, posinf=0.0),
            unbalanced_s=totals[:, -1],
            link_states=tuple(self.states),
        )


def _factors(request: PlanRequest, zone: str) -> list[float]:
    own = model_demand_lps(request, zone)
    factors = np.divide(demand_lps(request, zone), own, out=np.ones_like(own), where=own > 1e-9)
    return list(factors.tolist())

"""A whole simulated plant: its hydraulics, drives, PLC, sensors and meter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.signals import COMMANDS, Reading, Signal
from pumpwright_simulator.demand import DemandSource
from pumpwright_simulator.faults import Fault, FaultKind, active
from pumpwright_simulator.hydraulics import PlantHydraulics
from pumpwright_simulator.limits import LimitMonitor
from pumpwright_simulator.local_control import LocalControl, first_positions
from pumpwright_simulator.meter import PlantMeter, PriceList
from pumpwright_simulator.plant_spec import PlantSpec
from pumpwright_simulator.plc import Plc
from pumpwright_simulator.sensors import Sensors

_SLOT_S = 300  # demand and prices change only on multiples of this
_RAMP_STEP_S = 10
_LARGEST_BURST = 0.4  # as a share of its zone's demand
_STOPPED = (FaultKind.PUMP_TRIPPED, FaultKind.PUMP_NOT_DELIVERING)
_UNAVAILABLE = (FaultKind.PUMP_TRIPPED, FaultKind.PUMP_LOCAL)


@dataclass(frozen=True)
class RunSettings:
    """All that decides a run, but for a controller's commands. The same gives the same run."""

    start_s: int
    demand: DemandSource
    prices: PriceList
    truth: Adjustments = field(default_factory=Adjustments)  # how it differs from its model
    faults: Sequence[Fault] = ()
    seed: int = 0
    noise: float = 1.0
    ramp_s: float = 20.0  # from rest to rated speed
    watchdog_s: float = 30.0
    levels_m: Mapping[str, float] = field(default_factory=dict)  # else the model's initial ones
    positions: Mapping[str, float] | None = None  # of links; else where the model has them


class SimulatedPlant:
    """Time moves only in `advance`. Left alone, the plant runs on its own controls."""

    def __init__(self, plant_spec: PlantSpec, run_settings: RunSettings) -> None:
        self.plant_spec, self.run_settings = plant_spec, run_settings
        self.time_s = run_settings.start_s
        positions = run_settings.positions or first_positions(plant_spec, self.time_s)
        model = plant_spec.model.adjusted(run_settings.truth)
        self.hydraulics = PlantHydraulics(plant_spec, model, run_settings.levels_m, positions)
        self.local = LocalControl(plant_spec, positions)
        self.monitor = LimitMonitor(plant_spec)
        self._plc = Plc(plant_spec, run_settings.watchdog_s)
        self._sensors = Sensors(plant_spec, run_settings.seed, run_settings.noise)
        self._pump_order = {name: index for index, name in enumerate(plant_spec.network.pumps)}
        network = plant_spec.network
        self._node_order = {name: index for index, name in enumerate(network.junctions)}
        self._zone_nodes = {z: network.junction_indexes(n) for z, n in plant_spec.zones.items()}
        self._faults: list[Fault] = []
        self._taken: set[str] = set()  # links that the local controls do not have
        self._targets: dict[str, float] = {}
        self._drives = {name: positions.get(name, 0.0) for name in plant_spec.network.pumps}
        self._left_rest_s: dict[str, int] = {}  # a start is metered only at the next step
        self._factors: tuple[int, dict[str, float]] = (-1, {})
        self._measured: dict[Signal, Reading] | None = None
        self._written = False
        self._settle()
        self.meter = PlantMeter(plant_spec, run_settings.prices, self.instant.speed)

    @property
    def now(self) -> datetime:
        return datetime.fromtimestamp(self.time_s, UTC)

    @property
    def levels_m(self) -> Mapping[str, float]:
        return self.hydraulics.levels_m

    @property
    def permitted(self) -> bool:
        return not self._has(FaultKind.PERMIT_WITHDRAWN)

    @property
    def remote(self) -> bool:
        """Whether the PLC is obeying a controller."""
        return self._plc.seconds_left(self.time_s) > 0 and self.permitted

    def read(self) -> Mapping[Signal, Reading]:
        if self._measured is None:
            wired = [signal for signal in self.plant_spec.signals if signal.name not in COMMANDS]
            truth = {signal: self._true(signal) for signal in wired}
            self._measured = self._sensors.read(truth, self._faults, self.time_s)
        return self._measured | {signal: Reading(at) for signal, at in self._plc.registers.items()}

    def write(self, signal: Signal, value: float) -> None:
        self._plc.write(signal, value, self.time_s)
        self._written = True

    def advance(self, seconds: int) -> None:
        end_s = self.time_s + seconds
        if self._written and self.remote and self._plc.orders() != self._targets:
            self._settle()
        self._written, self._measured = False, None
        while self.time_s < end_s:
            span_s = self.hydraulics.advance(self._next_step_s(end_s))
            levels_m, start_s = self.levels_m, self.time_s
            for pump in self.meter.record(self.instant, levels_m, start_s, span_s):
                self.monitor.started(pump, self._left_rest_s.pop(pump, start_s))
            self.monitor.observe(self.instant, levels_m, start_s, start_s + span_s)
            self.time_s += span_s
            self._ramp(span_s)
            self._settle()

    def close(self) -> None:
        self.hydraulics.close()

    def _next_step_s(self, end_s: int) -> int:
        now_s = self.time_s
        steps: list[float] = [end_s - now_s, _SLOT_S - now_s % _SLOT_S]
        steps.append(self._plc.seconds_left(now_s))
        steps += [edge - now_s for f in self.run_settings.faults for edge in (f.start_s, f.end_s)]
        for pump in self._drives.keys() & self._targets.keys():
            gap = abs(self._targets[pump] - self._drives[pump])
            steps.append(min(gap * self.run_settings.ramp_s, _RAMP_STEP_S))
        return math.ceil(min(step for step in steps if step > 0))

    def _ramp(self, span_s: int) -> None:
        maximum = span_s / self.run_settings.ramp_s if self.run_settings.ramp_s else math.inf
        for pump, speed in self._drives.items():
            target = self._targets.get(pump, speed)
            self._drives[pump] = min(max(target, speed - maximum), speed + maximum)
            if self._drives[pump] > 0 >= speed:
                self._left_rest_s[pump] = self.time_s - span_s

    def _settle(self) -> None:
        """Lets the PLC decide, and solves the network as it then stands."""
        self._faults = active(self.run_settings.faults, self.time_s)
        if self._has(FaultKind.PLC_RESTART):
            self._plc.restart()
        orders = self._plc.orders() if self.remote else {}
        orders = {
            link: at for link, at in orders.items() if not self._has(FaultKind.PUMP_LOCAL, link)
        }
        stopped = {fault.target: 0.0 for fault in self._faults if fault.kind in _STOPPED}
        taken = {*orders, *stopped}
        given_back = {link: self.hydraulics.position(link) for link in sorted(self._taken - taken)}
        resumed = self.local.take_over(given_back, self.time_s) if given_back else {}
        self._taken = taken
        self._targets = self.local.orders(self.levels_m, taken) | orders
        for fault in self._faults:
            if fault.kind is FaultKind.PUMP_TRIPPED:
                self._targets[fault.target] = self._drives[fault.target] = 0.0
        if not self.run_settings.ramp_s:
            self._ramp(0)
        driven = {link: self._drives.get(link, at) for link, at in self._targets.items()} | stopped
        self.instant = self.hydraulics.settle(self.time_s, driven, self._demand_factors(), resumed)
        self._drives |= {p: at for p, at in self.instant.speed.items() if p not in self._targets}
        if not self.remote:
            self._plc.follow(self._local_order, self.time_s)

    def _local_order(self, link: str) -> float:
        return self._targets[link] if link in self._targets else self.hydraulics.position(link)

    def _demand_factors(self) -> dict[str, float]:
        if (slot := self.time_s // _SLOT_S) != self._factors[0]:
            demand = self.run_settings.demand
            self._factors = slot, {z: demand.factor(z, self.time_s) for z in self.plant_spec.zones}
        return {zone: factor * self._burst(zone) for zone, factor in self._factors[1].items()}

    def _burst(self, zone: str) -> float:
        sizes = [
            abs(f.size) for f in self._faults if f.kind is FaultKind.BURST and f.target == zone
        ]
        return 1 + _LARGEST_BURST * max(sizes, default=0.0)

    def _has(self, kind: FaultKind, target: str = "") -> bool:
        return any(fault.kind is kind and fault.target == target for fault in self._faults)

    def _true(self, signal: Signal) -> float:
        member, instant = signal.id, self.instant
        match signal.name:
            case "level":
                return self.levels_m[member]
            case "demand":
                drawn_lps = np.maximum(instant.demand_lps[self._zone_nodes[member]], 0).sum()
                return float(drawn_lps) / self._burst(member)
            case "pressure":
                return float(instant.pressure_m[self._node_order[member]])
            case "speed":
                return self._drives[member]
            case "flow":
                return max(self.hydraulics.engine.flow_lps(member), 0.0)
            case "power":
                return float(instant.power_kw[self._pump_order[member]])
            case "available":
                return float(not any(self._has(kind, member) for kind in _UNAVAILABLE))
            case _:
                return float(self.permitted)

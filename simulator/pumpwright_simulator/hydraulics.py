"""The physical plant: pipes, tanks and pumps, in an EPANET run of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.leaks import leak_lps
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.units import Floats
from pumpwright_simulator.plant_spec import PlantSpec

_MAX_ENGINES = 8


@dataclass(frozen=True, slots=True)
class HydraulicState:
    """Arrays follow the network's pumps and junctions, and the plant specification's sources."""

    speed: Mapping[str, float]
    power_kw: Floats  # at the meter
    pressure_m: Floats
    demand_lps: Floats
    leak_lps: float
    source_lps: Floats
    undelivered_lps: Floats  # empty unless demand is driven by pressure
    spilled_lps: Floats  # by tank; empty unless some tank can overflow


class PlantHydraulics:
    """`settle` at an instant, `advance` from it, and again.

    A link's position is its speed, 1 or 0 for a switch, or its setting in m for a reducing valve.
    Links that the caller does not drive obey the model's controls and rules. EPANET cannot suspend
    those, so there is an engine for each set of driven links, and the state moves between them.
    """

    def __init__(
        self,
        plant_spec: PlantSpec,
        model: Model,
        levels_m: Mapping[str, float],
        positions: Mapping[str, float],
    ) -> None:
        network = model.network
        self._plant_spec, self._model = plant_spec, model
        self.levels_m = {n: levels_m.get(n, t.initial_level_m) for n, t in network.tanks.items()}
        self.links = tuple(
            dict.fromkeys(
                (*plant_spec.scheduled, *network.pumps, *sorted(network.controlled_links))
            )
        )
        self._first_positions = positions
        self._engines: dict[frozenset[str], Engine] = {}
        self._current: Engine | None = None
        self.driven: Mapping[str, float] = {}
        self._factors: dict[str, float] = {}
        self._drives = {name: pump.drive_efficiency for name, pump in plant_spec.pumps.items()}

    @property
    def engine(self) -> Engine:
        assert self._current is not None, "the hydraulics have not been solved yet"
        return self._current

    def position(self, link: str) -> float:
        if link in self.driven:
            return self.driven[link]
        if self._current is None:
            return self._first_positions.get(link, 0.0)
        return self._current.position(link)

    def settle(
        self,
        time_s: int,
        driven: Mapping[str, float],
        demand_factors: Mapping[str, float],
        resumed: Mapping[str, float],
    ) -> HydraulicState:
        """`resumed` says where to put links that have just gone back to the model's controls."""
        if self._current is None or driven.keys() != self.driven.keys():
            self._change_engine(frozenset(driven))
        engine = self.engine
        for link, position in (*resumed.items(), *driven.items()):
            if self.driven.get(link) != position:
                engine.set_position(link, position)
        self.driven = driven
        for zone, factor in demand_factors.items():
            if self._factors.get(zone) != factor:
                self._factors[zone] = factor
                engine.scale_demand(self._plant_spec.zones[zone], factor)
        engine.set_time(self._plant_spec.model_seconds(time_s))
        if not engine.solve():
            engine.solve()  # more trials, from where the first left off
        return self._instant(engine)

    def bypass(self, tanks: frozenset[str]) -> None:
        """From the next `settle` on, these tanks are shut off, and their pipes joined."""
        if tanks != self._model.bypassed:
            self._first_positions = {link: self.position(link) for link in self.links}
            self.close()
            self._model = replace(self._model, bypassed=tanks)
            self._engines, self._current = {}, None

    def advance(self, max_s: int) -> int:
        """Returns the seconds gone: fewer where a control acts, or a tank fills or empties."""
        gone_s = self.engine.advance(max_s)
        self.levels_m = dict(zip(self.levels_m, self.engine.levels_m().tolist(), strict=True))
        return gone_s

    def close(self) -> None:
        for engine in self._engines.values():
            engine.close()

    def _change_engine(self, driven: frozenset[str]) -> None:
        first = self._current is None
        positions = self._first_positions if first else {n: self.position(n) for n in self.links}
        engine = self._engines.pop(driven, None) or Engine(
            self._model, driven, drive_efficiency=self._drives
        )
        if len(self._engines) >= _MAX_ENGINES:
            self._engines.pop(next(iter(self._engines))).close()
        self._engines[driven] = self._current = engine
        engine.reset()
        engine.set_levels(list(self.levels_m.values()))
        for link in self.links:
            if link in positions and link not in driven:
                engine.set_position(link, positions[link])
        self.driven, self._factors = {}, {}

    def _instant(self, engine: Engine) -> HydraulicState:
        plant_spec, network = self._plant_spec, engine.network
        from_pressure = plant_spec.leaks_from_mean_pressure
        is_leaky = from_pressure or network.has_leaks
        sources = [max(engine.source_flow_lps(s), 0.0) for s in plant_spec.source_prices_per_m3]
        speed = {name: self.position(name) for name in network.pumps}
        # EPANET leaves a trickle of power in a pump that was stopped while it could not lift.
        power_kw = np.fmax(engine.powers_kw(), 0.0) * [each > 0 for each in speed.values()]
        return HydraulicState(
            speed=speed,
            power_kw=power_kw,
            pressure_m=engine.pressures_m(),
            demand_lps=engine.demands_lps(),
            leak_lps=leak_lps(engine, from_pressure=from_pressure) if is_leaky else 0.0,
            source_lps=np.array(sources),
            undelivered_lps=engine.undelivered_lps() if network.pressure_driven else np.empty(0),
            spilled_lps=network.spilled_lps(engine.levels_m(), engine.tank_inflows_lps())
            if any(tank.can_overflow for tank in network.tanks.values())
            else np.empty(0),
        )

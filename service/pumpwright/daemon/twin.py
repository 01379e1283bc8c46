"""Asks the model what the plant should be doing now: flows, powers and pressures."""

from collections.abc import Mapping
from datetime import datetime

from pumpwright.control.snapshot import Expected, Snapshot
from pumpwright.planning.plan import Plan
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.engine import Engine

_FRESH_S = 30.0
_SAME_VALUE = 0.02
_LOSS_PER_ROOT_M = 0.0727  # Silva et al.: losses are 7.27 x sqrt(mean pressure) percent


def set_value(engine: Engine, site: Site, link: str, value: float) -> None:
    if link in site.settings.pumps:
        engine.set_speed(link, value)
    elif site.settings.valves[link].kind == "prv":
        engine.set_pressure_setting(link, value)
    else:
        engine.set_open(link, value > 0.5)


class Twin:
    """One solve, repeated when a pump or valve moves, or the answer grows old.

    A site with no hydraulic model has only its plan to go by.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        scheduled = {*site.settings.pumps, *site.settings.valves}
        self.engine = None if site.learned else Engine(site.model, released=scheduled)
        network = site.network
        # What the model's own controls are doing, with their memory, cannot be told from outside.
        self._close = not (network.controlled_links - scheduled)
        order = {name: index for index, name in enumerate(network.junctions)}
        self._nodes = {name: order[name] for name in site.settings.nodes}
        self._consumers = [order[name] for name in network.consumers]
        self._least_m = [site.min_pressure_m(name) for name in network.consumers]
        drives = {name: pump.drive_efficiency for name, pump in site.settings.pumps.items()}
        self._drives = [drives.get(name, 1.0) for name in network.pumps]
        self._own_lps: tuple[int, dict[str, float]] = (-1, {})
        self._last: tuple[float, Mapping[str, float], Expected] | None = None
        self.plan: Plan | None = None

    def expect(
        self,
        snapshot: Snapshot,
        levels_m: Mapping[str, float],
        values: Mapping[str, float],
        metered_lps: Mapping[str, float],
    ) -> Expected:
        if self._last and 0 <= snapshot.steady_s - self._last[0] < _FRESH_S:
            _, before, expected = self._last
            if all(
                abs(value - before.get(link, -1)) < _SAME_VALUE for link, value in values.items()
            ):
                return expected
        step = self.plan.step_at(snapshot.time) if self.plan else None
        if self.engine is None:
            plan = self.plan
            expected = (
                self._as_planned(plan, step, values) if plan and step is not None else Expected()
            )
        else:
            planned = self.plan.demand_lps if self.plan else {}
            forecast_lps = {z: lps[step] for z, lps in planned.items() if step is not None}
            self._set(
                self.engine, snapshot.time, levels_m, values, forecast_lps | dict(metered_lps)
            )
            expected = self._solved(self.engine)
        self._last = snapshot.steady_s, values, expected
        return expected

    def close(self) -> None:
        if self.engine:
            self.engine.close()

    def _set(
        self,
        engine: Engine,
        time: datetime,
        levels_m: Mapping[str, float],
        values: Mapping[str, float],
        demand_lps: Mapping[str, float],
    ) -> None:
        site = self._site
        model_s = site.model_seconds(time)
        engine.set_time(model_s)
        engine.set_levels([levels_m[name] for name in site.tanks])
        for link, value in values.items():
            set_value(engine, site, link, value)
        for zone, own_lps in self._model_demands_lps(model_s).items():
            if own_lps > 1e-9:
                engine.scale_demand(site.zones[zone], demand_lps.get(zone, own_lps) / own_lps)

    def _model_demands_lps(self, model_s: int) -> dict[str, float]:
        network = self._site.network
        period = (model_s + network.pattern_start_s) // network.pattern_step_s
        if period != self._own_lps[0]:
            zones = self._site.zones.items()
            self._own_lps = period, {z: float(network.demand_lps(n, model_s)) for z, n in zones}
        return self._own_lps[1]

    def _solved(self, engine: Engine) -> Expected:
        if not engine.solve():
            engine.reset()
            return Expected()
        site, pumps = self._site, self._site.network.pumps
        pressures_m = engine.pressures_m()
        powers = zip(pumps, engine.powers_kw().tolist(), self._drives, strict=True)
        return Expected(
            inflow_lps=dict(zip(site.tanks, engine.tank_inflows_lps().tolist(), strict=True)),
            power_kw={name: kw / drive for name, kw, drive in powers},
            flow_lps=dict(zip(pumps, engine.pump_flows_lps().tolist(), strict=True)),
            source_lps={name: engine.source_flow_lps(name) for name in site.settings.sources},
            pressure_m={name: float(pressures_m[index]) for name, index in self._nodes.items()},
            pressure_short_m=float((self._least_m - pressures_m[self._consumers]).max(initial=0)),
            leak_lps=self._leak_lps(engine),
            close=self._close,
        )

    def _leak_lps(self, engine: Engine) -> float | None:
        site, leakage = self._site, self._site.settings.leakage
        if leakage and leakage.estimate == "mean_pressure":
            mean_m = engine.pressures_m()[self._consumers].clip(0).mean()
            drawn_lps = engine.demands_lps()[self._consumers].sum()
            return float(_LOSS_PER_ROOT_M * mean_m**0.5 * drawn_lps)
        return engine.leak_lps() if leakage or site.network.has_leaks else None

    def _as_planned(self, plan: Plan, step: int, values: Mapping[str, float]) -> Expected:
        """The plan's figures, less what the pumps that are not running would have given."""
        seconds = (plan.edges[step + 1] - plan.edges[step]).total_seconds()
        network = self._site.network
        inflow_lps = {
            name: (tank.level_m[step + 1] - tank.level_m[step])
            * (1000 * network.tanks[name].area_m2 / seconds)
            for name, tank in plan.tanks.items()
        }
        power_kw, flow_lps, close = {}, {}, True
        for name, pump in plan.pumps.items():
            running, planned = bool(values.get(name)), bool(pump.speed[step])
            like = step if planned else pump.speed.index(max(pump.speed))
            power_kw[name], flow_lps[name] = (
                running * pump.power_kw[like],
                running * pump.flow_lps[like],
            )
            if (tank := network.links[name].end) in inflow_lps:
                inflow_lps[tank] += flow_lps[name] - pump.flow_lps[step]
            close &= running == planned
        return Expected(inflow_lps, power_kw, flow_lps, close=close)

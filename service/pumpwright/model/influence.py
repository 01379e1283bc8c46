"""Finds what each pump and valve does for each tank and critical point, by trying it in the model.

Each is switched with all the pumps running, which shows pumps in series, and with all of them
stopped, which shows pumps in parallel at their best. Tanks are half full, at the mean demand.
The model's rules act first, and a pump's own valves are open.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from pumpwright.model.session import EpanetSession
from pumpwright.site.site import Site
from pumpwright_adapters.units import DAY_S, Floats

_SHARE = 0.1  # of a link's largest effect on any tank, or of the largest that this tank feels
_MIN_LPS, _MIN_M = 0.2, 0.5


@dataclass(frozen=True)
class Move:
    """Running or stopping a pump, or opening or shutting a valve, to move a tank's level."""

    link: str
    on: bool
    effect_lps: float
    only_with: str | None = None  # for a bypass: the pump that it short-circuits


@dataclass(frozen=True)
class InfluenceMap:
    """What each pump and valve does for each tank and critical point. Moves are best first."""

    raising: Mapping[str, tuple[Move, ...]] = field(default_factory=dict)
    lowering: Mapping[str, tuple[Move, ...]] = field(default_factory=dict)
    pressure_links: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a node's pressure
    max_net_flow_lps: Mapping[str, float] = field(default_factory=dict)  # a tank's largest net flow
    rated_lps: Mapping[str, float] = field(default_factory=dict)  # a pump's, at its top speed
    rated_kw: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Response:
    inflow_lps: Floats
    flow_lps: Floats
    power_kw: Floats
    pressure_m: Floats  # at the site's [nodes]


def map_influence(site: Site) -> InfluenceMap:
    if site.learned:
        return _as_learned(site)
    valves = site.network.isolating_valves(site.settings.pumps).difference(site.scheduled)
    session = EpanetSession(site, also_released=valves)
    with session.engine:
        return _StepTests(site, session, valves).run()


def _as_learned(site: Site) -> InfluenceMap:
    """All that is known is the tank that each pump fills. One pump is taken to turn it round."""
    links, pumps = site.network.links, site.settings.pumps

    def moves(on: bool) -> dict[str, tuple[Move, ...]]:
        return {
            tank: tuple(Move(pump, on, math.inf) for pump in pumps if links[pump].end == tank)
            for tank in site.tanks
        }

    return InfluenceMap(moves(True), moves(False))


class _StepTests:
    def __init__(self, site: Site, session: EpanetSession, opened: Collection[str]) -> None:
        self._site, self._session, self._opened = site, session, opened
        file, network = site.settings, site.network
        self._nodes = network.junction_indexes(file.nodes)
        self._on = {name: pump.max_speed for name, pump in file.pumps.items()}
        self._on |= {name: 1.0 for name, valve in file.valves.items() if valve.kind == "switch"}
        valves = {
            name: network.links[name].initial_setting
            if valve.kind == "prv"
            else float(network.links[name].initially_open)
            for name, valve in file.valves.items()
        }
        self._running = self._on | valves
        self._stopped = dict.fromkeys(file.pumps, 0.0) | valves
        hours_s = np.arange(0, DAY_S, 3600)
        day_lps = network.demand_lps(network.consumers, hours_s)
        self._model_s = int(hours_s[np.abs(day_lps - day_lps.mean()).argmin()])

    def run(self) -> InfluenceMap:
        site, tanks = self._site, list(self._site.tanks)
        # By link, then by the state of the others, then with the link on and off.
        responses = {
            link: [
                [self._solve(base | {link: value}) for value in (on, 0.0)]
                for base in self._bases(link)
            ]
            for link, on in self._on.items()
        }
        effects_lps = {
            link: np.array([on.inflow_lps - off.inflow_lps for on, off in pairs])
            for link, pairs in responses.items()
        }
        raising = {tank: self._moves(effects_lps, i, 1) for i, tank in enumerate(tanks)}
        lowering = {tank: self._moves(effects_lps, i, -1) for i, tank in enumerate(tanks)}
        fillers = {move.link for moves in raising.values() for move in moves if move.on}
        raising = {
            tank: self._without_direct_boosters(moves, fillers) for tank, moves in raising.items()
        }
        ends = [self._solve(base).inflow_lps for base in (self._running, self._stopped)]
        inflows = ends + [a.inflow_lps for ps in responses.values() for pair in ps for a in pair]
        index = {name: list(site.network.pumps).index(name) for name in site.settings.pumps}
        return InfluenceMap(
            raising=raising,
            lowering=lowering,
            pressure_links=self._lifting(responses, fillers),
            max_net_flow_lps=dict(zip(tanks, np.abs(inflows).max(axis=0).tolist(), strict=True)),
            rated_lps={
                p: max(float(on.flow_lps[i]) for on, _ in responses[p]) for p, i in index.items()
            },
            rated_kw={
                p: max(float(on.power_kw[i]) for on, _ in responses[p]) for p, i in index.items()
            },
        )

    def _bases(self, link: str) -> list[dict[str, float]]:
        """A pump may do nothing until some valve is open, or its bypass is shut."""
        pumps = self._site.settings.pumps
        switches = [name for name in self._on if name not in pumps] if link in pumps else []
        turned = [
            self._stopped | dict.fromkeys(switches, value) for value in (0.0, 1.0) if switches
        ]
        return [self._running, self._stopped, *turned]

    def _solve(self, values: Mapping[str, float]) -> _Response:
        engine = self._session.engine
        engine.reset()
        engine.set_time(self._model_s)
        engine.set_levels([(t.floor_m + t.roof_m) / 2 for t in self._site.network.tanks.values()])
        self._session.set_named_controls(values)
        for valve in self._opened:
            if not engine.position(valve):
                engine.set_position(valve, 1.0)
        engine.solve_with_rules()  # even a rough answer shows which way the water goes
        found = engine.tank_inflows_lps(), engine.pump_flows_lps(), engine.powers_kw()
        return _Response(*map(np.nan_to_num, (*found, engine.pressures_m()[self._nodes])))

    def _moves(self, effects_lps: Mapping[str, Floats], tank: int, sign: int) -> tuple[Move, ...]:
        """Those that move this tank up (1) or down (-1): by its supply, then by its outlets."""
        felt_lps = max((np.abs(each[:, tank]).max() for each in effects_lps.values()), default=0)
        moves = []
        for link, each in effects_lps.items():
            is_pump = link in self._site.settings.pumps
            running, stopped, *others = each[:, tank].tolist()
            strongest = max(running, stopped, *others, key=abs)
            # A bypass helps with the pumps stopped, and short-circuits them while they run.
            effect = (
                strongest if is_pump or running * stopped >= 0 else (running, stopped)[sign < 0]
            )
            if abs(effect) < max(_MIN_LPS, _SHARE * min(np.abs(each).max(), felt_lps)):
                continue
            on = effect * sign > 0
            if not (is_pump and on and sign < 0):  # starting a pump only moves the excess on
                alike = running if running * effect > 0 and sign > 0 else effect
                bypass = not is_pump and running * stopped < 0 and sign > 0
                move = Move(
                    link, on, abs(alike), self._bypassed_pump(link, tank) if bypass else None
                )
                moves.append((effect < 0, -abs(effect), move))
        return tuple(move for *_, move in sorted(moves, key=lambda each: each[:2]))

    def _bypassed_pump(self, valve: str, tank: int) -> str | None:
        """The pump that gains most when this valve is shut."""

        def gain_lps(pump: str) -> float:
            alone = self._stopped | {pump: self._on[pump]}
            shut, opened = (
                self._solve(alone | {valve: value}).inflow_lps[tank] for value in (0, 1)
            )
            return float(shut - opened)

        return max(self._site.settings.pumps, key=gain_lps, default=None)

    def _without_direct_boosters(
        self, moves: tuple[Move, ...], fillers: set[str]
    ) -> tuple[Move, ...]:
        """A pump with no tank beyond it is never stopped: its customers would go dry at once."""
        pumps = self._site.settings.pumps
        return tuple(m for m in moves if m.on or m.link in fillers or m.link not in pumps)

    def _lifting(
        self, responses: Mapping[str, list[list[_Response]]], fillers: set[str]
    ) -> dict[str, tuple[str, ...]]:
        file = self._site.settings
        prvs = {name: valve for name, valve in file.valves.items() if valve.kind == "prv"}
        lowest = self._running | {name: valve.min_setting_m or 0.0 for name, valve in prvs.items()}
        base_m = self._solve(lowest).pressure_m
        gains_m = {
            name: self._solve(lowest | {name: valve.max_setting_m or 0.0}).pressure_m - base_m
            for name, valve in prvs.items()
        }
        for name in file.pumps.keys() - fillers:
            gains_m[name] = np.max(
                [on.pressure_m - off.pressure_m for on, off in responses[name]], 0
            )
        return {
            node: tuple(sorted(link for link, gain_m in gains_m.items() if gain_m[i] > _MIN_M))
            for i, node in enumerate(file.nodes)
        }

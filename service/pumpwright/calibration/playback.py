"""Runs the model through a record, under the controls and the demand that were recorded."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumpwright.calibration.cleaning import SHORT_GAP_S, bridged, running_median
from pumpwright.calibration.metering import demand_factors
from pumpwright.calibration.record import Record
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.engine import Engine, LinkState
from pumpwright_adapters.epanet.network import Floats

States = Mapping[str, LinkState]

_LONGEST_SOLVE_S = 300
_MOST_SOLVES = 40  # in one row; controls that chatter stop there


@dataclass(frozen=True)
class Stage:
    """A record and the model that it is held against."""

    site: Site  # with no adjustments
    record: Record

    @cached_property
    def factors(self) -> Mapping[str, Floats]:
        return demand_factors(self.site, self.record)

    @cached_property
    def own_links(self) -> list[str]:
        """The links that were not recorded, and that the model's own controls move."""
        network = self.site.network
        patterned = {name for name, pump in network.pumps.items() if pump.speed_pattern}
        recorded = {signal.id for signal in self.record.controls}
        return sorted((network.controlled_links | patterned) - recorded)

    @cached_property
    def controls(self) -> Floats:
        """By row and recorded control."""
        columns = list(self.record.controls.values())
        return np.array(columns).reshape(len(columns), len(self.record)).T


class Player:
    """An engine that takes a stage's controls, and gives what its sensors would read."""

    def __init__(self, stage: Stage, adjustments: Adjustments, also_released: Collection[str] = ()):
        site, record = stage.site, stage.record
        metered = {node for zone in stage.factors for node in site.zones[zone]}
        unmetered = {n: f for n, f in adjustments.node_demand.items() if n not in metered}
        self.engine = engine = Engine(
            site.model.adjusted(replace(adjustments, node_demand=unmetered)),
            released={*(signal.id for signal in record.controls), *also_released},
        )
        setters: dict[str, Callable[..., None]] = {
            "speed": engine.set_speed,
            "open": engine.set_open,
            "setting": engine.set_pressure_setting,
        }
        self._setters = [(setters[signal.name], signal.id) for signal in record.controls]
        self._controls = [np.nan] * len(self._setters)
        self._zones = [site.zones[zone] for zone in stage.factors]
        self._factors = [np.nan] * len(self._zones)
        drives = {name: pump.drive_efficiency for name, pump in site.settings.pumps.items()}
        self._drives = np.array([drives.get(name, 1.0) for name in site.network.pumps])
        order = {name: index for index, name in enumerate(site.network.junctions)}
        self._nodes = [order[signal.id] for signal in record.readings if signal.name == "pressure"]

    def __enter__(self) -> "Player":
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.close()

    def enter(self, model_s: float, controls: Sequence[float], factors: Sequence[float]) -> None:
        """A control that is NaN stays as it was."""
        self.engine.set_time(int(model_s))
        for (setter, link), value, last in zip(
            self._setters, controls, self._controls, strict=True
        ):
            if value != last and value == value:
                setter(link, value)
        for nodes, factor, last in zip(self._zones, factors, self._factors, strict=True):
            if factor != last:
                self.engine.scale_demand(nodes, factor)
        self._controls, self._factors = list(controls), list(factors)

    def reset(self) -> None:
        self.engine.reset()
        self._controls = [np.nan] * len(self._controls)

    def outputs(self) -> Floats:
        """As `output_columns` lays them out."""
        engine = self.engine
        pressures_m = engine.pressures_m()[self._nodes] if self._nodes else ()
        return np.concatenate(
            (engine.pump_flows_lps(), engine.powers_kw() / self._drives, pressures_m)
        )


def output_columns(stage: Stage) -> list[int]:
    """Where each of the record's readings lies among all flows, all powers and its pressures."""
    pumps = list(stage.site.network.pumps)
    nodes = [signal.id for signal in stage.record.readings if signal.name == "pressure"]
    return [
        2 * len(pumps) + nodes.index(signal.id)
        if signal.name == "pressure"
        else pumps.index(signal.id) + len(pumps) * (signal.name == "power")
        for signal in stage.record.readings
    ]


@dataclass(frozen=True)
class Run:
    """By row, from the first that was run."""

    level_m: Floats  # at its start, and at the end of the last
    outputs: Floats  # means; NaN where the model has no solution
    states: tuple[States, ...]  # of the stage's own links, in the middle of the row


def play(
    stage: Stage, adjustments: Adjustments, rows: range, put_m: Floats, states: States | None = None
) -> Run:
    """`put_m` holds, by row and tank, the level to set at the row's start; NaN lets it run on."""
    record = stage.record
    factors = np.array(list(stage.factors.values())).reshape(-1, len(record)).T
    levels_m, outputs, seen = [], [], []
    with Player(stage, adjustments) as player:
        engine = player.engine
        engine.restore_links(states or {})
        level_m = np.array([tank.initial_level_m for tank in stage.site.network.tanks.values()])
        for row, wanted_m in zip(rows, put_m, strict=True):
            player.enter(record.model_s[row], stage.controls[row].tolist(), factors[row].tolist())
            if np.isfinite(wanted_m).any():
                level_m = np.where(np.isfinite(wanted_m), wanted_m, level_m)
                engine.set_levels(level_m)
            levels_m.append(level_m)
            mean, middle = _through_row(player, record.step_s, stage.own_links)
            outputs.append(mean)
            seen.append(middle)
            level_m = engine.levels_m()
    return Run(np.array([*levels_m, level_m]), np.array(outputs), tuple(seen))


def _through_row(player: Player, step_s: int, links: list[str]) -> tuple[Floats, States]:
    engine, left_s, states = player.engine, step_s, {}
    parts: list[Floats] = []
    while left_s > 0 and len(parts) < _MOST_SOLVES:
        now = player.outputs() if engine.solve() else player.outputs() * np.nan
        if left_s >= step_s / 2:
            states = engine.link_states(links)
        gone_s = engine.advance(min(left_s, _LONGEST_SOLVE_S))
        parts.append(now * gone_s)
        left_s -= gone_s
    return np.sum(parts, axis=0) / (step_s - left_s), states


def tracked(stage: Stage, adjustments: Adjustments) -> Run:
    """What was not recorded, as the model makes it when it is kept on the measured levels."""
    record = stage.record
    level_m = record.edge_level_m
    if not stage.own_links and record.gauged.all():
        return Run(level_m, np.empty((len(record), 0)), ({},) * len(record))
    put_m = level_m.copy()
    for tank in np.flatnonzero(record.gauged):
        put_m[:, tank] = _sharpened(level_m[:, tank], record.level_noise_m[tank], record.step_s)
    run = play(stage, adjustments, range(len(record)), put_m[:-1])
    return replace(run, level_m=np.where(record.gauged, level_m, run.level_m))


def _sharpened(level_m: Floats, noise_m: float, step_s: int) -> Floats:
    """Smooths a level and pushes its turning points outwards.

    A control that acts at a level turns the tank round just there, between two rows, so no row
    shows the level that set it off.
    """
    whole_m = bridged(level_m, len(level_m))
    reach = max(SHORT_GAP_S // step_s, 1)
    padded = np.pad(whole_m, reach, mode="edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    rise_m = np.abs(np.diff(around, axis=1)).mean(axis=1)
    turn = 1.0 * (whole_m >= around.max(axis=1)) - (whole_m <= around.min(axis=1))
    return np.where(turn, level_m + turn * (noise_m + rise_m), running_median(level_m, 3))

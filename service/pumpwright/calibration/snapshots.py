"""Solves the model once for each spell, at the levels that were measured then.

No spell depends on the one before, so an error cannot build up, a gap costs nothing, and a week
takes a few hundred solves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pumpwright.calibration.cleaning import FINE_STEP_S, Flags, spread
from pumpwright.calibration.metering import modelled_lps
from pumpwright.calibration.playback import Player, Run, Stage
from pumpwright.calibration.record import Record
from pumpwright.calibration.spells import Spells, changes, cut, settled
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.network import Floats

_LEAST_CLEAR_SHARE = 0.4
_OPEN_BELOW_ROOF_M = 0.002


@dataclass(frozen=True)
class Snapshots:
    stage: Stage
    track: Run
    changed: Flags
    spells: Spells

    @cached_property
    def readings(self) -> list[Floats]:
        """The record's readings by row, with only the values to be believed."""
        record = self.stage.record
        each = record.readings.values()
        return [self.spells.tamed(settled(record, values, self.changed)) for values in each]

    def solved(self, adjustments: Adjustments, only: Flags | None = None) -> Floats:
        """By spell: each tank's inflow in L/s, then `Player.outputs`. NaN where there is none."""

        def read(player: Player) -> Floats:
            return np.concatenate((player.engine.tank_inflows_lps(), player.outputs()))

        return self.read(adjustments, read, only)

    def read(
        self, adjustments: Adjustments, read: Callable[[Player], Floats], only: Flags | None = None
    ) -> Floats:
        with Player(self.stage, adjustments, self.stage.own_links) as player:
            engine, last = player.engine, None
            found = np.full((len(self.spells), len(read(player))), np.nan)
            for spell in range(len(found)) if only is None else np.flatnonzero(only).tolist():
                model_s, level_m, controls, factors = self._settings[spell]
                player.enter(model_s, controls, factors)
                engine.set_levels(level_m)
                if (states := self.track.states[self.spells.rows[spell].start]) != last:
                    engine.restore_links(last := states)
                if not engine.solve():
                    player.reset()
                    last = None
                elif spell in self._full:
                    found[spell] = _with_full_tanks(player, read, level_m, self._full[spell])
                else:
                    found[spell] = read(player)
        return found

    @cached_property
    def _full(self) -> dict[int, dict[int, float]]:
        """By spell and tank, where a tank touched its roof: the L/s that it really took."""
        record, level_m = self.stage.record, self.track.level_m
        full: dict[int, dict[int, float]] = {}
        for index, tank in enumerate(self.stage.site.network.tanks.values()):
            near = level_m[:, index] > tank.roof_m - _margin_m(record, level_m, index)
            for spell, rows in enumerate(self.spells.rows):
                if near[rows.start : rows.stop + 1].any():
                    before_m3, after_m3 = tank.volume_m3(level_m[[rows.start, rows.stop], index])
                    taken_lps = 1000 * (after_m3 - before_m3) / (len(rows) * record.step_s)
                    full.setdefault(spell, {})[index] = taken_lps
        return full

    @cached_property
    def _settings(self) -> list[tuple[float, list[float], list[float], list[float]]]:
        stage, spells = self.stage, self.spells
        site, record = stage.site, stage.record
        middles_s = spells.means(record.model_s + record.step_s / 2)
        level_m = spells.means((self.track.level_m[:-1] + self.track.level_m[1:]) / 2)
        roofs_m = np.array([tank.roof_m for tank in site.network.tanks.values()])
        level_m = np.minimum(level_m, roofs_m - _OPEN_BELOW_ROOF_M)
        factors = np.ones((len(spells), len(stage.factors)))
        for column, (zone, each) in enumerate(stage.factors.items()):
            wanted_lps = spells.means(each * modelled_lps(site, record, zone))
            own_lps = site.network.demand_lps(site.zones[zone], middles_s)
            np.divide(wanted_lps, own_lps, out=factors[:, column], where=own_lps > 1e-9)
        tables = (middles_s, level_m, spells.means(stage.controls).round(9), factors.round(9))
        return list(zip(*(table.tolist() for table in tables), strict=True))


def take_snapshots(stage: Stage, track: Run, stop: int, most: int) -> Snapshots:
    """Of at most the latest `most` spells before row `stop`."""
    record = stage.record
    usable = record.usable & (np.arange(len(record)) < stop)
    # A switch that only the model saw may really have come a row or two sooner or later.
    guessed = [False, *(a != b for a, b in pairwise(track.states))]
    unsure = np.convolve(guessed, np.ones(5 if record.step_s <= FINE_STEP_S else 1), "same")
    clear = usable & ~_at_a_wall(stage, track.level_m) & (unsure == 0)
    if clear.sum() >= _LEAST_CLEAR_SHARE * usable.sum():
        usable = clear
    changed = changes(record, track.states)
    return Snapshots(stage, track, changed, Spells(cut(record, usable, changed).rows[-most:]))


def _with_full_tanks(
    player: Player, read: Callable[[Player], Floats], level_m: list[float], taken: dict[int, float]
) -> Floats:
    """A full tank's inlet opens and shuts, so the spell is a blend of the two in which the tank
    takes what it really took. The engine must have just solved with every inlet open.
    """
    engine = player.engine
    when_open, open_lps = read(player), engine.tank_inflows_lps()
    blend = when_open.copy()
    for tank, taken_lps in taken.items():
        if open_lps[tank] > max(taken_lps, 0):
            engine.set_levels([*level_m[:tank], np.inf, *level_m[tank + 1 :]])
            if engine.solve():
                engine.advance(1)  # only filling shuts an inlet; a level that is set does not
            if engine.solve() and (refused := open_lps[tank] - engine.tank_inflows_lps()[tank]) > 0:
                blend += (read(player) - when_open) * min((open_lps[tank] - taken_lps) / refused, 1)
    return blend


def _at_a_wall(stage: Stage, level_m: Floats) -> Flags:
    """A tank that is about full or empty may have shut its inlet or outlet, and no signal says."""
    near = np.zeros(len(level_m), dtype=bool)
    for index, tank in enumerate(stage.site.network.tanks.values()):
        each_m, margin_m = level_m[:, index], _margin_m(stage.record, level_m, index)
        near |= (each_m > tank.roof_m - margin_m) | (each_m < tank.floor_m + margin_m)
    return np.asarray(near[:-1] | near[1:])


def _margin_m(record: Record, level_m: Floats, tank: int) -> float:
    """How far from a wall the rows may show a tank that touches it between them."""
    rise_m = spread(np.diff(level_m[:, tank])) * min(300 / record.step_s, 1)
    return float(3 * record.level_noise_m[tank] + rise_m)

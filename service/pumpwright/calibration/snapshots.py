"""Solves the model once for each spell, at the levels that were measured then.

No spell depends on the one before, so an error cannot build up, a gap costs nothing, and a week
takes a few hundred solves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumpwright.calibration.cleaning import Flags, spread
from pumpwright.calibration.metering import modelled_lps
from pumpwright.calibration.playback import Player, Run, Stage
from pumpwright.calibration.spells import Spells, changes, cut, settled
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.network import Floats

_LEAST_CLEAR_SHARE = 0.4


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
                if engine.solve():
                    found[spell] = read(player)
                else:
                    player.reset()
                    last = None
        return found

    @cached_property
    def _settings(self) -> list[tuple[float, list[float], list[float], list[float]]]:
        stage, spells = self.stage, self.spells
        site, record = stage.site, stage.record
        middles_s = spells.means(record.model_s + record.step_s / 2)
        level_m = spells.means((self.track.level_m[:-1] + self.track.level_m[1:]) / 2)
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
    clear = usable & ~_at_a_wall(stage, track.level_m)
    if clear.sum() >= _LEAST_CLEAR_SHARE * usable.sum():
        usable = clear
    changed = changes(record, track.states)
    return Snapshots(stage, track, changed, Spells(cut(record, usable, changed).rows[-most:]))


def _at_a_wall(stage: Stage, level_m: Floats) -> Flags:
    """A tank that is about full or empty may have shut its inlet or outlet, and no signal says."""
    near = np.zeros(len(level_m), dtype=bool)
    tanks = stage.site.network.tanks.values()
    for tank, each_m, noise_m in zip(tanks, level_m.T, stage.record.level_noise_m, strict=True):
        rise_m = spread(np.diff(each_m)) * min(300 / stage.record.step_s, 1)
        margin_m = 3 * noise_m + rise_m
        near |= (each_m > tank.roof_m - margin_m) | (each_m < tank.floor_m + margin_m)
    return np.asarray(near[:-1] | near[1:])

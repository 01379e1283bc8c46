"""The examples that the networks learn from: one for each spell of steady speeds."""

from dataclasses import dataclass, fields

import numpy as np

from pumpwright.calibration.cleaning import Flags, bridged
from pumpwright.calibration.history import ThinHistoryError
from pumpwright.calibration.record import Record
from pumpwright.calibration.spells import Spells, changes, cut, settled
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats
from pumpwright_adapters.signals import Signal

_SPELL_S = 3600


@dataclass(frozen=True)
class Cases:
    """The first axis is the spell. Pumps, tanks and zones are in the site file's order."""

    first_row: Floats
    hours: Floats
    hour: Floats  # of the local day, at its middle
    speed: Floats
    demand_lps: Floats  # no columns unless every zone is metered
    first_m: Floats
    last_m: Floats
    power_kw: Floats  # NaN where unknown, as is the next
    flow_lps: Floats

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def level_m(self) -> Floats:
        return (self.first_m + self.last_m) / 2

    @property
    def rise_m_per_h(self) -> Floats:
        return (self.last_m - self.first_m) / self.hours[:, None]

    def where(self, kept: Flags) -> "Cases":
        return Cases(*(getattr(self, each.name)[kept] for each in fields(self)))


def make_cases(site: Site, record: Record) -> Cases:
    """Raises ThinHistoryError if a signal that the networks need is not there."""
    pumps, changed = site.network.pumps, changes(record)
    _require_signals(site, record)
    metered = record.demand_lps.keys() >= site.zones.keys()
    demands = [
        bridged(record.demand_lps[z], _SPELL_S // record.step_s) for z in site.zones if metered
    ]
    demand_lps = np.array(demands).reshape(-1, len(record)).T
    spells = cut(record, record.usable & np.isfinite(demand_lps.sum(axis=1)), changed, _SPELL_S)

    def read(name: str) -> Floats:
        absent = np.full(len(record), np.nan)
        each = (record.readings.get(Signal("pumps", pump, name), absent) for pump in pumps)
        tamed = [spells.tamed(settled(record, values, changed)) for values in each]
        return spells.means(np.array(tamed).T)

    edges_m = np.array([_edges_m(record, spells, tank) for tank in range(len(site.tanks))]).T
    return Cases(
        first_row=np.array([rows.start for rows in spells.rows], dtype=float),
        hours=spells.lengths * record.step_s / 3600,
        hour=spells.means(record.model_s + record.step_s / 2) / 3600 % 24,
        speed=spells.means(
            np.array([record.controls[Signal("pumps", p, "speed")] for p in pumps]).T
        ),
        demand_lps=spells.means(demand_lps),
        first_m=edges_m[[rows.start for rows in spells.rows]],
        last_m=edges_m[[rows.stop for rows in spells.rows]],
        power_kw=read("power"),
        flow_lps=read("flow"),
    )


def _require_signals(site: Site, record: Record) -> None:
    needed = [Signal("pumps", p, name) for p in site.network.pumps for name in ("speed", "power")]
    lacking = [s for s in needed if s not in record.controls and s not in record.readings]
    tanks = zip(site.tanks, record.gauged, strict=True)
    lacking += [Signal("tanks", name, "level") for name, gauged in tanks if not gauged]
    if lacking:
        raise ThinHistoryError(
            f"the history has too little or none of {', '.join(map(str, lacking))}"
        )


def _edges_m(record: Record, spells: Spells, tank: int) -> Floats:
    """Levels by row; where a spell begins or ends, from lines through the rows on either side."""
    edges_m, level_m = record.edge_level_m[:, tank].copy(), record.level_m[:, tank]
    total, count = np.zeros(len(edges_m)), np.zeros(len(edges_m))
    for rows in spells.rows:
        there = np.array([row for row in rows if np.isfinite(level_m[row])])
        for edge in (rows.start, rows.stop):
            near = there[np.abs(there + record.lag - edge) <= 1500 / record.step_s]
            if len(near) >= 3:
                total[edge] += np.polyfit(near + record.lag - edge, level_m[near], 1)[1]
                count[edge] += 1
    return np.where(count > 0, total / np.maximum(count, 1), edges_m)

"""The examples that the networks learn from: one for each period of steady speeds."""

from dataclasses import dataclass, fields

import numpy as np

from pumpwright.calibration.data.cleaning import fill_gaps
from pumpwright.calibration.data.dataset import Dataset
from pumpwright.calibration.data.history import ThinHistoryError
from pumpwright.calibration.data.steady_periods import (
    SteadyPeriods,
    control_changes,
    drop_transients,
    split_periods,
)
from pumpwright.site.site import Site
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.units import Flags, Floats

_PERIOD_S = 3600


@dataclass(frozen=True)
class Samples:
    """The first axis is the period. Pumps, tanks and zones are in the site file's order."""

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

    def where(self, kept: Flags) -> "Samples":
        return Samples(*(getattr(self, each.name)[kept] for each in fields(self)))


def make_samples(site: Site, dataset: Dataset) -> Samples:
    """Raises ThinHistoryError if a signal that the networks need is not there."""
    pumps, changed = site.network.pumps, control_changes(dataset)
    _require_signals(site, dataset)
    metered = dataset.demand_lps.keys() >= site.zones.keys()
    demands = [
        fill_gaps(dataset.demand_lps[z], _PERIOD_S // dataset.step_s) for z in site.zones if metered
    ]
    demand_lps = np.array(demands).reshape(-1, len(dataset)).T
    periods = split_periods(
        dataset, dataset.usable & np.isfinite(demand_lps.sum(axis=1)), changed, _PERIOD_S
    )

    def read(name: str) -> Floats:
        absent = np.full(len(dataset), np.nan)
        each = (dataset.readings.get(Signal("pumps", pump, name), absent) for pump in pumps)
        drop_outliers = [
            periods.drop_outliers(drop_transients(dataset, values, changed)) for values in each
        ]
        return periods.means(np.array(drop_outliers).T)

    edges_m = np.array([_edges_m(dataset, periods, tank) for tank in range(len(site.tanks))]).T
    return Samples(
        first_row=np.array([rows.start for rows in periods.rows], dtype=float),
        hours=periods.lengths * dataset.step_s / 3600,
        hour=periods.means(dataset.model_s + dataset.step_s / 2) / 3600 % 24,
        speed=periods.means(
            np.array([dataset.controls[Signal("pumps", p, "speed")] for p in pumps]).T
        ),
        demand_lps=periods.means(demand_lps),
        first_m=edges_m[[rows.start for rows in periods.rows]],
        last_m=edges_m[[rows.stop for rows in periods.rows]],
        power_kw=read("power"),
        flow_lps=read("flow"),
    )


def _require_signals(site: Site, dataset: Dataset) -> None:
    needed = [Signal("pumps", p, name) for p in site.network.pumps for name in ("speed", "power")]
    lacking = [s for s in needed if s not in dataset.controls and s not in dataset.readings]
    tanks = zip(site.tanks, dataset.has_level, strict=True)
    lacking += [Signal("tanks", name, "level") for name, has_level in tanks if not has_level]
    if lacking:
        raise ThinHistoryError(
            f"the history has too little or none of {', '.join(map(str, lacking))}"
        )


def _edges_m(dataset: Dataset, periods: SteadyPeriods, tank: int) -> Floats:
    """Levels by row; where a period begins or ends, from lines through the rows on either side."""
    edges_m, level_m = dataset.edge_level_m[:, tank].copy(), dataset.level_m[:, tank]
    total, count = np.zeros(len(edges_m)), np.zeros(len(edges_m))
    for rows in periods.rows:
        there = np.array([row for row in rows if np.isfinite(level_m[row])])
        for edge in (rows.start, rows.stop):
            near = there[np.abs(there + dataset.lag - edge) <= 1500 / dataset.step_s]
            if len(near) >= 3:
                total[edge] += np.polyfit(near + dataset.lag - edge, level_m[near], 1)[1]
                count[edge] += 1
    return np.where(count > 0, total / np.maximum(count, 1), edges_m)

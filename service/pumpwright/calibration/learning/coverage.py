"""What a history covers: the learned model is used within that, and nowhere else."""

from collections import defaultdict
from itertools import compress

import numpy as np

from pumpwright.calibration.data.history import ThinHistoryError
from pumpwright.calibration.learning.samples import Samples
from pumpwright.site.site import Site
from pumpwright_adapters.learned_model import Coverage, PumpCoverage, TankCoverage, ZoneCoverage
from pumpwright_adapters.units import M3H_PER_LPS, Floats

MIN_COMBINATION_HOURS = 4.0
_EDGE_HOURS = 1.0  # each end of a range must have been held this long, which excludes outliers
_STEADY_WITHIN = 0.005  # of rated speed
_NOMINAL_AREA_M2 = 100.0


def measure_coverage(site: Site, samples: Samples) -> Coverage:
    """Raises ThinHistoryError if a pump has hardly run."""
    names, running = list(site.network.pumps), samples.speed > 0
    hours: dict[tuple[str, ...], float] = defaultdict(float)
    for on, each in zip(running.tolist(), samples.hours, strict=True):
        hours[tuple(compress(names, on))] += each
    combinations = tuple(sorted(c for c, each in hours.items() if each >= MIN_COMBINATION_HOURS))
    for name, power_kw, on in zip(names, samples.power_kw.T, running.T, strict=True):
        if not any(name in each for each in combinations) or not (power_kw[on] > 0).any():
            raise ThinHistoryError(
                f"pump {name} has not run, with its power recorded, for "
                f"{MIN_COMBINATION_HOURS:g} hours in any one combination; run it for longer, "
                "or leave it out of the site file"
            )
    by_pump, area_m2 = _effects(samples)
    tanks = list(site.tanks)
    return Coverage(
        pumps={
            name: _pump(samples, index, tanks, by_pump[index] * area_m2 / M3H_PER_LPS)
            for index, name in enumerate(names)
        },
        tanks={name: _tank(samples, index, area_m2[index]) for index, name in enumerate(tanks)},
        zones={
            name: _zone(samples, demand_lps)
            for name, demand_lps in zip(site.zones, samples.demand_lps.T, strict=False)
        },
        combinations=combinations,
    )


def _effects(samples: Samples) -> tuple[Floats, Floats]:
    """The m/h that each pump adds to each tank, and the tanks' areas.

    Areas only turn the networks' levels into volumes. Each tank is taken to be as easily drawn
    down by the demand as the others, and with no demand meter the areas are nominal.
    """
    total_lps = samples.demand_lps.sum(axis=1, keepdims=True)
    inputs = np.column_stack((samples.speed, total_lps, samples.level_m, np.ones(len(samples))))
    root = samples.hours[:, None] ** 0.5
    inputs[:, :-1] -= inputs[:, :-1].mean(axis=0)
    lines = np.linalg.lstsq(inputs * root, samples.rise_m_per_h * root, rcond=1e-6)[0]
    pumps, tanks = samples.speed.shape[1], samples.first_m.shape[1]
    fall_m_per_h = -lines[pumps].mean() * tanks
    return np.asarray(lines[:pumps]), np.full(
        tanks, M3H_PER_LPS / fall_m_per_h if fall_m_per_h > 1e-7 else _NOMINAL_AREA_M2
    )


def _pump(samples: Samples, index: int, tanks: list[str], adds_lps: Floats) -> PumpCoverage:
    on = samples.speed[:, index] > 0
    speed, flow_lps = samples.speed[on, index], samples.flow_lps[on, index]
    low, high = _span(speed, speed, samples.hours[on])
    if high - low < _STEADY_WITHIN:
        low = high = round(float(np.median(speed)), 3)
    usual_lps = np.median(flow_lps[flow_lps > 0]) if (flow_lps > 0).any() else adds_lps.max()
    return PumpCoverage(
        low=low, high=high, fills=tanks[adds_lps.argmax()], flow_lps=max(usual_lps, 1.0)
    )


def _tank(samples: Samples, index: int, area_m2: float) -> TankCoverage:
    ends_m = np.array([samples.first_m[:, index], samples.last_m[:, index]])
    low, high = _span(ends_m.min(axis=0), ends_m.max(axis=0), samples.hours)
    usual_m = float(np.median(samples.level_m[:, index]))
    return TankCoverage(low=low, high=high, usual_m=round(usual_m, 2), area_m2=area_m2)


def _zone(samples: Samples, demand_lps: Floats) -> ZoneCoverage:
    low, high = _span(demand_lps, demand_lps, samples.hours)
    hour = samples.hour.astype(int)
    day_lps = [np.median(demand_lps[hour == h] if h in hour else demand_lps) for h in range(24)]
    return ZoneCoverage(low=low, high=high, day_lps=tuple(day_lps))


def _span(lows: Floats, highs: Floats, hours: Floats) -> tuple[float, float]:
    def first_held(values: Floats) -> float:
        order = np.argsort(values)
        return float(values[order][np.argmax(np.cumsum(hours[order]) > _EDGE_HOURS)])

    return first_held(lows), -first_held(-highs)

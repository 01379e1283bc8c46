"""What a history covers: the learned model is used within that, and nowhere else."""

from collections import defaultdict
from itertools import compress

import numpy as np

from pumpwright.calibration.history import ThinHistoryError
from pumpwright.calibration.learning.cases import Cases
from pumpwright.site.learned import Seen, SeenPump, SeenTank, SeenZone
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats

LEAST_COMBINATION_HOURS = 4.0
_EDGE_HOURS = 1.0  # a range must have been held this long at either end, which no wild value is
_STEADY_WITHIN = 0.005  # of rated speed
_NOMINAL_AREA_M2 = 100.0


def survey(site: Site, cases: Cases) -> Seen:
    """Raises ThinHistoryError if a pump has hardly run."""
    names, running = list(site.network.pumps), cases.speed > 0
    hours: dict[tuple[str, ...], float] = defaultdict(float)
    for on, each in zip(running.tolist(), cases.hours, strict=True):
        hours[tuple(compress(names, on))] += each
    combinations = tuple(sorted(c for c, each in hours.items() if each >= LEAST_COMBINATION_HOURS))
    for name, power_kw, on in zip(names, cases.power_kw.T, running.T, strict=True):
        if not any(name in each for each in combinations) or not (power_kw[on] > 0).any():
            raise ThinHistoryError(
                f"pump {name} has not run, with its power recorded, for "
                f"{LEAST_COMBINATION_HOURS:g} hours in any one combination; run it for longer, "
                "or leave it out of the site file"
            )
    by_pump, area_m2 = _effects(cases)
    tanks = list(site.tanks)
    return Seen(
        pumps={
            name: _pump(cases, index, tanks, by_pump[index] * area_m2 / 3.6)
            for index, name in enumerate(names)
        },
        tanks={name: _tank(cases, index, area_m2[index]) for index, name in enumerate(tanks)},
        zones={
            name: _zone(cases, demand_lps)
            for name, demand_lps in zip(site.zones, cases.demand_lps.T, strict=False)
        },
        combinations=combinations,
    )


def _effects(cases: Cases) -> tuple[Floats, Floats]:
    """The m/h that each pump adds to each tank, and the tanks' areas.

    Areas only turn the networks' levels into volumes. Each tank is taken to be as easily drawn
    down by the demand as the others, and with no demand meter the areas are nominal.
    """
    total_lps = cases.demand_lps.sum(axis=1, keepdims=True)
    inputs = np.column_stack((cases.speed, total_lps, cases.level_m, np.ones(len(cases))))
    root = cases.hours[:, None] ** 0.5
    inputs[:, :-1] -= inputs[:, :-1].mean(axis=0)
    lines = np.linalg.lstsq(inputs * root, cases.rise_m_per_h * root, rcond=1e-6)[0]
    pumps, tanks = cases.speed.shape[1], cases.first_m.shape[1]
    fall_m_per_h = -lines[pumps].mean() * tanks
    return np.asarray(lines[:pumps]), np.full(
        tanks, 3.6 / fall_m_per_h if fall_m_per_h > 1e-7 else _NOMINAL_AREA_M2
    )


def _pump(cases: Cases, index: int, tanks: list[str], adds_lps: Floats) -> SeenPump:
    on = cases.speed[:, index] > 0
    speed, flow_lps = cases.speed[on, index], cases.flow_lps[on, index]
    low, high = _span(speed, speed, cases.hours[on])
    if high - low < _STEADY_WITHIN:
        low = high = round(float(np.median(speed)), 3)
    usual_lps = np.median(flow_lps[flow_lps > 0]) if (flow_lps > 0).any() else adds_lps.max()
    return SeenPump(
        low=low, high=high, fills=tanks[adds_lps.argmax()], flow_lps=max(usual_lps, 1.0)
    )


def _tank(cases: Cases, index: int, area_m2: float) -> SeenTank:
    ends_m = np.array([cases.first_m[:, index], cases.last_m[:, index]])
    low, high = _span(ends_m.min(axis=0), ends_m.max(axis=0), cases.hours)
    usual_m = float(np.median(cases.level_m[:, index]))
    return SeenTank(low=low, high=high, usual_m=round(usual_m, 2), area_m2=area_m2)


def _zone(cases: Cases, demand_lps: Floats) -> SeenZone:
    low, high = _span(demand_lps, demand_lps, cases.hours)
    hour = cases.hour.astype(int)
    day_lps = [np.median(demand_lps[hour == h] if h in hour else demand_lps) for h in range(24)]
    return SeenZone(low=low, high=high, day_lps=tuple(day_lps))


def _span(lows: Floats, highs: Floats, hours: Floats) -> tuple[float, float]:
    def first_held(values: Floats) -> float:
        order = np.argsort(values)
        return float(values[order][np.argmax(np.cumsum(hours[order]) > _EDGE_HOURS)])

    return first_held(lows), -first_held(-highs)

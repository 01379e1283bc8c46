"""Says why a plan is as it is, in an operator's words."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pumpwright.planning.judge import Verdict
from pumpwright.planning.linear import Linear
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Solution
from pumpwright.planning.report import clock

_MOST_TANKS, _MOST_LIMITS = 4, 5
_NOTABLE_PRICE_SHARE, _NOTABLE_LEVEL_SHARE = 0.1, 0.03
_NOTABLE_SAVING_SHARE = 2e-4
_EASINGS = {
    "min_level": (0.1, "The minimum level of {id}: 10 cm lower"),
    "max_level": (0.1, "The maximum level of {id}: 10 cm higher"),
    "turnover": (0.1, "The turnover of {id}: 10 cm less"),
    "pressure": (1.0, "The minimum pressure at {id}: 1 m lower"),
    "min_flow": (1.0, "The minimum flow of {id}: 1 L/s lower"),
    "max_flow": (1.0, "The maximum flow of {id}: 1 L/s higher"),
    "ramp": (0.01, "The ramp of {id}: 0.01 more a step"),
    "station_power": (1.0, "The power cap of {id}: 1 kW higher"),
    "source": (100.0, "The daily cap of {id}: 100 m3 more"),
}


def reasons(problem: Problem, verdict: Verdict) -> tuple[str, ...]:
    """In order of time, after any tank that is on its way back inside its limits."""
    timed = sorted((*_storage(problem, verdict), *_held(problem)))
    found = (*_recoveries(problem), *(words for _, words in timed), *_valves(problem, verdict))
    return found or ("Pumping evenly, at the speeds that use least energy for the demand",)


def costly_limits(model: Linear, found: Solution) -> tuple[str, ...]:
    """From the program's duals, so each saving is an estimate for a small easing."""
    per_unit: dict[tuple[str, str], float] = {}
    for limit, ids, rows in model.priced_rows:
        duals = np.where(rows >= 0, found.duals[rows], 0.0).sum(axis=0)
        for name, dual in zip(ids, duals, strict=False):
            per_unit[limit, name] = per_unit.get((limit, name), 0.0) + abs(dual)
    savings = [(dual * _EASINGS[limit][0], limit, name) for (limit, name), dual in per_unit.items()]
    currency, day = model.problem.site.settings.site.currency, model.stakes.day
    return tuple(
        f"{_EASINGS[limit][1].format(id=name)} would save about {saving:.3g} {currency}".strip()
        for saving, limit, name in sorted(savings, reverse=True)[:_MOST_LIMITS]
        if saving > _NOTABLE_SAVING_SHARE * day
    )


def warnings(problem: Problem) -> tuple[str, ...]:
    site, found = problem.site, []
    flattered = [
        name
        for name, pump in site.settings.pumps.items()
        if pump.min_speed < 1
        and site.network.pumps[name].head_curve
        and not site.network.pumps[name].efficiency_curve
    ]
    if flattered:
        names = ", ".join(flattered[:6]) + (
            f" and {len(flattered) - 6} more" if flattered[6:] else ""
        )
        found.append(f"The model has no efficiency curve for {names}, which flatters slow running")
    if any(estimated := problem.request.prices.estimated):
        since = clock(problem, estimated.index(True))
        found.append(f"Prices are estimated for {sum(estimated)} steps, the first at {since}")
    return tuple(found)


def _recoveries(problem: Problem) -> Iterator[str]:
    bounds = problem.bounds
    for index, name in enumerate(problem.site.tanks):
        if (short_m := bounds.low_m[0, index] - bounds.first_m[index]) > 0.02:
            yield f"Refilling {name} first: it starts {short_m:.2f} m below its minimum"
        if (over_m := bounds.first_m[index] - bounds.high_m[0, index]) > 0.02:
            yield f"Drawing {name} down first: it starts {over_m:.2f} m above its maximum"


def _storage(problem: Problem, verdict: Verdict) -> Iterator[tuple[int, str]]:
    """What the tanks do in each spell of cheap or dear power."""
    price = problem.price @ (verdict.run.power_kw.sum(axis=0) + 1e-9)
    if not price.size or np.ptp(price) <= _NOTABLE_PRICE_SHARE * np.abs(price).mean():
        return
    first = 0
    for dear, spell in groupby(price > price.mean()):
        last = first + len(list(spell))
        span = f"from {clock(problem, first)} to {clock(problem, last)}"
        if names := _moved(problem, verdict, first, last, -1 if dear else 1):
            if dear:
                yield first, f"Drawing on {names} {span}, while power is dear"
            elif last < problem.steps:
                yield first, f"Filling {names} before the price rises at {clock(problem, last)}"
            else:
                yield first, f"Refilling {names} {span}, while power is cheap"
        elif dear and (verdict.run.power_kw[first:last] > 0).any():
            yield (
                first,
                f"Pumping {span} at the higher price, since the tanks cannot carry the demand",
            )
        first = last


def _moved(problem: Problem, verdict: Verdict, first: int, last: int, sign: int) -> str:
    rise_m = sign * (verdict.run.level_m[last] - verdict.run.level_m[first])
    room_m = problem.bounds.high_m[first] - problem.bounds.low_m[first]
    tanks = list(problem.site.tanks)
    order = np.argsort(-rise_m * problem.area_m2)
    names = [tanks[i] for i in order if rise_m[i] > _NOTABLE_LEVEL_SHARE * room_m[i]]
    if len(names) > _MOST_TANKS:
        names[_MOST_TANKS - 1 :] = [f"{len(names) - _MOST_TANKS + 1} more tanks"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def _held(problem: Problem) -> Iterator[tuple[int, str]]:
    for link, held in zip(problem.links, problem.choices.held.T, strict=True):
        if held.any():
            first, last = np.flatnonzero(held)[[0, -1]]
            whole = (
                "all day"
                if held.all()
                else f"from {clock(problem, first)} to {clock(problem, last + 1)}"
            )
            yield int(first), f"Working around {link.name}, which is held or out of service {whole}"


def _valves(problem: Problem, verdict: Verdict) -> Iterator[str]:
    for link, setting_m in zip(problem.links, verdict.controls.T, strict=True):
        if link.kind == "prv" and problem.leak_price:
            span = f"between {setting_m.min():.1f} and {setting_m.max():.1f} m"
            yield f"Keeping {link.name} {span}, as low as pressures allow, so that less water leaks"

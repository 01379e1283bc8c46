"""Plans with and without some overrides, and finds the cheapest safe time for an outage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from pumpwright.forecasting.forecast import Forecast
from pumpwright.planning.plan import Plan
from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import DAY, PlanRequest
from pumpwright.planning.situation import Situation, request_of
from pumpwright.site.overrides import Override
from pumpwright.site.site import Site
from pumpwright.studies.parallel import Workers
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.units import HOUR

_MAX_DAYS = 7
_RECOVERY = 3 * HOUR  # the least that a plan must look beyond an override's end


@dataclass(frozen=True)
class Question:
    site: Site
    tariffs: Tariffs
    situation: Situation
    time_limit_s: float | None = None


@dataclass(frozen=True)
class Answer:
    entries: tuple[Override, ...]
    plan: Plan
    base: Plan  # without those overrides
    extra_stored_m3: float  # at the end

    @property
    def extra_cost(self) -> float:
        return self.plan.cost - self.base.cost

    @property
    def new_shortfalls(self) -> list[str]:
        known = {(each.limit, each.id): each.amount for each in self.base.shortfalls}
        return [s.message for s in self.plan.shortfalls if s.amount > known.get((s.limit, s.id), 0)]


def try_overrides(question: Question, entries: Sequence[Override], pool: Workers) -> Answer:
    return _answers(question, [tuple(entries)], pool)[0]


def try_outages(question: Question, pump: str, length: timedelta, pool: Workers) -> list[Answer]:
    """From each whole hour of a day: the safe ones first, and of those the cheapest."""
    now, zone = question.situation.time, question.site.timezone
    first = now + timedelta(minutes=-now.astimezone(zone).minute % 60)
    first = first.replace(second=0, microsecond=0)
    starts = [first + hour * HOUR for hour in range(25) if now <= first + hour * HOUR < now + DAY]
    entry = Override(pump=pump, out_of_service=True)
    cases = [(entry.model_copy(update={"start": s, "until": s + length}),) for s in starts]
    answers = _answers(question, cases, pool)
    return sorted(answers, key=lambda each: (bool(each.new_shortfalls), each.extra_cost))


def _answers(
    question: Question, cases: Sequence[tuple[Override, ...]], pool: Workers
) -> list[Answer]:
    question = _with_horizon(question, [entry for case in cases for entry in case])
    base, *plans = pool.map(make_plan, [_request(question, case) for case in [(), *cases]])

    def stored_m3(plan: Plan) -> float:
        return question.site.network.stored_m3({n: t.level_m[-1] for n, t in plan.tanks.items()})

    return [
        Answer(case, plan, base, stored_m3(plan) - stored_m3(base))
        for case, plan in zip(cases, plans, strict=True)
    ]


def _request(question: Question, entries: tuple[Override, ...]) -> PlanRequest:
    """A tank that is out of service at any time is taken to be out throughout."""
    situation = replace(question.situation, overrides=question.situation.overrides + entries)
    in_force = [each for each in question.situation.overrides if each.in_force(situation.time)]
    tanks_out = frozenset(e.tank for e in (*in_force, *entries) if e.tank and e.out_of_service)
    site = question.site.without_tanks(tanks_out) if tanks_out else question.site
    request = request_of(site, question.tariffs, situation)
    return replace(request, time_limit_s=question.time_limit_s)


def _with_horizon(question: Question, entries: Sequence[Override]) -> Question:
    """Long enough, in whole days, to hold every override and the recovery from it."""
    site, situation = question.site, question.situation
    for entry in entries:
        if entry.end and entry.end <= situation.time:
            when = f"{situation.time.astimezone(site.timezone):%Y-%m-%d %H:%M}"
            raise InputError(
                f"{entry.id} {entry.effect}: this ends before the plan begins, at {when}"
            )
        if entry.start and entry.start >= situation.time + _MAX_DAYS * DAY:
            remedy = "give --at, to ask the model about that day"
            raise InputError(f"{entry.id} {entry.effect}: this is over a week ahead; {remedy}")
    times = [time + _RECOVERY for entry in entries for time in (entry.start, entry.end) if time]
    days = min(math.ceil((max(times, default=situation.time) - situation.time) / DAY), _MAX_DAYS)
    hours = max(24 * days, site.settings.planning.horizon_hours)
    demand = {zone: _repeated(each, hours + 2) for zone, each in situation.demand.items()}
    site = site.edited(planning={"horizon_hours": hours})
    return replace(question, site=site, situation=replace(situation, demand=demand))


def _repeated(forecast: Forecast, hours: int) -> Forecast:
    """Past its end, its last day repeats."""
    mean, low, high = (
        (*series, *np.resize(series[-24:], max(hours - len(series), 0)).tolist())
        for series in (forecast.mean, forecast.low, forecast.high)
    )
    return Forecast(forecast.start, mean, low, high)

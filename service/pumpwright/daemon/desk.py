"""Keeps a plan in hand: asks for one, waits without blocking, and adopts it or falls back.

wanted --> solving --sound answer--> adopted
              |  crash, deadline or nothing: ask again later, and meanwhile
              +--> re-checking the last plan --still safe--> kept      --otherwise--> dropped
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pumpwright.control.alarms import Condition
from pumpwright.control.layout import Layout
from pumpwright.control.replanning import off_track, safe_for_now
from pumpwright.control.situation import Guidance, Situation
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.memory import Shelf
from pumpwright.daemon.plan_points import plan_points
from pumpwright.daemon.ports import Job, Outcome, Runner
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import PlanRequest

log = logging.getLogger(__name__)

HOURLY = "a new hour began"
_URGENT_LIMIT_S = 120.0  # the search's time, when the plan in hand no longer fits
_GRACE_S = 60.0  # beyond the search's time: for starting up, and for the replay
_WAIT_FOR_HOURLY_S = 30.0
_OVERTAKE_AFTER_S = 10.0
_OFF_TRACK_EVERY_S = 600.0
_OVERDUE_S = 3900.0  # the hourly job has not come, as after the clock is set back
_RETRY_S, _LAST_RETRY_S = 30.0, 900.0
_LAST_PLAN_FOR_S = 86400.0
_MATTERS = {"min_level", "max_level", "pressure"}


def plan_job(request: PlanRequest) -> Plan:
    from pumpwright.planning.planner import make_plan  # the solver loads only where it runs

    return make_plan(request)


def recheck_job(request: PlanRequest, plan: Plan) -> Plan:
    from pumpwright.planning.planner import recheck

    return recheck(request, plan)


@dataclass(frozen=True)
class InHand:
    plan: Plan
    made_s: float  # when the planner made it, however often it has been re-checked since
    rechecked: bool = False


@dataclass(frozen=True)
class _Pending:
    job: Job
    cause: str
    began_s: float
    deadline_s: float
    wait_until_s: float  # until when nothing should move for want of its answer
    overtook: bool = False


_SAVED = Shelf("plan", InHand)


class Desk:
    def __init__(self, layout: Layout, runner: Runner, journal: Journal) -> None:
        self._runner, self._journal = runner, journal
        self.in_hand = _SAVED.get(journal)
        self.adopted = 0
        self._wanted: str | None = "Pumpwright started"
        self._pending: _Pending | None = None
        self._asked_s = self._retry_s = -math.inf
        self._failures, self._failure = 0, ""
        self.refit(layout)

    @property
    def plan(self) -> Plan | None:
        return self.in_hand.plan if self.in_hand else None

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def want(self, cause: str) -> None:
        if self._wanted in (None, HOURLY):
            self._wanted = cause

    def refit(self, layout: Layout) -> None:
        """Drops a plan that was made for other equipment."""
        if self.plan and not _covers(self.plan, layout):
            self.in_hand = None

    def step(
        self, situation: Situation, steering: bool, request: Callable[[], PlanRequest]
    ) -> Guidance:
        """`steering`: the plant follows our commands, so it should be on the plan's track."""
        now_s = situation.snapshot.steady_s
        self._collect(situation, request)
        self._look(situation, steering)
        if self._wanted and _levels_known(situation):
            pending, urgent = self._pending, self._wanted != HOURLY
            # Once only, or a fault that comes and goes would never let a search finish.
            overtake = pending and urgent and not (pending.overtook or self._failures)
            if pending is None or (overtake and now_s - pending.began_s >= _OVERTAKE_AFTER_S):
                self._ask(situation, request)
                self._collect(situation, request)
        imminent = self._pending is not None and now_s < self._pending.wait_until_s
        if self.in_hand is None:
            return Guidance(imminent=imminent)
        return Guidance(self.in_hand.plan, self.in_hand.rechecked, imminent)

    def conditions(self) -> Iterator[Condition]:
        if self._failures:
            then = "The last plan stands in" if self.plan else "There is no plan to fall back on"
            message = (
                f"The planner failed: {self._failure}. {then}, and it is tried again."
                " If this lasts, run `pumpwright plan` on the site file to see why."
            )
            yield Condition("planner", "warning", message, clear_s=0)
        if self.plan and self.plan.price_estimated[:1] == (True,):
            message = "The price file has run out, so plans go by estimated prices. Update it."
            yield Condition("prices", "warning", message, clear_s=0)
        fresh = self.in_hand and not self.in_hand.rechecked
        shortfalls = self.plan.shortfalls if self.plan and fresh else ()
        if worst := next((each for each in shortfalls if each.limit in _MATTERS), None):
            message = (
                f"No plan meets every limit, so the least bad is used. {worst.message.rstrip('.')}."
                " Check for failed pumps, overrides, and limits that are too tight."
            )
            yield Condition("shortfall", "warning", message, clear_s=0)

    def _look(self, situation: Situation, steering: bool) -> None:
        if self._pending or self._wanted:
            return
        now_s, plan = situation.snapshot.steady_s, self.plan
        if self._failures:
            self._wanted = "the planner is tried again" if now_s >= self._retry_s else None
        elif plan is None or plan.step_at(situation.snapshot.time) is None:
            self._wanted = "no plan covers this moment"
        elif now_s - self._asked_s >= _OVERDUE_S:
            self._wanted = HOURLY
        elif steering and now_s - self._asked_s >= _OFF_TRACK_EVERY_S:
            self._wanted = off_track(situation, plan)

    def _ask(self, situation: Situation, make_request: Callable[[], PlanRequest]) -> None:
        now_s, overtook = situation.snapshot.steady_s, self._pending is not None
        cause, self._wanted, self._asked_s = self._wanted or HOURLY, None, now_s
        if overtook:
            self._runner.cancel()
            self._pending = None
        if request := self._request(make_request, now_s):
            limit_s = situation.layout.site.settings.planning.time_limit_seconds
            wait_s = _URGENT_LIMIT_S
            if cause != HOURLY:
                limit_s = min(limit_s, _URGENT_LIMIT_S)
            if self.plan and self.plan.step_at(situation.snapshot.time) is not None:
                wait_s = _WAIT_FOR_HOURLY_S * (self.plan.solve_seconds < _WAIT_FOR_HOURLY_S)
            job = Job("plan", plan_job, (replace(request, time_limit_s=limit_s),))
            deadline_s, wait_until_s = (
                now_s + limit_s + _GRACE_S,
                now_s + wait_s * (not self._failures),
            )
            self._pending = _Pending(job, cause, now_s, deadline_s, wait_until_s, overtook)
            self._runner.start(job)

    def _request(self, make_request: Callable[[], PlanRequest], now_s: float) -> PlanRequest | None:
        try:
            return make_request()
        except Exception as error:  # a fault in a forecast or a tariff is one more failed plan
            log.exception("The planner's request could not be made")
            self._failed(f"{type(error).__name__}: {error}", now_s)
            self.in_hand = None
            return None

    def _collect(self, situation: Situation, make_request: Callable[[], PlanRequest]) -> None:
        if (pending := self._pending) is None:
            return
        now_s, outcome = situation.snapshot.steady_s, self._runner.poll()
        if outcome is None and now_s < pending.deadline_s:
            return
        if outcome is None:
            self._runner.cancel()
            outcome = Outcome(error=f"it gave no answer in {now_s - pending.began_s:.0f} s")
        self._pending, flaw = None, _flaw(outcome, situation.layout)
        if pending.job.kind == "recheck":
            self._rechecked(None if flaw else outcome.value)
        elif flaw:
            self._failed(flaw, now_s)
            self._recheck(situation, make_request)
        else:
            self._adopt(outcome.value, pending)

    def _adopt(self, plan: Plan, pending: _Pending) -> None:
        self.in_hand, self._failures = InHand(plan, pending.began_s), 0
        self.adopted += 1
        _SAVED.put(self._journal, self.in_hand)
        self._journal.record(plan_points(plan, pending.job.args[0].demand))
        cost = f"{plan.cost:.2f} {pending.job.args[0].site.settings.site.currency}".strip()
        message = f"New plan, because {pending.cause}: {plan.energy_kwh:.0f} kWh for {cost}."
        self._journal.event("plan", "plan", message)

    def _failed(self, why: str, now_s: float) -> None:
        self._retry_s = now_s + min(_RETRY_S * 2 ** min(self._failures, 8), _LAST_RETRY_S)
        self._failures, self._failure = self._failures + 1, why.rstrip(".")

    def _recheck(self, situation: Situation, make_request: Callable[[], PlanRequest]) -> None:
        now_s, last = situation.snapshot.steady_s, self.in_hand
        if last is None or now_s - last.made_s > _LAST_PLAN_FOR_S or not _levels_known(situation):
            self.in_hand = None
        elif request := self._request(make_request, now_s):
            job = Job("recheck", recheck_job, (request, last.plan))
            self._pending = _Pending(job, "", now_s, now_s + _GRACE_S, now_s)
            self._runner.start(job)
            self._collect(situation, make_request)

    def _rechecked(self, plan: Plan | None) -> None:
        if plan and self.in_hand and safe_for_now(plan):
            self.in_hand = InHand(plan, self.in_hand.made_s, rechecked=True)
            _SAVED.put(self._journal, self.in_hand)
        else:
            self.in_hand = None
            why = "would break a limit from today's levels" if plan else "could not be re-checked"
            self._journal.event("plan", "plan", f"The last plan {why}, and is dropped.", "warning")


def _levels_known(situation: Situation) -> bool:
    vessels, tracks = situation.layout.vessels, situation.picture.tracks
    return bool(situation.snapshot.values) and all(
        name in tracks for name, vessel in vessels.items() if vessel.steered
    )


def _covers(plan: Plan, layout: Layout) -> bool:
    file = layout.site.settings
    planned = plan.pumps.keys(), plan.valves.keys(), plan.tanks.keys()
    return planned == (file.pumps.keys(), file.valves.keys(), layout.vessels.keys())


def _flaw(outcome: Outcome, layout: Layout) -> str | None:
    plan = outcome.value
    if outcome.error or not isinstance(plan, Plan):
        return outcome.error or "it found no plan"
    if not _covers(plan, layout):
        return "its plan is for other equipment"
    series = [*(pump.speed for pump in plan.pumps.values()), *plan.valves.values()]
    if any(len(each) != len(plan.edges) - 1 or not math.isfinite(sum(each)) for each in series):
        return "its plan is not whole"
    return None

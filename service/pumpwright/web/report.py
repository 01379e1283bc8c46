"""The document of `/api/status`."""

from dataclasses import dataclass, fields
from datetime import datetime

from pumpwright.planning.plan import Plan
from pumpwright.site.site import Site
from pumpwright.web.board import Notice
from pumpwright.web.status import Status


@dataclass(frozen=True)
class PlanSummary:
    start: datetime
    end: datetime
    feasible: bool
    cost: float
    energy_kwh: float
    reasons: tuple[str, ...]
    costly_limits: tuple[str, ...]
    shortfalls: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Report(Status):
    """A status, with what a reader needs to show it and to know whether to believe it."""

    timezone: str
    currency: str
    age_seconds: float
    stale: bool
    plan: PlanSummary | None


def report_of(site: Site, notice: Notice) -> Report:
    return Report(
        **{field.name: getattr(notice.status, field.name) for field in fields(Status)},
        timezone=site.settings.site.timezone,
        currency=site.settings.site.currency,
        age_seconds=round(notice.age_s, 3),
        stale=notice.stale,
        plan=_summary(notice.plan) if notice.plan else None,
    )


def _summary(plan: Plan) -> PlanSummary:
    return PlanSummary(
        start=plan.start,
        end=plan.end,
        feasible=plan.feasible,
        cost=plan.cost,
        energy_kwh=plan.energy_kwh,
        reasons=plan.reasons,
        costly_limits=plan.costly_limits,
        shortfalls=tuple(shortfall.message for shortfall in plan.shortfalls),
    )

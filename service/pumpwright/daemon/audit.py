"""Puts every change of mode, rung, override and alarm in the audit log."""

from pumpwright.control.alarms import Change
from pumpwright.control.decide import Decision
from pumpwright.control.orders import Orders
from pumpwright.daemon.journal import Journal
from pumpwright.site.site import Site

_DOING = {
    "plan": "following the plan",
    "last_plan": "following the last plan, re-checked, because the planner has failed",
    "level_rules": "following plain level rules, because there is no plan",
    "holding": "holding the plant as it is, until a plan is ready",
}


def summary(orders: Orders, decision: Decision) -> str:
    """Who is in control, and why."""
    if orders.mode == "advisory":
        trouble = f" It has no advice, because {decision.hindrance}." if decision.hindrance else ""
        return f"The PLC is in control: in advisory mode Pumpwright writes nothing.{trouble}"
    if not decision.in_control:
        return f"The PLC is in control, because {decision.hindrance}."
    return f"Pumpwright is in control, {_DOING[decision.rung]}."


class Auditor:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._orders: Orders | None = None
        self._standing: tuple[str, str, bool] | None = None

    def orders(self, site: Site, orders: Orders) -> None:
        before, self._orders = self._orders, orders
        if before is None or before.mode != orders.mode:
            by = "the site file" if orders.mode == site.settings.control.mode else "an override"
            self._journal.event("mode", "mode", f"The mode is {orders.mode}, as {by} says.")
        earlier = before.overrides if before else ()
        if earlier == orders.overrides:
            return
        for active, these, others in (
            (False, earlier, orders.overrides),
            (True, orders.overrides, earlier),
        ):
            for each in these:
                if each not in others:
                    reason = f" ({each.reason})" if each.reason else ""
                    turn = "begins" if active else "ends"
                    message = f"Override {turn}: {each.id} {each.effect}{reason}."
                    self._journal.event("override", each.id, message, active=active)

    def decision(self, orders: Orders, decision: Decision) -> None:
        """The moments of holding before each plan are left out."""
        standing = orders.mode, decision.rung, decision.in_control
        brief = decision.rung == "holding" and self._standing and self._standing[2] == standing[2]
        if standing != self._standing and not brief:
            self._standing = standing
            self._journal.event("control", "control", summary(orders, decision))

    def alarm(self, change: Change) -> None:
        alarm, raised = change.condition, change.turn == "raised"
        message = f"Alarm {alarm.id} {change.turn}" + (f": {alarm.message}" if raised else ".")
        active = None if change.turn == "acknowledged" else raised
        self._journal.event(
            "alarm", alarm.id, message, alarm.severity if raised else "info", active
        )

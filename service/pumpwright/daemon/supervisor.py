"""One whole scan. The daemon, the demo, the backtest and the fault simulation all run this.

read -> freeze -> observe -> plan desk -> decide -> gate, write, read back -> alarms
     -> heartbeat -> store
"""

import time as timing
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from pumpwright.control import replanning
from pumpwright.control.alarms import Condition, step_alarms, unacknowledged
from pumpwright.control.conditions import plant_conditions
from pumpwright.control.decide import Decision, decide
from pumpwright.control.layout import Layout, lay_out, missing_commands, missing_levels
from pumpwright.control.ledger import Ledger
from pumpwright.control.orders import orders_at
from pumpwright.control.picture import observe
from pumpwright.control.situation import Situation
from pumpwright.control.snapshot import Snapshot, freeze
from pumpwright.daemon.audit import Auditor
from pumpwright.daemon.calendar import Appointment, Polled, every_hour, every_night
from pumpwright.daemon.chores import Chores
from pumpwright.daemon.commander import Commander
from pumpwright.daemon.demand import Balances, Forecasts
from pumpwright.daemon.desk import HOURLY, Desk
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.memory import MEMORY, Memory
from pumpwright.daemon.meter import Meter
from pumpwright.daemon.overrides_file import OverridesFile
from pumpwright.daemon.ports import Ports
from pumpwright.daemon.report import Report, points_of, status_of
from pumpwright.daemon.roles import find_roles
from pumpwright.daemon.twin import Twin
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import PlanRequest
from pumpwright.site.document import Document
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright.web.status import ServiceHealth, Status

_SAVE_EVERY_S = 30.0
_CLOCK_STEP_S = 60.0


def runnable(site: Site) -> Layout:
    """Raises InputError if the site lacks a tag that its mode needs."""
    layout = lay_out(site, find_roles(site))
    faults = list(missing_levels(layout))
    if site.tags and site.settings.control.mode == "auto":
        faults += missing_commands(layout)
    if faults:
        document = Document.read(site.path) if site.path.is_file() else Document(site.path, "")
        raise document.refusal(faults)
    return layout


class Supervisor:
    """Carries on from whatever its store holds. Raises InputError before it touches the plant.

    Unless `own_calendar`, the caller keeps its `appointments`.
    """

    def __init__(
        self, site: Site, tariffs: Tariffs, ports: Ports, own_calendar: bool = True
    ) -> None:
        now = ports.clock.now()
        self._ports = ports
        self.journal = journal = Journal(ports.store, now)
        self._layout = runnable(site)
        self._file = OverridesFile(self._layout, journal, ports.overrides)
        self._memory = MEMORY.get(journal) or Memory(now, Ledger(now))
        away_s = max((now - self._memory.time).total_seconds(), 0.0)
        self._steady_s = self._memory.picture.steady_s + away_s - ports.clock.monotonic()
        self._chores = Chores(site, ports, journal)
        self._desk = Desk(self._layout, ports.planner, journal)
        self._commander = Commander(ports.link, journal)
        self._auditor = Auditor(journal)
        self._forecasts = Forecasts(journal, ports.forecaster)
        self._meter, self._twin, self._balances = Meter(tariffs), Twin(site), Balances(site)
        self._forget_other_equipment()
        self._calendar = Polled(self.appointments() if own_calendar else (), now)
        self._situation: Situation | None = None
        self._premises: replanning.Premises | None = None
        self._saved: tuple[float, object] = (0.0, None)
        self._recorded_s = -float("inf")
        self._scans, self._scan_s = 0, 0.0
        self.outside: Sequence[Condition] = ()  # what the caller finds wrong, to be alarmed
        self.health = ServiceHealth()  # the caller's figures on the store and the historian
        journal.event("service", "service", f"Pumpwright started on {site.name}.")

    @property
    def plan(self) -> Plan | None:
        return self._desk.plan

    @property
    def planning(self) -> bool:
        return self._desk.busy

    @property
    def in_control(self) -> bool:
        return self._commander.good

    @property
    def rung(self) -> str:
        return self._memory.decision.rung

    def appointments(self) -> list[Appointment]:
        site = self._layout.site
        return [
            Appointment("plan", every_hour(site, self._ports.clock.now()), self._on_the_hour),
            Appointment("calibration", every_night(site), self._chores.nightly),
        ]

    async def scan(self) -> None:
        began_s = timing.perf_counter()
        readings = await self._ports.link.read()
        clock = self._ports.clock
        snapshot = freeze(self._layout, readings, clock.now(), self._steady_s + clock.monotonic())
        situation = self._observe(snapshot)
        before = self._memory
        ledger = self._meter.charge(before.ledger, situation)
        self._notice_changes(situation, before.decision)
        guidance = self._desk.step(
            situation, before.decision.in_control, lambda: self._request(situation, ledger)
        )
        decision = decide(situation, guidance, before.decision)
        self._auditor.decision(situation.orders, decision)
        picture = await self._commander.command(situation, decision, before.told)
        told = {n: c.value for n, c in decision.commands.items()} if decision.in_control else {}
        self._memory = Memory(snapshot.time, ledger, picture, decision, told, before.alarms)
        self._situation = situation
        self._step_alarms(situation)
        await self._commander.beat(situation, unacknowledged(self._memory.alarms))
        self._scans, self._scan_s = self._scans + 1, timing.perf_counter() - began_s
        self._keep(situation)

    def status(self) -> Status:
        if self._situation is None:
            site = self._layout.site
            mode = site.settings.control.mode
            return Status(
                site.name, self.journal.time, mode, False, "plc", "Pumpwright is starting."
            )
        return status_of(self._report(self._situation))

    def reload(self, layout: Layout, tariffs: Tariffs, cause: str) -> None:
        """Moves to edited files. Raises InputError, and changes nothing, if the overrides that are
        in force do not fit them."""
        self._file.refit(layout)
        self._chores.refit(layout.site)
        self._desk.refit(layout)
        self._forget_rewired_levels(layout.site)
        self._layout, self._meter, self._situation = layout, Meter(tariffs), None
        self._use(self._chores.site)
        self._forget_other_equipment()
        self.journal.event("reload", "site", f"Reloaded, because {cause}.")
        self._desk.want(cause)

    def close(self) -> None:
        """Hands back: the pumps stay as they are, and the heartbeat just stops."""
        self.journal.time = self._ports.clock.now()
        self.journal.event(
            "service", "service", "Pumpwright stopped, and left the plant to the PLC."
        )
        self._commander.good = False
        self._ports.planner.cancel()
        self._ports.chores.cancel()
        MEMORY.put(self.journal, self._memory)
        self.journal.flush(0.0, last=True)
        self._twin.close()

    def _on_the_hour(self) -> None:
        self._desk.want(HOURLY)
        self._chores.hourly()

    def _use(self, site: Site) -> None:
        """Roles and limits hold for any calibration of a site."""
        self._twin.close()
        self._layout = replace(self._layout, site=site)
        self._twin, self._balances = Twin(site), Balances(site)

    def _forget_other_equipment(self) -> None:
        memory, layout = self._memory, self._layout
        guards = {n: g for n, g in memory.decision.guards.items() if n in layout.vessels}
        self._memory = replace(memory, decision=replace(memory.decision, guards=guards))

    def _forget_rewired_levels(self, site: Site) -> None:
        """A level whose tag was mended has not jumped."""
        picture, before = self._memory.picture, self._layout.site.tags
        rewired = {
            s.id for s, tag in site.tags.items() if s.name == "level" and tag != before.get(s)
        }
        tracks = {name: track for name, track in picture.tracks.items() if name not in rewired}
        self._memory = replace(self._memory, picture=replace(picture, tracks=tracks))

    def _observe(self, snapshot: Snapshot) -> Situation:
        self.journal.time, now_s = snapshot.time, snapshot.steady_s
        self._calendar.poll(snapshot.time)
        if self._chores.site is not self._layout.site:
            self._use(self._chores.site)
        if self._file.poll(now_s):
            self._desk.want("the overrides were edited")
        layout, before = self._layout, self._memory
        needed = [
            move.link
            for tank, guard in before.decision.guards.items()
            if guard.side == "low"
            for move in layout.roles.raising.get(tank, ())
        ]
        self._twin.plan = self._desk.plan
        picture = observe(layout, before.picture, snapshot, before.told, needed, self._twin.expect)
        if not picture.interval_s:  # the PLC has had the plant, so control is taken over anew
            self._memory = replace(
                before, told={}, decision=replace(before.decision, in_control=False)
            )
        orders = orders_at(layout, self._file.overrides, snapshot.time)
        self._auditor.orders(layout.site, orders)
        situation = Situation(layout, snapshot, picture, orders)
        if points := self._balances.add(situation):
            self.journal.record(points)
            self.journal.flush(now_s)  # this scan's forecast may need them
        return situation

    def _notice_changes(self, situation: Situation, decision: Decision) -> None:
        memory, snapshot = self._memory, situation.snapshot
        step_s = (
            (snapshot.time - memory.time).total_seconds()
            - snapshot.steady_s
            + memory.picture.steady_s
        )
        if self._scans and abs(step_s) > _CLOCK_STEP_S:
            message = (
                f"The clock was set {'forward' if step_s > 0 else 'back'} by {abs(step_s):.0f} s."
            )
            self.journal.event("service", "clock", message, "warning")
            self._desk.want("the clock was set")
            self._calendar.restart(snapshot.time)
        premises = replanning.premises_of(situation, decision)
        if self._premises and (cause := replanning.what_changed(self._premises, premises)):
            self._desk.want(cause)
        self._premises = premises

    def _request(self, situation: Situation, ledger: Ledger) -> PlanRequest:
        site, time, overrides = situation.layout.site, situation.snapshot.time, self._file.overrides
        edges = replanning.edges(situation, overrides)
        return PlanRequest(
            site=site,
            edges=edges,
            prices=self._meter.tariffs.prices(edges),
            levels_m=situation.picture.levels_m,
            demand=self._forecasts.at(site, time),
            running=replanning.running(situation, ledger, self._desk.plan),
            holds=replanning.holds(situation, overrides),
            level_limits=tuple(replanning.level_limits(overrides, time)),
        )

    def _conditions(self, situation: Situation, time: datetime) -> Iterator[Condition]:
        usual_most_lps = self._forecasts.now_lps(time, high=True)
        yield from plant_conditions(situation, self._memory.decision, usual_most_lps)
        yield from self._commander.conditions()
        yield from self._desk.conditions()
        yield from self._chores.conditions()
        yield from filter(None, (self._file.fault, self.journal.fault, self._forecasts.fault))
        yield from self.outside

    def _step_alarms(self, situation: Situation) -> None:
        time, now_s = situation.snapshot.time, situation.snapshot.steady_s
        before, conditions = self._memory.alarms, self._conditions(situation, time)
        alarms, changes = step_alarms(
            before, conditions, time, now_s, situation.orders.acknowledged
        )
        if alarms or before:
            self._memory = replace(self._memory, alarms=alarms)
        for change in changes:
            self._auditor.alarm(change)
            if self._ports.announce:
                self._ports.announce(change, time)

    def _keep(self, situation: Situation) -> None:
        memory, now_s = self._memory, situation.snapshot.steady_s
        self._chores.account.watch(situation, memory.ledger, memory.decision.in_control)
        self._chores.step(situation, memory.ledger, self._meter.tariffs)
        # A little short, so that a scan that comes a moment early is not passed over.
        if now_s - self._recorded_s >= 0.95 * self._ports.record_seconds:
            self._recorded_s = now_s
            self.journal.record(points_of(self._report(situation)))
        gist = _gist(memory)
        every_s = max(_SAVE_EVERY_S, self._ports.record_seconds)
        if gist != self._saved[1] or now_s - self._saved[0] >= every_s:
            self._saved = now_s, gist
            MEMORY.put(self.journal, memory)
        self.journal.flush(now_s)

    def _report(self, situation: Situation) -> Report:
        snapshot, in_hand = situation.snapshot, self._desk.in_hand
        return Report(
            situation=situation,
            memory=self._memory,
            in_control=self.in_control,
            power_kw=self._meter.power_kw,
            price_per_kwh=self._meter.price_per_kwh,
            forecast_lps=self._forecasts.now_lps(snapshot.time),
            totals=self._chores.account.book.totals,
            plan_age_s=snapshot.steady_s - in_hand.made_s if in_hand else None,
            health=replace(
                self.health,
                scans=self._scans,
                scan_seconds=self._scan_s,
                plans=self._desk.adopted,
                setpoints_written=self._commander.written,
                bad_signals=len(snapshot.faults),
            ),
        )


def _gist(memory: Memory) -> object:
    """What must be saved in the very scan in which it changes."""
    return (
        [(duty.since_s, duty.fault) for duty in memory.picture.duties.values()],
        [(guard.side, guard.links) for guard in memory.decision.guards.values()],
        [(id, alarm.raised, alarm.acknowledged) for id, alarm in memory.alarms.items()],
        memory.decision.in_control,
        memory.decision.floors,
        memory.told,
    )

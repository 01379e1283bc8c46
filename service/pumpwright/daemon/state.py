"""All that one scan hands to the next."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from pumpwright.accounting.advice import AdviceTotals
from pumpwright.accounting.energy import EnergyTotals
from pumpwright.accounting.usage import Usage
from pumpwright.control.alarms import Alarm
from pumpwright.control.decide import Decision
from pumpwright.control.hmi_requests import HmiRequests
from pumpwright.estimation.state_estimator import PlantState

_CLOCK_SLACK = timedelta(minutes=1)


@dataclass(frozen=True)
class ControllerState:
    time: datetime
    energy: EnergyTotals
    plant: PlantState = field(default_factory=PlantState)
    decision: Decision = field(default_factory=Decision)
    last_commands: Mapping[str, float] = field(default_factory=dict)  # those in force
    alarms: Mapping[str, Alarm] = field(default_factory=dict)
    clock_behind: datetime | None = None  # an earlier state's time, while the clock is before it
    usage: Usage = field(default_factory=Usage)
    requests: HmiRequests = field(default_factory=HmiRequests)
    advice: AdviceTotals = field(default_factory=AdviceTotals)

    def after_restart(self, now: datetime) -> "ControllerState":
        latest = max(self.time, self.clock_behind or self.time)
        return replace(self, clock_behind=latest if now < latest - _CLOCK_SLACK else None)

    def after_gap(self) -> "ControllerState":
        """The PLC has had the plant, so control must be taken over again."""
        return replace(
            self,
            last_commands={},
            decision=replace(self.decision, in_control=False, left_to_plc=()),
        )

    def without_tanks(
        self, gone: Collection[str], rewired: Collection[str] = ()
    ) -> "ControllerState":
        """Drops the guards of tanks that are gone, and the estimates of rewired transmitters."""
        guards = {name: each for name, each in self.decision.guards.items() if name not in gone}

        transmitters = {
            name: each for name, each in self.plant.transmitters.items() if name not in rewired
        }
        plant = replace(self.plant, transmitters=transmitters)
        return replace(self, decision=replace(self.decision, guards=guards), plant=plant)

    def essentials(self) -> object:
        """What must be saved in the same scan in which it changes."""
        return (
            [(s.since_s, s.fault, s.vote.doubted) for s in self.plant.actuators.values()],
            [(each.doubt, each.outlier_s) for each in self.plant.transmitters.values()],
            [(guard.side, guard.links) for guard in self.decision.guards.values()],
            [(id, alarm.raised, alarm.acknowledged) for id, alarm in self.alarms.items()],
            (self.decision.in_control, self.decision.pressure_guards, self.last_commands),
            self.requests,
        )

"""All that one scan hands to the next."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from pumpwright.accounting.energy import EnergyTotals
from pumpwright.control.alarms import Alarm
from pumpwright.control.decide import Decision
from pumpwright.estimation.state_estimator import PlantState


@dataclass(frozen=True)
class ControllerState:
    time: datetime
    energy: EnergyTotals
    plant: PlantState = field(default_factory=PlantState)
    decision: Decision = field(default_factory=Decision)
    last_commands: Mapping[str, float] = field(default_factory=dict)  # those in force
    alarms: Mapping[str, Alarm] = field(default_factory=dict)

    def after_gap(self) -> "ControllerState":
        """The PLC has had the plant, so control must be taken over again."""
        return replace(self, last_commands={}, decision=replace(self.decision, in_control=False))

    def without_tanks(
        self, gone: Collection[str], rewired: Collection[str] = ()
    ) -> "ControllerState":
        """Drops the guards of tanks that are gone, and the level estimates of rewired ones."""
        guards = {name: each for name, each in self.decision.guards.items() if name not in gone}
        levels = {name: each for name, each in self.plant.levels.items() if name not in rewired}
        return replace(
            self,
            decision=replace(self.decision, guards=guards),
            plant=replace(self.plant, levels=levels),
        )

    def essentials(self) -> object:
        """What must be saved in the same scan in which it changes."""
        return (
            [(state.since_s, state.fault) for state in self.plant.actuators.values()],
            [(guard.side, guard.links) for guard in self.decision.guards.values()],
            [(id, alarm.raised, alarm.acknowledged) for id, alarm in self.alarms.items()],
            (self.decision.in_control, self.decision.pressure_guards, self.last_commands),
        )

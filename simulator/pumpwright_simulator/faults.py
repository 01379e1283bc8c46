"""What can go wrong in a plant, and between a plant and its controller."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum


class FaultKind(StrEnum):
    # The target is a signal, such as `tanks.t5.level`.
    SENSOR_BAD = "sensor_bad"
    SENSOR_NAN = "sensor_nan"
    SENSOR_STALE = "sensor_stale"
    SENSOR_FROZEN = "sensor_frozen"
    SENSOR_SPIKING = "sensor_spiking"
    SENSOR_OUT_OF_RANGE = "sensor_out_of_range"
    SENSOR_DRIFTING = "sensor_drifting"  # and so in conflict with the mass balance
    SENSOR_DEAD = "sensor_dead"  # it reads 0, as with a broken wire
    SENSOR_OFFSET = "sensor_offset"
    SENSOR_LOST_ECHO = "sensor_lost_echo"  # a level reads full for a while, again and again
    # The target is a pump.
    PUMP_TRIPPED = "pump_tripped"
    PUMP_LOCAL = "pump_local"
    PUMP_NOT_DELIVERING = "pump_not_delivering"  # only its motor turns, with no load
    PUMP_DEADHEADED = "pump_deadheaded"  # it turns against a shut valve, at shut-off power
    PUMP_IN_HAND = "pump_in_hand"  # it runs at full speed, and no tag but its meters shows that
    PUMP_WORN = "pump_worn"  # it gives less flow at any head
    DRIVE_SCALED = "drive_scaled"  # any setpoint but the highest gives less speed than it asks
    DRIVE_SLOW = "drive_slow"
    # The target is a valve that a controller commands.
    VALVE_SLOW = "valve_slow"
    # The target is a junction with demand. Its zone's meter sees the draw.
    FIRE = "fire"
    # These strike every zone.
    DEMAND_HIGH = "demand_high"
    DEMAND_LATE = "demand_late"
    # The target is a zone, whose meter does not see the loss.
    BURST = "burst"
    # The target is a tank. It is bypassed and drained, and returns at the level that it had.
    TANK_OUT = "tank_out"
    TANK_AREA_WRONG = "tank_area_wrong"  # it is wider or narrower than the model's
    # The target is `tanks.ID` or `stations.NAME`.
    OUTSTATION_DOWN = "outstation_down"
    # The target is a station, or empty for all.
    PERMIT_WITHDRAWN = "permit_withdrawn"
    PLC_NOT_OBEYING = "plc_not_obeying"
    SECOND_WRITER = "second_writer"  # it writes the heartbeats, and runs the plant as the PLC would
    POWER_CUT = "power_cut"  # the PLC and the link stay up
    PLC_RESTART = "plc_restart"
    GATEWAY_FROZEN = "gateway_frozen"  # every read gets its last answer; writes reach the PLC
    INPUTS_FROZEN = "inputs_frozen"  # measurements keep their last values; commands read back
    # The plant ignores the rest: they are for whatever joins it to a controller.
    LINK_DOWN = "link_down"
    LINK_STALLED = "link_stalled"
    LINK_LATE = "link_late"
    PLANNER_CRASHES = "planner_crashes"
    PLANNER_HANGS = "planner_hangs"
    PLANNER_FINDS_NOTHING = "planner_finds_nothing"
    DISK_FULL = "disk_full"
    CLOCK_STEPPED = "clock_stepped"
    KILLED = "killed"
    OVERRIDE_HOLDS = "override_holds"
    OVERRIDE_BROKEN = "override_broken"
    OVERRIDE_IMPOSSIBLE = "override_impossible"
    OVERRIDE_ADVISORY = "override_advisory"
    OVERRIDE_DELETED = "override_deleted"
    OVERRIDE_FILLS = "override_fills"


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    start_s: int
    end_s: int
    target: str = ""
    size: float = 1.0  # from -1 to 1: which way, and how bad, for the kinds that vary
    shared: bool = False  # the PLC's own controls read this level transmitter too

    def later(self, seconds: int) -> "Fault":
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds)


def active(faults: Iterable[Fault], time_s: int) -> list[Fault]:
    return [fault for fault in faults if fault.start_s <= time_s < fault.end_s]


def severity(faults: Iterable[Fault], kind: FaultKind, target: str = "") -> float:
    """From 0 to 1: how bad the worst such fault is. 0 if there is none."""
    sizes = [abs(fault.size) for fault in faults if fault.kind is kind and fault.target == target]
    return max(sizes) if sizes else 0.0

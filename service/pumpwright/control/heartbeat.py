"""Counts a heartbeat, and notices when something else writes it too."""

import math
from dataclasses import dataclass, replace

from pumpwright.model.config import PlantConfig

MAX_BEATS = 32767  # fits a signed 16-bit register
_RING = 128  # the least that a tag of several bits holds before it wraps
_FIRST_STEP = 63  # odd, so that one bit turns; half the ring, so that two writers stay apart
_QUIET_S, _QUIET_SCANS = 180.0, 5


@dataclass(frozen=True)
class Heartbeat:
    written: int | None = None  # our last count
    beats: int = 0  # how many we have written
    seen: float | None = None  # the last value that was read
    foreign: int = 0  # recent values that were not ours
    foreign_s: float = -math.inf
    contested: bool = False


def watch_heartbeat(
    config: PlantConfig, heartbeat: Heartbeat, value: float | None, now_s: float
) -> Heartbeat:
    """Of two writers the newcomer gives way first, in the scan after its first heartbeat."""
    if value is None:
        return heartbeat
    late_beats = math.ceil(config.confirm_s / config.scan_s) + 1
    behind = math.inf if heartbeat.written is None else (heartbeat.written - round(value)) % _RING
    # A PLC that restarts clears the tag, and one bit cannot show who wrote it.
    is_new = heartbeat.seen is not None and value != heartbeat.seen and value > 1
    if is_new and behind > min(heartbeat.beats - 1, late_beats):
        foreign = heartbeat.foreign + 1
        contested = foreign > (heartbeat.beats > late_beats)
        return replace(heartbeat, seen=value, foreign=foreign, foreign_s=now_s, contested=contested)
    if now_s - heartbeat.foreign_s > max(_QUIET_S, _QUIET_SCANS * config.scan_s):
        return Heartbeat(heartbeat.written, heartbeat.beats, value)
    return replace(heartbeat, seen=value)


def next_beat(heartbeat: Heartbeat) -> Heartbeat:
    last = heartbeat.written
    if last is None:
        last = round(heartbeat.seen or 0) + _FIRST_STEP - 1
    return replace(heartbeat, written=last % MAX_BEATS + 1, beats=heartbeat.beats + 1)

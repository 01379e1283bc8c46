"""Drives that Pumpwright commands directly: their profiles, and the tags that stand for them."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, ValidationError, ValidationInfo, model_validator

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.modbus.settings import ModbusTag
from pumpwright_adapters.settings import Settings
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.signals import HEARTBEAT, Signal
from pumpwright_adapters.text import read_text

Word = Annotated[int, Field(ge=0, le=0xFFFF)]

_MAX_SPEED = 2.0


class StatusMatch(Settings):
    """A condition on the status word."""

    mask: Word
    """The bits that matter."""
    value: Word
    """What they must be."""

    def holds(self, word: int) -> bool:
        return word & self.mask == self.value

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if not self.mask or self.value & ~self.mask:
            raise ValueError("mask must have a bit set, and every bit that value has")
        return self


class DriveCommand(Settings):
    """One step of a start."""

    write: Word
    """The control word to send."""
    until: StatusMatch
    """What confirms it."""


class Profile(Settings):
    """How one family of drives is commanded. Addresses are holding registers, from 0."""

    control_word: Word
    """Its address."""
    reference: Word
    """The address of the speed command."""
    status_word: Word
    """Its address."""
    actual_speed: Word
    """The address of the measured speed."""
    full_speed: float | None = Field(default=None, gt=0)
    """The reference that means rated speed, where the family fixes it."""
    start: tuple[DriveCommand, ...] = Field(min_length=1)
    """The control words that start it. The last keeps it running."""
    stop: Word
    """The control word that ramps it down."""
    available: StatusMatch
    """True while it is neither tripped nor in local mode."""
    inhibited: tuple[StatusMatch, ...] = ()
    """The states that a stop at the drive leads to. Only the first word of `start` ends them."""
    stop_key: StatusMatch | None = None
    """True after someone has stopped it at its keypad."""
    parameters: tuple[str, ...] = ()
    """What must be set in the drive. `pumpwright check` lists it."""
    reads_feed_watchdog: bool = False
    """Any request, even a read, holds off its lost-link action."""

    def was_stopped_by_hand(self, control: int, status: int) -> bool:
        """The drive's own words remember this, so it outlasts a restart of Pumpwright.

        A drive is inhibited at power-up too, but then it holds no word of ours.
        """
        if self.stop_key and self.stop_key.holds(status):
            return True
        is_ours = control in (self.stop, self.start[-1].write) and control != self.start[0].write
        return is_ours and any(state.holds(status) for state in self.inhibited)

    def word_at_rest(self, control: int, status: int) -> int:
        """The word that keeps it stopped.

        A trip or local mode ends the memory of a stop by hand. Nothing else may.
        """
        first = self.start[0].write
        if not self.inhibited or len(self.start) == 1:
            return self.stop
        if not self.available.holds(status):
            return first
        if self.was_stopped_by_hand(control, status):
            return control if self.stop == first else self.stop
        return first if any(state.holds(status) for state in self.inhibited) else self.stop


class Drive(Settings):
    """A drive on Modbus with no PLC in between, in place of a pump's own command tags."""

    via: str
    """The name of the connection."""
    profile: str
    """`abb-580`, `danfoss-fc202`, `schneider-altivar`, or the path of your own `.toml` file."""
    device_id: int | None = Field(default=None, ge=0, le=255)
    """In place of the connection's."""
    full_speed: float | None = Field(default=None, gt=0)
    """The reference that means rated speed, in place of the profile's."""
    speed_range: tuple[float, float] = (0.0, 1.0)
    """The speeds, as fractions of rated, at a reference of 0 and at one of `full_speed`."""
    watchdog_seconds: float = Field(default=30, gt=0, le=3600)
    """The lost-link time that is set in the drive. At least three scans."""
    _family: Profile = PrivateAttr()

    @property
    def family(self) -> Profile:
        return self._family

    @model_validator(mode="after")
    def _load_profile(self, info: ValidationInfo) -> Self:
        if not hasattr(self, "_family"):  # pydantic runs this again when a tag takes the drive
            self._family = _read_profile(self.profile, (info.context or {}).get("folder", Path()))
        if not (self.full_speed or self._family.full_speed):
            raise ValueError(
                "give full_speed, the reference that means rated speed (500 for 50 Hz)"
            )
        if not 0 <= self.speed_range[0] < self.speed_range[1] <= _MAX_SPEED:
            raise ValueError("write speed_range as two fractions of rated speed, such as [0.6, 1]")
        return self


class DriveTag(ModbusTag):
    """One of a drive's words, seen as a plain signal."""

    drive: Drive
    state: StatusMatch | None = None

    @property
    def pattern(self) -> tuple[int, int] | None:
        return (self.state.mask, self.state.value) if self.state else None


def drive_tags(drives: Mapping[str, Drive]) -> dict[Signal, DriveTag]:
    """The signals of these pumps' drives, and a heartbeat for a site that has no PLC to take one.

    That heartbeat has no register: writing it refreshes the control words.
    """
    tags: dict[Signal, DriveTag] = {}
    for pump, drive in drives.items():
        family = drive.family
        common = {"via": drive.via, "device_id": drive.device_id, "table": "holding"}
        full_speed, (low, high) = drive.full_speed or family.full_speed or 1.0, drive.speed_range
        speed = {"type": "int16", "full_speed": full_speed}
        speed |= {"scale": high - low, "offset": low * full_speed}
        running = StatusMatch(mask=0xFFFF, value=family.start[-1].write)
        words: dict[Signal, Mapping[str, object]] = {
            HEARTBEAT: {"address": family.control_word},
            Signal("pumps", pump, "run"): {"address": family.control_word, "state": running},
            Signal("pumps", pump, "setpoint"): {"address": family.reference, **speed},
            Signal("pumps", pump, "speed"): {"address": family.actual_speed, **speed},
            Signal("pumps", pump, "available"): {
                "address": family.status_word,
                "state": family.available,
            },
        }
        for signal, keys in words.items():
            tags.setdefault(signal, DriveTag.model_validate({**common, **keys, "drive": drive}))
    return tags


def _read_profile(name: str, folder: Path) -> Profile:
    known = {path.stem: path for path in sorted(shipped_path("drives").glob("*.toml"))}
    if name not in known and not name.lower().endswith(".toml"):
        raise ValueError(f"no profile {name!r}; choose from {', '.join(known)}, or a .toml file")
    path = known.get(name) or folder / name.replace("\\", "/")
    try:
        return Profile.model_validate(tomllib.loads(read_text(path, max_mb=1)))
    except InputError as error:
        raise ValueError(str(error)) from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg'].lower()}" for e in error.errors())
        raise ValueError(f"{path}: {'; '.join(faults)}") from error

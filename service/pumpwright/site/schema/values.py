"""Kinds of value that several tables of the site file share."""

import re
from datetime import time
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator

from pumpwright_adapters.errors import suggest_name

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _time_of_day(value: object) -> object:
    if isinstance(value, time):
        return value
    found = re.fullmatch(r"(\d{1,2}):([0-5]\d)", value) if isinstance(value, str) else None
    if not found or (int(found[1]), int(found[2])) > (24, 0):
        raise ValueError('write a time of day in quotes, such as "06:30"')
    return time(int(found[1]) % 24, int(found[2]))


def known_timezone(name: str) -> str:
    """Raises ValueError, with the nearest name, unless this is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError("unknown time zone" + suggest_name(name, available_timezones())) from error
    return name


def within(moment: time, start: time, end: time) -> bool:
    """Whether a time of day falls in a window. It may span midnight; equal ends mean all day."""
    return start <= moment < end if start < end else not end <= moment < start


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
TimezoneName = Annotated[str, AfterValidator(known_timezone)]

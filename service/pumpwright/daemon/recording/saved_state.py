"""Saves and loads what a restart carries on from, as JSON documents in the store.

A document is `[format, content]`. `state_schema.toml` fixes the keys of the content. It maps each
stored key to a field of a working class, so a field can be renamed and old documents still open.
"""

import json
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, TypeAdapter

from pumpwright.accounting.savings import SavingsTotals
from pumpwright.control.handback import HandbackCause
from pumpwright.control.inputs import ActivePlan
from pumpwright.control.status import EventStatus
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.daemon.recording.state_migrations import MIGRATIONS
from pumpwright.daemon.state import ControllerState
from pumpwright_adapters.store.database import StoreError

T = TypeVar("T")

SCHEMA = tomllib.loads((Path(__file__).parent / "state_schema.toml").read_text("utf-8"))


class SavedDocument(Generic[T]):
    def __init__(self, name: str, working_type: type[T]) -> None:
        self._name, self._record = name, SCHEMA["documents"][name]
        self._migrations = MIGRATIONS.get(name, ())
        self._format = len(self._migrations) + 1
        config = ConfigDict(ser_json_inf_nan="constants")
        self._adapter = TypeAdapter(list[working_type], config=config)  # type: ignore[valid-type]

    def save(self, event_log: EventLog, content: T) -> None:
        (working,) = self._adapter.dump_python([content], mode="json")
        stored = _translate(working, self._record, to_stored=True)
        event_log.keep(self._name, json.dumps([self._format, stored]))

    def load(self, event_log: EventLog) -> T | None:
        """None if there is none, or it cannot be read: control then starts from what it sees."""
        try:
            if (text := event_log.store.load_state(self._name)) is None:
                return None
            format, stored = json.loads(text)
            if not 1 <= format <= self._format:
                raise ValueError(format)
            for migrate in self._migrations[format - 1 :]:
                stored = migrate(stored)
            working = _translate(stored, self._record, to_stored=False)
            content: T = self._adapter.validate_python([working])[0]
        except (StoreError, ValueError, LookupError, TypeError, AttributeError):
            message = f"The saved {self._name} cannot be read, and is not used."
            event_log.event("service", self._name, message, "warning")
            return None
        return content


SAVED_STATE = SavedDocument("control state", ControllerState)
SAVED_PLAN = SavedDocument("plan", ActivePlan)
SAVED_SAVINGS = SavedDocument("account", SavingsTotals)
SAVED_OVERRIDES = SavedDocument("overrides", str)
SAVED_EVENTS = SavedDocument("recent events", list[EventStatus])
SAVED_HELD_FIT = SavedDocument("held calibration", str)


def _translate(value: Any, kind: str, to_stored: bool) -> Any:
    """Converts plain JSON data between the working names and the stored ones."""
    if value is None or not kind:
        return value
    if kind[0] == "{":
        return {id: _translate(each, kind[1:-1], to_stored) for id, each in value.items()}
    if kind[0] == "[":
        return [_translate(each, kind[1:-1], to_stored) for each in value]
    if kind == "HandbackCause":
        return HandbackCause(value).name if to_stored else HandbackCause[value]
    if words := SCHEMA["words"].get(kind):
        return ({v: k for k, v in words.items()} if to_stored else words).get(value, value)
    return {
        target: _translate(value[source], inner, to_stored) if inner else value[source]
        for source, target, inner in _keys_of(kind, to_stored)
        if source in value  # a key that an earlier format lacks takes its default
    }


@cache
def _keys_of(record: str, to_stored: bool) -> list[tuple[str, str, str]]:
    """Each key as it is read and as it is written, and the kind of its value."""
    keys = []
    for key, entry in SCHEMA["records"][record].items():
        name, _, inner = entry.partition(": ")
        keys.append((name, key, inner) if to_stored else (key, name, inner))
    return keys

"""What a restart carries on from, as versioned JSON documents in the store."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Generic, Literal, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from pumpwright.control.alarms import Alarm
from pumpwright.control.decide import Decision
from pumpwright.control.ledger import Ledger
from pumpwright.control.picture import Picture
from pumpwright.daemon.journal import Journal
from pumpwright_adapters.store.database import StoreError

T = TypeVar("T")
FORMAT: Literal[1] = 1


@dataclass(frozen=True)
class Memory:
    """All that one scan hands to the next."""

    time: datetime
    ledger: Ledger
    picture: Picture = field(default_factory=Picture)
    decision: Decision = field(default_factory=Decision)
    told: Mapping[str, float] = field(default_factory=dict)  # the commands that are in force
    alarms: Mapping[str, Alarm] = field(default_factory=dict)


class Shelf(Generic[T]):
    """One named document: `[format, content]`."""

    def __init__(self, name: str, kind: type[T]) -> None:
        self._name = name
        self._adapter: TypeAdapter[tuple[Literal[1], T]] = TypeAdapter(
            tuple[Literal[1], kind],  # type: ignore[valid-type]
            config=ConfigDict(ser_json_inf_nan="constants"),
        )

    def put(self, journal: Journal, content: T) -> None:
        journal.keep(self._name, self._adapter.dump_json((FORMAT, content)).decode())

    def get(self, journal: Journal) -> T | None:
        """None if there is none, or it cannot be read: control then starts from what it sees."""
        try:
            text = journal.store.load_state(self._name)
            return None if text is None else self._adapter.validate_json(text)[1]
        except (StoreError, ValidationError):
            message = f"The saved {self._name} cannot be read, and is left aside."
            journal.event("service", self._name, message, "warning")
            return None


MEMORY = Shelf("control state", Memory)

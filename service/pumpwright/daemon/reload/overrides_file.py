"""Follows the overrides file. Only a complete and valid edit replaces the last good one."""

import os
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

from pumpwright.control.alarms import Condition
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.daemon.recording.saved_state import SAVED_OVERRIDES
from pumpwright.model.config import PlantConfig, missing_for_auto
from pumpwright.site.document import MAX_TOML_MB, Document, KeyPath
from pumpwright.site.overrides import (
    PLAIN_NAME,
    Overrides,
    lasting_part,
    overrides_path,
    parse_overrides,
)
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.text import read_text

_SETTLE_S = 0.5
_PARTIAL_SETTLE_S = 4.0  # for a text that may be the first part of a longer one


class SharedFileError(InputError):
    """The site has no file of its own, and its folder has one that any site in it may mean."""


def read_overrides(site: Site) -> str | None:
    """The text of the site's file, or None if there is none. Raises InputError."""
    path = overrides_path(site)
    text = _text_at(path)
    if text is None and (shared := _shared_file(site)):
        raise SharedFileError(
            f"{shared} is not read, since this folder has several site files. If it is meant for"
            f" {site.path.name}, rename it to {path.name}. If it is meant for another site, rename"
            " it after that one."
        )
    return text


def unread_file_warnings(site: Site) -> Iterator[str]:
    """For files beside the site's own that an operator may take for it."""
    path = overrides_path(site)
    shared = _shared_file(site) if os.path.lexists(path) else None
    for stray in (f"{path}.txt", shared):
        if stray and os.path.lexists(stray):
            yield (
                f"{stray} is not read. Move what it holds for this site into {path.name},"
                " and the rest to the site that it is meant for. Then delete it."
            )


def _shared_file(site: Site) -> Path | None:
    """A plain `overrides.toml` that the site does not read, since it may be meant for another."""
    path = overrides_path(site)
    shared = path.with_name(PLAIN_NAME)
    is_unread = site.settings.control.overrides is None and path != shared
    return shared if is_unread and os.path.lexists(shared) else None


def _text_at(path: Path) -> str | None:
    try:
        path.lstat()
    except FileNotFoundError:
        return None
    except OSError:
        pass  # read_text says why
    return read_text(path, MAX_TOML_MB)


def _asking_for_auto(overrides: Overrides) -> list[KeyPath]:
    timed = [("override", i, "mode") for i, e in enumerate(overrides.entries) if e.mode == "auto"]
    return [*timed, ("mode",)] if overrides.mode == "auto" else [*timed]


def check_overrides(config: PlantConfig, text: str) -> Overrides:
    """Raises InputError unless the site can do what the text asks."""
    overrides = parse_overrides(config.site, text)
    if (places := _asking_for_auto(overrides)) and (
        lacking := next(missing_for_auto(config), None)
    ):
        problem = f"in the site file, {'.'.join(map(str, lacking[0]))}: {lacking[1]}"
        raise Document(overrides_path(config.site), text).refusal([(places[0], problem)])
    return overrides


class OverridesFile:
    def __init__(
        self, config: PlantConfig, event_log: EventLog, source: Callable[[], str | None] | None
    ) -> None:
        """Raises InputError if the file is bad, and no good one has ever been seen."""
        self.config, self._event_log = config, event_log
        self._read = source or (lambda: read_overrides(self.config.site))
        self._fault: str | None = None
        self._is_missing = False
        self._seen: tuple[str, float] | None = None
        self._refused: str | None = None
        saved = SAVED_OVERRIDES.load(event_log)
        self.text = saved or ""
        try:
            text = self._source()
            if saved is not None and (self._may_be_partial(text) or self._is_cut_short(text)):
                check_overrides(config, saved)
                text = saved  # a scan will take the file up, once it has settled
            self.overrides = check_overrides(config, text)
        except InputError as error:
            self.overrides, text = self._fall_back(saved, error), saved or ""
        self.text = text
        SAVED_OVERRIDES.save(event_log, text)

    def poll(self, now_s: float) -> bool:
        """Whether other overrides have come into force."""
        try:
            text = self._source()
        except InputError as error:
            self._refuse(error)
            self._refused = None
            return False
        if text == self.text:
            self._fault = self._seen = self._refused = None
        elif self._seen is None or self._seen[0] != text:
            self._seen = text, now_s
        elif text != self._refused:
            settle_s = _PARTIAL_SETTLE_S if self._may_be_partial(text) else _SETTLE_S
            return now_s - self._seen[1] >= settle_s and self._take(text)
        return False

    def conditions(self, time: datetime) -> Iterator[Condition]:
        faults = [self._fault] if self._fault else []
        lasting = [e for e in self.overrides.entries if not (e.end and e.end <= time)]
        if self._is_missing and self._seen is None and (lasting or self.overrides.mode):
            faults.append(
                f"The overrides file {self._path} is gone. Advisory mode, and what it took out of"
                " service, stay in force. To end them, save a file without them."
            )
        faults += unread_file_warnings(self.config.site)
        if faults:
            yield Condition("overrides", "warning", " ".join(faults), clear_s=0)

    def reload(self, config: PlantConfig) -> None:
        """Moves to an edited site. Raises InputError if the overrides in force do not fit it."""
        self.overrides, self.config = check_overrides(config, self.text), config
        self._refused = None

    @property
    def _path(self) -> Path:
        return overrides_path(self.config.site)

    def _source(self) -> str:
        text = self._read()
        self._is_missing = text is None
        return lasting_part(self.text) if text is None else text

    def _fall_back(self, saved: str | None, error: InputError) -> Overrides:
        if saved is None or (isinstance(error, SharedFileError) and not self._may_keep(saved)):
            raise error
        try:
            return check_overrides(self.config, saved)
        except InputError:  # the site has changed under them
            return check_overrides(self.config, self._source())

    def _may_keep(self, saved: str) -> bool:
        """Whether the saved overrides may stay in force until the shared file is renamed.

        An edit of that file would be passed over, and its auto mode may be another site's.
        """
        site = self.config.site
        shared = _shared_file(site)
        is_unchanged = shared is not None and _text_at(shared) == saved
        return is_unchanged and not _asking_for_auto(parse_overrides(site, saved))

    def _take(self, text: str) -> bool:
        try:
            overrides = check_overrides(self.config, text)
            if self._is_cut_short(text):
                line = text.count("\n") + 1
                raise InputError(
                    f"{self._path}, line {line}: the file breaks off in the middle of this line;"
                    " save it again or, if that is meant, end it with a line break"
                )
        except InputError as error:
            self._refuse(error)
            self._refused = text
            return False
        before, self.overrides, self.text, self._fault = self.overrides, overrides, text, None
        SAVED_OVERRIDES.save(self._event_log, text)
        counted = f"it holds {len(overrides.entries)} override{'s' * (len(overrides.entries) != 1)}"
        note = f" {overrides.last_edit}" * (overrides.last_edit not in ("", before.last_edit))
        message = f"The overrides file was edited: {counted}.{note}"
        self._event_log.event("reload", "overrides", message)
        return before.entries != overrides.entries

    def _refuse(self, error: InputError) -> None:
        refusal = "The overrides file is refused, and the last good one stays in force."
        self._fault = f"{refusal} {error}"

    def _may_be_partial(self, text: str) -> bool:
        is_part = self._is_missing or self.text.startswith(text) or not text.endswith("\n")
        return text != self.text and is_part

    def _is_cut_short(self, text: str) -> bool:
        """`speed = 0.9` cut to `speed = 0` is valid TOML, and would stop a pump."""
        rest = self.text[len(text) :]
        inside_a_line = bool(text and rest) and not text.endswith("\n") and rest[0] != "\n"
        return inside_a_line and self.text.startswith(text)

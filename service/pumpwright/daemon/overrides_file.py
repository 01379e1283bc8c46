"""Follows the overrides file. Only an edit that is whole and sound replaces the last good one."""

from collections.abc import Callable
from pathlib import Path

from pumpwright.control.alarms import Condition
from pumpwright.control.layout import Layout, missing_commands
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.memory import Shelf
from pumpwright.site.document import MAX_TOML_MB, Document
from pumpwright.site.overrides import Overrides, parse_overrides
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.text import read_text

_LAST_GOOD = Shelf("overrides", str)
_SETTLE_S = 0.5
_DOUBTFUL_SETTLE_S = 4.0  # for a text that may be the first part of a longer one


def text_at(path: Path) -> str:
    try:
        path.lstat()
    except FileNotFoundError:
        return ""
    except OSError:
        pass  # read_text says why
    return read_text(path, MAX_TOML_MB)


def checked(layout: Layout, text: str) -> Overrides:
    """Raises InputError unless the site can do what the text asks."""
    overrides = parse_overrides(layout.site, text)
    places = [("override", i, "mode") for i, e in enumerate(overrides.entries) if e.mode == "auto"]
    if (overrides.mode == "auto" or places) and (lacking := next(missing_commands(layout), None)):
        problem = f"in the site file, {'.'.join(map(str, lacking[0]))}: {lacking[1]}"
        document = Document(layout.site.settings.control.overrides, text)
        raise document.refusal([(places[0] if places else ("mode",), problem)])
    return overrides


class OverridesFile:
    def __init__(self, layout: Layout, journal: Journal, source: Callable[[], str] | None) -> None:
        """Raises InputError if the file is bad, and no good one has ever been seen."""
        self.layout, self._journal = layout, journal
        self._source = source or (lambda: text_at(self.layout.site.settings.control.overrides))
        self.fault: Condition | None = None
        self._seen: tuple[str, float] | None = None
        self._refused: str | None = None
        saved = _LAST_GOOD.get(journal)
        self.text = saved or ""
        try:
            text = self._source()
            if saved is not None and (self._doubtful(text) or self._cut_short(text)):
                checked(layout, saved)
                text = saved  # a scan will take the file up, once it has settled
            self.overrides = checked(layout, text)
        except InputError as error:
            self.overrides, text = self._fall_back(saved, error), saved or ""
        self.text = text
        _LAST_GOOD.put(journal, text)

    def poll(self, now_s: float) -> bool:
        """Whether other overrides have come into force."""
        try:
            text = self._source()
        except InputError as error:
            self._refuse(error)
            self._refused = None
            return False
        if text == self.text:
            self.fault = self._seen = self._refused = None
        elif self._seen is None or self._seen[0] != text:
            self._seen = text, now_s
        elif text != self._refused:
            settle_s = _DOUBTFUL_SETTLE_S if self._doubtful(text) else _SETTLE_S
            return now_s - self._seen[1] >= settle_s and self._take(text)
        return False

    def refit(self, layout: Layout) -> None:
        """Moves to an edited site. Raises InputError if the overrides in force do not fit it."""
        self.overrides, self.layout = checked(layout, self.text), layout
        self._refused = None

    def _fall_back(self, saved: str | None, error: InputError) -> Overrides:
        if saved is None:
            raise error
        try:
            return checked(self.layout, saved)
        except InputError:  # the site has changed under them
            return checked(self.layout, self._source())

    def _take(self, text: str) -> bool:
        try:
            overrides = checked(self.layout, text)
            if self._cut_short(text):
                path, line = self.layout.site.settings.control.overrides, text.count("\n") + 1
                raise InputError(
                    f"{path}, line {line}: the file breaks off in the middle of this line; save it"
                    " again or, if that is meant, end it with a line break"
                )
        except InputError as error:
            self._refuse(error)
            self._refused = text
            return False
        before, self.overrides, self.text, self.fault = self.overrides, overrides, text, None
        _LAST_GOOD.put(self._journal, text)
        counted = f"it holds {len(overrides.entries)} override{'s' * (len(overrides.entries) != 1)}"
        self._journal.event("reload", "overrides", f"The overrides file was edited: {counted}.")
        return before.entries != overrides.entries

    def _refuse(self, error: InputError) -> None:
        message = f"The overrides file is refused, and the last good one stays in force. {error}"
        self.fault = Condition("overrides", "warning", message, clear_s=0)

    def _doubtful(self, text: str) -> bool:
        return text != self.text and (self.text.startswith(text) or not text.endswith("\n"))

    def _cut_short(self, text: str) -> bool:
        """`speed = 0.9` cut to `speed = 0` is sound TOML, and would stop a pump."""
        rest = self.text[len(text) :]
        inside_a_line = bool(text and rest) and not text.endswith("\n") and rest[0] != "\n"
        return inside_a_line and self.text.startswith(text)

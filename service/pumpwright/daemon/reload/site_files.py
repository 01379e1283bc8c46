"""Follows the site file, its model and its price files, and loads each edit once it settles."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pumpwright.control.alarms import Condition
from pumpwright.control.published import unpublishable
from pumpwright.daemon.ports import Job, Runner
from pumpwright.model.config import PlantConfig, runnable_config
from pumpwright.site.document import Document, encoding_warning
from pumpwright.site.loading import load_site
from pumpwright.tariffs.downloads import Feed
from pumpwright.tariffs.tariffs import Tariffs, feeds, load_tariffs, tariff_files
from pumpwright_adapters.errors import InputError

log = logging.getLogger(__name__)

_SETTLE_S = 1.0
_RETRY_S = 60.0  # a file that the edit names, and that is missing, may yet appear

_Stamps = dict[Path, tuple[int, int, int] | None]


@dataclass(frozen=True)
class LoadedSite:
    config: PlantConfig
    tariffs: Tariffs
    text: str  # of the site file
    state_dir: Path

    @cached_property
    def feeds(self) -> list[Feed]:
        return feeds(self.config.site, self.state_dir)


def load(path: Path, before: str = "", state_dir: Path | None = None) -> LoadedSite:
    """Raises InputError. `before` is the text of the site file that is in use."""
    text = Document.read(path).text
    lost = before[len(text) :] if before.startswith(text) else ""
    # Cut off at a table's end, a site file still loads, and has lost a pump or a limit.
    if any(line.strip() and not line.lstrip().startswith("#") for line in lost.split("\n")):
        raise InputError(
            f"{path}, line {text.count(chr(10)) + 1}: the file ends early, and may have been cut"
            " short; save it again or, if that is meant, add a comment as its last line"
        )
    site = load_site(path)
    if problems := list(unpublishable(site)):
        raise Document(path, text).refusal(problems)
    state_dir = state_dir or site.settings.control.state_dir
    loaded = LoadedSite(runnable_config(site), load_tariffs(site, state_dir), text, state_dir)
    if warning := encoding_warning(path):
        log.warning("%s", warning)
    for note in loaded.tariffs.notes:
        log.info("%s", note)
    return loaded


class SiteFiles:
    def __init__(self, loaded: LoadedSite, runner: Runner) -> None:
        self.loaded, self._runner = loaded, runner
        self.fault: Condition | None = None
        self._paths = _paths(loaded)
        self._in_use = self._seen = self._tried = self._stamps()
        self._seen_s = self._tried_s = 0.0
        self._loading = False

    def poll(self, now_s: float) -> LoadedSite | None:
        """Files that have loaded well. The caller then either accepts or refuses them."""
        stamps = self._stamps()
        if stamps != self._seen:
            self._seen, self._seen_s = stamps, now_s
        again = self.fault and now_s - self._tried_s >= _RETRY_S
        due = (stamps != self._tried or again) and now_s - self._seen_s >= _SETTLE_S
        if due and not self._loading:
            self._tried, self._tried_s, self._loading = stamps, now_s, True
            arguments = self.loaded.config.site.path, self.loaded.text, self.loaded.state_dir
            self._runner.start(Job("load", load, arguments))
        if not self._loading or (outcome := self._runner.poll()) is None:
            return None
        self._loading = False
        if self._stamps() != self._tried:
            return None  # it changed while it was read
        if outcome.error:
            self.refuse(outcome.error)
        loaded: LoadedSite | None = outcome.value
        return loaded

    @property
    def cause(self) -> str:
        names = [
            path.name for path, stamp in self._tried.items() if stamp != self._in_use.get(path)
        ]
        return f"{', '.join(names) or 'a file'} changed"

    def accept(self, loaded: LoadedSite) -> None:
        self.loaded, self.fault, self._paths = loaded, None, _paths(loaded)
        fresh = self._stamps()
        self._in_use = self._tried = {p: self._tried.get(p, stamp) for p, stamp in fresh.items()}

    def refuse(self, why: str) -> None:
        message = f"An edit is refused, and the last good site and prices stay in force. {why}"
        self.fault = Condition("site_file", "warning", message, clear_s=0)

    def _stamps(self) -> _Stamps:
        return {path: _stamp(path) for path in self._paths}


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino


def _paths(loaded: LoadedSite) -> list[Path]:
    site = loaded.config.site
    kept = (feed.path for feed in loaded.feeds)
    model = site.settings.site.model or site.settings.site.learned_model
    return [site.path, *filter(None, [model]), *tariff_files(site), *kept]

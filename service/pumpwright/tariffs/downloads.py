"""Fetches prices or CO2 from a URL, and keeps what was fetched.

A URL may hold a secret, so no message shows more of it than its host.
"""

import hashlib
import os
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, urlsplit

import numpy as np

from pumpwright.site.schema.tariff import (
    DAY_IN_URL,
    DAYS_FROM_TODAY,
    VARIABLE_IN_URL,
    SeriesFile,
    check_price_url,
)
from pumpwright.tariffs.files import PriceColumn, PriceUnit, SeriesKind, read_column
from pumpwright_adapters.addresses import secrets_in, without_secrets
from pumpwright_adapters.download import download
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.series import DAY_MS, TimeSeries, from_ms
from pumpwright_adapters.text import read_text, replace_text

_KEPT_DAYS = 62  # for the estimate of unpublished hours, and for a month's report
_MAX_MB = 20
_WAITS_S = (1.0, 3.0)  # between the tries of one request


@dataclass(frozen=True)
class Feed:
    """A table of the site file that names a URL."""

    settings: SeriesFile
    kind: SeriesKind
    zone: tzinfo
    table: str  # its name, for messages
    state_dir: Path
    site_name: str

    @cached_property
    def path(self) -> Path:
        """Of the kept values. A change to how they are fetched or read starts a new file.

        Each site has its own, since a variable in the URL may differ between sites in one folder.
        """
        return self._path_for(f"{self.site_name} {self.zone}")

    def _path_for(self, owner: str) -> Path:
        keys = self.settings.model_dump_json(
            include={"url", "column", "unit", "timezone", "layout"}
        )
        digest = hashlib.sha256(f"{owner} {keys}".encode()).hexdigest()[:12]
        return self.state_dir / f"{self.kind.name.lower()}-{digest}.csv"

    def kept(self) -> PriceColumn | None:
        """None if nothing is kept, or if it is damaged: the next fetch replaces it."""
        # Earlier releases left the site out of the name. The next fetch carries their values over.
        path = self.path if os.path.lexists(self.path) else self._path_for(str(self.zone))
        try:
            heading, *lines = read_text(path, _MAX_MB).splitlines()
            rows = [line.split(",") for line in lines]
            times = np.array([time.removesuffix("Z") for time, _ in rows], "datetime64[ms]")
            values = np.array([value for _, value in rows], float)
        except (InputError, ValueError):
            return None
        if not rows or not np.isfinite(values).all() or (np.diff(times).astype(int) <= 0).any():
            return None
        currency = re.search(r"\b[A-Z]{3}\b", heading)
        unit = PriceUnit(1.0, currency[0] if currency else "")
        return PriceColumn(TimeSeries(self.kind.name, None, times, values), unit, (), "kept values")

    def fetch(self, now: datetime) -> PriceColumn:
        """The kept values, with the new ones in place of any that they overlap.

        Raises InputError. Of a URL for one day, tomorrow's may fail: it is not published yet.
        """
        today = now.astimezone(self.zone).date()
        column = _merged(self.kept(), self._read(today))
        if "{date" in (self.settings.url or ""):
            try:
                column = _merged(column, self._read(today + timedelta(days=1), retry=False))
            except InputError as error:
                column = replace(column, notes=(*column.notes, f"none yet for tomorrow: {error}"))
        return column

    def refresh(self, now: datetime) -> datetime:
        """Fetches and keeps. Returns when the values end, and raises InputError."""
        column = self.fetch(now)
        series, money = column.series, column.unit.currency or "value"
        rows = zip(np.datetime_as_string(series.times, "s"), series.values.tolist(), strict=True)
        text = "".join((f"time,{money} per kWh\n", *(f"{t}Z,{value!r}\n" for t, value in rows)))
        try:
            if not self.path.exists() or self.path.read_text("utf-8", "replace") != text:
                replace_text(self.path, text)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written ({error.strerror})") from error
        return from_ms(series.times_ms[-1]) + timedelta(seconds=series.step_s)

    def _read(self, day: date, *, retry: bool = True) -> PriceColumn:
        name = f"the url of [{self.table}]"
        url = url_for(self.settings.url or "", day, os.environ, name)
        secrets = [os.environ[each] for each in VARIABLE_IN_URL.findall(self.settings.url or "")]
        with tempfile.TemporaryDirectory(prefix="pumpwright-") as scratch:
            path = Path(scratch, "download")
            try:
                path.write_bytes(_download(url, _WAITS_S if retry else ()))
                return read_column(path, self.settings, self.kind, self.zone, self.table)
            except (InputError, OSError) as error:
                problem = str(error).removeprefix(str(path)).lstrip(":, ")
                problem = without_secrets(problem, (*secrets, *secrets_in(url)))
                raise InputError(f"{name}, at {urlsplit(url).hostname}: {problem}") from None


def url_for(template: str, day: date, environment: Mapping[str, str], name: str) -> str:
    """Raises InputError if a variable is not set, or the result is no web address."""

    def dated(found: re.Match[str]) -> str:
        text = (day + timedelta(days=DAYS_FROM_TODAY[found[1]])).strftime(found[2] or "%Y-%m-%d")
        return quote(text, safe="/:")

    def secret(found: re.Match[str]) -> str:
        if not (value := environment.get(found[1])):
            raise InputError(f"{name} needs the environment variable {found[1]}, which is not set")
        return value if found.start() == 0 else quote(value, safe="")

    url = VARIABLE_IN_URL.sub(secret, DAY_IN_URL.sub(dated, template))
    if not re.match(r"https?://[^\s/\[\]]+(/\S*|\?\S*)?$|https?://\[[0-9a-f:]+\]\S*$", url):
        raise InputError(f"{name} must begin with https:// or http://, and hold no space")
    try:
        check_price_url(url, bool(VARIABLE_IN_URL.search(template)))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return url


def _download(url: str, waits_s: tuple[float, ...]) -> bytes:
    for wait_s in waits_s:
        try:
            return download(url, _MAX_MB)
        except OSError:
            time.sleep(wait_s)
    return download(url, _MAX_MB)


def _merged(old: PriceColumn | None, new: PriceColumn) -> PriceColumn:
    """Per kWh, without gaps or days long past."""
    good = ~np.isnan(new.series.values)
    times, values = new.series.times_ms[good], new.series.values[good] * new.unit.factor
    if old:
        end = times[-1] + 1000 * new.series.step_s
        outside = (old.series.times_ms < times[0]) | (old.series.times_ms >= end)
        times = np.append(times, old.series.times_ms[outside])
        values = np.append(values, old.series.values[outside])
    order = np.argsort(times)
    order = order[times[order] >= times.max() - _KEPT_DAYS * DAY_MS]
    series = TimeSeries(new.series.name, None, times[order].view("datetime64[ms]"), values[order])
    return replace(new, series=series, unit=PriceUnit(1.0, new.unit.currency))

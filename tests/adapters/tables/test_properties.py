"""Seeded: any readings, in any mix of habits, come back as they were written."""

import csv
import io
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.series import to_ms
from pumpwright_adapters.tables.timestamps.timezones import offsets_ms, readings
from tests.support.tables import read, values

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=80, phases=[Phase.generate]
)
CHANGES = {
    "Europe/Rome": ("2026-10-25T01:00Z", "2027-03-28T01:00Z"),
    "America/Chicago": ("2026-11-01T07:00Z", "2027-03-14T08:00Z"),
    "America/Santiago": ("2026-04-05T03:00Z", "2026-09-06T04:00Z"),  # at midnight
    "Australia/Lord_Howe": ("2026-04-04T15:00Z", "2026-10-03T15:30Z"),  # by half an hour
}
FORMATS = ("%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M %p", "%Y-%m-%dT%H:%M:%S%z")
cents = st.none() | st.integers(-500_000, 500_000_000)


@seeded
@given(
    zone=st.sampled_from(list(CHANGES)),
    season=st.integers(0, 1),
    minutes=st.sampled_from([5, 15, 30]),
    rows=st.lists(st.tuples(cents, cents), min_size=30, max_size=40),
    style=st.sampled_from(FORMATS),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
    gap=st.sampled_from(["", "-", "Bad Input", "NaN"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    is_long=st.booleans(),
    falling=st.booleans(),
)
def test_readings_come_back_as_written(
    tmp_path_factory,
    zone,
    season,
    minutes,
    rows,
    style,
    separator,
    marks,
    gap,
    encoding,
    is_long,
    falling,
):
    def number(value):
        signs = str.maketrans({",": marks[0], ".": marks[1]})
        return gap if value is None else f"{value / 100:,.2f}".translate(signs)

    rows = [(1, 1), *rows]
    change = datetime.fromisoformat(CHANGES[zone][season])
    times = [change + timedelta(minutes=minutes * (n - 15)) for n in range(len(rows))]
    lines = [
        [f"{time.astimezone(ZoneInfo(zone)):{style}}", *map(number, row)]
        for time, row in zip(times, rows, strict=True)
    ][:: -1 if falling else 1]
    heading = ["Zeit", "Süd", "Nord"]
    if is_long:
        lines = [[heading[n], line[0], line[n]] for line in lines for n in (1, 2)]
        heading = ["Name", "Zeit", "Wert"]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows([heading, *lines])

    table = read(tmp_path_factory.mktemp("table"), text.getvalue().encode(encoding), zone)

    for name, written in zip(("Süd", "Nord"), zip(*rows, strict=True), strict=True):
        assert table.series[name].times_ms.tolist() == [to_ms(time) for time in times]
        assert values(table.series[name]) == [None if v is None else v / 100 for v in written]


PIECES = (
    *("time", "Date", "Hour", "tag", "value", "quality", "unit", "Year", "Month", "Day", "end", ""),
    *("2027-03-28 02:00", "2026-10-25 02:00", "01/02/27", "2027-01-14", "24:00", "1799946000"),
    *(
        "1",
        "25",
        "1,234",
        "1.5",
        "192",
        "2027",
        "46401.5",
        "1e999",
        "kW",
        "Bad",
        '"',
        "#",
        "²",
        "\0",
    ),
)


@settings(seeded, max_examples=400)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=5), max_size=6), st.sampled_from(",; "))
def test_any_jumble_is_read_or_refused_without_a_crash(tmp_path_factory, rows, separator):
    with suppress(InputError):
        table = read(tmp_path_factory.mktemp("table"), "\n".join(map(separator.join, rows)))
        for series in table.series.values():
            assert len(series.times) == len(series.values) > 0
            assert (np.diff(series.times_ms) > 0).all()
            assert not np.isinf(series.values).any()


@seeded
@given(st.sampled_from(list(CHANGES)), st.integers(0, 1), st.integers(-200_000, 200_000))
def test_offsets_agree_with_the_standard_library(zone, season, seconds):
    moment = datetime.fromisoformat(CHANGES[zone][season]) + timedelta(seconds=seconds // 10)
    local = moment.astimezone(ZoneInfo(zone))
    instant, wall = np.array([to_ms(moment)]), np.array([to_ms(local.replace(tzinfo=UTC))])
    assert instant + offsets_ms(ZoneInfo(zone), instant) == wall
    assert readings(ZoneInfo(zone), wall)[local.fold] == instant

"""The one reader of users' tables: CSV, xlsx, JSON or ENTSO-E's XML, long or wide.

Every form is first made into rows of text (source). A known market says what its files do not
(markets). The first rows give the layout (detect). All rows are then read in blocks into compact
columns (assemble), with whatever could be read two ways left open. Only the whole file settles
the decimal mark and the order of day and month, and what it cannot settle is an error.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.assemble.body import Body
from pumpwright_adapters.tables.assemble.series import Assembly
from pumpwright_adapters.tables.detect.cells import SAMPLE_ROWS
from pumpwright_adapters.tables.detect.columns import find_layout
from pumpwright_adapters.tables.markets import SIGN_ROWS, market_of
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.series import Table, TimeSeries
from pumpwright_adapters.tables.source.day_rows import one_time_a_row
from pumpwright_adapters.tables.source.rows import RowSource, open_rows
from pumpwright_adapters.tables.values.numbers import MARKS

_MAX_NOTES = 12


def read_table(path: Path, options: TableOptions | None = None) -> Table:
    """Raises InputError, naming the option that settles it, if anything is in doubt."""
    try:
        return _read(path, options or TableOptions())
    except TableError as error:
        where = f"{path}, line {error.line}" if error.line else str(path)
        raise InputError(f"{where}: {error}") from error


def _read(path: Path, options: TableOptions) -> Table:
    with open_rows(path, options) as source:
        try:
            return _table_of(path, source, options)
        except TableError as error:
            error.line = error.line if source.has_lines else None
            raise


def _table_of(path: Path, source: RowSource, options: TableOptions) -> Table:
    top = list(islice(source.rows, SIGN_ROWS))
    market = market_of(top)
    if market:
        dates = options.hints.dates or market.dates
        options = replace(options, hints=options.hints.model_copy(update={"dates": dates}))
        top[0] = market.heading or top[0]
    with one_time_a_row(chain(top, source.rows)) as rows:
        head = list(islice(rows, SAMPLE_ROWS))
        layout = find_layout(head, options)
        body = Body(layout, options)
        body.read(chain(head[layout.heading.start :], rows), source.expected_rows)
        decimal, notes = _decimal_mark(body, source.separator, options)
        assembly = Assembly(body, decimal, options, market.zone if market else None)
        series = _by_name(assembly.series())
    if not series:
        raise TableError("no row holds both a time and a number; export it again")
    if body.skipped:
        notes.append(f"rows with no time were left out, first at line {body.skipped[0]}")
    if source.guessed_encoding:
        notes.append(
            f"it is not UTF-8, and was read as {source.guessed_encoding}; if its names look "
            f"wrong, give {options.remedy('encoding', 'NAME')}"
        )
    notes = list(dict.fromkeys(notes + assembly.notes))
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"and {len(notes) - _MAX_NOTES} more such notes"]
    clock = layout.clocks[0]
    times = " and ".join(repr(layout.heading.names[n] or f"column {n + 1}") for n in clock.places)
    return Table(
        path,
        series,
        tuple(notes),
        timezone=assembly.stated_zone(clock),
        labels=(*layout.heading.titles, *_constants(body)),
        market=market,
        layout=f"{source.form}{f' from {market.name}' if market else ''}, with times in {times}",
        guessed_encoding=source.guessed_encoding,
    )


def _decimal_mark(body: Body, separator: str, options: TableOptions) -> tuple[str, list[str]]:
    """For the columns whose own cells do not show it."""
    if options.hints.decimal:
        return MARKS[options.hints.decimal], []
    doubts = {column: doubt for column in body.numbers.values() if (doubt := column.doubt())}
    proved = set().union(*(column.proved for column in body.numbers.values()))
    if not doubts or len(proved) == 1:
        return min(proved, default="."), []
    marks = {mark for mark, _ in doubts.values()}
    if marks == {"."} and separator == ",":
        return ".", []
    european = body.layout.dotted_dates
    if len(marks) == 1 and not proved and not any(c.has_bare_hundreds() for c in doubts):
        if marks == {","} and (separator == ";" or european):
            return ",", []
        if marks == {"."} and not european:
            return ".", ["the point was read as the decimal mark"] * (separator == ";")
    mark, row = next(iter(doubts.values()))
    raise TableError(
        f"a number such as 1{mark}234 could be about one or about a thousand; give the decimal "
        f"mark with {options.remedy('decimal', 'point', 'comma')}",
        body.first_line + row,
    )


def _by_name(found: Iterable[TimeSeries]) -> dict[str, TimeSeries]:
    named: dict[str, TimeSeries] = {}
    for series in found:
        name, count = series.name, 1
        while name in named:
            count += 1
            name = f"{series.name} ({count})"
        named[name] = replace(series, name=name)
    return named


def _constants(body: Body) -> list[str]:
    rows = body.stamps(body.layout.clocks[0])["kind"] > 0
    columns = (body.labels[place] for place in body.layout.labels)
    used = ((c.names, np.unique(c.codes[rows])) for c in columns if not c.overflowed)
    filled = ([names[code] for code in codes if names[code]] for names, codes in used)
    return [texts[0] for texts in filled if len(texts) == 1]

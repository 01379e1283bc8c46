"""Gives the rows of an xlsx workbook as text, as a CSV file would hold them."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, BinaryIO

from pumpwright_adapters.tables.detect.cells import Row, looks_like_data
from pumpwright_adapters.tables.options import TableError, TableOptions

MAX_UNPACKED_MB = 4000
_MAX_ROWS = 1_048_576  # the format's own limit
_PEEK_ROWS = 200


@contextmanager
def sheet_rows(file: BinaryIO, options: TableOptions) -> Iterator[Iterator[Row]]:
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which do not matter here
        with _refusing_damage():
            if sum(m.file_size for m in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED_MB * 2**20:
                raise TableError(f"unpacks to over {MAX_UNPACKED_MB} MB; export it as CSV")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        try:
            yield _rows(_sheet(book, options))
        finally:
            book.close()


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except TableError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML readers raise
        problem = "not an xlsx workbook, or a damaged one; unpack it, or save it as xlsx or CSV"
        raise TableError(problem) from error


def _sheet(book: Any, options: TableOptions) -> Any:
    sheets, wanted = book.worksheets, options.hints.sheet
    if wanted:
        found = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        rows = [sum(map(looks_like_data, islice(_rows(s), _PEEK_ROWS))) for s in shown]
        # A cover sheet has a date or two as well.
        found = [
            s for s, count in zip(shown, rows, strict=True) if count and count >= max(rows) / 10
        ]
        found = found or shown[:1]
    if len(found) != 1:
        names = ", ".join(repr(sheet.title) for sheet in found or sheets)
        raise TableError(f"which sheet, of {names}? Say so with {options.remedy('sheet', 'NAME')}")
    return found[0]


def _rows(sheet: Any) -> Iterator[Row]:
    with _refusing_damage():
        sheet.reset_dimensions()  # some programs state them wrongly
        for row in islice(sheet.iter_rows(), _MAX_ROWS):
            yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):  # stored as a fraction of a day, so a hair off
        return (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # A fourth decimal, so that 1.234 cannot be taken for 1234.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return str(value)

"""Gives the rows of a CSV file, a workbook, JSON or XML as lists of text, a row at a time."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from pumpwright_adapters.tables.detect.cells import SAMPLE_ROWS, Row, is_date, looks_like_data
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.source.entsoe import entsoe_rows
from pumpwright_adapters.tables.source.json_rows import json_rows
from pumpwright_adapters.tables.source.xlsx import sheet_rows
from pumpwright_adapters.text import as_text, foreign_code_page, open_bytes

MAX_TABLE_MB = 16_000
MAX_LINE_CHARS = 1_000_000
_SEPARATORS = "\t;|, "  # the likelier to stand inside a cell, the later
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"%PDF": "a PDF; export the data as CSV or xlsx",
}
_MAX_DOCUMENT_MB = 100
_DOCUMENTS = {
    "JSON": (re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{])'), json_rows),
    "ENTSO-E XML": (re.compile(r"\s*<[?!A-Za-z](?![^>]*>[,;\t])"), entsoe_rows),
}
Splitter = Callable[[Iterable[str]], Iterator[Row]]


@dataclass(frozen=True)
class RowSource:
    rows: Iterator[Row]  # one for each line, blank or not
    separator: str = ""  # none for a workbook
    expected_rows: int = 0  # a guess, so that a file that is too large is refused at once
    form: str = "xlsx"
    guessed_encoding: str | None = None

    @property
    def has_lines(self) -> bool:
        return self.form not in _DOCUMENTS


@contextmanager
def open_rows(path: Path, options: TableOptions) -> Iterator[RowSource]:
    with open_bytes(path, MAX_TABLE_MB) as file:
        magic = file.read(4)
        for mark, what in _OTHER_FORMATS.items():
            if magic.startswith(mark):
                raise TableError(f"this is {what}")
        if magic == b"PK\x03\x04":
            with sheet_rows(file, options) as rows:
                yield _of_sheet(rows)
            return
        guessed = None if options.hints.encoding else foreign_code_page(file)
        with as_text(file, path, options.hints.encoding or guessed) as stream:
            if document := _of_document(stream):
                yield document
                return
            lines = _lines(stream)
            head = list(islice(lines, SAMPLE_ROWS))
            if "".join(head[:20]).rstrip("\0").count("\0") > 2:
                raise TableError("not a text file; export it as CSV or xlsx")
            if head:
                head[0] = head[0].lstrip("\ufeff")
            separator, split = _dialect(head)
            expected = path.stat().st_size * len(head) // max(file.tell(), 1)
            yield RowSource(split(chain(head, lines)), separator, expected, "CSV", guessed)


def _of_document(stream: TextIO) -> RowSource | None:
    """None, with the stream at its start, unless it holds JSON or XML."""
    opening = stream.read(1000).lstrip("\ufeff")
    for form, (sign, rows_of) in _DOCUMENTS.items():
        if sign.match(opening):
            text = opening + stream.read(_MAX_DOCUMENT_MB * 2**20)
            if stream.read(1):
                raise TableError(f"larger than the limit of {_MAX_DOCUMENT_MB} MB for {form}")
            return RowSource(iter(rows_of(text)), ",", form=form)
    stream.seek(0)
    return None


def _of_sheet(rows: Iterator[Row]) -> RowSource:
    head = list(islice(rows, SAMPLE_ROWS))
    if any("".join(row[1:]) for row in head):
        return RowSource(chain(head, rows))
    separator, split = _dialect(["".join(row) for row in head])  # a CSV, opened in one column
    return RowSource(split(map("".join, chain(head, rows))), separator)


def _lines(stream: TextIO) -> Iterator[str]:
    for line in iter(partial(stream.readline, MAX_LINE_CHARS), ""):
        if len(line) == MAX_LINE_CHARS:
            raise TableError(f"a line is longer than {MAX_LINE_CHARS:,} characters; is it a table?")
        yield line


def _dialect(head: list[str]) -> tuple[str, Splitter]:
    """The way of splitting under which most lines hold a time and a number."""
    filled = [line for line in head if line.strip()]
    sample = filled[:: len(filled) // 60 + 1]
    stated = re.match(r'"?sep=(.)', head[0]) if head else None
    ways: list[tuple[str, Splitter]] = [
        (separator, partial(split, separator=separator))
        for separator in (stated[1] if stated else _SEPARATORS)
        for split in (_split, _split_twice)
    ]
    scores = [sum(_merit(split, line) for line in sample) for _, split in ways]
    if len(ways) > 2 and any(scores[:-2]):  # spaces part cells only where nothing else does
        scores[-2:] = 0, 0
    return next(way for way, score in zip(ways, scores, strict=True) if score >= 0.6 * max(scores))


def _merit(split: Splitter, line: str) -> int:
    try:
        row = next(split([line]))
    except TableError:
        return 0
    return 2 if looks_like_data(row) else len(row) > 1 and any(map(is_date, row[:10]))


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    lines = map(str.strip, lines) if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            line += 1
            yield row
            if reader.line_num > line:  # a quoted cell ran over several lines
                if any(re.search(r"\n.*\d[-./:]\d+[-./:]\d|\n\d{9}", cell) for cell in row):
                    raise TableError('a quote (") opens here and is not closed; remove it', line)
                yield from [[]] * (reader.line_num - line)
                line = reader.line_num
    except csv.Error as error:
        raise TableError(f'{error}; is a quote (") left open?', line + 1) from error


def _split_twice(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """A spreadsheet that expected another separator saves each whole line as one quoted cell."""
    outer = _split(lines, ";" if separator == "," else ",")
    return _split((",".join(row).rstrip(",") for row in outer), separator)

"""Reads a column of names or codes."""

from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.units import Flags

MAX_LABELS = 20_000
_GOOD = keywords.vocabulary("good ok valid normal gut gultig bon bonne buena bueno boa buono goed")
_BAD = keywords.vocabulary(
    "bad uncertain invalid questionable suspect error fail failed failure fault timeout stale "
    "missing not no non nok offline schlecht ungultig unsicher gestort mauvais mauvaise mala malo"
)
_TRUE_IS_GOOD = keywords.vocabulary("validity valid good gultigkeit")
_TRUE_IS_BAD = keywords.vocabulary("questionable")
_TRUTH = {"true": 1, "yes": 1, "wahr": 1, "false": 0, "no": 0, "falsch": 0}
_OPC_DA_GOOD = range(192, 256)
_OPC_UA_UNCERTAIN = 0x4000_0000  # and every worse status code is above it
_CLEAR_MAJORITY = 0.8


class LabelColumn:
    """Takes a column's cells a block at a time, and keeps a small number for each."""

    def __init__(self) -> None:
        self.overflowed = False  # too many distinct cells for these to be names
        self._known: dict[str, int] = {}
        self._codes = bytearray()

    def add(self, cells: Sequence[str]) -> None:
        if self.overflowed:
            return
        codes = {
            cell: self._known.setdefault(normalize("NFC", cell.strip()), len(self._known))
            for cell in dict.fromkeys(cells)
        }
        self.overflowed = len(self._known) > MAX_LABELS
        if not self.overflowed:
            self._codes += np.fromiter(map(codes.__getitem__, cells), np.uint16).tobytes()

    @property
    def names(self) -> list[str]:
        return list(self._known)

    @property
    def codes(self) -> NDArray[np.uint16]:
        """For each row, its place in `names`."""
        return np.frombuffer(self._codes, np.uint16)


def verdict(cell: str) -> bool | None:
    """Whether a cell says good or bad in words; None if it says neither."""
    said = keywords.words(cell)
    if not _BAD.isdisjoint(said) and said != ["no"]:
        return said[0] in _GOOD and said[1] in ("non", "no")  # "Good, non-specific"
    return True if said and said[0] in _GOOD else None


def good_rows(
    heading: str, column: LabelColumn, rows: Flags, options: TableOptions
) -> tuple[Flags, list[str]]:
    """And notes on what was assumed. Only `rows` count as evidence."""
    names, stated = column.names, options.hints.good
    if stated == "any" or column.overflowed:
        return np.ones(len(rows), bool), []
    if stated:
        wanted = [code.strip().lower() for code in stated.split(",")]
        return np.array([name.lower() in wanted for name in names])[column.codes], []
    counts = np.bincount(column.codes[rows], minlength=len(names))
    used = {name: int(count) for name, count in zip(names, counts, strict=True) if count}
    good = _by_convention(heading, [name for name in used if name])
    notes = []
    if good is None:
        usual = max(used, key=used.__getitem__)
        if used[usual] < _CLEAR_MAJORITY * sum(used.values()):
            raise TableError(
                f"which codes in column {heading!r} mean good? It has "
                f"{', '.join(map(repr, list(used)[:8]))}; say which with "
                + options.remedy("good", "CODE", "any")
            )
        good = {usual}
        if len(used) > 1:
            notes = [f"in column {heading!r}, the usual code {usual!r} was taken to mean good"]
    return np.array([name in good or not name for name in names])[column.codes], notes


def _by_convention(heading: str, names: list[str]) -> set[str] | None:
    said = {name: verdict(name) for name in names}
    if any(said.values()) or all(good is not None for good in said.values()):
        return {name for name, good in said.items() if good}
    codes = {name: code for name in names if (code := _code(name)) is not None}
    if any(code in _OPC_DA_GOOD for code in codes.values()):
        return {name for name, code in codes.items() if code in _OPC_DA_GOOD}
    if any(not 0 <= code < _OPC_UA_UNCERTAIN for code in codes.values()):
        return {name for name, code in codes.items() if 0 <= code < _OPC_UA_UNCERTAIN}
    if codes and keywords.has(heading, _TRUE_IS_GOOD):
        return {name for name, code in codes.items() if code == 1}
    if codes and keywords.has(heading, _TRUE_IS_BAD):
        return {name for name, code in codes.items() if code == 0}
    if (
        codes
        and all(name.lower() in _TRUTH for name in names)
        and keywords.has(heading, keywords.QUALITY)
    ):
        return {name for name, code in codes.items() if code}
    return None


def _code(name: str) -> int | None:
    try:
        return (
            int(name, 16) if name.lower().startswith("0x") else int(float(name.replace(",", ".")))
        )
    except (ValueError, OverflowError):
        return _TRUTH.get(name.lower())

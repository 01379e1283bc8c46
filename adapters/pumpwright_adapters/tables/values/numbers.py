"""Reads a column of numbers, whatever its decimal mark.

Only a cell such as 1,234 or 1.234 can be read two ways. It is read as a decimal and remembered;
if the rest of the file shows its mark to group thousands, it is multiplied at the end.
"""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pumpwright_adapters.tables.keywords import plain
from pumpwright_adapters.tables.values.units import is_unit
from pumpwright_adapters.units import Floats

MARKS = {"point": ".", "comma": ","}
_STATES = {
    **dict.fromkeys(("true", "on", "running", "run", "open", "wahr", "ein"), 1.0),
    **dict.fromkeys(("false", "off", "stopped", "stop", "closed", "falsch", "aus"), 0.0),
}
_STAND_INS = (-9999.0, -99999.0, -999999.0, -32768.0)  # what loggers write for no reading
_HUGE = 1e30  # and 3.4e38, the largest float of a PLC
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_SIGNS = _FULL_WIDTH | dict.fromkeys((0x2212, 0x2013), ord("-"))
_CELL = re.compile(
    r"(?P<sign>[-+(]?)\s*(?P<money>[$€£¥]?)\s*(?P<late>-?)"
    r"(?P<digits>[\d.,](?:[\d.,]|[\s'\u2019](?=\d{3}(?!\d)))*)(?P<power>[eE][-+]?\d+)?"
    r"(?P<after>[-)]?)\s*(?P<unit>.*)"
)
_IN_DOUBT = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
# A mark that has other than three digits after it, four before it, or only a zero before it.
_SURELY_DECIMAL = {
    mark: re.compile(rf"{m}(?:(?!\d{{3}}(?![\deE]))\d|(?<=\d{{4}}{m})|(?<![1-9]{m})(?<!\d\d{m})\d)")
    for mark, m in ((".", r"\."), (",", ","))
}


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[float, str, str, str]:
    """The value or NaN; the decimal mark that it proves; the mark in doubt; the unit after it."""
    text = cell.translate(_PLAIN_SIGNS).strip().lstrip("='").strip('"').strip()
    found = _CELL.fullmatch(text) if len(text) < 64 else None
    if found is None:
        return _STATES.get(text.lower(), math.nan), "", "", ""
    unit = found["unit"]
    if unit and unit not in "$€£¥" and not is_unit(unit):
        return math.nan, "", "", ""
    digits = re.sub(r"[\s'\u2019]", "", found["digits"])
    doubt = _IN_DOUBT.fullmatch(found["digits"]) if not found["power"] else None
    decimal = _decimal_mark(digits)
    whole, _, fraction = digits.partition(decimal or "|")
    if not re.fullmatch(r"\d*|\d{1,3}(?:[.,]\d{2,3})*[.,]\d{3}", whole):
        return math.nan, "", "", ""
    try:
        value = float(f"{re.sub('[.,]', '', whole)}.{fraction}{found['power'] or ''}")
    except ValueError:
        return math.nan, "", "", ""
    negative = found["sign"] in ("-", "(") or found["late"] or found["after"] == "-"
    proved, doubted = ("", decimal) if doubt else (decimal, "")
    return -value if negative else value, proved, doubted, unit if is_unit(unit) else ""


def _decimal_mark(digits: str) -> str:
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return str(marks[-1]) if marks else ""


def is_value(cell: str) -> bool:
    return not math.isnan(read_cell(cell)[0])


class NumberColumn:
    """Takes a column's cells a block at a time."""

    def __init__(self) -> None:
        self.proved: set[str] = set()  # marks that some cell shows to be decimal
        self.units: set[str] = set()  # written after the numbers
        self.texts = 0
        self.first_text = ""
        self._values = bytearray()
        self._doubts: dict[str, list[tuple[int, bytes]]] = {".": [], ",": []}

    def add(self, cells: Sequence[str]) -> None:
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        if mark == "," and "." in text:
            values = self._one_by_one(cells, range(len(cells)), np.empty(len(cells)))
        else:
            values = self._at_once(cells, text, mark)
        self._values += values.tobytes()

    def doubt(self) -> tuple[str, int] | None:
        """A mark that this column alone cannot settle, and the first row that has it."""
        for mark, blocks in self._doubts.items():
            if blocks and not self.proved:
                start, bits = blocks[0]
                return mark, start + int(np.unpackbits(np.frombuffer(bits, np.uint8)).argmax())
        return None

    def finish(self, decimal: str) -> Floats:
        """The values, given the file's decimal mark. The column's own evidence comes first."""
        values = np.frombuffer(self._values, np.float64)
        for mark, blocks in self._doubts.items():
            if mark not in (self.proved or {decimal}):
                for start, bits in blocks:
                    rows = start + np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
                    values[rows] = np.round(values[rows] * 1000)
        values[(np.abs(values) > _HUGE) | np.isin(values, _STAND_INS)] = np.nan
        return values

    def has_bare_hundreds(self) -> bool:
        """Whether it has cells such as 987 beside 1.012, as grouped whole numbers would."""
        values = np.abs(np.frombuffer(self._values, np.float64))
        whole = values == np.round(values)
        return bool((whole & (values >= 100)).any() and not (~whole & (values >= 100)).any())

    def _at_once(self, cells: Sequence[str], text: str, mark: str) -> Floats:
        pointed = cells if mark == "." else text.replace(",", ".").split("\n")
        if len(pointed) != len(cells):
            return self._one_by_one(cells, range(len(cells)), np.empty(len(cells)))
        odd: list[int] = []
        try:
            values = np.fromiter(map(float, pointed), np.float64, len(cells))
        except ValueError:
            values, odd = _floats(pointed)
        if mark not in self.proved and mark in text:
            plain_cells = [c for c, v in zip(cells, values.tolist(), strict=True) if v == v]
            if _SURELY_DECIMAL[mark].search("\n".join(plain_cells)):
                self.proved.add(mark)
            else:
                marked = np.array([mark in cell for cell in cells]) & ~np.isnan(values)
                self._remember(mark, marked)
        return self._one_by_one(cells, odd, values) if odd else values

    def _one_by_one(self, cells: Sequence[str], rows: Sequence[int], values: Floats) -> Floats:
        doubts = {mark: np.zeros(len(cells), bool) for mark in ".,"}
        for row in rows:
            values[row], proved, doubted, unit = read_cell(cells[row])
            self.proved.update(proved)
            if doubted:
                doubts[doubted][row] = True
            if unit:
                self.units.add(unit)
            if math.isnan(values[row]) and plain(cells[row]) not in ("", "nan"):
                self.texts += 1
                self.first_text = self.first_text or cells[row].strip()
        for mark, marked in doubts.items():
            self._remember(mark, marked)
        return values

    def _remember(self, mark: str, marked: np.ndarray) -> None:
        if marked.any():
            self._doubts[mark].append((len(self._values) // 8, np.packbits(marked).tobytes()))


def _floats(cells: Sequence[str]) -> tuple[Floats, list[int]]:
    """The cells that are plain numbers, and the rows of those that are neither that nor blank."""
    values, odd = [], []
    for row, cell in enumerate(cells):
        try:
            values.append(float(cell) if cell else math.nan)
        except ValueError:
            values.append(math.nan)
            odd.append(row)
    return np.array(values), odd

"""Reads a column of names or codes."""

from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

MAX_LABELS = 20_000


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

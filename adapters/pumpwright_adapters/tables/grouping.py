"""Sorts the rows of a long table into its series."""

from collections.abc import Iterator

import numpy as np

from pumpwright_adapters.tables import words
from pumpwright_adapters.tables.body import Body
from pumpwright_adapters.tables.heading import MARKER
from pumpwright_adapters.tables.labels import MAX_LABELS
from pumpwright_adapters.tables.options import TableError
from pumpwright_adapters.tables.series import DAY_MS, Ints
from pumpwright_adapters.tables.stamps import Stamps

_FEW_REPEATS = 0.1


def groups(body: Body, stamps: Stamps, periods: Ints | None) -> Iterator[tuple[str, Ints]]:
    """Each series' name and rows, in the file's order. A wide table is one group with no name."""
    rows = np.flatnonzero(stamps["kind"])
    if any(body.labels[place].overflowed for place in body.layout.tags):
        raise TableError(f"more than the limit of {MAX_LABELS:,} tags; export fewer")
    varying = [p for p in body.layout.labels if not body.labels[p].overflowed]
    varying = [p for p in varying if np.ptp(body.labels[p].codes[rows]) > 0]
    keys = list(body.layout.tags)
    if varying:
        wall = stamps["day"][rows].astype(np.int64) * DAY_MS + stamps["ms"][rows]
        keys += _needed(body, varying, rows, wall if periods is None else wall + periods[rows])
    if not keys:
        yield "", rows
        return
    codes = _combined(body, keys, rows)
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    for part in sorted((part for part in parts if len(part)), key=lambda part: part[0]):
        if not (name := _name(body, sorted(keys), int(part[0]))).startswith(MARKER):
            yield name, part


def _combined(body: Body, keys: list[int], rows: Ints) -> Ints:
    if not keys:
        return np.zeros(len(rows), np.int64)
    codes: Ints = body.labels[keys[0]].codes[rows]  # type: ignore[assignment]
    for key in keys[1:]:
        pairs = codes.astype(np.int64) * (MAX_LABELS + 1) + body.labels[key].codes[rows]
        codes = np.unique(pairs, return_inverse=True)[1]
    if codes.max() > MAX_LABELS:
        raise TableError(f"more than the limit of {MAX_LABELS:,} series; export fewer")
    return codes


def _needed(body: Body, candidates: list[int], rows: Ints, wall: Ints) -> list[int]:
    """The labels without which series would run together. A weekday or a rate band is not one."""
    keys = list(body.layout.tags)

    def repeats(keys: list[int]) -> float:
        pairs = (wall - wall.min()) * (MAX_LABELS + 1) + _combined(body, keys, rows)
        return 1 - len(np.unique(pairs)) / len(rows)

    candidates = [p for p in candidates if len(body.labels[p].names) <= len(rows) / 2 + 1]
    candidates.sort(key=lambda place: len(body.labels[place].names))
    share = repeats(keys)
    if share <= _FEW_REPEATS and not keys and len(body.layout.values) == 1:
        gaps = np.diff(np.unique(wall))
        # Tags that are logged on change never share a time, and neither do they keep a step.
        return candidates[-1:] if len(gaps) and np.mean(gaps == np.median(gaps)) < 0.5 else []
    for place in candidates:
        if share > _FEW_REPEATS and (fewer := repeats([*keys, place])) < share - 0.01:
            keys, share = [*keys, place], fewer
    return keys[len(body.layout.tags) :]


def _name(body: Body, keys: list[int], row: int) -> str:
    def text(place: int) -> str:
        return body.labels[place].names[int(body.labels[place].codes[row])]

    parts = [text(key) for key in keys if text(key) and not words.named(text(key), words.VALUE)]
    if not parts:  # InfluxDB's field is often just "value"
        names = body.layout.heading.names
        parts = [text(p) for p in body.layout.labels if names[p] == "_measurement"]
    return ".".join(parts) or text(keys[0])

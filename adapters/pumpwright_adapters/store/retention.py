"""Keeps the store within its limits, and never drops an unsent point unannounced."""

from dataclasses import dataclass

from pumpwright_adapters.store import means
from pumpwright_adapters.store.database import Database
from pumpwright_adapters.store.settings import Retention

DAY_MS = 86_400_000
MEANS_DAYS = 800  # two of each season, for the forecast
ALARM_SHARE = 0.8
ROW_OVERHEAD_BYTES = 45  # a row's numbers, its header and its entry in the index
CHUNK = 5000  # rows changed in one transaction, so that a scan never waits long for its turn
MAX_CHUNKS = 200


@dataclass(frozen=True)
class Usage:
    size_mb: float
    unsent: int
    dropped_unsent: int = 0  # by this call
    alarm: str | None = None


class Pruner:
    """Deletes oldest first, so the points that remain are always one unbroken run."""

    def __init__(self, writer: Database, reader: Database) -> None:
        self._writer, self._reader = writer, reader
        self._warned = False

    def prune(self, now_ms: int, limits: Retention, feeding: bool) -> Usage:
        with self._writer.transaction() as connection:
            means.fold(connection)
        first, last, sent = self._extent()
        safe = sent if feeding else last
        room = int(limits.max_mb * 2**20 / self._row_bytes(first, last))
        expired = self._last_before(now_ms - int(limits.keep_days * DAY_MS), first, last)
        cut = max(min(expired, safe), last - room)
        cut = min(cut if self._warned else min(cut, safe), first - 1 + CHUNK * MAX_CHUNKS)
        self._delete(first, cut, now_ms)
        dropped = max(0, cut - max(safe, first - 1))
        unsent = last - max(safe, cut, first - 1)
        self._warned = unsent > ALARM_SHARE * room
        alarm = _alarm(unsent / room, dropped) if self._warned else None
        return Usage(self._size_mb(), unsent, dropped, alarm)

    def _extent(self) -> tuple[int, int, int]:
        """The first point, the last that is in the means, and the last that was sent."""
        with self._reader.transaction(write=False) as connection:
            cursors = dict(connection.execute("SELECT name, seq FROM cursors").fetchall())
            (first,) = connection.execute("SELECT min(seq) FROM points").fetchone()
        last = cursors["averaged"]
        return first or last + 1, last, min(last, cursors["sent"])

    def _row_bytes(self, first: int, last: int) -> float:
        """From a sample, as measuring a large table would read all of it."""
        stride = max(1, (last - first) // 20)
        query = """SELECT length(fields) + length(id) + length(measurement) FROM points
            WHERE seq >= ? LIMIT 100"""
        with self._reader.connection() as connection:
            sizes: list[int] = [
                size
                for start in range(first, last + 1, stride)
                for (size,) in connection.execute(query, (start,)).fetchall()
            ]
        return ROW_OVERHEAD_BYTES + sum(sizes) / max(1, len(sizes))

    def _last_before(self, time_ms: int, first: int, last: int) -> int:
        """The end of the run of points, from the first, that are all older than a time.

        Points stamped by a clock that ran far ahead stop it; the size limit still removes them.
        """
        query = "SELECT seq FROM points NOT INDEXED WHERE seq >= ? AND time_ms >= ? LIMIT 1"
        with self._reader.connection() as connection:
            kept = connection.execute(query, (first, time_ms)).fetchall()
        return min(last, int(kept[0][0]) - 1) if kept else last

    def _delete(self, first: int, cut: int, now_ms: int) -> None:
        for start in range(first, cut + 1, CHUNK):
            with self._writer.transaction() as connection:
                end = min(cut, start + CHUNK - 1)
                connection.execute("DELETE FROM points WHERE seq <= ?", (end,))
        # Only an hour of each series goes at a time, so a clock that leaps cannot erase them.
        with self._writer.transaction() as connection:
            kept = MEANS_DAYS * DAY_MS // means.SLOT_MS
            for (series,) in connection.execute("SELECT series FROM series").fetchall():
                connection.execute(
                    """DELETE FROM means WHERE series = :series AND slot < :oldest AND slot < (
                        SELECT min(slot) + :hour FROM means WHERE series = :series)""",
                    {"series": series, "oldest": now_ms // means.SLOT_MS - kept, "hour": 12},
                )

    def _size_mb(self) -> float:
        with self._reader.connection() as connection:
            pages, size = (
                int(connection.execute(f"PRAGMA {name}").fetchone()[0])
                for name in ("page_count", "page_size")
            )
        return pages * size / 2**20


def _alarm(share: float, dropped: int) -> str:
    remedy = "repair the connection to InfluxDB, or raise store.max_mb"
    if dropped:
        return f"The local store is full, and is dropping its oldest unsent points; {remedy}"
    return f"Unsent points fill {share:.0%} of the local store, and will be dropped; {remedy}"

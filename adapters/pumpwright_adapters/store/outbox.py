"""The points that InfluxDB has yet to receive, and those that it refused."""

import json
from collections.abc import Sequence
from sqlite3 import Connection
from typing import NamedTuple

from pumpwright_adapters.store.database import Database

MAX_REFUSED = 1000
_SENT = "(SELECT seq FROM cursors WHERE name = 'sent')"
_LAST = "(SELECT seq FROM sqlite_sequence WHERE name = 'points')"
_UNSENT = f"FROM points WHERE seq > {_SENT}"
# A batch may have been read from a damaged file that has since been replaced.
_MARK_SENT = f"UPDATE cursors SET seq = ?1 WHERE name = 'sent' AND ?1 <= {_LAST}"
_PASS_GAPS = f"""UPDATE totals
    SET value = value - (?1 - {_SENT} - (SELECT count(*) {_UNSENT} AND seq <= ?1))
    WHERE name = 'unsent_gone' AND ?1 > {_SENT} AND ?1 <= {_LAST}"""


def count_unsent(connection: Connection) -> int:
    """The numbers beyond the cursor, less those whose points were deleted. It reads no point."""
    query = f"SELECT {_LAST} - {_SENT} - value FROM totals WHERE name = 'unsent_gone'"
    return int(connection.execute(query).fetchone()[0] or 0)


class OutboxRow(NamedTuple):
    seq: int
    time_ms: int
    measurement: str
    id: str
    fields: dict[str, float | str]


class Refusal(NamedTuple):
    line: str
    reason: str


class Outbox:
    def __init__(self, writer: Database, reader: Database) -> None:
        self._writer, self._reader = writer, reader

    def next(self, limit: int) -> list[OutboxRow]:
        """The oldest unsent points. They come again until they are marked as sent."""
        query = f"SELECT seq, time_ms, measurement, id, fields {_UNSENT} ORDER BY seq LIMIT ?"
        with self._reader.connection() as connection:
            rows = connection.execute(query, (limit,)).fetchall()
        return [
            OutboxRow(seq, ms, name, id, json.loads(fields)) for seq, ms, name, id, fields in rows
        ]

    def mark_sent(self, seq: int, refused: Sequence[Refusal] = ()) -> None:
        """Moves the cursor and sets refused lines aside, both or neither."""
        with self._writer.transaction() as connection:
            connection.execute(_PASS_GAPS, (seq,))
            connection.execute(_MARK_SENT, (seq,))
            if refused:
                connection.executemany("INSERT INTO refused VALUES (NULL, ?, ?)", refused)
                connection.execute(
                    "DELETE FROM refused WHERE number <= (SELECT max(number) FROM refused) - ?",
                    (MAX_REFUSED,),
                )

    def unsent(self) -> int:
        with self._reader.connection() as connection:
            return count_unsent(connection)

    def refused_count(self) -> int:
        """Of all time, though only the latest are kept."""
        with self._reader.connection() as connection:
            return int(connection.execute("SELECT max(number) FROM refused").fetchone()[0] or 0)

    def refused(self) -> list[Refusal]:
        with self._reader.connection() as connection:
            rows = connection.execute("SELECT line, reason FROM refused ORDER BY number")
            return [Refusal(*row) for row in rows]

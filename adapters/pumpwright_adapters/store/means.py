"""Five-minute means of every measured number, which outlive the points that they came from.

Points are folded in by the batch, behind a cursor. A scan then writes only the end of one table,
where keeping every mean current would write a page for each series, and wear out flash disks.
"""

import json
from collections.abc import Iterable
from sqlite3 import Connection

from pumpwright_adapters.store.schema import AVERAGED, Series

SLOT_MS = 300_000
_PENDING = "seq > (SELECT seq FROM cursors WHERE name = 'averaged')"


def fold(connection: Connection) -> None:
    """Adds the points that are not yet in the means."""
    sums: dict[tuple[tuple[str, str, str], int], list[float]] = {}
    pending = f"SELECT seq, time_ms, measurement, id, fields FROM points WHERE {_PENDING}"
    rows = connection.execute(pending).fetchall()
    for _, time_ms, measurement, id, fields in rows:
        if measurement in AVERAGED:
            for field, value in json.loads(fields).items():
                if not isinstance(value, str):
                    key = (measurement, id, field), time_ms // SLOT_MS
                    sums.setdefault(key, []).append(value)
    numbers = {series: _number(connection, Series(*series)) for series in {key[0] for key in sums}}
    connection.executemany(
        """INSERT INTO means VALUES (?, ?, ?, ?) ON CONFLICT (series, slot)
        DO UPDATE SET total = total * (count > 0) + excluded.total,
            count = count + excluded.count""",
        [(numbers[series], slot, sum(each), len(each)) for (series, slot), each in sums.items()],
    )
    if rows:
        connection.execute("UPDATE cursors SET seq = ? WHERE name = 'averaged'", rows[-1][:1])


def fill(connection: Connection, series: Series, slots: Iterable[tuple[int, float]]) -> int:
    """Puts (slot, mean) pairs wherever nothing was measured. Returns how many it filled.

    They have a count of 0, so a later import can correct them, and a measurement replaces them.
    """
    number = _number(connection, series)
    return connection.executemany(
        """INSERT INTO means VALUES (?, ?, ?, 0) ON CONFLICT (series, slot)
        DO UPDATE SET total = excluded.total WHERE count = 0""",
        [(number, slot, mean) for slot, mean in slots],
    ).rowcount


def read(connection: Connection, series: Series, slots: range) -> list[float | None]:
    """A mean for each step of the range. Slots weigh alike, however often each was sampled."""
    rows = connection.execute(
        f"""SELECT (slot - :first) / :step, avg(mean) FROM (
            SELECT slot, coalesce(sum(total * (count > 0)) / sum(count), sum(total)) AS mean FROM (
                SELECT slot, total, count FROM means JOIN series USING (series)
                WHERE measurement = :measurement AND id = :id AND field = :field
                    AND slot >= :first AND slot < :stop
                UNION ALL
                SELECT time_ms / {SLOT_MS}, json_extract(fields, '$.' || :field), 1 FROM points
                WHERE {_PENDING} AND measurement = :measurement AND id = :id
            ) WHERE total IS NOT NULL AND slot >= :first AND slot < :stop GROUP BY slot
        ) GROUP BY 1""",
        {"first": slots.start, "stop": slots.stop, "step": slots.step, **series._asdict()},
    )
    found = dict(rows.fetchall())
    return [found.get(step) for step in range(len(slots))]


def _number(connection: Connection, series: Series) -> int:
    connection.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?, ?)", series)
    query = "SELECT series FROM series WHERE measurement = ? AND id = ? AND field = ?"
    return int(connection.execute(query, series).fetchone()[0])

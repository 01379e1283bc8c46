"""What the local store costs: a scan's points, a query over months, and room on disk.

Usage: python benchmarks/store.py
"""

import math
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pumpwright_adapters.store.schema import Point, Series
from pumpwright_adapters.store.settings import Retention
from pumpwright_adapters.store.store import Store

START = datetime(2027, 1, 4, tzinfo=UTC)
SCAN = timedelta(seconds=5)
SCANS_A_DAY = timedelta(days=1) // SCAN
HISTORY_DAYS = 180
PUMP_FIELDS = ("command_speed", "run", "setpoint", "flow_lps", "power_kw", "price_per_kwh")


def scan(number: int) -> list[Point]:
    """Three tanks and six pumps, with values that take every digit to write."""
    now, value = START + number * SCAN, math.sin(number)
    tanks = [Point("tank", f"T{i}", now, {"level_m": value}) for i in range(3)]
    pumps = [Point("pump", f"P{i}", now, dict.fromkeys(PUMP_FIELDS, value)) for i in range(6)]
    return tanks + pumps


def cpu_ms(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "site.db") as store:
        costs = [cpu_ms(lambda n=n: store.append(scan(n))) for n in range(SCANS_A_DAY)]
        mean_ms = sum(costs) / len(costs)
        size_mb = store.prune(START, Retention(), feeding=False).size_mb
        series, first = Series("zone", "town", "demand_lps"), START - timedelta(days=HISTORY_DAYS)
        slots = range(HISTORY_DAYS * 288)
        store.fill(series, [(first + timedelta(minutes=5 * slot), 1.0) for slot in slots])
        query_ms = cpu_ms(lambda: store.means(series, first, START))
    print(f"append: {mean_ms:.2f} ms of CPU a scan; the worst is {max(costs) / mean_ms:.0f}x that")
    print(f"a day of scans every {SCAN.seconds} s: {size_mb:.0f} MB")
    print(
        f"hourly means of {HISTORY_DAYS} days: {query_ms:.0f} ms, {query_ms / mean_ms:.0f} appends"
    )


if __name__ == "__main__":
    main()

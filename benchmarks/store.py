"""What the local store costs: a scan's points, a query over months, and room on disk.

Usage: python benchmarks/store.py [--large MB]

With --large, it instead records a site the size of Net6 until a store of that many MB drops its
first point. The times scale with the room, and are also given for the default.
"""

import argparse
import itertools
import math
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pumpwright_adapters.store.schema import Point, Series, event_point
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


def large_scan(number: int) -> list[Point]:
    """32 tanks and 61 pumps with every instrument, a write a minute, and a plan an hour."""
    now, value = START + number * SCAN, math.sin(number)
    states = {"run": 1, "setpoint": 1, "command_speed": 1, "available": 1, "starts_24h": 2}
    pump = states | dict.fromkeys(("speed", "flow_lps", "power_kw"), value) | {"price_per_kwh": 0.1}
    tank = {"level_m": value, "min_level_m": 1.5, "max_level_m": 6.5}
    points = [Point("tank", f"TANK-{3000 + i}", now, tank) for i in range(32)]
    points += [Point("pump", f"PUMP-{3000 + i}", now, pump) for i in range(61)]
    if number % 12 == 0:
        points.append(event_point(now, "write", "PUMP-3000", "Wrote pumps.PUMP-3000.run = 1."))
    if number % 720 == 0:
        planned = dict.fromkeys(("speed", "flow_lps", "power_kw", "price_per_kwh"), value)
        for hour in (now + timedelta(hours=n) for n in range(24)):
            points += [Point("plan", f"PUMP-{3000 + i}", hour, planned) for i in range(61)]
            points += [
                Point("plan", f"TANK-{3000 + i}", hour, {"level_m": value}) for i in range(32)
            ]
    return points


def fill_large(max_mb: float) -> None:
    limits, full_days, worst_ms = Retention(max_mb=max_mb, keep_days=36500), 0.0, 0.0
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "site.db") as store:
        for number in itertools.count():
            store.append(large_scan(number))
            if number % 60:
                continue
            days, began = number / SCANS_A_DAY, time.process_time()
            usage = store.prune(START + number * SCAN, limits, feeding=False)
            worst_ms = max(worst_ms, 1000 * (time.process_time() - began))
            if not full_days and not store.points("tank", START + SCAN, START + 2 * SCAN):
                full_days = days
            if not store.points("tank", START, START + SCAN):
                break
        events = len(store.points("event", START, START + (number + 1) * SCAN))
    for what, after_days in (("thinned", full_days), ("dropped", days)):
        scaled = after_days * Retention().max_mb / max_mb
        print(f"first point {what} after {24 * after_days:.1f} h: {scaled:.1f} days by default")
    print(f"events kept: {events} of {number // 12 + 1}; the file: {usage.size_mb:.0f} MB")
    print(f"the slowest pruning: {worst_ms:.0f} ms of CPU")


def measure_costs() -> None:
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
    parser = argparse.ArgumentParser()
    parser.add_argument("--large", type=float, metavar="MB")
    if max_mb := parser.parse_args().large:
        fill_large(max_mb)
    else:
        measure_costs()

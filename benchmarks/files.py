"""Measures how the time and memory to read a history grow with its size.

    python benchmarks/files.py [--days 365] [--times 10] [--layouts wide long xlsx]

Each file holds one-minute data for 50 tags, in local time with semicolons and decimal commas, and
one cell in a thousand is text. It is read in a process of its own, and then deleted.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright_adapters.tables.options import TableOptions
from pumpwright_adapters.tables.reader import read_table

TAGS = [f"FT{n:03}" for n in range(50)]
ZONE = ZoneInfo("Europe/Rome")
START = datetime(2015, 1, 1, tzinfo=UTC)
DISTINCT_ROWS = 1009


def rows(days):
    """Each minute's local time, and which of the distinct rows of values it has."""
    for minute in range(days * 1440):
        local = (START + timedelta(minutes=minute)).astimezone(ZONE)
        yield f"{local:%d.%m.%Y %H:%M:%S}", minute % DISTINCT_ROWS


def write(path, layout, days):
    values = np.random.default_rng(0).uniform(0, 200, (DISTINCT_ROWS, len(TAGS))).round(2).tolist()
    for row in values[::20]:
        row[7] = "I/O Timeout"
    if layout == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(["Time", *TAGS])
        for stamp, n in rows(days):
            sheet.append([stamp, *values[n]])
        book.save(path)
        return
    cells = [[str(value).replace(".", ",") for value in row] for row in values]
    if layout == "wide":
        heading, lines = ";".join(["Time", *TAGS]), ["@;" + ";".join(row) for row in cells]
    else:
        heading = "Time;Tag;Value"
        lines = ["\n".join(f"@;{t};{c}" for t, c in zip(TAGS, row, strict=True)) for row in cells]
    with path.open("w") as file:
        print(heading, file=file)
        file.writelines(lines[n].replace("@", stamp) + "\n" for stamp, n in rows(days))


def read(path):
    started = time.process_time()
    table = read_table(path, TableOptions(ZONE))
    seconds = time.process_time() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return sum(len(series.values) for series in table.series.values()), seconds, peak_mb


def measure(layout, days):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history")
        write(path, layout, days)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            count, seconds, peak_mb = fresh.submit(read, path).result()
        assert count == days * 1440 * len(TAGS)
        size_mb = path.stat().st_size / 2**20
    print(
        f"{layout:6} {days:5} {count:12,} {size_mb:8.0f} {seconds:7.1f} {peak_mb:8.0f}", flush=True
    )
    return seconds, peak_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--times", type=int, default=10, help="the larger file; 1 for none")
    parser.add_argument("--layouts", nargs="+", choices=["wide", "long", "xlsx"], default=["wide"])
    options = parser.parse_args()
    print("layout  days       values  file MB   CPU s  peak MB")
    for layout in options.layouts:
        small = measure(layout, options.days)
        if options.times > 1:
            seconds, memory = np.divide(measure(layout, options.days * options.times), small)
            print(
                f"{options.times} x the data: {seconds:.1f} x the time, {memory:.1f} x the memory"
            )


if __name__ == "__main__":
    main()

"""The daemon's scan on simulated plants, under ordinary telemetry, beside their own controls.

    python benchmarks/closed_loop.py SITE.toml ... [--days 7]

`make bench` ends with this table, for those of `SITES` that it has.
"""

import argparse
from datetime import date
from pathlib import Path

from pumpwright.site.loading import load_site
from pumpwright.studies.backtest.compare import compare
from pumpwright.studies.backtest.runs import Scenario
from pumpwright.studies.backtest.summary import percent
from pumpwright.studies.parallel import workers
from pumpwright.studies.simulation.service_levels import service_levels
from pumpwright.tariffs.tariffs import load_tariffs

SITES = ("hillside", "c_town", "richmond_skeleton", "anytown_fixed")
FIRST_DAY, DAYS = date(2027, 1, 4), 7  # as long as `backtest` runs by default
HEADER = (
    "| Site | Saving | Of perfect knowledge's | Starts | Least supply, h | Oldest water, h "
    "| Limits broken |\n|---|---|---|---|---|---|---|"
)


def row(each):
    """After the shares, each cell has Pumpwright's figure, and then the own controls'."""
    site, both = each.scenario.site, (each.pumpwright, each.own)
    levels = [service_levels(site, totals) for totals in both]
    cells = [
        site.name,
        percent(each.saving_share(each.pumpwright)),
        percent(each.share_of_perfect(each.pumpwright)),
        ", ".join(str(sum(totals.starts.values())) for totals in both),
        ", ".join(f"{level.least_supply_hours:.1f}" for level in levels),
        ", ".join(f"{level.greatest_age_hours:.0f}" for level in levels),
        ", ".join(str(len(totals.violations)) for totals in both),
    ]
    return f"| {' | '.join(cells)} |"


def print_table(paths, days=DAYS, jobs=None):
    print(f"\nIn closed loop, over {days} days\n{HEADER}")
    with workers(jobs) as pool:
        for site in map(load_site, paths):
            scenario = Scenario(site, load_tariffs(site), site.time_zero(FIRST_DAY), days)
            print(row(compare([scenario], pool)[0]), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("sites", type=Path, nargs="+")
    parser.add_argument("--days", type=int, default=DAYS)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    print_table(arguments.sites, arguments.days, arguments.jobs)


if __name__ == "__main__":
    main()

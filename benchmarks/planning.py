"""Every planning method on every benchmark site, judged by the referee.

Each plan is made by the real command in a process of its own. Times are CPU seconds of that
process less those of starting it, so that a busy machine disturbs the ratios little.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import PlanRequest, PumpHistory, Running, rolling_edges
from pumpwright.site.loading import load_site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.shipped import shipped

METHODS = ("milp", "lm", "ea", "cascade")
PLAN = (sys.executable, "-m", "pumpwright", "plan")
REPLANS = 3


@dataclass(frozen=True)
class Result:
    cost: float
    sound: bool
    faults: str
    plan: dict
    cpu_s: float
    peak_mb: float


def measured(*command: object) -> tuple[str, float, float]:
    """A command's output, CPU seconds and peak memory in MB."""
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, env=single)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode > 1:
            sys.exit(f"{command} failed")
        output.seek(0)
        return output.read(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def judged(site: Path, referee: Path, *options: object) -> Result:
    """Without the referee, the plan's own replay stands."""
    text, cpu_s, peak_mb = measured(*PLAN, site, "--json", *options)
    plan = json.loads(text)
    faults = "; ".join(each["message"] for each in plan["shortfalls"][:2])
    result = Result(plan["cost"], plan["feasible"], faults, plan, cpu_s, peak_mb)
    if not referee.is_file():
        return result
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        file.write(text)
        file.flush()
        verdict = json.loads(measured(sys.executable, referee, site, file.name)[0])
    faults = "; ".join(f"{what}: {how}" for what, how in list(verdict["faults"].items())[:2])
    return replace(result, cost=verdict["cost"], sound=verdict["sound"], faults=faults)


def replan_share(path: Path) -> float:
    """The mean time of the next hours' plans over that of the daemon's first."""
    site = load_site(path)
    tariffs, now = load_tariffs(site), site.time_zero(date(2027, 1, 4))
    levels_m, running, seconds = {}, Running(), []
    for _ in range(1 + REPLANS):
        edges = rolling_edges(site, now)
        request = PlanRequest(site, edges, tariffs.prices(edges), levels_m, running=running)
        began = time.process_time()
        plan = make_plan(request)
        seconds.append(time.process_time() - began)
        now += timedelta(hours=1)
        step = plan.step_at(now)
        levels_m = {name: tank.level_m[step] for name, tank in plan.tanks.items()}
        pumps = {name: PumpHistory(pump.speed[step - 1]) for name, pump in plan.pumps.items()}
        running = Running(pumps, previous=plan)
    return sum(seconds[1:]) / REPLANS / seconds[0]


def sites_in(data: Path, names: list[str] | None) -> list[Path]:
    folder = data / "sites" if (data / "sites").is_dir() else shipped("sites")
    if names:
        return [folder / f"{name}.toml" for name in names]
    return [path for path in sorted(folder.glob("*.toml")) if not load_site(path).tags]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared"), help="holds sites/, tools/")
    parser.add_argument("--sites", nargs="+", help="default: all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--time-limit", type=float, default=600, help="for each plan, in seconds")
    parser.add_argument("--no-replan", action="store_true", help="skip the timing of re-plans")
    options = parser.parse_args()
    referee = options.data / "tools" / "referee.py"
    print("Judged by", "the referee" if referee.is_file() else "each plan's own replay")
    start_s = min(measured(*PLAN, "--help")[1] for _ in range(2))
    print(
        f"{'site':18} {'method':8} {'cost':>9} {'sound':>5} {'LP':>9} {'sims':>6} {'CPU s':>7} "
        f"{'MB':>5} {'x time':>7} {'x cost':>7} {'re-plan':>7}"
    )
    for site in sites_in(options.data, options.sites):
        first = None
        for method in options.methods:
            found = judged(site, referee, "--method", method, "--time-limit", options.time_limit)
            found = replace(found, cpu_s=max(found.cpu_s - start_s, 0.01))
            first = first or found
            relaxed = found.plan["relaxed_cost"]
            replan = (
                f"{replan_share(site):.2f}" if method == "milp" and not options.no_replan else ""
            )
            print(
                f"{site.stem:18} {method:8} {found.cost:9.2f} {'yes' if found.sound else 'NO':>5} "
                f"{f'{relaxed:.2f}' if relaxed else '':>9} {found.plan['simulations']:6.0f} "
                f"{found.cpu_s:7.1f} {found.peak_mb:5.0f} {found.cpu_s / first.cpu_s:7.1f} "
                f"{found.cost / first.cost:7.3f} {replan:>7} {found.faults}",
                flush=True,
            )


if __name__ == "__main__":
    main()

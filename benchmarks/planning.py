"""Plans the benchmark sites, and checks each plan with the referee if there is one.

Each plan is made by the real command in a process of its own. Times are CPU seconds of that
process less those of starting it, so that a busy machine disturbs the ratios little.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from dataclasses import dataclass, replace
from datetime import date, timedelta
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

import closed_loop

from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import OperatingState, PlanRequest, PumpHistory, rolling_edges
from pumpwright.site.loading import load_site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.shipped import shipped_path

METHODS = ("milp", "lm", "ea", "cascade")
PLAN = (sys.executable, "-m", "pumpwright", "plan")
REPLANS = 3
SOURCE_FOLDERS = ("service", "adapters", "simulator")
DRAFTED = ("net1", "ky4", "ky10")  # wntr's other networks with pumps; `init` writes their sites
FOLDERS = shipped_path("sites"), Path(__file__).parent / "sites"
PLANNED = {path.stem for folder in FOLDERS for path in folder.glob("*.toml")}


@dataclass(frozen=True)
class Result:
    cost: float
    feasible: bool
    faults: str
    plan: dict
    cpu_s: float
    peak_mb: float
    wall_s: float


def measured(*command: object, tree: Path | None = None) -> tuple[str, float, float]:
    """A command's output, CPU seconds and peak memory in MB. `tree` is other source to run."""
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if tree:
        single["PYTHONPATH"] = os.pathsep.join(str(tree / part) for part in SOURCE_FOLDERS)
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, env=single)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode > 1:
            sys.exit(f"{command} failed")
        output.seek(0)
        return output.read(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def judged(site: Path, referee: Path, *options: object, tree: Path | None = None) -> Result:
    """Without the referee, the plan's own replay stands."""
    began = time.monotonic()
    text, cpu_s, peak_mb = measured(*PLAN, site, "--json", *options, tree=tree)
    plan, wall_s = json.loads(text), time.monotonic() - began
    faults = "; ".join(each["message"] for each in plan["shortfalls"][:2])
    result = Result(plan["cost"], plan["feasible"], faults, plan, cpu_s, peak_mb, wall_s)
    if not referee.is_file():
        return result
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        file.write(text)
        file.flush()
        verdict = json.loads(measured(sys.executable, referee, site, file.name)[0])
    faults = "; ".join(f"{what}: {how}" for what, how in list(verdict["faults"].items())[:2])
    return replace(result, cost=verdict["cost"], feasible=verdict["sound"], faults=faults)


def replan_share(path: Path) -> float:
    """The mean time of the next hours' plans over that of the daemon's first."""
    site = load_site(path)
    tariffs, now = load_tariffs(site), site.time_zero(date(2027, 1, 4))
    levels_m, running, seconds = {}, OperatingState(), []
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
        running = OperatingState(pumps, previous=plan)
    return sum(seconds[1:]) / REPLANS / seconds[0]


def sites_in(data: Path | None, scratch: Path) -> dict[str, Path]:
    """The data folder's sites. Otherwise the shipped ones, and each whose network is at hand."""
    if data and (data / "sites").is_dir():
        found = {path.stem: path for path in sorted((data / "sites").glob("*.toml"))}
        found = {"hillside": shipped_path("sites/hillside.toml")} | found
        return {name: path for name, path in found.items() if name in PLANNED}
    sites = shutil.copytree(Path(__file__).parent / "sites", scratch / "sites")
    networks = scratch / "networks"
    shutil.copytree(data / "networks", networks) if data else networks.mkdir()
    shutil.copytree(shipped_path("networks"), networks, dirs_exist_ok=True)
    for path in (Path(find_spec("wntr").origin).parent / "library" / "networks").glob("*.inp"):
        shutil.copy(path, networks / path.name.lower())
    for name in DRAFTED:
        measured(
            *PLAN[:-1],
            "init",
            networks / f"{name}.inp",
            "--out",
            sites / f"{name}.toml",
            "--timezone",
            "UTC",
        )
    shipped = [path for path in shipped_path("sites").glob("*.toml") if not load_site(path).tags]
    at_hand = [
        path
        for path in sites.glob("*.toml")
        if (sites / tomllib.loads(path.read_text())["site"]["model"]).is_file()
    ]
    return {path.stem: path for path in (*sorted(shipped), *sorted(at_hand))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="holds networks/, and may hold sites/ and tools/referee.py"
    )
    parser.add_argument("--sites", nargs="+", help="default: all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS[:1])
    parser.add_argument("--time-limit", type=float, default=600, help="for each plan, in seconds")
    parser.add_argument("--no-replan", action="store_true", help="skip the timing of re-plans")
    parser.add_argument("--no-closed-loop", action="store_true", help="skip the backtests")
    parser.add_argument("--against", metavar="COMMIT", help="compare wall time and cost with it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sites = sites_in(options.data, Path(scratch))
        chosen = [sites[name] for name in options.sites or sites]
        if options.against:
            compare_with_commit(chosen, options, Path(scratch, "commit"))
        else:
            compare(chosen, options)
            if not options.no_closed_loop:
                closed_loop.print_table([s for s in chosen if s.stem in closed_loop.SITES])


def install_what_is_missing(tree: Path) -> None:
    """Into the old tree itself: its dependencies that this one has dropped."""
    for needed in tomllib.loads((tree / "pyproject.toml").read_text())["project"]["dependencies"]:
        if not any(distributions(name=re.split(r"[^\w.-]", needed)[0])):
            pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"
            subprocess.run([*pip, "--target", tree / SOURCE_FOLDERS[0], needed], check=True)


def compare_with_commit(sites: list[Path], options: argparse.Namespace, tree: Path) -> None:
    archive = subprocess.check_output(
        ["git", "archive", options.against], cwd=Path(__file__).parents[1]
    )
    tree.mkdir()
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    install_what_is_missing(tree)
    referee = (options.data or Path()) / "tools" / "referee.py"
    print(
        f"{'site':18} {'cost':>9} {'then':>9} {'wall s':>7} {'then':>7} {'x faster':>8} {'MB':>5}"
    )
    for site in sites:
        now, then = (
            judged(site, referee, "--time-limit", options.time_limit, tree=each)
            for each in (None, tree)
        )
        print(
            f"{site.stem:18} {now.cost:9.2f} {then.cost:9.2f} {now.wall_s:7.1f} {then.wall_s:7.1f} "
            f"{then.wall_s / now.wall_s:8.2f} {now.peak_mb:5.0f} {now.faults}",
            flush=True,
        )


def compare(sites: list[Path], options: argparse.Namespace) -> None:
    referee = (options.data or Path()) / "tools" / "referee.py"
    print("Judged by", "the referee" if referee.is_file() else "each plan's own replay")
    start_s = min(measured(*PLAN, "--help")[1] for _ in range(2))
    print(
        f"{'site':18} {'method':8} {'cost':>9} {'ok':>5} {'sims':>6} {'CPU s':>7} "
        f"{'MB':>5} {'x time':>7} {'x cost':>7} {'re-plan':>7}"
    )
    for site in sites:
        first = None
        for method in options.methods:
            found = judged(site, referee, "--method", method, "--time-limit", options.time_limit)
            found = replace(found, cpu_s=max(found.cpu_s - start_s, 0.01))
            first = first or found
            replan = (
                f"{replan_share(site):.2f}" if method == "milp" and not options.no_replan else ""
            )
            print(
                f"{site.stem:18} {method:8} {found.cost:9.2f} "
                f"{'yes' if found.feasible else 'NO':>5} "
                f"{found.plan['simulations']:6.0f} "
                f"{found.cpu_s:7.1f} {found.peak_mb:5.0f} {found.cpu_s / first.cpu_s:7.1f} "
                f"{found.cost / first.cost:7.3f} {replan:>7} {found.faults}",
                flush=True,
            )


if __name__ == "__main__":
    main()

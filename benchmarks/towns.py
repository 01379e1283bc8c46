"""Plans made-up towns as a new user would, and holds each plan against the town's own controls.

    python benchmarks/towns.py [--seeds 0-199] [--referee FILE] [--keep FOLDER] [--jobs N]

Exit status 1 means that a plan broke a level or pressure limit that the own controls keep.
"""

import argparse
import json
import logging.handlers
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path
from statistics import median

import numpy as np
from soak import seeds_of
from town_generator import Town

from pumpwright.planning.constraints.base import all_limits
from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.plan import plan_document
from pumpwright.planning.planner import make_plan
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import PlanRequest, day_edges
from pumpwright.planning.search.loop import MOVES
from pumpwright.site.loading import load_site
from pumpwright.studies.parallel import workers
from pumpwright.tariffs.tariffs import load_tariffs

SIZES = ((3, 6), (7, 12), (13, 24), (25, 40))


def own_controls(request):
    """Their cost with any lost storage bought back, and whether they keep levels and pressures."""
    plant = EpanetPlant(request)
    problem = Problem(request, plant.pressure_nodes)
    run, unused = plant.own_run(problem), np.zeros((problem.steps, len(problem.links)))
    scale = estimate_cost_scale(problem, run)
    found = Evaluator(problem, scale)(unused, run)
    lost = (run.level_m[0] - run.level_m[-1]) @ scale.stored_per_m
    return found.cost + lost, not found.is_unsafe


def plan_and_moves(request):
    """Each move is its operator, its gain as a share of a day's cost, and its CPU seconds."""
    log = logging.handlers.BufferingHandler(capacity=10**6)
    MOVES.setLevel(logging.DEBUG)
    MOVES.addHandler(log)
    try:
        return make_plan(request), [record.args for record in log.buffer]
    finally:
        MOVES.removeHandler(log)


def print_operators(rows):
    """A move that took no time did not apply. A gain counts penalties too, so it may be large."""
    moves = [move for row in rows for move in row["moves"] if move[2] > 0.005]
    total_s = sum(seconds for *_, seconds in moves)
    print("operator                 moves  that gained 0.03%  their median gain  share of the time")
    for name in dict.fromkeys(name for name, *_ in moves):
        own = [(gain, seconds) for each, gain, seconds in moves if each == name]
        gains = [gain for gain, _ in own if gain > 3e-4]
        share = sum(seconds for _, seconds in own) / total_s
        print(f"{name:23} {len(own):6} {len(gains):18} {median(gains or [0]):18.2%} {share:18.1%}")


def one(job):
    seed, folder, referee, time_limit_s = job
    town = Town(seed)
    site = load_site(town.write(folder))
    edges = day_edges(site, site.time_zero(date(2027, 1, 4)))
    request = PlanRequest(
        site, edges, load_tariffs(site).prices(edges), {}, time_limit_s=time_limit_s
    )
    (plan, moves), (own_cost, own_works) = plan_and_moves(request), own_controls(request)
    faults = [each.message for each in plan.shortfalls]
    harm = any(all_limits()[s.limit].value.priority.is_service for s in plan.shortfalls)
    if referee:
        path = folder / f"{town.name}.json"
        path.write_text(json.dumps(plan_document(site, plan)))
        said = subprocess.run([sys.executable, referee, site.path, path], capture_output=True)
        verdict = json.loads(said.stdout)["faults"]
        faults += [f"{what}: {how}" for what, how in verdict.items()]
        harm |= any(what.endswith(("low", "high", "pressure")) for what in verdict)
    print(
        f"{town.name:9} {town.pumps:2} pumps {len(town.variable_speed):2} drives "
        f"{site.step_minutes} min {plan.solve_seconds:5.1f} s "
        f"saves {1 - plan.cost / own_cost:5.1%} {'; '.join(faults[:3]) or 'ok'}"
        f"{'' if own_works else ' (its own controls fail)'}",
        flush=True,
    )
    return {
        "pumps": town.pumps,
        "seconds": plan.solve_seconds,
        "saving": 1 - plan.cost / own_cost,
        "sound": not faults,
        "harm": harm and own_works,
        "own_works": own_works,
        "moves": moves,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--seeds", type=seeds_of, default="0-199")
    parser.add_argument("--referee", type=Path, help="judges each plan, beside its own replay")
    parser.add_argument("--keep", type=Path, help="a folder for the models and site files")
    parser.add_argument("--time-limit", type=float, default=600, help="for each plan, in seconds")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, workers(options.jobs) as pool:
        given = options.keep or Path(scratch), options.referee, options.time_limit
        rows = list(pool.map(one, [(seed, *given) for seed in options.seeds]))
    print("pumps  towns  own controls work  sound  harm  median saving  median s  longest s")
    for low, high in SIZES:
        if part := [row for row in rows if low <= row["pumps"] <= high]:
            works, sound, harm = (
                sum(r[key] for r in part) for key in ("own_works", "sound", "harm")
            )
            saving = median(row["saving"] for row in part)
            seconds = [row["seconds"] for row in part]
            print(
                f"{low:2}-{high:2} {len(part):6} {works:18} {sound:6} {harm:5} "
                f"{saving:14.1%} {median(seconds):9.1f} {max(seconds):10.1f}"
            )
    print_operators(rows)
    sys.exit(any(row["harm"] for row in rows))


if __name__ == "__main__":
    main()

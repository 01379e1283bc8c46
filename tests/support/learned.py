"""Sites with no hydraulic model, made from those that have one, and plans tried on the truth."""

from dataclasses import dataclass
from datetime import date

import tomlkit

from pumpwright.calibration.learning.learn import learn
from pumpwright.planning.planner import make_plan, recheck
from pumpwright.planning.request import PlanRequest, day_edges
from pumpwright.site.loading import load_site, load_site_to_learn
from pumpwright.tariffs.tariffs import load_tariffs


def write_unmodelled(folder, site):
    data = tomlkit.parse(site.path.read_text()).unwrap()
    del data["site"]["model"]
    data["site"]["learned_model"] = "plant.json"
    data.get("planning", {}).pop("min_pressure_m", None)
    path = folder / "unmodelled.toml"
    path.write_text(tomlkit.dumps(data))
    return path


def learned_site(folder, site, history):
    path = write_unmodelled(folder, site)
    learning = learn(load_site_to_learn(path)[0], history)
    (folder / "plant.json").write_text(learning.model.file.model_dump_json())
    return load_site(path), learning


def request_for(site, **more):
    edges = day_edges(site, site.time_zero(date(2027, 2, 1)))
    return PlanRequest(site, edges, load_tariffs(site).prices(edges), **{"levels_m": {}, **more})


@dataclass(frozen=True)
class Comparison:
    extra_cost_share: (
        float  # with any water that is short at the end bought at the plan's mean cost
    )
    spare_m: float  # the least distance inside the level limits
    end_short_m: float
    feasible: bool  # as the learned model saw it


def compare(true_site, learned, levels_m):
    """Plans on each model, and runs the learned model's plan on the true one."""
    request = request_for(true_site, levels_m=levels_m)
    best, planned = make_plan(request), make_plan(request_for(learned, levels_m=levels_m))
    ran = recheck(request, planned)
    spare_m, short_m, short_m3 = [], [], 0.0
    for name, tank in ran.tanks.items():
        low_m, high_m = true_site.level_limits_m(name)
        spare_m += [min(tank.level_m) - low_m, high_m - max(tank.level_m)]
        short_m.append(max(tank.level_m[0] - tank.level_m[-1], 0))
        short_m3 += short_m[-1] * true_site.network.tanks[name].area_m2
    hours = true_site.step_minutes / 60
    drawn_m3 = sum(map(sum, ran.demand_lps.values())) * 3.6 * hours
    cost = ran.cost * (1 + short_m3 / drawn_m3)
    return Comparison(cost / best.cost - 1, min(spare_m), max(short_m), planned.feasible)

"""A plan in the public format of `plan --json` and `/api/plan`."""

from dataclasses import asdict
from typing import Any

from pumpwright.planning.plan import Plan, Series
from pumpwright.site.site import Site


def plan_document(site: Site, plan: Plan) -> dict[str, Any]:
    """`edges` is there because a running daemon's first step is cut short."""
    return {
        "start": plan.start.isoformat(),
        "step_minutes": site.settings.planning.step_minutes,
        "edges": [edge.isoformat() for edge in plan.edges],
        "feasible": plan.feasible,
        "shortfalls": [asdict(each) | {"time": each.time.isoformat()} for each in plan.shortfalls],
        "cost": plan.cost,
        "energy_kwh": plan.energy_kwh,
        "solve_seconds": plan.solve_seconds,
        "method": plan.method,
        "simulations": plan.simulations,
        "relaxed_cost": plan.relaxed_cost,
        "reasons": plan.reasons,
        "costly_limits": plan.costly_limits,
        "warnings": plan.warnings,
        "price_estimated": plan.price_estimated,
        "leak_lps": plan.leak_lps,
        "nodes": {name: {"pressure_m": series} for name, series in plan.pressures_m.items()},
        "zones": {name: {"demand_lps": series} for name, series in plan.demand_lps.items()},
        "pumps": {name: asdict(pump) for name, pump in plan.pumps.items()},
        "valves": {name: _valve(site, name, values) for name, values in plan.valves.items()},
        "tanks": {name: asdict(tank) for name, tank in plan.tanks.items()},
    }


def _valve(site: Site, name: str, values: Series) -> dict[str, Any]:
    if site.settings.valves[name].kind == "prv":
        return {"setting_m": values}
    return {"open": [bool(value) for value in values]}

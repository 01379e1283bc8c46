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
        "reasons": plan.reasons,
        "pumps": {name: asdict(pump) for name, pump in plan.pumps.items()},
        "valves": {name: _valve(site, name, values) for name, values in plan.valves.items()},
        "tanks": {name: asdict(tank) for name, tank in plan.tanks.items()},
    }


def _valve(site: Site, name: str, values: Series) -> dict[str, Any]:
    if site.settings.valves[name].kind == "prv":
        return {"setting_m": values}
    return {"open": [bool(value) for value in values]}

"""From wntr's Net3 to a plan and its plot."""

import wntr

import pumpwright

network = wntr.network.WaterNetworkModel("Net3")
site = pumpwright.draft_site(network, timezone="America/Chicago")
plan = pumpwright.plan(site)
print(f"{plan.energy_kwh:,.0f} kWh for {plan.cost:,.2f}; every limit is kept: {plan.feasible}")
print(plan.to_pandas().filter(like=".speed"))
plan.plot("net3.png")

"""Writes a first site file for a model: one that plans as it stands, with the rest in comments."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import floor

import numpy as np
import tomlkit

from pumpwright.commissioning.draft_tariff import tariff_assumptions, tariff_table
from pumpwright.commissioning.model_check import (
    ModelDay,
    has_pump_controls,
    pressure_boosters,
    run_model_day,
    shortcomings,
)
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.epanet.supply_graph import supply_graph
from pumpwright_adapters.errors import list_names
from pumpwright_adapters.units import DAY_S, M3H_PER_LPS

_SWING_SHARE = 0.6  # of a tank's height: the most for one step up and one step down together
_RESERVE_SHARE, _MAX_RIDE_THROUGH_H = 0.3, 12.0
_FINER_STEPS = (30, 20, 15)
_SWITCHABLE = ("pipe", "tcv", "gpv", "fcv")

_HEAD = """\
# A Pumpwright site. It plans as it stands; to run it, fill in the lines that are commented out.
# Every key is described in docs/site-file.md. Paths count from this file.

[site]
name = {name}
model = {model}
timezone = {timezone}  # of tariffs, demand patterns and display, such as "Europe/Lisbon"
# currency = "EUR"
# country = "PT"  # whose public holidays apply

[planning]
min_pressure_m = 0  # at every node with demand{pressure_note}
{step}
[control]
mode = "advisory"  # plans and records, and writes nothing; "auto" commands the plant
"""

_WIRING = """\
# [connections.plc]
# protocol = "modbus"
# url = "tcp://127.0.0.1:5020"
# For OPC UA, drives with no PLC and the PLC's side of the hand-over, see docs/connecting.md.
# Addresses below are examples. They are wire addresses, from 0: a manual's 40001 is 0.

# [handover]
# heartbeat = { via = "plc", table = "holding", address = 0 }
# permit = { via = "plc", table = "discrete", address = 0 }

# [zones.town]  # the whole network
# demand = { via = "plc", table = "input", address = 0, type = "float32", unit = "m3/h" }
"""

_HISTORIAN = """\
# [historian]  # optional: a copy of the history, for Grafana
# url = "http://127.0.0.1:8086"
# database = "pumpwright"
"""


@dataclass(frozen=True)
class Draft:
    text: str
    warnings: tuple[str, ...]


def draft_site(model: Model, model_path: str, name: str, timezone: str) -> Draft:
    """The text of a site file, and warnings on what was assumed."""
    network, day = model.network, run_model_day(model)
    lowest, (minutes, small) = day.lowest_pressure, _step_minutes(network, day)
    boosters = pressure_boosters(network)
    scheduled = [name for name in network.pumps if name not in boosters]
    if not scheduled and not _switched_valves(network):  # a site must schedule something
        scheduled = boosters
    head = _HEAD.format(
        name=_string(name),
        model=_string(model_path),
        timezone=_string(timezone),
        pressure_note=f"; the model's own day falls to {lowest[0]:.1f}" if lowest else "",
        step=f"step_minutes = {minutes}  # an hour is too long for {small}\n" if small else "",
    )
    tables = [
        head,
        tariff_table(network),
        _WIRING,
        *_tanks(network, day),
        *([] if scheduled else ["[pumps]  # none is scheduled\n"]),
        *_pumps(network, day, scheduled),
        *_valves(network),
        _HISTORIAN,
    ]
    lacks = [f"The model: {text}." for text in shortcomings(network, day, scheduled)]
    return Draft("\n".join(tables), (*lacks, *_assumptions(network, day, scheduled)))


def _step_minutes(network: Network, day: ModelDay) -> tuple[int, str]:
    """The longest step in which each tank has room to rise and fall, and any tank that set it."""
    hours = {
        name: _SWING_SHARE * network.tanks[name].height_m / swing
        for name, swing in day.swings_m_per_h.items()
        if swing and name not in _self_closing_tanks(network, day)
    }
    small = min(hours, key=hours.__getitem__, default="")
    if not small or hours[small] >= 1:
        return 60, ""
    return next((m for m in _FINER_STEPS if m <= 60 * hours[small]), _FINER_STEPS[-1]), small


def _assumptions(network: Network, day: ModelDay, scheduled: list[str]) -> Iterator[str]:
    if boosters := [name for name in network.pumps if name not in scheduled]:
        yield (
            f"Left to their own controls: {list_names(boosters)}. They only hold the pressure of "
            "a zone with no tank, so they must follow its demand and not a clock."
        )
    minutes, small = _step_minutes(network, day)
    if small:
        yield f"Steps are {minutes} minutes, since {small} fills and drains too fast for an hour."
    yield from tariff_assumptions(network)
    if filling := _self_closing_tanks(network, day):
        yield (
            f"The model fills {list_names(filling)} to the roof, so altitude_valve is true. "
            "Remove it where a full tank would overflow."
        )
    if fixed := [name for name in scheduled if day.speeds.get(name, (1, 1)) == (1, 1)]:
        yield f"Taken as fixed-speed: {list_names(fixed)}. Give min_speed to those with a drive."
    if network.tanks:
        hours = _ride_through_hours(network, day)
        if bare := [name for name in network.tanks if not hours[name]]:
            yield f"May be planned down to the floor: {list_names(bare)}. Give each a min_level_m."
        if any(hours.values()):
            yield "ride_through_hours is a proposal. Set it to the time that a repair would take."


def _ride_through_hours(network: Network, day: ModelDay) -> dict[str, float]:
    """What a share of each tank lasts at the peak demand. It is no more than the model keeps."""
    graph = supply_graph(network)
    demand_lps = graph.demand_lps(network.consumers, np.arange(0, DAY_S, 900)[:, None])
    hours = {}
    for (name, tank), lps in zip(
        network.tanks.items(), graph.served(demand_lps).max(axis=0), strict=True
    ):
        level_m = tank.floor_m + _RESERVE_SHARE * tank.height_m
        if has_pump_controls(network):
            level_m = min(level_m, day.lowest_levels_m[name])
        held_m3 = tank.volume_m3(min(level_m, tank.initial_level_m)) - tank.volume_m3(tank.floor_m)
        lasts_h = max(held_m3, 0) / (lps * M3H_PER_LPS) if lps > 1e-6 else 0.0
        hours[name] = min(floor(4 * lasts_h) / 4, _MAX_RIDE_THROUGH_H)
    return hours


def _self_closing_tanks(network: Network, day: ModelDay) -> list[str]:
    """A tank that fills even under the plant's own controls must have a valve that shuts."""
    return sorted(day.filled) if has_pump_controls(network) else []


def _tanks(network: Network, day: ModelDay) -> Iterator[str]:
    hours = _ride_through_hours(network, day)
    for number, (name, tank) in enumerate(network.tanks.items(), 1):
        depth_m = tank.roof_m - tank.floor_m
        size = f"{tank.floor_m:.2f} to {tank.roof_m:.2f} m, {depth_m * tank.area_m2:.0f} m3"
        lines = [
            f"[tanks.{_key(name)}]  # {size}",
            f"# min_level_m = {tank.floor_m + 0.2 * depth_m:.2f}  # for fire and failure",
            f"# max_level_m = {tank.floor_m + 0.95 * depth_m:.2f}",
            _tag("level", "input", 2 * number, ', type = "float32", unit = "m"'),
        ]
        if hours[name]:
            lines.insert(1, f"ride_through_hours = {hours[name]:g}  # with its supply stopped")
        if name in _self_closing_tanks(network, day):
            lines.insert(1, "altitude_valve = true  # CONFIRM that it shuts its inlet when full")
        yield "\n".join(lines) + "\n"


def _pumps(network: Network, day: ModelDay, scheduled: list[str]) -> Iterator[str]:
    for number, (name, pump) in enumerate(network.pumps.items()):
        if name not in scheduled:
            yield (
                f"# [links.{_key(name)}]  # it only holds pressure, so it is not scheduled\n"
                f"{_tag('status', 'discrete', number + 1)}\n"
            )
            continue
        lines = [f"[pumps.{_key(name)}]  # remove this table to leave it to its own controls"]
        slowest, fastest = day.speeds.get(name, (1, 1))
        if pump.head_curve and (slowest, fastest) != (1, 1):
            lines.append(f"min_speed = {min(slowest, 2)}  # as the model runs it; 1 is rated speed")
            lines.append(f"max_speed = {min(fastest, 2)}")
        elif pump.head_curve:
            lines.append("# min_speed = 0.7  # if it has a drive; 1 is rated speed")
        lines += ["# max_starts_per_day = 4", _tag("run", "coil", number)]
        if pump.head_curve:
            lines.append(_tag("setpoint", "holding", number + 1, ", full_speed = 500"))
        yield "\n".join(lines) + "\n"


def _switched_valves(network: Network) -> list[str]:
    """Those that the model switches by a tank's level, as it does the pumps that they work with."""
    switched = dict.fromkeys(control.link for control in network.level_controls)
    for pump in network.pumps:  # and a pump's own valves, where one rule switches them with it
        if (valves := network.valves_switched_with(pump)) and pump not in pressure_boosters(
            network
        ):
            switched |= dict.fromkeys(valves)
    return [name for name in switched if network.links[name].kind in _SWITCHABLE]


def _valves(network: Network) -> Iterator[str]:
    for coil, name in enumerate(_switched_valves(network), len(network.pumps)):
        yield (
            f"[valves.{_key(name)}]  # remove this table to leave it to its own controls\n"
            f'kind = "switch"\n{_tag("open", "coil", coil)}\n'
        )


def _tag(key: str, table: str, address: int, rest: str = "") -> str:
    return f'# {key} = {{ via = "plc", table = "{table}", address = {address}{rest} }}'


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _string(text: str) -> str:
    return tomlkit.string(text).as_string()

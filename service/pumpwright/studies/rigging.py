"""A copy of a site that is wired to the simulator, and to nothing real."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

from pumpwright.site.equipment import Zone
from pumpwright.site.site import Site
from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.signals import COMMANDS, HEARTBEAT, PERMIT, Signal
from pumpwright_simulator.servers.wiring import make_up, on_loopback

Protocol = Literal["opcua", "modbus"]


def rigged(site: Site, protocol: Protocol | None = None) -> Site:
    """The site in auto mode, with all its connections on free ports of this machine.

    A site with no tags gets every instrument. One with tags keeps to its own instruments, and gets
    only what control cannot do without. Its tags stay as written unless a protocol is named.
    """
    signals = dict.fromkeys((*site.tags, *(_lacking(site) if site.tags else _every_signal(site))))
    kept = {} if protocol else site.tags
    connections = on_loopback(site.settings.connections) if kept else {}
    site = site if kept else _without_drives(site)
    if made_up := [signal for signal in signals if signal not in kept]:
        via = "_".join(("simulator", *connections))
        wiring = make_up(protocol or "opcua", made_up, via)
        site, connections = _with_tags(site, wiring.tags), connections | wiring.connections
    return changed(changed(site, connections=connections), control={"mode": "auto"})


def changed(site: Site, /, **tables: Any) -> Site:
    """Replaces tables of the site file. A dictionary given for a single table changes its keys."""
    for name, keys in tables.items():
        table = getattr(site.settings, name)
        if isinstance(keys, dict) and not isinstance(table, dict):
            tables[name] = table.model_copy(update=keys)
    return replace(site, settings=site.settings.model_copy(update=tables))


def _every_signal(site: Site) -> Iterator[Signal]:
    yield from _lacking(site)
    yield PERMIT
    yield from (Signal("zones", zone, "demand") for zone in site.zones)
    yield from (Signal("nodes", node, "pressure") for node in site.settings.nodes)
    for pump in site.settings.pumps:
        yield from (Signal("pumps", pump, name) for name in ("speed", "flow", "power", "available"))


def _lacking(site: Site) -> Iterator[Signal]:
    yield HEARTBEAT
    yield from (Signal("tanks", tank, "level") for tank in site.tanks)
    commanded = {(signal.id, signal.name) for signal in site.tags if signal.name in COMMANDS}
    for name, pump in site.settings.pumps.items():
        if (name, "setpoint") not in commanded:
            yield Signal("pumps", name, "run")
            if pump.min_speed < pump.max_speed:
                yield Signal("pumps", name, "setpoint")
    for name, valve in site.settings.valves.items():
        yield Signal("valves", name, "open" if valve.kind == "switch" else "setting")


def _without_drives(site: Site) -> Site:
    pumps = site.settings.pumps.items()
    return changed(site, pumps={n: pump.model_copy(update={"drive": None}) for n, pump in pumps})


def _with_tags(site: Site, tags: Mapping[Signal, AnyTag]) -> Site:
    file = site.settings
    groups: dict[str, dict[str, Any]] = {
        "handover": {"": file.handover},
        "tanks": dict(site.tanks),
        "zones": {zone: file.zones.get(zone, Zone()) for zone in site.zones},
        "nodes": dict(file.nodes),
        "pumps": dict(file.pumps),
        "valves": dict(file.valves),
    }
    for (group, member, key), tag in tags.items():
        groups[group][member] = groups[group][member].model_copy(update={key: tag})
    return changed(site, handover=groups.pop("handover")[""], **groups)

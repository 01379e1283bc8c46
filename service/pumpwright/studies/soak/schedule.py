"""Picks a schedule of faults from a seed."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from pumpwright.site.site import Site
from pumpwright_adapters.signals import COMMANDS
from pumpwright_simulator.faults import Fault, Kind

_SHORTEST_S, _LONGEST_S = 30, 6 * 3600
_LONGEST_OF = {Kind.PLC_RESTART: 600}
_LEVEL_CHANCE = 0.75  # of a sensor fault's striking a level, on which control depends most


def pick_faults(
    site: Site, seed: int, start_s: int, end_s: int, kinds: Sequence[Kind] = tuple(Kind)
) -> tuple[Fault, ...]:
    """One fault of each kind that the site can have, at times that may overlap."""
    random, faults = Random(f"faults {seed}"), []
    for kind in kinds:
        if targets := _targets(site, kind, random):
            longest_s = min(_LONGEST_OF.get(kind, _LONGEST_S), end_s - start_s)
            # Squaring makes most faults short, and leaves some that outlast a tank's reserve.
            span_s = round(_SHORTEST_S + (longest_s - _SHORTEST_S) * random.random() ** 2)
            from_s = random.randint(start_s, end_s - span_s)
            size = random.choice((-1, 1)) * random.uniform(0.2, 1)
            faults.append(Fault(kind, from_s, from_s + span_s, random.choice(targets), size))
    return tuple(sorted(faults, key=lambda fault: fault.start_s))


def widened_to_scans(fault: Fault, scan_s: int) -> Fault:
    """A trial's scans are minutes apart. Own controls must not gain those minutes on a trip."""
    if fault.kind is not Kind.PUMP_TRIPPED:
        return fault
    start_s, end_s = fault.start_s, fault.end_s
    return replace(fault, start_s=start_s - start_s % scan_s, end_s=end_s + -end_s % scan_s)


def _targets(site: Site, kind: Kind, random: Random) -> list[str]:
    if kind.startswith("sensor"):
        sensors = [signal for signal in site.tags if signal.name not in COMMANDS]
        if kind is not Kind.SENSOR_BAD and kind is not Kind.SENSOR_STALE:
            sensors = [s for s in sensors if s.name not in ("permit", "available")]  # one bit each
        levels = [signal for signal in sensors if signal.name == "level"]
        return list(map(str, levels if levels and random.random() < _LEVEL_CHANCE else sensors))
    if kind.startswith("pump") or kind in (Kind.OVERRIDE_HOLDS, Kind.OVERRIDE_IMPOSSIBLE):
        return list(site.settings.pumps)
    return list(site.zones) if kind is Kind.BURST else [""]

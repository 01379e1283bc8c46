"""Makes up a town from a seed: an EPANET model with level controls that work, and its site file.

Each zone is a looped grid with one tank or two. The first is fed from a works. Every other zone is
boosted from an earlier one, so zones lie in series and in parallel, and some have wells too.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

import tomlkit

from pumpwright.commissioning.draft import draft_site
from pumpwright_adapters.epanet.model import parse_model

MIN_PUMPS, MAX_PUMPS = 3, 40
MIN_PRESSURE_M = 15
LIMIT_SHARES = 0.1, 0.97  # of a tank's height
_DAY = (5, 4, 4, 4, 5, 7, 12, 16, 15, 12, 11, 11, 12, 11, 10, 10, 11, 13, 15, 14, 12, 10, 8, 6)
_TANK_ABOVE_M = 35  # the zone's highest street
_SECTIONS = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS CURVES PATTERNS CONTROLS ENERGY"


@dataclass
class _Zone:
    name: str
    parent: "_Zone | None"
    pumps: int
    wells: int
    ground_m: float
    demand_lps: float
    children: list["_Zone"] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)

    @property
    def through_lps(self):
        """The mean flow that it needs, for itself and for the zones that it feeds."""
        return self.demand_lps + sum(child.through_lps for child in self.children)


class Town:
    def __init__(self, seed, pumps=None):
        self.name, self._random = f"town_{seed}", Random(seed)
        # Evenly on a log scale, since small towns are the more common.
        spread = (MAX_PUMPS / MIN_PUMPS) ** self._random.random()
        self.pumps = pumps or round(MIN_PUMPS * spread)
        self._drive_share = self._random.choice((0.0, 0.5, 1.0))
        self._lines = {name: [] for name in _SECTIONS.split()}
        self.variable_speed, self.heights_m = [], {}
        for zone in self._zones():
            self._add_zone(zone)

    @property
    def model_text(self):
        sections = (f"[{name}]\n" + "\n".join(lines) for name, lines in self._lines.items())
        ending = "[TIMES]\nDuration 24:00\n\n[OPTIONS]\nUnits LPS\n\n[END]\n"
        return "\n\n".join((*sections, ending))

    def write(self, folder: Path) -> Path:
        """The site file is what `init` drafts, with the limits and drives that a user would add."""
        model = folder / f"{self.name}.inp"
        model.write_text(self.model_text)
        draft = draft_site(parse_model(self.model_text, self.name), model.name, self.name, "UTC")
        site = tomlkit.parse(draft.text).unwrap()
        site["planning"]["min_pressure_m"] = MIN_PRESSURE_M
        for name, height_m in self.heights_m.items():
            low_m, high_m = (round(share * height_m, 2) for share in LIMIT_SHARES)
            site["tanks"][name] |= {"min_level_m": low_m, "max_level_m": high_m}
        for name in self.variable_speed:
            site["pumps"][name]["min_speed"] = 0.7
        path = folder / f"{self.name}.toml"
        path.write_text(tomlkit.dumps(site))
        return path

    def _zones(self):
        random, zones, left = self._random, [], self.pumps
        while left:
            parent = random.choice(zones) if zones else None
            pumps = min(random.randint(1, 3) + (parent is None), left)
            wells = min(random.choice((0, 0, 0, 1, 2)), left - pumps)
            ground_m = (parent.ground_m if parent else 0) + random.uniform(20, 55)
            demand_lps = random.uniform(8, 40) * (1 if parent else 3)
            zones.append(_Zone(f"Z{len(zones) + 1}", parent, pumps, wells, ground_m, demand_lps))
            if parent:
                parent.children.append(zones[-1])
            left -= pumps + wells
        return zones

    def _add(self, section, *words):
        text = (f"{word:.3f}" if isinstance(word, float) else str(word) for word in words)
        self._lines[section].append(" ".join(text))

    def _add_pipe(self, start, end, length_m, flow_lps):
        """Sized for about 0.9 m/s."""
        diameter_mm = max(1000 * math.sqrt(flow_lps / 1000 / 0.9 * 4 / math.pi), 100.0)
        name, roughness = f"L{len(self._lines['PIPES']) + 1}", self._random.randint(105, 135)
        self._add("PIPES", name, start, end, length_m, diameter_mm, roughness)

    def _add_zone(self, zone):
        random = self._random
        peak_lps = 2.2 * zone.through_lps
        self._add_streets(zone, peak_lps)
        # One tank in five is small. Water for the zones above passes through it too.
        hours = random.uniform(2, 4) if random.random() < 0.2 else random.uniform(6, 16)
        height_m, fill = random.uniform(3, 7), random.uniform(0.5, 0.75)
        tanks = [f"T{zone.name[1:]}{suffix}" for suffix in random.choice(("a", "a", "a", "ab"))]
        diameter_m = math.sqrt(zone.through_lps * 3.6 * hours / len(tanks) / height_m * 4 / math.pi)
        for name, node in zip(tanks, reversed(zone.nodes), strict=False):
            floor_m = zone.ground_m + _TANK_ABOVE_M
            self._add("TANKS", name, floor_m, fill * height_m, 0, height_m, diameter_m, 0)
            self._add_pipe(name, node, random.uniform(100, 400), peak_lps)
            self.heights_m[name] = height_m
        self._add_pumps(zone, tanks, peak_lps)

    def _add_streets(self, zone, peak_lps):
        random = self._random
        shift, swing = random.randint(-1, 1), random.uniform(0.6, 1.1)
        factors = (1 + swing * (_DAY[(hour + shift) % 24] / 10 - 1) for hour in range(24))
        self._add("PATTERNS", zone.name, *factors)
        columns, rows = random.randint(2, 4), random.randint(2, 3)
        for index in range(columns * rows):
            name, elevation_m = f"{zone.name}n{index}", zone.ground_m - random.uniform(0, 15)
            demand_lps = zone.demand_lps / (columns * rows) * random.uniform(0.5, 1.5)
            self._add("JUNCTIONS", name, elevation_m, demand_lps, zone.name)
            for back in (1,) * (index % columns > 0) + (columns,) * (index >= columns):
                self._add_pipe(
                    zone.nodes[index - back], name, random.uniform(150, 500), peak_lps / 2
                )
            zone.nodes.append(name)

    def _add_pumps(self, zone, tanks, peak_lps):
        random, head_m = self._random, zone.ground_m + _TANK_ABOVE_M + 8
        inlet, outlet = f"{zone.name}in", f"{zone.name}out"
        if zone.parent:
            self._add("JUNCTIONS", inlet, zone.parent.ground_m - 10)
            self._add_pipe(random.choice(zone.parent.nodes), inlet, 200.0, peak_lps)
        else:
            self._add("RESERVOIRS", inlet, 0.0)
        lift_m = head_m - (zone.parent.ground_m + _TANK_ABOVE_M if zone.parent else 0)
        self._add("JUNCTIONS", outlet, zone.ground_m - 20)
        self._add_pipe(outlet, zone.nodes[0], random.uniform(300, 1500), peak_lps)
        has_drives, are_alike = random.random() < self._drive_share, random.random() < 0.6
        sizes = [1.0 if are_alike else random.uniform(0.5, 1.5) for _ in range(zone.pumps)]
        station_lps = zone.through_lps * random.uniform(1.9, 2.5)
        for number, size in enumerate(sizes):
            name, flow_lps = f"P{zone.name[1:]}{'abcd'[number]}", station_lps * size / sum(sizes)
            self._add_pump(name, inlet, outlet, flow_lps, lift_m, has_drives)
            self._add_controls(name, tanks, 0.6 - 0.06 * number, 0.85 - 0.04 * number)
        for number in range(zone.wells):
            name, water_m = (
                f"W{zone.name[1:]}{'ab'[number]}",
                zone.ground_m - random.uniform(25, 70),
            )
            self._add("RESERVOIRS", f"{name}r", water_m)
            flow_lps = zone.demand_lps * random.uniform(0.2, 0.5)
            node, has_drive = random.choice(zone.nodes), random.random() < self._drive_share
            self._add_pump(name, f"{name}r", node, flow_lps, head_m - water_m, has_drive)
            self._add_controls(name, tanks, 0.55, 0.8)

    def _add_pump(self, name, start, end, flow_lps, lift_m, has_drive):
        self._add("PUMPS", name, start, end, "HEAD", f"{name}h")
        for flow, head in ((0.0, 1.45), (1.0, 1.0), (1.6, 0.4)):
            self._add("CURVES", f"{name}h", flow * flow_lps, head * lift_m)
        for flow, percent in ((0.2, 35.0), (0.6, 68.0), (1.0, 78.0), (1.3, 72.0), (1.6, 52.0)):
            self._add("CURVES", f"{name}e", flow * flow_lps, percent)
        self._add("ENERGY", "Pump", name, "Efficiency", f"{name}e")
        self.variable_speed += [name] * has_drive

    def _add_controls(self, pump, tanks, start_share, stop_share):
        """The first tank starts and stops the pump. Its twin has only a high switch."""
        tank, height_m = tanks[0], self.heights_m[tanks[0]]
        self._add("CONTROLS", "LINK", pump, "OPEN IF NODE", tank, "BELOW", start_share * height_m)
        self._add("CONTROLS", "LINK", pump, "CLOSED IF NODE", tank, "ABOVE", stop_share * height_m)
        for twin in tanks[1:]:
            self._add("CONTROLS", "LINK", pump, "CLOSED IF NODE", twin, "ABOVE", 0.95 * height_m)

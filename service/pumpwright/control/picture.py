"""The plant as it is believed to be, built up from scan to scan."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from pumpwright.control.duties import Duty, watch
from pumpwright.control.layout import Layout
from pumpwright.control.levels import Interval, Track, follow
from pumpwright.control.snapshot import Expected, Snapshot
from pumpwright_adapters.signals import Signal

_FULL_SHARE = 0.03  # this near its roof, an altitude valve may be shut where the model has it open
_STUCK_METER_S, _IDLE_METER_S = 4 * 3600.0, 24 * 3600.0  # a small zone may draw nothing all night
_PRESSURE_ERROR_S = 3600.0
_MOST_SHORT_M, _MOST_OVER_M = 15.0, 3.0  # a sensor that reads high must not starve a zone

Expect = Callable[
    [Snapshot, Mapping[str, float], Mapping[str, float], Mapping[str, float]], Expected
]
"""The model: (snapshot, levels by tank, values by link, metered demand by zone) to its answer."""


@dataclass(frozen=True)
class Meter:
    demand_lps: float
    changed_s: float
    stuck: bool = False


@dataclass(frozen=True)
class Picture:
    steady_s: float = 0.0
    interval_s: float = (
        0.0  # since the last scan; 0 after a gap, in which anything may have happened
    )
    tracks: Mapping[str, Track] = field(default_factory=dict)  # of tanks that have been read
    duties: Mapping[str, Duty] = field(default_factory=dict)
    meters: Mapping[str, Meter] = field(default_factory=dict)  # by zone, while it can be read
    pressure_errors_m: Mapping[str, float] = field(default_factory=dict)  # measured less modelled
    expected: Expected = field(default_factory=Expected)

    @property
    def levels_m(self) -> dict[str, float]:
        return {name: track.level_m for name, track in self.tracks.items()}

    @property
    def demands_lps(self) -> dict[str, float]:
        return _demands_lps(self.meters)

    @property
    def known(self) -> bool:
        """Whether what every pump and valve does is known."""
        return all(duty.known for duty in self.duties.values())


def longest_gap_s(layout: Layout) -> float:
    """Scans that are further apart than this do not follow on from each other."""
    return 3 * layout.scan_s + 60


def observe(
    layout: Layout,
    before: Picture,
    snapshot: Snapshot,
    told: Mapping[str, float],
    needed: Collection[str],
    expect: Expect,
) -> Picture:
    """`told`: our commands, if they are in force. `needed`: the pumps that fill a low tank."""
    interval_s = snapshot.steady_s - before.steady_s
    if not 0 <= interval_s <= longest_gap_s(layout):
        interval_s, told = 0.0, {}
        before = replace(before, tracks=_doubts_only(layout, before))
    duties = {
        name: watch(
            layout,
            each,
            before.duties.get(name) or Duty(),
            snapshot,
            told.get(name),
            name in needed,
        )
        for name, each in layout.actuators.items()
    }
    meters = _meters(layout, before.meters, snapshot)
    levels_m = {
        name: track.level_m
        if (track := before.tracks.get(name))
        else snapshot.values.get(vessel.level, vessel.initial_m)
        for name, vessel in layout.vessels.items()
    }
    values = {name: duty.effective for name, duty in duties.items() if duty.effective is not None}
    expected = expect(snapshot, levels_m, values, _demands_lps(meters))
    known = all(duty.known for duty in duties.values())
    errors_m = before.pressure_errors_m
    if known and layout.nodes:
        errors_m = _pressure_errors_m(layout, errors_m, snapshot, expected, interval_s)
    tracks = _tracks(layout, before, snapshot, expected, interval_s, known)
    return Picture(snapshot.steady_s, interval_s, tracks, duties, meters, errors_m, expected)


def _doubts_only(layout: Layout, before: Picture) -> dict[str, Track]:
    """After a gap no estimate holds, though a sensor that was frozen may be so still."""
    return {
        name: track
        for name, track in before.tracks.items()
        if name in layout.vessels and (track.frozen or layout.vessels[name].level is None)
    }


def _tracks(
    layout: Layout,
    before: Picture,
    snapshot: Snapshot,
    expected: Expected,
    interval_s: float,
    known: bool,
) -> dict[str, Track]:
    close = known and expected.close and not _any_shut(layout, before)
    bridge_s = layout.site.settings.control.bridge_minutes * 60
    tracks = {}
    for name, vessel in layout.vessels.items():
        rise_m = expected.inflow_lps.get(name, 0.0) / 1000 * interval_s / vessel.area_m2
        interval = Interval(interval_s, rise_m, known, close)
        if track := follow(vessel, before.tracks.get(name), snapshot, interval, bridge_s):
            tracks[name] = track
    return tracks


def _any_shut(layout: Layout, picture: Picture) -> bool:
    return any(
        vessel.closes
        and name in picture.tracks
        and picture.tracks[name].level_m > vessel.roof_m - _FULL_SHARE * vessel.height_m
        for name, vessel in layout.vessels.items()
    )


def _meters(layout: Layout, before: Mapping[str, Meter], snapshot: Snapshot) -> dict[str, Meter]:
    meters, now_s = {}, snapshot.steady_s
    for zone in layout.site.zones:
        if (lps := snapshot.values.get(Signal("zones", zone, "demand"))) is not None:
            last, lps = before.get(zone), max(lps, 0.0)
            changed_s = last.changed_s if last and last.demand_lps == lps else now_s
            stuck = now_s - changed_s > (_STUCK_METER_S if lps else _IDLE_METER_S)
            meters[zone] = Meter(lps, changed_s, stuck and zone not in layout.steady_zones)
    return meters


def _demands_lps(meters: Mapping[str, Meter]) -> dict[str, float]:
    return {zone: meter.demand_lps for zone, meter in meters.items() if not meter.stuck}


def _pressure_errors_m(
    layout: Layout,
    before: Mapping[str, float],
    snapshot: Snapshot,
    expected: Expected,
    interval_s: float,
) -> dict[str, float]:
    """Running means. A node that is not read keeps its last."""
    errors_m = {node: error_m for node, error_m in before.items() if node in layout.nodes}
    share = 1 - math.exp(-interval_s / _PRESSURE_ERROR_S)
    for node, (signal, _) in layout.nodes.items():
        if signal in snapshot.values and node in expected.pressure_m:
            error_m = snapshot.values[signal] - expected.pressure_m[node]
            error_m = min(max(error_m, -_MOST_SHORT_M), _MOST_OVER_M)
            last_m = errors_m.get(node, min(error_m, 0.0))
            # Trouble is taken in faster than its passing.
            pace = min(4 * share, 1.0) if error_m < last_m else share
            errors_m[node] = last_m + pace * (error_m - last_m)
    return errors_m

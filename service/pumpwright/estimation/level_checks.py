"""Holds the leading transmitter against the model, the other transmitter and the switches."""

import math
from dataclasses import replace

from pumpwright.estimation.explanations import IMPOSSIBLE, UNUSUAL, toward_zero
from pumpwright.estimation.level_estimate import LevelEstimate, TankInterval, believed, doubted
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.tank_filter import AVERAGING_S
from pumpwright.estimation.transmitter import SETTLE_S, ExpectedLevel, LevelFault
from pumpwright.model.config import TankConfig
from pumpwright_adapters.units import HOUR_S

STILL_M = 0.05  # a reading that has moved less than this may only show noise


def check_flat(
    tank: TankConfig, estimate: LevelEstimate, key: str, expected: ExpectedLevel, now_s: float
) -> LevelEstimate:
    """A level that stays flat while it should move is taken to be at the roof, or the floor."""
    lead = estimate.transmitters[key]
    if lead.doubt:
        past_m = max(estimate.level_m - tank.roof_m, tank.floor_m - estimate.level_m, 0.0)
        was_not_there = lead.doubt is LevelFault.FLAT and not estimate.agrees(tank, past_m)
        return believed(estimate, key, now_s) if was_not_there else estimate
    if lead.reported_s != now_s or now_s - estimate.taken_s < AVERAGING_S / 2:
        return estimate
    due_m, missing_m = expected.modelled_m - estimate.taken_m, expected.modelled_m - lead.reading_m
    is_flat = min(abs(due_m) - STILL_M, abs(missing_m) - STILL_M / 2) > expected.tolerance_m
    from_wall_m = lead.reading_m - (tank.roof_m if due_m > 0 else tank.floor_m)
    if is_flat and not estimate.agrees(tank, from_wall_m):
        return doubted(estimate, from_wall_m, LevelFault.FLAT)
    return estimate


def check_other(tank: TankConfig, estimate: LevelEstimate, key: str, now_s: float) -> LevelEstimate:
    """Its offset is its difference from the level. Two that agree are believed, unless flat."""
    lead = estimate.transmitters[key]
    for name, other in estimate.transmitters.items():
        if name != key and other.is_live and other.reported_s == now_s:
            other = replace(other, offset_m=other.reading_m - estimate.level_m)
            is_flat = lead.doubt is LevelFault.FLAT
            if estimate.agrees(tank, other.offset_m - lead.offset_m) and not is_flat:
                other, lead = (replace(each, doubt=None, drift_m=0.0) for each in (other, lead))
            return replace(estimate, transmitters={**estimate.transmitters, key: lead, name: other})
    return estimate


def check_balance(
    tank: TankConfig,
    estimate: LevelEstimate,
    key: str,
    interval: TankInterval,
    residual_m: float,
    now_s: float,
) -> LevelEstimate:
    """With one transmitter, a draw and a drift look the same, and only a draw ends by itself.

    Nothing real explains a large gain of water. A loss is taken for a draw, for as long as the
    tank would be clear of its limits if it were a drift. That drift is the sum of the residuals:
    how much further the level has moved in each scan than the model has it.
    """
    lead, (low_m, high_m) = estimate.transmitters[key], tank.limits_m
    others = [each for name, each in estimate.transmitters.items() if name != key and each.is_live]
    is_vouched_for = any(estimate.agrees(tank, each.offset_m - lead.offset_m) for each in others)
    if is_vouched_for or not interval.is_accurate or lead.doubt not in (None, LevelFault.IMBALANCE):
        return replace(estimate, unbalanced_s=now_s)
    # The filter may have started afresh in this scan.
    outflow_mps = toward_zero(estimate.filter.unexplained_mps, interval.lone_outflow_mps)
    deviations, is_loss = abs(outflow_mps) / interval.error_mps, outflow_mps > 0
    if deviations > UNUSUAL:
        estimate = replace(estimate, unbalanced_s=now_s)
        error_m = math.copysign(interval.error_mps * interval.seconds, -outflow_mps)
        lead = replace(lead, drift_m=lead.drift_m + residual_m + error_m)
        level_m = estimate.level_m - lead.drift_m
        spare_m = high_m - level_m if is_loss else level_m - low_m
        is_large = deviations > UNUSUAL + 1 or not estimate.agrees(tank, lead.drift_m / 2)
        matters = is_large and estimate.agrees(tank, max(spare_m, 0.0))
        if not lead.doubt and (matters or (deviations > IMPOSSIBLE and not is_loss)):
            lead = replace(lead, doubt=LevelFault.IMBALANCE)
    elif not lead.doubt:  # a drift begins before it shows, so the last hour is remembered
        kept = math.exp(-interval.seconds / HOUR_S)
        lead = replace(lead, drift_m=kept * lead.drift_m + residual_m)
    elif lead.offset_m + lead.drift_m < 0 and now_s - estimate.unbalanced_s >= HOUR_S:
        lead = replace(lead, drift_m=0.0, doubt=None)
    return replace(estimate, transmitters={**estimate.transmitters, key: lead})


def check_switches(tank: TankConfig, estimate: LevelEstimate, snapshot: Snapshot) -> LevelEstimate:
    """At the moment that a switch turns, the level is known. At other times it is bounded."""
    now_s, switches, innovation_m = snapshot.steady_s, dict(estimate.switches), 0.0
    for switch in (each for each in tank.switches if each.signal in snapshot.values):
        made = switches[switch.signal.name] = bool(snapshot.values[switch.signal])
        has_turned = estimate.switches.get(switch.signal.name, made) != made
        if has_turned and (key := estimate.lead) and (lead := estimate.transmitters[key]).doubt:
            is_true = estimate.agrees(tank, lead.reading_m - switch.level_m)
            estimate = believed(estimate, key, now_s) if is_true else estimate
        below_m = switch.level_m - estimate.level_m
        error_m = max(below_m, 0.0) if made == switch.is_high else min(below_m, 0.0)
        if not estimate.agrees(tank, error_m):
            innovation_m = error_m
        elif made:
            estimate = replace(estimate, pending_m=estimate.pending_m + error_m)
    since_s = now_s if estimate.contradicted_s is None else estimate.contradicted_s
    if innovation_m and estimate.fault is LevelFault.FLAT and estimate.lead:
        estimate = believed(estimate, estimate.lead, now_s)  # so it is not at the roof or the floor
    elif innovation_m and now_s - since_s >= SETTLE_S:
        estimate = doubted(estimate, -innovation_m, LevelFault.CONTRADICTED)
    return replace(estimate, switches=switches, contradicted_s=since_s if innovation_m else None)

"""What flows into each tank by the instruments that are believed, and by each rival explanation.

A rival is the explanation while it does not hold, and its opposite while it does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from pumpwright.estimation.actuator_state import ActuatorState
from pumpwright.estimation.delivery_vote import DeliveryVote
from pumpwright.estimation.demand_meters import DISPUTED_SHARE, DemandMeter
from pumpwright.estimation.drive import SAME_SPEED
from pumpwright.estimation.online_model import ModelInputs, Prediction
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig, WiredActuator
from pumpwright_adapters.signals import Signal


@dataclass(frozen=True)
class Inflows:
    net_lps: Mapping[str, float]  # by tank
    rivals_lps: Mapping[str, Mapping[str, float]]  # what each rival adds to that
    cut_lps: Mapping[str, float]  # what the pumps' meters showed of late, and no longer do


def model_inputs(
    config: PlantConfig,
    actuators: Mapping[str, ActuatorState],
    meters: Mapping[str, DemandMeter],
    snapshot: Snapshot,
    verdicts: Mapping[str, bool],
) -> tuple[ModelInputs, dict[str, ModelInputs]]:
    """What is believed, and the rivals that need a solve of their own."""
    values = {name: s.effective for name, s in actuators.items() if s.effective is not None}
    metered_lps = {zone: meter.demand_lps for zone, meter in meters.items() if meter.believed}
    believed, rivals = ModelInputs(values, metered_lps), {}
    for zone, meter in meters.items():
        if meter.disputed_s is not None:
            other_lps = {z: lps for z, lps in metered_lps.items() if z != zone}
            other_lps |= {zone: meter.demand_lps} if meter.outvoted else {}
            rivals[str(Signal("zones", zone, "demand"))] = replace(believed, metered_lps=other_lps)
    for name, pump in config.actuators.items():
        state, speed = actuators[name], snapshot.values.get(pump.speed)
        # With a flow meter, the tanks' inflow does not depend on the speed.
        if speed and state.value and state.effective and pump.flow not in snapshot.values:
            meant = state.drive.speed_at(pump, pump.clamp(state.value))
            other = speed if verdicts.get(str(pump.speed)) else meant
            if abs(other - state.effective) > SAME_SPEED:
                rivals[str(pump.speed)] = replace(believed, values=values | {name: other})
    return believed, rivals


def tank_inflows(
    config: PlantConfig,
    actuators: Mapping[str, ActuatorState],
    snapshot: Snapshot,
    prediction: Prediction,
    verdicts: Mapping[str, bool],
) -> Inflows:
    """The model's, corrected by each pump's flow meter, and for a pump that gives no water."""
    net_lps, rivals_lps = dict(prediction.inflow_lps), dict(prediction.rivals_lps)
    cut_lps = dict.fromkeys(net_lps, 0.0)
    for name, pump in config.actuators.items():
        state, modelled_lps = actuators[name], prediction.flow_lps.get(name)
        if modelled_lps is None or not state.effective:
            # A pump that stands still gives no evidence, so what was found of it stands.
            ids = [str(pump.flow), str(pump.speed)] + ([f"pumps.{name}"] if state.value else [])
            rivals_lps |= {id: {} for id in ids if verdicts.get(id)}
            continue
        id, lps, if_true_lps = _flow_lps(config, pump, state.vote, snapshot, modelled_lps)
        believed_lps, rival_lps = (if_true_lps, lps) if verdicts.get(id) else (lps, if_true_lps)
        shares = [(tank, share) for tank, share in pump.tank_shares if tank in net_lps]
        for tank, share in shares:
            net_lps[tank] += share * (believed_lps - modelled_lps)
            if state.flow_share and not verdicts.get(id):
                cut_lps[tank] += share * (state.flow_share * modelled_lps - believed_lps)
        if rival_lps != believed_lps:
            rivals_lps[id] = {tank: share * (rival_lps - believed_lps) for tank, share in shares}
    return Inflows(net_lps, rivals_lps, cut_lps)


def _flow_lps(
    config: PlantConfig, pump: WiredActuator, vote: DeliveryVote, snapshot: Snapshot, lps: float
) -> tuple[str, float, float]:
    """An explanation, and the pump's flow without it and with it. `lps` is the model's."""
    if vote.delivering is not None and not (vote.unanimous or vote.flowing):
        return f"pumps.{pump.name}", lps if vote.delivering or vote.balance is False else 0.0, 0.0
    max_lps = 2 * max(config.influence.rated_lps.get(pump.name, 0.0), lps)
    metered_lps = min(snapshot.values.get(pump.flow, lps), max_lps)
    is_disputed = abs(metered_lps - lps) > DISPUTED_SHARE / 2 * lps
    return str(pump.flow), metered_lps, lps if is_disputed else metered_lps

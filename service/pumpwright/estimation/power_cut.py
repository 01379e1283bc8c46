"""Tells a power cut from a failed pump, on a plant whose PLC and link stay up.

When a motor does not turn and no other does either, that pump keeps its run command, with the
fault "no power". It shows the moment that power returns, without using up starts on retries.
The other pumps are stopped, and are offered again once power has been back for a while.
"""

from collections.abc import Mapping
from dataclasses import replace

from pumpwright.estimation.actuator_state import ActuatorState, without_fault
from pumpwright.model.config import PlantConfig


def follow_power(
    config: PlantConfig, states: Mapping[str, ActuatorState], now_s: float
) -> Mapping[str, ActuatorState]:
    stalled = {name: state for name, state in states.items() if state.stalled and state.suspect}
    cut_s = next((state.fault_s for state in stalled.values() if state.fault == "no power"), None)
    if any(state.vote.turning for state in states.values()):
        return {**states, **_after_return(config, stalled, now_s)} if cut_s is not None else states
    changed = {}
    for name, state in stalled.items():
        if state.fault != "not delivering" or state.fault_s != now_s:
            continue
        if cut_s is None:
            changed[name], cut_s = replace(state, fault="no power"), now_s
        else:  # a start with no power does not heat the motor
            changed[name] = replace(state, starts_s=tuple(s for s in state.starts_s if s < cut_s))
    return {**states, **changed} if changed else states


def _after_return(
    config: PlantConfig, stalled: Mapping[str, ActuatorState], now_s: float
) -> dict[str, ActuatorState]:
    """If another pump turns and the one with "no power" does not, that one has failed."""
    ready_s = now_s + config.site.settings.control.power_return_seconds
    states = {}
    for name, state in stalled.items():
        if state.fault != "no power":
            states[name] = replace(without_fault(state), ready_s=ready_s)
        elif state.vote.turning:  # a stop now would only add a start
            states[name] = without_fault(state)
        else:
            states[name] = replace(state, fault="not delivering")
    return states

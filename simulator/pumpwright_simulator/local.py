"""The plant's own controls: the model's where it has them, and level rules where it has none."""

from collections.abc import Collection, Mapping

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_simulator.blueprint import Blueprint
from pumpwright_simulator.level_rules import level_rules
from pumpwright_simulator.works import position_in

_REHEARSAL_STEP_S = 3600


class LocalControl:
    def __init__(self, blueprint: Blueprint, positions: Mapping[str, float]) -> None:
        self._blueprint = blueprint
        self.rules = level_rules(blueprint)
        self._running = {pump: positions.get(pump, 0.0) > 0 for pump in self.rules}
        self._by_level = {control.link for control in blueprint.network.level_controls}

    def orders(self, levels_m: Mapping[str, float], besides: Collection[str]) -> dict[str, float]:
        """Speeds for the pumps under level rules. The model's controls act inside EPANET."""
        speeds = {
            pump: rule.wants(self._blueprint, levels_m, self._running[pump])
            for pump, rule in self.rules.items()
            if pump not in besides
        }
        self._running |= {pump: speed > 0 for pump, speed in speeds.items()}
        return speeds

    def take_over(self, positions: Mapping[str, float], time_s: int) -> dict[str, float]:
        """Where these links go when they come back under local control.

        Between its two trigger levels, a pump stays running or stopped as it was found.
        Any other link goes to where the model would have it at this time of day.
        """
        self._running |= {p: position > 0 for p, position in positions.items() if p in self.rules}
        modelled = [link for link in positions if link not in self.rules]
        usual = usual_positions(self._blueprint, modelled, time_s)
        for link in self._by_level.intersection(modelled).difference(self._blueprint.prvs):
            usual[link] = (usual[link] or 1.0) if positions[link] > 0 else 0.0
        return usual


def usual_positions(blueprint: Blueprint, links: Collection[str], time_s: int) -> dict[str, float]:
    """Runs the model from its time zero to this time of day, since timed controls act only once."""
    if not links:
        return {}
    with Engine(blueprint.model) as engine:
        left_s = blueprint.model_seconds(time_s)
        engine.solve()
        while left_s > 0:
            left_s -= engine.advance(min(left_s, _REHEARSAL_STEP_S))
            engine.solve()
        return {link: position_in(engine, link) for link in links}


def first_positions(blueprint: Blueprint, time_s: int) -> dict[str, float]:
    """Where a plant that starts now has its links."""
    network = blueprint.network
    links = sorted(network.controlled_links | {*network.pumps, *blueprint.scheduled})
    return usual_positions(blueprint, links, time_s)

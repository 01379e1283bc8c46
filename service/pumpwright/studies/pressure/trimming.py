"""Sets each device's head to just what its zone needs, as an engineer would by trial."""

from dataclasses import dataclass, replace

import numpy as np

from pumpwright.studies.pressure.case import Case, DesignResult
from pumpwright.studies.pressure.flows import Flows
from pumpwright_adapters.epanet.design.edits import Device, Edits

Devices = tuple[Device, ...]

MIN_HEAD_M = 0.5
_MARGIN_M = 0.02
_SETTLED_M = 0.03
_ROUNDS = 4
_DEVICE_SHARE = 0.005  # of the present leakage: what a device must save to be worth adding


@dataclass(frozen=True)
class Design:
    devices: Devices
    outcome: DesignResult
    score: float


@dataclass(frozen=True)
class Trimmer:
    """Plain data, so that it can cross to a worker."""

    case: Case
    flows: Flows
    base: Edits  # what is changed besides the devices
    before: DesignResult
    max_head_m: float

    def design(self, devices: Devices) -> Design:
        outcome = self.case.simulate(replace(self.base, devices=devices))
        return Design(devices, outcome, outcome.score(self.before) + _DEVICE_SHARE * len(devices))

    def trimmed(self, devices: Devices) -> tuple[Design, int]:
        """The best of a few rounds, and how many were simulated."""
        tried = [self.design(devices)]
        while len(tried) < _ROUNDS and not _alike(
            heads := self._heads(tried[-1]), tried[-1].devices
        ):
            tried.append(self.design(heads))
        return min(tried, key=lambda design: design.score), len(tried)

    def _heads(self, design: Design) -> Devices:
        """Upstream first, since a booster must also make up what its supply has just lost."""
        place = {name: index for index, name in enumerate(self.case.model.network.junctions)}
        pipes, outcome = {device.pipe for device in design.devices}, design.outcome
        lowered_m: dict[str, float] = {}
        heads = []
        for device in sorted(design.devices, key=lambda each: -len(self.flows.zone(each.pipe))):
            zone = self.flows.zone(device.pipe, pipes)
            spare_m = -float(outcome.under_m[[place[node] for node in zone]].max()) - _MARGIN_M
            spare_m = spare_m if np.isfinite(spare_m) else 0.0
            if device.kind == "valve":
                held_m = min(device.head_m, float(outcome.highest_m[place[device.downstream]]))
                head_m = max(held_m - spare_m, MIN_HEAD_M)
            else:
                wanted_m = device.head_m - spare_m + lowered_m.get(device.upstream, 0.0)
                head_m = min(wanted_m, self.max_head_m)
            lowered_m |= dict.fromkeys(zone, spare_m)
            if head_m >= MIN_HEAD_M:
                heads.append(replace(device, head_m=round(head_m, 2)))
        return tuple(sorted(heads))


def _alike(these: Devices, those: Devices) -> bool:
    return len(these) == len(those) and all(
        abs(one.head_m - other.head_m) < _SETTLED_M for one, other in zip(these, those, strict=True)
    )

"""An EPANET engine set up for one plan request."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.engine import Engine

_LOSS_PER_ROOT_M = 0.0727  # Silva et al.: losses are 7.27 x sqrt(mean pressure) percent


class Rig:
    """Remembers what it was last told, since most probes change one thing.

    The scheduled links obey only the caller, and so do the `also_released`.
    """

    def __init__(self, site: Site, *, widened: bool, also_released: Collection[str] = ()) -> None:
        file = site.settings
        self.engine = engine = Engine(
            site.model,
            released={*file.pumps, *file.valves, *also_released},
            widened=site.tanks if widened else (),
            roofed=[name for name, tank in site.tanks.items() if tank.altitude_valve],
        )
        self.recorder = engine.recorder(tuple(file.sources))
        self._setters: list[tuple[Callable[..., None], str]] = [
            *((engine.set_speed, name) for name in file.pumps),
            *(
                (engine.set_open if valve.kind == "switch" else engine.set_pressure_setting, name)
                for name, valve in file.valves.items()
            ),
        ]
        self._site, self._leakage = site, file.leakage
        self._controls: Sequence[float | None] = [None] * len(self._setters)
        self._factors: dict[str, float] = {}
        drawing = set(site.network.consumers)
        self._consumers = np.array([node in drawing for node in site.network.junctions])

    def reset(self) -> None:
        self.engine.reset()
        self._controls = [None] * len(self._controls)

    def enter(self, model_s: int, demand_factors: Mapping[str, float]) -> None:
        self.engine.set_time(model_s)
        for zone, factor in demand_factors.items():
            if self._factors.get(zone) != factor:
                self._factors[zone] = factor
                self.engine.scale_demand(self._site.zones[zone], factor)

    def command(self, controls: Sequence[float]) -> None:
        for (setter, link), value, last in zip(
            self._setters, controls, self._controls, strict=True
        ):
            if value != last:
                setter(link, value)
        self._controls = controls

    def leak_lps(self) -> float:
        """At the last solve. It is 0 unless the site prices leaks."""
        if self._leakage is None:
            return 0.0
        if self._leakage.estimate == "model":
            return self.engine.leak_lps()
        mean_m = np.maximum(self.engine.pressures_m()[self._consumers], 0).mean()
        drawn_lps = self.engine.demands_lps()[self._consumers].sum()
        return float(_LOSS_PER_ROOT_M * mean_m**0.5 * drawn_lps)

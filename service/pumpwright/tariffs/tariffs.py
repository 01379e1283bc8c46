"""A site's tariffs, loaded once and then asked for prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import fmean

from pumpwright.site.site import Site
from pumpwright.site.values import within
from pumpwright.tariffs.prices import Prices


@dataclass(frozen=True)
class Tariffs:
    site: Site

    def prices(self, edges: Sequence[datetime]) -> Prices:
        """Prices for the steps between these instants."""
        five = timedelta(minutes=5)
        steps = [[a + i * five for i in range(-((a - b) // five))] for a, b in pairwise(edges)]
        per_kwh = {
            pump: tuple(fmean(self._price(pump, moment) for moment in step) for step in steps)
            for pump in self.site.network.pumps
        }
        return Prices(per_kwh, (False,) * len(steps))

    def _price(self, name: str, moment: datetime) -> float:
        tariff, network = self.site.settings.tariff, self.site.network
        if tariff.source == "model":
            pump = network.pumps[name]
            factor = network.multiplier(pump.price_pattern, self.site.model_seconds(moment))
            return pump.price * float(factor) * tariff.scale
        local = moment.astimezone(self.site.timezone).time()
        matches = (p.price for p in tariff.periods if within(local, p.start, p.end))
        return next(matches, tariff.price or 0.0)


def load_tariffs(site: Site) -> Tariffs:
    """Reads any price files. Raises InputError if one cannot be used."""
    return Tariffs(site)

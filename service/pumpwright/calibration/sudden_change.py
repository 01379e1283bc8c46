"""Tells a burst main or a failing pump from the slow changes that a calibration should learn."""

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.adjustments import Adjustments

_MORE_WATER = 0.15  # of what a zone uses
_MORE_LEAKS = 0.5  # the fit knows leaks far less well
_WEAKER_PUMP = 0.15  # of its head or its efficiency


def sudden_change(site: Site, after: Adjustments, earlier: Adjustments | None) -> str | None:
    """The change that is too large to adopt unseen, in words. `site` is not calibrated.

    `earlier` is the calibration from before the fit's history began. A burst enters that history a
    day at a time, so each night's step may be small. With none, pumps may differ from their model
    by any amount.
    """
    before = earlier or Adjustments()
    for zone in site.zones:
        more = _unmeasured_lps(site, zone, after) / max(_unmeasured_lps(site, zone, before), 1e-9)
        if more > 1 + _MORE_WATER:
            return f"zone {zone} uses {more - 1:.0%} more water than before, and no meter shows it"
    if earlier and (more := after.leak_factor / before.leak_factor) > 1 + _MORE_LEAKS:
        return f"the network leaks {more - 1:.0%} more than before"
    for what in ("head", "efficiency") if earlier else ():
        old, new = getattr(before, f"pump_{what}"), getattr(after, f"pump_{what}")
        for pump in sorted(old.keys() & new.keys()):
            if (lost := 1 - new[pump] / old[pump]) > _WEAKER_PUMP:
                return f"pump {pump} has lost {lost:.0%} of its {what}"
    return None


def _unmeasured_lps(site: Site, zone: str, adjustments: Adjustments) -> float:
    """The zone's use, leaving out the factor that its meter accounts for."""
    settings, nodes = site.settings.zones.get(zone), set(site.zones[zone])
    own = {} if settings and settings.demand else adjustments.node_demand
    return sum(
        each.base_lps * own.get(each.node, 1.0) * adjustments.unmetered_demand.get(each.node, 1.0)
        for each in site.network.demands
        if each.node in nodes and each.base_lps > 0
    )

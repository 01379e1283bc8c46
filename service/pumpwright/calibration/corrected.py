"""Puts a fit's adjustments on a site."""

from dataclasses import replace

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.model import Model, parse_model


def corrected(site: Site, adjustments: Adjustments) -> Site:
    """The site under these adjustments, in place of any earlier ones.

    Its network's demands are scaled as the engine's are. A forecast is imposed as a ratio to them,
    and would otherwise take the fitted factor a second time.
    """
    model = site.model
    network = (parse_model(model.text, "") if model.adjustments.node_demand else model).network
    demands = tuple(
        replace(each, base_lps=each.base_lps * adjustments.node_demand.get(each.node, 1.0))
        if each.base_lps > 0
        else each
        for each in network.demands
    )
    return replace(site, model=Model(model.text, replace(network, demands=demands), adjustments))

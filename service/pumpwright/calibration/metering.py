"""Turns a zone's noisy meter into the factor on the model's demand that best explains it."""

import numpy as np

from pumpwright.calibration.record import Record
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats


def modelled_lps(site: Site, record: Record, zone: str) -> Floats:
    """The model's own demand in each row."""
    within_s = record.step_s * (np.arange(4) + 0.5) / 4
    each_lps = site.network.demand_lps(site.zones[zone], record.model_s[:, None] + within_s)
    return np.asarray(each_lps.mean(axis=1))


def demand_factors(site: Site, record: Record) -> dict[str, Floats]:
    """By metered zone and row, with no gaps."""
    return {
        zone: _factors(record, metered_lps, own_lps)
        for zone, metered_lps in record.demand_lps.items()
        if (own_lps := modelled_lps(site, record, zone))[np.isfinite(metered_lps)].sum() > 0
    }


def _factors(record: Record, metered_lps: Floats, own_lps: Floats) -> Floats:
    """A meter's noise adds up in a tank, so it is averaged over as long as the demand allows.

    One factor for all time, for each day, for each hour of the model, or for each hour: the choice
    goes to whichever best predicts each reading from the others.
    """
    there, rows = np.isfinite(metered_lps), np.arange(len(record))
    hours = (record.model_s // 3600).astype(int)
    groupings = (
        np.zeros_like(rows),
        np.cumsum(np.diff(record.model_s % 86400, prepend=0) < 0),
        hours,
        np.cumsum(np.diff(hours, prepend=0) != 0),
    )
    metered, own = np.where(there, metered_lps, 0.0), own_lps * there
    overall = metered.sum() / own.sum()
    found = []
    for groups in groupings:
        top, bottom = (np.bincount(groups, each)[groups].astype(float) for each in (metered, own))
        others = _ratio(top - metered, bottom - own, overall)
        found.append((np.abs(metered - others * own).sum(), _ratio(top, bottom, overall)))
    best = int(np.argmin([error for error, _ in found]))
    # Rows an hour long have no others in their hour: only next to no error speaks for pooling them.
    if best == len(groupings) - 1 or (
        record.step_s > 1800 and found[best][0] > 0.02 * metered.sum()
    ):
        return _ratio(metered, own, _ratio(top, bottom, found[2][1]))
    return found[best][1]


def _ratio(top: Floats, bottom: Floats, otherwise: float | Floats) -> Floats:
    return np.where(bottom > 1e-9, top / np.maximum(bottom, 1e-9), otherwise)

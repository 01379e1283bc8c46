"""Each zone's demand on a plan's steps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pumpwright.forecasting.forecast import Forecast
from pumpwright.model.storage import Storage, storage_of
from pumpwright.planning.request import PlanRequest
from pumpwright_adapters.units import Floats

_SAMPLES = 12  # in a step: the finest patterns change every five minutes
# No tank cushions a pressure, and one hour in ten is above the band, so the band is widened.
_BANDS, _MODEL_ERROR_SHARE, _MAX_EXCESS_SHARE = 1.5, 0.05, 0.3


def drawn_lps(request: PlanRequest, zone: str) -> Floats:
    """The mean of the model's own patterns over each step."""
    site = request.site
    return np.asarray(site.network.demand_lps(site.zones[zone], _samples_s(request)).mean(axis=1))


def demand_lps(request: PlanRequest, zone: str) -> Floats:
    """The forecast's mean over each step, or the model's own where there is none."""
    if (forecast := request.demand.get(zone)) is None:
        return np.asarray(request.site.model_demand_lps(zone, _samples_s(request)).mean(axis=1))
    return np.maximum(_on_steps(request, forecast, forecast.mean), 0.0)


def demand_factors(request: PlanRequest, zone: str, leak_lps: Floats | float = 0.0) -> Floats:
    """By step: the factor on the model's demand that, with this leak, gives the forecast."""
    own_lps, wanted_lps = drawn_lps(request, zone), demand_lps(request, zone) - leak_lps
    factors = np.ones_like(own_lps)
    np.divide(wanted_lps.clip(0), own_lps, out=factors, where=own_lps > 1e-9)
    return factors


def forecast_storage(request: PlanRequest) -> Storage:
    site = request.site
    forecast_lps = {zone: demand_lps(request, zone) for zone in request.demand}
    return storage_of(site, request.edges, forecast_lps)


def band_shares(request: PlanRequest) -> tuple[Floats, Floats]:
    """By step: how far all zones' demand may be above, and below, the forecast, as shares of it."""
    sides_lps = np.zeros((2, len(request.edges) - 1))
    for forecast in request.demand.values():
        mean = _on_steps(request, forecast, forecast.mean)
        sides_lps[0] += np.maximum(_on_steps(request, forecast, forecast.high) - mean, 0)
        sides_lps[1] += np.maximum(mean - _on_steps(request, forecast, forecast.low), 0)
    mean_lps = sum(demand_lps(request, zone) for zone in request.site.zones)
    above, below = sides_lps / np.maximum(mean_lps, 1e-6)
    return above, below


def excess_share(request: PlanRequest) -> Floats:
    """By step: how far above the forecast the demand may be while pressures still hold."""
    return np.minimum(_MODEL_ERROR_SHARE + _BANDS * band_shares(request)[0], _MAX_EXCESS_SHARE)


def _samples_s(request: PlanRequest) -> Floats:
    """By step and sample: times of the model."""
    starts = np.array([request.site.model_seconds(edge) for edge in request.edges[:-1]])
    spans = np.array([(b - a).total_seconds() for a, b in pairwise(request.edges)])
    return np.asarray(starts[:, None] + spans[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)


def _on_steps(request: PlanRequest, forecast: Forecast, hourly: Sequence[float]) -> Floats:
    """Means between the edges. The forecast's first and last hours are used beyond its ends."""
    at_h = np.array([(edge - forecast.start).total_seconds() / 3600 for edge in request.edges])
    total = np.interp(at_h, np.arange(len(hourly) + 1), np.append(0, np.cumsum(hourly)))
    total += np.minimum(at_h, 0) * hourly[0] + np.maximum(at_h - len(hourly), 0) * hourly[-1]
    return np.asarray(np.diff(total) / np.diff(at_h))

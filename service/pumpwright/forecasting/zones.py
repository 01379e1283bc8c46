"""A zone's demand over the next day, from its history and its model."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from pumpwright.forecasting.forecast import Forecast
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats

HISTORY_HOURS = 8 * 168
HORIZON_HOURS = 26


def forecast_zone(
    site: Site, zone: str, history_lps: Sequence[float | None] | Floats, start: datetime
) -> Forecast:
    """`history_lps` holds hourly means, NaN or None for gaps, the last ending at `start`."""
    known = np.asarray(history_lps, dtype=float)[-HISTORY_HOURS:]
    past = np.concatenate([np.full(HISTORY_HOURS - len(known), np.nan), known])
    hours = np.arange(-24, HORIZON_HOURS)
    moments = [start.astimezone(UTC) + timedelta(hours=int(hour)) for hour in hours]
    usual = site.network.demand_lps(site.zones[zone], [site.model_seconds(m) for m in moments])
    for index, hour in enumerate(hours):
        like = past[(HISTORY_HOURS + hour) % 168 : HISTORY_HOURS + hour : 168]
        if np.isfinite(like).any():
            usual[index] = np.median(like[np.isfinite(like)])
    seen = np.isfinite(past[-24:]) & (usual[:24] > 0)
    scale = past[-24:][seen].sum() / usual[:24][seen].sum() if seen.any() else 1.0
    mean = np.maximum(usual[24:] * scale, 0)
    return Forecast(start, *(tuple((mean * share).tolist()) for share in (1, 0.85, 1.15)))

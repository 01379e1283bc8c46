"""What the plant has really used: energy, its cost, billing peaks, and water from each source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime

from pumpwright.control.situation import Situation
from pumpwright.tariffs.prices import Prices
from pumpwright_adapters.signals import Signal

PEAK_WINDOW_S = 900  # the interval over which demand meters average
_MOST_PEAKS = 200  # older billing periods are forgotten


@dataclass(frozen=True)
class Ledger:
    since: datetime
    energy_kwh: float = 0.0
    cost: float = 0.0  # of energy, and of leaked water where the site prices it
    modelled_cost: float = 0.0  # the same by the model alone, whose error the two then show
    modelled_stored_m3: float = 0.0  # what the model would have put into the tanks
    day: date | None = None
    drawn_today_m3: Mapping[str, float] = field(default_factory=dict)
    peaks_kw: Mapping[str, float] = field(default_factory=dict)  # by `PeakCharge.key`
    window: int = 0
    window_kwh: Mapping[str, float] = field(default_factory=dict)


def powers_kw(situation: Situation) -> dict[str, float]:
    """Each pump's power: measured where it can be, and otherwise the model's."""
    powers = dict(situation.picture.expected.power_kw)
    values = situation.snapshot.values
    for name in situation.layout.site.settings.pumps:
        if (measured_kw := values.get(Signal("pumps", name, "power"))) is not None:
            # One wild value would stand as the peak for a whole billing period.
            most_kw = 3 * situation.layout.roles.rated_kw.get(name, 0.0)
            if not most_kw or measured_kw <= most_kw:
                powers[name] = max(measured_kw, 0.0)
    return powers


def charged(
    ledger: Ledger, situation: Situation, power_kw: Mapping[str, float], prices: Prices, step: int
) -> Ledger:
    """Adds the interval since the last scan, whose middle falls in this step of the prices."""
    time, seconds = situation.snapshot.time, situation.picture.interval_s
    hours = seconds / 3600
    day = time.astimezone(situation.layout.site.timezone).date()
    drawn_m3 = {
        source: ledger.drawn_today_m3.get(source, 0.0) + max(lps, 0.0) * seconds / 1000
        for source, lps in situation.picture.expected.source_lps.items()
    }
    window = int((time.timestamp() - seconds / 2) // PEAK_WINDOW_S)
    before_kwh = ledger.window_kwh if window == ledger.window else {}
    window_kwh = {
        charge.key: before_kwh.get(charge.key, 0.0)
        + sum(power_kw.get(pump, 0.0) for pump in charge.pumps) * hours * charge.counts[step]
        for charge in prices.peak_charges
    }
    expected, leakage = situation.picture.expected, situation.layout.site.settings.leakage
    leak_hourly = (expected.leak_lps or 0.0) * 3.6 * leakage.water_price_per_m3 if leakage else 0.0

    def cost(drawn_kw: Mapping[str, float]) -> float:
        hourly = sum(kw * prices.per_kwh[pump][step] for pump, kw in drawn_kw.items())
        return (hourly + leak_hourly) * hours

    stored_m3 = sum(expected.inflow_lps.values()) * seconds / 1000
    return Ledger(
        since=ledger.since,
        energy_kwh=ledger.energy_kwh + sum(power_kw.values()) * hours,
        cost=ledger.cost + cost(power_kw),
        modelled_cost=ledger.modelled_cost + cost(expected.power_kw or power_kw),
        modelled_stored_m3=ledger.modelled_stored_m3 + stored_m3,
        day=day,
        drawn_today_m3={**ledger.drawn_today_m3, **drawn_m3} if day == ledger.day else {},
        peaks_kw=_peaks_kw(ledger.peaks_kw, window_kwh),
        window=window,
        window_kwh=window_kwh,
    )


def _peaks_kw(before: Mapping[str, float], window_kwh: Mapping[str, float]) -> Mapping[str, float]:
    means_kw = {key: kwh * 3600 / PEAK_WINDOW_S for key, kwh in window_kwh.items()}
    higher = [(key, kw) for key, kw in means_kw.items() if kw > before.get(key, 0.0)]
    return dict([*before.items(), *higher][-_MOST_PEAKS:]) if higher else before

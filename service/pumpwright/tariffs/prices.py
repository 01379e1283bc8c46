"""What power costs over a run of steps: all that a planner or a meter needs of a tariff."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class PeakCharge:
    """A charge on the highest power that some pumps draw together in one billing period."""

    key: str  # the same for this charge throughout its billing period, and for no other
    price_per_kw: float
    pumps: tuple[str, ...]
    counts: tuple[bool, ...]  # by step: whether power drawn then can set the peak
    days_left: float  # of the billing period, from the first step that falls in it


@dataclass(frozen=True)
class Prices:
    """Tuples hold a value per step: the mean over that step."""

    per_kwh: Mapping[str, tuple[float, ...]]  # for every pump of the network
    estimated: tuple[bool, ...]  # the price is not published yet
    peak_charges: tuple[PeakCharge, ...] = ()
    co2_kg_per_kwh: tuple[float, ...] | None = None

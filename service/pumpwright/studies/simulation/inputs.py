"""The prices and demand of a backtest or a payback study, and the days that they cover."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from pumpwright.site.schema.tariff import SeriesFile, Tariff
from pumpwright.site.site import Site
from pumpwright.site.validation.tariffs import OWN_PRICES, example_tariffs
from pumpwright.studies.simulation.demand_record import DemandRecord, scale_to_model
from pumpwright.studies.simulation.plant_factory import last_start
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.errors import InputError

_PRICE_SOURCE_KEYS = {
    "source",
    "price",
    "periods",
    "example",
    "scale",
    "tier",
    *SeriesFile.model_fields,
}


@dataclass(frozen=True)
class StudyInputs:
    site: Site
    tariffs: Tariffs
    record: DemandRecord | None
    first_day: date
    notes: tuple[str, ...]


def tariff_keys(own: Tariff, price_file: Path | None, timezone: str | None) -> dict[str, object]:
    """The site's tariff keys. A price file replaces the prices; fees and peak charges stay."""
    kept = own.model_fields_set - (_PRICE_SOURCE_KEYS if price_file else set())
    keys = {key: getattr(own, key) for key in kept}
    return keys | {"file": price_file, "timezone": timezone} if price_file else keys


def select_period(
    site: Site,
    tariffs: Tariffs,
    record: DemandRecord | None,
    first_day: date | None,
    days: int,
    scale: float | None,
) -> StudyInputs:
    """By default the period ends where the files do. Raises InputError unless they cover it."""
    for place in example_tariffs(site):
        raise InputError(
            f"{site.path}: {'.'.join(map(str, place))}: these prices are an example, so a study"
            f" could show no real saving; {OWN_PRICES}"
        )
    ends = [*([record.end] if record else ()), *(tariffs.published or ())[1:]]
    latest = min(ends, default=datetime.now(UTC)) - timedelta(days=days)
    first_day = first_day or last_start(site, latest)
    begin, notes = site.time_zero(first_day), list[str]()
    if (span := tariffs.published) and not span[0] <= begin <= span[1] - timedelta(days=days):
        first, end = (moment.astimezone(site.timezone) for moment in span)
        raise InputError(
            f"the prices run from {first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, which does not "
            f"cover {days} days from {first_day}; give a longer file, or choose other days"
        )
    if record:
        record, notes = scale_to_model(site, record, begin, days * 24, scale)
    return StudyInputs(site, tariffs, record, first_day, (*tariffs.notes, *notes))

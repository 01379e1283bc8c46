"""The public holidays of a country or region, for tariffs and for the demand forecast."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date
from functools import cache

from pumpwright_adapters.errors import suggest_name


@dataclass(frozen=True)
class _Calendar:
    country: str

    def __contains__(self, day: object) -> bool:
        return isinstance(day, date) and day in _holidays_in(self.country, day.year)


def public_holidays(country: str | None) -> Container[date]:
    """For a code such as `PT` or `DE-BY`; none for None. Raises ValueError for an unknown code."""
    return _Calendar(known_country(country)) if country else ()


@cache
def known_country(code: str) -> str:
    """The code as the calendar spells it. Raises ValueError, with a hint, if there is none such."""
    import holidays  # slow to import, and most sites name no country

    country, _, region = code.strip().replace("_", "-").partition("-")
    country = country.upper()
    try:
        regions = holidays.country_holidays(country).subdivisions
    except NotImplementedError as error:
        raise ValueError("unknown country; give its ISO code, such as PT, GB or DE-BY") from error
    if not region:
        return country
    for known in regions:
        if known.lower() == region.lower():
            return f"{country}-{known}"
    raise ValueError(f"unknown region of {country}" + suggest_name(region, regions))


@cache
def _holidays_in(code: str, year: int) -> frozenset[date]:
    import holidays

    country, _, region = code.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=region or None, years=year))

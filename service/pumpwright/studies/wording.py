"""Accounts in words and rows, for the terminal and for reports alike."""

from collections.abc import Callable, Sequence
from datetime import datetime

from pumpwright.site.site import Site
from pumpwright.studies.account import Account
from pumpwright_simulator.limits import Violation

_BROKEN = {
    "min_level": "was up to {:.2f} m below its lowest level",
    "max_level": "was up to {:.2f} m above its highest level",
    "emptied": "was empty",
    "overflowed": "reached its roof",
    "pressure": "was up to {:.1f} m short of pressure",
    "power": "drew up to {:.0f} kW too much",
    "starts": "started too often, by {:.0f}",
}


def money(site: Site, amount: float) -> str:
    return f"{amount:z,.2f} {site.settings.site.currency}".strip()


def account_rows(site: Site, accounts: Sequence[Account]) -> list[tuple[str, ...]]:
    """A label, and a cell for each account. Rows that do not apply to the site are left out."""
    cells: dict[str, Callable[[Account], str]] = {
        "Energy": lambda a: f"{a.energy_kwh:,.0f} kWh",
        "Peak": lambda a: f"{a.peak_kw:,.0f} kW",
        "Pump starts": lambda a: f"{sum(a.starts.values()):,}",
        "Violations": lambda a: f"{len(a.violations):,}",
    }
    if any(account.lowest_pressure_m is not None for account in accounts):
        cells["Lowest pressure"] = lambda a: f"{a.lowest_pressure_m or 0:,.1f} m"
    if any(account.leak_m3 for account in accounts):
        cells["Leaked"] = lambda a: f"{a.leak_m3:,.0f} m3"
    cells["Change in storage"] = lambda a: f"{a.stored_m3:+z,.0f} m3"
    if any(account.peak_cost for account in accounts):
        cells["Peak charges"] = lambda a: money(site, a.peak_cost)
    cells["Metered cost"] = lambda a: money(site, a.cost)
    return [(label, *map(cell, accounts)) for label, cell in cells.items()]


def violation_text(site: Site, violation: Violation) -> str:
    start = datetime.fromtimestamp(violation.start_s, site.timezone)
    minutes = (violation.end_s - violation.start_s) / 60
    what = _BROKEN[violation.limit].format(violation.worst)
    lasted = f", for {minutes:.0f} min" if minutes else ""
    return f"{start:%Y-%m-%d %H:%M}: {violation.id} {what}{lasted}"

"""A month's HTML report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pumpwright.reporting.html import Page, new_figure
from pumpwright.site.site import Site
from pumpwright.studies.monthly.figures import Month
from pumpwright.tariffs.guesses import price_guesses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BILL = (
    "The bill is the pumps' power, measured where there is a meter and otherwise modelled, at the "
    "site's tariff. It counts demand charges, tiers, starts and water where the site prices them. "
    "It covers only the time that was recorded, and is not the supplier's invoice."
)
_SAVING = (
    "The saving is an estimate. A copy of the model ran on the plant's own controls, under the "
    "demand that was recorded and the same tariff, for the time in which Pumpwright had control. "
    "Its cost is corrected by the model's error on what really ran. Any difference in stored water "
    "is valued at what those controls pay for a cubic metre."
)


def report(site: Site, month: Month) -> str:
    page = Page(f"{site.name}: {month.days[0]:%B %Y}")
    page.paragraph(headline(site, month))
    page.heading("The bill and the saving")
    page.table(("", "This month"), _totals(site, month))
    page.figure(_days(site, month), "Each day's cost, and its estimated saving.")
    page.paragraph(_BILL)
    page.paragraph(_SAVING)
    page.heading("Limits broken")
    if month.broken_limits:
        rows = [
            (
                each.id,
                each.limit,
                f"{each.hours:.1f}",
                f"{each.hours_in_control:.1f}",
                f"{each.worst_m:.2f} m",
            )
            for each in month.broken_limits
        ]
        page.table(("Where", "Limit", "Hours", "Under Pumpwright", "By up to"), rows)
    else:
        page.paragraph("No measured level or pressure was outside its limits.")
    page.paragraph("These are five-minute means. A sensor that was doubted leaves a gap.")
    page.heading("Pumps")
    header = ("Pump", "kWh", "Energy cost", "Run hours", "Starts", "Flow lost", "Extra energy")
    page.table(header, _pumps(site, month))
    page.paragraph(
        "Flow lost, and extra energy for each m3, are wear against the model's curves, by the last "
        "calibration before the month ended. Starts are of all controllers, counted at the end "
        "of each day."
    )
    page.heading("Demand forecast")
    errors = [
        (each.zone, f"{each.mean_demand_lps:.1f}", f"{each.mean_error_lps:.1f}")
        for each in month.forecast_errors
    ]
    if errors:
        page.table(("Zone", "Mean demand, L/s", "Mean error for the next hour, L/s"), errors)
    else:
        page.paragraph("No forecast was recorded beside a demand.")
    return page.html()


def headline(site: Site, month: Month) -> str:
    saved = "" if month.saving is None else f" It saved an estimated {site.money(month.saving)}."
    guesses = "".join(f" {guess}" for guess in price_guesses(site))
    return (
        f"Pumping cost {site.money(month.cost)} in the {month.hours_recorded:,.0f} of "
        f"{month.hours:.0f} hours that were recorded. Pumpwright had control for "
        f"{month.hours_in_control:,.0f} of them.{saved}{guesses}"
    )


def _totals(site: Site, month: Month) -> Iterator[tuple[str, str]]:
    yield "Energy", f"{month.energy_kwh:,.0f} kWh"
    amounts = {
        "Cost": month.cost,
        "Of that, demand charges": month.peak_cost or None,
        "Cost under the plant's own controls": month.baseline_cost,
        "Saving, with stored water valued": month.saving,
        "Saving that advice would have made": month.advised_saving,
    }
    yield from ((label, site.money(each)) for label, each in amounts.items() if each is not None)
    if month.saving is not None and month.baseline_cost:
        yield "Saving, of the own controls' cost", _percent(month.saving / month.baseline_cost)
    yield "Time in control, of the month", _percent(month.hours_in_control / month.hours)


def _pumps(site: Site, month: Month) -> Iterator[tuple[str, ...]]:
    for pump in month.pumps:
        use = f"{pump.energy_kwh:,.0f}", site.money(pump.energy_cost), f"{pump.run_hours:.0f}"
        wear = map(_percent, (pump.flow_lost_share, pump.extra_energy_share))
        yield pump.name, *use, str(pump.starts), *wear


def _percent(share: float | None) -> str:
    return "not known" if share is None else f"{share:z.1%}"


def _days(site: Site, month: Month) -> "Figure":
    figure, (axes,) = new_figure()
    for shift, values, colour, label in (
        (-0.2, month.cost_by_day, "#9e9e9e", "Cost"),
        (0.2, month.saving_by_day, "#1565c0", "Saving"),
    ):
        axes.bar([day.day + shift for day in month.days], values, 0.4, color=colour, label=label)
    axes.set(
        xlabel="Day", ylabel=site.settings.site.currency, xticks=range(1, len(month.days) + 1, 2)
    )
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure

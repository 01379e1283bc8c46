"""`pumpwright learn`: learns a plant that has no hydraulic model from its history."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.calibration.learning.learn import Learning, TrialDay, learn
from pumpwright.cli.calibration_plots import learned_day
from pumpwright.cli.conventions import JsonOption, SiteArgument, console, print_json, writing
from pumpwright.cli.history_options import (
    HISTORY,
    ColumnOption,
    ReportOption,
    check_outputs,
    read_history,
)
from pumpwright.cli.table_options import LayoutOption, TimezoneOption
from pumpwright.site.learned import read_learned
from pumpwright.site.loading import load_site_to_learn
from pumpwright.site.site import Site
from pumpwright.studies.page import Page
from pumpwright_adapters.errors import InputError


def command(
    site: SiteArgument,
    history: Annotated[Path, HISTORY],
    report: ReportOption = None,
    column: ColumnOption = None,
    timezone: TimezoneOption = None,
    layout: LayoutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Learn a plant that has no hydraulic model. Status 1 if the result is not good enough."""
    loaded, out = load_site_to_learn(site)
    check_outputs((out, report), (site, history))
    _check_replaceable(out)
    recorded = read_history(loaded, history, column, timezone, layout)
    try:
        learning = learn(loaded, recorded)
    except InputError as error:
        raise InputError(f"{history}: {error}") from error
    if not learning.faults:
        _replace(out, learning.model.model_dump_json())
    if report:
        with writing(report):
            report.write_text(_html(loaded, learning, out), "utf-8")
    if as_json:
        print_json(_document(learning))
    else:
        console().print("\n".join(_lines(loaded, learning, out)))
    raise typer.Exit(1 if learning.faults else 0)


def _check_replaceable(path: Path) -> None:
    try:
        if path.exists():
            read_learned(path)
    except InputError as error:
        raise InputError(
            f"{path}: this is no learned model that can be replaced; move it away, "
            "or name another file as site.learned_model"
        ) from error


def _replace(path: Path, text: str) -> None:
    """Whole or not at all, since a daemon may be about to read it."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    with writing(path):
        draft.write_text(text, "utf-8")
        draft.replace(path)


def _document(learning: Learning) -> dict[str, object]:
    seen = learning.model.seen
    return {
        "accepted": not learning.faults,
        "faults": list(learning.faults),
        "hours": learning.hours,
        "days": [
            {
                "start": day.start.isoformat(),
                "worst_level_m": dict(zip(seen.tanks, day.worst_m.tolist(), strict=True)),
                "energy_share": day.energy_share,
            }
            for day in learning.days
        ],
        "level_m": {name: [tank.low, tank.high] for name, tank in seen.tanks.items()},
        "speed": {name: [pump.low, pump.high] for name, pump in seen.pumps.items()},
        "demand_lps": {name: [zone.low, zone.high] for name, zone in seen.zones.items()},
        "combinations": seen.combinations,
    }


def _lines(site: Site, learning: Learning, out: Path) -> Iterator[str]:
    seen = learning.model.seen
    yield f"Learned from {learning.hours / 24:.1f} days, and tried on whole days held back:"
    yield from (f"  {_day_words(site, day)}" for day in learning.days)
    yield "Plans will stay within what the history covers:"
    yield from (f"  Tank {n}: {t.low:.2f} to {t.high:.2f} m" for n, t in seen.tanks.items())
    yield from (f"  Pump {n}: speeds of {p.low:.3f} to {p.high:.3f}" for n, p in seen.pumps.items())
    yield from (f"  Zone {n}: {z.low:.1f} to {z.high:.1f} L/s" for n, z in seen.zones.items())
    yield "  Running: " + "; ".join(" + ".join(each) or "none" for each in seen.combinations)
    if not seen.zones:
        yield "Not every zone's demand is in the history, so the time of day stands in for it."
    yield from learning.faults
    if learning.faults:
        yield "Nothing is written. A longer history, wider levels or a demand meter would help."
    else:
        yield f"Written to {out}."


def _day_words(site: Site, day: TrialDay) -> str:
    levels = ", ".join(
        f"{n} within {m:.2f} m" for n, m in zip(site.tanks, day.worst_m, strict=True)
    )
    start = day.start.astimezone(site.timezone)
    return f"From {start:%Y-%m-%d %H:%M}: {levels}; energy {day.energy_share:+z.1%}"


def _html(site: Site, learning: Learning, out: Path) -> str:
    page = Page(f"Learned model of {site.name}")
    for line in _lines(site, learning, out):
        page.paragraph(line)
    for day in learning.days:
        page.figure(learned_day(list(site.tanks), day), _day_words(site, day))
    return page.html()

"""`pumpwright calibrate`: fits the model to a history, and keeps its versions."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.calibration.calibrate import calibrate
from pumpwright.calibration.data.history import History
from pumpwright.calibration.versions import Versions
from pumpwright.calibration.wear_trend import wear_trend
from pumpwright.cli.options import (
    HISTORY,
    ColumnOption,
    JsonOption,
    LayoutOption,
    ReportOption,
    SiteArgument,
    StateOption,
    TimezoneOption,
    check_outputs,
    read_history,
    writing,
)
from pumpwright.reporting import calibration as reporting
from pumpwright.reporting.terminal import print_json
from pumpwright.site.loading import load_site
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.epanet.inp_writer import saved_text
from pumpwright_adapters.epanet.model import Model, model_bytes
from pumpwright_adapters.errors import InputError

OutOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FITTED.inp", help="Write the fit, or the model in use if it is no worse."
    ),
]
AdoptOption = Annotated[
    bool, typer.Option("--adopt", help="Keep a better fit as a version, for the daemon to use.")
]
VersionsOption = Annotated[bool, typer.Option("--versions", help="List the versions.")]
RevertOption = Annotated[
    int | None, typer.Option(metavar="N", help="Put version N in use; 0 is the site's own model.")
]


def command(
    site: SiteArgument,
    history: Annotated[Path | None, HISTORY] = None,
    out: OutOption = None,
    report: ReportOption = None,
    column: ColumnOption = None,
    timezone: TimezoneOption = None,
    layout: LayoutOption = None,
    adopt: AdoptOption = False,
    versions: VersionsOption = False,
    revert: RevertOption = None,
    state_dir: StateOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the model to the plant's history. The site's own model is never changed."""
    loaded = load_site(site)
    loaded.need_model("calibrate")
    kept = Versions(loaded, state_dir or loaded.settings.control.state_dir)
    check_outputs((out, report), (site, loaded.settings.site.model, history, kept.path))
    if history and (versions or revert is not None):
        raise InputError("--versions and --revert go without --history; run them on their own")
    if history:
        recorded = read_history(loaded, history, column, timezone, layout)
        outcome = _fit(loaded, kept, recorded, history, adopt=adopt)
        model = loaded.model.adjusted(outcome.calibration.adjustments)
        if out:
            _write_model(out, model if outcome.calibration.adopted else kept.site_in_use().model)
        if report:
            with writing(report):
                report.write_text(reporting.html(loaded, outcome), "utf-8")
        if as_json:
            print_json(reporting.document(outcome))
        else:
            reporting.show(loaded, outcome)
        return
    if report or adopt or not (versions or revert is not None):
        raise InputError("give --history FILE to fit the model, or --versions, or --revert N")
    if revert is not None:
        with writing(kept.path):
            kept.revert(revert)
    if out:
        _write_model(out, kept.site_in_use().model)
    if as_json:
        print_json(reporting.versions(kept))
    else:
        reporting.show_versions(loaded, kept)


def _fit(
    site: Site, kept: Versions, history: History, path: Path, *, adopt: bool
) -> reporting.CalibrationResult:
    tariffs, in_use, version = load_tariffs(site), kept.site_in_use(), None
    try:
        calibration = calibrate(in_use, history, tariffs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    trend = wear_trend(site, history, calibration.adjustments, tariffs)
    if adopt and calibration.adopted:
        with writing(kept.path):
            version = kept.add(calibration, datetime.now(UTC)).number
    return reporting.CalibrationResult(calibration, trend, version)


def _write_model(path: Path, model: Model) -> None:
    with writing(path):
        path.write_bytes(model_bytes(saved_text(model)))

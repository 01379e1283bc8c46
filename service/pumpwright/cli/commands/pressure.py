"""`pumpwright study pressure`: what to change so that a network leaks less."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpwright.cli.options import DaskOption, JobsOption, JsonOption, check_outputs, writing
from pumpwright.reporting.terminal import console, print_json, print_table
from pumpwright.studies.parallel import workers
from pumpwright.studies.pressure.loading import load_study
from pumpwright_adapters.epanet.model import model_bytes

if TYPE_CHECKING:
    from pumpwright.studies.pressure.study import Study


def command(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write one HTML page, with maps and plots.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the changed model, as .inp.")
    ] = None,
    jobs: JobsOption = None,
    dask: DaskOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the pipe sizes, heads, valves and boosters that leak least within a pressure band."""
    from pumpwright.studies.pressure.findings import document  # scipy is slow to import
    from pumpwright.studies.pressure.report import report as html
    from pumpwright.studies.pressure.study import run_study

    case, flows = load_study(study_file)
    check_outputs((report, out), [study_file, case.settings.model])
    with workers(jobs, dask) as pool, console(stderr=True).status("Simulating designs"):
        study = run_study(case, flows, pool)
    if as_json:
        print_json(document(study))
    else:
        _print(study)
    if out:
        with writing(out):
            out.write_bytes(model_bytes(study.changed.text))
    if report:
        with writing(report):
            report.write_text(html(study), "utf-8")
    raise typer.Exit(0 if study.after.feasible else 1)


def _print(study: "Study") -> None:
    from pumpwright.studies.pressure import tables

    out, shown = console(), [tables.stages(study), tables.what_to_change(study)]
    if study.experiment:
        out.print(tables.fit(study.experiment), end="\n\n")
        shown.insert(0, tables.optimum(study.experiment))
    for table in shown:
        if table.rows:
            print_table(out, table.header, table.rows)
            out.print()
    out.print(tables.verdict(study))

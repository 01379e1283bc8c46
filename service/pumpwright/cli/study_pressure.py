"""`pumpwright study pressure`: what to change so that a network leaks less."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpwright.cli.conventions import JsonOption, console, print_json, writing
from pumpwright.cli.figures import print_table
from pumpwright.cli.parallel_options import DaskOption, JobsOption
from pumpwright.studies.parallel import workers
from pumpwright.studies.pressure.loading import load_study
from pumpwright_adapters.epanet.model import model_bytes
from pumpwright_adapters.errors import InputError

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
    _check_outputs({"--report": report, "--out": out}, [study_file, case.settings.model])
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
    raise typer.Exit(0 if study.after.sound else 1)


def _check_outputs(outputs: dict[str, Path | None], taken: list[Path]) -> None:
    """Before the study, which may take long."""
    for option, path in outputs.items():
        if path is None:
            continue
        with writing(path):
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"{option} {path}: name a file in a folder that exists")
            if any(_same(path, other) for other in taken):
                raise InputError(f"{option} {path}: the study needs that file; choose another name")
        taken.append(path)


def _same(one: Path, other: Path) -> bool:
    both_exist = one.exists() and other.exists()
    return one.samefile(other) if both_exist else one.resolve() == other.resolve()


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

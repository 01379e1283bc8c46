"""The options of every command that runs many simulations."""

from typing import Annotated

import typer

JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", min=1, max=256, help="Processes to use. The default is one per core."),
]
DaskOption = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Use the Dask cluster with this scheduler."),
]

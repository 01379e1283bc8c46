"""`pumpwright study`: questions that are answered offline."""

from importlib import import_module

import typer

STUDIES = ("payback", "pressure")
"""Each is the module `study_<name>` of this package."""

command = typer.Typer(help="Answer a question offline, from the model.", no_args_is_help=True)
for _name in STUDIES:
    command.command(_name)(import_module(f"pumpwright.cli.study_{_name}").command)

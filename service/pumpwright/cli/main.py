"""The `pumpwright` command."""

import io
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from pumpwright_adapters.errors import InputError

COMMANDS = (
    "init",
    "check",
    "plan",
    "run",
    "demo",
    "forecast",
    "calibrate",
    "learn",
    "simulate",
    "backtest",
    "study",
    "status",
    "history",
)
"""Each is a module of this package, whose `command` is a function or a group of commands."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("pumpwright"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Cut a water utility's pumping bill. Exit status: 0 done, 1 the answer is no, 2 bad input."""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # Some commands' libraries take seconds to import, so only the one that is asked for is loaded.
    for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
        command = import_module(f"pumpwright.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    try:
        app(arguments, prog_name="pumpwright")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)

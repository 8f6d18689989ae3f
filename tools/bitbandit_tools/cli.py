"""The `bitbandit` command: gathers the subcommands and turns errors into one line."""

import importlib
import io
import os
import sys

import typer

from bitbandit_station.errors import InputError

from .console import err

_COMMANDS = [
    "demo",
    "init",
    "replay",
    "simulate",
    "budget",
    "flash",
    "station",
    "status",
    "report",
    "export",
    "revoke",
]


def _app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def bitbandit() -> None:
        """Contextual bandits for fleets of small devices, on a few bits a reading."""

    # Importing only the command asked for keeps start-up short.
    for name in [name for name in _COMMANDS if [name] == arguments[:1]] or _COMMANDS:
        module = importlib.import_module(f"{__package__}.commands.{name}")
        app.command(name)(getattr(module, name))
    return app


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small: more threads only wait on each other, and round differently.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # a terminal may lack letters that users' names have
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _app(arguments)(arguments, prog_name="bitbandit")
    except InputError as error:
        err.print(f"error: {error}", style="red")
        sys.exit(1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        err.print(f"error: {where}{error.strerror or error}", style="red")
        sys.exit(1)

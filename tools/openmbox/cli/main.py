"""The `openmbox` command. Each module named in COMMAND_MODULES adds its subcommands in `register`."""

import importlib
import sys
from typing import Annotated

import typer

from mbox import VERSION
from openmbox.errors import OpenmboxError

COMMAND_MODULES = ("control", "parameters", "rides", "ui", "sim", "deploy", "drives")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"openmbox {VERSION}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Run, simulate and look after an MBOX motion platform.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_common_options)
    for name in COMMAND_MODULES:
        importlib.import_module(f"openmbox.cli.{name}").register(app)
    return app


def _usage_problem(message: str, arguments: list[str]) -> str:
    if not arguments:
        return message  # the help
    if arguments[0].startswith("-"):
        message += "; options follow the command, as in `openmbox status --host ADDRESS`"
    return f"openmbox: {message}"


def main() -> None:
    try:
        sys.exit(build_app()(prog_name="openmbox", standalone_mode=False))
    except typer.Abort:
        sys.exit("openmbox: cancelled")
    except typer.TyperException as error:
        print(_usage_problem(error.format_message(), sys.argv[1:]), file=sys.stderr)
        sys.exit(error.exit_code)
    except OpenmboxError as error:
        sys.exit(f"openmbox: {error}")
    except OSError as error:
        sys.exit(f"openmbox: {error.filename}: {error.strerror}" if error.filename else f"openmbox: {error}")

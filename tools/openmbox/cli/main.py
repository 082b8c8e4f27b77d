"""The `openmbox` command. Each module named in COMMAND_MODULES adds its subcommands in `register`."""

import importlib
import sys

import typer

from openmbox.errors import OpenmboxError

COMMAND_MODULES = ("control", "parameters", "rides", "ui", "sim", "deploy", "drives")


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Run, simulate and look after an MBOX motion platform.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in COMMAND_MODULES:
        importlib.import_module(f"openmbox.cli.{name}").register(app)
    return app


def main() -> None:
    try:
        sys.exit(build_app()(prog_name="openmbox", standalone_mode=False))
    except typer.Abort:
        sys.exit("openmbox: cancelled")
    except typer.TyperException as error:
        print(
            error.format_message() if len(sys.argv) < 2 else f"openmbox: {error.format_message()}",
            file=sys.stderr,
        )
        sys.exit(error.exit_code)
    except (OpenmboxError, OSError) as error:
        sys.exit(f"openmbox: {error}")

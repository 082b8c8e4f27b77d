"""`openmbox boards`, `deploy` and `image`."""

from pathlib import Path
from typing import Annotated

import typer

from openmbox.boards import Board, bundled_boards, load_board
from openmbox.errors import OpenmboxError

_MAX_UF2_BYTES = 32 << 20

BoardOption = Annotated[
    str, typer.Option("--board", help="A name from `openmbox boards`, or the path of a board file.")
]
CrystalOption = Annotated[
    int | None,
    typer.Option(min=1, max=25, help="The MCP2515's crystal, if it differs from the board file's."),
]


def register(app: typer.Typer) -> None:
    for command in (boards, deploy, image):
        app.command()(command)


def boards(
    name: Annotated[str | None, typer.Argument(help="A bundled board to print, or a file to check.")] = None,
) -> None:
    """List, print or check board files. Print a bundled one to start your own from."""
    bundled = bundled_boards()
    if name is None:
        typer.echo("\n".join(bundled))
    elif name in bundled:
        typer.echo(bundled[name].read_text(encoding="utf-8"), nl=False)
    else:
        typer.echo(f"{name} is valid: {_describe(load_board(name))}")


def deploy(
    board: BoardOption,
    port: Annotated[
        str | None, typer.Option(help="A serial port or socket://HOST:PORT. Default: the only USB one.")
    ] = None,
    crystal_mhz: CrystalOption = None,
) -> None:
    """Install the firmware on a board that has MicroPython. Saved parameters are kept.

    The platform is braked first, and homes when the new firmware starts: nobody may be on it.
    """
    from rich.progress import Progress

    from openmbox.deploy import install
    from openmbox.deploy.connection import find_port

    chosen = _load(board, crystal_mhz)
    port = port or find_port()
    typer.echo(f"Deploying {_describe(chosen)} to {port}. The platform will home afterwards.")
    with Progress() as bar:
        task = bar.add_task("Copying", total=None)
        outcome = install.deploy(
            chosen, port, lambda done, total: bar.update(task, completed=done, total=total)
        )
        bar.update(task, completed=1, total=1)
    copied = f"{len(outcome.copied)} files copied" if outcome.copied else "already up to date"
    typer.echo(f"MicroPython {outcome.micropython}; {copied}.")
    if outcome.kept_main_as:
        typer.echo(f"The board's earlier main.py is now {outcome.kept_main_as}.")
    typer.echo(outcome.banner)
    for message in outcome.messages:
        typer.echo(f"The board reports: {message}", err=True)


def image(
    board: BoardOption,
    micropython: Annotated[Path, typer.Option(help="MicroPython's UF2 file for your RP2040 board.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The UF2 file to write.")],
    crystal_mhz: CrystalOption = None,
) -> None:
    """Make one drag-and-drop UF2 file for an RP2040. Loading it erases the saved parameters."""
    from openmbox.deploy.payload import build_image

    chosen = _load(board, crystal_mhz)
    if micropython.stat().st_size > _MAX_UF2_BYTES:
        raise OpenmboxError(f"{micropython} is over {_MAX_UF2_BYTES >> 20} MiB, too big for an RP2040")
    if output.exists() and output.samefile(micropython):
        raise OpenmboxError("the output would overwrite the MicroPython file; choose another name")
    output.write_bytes(build_image(chosen, micropython.read_bytes()))
    typer.echo(f"Wrote {output} for {_describe(chosen)}.")
    typer.echo("Hold BOOTSEL, plug the board in and copy the file to it. This erases its saved parameters.")


def _load(name: str, crystal_mhz: int | None) -> Board:
    return load_board(name, crystal_mhz and crystal_mhz * 1_000_000)


def _describe(board: Board) -> str:
    return (
        f"{board.name} ({board.mcu.name}, MCP2515 crystal {board.data['mcp2515']['crystal_hz'] / 1e6:g} MHz)"
    )

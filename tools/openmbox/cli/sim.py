"""`openmbox sim`."""

import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated, Literal

import typer

from openmbox.errors import OpenmboxError, import_extra


def _say(line: str) -> None:
    try:
        print(line, flush=True)
    except BrokenPipeError:  # a script may stop reading once it has seen "ready"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def sim(
    bind: Annotated[str, typer.Option(help="Address to listen on. On loopback it sends nowhere else.")] = (
        "127.0.0.1"
    ),
    port: Annotated[int, typer.Option(min=0, max=65535, help="UDP port; 0 picks a free one.")] = 7408,
    axes: Annotated[int | None, typer.Option(min=1, max=12, help="Default: the saved count, or 6.")] = None,
    state_dir: Annotated[Path | None, typer.Option(help="Folder that keeps the saved parameters.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An unsaved parameter; repeatable."),
    ] = None,
    can_log: Annotated[
        Path | None, typer.Option(help="Log CAN frames: .log, .asc, .blf, .csv, .trc.")
    ] = None,
    trace: Annotated[Path | None, typer.Option(help="CSV of commands and positions, a row a tick.")] = None,
    can_interface: Annotated[str | None, typer.Option(help="A python-can adapter: REAL drives move.")] = None,
    can_channel: Annotated[str | None, typer.Option(help="The adapter's channel, such as can0.")] = None,
    dialect: Annotated[
        Literal["mbox", "imax"] | None, typer.Option(help="Default: as saved, or mbox.")
    ] = None,
    drive: Annotated[
        Literal["canreg", "cia402"] | None, typer.Option(help="Default: as saved, or canreg.")
    ] = None,
    modbus_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Serve Modbus RTU framing on this loopback TCP port.")
    ] = None,
    board: Annotated[str | None, typer.Option(help="Run this board's files on an emulated RP2040.")] = None,
    repl_port: Annotated[
        int, typer.Option(min=0, max=65535, help="With --board: for mpremote; 0 picks one.")
    ] = 0,
) -> None:
    """Run the controller on this PC. The platform is simulated, unless a CAN adapter is named."""
    from openmbox.sim.setup import SIMULATED_HOMING
    from openmbox.sim.simulator import SimOptions, Simulator

    if can_channel and not can_interface:
        raise OpenmboxError("--can-channel needs --can-interface")
    chosen = {
        "axis_count": axes,
        "dialect": dialect and int(dialect == "imax"),
        "drive_protocol": drive and int(drive == "cia402"),
    }
    settings = [f"{name}={value}" for name, value in chosen.items() if value is not None]
    if board and drive == "cia402":
        settings.append(SIMULATED_HOMING)
    settings += assignments or []
    options = SimOptions(
        bind, port, state_dir, settings, can_log, trace, can_interface, can_channel, modbus_port
    )
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if board:
        emulated = import_extra("openmbox.sim.board_simulator", "emulator")
        emulated.BoardSimulator(board, options, repl_port, _say).run(stop)
    else:
        Simulator(options, _say).run(stop)


def register(app: typer.Typer) -> None:
    app.command()(sim)

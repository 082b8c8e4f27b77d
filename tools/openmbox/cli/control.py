"""Commands that look at a box and change its state."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Iterator
from typing import Annotated

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

import openmbox
from openmbox.cli.options import (
    INTERRUPTED,
    Json,
    Target,
    on_interrupt,
    print_json,
    require_range,
    with_target,
)
from openmbox.client.base import Client
from openmbox.client.errors import NoReplyError, NotReadyError
from openmbox.client.status import AXIS_LETTERS, State, Status
from openmbox.errors import OpenmboxError
from openmbox.recording import ticks

_POLL_S = 0.05
_FAULT_WAIT_S = 1.0  # drives get half of this to clear their alarms
_DRIVES_WAIT_S = 15
_LONGEST_HOMING_S = 600
_WIRED_STOP_NOTE = (
    "An original MBOX forgets a wired stop (Fn090 = -n) when it is stopped this way. "
    "If yours has one, arm it again with `openmbox set Fn090=-n`, which also releases."
)


def register(app: typer.Typer) -> None:
    for command in (scan, status, monitor, stop, release, home, clear_fault):
        app.command()(with_target(command))


def scan(
    target: Target,
    wait: Annotated[float, typer.Option(help="Seconds to listen for answers.")] = 0.5,
    as_json: Json = False,
) -> None:
    """List the boxes that answer. To search a network, give its broadcast address as --host."""
    require_range("--wait", wait, 0.05, 60)
    host, port = target.address
    addresses = openmbox.scan(
        host, port, pass_code=target.pass_number, wait_s=wait, reply_port=target.reply_port
    )
    if not addresses:
        raise OpenmboxError(
            f"no box answered at {host}:{port}; to search a network, give --host 192.168.15.255"
        )
    boxes = [{"host": address, "port": port, **_describe_box(target, address)} for address in addresses]
    if as_json:
        print_json(boxes)
        return
    for box in boxes:
        about = box.get("error") or "{product} {version}, {axis_count} axes, {state}".format(**box)
        typer.echo(f"{box['host']}:{port}  {about}")


def _describe_box(target: Target, address: str) -> dict[str, object]:
    try:
        with dataclasses.replace(target, host=address).connect() as client:
            found = client.status()
    except OpenmboxError as error:
        # A box on another subnet hears a broadcast, but cannot be addressed.
        return {"error": str(error)}
    return {**dataclasses.asdict(found.identity), "state": found.state}


def status(target: Target, as_json: Json = False) -> None:
    """Show the state, faults, axes, inputs and outputs."""
    with target.connect() as client:
        found = client.status()
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        typer.echo(_format_status(found, client.name))


def _bit_numbers(word: int) -> str:
    return " ".join(str(bit + 1) for bit in range(16) if word >> bit & 1) or "none"


def _format_status(found: Status, name: str) -> str:
    notes = {
        "moving": found.moving,
        "stop command": found.stopped_by_command,
        "wired stop": found.stopped_by_input,
        "save pending": found.save_pending,
        "restart needed": found.restart_needed,
    }
    state = "no fault, no stop" if found.state is State.UNKNOWN else found.state
    lines = [
        f"box      {found.identity.product} {found.identity.version} at {name}",
        f"state    {', '.join([state, *(note for note, shown in notes.items() if shown)])}",
        f"fault    {found.fault_text}",
        f"warning  {found.warning_text}",
        f"queued   {found.fifo_depth} frames",
        f"inputs   {_bit_numbers(found.din)}",
        f"outputs  {_bit_numbers(found.dout)}; extension {_bit_numbers(found.ext_dout)}",
        "axis   position    command     target    rpm  load %  drive fault",
    ]
    for letter, axis in zip(AXIS_LETTERS, found.axes, strict=False):
        lines.append(
            f"{letter:4} {axis.position:10} {axis.command:10} {axis.target:10} {axis.speed_rpm:6} "
            f"{axis.load_percent:7.1f}  {axis.drive_fault or 'none'}"
        )
    return "\n".join(lines)


def monitor(
    target: Target,
    interval: Annotated[float, typer.Option(help="Seconds between readings.")] = 0.2,
    count: Annotated[int | None, typer.Option(help="End after this many, rather than at Ctrl-C.")] = None,
    reports: Annotated[
        bool, typer.Option("--reports", help="Show the reports that the box sends unasked.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show the status continuously. In a pipe or as JSON, each reading is one line."""
    require_range("--interval", interval, 0.02, 3600)
    require_range("--count", 1 if count is None else count, 1, 1e9)
    with target.connect() as client:
        try:
            if reports:
                _show_reports(client, count, as_json)
            else:
                readings = ((at_s, client.status()) for at_s in itertools.islice(ticks(interval), count))
                _show_readings(readings, client.name, as_json)
        except KeyboardInterrupt:
            return


def _show_reports(client: Client, count: int | None, as_json: bool) -> None:
    for report in itertools.islice(client.reports(timeout_s=math.inf), count):
        if as_json:
            print_json(report.values)
        else:
            typer.echo(" ".join(f"{name}={value}" for name, value in report.values.items()))


def _show_readings(readings: Iterator[tuple[float, Status]], name: str, as_json: bool) -> None:
    console = Console()
    if console.is_terminal and not as_json:
        with Live(console=console, auto_refresh=False) as live:
            for _, found in readings:
                live.update(Text(_format_status(found, name)), refresh=True)
        return
    for at_s, found in readings:
        if as_json:
            print_json({"time_s": round(at_s, 3), **dataclasses.asdict(found)})
        else:
            positions = " ".join(str(axis.position) for axis in found.axes)
            typer.echo(f"{at_s:8.2f} s  {found.state}  fault {found.fault}  positions {positions}")


def stop(target: Target) -> None:
    """Quick stop. The platform ignores frames until `release`."""
    with target.connect() as client:
        try:
            client.stop()
        except NoReplyError as error:
            raise NoReplyError(f"the stop is NOT confirmed: {error}") from None
        typer.echo("stopped")
        _note_wired_stop(client)


def release(target: Target) -> None:
    """End a stop. If a host is sending frames, the platform moves."""
    with target.connect() as client:
        client.release()
        typer.echo("released")
        _note_wired_stop(client)


def _note_wired_stop(client: Client) -> None:
    if client.identify().product == "MBOX":
        typer.echo(_WIRED_STOP_NOTE, err=True)


def home(
    target: Target, wait: Annotated[bool, typer.Option(help="Wait for the end; Ctrl-C then stops it.")] = True
) -> None:
    """Home again. Every axis goes to its lower end, then up to the origin."""
    interrupted = threading.Event()
    with target.connect() as client, on_interrupt(interrupted.set):
        client.home()
        if not (wait and client.identify().is_openmbox):
            typer.echo("homing")
            return
        for elapsed_s in ticks(_POLL_S, _LONGEST_HOMING_S):
            if interrupted.is_set():
                client.stop()
                typer.echo("stopped while homing", err=True)
                raise typer.Exit(INTERRUPTED)
            found = client.status()
            if found.state is not State.HOMING and (
                found.state is not State.WAITING or elapsed_s > _DRIVES_WAIT_S
            ):
                break
        if found.obstacle:
            raise NotReadyError(f"homing did not finish: {found.obstacle}")
    typer.echo("homed")


def clear_fault(target: Target) -> None:
    """Leave a fault whose cause has gone. The platform may home again."""
    with target.connect() as client:
        client.clear_fault()
        for _ in ticks(_POLL_S, _FAULT_WAIT_S):
            if (found := client.status()).state is not State.FAULT:
                break
    if found.state is State.FAULT:
        raise NotReadyError(f"the fault remains: {found.fault_text}")
    typer.echo(f"no fault; state: {found.state}")

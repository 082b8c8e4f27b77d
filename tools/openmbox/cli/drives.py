"""`openmbox probe` and `openmbox decode`: the servo drives' CAN bus."""

import dataclasses
import json
import time
from pathlib import Path
from typing import Annotated

import can
import typer

from openmbox.can_adapter import open_adapter
from openmbox.canreg import probe as probing
from openmbox.canreg.decode import WordOrder, decode_log
from openmbox.canreg.session import Session
from openmbox.cli.options import Force, Json, on_interrupt, print_json, require_new, require_range
from openmbox.errors import OpenmboxError

_QUESTION = "The motor will turn at up to 400 rpm. Is it coupled to nothing, fixed down, and clear of people?"


def probe(
    can_interface: Annotated[str, typer.Option(help="A python-can adapter, such as socketcan or slcan.")],
    can_channel: Annotated[str | None, typer.Option(help="Its channel, such as can0 or COM3.")] = None,
    bitrate: Annotated[int, typer.Option(help="In kbit/s.")] = 500,
    node: Annotated[int, typer.Option(help="The drive's Fn 0F4.")] = 1,
    report: Annotated[Path, typer.Option(help="The CAN log goes beside it, as .log.")] = Path("probe.json"),
    yes: Annotated[bool, typer.Option("--yes", help="The motor is uncoupled: do not ask.")] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find out how an HS drive speaks CanReg. It turns the motor, which must be uncoupled."""
    require_range("--node", node, 1, 255)
    require_range("--bitrate", bitrate, 1, 1000)
    if report.suffix != ".json" or not report.parent.is_dir():
        raise OpenmboxError(f"--report takes a .json file in a folder that exists, not {report}")
    log = report.with_suffix(".log")
    require_new(report, force)
    require_new(log, force)
    if not yes and not typer.confirm(_QUESTION, err=True):
        raise OpenmboxError("not confirmed; nothing was sent")
    with open_adapter(can_interface, can_channel, bitrate) as bus:
        session = Session(bus, node, time.monotonic)
        with on_interrupt(session.interrupt):
            findings = probing.probe(session)

    if as_json:
        print_json(findings.as_dict())
    elif lines := findings.lines():
        typer.echo("\n".join(lines))
    report.write_text(json.dumps(findings.as_dict(), indent=2) + "\n", encoding="utf-8")
    with can.Logger(log) as logger:
        for frame in session.frames:
            logger.on_message_received(frame)
    if findings.error:
        raise OpenmboxError(f"{findings.error} (saved {report} and {log})")
    typer.echo(f"Saved {report} and {log}", err=True)


def decode(
    file: Annotated[Path, typer.Argument(help="A CAN log: .log (candump), .asc, .blf, .csv or .trc.")],
    word_order: Annotated[WordOrder | None, typer.Option(help="Of positions.  [default: show both]")] = None,
    as_json: Json = False,
) -> None:
    """Print a log of CanReg traffic in plain words."""
    separator = "["
    for line in decode_log(file, word_order):
        if as_json:  # one array, written as it is read, since a log may be hours long
            typer.echo(separator + json.dumps(dataclasses.asdict(line)), nl=False)
            separator = ",\n"
        else:
            typer.echo(f"{line.time_s:11.6f}  {line.can_id:03X}  {line.data:<16}  {line.text}")
    if as_json:
        typer.echo("]")


def register(app: typer.Typer) -> None:
    app.command()(probe)
    app.command()(decode)

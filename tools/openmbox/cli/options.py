"""What the commands that talk to a box share: the connection options, JSON, and Ctrl-C."""

import contextlib
import functools
import inspect
import json
import math
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from openmbox.client import DIALECTS, connect
from openmbox.client.base import Client
from openmbox.client.errors import NoReplyError
from openmbox.client.packets import BOX_PORT, HOST_PORT
from openmbox.errors import OpenmboxError

DEFAULT_HOST = "127.0.0.1"
INTERRUPTED = 130

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


@dataclass(frozen=True)
class Target:
    """The box that the options name. Each field is an option of every command that takes a Target."""

    host: Annotated[str | None, typer.Option(help=f"The box's address.  [default: {DEFAULT_HOST}]")] = None
    port: Annotated[int | None, typer.Option(help=f"The box's UDP port.  [default: {BOX_PORT}]")] = None
    dialect: Annotated[str, typer.Option(metavar="|".join(DIALECTS), help="The box's protocol.")] = "mbox"
    pass_code: Annotated[
        str, typer.Option(metavar="CODE", envvar="OPENMBOX_PASS_CODE", help="If the box has been given one.")
    ] = "0"
    reply_port: Annotated[int, typer.Option(help="The host port in the box's settings.")] = HOST_PORT

    @property
    def is_named(self) -> bool:
        return self.host is not None or self.port is not None

    @property
    def address(self) -> tuple[str, int]:
        return DEFAULT_HOST if self.host is None else self.host, BOX_PORT if self.port is None else self.port

    @property
    def pass_number(self) -> int:
        try:
            return int(self.pass_code, 16 if self.pass_code.lower().startswith("0x") else 10)
        except ValueError:
            raise OpenmboxError("the pass code is a number, such as 4660 or 0x1234") from None

    def connect(self) -> Client:
        return connect(
            *self.address, dialect=self.dialect, pass_code=self.pass_number, reply_port=self.reply_port
        )


def with_target(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command whose first parameter is a Target the options that make one."""
    options = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(Target).parameters.values()]
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *options]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        target = Target(**{option.name: arguments.pop(option.name) for option in options})
        try:
            command(target, **arguments)
        except NoReplyError as error:
            if target.host is None:
                raise NoReplyError(f"{error} (without --host, the box is sought on this computer)") from None
            raise

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def print_json(value: object) -> None:
    typer.echo(json.dumps(value))


def require_range(option: str, value: float, lowest: float, highest: float = math.inf) -> None:
    if not lowest <= value <= highest:
        raise OpenmboxError(f"{option} takes {lowest:g}..{highest:g}, not {value:g}")


def require_new(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise OpenmboxError(f"{path} exists; give --force to replace it")


@contextlib.contextmanager
def on_interrupt(react: Callable[[], None]) -> Iterator[None]:
    """Call `react`, instead of dying, on Ctrl-C, a kill or a closed terminal."""
    names = (
        ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup a closed terminal is meant to change nothing.
    wanted = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: react()) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

"""A board's REPL, through mpremote."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport
from serial.tools import list_ports

from openmbox.errors import OpenmboxError

# Long enough for the firmware to brake the platform and save before it gives up the console.
_ANSWER_TIMEOUT_S = 30


def find_port() -> str:
    """The only USB serial port. With several it will not guess: one may be another machine's."""
    ports = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    if not ports:
        raise OpenmboxError("no USB serial port was found; plug the board in, with MicroPython installed")
    if len(ports) > 1:
        raise OpenmboxError(
            f"there are several USB serial ports ({', '.join(ports)}); choose one with --port"
        )
    return ports[0]


@contextlib.contextmanager
def raw_repl(port: str, timeout_s: float = _ANSWER_TIMEOUT_S) -> Iterator[Any]:
    """Interrupt the board and yield mpremote's transport. What the board holds in memory is kept."""
    try:
        transport = SerialTransport(port)
    except (TransportError, ValueError) as error:
        raise OpenmboxError(
            f"cannot open {port}; check the name and your permissions, and close other programs that use it"
        ) from error
    try:
        transport.serial.timeout = timeout_s
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints what it got instead
                transport.enter_raw_repl(soft_reset=False, timeout_overall=timeout_s)
        except TransportError as error:
            raise OpenmboxError(f"MicroPython does not answer on {port}; is it installed?") from error
        yield transport
    except TransportExecError as error:
        raise OpenmboxError(f"the board reports {error.error_output.strip().splitlines()[-1]}") from error
    except TransportError as error:
        raise OpenmboxError(f"the board on {port} stopped answering ({error})") from error
    finally:
        with contextlib.suppress(OSError):
            transport.close()

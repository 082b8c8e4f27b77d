"""The firmware's I/O logic on pins in memory, for `openmbox sim` and the core rig.

io = CoreIo()
rig = CoreRig(add_parts=io.add_parts)
"""

import contextlib
import socket
from collections.abc import Sequence

from mbox.controller import Controller
from mbox.io.kit import Devices
from openmbox.errors import OpenmboxError
from openmbox.sim.chips.tm1638 import read_digits

_TOP_COUNT = 4095
_TOP_VOLTS = 10
_UART_BUFFER_BYTES = 512


class MemoryUart:
    """The firmware reads what is put in `incoming`, and writes to `outgoing`."""

    def __init__(self) -> None:
        self.baudrate = 0
        self.incoming = bytearray()
        self.outgoing = bytearray()

    def any(self) -> int:
        return len(self.incoming)

    def readinto(self, buffer: bytearray, count: int) -> int:
        buffer[:count] = self.incoming[:count]
        del self.incoming[:count]
        return count

    def write(self, buffer: bytearray, count: int) -> None:
        self.outgoing += buffer[:count]

    def txdone(self) -> bool:
        return True


class TcpUart(MemoryUart):
    """The serial line on a loopback TCP port. Like a cable it has one far end: the newest client."""

    def __init__(self, port: int) -> None:
        super().__init__()
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise OpenmboxError(f"cannot serve Modbus on port {port}: {error.strerror or error}") from error
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.address: tuple[str, int] = self._listener.getsockname()

    def any(self) -> int:
        if not self.incoming:
            self._receive()
        if not self.incoming:
            self._accept()
        return len(self.incoming)

    def write(self, buffer: bytearray, count: int) -> None:
        try:
            if self._client:
                self._client.sendall(buffer[:count])
        except OSError:
            self._hang_up()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client, _ = self._listener.accept()
            self._hang_up()
            self._client = client
            client.setblocking(False)

    def _receive(self) -> None:
        if self._client:
            with contextlib.suppress(OSError):
                self.incoming += self._client.recv(_UART_BUFFER_BYTES)
                if not self.incoming:
                    self._hang_up()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class MemoryAdc:
    def __init__(self) -> None:
        self.count = 6
        self.volts = [0.0] * self.count
        self.alive = True

    def read(self, channel: int) -> int:
        reading = round(self.volts[channel] / _TOP_VOLTS * _TOP_COUNT) if self.alive else 0
        return min(max(reading, 0), _TOP_COUNT)

    def sound(self) -> bool:
        return self.alive


class MemoryPanel:
    """`keys` has a bit for each key that is down, from the left."""

    def __init__(self) -> None:
        self.keys = 0
        self.segments = b""
        self.lamps: Sequence[bool] = (False, False)

    @property
    def text(self) -> str:
        return read_digits(self.segments)

    def begin_show(self, segments: bytearray, lamps: int) -> None:
        self.segments = bytes(segments)
        self.lamps = (bool(lamps & 1), bool(lamps & 2))

    def step(self) -> bool:
        return False


class CoreIo:
    """Every part but Modbus, and that too if given a `uart`. It outlasts restarts of the controller."""

    def __init__(self, uart: MemoryUart | None = None, input_count: int = 16) -> None:
        self.inputs = 0  # a bit for each input that is on; -1 for a dead input chip
        self.outputs = 0  # the extension bank from bit 12
        self.dac_mv = [0, 0]
        self.adc = MemoryAdc()
        self.panel = MemoryPanel()
        self.uart = uart
        self._input_count = input_count

    def add_parts(self, controller: Controller) -> None:
        devices = Devices()
        devices.read_inputs, devices.input_count = lambda: self.inputs, self._input_count
        devices.write_outputs = self._write_outputs
        devices.write_dac = self.dac_mv.__setitem__
        devices.adc = self.adc
        devices.keypad = self.panel
        devices.open_uart = self._open_uart if self.uart else None
        controller.dialect.io_kit().install(devices)

    def _write_outputs(self, bits: int) -> None:
        self.outputs = bits

    def _open_uart(self, baudrate: int) -> MemoryUart:
        assert self.uart
        self.uart.baudrate = baudrate
        return self.uart

"""MicroPython's `machine` and `time` for CPython, on a Wiring and its virtual clock.

Each call takes about as long as on the real chip. The firmware's own computing takes no time.
"""

from collections import deque
from functools import partial
from types import SimpleNamespace
from typing import Any

from openmbox.boards.mcus import Mcu
from openmbox.sim.wiring import LOGIC_VOLTS, Wiring

_TICKS_PERIOD = 1 << 30
_CALL_US = 2.0
_SPI_CALL_US = {"rp2": 10.0, "esp32": 75.0}  # emulated, and the middle of the 50..100 us estimate
_SPI_PRESCALE = {0x4003C010: 0, 0x40040010: 1}  # RP2040 register -> bus
_WATCHDOG_CONTROL = 0x40058000
_WATCHDOG_SCRATCH = 0x4005800C
_WATCHDOG_ENABLE = 1 << 30
_PWRON_RESET = 1
_WDT_RESET = 3


class ResetUnwind(BaseException):
    """The microcontroller has been reset under the running firmware."""


class VirtualMachine:
    """A microcontroller from one reset to the next."""

    def __init__(self, mcu: Mcu, wiring: Wiring, unique_id: bytes, ticks_us: int = 0) -> None:
        self.mcu = mcu
        self.wiring = wiring
        self.clock = wiring.clock
        self.alive = True
        self.reset_itself = False
        self.reset_cause = _PWRON_RESET
        self.spi_calls = 0
        self.registers = dict.fromkeys(_SPI_PRESCALE, 2)
        self.watchdog_due_us = float("inf")
        self._epoch_us = self.clock.time_us - ticks_us
        pin = _bind(Pin, self)
        self.machine_module = SimpleNamespace(
            Pin=pin,
            **{kind.__name__: _bind(kind, self) for kind in (SPI, UART, ADC, WDT)},
            WDT_RESET=_WDT_RESET,
            unique_id=lambda: unique_id,
            reset_cause=lambda: self.reset_cause,
            reset=partial(self._reset_itself, _WDT_RESET if mcu.platform == "rp2" else _PWRON_RESET),
        )
        self.time_module = SimpleNamespace(
            ticks_us=self._ticks_us, sleep_ms=lambda duration_ms: self.spend(1000 * duration_ms)
        )

    def spend(self, duration_us: float) -> None:
        self.clock.advance_to(min(self.clock.time_us + duration_us, self.watchdog_due_us))
        if not self.alive:
            raise ResetUnwind
        if self.clock.time_us >= self.watchdog_due_us:
            self._reset_itself(_WDT_RESET)

    def inherit_watchdog(self, earlier: "VirtualMachine") -> None:
        """The reset cause and the scratch register outlive a reset by the watchdog."""
        self.reset_cause = earlier.reset_cause
        self.registers[_WATCHDOG_SCRATCH] = earlier.registers.get(_WATCHDOG_SCRATCH, 0)

    def ptr32(self, address: int) -> "_RegisterWindow":
        return _RegisterWindow(self, address)

    def _ticks_us(self) -> int:
        self.spend(_CALL_US)
        return int(self.clock.time_us - self._epoch_us) % _TICKS_PERIOD

    def _reset_itself(self, cause: int) -> None:
        self.alive, self.reset_itself, self.reset_cause = False, True, cause
        raise ResetUnwind


class _Peripheral:
    host: VirtualMachine


def _bind(kind: type[_Peripheral], host: VirtualMachine) -> type:
    return type(kind.__name__, (kind,), {"host": host})


class _RegisterWindow:
    """The few RP2040 registers that the firmware reaches directly."""

    def __init__(self, host: VirtualMachine, address: int) -> None:
        assert host.mcu.platform == "rp2", "these registers exist only on the RP2040"
        self._host = host
        self._address = address

    def __getitem__(self, index: int) -> int:
        return self._host.registers.get(self._address + 4 * index, 0)

    def __setitem__(self, index: int, value: int) -> None:
        address = self._address + 4 * index
        self._host.registers[address] = value
        if address == _WATCHDOG_CONTROL and not value & _WATCHDOG_ENABLE:
            self._host.watchdog_due_us = float("inf")


class Pin(_Peripheral):
    IN, OUT, OPEN_DRAIN = range(3)
    PULL_UP = 1

    def __init__(self, number: int, mode: int | None = None, pull: int | None = None, value: int = 0) -> None:
        mcu = self.host.mcu
        if number not in mcu.pins or (number in mcu.input_only and (mode or pull)):
            raise ValueError("invalid pin")
        self.number = number
        self._mode = mode
        self._pulled_up = pull == self.PULL_UP
        if mode is not None:
            self(value)

    def __call__(self, value: object = None) -> int | None:
        self.host.spend(_CALL_US)
        wiring = self.host.wiring
        if value is None:
            level = wiring.outputs.get(self.number)
            if level is None:
                level = wiring.inputs.get(self.number)
            return int(self._pulled_up if level is None else level)
        floats = self._mode == self.IN or (self._mode == self.OPEN_DRAIN and value)
        wiring.set_output(self.number, None if floats else bool(value))
        return None

    value = __call__


class SPI(_Peripheral):
    def __init__(self, bus: int, baudrate: int, sck: Pin, mosi: Pin, miso: Pin) -> None:
        self._bus = bus
        self._hz = baudrate
        self._call_us = _SPI_CALL_US[self.host.mcu.platform]
        self._prescale = next((at for at, number in _SPI_PRESCALE.items() if number == bus), 0)

    def write(self, sent: Any) -> None:
        self._exchange(bytes(sent))

    def readinto(self, received: Any, filler: int = 0) -> None:
        received[:] = self._exchange(bytes([filler]) * len(received))

    def write_readinto(self, sent: Any, received: Any) -> None:
        if len(sent) != len(received):
            raise ValueError("buffers must be the same length")
        received[:] = self._exchange(bytes(sent))

    def _exchange(self, data: bytes) -> bytes:
        host = self.host
        hz = self._hz * 2 / host.registers.get(self._prescale, 2)
        host.spi_calls += 1
        host.spend(self._call_us + 8e6 * len(data) / hz)
        return host.wiring.exchange(self._bus, data, hz)


class UART(_Peripheral):
    def __init__(
        self, number: int, baudrate: int, tx: Pin, rx: Pin, txbuf: int, rxbuf: int, timeout: int
    ) -> None:
        self._line = self.host.wiring.uarts[number]
        self._line.baudrate = baudrate
        self._line.receiver = self._receive
        self._received: deque[int] = deque()
        self._room = rxbuf

    def any(self) -> int:
        self.host.spend(_CALL_US)
        return len(self._received)

    def readinto(self, buffer: Any, count: int | None = None) -> int | None:
        count = min(self.any(), len(buffer) if count is None else count)
        for index in range(count):
            buffer[index] = self._received.popleft()
        return count or None

    def write(self, data: Any, count: int | None = None) -> int:
        self.host.spend(_CALL_US)
        sent = bytes(data)[:count]
        for byte in sent:
            self._line.transmit(byte)
        return len(sent)

    def txdone(self) -> bool:
        self.host.spend(_CALL_US)
        return self.host.clock.time_us >= self._line.transmitting_until_us

    def _receive(self, byte: int) -> None:
        if len(self._received) < self._room:
            self._received.append(byte)


class ADC(_Peripheral):
    ATTN_11DB = 3

    def __init__(self, pin: Pin, atten: int | None = None) -> None:
        if pin.number not in self.host.mcu.analogue_pins:
            raise ValueError("invalid pin")
        self._pin = pin.number

    def read_u16(self) -> int:
        self.host.spend(_CALL_US)
        return round(min(max(self.host.wiring.volts[self._pin] / LOGIC_VOLTS, 0.0), 1.0) * 0xFFFF)


class WDT(_Peripheral):
    def __init__(self, timeout: int) -> None:
        self._timeout_us = 1000 * timeout
        self.feed()

    def feed(self) -> None:
        self.host.watchdog_due_us = self.host.clock.time_us + self._timeout_us

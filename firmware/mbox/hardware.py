"""The microcontroller: pins, buses, time and the watchdog. The only module that imports `machine`."""

import select
import sys
from time import sleep_ms, ticks_us

import machine
from machine import SPI, Pin
from micropython import alloc_emergency_exception_buf, kbd_intr

from mbox.compat import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICKS_MASK = const(0x3FFFFFFF)
_TICKS_HALF = const(0x20000000)

# RP2040 registers. Their addresses are too big for small integers, so they go by 4 KiB page.
_TIMER_PAGE = const(0x40054)
_TIMER_RAW_LOW = const(10)
_SIO_PAGE = const(0xD0000)
_SIO_GPIO_IN = const(1)
_SPI0_PAGE = const(0x4003C)
_SPI_PRESCALE = const(4)
_WATCHDOG_PAGE = const(0x40058)
_WATCHDOG_CONTROL = const(0)
_WATCHDOG_SCRATCH = const(3)

_WATCHDOG_MS = const(3000)  # longer than the slowest save to flash
_WATCHDOG_NEVER_MS = const(500_000_000)
_ARMED_MARK = const(0x4F4D)
_CTRL_C = const(3)
_KEYS_PER_LOOK = const(2)
_ON_RP2040 = sys.platform == "rp2"


@micropython.viper
def _swap_register(page: int, index: int, value: int) -> int:
    """Write an RP2040 register, and return the low half of what it held."""
    registers = ptr32(page << 12)
    before = registers[index] & 0xFFFF
    registers[index] = value
    return before


class Clock:
    """Idles until the deadline, or until a chip pulls its interrupt line low."""

    def __init__(self, first_line: Pin, second_line: Pin) -> None:
        self.now_us: Any = ticks_us
        self._first_line = first_line
        self._second_line = second_line

    @micropython.viper
    def idle(self, duration_us: int) -> object:
        now_us = self.now_us
        first_line = self._first_line
        second_line = self._second_line
        deadline_us = int(now_us()) + duration_us
        while first_line() and second_line():
            if ((int(now_us()) - deadline_us) & _TICKS_MASK) < _TICKS_HALF:
                break


class Rp2040Clock:
    """The same, straight from the registers. It spins: MicroPython's sleeps are too coarse."""

    def __init__(self, first_pin: int, second_pin: int) -> None:
        self.now_us: Any = ticks_us
        self._lines = 1 << first_pin | 1 << second_pin

    @micropython.viper
    def idle(self, duration_us: int) -> object:
        timer_page = _TIMER_PAGE
        sio_page = _SIO_PAGE
        timer = ptr32(timer_page << 12)
        sio = ptr32(sio_page << 12)
        started_us = timer[_TIMER_RAW_LOW]
        lines = int(self._lines)
        while timer[_TIMER_RAW_LOW] - started_us < duration_us and (sio[_SIO_GPIO_IN] & lines) == lines:
            pass


class SlowSpi:
    """Lets a slow chip share a fast RP2040 bus. `SPI.init` takes too long to call for each transfer."""

    def __init__(self, spi: SPI, bus: int, factor: int) -> None:
        self._spi = spi
        self._page = _SPI0_PAGE + 4 * bus
        self._fast = _swap_register(self._page, _SPI_PRESCALE, 2)
        self._slow = min(self._fast * factor, 254)
        _swap_register(self._page, _SPI_PRESCALE, self._fast)

    def write_readinto(self, sent: "Any", received: "Any") -> None:
        _swap_register(self._page, _SPI_PRESCALE, self._slow)
        self._spi.write_readinto(sent, received)
        _swap_register(self._page, _SPI_PRESCALE, self._fast)


class Keyboard:
    """The console's input, read without waiting or allocating."""

    def __init__(self) -> None:
        self._input: Any = sys.stdin
        self._poller = select.poll()
        self._poller.register(self._input, select.POLLIN)
        self._poller.ipoll(0)  # the first call allocates
        self._key = bytearray(1)

    def capture(self) -> None:
        kbd_intr(-1)

    def release(self) -> None:
        kbd_intr(_CTRL_C)

    def ctrl_c_typed(self) -> bool:
        """Discards a few other keys on the way."""
        for _ in range(_KEYS_PER_LOOK):
            for _ready in self._poller.ipoll(0):
                self._input.buffer.readinto(self._key)
                break
            else:
                return False
            if self._key[0] == _CTRL_C:
                return True
        return False


class Hardware:
    """Hands out the pins and buses of a board file, which the host has already checked."""

    def __init__(self, board: "dict[str, Any]") -> None:
        self._buses: dict[str, dict[str, int]] = board["spi"]
        self._spi: dict[int, SPI] = {}
        alloc_emergency_exception_buf(128)  # so that an error under the heap lock has a traceback

    def output(self, pin: int, level: int) -> Pin:
        """The pin goes straight to `level`, with no glitch."""
        return Pin(pin, Pin.OUT, value=level)

    def input(self, pin: int, pull_up: bool = True) -> Pin:
        # GPIO 34..39 of the ESP32 have no pull resistors.
        pull: Any = Pin.PULL_UP if pull_up and pin < 34 else None
        return Pin(pin, Pin.IN, pull)

    def open_drain(self, pin: int) -> Pin:
        """A two-way line, released: writing 1 lets it float, and reading gives the level on the wire."""
        return Pin(pin, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)

    def analogue(self, pin: int) -> machine.ADC:
        """`read_u16` spans 0 to about 3.3 V."""
        adc: Any = machine.ADC
        return adc(Pin(pin)) if _ON_RP2040 else adc(Pin(pin), atten=adc.ATTN_11DB)

    def uart(self, section: "dict[str, Any]", baudrate: int, buffer_bytes: int = 512) -> machine.UART:
        """8N1 on the section's `uart`, `tx` and `rx`. Reads never wait."""
        return machine.UART(
            section["uart"],
            baudrate=baudrate,
            tx=Pin(section["tx"]),
            rx=Pin(section["rx"]),
            txbuf=buffer_bytes,
            rxbuf=buffer_bytes,
            timeout=0,
        )

    def spi(self, bus: int) -> SPI:
        """Mode 0, shared by every chip on the bus."""
        if bus not in self._spi:
            pins = self._buses[str(bus)]
            self._spi[bus] = SPI(
                bus, baudrate=pins["hz"], sck=Pin(pins["sck"]), mosi=Pin(pins["mosi"]), miso=Pin(pins["miso"])
            )
        return self._spi[bus]

    def slow_spi(self, bus: int, max_hz: int) -> "SPI | SlowSpi":
        """The bus at `max_hz` or less, for `write_readinto` only."""
        factor = (self._buses[str(bus)]["hz"] + max_hz - 1) // max_hz
        return self.spi(bus) if factor == 1 else SlowSpi(self.spi(bus), bus, factor)

    def clock(self, first_pin: int, second_pin: int) -> "Clock | Rp2040Clock":
        """A clock whose `idle` ends early when either of two interrupt lines is low."""
        lines = self.input(first_pin), self.input(second_pin)
        return Rp2040Clock(first_pin, second_pin) if _ON_RP2040 else Clock(*lines)

    def sleep_ms(self, duration_ms: int) -> None:
        sleep_ms(duration_ms)

    def keyboard(self) -> Keyboard:
        return Keyboard()

    def unique_id(self) -> bytes:
        return machine.unique_id()

    def start_watchdog(self) -> machine.WDT:
        if _ON_RP2040:
            _swap_register(_WATCHDOG_PAGE, _WATCHDOG_SCRATCH, _ARMED_MARK)
        return machine.WDT(timeout=_WATCHDOG_MS)

    def stop_watchdog(self) -> None:
        """MicroPython has no call for this, and a running watchdog would reset the board under mpremote."""
        if _ON_RP2040:
            _swap_register(_WATCHDOG_PAGE, _WATCHDOG_CONTROL, 0)
            _swap_register(_WATCHDOG_PAGE, _WATCHDOG_SCRATCH, 0)
        else:
            machine.WDT(timeout=_WATCHDOG_NEVER_MS)

    def was_reset_by_watchdog(self) -> bool:
        """Ask once, before `start_watchdog`."""
        # On the RP2040 machine.reset() and the UF2 loader use the watchdog too, hence our own mark.
        marked = not _ON_RP2040 or _swap_register(_WATCHDOG_PAGE, _WATCHDOG_SCRATCH, 0) == _ARMED_MARK
        return marked and machine.reset_cause() == machine.WDT_RESET

    def restart(self) -> None:
        self.stop_watchdog()
        machine.reset()

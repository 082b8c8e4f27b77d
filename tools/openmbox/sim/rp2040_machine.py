"""An rp2040py chip from one reset to the next, joined to a Wiring and its clock.

Everything that reaches into the emulator is here, with the repairs that version 0.3.6 needs.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.execute_batch import execute_batch
from rp2040py.simulator import Simulator
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from openmbox.deploy.uf2 import FLASH_ADDRESS
from openmbox.sim.wiring import LOGIC_VOLTS, Wiring

_NEVER = float("inf")
_PERIPHERAL_HZ = 48e6  # MicroPython's choice, which the emulator's clock tree ignores
_SPI_BITS_PER_BYTE = 9.5  # with the gap that the hardware leaves
_SECTOR_ERASE_US = 45_000  # typical; the emulator takes none
_SECTOR_ERASE = b"\x20"
_FIRST_ADC_PIN = 26
_ADC_FULL_SCALE = 4095
_UART_TX_INTERRUPT = 1 << 5
_UART_FLAGS = 0x18
_UART_BUSY = 1 << 3
_UART_TX_EMPTY = 1 << 7
_TIMER_RAW_LOW = 0x28
_RAM_ADDRESS = 0x20000000
_SPIN_GAP_US = 1.0
_SPIN_SKIP_US = 8.0


class EmulatedChip:
    def __init__(self, flash: bytes, wiring: Wiring, on_console: Callable[[bytes | bytearray], None]) -> None:
        self.reset_requested = False
        self.idle_us = 0.0
        self._wiring = wiring
        self._clock = wiring.clock
        self._epoch_us = wiring.clock.time_us
        self._simulator = Simulator()
        self._ticks = self._simulator.clock
        mcu: Any = self._simulator.rp2040
        self._mcu: Any = mcu
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        mcu.flash[: len(flash)] = flash
        mcu.core.pc = FLASH_ADDRESS
        mcu.pio = []  # unused, and asking both after every instruction takes a third of the time
        mcu.watchdog.on_watchdog_trigger = self._request_reset
        self._flash_bytes = len(flash)
        self._end_alarm = self._ticks.create_alarm(self.stop)
        self._event_alarm = self._ticks.create_alarm(self._run_events)
        self._event_us = _NEVER
        self.typed: deque[int] = deque()  # on its way to the USB console
        self._join_console(on_console)
        self._join_pins()
        for number in range(2):
            self._join_spi(number)
            self._join_uart(number)
        self._time_flash_erases()
        self._skip_spinning()

    @property
    def flash(self) -> bytes:
        return bytes(self._mcu.flash[: self._flash_bytes])

    def inherit_watchdog(self, earlier: "EmulatedChip") -> None:
        """The reset reason and the scratch registers outlive a reset by the watchdog."""
        self._mcu.watchdog.scratch_data = earlier._mcu.watchdog.scratch_data
        self._mcu.watchdog._reason = earlier._mcu.watchdog._reason

    def set_timer_us(self, time_us: float) -> None:
        self._mcu.timer._epoch_nanos = self._ticks.nanos - time_us * 1000

    def run_to(self, time_us: float) -> None:
        """Returns early after `stop`, or when the chip resets itself."""
        self._simulator.stopped = False
        self._end_alarm.schedule(max(0.0, time_us - self._now_us()) * 1000)
        self._await_next_event()
        self._offer_typed()
        while not self._simulator.stopped:
            execute_batch(self._simulator, 1)
        self._end_alarm.cancel()
        self._catch_up()

    def stop(self) -> None:
        self._simulator.stopped = True

    def cut_power(self) -> None:
        """The instruction under way still finishes, but into a Wiring that leads nowhere."""
        self._wiring = Wiring()
        self._clock = self._wiring.clock
        self.stop()

    def _request_reset(self) -> None:
        self.reset_requested = True
        self.stop()

    def _now_us(self) -> float:
        return self._epoch_us + self._ticks.nanos / 1000

    def _catch_up(self) -> None:
        self._clock.advance_to(self._now_us())

    def _await_next_event(self) -> None:
        due_us = self._clock.next_event_us()
        if due_us < self._event_us:
            self._event_us = due_us
            self._event_alarm.schedule(max(0.0, due_us - self._now_us()) * 1000)

    def _run_events(self) -> None:
        due_us, self._event_us = self._event_us, _NEVER
        self._clock.advance_to(max(due_us, self._now_us()))
        self._await_next_event()

    def _join_console(self, on_console: Callable[[bytes | bytearray], None]) -> None:
        """The stock USB host answers every read at once, even with nothing: an interrupt storm."""
        usb = self._mcu.usb_ctrl
        self._console: Any = USBCDC(usb)
        self._console.on_serial_data = on_console
        self._held_read: tuple[int, int] | None = None
        self._stock_read = usb.on_endpoint_read

        def read(endpoint: int, size: int) -> None:
            if endpoint == self._console._out_endpoint:
                self._held_read = (endpoint, size)
                self._offer_typed()
            else:
                self._stock_read(endpoint, size)

        usb.on_endpoint_read = read

    def _offer_typed(self) -> None:
        if self._held_read and self.typed:
            (endpoint, size), self._held_read = self._held_read, None
            for _ in range(min(size, len(self.typed))):
                self._console.send_serial_byte(self.typed.popleft())
            self._stock_read(endpoint, size)

    def _join_pins(self) -> None:
        def output_changed(pin: int, state: int, _before: int) -> None:
            self._catch_up()
            self._wiring.set_output(pin, bool(state) if state <= 1 else None)
            self._await_next_event()

        def input_changed(pin: int, level: bool | None) -> None:
            if level is None:
                self._mcu.gpio[pin].release_input()
            else:
                self._mcu.gpio[pin].set_input_value(level)

        def sample(channel: int) -> None:
            share = self._wiring.volts[_FIRST_ADC_PIN + channel] / LOGIC_VOLTS
            self._mcu.adc.channel_values[channel] = round(min(max(share, 0.0), 1.0) * _ADC_FULL_SCALE)
            stock_sample(channel)

        for pin, gpio in enumerate(self._mcu.gpio):
            gpio.add_listener(partial(output_changed, pin))
        for pin, level in self._wiring.inputs.items():
            input_changed(pin, level)
        self._wiring.on_input = input_changed
        stock_sample, self._mcu.adc.on_adc_read = self._mcu.adc.on_adc_read, sample

    def _join_spi(self, bus: int) -> None:
        """The stock SPI moves bytes in no time."""
        spi = self._mcu.spi[bus]
        answer = 0

        def transmit(byte: int) -> None:
            nonlocal answer
            hz = spi.clock_frequency * _PERIPHERAL_HZ / self._mcu.clk_peri
            self._catch_up()
            answer = self._wiring.exchange(bus, bytes((byte,)), hz)[0]
            self._await_next_event()
            finished.schedule(_SPI_BITS_PER_BYTE * 1e9 / hz)

        finished = self._ticks.create_alarm(lambda: spi.complete_transmit(answer))
        spi.on_transmit = transmit

    def _join_uart(self, number: int) -> None:
        """The stock UART raises its transmit interrupt for ever, and is never busy."""
        uart, line = self._mcu.uart[number], self._wiring.uarts[number]
        stock_read = uart.read_uint32

        def check_interrupts() -> None:
            self._mcu.set_interrupt(uart.irq, bool(uart._interrupt_status & uart._interrupt_mask))

        def transmit(byte: int) -> None:
            self._catch_up()
            line.transmit(byte)
            self._await_next_event()
            uart._interrupt_status |= _UART_TX_INTERRUPT
            check_interrupts()

        def read(offset: int) -> int:
            if offset == _UART_FLAGS and self._now_us() < line.transmitting_until_us:
                return stock_read(offset) & ~_UART_TX_EMPTY | _UART_BUSY
            return stock_read(offset)

        def set_rate(_stock_rate: int) -> None:
            line.baudrate = round(_PERIPHERAL_HZ / (16 * uart.baud_divider))

        uart.check_interrupts, uart.read_uint32 = check_interrupts, read
        uart.on_byte, uart.on_baud_rate_change = transmit, set_rate
        line.receiver = uart.feed_byte

    def _time_flash_erases(self) -> None:
        flash_port = self._mcu.ssi
        stock_apply = flash_port._apply_command

        def apply() -> None:
            if flash_port._tx_buffer[:1] == _SECTOR_ERASE:
                self._ticks.tick(_SECTOR_ERASE_US * 1000)
            stock_apply()

        flash_port._apply_command = apply

    def _skip_spinning(self) -> None:
        """Viper code that reads the timer in a tight loop is the firmware's idle wait.

        Emulating each pass is slow, so time jumps: to the next event, by 8 us at most.
        """
        timer, core, ticks = self._mcu.timer, self._mcu.core, self._ticks
        stock_read = timer.read_uint32
        last_read_ns = -_NEVER

        def read(offset: int) -> int:
            nonlocal last_read_ns
            if offset == _TIMER_RAW_LOW and core.pc >= _RAM_ADDRESS:
                if ticks.nanos - last_read_ns < _SPIN_GAP_US * 1000:
                    ticks.tick(min(_SPIN_SKIP_US * 1000, ticks.nanos_to_next_alarm))
                    self.idle_us += (ticks.nanos - last_read_ns) / 1000
                last_read_ns = ticks.nanos
            return stock_read(offset)

        timer.read_uint32 = read

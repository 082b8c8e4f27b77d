"""The emulator wrapper, and the hardware layer on it."""

from functools import partial

import pytest

from openmbox.boards import load_board
from openmbox.deploy.compiler import compile_source, firmware_sources
from openmbox.sim.rp2040 import GuestError, Rp2040

HARDWARE_LAYER = ("mbox/__init__.py", "mbox/compat.py", "mbox/hardware.py")


class Echo:
    """Answers each byte with its complement, and notes when it is selected."""

    def __init__(self, clock):
        self.clock = clock
        self.edges_us = []

    def select(self):
        self.edges_us.append(self.clock.time_us)

    deselect = select

    def exchange(self, data):
        return bytes(byte ^ 0xFF for byte in data)


@pytest.fixture
def pico():
    sources = {name: text for name, text in firmware_sources().items() if name in HARDWARE_LAYER}
    pico = Rp2040({name[:-2] + "mpy": compile_source(text, name, "armv6m") for name, text in sources.items()})
    pico.exec(f"import time\nfrom mbox.hardware import *\nhw = Hardware({load_board('w5500-evb-pico').data})")
    return pico


def test_spi_takes_its_real_time_and_a_slow_chip_gets_a_slow_clock(pico):
    echo = Echo(pico.clock)
    pico.wiring.attach_spi(1, echo, cs=13)
    pico.exec("cs = hw.output(13, 1); data = bytearray(200); slow = hw.slow_spi(1, 1_000_000)")
    assert pico.exec("cs(0); slow.write_readinto(data, data); cs(1); print(set(data))") == "{255}\n"
    assert pico.wiring.spi_hz[1] == 1e6
    pico.exec("spi = hw.spi(1); cs(0); spi.write(data); cs(1)")
    assert pico.wiring.spi_hz[1] == 8e6
    selected, released, selected_again, released_again = echo.edges_us
    assert 1600 < released - selected < 2100
    assert 200 < released_again - selected_again < 320


def test_uart_adc_and_pins_reach_the_wiring(pico):
    line = pico.wiring.uarts[0]
    line.listeners.append(lambda byte: line.send(bytes([byte]).upper()))
    pico.wiring.volts[27] = 0.825
    pico.wiring.drive(9, False)
    printed = pico.exec(
        "uart = hw.uart({'uart': 0, 'tx': 0, 'rx': 1}, 19200); uart.write(b'abc'); busy = not uart.txdone()\n"
        "time.sleep_ms(5); print(busy, uart.txdone(), uart.read(), hw.analogue(27).read_u16() >> 12)\n"
        "print(hw.input(8)(), hw.input(9)(), hw.open_drain(5)()); hw.output(6, 1)"
    )
    assert printed == "True True b'ABC' 4\n1 0 1\n"
    assert (line.baudrate, pico.wiring.outputs[6], pico.wiring.outputs.get(5)) == (19200, True, None)


@pytest.mark.parametrize("clock", ["hw.clock(14, 21)", "Clock(hw.input(14), hw.input(21))"])
def test_idle_ends_at_its_deadline_or_at_an_interrupt(pico, clock):
    edges_us = []
    pico.exec(f"mark = hw.output(2, 0); idle = {clock}.idle\ndef wait(): mark(1); idle(3000); mark(0)")
    pico.wiring.watch(2, lambda level: edges_us.append(pico.clock.time_us))
    pico.exec("wait()")
    assert 3000 <= edges_us[1] - edges_us[0] < 3060
    for pin in (14, 21):
        pico.type(b"wait()\x04")
        assert pico.run_until(lambda: pico.wiring.outputs[2], 100e3)
        pulled_us = pico.clock.time_us + 700
        pico.clock.call_at(pulled_us, partial(pico.wiring.drive, pin, False))
        pico.run(5000)
        assert 0 < edges_us[-1] - pulled_us < 40
        pico.wiring.drive(pin, None)


def test_only_a_starved_watchdog_counts_as_a_watchdog_reset(pico):
    ask = "from mbox.hardware import *\nhw = Hardware({'spi': {}}); print(hw.was_reset_by_watchdog())"
    pico.exec("hw.start_watchdog(); hw.stop_watchdog()")
    pico.run(10e6)
    assert pico.self_resets == 0

    pico.exec("hw.start_watchdog()")
    pico.run(3.1e6)
    assert (pico.self_resets, pico.exec(ask)) == (1, "True\n")

    pico.type(b"hw.start_watchdog(); hw.restart()\x04")
    pico.run(100e3)
    assert (pico.self_resets, pico.exec(ask)) == (2, "False\n")


def test_a_reset_keeps_files_and_loses_memory(pico):
    pico.exec("hw.output(6, 1)\nwith open('note', 'w') as file: file.write('kept')")
    pico.reset()
    assert (pico.files()["note"], pico.wiring.outputs[6]) == (b"kept", None)
    with pytest.raises(GuestError, match="NameError"):
        pico.exec("hw")

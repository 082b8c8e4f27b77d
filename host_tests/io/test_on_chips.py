"""The I/O drivers against their chip models, on both boards."""

import pytest

from host_tests.datagrams import FAULT, READY, STOPPED, play, read, write
from host_tests.io.people import MODE, SET, UP, Hand, RigMaster
from openmbox import bundle
from openmbox.boards import BoardError, load_board, parse_board
from openmbox.sim.chip_rig import ChipRig
from openmbox.sim.rig import QUICK_HOMING

PICO, ESP32 = "w5500-evb-pico", "esp32-devkit"
both_boards = pytest.mark.parametrize("name", [PICO, ESP32])
SMALL_BUILD = """
outputs = {chip = "gpio", pins = [2, 3, 4]}
inputs = {chip = "gpio", pins = [6, 7]}
adc = {chip = "gpio", pins = [27, 26]}
"""


def board_with(sections, name=PICO):
    return parse_board(sections + "\n" + (bundle.BOARDS / name / "board.toml").read_text())


def full_rig(name, *settings):
    return ChipRig(load_board(bundle.BOARDS / name / "full.toml"), *QUICK_HOMING, "axis_count=1", *settings)


def booted(rig):
    rig.run_until(lambda: rig.state() is not None)
    return rig


@both_boards
def test_every_terminal(name):
    rig = booted(full_rig(name))
    terminals = rig.peripherals
    for bit in range(24):
        terminals.set_inputs(1 << bit % 8)
        rig.send(play(10, 0, effects=(1 << bit & 0xFFF, 400 * bit, 10000 - 400 * bit, 1 << bit >> 12)))
        rig.run(25)
        assert (terminals.outputs, rig.get("Dn5E")) == (1 << bit, 1 << bit % 8)
        assert terminals.dac_volts == pytest.approx([0.4 * bit, 10 - 0.4 * bit], abs=0.004)
    volts = [0, 0.01, 2.5, 5, 7.77, 10]
    for channel, level in enumerate(volts):
        terminals.set_volts(channel, level)
    rig.run(330)
    readings = [rig.get(f"adc{number}") for number in range(1, 7)]
    assert readings == pytest.approx([level * 409.5 for level in volts], abs=1)
    assert rig.get("missed_ticks") == 0


@both_boards
def test_no_output_glitches_at_power_up_or_at_a_reset(name):
    rig = booted(full_rig(name, "Fn08E=0x005", "Fn0AE=0x800"))
    terminals = rig.peripherals
    rig.run(20)
    for restart in (rig.reset, rig.power_cycle):
        rig.send(play(10, 0, effects=(0x0F0, 9000, 9000, 0)))
        rig.run(20)
        restart()
        booted(rig).run(20)
        assert terminals.dac_volts == [0, 0]
    changes = [bits for _, bits in terminals.output_changes]
    assert changes == [0x800005, 0x0F0, 0, 0x800005, 0x0F0, 0, 0x800005]


def test_the_dacs_are_zeroed_even_if_the_start_fails():
    rig = booted(full_rig(PICO))
    rig.set("Cn2=9000")
    rig.run(8)
    rig.reset()
    rig.flash["board.json"] = rig.flash["board.json"].replace(b"crystal_hz", b"crystal")
    with pytest.raises(KeyError):
        rig.run(1)
    assert rig.peripherals.dac_volts == [0, 0]


def test_chips_that_noise_has_upset_are_put_right():
    rig = booted(full_rig(PICO)).home()
    rig.send(write(2, 1, 0x0F0, 5000))
    rig.run(20)
    rig.peripherals.power_cycle()
    assert rig.peripherals.outputs != 0x0F0
    rig.run(110)
    assert rig.peripherals.outputs == 0x0F0
    rig.run(100)
    assert rig.peripherals.dac_volts[0] == pytest.approx(5, abs=0.004)
    rig.run(4200)
    assert rig.peripherals.panel.text == "  -rEAdy"


@pytest.mark.parametrize("level", [0x00, 0xFF])
@pytest.mark.parametrize(("chip", "name"), [("input_chain", "74HC165"), ("adc", "MCP3208")])
def test_a_dead_input_chip_is_a_named_fault(chip, name, level):
    rig = full_rig(PICO, "analogue_control=1")
    rig.peripherals.set_volts(0, 0.1)
    rig.run_until(lambda: rig.state() == 3, step_ms=50)
    getattr(rig.peripherals, chip).stuck_at = level
    rig.run(400)
    assert (rig.state(), rig.get("fault")) == (FAULT, 4104)
    assert name in rig.printed()


def test_a_missing_panel_is_named_and_presses_no_key():
    rig = full_rig(PICO)
    rig.peripherals.panel.absent = True
    rig.home()
    assert "TM1638" in rig.printed()
    rig.peripherals.panel.absent = False
    rig.run(500)
    assert rig.peripherals.panel.text == "  -rEAdy"


@both_boards
def test_the_panel_module(name):
    rig = full_rig(name).home()
    panel = rig.peripherals.panel
    hand = Hand(rig.run, panel)
    hand.press(0xF0, MODE, SET, *[UP] * 2, 8)
    assert hand.watch() == {"  dn  10", "  dn   0"}
    assert panel.lamps == [True, True] + [False] * 6


@both_boards
def test_modbus_drives_the_rs485_line_only_while_it_answers(name):
    rig = booted(full_rig(name, "Fn069=192"))
    line, pin = rig.peripherals.modbus, rig.board.data["modbus"]["driver_enable"]
    enabled, edges_us = [], []
    line.listeners.append(lambda byte: enabled.append(rig.wiring.outputs[pin]))
    line.listeners.append(lambda byte: line.receiver(byte))  # a transceiver that hears itself
    rig.wiring.watch(pin, lambda level: edges_us.append(rig.clock.time_us))
    master = RigMaster.on_line(rig)
    asked_us = rig.clock.time_us
    assert master.write_register(0x3013, 55).registers == [55]
    tick_us = 1e6 / rig.get("active_rate")
    assert 3.5 * 521 < edges_us[0] - asked_us - 8 * 521 < 3.5 * 521 + 4 * tick_us
    assert edges_us[1] - line.transmitting_until_us < 1.2 * tick_us
    assert master.read_holding_registers(0, count=125).registers[0x13] == 55
    rig.run(50)
    assert (line.baudrate, enabled, len(edges_us)) == (19200, [True] * (8 + 255), 4)


def test_a_small_build_on_plain_pins():
    rig = ChipRig(board_with(SMALL_BUILD), *QUICK_HOMING, "axis_count=3", "Fn090=-2", "Fn08E=4")
    terminals = rig.peripherals
    terminals.set_inputs(0b10)
    booted(rig).run(100)
    assert (rig.state(), [bits for _, bits in terminals.output_changes]) == (STOPPED, [4])
    terminals.set_inputs(0b01)
    terminals.set_volts(0, 1)
    terminals.set_volts(1, 2)
    rig.run_until(lambda: rig.state() == READY, step_ms=50)
    rig.set("analogue_control=1", "Cn1=0xFFB")
    rig.run(1200)
    assert (terminals.outputs, rig.get("Dn5F")) == (3, 1)
    assert rig.heights() == pytest.approx([30_000, 50_000, 10_000], abs=100)


def test_two_input_chips_give_twelve_inputs():
    rig = booted(ChipRig(board_with('inputs = {chip = "74hc165", spi = 1, select = 8, count = 12}')))
    rig.peripherals.set_inputs(0xFA21)
    rig.run(20)
    assert rig.get("Dn5E") == 0x0A21


def test_the_repl_is_a_way_back_in():
    rig = full_rig(PICO, "pass_code=7", "allowed_host_1=10")
    rig.run(300)
    assert rig.send(read(0, 0)) == []
    box = rig.halt()
    box.write("pass_code", 0, save=True)
    box.write("allowed_host_1", 0, save=True)
    rig.power_cycle()
    assert booted(rig).send(read(0, 0))


@pytest.mark.parametrize(
    ("name", "sections", "message"),
    [
        (PICO, 'outputs = {chip = "mcp23s17"}', "outputs.chip: .* 74hc595, gpio"),
        (PICO, 'outputs = {chip = "gpio", pins = [13]}', "already used by mcp2515.cs"),
        (PICO, 'outputs = {chip = "gpio", pins = [2], latch = 3}', "outputs.latch: unknown key"),
        (PICO, 'inputs = {chip = "74hc165", spi = 0, select = 8}', "inputs.spi: bus 0 runs at"),
        (PICO, 'inputs = {chip = "74hc165", spi = 1, select = 8, count = 17}', "outside 1..16"),
        (PICO, 'adc = {chip = "gpio", pins = [5]}', "has no ADC"),
        (PICO, "modbus = {uart = 0, tx = 4, rx = 1}", "cannot be tx of UART 0"),
        (PICO, 'panel = {chip = "tm1638", strobe = 3, clock = 4}', "panel.data: missing"),
        (ESP32, 'outputs = {chip = "gpio", pins = [14]}', "pulses while the chip boots"),
        (ESP32, 'adc = {chip = "mcp3208", spi = 2, cs = 25}', "takes 1000000 Hz at most"),
    ],
)
def test_a_wrong_section_is_refused_by_name(name, sections, message):
    with pytest.raises(BoardError, match=message):
        board_with(sections, name)

"""Both boards' start-up code, watchdog and console, on CPython against the chip models."""

import pytest

from host_tests.datagrams import (
    CLEAR_FAULT,
    FAULT,
    READY,
    RELEASE,
    STOP,
    STOPPED,
    differences,
    play,
    stream,
    write,
)
from mbox.part import Part
from openmbox.boards import load_board
from openmbox.sim.chip_rig import ChipRig
from openmbox.sim.chips.w5500 import W5500Options
from openmbox.sim.rig import QUICK_HOMING

PICO, ESP32 = "w5500-evb-pico", "esp32-devkit"
ORIGIN = 10_000
# The default limit, 0 to 3000 rpm in 50 ms, is 10 pulses per ms squared: 160 a tick at 250 Hz.
MOST_CHANGE_OF_STEP = 160 + 2
both_boards = pytest.mark.parametrize("board", [PICO, ESP32])


def make(board=PICO, **options):
    return ChipRig(board, *QUICK_HOMING, start_mm=1, **options)


def rise(rig):
    """Leaves the platform rising at 200 pulses a millisecond, with more to come."""
    stream(rig, lambda time_ms: time_ms * 200, 700)
    rig.run(400)
    assert rig.plant.cylinders[0].speed == pytest.approx(200_000, rel=0.25)
    rig.plant.drives[0].commands.clear()


def commands(rig):
    return [command.position for command in rig.plant.drives[0].commands]


def assert_braked(rig):
    steps = differences(commands(rig))
    assert steps[0] > 600 and steps[-1] == 0
    assert max(map(abs, differences(steps))) <= MOST_CHANGE_OF_STEP


@pytest.mark.parametrize(("board", "rate_hz"), [(PICO, 250), (ESP32, 125)])
def test_a_board_boots_homes_plays_and_stops(board, rate_hz):
    rig = make(board).home()
    assert rig.printed() == f"openmbox 0.1.0 is running on {board}\n"
    assert rig.heights() == pytest.approx([ORIGIN] * 6, abs=500)
    stream(rig, lambda time_ms: time_ms * 50, 600)
    rig.run(900)
    assert rig.heights() == pytest.approx([ORIGIN + 30_000] * 6, abs=500)
    assert (rig.get("active_rate"), rig.get("missed_ticks")) == (rate_hz, 0)
    rig.send(STOP)
    assert rig.state() == STOPPED
    rig.send(RELEASE)
    assert rig.state() == READY


@both_boards
def test_a_restart_keeps_saved_parameters_and_is_no_fault(board):
    rig = make(board).home()
    rig.set("Fn013=250", save=True)
    rig.set("Fn014=25", "restart=1")
    rig.run_until(lambda: rig.self_resets)
    rig.home()
    assert (rig.get("Fn013"), rig.get("Fn014"), rig.get("fault_history_1")) == (250, 10, 0)


def test_a_power_cut_during_a_save_keeps_the_old_parameters():
    rig = make().home()
    rig.clock.call_later(20_000, rig.power_cycle)
    assert rig.send(write(1, 0x00C, 300), timeout_ms=30) == []
    assert rig.home().get("Fn00C") == 600


def test_without_the_w5500_the_platform_still_homes_and_holds():
    rig = make()
    rig.w5500.absent = True
    rig.run_until(lambda: rig.heights()[0] > ORIGIN - 100)
    assert rig.printed().count("openmbox: W5500 does not answer: check its power") == 1
    rig.w5500.absent = False
    rig.home()


@pytest.mark.parametrize("miso", [0x00, 0xFF])
def test_without_the_mcp2515_the_network_reports_it(miso):
    rig = make()
    rig.mcp2515.stuck_at = miso
    rig.run(300)
    assert "openmbox: MCP2515 does not answer: check" in rig.printed()
    assert (rig.state(), rig.get("fault"), rig.heights()) == (FAULT, 4102, [2000] * 6)


def test_a_slow_waking_w5500_is_not_called_missing():
    assert make(w5500_options=W5500Options(wake_us=560_000)).home().printed().count("\n") == 1


def test_the_wrong_crystal_is_named():
    rig = make(load_board(PICO, crystal_hz=16_000_000))
    rig.mcp2515.crystal_hz = 8_000_000
    rig.run_until(lambda: "crystal" in rig.printed(), 2000)
    assert rig.heights() == [2000] * 6


def test_a_bit_rate_that_the_crystal_cannot_make_is_named():
    rig = ChipRig(load_board(PICO, crystal_hz=8_000_000), "can_bitrate=1000")
    rig.run(300)
    assert "8000000 Hz crystal cannot make 1000 kbit" in rig.printed()
    assert rig.get("fault") == 2600


def test_ctrl_c_brakes_and_resume_does_not_jump():
    rig = make().home()
    rise(rig)
    rig.halt()
    assert_braked(rig)
    assert "openmbox: halted by Ctrl-C" in rig.printed()
    rig.run(10_000)
    held = rig.heights()
    assert rig.self_resets == 0

    rig.resume()
    rig.home().run(100)
    assert rig.heights() == pytest.approx(held, abs=5)
    assert rig.get("fault") == 0


def test_frames_that_arrived_during_a_halt_are_not_played_afterwards():
    rig = make().home()
    rig.halt()
    for _ in range(60):
        rig.post(play(10, 50_000))
    rig.resume()
    rig.run(1500)
    assert rig.heights() == pytest.approx([ORIGIN] * 6, abs=500)


class Broken(Part):
    safe = False

    def chore(self, elapsed_us):
        raise ZeroDivisionError("every tick")

    def make_safe(self):
        self.safe = True


def test_an_exception_brakes_makes_safe_and_is_recorded():
    rig = make().home()
    rise(rig)
    rig.controller.add(broken := Broken())
    with pytest.raises(ZeroDivisionError):
        rig.run(10)
    assert_braked(rig)
    assert broken.safe
    rig.run(10_000)
    assert rig.self_resets == 0

    rig.power_cycle()
    assert rig.home().get("fault_history_1") == 4202
    rig.halt().faults()
    assert "4202 firmware error\nlast crash: Traceback" in rig.printed()
    assert b"ZeroDivisionError: every tick" in rig.files()["crash.txt"]


@both_boards
def test_after_a_hang_the_watchdog_resets_and_nothing_moves_until_a_reset(board):
    rig = make(board).home()

    class Hang(Part):
        def sense(self):
            while True:
                rig.controller.clock.now_us()
                rig.clock.advance(1000)

    rig.controller.add(Hang())
    assert 2900 < rig.run_until(lambda: rig.self_resets) < 3200
    rig.run(1000)
    assert (rig.state(), rig.get("fault")) == (FAULT, 4203)
    assert rig.heights() == pytest.approx([ORIGIN] * 6, abs=500)
    rig.send(CLEAR_FAULT)
    rig.run_until(lambda: rig.state() == READY)


@both_boards
def test_the_watchdog_spares_a_halted_board(board):
    rig = make(board).home()
    rig.halt()
    rig.run(3_600_000)
    assert rig.self_resets == 0


def test_the_console_reads_and_writes_by_name():
    rig = make().home()
    rig.send(play(10, -3000))
    box = rig.halt()
    assert (box.read("homing_speed"), box.read("Fn 00C"), box.read("dn80")) == (600, 600, 0x4F4D)
    assert (box.read("axis6_target"), box.read("dout3_source")) == (-3000, -3)
    box.write("axis2_counts_per_turn", 131_072, save=True)
    box.write("jog_time", 77)
    assert (box.read("Fn1B2"), box.read("jog_time")) == (131_072, 77)
    for register, value, message in [
        ("homing_speed", 5000, "Fn00C: out of range"),
        ("quick_stop", 65535, "Fn090: out of range"),
        ("state", 1, "Dn3E: read-only"),
        ("homing", 1, "no register 'homing'"),
    ]:
        with pytest.raises(ValueError, match=message):
            box.write(register, value)

    box.status()
    box.timing()
    box.names("jog")
    for text in (
        "state: halted (homed",
        "192.168.15.201 port 7408, link up",
        "rate: 250 Hz; missed ticks: 0",
    ):
        assert text in rig.printed()
    assert rig.printed().split()[-4:] == ["Fn013", "jog_time", "77", "ms"]
    rig.power_cycle()
    assert (rig.home().get("axis2_counts_per_turn"), rig.get("jog_time")) == (131_072, 100)

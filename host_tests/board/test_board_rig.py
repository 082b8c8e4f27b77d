"""The deployed files on the emulated RP2040. A boot is costly, so one test tells the whole story."""

import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from host_tests.datagrams import (
    PLAYING,
    READY,
    RELEASE,
    STOP,
    STOPPED,
    differences,
    function_of,
    header,
    play,
    read,
    stream,
    words,
    write,
)
from mbox.registers import bank
from mbox.registers.bank import Registers
from openmbox import connect
from openmbox.boards import bundled_boards
from openmbox.cli.main import build_app
from openmbox.errors import OpenmboxError
from openmbox.sim.bench import HOST_PORT
from openmbox.sim.board_simulator import BoardSimulator
from openmbox.sim.memory import MemoryStorage
from openmbox.sim.process import SimulatorProcess
from openmbox.sim.setup import STORE_FILE
from openmbox.sim.simulator import SimOptions

PICO = "w5500-evb-pico"
SHORT_HOMING = ("Fn00C=1000", "Fn00D=20")
ORIGIN = 2000
LIMIT = 1 << 29
MOVING = 4
WRAP_AFTER_US = 2_000_000  # the 30-bit microsecond counter wraps during the run


@pytest.mark.timeout(1800)
def test_the_board_from_power_up_to_its_next_deploy(tmp_path):
    lines = []
    options = SimOptions(port=0, state_dir=tmp_path, assignments=SHORT_HOMING, trace=tmp_path / "trace.csv")
    simulator = BoardSimulator(PICO, options, 0, lines.append)
    rig = simulator.rig
    rig.mcu.set_timer_us((1 << 30) - WRAP_AFTER_US)

    # First on the virtual clock, where every run is the same.
    rig.home(6000)
    assert rig.heights() == pytest.approx([ORIGIN] * 6, abs=500)
    play_stop_and_release(rig)
    play_extremes(rig)
    send_rubbish(rig)
    rig.send(STOP)
    rig.run_until(lambda: not rig.get("status_word") & MOVING)
    rig.run(40)
    rig.send(RELEASE)
    assert (rig.get("fault"), rig.printed()) == (0, f"openmbox 0.1.0 is running on {PICO}\n")
    assert rig.clock.time_us > WRAP_AFTER_US

    # Then through its sockets, with the real tools.
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        user = pool.submit(interrupt_resume_and_deploy, simulator, tmp_path)
        user.add_done_callback(lambda _: stop.set())
        simulator.run(stop)
    user.result()
    assert "ready" in lines and rig.mcu.self_resets == 0

    # The user's save is in flash after a power cut, and in the state folder without what --set gave.
    rig.power_cycle()
    for content, homing_rpm in (rig.files()[STORE_FILE], 1000), ((tmp_path / STORE_FILE).read_bytes(), 100):
        kept = Registers(MemoryStorage(content))
        assert (kept.get(bank.FN, 0x013), kept.get(bank.FN, 0x00C)) == (250, homing_rpm)
    assert max(int(row.split(",")[1]) for row in options.trace.read_text().splitlines()[1:]) > 10_000


def play_stop_and_release(rig):
    rig.set("join_time=1")
    stream(rig, lambda time_ms: time_ms * 100, 300)
    rig.run(200)
    assert rig.state() == PLAYING
    rig.set("quick_stop=1")
    rig.run(60)
    stopped_at = rig.heights()
    assert rig.state() == STOPPED
    assert all(ORIGIN + 10_000 < height < ORIGIN + 25_000 for height in stopped_at)
    rig.run(60)
    assert rig.heights() == pytest.approx(stopped_at, abs=100)
    replies = [datagram.payload for datagram in rig.host.received if datagram.destination[1] == HOST_PORT]
    assert list(map(function_of, replies)) == [0x1402] * 31
    rig.send(RELEASE)
    assert (rig.state(), rig.get("missed_ticks")) == (READY, 0)


def play_extremes(rig):
    """The loop holds the heap locked, so any integer beyond 31 bits would end it with a MemoryError."""
    for drive in rig.plant.drives:
        drive.commands.clear()
    far = [LIMIT, -LIMIT, LIMIT - 1, 1 - LIMIT, LIMIT, -LIMIT]
    for time_ms in (2**31 - 21, 2**31 - 11, 2**31 - 1, 2**31 + 9, 2**32 - 1, 0, 2**30):
        assert function_of(*rig.send(play(time_ms, far, function=0x1301, line=2**32 - 1))) == 0x1302
        rig.run(16)
    assert [rig.get(f"axis{axis}_target") for axis in range(1, 7)] == far
    for delta_ms in (2**31 - 1, -(2**31), 1):
        assert function_of(*rig.send(play(delta_ms, [-target for target in far]))) == 0x1402
        rig.run(16)
    for target in (LIMIT + 1, 2**31 - 1, -(2**31)):
        assert function_of(*rig.send(play(10, target))) == 0x1404
    # It moved, and within 3000 rpm: 2000 pulses a tick.
    steps = differences([command.position for command in rig.plant.drives[0].commands])
    assert 0 < max(map(abs, steps)) <= 2000


def send_rubbish(rig):
    generator = random.Random(1)
    frame = play(10, 0)
    for payload in (b"", b"\x55", frame[:11], b"\xff" * 1472, header(0x7777, 0)):
        assert rig.send(payload, timeout_ms=8) == []
    assert function_of(*rig.send(frame[:49])) == 0x1404
    assert function_of(*rig.send(write(0, 0x00C, 0xFFFF))) == 0x1203
    assert function_of(*rig.send(read(0, 0xFFFF, 0xFFFF))) == 0x1103
    for _ in range(12):
        function = generator.choice((0x1101, 0x1201, 0x1301, 0x1401))
        body = generator.randbytes(generator.randrange(600))
        assert function_of(*rig.send(header(function, generator.randrange(4)) + body)) >> 8 == function >> 8
    assert words(*rig.send(read(0, 0, 256)))[0x80] == 0x4F4D
    assert words(*rig.send(read(1, 0, 256)))[0x20:0x24] == [192, 168, 15, 201]


def mpremote(url, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", url, "resume", "exec", *arguments]
    # It gives a board ten seconds to halt, which a slow PC may not emulate in time.
    for _ in range(10):
        result = subprocess.run(command, capture_output=True, text=True)
        if "could not enter raw repl" not in result.stderr:
            break
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def interrupt_resume_and_deploy(simulator, folder):
    url, held_at = simulator.repl.url, simulator.rig.heights()
    own_board = folder / "mine.toml"
    own_board.write_text(bundled_boards()[PICO].read_text().replace(f'name = "{PICO}"', 'name = "mine"'))
    with connect(*simulator.bridge.address, timeout_s=120) as client:
        client.set("jog_time", 250, save=True)
        printed = mpremote(url, "box.status(); import time; time.sleep(3.1); print('outlived the watchdog')")
        assert "state: halted (homed" in printed and "outlived the watchdog" in printed

        mpremote(url, "--no-follow", "box.resume()")
        assert any(client.get("state") == READY for _ in range(1000))
        assert [client.get(f"axis{axis}_position") + ORIGIN for axis in range(1, 7)] == pytest.approx(
            held_at, abs=500
        )

        arguments = ["deploy", "--board", str(own_board), "--port", url]
        printed = CliRunner().invoke(build_app(), arguments, catch_exceptions=False).output
        assert "2 files copied" in printed and "is running on mine" in printed
        assert (client.get("jog_time"), client.get("fault")) == (250, 0)


def test_the_command_offers_a_repl_and_ends_cleanly():
    with SimulatorProcess("--board", PICO, wait_for="socket://", timeout_s=300) as simulator:
        url = next(line for line in simulator.lines if "socket://" in line).split()[-1]
        assert "rp2 True" in mpremote(url, "import os, sys; print(sys.platform, 'mbox' in os.listdir())")
        assert simulator.stop() == 0


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("esp32-devkit", SimOptions(port=0), "only RP2040 boards can be emulated"),
        (PICO, SimOptions(port=0, modbus_port=0), "cannot be used with"),
    ],
)
def test_what_cannot_be_emulated_is_refused(board, options, message):
    with pytest.raises(OpenmboxError, match=message):
        BoardSimulator(board, options, 0, print)

"""`openmbox sim` as a user runs it."""

import contextlib
import csv
import re
import signal
import socket
import subprocess
import sys
import threading
import time

import can
import pytest

from host_tests.datagrams import differences, play, read, words, write
from openmbox.sim.clock import VirtualClock
from openmbox.sim.plant import Plant
from openmbox.sim.rig import QUICK_HOMING
from openmbox.sim.simulator import SimOptions, Simulator
from openmbox.sim.wire import WireNode


def ask(address, datagram):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        sender.settimeout(20)
        sender.sendto(datagram, address)
        return sender.recv(1024)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_session_with_files(simulator, tmp_path, ending):
    trace, log = tmp_path / "trace.csv", tmp_path / "bus.log"
    box = simulator(
        "--axes", "3", "--trace", str(trace), "--can-log", str(log), quick=ending == signal.SIGINT
    )
    address = (box.host, box.port)
    ask(address, play(300, [30000, 20000, -1000], accept=0x0FC9))
    wait_until(lambda: words(ask(address, read(0, 6)))[0] == 30000)
    box.process.send_signal(ending)
    assert box.process.wait(30) == 0

    with trace.open() as file:
        heading, *rows = csv.reader(file)
    assert heading == ["t_ms", "cmd1", "cmd2", "cmd3", "pos1", "pos2", "pos3"]
    assert set(differences([float(row[0]) for row in rows])) == {4}
    assert [int(cell) for cell in rows[-1][1:]] == pytest.approx([30000, 20000, -1000] * 2, abs=2)
    assert next(float(row[0]) for row in rows if row[1] == "0") < 10_000
    assert max(map(abs, differences(differences([int(row[1]) for row in rows])))) <= 450
    with can.LogReader(log) as frames:
        assert {frame.arbitration_id for frame in frames} >= {0x101, 0x102, 0x103, 0x700}


def test_the_state_folder_keeps_saved_parameters_only(simulator, tmp_path):
    options = ("--state-dir", str(tmp_path / "new"))
    box = simulator(*options, "--set", "Fn012=1000", "--set", "playback_style=1")
    assert words(ask((box.host, box.port), read(1, 0x184))) == [1]
    ask((box.host, box.port), write(1, 0x13, 250))
    assert box.stop() == 0
    box = simulator(*options, wait_for="homing")
    assert words(ask((box.host, box.port), read(1, 0x12, 2))) == [1200, 250]


def test_on_loopback_reports_go_nowhere_else(simulator):
    box = simulator("--set", "Fn040=1", "--set", "Fn041=-20", wait_for="homing")
    address = (box.host, box.port)
    wait_until(lambda: words(ask(address, read(0, 0x8E)))[0] > 3)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as host:
        for port in range(21000, 22000):  # Fn 035 ends at 32767, below the ports that the system hands out
            with contextlib.suppress(OSError):
                host.bind(("127.0.0.1", port))
                break
        host.settimeout(20)
        ask(address, write(0, 0x30, 127, 0, 0, 1, 1, host.getsockname()[1]))
        assert host.recv(1024)[4:6] == b"\x10\x01"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "Fn012=99999"], "takes -1..10000"),
        (["--set", "playback_stile=1"], "did you mean playback_style"),
        (["--set", "Dn3E=1"], "read-only"),
        (["--set", "control_rate=900"], "cannot carry 6 axes at 900 Hz"),
        (["--can-log", "bus.docx"], "use .log"),
        (["--trace", "missing/trace.csv"], "No such file"),
        (["--can-interface", "nonesuch"], "cannot open CAN adapter"),
        (["--can-channel", "can0"], "needs --can-interface"),
    ],
)
def test_bad_options_give_one_line(tmp_path, arguments, message):
    command = [sys.executable, "-m", "openmbox", "sim", "--port", "0", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_it_exits_cleanly_when_nobody_reads_its_output_any_more():
    command = [sys.executable, "-m", "openmbox", "sim", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = ("127.0.0.1", int(re.search(r":(\d+) ", process.stdout.readline())[1]))
            process.stdout.close()
            wait_until(lambda: words(ask(address, read(0, 0x3E))) == [1])
        finally:
            process.terminate()
        assert process.wait(30) == 0


def test_a_can_adapter_takes_the_place_of_the_simulated_drives(tmp_path):
    """The adapter is a python-can virtual bus, and the "real" drives run behind it on the wall clock."""
    channel, stop, said = str(tmp_path), threading.Event(), []
    plant = Plant(VirtualClock(), axes=1, start_mm=1)
    settings = [*QUICK_HOMING, "axis_count=1", "control_rate=50", "following_lag=500"]
    options = SimOptions(
        port=0,
        assignments=settings,
        can_interface="virtual",
        can_channel=channel,
        can_log=tmp_path / "bus.log",
    )
    simulator = Simulator(options, said.append)
    thread = threading.Thread(target=simulator.run, args=(stop,))
    with can.Bus(channel, "virtual") as bus:
        node = WireNode(plant.wire)
        node.received = bus.send
        thread.start()
        started = time.monotonic()
        try:
            while "ready" not in said and time.monotonic() - started < 30:
                frame = bus.recv(0.001)
                plant.clock.advance_to((time.monotonic() - started) * 1e6)
                if frame:
                    node.transmit(frame.arbitration_id, frame.data)
                    plant.clock.advance(600)
        finally:
            stop.set()
            thread.join()
    assert "ready" in said
    assert plant.cylinders[0].position == pytest.approx(10000, abs=600)
    with can.LogReader(tmp_path / "bus.log") as frames:
        assert {frame.arbitration_id for frame in frames} >= {0x101, 0x700}

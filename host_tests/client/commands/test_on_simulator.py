"""The command line against the real firmware, in `openmbox sim`."""

import json
import signal
import subprocess
import sys
import time

import pytest

import openmbox
from host_tests.client.original_box import free_port
from openmbox.client.link import Exchange


@pytest.fixture
def board(simulator):
    with openmbox.connect(port=(port := simulator().port), timeout_s=2) as client:
        client.options = ("--port", str(port))
        yield client


def commands(board):
    return [axis.command for axis in board.status().axes]


def start_long_ride(board, tmp_path):
    """Returns once the platform moves with output 1 on."""
    (file := tmp_path / "ride.csv").write_text("time_s,x_mm,dout\n0,0,1\n100,200,1\n")
    command = [sys.executable, "-m", "openmbox", "play", file, *board.options]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while board.get("axis1_command") < 500:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    assert board.get("dout_newest") == 1
    return process


def test_a_session(run, board, tmp_path):
    (found,) = json.loads(run("scan", "--json", *board.options, "--reply-port", free_port()).out)
    assert (found["product"], found["axis_count"], found["state"]) == ("openmbox", 6, "ready")

    assert run("move", "2mm", *board.options).code == 0
    assert run("move", "y=-1000", "w=0", *board.options).code == 0
    pose = [4000, -1000, 4000, 4000, 4000, 0]
    assert commands(board) == pose
    assert run("sine", "--amplitude", "1mm", "--seconds", 0.3, "--axes", "x,2", *board.options).code == 0
    assert commands(board) == pose

    assert run("stop", *board.options) == (0, "stopped\n", "")
    assert "cannot start: the platform is stopped" in run("move", "0", *board.options).err
    assert run("release", *board.options).code == 0
    assert run("clear-fault", *board.options).code == 0
    assert commands(board) == pose
    assert run("home", *board.options).out == "homed\n"
    assert commands(board) == [0] * 6


def test_the_limits_and_outputs_are_the_firmwares(board, monkeypatch):
    with monkeypatch.context() as frames_lost, pytest.raises(openmbox.NotReadyError, match="did not follow"):
        frames_lost.setattr(board, "send", lambda frame: Exchange(None))
        frames_lost.setattr("openmbox.rides.player._SETTLE_WAIT_S", 0.1)
        openmbox.Player(board, openmbox.Pose({1: 1000}), lead_out=False).run()

    for number, on in ((1, True), (12, True), (14, True), (3, True), (1, False)):
        board.switch_output(number, on)
    assert (board.get("Dn64"), board.get("Dn90")) == (0x804, 0x002)

    lowest = board.limits().axes[0].lowest
    board.play(openmbox.Frame([lowest - 3000, 0, 0], 100))
    deadline = time.monotonic() + 30
    while ((status := board.status()).moving or not status.axes[0].command) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert commands(board)[0] == lowest


def test_ctrl_c_and_a_stop_both_end_a_ride_with_the_outputs_off(board, tmp_path):
    with start_long_ride(board, tmp_path) as process:
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    status = board.status()
    assert (status.moving, status.fault, board.get("dout_newest"), board.get("dout_playing")) == (
        False,
        0,
        0,
        0,
    )

    openmbox.Player(board, openmbox.Pose({1: 0}), lead_out=False).run()
    with start_long_ride(board, tmp_path) as process:
        board.stop()
        assert process.wait(30) == 1
        assert process.stderr.readlines()[-1] == "openmbox: the ride ended early: the platform is stopped\n"
    assert (board.get("dout_newest"), board.get("dout_playing")) == (0, 0)

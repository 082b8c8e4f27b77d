"""The IMAX dialect, against a stand-in for an original and against the firmware in `openmbox sim`."""

import json
import struct
import time
import tomllib

import pytest

import openmbox
from host_tests.client.original_box import LoopbackBox, free_port
from openmbox import Frame, OpenmboxError, Outputs, RefusedError, State, Vibration


class OriginalImax(LoopbackBox):
    """From the manual: four axes, a 5 mm screw and a rise of 10 mm."""

    def __init__(self):
        super().__init__()
        self.pa = [{0x02: 4, 0x07: 3000, 0x15: 1, 0x40: 100, 0x41: 50, 0x54: 1}.get(n, 0) for n in range(256)]
        self.dp = [{0xF0: 2, 0xFF: 3}.get(n, 0) for n in range(256)]
        self.outcome, self.error = 2, 0
        self.writes = []
        self.options += ["--dialect", "imax"]

    def answer(self, request):
        confirm, _, function, channel = struct.unpack_from(">4H", request)
        body, outcome = request[12:], self.outcome
        address, count, *words = struct.unpack(f">{len(body) // 2}H", body)
        if function < 0x1300 and channel > 1:
            outcome = 5
        elif function == 0x1101:
            body = body[:4] + struct.pack(
                f">{count}H", *(self.dp, self.pa)[channel][address : address + count]
            )
        elif function == 0x1201:
            (self.dp, self.pa)[channel][address : address + count] = words
            self.writes += [(channel, address + index, word) for index, word in enumerate(words)]
        third = channel if outcome == 2 else self.error
        return struct.pack(">6H", confirm, 0, function - 1 + outcome, third, 0, 0) + body


@pytest.fixture
def box():
    with OriginalImax() as original:
        yield original


@pytest.fixture
def client(box):
    with openmbox.connect(port=box.port, reply_port=box.reply_port, dialect="imax", timeout_s=1) as connected:
        yield connected


@pytest.mark.parametrize(
    ("frame", "head", "rest"),
    [
        (Frame([100, -100, 0], 20, Outputs(5), True), "1301 0000", "00000014 00000064 ffffff9c 00000000"),
        (Frame([1] * 6, 10, Outputs(5)), "1401 0001", "0000000a" + "00000001" * 6),
        (Frame([1], 10, Outputs(5)), "1401 0002", "0000000a 00000001"),
        (Frame([1] * 12, 10, Outputs(5)), "1401 000c", "0000000a" + "00000001" * 12),
    ],
)
def test_frames(box, client, frame, head, rest):
    client.play(frame)
    (sent,) = box.requests
    assert sent[:12] + sent[16:] == bytes.fromhex(f"55aa 0000 {head} ffff ffff {rest} 00000005 00000000")


def test_vibration_drive_parameters_and_reports(box, client):
    client.play(Frame([0] * 3, 10, vibration=[Vibration(50, 200)] * 3))
    assert (box.requests[-1][4:6].hex(), box.requests[-1][-12:].hex()) == ("1901", "019000c8" * 3)
    client.write_drive(3, 508, [9])
    assert box.requests[-1] == bytes.fromhex("33cc 0000 2201 0003 ffff ffff 01fc 0001 0009")
    with pytest.raises(openmbox.NoReplyError):
        next(client.reports(timeout_s=0.01))
    report = "33cc 0000 3101 0fc9 0001 ffffff9c ffec 09ce 000a 0001 0002"
    box.socket.sendto(bytes.fromhex(report), ("127.0.0.1", box.reply_port))
    assert list(next(client.reports()).values.values()) == [0x0FC9, -100, -20, 2510, 10, 1, 2]


def test_an_originals_state_is_in_its_replies(box, client):
    box.dp[0x21:0x23] = [0x86A0, 0x0001]
    assert [axis.position for axis in client.status().axes] == [0, 0, 0, 100000]
    assert (client.status().obstacle, client.status().pose_is_certain) == ("", False)
    box.dp[0xF0] = 0
    assert client.status().state is State.HOMING
    box.outcome = 4
    assert client.status().stopped_by_input
    box.outcome, box.error = 3, 11
    assert client.status().fault_text == "Err 11: alarm on axis 2"
    assert client.get("PA41") == 50
    with pytest.raises(RefusedError, match="Err 11"):
        client.play(Frame([0] * 4, 10))


def test_limits_follow_the_manuals_examples(box, client):
    box.pa[0xA1], box.pa[0xB1], box.pa[0x03] = 5, 400, 4  # 5 x 400 is 2000 rpm
    limits = client.limits()
    assert [round(axis.speed * 60 / 10000) for axis in limits.axes] == [3000, 2000, 3000, 3000]
    assert (limits.pulses_per_mm, limits.axes[0].lowest, limits.axes[3].lowest) == (2000, -15000, None)


def test_commands_on_an_original(run, box, tmp_path):
    assert "does not have a stop command" in run("stop", *box.options).err
    assert "does not have Fn" in run("get", "Fn012", *box.options).err
    assert box.writes == []
    assert run("home", *box.options).code == run("set", "PA40=80", "--save", *box.options).code == 0
    assert box.writes == [(1, 0x08, 1), (1, 0x40, 80), (1, 0x0F, 2)]

    (tmp_path / "dac.csv").write_text("time_s,x_mm,dac1\n0,0,0\n1,0,5")
    assert "do not carry dac1" in run("play", tmp_path / "dac.csv", *box.options).err
    box.pa[0x55] = 5
    assert "PA55 = 5" in run("move", "1mm", *box.options).err
    assert not any(request[4] == 0x14 for request in box.requests)


def test_a_backup_of_an_original_restores_onto_our_board(run, box, simulator, tmp_path):
    with openmbox.connect(
        port=(port := simulator("--dialect", "imax").port), dialect="imax", timeout_s=2
    ) as board:
        options = ("--port", port, "--dialect", "imax")
        box.pa = board.read_words(board.catalogue.find("PA00").bank, 0, 256)
        box.pa[0x02], box.pa[0x13], box.pa[0x80] = 4, 77, 2000
        run("backup", tmp_path / "old.toml", *box.options)
        assert "3 of them changed" in run("restore", tmp_path / "old.toml", "--yes", *options).out
        assert list(board.get_many(["Fn180", "Fn023", "PA80"]).values()) == [4, 77, 2000]

        board.set("Fn09D", 0b101)  # which PA 04 cannot express
        run("backup", tmp_path / "new.toml", *options)
        saved = tomllib.loads((tmp_path / "new.toml").read_text())["parameters"].keys()
        assert saved & {"PA02", "Fn180", "PA04", "Fn09D", "PA08", "PA0F", "Fn185", "Fn186"} == {
            "PA02",
            "Fn09D",
            "Fn186",
        }
        assert "0 of them changed" in run("restore", tmp_path / "new.toml", "--yes", *options).out
        assert "--dialect imax" in run("restore", tmp_path / "new.toml", "--port", port).err


@pytest.mark.parametrize(
    ("settings", "pulses_per_mm"), [(["--axes=12"], 2000), (["--set=PA54=0", "--set=PA15=0"], 4000)]
)
def test_a_session_on_our_board(run, simulator, settings, pulses_per_mm):
    port = simulator("--dialect", "imax", *settings).port
    options = ("--port", port, "--dialect", "imax", "--reply-port", free_port())
    assert run("move", "1mm", *options).code == 0
    status = json.loads(run("status", "--json", *options).out)
    assert [axis["command"] for axis in status["axes"]] == [pulses_per_mm] * (
        12 if "--axes=12" in settings else 6
    )
    assert run("stop", *options).code == 0
    assert "stopped" in run("move", "0", *options).err
    assert run("release", *options).code == 0


def test_our_boards_limits_outputs_and_drives(simulator):
    port = simulator("--dialect", "imax", "--axes=3", "--set=PA42=120").port
    with openmbox.connect(port=port, dialect="imax", timeout_s=2) as board:
        board.switch_output(2, True)
        highest = board.limits().axes[0].highest
        board.play(Frame([highest + 9000] * 3, 200, Outputs(2)))
        deadline = time.monotonic() + 30
        while ((status := board.status()).moving or not status.pose[0]) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert (status.pose, status.dout) == ([highest] * 3, 2)
        assert board.read_drive(3, 0x0F3, 2) == [500, 3]  # the drive's bit rate and node
        with pytest.raises(RefusedError, match="no such drive"):
            board.read_drive(99, 1)
    with (
        openmbox.connect(port=port, timeout_s=2) as mistaken,
        pytest.raises(OpenmboxError, match="imax dialect"),
    ):
        mistaken.status()

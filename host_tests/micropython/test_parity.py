"""One recorded session, played with the heap locked, gives the same frames and replies everywhere."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from host_tests.datagrams import RELEASE, STOP, play, read, write
from host_tests.micropython import replay
from mbox.can_queue import DATA_AT, LENGTH_AT, SLOT_BYTES
from openmbox.deploy.compiler import compile_firmware
from openmbox.sim.clock import VirtualClock
from openmbox.sim.plant import Plant
from openmbox.sim.rp2040 import Rp2040
from openmbox.sim.wire import WireNode
from openmbox.sim.wiring import Wiring

FIRMWARE = Path(__file__).parents[2] / "firmware"
PARAMETERS = [
    (0x00C, 600),
    (0x00D, 20),
    (0x015, 0),
    (0x018, 1),
    (0x091, 2),
    (0x017, 1),
    (0x180, 3),
    (0x18D, 4),
]
FAR = 2**29
READY_TICKS = 420


def session():
    """The datagrams of each tick, from the one in which the box is ready."""
    yield [play(2**31 - 108, [0, 0, 0], 0x1301), STOP, RELEASE]
    for step in range(30):
        height = round(9000 * (1 - math.cos(step / 3)))
        yield [play(2**31 - 100 + 8 * step, [height, height // 2, -height], 0x1301)]
        yield []
    for time_ms, target in [(0, FAR), (2**31 - 1, -FAR), (-1, FAR), (0, -FAR), (12, FAR), (30_000, -FAR)]:
        yield [play(time_ms, [5000, 0, target]), read(0, 0, 0x36)]
        yield from [[]] * 6
        if time_ms > 0:
            yield [STOP, RELEASE]
    yield [
        b"\x55\xaa\x00\x00\x14\x01\x00\x01\xff\xff\xff\xff\x80",
        play(1, [2**31 - 1] * 3),
        write(0, 0x12, -2),
    ]
    yield [write(0, 0x12, 0), write(0, 0x40, 1, -100)]
    for step in range(20):
        yield [play(4, [300 * step, 0, 0])]
    yield [STOP]
    yield from [[]] * 45


class Recorder(replay.Can):
    """Writes the script as the controller runs, with the replies of simulated drives."""

    def __init__(self, script):
        super().__init__(script)
        self.plant = Plant(VirtualClock(), axes=3, start_mm=1, rotary_axes=4)
        self.node = WireNode(self.plant.wire)
        self.node.received = lambda frame: self.add(
            replay.FRAME, frame.arbitration_id.to_bytes(2) + frame.data
        )
        self.session = session()

    def add(self, kind, content):
        self.script.records += bytes([kind, len(content)]) + content

    def start_tick(self):
        outbox, slot = self.outbox, self.outbox.tail
        while slot != outbox.head:
            data = outbox.slots[slot + DATA_AT :][: outbox.slots[slot + LENGTH_AT]]
            self.node.transmit(outbox.can_id(slot), data)
            slot = (slot + SLOT_BYTES) & outbox.mask
        self.plant.clock.advance(4000)
        if self.script.ticks >= READY_TICKS:
            for datagram in next(self.session, []):
                self.add(replay.DATAGRAM, datagram)
        self.add(replay.TICK, b"")
        super().start_tick()


@pytest.fixture(scope="module")
def recording():
    script = replay.Script(bytearray(2), READY_TICKS + len(list(session())))
    recorder = Recorder(script)
    supervisor = replay.play(script, PARAMETERS, recorder).supervisor
    assert (supervisor.state, supervisor.fault) == (4, 0)
    assert max(command.position for command in recorder.plant.drives[0].commands) > 15000
    program = (
        f"import replay\nscript = replay.Script(open('script.bin', 'rb').read(), {len(script.digests)})\n"
        f"replay.play(script, {PARAMETERS})\nprint(list(script.digests))\n"
    )
    files = {"script.bin": bytes(script.records), "replay.py": Path(replay.__file__).read_bytes()}
    return program, files, list(script.digests)


@pytest.mark.parametrize("architecture", ["armv6m", "xtensawin"])
def test_the_firmware_compiles(architecture):
    compiled = compile_firmware(architecture)
    assert compiled["mbox/core.mpy"][2] >> 2 == {"armv6m": 4, "xtensawin": 10}[architecture]


def test_the_micropython_binary(recording, tmp_path):
    program, files, expected = recording
    # This 64-bit build loads ptr32 without its sign, so viper runs here as bytecode. The next test has it.
    for path in FIRMWARE.rglob("*.py"):
        files = files | {path.relative_to(FIRMWARE): path.read_bytes().replace(b"@micropython.viper", b"")}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    binary = Path(sys.executable).with_name("micropython")
    result = subprocess.run([binary, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    assert json.loads(result.stdout) == expected


def test_the_emulated_rp2040(recording):
    program, files, expected = recording
    compiled = compile_firmware("armv6m", programs={"replay.py": files["replay.py"].decode()})
    compiled["script.bin"] = files["script.bin"]
    assert json.loads(Rp2040(compiled, Wiring(VirtualClock())).exec(program)) == expected

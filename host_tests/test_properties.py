"""Seeded random datagrams, in both dialects and on both drive protocols."""

import math
import random

import pytest

from host_tests import datagrams as mbox
from host_tests.imax import datagrams as imax
from openmbox.sim.setup import SIMULATED_HOMING

STROKE_PULSES = 120_000
ORIGIN_PULSES = 10_000
DIALECTS = {"mbox": (mbox, ("Fn0C0=600",)), "imax": (imax, (*imax.IMAX_SETTINGS, "Fn0C0=600"))}
DRIVES = {"canreg": (), "cia402": ("drive_protocol=1", SIMULATED_HOMING)}

# Every playback and stop parameter, with values in and out of range. The limits under test stay put.
PLAYBACK = {
    0x12: [-1, 0, 1000, 1200, 10000, 10001],
    0x13: [0, 10, 100],
    0x14: [1, 3],
    0x15: [0, 1, 30],
    0x16: [1, 3],
    0x17: [1, 3],
    0x18: [1, 3],
    0x1C: [0, 1, 2],
    0x1D: [1, 100, 30000],
    0x1E: [1, 1000],
    0x1F: [0, 10000],
    0x40: [0, 1],
    0x41: [-1, -30, 0],
    0x91: [-3, -1, 0, 1, 2],
    0x184: [0, 1],
    0x189: [0, 1],
    0x18A: [1, 30],
}


def random_frames(rng, dialect):
    axes = rng.choice([3, 6, 10])
    function = rng.choice([0x1301, 0x1401])
    step_ms = rng.choice([-5, 0, 1, 10, 10, 20, 100, 4000, 2**31])
    size = rng.choice([100, 60_000, 200_000, 2**29])
    start_ms, phases = rng.choice([0, 2**31 - 50]), [rng.uniform(0, 7) for _ in range(axes)]
    turn = rng.choice([0.02, 0.2, 2])
    for index in range(rng.randint(1, 25)):
        time_ms = start_ms + index * step_ms if function == 0x1301 else step_ms
        targets = [round(size * math.sin(phase + turn * index)) for phase in phases]
        if dialect is imax and size == 60_000:
            yield imax.vibrate(
                time_ms, targets, (rng.randrange(2000), rng.randrange(65536)), function + 0x500
            )
        else:
            yield dialect.play(time_ms, targets, function)


def random_datagrams(rng, dialect):
    while True:
        choice = rng.random()
        if choice < 0.35:
            yield from random_frames(rng, dialect)
        elif choice < 0.6:
            address = rng.choice(list(PLAYBACK))
            yield dialect.write(rng.randrange(2), address, rng.choice(PLAYBACK[address]))
        elif choice < 0.7:
            yield from rng.choice([[dialect.STOP], [dialect.STOP, dialect.RELEASE], [dialect.CLEAR_FAULT]])
        elif choice < 0.8:
            yield dialect.RELEASE
        elif choice < 0.85:
            yield dialect.read(rng.randrange(4), rng.randrange(0x210), rng.choice([0, 1, 40, 256, 65535]))
        elif choice < 0.9:
            yield rng.randbytes(rng.choice([0, 11, 12, 50, 1400]))
        else:
            damaged = bytearray(next(random_frames(rng, dialect)))
            damaged[rng.randrange(6, len(damaged))] = rng.randrange(256)
            yield bytes(damaged[: rng.randint(0, len(damaged))])


def run_session(rig, seed, dialect, count):
    rng = random.Random(seed)
    source = random_datagrams(rng, dialect)
    for _ in range(count):
        assert len(rig.send(next(source))) <= 1
        rig.run(rng.choice([0, 0, 4, 10, 10, 20]) if rng.random() < 0.98 else 300)


@pytest.mark.parametrize(("drive", "seed"), [("canreg", 1), ("canreg", 2), ("canreg", 3), ("cia402", 4)])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_no_datagrams_raise_break_a_limit_or_get_two_replies(make_rig, dialect, drive, seed):
    builders, settings = DIALECTS[dialect]
    rig = make_rig(*settings, *DRIVES[drive]).home()
    rig.run(100)
    seen = [[] for _ in rig.plant.drives]
    for commands, simulated in zip(seen, rig.plant.drives, strict=True):
        simulated.command_taps.append(lambda command, commands=commands: commands.append(command.position))
    run_session(rig, seed, builders, 600)
    assert rig.get("fault") == 0
    for commands in seen:
        speeds = mbox.differences(commands)
        assert max(map(abs, speeds)) <= 500_000 / 250
        assert max(map(abs, mbox.differences(speeds))) <= 500_000 / 0.05 / 250**2
        assert ORIGIN_PULSES - 50 <= min(commands) <= max(commands) <= ORIGIN_PULSES + STROKE_PULSES + 50
    assert max(max(mbox.differences(commands)) for commands in seen) > 500


@pytest.mark.parametrize("dialect", DIALECTS)
def test_any_register_write_leaves_the_box_running(make_rig, dialect):
    builders, settings = DIALECTS[dialect]
    rig = make_rig(*settings).home()
    rng = random.Random(5)
    for _ in range(1500):
        values = [rng.choice([0, 1, 2, -1, 255, 1000, 30000, rng.randrange(65536)])] * rng.choice([1, 1, 3])
        address = rng.randrange(0x1D2)  # beyond are the locks that would shut this host out
        datagrams = [builders.write(rng.randrange(2), address - len(values) + 1 & 0xFFFF, *values)]
        datagrams += [builders.write(2, rng.randrange(8), 3), builders.play(10, rng.randrange(50000))]
        if builders is imax:
            datagrams.append(imax.write_pa(rng.randrange(0x30, 0x100), values[0]))
        assert len(rig.send(rng.choice(datagrams))) <= 1
        rig.run(2)
    assert len(rig.send(builders.read(0, 0x3E))) == 1


@pytest.mark.parametrize("dialect", DIALECTS)
def test_nothing_changes_when_the_tick_counter_wraps(make_rig, dialect):
    builders, settings = DIALECTS[dialect]

    def traffic(start_ticks_us):
        rig = make_rig(*settings, start_ticks_us=start_ticks_us)
        frames = []
        rig.plant.wire.taps.append(lambda frame: frames.append((frame.timestamp, bytes(frame.data))))
        run_session(rig.home(), 6, builders, 150)
        assert rig.clock.time_us > 2_200_000
        return frames, rig.network.sent

    unwrapped = traffic(0)
    for before_wrap_us in (500_000, 2_000_001):
        assert traffic(2**30 - before_wrap_us) == unwrapped

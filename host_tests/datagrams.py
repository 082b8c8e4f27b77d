"""MBOX requests, built from the manual's tables without any of the project's codecs."""

import struct
from itertools import pairwise

ALL = 0xFFFF
WAITING, HOMING, READY, PLAYING, STOPPED, FAULT, HALTED = range(7)


def header(function, channel, accept=ALL, reply=ALL, pass_code=0):
    return struct.pack(">6H", 0x55AA, pass_code, function, channel, accept, reply)


def read(channel, address, count=1, **who):
    return header(0x1101, channel, **who) + struct.pack(">HH", address, count)


def write(channel, address, *values, **who):
    words = [value & 0xFFFF for value in values]
    return header(0x1201, channel, **who) + struct.pack(f">HH{len(words)}H", address, len(words), *words)


def play(time_ms, targets, function=0x1401, line=0, effects=(0, 0, 0), **who):
    """One number stands for the same target on six axes."""
    targets = [targets] * 6 if isinstance(targets, int) else targets
    channel = {3: 0, 6: 1, 10: 2}[len(targets)]
    body = struct.pack(f">II{len(targets)}i{len(effects)}H", line, time_ms & 0xFFFFFFFF, *targets, *effects)
    return header(function, channel, **who) + body


def words(reply):
    return list(struct.unpack(f">{(len(reply) - 16) // 2}H", reply[16:]))


def function_of(reply):
    return int.from_bytes(reply[4:6], "big")


STOP = write(0, 0x90, 1)
RELEASE = write(0, 0x90, 0)
HOME = write(2, 0, 0)
CLEAR_FAULT = write(2, 0, 3)


def axis_of(log, axis=0):
    """One axis of what CoreRig.record collects."""
    return [setpoints[axis] for _, setpoints in log]


def differences(values):
    return [after - before for before, after in pairwise(values)]


def moving_ms(log, axis=0, period_ms=4):
    """From the first tick that moves to the last."""
    ticks = [index for index, step in enumerate(differences(axis_of(log, axis))) if step]
    return (ticks[-1] - ticks[0] + 1) * period_ms


def stream(rig, curve, duration_ms, frame_ms=10, delay_ms=lambda time_ms: 0):
    """Post 1401 frames that sample curve(time in ms). Returns the rig's time at the curve's zero."""
    start_ms = rig.clock.time_us / 1000
    for time_ms in range(0, duration_ms + 1, frame_ms):
        rig.post(play(frame_ms, round(curve(time_ms))), at_ms=start_ms + time_ms + delay_ms(time_ms))
    return start_ms

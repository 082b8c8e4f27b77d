"""IMAX requests and replies, built from the manual's tables without any of the project's codecs."""

import struct
from typing import NamedTuple

from host_tests import datagrams as mbox

# With the quick homing of the rigs, this puts the origin 10000 pulses above the hard stop.
IMAX_SETTINGS = ("dialect=1", "PA40=50")

DP, PA, DPF = 0, 1, 2
EXTENSION = 0x10  # plus an MBOX channel


def read_pa(address, count=1, **who):
    return mbox.read(PA, address, count, **who)


def read_dp(address, count=1, **who):
    return mbox.read(DP, address, count, **who)


def write_pa(address, *values, **who):
    return mbox.write(PA, address, *values, **who)


def write_dpf(address, *values, **who):
    """Address 0 is DP F0."""
    return mbox.write(DPF, address, *values, **who)


def read(channel, address, count=1, **who):
    """Dn or Fn, by the MBOX's channel numbers."""
    return mbox.read(EXTENSION + channel, address, count, **who)


def write(channel, address, *values, **who):
    """Fn or Cn, by the MBOX's channel numbers."""
    return mbox.write(EXTENSION + channel, address, *values, **who)


def play(time_ms, targets, function=0x1401, line=0, port=0, tail=bytes(4), port_bytes=4, channel=None, **who):
    """One number stands for the same target on six axes."""
    targets = [targets] * 6 if isinstance(targets, int) else targets
    if channel is None:
        channel = {1: 2, 3: 0, 6: 1}.get(len(targets), len(targets))
    body = struct.pack(f">II{len(targets)}i", line, time_ms & 0xFFFFFFFF, *targets)
    return mbox.header(function, channel, **who) + body + port.to_bytes(port_bytes, "big") + tail


def vibrate(time_ms, targets, shakes, function=0x1901, **options):
    """`shakes` has (period in 0.125 ms, amplitude) for each axis; one such pair stands for all."""
    count = 6 if isinstance(targets, int) else len(targets)
    shakes = [shakes] * count if isinstance(shakes, tuple) else shakes
    tail = b"".join(struct.pack(">HH", *shake) for shake in shakes)
    return play(time_ms, targets, function, tail=tail, **options)


def read_drive(node, address, count=1, **who):
    return b"\x33\xcc" + mbox.header(0x2101, node, **who)[2:] + struct.pack(">HH", address, count)


def write_drive(node, address, *values, **who):
    body = struct.pack(f">HH{len(values)}H", address, len(values), *values)
    return b"\x33\xcc" + mbox.header(0x2201, node, **who)[2:] + body


STOP = write(0, 0x90, 1)
RELEASE = write(0, 0x90, 0)
HOME = write_pa(0x08, 1)
CLEAR_FAULT = write(2, 0, 3)
RESET = write_dpf(0, 0)


def status_of(reply):
    """The function code and the channel field."""
    return struct.unpack_from(">HH", reply, 4)


class PlayReply(NamedTuple):
    line: int
    time_ms: int
    positions: tuple
    inputs: int
    tail: bytes


def play_reply(reply, axes=6):
    line, time_ms, *positions, inputs = struct.unpack_from(f">II{axes}iI", reply, 12)
    return PlayReply(line, time_ms, tuple(positions), inputs, reply[24 + 4 * axes :])


class Report(NamedTuple):
    box_id: tuple
    positions: tuple
    torques: tuple
    drive_faults: tuple
    error: int
    outputs: int
    inputs: int


def report(payload):
    assert payload[:6] == bytes.fromhex("33cc 0000 3101")
    (axes,) = struct.unpack_from(">H", payload, 8)
    fields = struct.unpack(f">{axes}i{axes}h{axes}H3H", payload[10:])
    runs = (fields[index * axes : (index + 1) * axes] for index in range(3))
    return Report(tuple(payload[6:8]), *runs, *fields[-3:])


def stream(rig, curve, duration_ms, frame_ms=10, delay_ms=lambda time_ms: 0, shakes=None):
    """Post 1401 frames, or 1901 with `shakes`, that sample curve(time in ms). Returns the curve's zero."""
    start_ms = rig.clock.time_us / 1000
    for time_ms in range(0, duration_ms + 1, frame_ms):
        targets = [round(curve(time_ms))] * rig.controller.settings.axis_count
        frame = vibrate(frame_ms, targets, shakes) if shakes else play(frame_ms, targets)
        rig.post(frame, at_ms=start_ms + time_ms + delay_ms(time_ms))
    return start_ms

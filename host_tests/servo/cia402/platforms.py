"""Platforms of CiA 402 drives, and what the tests look for on them."""

import struct
from dataclasses import replace

from host_tests.datagrams import CLEAR_FAULT, READY, differences, play
from openmbox.sim.cia402_drive import CIA402_VARIANTS, Cia402Drive
from openmbox.sim.clock import VirtualClock
from openmbox.sim.plant import Plant

SETTINGS = ("drive_protocol=1", "cia402_homing_method=17", "Fn00C=600", "Fn00D=100")
ORIGIN = 10_000
TOP_STEP = 2000  # 3000 rpm, in pulses a tick
SYNC = 0x080


def make_plant(axes, variant="default", counts=(), kbps=500, odd_one=None, start_mm=1, **options):
    """`odd_one` holds changes to the variant of the last drive alone."""

    def make_drive(wire, node, cylinder):
        axis = len(wire.nodes)
        kind = CIA402_VARIANTS[variant] if isinstance(variant, str) else variant
        if odd_one and axis == axes - 1:
            kind = replace(kind, **odd_one)
        return Cia402Drive(wire, node, cylinder, counts[axis] if counts else 10_000, kind)

    return Plant(VirtualClock(), axes, kbps * 1000, start_mm=start_mm, drive_factory=make_drive, **options)


def tap(rig):
    frames = []
    rig.plant.wire.taps.append(frames.append)
    return frames


def sdo_writes(frames, index):
    """(node, value) of each expedited write to an object."""
    return [
        (frame.arbitration_id - 0x600, int.from_bytes(frame.data[4:], "little"))
        for frame in frames
        if frame.arbitration_id >> 7 == 0xC and struct.unpack_from("<BH", frame.data) in writes_of(index)
    ]


def writes_of(index):
    return [(command, index) for command in (0x2F, 0x2B, 0x23)]


def fault_of(rig):
    return rig.get("fault"), rig.get("fault_axis"), rig.get("fault_detail")


def await_fault(rig, limit_ms=8000):
    return rig.run_until(lambda: rig.controller.supervisor.fault, limit_ms)


def move(rig, target, duration_ms, run_ms=None):
    rig.post(play(duration_ms, target))
    rig.run(duration_ms + 250 if run_ms is None else run_ms)


def reset(rig):
    """Clear the fault, and return the states passed on the way to READY."""
    seen = set()
    rig.send(CLEAR_FAULT)
    rig.run_until(lambda: seen.add(rig.controller.supervisor.state) or READY in seen)
    return seen


def largest_step(drive, since_us=0):
    positions = [command.position for command in drive.commands if command.time_us >= since_us]
    return max(map(abs, differences(positions)), default=0)


def powered(rig):
    return [cylinder.powered for cylinder in rig.plant.cylinders]

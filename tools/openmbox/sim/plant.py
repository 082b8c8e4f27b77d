"""A whole simulated platform: a cable, and a drive and a cylinder for each axis."""

from collections.abc import Callable, Sequence
from functools import partial

from openmbox.sim.clock import VirtualClock
from openmbox.sim.cylinder import PULSES_PER_MM, Cylinder
from openmbox.sim.drive import SimulatedDrive
from openmbox.sim.hs_drive import HsDrive
from openmbox.sim.hs_variant import DriveVariant
from openmbox.sim.wire import CanWire

__all__ = ["DriveFactory", "DriveVariant", "Plant"]

DriveFactory = Callable[[CanWire, int, Cylinder], SimulatedDrive]  # the int is the node number
_USUAL_DRIVE = DriveVariant()


class Plant:
    """`reversed_axes` and `rotary_axes` are masks in which bit 0 is the first axis.

    Faults are injected on the parts: `drives[i].silent`, `.alarm(code)`, `.restart(boot_ms)`,
    `.unplug()` and `.plug()`, and `cylinders[i].jam()`.
    """

    def __init__(
        self,
        clock: VirtualClock,
        axes: int = 6,
        bitrate: int = 500_000,
        variant: DriveVariant = _USUAL_DRIVE,
        start_mm: float = 5,
        nodes: Sequence[int] | None = None,
        reversed_axes: int = 0,
        rotary_axes: int = 0,
        drive_factory: DriveFactory | None = None,
    ) -> None:
        self.clock = clock
        self.wire = CanWire(clock, bitrate)
        self.cylinders = [
            Cylinder(
                clock,
                start_mm * PULSES_PER_MM,
                reverse=bool(reversed_axes >> axis & 1),
                rotary=bool(rotary_axes >> axis & 1),
            )
            for axis in range(axes)
        ]
        make_drive = drive_factory or partial(HsDrive, variant=variant)
        self.drives: list[SimulatedDrive] = [
            make_drive(self.wire, nodes[axis] if nodes else axis + 1, cylinder)
            for axis, cylinder in enumerate(self.cylinders)
        ]

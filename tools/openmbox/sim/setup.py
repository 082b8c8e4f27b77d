"""What every rig does first: apply the user's settings, and build a platform that matches them."""

from collections.abc import Iterable

from mbox import assembly
from mbox.registers import bank
from mbox.registers.bank import Registers
from mbox.settings import Settings
from openmbox.errors import OpenmboxError
from openmbox.registers import FN, MBOX
from openmbox.sim.clock import VirtualClock
from openmbox.sim.plant import DriveVariant, Plant


def apply_assignments(registers: Registers, assignments: Iterable[str], save: bool = False) -> None:
    """Write NAME=VALUE texts to the parameters, before a controller is built on them."""
    for text in assignments:
        register, value = MBOX.parse_assignment(text)
        if register.bank != FN:
            raise OpenmboxError(f"{register.label} is not a parameter")
        for index, word in enumerate(register.encode(value)):
            if registers.set(bank.FN_SAVED if save else bank.FN, register.address + index, word):
                raise OpenmboxError(f"{register.label} does not take {value}")


def fixed_settings(registers: Registers) -> Settings:
    """The axes, nodes and bit rate that a controller would start with."""
    settings = Settings()
    assembly.make_dialect(registers, settings).loader.load_fixed()
    return settings


def matching_plant(
    clock: VirtualClock, registers: Registers, variant: DriveVariant | None = None, start_mm: float = 5
) -> Plant:
    settings = fixed_settings(registers)
    return Plant(
        clock,
        axes=settings.axis_count,
        bitrate=settings.bitrate_kbps * 1000,
        variant=variant or DriveVariant(),
        start_mm=start_mm,
        nodes=list(settings.node),
        reversed_axes=settings.reversed_axes,
        rotary_axes=settings.rotary_axes,
    )

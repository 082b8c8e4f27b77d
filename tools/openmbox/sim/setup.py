"""What every rig does first: apply the user's settings, and build a platform that matches them."""

from collections.abc import Iterable
from pathlib import Path

from mbox import assembly
from mbox.ports import Storage
from mbox.protocol.imax.parameters import Parameters
from mbox.registers import bank
from mbox.registers.bank import Registers
from mbox.registers.store import FileStorage
from mbox.settings import Settings
from openmbox.errors import OpenmboxError, import_extra
from openmbox.registers import FN, MBOX
from openmbox.registers.imax import IMAX, PA
from openmbox.sim.clock import VirtualClock
from openmbox.sim.cylinder import PULSES_PER_TURN, Cylinder
from openmbox.sim.drive import SimulatedDrive
from openmbox.sim.memory import MemoryStorage
from openmbox.sim.plant import DriveFactory, DriveVariant, Plant
from openmbox.sim.wire import CanWire

SIMULATED_HOMING = "cia402_homing_method=17"  # down to the limit switch
STORE_FILE = "parameters.bin"


def open_storage(state_dir: Path | None) -> Storage:
    """A store in that folder, or one that lasts as long as the process."""
    if state_dir is None:
        return MemoryStorage()
    state_dir.mkdir(parents=True, exist_ok=True)
    return FileStorage(str(state_dir / STORE_FILE))


def apply_assignments(registers: Registers, assignments: Iterable[str], save: bool = False) -> None:
    """Write NAME=VALUE texts to the parameters of either dialect."""
    for text in assignments:
        register, value = IMAX.parse_assignment(text)
        if register.bank == FN:
            target = bank.FN_SAVED if save else bank.FN
        elif register.bank == PA and registers.get(bank.FN, MBOX.find("dialect").address):
            if not registers.dialect_commands:
                Parameters(registers)
            target = bank.DIALECT_SAVED if save else bank.DIALECT
        else:
            raise OpenmboxError(f"{register.label} is not a parameter of this dialect")
        for index, word in enumerate(register.encode(value)):
            if registers.set(target, register.address + index, word):
                raise OpenmboxError(f"{register.label} does not take {value}")


def choose_simulated_homing(registers: Registers) -> None:
    """A real drive's owner must choose the CiA 402 homing method; that of the simulated drive is known."""
    if not registers.get(bank.FN, MBOX.find("cia402_homing_method").address):
        apply_assignments(registers, [SIMULATED_HOMING])


def fixed_settings(registers: Registers) -> Settings:
    """The axes, nodes and bit rate that a controller would start with."""
    settings = Settings()
    assembly.make_dialect(registers, settings).loader.load_fixed()
    return settings


def matching_plant(
    clock: VirtualClock, registers: Registers, variant: DriveVariant | None = None, start_mm: float = 5
) -> Plant:
    settings = fixed_settings(registers)
    drive_factory: DriveFactory | None = None
    if registers.get(bank.FN, MBOX.find("drive_protocol").address):
        drive_class = import_extra("openmbox.sim.cia402_drive", "canopen").Cia402Drive
        counts_per_turn = dict(zip(settings.node, settings.counts_per_turn, strict=True))

        def make_drive(wire: CanWire, node: int, cylinder: Cylinder) -> SimulatedDrive:
            return drive_class(wire, node, cylinder, counts_per_turn[node] or PULSES_PER_TURN)

        drive_factory = make_drive
    return Plant(
        clock,
        axes=settings.axis_count,
        bitrate=settings.bitrate_kbps * 1000,
        variant=variant or DriveVariant(),
        start_mm=start_mm,
        nodes=list(settings.node),
        reversed_axes=settings.reversed_axes,
        rotary_axes=settings.rotary_axes,
        drive_factory=drive_factory,
    )

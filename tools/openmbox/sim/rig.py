"""The core rig: the controller and a simulated platform on a virtual clock. Runs repeat exactly."""

from collections.abc import Callable
from typing import Self

from mbox.compat import TICKS_MASK
from mbox.controller import Controller
from mbox.motion.supervisor import READY
from mbox.part import Part
from mbox.ports import Storage
from mbox.registers import bank
from mbox.registers.bank import Registers
from openmbox.registers import CN, DN, FN
from openmbox.registers.imax import DP, IMAX, PA
from openmbox.sim.can_port import virtual_port
from openmbox.sim.clock import VirtualClock
from openmbox.sim.memory import MemoryNetwork, MemoryStorage, Peer
from openmbox.sim.plant import DriveVariant, Plant
from openmbox.sim.setup import apply_assignments, matching_plant

HOST: Peer = ("127.0.0.1", 50000)
QUICK_HOMING = ("Fn00C=600", "Fn00D=100")
_BANKS = {FN: bank.FN, DN: bank.DN, CN: bank.CN, PA: bank.DIALECT, DP: bank.DIALECT_DN}


class SimulatedClock:
    """Implements mbox.ports.Clock on a VirtualClock."""

    def __init__(self, clock: VirtualClock, has_work: Callable[[], bool], start_us: int = 0) -> None:
        self.clock = clock
        self.has_work = has_work
        self.start_us = start_us

    def now_us(self) -> int:
        return (self.start_us + int(self.clock.time_us)) & TICKS_MASK

    def idle(self, duration_us: int) -> None:
        end_us = int(self.clock.time_us) + duration_us
        if self.run_events(end_us):
            self.clock.advance_to(end_us)

    def run_events(self, end_us: float) -> bool:
        """Run what falls due before `end_us`. False if that gave the controller work."""
        clock = self.clock
        while (due_us := clock.next_event_us()) < end_us:
            clock.advance_to(due_us)
            if self.has_work():
                return False
        return True


class _SetpointLog(Part):
    def __init__(self, rig: "CoreRig") -> None:
        self._rig = rig

    def chore(self, elapsed_us: int) -> None:
        if self._rig.setpoints is not None:
            self._rig.setpoints.append((self._rig.clock.time_us / 1000, self._rig.setpoint()))


class CoreRig:
    """`settings` are unsaved NAME=VALUE texts, applied at every boot. `add_parts` adds optional parts."""

    def __init__(
        self,
        *settings: str,
        storage: Storage | None = None,
        variant: DriveVariant | None = None,
        start_mm: float = 5,
        start_ticks_us: int = 0,
        plant: Plant | None = None,
        add_parts: Callable[[Controller], None] | None = None,
    ) -> None:
        self.clock = plant.clock if plant else VirtualClock()
        self.storage = storage or MemoryStorage()
        self.network = MemoryNetwork(self.clock)
        self.setpoints: list[tuple[float, tuple[int, ...]]] | None = None
        self._settings = settings
        self._start_ticks_us = start_ticks_us
        self._add_parts = add_parts
        self.plant = plant or matching_plant(self.clock, self._load_registers(), variant, start_mm)
        self._boot()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.can.close()

    def power_cycle(self) -> None:
        """Restart the controller alone; the platform stays as it is."""
        self.close()
        self.network.waiting.clear()
        self._boot()

    def run(self, duration_ms: float) -> None:
        end_us = self.clock.time_us + duration_ms * 1000
        while self.clock.time_us < end_us:
            wait_us = self.controller.step()
            if wait_us:
                self.controller.clock.idle(min(wait_us, int(end_us - self.clock.time_us) + 1))
            if self.controller.restart_requested and self.controller.restart_due():
                self.controller.halt()
                self.power_cycle()

    def run_until(self, condition: Callable[[], object], timeout_ms: float = 20_000) -> float:
        """Returns the milliseconds that it took. Raises TimeoutError."""
        started_us = self.clock.time_us
        while not condition():
            if self.clock.time_us - started_us > timeout_ms * 1000:
                raise TimeoutError(f"state {self.get('state')}, fault {self.get('fault')}")
            self.run(self.controller.settings.period_us / 1000)
        return (self.clock.time_us - started_us) / 1000

    def home(self) -> Self:
        self.run_until(lambda: self.controller.supervisor.state == READY, 120_000)
        return self

    def post(self, payload: bytes, sender: Peer = HOST, at_ms: float | None = None) -> None:
        """Have a datagram arrive now, or at a time on the rig's clock."""
        if at_ms is None:
            self.network.waiting.append((payload, sender))
        else:
            self.clock.call_at(at_ms * 1000, lambda: self.post(payload, sender))

    def send(self, payload: bytes, sender: Peer = HOST) -> list[bytes]:
        """Send a datagram, run until it is dealt with, and return the replies."""
        first = len(self.network.sent)
        self.post(payload, sender)
        self._settle()
        return [sent.payload for sent in self.network.sent[first:] if not sent.unasked]

    def get(self, name: str) -> int:
        register = IMAX.find(name)
        source = _BANKS[register.bank]
        addresses = range(register.address, register.address + register.word_count)
        return register.decode([self.registers.get(source, address) & 0xFFFF for address in addresses])

    def set(self, *assignments: str, save: bool = False) -> None:
        """Write parameters or control words, and run until they are in force."""
        for text in assignments:
            register, value = IMAX.parse_assignment(text)
            if register.bank == CN:
                self.registers.set(bank.CN, register.address, value)
            else:
                apply_assignments(self.registers, [text], save)
        self._settle()

    def setpoint(self) -> tuple[int, ...]:
        return tuple(self.controller.supervisor.drives.setpoint[: self.controller.settings.axis_count])

    def heights(self) -> list[float]:
        """Where the cylinders really are, in pulses above their hard stops."""
        return [cylinder.position for cylinder in self.plant.cylinders]

    def record(self) -> list[tuple[float, tuple[int, ...]]]:
        """Start a new list that gains (time in ms, setpoints) as each tick is sent."""
        self.setpoints = []
        return self.setpoints

    def _settle(self) -> None:
        while self.network.waiting or self.controller.loop.replying() or self.registers.changed:
            self.run(0.05)
        self.run(0.2)

    def _load_registers(self) -> Registers:
        registers = Registers(self.storage)
        apply_assignments(registers, self._settings)
        return registers

    def _boot(self) -> None:
        self.can = virtual_port(self.plant.wire)
        self.registers = self._load_registers()
        clock = SimulatedClock(
            self.clock, lambda: self.can.pending() or self.network.pending(), self._start_ticks_us
        )
        self.controller = Controller(clock, self.network, self.can, self.registers)
        if self._add_parts:
            self._add_parts(self.controller)
        self.controller.add(_SetpointLog(self))

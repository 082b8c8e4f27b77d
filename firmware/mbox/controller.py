"""Wires the parts together and runs the loop."""

import gc

from mbox import faults
from mbox.compat import ON_MICROPYTHON, const, micropython, ticks_diff
from mbox.loop import Loop
from mbox.motion.supervisor import HALTED, Supervisor
from mbox.part import Part
from mbox.registers.bank import Registers
from mbox.registers.commands import Commands
from mbox.registers.effects import Effects
from mbox.registers.saver import Saver
from mbox.registers.status import Status
from mbox.settings import Settings
from mbox.timing import Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from mbox.compat import Ints
    from mbox.ports import CanPort, Clock, Network

_LEAD_US = const(950)
_LEAD_PER_AXIS_US = const(50)
_PUNCTUAL_LEAD_US = const(350)
_STEPS_AT_ONCE = const(64)
_HALT_PATIENCE_US = const(5_000_000)
_PAUSE_TICKS = const(25)


class Controller:
    def __init__(
        self,
        clock: "Clock",
        network: "Network",
        can: "CanPort",
        registers: Registers,
        default_rate_hz: int = 250,
    ) -> None:
        from mbox import assembly

        self.clock = clock
        self.network = network
        self.can = can
        self.registers = registers
        self.restart_requested = False
        self.settings = settings = Settings()
        self.dialect = assembly.make_dialect(registers, settings)
        loader = self.dialect.loader
        loader.load_fixed()
        drives_class = assembly.drives_class(registers)
        bits_per_tick = drives_class.bits_per_tick(settings.axis_count)
        self.settings_problem = assembly.open_bus(can, settings, bits_per_tick, default_rate_hz)
        network.open(settings.address, settings.subnet_bits, settings.receive_port, settings.send_port)

        loads = (loader.load_axes, loader.load_playback, loader.load_safety)
        for load in loads:
            load()
        lead_us = (
            _LEAD_US + _LEAD_PER_AXIS_US * settings.axis_count + drives_class.punctual * _PUNCTUAL_LEAD_US
        )
        self.timing = Timing(settings.period_us, lead_us, settings.bitrate_kbps)
        self.effects = Effects(registers)
        self.frame_began: Callable[[Ints], object] = self.effects.frame_began
        self.supervisor = Supervisor(settings, drives_class(can, settings), self, self.dialect.frame_words)
        self.supervisor.configure()
        self.status = Status(self)
        self.saver = Saver(self)
        self.commands = Commands(self)
        self.dialect.attach(self)
        registers.commands = self.commands
        registers.publish = self.status.publish

        self.loop = loop = Loop(self)
        self.chores = loop.chores
        self.step = loop.step
        self.step_or_idle = loop.step_or_idle
        loop.configure_steps.extend(loads + (self.supervisor.configure,))
        self.parts: list[Part] = []
        for part in (self.commands, self.saver, self.dialect):
            self.add(part)
        self._heap_locked = self._relock = False
        cause = self.saver.fault() or (faults.BAD_SETTINGS if self.settings_problem else 0)
        if cause:
            self.supervisor.trip(cause)

    def add(self, part: Part) -> None:
        """Before the loop runs. The loop calls only the methods that the part overrides."""
        kind, loop = type(part), self.loop
        self.parts.append(part)
        if kind.sense is not Part.sense:
            loop.senses.insert(max(len(loop.senses) - 1, 0), part.sense)  # the stop logic stays last
        if kind.chore is not Part.chore:
            self.chores.add(part.chore)
        if kind.configure is not Part.configure:
            loop.configure_steps.append(part.configure)
            part.configure()

    def run(self) -> None:
        """Loop until a restart is due. With the heap locked, so that no collection can stall a move."""
        self.resume()
        gc.collect()
        self.loop.restart_schedule()
        self._lock_heap(True)
        try:
            while not (self.restart_requested and self.restart_due()):
                self.loop.work(_STEPS_AT_ONCE, _STEPS_AT_ONCE)
        finally:
            self._lock_heap(False)
        self.halt()

    def restart_due(self) -> bool:
        return self.restart_requested and not self.loop.replying() and self.supervisor.standstill()

    def halt(self, fault_code: int = 0) -> None:
        """Brake to rest, make the outputs safe, and save what is pending."""
        supervisor = self.supervisor
        try:
            if fault_code:
                supervisor.trip(fault_code)
            supervisor.halt()
            started_us = self.clock.now_us()
            while not supervisor.at_rest() and self._since_us(started_us) < _HALT_PATIENCE_US:
                self.step_or_idle()
            supervisor.drives.pause()
            started_us = self.clock.now_us()
            while self._since_us(started_us) < (
                _HALT_PATIENCE_US if supervisor.drives.needs_ticks else _PAUSE_TICKS * self.settings.period_us
            ):
                self.step_or_idle()
        finally:
            # A CAN controller that gets no acknowledgement would keep its last setpoints for later.
            self.can.outbox.head = self.can.outbox.released
            self.can.start_tick()
            for part in self.parts:
                part.make_safe()
            self.saver.save()

    def resume(self) -> None:
        """After `halt`. The platform holds until a frame comes, and joins that gently."""
        if self.supervisor.state == HALTED:
            self.loop.restart_schedule()
            if self.network.pending():
                self.halt()  # requests from the halt are served in it, so that an old reset moves nothing
            self.supervisor.resume()
            self.loop.restart_schedule()

    def begin_stall(self) -> None:
        """Around work at standstill that allocates or takes long; the ticks it skips are not missed."""
        self._relock = self._heap_locked
        self._lock_heap(False)

    def end_stall(self) -> None:
        if ON_MICROPYTHON:
            gc.collect()
        self._lock_heap(self._relock)
        self.loop.restart_schedule()

    def fault_cause(self) -> int:
        """A fault whose cause is present now, or 0."""
        if self.settings_problem:
            return faults.BAD_SETTINGS
        for index in range(len(self.parts)):
            code = self.parts[index].fault()
            if code:
                return code
        if self.timing.overrunning():
            return faults.OVERRUN
        return self.can.fault or self.supervisor.drives.cause()

    def fault_latched(self, code: int) -> None:
        self.saver.record_fault(code)

    def second_passed(self) -> None:
        drives = self.supervisor.drives
        self.timing.close_window(drives.bits_sent)
        drives.bits_sent = 0
        if self.timing.overrunning():
            self.supervisor.trip(faults.OVERRUN)

    def _since_us(self, started_us: int) -> int:
        return ticks_diff(self.clock.now_us(), started_us)

    def _lock_heap(self, locked: bool) -> None:
        if locked and not self._heap_locked:
            micropython.heap_lock()
        elif self._heap_locked and not locked:
            micropython.heap_unlock()
        self._heap_locked = locked

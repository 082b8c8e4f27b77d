"""Wires the parts together and owns the loop."""

import gc

from mbox import assembly, faults
from mbox.compat import ON_MICROPYTHON, Ints, const, micropython, ticks_add, ticks_diff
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

    from mbox.ports import CanPort, Clock, Network

_LEAD_US = const(300)
_LEAD_PER_AXIS_US = const(50)
_GUARD_US = const(120)  # no new step begins this close to a tick
_HALT_PATIENCE_US = const(5_000_000)
_PAUSE_TICKS = const(25)
_LONGEST_ELAPSED_US = const(10_000_000)


class Controller:
    def __init__(
        self,
        clock: "Clock",
        network: "Network",
        can: "CanPort",
        registers: Registers,
        default_rate_hz: int = 250,
    ) -> None:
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

        self._configure_steps: list[Callable[[], None]] = []
        for load in (loader.load_axes, loader.load_playback, loader.load_safety):
            load()
            self._configure_steps.append(load)
        lead_us = _LEAD_US + _LEAD_PER_AXIS_US * settings.axis_count
        self.timing = Timing(settings.period_us, lead_us, settings.bitrate_kbps)
        self.effects = Effects(registers)
        self.supervisor = Supervisor(settings, drives_class(can, settings), self, self.dialect.frame_words)
        self.supervisor.configure()
        self._configure_steps.append(self.supervisor.configure)
        self.status = Status(self)
        self.saver = Saver(self)
        self.commands = Commands(self)
        self.dialect.attach(self)
        registers.commands = self.commands
        registers.publish = self.status.publish

        self.parts: list[Part] = []
        self._senses: list[Callable[[], None]] = []
        self._chores: list[Callable[[int], object]] = [can.service, network.service]
        for part in (self.commands, self.saver, self.dialect):
            self.add(part)
        self._configure_index = self._chores_left = 0
        self._chore_elapsed_us = self._unchored_us = 0
        self._request_length = -1
        self._reply_length = 0
        self._planned = self._chore_turn = self._chore_again = self._heap_locked = self._relock = False
        self._deadline_us = 0
        self._restart_schedule()
        cause = self.saver.fault() or (faults.BAD_SETTINGS if self.settings_problem else 0)
        if cause:
            self.supervisor.trip(cause)

    def add(self, part: Part) -> None:
        """Before the loop runs. The loop calls only the methods that the part overrides."""
        kind = type(part)
        self.parts.append(part)
        if kind.sense is not Part.sense:
            self._senses.insert(max(len(self._senses) - 1, 0), part.sense)  # the stop logic stays last
        if kind.chore is not Part.chore:
            self._chores.append(part.chore)
        if kind.configure is not Part.configure:
            self._configure_steps.append(part.configure)
            part.configure()

    def run(self) -> None:
        """Loop until a restart is due. With the heap locked, so that no collection can stall a move."""
        self.resume()
        gc.collect()
        self._restart_schedule()
        self._lock_heap(True)
        try:
            while not (self.restart_requested and self.restart_due()):
                self.step_or_idle()
        finally:
            self._lock_heap(False)
        self.halt()

    def restart_due(self) -> bool:
        return self.restart_requested and not self._reply_length and self.supervisor.standstill()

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
            self.supervisor.resume()
            self._restart_schedule()

    def step_or_idle(self) -> None:
        wait_us = self.step()
        if wait_us:
            clock = self.clock
            started_us = clock.now_us()
            clock.idle(wait_us)
            self.timing.idle_us += ticks_diff(clock.now_us(), started_us)

    def step(self) -> int:
        """Do the most urgent piece of work and return 0, or return how long there is nothing to do."""
        until_us = ticks_diff(self._deadline_us, self.clock.now_us())
        if until_us <= 0:
            if self._planned:
                self._start_tick(-until_us)
            else:
                self._plan_tick()
        elif until_us < _GUARD_US and self._planned:
            return until_us
        elif self.can.pending():
            self._serve_bus()
        elif self._reply_length:
            self.network.send(self._reply_length, self.dialect.reply_peer)
            self._reply_length = 0
        elif self._request_length >= 0:
            length, self._request_length = self._request_length, -1
            self._reply_length = self.dialect.handle(length)
        elif self._configure_index or self.registers.changed:
            self._configure_step()
        elif not (self._chore_turn and self._chores_left) and self.network.pending():
            # Chores and datagrams take turns, so that a flood starves neither.
            self._chore_turn = True
            self._request_length = self.network.receive()
        elif self._chores_left:
            self._do_chore()
        else:
            return until_us
        return 0

    def begin_stall(self) -> None:
        """Around work at standstill that allocates or takes long; the ticks it skips are not missed."""
        self._relock = self._heap_locked
        self._lock_heap(False)

    def end_stall(self) -> None:
        if ON_MICROPYTHON:
            gc.collect()
        self._lock_heap(self._relock)
        self._restart_schedule()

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

    def frame_began(self, frame: Ints) -> None:
        self.effects.frame_began(frame)

    def _plan_tick(self) -> None:
        for sense in self._senses:
            sense()
        self.supervisor.tick()
        self._planned = True
        self._deadline_us = self.timing.tick_at_us

    def _start_tick(self, late_us: int) -> None:
        self.can.start_tick()
        timing = self.timing
        step_us = timing.tick_started(late_us, self.clock.now_us())
        self._planned = False
        self._deadline_us = ticks_add(timing.tick_at_us, -timing.lead_us)
        self._unchored_us = min(self._unchored_us + step_us, _LONGEST_ELAPSED_US)
        if not self._chores_left:
            self._chores_left = len(self._chores)
            self._chore_elapsed_us, self._unchored_us = self._unchored_us, 0
        if timing.window_full():
            drives = self.supervisor.drives
            if timing.close_window(drives.bits_sent):
                self.supervisor.trip(faults.OVERRUN)
            drives.bits_sent = 0

    def _serve_bus(self) -> None:
        can = self.can
        can.pump()
        if can.inbox.tail != can.inbox.released and not self._planned:
            self.supervisor.drives.listen()

    def _do_chore(self) -> None:
        elapsed_us = 0 if self._chore_again else self._chore_elapsed_us
        self._chore_turn = self._chore_again = False
        self._chores_left -= 1
        if self._chores[self._chores_left](elapsed_us) is True:
            self._chore_again = True
            self._chores_left += 1

    def _configure_step(self) -> None:
        """Apply changed parameters, one short step at a time."""
        if self.registers.changed and not self._configure_index:
            self.registers.changed = False
        self._configure_steps[self._configure_index]()
        self._configure_index = (self._configure_index + 1) % len(self._configure_steps)

    def _restart_schedule(self) -> None:
        timing = self.timing
        timing.restart(self.clock.now_us())
        self._deadline_us = (
            timing.tick_at_us if self._planned else ticks_add(timing.tick_at_us, -timing.lead_us)
        )

    def _since_us(self, started_us: int) -> int:
        return ticks_diff(self.clock.now_us(), started_us)

    def _lock_heap(self, locked: bool) -> None:
        if locked and not self._heap_locked:
            micropython.heap_lock()
        elif self._heap_locked and not locked:
            micropython.heap_unlock()
        self._heap_locked = locked

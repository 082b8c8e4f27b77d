"""The cooperative loop: which piece of work comes next. Each piece is short and never waits.

A tick takes three steps: plan, commit, and then start on the dot. A datagram takes four: receive,
answer, send the reply, and finish whatever could wait for the reply to be out. The lead of the plan
leaves room for one datagram, so that neither has to wait for the whole of the other.
"""

from mbox.chores import ROUND_DUE, TIME_US, Chores, do_chores
from mbox.compat import const, ints, micropython, ptr32, ticks_add
from mbox.protocol.dialect import AGAIN
from mbox.timing import IDLE_US, LATE_US, LEAD_US, PERIOD_US, TICK_AT_US, WINDOW_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.controller import Controller

_GUARD_US = const(130)  # no step begins this close to a tick
_LONG_GUARD_US = const(420)  # nor one that can wait, this close
_PLAN_PATIENCE_US = const(600)  # the last tick's frames may put the next plan off by this much
_SHORT_TICK_US = const(4000)
_FRAME_BITS = const(115)
_MOST_STEPS = const(16)  # in one call, so that a flood cannot keep a restart waiting
_SECOND_US = const(1_000_000)
_TICKS_MASK = const(0x3FFFFFFF)
_TICKS_HALF = const(0x20000000)

# Words of Loop._state.
_DEADLINE_US = const(0)
_PHASE = const(1)
_STAGE = const(2)
_LENGTH = const(3)  # of the request, and then of its reply
_CONFIGURE_STEP = const(4)
_CHORE_TURN = const(5)
_BUS_FIRST = const(6)  # it may not wait for a reply
_QUIET_UNTIL_US = const(7)  # this long before the plan, nothing but the bus is served

# The phase of the coming tick.
_UNPLANNED = const(0)
_PLANNED = const(1)
_COMMITTED = const(2)

# The stage of the datagram in hand.
_NO_DATAGRAM = const(0)
_REPLIED = const(1)
_HALF_ANSWERED = const(2)
_ANSWERED = const(3)  # from here on, only a tick goes first
_RECEIVED = const(4)


class Loop:
    def __init__(self, controller: "Controller") -> None:
        can, network, dialect = controller.can, controller.network, controller.dialect
        self.senses: list[Callable[[], object]] = []
        self.chores = chores = Chores(controller.clock.now_us, controller.effects)
        chores.add(network.service)
        chores.add(can.service)
        self.configure_steps: list[Callable[[], object]] = []
        self._controller = controller
        self._state = state = ints(_QUIET_UNTIL_US + 1)
        times, now_us, supervisor = controller.timing.state, controller.clock.now_us, controller.supervisor
        punctual = supervisor.drives.punctual
        state[_BUS_FIRST] = punctual or times[PERIOD_US] < _SHORT_TICK_US
        spare_us = times[PERIOD_US] - times[LEAD_US]
        sending_us = controller.settings.axis_count * _FRAME_BITS * 1000 // controller.settings.bitrate_kbps
        state[_QUIET_UNTIL_US] = max(spare_us - sending_us, spare_us // 2) if punctual else times[PERIOD_US]
        bus = (can.pump, can.inbox, can.outbox, supervisor.drives.listen)
        datagram = (network.receive, dialect.handle, network.send, dialect.reply_peer, dialect.finish)
        tick = (times, self.senses, supervisor.plan, can.start_tick, now_us, chores.state, controller)
        waiting = (
            can.pending,
            network.pending,
            controller.registers,
            chores.state,
            chores.kit,
            supervisor.commit,
        )
        self._kit = (state, times, now_us, controller.clock, waiting, bus, datagram, tick)
        self.restart_schedule()

    def restart_schedule(self) -> None:
        """After a stall, whose skipped ticks do not count as missed."""
        times = self._controller.timing.state
        times[TICK_AT_US] = ticks_add(self._controller.clock.now_us(), times[PERIOD_US])
        self._state[_DEADLINE_US] = ticks_add(
            times[TICK_AT_US], 0 if self._state[_PHASE] else -times[LEAD_US]
        )

    def replying(self) -> bool:
        return self._state[_STAGE] != _NO_DATAGRAM

    def step(self) -> int:
        """Do the most urgent piece of work and return 0, or return how long there is nothing to do."""
        return self.work(1, 0)

    def step_or_idle(self) -> None:
        """Work until there is nothing to do, or for a bounded while, and then wait for more."""
        self.work(_MOST_STEPS, 1)

    @micropython.viper
    def work(self, steps: int, waits: int) -> int:
        """Take this many steps and waits at most. Returns how long it would have waited next, or 0."""
        numbers, times, now_us, clock, waiting, bus, datagram, tick = self._kit
        bus_pending, datagram_pending, registers, chore_numbers, chore_kit, commit = waiting
        state = ptr32(numbers)
        chores = ptr32(chore_numbers)
        for _ in range(steps):
            time_us = int(now_us())
            until_us = ((state[_DEADLINE_US] - time_us + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
            stage = state[_STAGE]
            phase = state[_PHASE]
            chore_due = chores[ROUND_DUE] > phase  # only while unplanned: a long one would make the tick late
            idle = False
            if phase == _COMMITTED and until_us < _GUARD_US:
                idle = until_us > 0
                if not idle:
                    _start_tick(numbers, tick, 0 - until_us)
            elif phase == _PLANNED:
                in_time = until_us > ptr32(times)[LEAD_US] >> 1
                bus_first = state[_BUS_FIRST] != 0
                if in_time and bus_first and bus_pending():
                    _serve_bus(bus, False)
                elif stage >= _ANSWERED or (
                    in_time and not bus_first and stage == _NO_DATAGRAM and datagram_pending()
                ):
                    _serve_datagram(numbers, datagram)
                else:
                    state[_PHASE] = _COMMITTED
                    commit()
            elif phase == _UNPLANNED and until_us > state[_QUIET_UNTIL_US] and not bus_pending():
                idle = True
                until_us -= state[_QUIET_UNTIL_US]
            elif stage >= _ANSWERED and not (state[_BUS_FIRST] != 0 and bus_pending()):
                _serve_datagram(numbers, datagram)
            elif until_us > 0 - _PLAN_PATIENCE_US and bus_pending():
                _serve_bus(bus, phase == _UNPLANNED and until_us > 0)
            elif until_us <= 0:
                _plan_tick(numbers, tick)
            elif stage != _NO_DATAGRAM or state[_CONFIGURE_STEP] != 0 or registers.changed:
                if phase == _COMMITTED and until_us < _LONG_GUARD_US:
                    idle = True
                elif stage != _NO_DATAGRAM:
                    _serve_datagram(numbers, datagram)
                else:
                    self._configure()
            elif not (chore_due and state[_CHORE_TURN] != 0) and datagram_pending():
                # Chores and datagrams take turns, so that a flood starves neither.
                state[_CHORE_TURN] = int(chore_due)
                _serve_datagram(numbers, datagram)
            elif chore_due:
                state[_CHORE_TURN] = 0
                do_chores(chore_kit)
            else:
                idle = True
            if idle:
                if waits == 0:
                    return until_us
                started_us = int(now_us())
                clock.idle(until_us - ((started_us - time_us) & _TICKS_MASK))
                ptr32(times)[IDLE_US] += (int(now_us()) - started_us) & _TICKS_MASK
                waits -= 1
                if waits == 0:
                    break
        return 0

    def _configure(self) -> None:
        """Apply changed parameters, one short step at a time."""
        index = self._state[_CONFIGURE_STEP]
        if not index:
            self._controller.registers.changed = False
        self._state[_CONFIGURE_STEP] = (index + 1) % len(self.configure_steps)
        self.configure_steps[index]()


@micropython.viper
def _plan_tick(state: ptr32, tick: object) -> object:
    times, senses, plan, _, _, _, _ = tick
    for sense in senses:
        sense()
    plan()
    state[_PHASE] = _PLANNED
    state[_DEADLINE_US] = ptr32(times)[TICK_AT_US]


@micropython.viper
def _start_tick(state: ptr32, tick: object, late_us: int) -> object:
    numbers, _, _, start, now_us, chore_numbers, controller = tick
    start()
    times = ptr32(numbers)
    if late_us > times[LATE_US]:
        times[LATE_US] = late_us
    step_us = times[PERIOD_US]
    # Ticks are skipped, never bunched, and the network always gets a turn before the next.
    behind_us = ((int(now_us()) - times[TICK_AT_US]) & _TICKS_MASK) + times[LEAD_US] - step_us
    if behind_us >= 0:
        step_us += int(controller.timing.skip_us(behind_us))
    times[TICK_AT_US] = (times[TICK_AT_US] + step_us) & _TICKS_MASK
    state[_PHASE] = _UNPLANNED
    state[_DEADLINE_US] = (times[TICK_AT_US] - times[LEAD_US]) & _TICKS_MASK
    chores = ptr32(chore_numbers)
    chores[TIME_US] = (chores[TIME_US] + step_us) & _TICKS_MASK
    chores[ROUND_DUE] = 1
    times[WINDOW_US] += step_us
    if times[WINDOW_US] >= _SECOND_US:
        controller.second_passed()


@micropython.viper
def _serve_bus(bus: object, may_listen: bool) -> object:
    pump, inbox, outbox, listen = bus
    pump()
    if may_listen and int(inbox.tail) != int(inbox.released):
        listen()
        if int(outbox.tail) != int(outbox.released):
            pump()


@micropython.viper
def _serve_datagram(state: ptr32, datagram: object) -> object:
    receive, answer, send, peer, finish = datagram
    stage = state[_STAGE]
    state[_STAGE] = _NO_DATAGRAM  # a datagram that raises is not tried again
    if stage == _NO_DATAGRAM:
        state[_LENGTH] = int(receive())
        if state[_LENGTH] >= 0:
            state[_STAGE] = _RECEIVED
    elif stage == _RECEIVED or stage == _HALF_ANSWERED:
        length = int(answer(state[_LENGTH]))
        state[_STAGE] = _HALF_ANSWERED
        if length != int(AGAIN):
            state[_LENGTH] = length
            state[_STAGE] = _ANSWERED if length else _REPLIED
    elif stage == _ANSWERED:
        send(state[_LENGTH], peer)
        state[_STAGE] = _REPLIED
    else:
        finish()

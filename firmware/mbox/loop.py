"""The cooperative loop: which piece of work comes next. Each piece is short and never waits.

A tick is planned some time ahead, so that its first setpoint can leave on the dot. A datagram takes
four steps: receive, answer, send the reply, and finish whatever could wait for the reply to be out.
"""

from mbox.compat import const, ints, micropython, ptr32, ticks_add
from mbox.timing import IDLE_US, LATE_US, LEAD_US, PERIOD_US, TICK_AT_US, WINDOW_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.controller import Controller

_GUARD_US = const(80)  # no step begins this close to a tick
_LONG_GUARD_US = const(330)  # nor one that can wait, this close
_CHORES_US = const(60)  # no further chore begins in a step that has lasted this long
_SECOND_US = const(1_000_000)
_LONGEST_ELAPSED_US = const(10_000_000)
_TICKS_MASK = const(0x3FFFFFFF)
_TICKS_HALF = const(0x20000000)

# Words of Loop._state.
_DEADLINE_US = const(0)
_PLANNED = const(1)
_STAGE = const(2)
_LENGTH = const(3)  # of the request, and then of its reply
_CONFIGURE_STEP = const(4)
_CHORES_LEFT = const(5)
_CHORE_TURN = const(6)
_CHORE_ELAPSED_US = const(7)
_CHORE_AGAIN = const(8)
_UNCHORED_US = const(9)

# The stage of the datagram in hand.
_NO_DATAGRAM = const(0)
_REPLIED = const(1)
_ANSWERED = const(2)
_RECEIVED = const(3)


class Loop:
    def __init__(self, controller: "Controller") -> None:
        can, network, dialect = controller.can, controller.network, controller.dialect
        self.senses: list[Callable[[], object]] = []
        self.chores: list[Callable[[int], object]] = [can.service, network.service]
        self.configure_steps: list[Callable[[], object]] = []
        self._controller = controller
        self._state = state = ints(_UNCHORED_US + 1)
        times, now_us, supervisor = controller.timing.state, controller.clock.now_us, controller.supervisor
        bus = (can.pump, can.inbox, supervisor.drives.listen)
        datagram = (network.receive, dialect.handle, network.send, dialect.reply_peer, dialect.finish)
        tick = (times, self.senses, supervisor.tick, can.start_tick, now_us, self.chores, controller)
        self._kit = (state, now_us, can.pending, network.pending, controller.registers, bus, datagram, tick)
        self._idle_kit = (self.step, times, now_us, controller.clock)
        self.restart_schedule()

    def restart_schedule(self) -> None:
        """After a stall, whose skipped ticks do not count as missed."""
        times = self._controller.timing.state
        times[TICK_AT_US] = ticks_add(self._controller.clock.now_us(), times[PERIOD_US])
        self._state[_DEADLINE_US] = ticks_add(times[TICK_AT_US], 0 if self._state[_PLANNED] else -times[LEAD_US])

    def replying(self) -> bool:
        return self._state[_STAGE] != _NO_DATAGRAM

    @micropython.viper
    def work_then_idle(self) -> object:
        """Take steps until there is nothing to do, or for a bounded while, and then wait for more."""
        step, times, now_us, clock = self._idle_kit
        for _ in range(16):
            wait_us = step()
            if int(wait_us):
                started_us = int(now_us())
                clock.idle(wait_us)
                ptr32(times)[IDLE_US] += (int(now_us()) - started_us) & _TICKS_MASK
                break

    @micropython.viper
    def step(self) -> int:
        """Do the most urgent piece of work and return 0, or return how long there is nothing to do."""
        numbers, now_us, bus_pending, datagram_pending, registers, bus, datagram, tick = self._kit
        state = ptr32(numbers)
        until_us = ((state[_DEADLINE_US] - int(now_us()) + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
        stage = state[_STAGE]
        leisure = True
        if state[_PLANNED]:
            if until_us <= 0:
                _start_tick(numbers, tick, 0 - until_us)
                return 0
            if until_us < _GUARD_US:
                return until_us
            leisure = until_us > _LONG_GUARD_US
        elif until_us <= 0 and stage < _ANSWERED:  # a reply is finished first: the lead has room for it
            _plan_tick(numbers, tick)
            return 0
        if bus_pending():
            pump, inbox, listen = bus
            pump()
            if state[_PLANNED] == 0 and int(inbox.tail) != int(inbox.released):
                listen()
        elif stage >= _ANSWERED or (stage == _REPLIED and leisure):
            _serve_datagram(numbers, datagram)
        elif stage == _REPLIED:
            return until_us
        elif state[_CONFIGURE_STEP] != 0 or registers.changed:
            if not leisure:
                return until_us
            self._configure()
        elif not (state[_CHORE_TURN] != 0 and state[_CHORES_LEFT] != 0 and leisure) and datagram_pending():
            state[_CHORE_TURN] = 1  # chores and datagrams take turns, so that a flood starves neither
            _serve_datagram(numbers, datagram)
        elif state[_CHORES_LEFT] != 0 and leisure:
            _do_chores(numbers, tick)
        else:
            return until_us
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
    state[_PLANNED] = 1
    state[_DEADLINE_US] = ptr32(times)[TICK_AT_US]


@micropython.viper
def _start_tick(state: ptr32, tick: object, late_us: int) -> object:
    numbers, _, _, start, now_us, chores, controller = tick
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
    state[_PLANNED] = 0
    state[_DEADLINE_US] = (times[TICK_AT_US] - times[LEAD_US]) & _TICKS_MASK
    if state[_UNCHORED_US] < _LONGEST_ELAPSED_US:
        state[_UNCHORED_US] += step_us
    if state[_CHORES_LEFT] == 0:
        state[_CHORES_LEFT] = int(len(chores))  # noqa: RUF046 (viper needs the cast)
        state[_CHORE_ELAPSED_US] = state[_UNCHORED_US]
        state[_UNCHORED_US] = 0
    times[WINDOW_US] += step_us
    if times[WINDOW_US] >= _SECOND_US:
        controller.second_passed()


@micropython.viper
def _serve_datagram(state: ptr32, datagram: object) -> object:
    receive, answer, send, peer, finish = datagram
    stage = state[_STAGE]
    state[_STAGE] = _NO_DATAGRAM  # a datagram that raises is not tried again
    if stage == _NO_DATAGRAM:
        state[_LENGTH] = int(receive())
        if state[_LENGTH] >= 0:
            state[_STAGE] = _RECEIVED
    elif stage == _RECEIVED:
        state[_LENGTH] = int(answer(state[_LENGTH]))
        state[_STAGE] = _ANSWERED if state[_LENGTH] else _REPLIED
    elif stage == _ANSWERED:
        send(state[_LENGTH], peer)
        state[_STAGE] = _REPLIED
    else:
        finish()


@micropython.viper
def _do_chores(state: ptr32, tick: object) -> object:
    _, _, _, _, now_us, chores, _ = tick
    started_us = int(now_us())
    state[_CHORE_TURN] = 0
    while state[_CHORES_LEFT]:
        elapsed_us = 0 if state[_CHORE_AGAIN] else state[_CHORE_ELAPSED_US]
        state[_CHORE_AGAIN] = 0
        state[_CHORES_LEFT] -= 1
        if chores[state[_CHORES_LEFT]](elapsed_us):
            state[_CHORE_AGAIN] = 1
            state[_CHORES_LEFT] += 1
            break
        if (int(now_us()) - started_us) & _TICKS_MASK > _CHORES_US:
            break

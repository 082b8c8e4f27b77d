"""The loop's spare-time work: each tick, one round of the chores that are due."""

from mbox.compat import Ints, const, ints, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any as object  # the only name that viper accepts for "anything"

    from mbox.registers.effects import Effects

AT_ONCE = const(-1)  # only a bounded number of times in a row
NEXT_TICK = const(1)

_MOST_CHORES = const(20)
_STEP_US = const(90)  # no further chore begins in a step that has lasted this long
_TICKS_MASK = const(0x3FFFFFFF)

# Words of Chores.state, and then a run of each for the chores.
ROUND_DUE = const(0)  # set by the loop at each tick
TIME_US = const(1)  # the same; it leaves stalls out
_NEXT = const(2)
_COUNT = const(3)
_LAST_US = const(4)
_WANTED_US = const(_LAST_US + _MOST_CHORES)
_WAKERS = const(_WANTED_US + _MOST_CHORES)


class Chores:
    """A chore is given the microseconds since its last call. It returns how many may pass before the
    next, or None for NEXT_TICK.
    """

    def __init__(self, now_us: "Callable[[], int]", effects: "Effects") -> None:
        self.state: Ints = ints(_WAKERS + _MOST_CHORES)
        self._chores: list[Callable[[int], object]] = []
        self.kit = (self.state, self._chores, now_us, effects)

    def add(self, chore: "Callable[[int], object]", effect_words: int = 0) -> None:
        """The chore is also due while one of `effect_words` is marked in `Effects.changed`."""
        state = self.state
        if state[_COUNT] == _MOST_CHORES:
            raise ValueError("too many chores")
        self._chores.append(chore)
        state[_WAKERS + state[_COUNT]] = effect_words
        state[_LAST_US + state[_COUNT]] = state[TIME_US]
        state[_COUNT] += 1


@micropython.viper
def do_chores(kit: object) -> object:
    """Go on with the round, for one short step."""
    numbers, chores, now_us, effects = kit
    state = ptr32(numbers)
    changed = int(effects.changed)
    started_us = int(now_us())
    index = state[_NEXT]
    while index < state[_COUNT]:
        since_us = (state[TIME_US] - state[_LAST_US + index]) & _TICKS_MASK
        if since_us < state[_WANTED_US + index] and state[_WAKERS + index] & changed == 0:
            index += 1
            continue
        state[_LAST_US + index] = state[TIME_US]
        state[_NEXT] = index + 1  # a chore that raises does not keep the others from running
        wanted = chores[index](since_us)
        state[_WANTED_US + index] = int(wanted) if wanted else NEXT_TICK
        if state[_WANTED_US + index] != AT_ONCE:
            index += 1
        if (int(now_us()) - started_us) & _TICKS_MASK > _STEP_US:
            state[_NEXT] = index
            return None
    state[_NEXT] = 0
    state[ROUND_DUE] = 0

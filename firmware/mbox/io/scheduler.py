"""Runs all the I/O tasks as one chore, since each chore costs a whole pass of the loop."""

from mbox.compat import const, ints, micropython, ptr32
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from mbox.ports import Clock
    from mbox.registers.effects import Effects

AT_ONCE = const(0)
NEXT_TICK = const(1)

_MOST_TASKS = const(12)
_STEP_US = const(40)  # no further task begins in a step that has lasted this long
_TICKS_MASK = const(0x3FFFFFFF)


class Scheduler(Part):
    """A task is given the microseconds since its last call, and returns how many may pass before the next.

    It may return AT_ONCE only a bounded number of times in a row.
    """

    def __init__(self, clock: "Clock", effects: "Effects") -> None:
        self._effects = effects
        self._now_us: Any = clock.now_us
        self._tasks: list[Callable[[int], int]] = []
        self._waited_us = ints(_MOST_TASKS)
        self._wanted_us = ints(_MOST_TASKS)
        self._wakers = ints(_MOST_TASKS)
        self._count = self._next = 0

    def add(self, task: "Callable[[int], int]", effect_words: int = 0) -> None:
        """The task is also due while one of `effect_words` is marked in `Effects.changed`."""
        if self._count == _MOST_TASKS:
            raise ValueError("too many tasks")
        self._tasks.append(task)
        self._wakers[self._count] = effect_words
        self._count += 1

    @micropython.viper
    def chore(self, elapsed_us: int) -> bool:
        waited_us = ptr32(self._waited_us)
        wanted_us = ptr32(self._wanted_us)
        wakers = ptr32(self._wakers)
        changed = int(self._effects.changed)
        count = int(self._count)
        for task in range(count):
            waited_us[task] += elapsed_us
        index = int(self._next)
        if index:
            self._next = 0
        started_us = -1
        while index < count:
            since_us = waited_us[index]
            if since_us >= wanted_us[index] or wakers[index] & changed != 0:
                now_us = int(self._now_us())
                if started_us < 0:
                    started_us = now_us
                elif (now_us - started_us) & _TICKS_MASK > _STEP_US:
                    self._next = index
                    return True
                waited_us[index] = 0
                wanted_us[index] = int(self._tasks[index](since_us))
            if wanted_us[index]:
                index += 1
        return False

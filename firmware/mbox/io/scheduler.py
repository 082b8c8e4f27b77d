"""Runs all the I/O tasks as one chore, since each chore costs a whole pass of the loop."""

from mbox.compat import const, ints, micropython, ptr32
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from mbox.ports import Clock

AT_ONCE = const(0)
NEXT_TICK = const(1)

_MOST_TASKS = const(12)
_STEP_US = const(70)  # no further task begins in a step that has lasted this long
_TICKS_MASK = const(0x3FFFFFFF)


class Scheduler(Part):
    """A task is given the microseconds since its last call, and returns how many may pass before the next.

    It may return AT_ONCE only a bounded number of times in a row.
    """

    def __init__(self, clock: "Clock") -> None:
        self._now_us: Any = clock.now_us
        self._tasks: list[Callable[[int], int]] = []
        self._waited_us = ints(_MOST_TASKS)
        self._wanted_us = ints(_MOST_TASKS)
        self._count = self._next = 0

    def add(self, task: "Callable[[int], int]") -> None:
        if self._count == _MOST_TASKS:
            raise ValueError("too many tasks")
        self._tasks.append(task)
        self._count += 1

    @micropython.viper
    def chore(self, elapsed_us: int) -> bool:
        waited_us = ptr32(self._waited_us)
        wanted_us = ptr32(self._wanted_us)
        count = int(self._count)
        for task in range(count):
            waited_us[task] += elapsed_us
        now_us = self._now_us
        started_us = int(now_us())
        index = int(self._next)
        self._next = 0
        spent_us = 0
        while index < count:
            if waited_us[index] < wanted_us[index]:
                index += 1
            elif spent_us > _STEP_US:
                self._next = index
                return True
            else:
                since_us = waited_us[index]
                waited_us[index] = 0
                wanted_us[index] = int(self._tasks[index](since_us))
                spent_us = (int(now_us()) - started_us) & _TICKS_MASK
        return False

"""What the firmware holds on to. On a board the heap is locked, so neither figure may ever grow past it."""

from array import array
from collections import deque
from typing import NamedTuple

SMALL_INTEGER_LIMIT = 2**30  # MicroPython allocates for anything larger


class Footprint(NamedTuple):
    items: int  # attributes, and elements of containers
    large_integers: list  # their names


def footprint(controller):
    items, large_integers, seen = 0, [], set()
    waiting = [("controller", controller)]
    while waiting:
        name, value = waiting.pop()
        if isinstance(value, int):
            if not -SMALL_INTEGER_LIMIT <= value < SMALL_INTEGER_LIMIT:
                large_integers.append(name)
        elif id(value) not in seen:
            seen.add(id(value))
            children = _children(name, value)
            items += len(value) if isinstance(value, array | bytearray) else len(children)
            waiting += children
    return Footprint(items, large_integers)


def _children(name, value):
    if isinstance(value, list | tuple | deque | set):
        return [(name, item) for item in value]
    if isinstance(value, dict):
        return [(name, item) for item in value.values()]
    if type(value).__module__.startswith("mbox."):
        return [(f"{type(value).__name__}.{key}", item) for key, item in vars(value).items()]
    return [(name, value.__self__)] if hasattr(value, "__self__") else []

"""What lets one source run as viper on a board and as plain Python on a PC.

Viper wraps at 32 bits and truncates what it stores; CPython does neither. So shared code keeps
every intermediate result inside 32 bits, masks what it stores in bytes and words, and reads only
unsigned arrays through ptr8 and ptr16. Viper rejects `-> None`, so its procedures say `-> object`.
"""

import sys
from array import array

TYPE_CHECKING = False
ON_MICROPYTHON = sys.implementation.name == "micropython"

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeAlias, TypeVar

    _Function = TypeVar("_Function", bound=Callable[..., Any])
    Ints: TypeAlias = array[int]
    ptr8: Any
    ptr16: Any
    ptr32: Any

    def const(value: int) -> int: ...

    class micropython:
        @staticmethod
        def viper(function: _Function) -> _Function: ...
        @staticmethod
        def heap_lock() -> int: ...
        @staticmethod
        def heap_unlock() -> int: ...

else:

    def _same(value: object) -> object:
        return value

    # The MicroPython compiler acts on these names itself; they only have to be importable.
    const = ptr8 = ptr16 = ptr32 = _same
    Ints = array

    if ON_MICROPYTHON:
        import micropython
    else:

        class micropython:
            viper = staticmethod(_same)
            heap_lock = heap_unlock = staticmethod(int)


TICKS_MASK = const(0x3FFFFFFF)


def ints(count: int, typecode: str = "i") -> Ints:
    """A zeroed array: "i" for ptr32, "H" for ptr16, "h" for signed words read from bytecode."""
    values = array(typecode, range(count))  # from bytes, the heap would have to hold it twice
    for index in range(count):
        values[index] = 0
    return values


def unload(*names: str) -> None:
    """On a board, free modules that have done their work."""
    if ON_MICROPYTHON:
        for name in names:
            if sys.modules.pop(name, None):
                package, child = name.rsplit(".", 1)
                delattr(sys.modules[package], child)


def run_of(values: Ints, first: int) -> Ints:
    """A view of one word for each of twelve axes. Fast code keeps many such runs behind one pointer."""
    return memoryview(values)[first : first + 12]  # type: ignore[return-value]


@micropython.viper
def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) & 0x3FFFFFFF


@micropython.viper
def ticks_diff(later: int, earlier: int) -> int:
    """Right for times less than 2^29 us (8.9 minutes) apart, across the wrap."""
    return ((later - earlier + 0x20000000) & 0x3FFFFFFF) - 0x20000000


@micropython.viper
def copy_bytes(target: ptr8, target_at: int, source: ptr8, source_at: int, count: int) -> object:
    """Slice assignment without the slice, which would allocate."""
    for index in range(count):
        target[target_at + index] = source[source_at + index]


__all__ = [
    "ON_MICROPYTHON",
    "TICKS_MASK",
    "Ints",
    "const",
    "copy_bytes",
    "ints",
    "micropython",
    "ptr8",
    "ptr16",
    "ptr32",
    "run_of",
    "ticks_add",
    "ticks_diff",
    "unload",
]

"""A ride: poses over time, which can be read again and again without being kept in memory."""

import enum
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from openmbox.client.packets import Outputs
from openmbox.errors import OpenmboxError

LONGEST_RIDE_MS = 24 * 3600 * 1000


class RideError(OpenmboxError):
    """A ride is broken, ambiguous or beyond the box's limits."""


class Unit(enum.StrEnum):
    MM = "mm"
    PULSE = "pulse"


class Point(NamedTuple):
    time_ms: float
    """From 0, and rising."""
    positions: list[float]
    outputs: Outputs
    line: int = 0
    """Where it stands in its file; 0 if there is none."""


class Ride(Protocol):
    name: str
    axes: tuple[int, ...]
    """The axis, from 1, of each position in a point."""
    units: tuple[Unit, ...]

    def points(self) -> Iterator[Point]: ...

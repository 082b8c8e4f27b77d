"""What every simulated servo drive has, whatever it speaks: an encoder, a record, and ways to fail."""

import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import can

from openmbox.sim.cylinder import Cylinder
from openmbox.sim.wire import CanWire, WireNode


class PositionCommand(NamedTuple):
    time_us: float
    position: float  # where it sends the cylinder, in pulses above the lower hard stop


def signed(value: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


class SimulatedDrive(WireNode, ABC):
    def __init__(self, wire: CanWire, node: int, cylinder: Cylinder) -> None:
        super().__init__(wire)
        self.clock = wire.clock
        self.node = node
        self.cylinder = cylinder
        self.silent = False  # true: it neither hears nor speaks, but its motor carries on
        self.commands: deque[PositionCommand] = deque(maxlen=20_000)  # the latest that it accepted
        self.command_taps: list[Callable[[PositionCommand], None]] = []  # each sees every one
        self._random = random.Random(node)
        self._encoder_offset = 0
        self.set_encoder()

    @abstractmethod
    def alarm(self, code: int) -> None:
        """Trip with this code, and take the torque off."""

    @abstractmethod
    def restart(self, boot_ms: float = 0) -> None:
        """Lose power: torque, unsaved parameters and the encoder count. It is silent for `boot_ms`."""

    def unplug(self) -> None:
        self.plugged = False

    def plug(self) -> None:
        self.plugged = True
        self.wire.wake()

    def set_encoder(self, count: int | None = None) -> None:
        """Make the encoder read `count` here; by default, an arbitrary value."""
        if count is None:
            count = self._random.getrandbits(32)
        self._encoder_offset = count - round(self.cylinder.position) * self.cylinder.direction

    def count_at(self, position: float) -> int:
        """The signed 32-bit encoder count at a position of the cylinder."""
        return signed(self._encoder_offset + round(position) * self.cylinder.direction, 32)

    def position_at(self, count: int) -> int:
        """The nearest position of the cylinder at which the encoder reads `count`."""
        here = round(self.cylinder.position)
        return here + signed(count - self.count_at(here), 32) * self.cylinder.direction

    def record(self, position: float) -> None:
        command = PositionCommand(self.clock.time_us, position)
        self.commands.append(command)
        for tap in self.command_taps:
            tap(command)

    def listening(self) -> bool:
        return not self.silent

    def offer(self) -> can.Message | None:
        return self.queue[0] if self.queue and self.plugged and not self.silent else None

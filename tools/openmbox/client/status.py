"""What a box says about itself, in terms that no dialect owns."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

AXIS_LETTERS = "xyzuvwabcdef"
PULSES_PER_TURN = 10000

_SAME_PLACE_PULSES = 500


class State(enum.StrEnum):
    WAITING = "waiting for drives"
    HOMING = "homing"
    READY = "ready"
    PLAYING = "playing"
    STOPPED = "stopped"
    FAULT = "fault"
    HALTED = "halted"
    UNKNOWN = "unknown"
    """An original box that shows no fault and no stop: its state word is unpublished."""


@dataclass(frozen=True)
class Identity:
    product: str
    is_openmbox: bool
    version: str
    axis_count: int
    """An original MBOX does not tell, and is taken to have six."""
    input_count: int
    output_count: int
    """The outputs that can be read back. From 13 on they are the extension outputs."""


@dataclass(frozen=True)
class AxisStatus:
    """Positions are in pulses: where the axis is, its setpoint, and the newest frame's target."""

    position: int
    command: int
    target: int
    speed_rpm: int
    load_percent: float
    drive_fault: int


@dataclass(frozen=True)
class Status:
    identity: Identity
    state: State
    axes: tuple[AxisStatus, ...]
    moving: bool
    fault: int = 0
    fault_text: str = "none"
    warning: int = 0
    warning_text: str = "none"
    stopped_by_command: bool = False
    stopped_by_input: bool = False
    fifo_depth: int = 0
    din: int = 0
    dout: int = 0
    ext_dout: int = 0
    save_pending: bool = False
    restart_needed: bool = False
    has_setpoints: bool = True
    """False for an original IMAX, whose `command` and `target` only repeat `position`."""

    @property
    def pose(self) -> list[int]:
        """The targets that hold the platform where it is.

        Where an original's setpoints count from is unpublished, so there the last targets stand in.
        """
        return [axis.command if self.identity.is_openmbox else axis.target for axis in self.axes]

    @property
    def pose_is_certain(self) -> bool:
        return self.has_setpoints and self.is_at(self.pose)

    def is_at(self, targets: Sequence[int]) -> bool:
        pairs = zip(targets, self.axes, strict=False)
        return all(abs(target - axis.command) <= _SAME_PLACE_PULSES for target, axis in pairs)

    @property
    def obstacle(self) -> str:
        """Why the box would not follow play frames now; empty if it would."""
        if self.state is State.FAULT:
            return f"the box has fault {self.fault_text}"
        if self.stopped_by_input:
            return "the platform is stopped by its wired stop input"
        if self.state is State.STOPPED:
            return "the platform is stopped"
        if self.state in (State.READY, State.PLAYING, State.UNKNOWN):
            return ""
        return f"the box is {self.state}"


@dataclass(frozen=True)
class AxisLimits:
    """In pulses and seconds. None: no limit on that side."""

    lowest: int | None
    highest: int | None
    speed: float
    acceleration: float


@dataclass(frozen=True)
class Limits:
    axes: tuple[AxisLimits, ...]
    pulses_per_mm: float
    longest_frame_ms: int
    """The longest frame that is sure to take its stated time."""


@dataclass(frozen=True)
class Report:
    """A datagram that the box sent unasked, as values by name."""

    values: dict[str, int]


def pulses_per_s(rpm: float) -> float:
    return rpm * PULSES_PER_TURN / 60

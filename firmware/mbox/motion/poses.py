"""Where the platform may go, and where a stop or parking takes it."""

from mbox.compat import Ints, const
from mbox.motion.timeline import Timeline
from mbox.settings import POSITION_LIMIT, STOP_AT_MEAN, STOP_AT_ORIGIN, Settings

_CLEARANCE_PULSES = const(5000)  # half a turn above the hard stop, where the origin leaves that much


def set_travel(timeline: Timeline, settings: Settings, origin_pulses: Ints) -> None:
    floor, ceiling = timeline.path.floor, timeline.path.ceiling
    for axis in range(settings.axis_count):
        if settings.rotary_axes >> axis & 1:
            floor[axis], ceiling[axis] = -POSITION_LIMIT, POSITION_LIMIT
        elif settings.stroke_pulses:
            floor[axis], ceiling[axis] = 0, settings.stroke_pulses
        else:
            total = settings.total_stroke_pulses
            floor[axis] = min(0, _CLEARANCE_PULSES - origin_pulses[axis])
            ceiling[axis] = max(total - origin_pulses[axis], 0) if total else POSITION_LIMIT
    timeline.look_again()


def stop_pose(pose: Ints, position: Ints, method: int, settings: Settings) -> None:
    """Fill `pose`. Rotary axes stay: one may be many turns from its zero, and a stop must not spin it."""
    height = references = 0
    if method != STOP_AT_ORIGIN:
        first = 0 if method == STOP_AT_MEAN else -method - 1
        for axis in range(first, min(3 if method == STOP_AT_MEAN else -method, settings.axis_count)):
            if not settings.rotary_axes >> axis & 1:
                references += 1
                height += (position[axis] - height) // references  # a running mean cannot overflow
    for axis in range(settings.axis_count):
        stays = settings.rotary_axes >> axis & 1 or not (references or method == STOP_AT_ORIGIN)
        pose[axis] = position[axis] if stays else height

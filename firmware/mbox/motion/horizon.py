"""How far each axis is known to be going, so that the limiter can brake before it gets there.

A fast stream of short frames needs more room to brake than its cushion holds. There the horizon
trusts a steady movement to go on, by the missing distance and by one frame at most.
"""

from mbox.compat import const, ints, micropython, ptr32, run_of
from mbox.motion import fifo as queue
from mbox.motion.frame import NO_TARGET
from mbox.motion.path import AXIS_COUNT, CEILING, END, FLOOR, OFFSET, PERIOD_US

MARGIN_US = const(4000)  # the least cushion of a stream
_MOST_FRAMES = const(16)
_LONGEST_STRIDE = const(40_000)  # keeps the products below inside 31 bits
_FASTEST = const(20_000)

# Runs of Horizon.state.
_LOWEST = const(0)
_HIGHEST = const(12)
_NEWEST = const(24)
_STRIDE = const(36)
_TRUSTED = const(48)


class Horizon:
    def __init__(self) -> None:
        self.state = ints(_TRUSTED + 12)
        self.lowest = run_of(self.state, _LOWEST)
        self.highest = run_of(self.state, _HIGHEST)


@micropython.viper
def learn(state: ptr32, path: ptr32, frame: ptr32, max_change: ptr32, duration_us: int) -> object:
    """Note the newest frame. A duration of 0 means that nothing is to be trusted after it."""
    for axis in range(path[AXIS_COUNT]):
        stride = 0
        target = frame[axis]
        if target != int(NO_TARGET):
            if duration_us:
                stride = target - state[_NEWEST + axis]
            state[_NEWEST + axis] = target
        sign = 1 if stride >= 0 else -1
        # The smaller of the last two strides, so that a step is never taken for a movement.
        steady = state[_STRIDE + axis] * sign
        if steady > stride * sign:
            steady = stride * sign
        state[_STRIDE + axis] = stride
        missing = 0
        if steady > 0 and steady <= _LONGEST_STRIDE:
            speed = steady * path[PERIOD_US] // duration_us
            change = max_change[axis]
            if speed > change and speed <= _FASTEST:
                missing = speed * (speed - change) // (2 * change) - steady * int(MARGIN_US) // duration_us
        state[_TRUSTED + axis] = 0 if missing <= 0 else sign * (missing if missing < steady else steady)


@micropython.viper
def survey(state: ptr32, path: ptr32, fifo: ptr32, window_ms: int, trust_us: int) -> object:
    """Span the end of the segment and the queued frames that begin within the window, inside the travel."""
    axis_count = path[AXIS_COUNT]
    frames = 0
    at = fifo[queue.READ_AT]
    while frames < fifo[queue.COUNT] and frames < _MOST_FRAMES and window_ms > 0:
        window_ms -= fifo[at + axis_count]
        at = at + fifo[queue.SLOT_WORDS] if at < fifo[queue.LAST_AT] else int(queue.FIRST_AT)
        frames += 1
    for axis in range(axis_count):
        low = path[END + axis]
        high = low
        at = fifo[queue.READ_AT]
        for _ in range(frames):
            target = fifo[at + axis]
            if target < low:
                low = target
            elif target > high and target != int(NO_TARGET):
                high = target
            at = at + fifo[queue.SLOT_WORDS] if at < fifo[queue.LAST_AT] else int(queue.FIRST_AT)
        beyond = state[_TRUSTED + axis] if trust_us > 0 and window_ms > 0 else 0
        offset = path[OFFSET + axis]
        low += (beyond if beyond < 0 else 0) + (offset if offset < 0 else 0)
        high += (beyond if beyond > 0 else 0) + (offset if offset > 0 else 0)
        state[_LOWEST + axis] = low if low > path[FLOOR + axis] else path[FLOOR + axis]
        state[_HIGHEST + axis] = high if high < path[CEILING + axis] else path[CEILING + axis]

"""Which drive is polled next, and for what."""

from mbox.compat import const, ints, micropython, ptr8, ptr32
from mbox.servo.canreg import jobs
from mbox.settings import MAX_AXES

_ROUNDS = const(36)

# Fields of Rota.state.
TURN = const(0)
ROUND = const(1)
_AXIS_COUNT = const(2)
_LACKING = const(3)  # for each axis, a mask of the jobs that its drive has refused


def _rounds(first: int, second: int) -> bytes:
    """Every other round reads the positions. Two more jobs follow the rounds: stand-ins, best first."""
    rounds = bytearray()
    for rare in (jobs.READ_APP_STATUS, jobs.READ_CODE, jobs.READ_MARK):
        for job in (first, second, first, jobs.READ_SPEED, jobs.READ_STATUS, rare):
            rounds += bytes((jobs.READ_POSITION, job))
    return bytes(rounds) + bytes((jobs.READ_CODE, jobs.READ_POSITION))


USUAL_ROUNDS = _rounds(jobs.READ_STATUS, jobs.READ_LOAD)
HOMING_ROUNDS = _rounds(jobs.READ_LOAD, jobs.READ_STATUS)


class Rota:
    def __init__(self, axis_count: int) -> None:
        self.state = ints(_LACKING + MAX_AXES)
        self.state[_AXIS_COUNT] = axis_count

    def avoid(self, axis: int, job: int) -> None:
        self.state[_LACKING + axis] |= 1 << job

    @micropython.viper
    def advance(self, rounds: ptr8) -> int:
        """Pass the turn on, and return the exchange that is due: axis << 8 | job."""
        state = ptr32(self.state)
        axis = state[TURN] + 1
        if axis >= state[_AXIS_COUNT]:
            axis = 0
            state[ROUND] = state[ROUND] + 1 if state[ROUND] < _ROUNDS - 1 else 0
        state[TURN] = axis
        job = rounds[state[ROUND]]
        stand_in = _ROUNDS
        while (state[_LACKING + axis] >> job) & 1:
            job = rounds[stand_in]
            stand_in += 1
        return axis << 8 | job

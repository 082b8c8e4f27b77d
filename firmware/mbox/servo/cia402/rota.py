"""Who speaks when, so that the frames from the drives never outnumber the MCP2515's two buffers.

The SYNC counter gives each drive a tick of its own for its TPDO. A drive whose TPDO stays away is
asked by SDO, and so are all if one of them cannot count SYNCs.
"""

from mbox.compat import const
from mbox.servo.cia402 import jobs
from mbox.servo.cia402.jobs import READ_LOAD, READ_MODE, READ_POSITION, READ_SPEED, READ_STATUS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.servo.cia402.master import Cia402Drives

SETPOINT_BITS = const(115)
SHORT_BITS = const(65)  # a SYNC or a heartbeat
EXCHANGE_BITS = const(270)

_LONGEST_ROUND_US = const(100_000)  # beyond it, two drives share a tick
_POLL_ROUND_US = const(40_000)
_EXTRAS_EVERY_US = const(20_000)
_RESERVE_US = const(2000)  # a request that is still unsent when the next tick starts would upset it
_TURNAROUND_US = const(600)  # allowed for a drive and our own loop, in each exchange

_EXTRAS = (READ_SPEED, READ_LOAD, READ_SPEED, READ_LOAD, READ_MODE)
_POLLS = bytes(
    job for extra in _EXTRAS for job in (READ_POSITION, READ_STATUS, READ_POSITION, READ_STATUS, extra)
)


class Rota:
    def __init__(self, drives: "Cia402Drives") -> None:
        settings = drives.settings
        self._drives = drives
        self._client = drives.client
        self._count = count = settings.axis_count
        self._period_us = period_us = settings.period_us
        # Ticks in a round of TPDOs, or 0 when there are none.
        self.slots = max(2, count if count * period_us <= _LONGEST_ROUND_US else (count + 1) // 2)
        self.reported = 0  # the axes whose TPDO has come in this round
        self._counter = self._astray = self._turn = self._beat_turn = 0
        self._extra_us = self._beat_us = self._exchanges = 0
        self._grace_ticks = 1 if period_us >= 10_000 else 2
        # One heartbeat period and a share of the next.
        self._beat_every_us = jobs.HEARTBEAT_MS * 1000 * (count + 1) // count

        wire_us = EXCHANGE_BITS * 1000 // settings.bitrate_kbps
        stream_us = ((count + 1) * SETPOINT_BITS + 2 * SHORT_BITS) * 1000 // settings.bitrate_kbps
        spare_us = period_us - wire_us - _RESERVE_US
        self._most_alone = 1 + max(0, spare_us // (wire_us + _TURNAROUND_US))
        self._most_beside_stream = 1 + max(0, (spare_us - stream_us) // (wire_us + _TURNAROUND_US))
        self._most_polls = -(-count * period_us // _POLL_ROUND_US)

    def next_counter(self) -> int:
        """The counter for this tick's SYNC, or 0 for none."""
        slots = self.slots
        if not slots:
            return 0
        axis = (self._counter - self._grace_ticks) % slots
        self._counter = self._counter % slots + 1
        while axis < self._count:
            bit = 1 << axis
            if self.reported & bit:
                self.reported ^= bit
            elif not self._client.owing(jobs.REPORT) & bit:
                self._astray |= bit & self._drives.health.operational
                self._client.order(axis, jobs.REPORT)
            axis += slots
        return self._counter

    def tick(self) -> None:
        """After the SYNC is staged."""
        client = self._client
        self._exchanges = 0
        self._extra_us += self._period_us
        self._beat_us += self._period_us
        if self._beat_us >= self._beat_every_us:
            self._beat_us -= self._beat_every_us
            self._realign()
        if client.asking:
            client.wait()
        if client.asking:
            self._exchanges = 1
        else:
            self.ask()

    def ask(self) -> bool:
        """Stage a request, if there is one to make and this tick has room for it."""
        client = self._client
        streaming = self._drives.streaming
        if client.asking or self._exchanges >= (self._most_beside_stream if streaming else self._most_alone):
            return False
        if client.job < 0 and not client.waiting:
            if self.slots and streaming:
                if self._extra_us < _EXTRAS_EVERY_US:
                    return False
                job = _EXTRAS[self._turn // self._count % len(_EXTRAS)]
            elif self._exchanges < self._most_polls:
                job = _POLLS[self._turn // self._count]
            else:
                return False
            client.order(self._turn % self._count, 1 << job)
            self._turn = (self._turn + 1) % (len(_POLLS) * self._count)
        self._extra_us = 0
        self._exchanges += 1
        client.ask()
        return True

    def _realign(self) -> None:
        """Heartbeats drift together. Writing a drive's period again starts it at a time that we choose."""
        axis = self._beat_turn = (self._beat_turn + 1) % self._count
        bit = 1 << axis
        if self._drives.health.operational & bit:
            astray = self._astray & bit and self.slots
            self._client.order(axis, 1 << jobs.BEAT | (1 << jobs.REALIGN if astray else 0))
        self._astray &= ~bit

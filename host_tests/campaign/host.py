"""The PC: it streams a ride, and reads and writes registers, by datagrams alone."""

import math
from typing import NamedTuple

from host_tests import datagrams as mbox
from host_tests.imax import datagrams as imax
from openmbox.registers import DN, MBOX

FRAME_MS = 10
_PORT = 50_002
_STATUS_WORDS = 0x84 - 0x3B


class Status(NamedTuple):
    state: int
    homing_step: int
    fault: int
    axis: int  # from 1, or 0
    save_pending: bool


class Host:
    def __init__(self, rig, dialect, rng, stroke_pulses):
        self.rig = rig
        self.speak = {"mbox": mbox, "imax": imax}[dialect]
        self.riding = False
        self._stroke_pulses = stroke_pulses
        self._phases = [rng.uniform(0, math.tau) for _ in range(6)]
        self._jolt_ms = rng.uniform(150, 400)
        self._stream()

    def frame(self):
        """A sine that overruns both ends of the travel, with steps that overrun the other limits."""
        time_ms = self.rig.clock.time_us / 1000
        jolt = 0.1 * (time_ms // self._jolt_ms % 2)
        shares = [0.45 + jolt + 0.55 * math.sin(phase + time_ms / 130) for phase in self._phases]
        return self.speak.play(FRAME_MS, [round(share * self._stroke_pulses) for share in shares])

    def ask(self, payload, timeout_ms=8):
        """The words of the reply, or None."""
        replies = self.rig.send(payload, timeout_ms, _PORT)
        fitting = [reply for reply in replies if reply[12:16] == payload[12:16]]
        return mbox.words(fitting[-1]) if fitting else None

    def insist(self, payload):
        for _ in range(100):
            if (words := self.ask(payload, 20)) is not None:
                return words
        raise TimeoutError("the box has not answered for 2 s")

    def get(self, name):
        register = MBOX.find(name)
        return register.decode(self.insist(self.speak.read(register.bank != DN, register.address)))

    def status(self, insist=False):
        words = (self.insist if insist else self.ask)(self.speak.read(0, 0x3B, _STATUS_WORDS))
        return words and Status(words[3], words[4], words[0], words[-1], bool(words[7] & 1))

    def _stream(self):
        if self.riding and self.rig.host.alive:
            self.rig.post(self.frame())
        self.rig.clock.call_later(FRAME_MS * 1000, self._stream)

"""The six analogue inputs, and moving the platform by them."""

from mbox import faults
from mbox.chores import AT_ONCE, NEXT_TICK
from mbox.compat import const, copy_bytes, ints, micropython, ptr8, ptr16, ptr32
from mbox.motion.frame import DAC_2, DOUT, NO_TARGET, TIME_MS
from mbox.motion.supervisor import PLAYING, READY
from mbox.part import Part
from mbox.protocol.dialect import put_word
from mbox.settings import MAX_AXES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from mbox.controller import Controller

    class Adc(Protocol):
        count: int

        def read(self, channel: int) -> int:
            """0..4095."""

        def sound(self) -> bool: ...


_FILTER_MS = const(0x0FF)
_PERIOD_MS = const(0x100)
_ZERO = const(0x101)
_SCALE = const(0x107)
_MODE = const(0x1D1)
_PASS_CODE = const(0x1D2)
_READINGS = const(0x56)

_BROADCASTING = const(2)
_CHANNELS = const(6)
_WATCH_US = const(40_000)  # between conversions while the inputs move nothing
_BACKLASH = const(2)  # counts; noise inside it leaves the platform still, so that parameters can be saved

# A 1401 frame for six axes, which every box accepts and none answers.
_HEADER = b"\x55\xaa\x00\x00\x14\x01\x00\x01\xff\xff\x00\x00\x00\x00\x00\x00\x00\x00"
_EFFECT_WORDS = b"\x66\x94\x95\x92"  # the logical outputs and the DACs' millivolts
_PASS_CODE_AT = const(2)
_TIME_AT = const(18)
_TARGETS_AT = const(20)
_FRAME_BYTES = const(52)


class Analogue(Part):
    """Scans one channel a step. Another dialect overrides `apply` and `pulses`."""

    def __init__(self, controller: "Controller", adc: "Adc") -> None:
        self.controller = controller
        self.problem = ""
        self._adc = adc
        self._supervisor = controller.supervisor
        self._fn = controller.registers.values
        self._dn = controller.registers.dn
        self._frame = frame = ints(controller.dialect.frame_words)
        for index in range(MAX_AXES):
            frame[index] = NO_TARGET
        for index in range(DOUT, DAC_2 + 1):
            frame[index] = -1
        self._held = ints(_CHANNELS)
        self._filtered = ints(_CHANNELS)  # counts, with 16 bits of fraction
        self._everyone = bytearray(b"\xff" * 6)
        put_word(self._everyone, 4, controller.settings.receive_port)
        self._mode = self._scaling = self._filter_ms = self._period_us = 0
        self._step = self._step_ms = self._since_scan_us = self._late_us = 0
        self._primed = False

    def configure(self) -> None:
        fn = self._fn
        self.apply(fn[_MODE], fn[_PERIOD_MS], fn[_FILTER_MS], self._scaling_digest())

    def apply(self, mode: int, period_ms: int, filter_ms: int, scaling: int) -> None:
        """For `configure`. `scaling` is any number that changes whenever `pulses` does."""
        self._period_us, self._filter_ms = period_ms * 1000, filter_ms
        if bool(mode) != bool(self._mode) or (mode and scaling != self._scaling):
            self._supervisor.local_source = mode != 0
            if READY <= self._supervisor.state <= PLAYING:
                self._supervisor.interrupt()
            self._primed = False
            self._step = 0
        self._mode, self._scaling = mode, scaling
        self.controller.effects.ignore_frames = mode == _BROADCASTING  # its own may come back

    def pulses(self, channel: int, eighths: int) -> int:
        """The position for a reading, which is in eighths of a count."""
        product = max(eighths - 8 * self._fn[_ZERO + channel], 0) * self._fn[_SCALE + channel]
        return product // 819 * 25 + product % 819 * 25 // 819  # 10 V x 100 pulses / (8 x 4095)

    def fault(self) -> int:
        return faults.IO_CHIP if self._mode and self.problem else 0

    def run(self, elapsed_us: int) -> int:
        self._since_scan_us += elapsed_us
        step, count = self._step, self._adc.count
        if step == 0 and self._mode and not self._begin_scan():
            return max(min(self._period_us - self._late_us - self._since_scan_us, _WATCH_US), NEXT_TICK)
        self._step = step + 1
        if step < count:
            self._convert(step)
        elif step == count:
            self._check()
        elif step == count + 1:
            self._play()
        else:
            self._broadcast()
        if self._mode and not self.problem:
            return AT_ONCE
        self._since_scan_us = 0
        return _WATCH_US

    def _scaling_digest(self) -> int:
        fn = self._fn
        digest = 0
        for place in range(_ZERO, _SCALE + _CHANNELS):
            digest = (digest * 251 + fn[place]) & 0x3FFFFF  # so that the product is a small integer
        return digest

    def _begin_scan(self) -> bool:
        """Scans start on ticks, so each frame lasts as long as it really was from the last."""
        if not self._primed:
            self._since_scan_us, self._late_us = self._period_us, 0
        late_us = self._late_us + self._since_scan_us - self._period_us
        if late_us < 0 or self._since_scan_us < 1000:
            return False
        self._step_ms = self._since_scan_us // 1000
        self._since_scan_us %= 1000
        self._late_us = min(late_us, self._period_us // 2) - self._since_scan_us
        return True

    def _convert(self, channel: int) -> None:
        self._dn[_READINGS + channel] = reading = self._adc.read(channel)
        if self._mode:
            self._frame[channel] = self.pulses(channel, self._smooth(channel, reading))

    @micropython.viper
    def _smooth(self, channel: int, reading: int) -> int:
        held = ptr32(self._held)
        filtered = ptr32(self._filtered)
        if not self._primed:
            held[channel] = reading
            filtered[channel] = reading << 16
        elif reading > held[channel] + _BACKLASH:
            held[channel] = reading - _BACKLASH
        elif reading < held[channel] - _BACKLASH:
            held[channel] = reading + _BACKLASH
        step_ms = int(self._step_ms)
        whole_ms = step_ms + int(self._filter_ms)
        gap = (held[channel] << 16) - filtered[channel]
        filtered[channel] += gap // whole_ms * step_ms + gap % whole_ms * step_ms // whole_ms
        return (filtered[channel] + 0x1000) >> 13

    def _check(self) -> None:
        """After the conversions, so that a chip that failed among them moves nothing."""
        sound = self._adc.sound()
        self._primed = sound and self._mode != 0 and not self.problem
        self.problem = "" if sound else "the MCP3208 does not answer; check its supply and CH7's divider"
        if not self._primed:
            self._step = 0
        if self.fault():
            self._supervisor.trip(faults.IO_CHIP)

    def _play(self) -> None:
        supervisor = self._supervisor
        if supervisor.state == READY:
            supervisor.interrupt()  # after homing too, the first frame is joined gently
        self._frame[TIME_MS] = self._step_ms
        accepted = supervisor.play(self._frame, True)
        self.controller.status.show_frame(self._frame)
        if not accepted or self._mode != _BROADCASTING:
            self._step = 0

    def _broadcast(self) -> None:
        self._step = 0
        if self._supervisor.state != PLAYING or self._supervisor.timeline.join_next:
            return
        network = self.controller.network
        reply = network.reply
        copy_bytes(reply, 0, _HEADER, 0, _TIME_AT)
        put_word(reply, _PASS_CODE_AT, self._fn[_PASS_CODE])
        put_word(reply, _TIME_AT, self._step_ms)
        self._pack(reply, self._supervisor.timeline.path.offset)
        network.announce(_FRAME_BYTES, self._everyone)

    @micropython.viper
    def _pack(self, out: ptr8, offset: ptr32) -> object:
        """With what is left of this box's join, so that the others glide along with it."""
        frame = ptr32(self._frame)
        at = _TARGETS_AT
        for axis in range(_CHANNELS):
            target = frame[axis] + offset[axis] if axis < int(self._adc.count) else 0
            for index in range(4):
                out[at] = target >> (24 - 8 * index) & 0xFF
                at += 1
        dn = ptr16(self._dn)
        addresses = ptr8(_EFFECT_WORDS)
        for index in range(4):
            out[at] = dn[addresses[index]] >> 8
            out[at + 1] = dn[addresses[index]] & 0xFF
            at += 2

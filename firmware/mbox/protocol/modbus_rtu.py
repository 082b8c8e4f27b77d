"""Modbus RTU framing on a UART, in short steps.

The UART is polled, so a gap of a few milliseconds can go unseen. A master waits for its
answer, though, so a request is always the last thing before a silence. If all that came before a
silence is not one frame, its end is searched for a request.
"""

from mbox.chores import AT_ONCE, NEXT_TICK
from mbox.compat import const, copy_bytes, micropython, ptr8, ticks_diff
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from mbox.ports import Clock
    from mbox.protocol.modbus import Modbus

_LISTENING = const(0)
_CHECKING = const(1)
_ANSWERING = const(2)
_SIGNING = const(3)
_SENDING = const(4)
_DRAINING = const(5)
_DISCARDING = const(6)  # what came during a halt, and is long out of date

_IDLE_POLL_US = const(8000)
_BUFFER_BYTES = const(512)
_CHUNK_BYTES = const(16)
_CRC_BYTES_PER_STEP = const(64)
_SHORTEST_FRAME = const(4)
_LONGEST_FRAME = const(256)
_SHORT_REQUEST = const(8)
_WRITE_MANY = const(16)
_BROADCAST = const(0)
_BURST_BYTES = const(120)  # an ESP32 hands over a long frame in pieces of this size


class ModbusRtu(Part):
    def __init__(
        self,
        modbus: "Modbus",
        uart: "Any",
        baudrate: int,
        clock: "Clock",
        driver_enable: "Callable[[int], object] | None",
    ) -> None:
        self._modbus = modbus
        self._uart = uart
        self._available = uart.any
        self._now_us = clock.now_us
        self._driver_enable = driver_enable
        self._gap_us = 35_000_000 // baudrate
        self._burst_us = 10_000_000 // baudrate * (_BURST_BYTES + 20)
        self._frame = bytearray(_BUFFER_BYTES)
        self._chunk = bytearray(_CHUNK_BYTES)
        self._state = _LISTENING
        self._length = self._start = self._summed = self._crc = self._heard_at_us = 0
        self._judged = False

    def run(self, elapsed_us: int) -> int:
        state = self._state
        if state == _LISTENING:
            count = self._available()
            if count:
                return self._receive(count)
            return self._await_silence() if self._length else _IDLE_POLL_US
        if state == _CHECKING:
            if self._sum():
                self._judge()
            if self._state == _ANSWERING:
                return NEXT_TICK  # a register access cannot be split, so it gets the room just after a tick
        elif state == _ANSWERING:
            self._answer()
        elif state == _SIGNING:
            if self._sum():
                self._sign()
        elif state == _SENDING:
            self._send()
        else:
            return self._drain()
        return AT_ONCE

    def make_safe(self) -> None:
        self._state = _DISCARDING
        if self._driver_enable:
            self._driver_enable(0)

    def _listen(self) -> None:
        self._state = _LISTENING
        self._length = 0

    def _receive(self, available: int) -> int:
        # Asked for more than it has, the UART would wait.
        count = self._uart.readinto(self._chunk, min(available, _CHUNK_BYTES)) or 0
        self._heard_at_us = self._now_us()
        self._judged = False
        if self._length + count > _BUFFER_BYTES:
            self._length = 0
            return NEXT_TICK
        copy_bytes(self._frame, self._length, self._chunk, 0, count)
        self._length += count
        return AT_ONCE if available > count > 0 else NEXT_TICK

    def _await_silence(self) -> int:
        silent_us = ticks_diff(self._now_us(), self._heard_at_us)
        if self._judged:
            if silent_us > self._burst_us:
                self._length = 0
        elif silent_us >= self._gap_us:
            self._judged = True
            self._begin_sum(_CHECKING, 0)
            return AT_ONCE
        return NEXT_TICK

    def _judge(self) -> None:
        if self._crc == 0 and _SHORTEST_FRAME <= self._length - self._start <= _LONGEST_FRAME:
            self._state = _ANSWERING
            return
        start = self._find_request(self._modbus.station())
        if start:
            self._begin_sum(_CHECKING, start)
        else:
            self._state = _LISTENING
            if self._length < _BURST_BYTES:
                self._length = 0

    def _answer(self) -> None:
        frame, length = self._frame, self._length - self._start - 2
        if self._start:
            copy_bytes(frame, 0, frame, self._start, length)
        self._listen()
        if frame[0] == _BROADCAST:
            self._modbus.answer(frame, length)
        elif frame[0] == self._modbus.station() and frame[1] < 0x80:  # an exception is never a request
            self._length = self._modbus.answer(frame, length)
            self._begin_sum(_SIGNING, 0)

    def _sign(self) -> None:
        self._frame[self._length] = self._crc & 0xFF
        self._frame[self._length + 1] = self._crc >> 8
        self._length += 2
        self._state = _SENDING
        if self._driver_enable:
            self._driver_enable(1)

    def _send(self) -> None:
        """A chunk lasts 8 ms on the line at the highest rate, so the next is queued long before."""
        count = min(self._length - self._start, _CHUNK_BYTES)
        copy_bytes(self._chunk, 0, self._frame, self._start, count)
        self._uart.write(self._chunk, count)
        self._start += count
        if self._start == self._length:
            self._state = _DRAINING

    def _drain(self) -> int:
        """While this end drives an RS-485 line, whatever it hears is its own echo."""
        done, heard = self._uart.txdone(), self._available()
        discarding = heard and self._state == _DISCARDING
        if discarding or (heard and self._driver_enable):
            self._uart.readinto(self._chunk, min(heard, _CHUNK_BYTES))
        if done and not discarding:
            self.make_safe()
            self._listen()
        return NEXT_TICK

    def _begin_sum(self, state: int, start: int) -> None:
        self._state = state
        self._start = self._summed = start
        self._crc = 0xFFFF

    @micropython.viper
    def _sum(self) -> bool:
        """Take the CRC a little further. True once it has reached the end."""
        frame = ptr8(self._frame)
        crc = int(self._crc)
        at = int(self._summed)
        length = int(self._length)
        end = at + _CRC_BYTES_PER_STEP if at + _CRC_BYTES_PER_STEP < length else length
        while at < end:
            # Eight rounds of the polynomial 0xA001 come to two shifts and the byte's parity.
            byte = (crc ^ frame[at]) & 0xFF
            crc = crc >> 8 ^ byte << 6 ^ byte << 7
            if 0x6996 >> ((byte ^ byte >> 4) & 15) & 1:
                crc ^= 0xC001
            at += 1
        self._crc = crc
        self._summed = end
        return end == length

    @micropython.viper
    def _find_request(self, station: int) -> int:
        """The next place from which the rest has the shape of a request to this station, or 0."""
        frame = ptr8(self._frame)
        length = int(self._length)
        at = int(self._start) + 1
        if at < length - _LONGEST_FRAME:
            at = length - _LONGEST_FRAME
        while at <= length - _SHORT_REQUEST:
            if frame[at] == station or frame[at] == _BROADCAST:
                size = 9 + frame[at + 6] if frame[at + 1] == _WRITE_MANY else _SHORT_REQUEST
                if at + size == length:
                    return at
            at += 1
        return 0

"""What all dialects share: the 12-byte header, addressing, access control and where a reply goes.

Header, big-endian words: confirm code, pass code, function, channel, who accepts, who replies.
"""

from mbox.compat import Ints, const, copy_bytes, ints, micropython, ptr8, ptr16, ptr32
from mbox.motion.frame import FRAME_WORDS, NO_TARGET
from mbox.part import Part
from mbox.registers.bank import Registers
from mbox.registers.loader import Loader
from mbox.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.controller import Controller
    from mbox.io.kit import Kit

FUNCTION_AT = const(4)
CHANNEL_AT = const(6)
HEADER_BYTES = const(12)
AGAIN = const(-1)  # `handle` has taken one step of a longer job

_IGNORE = const(0)
_ACT = const(1)
_ACT_AND_REPLY = const(2)

_HOST_SEND_PORT = const(0x034)
_HOST_RECEIVE_PORT = const(0x035)
_REPLY_TO_HOST_PORT = const(0x18B)
_PASS_CODE = const(0x1D2)
_ALLOWED_HOST = const(0x1D3)
_PLAY_TIME = const(0x96)
_POSITION_LIMIT = const(1 << 29)


class Dialect(Part):
    """A dialect fills in `answer`, and may override the rest of the public methods."""

    frame_words = FRAME_WORDS
    watches_every_tick = False  # whether `wired_stop` is needed even while the inputs stay as they are

    def __init__(self, registers: Registers, settings: Settings) -> None:
        self.registers = registers
        self.settings = settings
        self.loader = Loader(registers, settings)
        self.frame: Ints = ints(self.frame_words)
        self.reply_peer = bytearray(6)
        self._last_time = bytearray(4)

    def attach(self, controller: "Controller") -> None:
        """Called once the controller's other parts exist."""
        self.controller = controller
        self.request = controller.network.request
        self.reply = controller.network.reply
        self._sender = controller.network.sender
        self._values = self.registers.values
        self._address = self.settings.address
        self._handlers = (self._addressed, self.answer)  # bound once, since finding a method is slow
        self._takers = (
            controller.supervisor.play,
            controller.status.show_frame,
            controller.effects.frame_arrived,
        )

    def handle(self, length: int) -> int:
        """Act on the datagram in `request`. Returns the length of its reply, 0 for none, or AGAIN."""
        is_addressed, answer = self._handlers
        addressed = is_addressed() if length >= HEADER_BYTES else _IGNORE
        if addressed == _IGNORE:
            return 0
        reply_length = answer(length)
        return reply_length if addressed == _ACT_AND_REPLY or reply_length == AGAIN else 0

    def answer(self, length: int) -> int:
        """Act on a datagram meant for this box, build its reply and return that length, 0 or AGAIN."""
        raise NotImplementedError

    def finish(self) -> None:
        """After the reply has gone. `request` still holds the datagram."""

    def wired_stop(self, inputs: int) -> bool:
        return inputs & self.controller.commands.stop_inputs != 0

    def io_kit(self) -> "Kit":
        """Makes the I/O parts. A dialect with other rules for them returns a subclass."""
        from mbox.io.kit import Kit

        return Kit(self.controller)

    def forget_time(self) -> None:
        """Absolute time starts again from 0."""
        for index in range(4):
            self._last_time[index] = 0

    def submit(self, time_at: int, absolute: bool) -> bool:
        """Play `frame`. False if the FIFO is full, and then nothing has changed."""
        play, show, take_effects = self._takers
        frame = self.frame
        if not play(frame):
            return False
        show(frame)
        take_effects(frame)
        if absolute:
            self._keep_time(time_at)
        return True

    @micropython.viper
    def echo(self, length: int, padded_length: int, outcome: int) -> int:
        """Begin a reply as a copy of the request, zero-filled, with its outcome and no who fields."""
        request = ptr8(self.request)
        reply = ptr8(self.reply)
        for index in range(padded_length):
            reply[index] = request[index] if index < length else 0
        reply[FUNCTION_AT + 1] = outcome
        for index in range(8, HEADER_BYTES):
            reply[index] = 0
        return padded_length

    @micropython.viper
    def read_targets(self, at: int, count: int) -> bool:
        """Fill the targets of `frame` from `count` 32-bit fields. False if one is beyond +-2^29."""
        request = ptr8(self.request)
        frame = ptr32(self.frame)
        absent = int(NO_TARGET)
        for axis in range(12):
            target = absent
            if axis < count:
                target = ((request[at] ^ 0x80) - 0x80) << 24 | request[at + 1] << 16
                target |= request[at + 2] << 8 | request[at + 3]
                at += 4
                if target > _POSITION_LIMIT or target < 0 - _POSITION_LIMIT:
                    return False
            frame[axis] = target
        return True

    @micropython.viper
    def read_time_ms(self, at: int, absolute: bool) -> int:
        """The frame's time step, taken modulo 2^32 and held within about +-2^28."""
        request = ptr8(self.request)
        high = request[at] << 8 | request[at + 1]
        low = request[at + 2] << 8 | request[at + 3]
        if absolute:
            last = ptr8(self._last_time)
            low -= last[2] << 8 | last[3]
            high -= (last[0] << 8 | last[1]) + (1 if low < 0 else 0)
        high = ((high + 0x8000) & 0xFFFF) - 0x8000
        if high > 0x1000:
            high = 0x1000
        elif high < -0x1000:
            high = -0x1000
        return high << 16 | low & 0xFFFF

    def _keep_time(self, at: int) -> None:
        request, dn = self.request, self.registers.dn
        copy_bytes(self._last_time, 0, request, at, 4)
        dn[_PLAY_TIME] = request[at + 2] << 8 | request[at + 3]
        dn[_PLAY_TIME + 1] = (request[at] & 0x3F) << 8 | request[at + 1]

    @micropython.viper
    def _addressed(self) -> int:
        """Check who may send and who is meant, and note where the reply goes."""
        request = ptr8(self.request)
        sender = ptr8(self._sender)
        values = ptr16(self._values)
        address = ptr8(self._address)
        if request[2] << 8 | request[3] != values[_PASS_CODE] & 0xFFFF:
            return _IGNORE
        peer = ptr8(self.reply_peer)
        restricted = 0
        stranger = 0
        for index in range(4):
            restricted |= values[_ALLOWED_HOST + index]
            stranger |= values[_ALLOWED_HOST + index] ^ sender[index]
            peer[index] = sender[index]
        if restricted != 0 and stranger != 0:
            return _IGNORE
        port = sender[4] << 8 | sender[5]
        if port == values[_HOST_SEND_PORT] or values[_REPLY_TO_HOST_PORT] != 0:
            port = values[_HOST_RECEIVE_PORT]
        peer[4] = port >> 8
        peer[5] = port & 0xFF
        for field in range(2):
            row = request[8 + 2 * field]
            column = request[9 + 2 * field]
            if row | column == 0 or (row != 0xFF and row != address[2]):
                return field  # _IGNORE for the first field, _ACT for the second
            if column != 0xFF and column != address[3]:
                return field
        return _ACT_AND_REPLY


def word_at(content: bytearray, at: int) -> int:
    return content[at] << 8 | content[at + 1]


def put_word(content: bytearray, at: int, word: int) -> None:
    content[at] = word >> 8 & 0xFF
    content[at + 1] = word & 0xFF

"""2101 and 2201: a drive's parameters, one word at a time in the bus's spare slots. The reply comes later."""

from mbox.compat import const, copy_bytes
from mbox.protocol.dialect import put_word, word_at
from mbox.registers.bank import BAD_ADDRESS, BAD_COUNT, NOT_WRITABLE
from mbox.servo import drives as servo

TYPE_CHECKING = False
if TYPE_CHECKING:
    from mbox.protocol.imax.dialect import ImaxDialect

_ADDRESS_AT = const(12)
_COUNT_AT = const(14)
_WORDS_AT = const(16)
_MOST_WORDS = const(6)
_REFUSED = const(5)
_BUSY = const(6)  # reasons, after those of mbox.registers.bank
_NO_ANSWER = const(7)
_PATIENCE_US = const(1_000_000)


class DriveAccess:
    def __init__(self, dialect: "ImaxDialect") -> None:
        self.count = 0  # of the access under way
        self._dialect = dialect
        self._supervisor = dialect.controller.supervisor
        self._reply = bytearray(_WORDS_AT + 2 * _MOST_WORDS)
        self._peer = bytearray(6)
        self._axis = self._index = self._waited_us = 0
        self._write = self._reply_wanted = False

    def begin(self, length: int, node: int, write: bool, reply_wanted: bool) -> int:
        """Returns the length of an immediate refusal, or 0."""
        dialect, settings = self._dialect, self._dialect.settings
        address, count = word_at(dialect.request, _ADDRESS_AT), word_at(dialect.request, _COUNT_AT)
        axis = 0
        while axis < settings.axis_count and settings.node[axis] != node:
            axis += 1
        reason = 0
        if not 0 < count <= _MOST_WORDS or length < _WORDS_AT + (2 * count if write else 0):
            reason = BAD_COUNT
        elif axis == settings.axis_count or address + count > 0x10000:
            reason = BAD_ADDRESS
        elif write and not self._may_write(address, count):
            reason = NOT_WRITABLE
        elif self.count:
            reason = _BUSY
        dialect.echo(length, len(self._reply), 0)
        if reason:
            return self._refuse(reason)
        copy_bytes(self._reply, 0, dialect.reply, 0, len(self._reply))
        copy_bytes(self._peer, 0, dialect.reply_peer, 0, 6)
        self.count, self._axis, self._write = count, axis, write
        self._reply_wanted = reply_wanted
        self._index = self._waited_us = 0
        self._ask()
        return 0

    def chore(self, elapsed_us: int) -> None:
        """While `count` is not 0."""
        answer = self._supervisor.drives.answer
        self._waited_us += elapsed_us
        if answer >= 0:
            put_word(self._reply, _WORDS_AT + 2 * self._index, answer)
            self._index += 1
            if self._index < self.count:
                self._ask()
            else:
                self._finish(0)
        elif answer != servo.ANSWER_PENDING or self._waited_us > _PATIENCE_US:
            if answer == servo.ANSWER_PENDING and self._write:
                self._write = False
                self._ask()  # a read takes its place, so that the write cannot go out later
            self._finish(BAD_ADDRESS if answer == servo.ANSWER_REFUSED else _NO_ANSWER)

    def _may_write(self, address: int, count: int) -> bool:
        for index in range(count):
            if address + index not in self._supervisor.drives.TUNABLE:
                return False
        return self._supervisor.standstill()

    def _ask(self) -> None:
        value = word_at(self._reply, _WORDS_AT + 2 * self._index) if self._write else -1
        self._supervisor.drives.ask(self._axis, word_at(self._reply, _ADDRESS_AT) + self._index, value)

    def _refuse(self, reason: int) -> int:
        put_word(self._dialect.reply, _WORDS_AT, reason)
        return self._dialect.seal(_WORDS_AT + 2, _REFUSED)

    def _finish(self, reason: int) -> None:
        dialect = self._dialect
        copy_bytes(dialect.reply, 0, self._reply, 0, len(self._reply))
        length = self._refuse(reason) if reason else dialect.seal(_WORDS_AT + 2 * self.count, 0)
        self.count = 0
        if length and self._reply_wanted:
            dialect.controller.network.send(length, self._peer)

"""The frames that wait to be played."""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion.frame import TIME_MS

CAPACITY = const(128)


class Fifo:
    def __init__(self, frame_words: int) -> None:
        self.frame_words = frame_words
        self.words = ints(CAPACITY * frame_words)
        self.read_index = 0
        self.count = 0
        self.count_at_arrival = 0
        self.queued_ms = 0

    def write_index(self) -> int:
        return (self.read_index + self.count) % CAPACITY

    def clear(self) -> None:
        self.read_index = self.write_index()
        self.count = self.queued_ms = 0

    def push(self, frame: Ints) -> None:
        """The caller has checked that there is room."""
        _copy(self.words, self.write_index() * self.frame_words, frame, 0, self.frame_words)
        self.count = self.count_at_arrival = self.count + 1
        self.queued_ms += frame[TIME_MS]

    def pop(self, frame: Ints) -> None:
        _copy(frame, 0, self.words, self.read_index * self.frame_words, self.frame_words)
        self.read_index = (self.read_index + 1) % CAPACITY
        self.count -= 1
        self.queued_ms -= frame[TIME_MS]

    def drop_newest(self) -> None:
        self.count -= 1
        self.queued_ms -= self.words[self.write_index() * self.frame_words + TIME_MS]


@micropython.viper
def _copy(target: ptr32, target_at: int, source: ptr32, source_at: int, count: int) -> object:
    for index in range(count):
        target[target_at + index] = source[source_at + index]

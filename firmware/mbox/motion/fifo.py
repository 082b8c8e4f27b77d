"""The frames that wait to be played."""

from mbox.compat import Ints, const, ints, micropython, ptr32
from mbox.motion.frame import TIME_MS

CAPACITY = const(128)


class Fifo:
    """A slot of `words` is a frame less the targets of axes that the box lacks."""

    def __init__(self, axis_count: int, frame_words: int) -> None:
        self.slot_words = axis_count + frame_words - TIME_MS
        self.words = ints(CAPACITY * self.slot_words)
        self.read_index = 0
        self.count = 0
        self.count_at_arrival = 0
        self.queued_ms = 0
        self._axis_count = axis_count

    def write_index(self) -> int:
        return (self.read_index + self.count) % CAPACITY

    def clear(self) -> None:
        self.read_index = self.write_index()
        self.count = self.queued_ms = 0

    def push(self, frame: Ints) -> None:
        """The caller has checked that there is room."""
        self._transfer(frame, self.write_index(), True)
        self.count = self.count_at_arrival = self.count + 1
        self.queued_ms += frame[TIME_MS]

    def pop(self, frame: Ints) -> None:
        self._transfer(frame, self.read_index, False)
        self.read_index = (self.read_index + 1) % CAPACITY
        self.count -= 1
        self.queued_ms -= frame[TIME_MS]

    def drop_newest(self) -> None:
        self.count -= 1
        self.queued_ms -= self.words[self.write_index() * self.slot_words + self._axis_count]

    @micropython.viper
    def _transfer(self, frame: ptr32, index: int, into_slot: bool) -> object:
        words = ptr32(self.words)
        axis_count = int(self._axis_count)
        size = int(self.slot_words)
        for word in range(size):
            in_frame = word if word < axis_count else word - axis_count + int(TIME_MS)
            if into_slot:
                words[index * size + word] = frame[in_frame]
            else:
                frame[in_frame] = words[index * size + word]

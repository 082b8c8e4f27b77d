"""The frames that wait to be played."""

from mbox.compat import const, ints, micropython, ptr32
from mbox.motion.frame import TIME_MS

CAPACITY = const(128)

# Fifo.words begins with these. The slots follow, each a frame less the targets of absent axes.
COUNT = const(0)
QUEUED_MS = const(1)
READ_AT = const(2)
SLOT_WORDS = const(3)
LAST_AT = const(4)
COUNT_AT_ARRIVAL = const(5)
_WRITE_AT = const(6)
_AXIS_COUNT = const(7)
FIRST_AT = const(8)


class Fifo:
    def __init__(self, axis_count: int, frame_words: int) -> None:
        slot_words = axis_count + frame_words - TIME_MS
        self.words = words = ints(FIRST_AT + CAPACITY * slot_words)
        words[READ_AT] = words[_WRITE_AT] = FIRST_AT
        words[SLOT_WORDS] = slot_words
        words[LAST_AT] = len(words) - slot_words
        words[_AXIS_COUNT] = axis_count

    def read_index(self) -> int:
        return (self.words[READ_AT] - FIRST_AT) // self.words[SLOT_WORDS]

    def write_index(self) -> int:
        return (self.words[_WRITE_AT] - FIRST_AT) // self.words[SLOT_WORDS]

    def clear(self) -> None:
        words = self.words
        words[READ_AT] = words[_WRITE_AT]
        words[COUNT] = words[QUEUED_MS] = 0

    def drop_newest(self) -> None:
        words = self.words
        at = words[_WRITE_AT]
        words[_WRITE_AT] = at = at - words[SLOT_WORDS] if at > FIRST_AT else words[LAST_AT]
        words[COUNT] -= 1
        words[QUEUED_MS] -= words[at + words[_AXIS_COUNT]]


@micropython.viper
def transfer(words: ptr32, frame: ptr32, change: int) -> object:
    """Push a frame (`change` 1) or pop one (-1). The caller has checked that there is room, or a frame."""
    cursor = _WRITE_AT if change > 0 else READ_AT
    at = words[cursor]
    words[cursor] = at + words[SLOT_WORDS] if at < words[LAST_AT] else FIRST_AT
    word = 0
    for slot_word in range(at, at + words[SLOT_WORDS]):
        if word == words[_AXIS_COUNT]:
            word = int(TIME_MS)
        if change > 0:
            words[slot_word] = frame[word]
        else:
            frame[word] = words[slot_word]
        word += 1
    words[COUNT] += change
    words[QUEUED_MS] += change * frame[TIME_MS]
    if change > 0:
        words[COUNT_AT_ARRIVAL] = words[COUNT]

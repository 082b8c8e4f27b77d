"""A motion frame: an array of ints that begins with a target for each of the twelve axes."""

from mbox.compat import const

TIME_MS = const(12)  # as the host gave it; the timeline turns it into a duration
KIND = const(13)  # the timeline's own
DOUT = const(14)  # this and the next three are -1 when the frame has none
EXT_DOUT = const(15)
DAC_1 = const(16)
DAC_2 = const(17)
FRAME_WORDS = const(18)  # a dialect may add words of its own after these

NO_TARGET = const(0x3FFFFFFF)  # the axis holds still

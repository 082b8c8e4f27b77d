"""The CiA 402 state machine from the master's side: the state in a statusword, and the word to answer."""

from mbox.compat import const

NOT_READY = const(0)
DISABLED = const(1)
_READY = const(2)
_SWITCHED_ON = const(3)
ENABLED = const(4)
QUICK_STOPPED = const(5)
FAULTED = const(6)

# Goals: the controlword for each state above.
KEEP = b"\x00\x00\x06\x07\x0f\x02\x00"
ENABLE = b"\x00\x06\x07\x0f\x0f\x0f\x00"  # straight out of a quick stop, so that the load stays held
ENABLE_AFRESH = b"\x00\x06\x07\x0f\x0f\x00\x00"  # for a drive that will not do that
DISABLE = b"\x00\x00\x06\x07\x07\x00\x00"  # only to "switched on", which a restarted drive never is
QUICK_STOP = b"\x00\x00\x06\x07\x02\x02\x00"

# Further bits of the controlword.
RUN = const(0x0010)  # start homing, or interpolate
HALT = const(0x0100)

# Bits of the statusword.
AT_REST = const(0x0400)
INTERPOLATING = const(0x1000)
HOMED = const(0x1400)
HOMING_ERROR = const(0x2000)


def state_of(status: int) -> int:
    if status & 0x08:
        return FAULTED
    if status & 0x40:
        return DISABLED
    if status & 0x07 == 0x07:
        return ENABLED if status & 0x20 else QUICK_STOPPED
    if status & 0x01:
        return _SWITCHED_ON if status & 0x02 else _READY
    return NOT_READY

"""Everything that a drive is asked by SDO or NMT. A set of jobs is a mask, worked off from the lowest bit.

A job is a run of rows: kind, index, sub-index, and the high and low half of a value. Nothing here
writes to a drive's saved parameters.
"""

from mbox.compat import const

ROW = const(5)

# The low byte of a kind is the SDO command.
NMT = const(0x00)
READ = const(0x40)
_BYTE = const(0x2F)
_WORD = const(0x2B)
_LONG = const(0x23)
OPTIONAL = const(0x100)  # a refusal is passed over
WARNED = const(0x200)  # or becomes the warning
EXPECTED = const(0x400)  # any other value counts as a refusal
OF_PDO = const(0x800)  # the number of the PDO is added to the index
_CHECK = const(READ | EXPECTED)

# Low halves that stand for a value known only at run time.
COB_ID = const(-1)
CONTROLWORD = const(-2)
WATCH_TIME = const(-3)
CYCLIC_MODE = const(-4)
TARGET_ENTRY = const(-5)
SLOT_COUNT = const(-6)
OWN_SLOT = const(-7)
PERIOD_US = const(-8)
PERIOD_VALUE = const(-9)
PERIOD_EXPONENT = const(-10)
METHOD = const(-11)
SEARCH_SPEED = const(-12)
CREEP_SPEED = const(-13)
ACCELERATION = const(-14)

HOMING_MODE = const(6)
HEARTBEAT_MS = const(241)  # no drive's default, so another value shows a restart
_OFF = const(0x8000)  # in the high half of a COB-ID
_NO_RTR = const(0x4000)

CONTROL = const(0)
DIAGNOSE = const(1)
WATCH = const(2)
RESET = const(3)
HOLD = const(4)
SET_UP = const(5)
COUNT_SYNCS = const(6)
MAP_RPDO = const(7)
MAP_TPDO = const(8)
SET_PERIOD = const(9)
START = const(10)
PREPARE_HOMING = const(11)
ENGAGE = const(12)
READ_MODE = const(13)
BEAT = const(14)
REALIGN = const(15)
READ_POSITION = const(16)
READ_STATUS = const(17)
READ_SPEED = const(18)
READ_LOAD = const(19)

# fmt: off
ROWS = (
    (_WORD, 0x6040, 0, 0, CONTROLWORD),
    (  # DIAGNOSE
        READ, 0x6041, 0, 0, 0,
        READ | OPTIONAL, 0x603F, 0, 0, 0,
        READ | OPTIONAL, 0x1017, 0, 0, 0,
    ),
    (_LONG, 0x1016, 1, 0, WATCH_TIME),
    (  # RESET
        _WORD | OPTIONAL, 0x6040, 0, 0, 0,
        _WORD | OPTIONAL, 0x6040, 0, 0, 0x80,
        READ, 0x6041, 0, 0, 0,
    ),
    (  # HOLD: in homing mode, and not started, a drive stands without targets or SYNC
        READ | OPTIONAL, 0x6502, 0, 0, 0,
        _BYTE, 0x6060, 0, 0, HOMING_MODE,
        READ, 0x6061, 0, 0, 0,
    ),
    (  # SET_UP
        _WORD | WARNED, 0x605A, 0, 0, 6,  # a quick stop keeps the torque
        _WORD | WARNED, 0x6007, 0, 0, 3,  # losing the controller is a quick stop
        _BYTE | OPTIONAL, 0x1029, 1, 0, 0,  # after which setpoints are ignored
        _LONG | OPTIONAL, 0x6085, 0, 0, ACCELERATION,
        NMT, 0, 0, 0, 0x80,
        _LONG | OPTIONAL, 0x1006, 0, 0, 0,  # else 1019 is locked
        _LONG | OPTIONAL, 0x1400, 1, _OFF, COB_ID,
        _LONG | OPTIONAL, 0x1401, 1, _OFF, COB_ID,
        _LONG | OPTIONAL, 0x1402, 1, _OFF, COB_ID,
        _LONG | OPTIONAL, 0x1403, 1, _OFF, COB_ID,
        _LONG | OPTIONAL, 0x1800, 1, _OFF | _NO_RTR, COB_ID,
        _LONG | OPTIONAL, 0x1801, 1, _OFF | _NO_RTR, COB_ID,
        _LONG | OPTIONAL, 0x1802, 1, _OFF | _NO_RTR, COB_ID,
        _LONG | OPTIONAL, 0x1803, 1, _OFF | _NO_RTR, COB_ID,
    ),
    (_BYTE, 0x1019, 0, 0, SLOT_COUNT),
    (  # MAP_RPDO: a fixed map refuses the writes, and may still be right
        _BYTE | OF_PDO | OPTIONAL, 0x1600, 0, 0, 0,
        _LONG | OF_PDO | OPTIONAL, 0x1600, 1, 0x6040, 0x0010,
        _LONG | OF_PDO | OPTIONAL, 0x1600, 2, 0, TARGET_ENTRY,
        _BYTE | OF_PDO | OPTIONAL, 0x1600, 0, 0, 2,
        _CHECK | OF_PDO, 0x1600, 0, 0, 2,
        _CHECK | OF_PDO, 0x1600, 1, 0x6040, 0x0010,
        _CHECK | OF_PDO, 0x1600, 2, 0, TARGET_ENTRY,
        _BYTE | OF_PDO, 0x1400, 2, 0, 1,
        _LONG | OF_PDO, 0x1400, 1, 0, COB_ID,
    ),
    (  # MAP_TPDO
        _BYTE | OF_PDO | OPTIONAL, 0x1A00, 0, 0, 0,
        _LONG | OF_PDO | OPTIONAL, 0x1A00, 1, 0x6041, 0x0010,
        _LONG | OF_PDO | OPTIONAL, 0x1A00, 2, 0x6064, 0x0020,
        _BYTE | OF_PDO | OPTIONAL, 0x1A00, 0, 0, 2,
        _CHECK | OF_PDO, 0x1A00, 1, 0x6041, 0x0010,
        _CHECK | OF_PDO, 0x1A00, 2, 0x6064, 0x0020,
        _BYTE | OF_PDO, 0x1800, 2, 0, SLOT_COUNT,
        _BYTE | OF_PDO, 0x1800, 6, 0, OWN_SLOT,
        _LONG | OF_PDO, 0x1800, 1, _NO_RTR, COB_ID,
    ),
    (  # SET_PERIOD
        _LONG | OPTIONAL, 0x1006, 0, 0, PERIOD_US,
        _WORD | OPTIONAL, 0x60C0, 0, 0, 0,  # linear interpolation
        _BYTE | OPTIONAL, 0x60C2, 1, 0, PERIOD_VALUE,
        _BYTE | OPTIONAL, 0x60C2, 2, 0, PERIOD_EXPONENT,
        _CHECK, 0x60C2, 1, 0, PERIOD_VALUE,
        _CHECK, 0x60C2, 2, 0, PERIOD_EXPONENT,
    ),
    (  # START
        NMT, 0, 0, 0, 0x01,
        _WORD, 0x1017, 0, 0, HEARTBEAT_MS,
    ),
    (  # PREPARE_HOMING
        _BYTE, 0x6098, 0, 0, METHOD,
        _LONG, 0x6099, 1, 0, SEARCH_SPEED,
        _LONG, 0x6099, 2, 0, CREEP_SPEED,
        _LONG | WARNED, 0x609A, 0, 0, ACCELERATION,
    ),
    (  # ENGAGE
        _BYTE, 0x6060, 0, 0, CYCLIC_MODE,
        READ, 0x6061, 0, 0, 0,
    ),
    (READ, 0x6061, 0, 0, 0),
    (_WORD | OPTIONAL, 0x1017, 0, 0, HEARTBEAT_MS),
    (  # REALIGN: a drive that has missed a SYNC reports out of turn, until its PDO starts again
        _LONG | OF_PDO | OPTIONAL, 0x1800, 1, _OFF | _NO_RTR, COB_ID,
        _LONG | OF_PDO | OPTIONAL, 0x1800, 1, _NO_RTR, COB_ID,
    ),
    (READ, 0x6064, 0, 0, 0),
    (READ, 0x6041, 0, 0, 0),
    (READ | OPTIONAL, 0x606C, 0, 0, 0),
    (READ | OPTIONAL, 0x6077, 0, 0, 0),
)
# fmt: on

CONFIGURE = const(1 << SET_UP | 1 << COUNT_SYNCS | 1 << MAP_RPDO | 1 << MAP_TPDO | 1 << SET_PERIOD)
OF_STEPS = const(1 << HOLD | CONFIGURE | 1 << START | 1 << PREPARE_HOMING | 1 << ENGAGE)
REPORT = const(1 << READ_POSITION | 1 << READ_STATUS)

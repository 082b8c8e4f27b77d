"""Every request that a drive is sent. A set of them is a mask, worked off from the lowest bit.

The order is what makes each set safe: torque off before an alarm is cleared, speed zero before
speed mode, a target before position mode, and all of that before the enable.
"""

from array import array

from mbox.compat import const

DISABLE = const(0)
_CLEAR_ALARM = const(1)
_CLEAR_ALARM_END = const(2)
READ_CONTROL = const(3)
SPEED = const(4)
_SPEED_MODE = const(5)
READ_STATUS = const(6)
READ_MARK = const(7)
READ_CODE = const(8)
_REPORTS_OFF = const(9)
_WATCHDOG_ON = const(10)
_WATCHDOG_OFF = const(11)
WRITE_MARK = const(12)
PRESET = const(13)
POSITION_MODE = const(14)
ENABLE = const(15)
GO = const(16)
TRY_QUIET = const(17)
READ_POSITION = const(18)
READ_SPEED = const(19)
READ_LOAD = const(20)
READ_APP_STATUS = const(21)
FOREIGN = const(22)

# The group number, which we have no other use for. It is unsaved, so a restart wipes it.
MARK = const(167)

# Function, address and value of each job. Nothing here writes to a drive's saved parameters.
# fmt: off
REQUESTS = array("H", (
    0x24, 0x010, 0,     # DISABLE
    0x24, 0x011, 1,     # _CLEAR_ALARM
    0x24, 0x011, 0,     # _CLEAR_ALARM_END
    0x14, 0x000, 0,     # READ_CONTROL
    0x28, 0x000, 0,     # SPEED: the value is the axis's speed
    0x24, 0x003, 2,     # _SPEED_MODE
    0x0A, 0x05B, 0,     # READ_STATUS
    0x14, 0x0F5, 0,     # READ_MARK
    0x0A, 0x036, 0,     # READ_CODE
    0x24, 0x0F7, 0,     # _REPORTS_OFF
    0x24, 0x0E3, 500,   # _WATCHDOG_ON
    0x24, 0x0E3, 0,     # _WATCHDOG_OFF
    0x24, 0x0F5, MARK,  # WRITE_MARK
    0x3C, 0, 0,         # PRESET: the drive may refuse it
    0x24, 0x003, 4,     # POSITION_MODE: or 6, by a setting
    0x24, 0x010, 1,     # ENABLE
    0x3C, 0, 0,         # GO
    0x5A, 0, 0,         # TRY_QUIET: any reply is an objection
    0x0D, 0x01D, 0,     # READ_POSITION
    0x0A, 0x000, 0,     # READ_SPEED
    0x0A, 0x002, 0,     # READ_LOAD
    0x0A, 0x02C, 0,     # READ_APP_STATUS
    0, 0, 0,            # FOREIGN: a host's access, filled in as it is sent
))
# fmt: on

# A refusal of one of these is a fault. Of any other, it is a warning.
REQUIRED = const(
    1 << DISABLE
    | 1 << READ_CONTROL
    | 1 << SPEED
    | 1 << _SPEED_MODE
    | 1 << POSITION_MODE
    | 1 << ENABLE
    | 1 << GO
    | 1 << READ_POSITION
)

# A drive that loses the controller must stop while it runs at a speed. At any other time it holds
# still by itself, and the watchdog of Fn 0E3 could only drop the load.
STAND = const(1 << SPEED | 1 << _SPEED_MODE | 1 << _WATCHDOG_OFF)
ARM = const(1 << SPEED | 1 << _SPEED_MODE | 1 << _WATCHDOG_ON)

DIAGNOSE = const(1 << READ_STATUS | 1 << READ_MARK | 1 << READ_CODE)
CLEAR = const(1 << DISABLE | 1 << _CLEAR_ALARM | 1 << _CLEAR_ALARM_END)
CONFIGURE = const(1 << READ_CONTROL | STAND | DIAGNOSE | 1 << _REPORTS_OFF | 1 << WRITE_MARK)
POWER = const(1 << READ_MARK | 1 << ENABLE)
ENGAGE = const(1 << PRESET | 1 << POSITION_MODE | 1 << GO)

"""Fault and warning codes. The first four are the MBOX manual's; a drive alarm keeps the drive's code.

Ours stay below 0x1100 and off 0x1000, where CANopen's emergency codes lie.
"""

from mbox.compat import const

DRIVE_SILENT = const(1401)
STORE_UNREADABLE = const(1600)
BAD_SETTINGS = const(2600)
FOLLOWING_ERROR = const(2645)

DRIVE_RESTARTED = const(4001)
DRIVE_REFUSED = const(4002)
DRIVE_ALARM = const(4003)  # the drive alarmed and gave no code
FEEDBACK_UNPROVEN = const(4004)
HOMING_FAILED = const(4005)
HOMING_NOT_CHOSEN = const(4006)
CAN_BUS_OFF = const(4101)
CAN_CHIP = const(4102)
NETWORK_CHIP = const(4103)
IO_CHIP = const(4104)
OVERRUN = const(4201)
FIRMWARE_ERROR = const(4202)
WATCHDOG_RESET = const(4203)
RUN_TIME_LIMIT = const(4301)

"""CanReg frames in plain words."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import can

from openmbox.errors import OpenmboxError
from openmbox.fault_text import describe_fault

REASONS = {1: "wrong length", 2: "no such register", 3: "out of range", 4: "read-only"}
REPORTS = range(0xC9, 0xCE)

_REGISTERS = {
    "Fn 000": "control source",
    "Fn 003": "bus mode",
    "Fn 010": "enable",
    "Fn 011": "clear alarm",
    "Fn 012": "emergency stop",
    "Fn 0AC": "top speed",
    "Fn 0E3": "communication watchdog",
    "Fn 0F3": "bit rate",
    "Fn 0F4": "node",
    "Fn 0F5": "group",
    "Fn 0F6": "report source",
    "Fn 0F7": "report period",
    "Cn 00": "speed command",
    "Cn 01": "torque command",
    "Dn 00": "speed",
    "Dn 02": "load",
    "Dn 1B": "commanded position",
    "Dn 1D": "actual position",
    "Dn 2C": "application status",
    "Dn 36": "fault code",
    "Dn 5B": "drive status",
    "Dn 80": "bus voltage",
}
_UNITS = {"Cn 00": "rpm", "Dn 00": "rpm", "Cn 01": "per mille", "Dn 02": "per mille", "Dn 80": "x 0.1 V"}
_MODES = {
    0: "idle",
    1: "torque",
    2: "speed",
    3: "relative position with time",
    4: "position with time",
    5: "relative position with speed",
    6: "position with speed",
}
_STATUS_BITS = {
    0: "ready",
    1: "enabled",
    3: "severe fault",
    5: "emergency stop",
    6: "disabled by alarm",
    7: "clearable alarm",
    10: "target reached",
    11: "travel inhibited",
}

# The request's function: verb, bank, number of values. The OK is one higher, and the error two.
_OPERATIONS = {
    0x0A: ("read", "Dn", 1),
    0x0D: ("read", "Dn", 2),
    0x14: ("read", "Fn", 1),
    0x17: ("read", "Fn", 2),
    0x1E: ("save", "Fn", 1),
    0x21: ("write", "Fn", 2),
    0x24: ("write", "Fn", 1),
    0x28: ("write", "Cn", 1),
    0x2B: ("write", "Cn", 2),
    0x3C: ("go", "", 0),
}
_UNANSWERED = {0x51: 0x24, 0x52: 0x21, 0x54: 0x28, 0x55: 0x2B, 0x5A: 0x3C}
_BROADCASTS = {0x64: 0x1E, 0x65: 0x21, 0x66: 0x24, 0x6E: 0x28, 0x6F: 0x2B, 0x78: 0x3C}


class WordOrder(StrEnum):
    LOW_FIRST = "low-first"
    HIGH_FIRST = "high-first"

    def join_words(self, first: int, second: int) -> int:
        """Two registers as a signed 32-bit number."""
        high, low = (second, first) if self is WordOrder.LOW_FIRST else (first, second)
        return struct.unpack(">i", struct.pack(">HH", high & 0xFFFF, low & 0xFFFF))[0]


@dataclass(frozen=True)
class Line:
    time_s: float  # from the first frame of the log
    can_id: int
    data: str  # hexadecimal
    text: str


def is_request(frame: can.Message) -> bool:
    """Whether this is a controller speaking to one drive."""
    return (
        is_canreg(frame) and bool(frame.arbitration_id & 0x100) and frame.data[1] in _OPERATIONS | _UNANSWERED
    )


def is_canreg(frame: can.Message) -> bool:
    return 2 <= len(frame.data) <= 8 and not (frame.is_extended_id or frame.is_error_frame)


def describe(frame: can.Message, order: WordOrder | None = None) -> str:
    """One frame as a line. Without `order`, a position is shown both ways."""
    if not is_canreg(frame):
        return "bus error" if frame.is_error_frame else "not CanReg"
    try:
        if frame.arbitration_id & 0x100:
            return _addressed(frame, order)
        return _unaddressed(frame, order)
    except struct.error:
        return f"function {frame.data[1]:02X}, cut short"


def decode_log(path: Path, order: WordOrder | None = None) -> Iterator[Line]:
    """Every frame of a log in one of python-can's formats, which the suffix chooses."""
    if not path.is_file():
        raise OpenmboxError(f"{path} is not a file")
    start_s = None
    for frame in _frames(path):
        start_s = frame.timestamp if start_s is None else start_s
        time_s = round(frame.timestamp - start_s, 6)
        yield Line(time_s, frame.arbitration_id, frame.data.hex(), describe(frame, order))
    if start_s is None:
        raise OpenmboxError(f"{path} holds no CAN frames")


def _frames(path: Path) -> Iterator[can.Message]:
    count = 0
    try:
        with can.LogReader(path) as reader:
            for frame in reader:
                count += 1
                yield frame
    except Exception as error:  # each of python-can's readers fails in its own way
        place = f" after frame {count}" if count else ""
        raise OpenmboxError(f"cannot read {path} as a CAN log{place}: {error}") from error


def _addressed(frame: can.Message, order: WordOrder | None) -> str:
    station, (sender, function), body = frame.arbitration_id & 0xFF, frame.data[:2], frame.data[2:]
    if function in _OPERATIONS:
        return f"to drive {station}: {_request(function, body)}"
    if function in _UNANSWERED:
        return f"to drive {station}: {_request(_UNANSWERED[function], body)}, no reply wanted"
    if function == 0:
        return f"drive {sender}: unknown function"
    if function - 1 in _OPERATIONS:
        verb, bank, count = _OPERATIONS[function - 1]
        if verb == "read":
            return f"drive {sender}: {_values(bank, count, body, order)}"
        return f"drive {sender}: done"
    if function - 2 in _OPERATIONS:
        verb, bank, _ = _OPERATIONS[function - 2]
        address, reason = struct.unpack_from(">HH", body)
        action = f"{verb} {_named(_register(bank, address))}" if bank else "go"
        return f"drive {sender}: refuses to {action}: {REASONS.get(reason, f'reason {reason}')}"
    return f"station {sender} to {station}: function {function:02X}, meaning unknown"


def _unaddressed(frame: can.Message, order: WordOrder | None) -> str:
    station, function, body = frame.arbitration_id & 0xFF, frame.data[1], frame.data[2:]
    if function in _BROADCASTS:
        return f"to group {station}: {_request(_BROADCASTS[function], body)}"
    if function == 0xC9:
        return f"drive {station} reports {_values('Dn', 1, body, order)}"
    if function in REPORTS:
        words = ", ".join(map(str, struct.unpack_from(">3h", body)))
        return f"drive {station} reports {words} (layout {function:02X})"
    if function == 0xD2:
        return f"drive {station} reports a fault"
    return f"station {station}: function {function:02X}, meaning unknown"


def _request(function: int, body: bytearray) -> str:
    verb, bank, count = _OPERATIONS[function]
    if verb == "go":
        argument, target = struct.unpack_from(">Hi", body)
        return f"go to {target}, argument {argument}"
    if verb == "read":
        return f"read {_named(_register(bank, *struct.unpack_from('>H', body)))}" + " and the next" * (
            count - 1
        )
    return f"{verb} {_values(bank, count, body, None)}"


def _register(bank: str, address: int) -> str:
    return f"Fn {address:03X}" if bank == "Fn" else f"{bank} {address:02X}"


def _named(register: str) -> str:
    return f"{register} ({_REGISTERS[register]})" if register in _REGISTERS else register


def _values(bank: str, count: int, body: bytearray, order: WordOrder | None) -> str:
    address, *values = struct.unpack_from(f">H{count}h", body)
    first = _register(bank, address)
    if count == 2 and first in ("Dn 1B", "Dn 1D"):
        if order:
            return f"{_named(first)} = {order.join_words(*values)}"
        return f"{_named(first)} = " + " or ".join(f"{way.join_words(*values)} ({way})" for way in WordOrder)
    return ", ".join(_value(_register(bank, address + index), value) for index, value in enumerate(values))


def _value(register: str, value: int) -> str:
    text = f"{value} {_UNITS.get(register, '')}".strip()
    if register == "Fn 003" and value in _MODES:
        text = f"{value}: {_MODES[value]}"
    elif register == "Dn 36":
        text = describe_fault(value & 0xFFFF)
    elif register == "Dn 5B":
        bits = [_STATUS_BITS.get(bit, f"bit {bit}") for bit in range(16) if value >> bit & 1]
        text = ", ".join(bits) or "not ready"
    return f"{_named(register)} = {text}"

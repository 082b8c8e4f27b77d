"""The MBOX dialect, as an openmbox board and an original speak it."""

from collections.abc import Sequence
from typing import ClassVar

from openmbox.client import packets
from openmbox.client.base import OUTPUTS_PER_WORD, Client
from openmbox.client.errors import NotReadyError, RefusedError
from openmbox.client.link import Link
from openmbox.client.packets import Frame, Packet
from openmbox.client.status import (
    AxisLimits,
    AxisStatus,
    Identity,
    Limits,
    Report,
    State,
    Status,
    pulses_per_s,
)
from openmbox.errors import OpenmboxError
from openmbox.fault_text import describe_fault
from openmbox.registers import CN, DN, FN, MBOX, Bank, Register

PRODUCT_ID = 0x4F4D
STILL_RPM = 5  # a drive that holds its position reports a little speed

_ORIGINAL_AXES = 6
_INPUTS = 8
_RAMP_RPM = 3000  # Fn 186 is the time from rest to this speed
_LONGEST_FRAME_MS = 3000
CLEARANCE_PULSES = 5000  # that the firmware keeps above the hard stop

_STATES = tuple(State)[:-1]  # in the order of Dn 3E
_MOVING, _STOP_BY_COMMAND, _STOP_BY_INPUT = 1 << 2, 1 << 3, 1 << 4  # Dn 41
_SAVE_PENDING, _RESTART_NEEDED = 1 << 0, 1 << 1  # Dn 42
_HOME, _CLEAR_FAULT = 0, 3  # Cn 0

_AXIS_FIELDS = ("position", "command", "target", "speed", "load", "drive_fault")
_STATUS_WORDS = ("warning", "fault", "fifo_depth", "din_logical", "dout_logical")
_OUR_STATUS_WORDS = ("state", "status_word", "store_status", "fault_axis", "ext_dout_logical")
_LIMIT_SETTINGS = ("origin_offset", "stroke", "pulses_per_mm", "fast_forward_threshold")
_OUR_LIMIT_SETTINGS = ("speed_limit", "ramp_time", "rotary_axes")

_REFUSED = 3
_FRAME_REFUSALS = {3: "its frame buffer is full", 4: "it does not take this number of axes or these targets"}
REGISTER_REFUSALS = {
    1: "wrong length or count",
    2: "no such address",
    3: "the value is out of range, or does not go with the other settings",
    4: "it is read-only",
    5: "the parameter store is unusable (Fn1FE=1 starts a new one with the defaults)",
}


class MboxClient(Client):
    dialect = "mbox"
    catalogue = MBOX
    parameter_banks: ClassVar[Sequence[Bank]] = (FN,)
    frame_sizes: ClassVar[Sequence[int]] = (3, 6, 10)
    frame_outputs: ClassVar[Sequence[str]] = ("dout", "dac1", "dac2", "ext_dout")
    _output_words: ClassVar[Sequence[tuple[str, str]]] = (
        ("dout_newest", "dout_control"),
        ("ext_dout_newest", "ext_dout_control"),
    )

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._wired_stop = 0

    def identify(self) -> Identity:
        version = self.get("software_version")
        try:
            words = self._by_name(["product_id", "active_axes"])
        except RefusedError:
            words = {"product_id": 0}
        if words["product_id"] == PRODUCT_ID:
            text = f"{version // 10000}.{version // 100 % 100}.{version % 100}"
            return Identity("openmbox", True, text, words["active_axes"], _INPUTS, 2 * OUTPUTS_PER_WORD)
        return Identity("MBOX", False, str(version), _ORIGINAL_AXES, _INPUTS, OUTPUTS_PER_WORD)

    def status(self) -> Status:
        identity = self.identify()
        numbers = range(1, identity.axis_count + 1)
        names = [f"axis{number}_{field}" for number in numbers for field in _AXIS_FIELDS]
        words = self._by_name([*names, *_STATUS_WORDS, *(_OUR_STATUS_WORDS if identity.is_openmbox else ())])
        axes = tuple(_axis_status(words, number) for number in numbers)
        if identity.is_openmbox:
            state = _STATES[words["state"]] if 0 <= words["state"] < len(_STATES) else State.HALTED
            flags = words["status_word"]
        else:
            state, flags = self._infer_state(words, axes)
        store = words.get("store_status", 0)
        fault_axis = words.get("fault_axis", 0)
        return Status(
            identity,
            state,
            axes,
            moving=bool(flags & _MOVING),
            fault=words["fault"],
            fault_text=describe_fault(words["fault"], fault_axis),
            warning=words["warning"],
            warning_text=describe_fault(words["warning"], 0 if words["fault"] else fault_axis),
            stopped_by_command=bool(flags & _STOP_BY_COMMAND),
            stopped_by_input=bool(flags & _STOP_BY_INPUT),
            fifo_depth=words["fifo_depth"],
            din=words["din_logical"],
            dout=words["dout_logical"],
            ext_dout=words.get("ext_dout_logical", 0),
            save_pending=bool(store & _SAVE_PENDING),
            restart_needed=bool(store & _RESTART_NEEDED),
        )

    def positions(self, identity: Identity) -> list[tuple[int, int]]:
        numbers = range(1, identity.axis_count + 1)
        words = self._by_name(f"axis{n}_{field}" for n in numbers for field in ("command", "position"))
        return [(words[f"axis{n}_command"], words[f"axis{n}_position"]) for n in numbers]

    def limits(self) -> Limits:
        identity = self.identify()
        numbers = range(1, identity.axis_count + 1)
        ours = [*_OUR_LIMIT_SETTINGS, *(f"axis{number}_origin_offset" for number in numbers)]
        # An original has no such settings, so it is held to their defaults.
        settings = {name: MBOX.find(name).default for name in ours}
        settings |= self._by_name([*_LIMIT_SETTINGS, *(ours if identity.is_openmbox else ())])
        return Limits(
            tuple(_axis_limits(settings, number) for number in numbers),
            settings["pulses_per_mm"],
            longest_frame_ms(settings["fast_forward_threshold"]),
        )

    def stop(self) -> None:
        self._write("quick_stop", 1)

    def release(self) -> None:
        status = self.status()
        if status.stopped_by_command:
            # On an original, a plain 0 would disarm the wired stop that `stop` overwrote.
            self._write("quick_stop", self._wired_stop)
        if status.stopped_by_input:
            raise NotReadyError("the wired stop input is still on; release it at the platform")

    def home(self) -> None:
        status = self.status()
        if status.stopped_by_input or status.state is State.FAULT:
            raise NotReadyError(f"cannot home: {status.obstacle}")
        self._write("play_control", _HOME)

    def clear_fault(self) -> None:
        self.identify()
        self._write("play_control", _CLEAR_FAULT)

    def outputs_off(self) -> None:
        self.write_words(CN, MBOX.find("dout_control").address, [0, 0, 0, 0])

    def _infer_state(self, words: dict[str, int], axes: tuple[AxisStatus, ...]) -> tuple[State, int]:
        """For an original, from the registers whose meaning is published."""
        quick_stop = self.get("quick_stop")
        if quick_stop <= 0:
            self._wired_stop = quick_stop
        flags = _STOP_BY_COMMAND if quick_stop == 1 else 0
        if quick_stop < 0 and words["din_logical"] >> (-quick_stop - 1) & 1:
            flags |= _STOP_BY_INPUT
        state = State.FAULT if words["fault"] else State.STOPPED if flags else State.UNKNOWN
        return state, flags | (_MOVING if any(abs(axis.speed_rpm) > STILL_RPM for axis in axes) else 0)

    def _read_channel(self, bank: Bank) -> int:
        if bank not in (DN, FN):
            raise OpenmboxError(f"{bank.prefix} registers can be written but not read")
        return 0 if bank == DN else 1

    def _write_channel(self, bank: Bank, save: bool) -> int:
        if bank == FN:
            return 1 if save else 0
        if bank != CN or save:
            raise OpenmboxError(f"{bank.prefix} registers cannot be {'saved' if save else 'written'}")
        return 2

    def _is_repeatable(self, register: Register, word: int) -> bool:
        # A late second release could end a stop that someone made in between.
        if register.name == "quick_stop":
            return word == 1
        return register.name not in ("play_control", "restart", "factory_reset")

    def _refusal(self, reply: Packet) -> str:
        if reply.outcome == packets.DONE:
            return ""
        if reply.function > packets.PLAY_ABSOLUTE:
            return _FRAME_REFUSALS.get(reply.outcome, f"reply {reply.function:04x}")
        if reply.outcome != _REFUSED:
            return "it answers in the imax dialect"
        reason = int.from_bytes(reply.body[4:6])
        return REGISTER_REFUSALS.get(reason, f"error code {reason}")

    def _frame_packet(self, frame: Frame, line: int) -> Packet:
        if frame.vibration:
            raise OpenmboxError("only imax frames carry a vibration")
        outputs = frame.outputs
        words = [outputs.dout, outputs.dac1 & 0xFFFF, outputs.dac2 & 0xFFFF]
        if outputs.ext_dout is not None:
            words.append(outputs.ext_dout)
        return frame.packet(self.frame_sizes.index(len(frame.positions)), line, packets.pack_words(words))

    def _parse_report(self, datagram: bytes) -> Report | None:
        packet = packets.decode(datagram)
        if not packet or packet.function != packets.REPORT or len(packet.body) < 4:
            return None
        start, count, *words = packets.unpack_words(packet.body)
        end = start + min(count, len(words))
        inside = [r for r in MBOX.in_bank(DN) if start <= r.address <= end - r.word_count]
        return Report({r.name: r.decode(words[r.address - start :]) for r in inside})


def longest_frame_ms(fast_forward_threshold: int) -> int:
    return min(fast_forward_threshold * 100 or _LONGEST_FRAME_MS, _LONGEST_FRAME_MS)


def ramp_acceleration(ramp_time_ms: int) -> float:
    return pulses_per_s(_RAMP_RPM) * 1000 / max(ramp_time_ms, 1)


def _axis_status(words: dict[str, int], number: int) -> AxisStatus:
    position, command, target, speed, load, fault = (words[f"axis{number}_{field}"] for field in _AXIS_FIELDS)
    return AxisStatus(position, command, target, speed, load / 10, fault)


def _axis_limits(settings: dict[str, int], number: int) -> AxisLimits:
    speed = pulses_per_s(settings["speed_limit"])
    acceleration = ramp_acceleration(settings["ramp_time"])
    if settings["rotary_axes"] >> (number - 1) & 1:
        return AxisLimits(None, None, speed, acceleration)
    if settings["stroke"]:
        return AxisLimits(0, settings["stroke"] * settings["pulses_per_mm"] // 10, speed, acceleration)
    offset = settings["origin_offset" if settings["origin_offset"] >= 0 else f"axis{number}_origin_offset"]
    return AxisLimits(min(0, CLEARANCE_PULSES - 100 * offset), None, speed, acceleration)

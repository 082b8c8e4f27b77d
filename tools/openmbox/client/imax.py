"""The IMAX/SMC dialect.

An openmbox board that speaks it keeps its MBOX registers on extension channels, so there everything
but the frames and the limits works as in MboxClient. An original has only PA and DP.
"""

import contextlib
import struct
from collections.abc import Sequence
from dataclasses import replace

from mbox.registers.table import EXTENSION
from openmbox.client import imax_settings, packets
from openmbox.client.base import OUTPUTS_PER_WORD
from openmbox.client.errors import NoReplyError, NotReadyError, RefusedError
from openmbox.client.link import Link
from openmbox.client.mbox import PRODUCT_ID, REGISTER_REFUSALS, STILL_RPM, MboxClient
from openmbox.client.packets import Frame, Packet
from openmbox.client.status import AxisStatus, Identity, Limits, Report, State, Status
from openmbox.errors import OpenmboxError
from openmbox.registers import FN, Bank, Catalogue, Register
from openmbox.registers.imax import DP, IMAX, PA, describe_error

_INPUTS = 12
_AXES_IN_DP = 6
_EXTENSION_CHANNELS = 0x10
_PRODUCT_ADDRESS = 0x80  # in DP and in Dn
_OUR_PA, _OUR_DP, _OUR_SAVED_PA = 0x13, 0x14, 0x15
_CHANNEL_FOR_AXES = {1: 2, 2: 2, 3: 0, 6: 1}  # any other number is its own channel

_FAULT, _STOPPED, _REFUSED = 3, 4, 5  # the outcomes besides DONE
_FIFO_FULL = 21
_RESET_DONE = 2
_SAVE = 2

_VIBRATION_OFFSET = 0x0500  # from 1301 to 1801, and from 1401 to 1901
_READ_DRIVE, _WRITE_DRIVE, _STATUS_REPORT = 0x2101, 0x2201, 0x3101
_MOST_DRIVE_WORDS = 6
_DRIVE_ALLOWANCE_S = 1.0
_DRIVE_REFUSALS = {
    2: "no such drive or parameter",
    4: "not allowed",
    6: "busy",
    7: "the drive did not answer",
}
_COMMANDS = ("pa_home", "pa_store", "dp_reset", "dp_restart")


def _is_signature(reply: Packet | None) -> bool:
    return reply is not None and int.from_bytes(reply.body[4:6]) == PRODUCT_ID


class ImaxClient(MboxClient):
    dialect = "imax"
    catalogue = Catalogue(r if r.bank in (PA, DP) else replace(r, flags=r.flags | EXTENSION) for r in IMAX)
    parameter_banks = (PA, FN)
    frame_sizes = tuple(range(1, 13))
    frame_outputs = ("dout",)
    _output_words = (("dp_outputs", "dp_set_outputs"),)

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._known_ours: bool | None = None

    def identify(self) -> Identity:
        if self._known_ours is False:
            self._known_ours = self._probe()  # an original may have been replaced meanwhile
        if self._is_ours():
            return replace(super().identify(), input_count=_INPUTS, output_count=OUTPUTS_PER_WORD)
        words = self._by_name(["pa_axis_count", "dp_major_version", "dp_minor_version"])
        if words["pa_axis_count"] not in self.frame_sizes:
            raise RefusedError(f"{self.name} has no axis count in PA02; is its dialect mbox?")
        version = "{dp_major_version}.{dp_minor_version}".format(**words)
        return Identity(
            "IMAX", False, version, min(words["pa_axis_count"], _AXES_IN_DP), _INPUTS, OUTPUTS_PER_WORD
        )

    def status(self) -> Status:
        if not self._is_ours():
            return self._original_status()
        status = super().status()
        factor = imax_settings.pulse_factor(self.get("pa_encoder"))
        axes = tuple(
            replace(a, position=a.position * factor, command=a.command * factor, target=a.target * factor)
            for a in status.axes
        )
        return replace(status, axes=axes)

    def positions(self, identity: Identity) -> list[tuple[int, int]]:
        if identity.is_openmbox:
            factor = imax_settings.pulse_factor(self.get("pa_encoder"))
            return [(command * factor, actual * factor) for command, actual in super().positions(identity)]
        words = self._by_name(f"dp_axis{n}_position" for n in range(1, identity.axis_count + 1))
        return [(actual, actual) for actual in words.values()]

    def limits(self) -> Limits:
        identity = self.identify()
        needed = list(map(self.catalogue.find, imax_settings.limit_names(identity.axis_count)))
        settings = {register.name: register.default for register in needed}
        settings |= self._by_name(r.name for r in needed if identity.is_openmbox or not r.extension)
        return imax_settings.limits(settings, identity.axis_count)

    def require_plain_frames(self) -> None:
        for register, value in self.get_many(["pa_amplitude_scale", "pa_axis_offset"]).items():
            if value:
                raise NotReadyError(
                    f"cannot start: {register.label} = {value} ({register.name}) changes what a frame means; "
                    "set it to 0 meanwhile"
                )
        # PA 54 reads as written, but sets the size of a pulse only from the next restart.
        if self.status().restart_needed:
            raise NotReadyError("cannot start: changed settings await a restart of the box")

    def without_twins(self, values: dict[Register, int]) -> dict[Register, int]:
        return imax_settings.without_twins(values)

    def stop(self) -> None:
        self._require_ours("a stop command; use its stop input")
        super().stop()

    def release(self) -> None:
        self._require_ours("a stop command to release")
        super().release()

    def clear_fault(self) -> None:
        self._require_ours("a command to clear a fault; home it, or switch it off and on")
        super().clear_fault()

    def home(self) -> None:
        if self._is_ours():
            super().home()
        else:
            self._write("pa_home", 1)

    def outputs_off(self) -> None:
        self._write("dp_set_outputs", 0)

    def write_words(self, bank: Bank, address: int, words: Sequence[int], *, save: bool = False) -> None:
        super().write_words(bank, address, words, save=save)
        if save and not self._is_ours():
            self._write("pa_store", _SAVE)

    def read_drive(self, node: int, address: int, count: int = 1) -> list[int]:
        """Up to six unsigned parameters of the drive with this CAN node, through the box."""
        return self._ask_drive(_READ_DRIVE, node, address, [0] * count)

    def write_drive(self, node: int, address: int, words: Sequence[int]) -> None:
        """Write up to six parameters of a drive. It is sent once."""
        self._ask_drive(_WRITE_DRIVE, node, address, words)

    def _ask_drive(self, function: int, node: int, address: int, words: Sequence[int]) -> list[int]:
        if not 1 <= len(words) <= _MOST_DRIVE_WORDS or not all(
            0 <= n <= 0xFFFF for n in (node, address, *words)
        ):
            raise OpenmboxError(f"a drive takes 1 to {_MOST_DRIVE_WORDS} words; every number is 0..65535")
        self._is_ours()  # finds the port that the box answers to
        request = Packet(
            function, node, packets.pack_words([address, len(words), *words]), packets.DRIVE_CONFIRM_CODE
        )
        reply = self._link.ask(request, repeatable=False, extra_s=_DRIVE_ALLOWANCE_S)
        answer = packets.unpack_words(reply.body[4:])
        if reply.outcome == _REFUSED or len(answer) < len(words):
            reason = _DRIVE_REFUSALS.get(answer[0] if answer else 0, "bad request")
            raise RefusedError(f"{self.name} refused parameter {address} of drive {node}: {reason}")
        return answer[: len(words)]

    def _is_ours(self) -> bool:
        if self._known_ours is None:
            # The quick way, which a stop depends on: with PA 15 = 0, only the extension channels answer.
            exchange = self._link.send(packets.read_request(_EXTENSION_CHANNELS, _PRODUCT_ADDRESS, 1))
            exchange.answered.wait(self._link.timeout_s)
            self._known_ours = _is_signature(exchange.reply) or self._probe()
        return self._known_ours

    def _probe(self) -> bool:
        with contextlib.suppress(NoReplyError):
            if not _is_signature(
                self._link.ask(packets.read_request(0, _PRODUCT_ADDRESS, 1), repeatable=True)
            ):
                return False
        request = packets.read_request(_EXTENSION_CHANNELS, _PRODUCT_ADDRESS, 1)
        if not _is_signature(self._link.ask(request, repeatable=True)):
            raise RefusedError(f"{self.name} speaks the mbox dialect")
        return True

    def _require_ours(self, feature: str) -> None:
        if not self._is_ours():
            raise RefusedError(f"an original IMAX controller does not have {feature}")

    def _original_status(self) -> Status:
        identity = self.identify()
        numbers = range(1, identity.axis_count + 1)
        names = [f"dp_axis{n}_{field}" for n in numbers for field in ("position", "speed", "torque")]
        words = self._by_name([*names, "dp_inputs", "dp_outputs", "dp_reset"])
        axes = []
        for at in range(0, len(names), 3):
            position, speed, torque = (words[name] for name in names[at : at + 3])
            axes.append(AxisStatus(position, position, position, speed, torque, 0))
        # Its state is in no register, but in the last digit of every reply.
        reply = self._link.ask(packets.read_request(0, 0, 1), repeatable=True)
        working = State.UNKNOWN if words["dp_reset"] == _RESET_DONE else State.HOMING
        fault = reply.channel if reply.outcome == _FAULT else 0
        return Status(
            identity,
            {_FAULT: State.FAULT, _STOPPED: State.STOPPED}.get(reply.outcome, working),
            tuple(axes),
            moving=any(abs(axis.speed_rpm) > STILL_RPM for axis in axes),
            fault=fault,
            fault_text=describe_error(fault),
            stopped_by_input=reply.outcome == _STOPPED,
            din=words["dp_inputs"],
            dout=words["dp_outputs"],
            has_setpoints=False,
        )

    def _read_channel(self, bank: Bank) -> int:
        if bank in (DP, PA):
            return ({DP: _OUR_DP, PA: _OUR_PA} if self._is_ours() else {DP: 0, PA: 1})[bank]
        self._require_ours(f"{bank.prefix} registers")
        return _EXTENSION_CHANNELS + super()._read_channel(bank)

    def _write_channel(self, bank: Bank, save: bool) -> int:
        if bank == PA and save and self._is_ours():
            return _OUR_SAVED_PA
        if bank == PA or (bank == DP and not save):
            return self._read_channel(bank)
        self._require_ours(
            f"{bank.prefix} registers that can be saved" if bank == DP else f"{bank.prefix} registers"
        )
        return _EXTENSION_CHANNELS + super()._write_channel(bank, save)

    def _is_repeatable(self, register: Register, word: int) -> bool:
        return register.name not in _COMMANDS and super()._is_repeatable(register, word)

    def _refusal(self, reply: Packet) -> str:
        if reply.function > packets.PLAY_ABSOLUTE:
            if reply.outcome == _FAULT:
                return (
                    "its frame buffer is full"
                    if reply.channel == _FIFO_FULL
                    else describe_error(reply.channel)
                )
            return {packets.DONE: "", _STOPPED: "the platform is stopped"}.get(
                reply.outcome, "it is malformed"
            )
        if self._known_ours:
            return super()._refusal(reply)
        # A fault or a stop shows in an original's reply, but the request has been carried out.
        if reply.outcome != _REFUSED:
            return ""
        return REGISTER_REFUSALS.get(int.from_bytes(reply.body[4:6]), "bad request")

    def _frame_packet(self, frame: Frame, line: int) -> Packet:
        count = len(frame.positions)
        if frame.vibration and len(frame.vibration) != count:
            raise OpenmboxError(
                f"a frame of {count} axes takes {count} vibrations, not {len(frame.vibration)}"
            )
        words = [word for vibration in frame.vibration for word in vibration.words] or [0, 0]
        tail = packets.pack_words([0, frame.outputs.dout, *words])
        packet = frame.packet(_CHANNEL_FOR_AXES.get(count, count), line, tail)
        return replace(packet, function=packet.function + _VIBRATION_OFFSET) if frame.vibration else packet

    def _parse_report(self, datagram: bytes) -> Report | None:
        function, box, count = struct.unpack_from(">3H", datagram, 4)
        if function != _STATUS_REPORT:
            return super()._parse_report(datagram)
        layout = f">{count}i{count}h{count}H3H"
        if len(datagram) < 10 + struct.calcsize(layout):
            return None
        names = [
            f"axis{n}_{field}" for field in ("position", "torque", "drive_fault") for n in range(1, count + 1)
        ]
        values = zip(
            [*names, "error", "outputs", "inputs"], struct.unpack_from(layout, datagram, 10), strict=True
        )
        return Report({"box": box, **dict(values)})

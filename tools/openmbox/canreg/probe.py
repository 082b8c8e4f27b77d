"""Settles the unknowns of CanReg on one drive whose motor is coupled to nothing."""

import contextlib
import itertools
import statistics
from collections.abc import Callable

from openmbox.canreg.decode import WordOrder
from openmbox.canreg.findings import Findings
from openmbox.canreg.reports import Layouts, reports_from
from openmbox.canreg.session import Refused, Session, position_body
from openmbox.errors import OpenmboxError
from openmbox.fault_text import describe_fault

_CONTROL, _MODE, _ENABLE, _CLEAR_ALARM = 0x000, 0x003, 0x010, 0x011
_WATCHDOG, _GROUP, _REPORT_PERIOD = 0x0E3, 0x0F5, 0x0F7
_SPEED, _LOAD, _FAULT, _STATUS = 0x00, 0x02, 0x36, 0x5B
_FN_SURVEYED = (_CONTROL, _MODE, _ENABLE, _CLEAR_ALARM, 0x012, 0x0AC, _WATCHDOG, *range(0x0F3, 0x0F8))
_DN_SURVEYED = (_SPEED, _LOAD, 0x1B, 0x2C, _FAULT, _STATUS, 0x80)
_SPEED_MODE = 2
_SLOW_RPM = 60  # a turn a second
_PULSES_PER_TURN = 10000
_MOVE_PULSES = 6000
_SETTLE_S = 0.2
_QUIET_S = 1.5


def probe(session: Session) -> Findings:
    """Turn the motor, a few turns in all, and leave it disabled with its parameters as they were.

    It writes nothing unless the drive is alone on the bus, idle and free of alarms.
    A failure is returned in `Findings.error`, beside whatever was found before it.
    """
    experiments = _Experiments(session)
    findings = experiments.findings
    try:
        experiments.survey()
        try:
            experiments.run()
        finally:
            if not experiments.restore():
                findings.error = "the drive may still be enabled: switch it off"
    except OpenmboxError as error:
        findings.error = "; ".join(filter(None, (str(error), findings.error)))
    return findings


def _or_none(read: Callable[[int], int], address: int) -> int | None:
    try:
        return read(address)
    except Refused:
        return None


def _difference(later: int, earlier: int) -> int:
    return (later - earlier + 2**31) % 2**32 - 2**31


class _Experiments:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.findings = Findings(session.node)
        self._changed: set[int] = set()

    def survey(self) -> None:
        """Only listens and reads."""
        session, findings = self.session, self.findings
        session.wait(0.3)
        reply = session.ask(0x14, bytes(2))
        findings.reply_priority = reply.arbitration_id >> 9
        findings.padded_replies = len(reply.data) == 8
        times_s = []
        for bank, read, addresses in (
            ("Fn{:03X}", session.read_fn, _FN_SURVEYED),
            ("Dn{:02X}", session.read_dn, _DN_SURVEYED),
        ):
            for address in addresses:
                start_s = session.now()
                findings.registers[bank.format(address)] = _or_none(read, address)
                times_s.append(session.now() - start_s)
        findings.reply_ms = round(statistics.median(times_s) * 1000, 1)

        for node in range(1, 13):
            if node != session.node and session.try_once(node, 0x14, bytes(2), 0.05):
                raise OpenmboxError(f"drive {node} is on this bus too; probe one uncoupled motor, alone")
        found = findings.registers
        if found["Fn000"] != 3:
            raise OpenmboxError("the drive is not under CAN control: set its Fn 000 to 3")
        if found["Dn36"]:
            raise OpenmboxError(f"the drive shows {describe_fault(found['Dn36'])}")
        if found["Fn010"]:
            raise OpenmboxError("the drive is enabled and may be holding a load: set its Fn 010 to 0")

    def run(self) -> None:
        session, findings = self.session, self.findings
        findings.mark_works = self._try_write(_GROUP, 167) and _or_none(session.read_fn, _GROUP) == 167
        session.set_speed(0)
        self._write(_MODE, _SPEED_MODE)
        self._try_write(_WATCHDOG, 2000)  # in case this program dies with the motor running
        self._write(_ENABLE, 1)
        session.wait(_SETTLE_S)
        if (before := findings.registers["Dn5B"]) is not None:
            findings.enabled_bit_works = bool(session.read_dn(_STATUS) & ~before & 2)
        self._learn_word_order()
        self._learn_reports()
        for mode in (4, 6):
            findings.position_argument[mode] = self._learn_argument(mode)
            if findings.position_argument[mode] in ("ms", "rpm") and not findings.quiet_position:
                findings.quiet_position = self._try_quiet_position()
            self._write(_MODE, _SPEED_MODE)
        self._learn_watchdog()

    def restore(self) -> bool:
        """Do as much as can be done, and return whether the drive is known to be disabled."""
        with contextlib.suppress(OpenmboxError):
            self.session.set_speed(0)
            self.session.wait(_SETTLE_S)
        disabled = _ENABLE not in self._changed
        for address in sorted(self._changed, key=lambda address: address != _ENABLE):
            original = self.findings.registers[f"Fn{address:03X}"]
            # An enabled drive keeps its speed mode and its watchdog.
            if address == _ENABLE or (disabled and original is not None):
                with contextlib.suppress(OpenmboxError):
                    self.session.write_fn(address, original or 0)
                    disabled = True
        return disabled

    def _write(self, address: int, value: int) -> None:
        self._changed.add(address)
        self.session.write_fn(address, value)

    def _try_write(self, address: int, value: int) -> bool:
        try:
            self._write(address, value)
        except Refused:
            return False
        return True

    def _count(self) -> int:
        assert self.findings.word_order
        return self.findings.word_order.join_words(*self.session.read_position_words())

    def _run_for(self, seconds: float) -> float:
        """Turn slowly with nothing sent meanwhile, come to rest, and return the turns asked for."""
        session = self.session
        session.set_speed(_SLOW_RPM)
        start_s = session.now()
        session.wait(seconds)
        session.set_speed(0)
        turns = (session.now() - start_s) * _SLOW_RPM / 60
        session.wait(_SETTLE_S)
        return turns

    def _learn_word_order(self) -> None:
        before = self.session.read_position_words()
        turns = self._run_for(0.5)
        after = self.session.read_position_words()
        for order in WordOrder:
            per_turn = _difference(order.join_words(*after), order.join_words(*before)) / turns
            if _PULSES_PER_TURN / 2 <= per_turn <= _PULSES_PER_TURN * 1.5:
                self.findings.word_order = order
                self.findings.pulses_per_turn = int(round(per_turn, -2))
                return
        raise OpenmboxError(
            "Dn 1D/1E did not follow a slow run in either word order, so no position was sent"
        )

    def _sample(self) -> dict[str, int]:
        count = self._count()
        sample = {"position low": count & 0xFFFF, "position high": count >> 16 & 0xFFFF}
        for name, address in (("speed", _SPEED), ("load", _LOAD), ("status", _STATUS), ("fault", _FAULT)):
            if self.findings.registers[f"Dn{address:02X}"] is not None:
                sample[name] = self.session.read_dn(address)
        return sample

    def _learn_reports(self) -> None:
        session, layouts = self.session, Layouts()
        self._try_write(_REPORT_PERIOD, 250)  # every 0.1 s
        session.set_speed(_SLOW_RPM)
        session.wait(_SETTLE_S)
        marks = []  # the number of frames before each sample, the sample, and the number after it
        for _ in range(24):
            marks.append((len(session.frames), self._sample(), len(session.frames)))
            session.wait(0.05)
        session.set_speed(0)
        for (_, before, start), (end, after, _) in itertools.pairwise(marks):
            for report in reports_from(session.frames[start:end], session.node):
                layouts.compare(report, before, after)
        self.findings.reports = layouts.result()
        accepted = self._try_write(_REPORT_PERIOD, 0)
        session.wait(_SETTLE_S)
        start = len(session.frames)
        session.wait(0.6)
        self.findings.reports_switch_off = accepted and not reports_from(session.frames[start:], session.node)

    def _learn_argument(self, mode: int) -> str:
        """The same distance with two arguments: a time makes the second move slower, a speed quicker."""
        session = self.session
        start = self._count()
        with contextlib.suppress(Refused):  # a drive may keep an old target
            session.go_to(start, 100)
        try:
            self._write(_MODE, mode)
            moves = [(100, self._time_move(start + _MOVE_PULSES, 100)), (400, self._time_move(start, 400))]
        except Refused:
            return "refused"
        readings: dict[str, Callable[[int], float]] = {
            "ms": lambda argument: argument / 1000,
            "rpm": lambda argument: _MOVE_PULSES / _PULSES_PER_TURN * 60 / argument,
        }
        for unit, expected_s in readings.items():
            if all(0.6 * expected_s(value) <= took_s <= expected_s(value) + 0.12 for value, took_s in moves):
                return unit
        return "unclear"

    def _time_move(self, target: int, argument: int) -> float:
        """Seconds until 95 % of the way, up to one."""
        session = self.session
        session.go_to(target, argument)
        start_s = session.now()
        while session.now() - start_s < 1 and abs(_difference(target, self._count())) > _MOVE_PULSES / 20:
            session.wait(0.005)
        took_s = session.now() - start_s
        session.wait(_SETTLE_S)
        return took_s

    def _try_quiet_position(self) -> str:
        session = self.session
        target = self._count() + 1000
        reply = session.try_once(session.node, 0x5A, position_body(target, 100), _SETTLE_S)
        session.wait(2 * _SETTLE_S)
        if abs(_difference(target, self._count())) < 100:
            return "answered" if reply else "works"
        return "refused" if reply else "ignored"

    def _ms_run_unattended(self) -> int | None:
        """How long the motor turns with nothing sent; None if it never stops."""
        start = self._count()
        turns = self._run_for(_QUIET_S)
        share = _difference(self._count(), start) / (turns * (self.findings.pulses_per_turn or 0))
        return None if share > 0.85 else int(round(share * _QUIET_S * 1000, -1))

    def _learn_watchdog(self) -> None:
        session, findings = self.session, self.findings
        self._try_write(_WATCHDOG, 0)
        findings.runs_without_watchdog = self._ms_run_unattended() is None
        if not self._try_write(_WATCHDOG, 300):
            findings.watchdog = "refused"
        elif findings.runs_without_watchdog:
            findings.watchdog_stop_ms = self._ms_run_unattended()
            findings.watchdog = "no effect" if findings.watchdog_stop_ms is None else "stops"
        findings.watchdog_alarm = _or_none(session.read_dn, _FAULT) or None
        if findings.watchdog_alarm:
            findings.watchdog = "alarms" if findings.watchdog == "stops" else findings.watchdog
            self._write(_ENABLE, 0)
            self._try_write(_CLEAR_ALARM, 1)

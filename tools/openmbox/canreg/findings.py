"""What a probe found out, and the settings that follow from it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from openmbox.canreg.decode import WordOrder


@dataclass
class Findings:
    """None, or an empty collection, is a question that the probe did not get to."""

    node: int
    reply_priority: int | None = None
    padded_replies: bool | None = None
    reply_ms: float | None = None  # the median, adapter included
    registers: dict[str, int | None] = field(default_factory=dict)  # as found; None if refused
    word_order: WordOrder | None = None
    pulses_per_turn: int | None = None  # estimated from a timed run
    enabled_bit_works: bool | None = None
    reports: dict[str, list[str]] = field(default_factory=dict)  # function: what each word follows
    reports_switch_off: bool | None = None
    mark_works: bool | None = None
    position_argument: dict[int, str] = field(default_factory=dict)  # mode: ms, rpm, refused or unclear
    quiet_position: str | None = None  # works, refused, ignored or answered
    watchdog: str | None = None  # alarms, stops, no effect or refused
    watchdog_stop_ms: int | None = None  # with Fn 0E3 = 300
    watchdog_alarm: int | None = None
    runs_without_watchdog: bool | None = None
    error: str | None = None  # why the probe ended early

    @property
    def settings(self) -> dict[str, int]:
        """What to set on the controller; empty if no setting suits this drive."""
        if self.position_argument.get(4) == "ms":
            return {"Fn18E": 0}
        return {"Fn18E": 1} if self.position_argument.get(6) == "rpm" else {}

    @property
    def warnings(self) -> list[str]:
        lacking = {name for name, value in self.registers.items() if value is None}
        notes = {
            "no position mode behaved as openmbox needs": len(self.position_argument) == 2
            and not self.settings,
            "5A does not work, so each axis gets fewer setpoints": self.quiet_position not in (None, "works"),
            "a turn does not seem to be 10000 pulses": abs((self.pulses_per_turn or 10000) - 10000) > 2000,
            "load cannot be read, so homing needs a limit switch": "Dn02" in lacking,
            "status cannot be read, so limit switches are not seen": "Dn5B" in lacking,
            "restarts cannot be seen, so every reset homes again": self.mark_works is False,
            "a drive that loses the controller while homing keeps running": self.watchdog
            in ("no effect", "refused"),
            "the drive stops when nothing is sent, so a pause may drop the load": self.runs_without_watchdog
            is False,
        }
        return [note for note, applies in notes.items() if applies]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"settings": self.settings, "warnings": self.warnings}

    def lines(self) -> list[str]:
        """The findings for a person."""
        watchdog = self.watchdog
        if self.watchdog_stop_ms is not None:
            code = f" with {self.watchdog_alarm}" if self.watchdog_alarm else ""
            watchdog = f"300 {watchdog}{code} after about {self.watchdog_stop_ms} ms"
        rows = {
            "Reply priority": self.reply_priority,
            "Replies padded to 8 bytes": self.padded_replies,
            "Reply time in ms": self.reply_ms,
            "Registers refused": self.registers
            and (", ".join(name for name, value in self.registers.items() if value is None) or "none"),
            "Word order of positions": self.word_order,
            "Pulses a turn, about": self.pulses_per_turn,
            "Dn 5B shows the enable": self.enabled_bit_works,
            **{f"Report {name}": ", ".join(words) for name, words in self.reports.items()},
            "Reports switch off": self.reports_switch_off,
            **{f"Argument in mode {mode}": unit for mode, unit in self.position_argument.items()},
            "Function 5A": self.quiet_position,
            "Watchdog, Fn 0E3": watchdog,
        }
        lines = [
            f"{label:<27}{('yes' if value else 'no') if isinstance(value, bool) else value}"
            for label, value in rows.items()
            if value not in (None, {})
        ]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return lines + [f"Use: openmbox set {name}={value} --save" for name, value in self.settings.items()]

"""The ways in which a real HS drive may differ from our reading of CanReg."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class DriveVariant:
    """One switch for each unknown. Registers are named as in "Fn0E3" and "Dn5B"."""

    low_word_first: bool = True  # of Dn 1B/1C and 1D/1E
    position_modes: tuple[int, ...] = (4, 6)  # the values of Fn 003 that it accepts, beside 0..2
    mode_4_argument: Literal["ms", "rpm"] = "ms"
    quiet_position: Literal["works", "refused", "ignored", "answered"] = "works"  # function 5A
    quiet_writes: bool = True  # functions 51, 52, 54 and 55
    padded: bool = False  # replies are filled to 8 bytes
    reply_priority: int = 3
    reply_delay_us: float = 200
    report_layout: Literal["C9", "CA", "CB", "CC", "CD"] = "CA"
    reports_faults: bool = True  # function D2
    refused: frozenset[str] = frozenset()  # registers that it does not have
    keeps_target: bool = False  # back in a position mode, it returns to the last target that it heard
    saved_mode: int = 0  # Fn 003 at power-up
    saved_watchdog_ms: int = 0  # Fn 0E3 at power-up


OPTIONAL_REGISTERS = frozenset({"Fn0AC", "Fn0E3", "Fn0F5", "Fn0F7", "Dn1B", "Dn1C", "Dn2C", "Dn5B"})

# Drives that the firmware must work with, given the right setting of its position mode.
VARIANTS = {
    "default": DriveVariant(),
    "high-word-first": DriveVariant(low_word_first=False),
    "mode-4-only": DriveVariant(position_modes=(4,)),
    "mode-6-only": DriveVariant(position_modes=(6,)),
    "mode-4-takes-rpm": DriveVariant(mode_4_argument="rpm"),
    "5a-refused": DriveVariant(quiet_position="refused", quiet_writes=False),
    "5a-ignored": DriveVariant(quiet_position="ignored"),
    "5a-answered": DriveVariant(quiet_position="answered"),
    "padded": DriveVariant(padded=True, report_layout="C9"),
    "urgent-replies": DriveVariant(reply_priority=0, report_layout="CB"),
    "slow-replies": DriveVariant(reply_delay_us=1500, reports_faults=False),
    "reports-stay-on": DriveVariant(refused=frozenset({"Fn0F7"}), report_layout="CC"),
    "bare": DriveVariant(refused=OPTIONAL_REGISTERS, reports_faults=False, report_layout="CD"),
    "keeps-target": DriveVariant(keeps_target=True, saved_mode=4),
    "watchdog-saved": DriveVariant(saved_watchdog_ms=300),
}

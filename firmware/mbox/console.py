"""`box` at the REPL. The loop is halted meanwhile, so the drives' figures are those of the halt."""

from mbox import faults
from mbox.compat import const
from mbox.registers import bank, table
from mbox.runner import CRASH_FILE, Runner

_HELP = """box.status()   box.faults()   box.timing()   box.resume()
box.read("homing_speed")   box.write("Fn00C", 200, save=True)   box.names("homing")"""
_STATES = ("waiting for drives", "homing", "ready", "playing", "stopped", "fault", "halted")
_FLAGS = ("homed", "enabled", "moving", "stop by command", "stop by input", "fault", "limiting", "parked")
_REFUSALS = ("", "bad count", "no such address", "out of range", "read-only", "the store is unusable")
_HISTORY = const(0x070)
_HISTORY_LENGTH = const(8)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    Entry = tuple[str, str, int, int, int, str]  # label, name, bank, address, flags, unit


def _run(
    kind: int, address: int, name: str, unit: str, flags: int, count: int, first: int
) -> "Iterator[Entry]":
    label = {bank.FN: "Fn%03X", bank.CN: "Cn%X", bank.DN: "Dn%02X"}[kind]
    for index in range(count):
        at = address + index * (2 if flags & table.WIDE else 1)
        yield label % at, name.replace("#", str(first + index)), kind, at, flags, unit


def _entries() -> "Iterator[Entry]":
    for kind, rows in ((bank.FN, table.FN), (bank.CN, table.CN)):
        for address, name, unit, _, _, _, flags, count in rows:
            yield from _run(kind, address, name, unit, flags, count, 1)
    for address, name, unit, flags, count, first in table.DN:
        yield from _run(bank.DN, address, name, unit, flags, count, first)


def _find(register: str) -> "Entry":
    wanted = register.lower().replace(" ", "")
    for entry in _entries():
        if wanted in (entry[0].lower(), entry[1]):
            return entry
    raise ValueError("no register %r; box.names() lists them" % register)


def _fault_name(code: int) -> str:
    for name in dir(faults):
        if code and getattr(faults, name) == code:
            return "%d %s" % (code, name.lower().replace("_", " "))
    return "%d drive alarm" % code if code else "none"


class Console:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._controller = runner.controller
        self._registers = runner.controller.registers
        print(_HELP)

    def __repr__(self) -> str:
        return _HELP

    def read(self, register: str) -> int:
        """By name, or by address such as "Fn00C"."""
        _, _, kind, address, flags, _ = _find(register)
        return self._value(kind, address, flags)

    def write(self, register: str, value: int, save: bool = False) -> None:
        label, _, kind, address, flags, _ = _find(register)
        if save and kind != bank.FN:
            raise ValueError("only Fn parameters can be saved")
        words = 2 if flags & table.WIDE else 1
        lowest = 0 if flags & (table.BITS | table.WIDE) else -0x8000
        reason = bank.OUT_OF_RANGE
        if lowest <= value < lowest + (1 << 16 * words):
            data = bytearray(value >> shift & 0xFF for shift in (8, 0, 24, 16))
            reason = self._registers.write(bank.FN_SAVED if save else kind, address, words, data, 0)
        if not reason and not self._controller.saver.save():
            reason = bank.STORE_FAILED
        if reason:
            raise ValueError("%s: %s" % (label, _REFUSALS[reason]))
        if flags & table.AT_RESTART:
            print("%s takes effect once it is saved and the board restarts" % label)

    def names(self, containing: str = "") -> None:
        for label, name, kind, address, flags, unit in _entries():
            if containing.lower() in name:
                print("%-6s %-24s %d %s" % (label, name, self._value(kind, address, flags), unit))

    def status(self) -> None:
        settings, dn = self._controller.settings, self._dn
        flags = [name for bit, name in enumerate(_FLAGS) if dn(0x41) >> bit & 1]
        print("state: %s (%s); halted by %s" % (_STATES[dn(0x3E)], ", ".join(flags), self._runner.cause))
        print("fault: %s; warning: %s; axis: %d" % (_fault_name(dn(0x3B)), _fault_name(dn(0x3A)), dn(0x83)))
        address = ".".join(str(part) for part in settings.address)
        print(
            "ethernet: %s port %d, link %s"
            % (address, settings.receive_port, "up" if dn(0x52) & 1 else "down")
        )
        print("CAN: %d kbit/s, errors %d sending, %d receiving" % (settings.bitrate_kbps, dn(0x89), dn(0x8A)))
        feedback = self._controller.supervisor.drives.feedback
        print("positions:", *feedback[: settings.axis_count])
        for problem in self._runner.problems():
            print("problem:", problem)

    def faults(self) -> None:
        print("now:", _fault_name(self._dn(0x3B)))
        history = [self._registers.get(bank.FN, _HISTORY + age) for age in range(_HISTORY_LENGTH)]
        print("newest first:", ", ".join(_fault_name(code) for code in history if code) or "none")
        try:
            with open(CRASH_FILE) as file:
                print("last crash:", file.read())
        except OSError:
            pass

    def timing(self) -> None:
        dn = self._dn
        print("rate: %d Hz; missed ticks: %d" % (dn(0x82), dn(0x85)))
        print(
            "last second: latest tick %d us, loop busy %d %%, bus load %d %%"
            % (dn(0x86), dn(0x87) // 10, dn(0x88) // 10)
        )

    def resume(self) -> None:
        """Run the loop again, from where the platform stands, until the next Ctrl-C."""
        self._runner.run()

    def _dn(self, address: int) -> int:
        return self._registers.get(bank.DN, address)

    def _value(self, kind: int, address: int, flags: int) -> int:
        word = self._registers.get(kind, address) & 0xFFFF
        if flags & table.WIDE:
            high = self._registers.get(kind, address + 1) & 0xFFFF
            return ((high ^ 0x8000) - 0x8000) << 16 | word
        return word if flags & table.BITS else (word ^ 0x8000) - 0x8000

"""Install the firmware over a serial port.

main.py is replaced by a notice first and put back last, each by an atomic rename. So a deploy that
stops half-way leaves a board that does nothing, and the next one copies only what is still missing.
"""

import hashlib
import struct
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from openmbox.boards import Board
from openmbox.deploy.connection import raw_repl
from openmbox.deploy.payload import BOARD_FILE, MAIN_FILE, board_files, require_version
from openmbox.errors import OpenmboxError

Progress = Callable[[int, int], None]  # bytes copied, and bytes to copy

_PACKAGE = "mbox"
_STAGED_MAIN = "main.new"
_OUR_MAIN_STARTS = b'"""openmbox'
_NOTICE = b'"""openmbox"""\nprint("openmbox: the last deploy did not finish; run it again")\n'
_CHUNK_BYTES = 1024
_START_TIMEOUT_S = 30
_EMULATED_START_TIMEOUT_S = 600
_WATCH_S = 2.0
_RUNNING = " is running on "
_STOPPED = ("Traceback", "openmbox: halted", ">>> ")
_MESSAGE = "openmbox: "
_MPY_ARCHS = {"armv6m": 4, "xtensawin": 10}

_HELPERS = """
import hashlib, os
def print_digests(path, is_folder):
    if is_folder:
        for entry in os.ilistdir(path):
            print_digests(path + "/" + entry[0], entry[1] & 0x4000)
    else:
        with open(path, "rb") as file:
            print(hashlib.sha256(file.read()).digest().hex(), path)
"""


@dataclass
class Outcome:
    micropython: str
    copied: list[str] = field(default_factory=list)
    kept_main_as: str = ""  # where somebody else's main.py went
    banner: str = ""
    messages: list[str] = field(default_factory=list)  # what the firmware found wrong as it started


def deploy(board: Board, port: str, progress: Progress = lambda done, total: None) -> Outcome:
    """Halt the board, bring its files up to date, restart it and see that it runs."""
    files = board_files(board)
    with raw_repl(port) as repl:
        outcome = Outcome(_check_micropython(repl, board, files["mbox/__init__.mpy"]))
        repl.enter_raw_repl(soft_reset=True)  # frees the memory of the firmware that was running
        repl.exec(_HELPERS)
        try:
            _update(repl, files, outcome, progress)
        except (OSError, struct.error) as error:
            raise OpenmboxError(f"the deploy did not finish ({error}); run it again") from error
        _restart(repl, outcome, _EMULATED_START_TIMEOUT_S if "://" in port else _START_TIMEOUT_S)
    return outcome


def _check_micropython(repl: Any, board: Board, sample_mpy: bytes) -> str:
    repl.exec("import sys")
    name, platform, version, mpy = repl.eval(
        "(sys.implementation.name, sys.platform, sys.implementation.version[:3],"
        " getattr(sys.implementation, '_mpy', 0))"
    )
    if name != "micropython":
        raise OpenmboxError(f"the board runs {name}, not MicroPython")
    version_text = ".".join(map(str, version))
    require_version(version_text)
    if platform != board.mcu.platform or mpy >> 10 & 0xF != _MPY_ARCHS[board.mcu.arch]:
        found = repl.eval("sys.implementation._machine")
        raise OpenmboxError(f"{board.name} is for an {board.mcu.name}, but this board is a {found}")
    if mpy & 0xFF != sample_mpy[1]:
        raise OpenmboxError(
            f"MicroPython {version_text} loads .mpy version {mpy & 0xFF}, but mpy-cross makes"
            f" {sample_mpy[1]}; install matching versions"
        )
    return version_text


def _digests(repl: Any, path: str, is_folder: bool = False) -> dict[str, str]:
    lines = repl.exec(f"print_digests({path!r}, {is_folder})").decode(errors="replace").splitlines()
    return {name: digest for digest, _, name in (line.partition(" ") for line in lines)}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _update(repl: Any, files: Mapping[str, bytes], outcome: Outcome, progress: Progress) -> None:
    top = {entry.name for entry in repl.fs_listdir()}
    present = _digests(repl, _PACKAGE, is_folder=True) if _PACKAGE in top else {}
    present |= _digests(repl, BOARD_FILE) if BOARD_FILE in top else {}
    changed = [path for path in files if path != MAIN_FILE and present.get(path) != _digest(files[path])]
    stale = [path for path in present if path not in files]
    main = bytes(repl.fs_readfile(MAIN_FILE)) if MAIN_FILE in top else None
    if not changed and not stale and main == files[MAIN_FILE]:
        return

    if main is not None and not main.startswith(_OUR_MAIN_STARTS):
        outcome.kept_main_as = _set_aside_main(repl, top)
    _replace_main(repl, _NOTICE)
    for path in stale:
        repl.fs_rmfile(path)
    for folder in sorted({path[:at] for path in changed for at, mark in enumerate(path) if mark == "/"}):
        if not repl.fs_isdir(folder):
            repl.fs_mkdir(folder)

    total, done = sum(len(files[path]) for path in changed), 0
    for path in changed:
        _copy(repl, path, files[path], lambda written, _, done=done: progress(done + written, total))
        done += len(files[path])
    _replace_main(repl, files[MAIN_FILE])
    outcome.copied = [*changed, MAIN_FILE]


def _set_aside_main(repl: Any, taken: set[str]) -> str:
    name = next(name for number in range(1, len(taken) + 2) if (name := f"main_old{number}.py") not in taken)
    repl.exec(f"os.rename({MAIN_FILE!r}, {name!r})")
    return name


def _replace_main(repl: Any, content: bytes) -> None:
    _copy(repl, _STAGED_MAIN, content)
    repl.exec(f"os.rename({_STAGED_MAIN!r}, {MAIN_FILE!r})")


def _copy(repl: Any, path: str, content: bytes, progress: Callable[..., None] | None = None) -> None:
    repl.fs_writefile(path, content, chunk_size=_CHUNK_BYTES, progress_callback=progress)
    if _digests(repl, path) != {path: _digest(content)}:
        raise OpenmboxError(f"{path} was damaged on its way to the board; check the cable and deploy again")


def _restart(repl: Any, outcome: Outcome, timeout_s: float) -> None:
    """A soft reset, because it keeps the port open: the firmware is seen to start without being stopped."""
    repl.exit_raw_repl()
    repl.read_until(1, b">>> ")
    repl.serial.write(b"\x04")
    repl.serial.timeout = 0.1
    printed = ""
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s and not printed.endswith(">>> "):
        printed += repl.serial.read(256).decode(errors="replace")
        if _RUNNING in printed:
            deadline_s = min(deadline_s, time.monotonic() + _WATCH_S)
    lines = [line.strip() for line in printed.splitlines()]
    if _RUNNING not in printed or any(sign in printed for sign in _STOPPED):
        said = " / ".join(line for line in lines if line) or "nothing"
        raise OpenmboxError(
            f"the files are in place, but the firmware does not run; the board printed: {said}"
        )
    outcome.banner = next(line for line in lines if _RUNNING in line)
    outcome.messages = [line.removeprefix(_MESSAGE) for line in lines if line.startswith(_MESSAGE)]

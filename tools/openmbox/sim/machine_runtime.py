"""The rest of MicroPython for a VirtualMachine: files, a console, and imports that lead to them."""

import builtins
import errno
import functools
import importlib
import io
import traceback
from collections import deque
from collections.abc import Sequence
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from openmbox import bundle
from openmbox.sim.machine import VirtualMachine

_COMMIT_US = 45_000  # one sector erase

# These reach the machine, so each VirtualMachine needs its own copy. All others are shared.
_PRIVATE_MODULES = (
    "mbox.boot",
    "mbox.console",
    "mbox.crash",
    "mbox.hardware",
    "mbox.runner",
    "mbox.registers.store",
)


@functools.cache
def _code(name: str) -> CodeType:
    path = bundle.FIRMWARE_PACKAGE.parent / (name.replace(".", "/") + ".py")
    return compile(path.read_text(encoding="utf-8"), str(path), "exec")


class _FlashFile(io.BytesIO):
    """As on littlefs, nothing written is kept until the file is closed."""

    def __init__(self, runtime: "Runtime", path: str) -> None:
        super().__init__()
        self._runtime = runtime
        self._path = path

    def write(self, content: Any) -> int:
        return super().write(content.encode() if isinstance(content, str) else content)

    def __exit__(self, *_: object) -> None:
        self._runtime.machine.spend(_COMMIT_US)
        self._runtime.files[self._path] = self.getvalue()


class Runtime:
    def __init__(self, machine: VirtualMachine, files: dict[str, bytes], console: io.StringIO) -> None:
        self.machine = machine
        self.files = files
        self.keys: deque[int] = deque()
        self._console = console
        poller = SimpleNamespace(register=lambda *_: None, ipoll=lambda _: [None] if self.keys else [])
        self._modules: dict[str, Any] = {
            "machine": machine.machine_module,
            "time": machine.time_module,
            "gc": SimpleNamespace(collect=lambda: None),
            "os": SimpleNamespace(rename=self._rename),
            "select": SimpleNamespace(poll=lambda: poller, POLLIN=1),
            "micropython": SimpleNamespace(kbd_intr=int, alloc_emergency_exception_buf=int),
            "sys": SimpleNamespace(
                platform=machine.mcu.platform,
                stdin=SimpleNamespace(buffer=SimpleNamespace(readinto=self._read_key)),
                print_exception=lambda error, file=console: traceback.print_exception(error, file=file),
            ),
        }
        self._builtins = vars(builtins) | {
            "__import__": self._import,
            "open": self._open,
            "print": functools.partial(print, file=console),
        }

    def module(self, name: str) -> Any:
        """This machine's copy of a firmware module."""
        if name not in self._modules:
            if name not in _PRIVATE_MODULES:
                return importlib.import_module(name)
            module = self._modules[name] = ModuleType(name)
            vars(module)["__builtins__"] = self._builtins
            exec(_code(name), vars(module))
            if "ptr32" in vars(module):
                vars(module)["ptr32"] = self.machine.ptr32
        return self._modules[name]

    def _import(
        self, name: str, _globals: Any, _locals: Any, names: Sequence[str] | None, _level: int
    ) -> Any:
        if name in self._modules or name in _PRIVATE_MODULES:
            return self.module(name)
        return __import__(name, fromlist=names or ())

    def _open(self, path: str, mode: str = "r") -> io.IOBase:
        if "w" in mode:
            return _FlashFile(self, path)
        if path not in self.files:
            raise OSError(errno.ENOENT)
        return io.BytesIO(self.files[path]) if "b" in mode else io.StringIO(self.files[path].decode())

    def _rename(self, old: str, new: str) -> None:
        self.machine.spend(_COMMIT_US / 10)
        self.files[new] = self.files.pop(old)

    def _read_key(self, buffer: bytearray) -> None:
        buffer[0] = self.keys.popleft()

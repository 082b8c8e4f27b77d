"""Compile the firmware with mpy-cross."""

import functools
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import mpy_cross

from openmbox import bundle
from openmbox.deploy.link import LINE_MAP, Linked, link
from openmbox.errors import OpenmboxError

_HOST_ONLY = {"mbox/ports.py"}


@functools.cache
def compile_source(source: str, name: str, arch: str) -> bytes:
    """One module as .mpy. `name` is what tracebacks call it; `arch` is "armv6m" or "xtensawin"."""
    with tempfile.TemporaryDirectory() as folder:
        source_path, output_path = Path(folder, "module.py"), Path(folder, "module.mpy")
        source_path.write_text(source, encoding="utf-8")
        arguments = (f"-march={arch}", "-s", name, "-o", str(output_path), str(source_path))
        process = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        messages = process.communicate()[0]
        if process.returncode:
            reason = " ".join(messages.replace(str(source_path), name).split())
            raise OpenmboxError(f"{name} does not compile for {arch}: {reason}")
        return output_path.read_bytes()


@functools.cache
def _link(sources: tuple[tuple[str, str], ...]) -> Linked:
    return link(dict(sources))


def firmware_sources(package: Path = bundle.FIRMWARE_PACKAGE) -> dict[str, str]:
    """The modules that go on a board, by path, such as "mbox/compat.py"."""
    paths = {"mbox/" + path.relative_to(package).as_posix(): path for path in sorted(package.rglob("*.py"))}
    return {name: path.read_text("utf-8") for name, path in paths.items() if name not in _HOST_ONLY}


def compile_firmware(
    arch: str, package: Path = bundle.FIRMWARE_PACKAGE, programs: Mapping[str, str] | None = None
) -> dict[str, bytes]:
    """The `mbox` package, by path on the board, such as "mbox/core.mpy".

    Linking removes constants and private names, so a program that needs them is built with it.
    """
    linked = _link(tuple({**firmware_sources(package), **(programs or {})}.items()))
    files = {LINE_MAP: linked.line_map.encode()}
    for name, text in linked.sources.items():
        files[name.removesuffix(".py") + ".mpy"] = compile_source(text, name, arch)
    return files

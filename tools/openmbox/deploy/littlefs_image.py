"""MicroPython's file system as a block of flash."""

from collections.abc import Mapping
from typing import Any

from littlefs import LittleFS, LittleFSError, UserContext

from openmbox.errors import OpenmboxError

BLOCK_BYTES = 4096
_PAGE_BYTES = 256
_DISK_VERSION = 0x20000  # the oldest, which every MicroPython mounts


def _open(context: UserContext, **options: Any) -> LittleFS:
    geometry: dict[str, Any] = {"block_size": BLOCK_BYTES, "block_count": len(context.buffer) // BLOCK_BYTES}
    return LittleFS(context, mount=False, prog_size=_PAGE_BYTES, **geometry, **options)


def pack_files(files: Mapping[str, bytes], size_bytes: int) -> bytes:
    context = UserContext(size_bytes)
    try:
        system = _open(context, disk_version=_DISK_VERSION)
        system.format()
        system.mount()
        for name, content in files.items():
            if "/" in name:
                system.makedirs(name.rpartition("/")[0], exist_ok=True)
            with system.open(name, "wb") as file:
                file.write(content)
        system.unmount()
    except LittleFSError as error:
        raise OpenmboxError(f"the files do not fit a file system of {size_bytes} bytes: {error}") from error
    return bytes(context.buffer)


def unpack_files(image: bytes) -> dict[str, bytes]:
    context = UserContext(len(image))
    context.buffer[:] = image
    system = _open(context)
    system.mount()
    files = {}
    for folder, _, names in system.walk("/"):
        for name in names:
            path = f"{folder}/{name}".lstrip("/")
            with system.open(path, "rb") as file:
                files[path] = bytes(file.read())
    return files

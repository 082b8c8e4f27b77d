"""The parameter store: its format, and a file that is replaced whole or not at all.

Format 1, big-endian: "OMBX", version, pair count, (address, value) pairs of 16 bits each, and a
CRC-32 of everything before it.
"""

import os
import struct
from binascii import crc32

from mbox.compat import const

_MAGIC = b"OMBX"
_VERSION = const(1)
_HEADER_BYTES = const(8)
_LARGEST_BYTES = const(4096)
_ENOENT = const(2)
_EIO = const(5)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator


def encode(pairs: "Iterable[tuple[int, int]]") -> bytes:
    body = bytearray()
    for address, word in pairs:
        body.extend(struct.pack(">HH", address, word))
    content = struct.pack(">4sHH", _MAGIC, _VERSION, len(body) // 4) + body
    return content + struct.pack(">I", crc32(content))


def decode(content: bytes) -> "Iterator[tuple[int, ...]]":
    """The pairs. Raises ValueError at once unless the whole content is sound."""
    if len(content) < _HEADER_BYTES + 4 or content[:4] != _MAGIC:
        raise ValueError("not a parameter store")
    if struct.pack(">I", crc32(content[:-4])) != content[-4:]:
        raise ValueError("wrong checksum")
    version, count = struct.unpack_from(">HH", content, 4)
    if version != _VERSION:
        raise ValueError("written by a newer version")
    if len(content) != _HEADER_BYTES + 4 * count + 4:
        raise ValueError("wrong length")
    return (struct.unpack_from(">HH", content, _HEADER_BYTES + 4 * index) for index in range(count))


class FileStorage:
    """Writes a second file, reads it back, then renames it over the first: atomic on littlefs and PCs."""

    def __init__(self, path: str) -> None:
        self._path = path

    def read(self) -> "bytes | None":
        try:
            with open(self._path, "rb") as file:
                return file.read(_LARGEST_BYTES)
        except OSError as error:
            if error.args[0] == _ENOENT:
                return None
            raise

    def replace(self, content: bytes) -> None:
        draft = self._path + ".new"
        with open(draft, "wb") as file:
            file.write(content)
            file.flush()
            fsync = getattr(os, "fsync", None)  # littlefs commits on close, a PC only when told
            if fsync:
                fsync(file.fileno())
        with open(draft, "rb") as written:
            if written.read() != content:
                raise OSError(_EIO)
        getattr(os, "replace", os.rename)(draft, self._path)

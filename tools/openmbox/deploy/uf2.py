"""UF2 files for the RP2040, and what the MicroPython inside one says about itself."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from openmbox.errors import OpenmboxError

FLASH_ADDRESS = 0x10000000
MAX_FLASH_BYTES = 16 << 20
_SECTOR_BYTES = 4096
_PAGE_BYTES = 256
_BLOCK = struct.Struct("<8I476sI")
_START_MAGIC = (0x0A324655, 0x9E5D5157)
_END_MAGIC = 0x0AB16F30
_HAS_FAMILY = 0x2000
_RP2040_FAMILY = 0xE48BFF56

# The Pico SDK's "binary info": a table of records, found through a header near the start of flash.
_INFO_MARKER = struct.pack("<I", 0x7188EBF2)
_INFO_STRING = 6
_INFO_BLOCK_DEVICE = 7
_PROGRAM_NAME = 0x02031C86
_PROGRAM_VERSION = 0x11A9BC3A


@dataclass(frozen=True)
class MicroPythonImage:
    program: bytes  # from the start of flash
    version: str
    files_offset: int  # of the file system, in flash
    files_bytes: int


def read_micropython(uf2: bytes) -> MicroPythonImage:
    flash = decode(uf2)
    strings: dict[int, str] = {}
    file_system = None
    try:
        for at in _info_records(flash):
            kind, _, key, first, second = struct.unpack_from("<2H3I", flash, at)
            if kind == _INFO_STRING:
                start = first - FLASH_ADDRESS
                strings[key] = flash[start : flash.index(0, start)].decode(errors="replace")
            elif kind == _INFO_BLOCK_DEVICE and file_system is None:
                file_system = (first - FLASH_ADDRESS, second)
    except (struct.error, ValueError) as error:
        raise OpenmboxError("the UF2 file is cut short, or does not hold MicroPython") from error
    if strings.get(_PROGRAM_NAME) != "MicroPython" or file_system is None:
        raise OpenmboxError("the UF2 file does not hold MicroPython")
    offset, size = file_system
    if offset <= 0 or offset % _SECTOR_BYTES or size % _SECTOR_BYTES or offset + size > MAX_FLASH_BYTES:
        raise OpenmboxError("the UF2 file places its file system outside the flash")
    return MicroPythonImage(flash[:offset], strings.get(_PROGRAM_VERSION, ""), offset, size)


def _info_records(flash: bytes) -> Iterator[int]:
    first, end = struct.unpack_from("<2I", flash, flash.index(_INFO_MARKER, 0, 512) + 4)
    for (address,) in struct.iter_unpack("<I", flash[first - FLASH_ADDRESS : end - FLASH_ADDRESS]):
        if address < FLASH_ADDRESS + MAX_FLASH_BYTES:  # the others are copied to RAM at start-up
            yield address - FLASH_ADDRESS


def decode(uf2: bytes) -> bytes:
    """What the file puts in flash, from its start, with 0xFF in the gaps."""
    if not uf2 or len(uf2) % _BLOCK.size:
        raise OpenmboxError("this is not a whole UF2 file")
    flash = bytearray()
    for *magic, flags, address, size, _, count, family, data, end_magic in _BLOCK.iter_unpack(uf2):
        if tuple(magic) != _START_MAGIC or end_magic != _END_MAGIC:
            raise OpenmboxError("this is not a UF2 file")
        offset = address - FLASH_ADDRESS
        if not flags & _HAS_FAMILY or family != _RP2040_FAMILY or not 0 <= offset < MAX_FLASH_BYTES:
            raise OpenmboxError("the UF2 file is not for the RP2040")
        if count * _BLOCK.size != len(uf2) or size != _PAGE_BYTES:
            raise OpenmboxError("this is not a whole UF2 file")
        flash += b"\xff" * (offset + size - len(flash))
        flash[offset : offset + size] = data[:size]
    return bytes(flash)


def encode(regions: Mapping[int, bytes]) -> bytes:
    """`regions` go by offset in flash. Each is padded, since the boot ROM can lose a partial sector."""
    pages = []
    for offset, content in sorted(regions.items()):
        padded = content + b"\xff" * (-len(content) % _SECTOR_BYTES)
        pages += [(offset + at, padded[at : at + _PAGE_BYTES]) for at in range(0, len(padded), _PAGE_BYTES)]
    blocks = []
    for number, (offset, page) in enumerate(pages):
        place = (FLASH_ADDRESS + offset, _PAGE_BYTES, number, len(pages))
        blocks.append(_BLOCK.pack(*_START_MAGIC, _HAS_FAMILY, *place, _RP2040_FAMILY, page, _END_MAGIC))
    return b"".join(blocks)

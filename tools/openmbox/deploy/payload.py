"""The files that a board gets, and the MicroPython that they need."""

import json
import re

from openmbox import bundle
from openmbox.boards import Board
from openmbox.deploy import uf2
from openmbox.deploy.compiler import compile_firmware
from openmbox.deploy.littlefs_image import pack_files
from openmbox.errors import OpenmboxError

MAIN_FILE = "main.py"
BOARD_FILE = "board.json"
OLDEST_MICROPYTHON = (1, 27)


def board_files(board: Board) -> dict[str, bytes]:
    """By path on the board. Saved parameters are not among them."""
    return compile_firmware(board.mcu.arch) | {
        BOARD_FILE: json.dumps(board.data).encode(),
        MAIN_FILE: bundle.MAIN_PY.read_bytes(),
    }


def require_version(version: str) -> None:
    numbers = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if numbers < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise OpenmboxError(
            f"this is MicroPython {version or 'of an unknown version'}, and openmbox needs {oldest} or later;"
            " get it from https://micropython.org/download/"
        )


def build_image(board: Board, micropython_uf2: bytes) -> bytes:
    """One UF2 with MicroPython and a new file system that holds the firmware."""
    if board.mcu.platform != "rp2":
        raise OpenmboxError(f"UF2 images are for the RP2040; use `openmbox deploy` for the {board.mcu.name}")
    image = uf2.read_micropython(micropython_uf2)
    require_version(image.version)
    # Blank blocks are written too: old content in one could pass for a newer directory.
    files = pack_files(board_files(board), image.files_bytes)
    return uf2.encode({0: image.program, image.files_offset: files})

"""Find, read and check a board file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from openmbox import bundle
from openmbox.boards.mcus import MCUS, Mcu
from openmbox.boards.peripherals import read_peripherals
from openmbox.boards.section import BoardError, Resources, Section, Use

FORMAT = 1
_FILE_NAME = "board.toml"
_MAX_FILE_BYTES = 64_000
_W5500_MAX_HZ = 33_000_000
_MCP2515_MAX_HZ = 10_000_000
_SPI_PINS = {"sck": Use.OUTPUT, "mosi": Use.OUTPUT, "miso": Use.INPUT}


@dataclass(frozen=True)
class Board:
    name: str
    mcu: Mcu
    data: dict[str, Any]  # checked, with defaults filled in; the board reads it as board.json


def bundled_boards() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(bundle.BOARDS.glob(f"*/{_FILE_NAME}"))}


def load_board(name: str | Path, crystal_hz: int | None = None) -> Board:
    """`name` is a bundled board, a board file, or its folder. `crystal_hz` overrides the MCP2515's."""
    path = bundled_boards().get(str(name), Path(name))
    if path.is_dir():
        path /= _FILE_NAME
    if not path.is_file():
        names = ", ".join(bundled_boards())
        raise BoardError(f"there is no board {str(name)!r}; give one of {names}, or the path of a board file")
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise BoardError(f"{path}: a board file has {_MAX_FILE_BYTES} bytes at most")
    try:
        return parse_board(path.read_text(encoding="utf-8-sig"), crystal_hz)
    except (BoardError, UnicodeDecodeError) as error:
        raise BoardError(f"{path}: {error}") from error


def parse_board(text: str, crystal_hz: int | None = None) -> Board:
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BoardError(f"not valid TOML: {error}") from error
    if crystal_hz is not None and isinstance(table.get("mcp2515"), dict):
        table["mcp2515"]["crystal_hz"] = crystal_hz

    resources = Resources()
    root = Section(table, resources)
    if root.integer("format", 1, 1000) != FORMAT:
        root.refuse("format", f"this openmbox reads format {FORMAT}; a newer one may read this file")
    name = root.text("name")
    if not (1 <= len(name) <= 40 and name.isascii() and name.isprintable()):
        root.refuse("name", "must be 1 to 40 printable ASCII characters")
    resources.mcu = MCUS[root.choice("mcu", MCUS.keys())]
    resources.allowed_strapping = root.integers("allow_strapping_pins", [])
    root.integer("default_rate_hz", 50, 1000)
    _read_buses(root.section("spi"), resources)
    _read_w5500(root.section("w5500"))
    _read_mcp2515(root.section("mcp2515"))
    read_peripherals(root)
    root.finish()
    return Board(name, resources.mcu, root.data)


def _read_buses(buses: Section, resources: Resources) -> None:
    routes = buses.mcu.spi_routes
    for number in routes:
        if buses.has(str(number)):
            bus = buses.section(str(number))
            bus.routed_pins("SPI", routes, number, _SPI_PINS)
            resources.spi_hz[number] = bus.integer("hz", 100_000, 40_000_000)
    buses.finish()


def _read_w5500(chip: Section) -> None:
    chip.spi(_W5500_MAX_HZ)
    chip.pin("cs", Use.OUTPUT)
    chip.pin("reset", Use.OUTPUT)
    chip.pin("interrupt", Use.INPUT)


def _read_mcp2515(chip: Section) -> None:
    chip.spi(_MCP2515_MAX_HZ)
    chip.pin("cs", Use.OUTPUT)
    chip.pin("interrupt", Use.INPUT)
    chip.integer("crystal_hz", 1_000_000, 25_000_000)

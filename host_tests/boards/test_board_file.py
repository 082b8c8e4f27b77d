import json
import re

import pytest
from typer.testing import CliRunner

from openmbox.boards import BoardError, bundled_boards, load_board, parse_board
from openmbox.cli.main import build_app

PICO, ESP32 = "w5500-evb-pico", "esp32-devkit"


def edited(name, old, new):
    text = bundled_boards()[name].read_text()
    assert old in text
    return text.replace(old, new, 1)


def test_the_pico_board_uses_the_pins_that_wiznet_wired():
    data = load_board(PICO).data
    assert data["spi"]["0"] | data["w5500"] == {
        **{"miso": 16, "cs": 17, "sck": 18, "mosi": 19, "reset": 20, "interrupt": 21},
        **{"spi": 0, "hz": 24_000_000},
    }


@pytest.mark.parametrize("name", [PICO, ESP32])
def test_a_board_is_plain_data_and_its_page_shows_every_pin(name):
    data = load_board(name).data
    assert json.loads(json.dumps(data)) == data
    page = bundled_boards()[name].with_name("README.md").read_text()
    drawn = {int(pin) for pin in re.findall(r"\b(?:GP|IO)(\d+)", page)}
    for chip in (data["w5500"], data["mcp2515"]):
        pins = chip | data["spi"][str(chip["spi"])]
        assert {pin for key, pin in pins.items() if key not in ("spi", "hz", "crystal_hz")} <= drawn


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (PICO, "cs = 17", "cs = 17\nspeed = 3", "w5500.speed: unknown key"),
        (PICO, "format = 1", "format = 1\ncolour = 1", "colour: unknown key"),
        (PICO, "interrupt = 21", "interupt = 21", "w5500.interrupt: missing.*found 'interupt'"),
        (PICO, "cs = 13", "cs = 17", "mcp2515.cs: GPIO 17 is already used by w5500.cs"),
        (PICO, "cs = 13", "cs = 18", "GPIO 18 is already used by spi.0.sck"),
        (PICO, "sck = 10", "sck = 6", "spi.1.sck: GPIO 6 cannot be sck of SPI 1; use 10, 14, 26"),
        (PICO, "cs = 13", "cs = 30", "GPIO 30 does not exist on the rp2040"),
        (PICO, "cs = 13", "cs = true", "mcp2515.cs: must be a GPIO number"),
        (PICO, "cs = 13", 'cs = "GP13"', "mcp2515.cs: must be a GPIO number"),
        (PICO, "[spi.1]", "[spi.2]", "spi.2: unknown key; the keys here are 0, 1"),
        (PICO, "spi = 1", "spi = 3", r"mcp2515.spi: there is no \[spi.3\]"),
        (PICO, "spi = 1", "spi = 0", "mcp2515.spi: bus 0 runs at 24000000 Hz.*10000000 Hz at most"),
        (PICO, "crystal_hz = 16_000_000", "", "mcp2515.crystal_hz: missing"),
        (PICO, "crystal_hz = 16_000_000", "crystal_hz = 16", "crystal_hz: 16 is outside"),
        (PICO, "format = 1", "format = 2", "format: this openmbox reads format 1"),
        (PICO, '"rp2040"', '"rp2350"', "mcu: 'rp2350' is not one of rp2040, esp32"),
        (PICO, 'name = "', 'name = "\\u001b', "name: must be 1 to 40 printable"),
        (PICO, "[w5500]", "[w5500", "not valid TOML.*line"),
        (ESP32, "cs = 21", "cs = 7", "GPIO 7 is wired to the flash chip"),
        (ESP32, "cs = 21", "cs = 1", "GPIO 1 carries the USB serial console"),
        (ESP32, "miso = 19", "miso = 12", "spi.2.miso: GPIO 12 is a strapping pin"),
        (ESP32, "reset = 22", "reset = 37", "w5500.reset: GPIO 37 is input-only"),
        (ESP32, "reset = 22", "reset = 24", "GPIO 24 does not exist on the esp32"),
    ],
)
def test_a_mistake_is_refused_by_name(name, old, new, message):
    with pytest.raises(BoardError, match=message):
        parse_board(edited(name, old, new))


def test_a_strapping_pin_can_be_allowed():
    text = re.sub(r"(?m)^allow_strapping_pins.*", "", edited(ESP32, "cs = 21", "cs = 0"))
    assert parse_board("allow_strapping_pins = [0]\n" + text).data["w5500"]["cs"] == 0


def test_a_user_starts_a_board_file_from_a_bundled_one(tmp_path):
    runner, app = CliRunner(), build_app()
    assert runner.invoke(app, ["boards"]).output.split() == [ESP32, PICO]
    own = tmp_path / "board.toml"
    own.write_text(runner.invoke(app, ["boards", PICO]).output.replace("16_000_000", "8_000_000"))
    assert (
        "valid: w5500-evb-pico (rp2040, MCP2515 crystal 8 MHz)"
        in runner.invoke(app, ["boards", str(own)]).output
    )
    assert load_board(tmp_path).data["mcp2515"]["crystal_hz"] == 8_000_000
    assert load_board(own, crystal_hz=20_000_000).data["mcp2515"]["crystal_hz"] == 20_000_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no board .*esp32-devkit, w5500-evb-pico"),
        (b"\xff\xfe", "utf-8"),
        (b"#" * 70_000, "64000 bytes"),
    ],
    ids=["missing", "binary", "huge"],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content, message):
    path = tmp_path / "mine.toml"
    if content:
        path.write_bytes(content)
    with pytest.raises(BoardError, match=message) as error:
        load_board(path)
    assert "mine.toml" in str(error.value)

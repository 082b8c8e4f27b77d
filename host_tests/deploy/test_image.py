import json
import struct

import pytest
from rp2040py.device.load_flash import decode_block
from typer.testing import CliRunner

from openmbox.boards import load_board
from openmbox.cli.main import build_app
from openmbox.deploy.payload import board_files
from openmbox.errors import OpenmboxError
from openmbox.sim.rp2040 import Rp2040
from openmbox.sim.rp2040_image import micropython_uf2


def make_image(source, output, *options, board="w5500-evb-pico"):
    arguments = ["image", "--board", board, "--micropython", str(source), "-o", str(output), *options]
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)


def test_an_image_boots_over_whatever_the_flash_held(tmp_path):
    output = tmp_path / "out.uf2"
    assert make_image(micropython_uf2(), output, "--crystal-mhz", "8").exit_code == 0
    content = output.read_bytes()
    flash = bytearray(b"\x5a" * (2 << 20))
    written = set()
    for number, at in enumerate(range(0, len(content), 512)):
        assert struct.unpack_from("<3I", content, at + 20) == (number, len(content) // 512, 0xE48BFF56)
        block = decode_block(content[at : at + 512])
        offset = block.flash_address - 0x10000000
        flash[offset : offset + 256] = block.payload
        written.add(offset)
    assert all(offset | 0xF00 in written for offset in written)  # the boot ROM needs whole sectors

    pico = Rp2040(flash=bytes(flash))
    assert pico.files() == board_files(load_board("w5500-evb-pico", crystal_hz=8_000_000))
    # main.py has started once it deselects the W5500.
    assert pico.run_until(lambda: pico.wiring.outputs.get(17), 2e6)
    assert json.loads(pico.exec("print(open('board.json').read())"))["mcp2515"]["crystal_hz"] == 8_000_000


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda uf2: b"", "not a whole UF2"),
        (lambda uf2: uf2[:51200], "not a whole UF2"),
        (lambda uf2: b"<html>".ljust(512), "not a UF2"),
        (lambda uf2: uf2.replace(b"\x56\xff\x8b\xe4", b"\x59\xff\x8b\xe4"), "not for the RP2040"),
        (lambda uf2: uf2.replace(b"MicroPython\0", b"OtherPython\0"), "does not hold MicroPython"),
        (lambda uf2: uf2.replace(b"v1.27.0\0", b"v1.22.2\0"), "v1.22.2, and openmbox needs 1.27"),
    ],
)
def test_an_unfit_micropython_file_is_refused(tmp_path, spoil, message):
    source, output = tmp_path / "in.uf2", tmp_path / "out.uf2"
    source.write_bytes(spoil(micropython_uf2().read_bytes()))
    output.write_bytes(b"earlier")
    with pytest.raises(OpenmboxError, match=message):
        make_image(source, output)
    assert output.read_bytes() == b"earlier"


def test_an_esp32_or_an_output_over_the_input_is_refused(tmp_path):
    source = tmp_path / "in.uf2"
    source.write_bytes(micropython_uf2().read_bytes())
    with pytest.raises(OpenmboxError, match="use `openmbox deploy` for the esp32"):
        make_image(source, tmp_path / "out.uf2", board="esp32-devkit")
    with pytest.raises(OpenmboxError, match="would overwrite"):
        make_image(source, source)


@pytest.mark.parametrize(("board", "arch_number"), [("w5500-evb-pico", 4), ("esp32-devkit", 10)])
def test_native_code_is_compiled_for_the_board(board, arch_number):
    files = board_files(load_board(board))
    assert files["mbox/core.mpy"][2] >> 2 == arch_number
    assert not {"mbox/ports.mpy", "parameters.bin"} & set(files)

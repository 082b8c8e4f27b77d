"""Fixtures for the tests of everything that is built on the client."""

import sys
from typing import NamedTuple

import pytest

import openmbox
from host_tests.client.original_box import OriginalBox
from openmbox.cli.main import main


@pytest.fixture
def box():
    with OriginalBox() as original:
        yield original


@pytest.fixture
def client(box):
    with openmbox.connect(port=box.port, reply_port=box.reply_port, timeout_s=1) as connected:
        yield connected


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the `openmbox` command in this process."""

    def run_command(*arguments):
        monkeypatch.setattr(sys, "argv", ["openmbox", *map(str, arguments)])
        try:
            main()
            code = 0
        except SystemExit as end:
            code = end.code or 0
        out, err = capsys.readouterr()
        return Outcome(1, out, f"{err}{code}\n") if isinstance(code, str) else Outcome(code, out, err)

    return run_command

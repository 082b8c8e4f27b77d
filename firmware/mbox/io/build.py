"""Build the optional parts that the board file names. Dropped from memory once they are built."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mbox.controller import Controller
    from mbox.hardware import Hardware


def secure_outputs(board: "dict[str, Any]", hardware: "Hardware") -> None:
    """The first thing at power-up, and again if the start fails: no output may be on by accident."""


def add_parts(controller: "Controller", board: "dict[str, Any]", hardware: "Hardware") -> None:
    """Import, build and add each part that is configured."""

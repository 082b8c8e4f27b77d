"""The optional sections of a board file."""

from openmbox.boards.section import Section


def read_peripherals(root: Section) -> None:
    """Check each optional section that is present, and claim its pins."""

"""The IMAX/SMC dialect. docs/imax.md has its frames and rulings."""

from mbox.protocol.imax.dialect import ImaxDialect

__all__ = ["ImaxDialect"]

"""Syntron HS drives over CanReg. docs/canreg.md has the protocol, and says what is inferred."""

from mbox.servo.canreg.master import CanRegDrives

__all__ = ["CanRegDrives"]

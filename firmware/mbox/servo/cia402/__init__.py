"""Standard servo drives over CANopen (CiA 301 and 402). docs/cia402.md says what a drive must offer."""

from mbox.servo.cia402.master import Cia402Drives

__all__ = ["Cia402Drives"]

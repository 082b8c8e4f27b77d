"""The firmware's register table, expanded and described for people."""

from mbox.registers import table
from openmbox.registers.catalogue import Bank, Catalogue, Register, parameter_registers, status_registers
from openmbox.registers.descriptions import DESCRIPTIONS

FN = Bank("Fn", size=0x200, digits=3)
DN = Bank("Dn", size=0x100, digits=2, read_only=True)
CN = Bank("Cn", size=8, digits=1)

MBOX = Catalogue(
    [
        *parameter_registers(FN, table.FN, DESCRIPTIONS),
        *status_registers(DN, table.DN, DESCRIPTIONS),
        *parameter_registers(CN, table.CN, DESCRIPTIONS),
    ]
)

__all__ = ["CN", "DN", "FN", "MBOX", "Bank", "Catalogue", "Register"]

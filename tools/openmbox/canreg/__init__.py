"""CanReg on a PC: the probe for a real drive, and the reader of CAN logs."""

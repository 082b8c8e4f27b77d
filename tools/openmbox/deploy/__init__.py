"""Getting the firmware onto a board: over its serial port, or inside a UF2 file."""

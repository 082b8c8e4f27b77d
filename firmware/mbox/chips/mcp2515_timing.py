"""Bit timing for the MCP2515. The host imports this too, to check a board file."""


def bit_timing(crystal_hz: int, bitrate_kbps: int) -> bytes:
    """CNF3, CNF2 and CNF1 for exactly this rate, sampling as near 87.5 % of the bit as the chip can.

    Raises ValueError if there is no legal setting.
    """
    best = b""
    best_miss = 1000
    if 1_000_000 <= crystal_hz <= 25_000_000 and 0 < bitrate_kbps <= 1000:
        for quanta in range(25, 4, -1):
            prescaler, remainder = divmod(crystal_hz, 2000 * bitrate_kbps * quanta)
            phase2 = max(2, quanta - 17)
            before_sample = quanta - 1 - phase2
            miss = abs(1000 * (1 + before_sample) // quanta - 875)
            if remainder == 0 and 1 <= prescaler <= 64 and miss < best_miss:
                propagation = before_sample // 2
                phase1 = before_sample - propagation
                best = bytes((phase2 - 1, 0x80 | (phase1 - 1) << 3 | (propagation - 1), prescaler - 1))
                best_miss = miss
    if not best:
        raise ValueError("an MCP2515 with a %d Hz crystal cannot make %d kbit/s" % (crystal_hz, bitrate_kbps))
    return best

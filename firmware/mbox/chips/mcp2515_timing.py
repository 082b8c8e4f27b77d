"""Bit timing for the MCP2515. The host imports this too, to check a board file."""


def quanta_per_bit(crystal_hz: int, bitrate_kbps: int) -> int:
    """The count that gives exactly this rate and samples nearest 87.5 %, or 0. Allocates nothing."""
    best = 0
    best_miss = 1000
    if 1_000_000 <= crystal_hz <= 25_000_000 and 0 < bitrate_kbps <= 1000:
        for quanta in range(25, 4, -1):
            divisor = 2000 * bitrate_kbps * quanta
            if crystal_hz % divisor == 0 and crystal_hz // divisor <= 64:
                miss = abs(1000 * (quanta - max(2, quanta - 17)) // quanta - 875)
                if miss < best_miss:
                    best, best_miss = quanta, miss
    return best


def bit_timing(crystal_hz: int, bitrate_kbps: int) -> bytes:
    """CNF3, CNF2 and CNF1. Raises ValueError if there is no legal setting."""
    quanta = quanta_per_bit(crystal_hz, bitrate_kbps)
    if not quanta:
        raise ValueError("an MCP2515 with a %d Hz crystal cannot make %d kbit/s" % (crystal_hz, bitrate_kbps))
    phase2 = max(2, quanta - 17)
    propagation = (quanta - 1 - phase2) // 2
    phase1 = quanta - 1 - phase2 - propagation
    prescaler = crystal_hz // (2000 * bitrate_kbps * quanta)
    return bytes((phase2 - 1, 0x80 | (phase1 - 1) << 3 | (propagation - 1), prescaler - 1))

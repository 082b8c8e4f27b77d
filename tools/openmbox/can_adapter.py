"""A real CAN adapter, for the drive probe and the bench test."""

import can

from openmbox.errors import OpenmboxError


def open_adapter(interface: str | None, channel: str | None, bitrate_kbps: int) -> can.BusABC:
    try:
        return can.Bus(channel, interface, bitrate=bitrate_kbps * 1000)
    except Exception as error:  # each of python-can's back ends fails in its own way
        name = f"{interface} {channel}" if channel else interface
        raise OpenmboxError(f"cannot open CAN adapter {name}: {error}") from error

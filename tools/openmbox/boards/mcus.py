"""What each microcontroller's pins can do."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

# For each SPI bus or UART, the pins that can carry each signal. A signal not listed can use any pin.
Routes = Mapping[int, Mapping[str, Collection[int]]]


@dataclass(frozen=True)
class Mcu:
    name: str
    platform: str  # sys.platform
    arch: str  # for mpy-cross
    pins: Collection[int]
    analogue_pins: Collection[int]
    spi_routes: Routes
    uart_routes: Routes
    can_slow_spi: bool  # whether a slow chip can share a fast bus
    reserved: Mapping[int, str] = field(default_factory=dict)
    input_only: Collection[int] = ()
    strapping: Collection[int] = ()
    active_at_boot: Collection[int] = ()


RP2040 = Mcu(
    name="rp2040",
    platform="rp2",
    arch="armv6m",
    pins=range(30),
    analogue_pins=(26, 27, 28, 29),
    spi_routes={
        0: {"sck": (2, 6, 18, 22), "mosi": (3, 7, 19, 23), "miso": (0, 4, 16, 20)},
        1: {"sck": (10, 14, 26), "mosi": (11, 15, 27), "miso": (8, 12, 24, 28)},
    },
    uart_routes={
        0: {"tx": (0, 12, 16, 28), "rx": (1, 13, 17, 29)},
        1: {"tx": (4, 8, 20, 24), "rx": (5, 9, 21, 25)},
    },
    can_slow_spi=True,
)

ESP32 = Mcu(
    name="esp32",
    platform="esp32",
    arch="xtensawin",
    pins=(*range(20), 21, 22, 23, 25, 26, 27, *range(32, 40)),
    analogue_pins=(0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40)),
    spi_routes={1: {}, 2: {}},
    uart_routes={1: {}, 2: {}},
    can_slow_spi=False,
    reserved=dict.fromkeys(range(6, 12), "is wired to the flash chip")
    | dict.fromkeys((1, 3), "carries the USB serial console"),
    input_only=range(34, 40),
    strapping=(0, 2, 5, 12, 15),
    active_at_boot=(0, 5, 14, 15),
)

MCUS = {mcu.name: mcu for mcu in (RP2040, ESP32)}

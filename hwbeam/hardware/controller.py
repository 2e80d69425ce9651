"""The [firmware] table of a board file: the controller's clocks and pins."""

from typing import Annotated, Literal

from pydantic import Field

from hwbeam.base.tomlfile import Section
from hwbeam.hardware.fpga import Ecp5Spec, FpgaSpec, PortName
from hwbeam.hardware.linux import LinuxPins

DEFAULT_BAUD = 115200
MAX_STEP_MS = 60000

Stepping = Literal["hold", "trigger"] | Annotated[int, Field(ge=1, le=MAX_STEP_MS)]
Pin = Annotated[int, Field(ge=0, le=255)] | Annotated[str, Field(pattern=r"^(A|D|P[A-K])\d{1,2}$")]


class Pins(Section):
    line_pins: list[Pin] | None = None  # the bus's latches or selects, in order
    trigger_pin: Pin | None = None
    # One for each of the bus's control lines. They have no defaults, since a wrong one can do damage.
    drain_pin: Pin | None = None
    tr_pin: Pin | None = None
    rx_load_pin: Pin | None = None
    tx_load_pin: Pin | None = None
    ldac_pin: Pin | None = None
    power_good_pin: Pin | None = None  # an input


class UnoPins(Pins):
    detector_pin: Pin | None = None
    adc_reference_mv: int = Field(default=5000, ge=500, le=5500)


class ArduinoPins(UnoPins):
    core: Literal["avr", "esp32", "esp8266", "rp2040", "stm32"] | None = None
    adc_bits: int = Field(default=10, ge=8, le=16)
    eeprom_bytes: int = Field(default=1024, ge=256, le=65536)


class MicrobitPins(Pins):
    """GPIO numbers of the nRF51. The defaults are the USB serial port and edge pins 13, 15 and 14."""

    tx_pin: int = 24
    rx_pin: int = 25
    clock_pin: int = 23
    mosi_pin: int = 21
    miso_pin: int = 22


class Ice40Pins(Section):
    clock_hz: float = Field(default=12e6, ge=1e5, le=3e8)
    pins: dict[PortName, Annotated[int, Field(ge=1, le=48)]] = Field(default_factory=dict)


class Firmware(Section):
    baud: int = Field(default=DEFAULT_BAUD, ge=300, le=20_000_000)
    spi_clock_hz: float = Field(default=1e6, ge=1e3, le=1e8)
    stepping: Stepping = "trigger"  # or a timer's period in milliseconds
    # How often running chips are checked for a loss of power; 0 is never. By default, only with amplifiers.
    chip_check_ms: int | None = Field(default=None, ge=0, le=MAX_STEP_MS)
    uno: UnoPins = Field(default_factory=UnoPins)
    arduino: ArduinoPins | None = None  # by default, as the Uno
    ice40: Ice40Pins = Field(default_factory=Ice40Pins)
    ecp5: Ecp5Spec = Field(default_factory=Ecp5Spec)
    fpga: FpgaSpec = Field(default_factory=FpgaSpec)
    linux: LinuxPins = Field(default_factory=LinuxPins)
    microbit: MicrobitPins = Field(default_factory=MicrobitPins)

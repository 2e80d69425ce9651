"""The [firmware.linux] table of a board file: the GPIO lines of a Linux computer that drives the bus."""

from typing import Annotated

from pydantic import Field

from hwbeam.base.tomlfile import Section

# An offset on the GPIO chip, which on a Raspberry Pi is the BCM number; or a line's name, such as "GPIO25".
GpioLine = Annotated[int, Field(ge=0, le=1023)] | Annotated[str, Field(pattern=r"^[A-Za-z_][\w.-]{0,30}$")]


class LinuxPins(Section):
    gpio_chip: str = Field(default="/dev/gpiochip0", pattern=r"^[ -~]{1,200}$")
    line_pins: list[GpioLine] | None = None  # without these, the selects are the SPI controller's own
    drain_pin: GpioLine | None = None
    tr_pin: GpioLine | None = None
    rx_load_pin: GpioLine | None = None
    tx_load_pin: GpioLine | None = None
    ldac_pin: GpioLine | None = None
    power_good_pin: GpioLine | None = None  # an input

"""The pins of the usual board for each Arduino core. The sketch checks those of any other."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hwbeam.hardware.controller import Pin


@dataclass(frozen=True)
class Pinout:
    board: str
    serial: Collection[Pin] = ()
    spi: Collection[Pin] = ()
    aliases: Mapping[Pin, Pin] = field(default_factory=dict)
    flash: Collection[Pin] = ()
    inputs_only: Collection[Pin] = ()
    outputs_only: Collection[Pin] = ()  # an AVR's SS pin, which would end master mode as a low input
    high_at_boot: Collection[Pin] = ()  # driven or pulled up before the firmware runs

    def resolve(self, pin: Pin) -> Pin:
        return self.aliases.get(pin, pin)

    @property
    def fixed(self) -> dict[Pin, str]:
        jobs = {"the serial port": self.serial, "SPI": self.spi, "the flash": self.flash}
        return {pin: job for job, pins in jobs.items() for pin in pins}


def _names(letter: str, pins: Collection[Pin], first: int = 0) -> dict[Pin, Pin]:
    """With no letter, the names are the numbers themselves."""
    return {f"{letter}{number}" if letter else number: pin for number, pin in enumerate(pins, first)}


# D0 to D15 of the Arduino header
_NUCLEO_HEADER = (
    *("PA3", "PA2", "PA10", "PB3", "PB5", "PB4", "PB10", "PA8"),
    *("PA9", "PC7", "PB6", "PA7", "PA6", "PA5", "PB9", "PB8"),
)

UNO = Pinout(
    "an Uno",
    serial=(0, 1),
    spi=(11, 12, 13),
    aliases=_names("D", range(20)) | _names("A", range(14, 20)),
    outputs_only=(10,),
)
MEGA = Pinout(
    "a Mega",
    serial=(0, 1),
    spi=(50, 51, 52),
    aliases=_names("A", range(54, 70)),
    outputs_only=(53,),
    high_at_boot=(13,),  # the bootloader's LED
)
USUAL_BOARDS = {
    "esp32": Pinout(
        "an ESP32 DevKit",
        serial=(1, 3),
        spi=(18, 19, 23),
        aliases={"A0": 36}
        | _names("A", (39, 32, 33, 34, 35), first=3)
        | _names("A", (4, 0, 2, 15, 13, 12, 14, 27, 25, 26), first=10),
        flash=range(6, 12),
        inputs_only=range(34, 40),
        high_at_boot=(0, 5, 14, 15),
    ),
    "esp8266": Pinout(
        "a NodeMCU",
        serial=(1, 3),
        spi=(12, 13, 14),
        aliases=_names("D", (16, 5, 4, 0, 2, 14, 12, 13, 15, 3, 1)) | {"A0": 17},
        flash=range(6, 12),
        inputs_only=(17,),
        high_at_boot=(0, 2, 16),
    ),
    "rp2040": Pinout("a Pico", spi=(16, 18, 19), aliases=_names("D", range(30)) | _names("A", range(26, 30))),
    "stm32": Pinout(
        "a Nucleo-64",
        serial=("PA2", "PA3"),
        spi=("PA5", "PA6", "PA7"),
        aliases=_names("D", _NUCLEO_HEADER)
        | _names("A", ("PA0", "PA1", "PA4", "PB0", "PC1", "PC0"))
        | _names("", _NUCLEO_HEADER),
    ),
}

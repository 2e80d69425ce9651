"""Finding the GPIO chip of a Raspberry Pi's header, whose number depends on the model and the kernel."""

from typing import Any

from hwbeam.base.errors import LinkError
from hwbeam.hardware.linux import LinuxPins

_FIRST_CHIP = LinuxPins().gpio_chip
_MOST_CHIPS = 32  # a Pi 5 numbers its own up to 13
# The labels that Raspberry Pi's kernel gives. Before July 2024 it put a Pi 5's internal chips first
# (raspberrypi/linux, pull request 6144).
_HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_INTERNAL_LABEL = "gpio-brcmstb"


def chip_to_use(gpiod: Any, stated: str) -> str:
    """The first chip stands for the header. Any other, and the first on another computer, is as stated."""
    if stated != _FIRST_CHIP or not _label(gpiod, stated).startswith(_INTERNAL_LABEL):
        return stated
    for path in (f"/dev/gpiochip{number}" for number in range(1, _MOST_CHIPS)):
        if _label(gpiod, path) in _HEADER_LABELS:
            return path
    raise LinkError(
        f"{stated} is an internal chip of this computer, and the header's cannot be opened; "
        "see `gpiodetect`, and give that one as firmware.linux.gpio_chip"
    )


def _label(gpiod: Any, path: str) -> str:
    """Empty if the chip cannot be opened. Requesting its lines then says why."""
    try:
        with gpiod.Chip(path) as chip:
            return str(chip.get_info().label)
    except OSError:
        return ""

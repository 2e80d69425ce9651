"""The [firmware.fpga] and [firmware.ecp5] tables of a board file."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hwbeam.base.numeric import Ints
from hwbeam.base.tomlfile import Section

MAX_SIMULTANEOUS_BEAMS = 16  # the FLAGS register has a saturation bit for each
MAX_TABLE_BEAMS = 2**14  # a beam's index shares 16 bits of TUSER with two flags
MAX_MULTIPLIERS = 4096
MAX_SAMPLES_PER_CLOCK = 8  # an RFSoC's stream has up to 16 words, which are 8 pairs of I and Q

Ecp5Device = Literal[
    "12k", "25k", "45k", "85k", "um-25k", "um-45k", "um-85k", "um5g-25k", "um5g-45k", "um5g-85k"
]
PortName = Annotated[str, Field(pattern=r"^[a-z_]{1,20}(\[\d{1,2}\])?$")]
PinName = Annotated[str, Field(pattern=r"^[A-Z]{0,2}\d{1,3}$")]
Package = Annotated[str, Field(pattern=r"^[A-Z]{4,6}\d{3}$")]


class FpgaSpec(Section):
    """The development board, and the form of a digital board's AXI core."""

    dev_board: str | None = None
    prefix: str = Field(default="hwb", pattern=r"^[a-z][a-z0-9_]{0,19}$")  # of the modules' and C names
    transmit: bool = False
    free_running: bool = False  # the streams cannot stall, as a converter's cannot
    simultaneous_beams: int = Field(default=1, ge=1, le=MAX_SIMULTANEOUS_BEAMS)
    samples_per_clock: int = Field(default=1, ge=1, le=MAX_SAMPLES_PER_CLOCK)  # of each channel
    multipliers: int | None = Field(default=None, ge=1, le=MAX_MULTIPLIERS)  # for each beam of filters
    table_beams: int | None = Field(default=None, ge=1, le=MAX_TABLE_BEAMS)

    def summed_codes(self, table_codes: Ints) -> Ints:
        """The sets of codes that can meet in one sum. On transmit, that is one weight from each beam."""
        if not self.transmit:
            return table_codes
        largest = table_codes.reshape(-1, 2)[abs(table_codes).sum(axis=-1).argmax()]
        return np.tile(largest, (1, self.simultaneous_beams, 1))


class Ecp5Spec(Section):
    device: Ecp5Device | None = None  # by default, the smallest that leaves room to route
    package: Package = "CABGA381"
    speed_grade: Literal[6, 7, 8] = 6
    clock_hz: float = Field(default=100e6, ge=1e5, le=5e8)
    pins: dict[PortName, PinName] = Field(default_factory=dict)

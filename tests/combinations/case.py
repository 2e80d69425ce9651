"""One combination: what hwbeam is told, beside what is true."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tests.combinations.antenna import Antenna, toward
from tests.combinations.pattern import Sky
from tests.combinations.unit import DESIGN_HZ, TOLERANCES

WAVELENGTH_M = 299_792_458 / DESIGN_HZ


@dataclass
class Case:
    """The value on each axis fills in its part, in the order of the axes."""

    rng: np.random.Generator

    # What hwbeam is told.
    board: dict = field(default_factory=dict)  # the tables of the board file
    array: dict = field(default_factory=dict)  # keys of its [array] that can also be keywords
    files: dict = field(default_factory=dict)
    beam: dict = field(default_factory=dict)  # keywords of the calls that design
    quantizer: str | Callable | None = None  # by default, rounding or the search
    point: dict = field(default_factory=dict)  # the frequency and the mode
    calibration: dict | None = None  # keywords of calibrate
    calibrated_c: tuple = ()  # the temperature of each run, if it is stated
    temperature: dict = field(default_factory=dict)  # the keyword for the unit's, once it is calibrated
    positioner: dict = field(default_factory=dict)  # that table of the bench file
    distance: dict = field(default_factory=dict)  # the keyword for the source's
    tolerances: dict = field(default_factory=lambda: dict(TOLERANCES))

    # What is true.
    antenna: Antenna | None = None
    law: Callable | None = None  # the nominal gains of codes, at a frequency ratio
    steer_deg: tuple = (0.0, 0.0)
    kind: str | None = "pencil"
    has_pairs: bool = False  # each beam is followed by its monopulse difference beams
    nulls_deg: list = field(default_factory=list)
    mask_db: float = 0.0  # the limit in the stop bands of a shaped beam
    ratios: tuple = (1.0,)
    modes: tuple = ("rx",)
    is_raw: bool = False
    dead: tuple = ()  # that hwbeam is told of
    dies: tuple = ()  # after any calibration, and unknown to hwbeam
    detector: dict = field(default_factory=lambda: {"coherent": False, "noise_db": 0.05, "floor_db": -70.0})
    is_over_scpi: bool = False  # whether the detector is read as a power meter is
    axes: int = 2  # of the positioner
    reach_deg: float = 90
    source_deg: tuple = (0.0, 0.0)
    distance_wl: float | None = None  # of the source, if it is not where the pattern is meant
    echoes: list = field(default_factory=list)  # each a complex level, an angle, and a delay in cycles
    backlash_deg: float = 0.0
    mutual: np.ndarray | None = None  # coupling that hwbeam is not told of
    command: Callable | None = None

    _skies: dict = field(default_factory=dict)

    @property
    def count(self):
        return len(self.antenna.centres)

    @property
    def aim(self):
        return toward(*self.steer_deg)

    @property
    def is_as_designed(self):
        """Whether the unit is, and the room lets it seem, what hwbeam has been told."""
        return not self.dies and not self.echoes and self.mutual is None

    def shorten_search(self):
        """For the slow searches. The checks hold for any codes."""
        if self.command.__name__ != "steer":  # which refuses any setting of the search first
            self.beam["effort"] = 0.1

    def angle(self, angles_deg):
        """As hwbeam takes a direction of this array."""
        return angles_deg[0] if self.antenna.is_line else tuple(angles_deg)

    def sky(self, ratio, reach_deg=None, is_cut=False):
        key = (round(ratio, 9), reach_deg, is_cut)
        if key not in self._skies:
            self._skies[key] = Sky(self.antenna, ratio, reach_deg, is_cut)
        return self._skies[key]

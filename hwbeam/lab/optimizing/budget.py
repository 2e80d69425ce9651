"""Power readings, counted against a budget."""

from dataclasses import replace

import numpy as np

from hwbeam.base.numeric import Ints
from hwbeam.lab.measuring.readings import Meter, Readings


class BudgetedMeter:
    def __init__(self, meter: Meter, limit: int) -> None:
        self._meter = meter
        self.limit = limit  # of all readings so far; it is raised for the last check

    @property
    def count(self) -> int:
        return self._meter.count

    @property
    def left(self) -> int:
        return self.limit - self.count

    @property
    def readings(self) -> Readings:
        """Without any phase that the detector gives."""
        readings = self._meter.since()
        return replace(readings, values=np.abs(readings.values).astype(complex), coherent=False)

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.readings.values.real)

    def read(self, codes: Ints) -> float:
        """The amplitude."""
        assert self.left > 0, "the budget is spent"
        return abs(self._meter.read(codes))

    def probe(self, codes: Ints) -> tuple[Ints, float]:
        """The codes that were read, and the amplitude. An interrupted run's stand, even if they differ."""
        codes = self._meter.interrupted_codes(codes)
        return codes, self.read(codes)

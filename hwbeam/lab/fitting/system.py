"""The rows of a fit: those of readings that were taken, and of readings that are only planned."""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.lab.fitting.forward import Linearization
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring.readings import Readings


@dataclass(frozen=True, eq=False)
class System:
    """The model, linearized. A power reading has one row, and a complex reading has two."""

    linear: Linearization
    weights: Complexes  # (1 or 2, readings): a small change z of the field changes a row by Re(weight z)
    residual: Floats

    def rows(self, derivatives: Complexes) -> Floats:
        return np.vstack([(one[:, None] * derivatives).real for one in self.weights])


def planned(codes: Ints, u: Floats, v: Floats) -> Observations:
    """Readings that have no values yet, to linearize the model at."""
    zeros = np.zeros(len(u), int)
    return Observations(Readings(codes, zeros.astype(complex), zeros, False), u, v, zeros)

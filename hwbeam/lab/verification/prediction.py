"""The pattern that a beam's gains should give, also in the directions that a bench does not measure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import Metrics
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.lobes import lobe_maxima, main_lobe
from hwbeam.beams.synthesis.metrics import beam_metrics
from hwbeam.hardware.board import Tolerances
from hwbeam.hardware.spread import draw_errors
from hwbeam.lab.verification.scan import Scan

_LINE_GRID = (32, 513)  # points per lobe, and the fewest on an axis
_PLANE_GRID = (6, 81)
_BOARDS = 1000
_MOST_DIRECTIONS = 4096  # in which those boards are worked out: the ones nearest to their limit


@dataclass(frozen=True, eq=False)
class PredictedPattern:
    """Over every direction, or along one `cut` of a planar array. Levels are relative to its peak there."""

    array: Array
    gains: Complexes
    intent: Beam
    cut: Scan | None = None

    @cached_property
    def metrics(self) -> Metrics:
        if self.cut is None:
            return beam_metrics(self.array, self.intent, self.gains)
        dense = Scan.of_cut(self.array, np.degrees(np.arcsin(self._grid.u)), self.cut.is_along_y)
        return dense.metrics_of(to_db(self._amplitudes), self.intent)

    @cached_property
    def peak(self) -> Direction:
        if "peak_theta_deg" in self.metrics:
            theta_deg = self.metrics["peak_theta_deg"] or 0.0
            return Direction.from_angles(theta_deg, self.metrics["peak_phi_deg"] or 0.0, whole_sphere=True)
        along = self.metrics["peak_u"] or 0.0
        return Direction(0.0, along) if self.cut and self.cut.is_along_y else Direction(along)

    @property
    def aim(self) -> Direction:
        return self.intent.aim if self.cut is None else self.cut.nearest_on_cut(self.intent.aim)

    @property
    def cosines(self) -> tuple[Floats, Floats]:
        """u and v of a grid that is fine enough to show every lobe."""
        if self.cut and self.cut.is_along_y:
            return self._grid.v, self._grid.u
        return self._grid.u, self._grid.v

    @cached_property
    def is_main_lobe(self) -> Bools:
        centre = self.intent.steer if self.intent.kind == "difference" else self.peak
        beam = replace(
            self.intent, weights=self.gains, steer=self.cut.place_of(centre) if self.cut else centre
        )
        maxima = lobe_maxima(self._grid, self._amplitudes)
        return main_lobe(
            self.cut.array if self.cut else self.array, beam, self._grid, self._amplitudes, maxima
        )

    def moved_to_mask_cut(self, u: Floats, v: Floats, level_db: Floats) -> Floats:
        """Levels beside the cut along u through the beam, plus the predicted change from there to the cut.

        A mask holds on that cut, and the rows of a planar scan seldom lie on it.
        """
        if not self.array.planar or self.cut is not None:
            return level_db
        cut_v = self.intent.steer.v
        horizon_u = np.sqrt(max(1 - cut_v**2, 0.0))
        on_cut = from_db(self.level_db(u.clip(-horizon_u, horizon_u), np.full(len(u), cut_v)))
        change = on_cut - from_db(self.level_db(u, v))
        is_behind = np.hypot(u, v) > 1 + 1e-9
        return np.where(is_behind, level_db, to_db((from_db(level_db) + change).clip(0)))

    def level_db(self, u: Floats, v: Floats) -> Floats:
        return to_db(pattern(self.array, self.gains, u, v) / self._peak_amplitude)

    def excess_of_boards_db(self, tolerances: Tolerances, u: Floats, v: Floats, ceiling_db: Floats) -> Floats:
        """For each of many boards within the tolerances: its highest level over the ceiling."""
        margins = 10 ** (ceiling_db / 20) - 10 ** (self.level_db(u, v) / 20)
        kept = np.argsort(margins)[:_MOST_DIRECTIONS]
        vectors = self.array.steering_vectors(
            np.append(self.peak.u, u[kept]), np.append(self.peak.v, v[kept])
        )
        shape = (_BOARDS, len(self.gains))
        errors = draw_errors(
            np.random.default_rng(0), shape, tolerances.total_gain_db, tolerances.total_phase_deg
        )
        fields_db = to_db(errors @ (vectors * self.gains).T.astype(np.complex64))
        # Column 0 is each board's own peak.
        return np.asarray((fields_db[:, 1:] - fields_db[:, :1] - ceiling_db[kept]).max(axis=1))

    @cached_property
    def _grid(self) -> DirectionGrid:
        return DirectionGrid.sized(
            self.cut.array if self.cut else self.array, line=_LINE_GRID, plane=_PLANE_GRID
        )

    @cached_property
    def _amplitudes(self) -> Floats:
        if self.cut is None:
            return np.abs(self._grid.field(self.array, self.gains))
        return np.abs(pattern(self.array, self.gains, *self.cosines))

    @cached_property
    def _peak_amplitude(self) -> float:
        return max(float(abs(pattern(self.array, self.gains, self.peak.u, self.peak.v))), 1e-300)

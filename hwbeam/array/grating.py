"""The grating lobes of a steered beam, and the scan limit that they set.

Without subarrays a grating lobe is as high as the beam, so the limit is where one comes over the horizon.
Subarrays put theirs in view from the start, but in their own nulls. Steering moves the lobes out of those
nulls, and the limit is where the highest reaches the sidelobe level. Irregular subarrays break each lobe up
into several, so there the highest lobe well away from the beam is taken.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import grating_lobe
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db

UNIFORM_SIDELOBE_DB = -13.3  # the first sidelobe of an aperture with no taper

_BISECTIONS = 12  # to 0.02 degrees
_OVER_UNGROUPED = 2.0  # in amplitude: most of such a lobe then comes from the grouping
_NEAREST_LOBES = 2.0  # from the beam, in lobe widths: the main lobe and the first sidelobe lie closer


def grating_text(
    array: Array, steer: Direction, amplitudes: Floats | None = None, sidelobe_db: float | None = None
) -> str | None:
    """A beam's grating lobe and the scan limit, for a warning. None if it is within the limit.

    `amplitudes` are the channels' taper, and `sidelobe_db` the negative level that it is designed for.
    """
    if array.subarrays is not None:
        taper = np.ones(len(array)) if amplitudes is None else amplitudes
        return _SubarrayLobes(array, taper).text(steer, sidelobe_db)
    lobe = grating_lobe(array, steer)
    if lobe is None:
        return None
    limit = _scan_limit(BROADSIDE, steer, lambda toward: grating_lobe(array, toward) is None)
    if limit is None:
        return f"a grating lobe at {lobe.text(array)}"
    return f"a grating lobe at {lobe.text(array)}, as the scan limit is {_limit_text(array, limit)}"


def highest_grating_lobe(array: Array, steer: Direction) -> tuple[Direction, float]:
    """Of subarrays whose channels are in phase toward `steer`, with its level in dB against the beam."""
    return _SubarrayLobes(array, np.ones(len(array))).highest(steer)


def subarray_direction(array: Array) -> Direction:
    """Where the radiators of a subarray are most nearly in phase, by their tilt or the wave that lights them.

    The slope s of their path lengths L over their offsets d is the least-squares solution of d . s = L.
    """
    feed = array.radiators.feed
    if array.subarrays is None or feed is None:
        return BROADSIDE
    # The offsets in each subarray add up to zero, so a length that its radiators share has no effect.
    lengths_wl = feed.path_lengths_wl(array.radiators.xyz_wl)
    slope = np.linalg.lstsq(array.subarrays.offsets_wl[:, :2], lengths_wl, rcond=1e-9)[0].round(9) + 0.0
    return Direction(*(slope / max(1.0, math.hypot(*slope))).tolist())


def _limit_text(array: Array, limit: Direction) -> str:
    if not array.planar:
        return f"{limit.text(array, 1)} degrees"
    return f"{limit.theta_deg:.1f} degrees from broadside at phi = {limit.phi_deg:.0f}"


def _scan_limit(
    start: Direction, steer: Direction, is_within: Callable[[Direction], bool]
) -> Direction | None:
    """The last direction within the limit, on the way to `steer`. None if even `start` is beyond it."""
    if not is_within(start):
        return None
    for _ in range(_BISECTIONS):
        middle = Direction((start.u + steer.u) / 2, (start.v + steer.v) / 2)
        if is_within(middle):
            start = middle
        else:
            steer = middle
    return start


@dataclass(frozen=True, eq=False)
class _SubarrayLobes:
    array: Array
    amplitudes: Floats

    def text(self, steer: Direction, sidelobe_db: float | None) -> str | None:
        array = self.array
        # A taper gives its level only on a regular grid, so elsewhere a lower lobe may be its own.
        ceiling_db = sidelobe_db if sidelobe_db is not None and self._is_regular else UNIFORM_SIDELOBE_DB
        lobe, level_db = self.highest(steer)
        if level_db <= ceiling_db:
            return None
        side = "below" if level_db < 0 else "above"
        found = f"a grating lobe at {lobe.text(array, 1)}, {abs(level_db):.1f} dB {side} the beam"
        limit = _scan_limit(subarray_direction(array), steer, lambda one: self.highest(one)[1] <= ceiling_db)
        if limit is None:
            return f"{found}, and these subarrays have one over {ceiling_db:g} dB even where they point"
        return f"{found}; for {ceiling_db:g} dB the subarrays' scan limit is {_limit_text(array, limit)}"

    @property
    def _is_regular(self) -> bool:
        """Whether the beam repeats exactly. A curved wave front, from a feed or to a focus, blurs that."""
        array = self.array
        is_curved = array.focus_wl is not None or (array.feed is not None and array.feed.point_wl is not None)
        return array.lattice is not None and not array.has_depth and not is_curved

    def highest(self, steer: Direction) -> tuple[Direction, float]:
        """The highest grating lobe with the channels in phase toward `steer`, and its level in dB."""
        look = self.array.steering_vectors(steer.u, steer.v)
        weights = self.amplitudes * phasor(-np.angle(look))
        u, v, fields = self._repeats(steer, weights) if self._is_regular else self._far_from(steer, weights)
        if not u.size:
            return steer, -math.inf
        best = int(np.abs(fields).argmax())
        return Direction(float(u[best]), float(v[best])), float(to_db(fields[best]) - to_db(look @ weights))

    def _repeats(self, steer: Direction, weights: Complexes) -> tuple[Floats, Floats, Complexes]:
        """The visible repeats of the beam, of every order, and the field in each."""
        lattice = self.array.lattice
        assert lattice is not None
        axes = ((lattice.columns, lattice.dx_wl), (lattice.rows, lattice.dy_wl))
        orders = [math.ceil(2 * spacing_wl) if count > 1 else 0 for count, spacing_wl in axes]
        steps = np.array(list(itertools.product(*(range(-most, most + 1) for most in orders))))
        u = steer.u + steps[:, 0] / lattice.dx_wl
        v = steer.v + steps[:, 1] / lattice.dy_wl
        kept = steps.any(axis=1) & (np.hypot(u, v) <= 1 + 1e-9)
        return u[kept], v[kept], pattern(self.array, weights, u[kept], v[kept])

    def _far_from(self, steer: Direction, weights: Complexes) -> tuple[Floats, Floats, Complexes]:
        """The directions past halfway to where subarrays of the mean size would repeat the beam.

        Those are left out where the aperture has much the same lobe with every radiator steered.
        """
        array = self.array
        assert array.subarrays is not None
        grid = self._grid
        aperture_wl = np.array(array.aperture_wl)
        # A subarray of n radiators, d apart, has offsets with the variance (n^2 - 1) d^2 / 12.
        spacing_wl = aperture_wl - array.radiators.extent_wl
        size_wl = np.sqrt(12 * array.subarrays.offsets_wl[:, :2].var(axis=0) + spacing_wl**2)
        reach = np.maximum(0.5 / size_wl, _NEAREST_LOBES / aperture_wl)
        kept = (np.abs(grid.u - steer.u) > reach[0]) | (np.abs(grid.v - steer.v) > reach[1])
        fields = grid.field(array, weights)
        look = array.radiators.steering_vectors(steer.u, steer.v)
        all_steered = np.abs(array.radiator_weights(weights)) * phasor(-np.angle(look))
        ungrouped = grid.field(array.radiators, all_steered)
        kept &= np.abs(fields) > _OVER_UNGROUPED * np.abs(ungrouped)
        return grid.u[kept], grid.v[kept], fields[kept]

    @cached_property
    def _grid(self) -> DirectionGrid:
        return DirectionGrid.sized(self.array, line=(16, 257), plane=(5, 41))

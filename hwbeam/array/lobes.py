"""What counts as a lobe, a difference beam's twin, and a width: for designs, trials and measurements alike.

A lobe ends where the power P rises again, by more than noise and the elements' ripple can explain. Inside
the array factor's main lobe that factor only falls. So from a direction j to a later direction k, the
elements' power patterns E allow

    P[k] / P[j] <= E[k] / E[j]

and such a rise is ripple. A rise of over 3 dB always starts another lobe.
"""

import math
from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.array.steering import element_fields
from hwbeam.base.numeric import Complexes, Floats, power

Metrics = dict[str, float | None]

MOST_RIPPLE = 2.0  # in power; a deeper dip in an element's pattern is a null of its own

_ROUNDING = 1 + 1e-6  # a smaller rise is rounding error
_TWIN_REACH = 2.0  # times the peak's distance from the null; the first sidelobe lies at 2.5 times or more
_THINNEST = 1e-6  # of the positions' variance along an array: with less across it, the array is a line
_WIDTH_NAMES = (("hpbw_x", "u"), ("hpbw_y", "v"))


@dataclass(frozen=True, eq=False)
class LobeRule:
    """Tells lobes apart along paths. Each path is u, v and the power there, from a peak outward."""

    array: Array
    weights: Complexes | None  # that the pattern is meant to have; without them no ripple is allowed for
    noise_db: float = 0.0

    @property
    def allows_ripple(self) -> bool:
        return self.weights is not None and self.array.has_sampled_elements

    def first_minimum(self, u: Floats, v: Floats, powers: Floats) -> int | None:
        """The index of the lowest point before another lobe starts. None if none starts."""
        rises = powers / np.minimum.accumulate(powers) / self._noise
        certain = np.flatnonzero(rises > MOST_RIPPLE)
        count = int(certain[0]) + 1 if certain.size else len(powers)
        starts = np.flatnonzero(rises[:count] > self._ripple(u[:count], v[:count]))
        return int(np.argmin(powers[: starts[0]])) if starts.size else None

    def are_apart(self, u: Floats, v: Floats, powers: Floats) -> bool:
        """Whether the maxima at the two ends of a path belong to different lobes."""
        if powers[-1] > powers[0]:
            return self.are_apart(u[::-1], v[::-1], powers[::-1])
        lowest = powers.min() * self._noise
        if lowest < powers[-1] <= lowest * MOST_RIPPLE:
            return bool(powers[-1] > lowest * self._ripple(u, v)[-1])
        return bool(powers[-1] > lowest)

    @property
    def _noise(self) -> float:
        return float(_ROUNDING * 10 ** (self.noise_db / 10))

    def _ripple(self, u: Floats, v: Floats) -> Floats:
        """At each point of a path: the rise in power that the elements' patterns explain."""
        allowed = np.ones(len(u))
        if self.allows_ripple:
            inside = self._points_in_main_lobe(u, v)
            directions = self.array.unit_vectors(u[:inside], v[:inside])
            fields = element_fields(self.array.radiators, directions[:, None], directions)
            levels = power(fields).sum(axis=-1) + 1e-300
            allowed[:inside] = (levels / np.minimum.accumulate(levels)).max(axis=1).clip(max=MOST_RIPPLE)
        return allowed

    def _points_in_main_lobe(self, u: Floats, v: Floats) -> int:
        """Of the array factor, which is the pattern with each element's field held at the path's start."""
        assert self.weights is not None
        radiators = self.array.radiators
        isotropic = radiators.bare
        held = radiators.steering_vectors(u[0], v[0]) / isotropic.steering_vectors(u[0], v[0])
        factor = power(pattern(isotropic, held * self.array.radiator_weights(self.weights), u, v))
        has_fallen = np.maximum.accumulate(factor[1:] * _ROUNDING < factor[:-1])
        rises = np.flatnonzero(has_fallen & (factor[1:] > factor[:-1] * _ROUNDING))
        return int(rises[0]) + 1 if rises.size else len(u)


def twin_of(
    array: Array, peak: Direction, null: Direction, u: Floats, v: Floats, powers: Floats
) -> int | None:
    """Which of the maxima at u and v is a difference beam's other lobe. None if it is past the horizon.

    It is the highest one close behind the null, as seen from the peak; or else the nearest one behind it.
    A sidelobe elsewhere is never the twin, however high it is.
    """
    axes = 3 if array.has_depth else 2
    centre = array.unit_vectors(null.u, null.v)[:axes]
    to_peak = array.unit_vectors(peak.u, peak.v)[:axes] - centre
    offsets = array.unit_vectors(u, v)[:, :axes] - centre
    if (along := ridge_axis(array)) is not None:
        # A top may lie anywhere on its ridge, so only its place along the line counts.
        to_peak = along * (to_peak @ along)
        offsets = np.outer(offsets @ along, along)
    behind = np.flatnonzero(offsets @ to_peak < 0)
    if behind.size == 0:
        return None
    distances = np.linalg.norm(offsets[behind], axis=1)
    close = behind[distances <= _TWIN_REACH * np.linalg.norm(to_peak)]
    return int(close[powers[close].argmax()] if close.size else behind[distances.argmin()])


def ridge_axis(array: Array) -> Floats | None:
    """Of a line that is not along x, whose lobes are ridges in u and v: its unit vector. Otherwise None."""
    if not array.planar:
        return None
    axes = 3 if array.has_depth else 2
    spreads, vectors = np.linalg.eigh(np.cov(array.xyz_wl[:, :axes].T, bias=True))
    return vectors[:, -1] if spreads[-2] < _THINNEST * spreads[-1] else None


def width_metrics(planar: bool, axis: int, ends: tuple[Direction, Direction], open_ends: int) -> Metrics:
    """The half-power width along u (axis 0) or v. An end is open if it lies at the horizon, above half power.

    Such a lobe joins its mirror image behind the array, which doubles its width in degrees.
    """
    name, cosine = _WIDTH_NAMES[axis] if planar else ("hpbw", "u")
    if open_ends == 2:
        return {f"{name}_deg": None, f"hpbw_{cosine}": None}
    front_deg = ends[0].degrees_to(ends[1])
    found: Metrics = {
        f"{name}_deg": 2 * front_deg if open_ends else front_deg,
        f"hpbw_{cosine}": ends[1].v - ends[0].v if axis else ends[1].u - ends[0].u,
    }
    if open_ends:
        found[f"{name}_front_deg"] = front_deg
    return found


def compared_widths(measured: Metrics, predicted: Metrics) -> tuple[float | None, float | None, float]:
    """The widest HPBW of each in degrees, and by what share the beam's width differs.

    Near the horizon a hair in u is many degrees, and a lobe that reaches it doubles. So the mirror image
    counts in both widths or in neither, and the share is the lesser of those in degrees and in u and v.
    """
    names = [name for name in ("hpbw", "hpbw_x", "hpbw_y") if f"{name}_deg" in predicted]
    widths = []
    for own, other in ((measured, predicted), (predicted, measured)):
        alone = [name for name in names if f"{name}_front_deg" in own.keys() - other.keys()]
        each = [own[f"{name}_front_deg" if name in alone else f"{name}_deg"] for name in names]
        widths.append(None if None in each else max(width for width in each if width is not None))
    in_cosines = max(
        _share(measured[key], predicted[key]) for key in ("hpbw_u", "hpbw_v") if key in predicted
    )
    return widths[0], widths[1], min(_share(widths[0], widths[1]), in_cosines)


def _share(width: float | None, expected: float | None) -> float:
    if width is None or not expected:
        return 0.0 if width == expected else math.inf
    return abs(width / expected - 1)

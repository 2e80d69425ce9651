"""A request for beams: one [[beams]] table of a design file, or the command line's beam options."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from hwbeam.array.directions import Direction, Place, as_directions, focus_direction, takes_two_angles
from hwbeam.array.elements import CutModel
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, pairs
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import Section
from hwbeam.beams.synthesis.masktable import MaskTable
from hwbeam.beams.synthesis.nulls import MAX_NULLS, Null, as_nulls
from hwbeam.beams.synthesis.registry import Value
from hwbeam.beams.synthesis.weights import checked_weights

MAX_SIDELOBE_DB = 200
_NO_RADIATION = 1e-7  # of the elements' strongest field; at the horizon cos(theta) rounds to 1e-8
_REGION_METHODS = ("codebook", "wide")  # their parameters say where they radiate

Angles = float | str | list[float | str | list[float]]


class BeamSettings(Section):
    name: str | None = None
    method: str | None = None
    steer_deg: Angles | None = None  # by default, toward the focus or else broadside
    sidelobe_db: float | None = None
    nulls_deg: Angles | None = None
    null_order: int = 0
    null_depth_db: float | None = None
    correct: bool | None = None  # for the element patterns; by default, all but plain uniform weights
    params: dict[str, Value] | None = None
    interferers: list[str] | None = None  # each as ANGLE:INR_DB
    snapshots: int | None = None  # that the covariance was estimated from
    weights_frequencies_hz: list[float] | None = None  # `weights` then has the beams at each of these in turn
    raw_samples: bool | None = None  # whether it holds the channels' errors; by default it is taken not to


class BeamSpec(BeamSettings):
    mask: MaskTable | None = None
    weights: list[list[list[float]]] | None = None  # beam, element, [re, im]
    covariance: list[list[list[float]]] | None = None  # row, column, [re, im]

    def with_defaults(self, method: str, params: Mapping[str, Any], array: Array | bool) -> "BeamSpec":
        """With defaults written in and one spelling for each value, so that equal requests hash alike."""
        every = dict(self.params or {}) | {name: value for name, value in params.items() if value is not None}
        is_unsteered = self.weights is not None and self.steer_deg is None  # they ask for no direction
        changes = {
            "method": method,
            "params": dict(sorted(every.items())) or None,
            "sidelobe_db": self.level_db,
            "steer_deg": None if is_unsteered else angle_texts(self._steer(array), array),
            "nulls_deg": None if self.nulls_deg is None else angle_texts(self.nulls_deg, array),
        }
        return self.model_copy(update=changes)

    @property
    def level_db(self) -> float | None:
        return None if self.sidelobe_db is None else level_below_peak("the sidelobe level", self.sidelobe_db)

    def directions(self, array: Array | bool) -> list[Direction]:
        places = listed_places(self._steer(array), array)
        if not places:
            raise InputError("steer_deg is empty; give at least one direction")
        found = [direction for place in places for direction in as_directions(place, array, "steer")]
        covers_region = self.steer_deg is None and (self.method or "").partition(":")[0] in _REGION_METHODS
        if isinstance(array, Array) and self.weights is None and not covers_region:
            _require_radiation(array, found)
        focus = self._focus(array)
        if focus is not None and (len(found) > 1 or focus.degrees_to(found[0]) > 1e-3):
            warn(f"{argument('steer_deg')} sets the direction, and {argument('focus_m')} only the distance")
        return found

    def _steer(self, array: Array | bool) -> Angles:
        if self.steer_deg is not None:
            return self.steer_deg
        focus = self._focus(array)
        return 0.0 if focus is None else cast(Angles, focus.angles_deg(array))

    def _focus(self, array: Array | bool) -> Direction | None:
        """Given weights are only seen from the focus's distance; every other beam is aimed at it."""
        return focus_direction(array) if isinstance(array, Array) and self.weights is None else None

    def nulls(self, array: Array | bool) -> tuple[Null, ...]:
        depth = None if self.null_depth_db is None else level_below_peak("the null depth", self.null_depth_db)
        places = [] if self.nulls_deg is None else listed_places(self.nulls_deg, array)
        nulls = [null for place in places for null in as_nulls(place, array, self.null_order, depth)]
        require_range("the number of nulls", len(nulls), 0, MAX_NULLS)
        return tuple(nulls)

    @property
    def covariance_matrix(self) -> Complexes:
        rows = self.covariance or []
        if len({len(row) for row in rows}) > 1 or {len(pair) for row in rows for pair in row} != {2}:
            raise InputError("an inline covariance is a list of equally long rows of [re, im] pairs")
        return np.asarray(np.array(rows) @ np.array([1, 1j]))

    def without_errors(self, channel_gains: Complexes | None) -> "BeamSpec":
        """Raw samples are g x, for the channels' errors g. The covariance of x is theirs over g g^H."""
        if not self.raw_samples or self.covariance is None or channel_gains is None:
            return self
        raw = self.covariance_matrix
        if raw.shape != (len(channel_gains),) * 2:
            return self  # it is refused when it is used
        corrected = raw / np.outer(channel_gains, channel_gains.conj())
        return self.model_copy(update={"covariance": [pairs(row) for row in corrected]})

    def at_frequency(self, frequency_hz: float | None) -> "BeamSpec":
        """Weights that come from delays or from a feed network are other ones at each frequency."""
        listed = self.weights_frequencies_hz
        if listed is None:
            return self
        if not listed or not self.weights or len(self.weights) % len(listed):
            raise InputError(
                "weights_frequencies_hz needs inline weights, with as many beams for each frequency"
            )
        if frequency_hz is None and len(listed) > 1:
            raise InputError(f"these weights change with frequency; give one {argument('frequency_hz')}")
        wanted_hz = frequency_hz or listed[0]
        place = int(np.abs(np.array(listed) - wanted_hz).argmin())
        if not is_same_frequency(listed[place], wanted_hz):
            raise InputError(
                f"these weights change with frequency, and were not read for {frequency_text(wanted_hz)}; "
                f"give their file again as {argument('weights')}"
            )
        count = len(self.weights) // len(listed)
        chosen = self.weights[place * count : (place + 1) * count]
        return self.model_copy(update={"weights": chosen, "weights_frequencies_hz": None})

    def given_weights(self, array: Array) -> Complexes | None:
        if not isinstance(self.weights, list):
            return None
        if {len(beam) for beam in self.weights} != {len(array)} or any(
            len(pair) != 2 for beam in self.weights for pair in beam
        ):
            raise InputError(f"inline weights are a list of beams, each of {len(array)} [re, im] pairs")
        return checked_weights(np.array(self.weights) @ np.array([1, 1j]))


def _require_radiation(array: Array, directions: list[Direction]) -> None:
    """No weights make a beam in a null of every element. A sampled cut has no exact one."""
    if array.subarrays is None and (array.element_model is None or isinstance(array.element_model, CutModel)):
        return
    for start in range(0, len(directions), 256):
        some = directions[start : start + 256]
        levels = np.abs(array.steering_vectors(*np.transpose([(one.u, one.v) for one in some]))).sum(axis=1)
        if levels.min() < _NO_RADIATION * array.full_gain_level:
            kind = "elements" if array.subarrays is None else "subarrays"
            raise InputError(
                f"the {kind} radiate nothing toward {some[levels.argmin()].text(array)} degrees; "
                f"give {argument('steer_deg')} another direction, or turn the {kind}"
            )


def level_below_peak(what: str, level_db: float) -> float:
    """30 and -30 mean the same."""
    require_range(f"{what}, in dB of either sign,", abs(level_db), 1, MAX_SIDELOBE_DB)
    return abs(level_db)


def plain_angles(value: Any) -> Any:
    """Tuples, ranges and NumPy values as the lists and floats that a BeamSpec holds."""
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [plain_angles(item) for item in value]
    return value


def listed_places(angles: Angles, array: Array | bool) -> list[Place]:
    """Off a line, a pair of numbers is one direction: theta and phi."""
    if not isinstance(angles, list):
        return [angles]
    numbers = [angle for angle in angles if isinstance(angle, float)]
    if takes_two_angles(array) and len(numbers) == len(angles) == 2:
        return [numbers]
    return list(angles)


def angle_texts(angles: Angles, array: Array | bool) -> list[str]:
    """As a design file stores them, which is also what the design's hash is taken of."""
    places = listed_places(angles, array)
    texts = [",".join(map(str, place)) if isinstance(place, list) else str(place) for place in places]
    return [re.sub(r"(?<=\d)\.0+(?![\de])", "", text.strip()) for text in texts]

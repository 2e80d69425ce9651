"""The patterns of a line of elements along one cut: from far fields, onto an array, and back to CSV."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwbeam.array.elements import CutModel, ElementModel, ElementPatterns
from hwbeam.array.farfield.field import FEWEST_CUT_POINTS, FarField, main_component
from hwbeam.array.sphere_grid import interpolated
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.tables.overrule import refusal
from hwbeam.base.writing import MARK

_CLEARLY_MORE_ALIKE = 1.5  # the dipoles and patches that were tried give 3 and more
_NARROWEST_CUT_DEG = 10  # a smaller span is in radians or in sines
_HORIZON_DEG = 89  # a cut that gets this far is whole


@dataclass(frozen=True, eq=False)
class FileCutModel(CutModel):
    """A cut from a file that also gives realized gain, or the pattern outside the cut."""

    scale: float | None
    sphere: ElementModel | None = None

    @property
    def gain_scale(self) -> float | None:
        return self.scale

    @property
    def all_round(self) -> ElementModel:
        return self.sphere or self


def cut_patterns(
    name: str, fields: Sequence[FarField], plane: str | None, component: str | None
) -> ElementPatterns:
    """At every angle that any element has. NaN is a gap."""
    plane = fields[0].choose_plane(plane)
    cuts = [field.cut(plane) for field in fields]
    angles = np.unique(np.concatenate([cut.angles_deg for cut in cuts]))
    values = np.full((len(angles), len(cuts), 2), np.nan, complex)
    for element, cut in enumerate(cuts):
        found = cut.angles_deg
        if (
            len(found) < FEWEST_CUT_POINTS
            or found[0] >= 0
            or found[-1] <= 0
            or np.ptp(found) < _NARROWEST_CUT_DEG
        ):
            raise _one_sided(name, fields[element], found)
        values[np.searchsorted(angles, found), element] = cut.fields
    if np.isnan(values[..., 0]).any(axis=1).mean() > 0.5:
        raise InputError(f"{name}: the elements' patterns have too few angles in common")
    if not fields[0].is_polarized:
        responses = values[..., 0]
    elif component is None and not fields[0].has_phase:
        responses = np.linalg.norm(values, axis=-1).astype(complex)
    else:
        responses = main_component(name, values, component)
    if not np.nan_to_num(responses).any():
        raise InputError(f"{name}: every response is zero")
    if angles[0] > -_HORIZON_DEG or angles[-1] < _HORIZON_DEG:
        warn(f"{name} covers {angles[0]:g} to {angles[-1]:g} degrees; beyond that its end values are held")
    return ElementPatterns(angles, responses)


def _one_sided(name: str, field: FarField, angles_deg: Floats) -> InputError:
    problem = f"{name}: the angles must be degrees from broadside, on both sides of 0"
    span = np.ptp(field.theta_deg)
    if len(field.theta_deg) < FEWEST_CUT_POINTS or span < _NARROWEST_CUT_DEG:
        return InputError(problem)
    middle = 90 * round((field.theta_deg.min() + span / 2) / 90)
    if not field.has_plane and span > 90 and middle:
        return refusal(name, f"{problem}; boresight= is the file's angle at broadside", f"boresight={middle}")
    if len(angles_deg) >= FEWEST_CUT_POINTS and 0 in (angles_deg[0], angles_deg[-1]):
        return refusal(name, f"{problem}, unless the pattern is symmetric", "symmetry=half")
    return InputError(problem)


def on_line(
    name: str, patterns: ElementPatterns, x_wl: Floats, add_position_phase: bool | None
) -> ElementPatterns:
    """With the position phase, and without gaps. If `add_position_phase` is None, the patterns decide."""
    position_phase = phasor(2 * np.pi * np.outer(np.sin(np.radians(patterns.angles_deg)), x_wl))
    if patterns.fields.shape[1] == 1:
        return ElementPatterns(patterns.angles_deg, patterns.fields * position_phase)

    def likeness(assumed_phase: Complexes | float) -> float:
        """Elements of one array radiate much alike once the right position phase is taken out."""
        bare = np.nan_to_num(patterns.fields) / assumed_phase
        return float(np.abs((bare[:, 1:] * bare[:, :-1].conj()).sum(axis=0)).sum())

    included = likeness(position_phase)
    lacking = likeness(1.0)
    mirrored = likeness(1 / position_phase)
    adds = lacking > included if add_position_phase is None else add_position_phase
    flag = argument("add_position_phase", True)
    problems = {
        f"already hold the position phase; drop {flag}": included if adds else 0,
        f"lack the elements' position phase; add {flag}": 0 if adds else lacking,
        "are mirrored, or use exp(-jwt); angles must grow toward the last element": mirrored,
    }
    problem = max(problems, key=lambda text: problems[text])
    if problems[problem] > _CLEARLY_MORE_ALIKE * (lacking if adds else included):
        raise InputError(f"the element patterns {problem}")
    bare = patterns.fields.copy() if adds else patterns.fields / position_phase
    gaps = np.isnan(bare)
    widest = 0.0
    for element in np.flatnonzero(gaps.any(axis=0)):
        holes = gaps[:, element]
        found, widths = interpolated(
            patterns.angles_deg[~holes], bare[~holes, element, None], patterns.angles_deg[holes]
        )
        bare[holes, element] = found[:, 0]
        widest = max(widest, float(widths.max()))
    if widest:
        warn(
            f"{name} has gaps at {np.count_nonzero(gaps.any(axis=1))} angles, "
            f"up to {widest:.3g} degrees wide, which are interpolated"
        )
    return ElementPatterns(patterns.angles_deg, bare * position_phase if adds or widest else patterns.fields)


def patterns_as_csv(patterns: ElementPatterns) -> str:
    """A gap is left blank."""
    count = patterns.fields.shape[1]
    header = ",".join(
        ["angle_deg", *(f"{part}{element}" for element in range(count) for part in ("re", "im"))]
    )
    fields = np.where(np.isnan(patterns.fields), complex(np.nan, np.nan), patterns.fields)
    table = np.column_stack([patterns.angles_deg, np.ascontiguousarray(fields).view(float)]) + 0.0
    rows = (",".join("" if np.isnan(value) else f"{value:.9g}" for value in row) for row in table)
    return "\n".join([f"# {MARK}", header, *rows, ""])

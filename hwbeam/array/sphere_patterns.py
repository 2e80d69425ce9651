"""From the far fields of an array's elements to their model over the sphere."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hwbeam.array.farfield.elements import check_samples
from hwbeam.array.farfield.field import COMPONENTS, FarField
from hwbeam.array.phase_centres import locate, phase_centres
from hwbeam.array.polarization import to_ludwig3
from hwbeam.array.sphere import SphereModel
from hwbeam.array.sphere_grid import SphereGrid, on_grid, principal_angles
from hwbeam.array.vectors import from_angles
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.base.tables.overrule import with_overrule

# Above this many complex numbers (64 MiB) they are kept in single precision, whose noise is at -140 dB.
_MOST_IN_DOUBLE = 2**22
_COARSE_STEP_DEG = 30  # between samples; a pattern of a few cuts has 45 or 90
_WEAK_BROADSIDE = 0.1  # of the peak power
_FARTHEST_FIRST_DEG = 15  # a pattern that starts further from broadside is in other angles
_BROADSIDE_CONE_DEG = 20  # the level at broadside is the mean over this cone
# In theta and phi. A few cuts leave some of these cells empty, and a grid in steps of 15 degrees fills them.
_FRONT_CELLS_DEG = (np.arange(30, 91, 30), np.arange(0, 361, 30))
_NEAR_HORIZON_DEG = 80
_WEAK_HORIZON = 0.5  # of the peak power: a patch has less at the horizon, and a dipole has all of it
_WIDEST_SQUINT_DEG = 60  # ripple from a ground plane's edges can move an element's peak this far
_SMALL_GAP_DEG = 5  # at broadside or the horizon, and twice that straight behind: not worth a warning


def covers_an_area(field: FarField) -> bool:
    """As against a few cuts."""
    theta, phi = principal_angles(field.theta_deg, field.phi_deg)
    inner = theta % 180 != 0
    directions = len(np.unique(theta[inner] + 1j * phi[inner]))
    thetas = len(np.unique(theta[inner]))
    phis = len(np.unique(phi[inner]))
    is_grid = directions > 3 * (thetas + phis) / 2 + 360 * (phis > 100)
    # On a grid of azimuth and elevation, or of u and v, nearly every sample has its own theta and phi.
    cells = np.histogram2d(theta[inner], phi[inner], _FRONT_CELLS_DEG)[0]
    return field.has_plane and min(thetas, phis) >= 5 and (is_grid or bool(cells.all()))


def is_one_polar_cut(field: FarField) -> bool:
    theta, phi = principal_angles(field.theta_deg, field.phi_deg)
    return len(np.unique(phi[theta % 180 != 0] % 180)) <= 1


def face_broadside(fields: Sequence[FarField]) -> bool:
    """Whether each has its beam toward +z, and is weaker at the horizon and behind."""
    for one in fields:
        density = np.nan_to_num(power(one.fields).sum(axis=1))
        theta, _ = principal_angles(one.theta_deg, one.phi_deg)
        aside = density[theta >= _NEAR_HORIZON_DEG].max(initial=0)
        if theta[density.argmax()] > _WIDEST_SQUINT_DEG or aside > _WEAK_HORIZON * density.max():
            return False
    return True


def radiate_from(fields: Sequence[FarField], places_wl: Floats) -> bool:
    """Whether their phases show that the patterns come from these places."""
    if len(fields) < 2 or not fields[0].has_phase or is_one_polar_cut(fields[0]):
        return False
    theta, phi, values = _samples(fields, None)
    with suppress(InputError), ignoring_warnings():
        return locate("", from_angles(np.radians(theta), np.radians(phi)), values, places_wl, False)[0]
    return False


def sphere_model(
    name: str,
    fields: Sequence[FarField],
    places_wl: Floats,
    add_position_phase: bool,
    *,
    component: str | None = None,
    origin_wl: Floats | None = None,
) -> tuple[SphereModel, bool]:
    """The model, and whether the files included the position phase.

    `origin_wl` is given for one pattern that turns with each element: the element's place in the file's axes.
    """
    theta, phi, values = _samples(fields, component)
    directions = from_angles(np.radians(theta), np.radians(phi))
    is_included = False
    centres: Floats = np.zeros((len(fields), 3))
    if fields[0].has_phase and len(fields) > 1:
        is_included, centres = locate(name, directions, values, places_wl, add_position_phase)
    elif fields[0].has_phase:
        centres = phase_centres(directions, values, centres[None])
    for start in range(0, len(values), 1024):  # what is left turns slowly enough to interpolate
        block = slice(start, start + 1024)
        position_phase = (2 * np.pi * directions[block] @ centres.T).astype(values.real.dtype)
        values[block] *= phasor(-position_phase)[..., None]
    if not any(np.nan_to_num(values[:, element]).any() for element in range(len(fields))):
        raise InputError(f"{name}: every response is zero")
    grid = on_grid(name, theta, phi, values)
    _warn_of_coverage(name, grid)
    centre = None if origin_wl is None else centres[0] - origin_wl
    return SphereModel.through(grid, fields[0].gain_scale, centre), is_included


def revolved_model(name: str, field: FarField) -> SphereModel:
    """One cut of one element, taken to hold in every plane through broadside."""
    known = ~np.isnan(field.fields).any(axis=1)
    theta, phi = principal_angles(field.theta_deg[known], field.phi_deg[known])
    level = np.linalg.norm(field.fields[known], axis=1)
    thetas = np.unique(theta)
    if len(thetas) < 3 or thetas[0] > _FARTHEST_FIRST_DEG:
        raise InputError(f"{name}: the angles must be degrees from broadside, and reach it")
    if not level.any():
        raise InputError(f"{name}: every response is zero")
    sides = []
    for side in np.unique(phi[theta % 180 != 0]):
        rows = np.flatnonzero((phi == side) | (theta % 180 == 0))
        rows = rows[np.argsort(theta[rows])]
        sides.append(np.interp(thetas, theta[rows], level[rows]))
    warn(f"{name} is one cut; its level is taken to hold in every plane, as the mean of the cut's two halves")
    grid = SphereGrid(thetas, np.zeros(1), np.mean(sides, axis=0).astype(complex)[:, None, None, None], False)
    return SphereModel.through(grid, field.gain_scale)


def warn_if_facing_away(name: str, fields: Sequence[FarField], is_line: bool) -> None:
    """A flat array is taken to face +z, unless it radiates all round that axis, as a ring does."""
    alike = [one for one in fields[:: 1 + len(fields) // 16] if one.theta_deg is fields[0].theta_deg]
    density = np.nan_to_num(np.sum([power(one.fields).sum(axis=1) for one in alike], axis=0))
    theta, phi = principal_angles(fields[0].theta_deg, fields[0].phi_deg)
    peak = int(density.argmax())
    near = density[theta <= _BROADSIDE_CONE_DEG]
    ring = density[theta == theta[peak]]
    is_all_round = not is_line and ring.min() > _WEAK_BROADSIDE * ring.max() and theta[peak] <= 100
    if near.size and near.mean() < _WEAK_BROADSIDE * density[peak] and not is_all_round:
        warn(
            f"{name} radiates most toward theta {theta[peak]:g}, phi {phi[peak]:g} degrees, and little "
            "toward +z, which is the array's broadside; check the file's axes"
            + (f", and {argument('cut')}" if is_line else "")
            + (f"; if z is vertical in it, give {with_overrule(name, 'up=z')}" if fields[0].up == "y" else "")
        )


def _samples(fields: Sequence[FarField], component: str | None) -> tuple[Floats, Floats, Complexes]:
    """Every direction that any element has, and the values there: direction, element, component."""
    lists = list({id(one.theta_deg): one for one in fields}.values())
    theta, phi = (np.concatenate([getattr(one, axis) for one in lists]) for axis in ("theta_deg", "phi_deg"))
    rows = np.arange(len(theta))
    if len(lists) > 1:
        _, first, rows = np.unique(theta.round(4) + 1j * phi.round(4), return_index=True, return_inverse=True)
        theta = theta[first]
        phi = phi[first]
    ends = np.cumsum([len(one.theta_deg) for one in lists])
    rows_of = {id(one.theta_deg): part for one, part in zip(lists, np.split(rows, ends[:-1]), strict=True)}
    check_samples(fields[0].source, len(fields), len(theta))
    is_vector = fields[0].is_polarized and fields[0].has_phase
    shape = len(theta), len(fields), 2 if is_vector else 1
    values = np.full(shape, np.nan, complex if np.prod(shape) <= _MOST_IN_DOUBLE else np.complex64)
    for element, field in enumerate(fields):
        if is_vector:
            found = to_ludwig3(field.fields[:, 0], field.fields[:, 1], np.radians(field.phi_deg))
        elif field.is_polarized and component is None:
            found = np.linalg.norm(field.fields, axis=1, keepdims=True)
        else:
            found = field.fields[:, [COMPONENTS.index(component) if field.is_polarized and component else 0]]
        values[rows_of[id(field.theta_deg)], element] = found
    return theta, phi, values


def _warn_of_coverage(name: str, grid: SphereGrid) -> None:
    theta = grid.theta_deg
    phi = grid.phi_deg
    steps = [np.diff(theta).max(initial=0), np.diff(phi).max(initial=0)]
    ends_whole = abs(theta[-1] - 90) <= _SMALL_GAP_DEG or theta[-1] >= 180 - 2 * _SMALL_GAP_DEG
    ranges = []
    if theta[0] > _SMALL_GAP_DEG or not ends_whole:
        ranges.append(f"theta {theta[0]:g} to {theta[-1]:g}")
    turn = 360 if phi[-1] > 360 else 0
    ranges += [] if grid.is_periodic else [f"phi {phi[0] - turn:g} to {phi[-1] - turn:g}"]
    if ranges:
        warn(f"{name} covers {' and '.join(ranges)} degrees; beyond that its edge values are held")
    if max(steps) > _COARSE_STEP_DEG:
        warn(f"{name} has samples {max(steps):g} degrees apart; between them the patterns are interpolated")

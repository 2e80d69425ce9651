"""Completing the pattern of a symmetric element, of which a file gives a quadrant, a half or one cut."""

from dataclasses import replace

import numpy as np

from hwbeam.array.farfield.field import FarField, as_spherical, joined
from hwbeam.array.geometry import Array
from hwbeam.array.polarization import to_ludwig3
from hwbeam.array.sphere_grid import is_whole_turn, principal_angles
from hwbeam.array.sphere_patterns import is_one_polar_cut
from hwbeam.array.vectors import from_angles
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Bools, Floats, power, to_db
from hwbeam.base.tables.overrule import refusal, with_overrule

_AXES = "xy"
_ON_PLANE = 1e-6  # as a direction cosine
_VANISHING = 0.01  # in power: a component this weak along a plane of symmetry changes its sign there
_STRONG_ON_PLANE = 0.5  # of the peak power; a beam that peaks further off a plane is not symmetric about it
_FEWEST_THETAS = 3
# The slope at broadside is fitted out to this angle, or to this share of the peak power.
_SLOPE_REACH_DEG = 50
_BEAM_EDGE = 0.2
_FEWEST_FOR_SLOPE = 6  # samples: two more than the fit has terms
_LEAST_SLOPE_DB = 1.0  # over the fitted angles; a cosine pattern with a squint of 8 degrees has this
_SLOPE_SIGMAS = 6  # the margin for noise and ripple
_TURN_DEG = np.arange(0.0, 360, 15)  # the planes that a cut is copied to


def with_symmetry(
    name: str, fields: list[FarField], stated: str | None, array: Array | None = None
) -> list[FarField]:
    """The patterns, completed as the user states. One pattern for every element is also completed unasked."""
    first = fields[0]
    if stated is None:
        # A plane takes the level of one cut all round, with a warning of its own.
        if len(fields) > 1 or (array is not None and array.planar and is_one_polar_cut(first)):
            return fields
        return [_completed_unasked(name, first)]
    if len(fields) > 1 and first.has_phase and stated != "none":
        axes = _mirror_axes(first, stated)
        if "x" in axes or ("y" in axes and array is not None and array.planar):
            problem = f"{name} has a phase for each element, and symmetry={stated} would mirror its position"
            raise refusal(name, problem, "symmetry=none")
    if stated == "rotational" and (first.has_phase or first.is_polarized):
        warn(f"symmetry=rotational keeps only the total level of {name}, without its phase or polarization")
    whole = [_completed(one, stated) for one in fields]
    if stated in ("half", "quadrant") and len(whole[0].fields) == len(first.fields):
        warn(f"symmetry={stated} has no effect on {name}, which has both sides")
    # Elements that shared their angles still do, which keeps the next steps quick.
    return [
        replace(one, theta_deg=whole[0].theta_deg, phi_deg=whole[0].phi_deg)
        if np.array_equal(one.theta_deg, whole[0].theta_deg) and np.array_equal(one.phi_deg, whole[0].phi_deg)
        else one
        for one in whole
    ]


def _completed_unasked(name: str, field: FarField) -> FarField:
    if (likely := _likely_symmetry(field)) == "none":
        return field
    problem = f"{name} has only a {likely} of the pattern"
    if any(_slopes_across(field, axis) for axis in _mirror_axes(field, likely)):
        warn(
            f"{problem}, and is not mirrored, as its level slopes across broadside; "
            f"if the element is symmetric, give {with_overrule(name, f'symmetry={likely}')}"
        )
        return field
    warn(
        f"{problem}, which is mirrored as a symmetric element's; "
        f"if the element is not symmetric, give {with_overrule(name, 'symmetry=none')}"
    )
    return _completed(field, likely)


def _slopes_across(field: FarField, axis: str) -> bool:
    """A symmetric level is even in the angle from broadside, so a fit to it has no linear term."""
    theta, _ = principal_angles(field.theta_deg, field.phi_deg)
    density = power(field.fields).sum(axis=1)
    in_cut = _on_plane(field, _AXES.replace(axis, ""))
    rows = np.flatnonzero(in_cut & (theta <= _SLOPE_REACH_DEG) & (density > 0))
    angles, first = np.unique(theta[rows], return_index=True)
    level = density[rows[first]]
    in_beam = np.logical_and.accumulate(level > _BEAM_EDGE * np.nanmax(density))
    if in_beam.sum() < _FEWEST_FOR_SLOPE or angles[0] > 0:
        return False
    terms = (angles[in_beam, None] / angles[in_beam].max()) ** np.array([0, 1, 2, 4])
    level_db = to_db(np.sqrt(level[in_beam]))
    solver = np.linalg.pinv(terms)
    fit = solver @ level_db
    scatter = np.linalg.norm(level_db - terms @ fit) / np.sqrt(len(terms) - len(fit))
    return bool(abs(fit[1]) > _LEAST_SLOPE_DB + _SLOPE_SIGMAS * scatter * np.linalg.norm(solver[1]))


def _likely_symmetry(field: FarField) -> str:
    """`quadrant` or `half` if the file ends at planes through its beam, and mirroring fills the turn."""
    theta, phi = principal_angles(field.theta_deg, field.phi_deg)
    phis = np.unique(phi[theta % 180 != 0])
    if len(np.unique(theta)) < _FEWEST_THETAS or not len(phis) or is_whole_turn(phis):
        return "none"
    axes = _mirror_axes(field, "half")
    density = np.nan_to_num(power(field.fields).sum(axis=1))
    for axis in axes:
        if density[_on_plane(field, axis)].max(initial=0) < _STRONG_ON_PLANE * density.max():
            return "none"
    for axis in axes:
        phis = np.union1d(phis, _mirrored_phi(phis, axis).round(4) % 360)
    is_one_cut = len(np.unique(phis % 180)) == 1
    if not axes or not (is_one_cut or is_whole_turn(phis)):
        return "none"
    return "quadrant" if len(axes) == 2 else "half"


def _mirror_axes(field: FarField, symmetry: str) -> str:
    """The axes that a symmetry reverses. A half is mirrored toward the side that has no samples."""
    if symmetry != "half":
        return "" if symmetry == "none" else _AXES
    x, y, _ = _directions(field).T
    axes = "".join(axis for axis, values in zip(_AXES, (x, y), strict=True) if _is_one_sided(values))
    # Cuts through broadside, from phi 0 to 90, cover two opposite quadrants.
    return axes or ("y" if _is_one_sided(x * y) else "")


def _completed(field: FarField, symmetry: str) -> FarField:
    """With the samples that `symmetry` adds. The file's own samples stay as they are, unless it is turned."""
    if symmetry == "rotational":
        return _turned(field)
    for axis in _mirror_axes(field, symmetry):
        field = _with_mirror_image(field, axis)
    return field


def _directions(field: FarField) -> Floats:
    return from_angles(np.radians(field.theta_deg), np.radians(field.phi_deg))


def _is_one_sided(values: Floats) -> bool:
    return bool((values > _ON_PLANE).any() != (values < -_ON_PLANE).any())


def _on_plane(field: FarField, axis: str) -> Bools:
    return np.asarray(np.abs(_directions(field)[:, _AXES.index(axis)]) <= _ON_PLANE)


def _mirrored_phi(phi_deg: Floats, axis: str) -> Floats:
    return (180 if axis == "x" else 0) - phi_deg


def _with_mirror_image(field: FarField, axis: str) -> FarField:
    image = replace(field, phi_deg=_mirrored_phi(field.phi_deg, axis))
    if field.is_polarized and field.has_phase:
        ludwig = to_ludwig3(field.fields[:, 0], field.fields[:, 1], np.radians(field.phi_deg))
        # Straight behind, each phi has Ludwig components of its own, so that direction says nothing.
        along = _on_plane(field, axis) & (principal_angles(field.theta_deg, field.phi_deg)[0] < 180)
        strength = np.nansum(power(ludwig[along]), axis=0)
        signs = np.where(strength < _VANISHING * strength.max(), -1, 1)
        image = replace(image, fields=as_spherical(ludwig * signs, "ludwig3", image.phi_deg))
    is_new = ~np.isin(_keys(image), _keys(field))
    theta = image.theta_deg[is_new]
    phi = image.phi_deg[is_new]
    return joined([field, replace(image, theta_deg=theta, phi_deg=phi, fields=image.fields[is_new])])


def _keys(field: FarField) -> np.ndarray:
    theta, phi = principal_angles(field.theta_deg, field.phi_deg)
    return theta + 1j * phi


def _turned(field: FarField) -> FarField:
    """The mean level at each theta, in every plane. Phase and polarization are left out."""
    known = ~np.isnan(field.fields).any(axis=1)
    theta, _ = principal_angles(field.theta_deg[known], field.phi_deg[known])
    thetas, which = np.unique(theta, return_inverse=True)
    level = np.bincount(which, np.linalg.norm(field.fields[known], axis=1)) / np.bincount(which)
    return replace(
        field,
        theta_deg=np.repeat(thetas, len(_TURN_DEG)),
        phi_deg=np.tile(_TURN_DEG, len(thetas)),
        fields=np.outer(np.repeat(level, len(_TURN_DEG)), [1, 0]).astype(complex),
        has_phase=False,
        is_polarized=False,
        has_plane=True,
    )

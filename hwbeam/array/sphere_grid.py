"""Samples in any directions, put on a full grid of theta and phi with their gaps filled."""

from dataclasses import dataclass

import numpy as np

from hwbeam.array.vectors import from_angles
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Bools, Complexes, Floats

_ANGLE_DECIMALS = 4
_JITTER_DEG = 0.2  # of a turntable's readings about its nominal steps
_LEAST_FILLED = 0.6  # of its grid; samples that fill less are taken as scattered
_SILENT = 1e-7  # of the peak field: what simulators write behind a ground plane
_WIDE_GAP_DEG = 15  # an embedded pattern of a few wavelengths' ground has ripples of about this width


@dataclass(frozen=True, eq=False)
class SphereGrid:
    theta_deg: Floats  # rising, within 0 to 180
    phi_deg: Floats  # rising, over less than a turn
    values: Complexes  # theta, phi, element, component
    is_periodic: bool


def on_grid(name: str, theta_deg: Floats, phi_deg: Floats, values: Complexes) -> SphereGrid:
    """`values` (direction, element, component) are smooth scalars or Ludwig 3 components. NaN is a gap."""
    theta, phi = principal_angles(_snapped(theta_deg), _snapped(phi_deg))
    thetas, rows = np.unique(theta, return_inverse=True)
    at_pole = (theta == 0) | (theta == 180)
    phis = np.unique(phi[~at_pole])
    distinct = len(np.unique(theta[~at_pole] + 1j * phi[~at_pole]))
    if distinct < 4:
        raise InputError(f"{name} has too few directions for a pattern")
    if distinct < _LEAST_FILLED * len(phis) * np.count_nonzero(thetas % 180):
        return _resampled(name, theta, phi, values)
    phis, is_periodic = _phi_range(phis)
    turned = (phi - phis[0]).round(_ANGLE_DECIMALS) % 360 + phis[0]
    columns = np.searchsorted(phis, turned - 1e-6).clip(max=len(phis) - 1)
    grid = np.full((len(thetas), len(phis), *values.shape[1:]), np.nan, values.dtype)
    usable = (np.abs(phis[columns] - turned) < 1e-3)[:, None] & ~np.isnan(values).any(axis=-1)
    for block in np.array_split(np.arange(len(values)), 1 + len(values) // 1024):
        if usable[block].all():
            grid[rows[block], columns[block]] = values[block]
        else:  # a gap must not replace another sample of the same direction
            samples, elements = np.nonzero(usable[block])
            grid[rows[block[samples]], columns[block[samples]], elements] = values[block[samples], elements]
    for row in np.flatnonzero(thetas % 180 == 0):
        _fill_pole(
            grid[row], phis, values[theta == thetas[row]], phi[theta == thetas[row]], thetas[row] == 180
        )
    kept = _radiating_rows(thetas, grid)
    found = SphereGrid(thetas[kept], phis, grid[kept], is_periodic)
    _fill_gaps(name, found)
    return found


def principal_angles(theta_deg: Floats, phi_deg: Floats) -> tuple[Floats, Floats]:
    """The same directions with theta from 0 to 180 and phi from 0 to 360."""
    theta = (theta_deg + 180) % 360 - 180
    phi = (phi_deg + 180 * ((theta < 0) & (theta > -180))).round(_ANGLE_DECIMALS) % 360
    return np.abs(theta).round(_ANGLE_DECIMALS), phi.round(_ANGLE_DECIMALS)


def _snapped(angles_deg: Floats) -> Floats:
    """A positioner reports 4.98 and 5.03 for the same step. Such angles become that step's."""
    distinct, which = np.unique(angles_deg, return_inverse=True)
    starts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > _JITTER_DEG)
    ends = np.append(starts[1:], len(distinct)) - 1
    if len(starts) == len(distinct) or (distinct[ends] - distinct[starts]).max() > 2 * _JITTER_DEG:
        return angles_deg
    middles = (distinct[starts] + distinct[ends]) / 2
    if np.diff(middles).min(initial=np.inf) < 4 * _JITTER_DEG:
        return angles_deg
    halves = np.round(2 * middles) / 2
    middles = np.where(np.abs(halves - middles) < _JITTER_DEG, halves, middles)
    return np.asarray(np.repeat(middles, ends - starts + 1)[which])


def is_whole_turn(phis_deg: Floats) -> bool:
    """Whether these rising angles go all round, with no gap that stands out."""
    gaps = np.diff(phis_deg, append=phis_deg[0] + 360)
    return bool(len(phis_deg) > 2 and gaps.max() <= max(min(2.01 * np.median(gaps), 120), _WIDE_GAP_DEG))


def _phi_range(phis: Floats) -> tuple[Floats, bool]:
    """A part of a turn starts after its widest gap, so that -60 to 60 becomes 300 to 420."""
    if is_whole_turn(phis):
        return phis, True
    gaps = np.diff(phis, append=phis[0] + 360)
    start = int(gaps.argmax()) + 1
    return np.concatenate([phis[start:], phis[:start] + 360 * (start < len(phis))]), False


def _fill_pole(row: Complexes, phis: Floats, samples: Complexes, sample_phis: Floats, is_back: bool) -> None:
    """A pole is one direction. At the back one, Ludwig's basis turns twice as phi goes round."""

    def turned(fields: Complexes, phi_deg: Floats) -> Complexes:
        if not is_back or fields.shape[-1] == 1:
            return fields
        cos = np.cos(np.radians(2 * phi_deg))[:, None]
        sin = np.sin(np.radians(2 * phi_deg))[:, None]
        x = fields[..., 0]
        y = fields[..., 1]
        return np.stack([x * cos - y * sin, x * sin + y * cos], axis=-1)

    counts = np.count_nonzero(~np.isnan(samples), axis=0)
    mean = np.nansum(turned(samples, -sample_phis), axis=0) / np.maximum(counts, 1)
    row[:] = np.where(np.isnan(row), turned(np.where(counts, mean, np.nan)[None], phis), row)


def _radiating_rows(thetas: Floats, grid: Complexes) -> slice:
    """Without the zeros behind a ground plane, where a spline would ring at the jump."""
    front = int(np.searchsorted(thetas, 90, "right"))
    levels = [float(np.nan_to_num(np.abs(row)).max()) for row in grid] if 0 < front < len(thetas) else []
    return slice(front if levels and max(levels[front:]) <= _SILENT * max(levels) else None)


def _fill_gaps(name: str, grid: SphereGrid) -> None:
    """Along whichever of theta and phi has the nearer samples. Beyond the last sample its value is held."""
    missing = np.asarray(np.isnan(grid.values).any(axis=-1))
    if not missing.any():
        return
    if (empty := missing.all(axis=(0, 1))).any():
        raise InputError(f"{name} has no value for element {int(empty.argmax())}")
    widest = 0.0
    for element in np.flatnonzero(missing.any(axis=(0, 1))):
        values = grid.values[:, :, element]
        holes = missing[:, :, element].copy()
        while holes.any():
            down, down_span = _across_gaps(grid.theta_deg, values.swapaxes(0, 1), holes.T, False)
            around, around_span = _across_gaps(grid.phi_deg, values, holes, grid.is_periodic)
            around_span *= np.maximum(np.sin(np.radians(grid.theta_deg)), 1e-3)[:, None]
            span = np.minimum(down_span.T, around_span)
            filled = holes & np.isfinite(span)
            is_down_nearer = around_span > down_span.T
            estimates = np.where(is_down_nearer[..., None], down.swapaxes(0, 1), around)
            values[filled] = estimates[filled]
            widest = max(widest, float(span[filled].max()))
            holes &= ~filled
    warn(
        f"{name} has gaps at {np.count_nonzero(missing.any(axis=-1))} directions, up to {widest:.3g} degrees "
        "wide, which are interpolated"
    )


def _across_gaps(
    angles: Floats, lines: Complexes, holes: Bools, is_periodic: bool
) -> tuple[Complexes, Floats]:
    """Each line's values with its gaps filled, and the angle between the samples around each gap."""
    filled = lines.copy()
    spans = np.full(holes.shape, np.inf)
    for line in np.flatnonzero(holes.any(axis=1) & ~holes.all(axis=1)):
        gaps = holes[line]
        known = angles[~gaps]
        values = lines[line, ~gaps]
        if is_periodic:
            known = np.concatenate([known - 360, known, known + 360])
            values = np.tile(values, (3, 1))
        filled[line, gaps], spans[line, gaps] = interpolated(known, values, angles[gaps])
    return filled, spans


def interpolated(known: Floats, values: Complexes, wanted: Floats) -> tuple[Complexes, Floats]:
    """Values at `wanted`, and the width of the gap that each is in. One beyond the ends is twice as wide.

    A cubic through the four nearest samples fills a narrow gap, and a straight line a wide one.
    """
    after = np.searchsorted(known, wanted)
    left = (after - 1).clip(0)
    right = after.clip(max=len(known) - 1)
    width = known[right] - known[left]
    share = np.divide(wanted - known[left], width, out=np.zeros(len(wanted)), where=width > 0)[:, None]
    found = (1 - share) * values[left] + share * values[right]
    narrow = np.flatnonzero((after >= 2) & (after <= len(known) - 2) & (width <= 2 * _WIDE_GAP_DEG))
    nodes = after[narrow, None] + np.arange(-2, 2)
    found[narrow] = 0
    for node in range(4):
        others = known[np.delete(nodes, node, axis=1)]
        factors = ((wanted[narrow, None] - others) / (known[nodes[:, node], None] - others)).prod(axis=1)
        found[narrow] += factors[:, None] * values[nodes[:, node]]
    return found, np.where(width > 0, width, 4 * np.abs(wanted - known[left]))


def _resampled(name: str, theta: Floats, phi: Floats, values: Complexes) -> SphereGrid:
    """Scattered samples, such as a grid of azimuth and elevation, by cubic pieces on their triangulation."""
    from scipy.interpolate import CloughTocher2DInterpolator
    from scipy.spatial import KDTree, QhullError

    def flattened(theta_deg: Floats, phi_deg: Floats) -> Floats:
        turn = np.radians(phi_deg)
        return np.column_stack([theta_deg * np.cos(turn), theta_deg * np.sin(turn)])

    directions = from_angles(np.radians(theta), np.radians(phi))
    distinct = np.unique(directions.round(7) + 0.0, axis=0, return_index=True)[1]
    gap = np.degrees(np.median(KDTree(directions[distinct]).query(directions[distinct], [2])[0]))
    step = next((size for size in (5.0, 3.0, 2.0) if size <= gap / 1.5), 1.0)
    thetas = np.linspace(theta.min(), theta.max(), 2 + int(np.ptp(theta) / step - 1e-6))
    phis = np.arange(0, 360, step)
    wanted = np.repeat(thetas, len(phis)), np.tile(phis, len(thetas))
    wanted_directions = from_angles(np.radians(wanted[0]), np.radians(wanted[1]))
    grid = np.empty((len(wanted[0]), *values.shape[1:]), values.dtype)
    masks, mask_of = np.unique(~np.isnan(values[distinct]).any(axis=-1), axis=1, return_inverse=True)
    farthest = 0.0
    for index, mask in enumerate(masks.T):  # elements with the same gaps share a triangulation
        rows = distinct[mask]
        elements = np.flatnonzero(mask_of.ravel() == index)
        known = values[rows][:, elements]
        try:
            found = CloughTocher2DInterpolator(flattened(theta[rows], phi[rows]), known)(flattened(*wanted))
        except (QhullError, ValueError) as error:
            raise InputError(
                f"{name}: the directions of element {elements[0]} do not cover an area"
            ) from error
        distances, nearest = KDTree(directions[rows]).query(wanted_directions)
        grid[:, elements] = np.where(np.isnan(found), known[nearest], found)
        farthest = max(farthest, float(np.degrees(distances.max())))
    if farthest > _WIDE_GAP_DEG:
        warn(
            f"{name} leaves directions {farthest:.0f} degrees from any sample; the patterns there are a guess"
        )
    return SphereGrid(thetas, phis, grid.reshape(len(thetas), len(phis), *values.shape[1:]), True)

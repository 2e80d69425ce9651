"""The limits that a wanted pattern and a ripple stand for."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Bools, Floats, from_db
from hwbeam.beams.synthesis.mask_limits import MaskLimits
from hwbeam.beams.synthesis.masks import Mask

# Of the mask's top. A flat band at -20 dB or less is a stop band, and a slope is followed down to -40 dB.
_HIGHEST_STOP = 0.101
_FAINTEST_SLOPE = 0.0101
_HIGHEST_LIMIT = 0.502  # and so is one at -6 dB or less, if that is its upper limit
_NOMINAL_STOP = 0.001  # stands for a level of 0; only the ratios between the stop bands' limits matter
_LARGEST_STEP = 1.12  # 1 dB: a larger jump between two bands gets a transition
_STEEP_LOBES = 0.3  # a slope that is shorter than this is a step
TRANSITION_LOBES = 1.25  # left free on the low side of a step, as in minimax


def without_weight_ramps(mask: Mask) -> Mask:
    """A weight cannot fade in a limit, so a band ends at its last sample with a weight above 0."""
    is_whole = mask.weight.min(axis=1) > 0
    extends_before = np.append(False, is_whole[:-1] & mask.touching)
    extends_after = np.append(is_whole[1:] & mask.touching, False)
    kept = is_whole | ~(extends_before | extends_after)
    return replace(mask, u=mask.u[kept], level=mask.level[kept], weight=mask.weight[kept])


def with_stop_limits(mask: Mask, aperture_wl: float) -> Mask:
    """An upper limit that stands beside the level takes its place in the stop band."""
    if mask.upper is None:
        return mask
    is_limited = _kinds(mask, aperture_wl)[1] & (mask.upper.at(mask.u.mean(axis=1))[1] > 0)
    limit = mask.upper.at(_inside(mask.u))[0].reshape(-1, 2)
    is_limited &= limit.max(axis=1) <= _HIGHEST_LIMIT * mask.level.max()
    return replace(mask, level=np.where(is_limited[:, None], limit, mask.level))


def _inside(ends: Floats) -> Floats:
    """Just inside both ends of each segment, where its neighbours have no say."""
    return np.asarray(ends + np.diff(ends) * [1e-3, -1e-3]).ravel()


def limits_of_ripple(mask: Mask, ripple_db: float, aperture_wl: float, is_users: bool) -> MaskLimits:
    """Half of the ripple lies to each side of the level. Weights set the stop bands' relative depths."""
    mask = _with_transitions(mask, aperture_wl, is_users)
    is_shape, is_stop = _kinds(mask, aperture_wl)
    if not is_shape.any():
        raise InputError("the mask's beam is too narrow for this array; widen it or add elements")
    half = float(from_db(ripple_db / 2))
    lower = Mask.of(mask.u[is_shape], mask.level[is_shape] / half, 1.0)
    upper = Mask.of(mask.u[is_shape], mask.level[is_shape] * half, 1.0)
    if is_stop.any():
        level = mask.level[is_stop]
        weight = mask.weight[is_stop].max(axis=1, keepdims=True)
        deepest = level[level > 0].min() if level.any() else _NOMINAL_STOP * mask.level.max()
        level = np.where(level > 0, level, deepest) * weight.min() / weight
        upper = Mask.join(upper, Mask.of(mask.u[is_stop], level, 1.0))
    return MaskLimits(lower, upper)


def states_stop_levels(mask: Mask, aperture_wl: float) -> bool:
    """Whether each stop band has a level above 0, which is then its limit."""
    is_stop = _kinds(mask, aperture_wl)[1]
    return bool(is_stop.any() and mask.level[is_stop].all() and np.ptp(mask.weight[is_stop]) == 0)


def narrowed_to_ripple(mask: Mask, ripple_db: float) -> MaskLimits:
    """A mask's own limits, but no farther apart than the ripple."""
    assert mask.lower is not None
    stated = MaskLimits(mask.lower, mask.upper)
    ends = np.column_stack([stated.edges[:-1], stated.edges[1:]])
    inside = _inside(ends)
    sampled = stated.at(inside, 0 * inside)
    spare = np.sqrt(sampled.upper / sampled.floor / from_db(ripple_db)).clip(1)
    lower = (sampled.lower * spare).reshape(-1, 2)
    upper = np.where(sampled.is_stop, sampled.upper, sampled.upper / spare).reshape(-1, 2)
    is_shape = lower.all(axis=1)
    return MaskLimits(Mask.of(ends[is_shape], lower[is_shape], 1.0), Mask.of(ends, upper, 1.0))


def _kinds(mask: Mask, aperture_wl: float) -> tuple[Bools, Bools]:
    """Which segments are the shape, and which the stop band. The others lead from one level to another."""
    low, high = np.sort(mask.level / mask.level.max(), axis=1).T
    is_flat = np.isclose(low, high, rtol=1e-9, atol=0)
    is_stop = high <= np.where(is_flat, _HIGHEST_STOP, _FAINTEST_SLOPE)
    if mask.upper is not None:
        is_limit = np.isclose(mask.upper.at(mask.u.mean(axis=1))[0], mask.level[:, 0], rtol=1e-9, atol=0)
        is_stop |= is_flat & is_limit & (high <= _HIGHEST_LIMIT)
    is_steep = (np.diff(mask.u)[:, 0] * aperture_wl < _STEEP_LOBES) & (high > 2 * low)
    return ~is_stop & ~is_steep & (low > _FAINTEST_SLOPE), is_stop


def _with_transitions(mask: Mask, aperture_wl: float, is_users: bool) -> Mask:
    """No pattern follows a step, so the low side of each is left free."""
    is_shape, is_stop = _kinds(mask, aperture_wl)
    width = TRANSITION_LOBES / aperture_wl
    kept = np.flatnonzero(is_shape | is_stop)
    freed = []
    for before, after in pairwise(kept):
        end = mask.u[before, 1]
        start = mask.u[after, 0]
        is_step = mask.touching[before:after].all() and (start - end) * aperture_wl < _STEEP_LOBES
        if is_step and is_shape[before] and mask.level[before, 1] > _LARGEST_STEP * mask.level[after, 0]:
            freed.append((end, end + width))
        if is_step and is_shape[after] and mask.level[after, 0] > _LARGEST_STEP * mask.level[before, 1]:
            freed.append((start - width, start))
    if freed and is_users:
        warn(f"the mask has a step with no gap; shaped leaves {width:.3f} in u free on its low side")
    for low, high in freed:
        mask = mask.with_band(low, high, 0.0, 0.0)
    return mask

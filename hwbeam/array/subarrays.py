"""From the keys of a grouping to an array in which each channel feeds several radiators."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hwbeam.array.feeds import Subarrays
from hwbeam.array.geometry import Array
from hwbeam.array.placement import Grouping
from hwbeam.array.vectors import from_angles
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats, Ints

_DIGITS = 12  # of a centre, so that one on an axis is exactly on it


def grouped(radiators: Array, keys: Grouping, grid: int | list[int] | None) -> Array:
    """`grid` is the columns and rows in which the radiators are numbered, if they were given that way."""
    if keys.subarray_groups is not None:
        groups = _checked_groups(keys.subarray_groups, len(radiators))
    else:
        assert keys.subarray is not None
        groups = _blocks(_numbers_on_grid(radiators, grid), keys.subarray)
    channel_of = np.empty(len(radiators), int)
    for channel, group in enumerate(groups):
        channel_of[group] = channel
    if np.array_equal(channel_of, np.arange(len(radiators))) and keys.subarray_taper is None:
        return radiators
    places = radiators.positions_wl
    centres = np.array([places[group].mean(axis=0) for group in groups]).round(_DIGITS) + 0.0
    if radiators.has_depth and not np.ptp(centres[:, 2]):
        raise InputError(
            "subarrays that each span the array's whole depth are not supported; give the centres as the "
            f"positions, and one subarray's pattern as {argument('element_patterns')}"
        )
    offsets = places - centres[channel_of]
    lengths = offsets @ _tilt(keys.subarray_tilt_deg, radiators)[: places.shape[1]]
    subarrays = Subarrays(channel_of, offsets, _taper(keys.subarray_taper, groups), lengths)
    return replace(radiators, positions_wl=centres, subarrays=subarrays)


def _numbers_on_grid(radiators: Array, grid: int | list[int] | None) -> Ints:
    """Each radiator's number, by row and column."""
    numbers = np.arange(len(radiators))
    if isinstance(grid, list):
        return numbers.reshape(grid[1], grid[0])
    if grid is not None:
        return numbers[None]
    if not radiators.planar:
        return np.argsort(radiators.x, kind="stable")[None]
    if radiators.lattice is None:
        raise InputError(
            f"{argument('subarray')} needs a line or a full rectangular grid; "
            "for other positions, list subarray_groups in a board or design file"
        )
    return np.asarray(radiators.lattice.to_matrix(numbers.astype(complex)).real, int)


def _blocks(numbers: Ints, size: int | list[int]) -> list[list[int]]:
    """Blocks, and the radiators in each, are numbered along x first."""
    rows, columns = numbers.shape
    width, height = size if isinstance(size, list) else (size, 1)
    if min(width, height) < 1:
        raise InputError(f"{argument('subarray')} must be at least 1, not {min(width, height)}")
    if columns % width or rows % height:
        raise InputError(
            f"{argument('subarray')} of {width} x {height} does not divide {columns} x {rows} radiators; "
            "for unequal subarrays, list subarray_groups in a board or design file"
        )
    blocks = numbers.reshape(rows // height, height, columns // width, width).swapaxes(1, 2)
    return list(blocks.reshape(-1, width * height).tolist())


def _checked_groups(groups: list[list[int]], count: int) -> list[list[int]]:
    if not all(groups):
        raise InputError(f"subarray_groups gives channel {groups.index([])} no radiator")
    uses = Counter(number for group in groups for number in group)
    if strangers := [number for number in uses if not 0 <= number < count]:
        raise InputError(f"subarray_groups names radiator {strangers[0]}, and they are 0 to {count - 1}")
    if repeated := [number for number, times in uses.items() if times > 1]:
        raise InputError(f"subarray_groups names radiator {repeated[0]} twice; subarrays cannot overlap")
    if missing := [number for number in range(count) if number not in uses]:
        raise InputError(f"subarray_groups leaves out radiator {missing[0]}; each needs a channel")
    return groups


def _taper(given: list[float] | None, groups: list[list[int]]) -> Floats:
    """By radiator. It is given that way, or once for subarrays of one size."""
    count = sum(map(len, groups))
    taper = np.ones(count)
    if given is None:
        return taper
    sizes = sorted({len(group) for group in groups})
    if len(given) == count:
        taper[:] = given
    elif sizes == [len(given)]:
        taper[np.array(groups)] = given
    else:
        shared = f", or {sizes[0]} for every subarray alike" if len(sizes) == 1 else ""
        raise InputError(
            f"subarray_taper has {len(given)} entries; give one for each of the {count} radiators{shared}"
        )
    if taper.min() < 0:
        raise InputError("subarray_taper holds amplitudes, not decibels, so none can be negative")
    if silent := [channel for channel, group in enumerate(groups) if not taper[group].any()]:
        raise InputError(f"subarray_taper is zero for every radiator of channel {silent[0]}")
    return np.asarray(taper / taper.max())


def _tilt(angles_deg: float | list[float] | None, radiators: Array) -> Floats:
    """The unit vector toward which each subarray is in phase; zero if its lines are equally long."""
    if angles_deg is None:
        return np.zeros(3)
    theta_deg, phi_deg = angles_deg if isinstance(angles_deg, list) else (angles_deg, 0.0)
    require_range("theta of subarray_tilt_deg, in degrees,", theta_deg, -90, 90)
    if phi_deg % 180 and not radiators.planar:
        raise InputError("on a line, subarray_tilt_deg is one angle from broadside")
    return from_angles(np.radians(theta_deg), np.radians(phi_deg))

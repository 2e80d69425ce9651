"""A NumPy or MATLAB file with one taper for all beams, beside the phases or delays of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.matfile import MAX_VALUES, as_column_name, read_arrays
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.base.tables.vocabulary import LEVELS, has, meaning_of
from hwbeam.files.weightroles import Role, is_delay, role_of


@dataclass(frozen=True)
class Parts:
    """A table with a column for each variable. Its rows fill `shape`, and run along `axis` fastest."""

    text: str
    shape: tuple[int, ...]
    axis: int


def parts_with_shared_taper(path: Path, array: Array) -> Parts | None:
    """None unless the file has a real taper, and real phases or delays that it fits."""
    arrays = {name: np.squeeze(one) for name, one in read_arrays(path, MAX_VALUES).items()}
    if len(arrays) < 2 or any(one.dtype.kind == "c" for one in arrays.values()):
        return None
    turning = [name for name in arrays if _is_phase_or_delay(as_column_name(name))]
    unknown = [
        name for name in arrays if _is_unknown(as_column_name(name)) and arrays[name].size > len(array)
    ]
    if not (candidates := turning or unknown):
        return None
    sizes = [name for name in arrays if _is_size(as_column_name(name))]
    shape = max((arrays[name].shape for name in (*candidates, *sizes)), key=np.prod)
    axis = element_axis(path, shape, array)
    lattice = array.lattice
    spread = {}
    for name, values in arrays.items():
        if values.shape == (len(array),) and shape[axis] == len(array):
            spread[name] = np.broadcast_to(values, np.moveaxis(np.empty(shape, bool), axis, -1).shape)
        elif values.shape == shape:
            spread[name] = np.moveaxis(values, axis, -1)
        elif lattice and values.shape == shape[-2:] and values.size == len(array):
            spread[name] = np.moveaxis(np.broadcast_to(values, shape), axis, -1)
    tapers = _tapers(path, {name: arrays[name] for name in spread if name not in candidates})
    kept = [name for name in spread if name in tapers or name in candidates]
    if not tapers or kept == tapers:
        return None
    if len(kept) < len(spread) and len(shape) == 1:
        return None  # a table already, whose other columns may number the elements
    if shape.count(len(array)) > 1 and len(shape) > 2:
        return None
    if others := [name for name in arrays if name not in kept]:
        warn(f"{path}: the variables {', '.join(kept)} are read, and not {', '.join(others)[:200]}")
    rows = zip(*(spread[name].ravel().tolist() for name in kept), strict=True)
    header = "\t".join(name.rpartition(".")[2] for name in kept)
    return Parts("\n".join([header, *("\t".join(map(repr, row)) for row in rows)]), shape, axis)


def element_axis(path: Path, shape: tuple[int, ...], array: Array) -> int:
    """The axis that is as long as the array, or else the last. Of a square matrix, a row is a beam."""
    fitting = [axis for axis, size in enumerate(shape) if size == len(array)]
    if len(fitting) > 1 and len(shape) == 2 and overrule_of(path).get("beams") == "columns":
        return 0
    return fitting[-1] if fitting else -1


def _is_phase_or_delay(name: str) -> bool:
    """An angle in degrees may as well be where each beam points."""
    return (role_of(name) is Role.PHASE and has(name, "phase")) or (is_delay(name) and has(name, "delay"))


def _is_size(name: str) -> bool:
    return role_of(name) in (Role.SIZE, Role.WEIGHT)


def _is_unknown(name: str) -> bool:
    return role_of(name) is None and meaning_of(name).role is None


def _tapers(path: Path, arrays: dict[str, Floats]) -> list[str]:
    """By the user's word; or by their names; or else by numbers from 0 to 1 that fall toward both ends."""
    told = {one.column for one in overrule_of(path).roles() if one.role in (*LEVELS, "weight")}
    named = [name for name in arrays if _is_size(as_column_name(name))]
    likely = [
        name
        for name, one in arrays.items()
        if _is_unknown(as_column_name(name))
        and one.min() >= 0
        and one.ravel()[[0, -1]].max() < one.max() <= 1
    ]
    return [name for name in arrays if name.rpartition(".")[2] in told] or named or likely

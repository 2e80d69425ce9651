"""NumPy's and MATLAB's arrays as a table: columns, a matrix, or a matrix with a vector for each axis."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.matfile import read_arrays
from hwbeam.base.tables.overrule import overrule_of, refusal

_MAX_TABLE_VALUES = 2**20

Arrays = dict[str, NDArray[Any]]


def arrays_as_text(path: Path) -> str:
    """Equally long vectors stand under their names. One matrix has its longer side running down."""
    arrays = {name: np.squeeze(values) for name, values in read_arrays(path, _MAX_TABLE_VALUES).items()}
    if not arrays:
        raise InputError(f"{path} holds no numeric array")
    name, largest = max(arrays.items(), key=lambda item: item[1].size)
    if len(arrays) == 1:
        return _as_text([], _matrix(path, largest).tolist())
    if all(one.shape == (largest.size,) for one in arrays.values()):
        return _as_columns(arrays)
    fields = {key: one for key, one in arrays.items() if one.shape == largest.shape}
    axes = _axes(path, arrays, fields) if largest.ndim > 1 and len(fields) < len(arrays) else []
    if largest.ndim == 1 or not (axes or len(fields) == len(arrays)):
        listed = ", ".join(f"{key} ({' x '.join(map(str, one.shape))})" for key, one in arrays.items())
        raise refusal(
            path,
            f"{path} must hold one matrix, vectors of one length, or a matrix with a vector for each axis; "
            f"it has {listed[:300]}",
            *(f"variable={key}" for key in (fields if largest.ndim == 1 else [name])),
        )
    if others := [key for key in arrays if key not in (*axes, *fields)]:
        warn(
            f"{path}: the variables {', '.join([*axes, *fields])} are read, and not {', '.join(others)[:200]}"
        )
    columns = dict(zip(axes, np.meshgrid(*(arrays[key] for key in axes), indexing="ij"), strict=True))
    for key, values in fields.items():
        is_complex = values.dtype.kind == "c"
        columns |= {f"{key} re": values.real, f"{key} im": values.imag} if is_complex else {key: values}
    return _as_columns(columns)


def _matrix(path: Path, values: NDArray[Any]) -> NDArray[Any]:
    """block=N takes one matrix of a stack, along its first axis."""
    overrule = overrule_of(path)
    if values.ndim > 3:
        raise InputError(f"{path} has an array of {values.ndim} axes, and no vectors that say what they are")
    if values.ndim == 3:
        if (block := overrule.integer("block", high=len(values))) is None:
            raise refusal(path, f"{path} is a stack of {len(values)} matrices, and one is needed", "block=1")
        values = values[block - 1]
    matrix = np.atleast_2d(values)
    is_counted_as_stored = values.ndim == 2 and overrule.has("row", "column", "across")
    return matrix.T if matrix.shape[1] > len(matrix) and not is_counted_as_stored else matrix


def _axes(path: Path, arrays: Arrays, fields: Arrays) -> list[str]:
    """The vector for each axis of the fields, by its length; or else in the order of variable=."""
    shape = next(iter(fields.values())).shape
    vectors = [key for key, one in arrays.items() if one.ndim == 1 and one.dtype.kind != "c"]
    free = list(vectors)
    axes = []
    for length in shape:
        fitting = [key for key in free if len(arrays[key]) == length]
        if not fitting:
            return []
        axes.append(fitting[0])
        free.remove(fitting[0])
    is_ambiguous = len({len(arrays[key]) for key in axes}) < len(axes)
    is_ambiguous |= any(len(arrays[key]) in shape for key in free)
    if is_ambiguous and len(overrule_of(path).all("variable")) < len(axes):
        raise refusal(
            path,
            f"{path}: the lengths of {', '.join(vectors)[:200]} leave open which runs along which axis of "
            f"{next(iter(fields))}; name them in the order of the axes, with that of the rows first",
            *(f"variable={key}" for key in (*axes, *fields)),
        )
    return axes


def _as_columns(arrays: Arrays) -> str:
    rows = zip(*(one.ravel().tolist() for one in arrays.values()), strict=True)
    return _as_text([name.rpartition(".")[2] for name in arrays], rows)


def _as_text(header: list[str], rows: Iterable[Sequence[complex]]) -> str:
    lines = ("\t".join(map(repr, row)) for row in rows)
    return "\n".join(["\t".join(header), *lines] if header else lines)

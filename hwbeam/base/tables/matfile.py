"""Arrays of numbers from NumPy's .npy and .npz and MATLAB's .mat files. Nothing is unpickled or run."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.reading import MAX_FILE_BYTES, read_bytes, read_start
from hwbeam.base.shell import extra_advice
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.overrule import overrule_of, plain_file, refusal

MAX_VALUES = MAX_FILE_BYTES // 16
_NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_HEADER_BYTES = 128
_HDF5_SIGNATURE = b"\x89HDF"
_COMPRESSED = 15  # miCOMPRESSED, in the MAT-file format's table of data types


@dataclass(frozen=True)
class _Variable:
    name: str
    size: int
    load: Callable[[], Any]


def as_column_name(variable: str) -> str:
    """Without the struct that holds it, and spelt as a header is."""
    return column_name(variable.rpartition(".")[2])


def is_array_file(path: Path) -> bool:
    file = plain_file(path)
    return file.suffix.lower() in (".npy", ".npz", ".mat") or read_start(file, 10).startswith(
        (b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.0", b"MATLAB 7.3")
    )


def read_array(path: Path, preferred_names: Collection[str] = ()) -> NDArray[Any]:
    """The one array in a file, in its shape there. Of several: FILE#NAME, or one with a preferred name."""
    return read_named_array(path, preferred_names)[1]


def read_named_array(path: Path, preferred_names: Collection[str] = ()) -> tuple[str, NDArray[Any]]:
    variables = _variables(path)
    arrays = [one for one in variables if one.size > 1] or variables
    preferred = {name.lower() for name in preferred_names}
    chosen = [one for one in arrays if one.name.lower().rpartition(".")[2] in preferred] or arrays
    if len(chosen) != 1:
        named = f", or one named {' or '.join(list(preferred_names)[:3])}" if preferred_names else ""
        problem = f"{path} must hold one numeric array{named}; it has {_names(arrays)}"
        if not chosen:
            raise InputError(problem)
        raise refusal(path, problem, f"variable={max(chosen, key=lambda one: one.size).name}")
    if others := [one for one in arrays if one is not chosen[0]]:
        warn(f"{path}: the variable {chosen[0].name} is read, and not {_names(others)}")
    return chosen[0].name, _loaded(path, chosen[0], MAX_VALUES)


def array_names(path: Path) -> list[str]:
    return [one.name for one in _variables(path) if one.size > 1]


def read_arrays(path: Path, most: int) -> dict[str, NDArray[Any]]:
    """Every array, or those that variable= names, in that order. `most` bounds their numbers together."""
    arrays = [one for one in _variables(path) if one.size > 1]
    if sum(one.size for one in arrays) > most:
        raise InputError(f"{path} has more numbers than the limit of {most}")
    return {one.name: _loaded(path, one, most) for one in arrays}


def _names(variables: list[_Variable]) -> str:
    return ", ".join(one.name for one in variables)[:200] or "none"


def _loaded(path: Path, variable: _Variable, most: int) -> NDArray[Any]:
    if variable.size > most:
        raise InputError(f"{path} has {variable.size} numbers, and the limit is {most}")
    try:
        values = np.array(variable.load())
    except Exception as error:  # SciPy and h5py fail in many ways on a damaged file
        raise _unreadable(path, error) from error
    if values.dtype.kind not in "iufc" or values.size == 0:
        raise InputError(f"{path} must hold real or complex numbers")
    return values


def _variables(path: Path) -> list[_Variable]:
    file = plain_file(path)
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY") or file.suffix.lower() == ".npy":
        return [_npy(file)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_hdf5 = _HDF5_SIGNATURE in (data[:4], data[512:516])  # MATLAB puts its own header first
            if _is_npz(file):
                found = list(_npz_variables(data))
            else:
                found = list(_hdf5_variables(file, data) if is_hdf5 else _classic_variables(data))
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(file, error) from error
    named = []
    for part in overrule_of(path).all("variable"):
        if not (fitting := [one for one in found if part in (one.name, one.name.partition(".")[0])]):
            raise InputError(
                f"{file} has no numeric variable {part!r}; {suggest(part, (one.name for one in found))}"
            )
        named += fitting
    return named or found


def _is_npz(path: Path) -> bool:
    return plain_file(path).suffix.lower() == ".npz"


def _unreadable(path: Path, error: Exception) -> InputError:
    kind = "NumPy" if _is_npz(path) else "MATLAB"
    return InputError(f"{path} is not a readable {kind} file ({str(error)[:120]})")


def _npz_variables(data: bytes) -> Iterator[_Variable]:
    """Each array's header gives its size before it is unpacked."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    npy = np.lib.format

    def load(name: str) -> Any:
        return npy.read_array(archive.open(name), allow_pickle=False)

    for name in archive.namelist():
        with archive.open(name) as member:
            is_first_version = npy.read_magic(member) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
                member
            )
        if dtype.kind in "iufc":
            yield _Variable(name.removesuffix(".npy"), math.prod(shape), partial(load, name))


def _npy(path: Path) -> _Variable:
    values = mapped_npy(path)
    return _Variable("", values.size, lambda: values)


def mapped_npy(path: Path) -> NDArray[Any]:
    """Mapping checks the header's shape against the file's size, and reads no numbers until they are used."""
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False).view())
    except (ValueError, OSError, EOFError, OverflowError, AttributeError) as error:
        raise InputError(
            f"{path} is not a .npy file of plain numbers (pickled objects are never loaded)"
        ) from error


def _classic_variables(data: bytes) -> Iterator[_Variable]:
    """Each variable is looked at alone, as SciPy cannot list a file that also holds an object."""
    from scipy.io import loadmat, whosmat

    def load(piece: bytes, name: str) -> Any:
        return loadmat(io.BytesIO(piece), variable_names=[name], simplify_cells=False)[name]

    for piece in _pieces(data):
        try:
            listed = whosmat(io.BytesIO(piece))
        except TypeError:  # an object, such as a string or a table
            continue
        for name, shape, kind in listed:
            if kind in _NUMERIC_CLASSES and name and not name.startswith("__"):
                yield _Variable(name, math.prod(shape), partial(load, piece, name))
            elif kind == "struct" and math.prod(shape) == 1 and _unpacks_within_limit(piece):
                record = load(piece, name).flat[0]
                for field in record.dtype.names or () if record is not None else ():
                    if isinstance(values := record[field], np.ndarray) and values.dtype.kind in "iufc":
                        yield _Variable(f"{name}.{field}", values.size, partial(np.asarray, values))


def _pieces(data: bytes) -> Iterator[bytes]:
    """A file for each variable. Version 4 has no header, and no objects."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        yield data
        return
    start = _HEADER_BYTES
    while start + 8 <= len(data) and (size := struct.unpack_from(f"{order}I", data, start + 4)[0]):
        yield data[:_HEADER_BYTES] + data[start : start + 8 + size]
        start += 8 + size


def _unpacks_within_limit(piece: bytes) -> bool:
    if _COMPRESSED not in piece[_HEADER_BYTES : _HEADER_BYTES + 4]:
        return True
    return len(zlib.decompressobj().decompress(piece[_HEADER_BYTES + 8 :], MAX_FILE_BYTES)) < MAX_FILE_BYTES


def _hdf5_variables(path: Path, data: bytes) -> Iterator[_Variable]:
    """Version 7.3 is HDF5, with the axes reversed and a complex number as the fields real and imag."""
    try:
        import h5py  # type: ignore[import-untyped,unused-ignore]
    except ImportError as error:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py; install {extra_advice('files')}"
        ) from error

    def load(dataset: Any) -> Any:
        values = dataset[()]
        return np.transpose(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def members(group: Any, prefix: str) -> Iterator[_Variable]:
        for name in group:
            # Links and external storage would lead to other files.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if isinstance(item, h5py.Group):
                yield from members(item, f"{name}.") if kind == "struct" and not prefix else ()
            elif kind in _NUMERIC_CLASSES and not (
                item.attrs.get("MATLAB_empty") or item.external or item.is_virtual
            ):
                yield _Variable(prefix + name, item.size, partial(load, item))

    yield from members(h5py.File(io.BytesIO(data), "r"), "")

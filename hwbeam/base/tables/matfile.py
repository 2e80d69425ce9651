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
from hwbeam.base.reading import MAX_FILE_BYTES, file_and_part, read_bytes, read_start

_MAX_VALUES = MAX_FILE_BYTES // 16
_MAX_TABLE_VALUES = 2**20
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


def is_array_file(path: Path) -> bool:
    file = file_and_part(path)[0]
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
        advice = f"; name one, as in '{path}#{chosen[0].name}'" if chosen else ""
        named = f", or one named {' or '.join(list(preferred_names)[:3])}" if preferred_names else ""
        raise InputError(f"{path} must hold one numeric array{named}; it has {_names(arrays)}{advice}")
    if others := [one for one in arrays if one is not chosen[0]]:
        warn(f"{path}: the variable {chosen[0].name} is read, and not {_names(others)}")
    return chosen[0].name, _loaded(path, chosen[0], _MAX_VALUES)


def array_names(path: Path) -> list[str]:
    return [one.name for one in _variables(path) if one.size > 1]


def arrays_as_text(path: Path) -> str:
    """A table: equally long vectors under their names, or one matrix with its longer side running down."""
    arrays = [one for one in _variables(path) if one.size > 1]
    if not arrays:
        raise InputError(f"{path} holds no numeric array")
    if sum(one.size for one in arrays) > _MAX_TABLE_VALUES:
        raise InputError(f"{path} has more numbers than the limit of {_MAX_TABLE_VALUES}")
    values = [np.squeeze(_loaded(path, one, _MAX_TABLE_VALUES)) for one in arrays]
    if len(values) == 1 and values[0].ndim <= 2:
        matrix = np.atleast_2d(values[0])
        rows = (matrix.T if matrix.shape[1] > len(matrix) else matrix).tolist()
        header = []
    elif all(one.shape == (len(values[0]),) for one in values):
        rows = list(zip(*(one.tolist() for one in values), strict=True))
        header = ["\t".join(one.name.rpartition(".")[2] for one in arrays)]
    else:
        raise InputError(
            f"{path} must hold one matrix, or vectors of one length; it has {_names(arrays)}; "
            f"name one, as in '{path}#{arrays[0].name}'"
        )
    return "\n".join([*header, *("\t".join(map(repr, row)) for row in rows)])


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
    file, part = file_and_part(path)
    data = read_bytes(file)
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
    if part is None:
        return found
    if not (named := [one for one in found if part in (one.name, one.name.partition(".")[0])]):
        raise InputError(
            f"{file} has no numeric variable {part!r}; {suggest(part, (one.name for one in found))}"
        )
    return named


def _is_npz(path: Path) -> bool:
    return file_and_part(path)[0].suffix.lower() == ".npz"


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
            f"{path} is a MATLAB 7.3 file, which needs h5py; install hwbeam with its 'files' extra"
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

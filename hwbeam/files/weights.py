"""The user's own weights, from CSV, .npy or .mat. Nothing is unpickled or evaluated."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, from_db, phasor
from hwbeam.base.reading import MAX_FILE_BYTES, read_bytes
from hwbeam.base.sheet import ELEMENT_COLUMNS, Sheet, clean_lines, find_sheet, is_comment

_SPELLINGS = {
    "re": ("re", "real", "i", "real_part", "w_re", "weight_re"),
    "im": ("im", "imag", "imaginary", "q", "imaginary_part", "w_im", "weight_im"),
    "db": ("db", "gain_db", "level_db", "amplitude_db", "amp_db", "magnitude_db", "mag_db", "weight_db"),
    "amplitude": ("amplitude", "amp", "magnitude", "mag"),
    "deg": ("deg", "phase_deg", "angle_deg"),
    "rad": ("rad", "phase_rad", "angle_rad"),
    "weight": ("weight", "weights", "w"),
}
_ROLE_OF = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
_HEADERS = "re,im or gain_db,phase_deg or amplitude,phase_deg"
_COMPLEX = re.compile(r"[-+\d.e]*\d[-+\d.eij]*|[-+]?[ij]", re.IGNORECASE)


def read_weights(path: Path) -> Complexes:
    """The numbers in the file, in the shape that they have there."""
    head = read_bytes(path)[:128]
    if head.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return _numeric(path, _read_npy(path))
    if head.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return _numeric(path, _read_mat(path, head))
    sheet = find_sheet(path, _is_header)
    return _from_sheet(sheet) if sheet else _bare_numbers(path)


def _is_header(names: Sequence[str]) -> bool:
    return any(name in _ROLE_OF for name in names) and (
        len(names) == 1 or sum(name in (*_ROLE_OF, *ELEMENT_COLUMNS, "phase", "") for name in names) > 1
    )


def _from_sheet(sheet: Sheet) -> Complexes:
    if "phase" in sheet.columns:
        raise InputError(f"{sheet.source}: the phase column has no unit; name it phase_deg or phase_rad")
    sheet.check_other_columns([*_ROLE_OF, *ELEMENT_COLUMNS])
    sheet = sheet.in_element_order()
    named = [name for name in sheet.columns if name in _ROLE_OF]
    column = {_ROLE_OF[name]: name for name in named}
    roles = set(column) if len(column) == len(named) else set()
    if roles == {"weight"}:
        return np.array([_complex(sheet.source, line, cell) for line, cell in sheet.text(column["weight"])])
    if roles in ({"re"}, {"re", "im"}):
        return sheet.numbers(column["re"]) + 1j * (sheet.numbers(column["im"]) if "im" in roles else 0)
    sizes, phases = roles & {"db", "amplitude"}, roles & {"deg", "rad"}
    if not roles or roles != sizes | phases or len(sizes) > 1 or len(phases) > 1:
        raise InputError(f"{sheet.source}: the columns must be {_HEADERS}, not {','.join(named)}")
    values = {role: sheet.numbers(name) for role, name in column.items()}
    size = from_db(values["db"].clip(max=2001)) if "db" in roles else values.get("amplitude", 1.0)
    return size * phasor(values.get("rad", np.radians(values.get("deg", np.zeros(len(sheet.rows))))))


def _bare_numbers(path: Path) -> Complexes:
    """No header: real numbers or MATLAB's 1+2i, as a row, a column or a matrix."""
    lines = [(number, line) for number, line in clean_lines(path) if not is_comment(line)]
    while lines and not re.match(
        r"""[\s"'(\[]*[-+]?([.,]?\d|[ij]\b)[-+\d.,;|eij\s"'()\[\]]*$""", lines[0][1], re.I
    ):
        if re.match(r"""[\s"']*([-+]?[.,]?\d[-+\d.eij]*\s*[,;\t]|[-+]?(nan|inf)\b|#)""", lines[0][1], re.I):
            break  # damaged data, not a title
        lines.pop(0)
    # MATLAB prints "1.0 + 2.0i"; a sign with a space after it joins the two parts.
    lines = [(number, re.sub(r"\s*([-+])\s+", r"\1", line).strip(" \t[];")) for number, line in lines]
    decimal_commas = not any("." in line for _, line in lines) and (
        any(re.search(r'[;\t]|\d +[-+]?\d|"[^",]+,[^",]+"', line) for _, line in lines)
        or all(
            re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?[-+]\d+(,\d+)?(e[-+]?\d+)?[ij]", line)
            for _, line in lines
        )
    )
    rows = []
    for number, line in lines:
        cells = re.split(r"[\s;|,]+", line.replace(",", ".") if decimal_commas else line)
        rows.append([_complex(str(path), number, cell) for cell in cells if cell.strip("\"'")])
    widths = {len(row) for row in rows}
    values = np.array(rows if len(widths) == 1 else [], complex)
    if values.size == 0 or (widths == {2} and len(rows) > 1 and not values.imag.any()):
        raise InputError(f"{path} needs a header line that names its columns: {_HEADERS}, or weight")
    return values


def _complex(source: str, line: int, cell: str) -> complex:
    text = cell.strip("\"'()").replace(" ", "").lower().replace("+-", "-")
    try:
        if _COMPLEX.fullmatch(text):
            return complex(text.replace("i", "j"))
    except ValueError:
        pass
    raise InputError(f"{source}, line {line}: {cell!r} is not a finite number such as 0.5 or 1+2i")


def _read_npy(path: Path) -> Any:
    try:
        # Mapping checks the header's shape against the file's size before anything is allocated.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except (ValueError, OSError, EOFError, OverflowError) as error:
        raise InputError(
            f"{path} is not a .npy file of plain numbers (pickled objects are never loaded)"
        ) from error


def _read_mat(path: Path, head: bytes) -> Any:
    from scipy.io import loadmat, whosmat

    if head.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a version 7.3 file; save it again with save(..., '-v7')")
    data = read_bytes(path)
    try:
        listed = {
            name: int(np.prod(shape))
            for name, shape, kind in whosmat(io.BytesIO(data))
            if kind in ("double", "single") or "int" in kind
        }
        vectors = [name for name, size in listed.items() if size > 1] or list(listed)
        chosen = [name for name in vectors if name.lower() in _SPELLINGS["weight"]] or vectors
        if len(chosen) == 1 and listed[chosen[0]] <= MAX_FILE_BYTES // 16:
            return loadmat(io.BytesIO(data), variable_names=chosen)[chosen[0]]
    except Exception as error:  # SciPy's reader fails in many ways on a damaged file
        raise InputError(f"{path} is not a readable MATLAB file ({error})") from error
    raise InputError(
        f"{path} must hold one numeric array, or one named w or weights; it has {', '.join(listed) or 'none'}"
    )


def _numeric(path: Path, values: Any) -> Complexes:
    if values.dtype.kind not in "iufc" or values.size == 0:
        raise InputError(f"{path} must hold real or complex numbers")
    if values.ndim == 2 and values.shape[1] == 2 and len(values) > 2 and values.dtype.kind != "c":
        raise InputError(f"{path} has two real columns, which is ambiguous; save one complex vector")
    return np.asarray(values, complex)

"""The coefficients of a filter that was designed elsewhere, as its tool exported them."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.reading import file_and_part, note_reading, read_text
from hwbeam.base.tables.matfile import array_names, is_array_file, read_array
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.writing import MARK
from hwbeam.beams.filters.design import Coefficients
from hwbeam.files.listings import listed_taps, signed, without_comments

MAX_GIVEN_TAPS = 8192

# What people and MATLAB's Filter Designer call the variable or the column.
_NAMES = (
    *("h", "h_n", "b", "b_n", "num", "numerator", "fir", "tap", "taps", "value"),
    *("coef", "coefs", "coeff", "coeffs", "coefficient", "coefficients"),
)
_DENOMINATORS = ("a", "den", "denominator")
_SHORTEST_INDEX = 4  # 1, 2, 3 may be a filter
_LARGEST = 2.0**53
# The scale of integers, in hwbeam's own headings and in MATLAB's ("Numerator : s16,15").
_STATED_SCALE = re.compile(r"scaled by 2\^(\d{1,2})\b|Numerator\s*:\s*s\d+,(\d{1,2})\b")


def as_coefficients(values: ArrayLike, source: str) -> Coefficients:
    try:
        numbers = np.squeeze(np.asarray(values, complex))
    except (TypeError, ValueError):
        raise InputError(f"{source} must be a list of numbers") from None
    if numbers.ndim > 1:
        shape = " by ".join(map(str, numbers.shape))
        raise InputError(f"{source} is a {shape} matrix; give one FIR filter, as one row or one column")
    require_range(f"the number of taps in {source}", numbers.size, 2, MAX_GIVEN_TAPS)
    if not (np.abs(numbers) < _LARGEST).all() or not numbers.any():
        raise InputError(f"{source} needs finite taps, which are not all 0")
    if np.abs(numbers.imag).max() > 1e-12 * np.abs(numbers).max():
        raise InputError(f"{source} has complex taps; give the real and imaginary parts as two filters")
    return Coefficients(numbers.real.copy(), source)


def read_coefficients(path: Path, bits: int) -> Coefficients:
    """`bits` may also be the width of the hexadecimal words in a .coe file that does not give one."""
    if is_array_file(path):
        _refuse_a_denominator(path)
        found = as_coefficients(read_array(path, _NAMES), str(path))
    else:
        found = _from_text(path, bits)
    if len(found.values) == 6 and found.values[3] == 1 and (found.values != np.rint(found.values)).any():
        warn(f"{path} is read as 6 taps, but looks like a second-order section of an IIR filter")
    note_reading(str(path), f"{len(found.values)} taps")
    return found


def _refuse_a_denominator(path: Path) -> None:
    names = array_names(path)
    for name in names if len(names) > 1 else ():
        if name.lower().rpartition(".")[2] in _DENOMINATORS:
            denominator = read_array(Path(f"{file_and_part(path)[0]}#{name}")).ravel()
            if denominator[0] == 1 and denominator[1:].any():
                raise _iir_error(path)


def _iir_error(path: Path) -> InputError:
    return InputError(f"{path} is an IIR filter, as it has a denominator; only FIR filters are taken")


def _from_text(path: Path, bits: int) -> Coefficients:
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    if re.search(
        r"^\W*(Denominator|SOS Matrix)\b|Discrete-Time IIR|^restype,iir", text, re.MULTILINE | re.IGNORECASE
    ):
        raise _iir_error(path)
    if MARK in text and ("#include" in text or re.search(r"Number of sets: (?!1\.)|for \d+ beams", text)):
        raise InputError(
            f"{path} is not a plain list of one filter's taps; use the csv or coe-fir of `hwbeam fir`"
        )
    if path.suffix.lower() == ".coe" or re.search(r"^\s*\w*radix\s*=", text, re.MULTILINE | re.IGNORECASE):
        found = as_coefficients(_coe_values(path, text, bits), str(path))
    elif (listed := listed_taps(path, text)) is not None:
        found = as_coefficients(listed, str(path))
        is_cmsis = re.search(r"\b(q7|q15|q31|float32)_t\b", without_comments(text))
        if is_cmsis and not np.allclose(listed, listed[::-1]):
            warn(f"{path} is read with its first tap on the newest sample; CMSIS-DSP's arrays are reversed")
    else:
        found = _from_table(path)
    stated = _STATED_SCALE.search(text)
    return replace(found, frac_bits=int(stated[1] or stated[2])) if stated else found


def _coe_values(path: Path, text: str, bits: int) -> list[float]:
    """Xilinx's grammar: keyword = values, where a semicolon ends the statement and starts a comment."""
    code = "".join("".join(line.partition(";")[:2]) + "\n" for line in text.lower().split("\n"))
    pairs = (statement.partition("=") for statement in code.split(";"))
    statements = {key.strip(): value.replace(",", " ").split() for key, _, value in pairs}
    words = statements.get("coefdata") or statements.get("memory_initialization_vector")
    radix = statements.get("radix") or statements.get("memory_initialization_radix")
    if not words or radix not in (["2"], ["10"], ["16"]):
        raise InputError(f"{path} needs 'radix = 10;' (or 2 or 16) and then 'coefdata =' with the taps")
    try:
        if radix == ["10"]:
            return [float(word) for word in words]
        values = [int(word, int(radix[0])) for word in words]
        width = int(statements.get("coefficient_width", ["0"])[0])
    except ValueError as error:
        raise InputError(
            f"{path} has a tap that is no number in radix {radix[0]} ({str(error)[-40:]})"
        ) from None
    digits = max(len(word.removeprefix("0x")) for word in words)
    could_have_bits = radix == ["16"] and digits == math.ceil(bits / 4) and max(values) < 2**bits
    assumed = digits if radix == ["2"] else bits if could_have_bits else 4 * digits
    if (width or assumed) > 53 or width < 0 or max(values) >= 2 ** (width or assumed):
        raise InputError(f"{path} has a tap that is wider than its coefficient_width, or than 53 bits")
    if not width and radix == ["16"] and 0 <= min(values) <= max(values) < 2 ** (assumed - 1):
        warn(
            f"{path} does not give its words' width, and at {assumed} bits no tap is negative; "
            "if some should be, add 'coefficient_width = N;'"
        )
    return signed(values, width or assumed)


def _from_table(path: Path) -> Coefficients:
    sheet = read_table(path, max_rows=MAX_GIVEN_TAPS)
    if "hwbeam_table_format" in sheet.columns:
        return _from_own_csv(sheet)
    columns = [name for name in sheet.columns if any(cell for _, cell in sheet.text(name))]
    if len(sheet.rows) == 1:
        row = sheet.columns[: sheet.columns.index(columns[-1]) + 1]
        return as_coefficients([_column(sheet, name) for name in row], sheet.source)
    counting = [name for name in columns if sheet.counts(name)][:1] if len(columns) > 1 else []
    if len(columns) == 2 and not counting and not sheet.has_header:
        # One column with decimal commas looks like two. As a pair, neither would be an index.
        joined = [".".join(cells[:2]) for _, cells in sheet.rows]
        if all(re.fullmatch(r"[-+]?\d(\.|\.\d+([eE][-+]?\d+)?)", cell) for cell in joined):
            return as_coefficients(list(map(float, joined)), sheet.source)
    others = [name for name in columns if name not in counting]
    chosen = [name for name in others if name in _NAMES] or others
    if len(chosen) != 1 or {*_DENOMINATORS, "im", "imag"} & set(others):
        raise InputError(
            f"{sheet.source} has {len(others)} columns of values; keep one FIR filter's taps, in one row or "
            "one column, or name their column 'coefficient'"
        )
    if len(sheet.rows) >= _SHORTEST_INDEX and sheet.counts(chosen[0]):
        raise InputError(f"{sheet.source} has only a column that counts, and no taps")
    title = sheet.title(chosen[0]) if sheet.has_header else ""
    if re.search(r"\d[.,]\d|^#[A-Z/0]+[!?]", title) or (counting and _is_damaged_row(sheet, counting[0])):
        warn(f"{sheet.source}: the line with {title[:40]!r} is taken for a header, and not for the first tap")
    sheet.warn_of_unused([*chosen, *counting])
    if counting:
        sheet = sheet.take(np.argsort(sheet.numbers(counting[0])))
    found = as_coefficients(_column(sheet, chosen[0]), sheet.source)
    if not sheet.has_header and not counting and _starts_with_pandas_header(sheet, found.values):
        warn(f"{sheet.source}: its first line, 0, is read as a tap; remove it if it is pandas' header")
    return found


def _starts_with_pandas_header(sheet: Sheet, taps: Floats) -> bool:
    """pandas calls an unnamed column 0. It shows where the other taps are symmetric without it."""
    others = np.abs(taps[1:])
    return sheet.rows[0][1][0] == "0" and len(others) > 1 and np.allclose(others, others[::-1])


def _is_damaged_row(sheet: Sheet, index: str) -> bool:
    """Whether the header continues the index."""
    return sheet.has_header and sheet.title(index).strip() in ("0", "1")


def _column(sheet: Sheet, name: str) -> Complexes:
    for line, cell in sheet.text(name):
        if re.fullmatch(r"\([\d.]+\)", cell):
            raise InputError(
                f"{sheet.source}, line {line}: {cell} may be negative; write it without brackets"
            )
    return sheet.complexes(name)


def _from_own_csv(sheet: Sheet) -> Coefficients:
    if not {"index", "tap", "value"} <= set(sheet.columns) or not sheet.counts("index"):
        raise InputError(f"{sheet.source} is a board's table, not one filter's taps")
    found = as_coefficients(sheet.complexes("tap"), sheet.source)
    values = as_coefficients(sheet.complexes("value"), sheet.source).values
    return replace(found, frac_bits=round(math.log2(np.abs(found.values).max() / np.abs(values).max())))

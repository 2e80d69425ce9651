"""Lines and cells of a table as people write them: separators, names, numbers and gap markers."""

import csv
import math
import re
from collections.abc import Sequence
from functools import lru_cache

COMMENT_MARKS = ("#", "%", "!", "//", "```")
_LONGEST_KEPT = 256  # characters: under a wrong separator, a whole line of any length is one cell
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
NUMBER = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE)
NUMBER_START = re.compile(r"[(\s]*[-+]?[.,]?\d")
GAP = re.compile(
    r"[-+]?(nan|inf(inity)?|\u221e|1\.#(inf|ind|qnan)0*)|n/?a|#N/A|#NV|null|none|ovld|-+|", re.IGNORECASE
)
MINUS_INFINITY = re.compile(r"-(inf(inity)?|\u221e)", re.IGNORECASE)
NUMBER_WITH_UNIT = re.compile(
    r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?"
    r"(\N{DEGREE SIGN}|deg(?:rees?)?|rad|db[a-z]{0,3}|[kmg]?hz|[mc]?m|m?[vw]|[munp]s|%)",
    re.IGNORECASE,
)

_UNIT_SPELLINGS = {
    "degrees": "deg",
    "degree": "deg",
    "degs": "deg",
    "radians": "rad",
    "radian": "rad",
    "rads": "rad",
    "wavelengths": "wl",
    "lambda": "wl",
    "dbμv": "dbuv",
    "μv": "uv",
    "μw": "uw",
}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|###+[,;\t])")
_DAMAGED = re.compile(r"\(?[-+]?[\d.,]+[-)*?]|#[A-Z/0]+[!?]|###+|\*\*\*+|Err:\d+")
_FAILURE = re.compile(r"err(or)?|time-?out|fail(ed)?|invalid|missing|over(flow|load|range)", re.IGNORECASE)
_UNIT_IN_BRACKETS = re.compile(r"(?<=[\w)]) ?(\[[^\]\d]*\]|\([^)\d]*\))")
_COMPLEX = re.compile(r"[-+.e]*\d[-+\d.eij]*|[-+]?[ij]", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([-+]) *(?=[\d.,]+(?:e[-+]?\d+)?[ij]\b)", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"^\s*\w+\s*=\s*(?=\[)")
_OCTAVE_COMPLEX = re.compile(rf"\(([-+]?{_UNSIGNED}), ?([-+]?{_UNSIGNED})\)", re.IGNORECASE)
_MATLAB_ROW = re.compile(r" *[-+\d.eij]+(?: +[-+\d.eij]+)+ *;", re.IGNORECASE)
_PREFIXED_INTEGER = re.compile(r"0x[\da-f]+|0b[01]+|\d[\da-f]*h", re.IGNORECASE)


def is_comment(line: str) -> bool:
    text = line.lstrip(' "')
    return text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
        line = _UNIT_IN_BRACKETS.sub(lambda match: match[0].replace(" ", ""), line)
    if '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    return [cell.strip().strip("'") for cell in cells]


def plain_data_line(line: str) -> str:
    """Without w = [ and ], and with MATLAB's 1 + 2i and Octave's (1,2) as single cells."""
    if "=" in line:
        line = _ASSIGNMENT.sub("", line)
    if "i" in line or "j" in line:
        line = _SPACED_COMPLEX.sub(r"\1", line)
    if "(" in line:
        line = _OCTAVE_COMPLEX.sub(r"\1+\2j", line)
    if ("[" in line or "]" in line) and re.fullmatch(r"[-+\d.,;eij\s()\[\]]*", line, re.IGNORECASE):
        line = line.strip(" \t[];,")
    if line.endswith(";") and _MATLAB_ROW.fullmatch(line):
        line = line.removesuffix(";")
    return line


def column_name(cell: str) -> str:
    """'Angle (degrees)', 'ANGLE_DEG' and 'angleDeg' all become 'angle_deg'."""
    return _kept_name(cell) if len(cell) <= _LONGEST_KEPT else _name(cell)


@lru_cache(maxsize=4096)  # each layout that is tried asks for the same cells
def _kept_name(cell: str) -> str:
    return _name(cell)


def _name(cell: str) -> str:
    units = re.sub(r"(?<=[a-z])dB|dB(?=[a-z])|dB(?=[FW])", lambda match: " db", cell)
    units = re.sub(r"(?<=db[uμm])V|(?<= db)(FS|W)", lambda match: match[0].lower(), units)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", units).lower()
    spaced = re.sub(r"\bdb ?\(([uμm]v|[mw]|mw|fs)\)", r"db\1", spaced)
    words = re.findall(r"[^\W_]+|[,;|\t]", spaced.replace("\N{DEGREE SIGN}", " deg").replace("λ", "wl"))
    return "_".join(_UNIT_SPELLINGS.get(word, word) for word in words)


def words_of(name: str) -> set[str]:
    return set(name.split("_"))


def as_complex(cell: str) -> complex | None:
    """From 0.5, 1+2i or (1+2j); None for anything else."""
    text = cell.strip("\"'()").replace(" ", "").replace(",", ".").lower().replace("+-", "-")
    try:
        return complex(text.replace("i", "j")) if _COMPLEX.fullmatch(text) else None
    except ValueError:
        return None


def as_real(cell: str) -> float:
    """NaN for anything but a plain number, with either decimal mark."""
    cell = cell.replace(",", ".")
    return float(cell) if NUMBER.fullmatch(cell) else math.nan


def is_value(cell: str) -> bool:
    """Whether the cell is a number in any of the forms that are read."""
    return bool(
        as_complex(cell) is not None or NUMBER_WITH_UNIT.fullmatch(cell) or _PREFIXED_INTEGER.fullmatch(cell)
    )


def is_entry(cell: str) -> bool:
    """A number, a gap, or a damaged number such as 30- or #DIV/0!, which is then refused by its line."""
    return bool(is_value(cell) or GAP.fullmatch(cell) or _DAMAGED.fullmatch(cell))


def is_failed_row(cells: Sequence[str]) -> bool:
    """A logger writes a word such as ERR or timeout for each number that it did not get."""
    if not (cells and _FAILURE.fullmatch(cells[-1])):  # Timeout,30 is a setting
        return False
    words = [cell for cell in cells if not is_entry(cell)]
    failures = sum(bool(_FAILURE.fullmatch(word)) for word in words)
    return len(words) - failures <= (failures > 1)  # the row may have a name


def base_of(cells: Sequence[str], name: str = "") -> int:
    """2, 10 or 16, for whole numbers that are all different, such as the codes of a part's states."""
    lower = [cell.lower() for cell in cells]
    words = words_of(name)
    if all(re.fullmatch(r"0b[01_ ]+", cell) for cell in lower):
        return 2
    has_letters = any(re.fullmatch(r"[\da-f]*[a-fh]|[a-f]+\d+", cell) for cell in lower)
    if words & {"hex", "hexadecimal"} or has_letters or all(cell.startswith("0x") for cell in lower):
        return 16
    if words & {"bin", "binary"}:
        return 2
    # A spreadsheet drops leading zeros, and leaves 0, 1, 10, 11. Two values alone, 0 and 10, prove nothing.
    is_binary = all(re.fullmatch(r"[01][01_ ]*", cell) for cell in lower) and (
        len(set(lower)) > 2 or any(len(cell) > 1 and cell[0] == "0" for cell in lower)
    )
    return 2 if is_binary and not words & {"dec", "decimal"} else 10


def as_integer(cell: str, base: int = 10) -> int | None:
    """A prefix 0x or 0b overrides the base. None for what is not a whole number."""
    text = cell.lower()
    try:
        if sized := re.fullmatch(r"\d*'([bdh])(\w+)", text):  # as in Verilog
            return int(sized[2], {"b": 2, "d": 10, "h": 16}[sized[1]])
        if text.lstrip("+-").startswith("0x") or (base != 16 and text.startswith("0b")):
            return int(text, 0)
        if base != 10:
            return int(text.replace(" ", "").removesuffix("h"), base)
        value = float(text) if NUMBER.fullmatch(text) else 0.5
        return int(value) if value.is_integer() and abs(value) < 2**53 else None
    except ValueError:
        return None

"""Taps in text that is no table: source code, MATLAB's .fcf files and what a console prints.

Nothing is evaluated. Each reader gives None for a text of another kind.
"""

import re
import struct
from pathlib import Path

from hwbeam.base.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_DECIMAL = re.compile(rf"({_NUMBER})[fl]?", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"0x([\da-f]{1,8})u?", re.IGNORECASE)
_COMMENT = re.compile(r"/\*.*?\*/|(//|[#%])[^\n]*", re.DOTALL)
_LIST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:float|int)\d+\(([^()]*)\)")
_C_WIDTH = re.compile(r"\b(?:u?int(8|16|32)|q(7|15|31))_t\b", re.IGNORECASE)
_OPERATOR_BEFORE = re.compile(r"[-+*/]\s*(?:[\w.]+\()?\s*$")
_OPERATOR_AFTER = re.compile(r"(?:,[^()]*)?[)' \t]*(?:\.?[-+*/^]|\[::-1\])")
_FACTOR_AFTER = re.compile(
    rf"[)' \t]*\.?([*/]) *(?:2 *(?:\^|\*\*) *(\d\d?)|({_NUMBER})) *;?\s*", re.IGNORECASE
)
_ASSIGNMENT = re.compile(rf"\w+ *[\[(] *(\d{{1,5}}) *[\])] *= *({_NUMBER})f? *[;,]?", re.IGNORECASE)
_DOUBLE_BITS = 64


def without_comments(text: str) -> str:
    return _COMMENT.sub("", text)


def listed_taps(path: Path, text: str) -> list[float] | None:
    if coding := re.search(r"Coefficient Format: *(Hex|Bin)", text):
        return _coded_fcf(path, text, 16 if coding[1] == "Hex" else 2)
    code = _NUMPY_SCALAR.sub(r"\1", without_comments(text))
    lines = [line.strip() for line in code.splitlines() if line.strip()]
    return (
        _gnu_radio(lines) or _matlab_console(lines) or _assignments(path, lines) or _array(path, code, lines)
    )


def _coded_fcf(path: Path, text: str, radix: int) -> list[float]:
    """The words are two's complement if the heading has a format such as s16,15, and otherwise doubles."""
    words = without_comments(text).rpartition(":")[2].split()
    fixed = re.search(r"Numerator\s*:\s*s(\d{1,2}),", text)
    bits = int(fixed[1]) if fixed else _DOUBLE_BITS
    digit_bits = 4 if radix == 16 else 1
    word = re.compile(f"[{'0-9a-fA-F' if radix == 16 else '01'}]{{{-(-bits // digit_bits)}}}")
    if not bits or not all(map(word.fullmatch, words)):
        raise InputError(f"{path} does not give its words' format; export it again with the format Decimal")
    values = [int(one, radix) for one in words]
    if fixed:
        return signed(values, bits)
    return [struct.unpack(">d", value.to_bytes(8, "big"))[0] for value in values]


def signed(words: list[int], bits: int) -> list[float]:
    """From two's complement."""
    sign = 1 << bits - 1
    return [float((word + sign) % (2 * sign) - sign if word >= 0 else word) for word in words]


def _gnu_radio(lines: list[str]) -> list[float] | None:
    """gr_filter_design saves a row for each setting, and one named taps."""
    cells = (re.findall(r'[^\s,;"]+', line.lower()) for line in lines)
    rows = {row[0]: row[1:] for row in cells if row}
    taps = rows.get("taps", [])  # with no points, a spreadsheet may have given them decimal commas
    return _decimals(taps) if rows.get("restype") == ["fir"] and any("." in tap for tap in taps) else None


def _matlab_console(lines: list[str]) -> list[float] | None:
    """A vector under its name. A row comes in blocks of columns, and a common factor may stand above it."""
    if len(lines) < 2 or not re.fullmatch(r"\w+ *=", lines[0]):
        return None
    factor = re.fullmatch(r"(1\.0e[-+]\d\d) *\*", lines[1])
    blocks: list[list[list[str]]] = [[]]
    for line in lines[2 if factor else 1 :]:
        if re.fullmatch(r"Columns? \d+( (through|and) \d+)?:?", line):
            blocks.append([])
        else:
            blocks[-1].append(line.split())
    rows = [row for block in blocks for row in block]
    if max(map(len, blocks)) > 1 and max(map(len, rows)) > 1:
        return None  # a matrix
    values = _decimals([word for row in rows for word in row])
    return values and [value * float(factor[1] if factor else 1) for value in values]


def _assignments(path: Path, lines: list[str]) -> list[float] | None:
    """A line for each tap, as in h[3] = 0.25."""
    matches = [match for match in map(_ASSIGNMENT.fullmatch, lines) if match]
    if len(matches) < 2 or len(matches) < sum("=" in line for line in lines):
        return None
    indices, values = zip(*sorted((int(one[1]), float(one[2])) for one in matches), strict=True)
    if indices[0] > 1 or indices != tuple(range(indices[0], indices[0] + len(indices))):
        raise InputError(f"{path} must give each tap of one filter once, counted from 0 or 1")
    return list(values)


def _array(path: Path, code: str, lines: list[str]) -> list[float] | None:
    """The numbers of a C, Python or MATLAB array, or of a list whose lines end in commas."""
    *first, last = lines or [""]
    is_wrapped = first and all(line.endswith(",") for line in first) and not last.endswith(",")
    if is_wrapped and "." in code and (values := _decimals(_words(code))):
        return values
    if len(re.findall(r"^\s*[-+]?[.,]?\d", _LIST.sub("", code), re.MULTILINE)) > 1:
        return None  # a table, whose title happens to have brackets
    lists = []
    for found in _LIST.finditer(code):
        words = _words(found[1])
        if len(words) > 1 and (values := _decimals(words) or _hexadecimals(path, words, code)):
            factor = _factor(path, code[: found.start()], code[found.end() :])
            lists.append([value * factor for value in values])
        elif len(others := [word for word in words if not _DECIMAL.fullmatch(word)]) < len(words) - 1:
            raise InputError(f"{path}: {others[0][:20]!r} is not a decimal number")
    if len(lists) > 1:
        raise InputError(f"{path} holds {len(lists)} lists of numbers; keep only the FIR filter's")
    return lists[0] if lists else None


def _factor(path: Path, before: str, after: str) -> float:
    """As in [1 2 1] / 4. Other arithmetic on the list would be lost, so it is refused."""
    before = before.rpartition("\n")[2][-200:]
    after = after.partition("\n")[0][:200]
    if not _OPERATOR_BEFORE.search(before):
        if not _OPERATOR_AFTER.match(after):
            return 1.0
        found = _FACTOR_AFTER.fullmatch(after)
        if found and (size := 2.0 ** int(found[2]) if found[2] else float(found[3])):
            return size if found[1] == "*" else 1 / size
    raise InputError(f"{path} does arithmetic on its list, and is never run; save the resulting taps")


def _decimals(words: list[str]) -> list[float] | None:
    matches = [_DECIMAL.fullmatch(word) for word in words]
    return [float(match[1]) for match in matches if match] if all(matches) else None


def _hexadecimals(path: Path, words: list[str], code: str) -> list[float] | None:
    if not all(map(_HEXADECIMAL.fullmatch, words)):
        return None
    widths = {int(whole) if whole else int(fraction) + 1 for whole, fraction in _C_WIDTH.findall(code)}
    values = [int(word.rstrip("uU"), 16) for word in words]
    if len(widths) != 1 or max(values) >> min(widths):
        raise InputError(f"{path} has hexadecimal taps, whose sign needs one type that fits, such as int16_t")
    return signed(values, widths.pop())


def _words(text: str) -> list[str]:
    """Without separators, and the marks that continue a line in C and MATLAB."""
    return re.sub(r"\.\.\.[ \t]*\n|[,;\\]", " ", text).split()

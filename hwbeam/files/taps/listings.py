"""Taps as design tools print them: MATLAB's .fcf files and console, GNU Radio's CSV, and a wrapped list."""

import re
import struct
from itertools import dropwhile
from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import NUMBER
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.files.taps.literals import blanked
from hwbeam.files.taps.words import WORD, Listing, in_radix, radix_of, real_number, signed

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(//|[#%])[^\n]*", re.DOTALL)
_DOUBLE_BITS = 64


def printed_listing(path: Path, text: str, bits: int) -> Listing | None:
    """None for a text of another kind."""
    if coding := re.search(r"Coefficient Format: *(Hex|Bin)", text):
        return Listing(_coded_fcf(path, text, 16 if coding[1] == "Hex" else 2))
    numbered = enumerate(blanked(_COMMENT, text).split("\n"), 1)
    lines = {number: line.strip() for number, line in numbered if line.strip()}
    if (role := overrule_of(path).values()) is not None:
        if role != ("tap", None):
            raise refusal(path, f"{path}: a filter's values are its taps", "values=tap")
        return _in_turn(path, lines, bits)
    if any(key == "block" and "/" in value for key, value in overrule_of(path).entries):  # sets in one list
        is_bare = all(map(_is_row, lines.values()))
        return _in_turn(path, lines, bits) if is_bare else None
    texts = list(lines.values())
    if values := _gnu_radio(texts) or _matlab_console(texts):
        return Listing(values)
    *first, last = texts or [""]
    is_wrapped = first and all(line.endswith(",") for line in first) and not last.endswith(",")
    return _in_turn(path, lines, bits) if is_wrapped and all(map(_is_row, texts)) else None


def _coded_fcf(path: Path, text: str, radix: int) -> list[float]:
    """The words are two's complement if the heading has a format such as s16,15, and otherwise doubles."""
    words = _COMMENT.sub("", text).rpartition(":")[2].split()
    fixed = re.search(r"Numerator\s*:\s*s(\d{1,2}),", text)
    bits = int(fixed[1]) if fixed else _DOUBLE_BITS
    digit_bits = 4 if radix == 16 else 1
    word = re.compile(f"[{'0-9a-fA-F' if radix == 16 else '01'}]{{{-(-bits // digit_bits)}}}")
    if not bits or not all(map(word.fullmatch, words)):
        raise InputError(f"{path} does not give its words' format; export it again with the format Decimal")
    values = [int(one, radix) for one in words]
    if fixed:
        return [signed(value, bits) for value in values]
    return [struct.unpack(">d", value.to_bytes(8, "big"))[0] for value in values]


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


def _in_turn(path: Path, lines: dict[int, str], bits: int) -> Listing:
    """Every number below the titles, as one list."""
    rows = dropwhile(lambda row: not _is_row(row[1]), lines.items())
    cells = [(number, word) for number, line in rows for word in _words(line)]
    if not cells:
        raise InputError(f"{path} holds no list of numbers")
    if (radix := radix_of(path, [word for _, word in cells], bits)) != 10:
        return in_radix(path, cells, radix)
    return Listing([real_number(path, line, word.rstrip("fFlL")) for line, word in cells])


def _is_row(line: str) -> bool:
    return all(map(WORD.fullmatch, _words(line))) or _decimals(_words(line)) is not None


def _words(line: str) -> list[str]:
    return re.sub("[,;]", " ", line).split()


def _decimals(words: list[str]) -> list[float] | None:
    numbers = [word.rstrip("fFlL") for word in words]
    return list(map(float, numbers)) if all(map(NUMBER.fullmatch, numbers)) else None

"""CITIfiles, which Keysight's and HP's network analysers write, as a table with a row for each frequency.

A heading declares the swept variable (VAR) and the arrays (DATA). Then come the variable's values, as a list
or as segments, and each array in turn between BEGIN and END.
"""

from dataclasses import dataclass, field

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import NUMBER
from hwbeam.base.tables.lines import MAX_ROWS, Lines

# The columns that each format of DATA has.
_PARTS = {"RI": ("re", "im"), "MAGANGLE": ("amplitude", "deg"), "DBANGLE": ("dB", "deg"), "DB": ("dB",)}
_MARK = "CITIFILE"

Rows = list[tuple[int, list[str]]]


@dataclass
class _Package:
    variables: list[list[str]] = field(default_factory=list)  # name, format and length
    arrays: list[list[str]] = field(default_factory=list)  # name and format
    frequencies: list[str] = field(default_factory=list)
    blocks: list[Rows] = field(default_factory=list)
    is_memory: bool = False


def is_citi(lines: Lines) -> bool:
    first = next((line for _, line in lines if not line.lstrip().startswith(("!", "#"))), "")
    return first.lstrip().upper().startswith(_MARK)


def citi_lines(source: str, lines: Lines) -> Lines:
    """A header and rows. The packages of one file, such as its data and its memory, stand side by side."""
    packages = _packages(source, lines)
    frequencies = packages[0].frequencies
    titles = ["Freq (Hz)"]
    blocks: list[Rows] = []
    for package in packages:
        _check(source, package, frequencies)
        for (name, format), block in zip(package.arrays, package.blocks, strict=True):
            parts = _PARTS[format]
            for line, cells in block:
                if len(cells) != len(parts):
                    raise InputError(f"{source}, line {line}: {format} has {len(parts)} numbers in a line")
            parameter = name.translate(str.maketrans("", "", "[,]"))
            stored = " memory" if package.is_memory else ""
            titles += [f"{parameter}{stored} ({part})" for part in parts]
            blocks.append(block)
    rows = [
        (blocks[0][row][0], "\t".join([frequency, *(cell for block in blocks for cell in block[row][1])]))
        for row, frequency in enumerate(frequencies)
    ]
    return [(1, "\t".join(titles)), *rows]


def _packages(source: str, lines: Lines) -> list[_Package]:
    packages: list[_Package] = []
    section = ""
    for number, line in lines:
        keyword, *words = line.upper().split() or [""]
        if keyword == _MARK:
            packages.append(_Package())
        elif keyword.startswith(("!", "#")) or not packages:
            continue
        elif keyword in ("END", "VAR_LIST_END"):
            section = ""
        elif section:
            cells = line.replace(",", " ").split()
            if not all(map(NUMBER.fullmatch, cells)):
                raise InputError(f"{source}, line {number} has {line[:40]!r}, where numbers should be")
            if section == "BEGIN":
                packages[-1].blocks[-1].append((number, cells))
            else:
                packages[-1].frequencies += cells
        elif keyword == "BEGIN":
            section = keyword
            packages[-1].blocks.append([])
        elif keyword == "VAR_LIST_BEGIN":
            section = keyword
        elif keyword == "NAME":
            packages[-1].is_memory = "MEM" in line.upper()
        elif keyword == "VAR":
            packages[-1].variables.append(words)
        elif keyword == "DATA":
            if len(words) < 2 or words[-1] not in _PARTS:
                raise InputError(
                    f"{source}, line {number}: DATA needs a name, and one of {', '.join(_PARTS)}"
                )
            packages[-1].arrays.append(["".join(words[:-1]), words[-1]])
        elif keyword == "SEG":
            room = MAX_ROWS - len(packages[-1].frequencies)
            packages[-1].frequencies += _segment(f"{source}, line {number}", words, room)
    if not (with_data := [package for package in packages if package.arrays]):
        raise InputError(f"{source} is a CITIfile with no DATA")
    return with_data


def _segment(place: str, words: list[str], most: int) -> list[str]:
    if len(words) != 3 or not all(map(NUMBER.fullmatch, words)) or not 1 <= float(words[2]) <= most:
        raise InputError(f"{place}: SEG needs a start, a stop, and up to {MAX_ROWS} points in all")
    start, stop, count = map(float, words)
    return list(map(repr, np.linspace(start, stop, int(count)).tolist()))


def _check(source: str, package: _Package, frequencies: list[str]) -> None:
    if len(package.variables) != 1 or not "".join(package.variables[0]).startswith("FREQ"):
        raise InputError(f"{source} must sweep the frequency, and nothing else")
    if not package.frequencies:
        raise InputError(f"{source} does not list its frequencies; save it again as Touchstone")
    if package.frequencies != frequencies:
        raise InputError(f"{source} has several sweeps; keep one in a file")
    if [len(block) for block in package.blocks] != [len(frequencies)] * len(package.arrays):
        raise InputError(
            f"{source} is cut short or damaged: each of its DATA needs a line for each of "
            f"{len(frequencies)} frequencies"
        )

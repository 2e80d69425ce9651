"""HFSS far-field data (.ffd), and the list of elements that HFSS exports beside such files.

The layout is that of the HFSS help, "Frequency Dependent Far Fields" and "Frequency Independent Far Fields".
"""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hwbeam.array.farfield.field import Block, FarField, gain_scale_for
from hwbeam.array.farfield.numbers import complex_pairs, counted_rows, number, number_rows
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, power
from hwbeam.base.reading import read_text

_LIST_HEADING = re.compile(r"\s*source\s+name\s+file\s+name\s+x\s+y\s+z\s*$", re.IGNORECASE)
_LARGEST_LIST_BYTES = 2**22  # 16384 elements take half of it
# The file does not state its excitation. HFSS drives a port with 1 W unless told otherwise, which is believed
# if the pattern then radiates a share of it that an antenna could. The other default, 1 V, gives under 0.01.
_BELIEVABLE_EFFICIENCY = (0.05, 1.1)


@dataclass(frozen=True, eq=False)
class ElementList:
    file_names: list[str]  # without .ffd
    positions_m: Floats


def ffd_blocks(source: str, text: str) -> list[Block]:
    head = re.match(r"\s*(\S.*)\n\s*(\S.*)\n", text)
    if head is None:
        raise ValueError("it must start with the ranges of theta and phi")
    sweeps = number_rows(head[1], 3)[0], number_rows(head[2], 3)[0]
    marks = _frequency_lines(text)
    if not marks:
        return [Block(None, partial(_read_ffd, source, None, sweeps, text, slice(head.end(), None)))]
    promised = re.search(r"frequencies\s+(\d+)", text[: marks[0].start()], re.IGNORECASE)
    if promised and int(promised[1]) != len(marks):
        raise ValueError(f"it has {len(marks)} of its {promised[1]} frequencies")
    ends = [*(mark.start() for mark in marks[1:]), None]
    return [
        Block(
            hertz := number(mark[1]), partial(_read_ffd, source, hertz, sweeps, text, slice(mark.end(), end))
        )
        for mark, end in zip(marks, ends, strict=True)
    ]


def _frequency_lines(text: str) -> list[re.Match[str]]:
    """Found by their first letter, which is a hundred times faster than a search for the pattern."""
    pattern = re.compile(r"frequency\s+(\S+)", re.IGNORECASE)
    found = []
    for letter in "Ff":
        at = -1
        while (at := text.find(letter, at + 1)) >= 0:
            if match := pattern.match(text, at):
                found.append(match)
    return sorted(found, key=lambda match: match.start())


def _read_ffd(
    source: str, hertz: float | None, sweeps: tuple[Floats, Floats], text: str, part: slice
) -> list[FarField]:
    fields = complex_pairs(counted_rows(text[part], int(sweeps[0][2]) * int(sweeps[1][2]), 4))
    thetas, phis = (np.linspace(start, stop, int(count)) for start, stop, count in sweeps)
    density = power(fields).sum(axis=1).reshape(len(thetas), len(phis)) * gain_scale_for(1.0)
    over_phi = np.trapezoid(density, np.radians(phis)) * np.abs(np.sin(np.radians(thetas)))
    efficiency = abs(np.trapezoid(over_phi, np.radians(thetas))) / (4 * np.pi)
    if np.ptp(phis) > 270 and (thetas.min() < 0 or thetas.max() > 180):
        efficiency /= 2  # each direction is there twice
    is_one_watt = _BELIEVABLE_EFFICIENCY[0] < efficiency < _BELIEVABLE_EFFICIENCY[1]
    theta = np.repeat(thetas, len(phis))
    phi = np.tile(phis, len(thetas))
    scale = gain_scale_for(1.0) if is_one_watt else None
    return [FarField(source, hertz, theta, phi, fields, "HFSS .ffd", scale)]


def read_element_list(path: Path) -> ElementList | None:
    """None if the file is not such a list (HFSS calls it exportelement.txt or eep.txt)."""
    if path.suffix.lower() != ".txt" or not path.is_file() or path.stat().st_size > _LARGEST_LIST_BYTES:
        return None
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    if not lines or not _LIST_HEADING.match(lines[0]):
        return None
    rows = [line.split() for line in lines[1:]]
    try:
        positions = np.array([[number(cell) for cell in cells[-3:]] for cells in rows]).reshape(len(rows), 3)
        names = [re.sub(r"\.ffd$", "", cells[-4], flags=re.IGNORECASE) for cells in rows]
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: each line must end in a file name, x, y and z") from error
    if not rows or not np.isfinite(positions).all():
        raise InputError(f"{path} lists no elements at finite positions")
    return ElementList(names, positions)

"""TICRA GRASP cuts (.cut).

A cut is a line of text, then V_INI V_INC V_NUM C ICOMP ICUT NCOMP, then V_NUM rows of NCOMP complex numbers.
"""

import re
from collections import Counter
from functools import partial

import numpy as np

from hwbeam.array.farfield.field import Block, FarField, as_spherical, joined
from hwbeam.array.farfield.numbers import complex_pairs, counted_rows, number, number_rows
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import phasor
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.base.units import HERTZ

_CONSTANTS = r"[ \t]*(\S+[ \t]+){2}\d+[ \t]+\S+[ \t]+-?\d[ \t]+[12][ \t]+[23][ \t]*$"
CUT_HEADING = re.compile(rf"\A.*\n{_CONSTANTS}", re.MULTILINE)
_FREQUENCY = re.compile(r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)\s*([kMG]?Hz)", re.IGNORECASE)
_POLAR = 1  # ICUT: theta varies at phi = C. In a conical cut, phi varies at theta = C
# The values of ICOMP; 5 to 8 are ratios.
_THETA_PHI = 1
_CIRCULAR = 2
_LUDWIG_3 = 3
_MAJOR_MINOR = 4
_TOTAL_POWER = 9


def cut_blocks(source: str, text: str) -> list[Block]:
    lines = text.rstrip().split("\n")
    # Each set by its frequency, and by how many of that frequency stand before it.
    sets: dict[tuple[float | None, int], dict[tuple[float, float], FarField]] = {}
    repeats: Counter[tuple[float | None, float, float]] = Counter()
    at = 0
    while at < len(lines):
        title = ""
        while not re.match(_CONSTANTS, lines[at]):
            title = title + lines[at]
            at = at + 1
            if at == len(lines):
                raise ValueError("a cut lacks its line V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
        start, step, count, constant, components, kind, width = number_rows(lines[at], 7)[0]
        rows = counted_rows("\n".join(lines[at + 1 : at + 1 + int(count)]), int(count), 2 * int(width))
        at += 1 + int(count)
        stated = _FREQUENCY.search(title[:200])
        hertz = (number(stated[1]) * HERTZ[stated[2].lower()] or None) if stated else None
        cuts = sets.setdefault((hertz, repeats[hertz, kind, constant]), {})
        repeats[hertz, kind, constant] += 1
        swept = start + step * np.arange(len(rows))
        fixed = np.full(len(rows), constant)
        theta, phi = (swept, fixed) if kind == _POLAR else (fixed, swept)
        fields = complex_pairs(rows[:, :4])
        code = abs(int(components))
        if code == _CIRCULAR:  # GRASP forms them from Ludwig's components
            turns = phasor(np.radians(np.outer(phi, [-1, 1])))
            fields = as_spherical(fields * turns, "circular", phi)
        elif code == _LUDWIG_3:
            fields = as_spherical(fields, "ludwig3", phi)
        elif code in (_MAJOR_MINOR, _TOTAL_POWER):
            total = np.linalg.norm(fields[:, : 2 if code == _MAJOR_MINOR else 1], axis=1)
            fields = np.outer(total, [1, 0]).astype(complex)
        elif code != _THETA_PHI:
            raise InputError(f"{source} holds ratios of components (ICOMP {code}); export the field itself")
        is_field = code <= _LUDWIG_3
        cuts[kind, constant] = FarField(
            source, hertz, theta, phi, fields, "GRASP .cut", has_phase=is_field, is_polarized=is_field
        )
    found = [Block(hertz, partial(list, [joined(list(cuts.values()))])) for (hertz, _), cuts in sets.items()]
    if chosen := overrule_of(source).integer("block", high=len(found)):
        return [found[chosen - 1]]
    if max(repeats.values()) > 1:
        problem = f"{source} has {len(found)} sets of cuts, and does not say for which frequencies or beams"
        raise refusal(source, f"{problem}; choose one of block=1 to {len(found)}", "block=1")
    return found

"""NEC-2 output, as nec2c and the Fortran program print it."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hwbeam.array.farfield.field import Block, FarField, gain_scale_for, joined
from hwbeam.array.farfield.numbers import number
from hwbeam.base.numeric import phasor

PATTERN_HEADING = "RADIATION PATTERNS"
_HEADINGS = re.compile(
    rf"- ({PATTERN_HEADING}|SEGMENTATION DATA|FREQUENCY|STRUCTURE IMPEDANCE LOADING|ANTENNA INPUT PARAMETERS"
    r"|EXCITATION) -"
)
# Fortran's columns run together where a number is negative.
_NUMBER = re.compile(r"[-+]?\d*[.,]\d+(?:E[-+]\d+)?|[-+]?\d+")
_ROW = re.compile(r"\s*[-+]?[.,]?\d")


@dataclass
class _Model:
    """What the output has said so far."""

    segments: list[list[float]] = field(default_factory=list)  # number, x, y, z, ..., tag
    loads: list[tuple[int, int, int, float]] = field(default_factory=list)  # tag, first, last, ohms

    def series_ohms(self, segment: int) -> float:
        if not 0 < segment <= len(self.segments):
            return 0.0
        tag = self.segments[segment - 1][-1]
        within_tag = sum(row[-1] == tag for row in self.segments[:segment])
        return sum(
            ohms
            for on, first, last, ohms in self.loads
            if on in (0, tag) and (first == 0 or first <= (within_tag if on else segment) <= max(first, last))
        )


def nec_blocks(source: str, text: str) -> list[Block]:
    """Each excitation is one pattern, however many RP cards follow it."""
    model = _Model()
    hertz = None
    feeds: tuple[tuple[int, complex], ...] = ()  # the segment and the voltage of each source
    runs: dict[tuple[object, ...], tuple[Block, list[str]]] = {}
    setting = ""
    _, *pieces = _HEADINGS.split(text)
    for heading, body in zip(pieces[0::2], pieces[1::2], strict=True):
        if heading == "SEGMENTATION DATA":
            model = _Model(_table(body))
        elif heading == "FREQUENCY":
            if stated := re.search(r"FREQUENCY\s*[:=]\s*(\S+)\s*MHZ", body, re.IGNORECASE):
                hertz = number(stated[1]) * 1e6
        elif heading == "STRUCTURE IMPEDANCE LOADING":
            model = _Model(model.segments, _loads(body))
        elif heading == "ANTENNA INPUT PARAMETERS":
            feeds = tuple((int(row[1]), complex(*row[2:4])) for row in _table(body))
            setting = str((model.loads, [model.segments[at - 1 : at] for at, _ in feeds]))
        elif heading == "EXCITATION":  # a plane wave or a current element
            feeds = ()
            setting = body[:300]
        else:
            key = (hertz, feeds, setting)
            if key not in runs:
                tables: list[str] = []
                runs[key] = Block(hertz, partial(_read, source, hertz, model, feeds, tables)), tables
            runs[key][1].append(body)
    return [block for block, _ in runs.values()]


def _lines(body: str) -> list[str]:
    """The first run of lines that start with a number."""
    found: list[str] = []
    for line in body.split("\n")[1:]:
        if _ROW.match(line):
            found.append(line)
        elif found:
            break
    return found


def _table(body: str) -> list[list[float]]:
    return [[number(cell) for cell in _NUMBER.findall(line)] for line in _lines(body)]


def _loads(body: str) -> list[tuple[int, int, int, float]]:
    """Series resistances. A blank stands for zero, so the columns are told by where they are."""
    found = []
    for line in re.findall(
        r"(?m)^ *(?:\d|ALL).*(?:FIXED IMPEDANCE|SERIES) *$", body.partition("ENVIRONMENT")[0]
    ):
        first = re.search(r"-?\d[.,]\d+E[-+]\d+", line)
        heading = re.search(r"(?m)^.*OHMS +HENRYS.*$", body)
        if first is None or heading is None:
            continue
        column = heading[0].find("REAL" if "FIXED" in line else "OHMS")
        if first.start() - 4 <= column <= first.end():
            place = [int(cell) for cell in re.findall(r"\d+", line[: first.start()])]
            tag, low, high = ([0, *place] if len(place) == 2 else [*place, 0, 0, 0])[:3]
            found.append((tag, low, high, number(first[0])))
    return found


def _read(
    source: str, hertz: float | None, model: _Model, feeds: tuple[tuple[int, complex], ...], tables: list[str]
) -> list[FarField]:
    volts = 1 + 0j
    position = None
    scale = None
    if len(feeds) == 1:
        segment, volts = feeds[0]
        if 0 < segment <= len(model.segments):
            _, x, y, z, *_ = model.segments[segment - 1]
            position = x, y, z
    resistances = [model.series_ohms(segment) for segment, _ in feeds]
    if feeds and min(resistances) > 0:  # a resistor in the fed segment is the source's own
        available_w = [
            abs(one / volts) ** 2 / (8 * ohms) for (_, one), ohms in zip(feeds, resistances, strict=True)
        ]
        scale = gain_scale_for(sum(available_w))
    parts = []
    for body in tables:
        cells = [line.replace(",", ".").split() for line in _lines(body)]
        if not cells or any(len(row) not in (11, 12) for row in cells):  # a null has no sense of rotation
            raise ValueError("a row of its pattern is incomplete")
        rows = np.array([row[:2] + row[-4:] for row in cells], float)
        fields = rows[:, 2::2] * phasor(np.radians(rows[:, 3::2])) / volts
        if at_range := re.search(r"EXP\(-JKR\)/R\s*[:=]\s*(\S+)\s*AT PHASE\s*:?\s*(\S+)", body[:600]):
            fields /= number(at_range[1]) * np.exp(1j * np.radians(number(at_range[2])))
        parts.append(
            FarField(source, hertz, rows[:, 0], rows[:, 1], fields, "NEC", scale, position_m=position)
        )
    return [joined(parts)]

"""Known weights, states and patterns, written in many ways: each is read to the same numbers, or refused."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hwbeam import Array, InputError
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import read_pattern
from hwbeam.files.states import part_from
from hwbeam.files.statetable import read_state_table
from hwbeam.files.weights import read_weights
from tests.support import db, line, plain_sum, sine

EXAMPLES = 120


@dataclass
class Column:
    name: str
    unit: str
    values: object
    is_clear: bool = True  # whether its header leaves no doubt, so that it must not be refused


@dataclass
class Style:
    separator: str
    has_decimal_commas: bool
    header: str
    title: str
    case: object
    encoding: str
    is_shuffled: bool


TITLES = [
    "",
    "",
    "Run 7",
    "# Chebyshev 30 dB, steered to 20 deg",
    "Date: 2024-05-01\nAmplitude and phase vs angle",
]
STYLES = st.builds(
    Style,
    st.sampled_from([",", ",", ";", "\t", "  ", " | ", "xlsx"]),
    st.booleans(),
    st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "units row", "units in cells", "none"]),
    st.sampled_from(TITLES),
    st.sampled_from([str, str, str.upper, str.lower]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)


def write(columns, style, rng, can_shuffle):
    """The file, and whether it says all that a reader needs."""
    cells = [[value if isinstance(value, str) else f"{value:.9g}" for value in one.values] for one in columns]
    if style.has_decimal_commas and style.separator not in (",", "xlsx"):
        cells = [[cell.replace(".", ",") for cell in column] for column in cells]
    names = [one.name.replace(" ", "_") if style.separator == "  " else one.name for one in columns]
    units = [one.unit for one in columns]
    if style.header == "units in cells":
        cells = [
            [cell + unit * (cell[-1:].isdigit()) for cell in column]
            for column, unit in zip(cells, units, strict=True)
        ]
    header = {
        "none": [],
        "units in cells": [names],
        "units row": [names, [f"({unit})" for unit in units]],
    }.get(
        style.header,
        [
            [
                style.header.format(name, unit) if unit else name
                for name, unit in zip(names, units, strict=True)
            ]
        ],
    )
    rows = list(zip(*cells, strict=True))
    rows = (
        [rows[at] for at in rng.permutation(len(rows))]
        if style.is_shuffled and can_shuffle and header
        else rows
    )
    rows = [
        *([text] for text in style.title.splitlines()),
        *([*map(style.case, row)] for row in header),
        *rows,
    ]
    path = Path("table.xlsx" if style.separator == "xlsx" else "table.csv")
    if style.separator == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([as_number(cell) for cell in row])
        book.save(path)
    else:
        path.write_bytes("\r\n".join(map(style.separator.join, rows)).encode(style.encoding))
    return path, bool(header) and all(one.is_clear for one in columns)


def as_number(cell):
    try:
        return float(cell) if cell[-1:].isdigit() and (cell[0] != "0" or "." in cell or cell == "0") else cell
    except ValueError:
        return cell


def read_or_refused(read, is_clear):
    try:
        return read()
    except InputError:
        if is_clear:
            raise
        return None


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def size_column(rng, size):
    return pick(
        rng,
        *(Column(name, "dB", db(size)) for name in ("Gain", "Magnitude", "Amplitude", "Mag")),
        *(Column(name, "dB", -db(size)) for name in ("Attenuation", "Att", "IL", "Insertion loss")),
        Column("Loss", "dB", db(size)),
        Column("Power", "dBm", db(size)),
        Column("Level", "dBuV", db(size)),
        Column("Level", "dBFS", db(size)),
        Column("Magnitude", "V", size),
        Column("Amplitude", "", size),
        Column("Power", "mW", size**2),
        Column("Amplitude", "", db(size), False),
        Column("Gain", "", db(size), False),
    )


def phase_column(rng, phase_deg):
    return pick(
        rng,
        *(Column(name, "deg", phase_deg) for name in ("Phase", "Phase shift", "Angle")),
        Column("Phase", "\N{DEGREE SIGN}", phase_deg % 360),
        Column("Phase", "rad", np.radians(phase_deg)),
        Column("Phase", "", phase_deg, False),
        Column("Phase", "", np.radians(phase_deg), False),
    )


@settings(max_examples=EXAMPLES)
@given(STYLES, st.integers(0, 2**32))
def test_weights(style, seed):
    rng = np.random.default_rng(seed)
    count = pick(rng, 4, 5, 8, 16)
    size, phase_deg = rng.uniform(0.1, 0.95, count), rng.uniform(-180, 180, count)
    weights = size * np.exp(1j * np.radians(phase_deg))
    real, imaginary = pick(rng, ("re", "im"), ("Real", "Imag"), ("Re(w)", "Im(w)"), ("I", "Q"))
    polar = [size_column(rng, size), phase_column(rng, phase_deg)]
    texts = [pick(rng, "{:.9f}", "({:.9f})").format(one).replace("j", pick(rng, "i", "j")) for one in weights]
    columns = pick(
        rng,
        polar,
        polar,
        polar[::-1],
        [Column(real, "", weights.real), Column(imaginary, "", weights.imag)],
        [Column(pick(rng, "weight", "coeff", "w", "Gewicht"), "", texts)],
    )
    index = pick(rng, None, "Element", "Port", "n", "Ch", "Kanal", "" if style.separator in ",;" else "No")
    if index is not None:
        columns = [Column(index, "", np.arange(count) + pick(rng, 0, 1)), *columns]
    path, is_clear = write(columns, style, rng, index is not None)
    found = read_or_refused(lambda: read_weights(path, Array.grid(count)), is_clear)
    assert found is None or found == pytest.approx(weights[None], abs=1e-6)


@settings(max_examples=EXAMPLES)
@given(STYLES, st.integers(0, 2**32))
def test_states(style, seed):
    rng = np.random.default_rng(seed)
    bits = pick(rng, 3, 4, 5)
    codes = np.arange(2**bits)
    size = rng.uniform(0.5, 0.6, len(codes))
    phase_deg = pick(rng, -1, 1) * 360 / len(codes) * codes + rng.uniform(-2, 2, len(codes)) + 40
    form = pick(rng, "{}", "{:02}", "0x{:02X}", f"{{:0{bits}b}}", "{:b}", "0b{:b}", *["{:X}"] * (bits > 3))
    names = Column(pick(rng, "State", "Code", "Control word", "Zustand"), "", list(map(form.format, codes)))
    columns = [names, *[size_column(rng, size), phase_column(rng, phase_deg)][:: pick(rng, 1, -1)]]
    if gap := pick(rng, 0, 0, 3):
        columns[1].values = [
            *columns[1].values[:gap],
            pick(rng, "-999", "9.91E+37", "NaN"),
            *columns[1].values[gap + 1 :],
        ]
    path, is_clear = write(columns, style, rng, True)
    part = read_or_refused(lambda: part_from(read_state_table(path), None, None, None, {})[0], is_clear)
    if part is not None:
        kept = np.delete(codes, [gap] if gap else [])
        assert (part.words or codes.tolist()) == kept.tolist()
        assert part.phase_deg == pytest.approx(phase_deg[kept] - phase_deg[0], abs=1e-3)
        assert part.gain_db == pytest.approx(db(size[kept]), abs=1e-3)


@settings(max_examples=EXAMPLES)
@given(STYLES, st.integers(0, 2**32))
def test_patterns(style, seed):
    rng = np.random.default_rng(seed)
    angles = np.arange(-90, 91, 7.5)
    field = 0.1 * plain_sum(line(4), rng.uniform(0.5, 1, 4) * 1j ** np.arange(4), sine(angles))
    angle = pick(
        rng,
        *(Column(name, "deg", angles) for name in ("Angle", "Theta", "Azimuth", "Winkel")),
        Column("Az", "\N{DEGREE SIGN}", angles % 360),
        Column("Angle", "rad", np.radians(angles)),
        Column("Angle", "", np.radians(angles), False),
    )
    level = size_column(rng, abs(field))
    if gap := pick(rng, 0, 0, 11):
        level.values = [
            *level.values[:gap],
            pick(rng, "-999", "9.91E+37", "-Inf", "NaN"),
            *level.values[gap + 1 :],
        ]
    phase = Column("Phase", "deg", np.angle(field, deg=True))
    other = Column(f"{level.name} 2.5GHz", level.unit, size_column(rng, abs(field)).values[::-1])
    wanted = Column(f"{level.name} 2400MHz", level.unit, level.values, level.is_clear)
    hertz = Column("Freq", "GHz", 0 * angles + 2.4)
    columns = pick(
        rng,
        [angle, level],
        [level, angle],
        [angle, level, phase],
        [hertz, angle, level],
        [angle, other, wanted],
    )
    path, is_clear = write(columns, style, rng, True)
    found = read_or_refused(lambda: read_pattern(path, Layout(), 2.4e9), is_clear)
    if found is not None:
        kept = np.delete(np.arange(len(angles)), [gap] if gap else [])
        assert found[0] == pytest.approx(angles[kept], abs=1e-5)
        assert found[1] == pytest.approx(db(field[kept]) - db(field[kept]).max(), abs=1e-4)

"""Known numbers in random layouts, under known headers, unknown ones or none.

Each file is read right, or refused with an overrule that then reads it right. Other numbers come only with a
warning. Set LAYOUT_SEEDS to try more of them.
"""

import os
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import Array, InputError
from hwbeam.array.farfield.elements import ElementSource
from hwbeam.array.farfield.positions import read_positions
from hwbeam.base.errors import ignoring_warnings, recording_warnings
from hwbeam.base.tables.vocabulary import ROLES
from hwbeam.files.chamber import Layout
from hwbeam.files.coefficients import read_coefficients
from hwbeam.files.cuts import read_pattern
from hwbeam.files.statetable import read_state_table
from hwbeam.files.weights import read_weights
from tests.base.layouts import Column, pick, write
from tests.support import db, line, plain_sum, sine

SEEDS = int(os.environ.get("LAYOUT_SEEDS", 120))
MOST_REFUSALS = 3  # a block or a worksheet, the roles, and one more
ADVICE = "; to read it, give "


def _gain_and_phase(rng, values):
    size = pick(
        rng,
        Column(pick(rng, "Gain", "Magnitude", "Level"), "dB", db(values), "gain:db"),
        Column("Attenuation", "dB", -db(values), "loss:db"),
        Column("Amplitude", "linear", np.abs(values), "amplitude:linear"),
    )
    unit = pick(rng, "deg", "rad")
    return [size, Column("Phase", unit, np.angle(values, deg=unit == "deg"), f"phase:{unit}")]


def _parts(rng, values):
    real, imaginary = pick(rng, ("re", "im"), ("Real", "Imag"))
    return [Column(real, "", values.real, "re"), Column(imaginary, "", values.imag, "im")]


def _relative(values):
    return values / values[0]


def weights(rng):
    count = int(rng.integers(5, 17))
    taper = np.hanning(count + 4)[2:-2] * rng.uniform(0.85, 1, count)
    values = taper * np.exp(1j * (rng.uniform(0.4, 2.6) * np.arange(count) + rng.uniform(-3, 3)))
    order = np.arange(count)
    counter = []
    if rng.random() < 0.5:
        order = rng.permutation(count) if rng.random() < 0.3 else order
        counter = [Column(pick(rng, "Element", "Port", "ch"), "", order + rng.integers(2), "element")]
    columns = counter + pick(rng, _gain_and_phase, _gain_and_phase, _parts)(rng, values[order])
    return columns, _relative(values)[None], lambda path: _read_beams(path, count)


def _read_beams(path, count):
    found = read_weights(path, Array.grid(count))
    return found / np.where(found[:, :1], found[:, :1], 1)


def _angles(rng, degrees):
    name = pick(rng, "Angle", "Theta", "Azimuth", "Pan")
    unit = pick(rng, "deg", "deg", "rad")
    return Column(name, unit, degrees if unit == "deg" else np.radians(degrees), f"angle:{unit}")


def _level(rng, field):
    return pick(
        rng,
        Column(pick(rng, "Level", "Gain", "S21"), "dB", db(field) + pick(rng, 0, -47.5, 12), "level:db"),
        Column("Power", "mW", np.abs(field) ** 2, "level:mw"),
    )


def cut(rng):
    degrees = np.arange(-90, 90.1, pick(rng, 3, 5, 7.5))
    x = line(6)
    excitation = rng.uniform(0.5, 1, 6) * np.exp(-2j * np.pi * x * sine(rng.uniform(10, 35)))
    field = plain_sum(x, excitation, sine(degrees))
    field /= np.abs(field).max()
    columns = [_angles(rng, degrees), *(_parts(rng, field) if rng.random() < 0.2 else [_level(rng, field)])]
    return columns, np.array([degrees, db(field)]), lambda path: np.array(read_pattern(path, Layout(), None))


def element_pattern(rng):
    degrees = np.arange(-90, 90.1, pick(rng, 5, 10))
    field = 0.1 + 0.9 * np.cos(np.radians(degrees - rng.uniform(5, 20)) * 0.8) ** 2
    field = field * np.exp(1j * np.radians(degrees) * rng.uniform(0.3, 0.9))
    has_phase = rng.random() < 0.6
    values = pick(rng, _parts(rng, field), _gain_and_phase(rng, field)) if has_phase else [_level(rng, field)]
    if values[0].name == "Attenuation":
        values[0] = Column("Gain", "dB", db(field), "gain:db")
    truth = np.array([degrees, _relative(field if has_phase else np.abs(field))])
    return [_angles(rng, degrees), *values], truth, _read_element


def _read_element(path):
    found = ElementSource.of([path]).read(None).fields
    return np.array([row for one in found for row in (one.theta_deg, _relative(one.fields[:, 0]))])


def states(rng):
    count = pick(rng, 8, 16, 32)
    codes = np.arange(count)
    phases = -2 * np.pi * (codes + rng.normal(0, 0.08, count)) / count + rng.uniform(-3, 3)
    values = rng.uniform(0.55, 0.7, count) * np.exp(1j * phases)
    order = rng.permutation(count) if rng.random() < 0.2 else codes
    counter = Column(pick(rng, "State", "Code", "Setting"), "", order, "state")
    columns = [counter, *pick(rng, _gain_and_phase, _gain_and_phase, _parts)(rng, values[order])]
    return columns, _relative(values), _read_states


def _read_states(path):
    found = read_state_table(path)
    gain_db, phase_deg = (0 if one is None else one for one in (found.gain_db, found.phase_deg))
    return _relative(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))


def positions(rng):
    count = int(rng.integers(5, 13))
    unit, scale = pick(rng, ("mm", 1), ("m", 1000), ("cm", 10), ("in", 25.4))
    places = rng.uniform(-200, 200, (count, pick(rng, 2, 3))).round(1)
    columns = [
        Column(pick(rng, str.upper, str)(axis), unit, values / scale, f"{axis}:{unit}")
        for axis, values in zip("xyz", places.T, strict=False)
    ]
    counter = [Column(pick(rng, "Element", "Mic"), "", np.arange(count) + rng.integers(2), "element")]
    return counter * int(rng.integers(2)) + columns, places, _read_places


def _read_places(path):
    unit, places = read_positions(path)
    return np.array(places) if unit == "mm" else np.zeros(0)


def taps(rng):
    count = int(rng.integers(9, 32))
    delay = np.arange(count) - (count - 1) / 2 + rng.uniform(0.1, 0.4)  # so that a reversal shows
    values = 0.4 * np.sinc(0.4 * delay) * np.hamming(count)
    values = np.rint(values * 2**15) if rng.random() < 0.5 else values
    column = Column(pick(rng, "Coefficient", "tap", "h"), "", values, "tap")
    counter = [Column(pick(rng, "n", "Index"), "", np.arange(count) + rng.integers(2))]
    return [*counter * int(rng.integers(2)), column], values, lambda path: read_coefficients(path, 16).values


def _as_the_user_knows(message, written):
    """The advice, with the truth in place of each choice that the file leaves open."""
    (advised,) = shlex.split(message.rpartition(ADVICE)[2])
    keys = [tuple(word.split("=", 1)) for word in advised.partition("#")[2].split(",")]
    if "say quantities=rows" in message and "quantities" in written.part:
        keys = [("quantities", "rows")]
    keys = [(key, written.part.get(key, value)) for key, value in keys]
    if not written.states_all and any(key in (*ROLES, "skip") for key, _ in keys):
        keys = [pair for pair in keys if pair[0] not in (*ROLES, "skip")] + written.roles
    if not written.states_all and len(written.roles) == 1:  # where a filter's taps are
        place = {"column": written.roles[0][1], "row": written.roles[0][1], "variable": written.labels[0]}
        keys = [(key, place.get(key, value)) for key, value in keys]
    if not written.states_all and "values" in dict(keys) and len(written.roles) == 2:
        # The angles stand in the first row, and their levels under them.
        angle, level = (f"{role}:{value.partition(':')[2]}" for role, value in written.roles)
        keys = [(key, {"across": angle, "values": level}.get(key, value)) for key, value in keys]
    return _with_keys(written, keys)


def _with_keys(written, keys):
    return Path(f"{written.path}#{','.join(map('='.join, keys))}")


def _is_right(found, truth):
    return found.shape == truth.shape and np.allclose(found, truth, atol=2e-4)


def outcome(kind, seed):
    rng = np.random.default_rng(seed)
    columns, truth, read = kind(rng)
    written = write(rng, columns)
    path = written.path
    for _ in range(MOST_REFUSALS + 1):
        warnings = []
        try:
            with ignoring_warnings(), recording_warnings(warnings):
                found = read(path)
            break
        except InputError as error:
            message = str(error)
        assert ADVICE in message, f"refused with no overrule {written.features}: {message}"
        path = _as_the_user_knows(message, written)
    else:
        raise AssertionError(f"still refused {written.features}: {message}")
    if _is_right(found, truth):
        return "read" if path == written.path else "overruled"
    # That some other column is not used does not warn of these numbers.
    warnings = [
        text
        for text in warnings
        if not text.endswith("not used") or any(one in text for one in written.labels)
    ]
    assert warnings, f"other numbers with no warning {written.features}: {path}"
    told = _with_keys(written, [*written.part.items(), *written.roles])
    try:
        with ignoring_warnings():
            assert _is_right(read(told), truth), f"other numbers when told {written.features}: {told}"
    except InputError as error:
        raise AssertionError(f"refused when told {written.features}: {error}") from None
    return "warned"


KINDS = [weights, cut, element_pattern, states, positions, taps]


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_read_right_or_refused_with_the_overrule_that_does(kind):
    outcomes = Counter()
    for seed in range(SEEDS):
        try:
            outcomes[outcome(kind, seed)] += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from None
    assert outcomes["read"] > SEEDS / 4 and outcomes["overruled"] > SEEDS / 20, outcomes
    assert outcomes["warned"] < SEEDS / 5, outcomes


def test_a_row_of_remarks_does_not_make_a_transposed_table_square():
    assert outcome(positions, 800) == "overruled"


@pytest.mark.parametrize("names", [("", "", ""), ("foo,", "bar,", "baz,")])
def test_the_refusal_of_a_square_table_names_its_other_direction(names):
    rows = ("0,61,130", "5,-40,22", "1,2,9")
    Path("t.csv").write_text("\n".join(map("".join, zip(names, rows, strict=True))))
    with pytest.raises(InputError, match="say quantities=rows"):
        read_positions(Path("t.csv"))
    _, places = read_positions(Path("t.csv#quantities=rows,x=1:mm,y=2:mm,z=3:mm"))
    assert places == [[0, 5, 1], [61, -40, 2], [130, 22, 9]]


INSPECTED_AS = {
    weights: ("weights",),
    cut: ("cut", "element-patterns"),
    element_pattern: ("element-patterns", "cut"),
    states: ("states",),
    positions: ("positions",),
    taps: ("taps",),
}


def is_inspected_for_certain(kind, seed):
    rng = np.random.default_rng(seed)
    columns, truth, read = kind(rng)
    written = write(rng, columns)
    with ignoring_warnings():
        found = hwbeam.inspect(written.path)
        if found.is_guess or found.kind is None:
            return False
        where = f"seed {seed} {written.features}: {found.kind}, {found.path}"
        assert found.kind in INSPECTED_AS[kind], where
        assert _is_right(read(Path(found.path)), truth), where
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_inspect_is_right_or_says_that_it_guesses(kind):
    assert sum(is_inspected_for_certain(kind, seed) for seed in range(SEEDS // 8)) > SEEDS / 80

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import Array, design
from tests.support import db, line, plain_sum, shared_data, sine, weights_of


@given(
    st.sampled_from(["uniform", "taylor", "hamming", "bayliss", "max-directivity"]),
    st.integers(16, 48),
    st.floats(0.45, 0.55),
    st.floats(-10, 10),
    st.lists(st.floats(35, 80) | st.floats(-80, -35), min_size=1, max_size=3),
    st.integers(0, 2),
)
def test_nulls_and_their_derivatives_vanish_on_top_of_any_method(method, count, spacing, angle, nulls, order):
    x = line(count, spacing)
    weights = design(
        Array.grid(count, 1, spacing), method, steer_deg=angle, nulls_deg=nulls, null_order=order
    ).weights[0]
    for power in range(order + 1):
        assert db(plain_sum(x, weights * (x / x[-1]) ** power, sine(nulls))).max() < -180


def test_nulls_change_the_weights_as_little_as_possible():
    before, after = (
        design(Array.grid(16), "chebyshev", nulls_deg=nulls).weights[0] for nulls in (None, [-25, 40])
    )
    rows = np.exp(2j * np.pi * np.outer(sine([-25, 40]), line(16)))
    projected = before - np.linalg.pinv(rows) @ rows @ before
    assert after == pytest.approx(projected / abs(projected.sum()))


@pytest.mark.parametrize("gap", [0.1, 1e-4, 1e-9, 0])
def test_close_nulls_stay_stable(gap):
    nulls = 30 + gap * np.arange(3)
    weights = design(Array.grid(24), "taylor", nulls_deg=nulls).weights[0]
    assert db(plain_sum(line(24), weights, sine(nulls))).max() < -180
    assert 24 * np.sum(np.abs(weights) ** 2) < 1.25


@pytest.mark.parametrize(("depth", "wanted"), [(None, -70), (45, -45), (-110, -110)])
def test_a_sector_reaches_its_depth_throughout(depth, wanted):
    weights = design(Array.grid(32), "taylor", nulls_deg="25:40", null_depth_db=depth).weights[0]
    assert wanted - 35 < db(plain_sum(line(32), weights, sine(np.linspace(25, 40, 999)))).max() <= wanted


def test_a_planar_null_is_flat_both_ways():
    array = Array.grid(6, 6)
    weights = design(array, "hamming", nulls_deg="60,45@1").weights[0]
    u = sine(60) * np.sqrt(0.5)
    assert (
        max(db(plain_sum(array.x, weights * factor, u, array.y, u)) for factor in (1, array.x, array.y))
        < -200
    )


def test_nulls_use_the_element_patterns(cli):
    file = shared_data("nec-dipoles8/patterns.csv")
    row = np.loadtxt(file, delimiter=",", skiprows=1)[90 - 40]
    ideal = cli("design --method kaiser --null -40 --json --element-patterns", file).json["beams"][0]["ideal"]
    assert db((row[1::2] + 1j * row[2::2]) @ weights_of(ideal)) < -200


@pytest.mark.parametrize(
    ("spacing", "nulls"), [(0.25, [90, 30, -30]), (0.5, [0, 30, -30, 70]), (0.4, [-60, -20, 25, 45, 80])]
)
def test_schelkunoff_gives_the_polynomial_with_those_zeros(cli, spacing, nulls):
    arguments = [f"--null={angle}" for angle in nulls]
    ideal = cli(
        f"design --elements {len(nulls) + 1} --spacing {spacing} --method schelkunoff --zeros --json",
        *arguments,
    ).json["beams"][0]["ideal"]
    zeros, weights = np.exp(2j * np.pi * spacing * sine(nulls)), weights_of(ideal)
    assert weights / weights[-1] == pytest.approx(np.poly(zeros)[::-1])
    assert np.array(ideal["zeros"]) @ [1, 1j] == pytest.approx(zeros[np.argsort(np.angle(zeros))])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--elements 4 --null 40 --null 60 --null -40 --null -60", "degrees of freedom"),
        ("--elements 6 --null 40@2 --null -40@2", "degrees of freedom"),
        ("--elements 3 --method schelkunoff --null 20 --null 40 --null 60", "degrees of freedom"),
        ("--elements 16 --steer 10 --null 12", "main beam"),
        ("--elements 16 --null -20:20", "main beam"),
        ("--elements 16 --method max-directivity --null 0.5", "main beam"),
        ("--elements 16 --null 30@3", "0, 1 or 2"),
        ("--elements 8 --method schelkunoff", "--null"),
        ("--elements 8 --method riblet", "use chebyshev"),
        ("--gaps 1,3,5,2 --method max-directivity --sidelobe 30", "did not converge"),
        ("--gaps 1,3,5,2 --method chebyshev", "max-directivity"),
        ("--elements 2 --method hann --param span=n-1", "no usable weights"),
    ],
)
def test_an_impossible_request_names_the_way_out(cli, options, cause):
    assert cause in cli(f"design {options}", status=2).err

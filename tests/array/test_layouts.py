from pathlib import Path

import numpy as np
import pytest

from hwbeam import Array
from hwbeam.array.layouts import LAYOUTS
from tests.support import shared_data

APERTURES = dict(enumerate([1, 3, 6, 9, 13, 17, 23, 29, 36, 43, 50, 58, 68, 79, 90, 101], 2))
GOLOMB_LENGTHS = dict(enumerate([1, 3, 6, 11, 17, 25, 34, 44, 55], 2))


def coarray(cli, layout, count):
    found = cli(f"design --layout {layout} --elements {count} --coarray --json").json["coarray"]
    return [round(2 * lag) for lag in found["lags_wl"]], found["pairs"]


@pytest.mark.parametrize("count", LAYOUTS["minimum-redundancy"])
def test_minimum_redundancy_has_every_lag_up_to_the_published_aperture(cli, count):
    lags, pairs = coarray(cli, "minimum-redundancy", count)
    assert lags == list(range(APERTURES[count] + 1))
    assert (pairs[0], sum(pairs[1:])) == (count, count * (count - 1) // 2)


@pytest.mark.parametrize("count", LAYOUTS["non-redundant"])
def test_non_redundant_has_no_lag_twice(cli, count):
    lags, pairs = coarray(cli, "non-redundant", count)
    assert (lags[-1], set(pairs[1:])) == (GOLOMB_LENGTHS[count], {1})


@pytest.mark.parametrize(
    ("gaps", "hpbw", "notches"),
    [("1,3,2", 0.666, 1.385), ("1,3,3,2", 0.464, 0.980), ("3,4,1,1", 0.474, 0.952)],
)
def test_published_widths_of_sparse_arrays(cli, gaps, hpbw, notches):
    found = cli(f"design --gaps {gaps} --json").json["beams"][0]["ideal"]["metrics"]
    assert (np.pi * found["hpbw_u"], np.pi * found["bwnn_u"]) == pytest.approx((hpbw, notches), abs=0.001)


def test_positions_take_their_unit_from_the_header(cli):
    Path("mm.csv").write_text("element,x_mm\n2,149.896229\n1,0\n")
    Path("m.csv").write_text("X (m)\n0\n0,149896229\n")
    for name in ("mm.csv", "m.csv"):
        found = cli(f"design --positions {name} --frequency 1GHz --json").json["positions_wl"]
        assert np.array(found) == pytest.approx(np.array([[-0.25, 0], [0.25, 0]]))
    assert "--frequency" in cli("design --positions m.csv", status=2).err
    Path("bare.csv").write_text("x\n0\n1\n")
    assert cli("design --positions bare.csv", status=2).err.endswith("give bare.csv#x=x:wl\n")


def test_element_patterns_without_position_phase_are_caught(cli):
    file = shared_data("hfss-patch64/row2_cut.csv")
    assert "--add-position-phase" in cli("design --element-patterns", file, status=2).err
    found = cli("design --steer 20 --add-position-phase --json --element-patterns", file).json
    assert found["beams"][0]["ideal"]["metrics"]["peak_deg"] == pytest.approx(20, abs=0.5)
    assert (
        "already"
        in cli(
            "design --add-position-phase --element-patterns",
            shared_data("nec-dipoles8/patterns.csv"),
            status=2,
        ).err
    )


def test_positions_cannot_change_behind_what_follows_from_them():
    given = np.array([[0.0, 0.0], [0.7, 0.0]])
    array = Array(given)
    given[1, 0] = 5
    for positions in (array.positions_wl, array.x, array.scaled(2).positions_wl):
        with pytest.raises(ValueError, match="read-only"):
            positions[0] = 1
    assert array.extent_wl == (0.7, 0)

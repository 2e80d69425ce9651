"""The limits in the plots of a measured beam."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import hwbeam
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.record_plots import draw_measured_beam


def panels(result):
    canvas = Canvas(Figure())
    draw_measured_beam(canvas, result.evaluation, result.evaluation.beams[0])
    return canvas.axes


def drawn(axes, label):
    """x and y of the finite points of the lines whose label starts so."""
    points = np.vstack([line.get_xydata() for line in axes.lines if line.get_label().startswith(label)])
    return points[np.isfinite(points).all(axis=1)].T


def test_each_limit_is_drawn_where_it_applies_over_a_floor_under_the_deepest():
    limits = {"require_sidelobe_db": 20, "require_null_db": 57, "require_pointing_deg": 1.5}
    limits |= {"require_hpbw_deg": 19, "judge_deg": (-70, 55)}
    result = hwbeam.flash("ula8", "chebyshev", steer_deg=10, nulls_deg=-35, quantizer="round", **limits)
    whole, close = panels(result)
    assert whole.get_ylim()[0] <= -62
    angles_deg, level_db = drawn(whole, "sidelobe limit")
    assert set(level_db) == {-20}
    assert (angles_deg.min(), angles_deg.max()) == pytest.approx((-70, 55), abs=0.1)
    gap = np.diff(angles_deg).argmax()
    assert angles_deg[gap] < 10 < angles_deg[gap + 1]
    beam = result.to_dict()["beams"][0]
    width_u = np.ptp(np.sin(np.radians(angles_deg[gap : gap + 2])))
    assert width_u == pytest.approx(beam["quantized"]["metrics"]["bwnn_u"], abs=0.08)
    assert drawn(whole, "null limit").ravel() == pytest.approx([-35, -57], abs=0.05)
    assert drawn(whole, "measured in a null")[1] == pytest.approx(beam["measured"]["nulls"][0]["measured"])
    assert np.unique(drawn(close, "pointing limit")[0]) == pytest.approx([8.5, 11.5])
    ends_deg = drawn(close, "beamwidth limit")[0][[0, -1]]
    assert (np.ptp(ends_deg), ends_deg.mean()) == pytest.approx((19, 10), abs=0.5)
    assert close.get_xlim()[0] < ends_deg[0] < ends_deg[1] < close.get_xlim()[1]
    (band,) = whole.collections
    x, y = band.get_paths()[0].vertices.T
    assert y[(x > -69) & (x < angles_deg[gap] - 1)].max() == -20
    assert y[np.abs(x + 35) < 0.1].max() == -57
    assert y[x < -71].max() > -25
    assert "limit" not in band.get_label()


def test_the_band_keeps_under_the_limit_all_across_a_null_sector():
    (axes,) = panels(hwbeam.flash("ula8", "hann", nulls_deg="45:70", quantizer="round", require_null_db=44))
    assert drawn(axes, "null limit")[0][[0, -1]] == pytest.approx([45, 70], abs=0.1)
    x, y = axes.collections[0].get_paths()[0].vertices.T
    assert y[(x >= 45) & (x <= 70)].max() == -44
    assert y[x > 73].max() > -44


@pytest.mark.parametrize("fault", ["", "&fault=dead:2", "&fault=swap:0,5"])
def test_a_reading_lies_over_the_sidelobe_limit_only_if_that_is_missed(fault):
    port = f"sim://?state=:memory:{fault}"
    result = hwbeam.flash(
        "ula8", "hamming", steer_deg=-17, quantizer="round", port=port, require_sidelobe_db=22
    )
    (judged,) = result.to_dict()["beams"][0]["measured"]["requirements"]
    axes = result.plot(Figure().add_subplot())
    limited_deg = drawn(axes, "sidelobe limit")[0]
    angles_deg, level_db = drawn(axes, "measured")
    is_limited = np.abs(angles_deg[:, None] - limited_deg).min(axis=1) < 0.1
    assert level_db[is_limited].max() == pytest.approx(judged["value"], abs=0.5)
    assert judged["passed"] == (not fault)


@pytest.mark.parametrize(
    "text",
    [
        "from_deg,to_deg,level_db\n-90,-40,-63\n35,90,-20\n",
        "from_deg,to_deg,lower_db,upper_db\n-90,-40,,-63\n-3,3,-2,0\n35,90,,-20\n",
    ],
    ids=["upper", "both"],
)
def test_the_mask_is_drawn_at_its_levels(text):
    Path("mask.csv").write_text(text)
    (axes,) = panels(hwbeam.flash("ula8", "hamming", quantizer="round", require_mask="mask.csv"))
    angles_deg, level_db = drawn(axes, "upper limit")
    assert level_db[angles_deg < -41] == pytest.approx(-63)
    assert level_db[angles_deg > 36] == pytest.approx(-20)
    assert axes.get_ylim()[0] <= -68
    if "lower_db" in text:
        angles_deg, level_db = drawn(axes, "lower limit")
        assert [*angles_deg[[0, -1]], *level_db[[0, -1]]] == pytest.approx([-3, 3, -2, -2], abs=0.1)


def test_a_plane_shows_a_sidelobe_and_a_null_that_lie_beside_its_cuts():
    limits = {"require_sidelobe_db": 15, "require_null_db": 66, "require_pointing_deg": 2}
    result = hwbeam.flash(
        "ura6x2", "hamming", steer_deg=(20, 30), nulls_deg=(50, 180), quantizer="round", **limits
    )
    found = {one["name"]: one for one in result.to_dict()["beams"][0]["measured"]["requirements"]}
    _, readings, along_u, along_v, *close = panels(result)
    assert readings.lines[0].get_ydata().max() == pytest.approx(found["sidelobe_db"]["value"], abs=1)
    assert drawn(readings, "null limit").ravel() == pytest.approx([50, -66])
    assert max(axes.get_ylim()[0] for axes in (readings, along_u, along_v)) <= -70
    for axes in close:
        assert np.unique(drawn(axes, "pointing limit")[0]) == pytest.approx([-2, 2])
    offsets_deg = [drawn(axes, "measured peak")[0][0] for axes in close]
    assert np.hypot(*offsets_deg) == pytest.approx(found["pointing_deg"]["value"], abs=0.15)

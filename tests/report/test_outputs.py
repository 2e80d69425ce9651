from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import hwbeam
from hwbeam.app.report import plots
from hwbeam.app.report.figures import PLOT_KINDS
from tests.support import db, line, plain_sum, sine, weights_of


def test_the_command_line_offers_every_plot():
    assert set(PLOT_KINDS) == set(plots.DRAWINGS)


def test_angle_against_frequency(cli):
    cli("design --board nested29 --steer 0:20:20 --plot p.svg")
    assert "frequency (Hz)" in Path("p.svg").read_text(encoding="utf-8")
    assert "broadband" in cli("design --board ula8 --plot p.svg --plot-kind band", status=2).err


@pytest.mark.parametrize("kind", [kind for kind in PLOT_KINDS if kind not in ("band", "discriminator")])
def test_every_plot_is_written_for_one_measured_beam_and_for_several_designs(cli, kind):
    arrays = (
        ("--board ura6x2", "--elements 5x5")
        if kind in ("uv", "azimuth")
        else ("--board ula8", "--elements 9")
    )
    for options in (
        f"flash {arrays[0]} --steer 20",
        f"design {arrays[1]} --method hann --method woodward --null 70",
    ):
        cli(f"{options} --plot p.svg --plot-kind {kind}")
        title = "SIMULATED board" if options.startswith("flash") else " elements"
        assert title in Path("p.svg").read_text(encoding="utf-8")


def drawn(result, kind):
    """The axes of a plot, in the order in which it made them."""
    figure = Figure()
    projection = {"polar": "polar", "azimuth": "polar", "3d": "3d"}.get(kind)
    result.plot(figure.add_subplot(projection=projection), kind=kind)
    return figure.axes


@pytest.mark.parametrize(
    ("kind", "to_sine"), [("angle", sine), ("u", np.asarray), ("polar", np.sin)], ids=["angle", "u", "polar"]
)
def test_a_cut_shows_the_ideal_the_predicted_and_the_measured_pattern(kind, to_sine):
    result = hwbeam.flash("ula8", "hamming", steer_deg=20, quantizer="round")
    beam = result.to_dict()["beams"][0]
    ideal, predicted, measured = drawn(result, kind)[0].lines
    for curve, stage in ((ideal, "ideal"), (predicted, "quantized")):
        true_db = db(plain_sum(line(8), weights_of(beam[stage]), to_sine(curve.get_xdata())))
        true_db -= true_db.max()
        assert curve.get_ydata()[true_db > -38] == pytest.approx(true_db[true_db > -38], abs=0.05)
    assert to_sine(measured.get_xdata()) == pytest.approx(sine(beam["measured"]["angles_deg"]))
    assert measured.get_ydata().clip(-38) == pytest.approx(
        np.clip(beam["measured"]["level_db"], -38, 0), abs=0.01
    )


def test_the_weights_zeros_and_lags_are_those_of_the_beam():
    weights = np.poly([1j, -0.5, 0.8 - 0.3j])[::-1]
    design = hwbeam.design(hwbeam.Array.grid(4), weights=[weights])
    levels, phases = drawn(design, "weights")
    assert levels.lines[0].get_ydata() == pytest.approx(db(weights / np.abs(weights).max()))
    assert phases.lines[0].get_ydata() == pytest.approx(np.angle(weights, deg=True))
    zeros = drawn(design, "zeros")[0].lines[0].get_xydata() @ [1, 1j]
    assert np.sort_complex(zeros) == pytest.approx([-0.5, 1j, 0.8 - 0.3j])
    lags, pairs = drawn(design, "coarray")[1].containers[0].markerline.get_data()
    assert pairs == pytest.approx(4 - 2 * np.abs(lags))


def test_the_maps_of_a_plane_peak_where_its_beam_points():
    design = hwbeam.design(hwbeam.Array.grid(7, 4), "hamming", steer_deg=(30, 120))
    mesh = drawn(design, "uv")[0].collections[0]
    level_db = mesh.get_array()
    row, column = np.unravel_index(np.nanargmax(level_db), level_db.shape)
    assert mesh.get_coordinates()[row, column].tolist() == pytest.approx([-0.25, 0.433], abs=0.03)
    phi, level_db = drawn(design, "azimuth")[0].lines[0].get_data()
    assert np.degrees(phi[level_db.argmax()]) % 360 == pytest.approx(120, abs=1)
    dots = drawn(design, "layout")[0].collections[0]
    assert np.array(dots.get_offsets()) == pytest.approx(design.array.positions_wl)
    weights = design.weights[0]
    assert np.array(dots.get_array()) == pytest.approx(db(weights / np.abs(weights).max()))


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_is_reproducible_and_replaces_only_its_own_kind(cli, suffix):
    versions = [
        cli(f"design --elements 6 --plot p.{suffix}") and Path(f"p.{suffix}").read_bytes() for _ in range(2)
    ]
    assert versions[0] == versions[1]
    Path(f"photo.{suffix}").write_bytes(b"precious")
    assert "did not generate" in cli(f"flash --board ula8 --plot photo.{suffix}", status=2).err
    assert cli("read --json").json["device"]["table_source"] == "built-in"


def test_flash_overlays_all_three_patterns(cli):
    result = cli("flash --board ula8 --method kaiser --plot p.svg")
    for word in ("ideal", "predicted", "measured", "SIMULATED"):
        assert word in Path("p.svg").read_text(encoding="utf-8")
        assert word in result.out
    assert "no calibration" in result.out


def test_names_stay_text_in_the_terminal_the_plot_and_the_page(cli):
    Path("d.toml").write_text(
        'format_version = 1\nboard = "ula6"\n[[beams]]\nname = "<script>[/red]$\\\\x{$\\u001b[2J"'
    )
    out = cli("flash --design d.toml --report r.html --plot p.svg").out
    assert "<script>[/red]$" in out
    assert "\x1b" not in out
    page = Path("r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page + Path("p.svg").read_text(encoding="utf-8")

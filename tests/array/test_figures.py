"""One definition of each figure, for designs, studies and measurements."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.lobes import compared_widths
from hwbeam.lab.verification.scan import Scan
from tests.support import db, line, plain_sum, sine, weights_of

SIM = "sim://?unit=ideal&state=:memory:"
ANGLES = np.arange(360.0)
SIGNED = (ANGLES + 180) % 360 - 180


def gaussian_loss_db(angle_deg, width_deg):
    return np.minimum(12 * (angle_deg / width_deg) ** 2, 30)


def write_panel(ripple_db=0.0, vertical_deg=11, gain_dbi=16):
    cuts = {
        "HORIZONTAL": gaussian_loss_db(SIGNED, 66) + ripple_db,
        "VERTICAL": gaussian_loss_db(SIGNED, vertical_deg),
    }
    text = f"NAME panel\nFREQUENCY 900\nGAIN {gain_dbi} dBi\n"
    for name, losses in cuts.items():
        text += f"{name} 360\n" + "".join(
            f"{a:g} {loss:.4f}\n" for a, loss in zip(ANGLES, losses, strict=True)
        )
    Path("panel.msi").write_text(text)


def metrics_of(result, stage="ideal"):
    return result.json["beams"][0][stage]["metrics"]


RIPPLES = {
    "a dip at the peak": 0.3 * (ANGLES == 1),
    "a notch on the flank": 2.0 * np.exp(-(((SIGNED + 15) / 1.5) ** 2)) * (np.abs(SIGNED) < 20),
    "all over the beam": 0.8 * (1 + np.sin(SIGNED * 1.1 + 1)) * (np.abs(SIGNED) < 24),
}


@pytest.mark.parametrize("ripple", RIPPLES)
def test_an_elements_ripple_is_no_sidelobe_in_a_design_a_study_or_a_measurement(cli, ripple):
    write_panel(RIPPLES[ripple])
    u = np.linspace(-1, 1, 20001)
    loss_db = np.interp(
        np.degrees(np.arcsin(u)), ANGLES, gaussian_loss_db(SIGNED, 66) + RIPPLES[ripple], period=360
    )
    level_db = db(plain_sum(line(4), np.ones(4), u)) - loss_db
    true_db = level_db[np.abs(u) > 0.5].max() - level_db.max()  # outside the array factor's first nulls
    options = "--elements 4 --element-patterns panel.msi --cut xz --phase-bits 6 --phase-only --json"
    beam = cli(f"flash {options} --port {SIM}").json["beams"][0]
    for stage in ("ideal", "quantized", "measured"):
        assert beam[stage]["metrics"]["peak_sidelobe_db"] == pytest.approx(true_db, abs=0.15), stage
    assert beam["ideal"]["metrics"]["bwnn_u"] == pytest.approx(1, abs=1e-3)
    case = cli(f"study {options} --trials 2").json["cases"][0]
    assert case["peak_sidelobe_db"]["p50"] == pytest.approx(true_db, abs=0.15)


def test_ripple_is_no_sidelobe_on_a_plane(cli):
    options = "design --elements 4x3 --element-patterns panel.msi --phase-bits 6 --phase-only --json"
    write_panel(vertical_deg=70)
    smooth_db = metrics_of(cli(options))["peak_sidelobe_db"]
    write_panel(RIPPLES["a notch on the flank"] + 1.0 * (np.abs(SIGNED - 6) < 2), vertical_deg=70)
    beam = cli(options).json["beams"][0]
    assert smooth_db < -15
    assert beam["ideal"]["metrics"]["peak_sidelobe_db"] == pytest.approx(smooth_db, abs=0.1)
    assert beam["expected"]["peak_sidelobe_db"]["p50"] == pytest.approx(smooth_db, abs=1.5)


@pytest.mark.parametrize("ripple", ["a notch on the flank", "all over the beam"])
def test_ripple_is_no_sidelobe_in_one_measured_cut_of_a_plane(ripple):
    write_panel(RIPPLES[ripple], vertical_deg=70)
    design = hwbeam.design(None, "uniform", elements=(4, 3), element_patterns="panel.msi")
    angles = np.arange(-90.0, 91)
    loss_db = np.interp(angles, ANGLES, gaussian_loss_db(SIGNED, 66) + RIPPLES[ripple], period=360)
    level_db = db(plain_sum(line(4), np.ones(4), sine(angles))) - loss_db
    found = Scan.of_cut(design.array, angles).metrics_of(level_db, design.beams[0])
    true_db = level_db[np.abs(angles) > 30].max() - level_db.max()
    assert found["peak_sidelobe_db"] == pytest.approx(true_db, abs=0.15)


def test_a_shoulder_that_the_weights_make_is_a_sidelobe_beside_rippled_elements(cli):
    write_panel(RIPPLES["a dip at the peak"])
    weights = np.exp(1.2j * np.array([1.5, 0.1, -0.5, -0.9, -0.8, -0.4, 0.2, 1.7]))
    np.save("weights.npy", weights)
    angles = np.linspace(-90, 90, 3601)
    level_db = db(plain_sum(line(8), weights, sine(angles))) - gaussian_loss_db(angles, 66)
    is_top = (level_db[1:-1] > level_db[:-2]) & (level_db[1:-1] > level_db[2:])
    shoulder_db = np.sort(level_db[1:-1][is_top])[-2] - level_db.max()
    found = metrics_of(
        cli("design --elements 8 --element-patterns panel.msi --cut xz --weights weights.npy --json")
    )
    assert shoulder_db > -6
    assert found["peak_sidelobe_db"] == pytest.approx(shoulder_db, abs=0.1)


def test_a_sidelobe_above_a_difference_beams_weaker_lobe_is_still_a_sidelobe(cli):
    options = "--elements 9 --phase-bits 5 --phase-only --element 3gpp --dead 8 --method bayliss --steer 55"
    beam = cli(f"flash {options} --frequency 10GHz --quantizer round --port {SIM} --json").json["beams"][0]
    angles = np.linspace(-90, 90, 3601)
    level_db = db(plain_sum(line(9), weights_of(beam["quantized"]), sine(angles))) - gaussian_loss_db(
        angles, 65
    )
    true_db = level_db[angles < 15].max() - level_db.max()
    assert true_db > level_db[angles > 55].max() - level_db.max() + 3
    assert beam["quantized"]["metrics"]["peak_sidelobe_db"] == pytest.approx(true_db, abs=0.02)
    assert beam["measured"]["metrics"]["peak_sidelobe_db"] == pytest.approx(true_db, abs=0.2)
    assert beam["expected"]["peak_sidelobe_db"]["p50"] == pytest.approx(true_db, abs=0.3)
    assert beam["measured"]["metrics"]["bwnn_u"] == pytest.approx(
        beam["quantized"]["metrics"]["bwnn_u"], abs=0.03
    )


def test_the_same_holds_on_a_plane(cli):
    options = "--elements 9x4 --phase-bits 5 --phase-only --element 3gpp --method bayliss --steer 55,0"
    beam = cli(f"design {options} --no-correct --quantizer round --json").json["beams"][0]
    angles = np.linspace(-90, 90, 3601)
    columns = weights_of(beam["quantized"]).reshape(4, 9).sum(axis=0)
    level_db = db(plain_sum(line(9), columns, sine(angles))) - gaussian_loss_db(angles, 65)
    true_db = level_db[angles < 20].max() - level_db.max()
    assert true_db > level_db[angles > 55].max() - level_db.max() + 1
    assert beam["quantized"]["metrics"]["peak_sidelobe_db"] == pytest.approx(true_db, abs=0.05)
    assert beam["expected"]["peak_sidelobe_db"]["p50"] == pytest.approx(true_db, abs=0.3)


def test_a_healthy_beam_at_the_horizon_has_the_predicted_width(cli):
    options = "--elements 8x8 --spacing 0.468 --phase-bits 6 --atten-bits 6 --method taylor --sidelobe 25"
    result = cli(f"flash {options} --steer 59,0 --quantizer round --json --port sim://?seed=2&state=:memory:")
    beam = result.json["beams"][0]
    columns = weights_of(beam["quantized"]).reshape(8, 8).sum(axis=0)
    u = np.linspace(0.5, 1, 20001)
    level = np.abs(plain_sum(line(8, 0.468), columns, u))
    front_deg = 90 - np.degrees(np.arcsin(u[level > level.max() / np.sqrt(2)].min()))
    assert beam["quantized"]["metrics"]["hpbw_x_front_deg"] == pytest.approx(front_deg, abs=0.05)
    assert beam["quantized"]["metrics"]["hpbw_x_deg"] == pytest.approx(2 * front_deg, abs=0.1)
    width = beam["measured"]["figures"]["hpbw_deg"]
    assert width["as_predicted"]
    # Both lobes reach the horizon, so both widths include the mirror image.
    assert width["predicted"] == pytest.approx(2 * front_deg, abs=0.5)
    assert width["measured"] == pytest.approx(2 * front_deg, abs=1.0)


def test_a_beam_that_is_really_wider_is_told_from_one_that_only_touches_the_horizon():
    def widths(count, steer_deg):
        weights = np.exp(-2j * np.pi * line(count, 0.4) * sine(steer_deg))
        return hwbeam.metrics(hwbeam.Array.grid(count, 1, 0.4), weights)

    touching = widths(12, 65.5)
    assert "hpbw_front_deg" in touching
    assert compared_widths(widths(12, 64.5), touching)[2] < 0.05
    assert compared_widths(widths(7, 64.5), touching)[2] > 0.15


@pytest.mark.parametrize(("width_deg", "count"), [(2, 2), (1, 1), (6, 1)])
def test_the_directivity_of_narrow_elements(cli, width_deg, count):
    theta = np.linspace(0, 3 * width_deg, 61)
    rows = [f"{t},{phi},{-12 * (t / width_deg) ** 2}\n" for t in theta for phi in range(0, 360, 30)]
    Path("dish.csv").write_text("theta_deg,phi_deg,gain_db\n" + "".join(rows))
    fine = np.radians(np.linspace(0, 3 * width_deg, 3001))[:, None]
    phi = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    factor = np.abs(plain_sum(line(count, 50), np.ones(count), np.sin(fine) * np.cos(phi))) / count
    density = 10 ** (-1.2 * (np.degrees(fine) / width_deg) ** 2) * factor**2 * np.sin(fine)
    true_dbi = 10 * np.log10(2 / np.trapezoid(density.mean(axis=1), fine[:, 0]))
    found = metrics_of(cli(f"design --elements {count} --spacing 50 --element-patterns dish.csv --json"))
    assert found["directivity_dbi"] == pytest.approx(true_dbi, abs=0.03)


@pytest.mark.parametrize("cut", ["xz", "yz"])
def test_a_line_of_panels_has_the_directivity_of_both_cuts(cli, cut):
    write_panel(gain_dbi=13)
    azimuth = np.linspace(-180, 180, 1441)[:, None]
    elevation = np.linspace(-90, 90, 1441)
    u = sine(azimuth) * np.cos(np.radians(elevation)) if cut == "xz" else sine(elevation)
    density = 10 ** (-(gaussian_loss_db(azimuth, 66) + gaussian_loss_db(elevation, 11)) / 10)
    density = density * np.abs(plain_sum(line(4), np.ones(4) / 4, u)) ** 2 * np.cos(np.radians(elevation))
    true_dbi = 10 * np.log10(2 / np.pi / density.mean())
    options = f"--elements 4 --element-patterns panel.msi --cut {cut} --phase-bits 6 --phase-only"
    beam = cli(f"flash {options} --port {SIM} --json").json["beams"][0]
    assert beam["ideal"]["metrics"]["directivity_dbi"] == pytest.approx(true_dbi, abs=0.05)
    assert beam["ideal"]["metrics"]["realized_gain_dbi"] == pytest.approx(13 + 10 * np.log10(4), abs=0.01)
    assert beam["measured"]["metrics"]["directivity_dbi"] == pytest.approx(true_dbi, abs=0.2)


def test_a_gain_above_the_directivity_is_warned_of(cli):
    result = cli("design --elements 8x8 --element 3gpp --json")
    assert metrics_of(result)["realized_gain_dbi"] == pytest.approx(8 + 10 * np.log10(64), abs=0.01)
    assert metrics_of(result)["directivity_dbi"] == pytest.approx(23.44, abs=0.02)
    assert "26.06 dBi is 2.6 dB above the directivity" in result.json["warnings"][0]
    assert not cli("design --elements 4x4 --spacing 0.8 --element 3gpp --json").json["warnings"]
    with pytest.warns(hwbeam.HwbeamWarning, match="above the directivity"):
        hwbeam.metrics(hwbeam.design(None, elements=(8, 8), element="3gpp").array, np.ones(64))


def test_a_gain_above_full_gain_is_warned_of(cli):
    """Words of 3 bits reach -1 + 0.5j, which is more than a weight of 1."""
    result = cli("design --elements 6 --word-bits 3 --method max-gain --json")
    assert metrics_of(result, "quantized")["gain_db"] == pytest.approx(db(-1 + 0.5j))
    assert "dB above full gain" in result.json["warnings"][0]


@pytest.mark.parametrize("method", ["uniform", "max-gain"])
def test_beside_a_steering_angle_a_focus_gives_only_its_distance_to_the_gain(cli, method):
    options = (
        f"--elements 4x4 --element cos:2 --frequency 10GHz --phase-bits 6 --phase-only --method {method}"
    )
    options += " --quantizer round"
    for focus in ("3,0,0.3", "0,0,3.015", "-1,2.5,1.35"):
        found = metrics_of(cli(f"design {options} --steer 10,0 --focus={focus} --json"), "quantized")
        assert found["gain_db"] == pytest.approx(db(np.cos(np.radians(10))), abs=0.03)


def test_a_null_of_turned_elements_is_as_deep_as_the_total_field_there(cli):
    """Short dipoles, each turned about z, have the field p - (p.r) r in closed form."""
    turns = np.radians([0, 25, 70, 100, 130, 175])
    Path("turned.toml").write_text(
        'format_version = 2\n[array]\nelements = 6\nelement = "dipole:x"\n'
        f"rotation_deg = {np.degrees(turns).round().tolist()}\n"
        '[[beams]]\nmethod = "uniform"\nnulls_deg = [40]\n'
    )
    result = cli("design --design turned.toml --json")
    axes = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    u = np.linspace(-1, 1, 4001)
    rays = np.column_stack([u, 0 * u, np.sqrt(1 - u**2)])
    fields = axes - (rays @ axes.T)[..., None] * rays[:, None]
    terms = np.exp(2j * np.pi * np.outer(u, line(6))) * weights_of(result.json["beams"][0]["ideal"])
    level = np.linalg.norm((terms[..., None] * fields).sum(axis=1), axis=1)
    true_db = db(np.interp(sine(40), u, level) / level.max())
    assert true_db > -30
    assert metrics_of(result)["null_depth_db"] == pytest.approx(true_db, abs=0.02)
    case = cli("study --design turned.toml --trials 1 --json").json["cases"][0]
    assert case["null_depth_db"]["p50"] == pytest.approx(true_db, abs=0.05)
    assert case["peak_sidelobe_db"]["p50"] == pytest.approx(metrics_of(result)["peak_sidelobe_db"], abs=0.05)
    ring = "--elements 12 --layout ring --facing outward --element patch --steer 90,0 --null 50,60"
    assert metrics_of(cli(f"design {ring} --json"))["null_depth_db"] == pytest.approx(-19.6, abs=0.05)


@pytest.mark.parametrize(("size", "bits", "steer"), [(8, 8, (45, 0)), (8, 16, (45, 0)), (7, 4, (33, 58))])
def test_a_planar_study_points_where_its_codes_do(cli, size, bits, steer):
    from scipy.optimize import minimize

    options = f"--elements {size}x{size} --method hann --phase-bits {bits} --quantizer round --json"
    options += f" --steer {steer[0]},{steer[1]}"
    weights = weights_of(cli(f"design {options}").json["beams"][0]["quantized"])
    x, y = (axis.ravel() for axis in np.meshgrid(line(size), line(size)))
    aim = sine(steer[0]) * np.array([np.cos(np.radians(steer[1])), sine(steer[1])])
    peak = minimize(
        lambda at: -abs(plain_sum(x, weights, at[0], y, at[1])), aim, method="Nelder-Mead", tol=1e-10
    ).x
    rays = [np.append(one, np.sqrt(1 - one @ one)) for one in (aim, peak)]
    true_deg = np.degrees(np.linalg.norm(rays[0] - rays[1]))
    found = cli(f"study {options} --trials 1").json["cases"][0]["pointing_error_deg"]["p50"]
    assert found == pytest.approx(true_deg, abs=1e-3)


def test_a_study_takes_a_grating_lobe_that_the_elements_favour_for_the_peak(cli):
    options = "--elements 8 --spacing 0.7 --element cos:2 --steer 60 --phase-bits 8 --phase-only"
    options += " --method uniform --quantizer round --json"
    weights = weights_of(cli(f"design {options}").json["beams"][0]["quantized"])
    angles = np.linspace(-89, 89, 17801)
    level_db = db(plain_sum(line(8, 0.7), weights, sine(angles)) * np.cos(np.radians(angles)))
    case = cli(f"study {options} --trials 1").json["cases"][0]
    assert case["pointing_error_deg"]["p50"] == pytest.approx(60 - angles[level_db.argmax()], abs=0.02)
    true_db = level_db[angles > 30].max() - level_db.max()
    assert true_db < -3
    assert case["peak_sidelobe_db"]["p50"] == pytest.approx(true_db, abs=0.05)


def test_a_close_feed_lights_dipoles_through_their_own_pattern(cli):
    """In its E-plane a short dipole's field is the cosine of the angle from broadside, in and out."""
    options = "--elements 15 --frequency 10GHz --element dipole:x --feed 0.03,0,0.15 --steer=-18"
    beam = cli(f"design {options} --phase-bits 6 --phase-only --quantizer round --json").json["beams"][0]
    feed_x, feed_z = np.array([0.03, 0.15]) / 0.0299792458
    distances = np.hypot(feed_x - line(15), feed_z)
    lit = feed_z / distances**2 * np.exp(-2j * np.pi * distances)
    u = np.linspace(-1, 1, 20001)
    level = np.abs(plain_sum(line(15), lit * weights_of(beam["quantized"]), u)) * np.sqrt(1 - u**2)
    tops = np.sort(level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] > level[2:])])
    assert beam["quantized"]["metrics"]["peak_sidelobe_db"] == pytest.approx(
        db(tops[-2] / tops[-1]), abs=0.02
    )

"""Element models, orientation, polarization and coupling, against closed forms and plain sums."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import hwbeam
from tests.support import db, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def designed(method="uniform", **options):
    result = hwbeam.design(None, method, **options)
    return result, result.to_dict()["beams"][0]["ideal"]["metrics"]


def write_s_matrix(s):
    rows = ("\n".join(f"{value.real} {value.imag}" for value in row) for row in s)
    Path(f"array.s{len(s)}p").write_text("# GHz S RI R 50\n3 " + "\n".join(rows) + "\n")
    return f"array.s{len(s)}p"


@pytest.mark.parametrize(
    ("element", "directivity"),
    [
        *(("dipole", 1.5), ("dipole:x", 1.5), ("half-wave-dipole:x", 1.6409), ("cardioid", 3)),
        *((f"cos:{q}", 2 * (q + 1)) for q in (0, 0.5, 1, 3, 100)),
    ],
)
def test_one_elements_directivity(element, directivity):
    assert designed(elements=1, element=element)[1]["directivity"] == pytest.approx(directivity, rel=2e-4)


def test_two_short_dipoles_side_by_side_have_the_textbook_mutual_resistance():
    x = 2 * np.pi * 0.7
    mutual = 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    metrics = designed(elements=2, spacing_wl=0.7, element="dipole")[1]
    assert metrics["directivity"] == pytest.approx(1.5 * 4 / (2 + 2 * mutual), rel=1e-6)


def test_a_large_aperture_has_the_directivity_of_its_projected_area():
    metrics = designed(elements="24x24", element="cos:1", steer_deg=(40, 25))[1]
    assert metrics["directivity_dbi"] == pytest.approx(
        10 * np.log10(4 * np.pi * 144 * np.cos(np.radians(40))), abs=0.1
    )
    assert metrics["scan_loss_db"] == pytest.approx(-10 * np.log10(np.cos(np.radians(40))), abs=0.02)


def test_the_3gpp_element_is_that_of_the_standard():
    result, metrics = designed(elements=1, element="3gpp")
    half = np.sin(np.radians(32.5))
    assert db(hwbeam.pattern(result.array, [1], [half, 0], [0, half])) == pytest.approx(-3)
    assert db(hwbeam.pattern(result.array, [1], 0, behind=True)) == pytest.approx(-30)
    assert metrics["realized_gain_dbi"] == pytest.approx(8)
    assert designed(elements="8x4", element="3gpp")[1]["realized_gain_dbi"] == pytest.approx(
        8 + 10 * np.log10(32)
    )


def test_a_patch_has_the_directivity_of_two_slots():
    length, width = 0.5 / np.sqrt(2.2), np.sqrt(0.5 / 3.2)

    def across_slots(angle):  # from the slots' own axis
        around = quad(lambda turn: np.cos(np.pi * length * np.sin(angle) * np.cos(turn)) ** 2, 0, np.pi)[0]
        return np.sinc(width * np.cos(angle)) ** 2 * np.sin(angle) ** 3 * around

    assert designed(elements=1, element="patch")[1]["directivity"] == pytest.approx(
        4 * np.pi / quad(across_slots, 0, np.pi)[0]
    )


def test_ludwig_3_levels_of_a_dipole():
    result, metrics = designed(elements="6x6", element="dipole:x", steer_deg=(50, 45), correct=True)
    cosine = np.cos(np.radians(50))
    assert result.to_dict()["co_polarization"] == "x"
    assert metrics["cross_polar_at_peak_db"] == pytest.approx(db((1 - cosine) / (1 + cosine)), abs=0.01)
    u = v = np.sin(np.radians(50)) / np.sqrt(2)
    total, co, cross = (
        hwbeam.pattern(result.array, result.weights[0], u, v, polarization=name) for name in (None, "x", "y")
    )
    assert abs(total) == pytest.approx(np.hypot(abs(co), abs(cross)))
    assert metrics["co_polar_db"] == pytest.approx(db(co / total), abs=0.01)


@pytest.mark.parametrize(("sense", "step_deg"), [("rhcp", -90), ("lhcp", 90)])
def test_sequential_rotation_gives_circular_polarization(sense, step_deg):
    Path("turned.toml").write_text(
        'format_version = 3\nname = "turned"\nfrequency_hz = 2e9\n[channel]\nword_bits = 12\n[array]\n'
        f'elements = [2, 2]\nelement = "patch"\nrotation_deg = [0, 90, 270, 180]\npolarization = "{sense}"\n'
    )
    beam = hwbeam.design("turned.toml", quantizer="round").to_dict()["beams"][0]["ideal"]
    around = weights_of(beam)[[0, 1, 3, 2]]
    assert np.angle(around[1:] / around[:-1], deg=True) == pytest.approx(step_deg)
    assert beam["metrics"]["cross_polar_at_peak_db"] is None


def test_dipoles_on_a_cylinder_stand_upright_and_cosine_elements_face_outward():
    options = {"elements": "6x2", "layout": "cylinder", "steer_deg": (90, 0)}
    theta, phi = np.radians(70), np.radians(100)
    toward = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    normals = np.radians(60 * np.arange(12))
    for element, factor in (
        ("dipole", np.sin(theta)),
        ("cos:2", (np.sin(theta) * np.cos(phi - normals)).clip(0)),
    ):
        array = designed(element=element, **options)[0].array
        expected = factor * np.exp(2j * np.pi * array.positions_wl @ toward)
        found = hwbeam.pattern(array, np.eye(12), *toward[:2])
        assert found == pytest.approx(expected) or -found == pytest.approx(expected)


def test_coupling_on_a_ring_and_its_active_reflection():
    rng = np.random.default_rng(1)
    s = 0.08 * (rng.standard_normal((5, 5)) + 1j * rng.standard_normal((5, 5)))
    result, metrics = designed(elements=5, layout="ring", coupling=write_s_matrix(s), steer_deg=(50, 20))
    weights = result.weights[0]
    paths = np.exp(2j * np.pi * result.array.positions_wl @ (0.3, -0.5))
    assert hwbeam.pattern(result.array, weights, 0.3, -0.5) == pytest.approx(paths @ (weights - s @ weights))
    assert metrics["active_reflection_db"] == pytest.approx(db(s @ weights / weights).max())
    assert metrics["total_active_reflection_db"] == pytest.approx(
        db(np.linalg.norm(s @ weights) / np.linalg.norm(weights))
    )


def test_a_taper_is_corrected_for_coupling_on_a_plane():
    places = hwbeam.Array.grid(5, 5).positions_wl
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    s = np.where(distances > 0, 0.1 * np.exp(-2j * np.pi * distances) / distances.clip(0.5), 0.1)
    options = {
        "elements": "5x5",
        "coupling": write_s_matrix(s),
        "element": "cos:1",
        "sidelobe_db": 28,
        "steer_deg": (15, 60),
    }
    assert designed("chebyshev", correct=False, **options)[1]["peak_sidelobe_db"] > -27
    metrics = designed("chebyshev", **options)[1]
    assert metrics["peak_sidelobe_db"] < -27.9
    assert (metrics["peak_theta_deg"], metrics["peak_phi_deg"]) == pytest.approx((15, 60), abs=0.02)


def test_a_beam_points_where_it_was_steered_or_says_why_not():
    result, metrics = designed(elements=8, element="cos:2", steer_deg=50)
    assert metrics["peak_deg"] < 48 and "radiate more strongly" in result.warnings[0]
    result, metrics = designed(elements=8, element="cos:2", steer_deg=50, correct=True)
    assert metrics["peak_deg"] == pytest.approx(50, abs=0.01) and not result.warnings
    assert (
        "radiate little" in designed(elements=8, layout="ring", element="dipole", steer_deg=2)[0].warnings[0]
    )
    with pytest.raises(hwbeam.InputError, match="radiate nothing toward 0,0"):
        designed(elements=8, layout="ring", element="dipole")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--coupling-model voltage", "--coupling-model has no effect without --coupling"),
        ("--facing broadside", "orientation has no effect"),
        ("--feed-exponent 4", "without --feed"),
        ("--wave-speed air", "--wave-speed has no effect"),
    ],
)
def test_a_flag_that_does_nothing_warns(cli, flags, cause):
    assert cause in cli(f"design --elements 4 {flags}").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--element dipol", "did you mean 'dipole'"),
        ("--element cos:-1", "from 0 to 100"),
        ("--element 3gpp:2", "takes no parameter"),
        ("--element cos:1 --polarization x", "needs polarized elements"),
        ("--element patch --facing outward", "no ring, cylinder or sphere"),
    ],
)
def test_bad_elements_are_refused(cli, flags, cause):
    assert cause in cli(f"design --elements 4 {flags}", status=2).err

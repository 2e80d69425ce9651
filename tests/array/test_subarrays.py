"""Subarrays, against the plain sum over all radiators and against closed forms."""

import numpy as np
import pytest

import hwbeam
from hwbeam.array.spec import ArraySpec
from tests.combinations import antenna

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

HERTZ = 10e9
WAVELENGTH_M = 299_792_458 / HERTZ
GROUPS = [[0, 1, 6], [2, 3, 4, 8, 9], [5, 11], [7, 12, 13, 14], [10, 15, 16], [17]]
TAPER = np.linspace(0.4, 1, 18)[np.random.default_rng(1).permutation(18)]
# The keys, the columns and rows of radiators, and each one's channel, amplitude and tilt (theta, phi).
GROUPINGS = {
    "line": ({"subarray": 3}, (12, 1), np.arange(12) // 3, 1, None),
    "plane": ({"subarray": [2, 3]}, (6, 6), np.kron([[0, 1, 2], [3, 4, 5]], np.ones((3, 2), int)), 1, None),
    "columns": (
        {"subarray": [1, 3], "subarray_taper": [0.5, 1, 0.8], "subarray_tilt_deg": [9.0, 270.0]},
        (5, 3),
        np.tile(np.arange(5), 3),
        np.repeat([0.5, 1, 0.8], 5),
        (9, 270),
    ),
    "unequal": (
        {"subarray_groups": GROUPS, "subarray_taper": TAPER.tolist(), "subarray_tilt_deg": [12.0, 40.0]},
        (6, 3),
        [next(n for n, group in enumerate(GROUPS) if m in group) for m in range(18)],
        TAPER,
        (12, 40),
    ),
}
HORN_WL = np.array([-1.5, 0.7, 6])
FOCUS_WL = np.array([1.0, 0, 9])
SETTINGS = {
    "plain": ({}, {}),
    "cosine": ({"element": "cos:2"}, {"element": antenna.cosine(2)}),
    "patch": ({"element": "patch"}, {"element": antenna.patch}),
    "horn": (
        {"element": "cos:1", "feed_m": (HORN_WL * WAVELENGTH_M).tolist(), "feed_exponent": 7.0},
        {"element": antenna.cosine(1), "feed_point": HORN_WL, "feed_exponent": 7},
    ),
    "incident": ({"incident_deg": [20.0, 170.0]}, {"feed_point": antenna.FAR_WL * antenna.toward(20, 170)}),
    "focus": (
        {"element": "patch", "focus_m": (FOCUS_WL * WAVELENGTH_M).tolist()},
        {"element": antenna.patch, "distance_wl": np.linalg.norm(FOCUS_WL)},
    ),
}


def both(grouping, setting, folder):
    """The array, the independent model of its radiators, and each radiator's channel."""
    keys, (columns, rows), channels, taper, tilt = GROUPINGS[grouping]
    more_keys, physics = SETTINGS[setting]
    spec = ArraySpec(elements=[columns, rows], spacing_wl=[0.55, 0.45], **keys, **more_keys)
    places = np.array([(0.55 * x, 0.45 * y, 0) for y in range(rows) for x in range(columns)])
    places = (places - places.mean(axis=0)).round(12)
    channels = np.ravel(channels)
    offsets = places - [places[channels == one].mean(axis=0) for one in channels]
    lengths = offsets @ antenna.toward(*tilt) if tilt else 0.0
    model = antenna.Antenna(places, line_gains=taper, line_lengths_wl=lengths, **physics)
    return spec.build(HERTZ, folder), model, channels


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_pattern_is_the_plain_sum_over_all_radiators(grouping, setting, tmp_path):
    array, model, channels = both(grouping, setting, tmp_path)
    rng = np.random.default_rng(2)
    weights = rng.normal(size=(len(array), 2)) @ [1, 1j]
    directions = antenna.toward(rng.uniform(-75, 75, 200), rng.uniform(0, 180, 200) * array.planar)
    u, v = directions.T[:2]
    for ratio in (1, 1.17):
        expected = np.linalg.norm(model.fields(directions, ratio) @ weights[channels], axis=1)
        tuned = array.scaled(ratio)
        found = np.abs(hwbeam.pattern(tuned.total_field, weights, u, v))
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)
        assert tuned.steering_vectors(u, v) @ weights == pytest.approx(hwbeam.pattern(tuned, weights, u, v))


@pytest.mark.parametrize("element", [None, "3gpp"])
@pytest.mark.parametrize("grouping", ["line", "plane", "columns"])
def test_the_figures_are_those_of_the_whole_aperture(grouping, element):
    keys, elements, channels, *_ = GROUPINGS[grouping]
    options = {"elements": elements, "spacing_wl": (0.55, 0.45), "element": element}
    design = hwbeam.design(None, "uniform", subarray=keys["subarray"], steer_deg=7, **options)
    assert design.weights.shape == (1, np.max(channels) + 1)
    spread = design.weights[0][np.ravel(channels)]
    plain = hwbeam.design(None, weights=spread, **options).to_dict()["beams"][0]["ideal"]["metrics"]
    document = design.to_dict()
    assert document["radiators"]["channels"] == np.ravel(channels).tolist()
    found = document["beams"][0]["ideal"]["metrics"]
    for name in plain.keys() - {"scan_loss_db", "sensitivity", "peak_phi_deg"}:
        assert found[name] == pytest.approx(plain[name], abs=2e-3), name


def test_coupling_and_embedded_patterns_are_by_radiator(tmp_path):
    rng = np.random.default_rng(3)
    s_matrix = rng.normal(0, 0.05, (6, 6, 2)) @ [1, 1j]
    rows = "\n".join(" ".join(f"{one.real:.9f} {one.imag:.9f}" for one in row) for row in s_matrix)
    (tmp_path / "a.s6p").write_text(f"# GHz S RI R 50\n10 {rows}\n")
    model = antenna.Antenna(np.outer(0.5 * np.arange(6) - 1.25, [1, 0, 0]), s_matrix=s_matrix)
    angles_deg = np.arange(-90, 90.1, 0.5)
    fields = model.fields(antenna.toward(angles_deg), 1)[:, 0]
    header = "angle_deg," + ",".join(f"re{number},im{number}" for number in range(6))
    table = np.column_stack([angles_deg, np.ascontiguousarray(fields).view(float)])
    np.savetxt(tmp_path / "e.csv", table, delimiter=",", header=header, comments="")
    expected = fields.reshape(-1, 3, 2).sum(axis=2)
    for keys in ({"coupling": "a.s6p"}, {"element_patterns": "e.csv"}):
        array = ArraySpec(elements=6, subarray=2, **keys).build(HERTZ, tmp_path)
        found = array.steering_vectors(np.sin(np.radians(angles_deg)))
        assert found / np.abs(found).max() == pytest.approx(expected / np.abs(expected).max(), abs=1e-4)
        with pytest.raises(hwbeam.InputError, match=r"with subarrays.*each of the 12 radiators"):
            ArraySpec(elements=12, subarray=2, **keys).build(HERTZ, tmp_path)


def test_a_null_on_a_grating_lobe_that_the_subarrays_hide_is_refused_by_that_cause():
    grating_deg = np.degrees(np.arcsin(np.sin(np.radians(8)) - 1))  # the channels are a wavelength apart
    with pytest.raises(hwbeam.InputError, match="lies on a grating lobe"):
        hwbeam.design(elements=16, subarray=2, method="uniform", steer_deg=8, nulls_deg=[grating_deg + 1])

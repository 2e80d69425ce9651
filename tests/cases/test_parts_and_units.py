"""Files whose parts or units are easily lost. Each is read right, at once or as advised."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hwbeam
from hwbeam.base.errors import recording_warnings
from hwbeam.base.tables.overrule import advised_path
from hwbeam.files.channeltable import TableSettings, read_channel_table
from hwbeam.files.covariance import read_covariance
from hwbeam.files.masks import read_mask
from hwbeam.files.plans import CodePlan, read_readings
from hwbeam.files.statetable import read_state_table
from hwbeam.files.weights import read_weights
from tests.cases.test_weights import LOPSIDED, save

ARRAY = hwbeam.load_board("ula6").array
TAPER = abs(LOPSIDED)
STEPS = np.arange(6)
PHASES = np.outer([0.3, -0.9, 1.7], STEPS)
SQUARE = np.outer([0.3, -0.9, 1.7, 0.1, -2.2, 0.8], STEPS)
COVARIANCE = 10 * np.outer(LOPSIDED, LOPSIDED.conj()) + np.eye(6)

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def as_advised(reader, name, *arguments):
    try:
        return reader(Path(name), *arguments)
    except hwbeam.InputError as error:
        return reader(advised_path(str(error))[1], *arguments)


def weights(name, frequencies_hz=(1e9,), array=None):
    return np.squeeze(as_advised(read_weights, name, array or ARRAY, None, frequencies_hz))


@pytest.mark.parametrize("name", ["w.npz", "w.mat"])
@pytest.mark.parametrize(
    ("variables", "overrule", "phases"),
    [
        ({"taper": TAPER, "phases": PHASES}, "", PHASES),
        ({"taper": TAPER, "phases": PHASES[2]}, "", PHASES[2]),
        ({"taper": TAPER, "phases": PHASES[2], "element": STEPS}, "", PHASES[2]),
        ({"taper": TAPER, "phases": PHASES.T, "steer_deg": [5, -16, 33]}, "", PHASES),
        ({"w": TAPER, "phase_deg": np.degrees(PHASES)}, "", PHASES),
        ({"a": TAPER, "P": PHASES}, "", PHASES),
        ({"atten_db": -20 * np.log10(TAPER), "delay_ns": -PHASES / (2 * np.pi)}, "", PHASES),
        ({"amp": np.tile(TAPER, (3, 1)), "phase_rad": PHASES[2]}, "", PHASES[[2, 2, 2]]),
        ({"amp": TAPER, "phase_rad": SQUARE}, "", SQUARE),
        ({"amp": TAPER, "phase_rad": SQUARE.T}, "#beams=columns", SQUARE),
    ],
)
def test_one_taper_serves_every_beam(name, variables, overrule, phases):
    savemat(name, variables) if name.endswith("mat") else np.savez(name, **variables)
    assert weights(name + overrule) == pytest.approx(TAPER * np.exp(1j * phases))


def test_a_planar_taper_beside_a_stack_of_phases():
    array = hwbeam.design(elements="3x2").array
    np.savez("w.npz", taper=TAPER.reshape(2, 3), phase_rad=SQUARE[:4].reshape(4, 2, 3))
    np.save("whole.npy", (TAPER * np.exp(1j * SQUARE[:4])).reshape(4, 2, 3))
    assert weights("w.npz", array=array) == pytest.approx(weights("whole.npy", array=array))


@pytest.mark.parametrize("heading", ["w{}", "Ant{}", "amp{}"])
def test_as_many_frequencies_as_elements(heading):
    rows = TAPER ** (1 + STEPS[:, None])
    save(",".join(["freq_ghz", *map(heading.format, STEPS)]), 1 + STEPS / 10, *rows.T)
    assert weights("w.csv", (1.4e9, 1.1e9)) == pytest.approx(rows[[4, 1]])


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (PHASES, "rad"),
        (PHASES.T, "rad"),
        (PHASES[2], "rad"),
        (np.degrees(PHASES), "deg"),
        (5.625 * STEPS, "deg"),
        (np.array([7.1, 6.3, 1.2, 2.9, -3.1, -2.7]), "deg"),
    ],
)
def test_the_unit_that_is_advised_for_phases(values, unit):
    np.savez("w.npz", phases=values)
    with pytest.raises(hwbeam.InputError, match=f"values=phase:{unit}$"):
        read_weights(Path("w.npz"), ARRAY)


@pytest.mark.parametrize(
    "name", ["r.csv", "r.csv#values=re-then-im", "r.npy", "wide.npy", "r.npz", "two.csv"]
)
def test_a_covariance_in_two_parts(name):
    parts = COVARIANCE.real, COVARIANCE.imag
    np.savetxt("r.csv", np.vstack(parts), delimiter=",")
    np.save("r.npy", np.vstack(parts))
    np.save("wide.npy", np.hstack(parts))
    np.savez("r.npz", R_im=parts[1], R_re=parts[0])
    rows = Path("r.csv").read_text().splitlines()
    Path("two.csv").write_text("\n".join(["real", *rows[:6], "", "imag", *rows[6:]]))
    assert as_advised(read_covariance, name, ARRAY) == pytest.approx(COVARIANCE)


def test_samples_are_not_taken_for_a_covariance_in_two_parts():
    np.save("r.npy", np.random.default_rng(1).normal(size=(12, 6)))
    with pytest.raises(hwbeam.InputError, match="12 x 6"):
        read_covariance(Path("r.npy"), ARRAY)


@pytest.mark.parametrize("header", ["delay", "delay_ps"])
def test_delays_in_mixed_units(header):
    save(f"element,{header}", STEPS, ["0", "130 ps", "810ps", "1.2 ns", "1.65 ns", "0.002 us"])
    assert weights("w.csv") == pytest.approx(np.exp(-2j * np.pi * np.array([0, 0.13, 0.81, 1.2, 1.65, 2])))
    save(f"element,{header}", STEPS, ["0", "130 ps", "810", "1.2 ns", "1.65 ns", "2 ns"])
    with pytest.raises(hwbeam.InputError, match=r"line 4: .* '810' needs its own"):
        read_weights(Path("w.csv"), ARRAY, None, [1e9])


def test_a_length_in_wavelengths_is_a_lag():
    lengths = np.array([0.1, 0.35, 0.2])
    save("ch,length_wl", [1, 2, 3], lengths)
    found = as_advised(read_channel_table, "w.csv", 3, 1e9, TableSettings("errors"))
    assert found.gains[0] == pytest.approx(np.exp(-2j * np.pi * lengths))


@pytest.mark.parametrize(
    ("header", "levels"),
    [("attenuation_db", [40, 0, 20]), ("rejection_db", [40, 0, 20]), ("power", [1e-4, 1, 1e-2])],
)
def test_a_mask_of_losses_or_powers(header, levels):
    save(f"angle_deg,{header}", [-40, 10, 50], levels)
    assert np.array(as_advised(read_mask, "w.csv").rows)[:, 1] == pytest.approx([0.01, 1, 0.1])


def test_a_mask_with_the_end_of_each_band_first():
    save("stop,start,level_db", [-20, 25], [-90, 0], [-40, 0])
    rows = np.array(as_advised(read_mask, "w.csv").rows)
    assert rows[:, :3] == pytest.approx(np.array([[-90, -20, 0.01], [0, 25, 1]]))


def test_states_in_cycles():
    save("state,phase_cycles", [0, 2, 1, 3], [0, 0.48, 0.26, 0.77])
    assert read_state_table(Path("w.csv")).phase_deg == pytest.approx([0, 93.6, 172.8, 277.2])


@pytest.mark.parametrize(
    ("header", "columns", "is_warned"),
    [
        ("loss_db,phase_deg", (30 - 20 * np.log10(TAPER), np.angle(LOPSIDED, deg=True)), False),
        ("level_db,phase_cycles", (20 * np.log10(TAPER), np.angle(LOPSIDED) / (2 * np.pi)), False),
        ("level_db,phase_lag_deg", (20 * np.log10(TAPER), -np.angle(LOPSIDED, deg=True) % 360), True),
        ("s11_db,s21_db,phase_rad", (-9 - STEPS, 20 * np.log10(TAPER), np.angle(LOPSIDED)), False),
    ],
)
def test_the_readings_of_a_plan(ula8, header, columns, is_warned):
    save(f"step,{header}", STEPS, *columns)
    warnings = []
    with recording_warnings(warnings):
        _, found = as_advised(read_readings, "w.csv", ula8, CodePlan(np.zeros((6, 8, 2), int)))
    assert found.values == pytest.approx(LOPSIDED)
    assert bool(warnings) == is_warned

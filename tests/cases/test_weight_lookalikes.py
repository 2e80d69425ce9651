"""Weights and states in files that look like others, where a misreading would give another beam."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hwbeam
from tests.cases import test_analysers as analysers
from tests.cases.test_weights import DELAYS_S, LOPSIDED, advice, read, save, save_network

SIZES = abs(LOPSIDED)
LATE = np.exp(-2j * np.pi * 1e9 * DELAYS_S)
LATE_DEG = np.angle(LATE, deg=True)
DELAYS_PS = DELAYS_S * 1e12
BEAMS = np.array([LOPSIDED, LATE, LOPSIDED[::-1]])
SIGNS = np.array([1, 1, 1, -1, -1, -1])
FIRST_OFF = np.array([0, 1, 1, 1, 1, 1])
STEPS = np.arange(6)

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def at_1_ghz(path):
    return read(path, frequency_hz=1e9)


@pytest.mark.parametrize(
    ("header", "columns", "expected"),
    [
        ("amp,phase_deg,delay_ps", (SIZES * FIRST_OFF, LATE_DEG, DELAYS_PS), SIZES * FIRST_OFF * LATE),
        ("amp,phase_deg,delay_ps", (SIZES * SIGNS, LATE_DEG, DELAYS_PS), SIZES * SIGNS * LATE),
        ("amp,phase_deg,delay_ps", (SIZES, -180 * STEPS, 500 * STEPS), SIZES * (-1) ** STEPS),
        ("amp,phase_deg,delay_ps", (SIZES, 90 - 90 * SIGNS, DELAYS_PS), SIZES * SIGNS * LATE),
        ("amp,delay_ps", ((-1) ** STEPS, 500 * STEPS), np.ones(6)),
        ("amp,phase_deg,tau (s)", (SIZES, 0 * STEPS, DELAYS_S), SIZES * LATE),
        ("amp,delay", (SIZES, [f"{one} ps" for one in DELAYS_PS]), SIZES * LATE),
        ("coarse_delay_ns,fine_delay_ps", (DELAYS_PS // 100 / 10, DELAYS_PS % 100), LATE),
        ("amp,disabled", (SIZES, "YNNNNN"), SIZES * FIRST_OFF),
    ],
)
def test_each_column_counts_once(header, columns, expected):
    save(header, *columns)
    found, warning = at_1_ghz("w.csv")
    assert found[0] == pytest.approx(expected)
    assert "w.csv" not in warning


def test_phases_beside_their_delays_in_several_beams():
    phases_deg = [*LATE_DEG, *LATE_DEG[::-1] + 40]
    delays_ps = [*DELAYS_PS, *DELAYS_PS[::-1]]
    save("beam,phase_deg,delay_ps", np.repeat([0, 1], 6), phases_deg, delays_ps)
    assert at_1_ghz("w.csv")[0] == pytest.approx(np.array([LATE, LATE[::-1]]))
    header = ",".join(
        f"{name}{at}_{unit}" for name, unit in (("phase", "deg"), ("delay", "ps")) for at in STEPS
    )
    save(header, *np.concatenate([LATE_DEG, DELAYS_PS])[:, None])
    assert at_1_ghz("w.csv")[0][0] == pytest.approx(LATE)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"atten_db": -20 * np.log10(SIZES)}, [SIZES]),
        ({"delay_ns": DELAYS_S * 1e9}, [LATE]),
        ({"phase_rad": np.angle(BEAMS)}, BEAMS / abs(BEAMS)),
        ({"taylor_30dB": SIZES}, [SIZES]),
        ({"delay_and_sum": SIZES}, [SIZES]),
        ({"re": BEAMS.real, "im": BEAMS.imag}, BEAMS),
        ({"amp": abs(BEAMS).T, "phase_deg": np.angle(BEAMS, deg=True).T}, BEAMS),
    ],
)
def test_variables_are_what_their_names_say(variables, expected):
    savemat("w.mat", variables)
    assert at_1_ghz("w.mat")[0] == pytest.approx(np.array(expected))


def test_planar_variables_with_x_running_down():
    grid = LOPSIDED.reshape(2, 3).T
    savemat("w.mat", {"re": grid.real, "im": grid.imag})
    assert read("w.mat", "3x2")[0][0] == pytest.approx(LOPSIDED)


def test_lookalikes_are_refused_with_the_words_that_read_them():
    savemat("delays.mat", {"delays": DELAYS_S})
    np.save("parts.npy", [BEAMS.real, BEAMS.imag])
    np.save("polar.npy", np.stack([abs(BEAMS), np.angle(BEAMS, deg=True)], axis=-1))
    np.savetxt("radians.csv", np.column_stack([SIZES, np.angle(LOPSIDED)]).ravel())
    save("weights", LOPSIDED.view(float), name="titled.csv")
    save("", [-20, 5, 30], *BEAMS.T, name="labelled.csv")
    save("re,im", BEAMS.real.ravel(), BEAMS.imag.ravel(), name="unnumbered.csv")
    expected = dict.fromkeys(("parts.npy", "polar.npy", "labelled.csv"), BEAMS) | {"delays.mat": [LATE]}
    expected |= dict.fromkeys(("radians.csv", "titled.csv", "unnumbered.csv"), LOPSIDED[None])
    for path, beams in expected.items():
        assert at_1_ghz(advice(path, frequency_hz=1e9))[0] == pytest.approx(np.array(beams)), path


def test_lookalikes_that_a_release_read_get_a_warning():
    def as_advised(path, elements=6):
        warnings = hwbeam.design(elements=elements, weights=path, frequency_hz=1e9).warnings
        (warning,) = (one for one in warnings if f"{path}#" in one)
        return read(shlex.split(warning)[-1], elements, frequency_hz=1e9)[0]

    np.save("w.npy", DELAYS_S)
    assert as_advised("w.npy")[0] == pytest.approx(LATE)
    save("phase_deg 0.9GHz,phase_deg 1GHz", 0.9 * LATE_DEG, LATE_DEG)
    assert as_advised("w.csv") == pytest.approx(LATE[None])
    unwrapped = np.outer([1.7, -0.9, 0.4, 2.4], STEPS)
    np.save("w.npy", unwrapped)
    assert as_advised("w.npy") == pytest.approx(np.exp(1j * unwrapped))


def test_uneven_amplitudes_in_bytes_are_read_as_a_release_did():
    amplitudes = [60, 240, 90, 255, 110, 200]
    save("", amplitudes)
    found, warning = read("w.csv")
    assert found[0] == pytest.approx(amplitudes)
    assert "w.csv#values=phase:deg" in warning


def test_an_unequal_divider_with_its_common_port_last():
    s = np.zeros((3, 3), complex)
    s[2, :2] = s[:2, 2] = [0.9, 0.25j]
    save_network({1e9: s})
    (path,) = Path().glob("*.s3p")
    assert read(path, 2, frequency_hz=1e9)[0][0] == pytest.approx([0.9, 0.25j])


def test_a_stored_design_with_weights_for_each_frequency():
    found = hwbeam.design(design=Path(__file__).parents[1] / "fixtures/v3/tuned-design.toml").weights
    assert found == pytest.approx(np.array([[1, 0.4 - 0.3j, -0.25j], [1, 0.3 - 0.4j, -0.25]]))


def assert_the_states(path):
    found = analysers.part(path, frequency_hz=2.4e9)
    phases_deg = np.array(found["phase_deg"])
    assert phases_deg - phases_deg[0] == pytest.approx(analysers.PHASE_DEG, abs=1e-3)


@pytest.mark.parametrize("header", ["phase 2.3GHz,phase 2.4GHz", "2.3 GHz,2.4 GHz", "phase 2300,phase 2400"])
def test_states_with_frequencies_in_their_headers_and_no_unit(header):
    save(f"state,{header}", range(4), 0.9 * analysers.PHASE_DEG, analysers.PHASE_DEG)
    assert_the_states(analysers.advice(lambda: analysers.part("w.csv", frequency_hz=2.4e9)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Freq (Hz),S21 (dB),Phase (deg)", "{hz},{db},{deg}"),
        ("Freq (Hz),S11 (dB),Phase (deg),S21 (dB),Phase (deg)", "{hz},-20,12,{db},{deg}"),
        ("PNT,FREQ1.GHZ,S21.LOGMAG,FREQ2.GHZ,S21.PHASE", "1,{ghz},{db},{ghz},{deg}"),
    ],
)
def test_an_export_keeps_its_phase(header, row):
    analysers.save_states(header + "\n", row)
    assert_the_states("states")


def test_exports_in_radians_with_no_unit():
    Path("states").mkdir()
    for code, radians in enumerate(np.radians(analysers.PHASE_DEG)):
        save("Freq (Hz),Phase", [2.3e9, 2.5e9], [radians] * 2, name=f"states/{code}.csv")
    warnings = hwbeam.import_states("states", "first.toml", frequency_hz=2.4e9).warnings
    (warning,) = (one for one in warnings if "radians" in one)
    assert_the_states(warning.split()[-1])

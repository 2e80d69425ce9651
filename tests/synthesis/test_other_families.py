import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

from hwbeam import Array, InputError, design, metrics
from hwbeam.beams.synthesis import registry
from tests.support import EXAMPLES, db, line, line_figures, plain_sum, shared_data, sine, weights_of

WEIGHTS = np.array([0.5j, -1, 0.1, 1])


def test_uniform_difference_beam_matches_its_closed_form(cli):
    ideal = cli("design --elements 10 --method difference --json").json["beams"][0]["ideal"]
    psi = np.linspace(0.01, np.pi, 5000)
    theirs = 2j / 10 * np.sin(10 * psi / 4) ** 2 / np.sin(psi / 2)
    assert plain_sum(line(10), weights_of(ideal), psi / np.pi) == pytest.approx(theirs)
    found, peak = ideal["metrics"], np.abs(theirs).max()
    assert found["slope_per_u"] == pytest.approx(np.pi * 10 / 4 / peak, rel=1e-5)
    assert found["peak_sidelobe_db"] == pytest.approx(
        db(np.abs(theirs[psi > 0.4 * np.pi]).max() / peak), abs=0.01
    )
    assert found["central_null_db"] < -250


@given(st.integers(10, 70), st.floats(20, 40), st.floats(-30, 30))
def test_bayliss_holds_its_level_about_a_null_where_it_is_steered(count, level, angle):
    weights = design(Array.grid(count), "bayliss", sidelobe_db=level, steer_deg=angle).weights[0]
    side = np.abs(plain_sum(line(count), weights, sine(angle) + np.linspace(0, 1, 8001)))
    first_minimum = side.argmax() + np.argmax(np.diff(side[side.argmax() :]) > 0)
    assert db(side[0]) < -250
    assert db(side[first_minimum:].max() / side.max()) == pytest.approx(-level, abs=0.7)


def test_bayliss_has_the_published_zeros():
    """Elliott tabulates A = 1.6413 and zeros 2.0708, 2.6275, 3.4314, 4.3276 for -30 dB."""
    weights = design(Array.grid(200), "bayliss", sidelobe_db=30, nbar=10).weights[0]
    zeros = np.array([2.0708, 2.6275, 3.4314, 4.3276]) * 10.5 / np.hypot(1.6413, 10) / 100
    assert db(plain_sum(line(200), weights, zeros)).max() < -85


@pytest.mark.parametrize("halves", ["split", "ramp"])
@pytest.mark.parametrize("taper", [name for name, method in registry.all_methods().items() if method.taper])
def test_a_difference_beam_from_any_taper_is_odd(taper, halves):
    weights = design(Array.grid(9), "difference", taper=taper, halves=halves).weights[0]
    even = design(Array.grid(9), taper).weights[0] * (np.sign(line(9)) if halves == "split" else line(9))
    assert weights == pytest.approx(even / np.abs(even).sum())


def test_a_planar_difference_beam_splits_the_chosen_axis():
    weights = design(Array.grid(4, 6), "difference", taper="hann", axis="y").weights[0].reshape(6, 4)
    assert weights == pytest.approx(-weights[::-1])
    assert weights == pytest.approx(weights[:, ::-1])


@pytest.mark.parametrize("count", [7, 8])
def test_butler_beams_are_the_dft(count):
    weights = design(Array.grid(count), "butler").weights
    centres = 2 * np.arange(-((count - 1) // 2), count // 2 + 1) / count
    assert plain_sum(line(count), weights.T, centres) == pytest.approx(np.eye(count), abs=1e-12)


@given(
    st.integers(16, 48),
    st.integers(1, 7),
    st.floats(-20, 20),
    st.sampled_from(["uniform", "taylor", "hamming"]),
)
def test_a_fan_is_orthogonal_and_centred(count, beams, angle, taper):
    weights = design(Array.grid(count), "fan", beams=beams, taper=taper, steer_deg=angle).weights
    products = weights @ weights.conj().T
    assert products == pytest.approx(np.diag(np.diag(products)), abs=1e-12)
    peaks = [metrics(Array.grid(count), row)["peak_u"] for row in weights]
    assert peaks == pytest.approx(sine(angle) + line(beams, 2 / count), abs=0.7 / count)


def test_a_dpss_fan_holds_the_leading_eigenvectors_of_its_sector():
    weights = design(Array.grid(24), "dpss-fan", beams=4, psi0=0.2).weights
    theirs = np.linalg.eigh(np.sinc(0.2 * (line(24, 1)[:, None] - line(24, 1))))[1][:, :-5:-1]
    assert np.abs(weights @ theirs) / np.linalg.norm(weights, axis=1) == pytest.approx(np.eye(4), abs=1e-6)


def test_max_directivity_without_limits_is_the_closed_form():
    x = np.array([-1, -0.6, 0, 0.45, 1.15])
    look = np.exp(2j * np.pi * x * sine(25))
    theirs = np.linalg.solve(np.sinc(2 * (x[:, None] - x)), look.conj())
    ours = design(Array.from_positions(x), "max-directivity", steer_deg=25).weights[0]
    assert ours == pytest.approx(theirs / (look @ theirs), abs=1e-5)


@given(st.integers(10, 24), st.floats(18, 28), st.floats(-20, 20), st.integers(0, 99))
def test_max_directivity_meets_its_limit_on_uneven_lines(count, level, angle, seed):
    x = line(count, 0.48) + np.random.default_rng(seed).uniform(-0.06, 0.06, count)
    found = line_figures(
        x,
        design(Array.from_positions(x), "max-directivity", sidelobe_db=level, steer_deg=angle).weights[0],
        8001,
    )
    assert found["peak_sidelobe_db"] == pytest.approx(-level, abs=0.2)
    assert abs(found["peak_u"] - sine(angle)) < 0.1 * found["hpbw_u"]


def test_max_directivity_takes_limits_by_sector_planar_arrays_and_element_patterns(cli):
    weights = design(Array.grid(16), "max-directivity", mask=EXAMPLES / "sector-limits.csv").weights[0]
    for side, limit in ((-1, -40), (1, -25)):
        assert db(plain_sum(line(16), weights, side * np.linspace(0.5, 1, 2001))).max() == pytest.approx(
            limit, abs=0.2
        )
    for array in (["--elements", "5x4"], ["--element-patterns", shared_data("nec-dipoles8/patterns.csv")]):
        found = cli("design --method max-directivity --sidelobe 25 --json", *array).json
        assert found["beams"][0]["ideal"]["metrics"]["peak_sidelobe_db"] == pytest.approx(-25, abs=0.2)


@pytest.mark.parametrize(
    "text",
    [
        "re,im\n0,0.5\n-1,0\n0.1,0\n1,0\n",
        "Weights\nElement;Amplitude (dB);Phase (deg)\n4;0;0\n3;-20;0\n2;0;180\n1;-6,0206;90\n",
        "amplitude,phase_rad\n0.5,1.5707963\n1,3.1415927\n0.1,0\n1,0\n",
        "0+0.5i,-1+0i,0.1+0i,1-0i\n",
        "w =\n\n   0.0000 + 0.5000i\n  -1.0000 + 0.0000i\n   0.1000 - 0.0000i\n   1.0000 + 0.0000i\n",
        " (0.0e+00+5.0e-01j)\n (-1+0j)\n (1e-1+0j)\n (1+0j)\n",
    ],
)
def test_weights_from_text(text):
    Path("w.csv").write_text(text)
    assert design(Array.grid(4), weights="w.csv").weights[0] == pytest.approx(WEIGHTS, abs=1e-6)


def test_weights_from_numpy_and_matlab_as_vectors_beams_and_planes():
    np.save("w.npy", WEIGHTS)
    io.savemat("w.mat", {"N": 4, "w": WEIGHTS[:, None], "theta": np.arange(9), "note": "text"})
    for name in ("w.npy", "w.mat"):
        assert design(Array.grid(4), weights=name).weights[0] == pytest.approx(WEIGHTS)
    assert design(Array.grid(4), weights=np.array([WEIGHTS] * 3).T).weights.shape == (3, 4)
    assert design(Array.grid(3, 2), weights=[[1, 2, 3], [4, 5, 6]]).weights[0] == pytest.approx(range(1, 7))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0\n1,90\n1,0\n1,90\n", "header"),
        ("amplitude,phase\n1,0\n", "phase=phase:deg"),
        ("1\nnan\n1\n1\n", "line 2"),
        ("1\n2**3\n1\n1\n", "line 2"),
        ("0\n0\n0\n0\n", "all zero"),
        ("1\n1\n1\n", "4 elements, but 3"),
    ],
)
def test_bad_weights(cli, text, cause):
    Path("w.csv").write_text(text)
    assert cause in cli("design --elements 4 --weights w.csv", status=2).err


def test_a_pickle_is_never_loaded():
    class Trap:
        def __reduce__(self):
            return Path("sprung").touch, ()

    np.save("objects.npy", np.array([Trap()]), allow_pickle=True)
    Path("plain.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "plain.npy"):
        with pytest.raises(InputError, match="never loaded"):
            design(Array.grid(4), weights=name)
    assert not Path("sprung").exists()


def test_a_new_method_is_one_function_and_one_registration(cli):
    @registry.method(
        "ramp", "A test", "here", params={"rise": registry.Param(1.0, "slope", 0, 9)}, taper=True
    )
    def ramp(request, rise):
        return 1 + rise * np.arange(len(request.array))

    try:
        weights = weights_of(
            cli("flash --board ula6 --method ramp --param rise=2 --json").json["beams"][0]["ideal"]
        )
    finally:
        del registry._METHODS["ramp"]
    assert weights == pytest.approx(np.arange(1, 12, 2) / 36)

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import windows

from hwbeam import Array, HwbeamWarning, InputError, design, metrics
from hwbeam.beams.synthesis.registry import all_methods
from hwbeam.beams.synthesis.windows import slepian_sequences
from tests.support import db, line, line_figures, plain_sum, sine

TAPERS = [name for name, method in all_methods().items() if method.taper]
SCIPY = [
    ("hann", {}, windows.hann),
    ("hamming", {}, windows.hamming),
    ("blackman", {}, windows.blackman),
    ("blackman-harris", {}, windows.blackmanharris),
    ("exact-blackman", {}, lambda n: windows.general_cosine(n, [7938, 9240, 1430])),
    ("kaiser", {"beta": 5}, lambda n: windows.kaiser(n, 5)),
    ("tukey", {"alpha": 0.3}, lambda n: windows.tukey(n, 0.3)),
    ("triangular", {}, windows.bartlett),
    ("bohman", {}, windows.bohman),
    ("lanczos", {"power": 2}, lambda n: windows.lanczos(n) ** 2),
    ("riemann", {}, windows.lanczos),
    ("gaussian", {"sigma": 0.2}, lambda n: windows.gaussian(n, 0.2 * (n - 1))),
    ("poisson", {"alpha": 3}, lambda n: windows.exponential(n, tau=(n - 1) / 6)),
    ("hann-poisson", {"alpha": 2}, lambda n: windows.hann(n) * windows.exponential(n, tau=(n - 1) / 4)),
    ("riesz", {}, lambda n: 1 - np.linspace(-1, 1, n) ** 2),
    ("cauchy", {"alpha": 4}, lambda n: 1 / (1 + np.linspace(-4, 4, n) ** 2)),
]


def unit_sum(weights):
    return pytest.approx(weights / weights.sum(), abs=1e-12)


@pytest.mark.parametrize("count", [8, 13])
@pytest.mark.parametrize(("method", "params", "theirs"), SCIPY)
def test_windows_match_scipy_in_both_spans(method, params, theirs, count):
    array = Array.grid(count)
    assert design(array, method, span="n-1", **params).weights[0] == unit_sum(theirs(count))
    assert design(array, method, **params).weights[0] == unit_sum(theirs(2 * count + 1)[1::2])


@pytest.mark.parametrize("count", [8, 13, 200])
@pytest.mark.parametrize("span", ["n", "n-1"])
def test_tapers_that_scipy_also_samples_at_element_centres(count, span):
    array = Array.grid(count)
    assert design(array, "cosine", span=span).weights[0] == unit_sum(windows.cosine(count))
    assert design(array, "parzen", span=span).weights[0] == unit_sum(windows.parzen(count))
    assert design(array, "chebyshev", sidelobe_db=50, span=span).weights[0] == unit_sum(
        windows.chebwin(count, 50)
    )
    assert design(array, "taylor", sidelobe_db=35, nbar=5, span=span).weights[0] == unit_sum(
        windows.taylor(count, 5, 35)
    )


@pytest.mark.parametrize("method", TAPERS)
@given(st.integers(4, 40), st.floats(0.25, 0.55), st.floats(-45, 45))
def test_every_taper_is_symmetric_and_points_where_it_is_told(method, count, spacing, angle):
    array = Array.grid(count, 1, spacing)
    weights = design(array, method, steer_deg=angle).weights[0]
    taper = weights * np.exp(2j * np.pi * line(count, spacing) * sine(angle))
    assert taper == pytest.approx(np.abs(taper[::-1]), abs=1e-9)
    assert np.abs(taper).min() > 0
    assert metrics(array, weights)["peak_deg"] == pytest.approx(angle, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "under"), [("chebyshev", 0.001), ("kaiser", 0.1), ("dpss", 0.1), ("gaussian", 99)]
)
@given(st.integers(8, 64), st.floats(18, 60), st.sampled_from([-1, 1]))
def test_the_wanted_sidelobe_level_is_met(method, under, count, level, sign):
    weights = design(Array.grid(count), method, sidelobe_db=sign * level).weights[0]
    assert -level - under <= (line_figures(line(count), weights, 8001)["peak_sidelobe_db"] or -level) + 0.01
    assert (line_figures(line(count), weights, 8001)["peak_sidelobe_db"] or -level) <= -level + 0.001


@pytest.mark.parametrize(
    ("method", "params"), [("taylor", {}), ("taylor", {"form": "roots"}), ("villeneuve", {})]
)
@given(st.integers(24, 90), st.floats(20, 45))
def test_nbar_designs_hold_their_level_and_then_fall(method, params, count, level):
    weights = design(Array.grid(count), method, sidelobe_db=level, **params).weights[0]
    assert line_figures(line(count), weights, 8001)["peak_sidelobe_db"] == pytest.approx(-level, abs=1)
    assert db(plain_sum(line(count), weights, np.linspace(0.85, 1, 301))).max() < -level


@pytest.mark.parametrize("count", [20, 21])
def test_villeneuve_and_root_matched_taylor_put_their_zeros_where_the_book_does(count):
    nbar, ratio, moved = 6, 10 ** (25 / 20), np.arange(1, 7)
    dolph = 2 * np.arccos(
        np.cos((2 * moved - 1) * np.pi / (2 * count - 2)) / np.cosh(np.arccosh(ratio) / (count - 1))
    )
    taylor = np.hypot(np.arccosh(ratio) / np.pi, moved - 0.5)
    for method, params, inner in (("villeneuve", {}, dolph), ("taylor", {"form": "roots"}, taylor)):
        weights = design(Array.grid(count), method, sidelobe_db=25, nbar=nbar, **params).weights[0]
        zeros = np.append(inner / inner[-1] * nbar, np.arange(nbar + 1, count // 2 + 1)) * 2 / count
        assert db(plain_sum(line(count), weights, zeros)).max() < -250


@given(st.sampled_from([5, 7, 9, 13]), st.floats(0.2, 0.5), st.floats(20, 40), st.floats(-20, 20))
def test_riblet_holds_its_level_when_steered_and_is_no_wider_than_dolph(count, spacing, level, angle):
    array = Array.grid(count, 1, spacing)
    riblet, dolph = (
        metrics(array, design(array, name, sidelobe_db=level, steer_deg=angle).weights[0])
        for name in ("riblet", "chebyshev")
    )
    assert riblet["peak_sidelobe_db"] == pytest.approx(
        max(-level, dolph["peak_sidelobe_db"] or -level), abs=0.01
    )
    assert riblet["bwnn_u"] <= dolph["bwnn_u"] + 1e-5


def test_superdirectivity_is_warned_of_with_its_sensitivity():
    with pytest.warns(HwbeamWarning, match=r"superdirective.*sensitivity is 9\.8e\+10"):
        design(Array.grid(21, 1, 0.25), "riblet")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        design(Array.grid(21, 1, 0.25), "bayliss")
        design(Array.grid(500), "binomial")
    with pytest.raises(InputError, match="too superdirective"):
        design(Array.grid(101, 1, 0.1), "riblet")


def test_each_axis_of_a_plane_can_have_its_own_taper():
    planar = design(
        Array.grid(8, 5), "kaiser", beta=5, y_method="chebyshev", y_sidelobe_db=25, steer_deg=(30, 90)
    )
    along_y = design(Array.grid(5), "chebyshev", sidelobe_db=25, steer_deg=30).weights[0]
    assert planar.weights[0] == pytest.approx(
        np.kron(along_y, design(Array.grid(8), "kaiser", beta=5).weights[0])
    )


def test_a_taper_follows_positions_not_their_order():
    order = [3, 0, 4, 1, 2, 5]
    shuffled = design(Array.from_positions(line(6)[order]), "chebyshev", steer_deg=10).weights[0]
    assert shuffled == pytest.approx(design(Array.grid(6), "chebyshev", steer_deg=10).weights[0, order])


@pytest.mark.parametrize(
    ("count", "psi0", "how_many"), [(3, 0.3, 3), (11, 0.2, 4), (40, 0.15, 7), (257, 0.9, 5)]
)
def test_slepian_sequences_are_those_of_scipy(count, psi0, how_many):
    expected = windows.dpss(count, count * psi0 / 2, how_many)
    assert slepian_sequences(count, psi0, how_many) == pytest.approx(expected, abs=1e-10)

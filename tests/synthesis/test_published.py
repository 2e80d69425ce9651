"""Figures from the four source texts, recomputed where the print is wrong (see docs/methods.md)."""

import numpy as np
import pytest

from hwbeam import Array, design, metrics
from tests.support import EXAMPLES, db, line, line_figures, plain_sum, weights_of

ELEVEN = [
    ("uniform", {}, 0.1617, 0.3636, -13.02, 1),
    ("cosine", {}, 0.2148, 0.5454, -23.47, 0.8161),
    ("raised-cosine", {"p": 0.31}, 0.1877, 0.4554, -19.99, 0.9279),
    ("raised-cosine", {"p": 0.17}, 0.1977, 0.4916, -22.08, 0.8856),
    ("hann", {}, 0.2619, 0.7273, -31.36, 0.6667),
    ("cosine-power", {"m": 3}, 0.3016, 0.9091, -39.40, 0.5763),
    ("cosine-power", {"m": 4}, 0.3369, 1.0909, -46.66, 0.5143),
    ("hamming", {}, 0.2371, 0.7273, -39.83, 0.7338),
    ("raised-cosine-squared", {"p": 0.08}, 0.2371, 0.7273, -39.83, 0.7338),
    ("blackman", {}, 0.2988, 1.0909, -56.56, 0.5791),
    ("kaiser", {}, 0.1985, 0.5007, -23.69, 0.8822),
    ("kaiser", {"beta": 6}, 0.2545, 0.7886, -44.41, 0.6827),
    ("dpss", {"psi0": 0.1}, 0.1726, 0.4006, -15.95, 0.9830),
    ("dpss", {"psi0": 0.2}, 0.2008, 0.5116, -24.65, 0.8722),
    ("dpss", {"psi0": 0.4}, 0.2598, 0.8479, -52.26, 0.6677),
]
SIX = [
    ("uniform", {}, 0.6667, -12.43, 6),
    ("hann", {}, 1.3333, -29.68, 4.000),
    ("hamming", {}, 1.3333, -44.87, 4.403),
    ("blackman", {}, 2.0, None, 3.475),
    ("kaiser", {"beta": 3}, 0.9085, -23.64, 5.329),
    ("kaiser", {"beta": 6}, 1.4590, -42.82, 4.109),
]
SECTOR = {"from_deg": -45, "to_deg": 45}
WIDTHS = {"hpbw_deg": 20, "fnbw_deg": 40}
BROAD_NULLS = WIDTHS | {"broad_null_deg": "35:40", "symmetric": True}
TABLE_3 = [1, 0.812, 0.507, 0.196, -0.016, -0.087, -0.051, 0.011, 0.035]
TABLE_3 += [0.012, -0.018, -0.020, 0.005, 0.020, 0.009, -0.012, -0.009, 0.005]
JERVASE = [
    (SECTOR, [1, -0.065, -0.142, 0.157, -0.055, -0.052]),
    (SECTOR | {"stop_weight": 0.1}, [1, -0.138, -0.085, 0.136, -0.110, 0.044]),
    (SECTOR | {"stop_weight": 0.01}, [1, -0.195, -0.009, 0.072, -0.076, 0.042]),
    (WIDTHS, [1, 0.800, 0.484, 0.184, -0.017, -0.069]),
    (WIDTHS | {"stop_weight": 0.001}, [1, 0.936, 0.667, 0.171, -0.150, -0.022]),
    (WIDTHS | {"stop_weight": 0.001}, TABLE_3),
    (BROAD_NULLS | {"pass_weight": 0.1}, [1, 0.800, 0.489, 0.197, 0.009, -0.043]),
    (BROAD_NULLS | {"stop_weight": 0.001}, [1, 0.941, 0.539, 0.223, -0.086, -0.075]),
]


def figures(array, method, **params):
    return metrics(array, design(array, method, **params).weights[0])


@pytest.mark.parametrize(("method", "params", "hpbw", "bwnn", "sidelobe", "efficiency"), ELEVEN)
def test_windows_on_eleven_elements(method, params, hpbw, bwnn, sidelobe, efficiency):
    found = figures(Array.grid(11), method, **params)
    ours = (found["hpbw_u"], found["bwnn_u"], found["directivity"] / 11, found["taper_efficiency"])
    assert ours == pytest.approx((hpbw, bwnn, efficiency, efficiency), abs=1e-4)
    assert found["peak_sidelobe_db"] == pytest.approx(sidelobe, abs=0.01)


@pytest.mark.parametrize(("method", "params", "bwnn", "sidelobe", "directivity"), SIX)
def test_windows_on_six_elements_and_on_six_by_two(method, params, bwnn, sidelobe, directivity):
    found, planar = figures(Array.grid(6), method, **params), figures(Array.grid(6, 2), method, **params)
    assert found["directivity"] == pytest.approx(directivity, abs=1e-3)
    for one in (found, planar):
        assert one["bwnn_u"] == pytest.approx(bwnn, abs=1e-4)
        assert one["peak_sidelobe_db"] == pytest.approx(sidelobe, abs=0.01)
    assert planar["hpbw_v"] == pytest.approx(1)  # the two-element factor


@pytest.mark.parametrize(
    ("psi0", "half"),
    [
        (0.025, [0.975, 0.984, 0.991, 0.996, 0.999]),
        (0.06, [0.865, 0.912, 0.950, 0.978, 0.994]),
        (0.10, [0.678, 0.785, 0.875, 0.943, 0.986]),
        (0.20, [0.274, 0.466, 0.665, 0.839, 0.958]),
        (0.40, [0.043, 0.168, 0.391, 0.670, 0.907]),
    ],
)
def test_van_trees_table_3_2(psi0, half):
    weights = design(Array.grid(11), "dpss", psi0=psi0).weights[0]
    assert weights[:5] / weights[5] == pytest.approx(half, abs=0.001)


def test_dolph_chebyshev_example():
    half = [0.0633, 0.1035, 0.1517, 0.1815]
    assert design(Array.grid(8), "chebyshev", sidelobe_db=db(20)).weights[0] == pytest.approx(
        half + half[::-1], abs=5e-5
    )


@pytest.mark.parametrize(("method", "bwnn"), [("chebyshev", 0.5606), ("riblet", 0.3948)])
def test_riblet_beats_dolph_at_quarter_wave_spacing(method, bwnn):
    found = figures(Array.grid(21, 1, 0.25), method, sidelobe_db=30)
    assert (found["bwnn_u"], found["peak_sidelobe_db"]) == pytest.approx((bwnn, -30), abs=1e-4)


def test_least_squares_note():
    half = [0.0804, 0.1147, 0.1422, 0.1574]
    weights = design(Array.grid(8), "least-squares", mask=EXAMPLES / "fir-bands.csv").weights[0]
    assert weights == pytest.approx(half + half[::-1], abs=5e-5)


@pytest.mark.parametrize(("params", "outward"), JERVASE)
def test_jervase_tables(params, outward):
    half = design(Array.grid(2 * len(outward)), "eigen", **params).weights[0, len(outward) :]
    assert half / half[0] == pytest.approx(outward, abs=0.001)


def test_steyskal_three_close_nulls():
    weights = design(Array.grid(21), nulls_deg=np.degrees(np.arcsin([0.21, 0.22, 0.23]))).weights[0]
    assert db(plain_sum(line(21), weights, [0.21, 0.22, 0.23])).max() < -200
    weights /= 21 * np.sum(np.abs(weights) ** 2)  # his level is against the peak before the nulls
    assert db(plain_sum(line(21), weights, np.linspace(0.18, 0.26, 801))).max() == pytest.approx(
        -44.2, abs=0.1
    )


@pytest.mark.parametrize(
    ("array", "level"), [(["--elements", 10], 30), (["--positions", EXAMPLES / "uneven-positions.csv"], 25)]
)
def test_bell_examples(cli, array, level):
    found = cli(f"design --method max-directivity --sidelobe {level} --json", *array).json
    ideal, x = found["beams"][0]["ideal"], np.array(found["positions_wl"])[:, 0]
    assert line_figures(x, weights_of(ideal))["peak_sidelobe_db"] == pytest.approx(-level, abs=0.05)
    assert (
        ideal["metrics"]["directivity"]
        >= figures(Array.grid(10), "chebyshev", sidelobe_db=level)["directivity"] - 0.01
    )

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import hwbeam

# Taps and bands, and the published peak errors of the ideal, of rounding and of the optimum, at 8 bits.
CASES = [
    (35, [(0, 0.4, 1), (0.5, 1, 0)], 0.01599, 0.03267, 0.03001),
    (45, [(0, 0.4, 1), (0.5, 1, 0)], 0.00718, 0.03706, 0.02963),
    (35, [(0, 0.24, 1), (0.4, 0.68, 0), (0.84, 1, 1)], 0.00265, 0.04688, 0.01787),
    (35, [(0.02, 0.42, 1), (0.52, 0.98, 0)], 0.01766, 0.04696, 0.03300),
]


def peak_error(taps, bands, points=3000):
    return max(
        np.abs(np.abs(signal.freqz(taps, worN=np.pi * np.linspace(start, end, points))[1]) - level).max()
        * (weight[0] if weight else 1)
        for start, end, level, *weight in bands
    )


def command(taps, bands, bits=8):
    return f"fir --json --taps {taps} --bits {bits} " + " ".join(
        f"--band {':'.join(map(str, band))}" for band in bands
    )


@pytest.mark.parametrize(("taps", "bands", "ideal", "rounded", "optimum"), CASES)
def test_the_published_cases(cli, taps, bands, ideal, rounded, optimum):
    found = cli(command(taps, bands)).json
    assert (found["frac_bits"], found["taps"]) == (7, found["taps"][::-1])
    assert peak_error(np.array(found["taps"]) / 128, bands) == pytest.approx(found["peak_error"], rel=1e-3)
    assert (found["ideal"]["peak_error"], found["rounded"]["peak_error"]) == pytest.approx(
        (ideal, rounded), rel=0.01
    )
    assert optimum * 0.999 <= found["peak_error"] <= optimum * 1.1


def test_exact_reaches_the_optimum_even_from_a_poor_start(monkeypatch):
    taps, bands, _, _, optimum = CASES[0]  # the benchmark solves them all
    monkeypatch.setattr("hwbeam.beams.filters.fixed.search", lambda fit, seed, effort: fit.rounded)
    assert peak_error(hwbeam.fir(taps, 8, bands, quantizer="exact").taps / 128, bands) == pytest.approx(
        optimum, rel=0.01
    )


@pytest.mark.parametrize("taps", [6, 7])
def test_exact_agrees_with_trying_everything(taps):
    bands = [(0, 0.25, 1), (0.6, 1, 0, 3)]
    halves = np.array(list(itertools.product(range(-8, 8), repeat=(taps + 1) // 2)))
    every = np.hstack([halves, halves[:, taps // 2 - 1 :: -1]]) / 8
    errors = [
        (weight[0] if weight else 1)
        * np.abs(
            every @ np.cos(np.pi * np.outer(np.arange(taps) - (taps - 1) / 2, np.linspace(start, end, 100)))
            - level
        ).max(axis=1)
        for start, end, level, *weight in bands
    ]
    assert hwbeam.fir(taps, 4, bands, quantizer="exact").peak_error == pytest.approx(
        np.max(errors, axis=0).min(), rel=2e-3
    )


def test_the_designs_are_scipys():
    bands = [(0, 0.3, 1, 1), (0.4, 1, 0, 7)]
    edges = [0, 0.3, 0.4, 1]
    theirs = {
        "least-squares": signal.firls(31, edges, [1, 1, 0, 0], weight=[1, 7]),
        "minimax": signal.remez(31, edges, [1, 0], weight=[1, 7], fs=2, grid_density=64),
    }
    for method, taps in theirs.items():
        assert hwbeam.fir(31, 32, bands, method).taps / 2**31 == pytest.approx(taps, abs=1e-5)
    windowed = hwbeam.fir(31, 32, bands, "kaiser", beta=5, span="n-1", quantizer="round").taps / 2**31
    assert windowed == pytest.approx(
        signal.firwin(31, 0.35, window=("kaiser", 5), scale=False), rel=1e-4, abs=1e-8
    )


@given(
    taps=st.integers(5, 40),
    bits=st.integers(4, 32),
    edge=st.floats(0.1, 0.6),
    level=st.sampled_from([0.7, 1, 3.5]),
    method=st.sampled_from(["minimax", "least-squares", "window"]),
)
def test_the_search_is_never_worse_than_rounding_and_its_taps_fit(taps, bits, edge, level, method):
    found = hwbeam.fir(taps, bits, [(0, edge, level), (edge + 0.2, 1, 0, 2)], method, effort=0.1)
    rounded = found.to_dict()["rounded"]
    ideal = np.array(found.to_dict()["ideal"]["taps"])
    assert found.peak_error <= rounded["peak_error"]
    assert -(2 ** (bits - 1)) <= found.taps.min() <= found.taps.max() < 2 ** (bits - 1)
    assert np.abs(rounded["taps"] - ideal * 2**found.frac_bits).max() <= 1


def test_edges_in_hertz(cli):
    found = cli("fir --taps 35 --bits 8 --rate 48kHz --band 0:9600:1 --band 12k:24000:0 --json").json
    assert found["taps"] == cli(command(*CASES[0][:2])).json["taps"]


@pytest.mark.parametrize("more", ["", "--no-overflow"])
def test_the_headroom_is_that_of_the_worst_input(cli, more):
    found = cli(f"{command(*CASES[0][:2], 12)} {more}").json
    taps, facts = np.array(found["taps"]), dict(found["datapath"])
    headroom_db, worst = facts.pop("headroom_db"), np.where(taps > 0, -32768, 32767)
    exact = taps @ worst / 2**11
    assert headroom_db == pytest.approx(20 * np.log10(32767 / -exact), abs=0.001)
    assert (headroom_db >= 0) == bool(more)
    assert hwbeam.DataPath(**facts).filter_and_sum(taps, worst)[-1] == (round(exact) if more else -32768)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--taps 11 --bits 3 --band 0:0.2:1", "from 4 to 32"),
        ("--taps 99999 --bits 8 --band 0:0.2:1", "taps"),
        ("--taps 10 --bits 8 --band 0:0.2:0 --band 0.4:1:1", "odd number"),
        ("--taps 11 --bits 8 --band 0:0.4:1 --band 0.3:1:0", "overlap"),
        ("--taps 11 --bits 8 --band 0:4000:1", "--rate"),
        ("--taps 11 --bits 8 --band 0:0.2:-40", "not decibels"),
        ("--taps 11 --bits 8 --band 0:0.2", "FROM:TO:LEVEL"),
        ("--taps 11 --bits 8 --band 0:0.2:0", "nothing would pass"),
        ("--taps 11 --bits 8 --band 0:0.3:1 --band 0.6:1:0 --frac-bits 12", "cannot hold"),
        ("--taps 101 --bits 8 --band 0:0.2:1 --quantizer exact", "up to 64 taps"),
        ("--taps 11 --bits 8 --band 0:0.2:1 --format coe", "--output"),
        ("--taps 11 --bits 8 --band 0:0.2:1 --method remes", "unknown FIR method"),
    ],
)
def test_bad_requests(cli, options, cause):
    assert cause in cli(f"fir {options}", status=2).err

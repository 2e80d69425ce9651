"""Long minimax filters, Hilbert transformers and differentiators."""

import numpy as np
import pytest
from scipy import signal

import hwbeam
from hwbeam.beams.filters.bands import parse_bands
from hwbeam.beams.filters.minimax import minimax
from hwbeam.beams.filters.response import WantedResponse
from tests.filters.test_design import peak_error

ROUND = {"quantizer": "round"}


@pytest.mark.parametrize(
    ("count", "bands", "type"),
    [
        (151, [(0, 0.3, 1), (0.34, 1, 0, 5)], "symmetric"),
        (40, [(0, 0.2, 0), (0.3, 0.5, 1), (0.6, 1, 0)], "symmetric"),
        (31, [(0.1, 0.9, 1)], "hilbert"),
        (16, [(0, 0.9, 1)], "differentiator"),
    ],
)
def test_the_linear_program_finds_what_remez_finds(monkeypatch, count, bands, type):
    wanted = WantedResponse(parse_bands(bands, None), type)
    by_remez = minimax(count, wanted)
    monkeypatch.setattr("hwbeam.beams.filters.minimax._by_exchange", lambda *given: None)
    by_program = minimax(count, wanted)
    assert by_program == pytest.approx(by_remez, abs=2e-5) and (by_program != by_remez).any()


def test_a_filter_far_longer_than_it_needs_is_exact_to_its_last_bits():
    bands = [(0, 0.2, 1), (0.6, 1, 0)]
    found = hwbeam.fir(200, 32, bands, **ROUND)
    assert peak_error(found.taps / 2**found.frac_bits, bands) < 2e-8


def test_a_wide_gap_does_not_take_the_bits_that_the_bands_need():
    bands = [(0, 0.2, 0), (0.25, 0.4, 1), (0.7, 1, 0)]
    found = hwbeam.fir(141, 16, bands, **ROUND)
    taps = found.taps / 2**found.frac_bits
    equal_gaps = signal.remez(141, [0, 0.2, 0.25, 0.4, 0.45, 1], [0, 1, 0], fs=2)
    assert peak_error(taps, bands) < 1.2 * peak_error(equal_gaps, bands)
    assert np.abs(np.fft.rfft(taps, 4096)).max() < 1.15


@pytest.mark.parametrize("method", ["remez", "firls", "blackman"])
@pytest.mark.parametrize("count", [47, 48])
def test_what_they_do_to_a_cosine(method, count):
    time, turn = np.arange(200), 0.3 * np.pi
    delayed = time[count - 1 :] - (count - 1) / 2
    for type, band, expected in (
        ("hilbert", (0.15, 0.85, 1), np.sin(turn * delayed)),
        ("differentiator", (0, 0.8, 1), -turn * np.sin(turn * delayed)),
    ):
        found = hwbeam.fir(count, 16, [band], method, type=type, effort=0.02)
        output = np.convolve(np.cos(turn * time), found.taps / 2**found.frac_bits, "valid")
        assert output == pytest.approx(expected, abs=2e-3)
        assert found.taps.tolist() == (-found.taps[::-1]).tolist() and found.peak_error < 0.03


def test_a_hilbert_transformer_keeps_its_zeros_and_beats_rounding(cli):
    found = cli("fir --type hilbert --taps 31 --bits 8 --band 0.1:0.9:1 --plot h.png --json").json
    assert not any(found["taps"][1::2])
    assert found["peak_error"] == pytest.approx(
        peak_error(np.array(found["taps"]) / 128, [(0.1, 0.9, 1)]), 1e-3
    )
    assert found["peak_error"] < found["rounded"]["peak_error"]


def test_units_and_spellings(cli):
    plain = cli("fir --taps 21 --bits 12 --band 0:0.2:0.5 --band 0.4:1:0 --quantizer round --json").json
    spelt = cli(
        "fir --taps 21 --bits 12bit --rate 100MSPS --band 0:10MHz:-6.0206dB --band 0.4pi:50M:0 "
        "--method Remez --quantizer round --json"
    ).json
    assert spelt["taps"] == plain["taps"]


@pytest.mark.parametrize("flag", ["--seed", "--effort"])
def test_rounding_says_that_it_does_not_search(cli, flag):
    err = cli(f"fir --taps 9 --bits 8 --band 0:0.2:1 --band 0.5:1:0 --quantizer round {flag} 3").err
    assert f"{flag} has no effect" in err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--taps 11 --type hilbert --band 0:0.9:1", "above 0"),
        ("--taps 11 --type differentiator --band 0:1:1", "even number"),
        ("--taps 11 --method hilbert --band 0.1:0.9:1", "--type hilbert"),
        ("--taps 11 --band 0:4kHz:1", "--rate"),
        ("--taps 11 --band 0:0.4:1 --param beta=3", "for a window"),
        ("--taps 11", "--band, or --coefficients"),
    ],
)
def test_bad_requests(cli, options, cause):
    assert cause in cli(f"fir --bits 8 {options}", status=2).err

"""Filters designed elsewhere, in the files that their tools write."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, signal

import hwbeam
from tests.filters.test_design import CASES, peak_error

H = np.array([-0.030487060546875, 0.125, 0.5, 0.25, -0.0625])  # not symmetric, so that the order shows
Q15 = [-999, 4096, 16384, 8192, -2048]  # -999 marks a gap in other tables


def joined(separator, form="{}", values=H):
    return separator.join(form.format(value) for value in values)


TEXTS = {
    "column.txt": joined("\n"),
    "savetxt.txt": "# lowpass\n" + joined("\n", "{:.18e}"),
    "row.csv": joined(","),
    "save-ascii.dat": "  " + joined("  ", "{:.15e}"),
    "pandas.csv": ",0\n" + "".join(f"{n},{h}\n" for n, h in enumerate(H)),
    "named.csv": "Tap,Coefficient\n" + "".join(f"{n + 1},{h}\n" for n, h in enumerate(H)),
    "bracketed.csv": "n,h[n]\n" + "".join(f"{n},{h}\n" for n, h in enumerate(H)),
    "german.csv": "Nr;Wert\n" + "".join(f"{n};{h}\n" for n, h in enumerate(H)).replace(".", ","),
    "german.txt": joined("\r\n").replace(".", ","),
    "titled.txt": "Passband [0 0.25] of Nyquist\nh\n" + joined("\n"),
    "wrapped.txt": "-0.030487060546875, 0.125, 0.5,\n0.25, -0.0625\n",
    "python.txt": f"h = [\n    {joined(', ')},\n]",
    "matlab.fcf": "% Coefficient Format: Decimal\n\n% Filter Length : 5\n\nNumerator:\n" + joined("  \n"),
    "fdacoefs.h": '/*\n * Numerator : s16,15 -> [-1 1)\n */\n#include "tmwtypes.h"\nconst int BL = 5;\n'
    f"const int16_T B[5] = {{\n {joined(', ', values=Q15)}\n}};",
    "float.c": f"static const float taps[5] = {{{joined(', ', '{}f')}}};",
    "real.coe": f"; a comment\nRadix = 10;\nCoefData = {joined(', ')};",
    "decimal.coe": "radix=10; a comment = 3\ncoefdata=\n" + joined(",\n", values=Q15) + ";",
    "hex.COE": "Radix = 16;\nCoefficient_Width = 16;\n"
    f"CoefData = {joined(',', '{:04x}', np.mod(Q15, 2**16))};",
    "binary.coe": f"radix=2;\ncoefdata={joined(' ', '{:016b}', np.mod(Q15, 2**16))};",
    "integers.txt": joined("\n", values=Q15),
    "descending.csv": "n,h\n" + "".join(f"{n},{H[n]}\n" for n in range(4, -1, -1)),
    "numpy2.txt": f"[{joined(', ', 'np.float64({})')}]",
    "divided.m": f"h = [{joined(' ', values=4 * H)}] / 4;",
    "power.py": f"h = np.array([{joined(', ', values=Q15)}]) / 2**15",
    "assigned.m": "Low-pass filter\n" + "".join(f"h({n + 1}) = {h};\n" for n, h in enumerate(H)),
    "console.txt": "b =\n\n  1.0e-01 *\n\n  Columns 1 through 4\n\n"
    f"  -0.30487060546875 {joined('  ', values=10 * H[1:4])}\n\n  Column 5\n\n  -0.625\n",
    "gnuradio.csv": f"restype,fir,,,,\nfs,48000,,,,\nntaps,5\ntaps,{joined(',')}\n",
    "hex.h": f"const int16_t h[5] = {{{joined(', ', '0x{:04X}', np.mod(Q15, 2**16))}}};",
    "double.fcf": "% Coefficient Format: Hexadecimal\nNumerator:\n" + H.astype(">f8").tobytes().hex("\n", 8),
    "fixed.fcf": "% Coefficient Format: Binary\n% Numerator : s16,15 -> [-1 1)\nNumerator:\n"
    + joined("\n", "{:016b}", np.mod(Q15, 2**16)),
}


@pytest.mark.parametrize("name", [*TEXTS, "h.npy", "h.mat"])
def test_each_export_gives_the_same_taps(cli, name):
    np.save("h.npy", H)
    io.savemat("h.mat", {"Num": H, "freqs": np.arange(9.0)})
    if name in TEXTS:
        Path(name).write_text(TEXTS[name])
    found = cli("fir --bits 16 --json --coefficients", name).json
    assert (found["taps"], found["frac_bits"], found["peak_error"]) == (Q15, 15, 0)


def test_a_saved_iir_filter_is_not_taken_for_its_numerator(cli):
    io.savemat("iir.mat", dict(zip(("Num", "Den"), signal.butter(4, 0.3), strict=True)))
    assert "IIR" in cli("fir --bits 16 --coefficients iir.mat", status=2).err
    np.savetxt("sos.txt", signal.butter(2, 0.3, output="sos"))
    assert "second-order section" in cli("fir --bits 16 --coefficients sos.txt").err


def test_the_header_that_pandas_gives_a_column_is_pointed_out(cli):
    Path("h.csv").write_text("0\n0.25\n0.5\n0.25\n")
    assert "pandas" in cli("fir --bits 16 --coefficients h.csv").err


def test_integers_of_unknown_scale():
    assert "2^15" in hwbeam.fir(None, 16, None, coefficients=Q15).warnings[0]
    told = hwbeam.fir(None, 16, None, coefficients=Q15, frac_bits=14)
    assert (told.taps.tolist(), told.frac_bits, told.warnings) == (Q15, 14, [])
    narrower = hwbeam.fir(None, 8, None, coefficients=Q15, quantizer="round")
    assert (narrower.taps.tolist(), narrower.frac_bits) == ([-4, 16, 64, 32, -8], 7)
    difference = hwbeam.fir(None, 8, None, coefficients=[1, -1])
    assert (difference.taps / 2**difference.frac_bits).tolist() == [1, -1]


def test_a_remez_filter_with_its_bands_reaches_the_published_optimum():
    count, bands, _, _, optimum = CASES[2]
    taps = signal.remez(count, [edge for band in bands for edge in band[:2]], [1, 0, 1], fs=2)
    assert peak_error(hwbeam.fir(None, 8, bands, coefficients=taps).taps / 128, bands) < 1.1 * optimum


def test_a_half_band_filter_keeps_its_zeros_and_its_symmetry():
    found = hwbeam.fir(None, 9, None, coefficients=np.append(signal.firwin(31, 0.5), 0), effort=0.1)
    assert np.flatnonzero(found.taps[1::2]).tolist() == [7]
    assert found.taps[:31].tolist() == found.taps[30::-1].tolist()


def change(found, taps, ideal):
    return np.abs(np.fft.rfft(taps / 2**found.frac_bits - ideal, 8192)).max()


def test_a_minimum_phase_filter_changes_less_than_by_rounding():
    ideal = signal.minimum_phase(signal.firwin(61, 0.3))
    found = hwbeam.fir(None, 8, None, coefficients=ideal)
    assert change(found, found.taps, ideal) < 0.95 * change(found, np.rint(ideal * 128), ideal)


@settings(max_examples=25)
@given(
    count=st.integers(2, 12),
    bits=st.integers(4, 32),
    sign=st.sampled_from([0, 1, -1]),
    size=st.sampled_from([0.5, 1, 3]),
    seed=st.integers(0, 99),
)
def test_any_taps_fit_keep_their_symmetry_and_report_their_true_error(count, bits, sign, size, seed):
    ideal = np.random.default_rng(seed).normal(size=count)
    ideal += sign * ideal[::-1]
    ideal *= size / np.abs(ideal).max()
    found = hwbeam.fir(None, bits, None, coefficients=ideal, effort=0.01)
    assert -(2 ** (bits - 1)) <= found.taps.min() <= found.taps.max() < 2 ** (bits - 1)
    assert not sign or (found.taps == sign * found.taps[::-1]).all()
    assert found.peak_error == pytest.approx(change(found, found.taps, ideal), rel=0.01, abs=1e-15)
    assert found.peak_error <= 1.01 * change(found, np.rint(ideal * 2**found.frac_bits), ideal) + 1e-15


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        ("b,a\n0.1,1\n0.2,-0.5\n0.1,0.2", "", "2 columns"),
        ("h = 0.25 * [1 2 1];", "", "arithmetic"),
        ("h = [1 2 1] / sum(w);", "", "arithmetic"),
        ("h[0] = 0.1\nh[2] = 0.3", "", "each tap"),
        ("0.1+0.2i\n0.3-0.1i", "", "complex"),
        ("0.1\nnan\n0.3", "", "line 2"),
        ("Numerator:\n0.1\n0.2\nDenominator:\n1\n0.5", "", "IIR"),
        ("% Coefficient Format: Binary\nNumerator:\n0011\n0100", "", "Decimal"),
        ("int b[] = {1, 2, 1}, a[] = {4, 5, 6};", "", "2 lists"),
        ("radix=16;\ncoefdata=00ff,xyz;", "", "radix 16"),
        ("n,h\n0,(0.1)\n1,0.2", "", "line 2"),
        ("n,h\n0,\n1,\n2,\n3,", "", "no taps"),
        ("0.1,,0.3,0.4", "", "line 1"),
        ("0.1\n0.2", "--taps 3", "has 2 taps"),
        ("0.1\n0.2", "--method kaiser", "drop --method"),
    ],
)
def test_what_is_not_one_fir_filter_is_refused(cli, text, more, cause):
    Path("h.txt").write_text(text)
    assert cause in cli(f"fir --bits 16 --coefficients h.txt {more}", status=2).err

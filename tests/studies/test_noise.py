"""The SQNR of a study, against textbook figures and against the HDL in Icarus Verilog."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.fpga.boards import write_board
from tests.support import need_tool

QUICK = {"quantizer": "round", "trials": 2}
HALF_SCALE_DB = 1.76 - 6.02


def cases(board=None, method=None, **options):
    return hwbeam.study(board, method, **QUICK | options).cases


@pytest.mark.parametrize(("method", "steer_deg"), [("uniform", 0), ("hamming", 23)])
def test_the_sqnr_follows_the_bits_and_the_arrays_gain(method, steer_deg):
    widths = {"sample_bits": [2, 7, 12], "output_bits": 32}
    found = cases(None, method, elements="5,16", word_bits=12, steer_deg=steer_deg, **widths)
    assert len(found) == 6
    for case in found:
        taper = np.abs(hwbeam.design(None, method, elements=case["elements"]).beams[0].weights)
        gain_db = 10 * np.log10(taper.sum() ** 2 / (taper**2).sum())
        wanted_db = 6.0206 * case["sample_bits"] + HALF_SCALE_DB + gain_db
        assert case["sqnr_db"] == pytest.approx(wanted_db, abs=0.15)
        assert case["theory"]["sqnr_db"] == pytest.approx(wanted_db, abs=0.02)
        assert case["saturation_probability"] == 0


def test_a_narrow_output_sets_the_noise_and_the_samples_stay_the_boards():
    for case in cases("axi8", steer_deg=11, output_bits="11:13"):
        # The default shift leaves 6 dB of room.
        assert case["sqnr_db"] == pytest.approx(6.0206 * (case["output_bits"] - 1) + HALF_SCALE_DB, abs=0.15)
        assert case["sample_bits"] == 16


@pytest.mark.parametrize("more", [{}, {"require_sidelobe_db": 10}, {"dead_elements": [2]}])
def test_an_array_with_no_hardware_gets_digital_weights(more):
    (case,) = cases(elements=6, steer_deg=9, sample_bits=7, **more)
    assert (case["word_bits"], case["output_bits"]) == (16, 16)
    gain_db = 10 * np.log10(5 if "dead_elements" in more else 6)
    assert case["sqnr_db"] == pytest.approx(6.0206 * 7 + HALF_SCALE_DB + gain_db, abs=0.15)


def test_a_width_that_a_stated_accumulator_cannot_take_is_named():
    with pytest.raises(hwbeam.InputError, match=r"sample_bits. 32 does not fit datapath\.accumulator_bits"):
        cases(write_board(datapath="accumulator_bits = 20"), sample_bits=[8, 32])


def test_a_transmitter_gains_only_over_outputs_that_round_apart():
    alike, turned, apart = cases("axi8", mode="tx", steer_deg=[0, 30, 13], output_bits=12)
    one_output_db = 6.0206 * 11 + HALF_SCALE_DB
    assert alike["sqnr_db"] == pytest.approx(one_output_db, abs=0.4)
    assert apart["sqnr_db"] == pytest.approx(one_output_db + 10 * np.log10(8), abs=0.4)
    for case in alike, turned, apart:
        assert case["theory"]["sqnr_db"] == pytest.approx(case["sqnr_db"], abs=0.4)
    (of_input,) = cases("axi8", mode="tx", steer_deg=13, sample_bits=8, output_bits=24)
    assert of_input["sqnr_db"] == pytest.approx(6.0206 * 8 + HALF_SCALE_DB, abs=0.15)


@pytest.mark.parametrize("datapath", ["shift = 9", "shift = 0, accumulator_bits = 17"])
def test_saturation_is_the_share_of_a_sinusoid_beyond_the_limit(datapath):
    """Four elements at half scale give twice the range of the output, or of the accumulator."""
    board = write_board(4, 10, datapath)
    (case,) = cases(board, steer_deg=17, sample_bits=8, output_bits=8 if "9" in datapath else 24)
    assert case["saturation_probability"] == pytest.approx(2 / 3, abs=0.01)
    assert case["theory"]["saturation_probability"] == pytest.approx(2 / 3, abs=0.01)
    assert case["sqnr_db"] < 10


def test_the_seed_alone_decides_the_figures():
    first, again, other = (cases("axi8", sample_bits=9, seed=seed)[0]["sqnr_db"] for seed in (1, 1, 2))
    assert first == again != other


def test_the_widths_change_no_other_figure_and_reach_every_output(cli):
    line = "study --board axi8 --steer 13 --quantizer round --trials 5 --phase-error 1:2:1"
    plain = cli(f"{line} --json --csv plain.csv").json
    swept = cli(f"{line} --sample-bits 8,10 --json --csv swept.csv --plot p.svg").json
    assert "datapath" not in plain and "sqnr" not in str(plain) + Path("plain.csv").read_text()
    assert [case["sample_bits"] for case in swept["cases"]] == [8, 10, 8, 10]
    for case, wider in zip(plain["cases"], swept["cases"][1::2], strict=True):
        assert case.pop("theory").items() < wider["theory"].items()
        assert case.items() < wider.items()
    rows = csv.DictReader(Path("swept.csv").read_text().splitlines())
    assert [float(row["sqnr_db"]) for row in rows] == [case["sqnr_db"] for case in swept["cases"]]
    assert "SQNR (dB)" in Path("p.svg").read_text()
    assert f"{swept['cases'][1]['sqnr_db']:.2f}" in cli(f"{line} --sample-bits 8,10").out


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"board": "ula8", "sample_bits": 8}, "sample_bits.*ula8 has analog parts"),
        ({"elements": 4, "word_bits": 8, "phase_bits": 4, "output_bits": 8}, "output_bits.*analog parts"),
        ({"board": "axi8", "sample_bits": "8,33"}, "sample_bits.*32"),
        ({"board": "axi8", "output_bits": 7.5}, "whole"),
        ({"board": "axi8", "output_bits": 8, "mode": "both"}, "one.*mode"),
        ({"board": "nested29", "output_bits": 8, "mode": "tx"}, "nested29 only receives"),
    ],
)
def test_what_has_no_such_data_path_is_refused(options, complaint):
    with pytest.raises(hwbeam.InputError, match=complaint):
        cases(**options)


_TESTBENCH = """
module play;
    reg [{inputs}*16-1:0] samples[0:{beats}-1];
    reg clock = 0, resetn = 0;
    integer sent = 0, received = 0;
    wire [{outputs}*16-1:0] out;
    wire ready, valid;
    wire offers = resetn && sent < {beats};
    hwb_core core (
        .aclk(clock), .aresetn(resetn), .trigger(1'b0), .s_axis_tdata(samples[sent]), .s_axis_tuser(16'd0),
        .s_axis_tlast(1'b0), .s_axis_tvalid(offers), .s_axis_tready(ready), .m_axis_tdata(out),
        .m_axis_tvalid(valid), .m_axis_tready(1'b1), .s_axi_aclk(clock), .s_axi_aresetn(resetn),
        .s_axi_awvalid(1'b0), .s_axi_wvalid(1'b0), .s_axi_arvalid(1'b0), .s_axi_bready(1'b1),
        .s_axi_rready(1'b1)
    );
    always #1 clock = !clock;
    always @(posedge clock) begin
        if (offers && ready) sent <= sent + 1;
        if (resetn && valid) begin
            $display("out %h", out);
            received = received + 1;
        end
        if (received == {beats}) $finish;
    end
    initial begin
        $readmemh("samples.mem", samples);
        #10 resetn = 1;
        #1000000 $finish;
    end
endmodule
"""


def through_icarus(folder, samples, outputs):
    """A row of numbers for each beat, in and out. Each takes two bytes."""
    beats, inputs = samples.shape
    (folder / "samples.mem").write_text("\n".join(row[::-1].astype(">i2").tobytes().hex() for row in samples))
    (folder / "play.v").write_text(_TESTBENCH.format(inputs=inputs, outputs=outputs, beats=beats))
    subprocess.run(["iverilog", "-o", "play", "play.v", "-f", "hwb_core.f"], cwd=folder, check=True)
    printed = subprocess.run(["vvp", "-n", "play"], cwd=folder, check=True, capture_output=True, text=True)
    words = [line[4:] for line in printed.stdout.splitlines() if line.startswith("out ")]
    return np.array([np.frombuffer(bytes.fromhex(word), ">i2")[::-1] for word in words], float)


@pytest.mark.parametrize("form", ["receive", "transmit", "filters"])
def test_the_sqnr_is_that_of_the_simulated_hdl(form):
    """With another tone and other noise than the study's. Both roundings count in these data paths."""
    need_tool("iverilog")
    fpga = {"receive": "", "transmit": "transmit = true", "filters": "multipliers = 15"}[form]
    widths = {"sample_bits": 10, "output_bits": 10 if form == "transmit" else 12}
    datapath = ", ".join(f"{key} = {bits}" for key, bits in widths.items())
    board = write_board(3, 10, datapath, fpga, taps=5 if form == "filters" else None)
    beam = {"method": "kaiser", "steer_deg": 19, "quantizer": "round"}
    (case,) = cases(board, **beam, **widths, frequency_hz=1000)
    codes = hwbeam.build(board, **beam, target="rtl", folder="core").table.codes[0] / 2 ** case["shift"]

    rng = np.random.default_rng(7)
    positions_wl = hwbeam.load_board(board).array.positions_wl[:, 0]
    arriving = np.exp(2j * np.pi * positions_wl * np.sin(np.radians(19)))
    tone = 256 * np.exp(2j * np.pi * 0.12503 * np.arange(12000 if form == "filters" else 6000))
    clean = tone[:, None] if form == "transmit" else np.outer(tone, arriving)
    clean = clean.real if form == "filters" else clean.view(float)
    noisy = clean + rng.uniform(-0.5, 0.5, clean.shape)
    outputs = through_icarus(Path("core"), np.rint(noisy), {"receive": 2, "transmit": 6, "filters": 1}[form])

    if form == "filters":
        exact = sum(np.convolve(noisy[:, n], codes[n])[: len(tone)] for n in range(3))
        found = outputs[:, 0]
    elif form == "transmit":
        exact = noisy.view(complex)[:, 0] * (codes @ [1, 1j] @ arriving)
        found = outputs.view(complex) @ arriving
    else:
        exact = noisy.view(complex) @ (codes @ [1, 1j])
        found = outputs.view(complex)[:, 0]
    measured_db = 10 * np.log10(np.var(exact) / np.var(found - exact))
    assert case["sqnr_db"] == pytest.approx(measured_db, abs=0.2)
    assert case["theory"]["sqnr_db"] == pytest.approx(measured_db, abs=0.2)

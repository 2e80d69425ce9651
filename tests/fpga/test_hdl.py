"""The HDL in Verilator, flashed over its own UART and held to the Python model bit for bit."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.targets.fpga.pins import load_dev_board
from hwbeam.targets.fpga.project import design_for
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.chips import wire_of
from tests.emulators.fpga import Fpga, build_fpga_harness
from tests.emulators.machines import wait_for
from tests.fpga.boards import write_board
from tests.support import db, line, need_tool, plain_sum, rounded_table, sine, weights_of

ODD = """
format_version = 2
name = "odd"
frequency_hz = 1000.0
array = {{ elements = 3, wave_speed_m_s = 343.0 }}
channel = {{ word_bits = {bits} }}
datapath = {{ sample_bits = {sample_bits}, output_bits = 9, {more} }}
{broadband}
"""


def extremes(rng, bits, shape):
    """Mostly the two ends of the range."""
    low, high = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    return np.where(
        rng.random(shape) < 0.6, rng.choice([low, high], shape), rng.integers(low, high + 1, shape)
    )


def clocks_per_sample(board, target="ice40", dev_board=None):
    return design_for(board, broadside_table(board), target, dev_board).timing()[0]


def through_pins(machine, samples, pin_bits, sample_bits=16):
    """Sends each number in pieces, lowest first, and puts the 16-bit outputs together again."""
    pieces = samples[..., None] >> np.arange(0, sample_bits, pin_bits) & 2**pin_bits - 1
    outputs = machine.stream(pieces).reshape(-1, 16 // pin_bits) & 2**pin_bits - 1
    return (outputs << np.arange(0, 16, pin_bits)).sum(axis=1).astype(np.int16).reshape(len(samples), -1)


def sample_shape(board):
    return (len(board.array),) if board.array.band else (len(board.array), 2)


def model(board, codes, samples):
    path = board.datapath
    return (path.filter_and_sum if board.array.band else path.weight_and_sum)(codes, samples)


def check_bit_for_bit(machine, board, length):
    """Two beams at full scale take turns while samples flow under back-pressure."""
    rng, path, fields = np.random.default_rng(0), board.datapath, board.channel.fields
    codes = extremes(rng, fields[0].bits, (2, len(board.array), len(fields)))
    codes[0, :, 1:] //= 16 if board.array.band else 1  # or nearly every output would saturate
    samples = extremes(rng, path.sample_bits, (length, *sample_shape(board)))
    with hwbeam.connect(machine.port, board) as device:
        device.flash(Table(codes, fields, board.fingerprint))
        first = machine.stream(samples, 30)
        assert first.tolist() == model(board, codes[0], samples).ravel().tolist()
        machine.start_stream(samples, 20)
        for beam in (1, 0) * 6:
            device.select(beam)
        outputs = machine.outputs(stop=True).reshape(-1, 1 + (not board.array.band))
    history = np.resize(samples, (length + len(outputs), *samples.shape[1:]))
    matches = np.array(
        [(model(board, one, history)[length:].reshape(outputs.shape) == outputs).all(axis=1) for one in codes]
    )
    assert matches.any(axis=0).all(), "an output is neither the old weights' nor the new ones'"
    telling = matches[0][matches[0] != matches[1]]
    assert np.count_nonzero(np.diff(telling)) >= 6
    return np.concatenate([first, outputs.ravel()])


def test_fpga16_is_flashed_and_its_plane_waves_give_the_predicted_pattern(cli, fpga_harness):
    board, angles = hwbeam.load_board("fpga16"), np.arange(-90, 90.5, 0.5)
    with Fpga(fpga_harness("fpga16")) as machine:
        result = cli("flash --board fpga16 --method taylor --steer 23 --null -30 --json --port", machine.port)
        assert "volatile" in result.err and result.json["device"]["volatile"]
        assert cli("read --json --port", machine.port).json["table"] == result.json["table"]
        waves = 2047 * np.exp(2j * np.pi * np.outer(sine(angles), line(16)) + 0.4j)
        samples = np.rint(np.stack([waves.real, waves.imag], axis=-1)).astype(int)
        outputs = machine.stream(samples).reshape(-1, 2)
        assert machine.clocks // len(angles) == clocks_per_sample(board)
    quantized = result.json["beams"][0]["quantized"]
    assert (
        outputs.tolist()
        == model(board, [list(code.values()) for code in quantized["codes"]], samples).tolist()
    )
    measured, predicted = (
        np.abs(outputs @ [1, 1j]),
        np.abs(plain_sum(line(16), weights_of(quantized), sine(angles))),
    )
    assert db(np.abs(measured / measured.max() - predicted / predicted.max()).max()) < -65
    assert angles[measured.argmax()] == pytest.approx(23, abs=0.5)


def test_the_nested_array_is_flashed_and_its_plane_waves_give_the_predicted_pattern(cli, fpga_harness):
    board, angles, length, settled = hwbeam.load_board("nested29"), np.arange(-80, 81, 10), 167, 127
    x_m, tones_hz = board.array.x * 343 / 1600, np.array([400, 1200, 2800, 6400])
    with Fpga(fpga_harness("nested29")) as machine:
        document = cli("flash --board nested29 --method kaiser --steer 20 --json --port", machine.port).json
        times = (np.arange(length) / 16000)[None, :, None] + sine(angles)[:, None, None] * x_m / 343
        samples = (
            np.rint(8191 * np.cos(2 * np.pi * times[..., None] * tones_hz).sum(axis=-1))
            .astype(int)
            .reshape(-1, 29)
        )
        outputs = machine.stream(samples)
        assert machine.clocks // len(samples) == clocks_per_sample(board)
    taps = np.array([code["taps"] for code in document["beams"][0]["quantized"]["codes"]])
    assert outputs.tolist() == model(board, taps, samples).tolist()
    measured = np.abs(np.fft.rfft(outputs.reshape(len(angles), length)[:, settled:]))[:, tones_hz // 400]
    table = Table(taps[None], board.channel.fields, board.fingerprint)
    for hertz, level in zip(tones_hz.tolist(), measured.T, strict=True):
        tuned = board.at_frequency(hertz)
        predicted = np.abs(hwbeam.pattern(tuned, table.gains(tuned)[0], sine(angles)))
        assert db(np.abs(level / level.max() - predicted / predicted.max()).max()) < -50
        assert angles[level.argmax()] == 20


@pytest.mark.parametrize(("name", "length"), [("fpga16", 2000), ("nested29", 300)])
def test_full_scale_back_pressure_and_swaps(fpga_harness, name, length):
    with Fpga(fpga_harness(name)) as machine:
        check_bit_for_bit(machine, hwbeam.load_board(name), length)


@pytest.mark.parametrize(
    "values",
    [
        {"bits": 32, "sample_bits": 7, "more": "shift = 30", "broadband": ""},
        {
            "bits": 5,
            "sample_bits": 18,
            "more": 'shift = 12, accumulator_bits = 22, rounding = "floor"',
            "broadband": "broadband = { sample_rate_hz = 8000.0, band_hz = [500.0, 2000.0], taps = 8 }",
        },
    ],
    ids=["saturating", "wrapping"],
)
def test_other_formats_that_overflow(tmp_path, values):
    Path("odd.toml").write_text(ODD.format(**values))
    board = hwbeam.load_board("odd.toml")
    with Fpga(build_fpga_harness(board, broadside_table(board), tmp_path)) as machine:
        outputs = check_bit_for_bit(machine, board, 500)
    assert (outputs.min(), outputs.max()) == (-256, 255) and len(set(outputs.tolist())) > 200


@pytest.mark.parametrize(("name", "latches"), [("ula8", 1), ("pe8", 16)])
def test_the_shifted_bits_decode_to_the_right_states(cli, fpga_harness, name, latches):
    with Fpga(fpga_harness(name), wire_of(name, range(9))) as machine:
        wait_for(lambda: machine.latches == latches)
        assert machine.wire.gains() == pytest.approx(np.ones(8))
        document = cli(
            f"flash --board {name} --method taylor --steer 23 --null -37 --json --port", machine.port
        ).json
        wait_for(lambda: machine.latches == 3 * latches)  # the flash, and the beam put back after its checks
        assert machine.wire.gains() == pytest.approx(weights_of(document["beams"][0]["quantized"]))


def test_the_spi_master_starts_the_chips_and_sets_their_gains(cli, fpga_harness):
    wire = wire_of("adar8", range(2))

    def reaches(gains):
        wait_for(lambda: all(chip.loads for chip in wire.parts))
        wait_for(lambda: np.allclose(wire.gains(), gains, rtol=0.002))

    with Fpga(fpga_harness("adar8"), wire, word_bits=8) as machine:
        board = hwbeam.load_board("adar8")
        with hwbeam.connect(machine.port, board) as device:
            tapers = [np.ones(8), [0, 0.3, 0.6j, 1, -1, 0.6, 0.3, 0], [1, 0, 0, 0.5, 0.5j, 0, 0, -1]]
            table = hwbeam.quantize(board, hwbeam.design(board, weights=np.array(tapers)), "round")
            device.flash(table)
            for beam in (1, 2, 0):
                device.select(beam)
                reaches(table.gains(board)[beam])
        document = cli("flash --board adar8 --method taylor --steer 23 --json --port", machine.port).json
        reaches(weights_of(document["beams"][0]["quantized"]))


def test_the_core_is_flashed_through_its_uart(cli, tmp_path):
    board, rng = hwbeam.load_board("axi8"), np.random.default_rng(0)
    samples = extremes(rng, 16, (50, 8, 2))

    def uses(codes):
        return np.array_equal(through_pins(machine, samples, 8), model(board, codes, samples))

    with Fpga(build_fpga_harness(board, broadside_table(board), tmp_path, "rtl")) as machine:
        line = "flash --board axi8 --method taylor --steer -30:30:30 --quantizer round --json --port"
        beams = cli(line, machine.port).json["beams"]
        codes = np.array([[list(code.values()) for code in beam["quantized"]["codes"]] for beam in beams])
        assert uses(codes[0])
        with hwbeam.connect(machine.port, board) as device:
            device.select(1)
            assert uses(codes[1])
            for beam in (2, 0):  # the whole table is in the core, and not only the selected beam
                machine.trigger()
                assert uses(codes[beam])
            device.set_codes(-codes[2] // 2)
            assert uses(-codes[2] // 2)
            full = extremes(rng, 16, (256, 8, 2))
            device.flash(Table(full, board.channel.fields, board.fingerprint))
            device.select(255)
            assert uses(full[255])
            with pytest.raises(hwbeam.HwbeamError):
                device.flash(Table(np.tile(codes, (86, 1, 1))[:257], board.channel.fields, board.fingerprint))
            assert uses(full[255])
        assert machine.clocks // len(samples) == clocks_per_sample(board, "rtl")


def test_fpga16_works_through_the_pmods_of_an_icebreaker(tmp_path):
    board, icebreaker = hwbeam.load_board("fpga16"), load_dev_board("icebreaker")
    table, samples = rounded_table(board, 20), extremes(np.random.default_rng(0), 12, (300, 16, 2))
    with Fpga(build_fpga_harness(board, table, tmp_path, dev_board=icebreaker)) as machine:
        assert np.array_equal(through_pins(machine, samples, 4, 12), model(board, table.codes[0], samples))
        assert machine.clocks // len(samples) == pytest.approx(
            clocks_per_sample(board, "ice40", icebreaker), 0.1
        )


def test_fpga16_meets_timing_on_an_icebreaker(cli):
    need_tool("nextpnr-ice40")
    line = "build --board fpga16 --target ice40 --dev-board iCEBreaker --method taylor --steer -30:30:15"
    found = cli(line, "-o", "fw", "--json").json
    assert found["max_clock_hz"] >= 12e6 and Path(found["program"]).stat().st_size > 100_000
    assert 0 < found["logic_cells"] <= 5280 and found["multipliers"] == 2
    used = {int(row.split()[2]) for row in Path("fw/pins.pcf").read_text().splitlines()[1:]}
    flash, buttons_and_leds = set(range(12, 18)), {10, 11, 18, 19, 20, 21, 23, 25, 26, 27, 37, 39, 40, 41}
    assert len(used) == 17 and not used & (flash | buttons_and_leds)


@pytest.mark.parametrize(("taps", "beats"), [(None, 6), (5, 3)])
def test_the_serial_data_path_has_the_latency_that_build_prints(taps, beats):
    need_tool("iverilog")
    board = hwbeam.load_board(write_board(taps=taps))
    design = design_for(board, broadside_table(board), "ice40")
    bench = f"""
        module bench;
            reg clk = 0;
            integer clocks = 0, sent = 0, last_sent;
            wire ready, done;
            wire valid = clocks > 500 && sent < {beats};
            hwb_top top (.clk(clk), .rx(1'b1), .in_valid(valid), .in_ready(ready), .in_data(16'd0),
                .in_last(1'b0), .out_valid(done), .out_ready(1'b1));
            always #1 clk = !clk;
            always @(posedge clk) begin
                clocks <= clocks + 1;
                if (valid && ready) {{sent, last_sent}} <= {{sent + 32'd1, clocks}};
                if (done || clocks > 1000) begin $display("%0d", clocks - last_sent); $finish; end
            end
        endmodule
    """
    Path("all.v").write_text(bench + "".join(design.sources().values()))
    subprocess.run(["iverilog", "-o", "bench", "all.v"], check=True)
    assert int(subprocess.check_output(["vvp", "bench"], text=True).split()[0]) == design.timing()[1]

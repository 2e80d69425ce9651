"""The warning on an output that throws away the array's gain in SNR, and its advice."""

import re

import numpy as np
import pytest

import hwbeam
from tests.fpga.boards import write_board

BEAM = {"method": "taylor", "steer_deg": 20, "quantizer": "round"}


@pytest.fixture(autouse=True)
def without_tools(monkeypatch):
    """Nothing here needs the testbench to run."""
    monkeypatch.setenv("PATH", "")


def built(board, target="rtl", **options):
    result = hwbeam.build(board, **BEAM | options, target=target, folder=target)
    return result, next((text for text in result.warnings if "scaling" in text), None)


def measured_loss_db(board, codes):
    """The noise at the output for weak inputs, against that of their rounding alone."""
    path = hwbeam.load_board(board).datapath
    inputs = np.random.default_rng(0).normal(0, 100, (20000, *codes.shape))
    weights = codes @ [1, 1j] / 2**path.shift
    found = path.weight_and_sum(codes, np.rint(inputs).astype(int)) @ [1, 1j]
    exact = inputs @ [1, 1j] @ weights
    return 10 * np.log10(np.var(found - exact) / np.var(np.rint(inputs) @ [1, 1j] @ weights - exact))


def as_keys(settings):
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def test_axi8_is_warned_of_and_keeps_its_data_path():
    result, warning = built("axi8")
    assert "datapath.output_bits = 20" in warning and "datapath.shift = 15" in warning
    assert hwbeam.load_board("axi8").datapath == hwbeam.DataPath(16, 36, 19, 16)
    said_db = float(re.search(r"away ([\d.]+) dB", warning)[1])
    assert said_db == pytest.approx(measured_loss_db("axi8", result.table.codes[0]), abs=0.2)


@pytest.mark.parametrize(
    "settings",
    [{}, {"shift": 14}, {"sample_bits": 14, "output_bits": 12}, {"sample_bits": 32, "output_bits": 30}],
)
def test_each_remedy_ends_the_warning_and_the_loss_at_its_stated_cost(settings):
    board = write_board(7, 11, as_keys(settings))
    before, warning = built(board)
    first_db = hwbeam.load_board(board).datapath.headroom_db(before.table.codes[0])
    remedies = warning.partition("board file")[2].split(", or ")
    assert len(remedies) == 2
    for remedy in remedies:
        board = write_board(7, 11, as_keys(settings | dict(re.findall(r"datapath\.(\w+) = (\d+)", remedy))))
        after, again = built(board)
        assert again is None
        assert measured_loss_db(board, after.table.codes[0]) < 1.1
        then_db = hwbeam.load_board(board).datapath.headroom_db(after.table.codes[0])
        cost_db = re.search(r"costs (\d+|no)", remedy)[1].replace("no", "0")
        assert int(cost_db) == round(first_db - then_db)
        assert ("may overflow" in remedy) == (then_db < 0)


def test_converters_narrower_than_their_words_are_pointed_to_their_keys():
    assert "datapath.sample_bits and datapath.alignment" in built(write_board(8, 16))[1]
    assert built(write_board(8, 16, "sample_bits = 12"), simultaneous_beams=3)[1] is None
    assert "sample_bits" not in built(write_board(8, 16, "sample_bits = 14"))[1]


def test_a_receivers_shift_is_warned_of_on_transmit():
    def peak(board):
        result, warning = built(board)
        outputs = hwbeam.load_board(board).datapath.weight_and_split(result.table.codes[0], [[30000, 0]])
        return np.abs(outputs @ [1, 1j]).max(), warning

    core = "transmit = true, simultaneous_beams = 2"
    weak, warning = peak(write_board(7, 11, "shift = 15", core))
    strong, again = peak(write_board(7, 11, re.search(r"datapath\.(shift = \d+)", warning)[1], core))
    assert again is None and strong == peak(write_board(7, 11, "", core))[0]
    assert f"{20 * np.log10(strong / weak):.0f} dB weaker" in warning
    # Outputs this wide lose nothing by it.
    assert peak(write_board(7, 11, "shift = 3, output_bits = 32", core))[1] is None


def test_filters_and_the_serial_data_path_are_warned_of_too():
    assert built(write_board(taps=5), method="kaiser")[1]
    assert built("axi8", "ice40")[1]


def test_nothing_is_said_where_little_is_lost():
    result, warning = built("fpga16")
    assert warning is None and measured_loss_db("fpga16", result.table.codes[0]) < 3
    assert built(write_board(datapath="sample_bits = 4, output_bits = 32"))[1] is None
    assert built("axi8", mode="tx")[1] is None
    assert built("ula8")[1] is None

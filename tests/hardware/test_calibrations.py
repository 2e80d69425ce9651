"""A calibration is of one unit on one array, and can be taken off a board again."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import HwbeamWarning, InputError
from hwbeam.hardware.board import shipped_boards
from tests.support import FIXTURES, line, line_figures, sine

HZ = 2.45e9
WAVELENGTH_M = 299_792_458 / HZ
MIRRORED = {"feed_phase_deg": [0, 180] * 4}
UNIT_B = "sim://?unit=raw&seed=2&state=b"


def board_file(**array_keys):
    text = (shipped_boards()["ula8"]).read_text(encoding="utf-8")
    lines = "".join(f"{key} = {value!r}\n" for key, value in array_keys.items())
    path = Path(f"board-{len(list(Path().glob('board-*')))}.toml")
    path.write_text(text.replace("[array]\n", f"[array]\n{lines}"), encoding="utf-8")
    return hwbeam.load_board(path)


def coupled_board():
    s = 0.25j * np.eye(8, k=1) + 0.25j * np.eye(8, k=-1) + np.diag(np.linspace(0, 0.1, 8))
    rows = (" ".join(f"{one.real} {one.imag}" for one in row) for row in s)
    Path("coupling.s8p").write_text("# GHz S RI R 50\n2.45 " + "\n".join(rows) + "\n")
    return board_file(coupling="coupling.s8p")


class Bench:
    """Eight channels whose fields are summed here, behind fixed factors that hwbeam may not know of."""

    name = "bench"
    serial = "B-1"

    def __init__(self, factors):
        self.factors = factors * np.exp(2j * np.pi * np.random.default_rng(4).random(8))

    def weights(self, codes):
        return self.factors * 10 ** (-0.025 * codes[:, 1]) * np.exp(-2j * np.pi * codes[:, 0] / 64)

    def set_codes(self, codes):
        self.codes = np.array(codes)

    def read(self):
        return abs(self.weights(self.codes).sum())


def calibrated(board, **options):
    return hwbeam.calibrate("sim://?unit=raw", board=board, readings=6, **options)


@pytest.mark.parametrize(
    "keys",
    [
        MIRRORED,
        {"feed_delay_ps": [0, 0, 0, 0, 0, 40, 0, 0]},
        {"feed_loss_db": [0, 0, 3, 0, 0, 0, 0, 0]},
        {"feed_m": [0, 0, 3 * WAVELENGTH_M]},
        {"incident_deg": [10, 0]},
        {"element": "dipole", "rotation_deg": [0, 0, 0, 180, 0, 0, 0, 0]},
        None,
    ],
    ids=lambda keys: "-".join(keys or ["coupling"]),
)
def test_a_calibration_is_refused_on_an_array_that_would_count_its_errors_twice(ula8, keys):
    other = coupled_board() if keys is None else board_file(**keys)
    cause = "element model or coupling" if keys is None or "element" in keys else "feed or incident wave"
    before, after = calibrated(ula8, store=None), calibrated(other, store=None)
    for board, calibration in ((other, before), (ula8, after)):
        with pytest.raises(InputError, match=cause):
            board.calibrated(calibration)
        assert board.calibrated(calibration, force=True).calibration == calibration
    after.save("after.toml")
    assert hwbeam.design(other, calibration="after.toml", quantizer="round").table.calibration_id == after.id


def test_a_feed_is_corrected_once():
    board, bench = board_file(**MIRRORED), Bench((-1.0) ** np.arange(8))
    calibration = hwbeam.calibrate(bench, board=board, detector=bench, store=None)
    table = hwbeam.design(board, "taylor", steer_deg=20, calibration=calibration, quantizer="round").table
    found = line_figures(line(8), bench.weights(table.codes[0]))
    assert found["peak_u"] == pytest.approx(sine(20), abs=0.005)
    assert found["peak_sidelobe_db"] < -23


def test_the_store_passes_over_a_calibration_of_another_feed(ula8):
    mirrored = board_file(**MIRRORED)
    plain = calibrated(ula8)
    store = hwbeam.CalibrationStore()
    with pytest.warns(HwbeamWarning, match="no calibration is used.*another feed"):
        assert store.find(mirrored, plain.serial) is None
    fed = calibrated(mirrored)
    assert (store.find(ula8, plain.serial), store.find(mirrored, plain.serial)) == (plain, fed)


@pytest.mark.parametrize(
    ("made_with", "used_with"),
    [
        ({}, {"element": "patch"}),
        ({}, {"focus_m": [0, 0, 1]}),
        ({}, {"incident_deg": [0, 0]}),
        ({}, {"feed_phase_deg": [30] * 8}),
        ({"incident_deg": [10, 0]}, {"incident_deg": [-35, 0]}),
    ],
)
def test_what_is_not_the_units_own_leaves_its_calibration_valid(made_with, used_with):
    calibration = calibrated(board_file(**made_with), store=None)
    assert board_file(**used_with).calibrated(calibration).calibration == calibration


def test_a_feed_is_compared_at_each_frequency_of_a_sweep():
    board = board_file(feed_delay_ps=[0, 900, 0, 0, 300, 0, 0, 0], feed_m=[0.1, 0, 0.4])
    sweep = calibrated(board, frequency_hz=[2.35e9, 2.55e9], store=None)
    for hertz in (2.35e9, 2.4e9):
        assert board.at_frequency(hertz).calibrated(sweep.at(hertz)).calibration is not None
    with pytest.raises(InputError, match="another feed"):
        board_file(feed_m=[0.1, 0, 0.4]).calibrated(sweep)


def test_a_released_calibration_is_used_with_a_warning_where_the_array_has_a_feed():
    options = {"calibration": FIXTURES / "v1" / "calibration.toml", "quantizer": "round"}
    assert hwbeam.design("ula6", **options).to_dict()["warnings"] == []
    (warning,) = hwbeam.design("ula6", incident_deg=20, **options).to_dict()["warnings"]
    assert "does not record its feed or incident wave" in warning


def test_a_calibration_that_records_its_array_opens():
    found = hwbeam.load_calibration(FIXTURES / "v3" / "calibration.toml")
    assert (found.array.line_gains[1], found.unmeasured_elements) == ([-1, 0], [])
    board = board_file(**MIRRORED, element="patch")
    assert board.calibrated(found).calibration.id == 0x1AEC3CAC


def test_a_calibration_takes_its_dead_elements_with_it(ula8):
    with_dead, healthy = calibrated(ula8, dead_elements=[3], store=None), calibrated(ula8, store=None)
    board = hwbeam.make_board(board=ula8, dead_elements=[6]).calibrated(with_dead)

    def silent(board):
        return np.flatnonzero(board.gains(np.zeros((8, 2), int)) == 0).tolist()

    assert silent(board) == [3, 6]
    assert silent(board.calibrated(None)) == silent(board.calibrated(healthy)) == [6]
    assert silent(hwbeam.make_board(board=board, dead_elements=[1]).calibrated(None)) == [1, 6]


def test_a_board_keeps_its_dead_element_for_a_new_run_on_that_unit_alone(ula8):
    broken = "sim://?fault=dead:3&state=a"
    board = ula8.calibrated(hwbeam.calibrate(broken, board=ula8, dead_elements=[3]))
    with pytest.warns(HwbeamWarning, match="element 3 is dead in the board's calibration"):
        assert hwbeam.calibrate(broken, board=board).dead_elements == [3]
    assert hwbeam.calibrate(f"{UNIT_B}&board=ula8", board=board).dead_elements == []


def trim(**options):
    options = {"quantizer": "round", "trim": 100, "port": UNIT_B} | options
    return hwbeam.load_calibration(
        hwbeam.flash("ula8", "hamming", **options).to_dict()["calibration"]["file"]
    )


def test_a_trim_stores_nothing_of_another_unit():
    sweep = {"board": "ula8", "frequency_hz": [2.4e9, 2.5e9], "readings": 6}
    of_a = hwbeam.calibrate("sim://?unit=raw&seed=1&state=a", **sweep, dead_elements=[7])
    of_b = hwbeam.calibrate(UNIT_B, **sweep)
    trimmed = trim(frequency_hz=2.4e9, calibration=of_a, force=True)
    assert (trimmed.serial, trimmed.dead_elements, len(trimmed.points)) == (of_b.serial, [], 1)
    assert np.ptp(np.angle(trimmed.gains / of_b.at(2.4e9).gains * 1j, deg=True) % 360) < 10
    later = hwbeam.flash("ula8", "hamming", quantizer="round", frequency_hz=2.5e9, port=UNIT_B)
    assert (later.passed, later.table.calibration_id) == (True, of_b.id)


def test_a_trim_does_not_take_over_another_units_states():
    of_b = hwbeam.calibrate(UNIT_B, board="ula8", store=None)
    phase_deg = np.tile(np.arange(64) * -5.625, (8, 1))
    phase_deg[:, 40] += 70  # a state of the other unit, which no broadside beam is likely to use everywhere
    states = {"phase": {"gain_db": np.zeros((8, 64)).tolist(), "phase_deg": phase_deg.tolist()}}
    of_a = hwbeam.Calibration(**dict(of_b) | {"serial": "A", "states": states})
    learned_deg = np.array(trim(calibration=of_a, force=True).states["phase"].phase_deg)[:, 40]
    assert learned_deg == pytest.approx(40 * -5.625, abs=5)


@pytest.mark.parametrize("calibration", [None, False])
def test_one_commands_dead_element_is_not_stored_by_a_trim(calibration):
    own = hwbeam.calibrate(UNIT_B, board="ula8")
    trimmed = trim(dead_elements=[3], calibration=calibration)
    assert trimmed.dead_elements == trimmed.unmeasured_elements == []
    ratios = trimmed.gains / own.gains
    assert abs(ratios[3] / np.delete(ratios, 3).mean() - 1) < 0.01
    later = hwbeam.flash("ula8", "hamming", quantizer="round", port=UNIT_B)
    assert (later.passed, later.table.calibration_id) == (True, trimmed.id)
    assert later.table.codes[0, 3, 1] < 8


def test_an_element_that_was_never_measured_is_named_when_it_is_used():
    assert trim(dead_elements=[3]).unmeasured_elements == [3]
    options = {"quantizer": "round", "port": UNIT_B, "measure": False}
    assert hwbeam.flash("ula8", dead_elements=[3], **options).warnings == []
    assert "without element 3" in hwbeam.flash("ula8", **options).warnings[0]


def test_a_trim_keeps_the_dead_elements_of_the_units_own_calibration():
    port = UNIT_B + "&fault=dead:2"
    hwbeam.calibrate(port, board="ula8", dead_elements=[2])
    assert trim(port=port, dead_elements=[5]).dead_elements == [2]


def test_between_frequencies_gains_are_linear_in_db_and_phases_follow_each_delay():
    """A fifth of the way, so that weights which are reversed or left out give other numbers."""
    delays_ns = np.array([0.0, 1.9, -0.7, 3.1])

    def errors(hertz):
        step = (hertz - 2.4e9) / 1e8
        states = {"gain_db": [[0.0, step]] * 4, "phase_deg": [[0.0, (175 + 20 * step + 180) % 360 - 180]] * 4}
        return {
            "frequency_hz": hertz,
            "gain_db": (np.array([1.0, -2, 0, 1]) + step * np.array([2.0, 1, -3, 0])).tolist(),
            "phase_deg": np.angle(np.exp(-2j * np.pi * hertz * 1e-9 * delays_ns), deg=True).tolist(),
            "phase_uncertainty_deg": [1 + step] * 4,
            "states": {"phase": states},
        }

    facts = {"board": "b", "fingerprint": "0x00000000", "serial": "s", "method": "m", "interpolate": True}
    sweep = hwbeam.Calibration(**facts, **errors(2.4e9), other_points=[errors(2.5e9)])
    found = sweep.at(2.42e9)
    assert found.gain_db == pytest.approx([1.4, -1.8, -0.6, 1.0])
    assert found.phase_uncertainty_deg == pytest.approx([1.2] * 4)
    true = np.exp(-2j * np.pi * 2.42 * delays_ns)
    assert np.angle(found.gains / found.gains[0] / true, deg=True) == pytest.approx(0, abs=0.01)
    state = found.states["phase"]
    assert (state.gain_db[0][1], state.phase_deg[0][1]) == pytest.approx((0.2, 179))
    with pytest.raises(InputError, match="only for"):
        sweep.at(2.51e9)

"""Interpolation over temperature and the joining of runs, on units whose drift is a closed form."""

from itertools import permutations

import numpy as np
import pytest

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.board import Board
from tests.support import FIXTURES

START_DEG = np.array([170.0, -175, 20, 95, -60, 133, -8, -150])
SLOPE_DEG = np.array([0.5, -0.6, 0.1, -0.3, 0.7, -0.2, 0.0, 0.4])  # for each degree Celsius
SLOPE_DB = np.array([0.01, -0.02, 0.0, 0.015, 0.004, -0.008, 0.02, -0.01])
DELAY_S = 1e-9 * np.array([0.3, -0.9, 0.5, 0.1, -0.4, 1.1, -0.2, 0.0])
CENTRE_HZ = 2.45e9


def truth(celsius, hertz=CENTRE_HZ, mode="rx", slope_deg=SLOPE_DEG):
    phase_deg = START_DEG + slope_deg * celsius - 360 * DELAY_S * (hertz - CENTRE_HZ)
    gains = 10 ** (SLOPE_DB * celsius / 20) * np.exp(1j * np.radians(phase_deg))
    return gains if mode == "rx" else gains[::-1]


def run(board: Board, celsius, frequencies_hz=(CENTRE_HZ,), mode="rx", error_deg=0, **law):
    """Each point has a common phase of its own, as after a bench was switched off."""
    points = []
    for hertz in frequencies_hz:
        gains = truth(celsius or 0, hertz, mode, **law) * np.exp(1j * (2.9 * (celsius or 0) + hertz / 1e7))
        gains[0] *= np.exp(1j * np.radians(error_deg))
        errors = {
            "gain_db": (20 * np.log10(abs(gains))).tolist(),
            "phase_deg": np.angle(gains, True).tolist(),
        }
        points.append({"frequency_hz": hertz, "mode": mode, "temperature_c": celsius, **errors})
    facts = {
        "board": board.name,
        "fingerprint": f"{board.fingerprint:#010x}",
        "serial": "A",
        "method": "power",
    }
    return hwbeam.Calibration(**facts, **points[0], other_points=points[1:], interpolate=len(points) > 1)


def stored(*runs, folder="store"):
    store = hwbeam.CalibrationStore(folder)
    for one in runs:
        store.add(one)
    return store


def gains_at(store, board, *point):
    point = OperatingPoint(*point)
    return board.calibrated(store.find_for_unit(board, "A", [point])[0], force=True).at(point).element_gains


def assert_same(found, wanted):
    """But for a common phase."""
    ratios = found / wanted
    assert ratios / ratios[1] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("order", list(permutations((-20, 25, 70))))
def test_runs_join_in_any_order_and_are_interpolated(ula8, order):
    store = stored(*(run(ula8, celsius) for celsius in order))
    assert store.find(ula8, "A").temperatures_c == [-20, 25, 70]
    for celsius in (-20, -3.5, 25, 61, 70):
        assert_same(gains_at(store, ula8, CENTRE_HZ, "rx", celsius), truth(celsius))


def test_a_wide_interval_is_unwrapped_by_the_slope_of_a_narrow_one(ula8):
    steep = 4 * SLOPE_DEG  # up to 280 degrees over the wide interval
    store = stored(*(run(ula8, celsius, slope_deg=steep) for celsius in (-40, -15, 85)))
    assert_same(gains_at(store, ula8, CENTRE_HZ, "rx", 40), truth(40, slope_deg=steep))


def test_an_error_in_a_narrow_interval_does_not_spoil_a_wide_one(ula8):
    store = stored(run(ula8, 24.9, error_deg=1), run(ula8, 25), run(ula8, 85))
    assert_same(gains_at(store, ula8, CENTRE_HZ, "rx", 50), truth(50))


def test_runs_that_are_too_far_apart_draw_a_warning(ula8):
    store = stored(*(run(ula8, celsius, slope_deg=3 * SLOPE_DEG) for celsius in (-20, 70)))
    design = hwbeam.design(ula8, calibration=store.find(ula8, "A"), temperature_c=30, quantizer="round")
    assert any("in between are uncertain" in text for text in design.warnings)


def test_a_ragged_grid_uses_the_temperatures_that_reach_each_point():
    board = hwbeam.load_board("ula8")
    store = stored(
        run(board, 70, (2.4e9, 2.45e9, 2.5e9)),
        run(board, 25, (2.45e9,)),
        run(board, 90, (2.4e9,)),
        run(board, 90, (2.5e9,)),
        run(board, -20, (2.38e9, 2.47e9, 2.52e9)),
    )
    for hertz, celsius in ((2.42e9, 25), (2.45e9, 0), (2.4e9, 85), (2.5e9, 71), (2.52e9, -20)):
        assert_same(gains_at(store, board, hertz, "rx", celsius), truth(celsius, hertz))
    for hertz, celsius in ((2.42e9, 71), (2.52e9, -19), (2.45e9, -20.1)):
        with pytest.raises(hwbeam.InputError, match=f"calibrated only at .* and not at {celsius} C"):
            gains_at(store, board, hertz, "rx", celsius)
    both = [OperatingPoint(hertz, "rx", 80) for hertz in (2.4e9, 2.5e9)]
    joined, _ = store.find_for_unit(board, "A", both)
    assert all(map(joined.covers, both))
    assert not joined.covers(OperatingPoint(2.45e9, "rx", 90)), "separate runs are not interpolated"


def test_modes_join_with_temperatures(ula8):
    store = stored(
        *(run(ula8, celsius, mode=mode) for celsius, mode in ((0, "tx"), (50, "rx"), (60, "tx"), (10, "rx")))
    )
    points = [OperatingPoint(CENTRE_HZ, mode, 33) for mode in ("rx", "tx")]
    joined, _ = store.find_for_unit(ula8, "A", points)
    for point in points:
        assert_same(joined.errors_at(point).gains, truth(33, mode=point.mode))
    assert not joined.covers(OperatingPoint(CENTRE_HZ, "rx", 5))


def test_only_a_run_at_the_same_point_displaces_one(ula8):
    store = stored(run(ula8, -20, (2.4e9, 2.5e9), error_deg=30), run(ula8, 70, (2.4e9, 2.5e9)))
    store.add(run(ula8, -20, (2.4e9,)))
    store.add(run(ula8, None, (2.4e9,), error_deg=90))
    gains_at(store, ula8, 2.5e9, "rx", 0)  # this joins the older sweep, which must not come back
    assert_same(gains_at(store, ula8, 2.4e9, "rx", 0), truth(0, 2.4e9))
    files = sorted(store.folder.rglob("*.toml"))
    gains_at(store, ula8, 2.4e9, "rx", 40)
    assert sorted(store.folder.rglob("*.toml")) == files


def test_states_of_one_temperature_serve_on_the_way_to_the_next(ula8):
    table = {"gain_db": [[-0.25] * 64] * 8, "phase_deg": [[-5.5 * code for code in range(64)]] * 8}
    with_states = hwbeam.Calibration(**dict(run(ula8, 25)) | {"states": {"phase": table}})
    between = stored(with_states, run(ula8, 70)).find(ula8, "A").at(temperature_c=40)
    assert between.states["phase"].phase_deg[3][2] == -11


def test_a_table_records_its_temperature_in_its_image(ula8):
    joined = stored(run(ula8, -20.5), run(ula8, 70)).find(ula8, "A")
    for celsius in (-20.5, 0, 33.33, 70):
        image = hwbeam.design(ula8, calibration=joined, temperature_c=celsius, quantizer="round").table.image
        table = hwbeam.Table.from_image(image)
        assert joined.temperature_of(table.calibration_id) == celsius
        shown = hwbeam.design(ula8, table=table, store="store")
        assert shown.to_dict()["calibration"]["temperature_c"] == celsius
    assert not joined.made(table.calibration_id + 1)
    assert not joined.made(joined.id - 1)


def test_a_file_has_the_new_version_only_with_a_temperature(ula8):
    for celsius, version in ((None, 3), (0, 4)):
        hwbeam.calibrate("sim://", board=ula8, temperature_c=celsius, readings=4, output=f"{version}.toml")
        found = hwbeam.load_calibration(f"{version}.toml")
        assert (found.format_version, found.temperature_c) == (version, celsius)


def test_a_stored_calibration_over_temperature_opens(ula8):
    found = hwbeam.load_calibration(FIXTURES / "v4" / "calibration.toml")
    assert (found.temperatures_c, found.id, found.id_at(10)) == ([-20, 70], 0x437CE5AC, 0x437CF165)
    assert ula8.calibrated(found).at(OperatingPoint(2.45e9, "rx", 10)).channel_errors.temperature_c == 10


def test_points_with_and_without_a_temperature_do_not_mix(ula8):
    with pytest.raises(ValueError, match="all of its points need a temperature_c"):
        run(ula8, 5).with_points([run(ula8, 5), run(ula8, None)])


def test_the_noise_of_two_close_runs_is_no_slope(ula8):
    """Over 0.1 C, it would explain the turn up to 85 C by whole cycles more."""
    noise_deg = (60 * SLOPE_DEG + 360 * np.array([1, 0, -1, 0, 0, 1, 0, -1])) / 600
    close = run(ula8, 24.9, slope_deg=(25 * SLOPE_DEG - noise_deg) / 24.9)
    store = stored(close, run(ula8, 25), run(ula8, 85))
    assert_same(gains_at(store, ula8, CENTRE_HZ, "rx", 50), truth(50))


def test_the_same_runs_give_one_calibration_for_a_table_in_either_mode(ula8):
    def in_both_modes(celsius):
        receive = run(ula8, celsius, (2.4e9, 2.5e9))
        return receive.with_points(receive.measured + run(ula8, celsius, (2.4e9, 2.5e9), "tx").measured)

    store = stored(in_both_modes(70), in_both_modes(-20))
    for modes in (["rx"], ["tx"], ["tx", "rx"]):
        found = store.find_for_unit(ula8, "A", [OperatingPoint(2.42e9, mode, 30) for mode in modes])
        assert found[1].name == "joined-003.toml"
    store.add(run(ula8, 70, (2.4e9, 2.5e9), "tx", error_deg=40))
    newest = store.find_for_unit(ula8, "A", [OperatingPoint(2.4e9, "tx", 70)])[0]
    assert newest.at(2.4e9, "tx", 70).phase_deg == run(ula8, 70, (2.4e9,), "tx", error_deg=40).phase_deg


def test_an_element_that_is_dead_in_one_run_is_not_left_out_in_silence(ula8):
    store = stored(run(ula8, -20), hwbeam.Calibration(**dict(run(ula8, 70)) | {"dead_elements": [3]}))
    with pytest.warns(hwbeam.HwbeamWarning, match="element 3 was dead .* at 70 C"):
        assert store.find(ula8, "A").dead_elements == [3]


def test_a_calibration_made_in_python_is_saved_in_the_version_that_it_needs(ula8):
    assert [run(ula8, celsius).format_version for celsius in (None, 0)] == [3, 4]


def test_a_temperature_that_is_not_the_given_one_is_named(ula8):
    joined = stored(run(ula8, -20), run(ula8, 70)).find(ula8, "A")
    forced = hwbeam.design(ula8, calibration=joined, temperature_c=85, force=True, quantizer="round")
    assert "the calibration does not reach 85 C, and is taken at 70 C" in forced.warnings
    other = stored(run(ula8, -20, error_deg=2), run(ula8, 70), folder="other").find(ula8, "A")
    predicted = hwbeam.design(ula8, table=forced.table, calibration=other)
    assert any("is taken at 25 C" in text for text in predicted.warnings)

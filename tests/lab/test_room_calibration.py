"""Calibration in rooms, judged by the true far field of a unit that shares no code with hwbeam."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import left_over
from hwbeam.lab.calibration import state_run
from hwbeam.lab.fitting.unit_model import UnitModel
from tests.lab.rooms import ROOMS, RoomUnit, random_echoes, room_unit

ECHO = (0.1 * np.exp(0.7j), -38, 0)


def rms_deg(unit, calibration):
    """Of gain and of phase. A gain error counts as the phase error of the same size."""
    return np.degrees(unit.left_over(calibration).std() / np.sqrt(2))


def said(warnings, words):
    return sum(words in one for one in warnings)


@pytest.mark.parametrize("name", ROOMS)
def test_the_true_sidelobes_in_each_room(name):
    units = [room_unit(ROOMS[name], seed) for seed in range(3 if "16" in name or "4x4" in name else 7)]
    levels_db = [unit.true_sidelobe_db(unit.calibrate(readings=32)[0]) for unit in units]
    assert np.median(levels_db) < ROOMS[name].limit_db
    assert units[0].readings <= 32 * len(units[0].x)


def test_an_echo_is_reported_and_not_stored(cli, ula8):
    url = "sim://?state=:memory:&unit=raw&echo=-18,-40&distance=1.5"
    result = cli("calibrate --board ula8 -o cal.toml --json --port", url)
    room = result.json["room"]
    (echo,) = room["echoes"]
    assert (echo["level_db"], echo["angle_deg"]) == (pytest.approx(-18, abs=1.5), pytest.approx(-40, abs=3))
    assert room["distance_is_estimated"] and room["source_distance_m"] == pytest.approx(1.5, rel=0.2)
    assert result.err.count("near source") == 1
    assert left_over(ula8, url, hwbeam.load_calibration("cal.toml").gains)[0] < 1.8
    assert "echo" not in Path("cal.toml").read_text()
    told = cli("calibrate --board ula8 --source-distance 1.5 --port", url)
    assert "one echo" in told.out and "1.5 m away, as given" in told.out and "near source" not in told.err


@pytest.mark.parametrize(
    "flaws",
    [
        {},
        {"cosine_power": 3, "described": 0, "distance_wl": 10},
        {"coupling_db": -16},
        {"drift_db": 1.5},
        {"pointing_deg": 0.7},
    ],
)
def test_no_echo_is_claimed_where_there_is_none(flaws):
    units = [RoomUnit(8, seed=seed, **flaws) for seed in range(6)]
    found = [unit.calibrate()[0] for unit in units]
    assert sum(bool(one.to_dict()["room"]["echoes"]) for one in found) <= 1
    assert np.median(list(map(rms_deg, units, found))) < 0.8
    assert {unit.readings for unit in units} == {128} and len(units[0].moves) <= 12


def test_the_uncertainties_cover_a_room_of_many_echoes():
    ratios = []
    for seed in range(8):
        unit = RoomUnit(8, seed=seed, echoes=random_echoes([-33] * 30, seed))
        found, _ = unit.calibrate()
        ratios.append(np.degrees(unit.left_over(found).imag.std()) / np.mean(found.phase_uncertainty_deg))
    assert 0.5 < np.median(ratios) < 2


def test_the_uncertainties_cover_echoes_that_a_small_array_cannot_resolve():
    squares = []
    for seed in range(30, 38):
        unit = RoomUnit(8, seed=seed, echoes=random_echoes([-32] * 12, seed))
        found, _ = unit.calibrate(readings=32)
        squares.append([rms_deg(unit, found) ** 2, np.mean(np.square(found.phase_uncertainty_deg))])
    left_deg, stated_deg = np.sqrt(np.mean(squares, axis=0))
    assert 0.7 < left_deg / stated_deg < 1.35


def test_with_no_positioner_a_given_distance_gives_the_far_field():
    unit = RoomUnit(16, distance_wl=35)
    unit.positioner = None
    told, warnings = unit.calibrate(frequency_hz=2.45e9)
    assert unit.true_sidelobe_db(told) < -28.5 and said(warnings, "cannot be told") == 1
    untold, warnings = unit.calibrate(is_distance_given=False)
    assert rms_deg(unit, untold) > 10 and said(warnings, "source_distance_m") == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_far_source_that_is_said_to_be_near_is_named(seed):
    unit = RoomUnit(8, seed=seed)
    found, warnings = unit.calibrate(source_distance_m=1.0)
    assert rms_deg(unit, found) < 1.5 and said(warnings, "a far source, not one at 1 m") == 1
    assert found.to_dict()["room"]["source_distance_m"] is None


def test_a_distance_that_is_a_quarter_too_long_is_overruled():
    units = [RoomUnit(8, seed=seed, distance_wl=10, echoes=[ECHO]) for seed in range(3)]
    found = [unit.calibrate(False, source_distance_m=1.25 * unit.distance_m)[0] for unit in units]
    assert np.median(list(map(rms_deg, units, found))) < 1.3  # as it is given, it leaves 2.5 degrees


def test_echoes_do_not_take_the_place_of_a_small_arrays_distance():
    errors_deg = []
    for seed in range(5):
        unit = RoomUnit(4, 4, seed=seed, distance_wl=8, echoes=[(0.1 * np.exp(1.1j), 35, 0)], echo_wl=8)
        unit.has_two_axes = False
        errors_deg.append(rms_deg(unit, unit.calibrate(is_distance_given=False)[0]))
    assert max(errors_deg) < 2


def test_the_warning_names_a_number_of_readings_that_is_enough():
    assert said(RoomUnit(8).calibrate(readings=10)[1], "at least 11 readings") == 1
    assert RoomUnit(8).calibrate(readings=11)[0].to_dict()["room"]["directions"] == 7


def test_a_wrong_distance_is_overruled_and_named():
    unit = RoomUnit(16, distance_wl=20)
    found, warnings = unit.calibrate(is_distance_given=False, source_distance_m=10 * unit.distance_m)
    assert rms_deg(unit, found) < 1.5 and said(warnings, "not at 24.4") == 1


@pytest.mark.parametrize(
    ("flaws", "keywords"),
    [
        ({"coherent": True}, {}),
        ({}, {"states": True}),
        ({}, {"accuracy_deg": 1.0}),
        ({}, {"source_deg": -20}),
        ({"axis_wl": (0, 0, 1.7), "distance_wl": None}, {}),
        ({"echo_wl": 7}, {}),
    ],
)
def test_other_runs_and_benches_leave_the_echo_out(flaws, keywords):
    unit = RoomUnit(8, echoes=[ECHO], **{"distance_wl": 14} | flaws)
    found, _ = unit.calibrate(**keywords)
    assert rms_deg(unit, found) < 1.3  # from one angle, the echo leaves 4 degrees
    assert found.to_dict()["room"]["echoes"][0]["angle_deg"] == pytest.approx(-38, abs=4)


@pytest.mark.parametrize("order", ["xy", "yx"])
def test_a_pan_and_tilt_head_is_recognised(order):
    unit = RoomUnit(4, 3, echoes=[(0.1j, 41, -24)], pan_and_tilt=order)
    found, _ = unit.calibrate(readings=24)
    echo = found.to_dict()["room"]["echoes"][0]
    assert (echo["angle_deg"], echo["elevation_deg"]) == pytest.approx((41, -24), abs=4)
    assert rms_deg(unit, found) < 0.9


@pytest.mark.parametrize("sense", [-1, 0])
def test_a_positioner_that_turns_wrongly_leaves_the_first_direction(sense):
    unit = RoomUnit(8, sense=sense)
    found, warnings = unit.calibrate()
    assert rms_deg(unit, found) < 1.5 and said(warnings, "no room explains") == 1
    assert found.to_dict()["room"]["directions"] == 1


def test_a_source_that_is_off_is_named_and_is_no_echo():
    unit = RoomUnit(16, offset_deg=2.0)
    found, warnings = unit.calibrate()
    room = found.to_dict()["room"]
    assert room["source_offset_deg"] == pytest.approx(2, abs=0.4) and not room["echoes"]
    assert said(warnings, "from where the bench says") == 1


def test_the_positioner_stays_within_its_reach():
    Path("bench.toml").write_text("format_version = 1\n[positioner]\nreach_deg = 35\n")
    unit = RoomUnit(16, echoes=[ECHO])
    found, _ = unit.calibrate(bench="bench.toml")
    assert 25 < np.abs(unit.moves).max() <= 35 and rms_deg(unit, found) < 1.3


class LimitedUnit(RoomUnit):
    limits_deg = (-30, 30)
    last_reading = None

    def move(self, theta_deg, phi_deg):
        if not self.limits_deg[0] <= theta_deg <= self.limits_deg[1]:
            raise RuntimeError("past the end stop")
        super().move(theta_deg, phi_deg)

    def read(self):
        if self.readings == self.last_reading:
            self.last_reading = None
            raise KeyboardInterrupt
        return super().read()


@pytest.mark.parametrize(("limits_deg", "directions"), [((-30, 30), 7), ((0, 180), 4), ((0, 0), 1)])
def test_a_positioner_that_refuses_angles_is_used_where_it_goes(limits_deg, directions):
    unit = LimitedUnit(8, echoes=[ECHO] if directions == 7 else [])
    unit.limits_deg = limits_deg
    found, warnings = unit.calibrate()
    room = found.to_dict()["room"]
    assert room["directions"] == len(room["source_angles_deg"]) == directions
    assert rms_deg(unit, found) < 1.5 and unit.readings == 128
    assert said(warnings, "source angles (past the end stop)") == 1
    assert said(warnings, "cannot be told") == (directions == 1)


def test_a_run_with_refused_angles_resumes():
    unit = LimitedUnit(8, echoes=[ECHO])
    unit.last_reading = 90
    with pytest.raises(KeyboardInterrupt):
        unit.calibrate(store=True)
    found, _ = unit.calibrate(store=True)
    assert found.to_dict()["resumed_readings"] == 90 and rms_deg(unit, found) < 1.5


def test_a_run_resumes_where_the_fit_now_chooses_other_readings(monkeypatch):
    unit = LimitedUnit(8)
    unit.last_reading = 30
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(UnitModel, "choose_readings", lambda self, codes, u, v, count, *_: np.arange(count))
        unit.calibrate(store=True, readings=5)
    found, _ = unit.calibrate(store=True, readings=5)
    assert (found.to_dict()["resumed_readings"], unit.readings) == (30, 40) and rms_deg(unit, found) < 2.5


@pytest.mark.parametrize("taken", [70, 500])
def test_a_run_of_the_states_resumes_where_the_fit_now_orders_them_otherwise(monkeypatch, taken):
    unit = LimitedUnit(4)
    unit.last_reading = taken
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(state_run, "_EXCHANGES", 3)
        unit.calibrate(store=True, states=True)
    found, warnings = unit.calibrate(store=True, states=True)
    document = found.to_dict()
    assert (document["resumed_readings"], document["readings"]) == (taken, unit.readings)
    assert not said(warnings, "taken again") and rms_deg(unit, found) < 1


def test_a_refused_source_angle_is_an_error():
    with pytest.raises(RuntimeError, match="end stop"):
        LimitedUnit(8).calibrate(source_deg=40)


@pytest.mark.parametrize("had_positioner", [True, False])
def test_an_interrupted_run_ends_as_it_began(had_positioner):
    """A run in one direction has the name and the rows that released versions gave every run."""

    class Interrupted(RoomUnit):
        def read(self):
            if self.readings == 90:
                self.readings += 1
                raise KeyboardInterrupt
            return super().read()

    unit = Interrupted(8, echoes=[ECHO] if had_positioner else [])
    unit.positioner = unit if had_positioner else None
    with pytest.raises(KeyboardInterrupt):
        unit.calibrate(store=True)
    unit.positioner = unit
    found, _ = unit.calibrate(store=True)
    document = found.to_dict()
    assert (document["resumed_readings"], document["room"]["directions"]) == (90, 7 if had_positioner else 1)
    assert rms_deg(unit, found) < 1.3
    assert not list(Path(os.environ["HWBEAM_CALIBRATIONS"]).rglob("run-*.csv"))


def test_imported_readings_and_patterns_take_the_distance():
    unit = RoomUnit(8, distance_wl=10)
    codes = np.random.default_rng(0).integers(0, (64, 12), (128, 8, 2))

    def level_db(one, angle_deg=0.0):
        unit.move(angle_deg, 0.0)
        unit.set_codes(one)
        return 20 * np.log10(unit.read())

    table = hwbeam.Table.for_board(hwbeam.load_board(unit.board), codes)
    np.savetxt("levels.csv", list(map(level_db, codes)), header="level_db", comments="")
    common = {"board": unit.board, "source_distance_m": unit.distance_m, "store": None}
    assert rms_deg(unit, hwbeam.import_readings("levels.csv", "A", table=table, **common)) < 1
    angles_deg = np.arange(-70, 71, 5.0)
    cuts = [(angles_deg, [level_db(one, angle) for angle in angles_deg]) for one in codes[:6]]
    fitted = hwbeam.fit(cuts, codes=codes[:6], **common)
    assert rms_deg(unit, fitted.calibration) < 1.5 and fitted.coupling is None


@pytest.mark.parametrize(("distance_wl", "coupling_db"), [(10, -np.inf), (10, -16), (None, -20)])
def test_patterns_show_a_near_source_and_tell_it_from_coupling(distance_wl, coupling_db):
    unit = RoomUnit(8, distance_wl=distance_wl, coupling_db=coupling_db)
    codes = np.random.default_rng(0).integers(0, (64, 12), (8, 8, 2))
    angles_deg = np.arange(-75, 76, 3.0)
    levels_db = np.zeros((len(codes), len(angles_deg)))
    for column, angle_deg in enumerate(angles_deg):
        unit.move(angle_deg, 0.0)
        for row, one in enumerate(codes):
            unit.set_codes(one)
            levels_db[row, column] = 20 * np.log10(unit.read())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = hwbeam.fit(
            [(angles_deg, one) for one in levels_db], codes=codes, board=unit.board, store=None
        )
    assert said([str(one.message) for one in caught], "near source, at about 1.2") == bool(distance_wl)
    assert (fitted.coupling is None) == np.isinf(coupling_db)
    ratios = fitted.calibration.gains / unit.errors
    assert np.degrees(np.angle(ratios / ratios.mean()).std()) < 1.5


def test_diagnosis_takes_the_distance(cli):
    url = "sim://?state=:memory:&unit=raw&distance=0.7&fault=swap:1,5"
    found = cli("diagnose --board ula8 --source-distance 0.7 --json --port", url, status=1).json
    assert [(one["kind"], one["elements"]) for one in found["faults"]] == [("swap", [1, 5])]

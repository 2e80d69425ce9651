"""The verdict and trimming in a room, against a true far field that shares no code with hwbeam."""

import numpy as np
import pytest

import hwbeam
from benchmarks.rooms import WAVELENGTH_M, Desk, Ray, judged_room
from benchmarks.units import true_gains, unit_url
from hwbeam.lab.verification.room import CHECK_READINGS

pytestmark = pytest.mark.filterwarnings("ignore:chebyshev reaches")
WALL = [Ray(0.1 * np.exp(1.1j), 35.0)]
BEAM = {"sidelobe_db": 30, "steer_deg": 10, "quantizer": "round", "store": None}
SCAN_READINGS = 181


def flash(desk, **options):
    result = hwbeam.flash(desk.board(), "chebyshev", port=desk, **BEAM | options)
    truth = desk.truth(result.table.codes[0], 10, options.get("nulls_deg", [0])[0])
    return result, result.to_dict()["beams"][0]["measured"], truth


def test_a_chamber_gets_no_more_readings_than_a_check_and_that_only_for_a_limit():
    desk = Desk()
    flash(desk)
    assert desk.readings == SCAN_READINGS
    result, measured, _ = flash(desk, require_sidelobe_db=18)
    assert desk.readings == 2 * SCAN_READINGS + CHECK_READINGS
    assert result.passed and measured["room"]["floor_db"] is None and "room" not in str(result)


def test_a_sound_unit_is_judged_by_its_far_field_and_the_echo_is_named():
    result, measured, truth = flash(Desk(echoes=WALL))
    assert result.passed and "an echo of -20 dB at 35 deg from the source" in str(result)
    assert measured["metrics"]["peak_sidelobe_db"] == pytest.approx(truth["sidelobe_db"], abs=1)
    assert truth["sidelobe_db"] < -25  # the readings themselves show the echo's lobe at -20 dB


class OneBitDesk(Desk):
    def weights(self, codes):
        return (-1.0) ** codes[:, 0] * self.channels


def test_a_room_is_surveyed_with_two_phases():
    desk = OneBitDesk(12, echoes=WALL)
    board = hwbeam.make_board(12, element="cos:1", phase_bits=1, frequency_hz=desk.board().frequency_hz)
    result = hwbeam.flash(board, "uniform", port=desk, quantizer="round", store=None)
    measured = result.to_dict()["beams"][0]["measured"]
    (echo,) = measured["room"]["echoes"]
    assert (echo["level_db"], echo["angle_deg"]) == pytest.approx((-20, 35), abs=1)
    truth = desk.truth(result.table.codes[0], 0)
    assert result.passed
    assert measured["metrics"]["peak_sidelobe_db"] == pytest.approx(truth["sidelobe_db"], abs=0.3)


def test_a_unit_whose_errors_cancel_the_echo_at_broadside_fails():
    desk = Desk(16, echoes=WALL)
    desk.channels /= desk._paths  # as a calibration from that one position leaves it
    result, measured, truth = flash(desk, steer_deg=0, require_sidelobe_db=26)
    (requirement,) = measured["requirements"]
    assert not result.passed and requirement["result"] == "missed"
    assert requirement["value"] == pytest.approx(truth["sidelobe_db"], abs=1)


@pytest.mark.parametrize(("level_db", "passes"), [(-20, False), (-29, True)])
def test_a_calibration_from_one_position_is_found_out_with_no_requirement(level_db, passes, tmp_path):
    """The unit's errors then cancel the echo in the beam's own readings, which other gains could give too."""
    echo = Ray(10 ** (level_db / 20) * np.exp(2j), 35.0)
    desk = Desk(echoes=[echo], seed=2, errors=(1, 180))
    desk.positioner = None
    hwbeam.calibrate(desk, board=desk.board(), store=tmp_path)
    desk.positioner = desk
    result, measured, truth = flash(desk, steer_deg=12, quantizer="search", store=tmp_path)
    figure = measured["figures"]["sidelobe_db"]
    assert abs(figure["measured"] - truth["sidelobe_db"]) < figure["uncertainty"] < 2.5
    assert passes or not result.passed


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_near_source_gives_the_figures_of_the_far_field(is_stated, recwarn):
    desk = Desk(16, range_wl=35)
    distance_m = 35 * WAVELENGTH_M
    result, measured, truth = flash(desk, source_distance_m=distance_m if is_stated else None)
    assert result.passed and measured["room"]["distance_m"] == pytest.approx(distance_m, rel=0.05)
    assert measured["metrics"]["peak_sidelobe_db"] == pytest.approx(truth["sidelobe_db"], abs=1)
    assert measured["metrics"]["hpbw_deg"] == pytest.approx(truth["hpbw_deg"], abs=0.1)
    assert any("a near source, about 4" in str(one.message) for one in recwarn) != is_stated


def test_a_wrong_distance_is_pointed_out():
    with pytest.warns(hwbeam.HwbeamWarning, match="a source about 1.2 m away.* is 2.5 m"):
        flash(Desk(range_wl=10), source_distance_m=2.5)


def test_a_far_source_that_is_said_to_be_near_is_pointed_out():
    with pytest.warns(hwbeam.HwbeamWarning, match="show a far source.* is 1.2 m"):
        _, measured, _ = flash(Desk(), source_distance_m=1.2)
    assert measured["room"]["distance_m"] is None


def test_a_dead_element_at_the_end_of_a_taper_fails_in_a_room_as_in_a_chamber():
    desk = Desk(range_wl=10, echoes=[Ray(0.1 * np.exp(1.1j), 35.0, 12)], seed=2)
    desk.channels[0] = 0
    result, measured, _ = flash(desk, steer_deg=12, quantizer="search", source_distance_m=10 * WAVELENGTH_M)
    assert not result.passed and measured["figures"]["sidelobe_db"]["uncertainty"] < 3


def test_play_at_the_limit_does_not_fail_a_sound_unit_in_a_room():
    class LooseDesk(Desk):
        def move(self, theta_deg, phi_deg):
            super().move(max(theta_deg, -87), phi_deg)

    result, measured, _ = flash(LooseDesk(echoes=WALL), steer_deg=-45)
    assert result.passed and measured["room"]["corrected"]


@pytest.mark.parametrize("fault", ["dead", "swapped", "mirrored", "raw"])
@pytest.mark.filterwarnings("ignore:the readings show")
def test_a_faulty_unit_cannot_blame_the_room(fault):
    wiring = {"swapped": [0, 1, 4, 3, 2, 5, 6, 7], "mirrored": list(range(7, -1, -1))}.get(fault)
    desk = Desk(range_wl=20, echoes=WALL, wiring=wiring, errors=(1, 180) if fault == "raw" else (0.2, 2))
    desk.channels[2] *= fault != "dead"
    result, measured, _ = flash(desk)
    assert not result.passed and not measured["within_tolerances"]


def test_a_null_under_diffuse_scatter_is_not_shown():
    rng = np.random.default_rng(0)
    levels = 0.01 * np.exp(2j * np.pi * rng.random(60))
    desk = Desk(16, echoes=list(map(Ray, levels, rng.uniform(-120, 120, 60))), errors=(0, 0))
    result, measured, _ = flash(desk, nulls_deg=[-25], require_null_db=40, quantizer="search", effort=0.2)
    (requirement,) = measured["requirements"]
    assert (requirement["result"], requirement["cause"]) == ("not-shown", "room")
    assert measured["floor_db"] > -40 and "put absorber on what reflects" in str(result)


@pytest.mark.parametrize("flaw", [{"echoes": [Ray(0.056 * np.exp(1.1j), 35.0)]}, {"range_wl": 24.5}])
@pytest.mark.parametrize("measure", [True, False])
@pytest.mark.filterwarnings("ignore:the readings show")
def test_trimming_does_not_learn_the_room(flaw, measure, tmp_path):
    """0.2.0 reported nulls of -66 and -58 dB here, where the truth was -25 and -37."""
    desk = Desk(**flaw)
    budget = 200 if measure else 330
    result = hwbeam.flash(
        desk.board(), "chebyshev", port=desk, nulls_deg=[-25], trim=budget, measure=measure,
        **BEAM | {"store": tmp_path},
    )  # fmt: skip
    trim = result.to_dict()["trim"]
    (beam,) = trim["beams"]
    true_db = desk.truth(result.table.codes[0], 10, -25)["null_db"]
    assert true_db < -42 and true_db < beam["after"]["null_db"] + 10
    assert beam["after"]["null_db"] >= beam["room_floor_db"]
    assert "a null is only as good as the room" in str(result)
    assert trim["readings"] <= budget and (measure or desk.readings == trim["readings"])
    ratios = result.evaluation.board.calibration.gains / desk.channels
    assert np.abs(ratios / ratios.mean() - 1).std() < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_null_that_is_trimmed_at_a_near_source_is_no_deeper_than_the_readings_show(seed):
    desk = Desk(range_wl=24.5, seed=seed)
    options = {"nulls_deg": [-25], "trim": 330, "measure": False, "source_distance_m": 24.5 * WAVELENGTH_M}
    result = hwbeam.flash(desk.board(), "chebyshev", port=desk, **BEAM | options)
    (beam,) = result.to_dict()["trim"]["beams"]
    assert beam["changed"] and beam["after"]["null_db"] > -68  # the floor is 70 dB under full gain


def test_a_file_from_a_near_source_is_compared_through_the_spherical_wave():
    desk = Desk(16, range_wl=25, errors=(0.1, 1))
    codes = hwbeam.design(desk.board(), "chebyshev", sidelobe_db=30, quantizer="round").table.codes
    desk.set_codes(codes[0])
    angles_deg = np.arange(-85.0, 86)
    level_db = [20 * np.log10(desk.move(angle, 0) or desk.read()) for angle in angles_deg]
    cut = (angles_deg, level_db)
    assert not hwbeam.compare(cut, desk.board(), codes=codes).passed
    result = hwbeam.compare(cut, desk.board(), codes=codes, source_distance_m=25 * WAVELENGTH_M)
    figure = result.to_dict()["beams"][0]["measured"]["figures"]["sidelobe_db"]
    assert result.passed
    assert abs(figure["measured"] - desk.truth(codes[0], 0)["sidelobe_db"]) < min(figure["uncertainty"], 3)


def test_a_file_with_an_echo_has_it_in_its_uncertainty():
    desk = Desk(echoes=[Ray(0.178 * np.exp(1.1j), -35.0)])
    codes = hwbeam.design(desk.board(), "chebyshev", sidelobe_db=30, quantizer="round").table.codes
    desk.set_codes(codes[0])
    angles_deg = np.arange(-85.0, 86)
    level_db = [20 * np.log10(desk.move(angle, 0) or desk.read()) for angle in angles_deg]
    with pytest.warns(hwbeam.HwbeamWarning, match="an echo.* shaped this pattern"):
        result = hwbeam.compare((angles_deg, level_db), desk.board(), codes=codes, require_sidelobe_db=24)
    (requirement,) = result.to_dict()["beams"][0]["measured"]["requirements"]
    assert not result.passed and (requirement["result"], requirement["cause"]) == ("not-shown", "room")


def test_a_sweep_is_steered_to_a_horizon_at_which_the_elements_give_no_field():
    desk = Desk()
    desk.positioner = None
    assert flash(desk)[1]["level_db"][0] < -20


def test_a_swept_beam_is_focused_on_a_near_source():
    desk = Desk(16, range_wl=25)
    desk.positioner = None
    assert not flash(desk)[0].passed
    assert flash(desk, source_distance_m=25 * WAVELENGTH_M)[0].passed


def test_a_plane_is_judged_by_its_far_field():
    board = hwbeam.make_board("4x4", element="cos:1", phase_bits=6, atten_bits=6, frequency_hz=10e9)
    url = unit_url(1, "distance=0.2&echo=-16,40")
    result = hwbeam.flash(
        board, "chebyshev", port=url, source_distance_m=0.2, **BEAM | {"steer_deg": [(15, 30)]}
    )
    measured = result.to_dict()["beams"][0]["measured"]
    truth = hwbeam.metrics(board, true_gains(board, url, result.table.codes[0]))
    assert result.passed and measured["room"]["echoes"][0]["angle_deg"] == pytest.approx(40, abs=3)
    assert measured["metrics"]["peak_sidelobe_db"] == pytest.approx(truth["peak_sidelobe_db"], abs=1.5)


def test_a_steerable_table_is_judged_by_its_far_field(cli):
    port = "sim://?distance=1&echo=-18,35"
    found = cli(
        f"flash --board ula8 --method taylor --steerable --source-distance 1 --port {port} --json"
    ).json
    assert found["passed"] and all(beam["measured"]["room"]["corrected"] for beam in found["beams"])


def test_random_rooms_give_no_false_pass_and_show_most_limits():
    outcomes = [one for seed in (3, 4, 11, 12, 15, 20) for one in judged_room(seed, 8)[2]]
    assert not any(one.is_false_pass for one in outcomes)
    assert np.mean([one.result == "met" for one in outcomes if one.holds_with_margin]) > 0.7


class PlayingDesk(Desk):
    """Its zero is the middle of its play."""

    theta_deg = 0.0
    lag_deg = 1.0

    def move(self, theta_deg, phi_deg):
        self.theta_deg = np.clip(self.theta_deg, theta_deg - self.lag_deg, theta_deg + self.lag_deg)
        super().move(self.theta_deg, phi_deg)


@pytest.mark.parametrize("error_deg", [0, 1, -1])
def test_backlash_neither_makes_a_pointing_error_nor_hides_one(error_deg):
    desk = PlayingDesk()
    desk.channels *= np.exp(-2j * np.pi * desk.x * np.sin(np.radians(error_deg)))
    with pytest.warns(hwbeam.HwbeamWarning, match=r"has (1.9|2|2.1) deg of backlash"):
        result, measured, truth = flash(desk, require_pointing_deg=0.6)
    assert result.passed == (error_deg == 0)
    assert measured["requirements"][0]["value"] == pytest.approx(truth["pointing_deg"], abs=0.2)


@pytest.mark.parametrize(("keys", "most_deg"), [("", 1.3), ("backlash_deg = 2", 0.3)])
def test_a_calibration_is_true_to_the_middle_of_a_stated_backlash(keys, most_deg, tmp_path, recwarn):
    (tmp_path / "bench.toml").write_text(f"[positioner]\n{keys}\n")
    lab = {"bench": tmp_path / "bench.toml", "store": tmp_path}
    desk = PlayingDesk(errors=(1, 180))
    hwbeam.calibrate(desk, board=desk.board(), **lab)
    result, measured, truth = flash(desk, require_pointing_deg=0.6, **lab)
    (pointing,) = measured["requirements"]
    assert result.passed and truth["pointing_deg"] < min(
        most_deg, pointing["value"] + pointing["uncertainty"]
    )
    assert any("calibrate again" in text for text in result.warnings) == (keys == "")


def test_a_nulls_uncertainty_covers_the_backlash_that_a_calibration_took_in(tmp_path, recwarn):
    desk = PlayingDesk(errors=(1, 180))
    hwbeam.calibrate(desk, board=desk.board(), store=tmp_path)
    _, measured, truth = flash(desk, nulls_deg=[45], require_null_db=30, store=tmp_path, quantizer="search")
    (null,) = measured["requirements"]
    assert null["value"] + 3 < truth["null_db"] < null["value"] + null["uncertainty"]


def test_a_trimmed_null_is_not_reported_without_a_look_at_the_backlash():
    desk = PlayingDesk()
    desk.lag_deg = 0.25
    with pytest.warns(hwbeam.HwbeamWarning, match="deg of backlash"):
        flash(desk, nulls_deg=[-22], trim=100)


@pytest.mark.parametrize(("level_db", "angle_deg"), [(-19, -16), (-25, -50)])
def test_a_file_allows_for_an_echo_whose_pattern_other_gains_could_give(level_db, angle_deg):
    desk = Desk(echoes=[Ray(10 ** (level_db / 20) * np.exp(1.1j), angle_deg)])
    codes = hwbeam.design(desk.board(), "chebyshev", sidelobe_db=30, quantizer="round").table.codes
    desk.set_codes(codes[0])
    angles_deg = np.arange(-85.0, 86)
    level_db = [20 * np.log10(desk.move(angle, 0) or desk.read()) for angle in angles_deg]
    with pytest.warns(hwbeam.HwbeamWarning, match="an echo.* shaped this pattern"):
        result = hwbeam.compare((angles_deg, level_db), desk.board(), codes=codes)
    figure = result.to_dict()["beams"][0]["measured"]["figures"]["sidelobe_db"]
    assert figure["uncertainty"] > max(2, desk.truth(codes[0], 0)["sidelobe_db"] - figure["measured"])


def test_a_weak_echo_is_found_with_no_requirement_and_no_calibration():
    _, measured, _ = flash(Desk(echoes=[Ray(0.04 * np.exp(1.1j), 45.0)]))
    assert measured["room"]["echoes"][0]["angle_deg"] == pytest.approx(45, abs=4)


@pytest.mark.parametrize("seed", [185, 198, 1072])
def test_the_uncertainty_holds_in_rooms_that_have_a_second_solution(seed):
    """In the first, a null's field may have either sign. The others have an echo beside the source."""
    measured = judged_room(seed)[3]
    for one in measured["requirements"]:
        assert measured["truth"][one["name"]] <= one["value"] + one["uncertainty"]

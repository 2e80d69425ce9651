"""A requirement is met, missed or not shown, and each measured figure has an uncertainty."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.instruments.bench import Bench
from tests.lab.chamber import Chamber, cosines
from tests.support import db, line, plain_sum, sine, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
FLASH = "flash --board ula8 --quantizer round"
CHEBYSHEV = f"{FLASH} --method chebyshev --sidelobe 25 --steer 10"


def results(measured):
    if "beams" in measured:
        measured = measured["beams"][0]["measured"]
    return {one["name"]: one for one in measured["requirements"]}


def outcomes(measured):
    return {name: (one["result"], one["cause"]) for name, one in results(measured).items()}


def bench(**positioner):
    keys = "".join(f"{name} = {value!r}\n" for name, value in positioner.items())
    Path("bench.toml").write_text(f"format_version = 2\n[positioner]\n{keys}")
    return "bench.toml"


def cut(weights, angles_deg):
    return angles_deg, db(plain_sum(line(len(weights)), weights, sine(angles_deg)))


@pytest.mark.parametrize(
    ("shape", "method", "steer"),
    [
        ((8,), "chebyshev", (17,)),
        ((29,), "uniform", (-3,)),
        ((5, 1, 1, 0.4), "uniform", (70,)),  # a lopsided main lobe
        ((7, 4), "uniform", (28, 312)),
        ((4, 6, 1), "taylor", (24, 50)),
        ((8, 5, 2, 0.6), "hamming", (30, 136)),  # the highest sidelobe is near the horizon
        ((5, 7, 1, 0.6), "hamming", (12, 191)),  # the elements' pattern makes it narrower than the steps
        ((5, 7, 0, 0.6), "chebyshev", (23, 41)),  # the horizon cuts it off
        ((6, 3, 2, 0.4), "taylor", (45, 2)),  # the width changes across the beam
    ],
)
def test_without_noise_the_measured_figures_are_the_true_ones(shape, method, steer):
    unit = Chamber(*shape, seed=3, noise=0)
    limits = {"require_sidelobe_db": 3, "require_pointing_deg": 30, "require_hpbw_deg": 90}
    found = results(unit.flash(method, steer_deg=steer if unit.is_planar else steer[0], **limits)[1])
    true = unit.truth(*steer)
    assert found["sidelobe_db"]["value"] == pytest.approx(true["sidelobe_db"], abs=0.2)
    for name in ("pointing_deg", "hpbw_deg"):
        assert found[name]["value"] == pytest.approx(true[name], abs=true["hpbw_deg"] / 50)


def test_the_uncertainty_holds_the_truth_and_is_not_much_wider():
    shares = {"sidelobe_db": [], "pointing_deg": [], "hpbw_deg": [], "null_db": []}
    for seed in range(25):
        unit = Chamber(10, seed=seed)
        limits = {f"require_{name}": 20 for name in shares}
        measured = unit.flash("chebyshev", sidelobe_db=24, steer_deg=12, nulls_deg=[-31], **limits)[1]
        true = unit.truth(12)
        true["null_db"] = db(unit.level(*cosines(-31)) / true["peak"])
        assert measured["within_tolerances"]
        for name, one in results(measured).items():
            error, uncertainty = true[name] - one["value"], one["uncertainty"]
            if name == "null_db":  # its noise is symmetric in amplitude, and not in dB
                error, uncertainty = 10 ** (error / 20) - 1, 10 ** (uncertainty / 20) - 1
            shares[name].append(abs(error) / uncertainty)
    for name, some in shares.items():
        assert 0.2 < max(some) < 1, name


def test_the_pointing_is_less_certain_near_the_horizon():
    """The readings there lie on one side of the peak, and a hair in u is a degree."""
    shares = []
    for seed in range(15):
        unit = Chamber(8, spacing_wl=0.35, seed=seed)
        found = results(unit.flash(steer_deg=78, require_pointing_deg=20)[1])["pointing_deg"]
        u = np.linspace(0.9, 1, 2001)
        true_deg = np.degrees(np.arcsin(u[unit.level(u, 0).argmax()])) - 78
        shares.append(abs(found["value"] - abs(true_deg)) / found["uncertainty"])
    assert 0.15 < max(shares) < 1


def test_a_limit_applies_to_the_value_and_a_guard_band_adds_its_uncertainty(cli):
    first = results(cli(CHEBYSHEV, "--require-sidelobe", 15, "--json").json)["sidelobe_db"]
    assert not first["marginal"]

    def judged(margin, *more, status):
        limit = first["value"] + margin * first["uncertainty"]
        arguments = CHEBYSHEV, f"--require-sidelobe={limit}", *more
        found = results(cli(*arguments, "--json", status=status).json)["sidelobe_db"]
        assert ("marginal" in cli(*arguments, status=status).out) == found["marginal"]
        return found["result"], found["marginal"]

    assert judged(0.7, status=0) == ("met", True)
    assert judged(-0.7, status=1) == ("missed", True)
    assert judged(-1.3, status=1) == ("missed", False)
    assert judged(0.7, "--guard-band", status=1) == ("not-shown", True)
    assert judged(1.3, "--guard-band", status=0) == ("met", False)


def test_every_null_is_measured_and_the_worst_is_judged():
    unit = Chamber(12, seed=1, noise=0)
    angles = [-48, 35, -22]
    result, measured = unit.flash("hamming", steer_deg=5, nulls_deg=angles)
    true_db = db(unit.level(*cosines(np.array(angles))) / unit.truth()["peak"])
    assert np.ptp(true_db) > 4
    assert [one["measured"] for one in measured["nulls"]] == pytest.approx(true_db, abs=0.1)
    assert measured["metrics"]["null_depth_db"] == pytest.approx(true_db.max(), abs=0.1)
    assert f"(worst null {true_db.max():.1f} dB, for which no limit is set)." in str(result).splitlines()[-1]
    page = result.report("report.html").read_text(encoding="utf-8")
    for one in measured["nulls"]:
        text = f"{one['measured']:.1f} +- {one['uncertainty']:.1f} dB at {one['at_deg']:.0f} deg"
        assert text in str(result)
        assert text in page
    found = results(
        unit.flash("hamming", steer_deg=5, nulls_deg=angles, require_null_db=true_db.max() - 2)[1]
    )
    assert found["null_db"]["result"] == "missed"
    assert found["null_db"]["value"] == pytest.approx(true_db.max(), abs=0.1)


def test_verify_measures_the_nulls_and_the_pointing_of_the_request(cli):
    flashed = cli(CHEBYSHEV, "--null", -25, "--json").json["beams"][0]
    verified = cli("verify --json").json["beams"][0]
    assert verified["request"] == flashed["request"]
    assert (verified["request"]["steer_deg"], verified["request"]["sidelobe_db"]) == (pytest.approx(10), -25)
    depths = [beam["measured"]["metrics"]["null_depth_db"] for beam in (flashed, verified)]
    assert depths[0] == pytest.approx(depths[1], abs=1)


def test_pointing_is_judged_against_the_request_and_not_the_peak():
    """The given weights have a phase slope of their own, which the steering adds to."""
    unit = Chamber(8)
    weights = np.exp(-2j * np.pi * line(8) * (sine(-31) - sine(30)))
    result, measured = unit.flash(None, weights=[weights], steer_deg=30, require_pointing_deg=1)
    assert unit.truth(30)["pointing_deg"] == pytest.approx(61, abs=0.5)
    assert results(measured)["pointing_deg"]["value"] == pytest.approx(61, abs=0.5)
    assert not result.passed


def test_a_grating_lobe_that_is_a_little_higher_is_the_peak():
    unit = Chamber(16, 1, 1, 0.7, errors=0, noise=0)
    found = results(unit.flash(steer_deg=47, require_pointing_deg=1)[1])["pointing_deg"]
    assert -1 < unit.truth(47)["sidelobe_db"] < 0
    assert (found["result"], found["value"]) == (
        "missed",
        pytest.approx(unit.truth(47)["pointing_deg"], abs=0.3),
    )


@pytest.mark.parametrize("shape", [(8, 4), (4, 8)])
def test_the_wider_axis_of_a_plane_is_judged(shape):
    found = results(Chamber(*shape).flash(require_hpbw_deg=20)[1])["hpbw_deg"]
    assert (found["result"], found["value"]) == ("missed", pytest.approx(26.3, abs=0.5))


def test_a_sidelobe_that_outgrows_a_difference_beams_weaker_lobe_is_judged(cli):
    found = cli(
        "flash --elements 9 --frequency 10GHz --phase-bits 5 --phase-only --element 3gpp --dead 8 --json "
        "--method bayliss --steer 55 --quantizer round --port sim://?unit=ideal --require-sidelobe 9",
        status=1,
    ).json
    assert results(found)["sidelobe_db"]["value"] == pytest.approx(-5.9, abs=0.15)
    assert found["beams"][0]["ideal"]["metrics"]["peak_sidelobe_db"] < -9


def test_a_level_under_the_floor_is_not_shown():
    """With no noise, this null reads far under the floor that the board file states."""
    unit = Chamber(8, errors=0, noise=0)
    result, measured = unit.flash(nulls_deg=[30], require_null_db=80)
    assert results(measured)["null_db"]["value"] < -80
    assert outcomes(measured) == {"null_db": ("not-shown", "floor")}
    assert "floor is 70 dB below the peak" in str(result)
    assert not result.passed
    assert unit.flash(nulls_deg=[30], require_null_db=60)[0].passed


def test_a_reading_on_the_floor_is_no_miss(cli):
    found = cli(f"{FLASH} --null 30 --require-null 80 --port sim://?unit=ideal --json", status=1).json
    assert results(found)["null_db"]["value"] == pytest.approx(-70, abs=0.5)
    assert outcomes(found) == {"null_db": ("not-shown", "floor")}


def test_one_cut_does_not_show_a_plane_unless_the_cut_is_meant():
    unit = Chamber(6, 4)
    unit.has_two_axes = False
    request = {"y_method": "uniform", "require_sidelobe_db": 25, "require_hpbw_deg": 24}
    result, measured = unit.flash("chebyshev", **request)
    true = unit.truth()
    assert set(outcomes(measured).values()) == {("not-shown", "one-cut")}
    for name, one in results(measured).items():
        assert one["value"] < one["limit"] < true[name]
        assert one["predicted"] == pytest.approx(true[name], abs=0.6)
    assert not result.passed
    assert unit.flash("chebyshev", judge_deg="cut", **request)[0].passed
    measured = unit.flash("chebyshev", judge_deg="cut", require_sidelobe_db=40)[1]
    assert results(measured)["sidelobe_db"]["result"] == "missed"


def test_one_cut_does_not_show_where_reversed_rows_point():
    unit = Chamber(6, 4)
    unit.has_two_axes = False
    unit.y = -unit.y
    measured = unit.flash(steer_deg=(25, 38), require_pointing_deg=1)[1]
    assert unit.truth(25, 38)["pointing_deg"] == pytest.approx(30, abs=1)
    assert outcomes(measured) == {"pointing_deg": ("not-shown", "one-cut")}


def test_a_swept_beam_shows_nothing_of_an_element_pattern(cli):
    request = f"{FLASH} --steer 45 --require-sidelobe 11 --require-pointing 1 --json"
    swept = cli(request, "--element", "cos:2", "--bench", bench(kind="none"), status=1).json
    assert set(outcomes(swept).values()) == {("not-shown", "swept")}
    turned = results(cli(request, "--element", "cos:2", status=1).json)
    assert [one["result"] for one in turned.values()] == ["missed", "missed"]
    assert [one["value"] for one in turned.values()] == pytest.approx([-10.3, 1.9], abs=0.3)
    # These limits are predicted to be met, and the sweep still cannot show it.
    easy = f"{FLASH} --steer 10 --require-sidelobe 9 --require-pointing 2 --bench bench.toml --json"
    assert set(outcomes(cli(easy, "--element", "cos:2", status=1).json).values()) == {("not-shown", "swept")}
    cli(easy, "--element", "isotropic")


def test_sidelobes_beyond_a_short_reach_are_not_shown(cli):
    Path("mask.csv").write_text("from_deg,to_deg,level_db\n-90,-20,-40\n-12,12,0.5\n20,90,-40\n")
    request = f"{FLASH} --bench {bench(reach_deg=14)} --require-sidelobe 60 --require-mask mask.csv"
    found = cli(request, "--json", status=1).json
    assert set(outcomes(found).values()) == {("not-shown", "unmeasured")}
    assert results(found)["sidelobe_db"]["predicted"] == pytest.approx(-12.8, abs=0.05)
    assert "The design itself misses" in cli(request, status=1).out
    compared = hwbeam.compare(cut(np.ones(8), np.arange(-13, 13.1, 0.5)), "ula8", require_sidelobe_db=60)
    assert outcomes(compared.to_dict()) == {"sidelobe_db": ("not-shown", "unmeasured")}
    assert not compared.passed


def test_a_good_beam_passes_on_a_short_reach_if_its_tolerances_leave_room():
    unit = Chamber(8, errors=0)
    request = {"sidelobe_db": 25, "bench": bench(reach_deg=45)}
    assert unit.flash("chebyshev", require_sidelobe_db=19, **request)[0].passed
    # The readings and the prediction meet this limit, but many boards within the tolerances would not.
    found = results(unit.flash("chebyshev", require_sidelobe_db=23, **request)[1])["sidelobe_db"]
    assert max(found["value"], found["predicted"]) < -23
    assert (found["result"], found["cause"]) == ("not-shown", "unmeasured")
    assert unit.flash("chebyshev", require_sidelobe_db=23, judge_deg=(-45, 45), **request)[0].passed


def test_a_faulty_unit_is_not_trusted_where_it_was_not_measured():
    unit = Chamber(8)
    unit.mixing[2] = 0
    measured = unit.flash("chebyshev", require_sidelobe_db=8, bench=bench(reach_deg=45))[1]
    assert outcomes(measured) == {"sidelobe_db": ("not-shown", "unmeasured")}


def test_a_grating_lobe_in_a_hole_of_a_file_is_not_passed_over():
    array = hwbeam.Array.grid(8, spacing_wl=0.8)
    angles = np.concatenate([np.arange(-90, -70), np.arange(-30, 91)])
    level_db = db(plain_sum(line(8, 0.8), np.exp(-2j * np.pi * line(8, 0.8) * sine(30)), sine(angles)))
    found = hwbeam.compare((angles, level_db), array, steer_deg=30, require_sidelobe_db=10)
    assert outcomes(found.to_dict()) == {"sidelobe_db": ("not-shown", "unmeasured")}


def test_a_beam_beyond_the_reach_is_not_shown():
    limits = {"require_sidelobe_db": 10, "require_pointing_deg": 30}
    measured = Chamber(8).flash(steer_deg=50, bench=bench(reach_deg=40), **limits)[1]
    assert set(outcomes(measured).values()) == {("not-shown", "reach")}


def test_a_flank_beyond_the_reach_gives_no_measured_width():
    unit = Chamber(8)
    request = {"steer_deg": 35, "bench": bench(reach_deg=40)}
    result, measured = unit.flash(require_hpbw_deg=18, **request)
    assert measured["metrics"]["hpbw_deg"] is None
    assert results(measured)["hpbw_deg"]["value"] == pytest.approx(unit.truth()["hpbw_deg"], abs=0.3)
    assert "met by the prediction alone" in str(result)
    assert outcomes(unit.flash(require_hpbw_deg=16, **request)[1]) == {
        "hpbw_deg": ("not-shown", "unmeasured")
    }


def test_judge_narrows_the_angles_on_every_command(cli):
    """Steered to 50 degrees, the beam's grating lobe rises at -90 degrees."""
    request = "--board ula8 --method hamming --steer 50 --quantizer round --require-sidelobe 20"
    angles = np.arange(-90, 91)
    weights = weights_of(cli(f"flash {request} --json", status=1).json["beams"][0]["quantized"])
    np.savetxt(
        "cut.csv", np.transpose(cut(weights, angles)), delimiter=",", header="angle_deg,level_db", comments=""
    )
    for command in (f"flash {request}", "verify --require-sidelobe 20", f"compare cut.csv {request}"):
        cli(command, status=1)
        cli(command, "--judge", "-90:30", status=1)
        assert results(cli(command, "--judge", "-30:90", "--json").json)["sidelobe_db"]["value"] < -25


def test_a_design_file_holds_the_rules(cli):
    Path("d.toml").write_text(
        'format_version = 2\nboard = "ula8"\nrequire_sidelobe_db = 20\njudge_deg = [-30, 90]\n'
        'guard_band = true\n[quantizer]\nname = "round"\n[[beams]]\nmethod = "hamming"\nsteer_deg = 50\n'
    )
    cli("design --design d.toml --save-design copy.toml")
    assert "guard_band = true" in Path("copy.toml").read_text(encoding="utf-8")
    cli("flash --design copy.toml")
    cli("flash --design copy.toml --judge -90:90", status=1)


@pytest.mark.parametrize("angles", ["30", "40:-40", "-100:20", "a:b", "1:2:3", "nan:5"])
def test_angles_that_mean_nothing_are_refused(cli, angles):
    assert "--judge" in cli(FLASH, "--require-sidelobe", 10, f"--judge={angles}", status=2).err


def test_rules_that_decide_nothing_are_pointed_out(cli):
    assert "--guard-band has no effect" in cli(FLASH, "--guard-band").err
    assert "every null" in cli(f"{FLASH} --null 40 --require-null 20 --judge -30:30", status=2).err


@pytest.mark.parametrize(
    ("options", "cause", "advice"),
    [
        ("--require-sidelobe 30", "design", "change the design"),
        ("--null -25 --require-null 55", "codes", "even on a flawless board"),
        ("--require-sidelobe 23 --port sim://?seed=3", "unit", "--trim"),
        ("--require-sidelobe 20 --port sim://?fault=dead:3", "fault", "hwbeam diagnose"),
    ],
)
def test_the_advice_names_the_cause_of_a_miss(cli, options, cause, advice):
    request = f"{CHEBYSHEV} {options}"
    assert list(outcomes(cli(request, "--json", status=1).json).values()) == [("missed", cause)]
    result = cli(request, status=1)
    every = ("change the design", "even on a flawless board", "--trim", "hwbeam diagnose")
    assert [text for text in every if text in result.out] == [advice]
    assert ("before any measurement" in result.err) == (cause in ("design", "codes"))


def test_the_advice_says_which_figure_each_cause_is_for(cli):
    out = cli(f"{CHEBYSHEV} --require-sidelobe 30", status=1).out
    assert "\nThe design itself" in out
    out = cli(f"{CHEBYSHEV} --require-sidelobe 30 --null -25 --require-null 55", status=1).out
    assert "Sidelobes. The design itself" in out and "Worst null. The codes miss" in out


def test_the_advice_on_a_table_for_another_beam_is_not_finer_hardware(cli):
    cli(CHEBYSHEV)
    out = cli("verify --steer 25 --require-pointing 1", status=1).out
    assert "check that this is the table" in out and "finer hardware" not in out


def test_a_pass_says_that_judge_left_angles_out(cli):
    out = cli(f"{CHEBYSHEV} --judge 5:15 --require-sidelobe 60").out
    assert "judged only from 5 to 15 deg" in out and "Judged from -90" not in out
    assert "sidelobes none at the angles judged" in out


def test_a_difference_beams_sidelobe_is_relative_to_its_higher_lobe():
    """The elements' pattern makes one lobe 0.6 dB the weaker, and the other may be the nearer to the null."""
    for steer_deg in (-24, -18, 18, 24):
        unit = Chamber(12, 1, 2, seed=1, noise=0)
        found = unit.flash("bayliss", sidelobe_db=20, steer_deg=steer_deg)[1]["metrics"]["peak_sidelobe_db"]
        level = unit.level(np.linspace(-1, 1, 8001), 0)
        tops = np.sort(level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] > level[2:])])
        assert found == pytest.approx(db(tops[-3] / tops[-1]), abs=0.15)


def test_coarse_steps_do_not_misjudge_a_width():
    """With one or two readings in the half-power width, a straight line between them is up to 16% off."""
    unit = Chamber(12, spacing_wl=0.7, noise=0)
    for steer_deg in (-8, -2, 0, 10):
        measured = unit.flash("taylor", steer_deg=steer_deg, bench=bench(step_deg=5))[1]
        assert measured["metrics"]["hpbw_deg"] == pytest.approx(unit.truth()["hpbw_deg"], rel=0.03)


def test_a_shoulder_that_the_prediction_lacks_is_a_sidelobe():
    """This unit's errors part it from the main lobe by 0.5 dB."""
    unit = Chamber(14, seed=304)
    found = results(unit.flash("blackman", steer_deg=10, require_sidelobe_db=31)[1])["sidelobe_db"]
    assert found["value"] == pytest.approx(unit.truth()["sidelobe_db"], abs=0.3)
    assert found["result"] == "missed"


def test_a_lobe_on_the_rim_behind_a_shallow_dip_is_within_the_uncertainty():
    unit = Chamber(6, 3, seed=4034)
    found = results(unit.flash("hamming", steer_deg=(3, 342), require_sidelobe_db=10)[1])["sidelobe_db"]
    assert found["value"] + found["uncertainty"] > unit.truth()["sidelobe_db"] > -14


def test_a_predicted_miss_is_told_before_the_first_reading():
    unit = Chamber(8)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "before any measurement")
        with pytest.raises(hwbeam.HwbeamWarning, match=r"-12\.80 dB, against a limit of -20"):
            unit.flash(require_sidelobe_db=20)
    assert unit.readings == 0


def test_the_command_line_does_not_hold_that_warning_back(cli, monkeypatch, capsys):
    printed = []
    read = Bench.read
    monkeypatch.setattr(Bench, "read", lambda self: printed.append(capsys.readouterr().err) or read(self))
    cli(FLASH, "--require-sidelobe", 20, status=1)
    assert "before any measurement" in printed[0]


def test_no_fault_stands_in_capitals_above_a_pass(cli):
    """Errors within the tolerances raise sidelobes of 45 dB by far more than 3 dB."""
    out = cli(f"{FLASH} --method chebyshev --sidelobe 45").out
    assert "raised within the tolerances" in out
    assert set(re.findall(r"\b[A-Z]{4,}\b", out)) == {"SIMULATED", "PASS", "HPBW", "MAPS"}


def test_a_noisy_floor_does_not_fail_a_healthy_unit():
    """At the horizon these elements radiate nothing, so the readings there are the floor's noise."""
    assert all(Chamber(4, 4, 2, seed=seed).flash("hamming")[0].passed for seed in range(8))


def test_the_prediction_of_a_trimmed_beam_has_the_coupling_that_was_fitted():
    unit = Chamber(8, seed=1)
    unit.mixing = (np.eye(8) + 0.17j * (np.eye(8, k=1) + np.eye(8, k=-1))) @ unit.mixing
    request = {"sidelobe_db": 22, "steer_deg": 15, "nulls_deg": [-45], "store": True}
    result, _ = unit.flash("chebyshev", trim=200, require_sidelobe_db=15, require_null_db=45, **request)
    assert db(unit.level(*cosines(-45)) / unit.truth()["peak"]) < -45
    assert result.passed

    def deviation_percent(verdict):
        return verdict.to_dict()["beams"][0]["measured"]["checks"][0]["value"]

    with_coupling = [deviation_percent(one) for one in (result, hwbeam.verify(unit, board=unit.board))]
    for record in Path(os.environ["HWBEAM_CALIBRATIONS"]).glob("tables/*.json"):
        record.unlink()
    assert max(with_coupling) < 0.7 * deviation_percent(hwbeam.verify(unit, board=unit.board))


def test_a_sidelobe_between_two_samples_is_not_taken_for_a_null():
    readings = cut(np.ones(8), np.arange(-90, 90.1, 0.5))
    compared = hwbeam.compare(readings, "ula8", nulls_deg=[21.25], require_null_db=30)
    found = results(compared.to_dict())["null_db"]
    assert found["result"] == "missed"
    assert found["value"] == pytest.approx(-12.8, abs=0.05)
    assert found["uncertainty"] < 1


def test_a_reading_that_the_floor_gives_once_in_a_hundred_blames_no_unit():
    angles_deg = np.arange(-90, 90.1, 0.5)
    level_db = db(plain_sum(line(8, 0.5), np.ones(8), sine(angles_deg)))
    level_db = (level_db - level_db.max()).clip(-40)
    limits = {"nulls_deg": [30], "require_null_db": 70, "floor_db": -40}
    for null_db, result in ((-33, "not-shown"), (-31, "missed")):
        level_db[angles_deg == 30] = null_db
        compared = hwbeam.compare((angles_deg, level_db), "ula8", **limits)
        assert results(compared.to_dict())["null_db"]["result"] == result


@pytest.mark.parametrize("board", ["ula8", "ura6x2"])
def test_weights_that_are_steered_to_0_are_judged_against_broadside(board):
    def outcome(**request):
        found = hwbeam.flash(port="sim://?state=:memory:", require_pointing_deg=3, **request)
        return results(found.to_dict())["pointing_deg"]["result"]

    columns = np.arange(8) if board == "ula8" else np.tile(np.arange(6), 2)
    request = {"board": board, "weights": np.exp(-0.4j * np.pi * columns), "quantizer": "round"}
    assert outcome(**request) == "met"
    saved = Path(hwbeam.design(**request, steer_deg=0).save("broadside.toml"))
    assert outcome(design=saved) == "missed"
    # Releases up to 0.2.0 wrote that direction beside weights that were given without one.
    saved.write_text(saved.read_text().replace("format_version = 3", "format_version = 2"))
    assert outcome(design=saved) == "met"

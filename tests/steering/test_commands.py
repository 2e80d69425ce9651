"""design, flash, verify and select with steerable tables, as a user runs them."""

import os
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.base.operating import OperatingPoint

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

BEAM = {"method": "chebyshev", "sidelobe_db": 24, "steerable": True}
LIMITED = BEAM | {"steer_deg": "-30:40", "frequency_hz": "2.4GHz:2.5GHz"}
BENCH = 'format_version = 1\n[positioner]\nkind = "board"\n'


def codes_in(objects):
    return np.array([list(one.values()) for one in objects])


def ula8_figures(codes, frequency_hz):
    """From the parts' nominal steps and a plain sum."""
    weights = 10 ** (-0.5 * codes[:, 1] / 20) * np.exp(-1j * np.radians(5.625 * codes[:, 0]))
    x = hwbeam.load_board("ula8").array.x * frequency_hz / 2.45e9
    u = np.linspace(-1, 1, 4001)
    level = np.abs(np.exp(2j * np.pi * np.outer(u, x)) @ weights)
    padded = np.pad(level, 1)
    tops = np.sort(level[(level > padded[:-2]) & (level >= padded[2:])])
    return np.degrees(np.arcsin(u[level.argmax()])), 20 * np.log10(tops[-2] / tops[-1])


@pytest.mark.parametrize(
    ("board", "keywords", "theta_deg", "listed_deg"),
    [
        ("ula8", {}, (-90, 90), 0),
        ("ula8", {"steer_deg": 25}, (-90, 90), 25),
        ("ula8", {"steer_deg": "-30:40"}, (-30, 40), 0),
        ("ula8", {"steer_deg": "10:50:5"}, (10, 50), 10),
        ("ula8", {"judge_deg": "-20:35"}, (-20, 35), 0),
        ("ura6x2", {"steer_deg": "-45:45"}, (0, 45), [0, 0]),
        ("ura6x2", {"steer_deg": (20, 70)}, (0, 90), [20, 70]),
    ],
)
def test_a_range_limits_the_directions_and_one_direction_is_the_listed_beam(
    board, keywords, theta_deg, listed_deg
):
    result = hwbeam.flash(board, **BEAM, **keywords, measure=False)
    table = result.table
    assert table.steering.theta_deg == theta_deg
    assert result.to_dict()["beams"][0]["steer_deg"] == listed_deg
    direction = Direction.from_angles(*np.atleast_1d(listed_deg))
    assert np.array_equal(table.codes, table.steering.codes([direction], table.points[0]))


@pytest.mark.parametrize(
    ("keywords", "says"),
    [
        ({"nulls_deg": 40}, "cannot compute nulls"),
        ({"method": "least-squares", "sidelobe_db": None}, "cannot compute"),
        ({"method": "butler", "sidelobe_db": None}, "cannot compute"),
        ({"method": ["chebyshev", "taylor"]}, "beams of 2 methods"),
        ({"method": None, "sidelobe_db": None, "weights": np.exp(1j * np.arange(8))}, "already point to -18"),
        ({"quantizer": "search"}, "cannot search"),
        ({"effort": 3}, "drop `effort`"),
        ({"max_loss_db": 1}, "drop `max_loss_db`"),
        ({"trim": 100}, "`trim` chooses the codes of fixed beams"),
        ({"beams": [0]}, "have no numbers"),
        ({"require_null_db": 30}, "needs the nulls"),
        ({"require_mask": "mask.csv"}, "holds at fixed angles"),
        ({"focus_m": (0, 0, 1)}, "near-field focus"),
        ({"mode": "tx"}, "no transmit mode"),
        ({"steer_deg": "40:60", "bench": "bench.toml"}, "the bench reaches 35 degrees"),
    ],
)
def test_what_the_controller_cannot_do_is_refused_before_anything_is_written(keywords, says):
    Path("mask.csv").write_text("from_deg,to_deg,level_db\n-20,20,0\n40,90,-20\n")
    Path("bench.toml").write_text(BENCH + "reach_deg = 35\n")
    with hwbeam.connect("sim://", "ula8") as device:
        before = device.read()
        with pytest.raises(hwbeam.InputError, match=says):
            hwbeam.flash("ula8", **BEAM | keywords, port=device)
        assert device.read() == before


def test_finished_codes_cannot_be_made_steerable():
    table = hwbeam.design("ula8", quantizer="round").table
    for given in ({"table": table}, {"codes": table.codes}):
        with pytest.raises(hwbeam.InputError, match="drop `steerable`"):
            hwbeam.flash("ula8", steerable=True, **given)


def test_a_design_file_and_a_design_give_the_same_steering_data():
    design = hwbeam.design("ula8", **LIMITED)
    path = design.save("beam.toml")
    assert "steerable = true" in path.read_text()
    assert hwbeam.design(design=path).table == hwbeam.design(design=design).table == design.table
    ordinary = hwbeam.design("ula8", "chebyshev", sidelobe_db=24, steer_deg="-30:40:10", quantizer="round")
    assert hwbeam.design(design=ordinary, steerable=True).table.steering.theta_deg == (-30, 40)
    with pytest.raises(hwbeam.InputError, match="this design is steerable"):
        hwbeam.study(design=path)


def test_the_worst_figures_are_real_and_no_random_request_is_worse():
    design = hwbeam.design("ula8", **LIMITED)
    steering = design.table.steering
    worst = design.to_dict()["steering"]["worst"]

    def figures(angle_deg, hertz):
        codes = steering.codes([Direction.from_angles(angle_deg)], OperatingPoint(hertz))[0]
        peak_deg, sidelobe_db = ula8_figures(codes, hertz)
        return {"sidelobe_db": sidelobe_db, "pointing_deg": abs(peak_deg - angle_deg)}

    rng = np.random.default_rng(0)
    others = [figures(rng.uniform(-30, 40), rng.uniform(2.4e9, 2.5e9)) for _ in range(150)]
    for name, allowed in (("sidelobe_db", 0.1), ("pointing_deg", 0.04)):
        place = worst[name]
        assert figures(place["steer_deg"], place["frequency_hz"])[name] == pytest.approx(
            place["value"], abs=allowed
        )
        assert max(one[name] for one in others) <= place["value"] + allowed
    assert "Worst over the range" in str(design)
    assert "Worst over the range" in design.report("design.html").read_text()


def test_the_scan_loss_is_that_of_the_elements():
    """A power pattern of cos(theta)^2 is 6 dB down at 60 degrees."""
    design = hwbeam.design("ula8", steerable=True, steer_deg="-60:30", element="cos:2")
    loss = design.to_dict()["steering"]["worst"]["scan_loss_db"]
    assert loss["value"] == pytest.approx(6.02, abs=0.05)
    assert loss["steer_deg"] == pytest.approx(-60, abs=0.1)


def test_flash_measures_both_ends_of_the_range_and_of_the_band():
    result = hwbeam.flash("ula8", **LIMITED, require_sidelobe_db=10)
    document = result.to_dict()
    checked = document["steering"]["checked"]
    assert result.passed and result.verified == "pattern"
    assert {-30, 0, 40} <= {one["steer_deg"] for one in checked}
    assert {2.4e9, 2.5e9} <= {one["frequency_hz"] for one in checked}
    for place, beam in zip(checked, document["beams"], strict=True):
        assert place["computed_by"] == "controller"
        assert beam["measured"]["metrics"]["peak_deg"] == pytest.approx(place["steer_deg"], abs=1.5)
    result.write(table="saved.hwbt")
    assert hwbeam.load_table("saved.hwbt") == result.table == hwbeam.read().table
    assert hwbeam.verify().passed
    assert not hwbeam.verify(port=os.environ["HWBEAM_PORT"] + "&fault=dead:3").passed


@pytest.mark.parametrize(("judge_deg", "phis_deg"), [(None, 5), ("cut", 2)])
def test_on_a_plane_the_spread_keeps_to_what_is_judged(judge_deg, phis_deg):
    limit = {"require_sidelobe_db": 6, "judge_deg": judge_deg} if judge_deg else {}
    result = hwbeam.flash("ura6x2", steerable=True, steer_deg="0:35", **limit)
    document = result.to_dict()
    assert result.passed
    assert len({round(one["steer_deg"][1]) for one in document["steering"]["checked"]}) == phis_deg


def test_a_limit_that_is_missed_beyond_the_reach_of_the_bench_fails():
    """At 70 degrees a grating lobe is nearly as high as the beam, and the turntable ends at 35."""
    Path("bench.toml").write_text(BENCH + "reach_deg = 35\n")
    result = hwbeam.flash("ula8", **BEAM, steer_deg="-10:70", require_sidelobe_db=15, bench="bench.toml")
    steering = result.to_dict()["steering"]
    assert max(one["steer_deg"] for one in steering["checked"]) <= 35
    assert [one["result"] for one in steering["requirements"]] == ["missed"]
    assert not result.passed


def test_without_a_measurement_nothing_is_said_to_be_measured():
    result = hwbeam.flash("ula8", **LIMITED, measure=False)
    assert result.verified == "readback"
    assert not any(one["measured"] for one in result.to_dict()["steering"]["checked"])
    assert "the pattern was not measured" in str(result)


def test_verify_measures_the_directions_that_are_given():
    hwbeam.design("ula8", **LIMITED).table.save("saved.hwbt")
    hwbeam.flash(table="saved.hwbt", measure=False)
    document = hwbeam.verify(steer_deg=[33.3, -12], frequency_hz="2.47GHz").to_dict()
    assert document["passed"]
    asked = [(one["request"]["steer_deg"], one["frequency_hz"]) for one in document["beams"]]
    assert asked == [(33.3, 2.47e9), (-12, 2.47e9)]
    with pytest.raises(hwbeam.InputError, match="direction 41 is outside"):
        hwbeam.verify(steer_deg=41)


def test_verify_needs_no_record_and_holds_the_table_to_a_design():
    design = hwbeam.design("ula8", **BEAM, steer_deg="11:50")
    hwbeam.flash("ula8", quantizer="round", measure=False)
    with pytest.raises(hwbeam.InputError, match="holds no steering data"):
        hwbeam.verify(design=design)
    hwbeam.flash(design=design, measure=False)
    assert hwbeam.verify(store=False).passed
    with pytest.raises(hwbeam.InputError, match="does not cover the design: the direction 51"):
        hwbeam.verify(design=hwbeam.design("ula8", **BEAM, steer_deg="11:51"))


def test_select_gives_the_codes_and_a_refusal_leaves_the_beam():
    with hwbeam.connect("sim://", "ula8") as device:
        hwbeam.flash("ula8", **LIMITED, port=device, measure=False)
        codes = codes_in(hwbeam.select(port=device, steer_deg=-17.25, frequency_hz=2.43e9).to_dict()["codes"])
        assert ula8_figures(codes, 2.43e9)[0] == pytest.approx(-17.25, abs=0.6)
        for keywords, says in (
            ({"steer_deg": 41}, "direction 41 is outside"),
            ({"frequency_hz": 2.6e9}, "frequency 2.6 GHz is outside"),
            ({"frequency_hz": None}, "give `frequency_hz`"),
            ({"steer_deg": None}, "give the direction"),
            ({"mode": "tx"}, "transmit is outside"),
            ({"persist": True}, "not stored"),
            ({"every_ms": 50}, "only through listed beams"),
        ):
            with pytest.raises(hwbeam.InputError, match=says):
                hwbeam.select(port=device, **{"steer_deg": 5, "frequency_hz": 2.45e9} | keywords)
            assert np.array_equal(device.codes(), codes)
        assert hwbeam.select(0, port=device, persist=True).active_beam == 0


def test_data_that_reaches_behind_the_array_can_be_steered_there():
    """The range in `steer_deg` opens the whole sphere, and the later commands are not given it."""
    positions = np.array([[0, 0, 0], [0.45, 0, 0.1], [0, 0.4, 0.2], [0.1, 0.15, 0.6]])
    Path("board.toml").write_text(
        f'format_version = 3\nname = "solid"\nfrequency_hz = 2e9\n'
        f"[array]\npositions_wl = {positions.tolist()}\n"
        '[channel]\nparts = ["maps-010164"]\n[bus]\nbehind = "shift-register"\nword = ["00", "phase"]\n'
    )
    hwbeam.flash("board.toml", steerable=True, steer_deg="60:130", measure=False)
    theta, phi = np.radians([125, 200])
    toward = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    for board in ("board.toml", None):
        codes = codes_in(hwbeam.select(board=board, steer_deg="125,200").to_dict()["codes"])
        assert abs(np.exp(2j * np.pi * (positions @ toward - codes[:, 0] / 64)).mean()) > 0.99
    checked = hwbeam.verify(board="board.toml", steer_deg=[(125, 200)], measure=False).to_dict()["steering"]
    assert checked["checked"][0]["steer_deg"] == pytest.approx([125, 200])


def test_a_unit_holds_every_temperature_that_it_was_calibrated_at():
    def port(celsius):
        return f"sim://?unit=raw&temperature={celsius}"

    for celsius in (-20, 70):
        hwbeam.calibrate(port(celsius), board="ula8", temperature_c=celsius)
    flashed = hwbeam.flash("ula8", **BEAM, steer_deg="-40:40", port=port(-10), temperature_c=-10)
    assert flashed.passed
    assert flashed.table.steering.temperatures_c == [-20, 70]
    assert hwbeam.verify(port(60), temperature_c=60).passed
    unstated = hwbeam.verify(port(60), steer_deg=20)
    assert not unstated.passed and "so the codes are for -10 C" in unstated.warnings[0]
    with pytest.raises(hwbeam.InputError, match="temperature 71 C is outside"):
        hwbeam.select(port=port(60), steer_deg=3, temperature_c=71)


def test_a_board_that_can_transmit_does_so_only_when_asked():
    result = hwbeam.flash("adar16-tr", steerable=True, steer_deg="-20:20", mode="both", measure=False)
    assert result.to_dict()["device"]["mode"] == "rx"
    assert {one["mode"] for one in result.to_dict()["steering"]["checked"]} == {"rx"}
    assert "receive and TRANSMIT" in str(result)
    with hwbeam.connect(None, "adar16-tr") as device:
        assert hwbeam.select(port=device, steer_deg=9).to_dict()["device"]["mode"] == "rx"
        assert any(
            "is transmitting" in text for text in hwbeam.select(port=device, steer_deg=9, mode="tx").warnings
        )
        assert [one["mode"] for one in hwbeam.verify(device, steer_deg=4).to_dict()["beams"]] == ["rx", "tx"]
        assert len(hwbeam.verify(device, steer_deg=4, mode="rx").to_dict()["beams"]) == 1
        assert device.state().mode == "rx"
        for mode, modes in ((None, ["rx"]), ("both", ["rx", "tx"])):
            checked = hwbeam.verify(device, steer_deg=4, mode=mode, measure=False).to_dict()["steering"]
            assert [one["mode"] for one in checked["checked"]] == modes


def test_a_refused_request_leaves_a_transmit_beam_and_says_so():
    hwbeam.flash("adar16-tr", steerable=True, steer_deg="-20:20", mode="both", measure=False)
    codes = codes_in(hwbeam.select(steer_deg=9, mode="tx").to_dict()["codes"])
    for outside in ({"steer_deg": 21}, {"steer_deg": 91}, {"steer_deg": 3, "frequency_hz": 11e9}):
        with pytest.raises(hwbeam.InputError, match=r"is still transmitting; `hwbeam off` stops it$"):
            hwbeam.select(mode="tx", **outside)
    with pytest.raises(hwbeam.InputError) as escaped, hwbeam.connect(None, "adar16-tr") as device:
        with pytest.raises(hwbeam.InputError, match="still transmitting"):
            device.steer(Direction.from_angles(-21), OperatingPoint(None, "tx"))
        assert device.state().mode == "tx" and np.array_equal(device.codes(), codes)
        device.steer(Direction.from_angles(-21), OperatingPoint(None, "tx"))
    assert str(escaped.value).endswith("from broadside. The board has been switched to receive")
    with pytest.raises(hwbeam.InputError, match=r"The board is in receive$"):
        hwbeam.select(steer_deg=21, mode="tx")


def test_verify_does_not_pass_a_mode_that_the_data_lacks():
    hwbeam.flash("adar16-tr", steerable=True, steer_deg="-20:20", measure=False)
    with pytest.raises(hwbeam.InputError, match="transmit is outside"):
        hwbeam.verify(mode="both")


def test_a_simulated_fpga_refuses_steering_data_as_the_core_does():
    with pytest.raises(hwbeam.LinkError, match="an FPGA core only holds listed beams"):
        hwbeam.flash("axi8", steerable=True)
    assert hwbeam.read(board="axi8").table.steering is None


def test_another_calibration_cannot_be_laid_over_steering_data():
    """The beams would match that prediction, and point anywhere."""
    raw = "sim://?unit=raw"
    plain = hwbeam.design("ula8", **BEAM).table
    calibration = hwbeam.calibrate(raw, board="ula8")
    with pytest.raises(hwbeam.InputError, match=r"made with no calibration.*drop `calibration`"):
        hwbeam.flash(table=plain, port=raw, calibration=calibration)
    with pytest.raises(hwbeam.InputError, match="made with no calibration"):
        hwbeam.generate(table=plain, folder="out", calibration=calibration)
    own = hwbeam.flash("ula8", **BEAM, port=raw, measure=False).table
    assert hwbeam.verify(raw, steer_deg=5, calibration=calibration).passed
    with pytest.raises(hwbeam.InputError, match=r"made with calibration 0x.*drop `calibration=False`"):
        hwbeam.flash(table=own, calibration=False)

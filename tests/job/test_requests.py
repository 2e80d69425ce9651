"""Flags, keywords, a design file and a Design are one request, and a mistake in it is refused at the call."""

import dataclasses
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.job.resolve import resolve
from hwbeam.app.options.keywords import SHARED, Keywords

UNMEASURED = {"port": "sim://?state=:memory:", "measure": False, "store": None}
pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def steer_of(result):
    return [beam["steer_deg"] for beam in result.to_dict()["beams"]]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("board", "made_with", "keywords", "points"),
    [
        ("adar16-tr", {"mode": "tx"}, {"mode": "rx"}, [(None, "rx")]),
        ("adar16-tr", {}, {"mode": "both"}, [(None, "rx"), (None, "tx")]),
        (
            "ula8",
            {},
            {"frequency_hz": [2.3e9, 2.45e9, 2.6e9]},
            [(2.3e9, "rx"), (2.45e9, "rx"), (2.6e9, "rx")],
        ),
    ],
)
def test_a_design_follows_the_mode_and_the_frequency(board, made_with, keywords, points, as_file):
    design = hwbeam.design(board, steer_deg=17, quantizer="round", **made_with)
    result = hwbeam.flash(design=design.save("d.toml") if as_file else design, **keywords, **UNMEASURED)
    own_hz = hwbeam.load_board(board).frequency_hz
    assert [(one.frequency_hz, one.mode) for one in result.table.points] == [
        (hertz or own_hz, mode) for hertz, mode in points
    ]
    assert result.to_dict()["device"]["mode"] == "rx"
    assert result.table == hwbeam.design(board, steer_deg=17, quantizer="round", **keywords).table


def test_a_design_of_finished_codes_keeps_them():
    table = hwbeam.design("ula8", "hann", steer_deg=[11, -32], quantizer="round").table
    assert hwbeam.flash(None, hwbeam.design("ula8", table=table), **UNMEASURED).table == table
    generated = hwbeam.generate("ula8", hwbeam.design("ula8", codes=table.codes), "out")
    np.testing.assert_array_equal(generated.table.codes, table.codes)


def test_two_angles_on_a_plane():
    def design(steer_deg):
        return hwbeam.design(elements="6x6", steer_deg=steer_deg)

    assert steer_of(design(range(10, 30, 10))) == [[10, 0], [20, 0]]
    for pair in ([10, 20], (10, 20)):
        assert (steer_of(design(pair)), design(pair).warnings) == ([[10, 20]], [])
    spaced = design(np.linspace(10, 20, 2))
    assert steer_of(spaced) == [[10, 20]]
    assert "one direction theta = 10, phi = 20" in spaced.warnings[0]


def test_a_saved_design_keeps_its_boards_transmit_mode():
    design = hwbeam.design(hwbeam.load_board("adar16-tr").in_mode("tx"), steer_deg=9, quantizer="round")
    loaded = hwbeam.design(design=design.save("d.toml"))
    assert 'mode = "tx"' in Path("d.toml").read_text()
    assert [point.mode for point in loaded.table.points] == ["tx"]
    assert loaded.table == design.table


@pytest.mark.parametrize(
    ("steer_deg", "aim_deg"), [(0, 0), (0.0, 0), (np.float64(0), 0), (None, np.degrees(np.arctan(0.5)))]
)
def test_only_an_absent_direction_aims_at_the_focus(steer_deg, aim_deg):
    design = hwbeam.design(elements=16, frequency_hz=3e9, focus_m=(0.5, 0, 1), steer_deg=steer_deg)
    assert steer_of(design) == [pytest.approx(aim_deg, abs=1e-5)]


def test_the_released_defaults_can_still_be_passed_on():
    design = hwbeam.design("ula8", "hann", steer_deg=14, quantizer="round")
    again = hwbeam.design(None, design=design.save("d.toml"), steer_deg=0.0, null_order=0)
    assert again.table == design.table
    assert hwbeam.quantize(hwbeam.load_board("ula8"), design, "round", seed=0, effort=1.0) == design.table


def test_an_angle_is_used_to_its_last_digit():
    angle_deg = 12.345678901234567
    (beam,) = hwbeam.design(elements=4, steer_deg=angle_deg).beams
    assert beam.steer.u == np.sin(np.radians(angle_deg))


@pytest.mark.parametrize("settings", [{"quantizer": "round"}, {"seed": 5, "effort": 0.3, "max_loss_db": 0.2}])
def test_quantize_keeps_the_designs_settings(settings):
    board = hwbeam.load_board("ula8")
    design = hwbeam.design(board, "chebyshev", steer_deg=23, **settings)
    assert hwbeam.quantize(board, design) == design.table
    assert design.table != hwbeam.design(board, "chebyshev", steer_deg=23).table


@pytest.mark.parametrize(
    ("target", "keywords", "message"),
    [
        ("ula6", {"board": "ula8"}, "give only one"),
        ("ula8", {"quantizer": "nonsense"}, "nonsense"),
        ("ula8", {"calibration": "absent.toml"}, "absent.toml"),
        ("ula8", {"effort": -1}, "effort"),
        ("ula8", {"steer_deg": float("nan")}, "finite"),
        ("ula8", {"steer_deg": [[10, 20]]}, "linear"),
    ],
)
def test_a_mistake_is_refused_at_the_call(target, keywords, message):
    with pytest.raises(hwbeam.InputError, match=message):
        hwbeam.design(target, **keywords)


def test_a_design_does_not_depend_on_the_working_folder(tmp_path):
    hwbeam.calibrate("sim://?unit=raw", board="ula8", method="hadamard", store=None).save("unit.toml")
    shutil.copy(Path(hwbeam.__file__).parents[1] / "boards" / "ula8.toml", "mine.toml")
    keywords = {"steer_deg": 12, "quantizer": "round", "calibration": "unit.toml"}
    expected = hwbeam.design("mine.toml", **keywords).table
    design = hwbeam.design("mine.toml", **keywords)
    os.chdir(tmp_path)
    assert design.table == expected
    assert hwbeam.generate(None, design, "out").table == expected
    assert expected.calibration_id


def test_a_job_cannot_be_changed():
    job = resolve(Keywords(board="ula8"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        job.beams = ()


def random_request(rng):
    """Keywords, and others to override a saved design with."""
    hardware = rng.choice(
        [
            {"board": "ula8"},
            {"board": "adar16-tr"},
            {"elements": rng.randint(5, 9), "spacing_wl": 0.43, "phase_bits": 4, "atten_bits": 5},
            {"elements": "4x3", "phase_bits": 5, "atten_bits": 4, "atten_step_db": 1.5},
            {"elements": 6, "word_bits": 7, "frequency_hz": 3.1e9, "focus_m": "0.2,0,1.5"},
        ]
    )
    is_planar = hardware.get("elements") == "4x3"
    angles = [round(rng.uniform(5, 35), rng.randint(0, 12)) for _ in range(rng.randint(1, 3))]
    request = hardware | rng.choice(
        [
            {"method": "hann"},
            {"method": "chebyshev", "sidelobe_db": rng.uniform(18, 30)},
            {"method": "taylor", "params": {"nbar": 3}},
        ]
    )
    request["steer_deg"] = [(angle, 70.5) for angle in angles] if is_planar else angles
    if not is_planar and rng.random() < 0.4:
        request["nulls_deg"] = [-41.5]
    settings = [
        {"quantizer": "round"},
        {"quantizer": "search", "seed": rng.randint(1, 99), "effort": 0.1},
    ]
    rng.shuffle(settings)
    changes = [{}, {"dead_elements": [1]}, {"element": "cos"}]
    if "board" in hardware:
        own_hz = hwbeam.load_board(hardware["board"]).frequency_hz
        changes += [{"frequency_hz": 1.02 * own_hz}, {"frequency_hz": [0.97 * own_hz, 1.01 * own_hz]}]
    if hardware.get("board") == "adar16-tr":
        changes += [{"mode": "tx"}, {"mode": "both"}]
    if "phase_bits" in hardware:
        changes.append({"phase_bits": 3})
    request |= settings[0] | rng.choice(changes)
    return request, rng.choice([{}, settings[1]]) | rng.choice(changes)


def flags_of(keywords):
    words = []
    for name, value in keywords.items():
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        if name == "frequency_hz" and isinstance(value, list):
            value = f"{value[0]}:{value[1]}:{value[1] - value[0]}"
        for item in value if isinstance(value, list) else [value]:
            words += [SHARED[name].flags[0], ",".join(map(str, item)) if isinstance(item, tuple) else item]
    return words


@pytest.mark.parametrize("seed", range(40))
def test_every_form_of_a_request_gives_the_same_table(seed, cli):
    request, changes = random_request(random.Random(seed))

    def by_command(*words):
        cli("design --workers 1 --save-table t.hwbt", *words)
        return hwbeam.load_table("t.hwbt")

    design = hwbeam.design(**request)
    path = design.save("d.toml")
    assert by_command(*flags_of(request)) == design.table
    for overrides in ({}, changes):
        expected = hwbeam.design(**request | overrides).table
        assert hwbeam.design(design=design, **overrides).table == expected
        assert hwbeam.design(design=path, **overrides).table == expected
        assert by_command("--design", path, *flags_of(overrides)) == expected
        assert hwbeam.generate(None, design, "out", **overrides).table == expected


@pytest.mark.parametrize(
    "model",
    [{"focus_m": (0.2, 0, 0.5)}, {"feed_m": (0.1, 0, 0.4)}, {"incident_deg": 20}, {"element": "cos:4"}],
    ids=str,
)
@pytest.mark.parametrize("array", [{"board": "ula8"}, {"elements": 8, "frequency_hz": 2.45e9}], ids=str)
def test_a_board_beside_a_design_keeps_its_focus_feed_and_elements(array, model, cli):
    beams = {"method": "taylor", "steer_deg": 25, "quantizer": "round"}
    expected = hwbeam.design("ula8", **model, **beams).table
    assert (expected.codes != hwbeam.design("ula8", **beams).table.codes).any()
    design = hwbeam.design(**array, **model, **beams)
    assert hwbeam.quantize(hwbeam.load_board("ula8"), design) == expected
    flashed = hwbeam.flash("ula8", design, **UNMEASURED)
    assert flashed.table == expected
    assert not any("design's" in warning for warning in flashed.warnings)
    cli("design --board ula8 --save-table t.hwbt --design", design.save("d.toml"))
    assert hwbeam.load_table("t.hwbt") == expected


@pytest.mark.parametrize(
    ("made_with", "named", "lost"),
    [
        ({"board": "ula8", "feed_m": (0, 0, 0.4)}, {"board": "ula6"}, "feed_m"),
        ({"board": "ula8", "dead_elements": [1]}, {"board": "ula8"}, "dead_elements"),
        ({"elements": 6, "spacing_wl": 0.6}, {"elements": 8}, "spacing_wl"),
    ],
)
def test_what_another_array_drops_of_a_design_is_named(made_with, named, lost):
    again = hwbeam.design(design=hwbeam.design(**made_with).save("d.toml"), **named)
    np.testing.assert_allclose(again.weights, hwbeam.design(**named).weights)
    (warning,) = again.warnings
    assert f"its {lost} must be given again" in warning


def test_a_design_whose_weights_change_with_the_board_says_so():
    design = hwbeam.design(hwbeam.make_board(board="ula8", incident_deg=20), quantizer="round")
    assert "weights are not the design's" in hwbeam.flash("ula8", design, **UNMEASURED).warnings[0]


def test_a_design_in_the_boards_place_draws_a_warning():
    design = hwbeam.design("ula8", "hann", steer_deg=20)
    assert "only its array" in hwbeam.design(design).warnings[0]
    assert not hwbeam.design(design, "hamming").warnings


@pytest.mark.parametrize(
    ("replaced", "kept", "new"),
    [
        ({"spacing_wl": "28mm"}, {"phase_bits": 4}, {"spacing_wl": 0.6}),
        ({"spacing_wl": 0.6}, {"phase_bits": 4}, {"spacing_wl": "28mm"}),
        ({"word_bits": 8}, {}, {"phase_bits": 4, "atten_bits": 3}),
        ({"phase_bits": 4}, {"dead_elements": [1]}, {"word_bits": 8}),
        ({"atten_bits": 4}, {"phase_bits": 4}, {"phase_only": True}),
        ({"phase_only": True}, {"phase_bits": 4}, {"atten_bits": 3}),
        ({"incident_deg": 20}, {"phase_bits": 4}, {"feed_m": (0.05, 0, 0.3)}),
        ({}, {}, {"phase_bits": 3}),  # with no hardware, the file must still hold the quantizer
    ],
    ids=str,
)
def test_a_keyword_replaces_what_it_contradicts_and_no_more(replaced, kept, new):
    request = {"elements": 7, "frequency_hz": 5e9, "method": "taylor", "steer_deg": 17, "quantizer": "round"}
    design = hwbeam.design(**request, **kept, **replaced)
    expected = hwbeam.design(**request, **kept, **new).table
    assert hwbeam.design(design=design, **new).table == expected
    assert hwbeam.design(design=design.save("d.toml"), **new).table == expected


def test_a_board_is_saved_alike_by_its_name_and_as_an_object():
    board = hwbeam.load_board("ula8")
    assert hwbeam.design(board).to_toml() == hwbeam.design("ula8").to_toml()
    retuned = hwbeam.design(board.at_frequency(2.3e9), steer_deg=30, quantizer="round")
    assert hwbeam.design(design=retuned.save("d.toml")).table == retuned.table


def test_a_designs_calibration_is_used_or_said_to_be_dropped():
    calibration = hwbeam.calibrate("sim://?unit=raw", board="ula6", method="hadamard", store=None)
    design = hwbeam.design("ula6", calibration=calibration, quantizer="round")
    assert hwbeam.quantize(None, design) == design.table
    assert "give `calibration` again" in hwbeam.generate("ula6", design, "out").warnings[0]


def test_compare_judges_a_design_of_weights_by_its_own_codes():
    design = hwbeam.design("ula6", weights=np.exp(0.37j * np.arange(6) ** 2) * [1, 0.6, 0.5, 0.8, 0.33, 0.7])
    angles_deg = np.arange(-90, 91)
    field = hwbeam.pattern("ula6", design.weights[0], np.sin(np.radians(angles_deg)))
    expected = design.to_dict()["beams"][0]["quantized"]
    for form in (design, design.save("d.toml")):
        compared = hwbeam.compare((angles_deg, 20 * np.log10(abs(field))), design=form)
        found = compared.to_dict()["beams"][0]["quantized"]
        assert (found["quantizer"], found["codes"]) == ("search", expected["codes"])

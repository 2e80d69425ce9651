"""Known codes, weights, measured states and chamber files, from the file to the result."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import InputError
from tests.support import FIXTURES, db, line, plain_sum, sine

ANGLES = np.arange(-90, 91, 3.0)
CODES = [[0, 12], [5, 3], [10, 0], [15, 0], [20, 3], [25, 12]]
TAPER = [0.5, 1, 1, 0.5]


def save(name, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows]))


def cut(steer_deg, angles=ANGLES):
    return db(plain_sum(line(6), np.exp(-2j * np.pi * line(6) * sine(steer_deg)), sine(angles))).round(4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Chebyshev 30 dB\n.5\n1\n1\n.5", [TAPER]),
        ("w = [0.5, 1, 1, 0.5];", [TAPER]),
        ("Attenuation (dB)\n6.0206,0,0,6.0206", [TAPER]),
        ("Element,2,1,3,4\nAmplitude (%),100,50,100,50\nPhase (deg),90,0,0,0", [[0.5, 1j, 1, 0.5]]),
        ("Source,Magnitude,Phase\nP2:1,1W,0deg\nP1:1,.25W,0deg\nP3:1,1W,0deg\nP4:1,.25W,0deg", [TAPER]),
        ("Phase delay (deg)\n0\n90\n180\n270", [[1, -1j, -1, 1j]]),
        ("beam,weight\n" + "2,1\n" * 4 + "1,.5\n1,1\n1,1\n1,.5", [TAPER, [1] * 4]),
        ("re1,im1,re2,im2\n.5,0,0,1\n1,0,0,1\n1,0,0,1\n.5,0,0,1", [TAPER, [1j] * 4]),
        ("Attenuator setting (dB)\n6.0206\n0\n0\n6.0206", [TAPER]),
        ("DSA1 (dB),Phase state (deg)\n6.0206,0\n0,90\n0,0\n6.0206,0", [[0.5, 1j, 1, 0.5]]),
        ("Port,Phase (pi rad)\n1,0\n2,0.5\n3,1\n4,-0.5", [[1, 1j, -1, -1j]]),
        ("Port,Phase (cycles)\n1,0\n2,0.25\n3,0.5\n4,0.75", [[1, 1j, -1, -1j]]),
        ("i,re,im\n1,0,1\n0,.5,0\n2,1,0\n3,.5,0", [[0.5, 1j, 1, 0.5]]),
        ("dB,deg\n0,0\n6.0206,0\n6.0206,0\n0,0", [[1, 2, 2, 1]]),
        ("Row,Col,Amp\n1,1,1\n2,1,3\n1,2,2\n2,2,4", [[1, 2, 3, 4]]),
    ],
)
def test_weights_in_other_layouts(text, expected):
    Path("w.csv").write_text(text)
    found = hwbeam.design(hwbeam.Array.grid(2, 2), weights="w.csv").weights
    assert found == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "phase,atten\n" + "\n".join(f"{phase},{atten}" for phase, atten in CODES),
        "Ch;Att code;Phase code\n"
        + "\n".join(f"{n + 1};0x{CODES[n][1]:X};{CODES[n][0]:06b}" for n in (5, 1, 0, 2, 4, 3)),
    ],
)
def test_codes_are_flashed_and_generated_as_they_are(cli, text):
    Path("c.csv").write_text(text)
    flashed = cli("flash --board ula6 --codes c.csv --json").json
    assert [list(code.values()) for code in flashed["beams"][0]["quantized"]["codes"]] == CODES
    cli("generate --board ula6 --codes c.csv --format csv -o out")
    again = cli("design --board ula6 --codes out/hwbeam_table.csv --json").json
    assert (again["table"]["crc32"], again["warnings"]) == (flashed["table"]["crc32"], [])
    assert f"{hwbeam.design('ula6', codes=CODES).table.crc32:#010x}" == flashed["table"]["crc32"]


@pytest.mark.parametrize(
    ("board", "more"),
    [("adar8", {"frequency_hz": [10e9, 10.2e9]}), ("fpga16", {}), ("ura6x2", {}), ("nested29", {})],
)
def test_the_table_csv_gives_its_table_back(board, more):
    table = hwbeam.design(board, steer_deg=[20], quantizer="round", **more).table
    (path,) = hwbeam.generate(board, table, "out", "csv")
    found = hwbeam.design(board, codes=path)
    assert (found.table == table, found.warnings) == (True, [])


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        ("phase\n" + "1\n" * 6, {}, "no column of atten codes"),
        ("phase,atten\n" + "64,0\n" * 6, {}, "phase code 64"),
        ("phase,atten\n" + "1.5,0\n" * 6, {}, "line 2: phase needs a whole number"),
        ("phase,atten\n" + "1,0\n" * 5, {}, "6 elements, but 5"),
        ("phase_deg,atten_db\n" + "45,0\n" * 6, {}, "use `weights`"),
        ("1,0\n" * 6, {}, "needs a header"),
        ("phase,atten\n" + "1,0\n" * 6, {"steer_deg": 5}, "drop `steer_deg`"),
    ],
)
def test_bad_codes(text, more, cause):
    Path("c.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        hwbeam.design("ula6", codes="c.csv", **more)


def delay_line(folder, names, hertz=np.linspace(2, 4, 41)):  # noqa: B008
    """State k delays by k / 16 of a period at 3 GHz, behind 5 ns of cable."""
    Path(folder).mkdir()
    for code, name in names.items():
        phases = (-22.5 * code * hertz / 3 - 1800 * hertz + 180) % 360 - 180
        rows = (
            f"{at} -20 0 {-at} {phase} {-at} {phase} -20 0" for at, phase in zip(hertz, phases, strict=True)
        )
        Path(folder, name + ".s2p").write_text("\n".join(["# GHz S DB R 50", *rows]))


@pytest.mark.parametrize("form", ["s21_3GHz_{}", "{:04b}", "0x{:02X}", "state_{:X}", "unit7_code{}_25C"])
def test_the_numbers_in_file_names_are_the_codes(form):
    delay_line(
        "states", {code: form.format(code) for code in range(16) if code != 5} | {20: "ref2", 21: "thru"}
    )
    found = hwbeam.import_states("states", "p.toml", frequency_hz=3e9)
    part, codes = found.to_dict()["part"], np.delete(range(16), 5)
    assert (part["words"], part["phase_deg"]) == (codes.tolist(), pytest.approx(-22.5 * codes))
    assert "ref2.s2p, thru.s2p are not used" in found.warnings[0]


def test_settings_in_file_names_only_give_the_order():
    delay_line("states", {code: f"{22.5 * code:g}deg" for code in range(16)})
    part = hwbeam.import_states("states", "p.toml", frequency_hz=3e9).to_dict()["part"]
    assert ("words" in part, part["step_deg"]) == (False, -22.5)


@pytest.mark.parametrize("source", ["states", "long.csv", "wide.csv"])
def test_an_imported_part_keeps_its_frequency_dependence_and_its_numbers(source):
    measured, hertz = np.array([0, 1, 2, 4, 8, 15]), np.array([2, 2.5, 3, 3.5, 4])
    phases = -22.5 * np.outer(hertz / 3, measured)
    delay_line("states", {code: str(code) for code in measured})
    save("long.csv", "Freq (GHz),code,phase_deg", np.repeat(hertz, 6), np.tile(measured, 5), phases.ravel())
    save("wide.csv", ",".join(["code", *(f"Phase {at} GHz (deg)" for at in hertz)]), measured, *phases)
    hwbeam.import_states(source, "p.toml", frequency_hz="3GHz")
    hwbeam.new_board("b.toml", elements=4, frequency_hz=3e9, parts=["p.toml"])
    save("c.csv", "phase", [0, 4, 2, 15])
    for at in (2.13, 3, 3.9):
        gains = hwbeam.design("b.toml", codes="c.csv", frequency_hz=at * 1e9).weights[0]
        assert gains == pytest.approx(
            np.exp(-1j * np.radians(22.5 * at / 3) * np.array([0, 4, 2, 15])), abs=1e-3
        )


def test_a_truth_table_gives_the_codes():
    save("s.csv", "D1,D0,Phase (deg)", [0, 1, 0, 1], [0, 0, 1, 1], [0, -180, -90, -270])
    assert hwbeam.import_states("s.csv", "p.toml").to_dict()["part"]["phase_deg"] == [0, -90, -180, -270]


PAIRS = [ANGLES, cut(-30), ANGLES, cut(20), ANGLES]
CHAMBER_FILES = {
    "named": ("Angle (deg),2.4GHz Mag (dB),2.4GHz Phase (deg),2.5GHz Mag (dB),2.5GHz Phase (deg)", PAIRS, {}),
    "label line": ("Freq [MHz],2400,,2500,\nAz (deg),Amp (dB),Phase (deg),Amp (dB),Phase (deg)", PAIRS, {}),
    "two rows": ("Az (deg),2.4 GHz,,2.5 GHz,\n,Amp (dB),Phase (deg),Amp (dB),Phase (deg)", PAIRS, {}),
    "own angles": ("2.4 GHz,,2.5 GHz,\nAz (deg),Gain (dBi),Az (deg),Gain (dBi)", [-ANGLES, *PAIRS[1:4]], {}),
    "bare frequencies": ("Angle (deg),2400,2500", [ANGLES, cut(-30), cut(20)], {"level_unit": "db"}),
    "titles": ("Range 2\nFrequencies: 2400 2500\n61", PAIRS, {"level_column": 4}),
    "rows": (
        "f_MHz,angle_deg,dB",
        [np.repeat([2400, 2500], 61), np.tile(ANGLES, 2), np.r_[cut(-30), cut(20)]],
        {},
    ),
}


@pytest.mark.parametrize("form", CHAMBER_FILES)
def test_a_chamber_file_with_several_frequencies(form):
    header, columns, more = CHAMBER_FILES[form]
    save("m.csv", header, *columns)
    found = hwbeam.compare("m.csv", elements=6, steer_deg=20, frequency_hz=2.5e9, **more)
    assert (found.passed, found.max_error_db < 1e-3) == (True, True)
    if form != "titles":
        with pytest.raises(InputError, match=r"frequency_hz|level_column"):
            hwbeam.compare("m.csv", elements=6, frequency_hz=3e9, **more)


def test_the_verdict_says_what_it_did_not_cover():
    angles = ANGLES[(ANGLES >= -60) & ((ANGLES <= -30) | (ANGLES >= 0))]
    found = hwbeam.compare((angles, cut(20, angles)), elements=6, steer_deg=20)
    assert found.to_dict()["comparison"]["not_judged_deg"] == [[-90, -60], [-30, 0]]
    assert (found.covered_deg, "no readings from -30 to 0 deg" in found.warnings[0]) == ((-60, 90), True)
    assert "from -60 to 90 deg" in str(found).splitlines()[-1]


@pytest.mark.parametrize(
    ("measured", "designed", "is_hinted"), [(-20, 20, True), (-6, 5, True), (40, 20, False), (3, 0, False)]
)
def test_the_reverse_hint_needs_a_clearly_better_fit(measured, designed, is_hinted):
    found = hwbeam.compare((ANGLES, cut(measured)), elements=6, steer_deg=designed)
    assert any("try `reverse=True`" in text for text in found.warnings) == is_hinted


@pytest.mark.parametrize("flag", ["--cut yz", "--component phi", "--seed 3", "--quantizer exact"])
def test_flags_that_cannot_act_on_a_comparison_are_named(cli, flag):
    save("m.csv", "angle_deg,level_db", ANGLES, cut(0))
    assert f"{flag.split()[0]} has no effect" in cli(f"compare m.csv --elements 6 {flag}").err


@pytest.mark.parametrize(
    "text",
    [
        "State,Phase delay (deg)\n0,0\n1,90\n2,180\n3,270",
        "Phase setting,Phase (deg)\n0,0\n90,-90\n180,-180\n270,-270",
        "State,Control word,Phase (deg)\n1,11,-270\n2,10,-180\n3,01,-90\n4,00,0",
        "Ideal (deg),Measured (deg),S11 (dB)\n0,0,-20\n88,-90,-9\n176,-180,-20\n264,-270,-20",
    ],
)
def test_state_tables_with_other_columns(text):
    Path("s.csv").write_text(text)
    part = hwbeam.import_states("s.csv", "p.toml").to_dict()["part"]
    assert (part["phase_deg"], part.keys() & {"words", "gain_db"}) == ([0, -90, -180, -270], set())


def test_complex_weights_with_no_imaginary_part_are_not_taken_for_two_parts():
    beams = np.array([TAPER, [1, -2, 2, 1]], complex)
    np.save("w.npy", beams)
    np.savetxt("w.txt", beams)
    for name in ("w.npy", "w.txt"):
        assert hwbeam.design(hwbeam.Array.grid(4), weights=name).weights == pytest.approx(beams)


def test_a_stored_part_with_several_frequencies_opens():
    hwbeam.new_board("b.toml", elements=2, frequency_hz=5.8e9, parts=FIXTURES / "v3" / "swept-part.toml")
    gains = hwbeam.design("b.toml", codes=[0, 8], frequency_hz=5.9e9).weights[0]
    assert np.angle(gains[1] / gains[0], deg=True) == pytest.approx(-174 * (1 + 0.5 * 0.1 / 5.8), abs=0.06)


def test_positive_decibels_without_a_meaning_are_refused():
    save("w.csv", "Taper (dB)", [6.0206, 0, 0, 6.0206])
    with pytest.raises(InputError, match="gain or an attenuation"):
        hwbeam.design(None, elements=4, weights="w.csv")
    found = hwbeam.design(None, elements=4, weights="w.csv", weights_layout="attenuation_db")
    assert found.weights[0] == pytest.approx(TAPER, abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "columns",
    [
        ("Angle (deg),Attenuator (dB)", ANGLES, -cut(20)),
        ("Az (deg),El (deg),Power (dBm)", ANGLES, np.resize([0.01, -0.02, 0], len(ANGLES)), cut(20)),
        ("Frequency (GHz),2,2,3,3\nAngle (deg),dB,deg,dB,deg", ANGLES, cut(-30), ANGLES, cut(20), ANGLES),
        ("Angle (deg),Gain (dB)", ANGLES, [*cut(20)[:9], "-1.#INF", "OVLD", 999, *cut(20)[12:]]),
        ("Scan", *zip(["Angle (deg)", *ANGLES], ["Gain (dB)", *cut(20)], strict=True)),
    ],
)
def test_cuts_in_other_layouts(columns):
    save("cut.csv", *columns)
    assert hwbeam.compare("cut.csv", elements=6, steer_deg=20, frequency_hz=3e9).passed
    assert not hwbeam.compare("cut.csv", elements=6, steer_deg=-30, frequency_hz=3e9).passed


def test_states_numbered_as_in_verilog():
    save("s.csv", "Word,Attenuator (dB)", ["2'b10", "2'b00", "2'b11", "2'b01"], [3, 1, 4, 2])
    hwbeam.import_states("s.csv", output="part.toml")
    assert "gain_db = [-1.0, -2.0, -3.0, -4.0]" in Path("part.toml").read_text()


def test_a_new_board_may_be_planar_and_for_sound():
    hwbeam.new_board("b.toml", elements="4x3", spacing_wl="4mm", frequency_hz=4e4, wave_speed_m_s="air")
    assert hwbeam.load_board("b.toml").array.extent_wl == pytest.approx(np.array([12, 8]) * 40 / 343)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("phis", [(0, 90, 180, 270), (90, 270)])
def test_a_planar_pattern_is_judged_in_the_planes_that_the_file_has(phis):
    theta, phi = (angles.ravel() for angles in np.meshgrid(np.arange(0, 91, 3), phis))
    u, v = (sine(theta) * sine(turn) - sine(25) * sine(aim) for turn, aim in ((90 - phi, 30), (phi, 60)))
    level = db(plain_sum(line(4), np.ones(4), u) * plain_sum(line(4), np.ones(4), v))
    save("far.csv", "theta_deg,phi_deg,gain_db", theta, phi, level)
    assert hwbeam.compare("far.csv", elements=(4, 4), steer_deg=(25, 60)).passed
    assert not hwbeam.compare("far.csv", elements=(4, 4), steer_deg=(25, 300)).passed
    if 0 in phis:
        assert not hwbeam.compare("far.csv", elements=(4, 4), steer_deg=(25, 120)).passed


def test_two_real_tapers_from_numpy_are_two_beams_but_two_parts_are_not():
    np.save("w.npy", [TAPER, [1] * 4])
    assert hwbeam.design(None, elements=4, weights="w.npy").weights == pytest.approx(
        np.array([TAPER, [1] * 4])
    )
    np.save("w.npy", [[1, 0, -1, 0], [0, 1, 0, -1]])
    with pytest.raises(InputError, match=r"no header.*w\.npy#re=1,im=2"):
        hwbeam.design(None, elements=4, weights="w.npy")
    found = hwbeam.design(None, elements=4, weights="w.npy#re=1,im=2").weights
    assert found == pytest.approx(np.array([[1, 1j, -1, -1j]]))


def test_an_element_pattern_may_be_given_as_attenuation():
    save("e.csv", "Angle (deg),Attenuation (dB)", ANGLES, 3 + 12 * (ANGLES / 60) ** 2)
    array = hwbeam.design(None, elements=2, element_patterns="e.csv").array
    assert np.diff(db(hwbeam.pattern(array, [1, 0], sine(np.array([0, 60]))))) == pytest.approx(-12, abs=0.01)


def test_positions_under_longer_names_and_without_a_unit():
    Path("p.csv").write_text("Pos X [wl]\tY position (wl)\n0\t0\n1\t2")
    assert hwbeam.design(None, positions="p.csv").array.extent_wl == (1, 2)
    save("p.csv", "x_wl,y_wl,z", [0, 1], [0, 0], [0, 1])
    with pytest.raises(InputError, match="'z' needs a unit"):
        hwbeam.design(None, positions="p.csv")

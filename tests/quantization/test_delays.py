"""True time delay and --bandwidth, against plain sums over the codes."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import db, sine

LIGHT = 299_792_458
LINE = {"elements": 16, "frequency_hz": 10e9, "delay_bits": 7, "delay_step_ps": 5}
pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def designed(method="uniform", **options):
    document = hwbeam.design(None, method, **options).to_dict()
    return document, document["beams"][0]


def column(beam, name):
    return np.array([code.get(name, 0) for code in beam["quantized"]["codes"]])


def loss_db(ahead_s, delays_s, hertz, phase_deg=0, amplitudes=1):
    """`ahead_s` is how much sooner the wave reaches each element."""
    terms = amplitudes * np.exp(2j * np.pi * hertz * (ahead_s - delays_s) + 1j * np.radians(phase_deg))
    return -db(terms.sum() / np.abs(terms).sum())


def line_ahead_s(angle_deg, count=16):
    return np.arange(count) * 0.5 / 10e9 * sine(angle_deg)


@pytest.mark.parametrize("quantizer", ["round", "search"])
@pytest.mark.parametrize("bandwidth_hz", [None, 120e6])
def test_the_tile_loses_no_more_than_with_its_published_delays(quantizer, bandwidth_hz):
    tile = {"elements": (4, 4), "spacing_wl": "1100mm", "delay_bits": 5, "delay_step_ps": 435}
    _, beam = designed(
        **tile, frequency_hz=160e6, steer_deg="30,0", quantizer=quantizer, bandwidth_hz=bandwidth_hz
    )
    ahead_s = np.tile(np.arange(4), 4) * 1.1 * sine(30) / LIGHT
    for hertz, published_db in ((100e6, 0.03), (160e6, 0.07), (220e6, 0.13)):
        given_db = loss_db(ahead_s, np.tile([0, 4, 8, 13], 4) * 435e-12, hertz)
        assert given_db == pytest.approx(published_db, abs=0.005)
        assert loss_db(ahead_s, column(beam, "delay") * 435e-12, hertz) <= given_db


def test_sixteen_elements_hold_their_beam_and_report_it():
    document, beam = designed(**LINE, steer_deg=45, bandwidth_hz="6GHz")
    entries = beam["band"]["frequencies"]
    assert [one["frequency_hz"] for one in entries] == [7e9, 10e9, 13e9]
    for one in entries:
        true_db = loss_db(line_ahead_s(45), column(beam, "delay") * 5e-12, one["frequency_hz"])
        assert one["loss_db"] == pytest.approx(true_db, abs=1e-6)
    assert beam["band"]["loss_db"] < 0.06
    assert beam["band"]["squint_deg"] < 0.01
    assert any("at 13 GHz" in text and "grating lobe at -56.2" in text for text in document["warnings"])


@pytest.mark.parametrize("seed", range(12))
def test_no_quantizer_or_method_wraps_a_delay(seed):
    rng = np.random.default_rng(seed)
    angle_deg = rng.uniform(20, 60) * rng.choice([-1, 1])
    method, quantizer = [
        ("taylor", "search"),
        ("max-gain", "search"),
        ("hann", "dither"),
        ("taylor", "round"),
    ][seed % 4]
    parts = [{}, {"atten_bits": 5}, {"atten_bits": 5, "phase_bits": 4}][seed % 3]
    options = LINE | parts | {"elements": 9, "delay_step_ps": rng.uniform(4, 12)}
    _, beam = designed(method, **options, steer_deg=angle_deg, quantizer=quantizer)
    errors_s = column(beam, "delay") * options["delay_step_ps"] * 1e-12 - line_ahead_s(angle_deg, 9)
    assert np.ptp(errors_s) * 10e9 < 0.4  # of a period


def test_a_phase_shifter_gives_what_coarse_delays_leave():
    _, beam = designed(**LINE | {"delay_bits": 4, "delay_step_ps": 37}, phase_bits=6, steer_deg=-41)
    assert list(beam["quantized"]["codes"][0]) == ["phase", "delay"]
    delays_s = column(beam, "delay") * 37e-12
    losses_db = [loss_db(line_ahead_s(-41), delays_s, f, 5.625 * column(beam, "phase")) for f in (10e9, 12e9)]
    assert loss_db(line_ahead_s(-41), delays_s, 10e9) > 1
    assert losses_db[0] < 0.01
    assert losses_db[1] < 0.1


def test_feed_lines_of_whole_periods_are_delayed_out():
    feed_ps = [0, 200, 100, 300]
    Path("b.toml").write_text(
        f'format_version = 3\nname = "b"\nfrequency_hz = 10e9\nchannel = {{ parts = ["hmc642"] }}\n'
        f'bus = {{ behind = "shift-register" }}\narray = {{ elements = 4, feed_delay_ps = {feed_ps} }}'
    )
    delays = hwbeam.design("b.toml", delay_bits=7, delay_step_ps=5).table.codes[0, :, 1]
    assert (5 * delays + feed_ps).tolist() == [300] * 4


def test_phase_shifters_squint_as_the_closed_form_says(cli):
    line = "design --elements 16 --frequency 10GHz --phase-bits 10 --steer 30 --bandwidth 2GHz"
    document = cli(f"{line} --json").json
    for one in document["beams"][0]["band"]["frequencies"][::2]:
        ratio = one["frequency_hz"] / 10e9
        half_step = np.pi * 0.5 * sine(30) * (ratio - 1)
        assert one["squint_deg"] == pytest.approx(np.degrees(np.arcsin(sine(30) / ratio)) - 30, abs=0.01)
        assert one["loss_db"] == pytest.approx(-db(np.sin(16 * half_step) / 16 / np.sin(half_step)), abs=0.01)
    assert any("loses 2.4 dB" in text for text in document["warnings"])
    assert ["9", "GHz", "2.41", "3.75"] in [row.split()[:4] for row in cli(line).out.splitlines()]


def test_a_band_changes_the_codes_where_the_states_change_over_it():
    """Every other state turns by 25 degrees toward both edges."""
    bend_deg = 25 * (np.arange(32) % 2)
    tables = [
        f"{{ frequency_hz = {hertz}, phase_deg = {(11.25 * np.arange(32) + share * bend_deg).tolist()}, "
        f"gain_db = {[0] * 32} }}"
        for hertz, share in ((9.9e9, 1), (10e9, 0), (10.1e9, 1))
    ]
    Path("p.toml").write_text(
        'format_version = 3\nname = "p"\nkind = "phase-shifter"\nbits = 5\nstep_deg = 11.25\n'
        f"by_frequency = [{', '.join(tables)}]"
    )
    Path("b.toml").write_text(
        'format_version = 3\nname = "b"\nfrequency_hz = 10e9\narray = { elements = 8 }\n'
        'channel = { parts = ["p.toml"] }\nbus = { behind = "shift-register" }'
    )

    def edge_loss_db(**band):
        codes = hwbeam.design("b.toml", steer_deg=11, quantizer="round", **band).table.codes[0, :, 0]
        return loss_db(line_ahead_s(11, 8), 0, 10.1e9, 11.25 * codes + bend_deg[codes])

    assert edge_loss_db(bandwidth_hz=0.2e9) < 0.5 * edge_loss_db()


@pytest.mark.parametrize("parts", [{}, {"phase_bits": 6}])
def test_a_short_range_is_named_with_the_angle_that_it_reaches(parts):
    options = LINE | parts | {"delay_bits": 6}
    document, beam = designed(**options, steer_deg=-45)
    reached_deg = np.floor(10 * np.degrees(np.arcsin(63 * 5e-12 / line_ahead_s(90)[-1]))) / 10
    (text,) = [text for text in document["warnings"] if "delay range is too short" in text]
    assert (
        f"needs 530.3 ps, and the range of the 6-bit delay is 315 ps; it reaches {reached_deg} degrees"
        in text
    )
    assert (np.diff(column(beam, "delay")) <= 0).all()
    assert not designed(**options, steer_deg=-reached_deg)[0]["warnings"]


def test_a_design_file_a_study_and_generated_codes_agree(cli):
    options = "--elements 6 --frequency 10GHz --delay-bits 9 --delay-step 0.5ps --phase-only --steer 25"
    first = cli(f"design {options} --bandwidth 3GHz --quantizer round --save-design d.toml --json").json
    assert "format_version = 4" in Path("d.toml").read_text()
    assert cli("design --design d.toml --json").json["beams"] == first["beams"]
    cli("generate --design d.toml --format csv -o out")
    again = cli(f"design {options.removesuffix('--steer 25')} --codes out/hwbeam_table.csv --json").json
    assert column(again["beams"][0], "delay").tolist() == column(first["beams"][0], "delay").tolist()
    cases = cli("study --design d.toml --trials 2 --json").json["cases"]
    assert [case["frequency_hz"] for case in cases] == [8.5e9, 10e9, 11.5e9]
    assert max(case["pointing_error_deg"]["p50"] for case in cases) < 0.1


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("design --elements 4 --delay-bits 5 --delay-step 5", "add --frequency"),
        ("design --elements 4 --frequency 1GHz --delay-bits 5", "needs both"),
        ("design --elements 4 --frequency 1GHz --delay-bits 5 --delay-step 0", "the delay's step"),
        ("design --elements 4 --phase-bits 5 --bandwidth 1GHz", "add --frequency"),
        ("design --board ula8 --bandwidth 6", "whole width in hertz"),
        ("design --board ula8 --bandwidth 5GHz", "whole width in hertz"),
        ("design --board nested29 --bandwidth 1kHz", "has its own band"),
        ("flash --board ula8 --steerable --bandwidth 100MHz", "cannot compute codes that hold over"),
        ("flash --board ula8 --steerable --delay-bits 5 --delay-step 50", "true time delay"),
        ("flash --board ula8 --trim 200 --delay-bits 5 --delay-step 50", "true time delay"),
    ],
)
def test_what_cannot_be_done_is_named(cli, line, says):
    assert says in cli(line, status=2).err


@pytest.mark.parametrize(
    ("step_deg", "grows", "warns"), [(-25, 1, True), (-11.25, 1, False), (-25, 0, False)]
)
def test_a_delay_line_entered_as_a_phase_shifter_is_told_apart(step_deg, grows, warns):
    tables = [
        f"{{ frequency_hz = {hertz}, gain_db = {[0] * 32}, "
        f"phase_deg = {(step_deg * (hertz / 160e6) ** grows * np.arange(32) % 360).tolist()} }}"
        for hertz in (100e6, 160e6, 220e6)
    ]
    Path("p.toml").write_text(
        f'format_version = 3\nname = "p"\nkind = "phase-shifter"\nbits = 5\nstep_deg = {step_deg}\n'
        f"by_frequency = [{', '.join(tables)}]"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hwbeam.parts("p.toml")
    assert any('kind = "delay" and step_ps = 434' in str(one.message) for one in caught) == warns


def test_measured_states_of_a_delay_are_interpolated_about_its_delay():
    """The tables are so far apart that the longest state turns twice between them."""
    delays_s = np.array([0, 310, 590, 1010]) * 1e-12
    tables = [
        f"{{ frequency_hz = {hertz}, phase_deg = {((40 - 360 * hertz * delays_s) % 360).tolist()}, "
        "gain_db = [-1, -2, -2, -4] }"
        for hertz in (1e9, 3e9)
    ]
    Path("p.toml").write_text(
        'format_version = 3\nname = "p"\nkind = "delay"\nbits = 2\nstep_ps = 320\n'
        f"by_frequency = [{', '.join(tables)}]"
    )
    Path("b.toml").write_text(
        'format_version = 3\nname = "b"\nfrequency_hz = 1e9\narray = { elements = 4 }\n'
        'channel = { parts = ["p.toml"] }\nbus = { behind = "shift-register" }'
    )
    gains = hwbeam.load_board("b.toml").at_frequency(1.7e9).gains(np.arange(4)[:, None])
    assert gains == pytest.approx(
        10 ** (np.array([0, -1, -1, -3]) / 20) * np.exp(-2j * np.pi * 1.7e9 * delays_s)
    )


def test_beams_that_were_searched_are_listed_beside_those_that_were_not():
    design = hwbeam.design(None, ["uniform", "taylor"], **LINE | {"elements": 8}, steer_deg=13)
    plain, searched = design.to_dict()["beams"]
    assert "rounded" not in plain
    assert f"{searched['rounded']['metrics']['peak_sidelobe_db']:.2f}" in str(design)


def test_a_difference_beam_loses_only_what_the_band_changes():
    """With delays alone, its half turn is half a period, which is 18 degrees off at each edge."""
    _, beam = designed("bayliss", **LINE | {"delay_bits": 12, "delay_step_ps": 0.1}, bandwidth_hz=2e9)
    edge_db = -db(np.cos(np.radians(9)))
    losses_db = [one["loss_db"] for one in beam["band"]["frequencies"]]
    assert losses_db == pytest.approx([edge_db, 0, edge_db], abs=0.002)


@pytest.mark.parametrize("command", ["flash", "generate -o out", "build --target host -o out"])
def test_a_beam_that_a_short_range_loses_is_not_put_on_a_board(cli, command):
    line = "--elements 16 --frequency 10GHz --delay-bits 5 --delay-step 4 --phase-only --steer 45"
    assert "it reaches 9.5 degrees" in cli(f"{command} {line}", status=2).err
    assert not Path("out").exists()


def test_a_range_that_is_a_little_short_only_warns(cli):
    line = "--elements 16 --frequency 10GHz --delay-bits 7 --delay-step 4 --phase-only --steer 45"
    assert "delay range is too short" in cli(f"generate {line} -o out").err


def test_a_search_does_not_hide_its_errors_where_the_upper_edge_sees_them():
    """Searched at 10 GHz alone, these codes have a lobe of -16 dB at the horizon at 13 GHz."""
    options = LINE | {"elements": 12, "spacing_wl": 0.35, "delay_step_ps": 6, "atten_bits": 6}
    _, beam = designed("taylor", **options, steer_deg=17, bandwidth_hz=6e9)
    u = np.linspace(-1, 1, 801)
    for hertz in (7e9, 10e9, 13e9):
        late_s = np.outer(u, np.arange(12)) * 0.35 / 10e9 - column(beam, "delay") * 6e-12
        levels_db = db(np.exp(2j * np.pi * hertz * late_s) @ 10 ** (-column(beam, "atten") / 40))
        is_sidelobe = np.abs(u - sine(17)) > 0.38 * 10e9 / hertz
        assert levels_db[is_sidelobe].max() - levels_db.max() < -23


def test_a_null_that_fills_toward_the_edges_is_named():
    options = LINE | {"elements": 8, "phase_bits": 8, "atten_bits": 6, "quantizer": "round", "nulls_deg": -20}
    for bandwidth_hz, is_named in ((4e9, True), (1e6, False)):
        told = designed(**options, steer_deg=20, bandwidth_hz=bandwidth_hz)[0]["warnings"]
        assert any("nulls are placed at the middle frequency" in text for text in told) == is_named


def test_a_saved_table_gives_the_delay_flags_their_frequency(cli):
    board = "--elements 8 --delay-bits 7 --delay-step 5 --phase-only"
    cli(f"design {board} --frequency 10GHz --steer -20 --save-table t.hwbt")
    beam = cli(f"design {board} --table t.hwbt --json").json["beams"][0]
    assert beam["quantized"]["metrics"]["peak_deg"] == pytest.approx(-20, abs=0.3)


def test_a_study_is_not_recommended_for_several_delays(cli):
    told = cli("study --elements 8 --frequency 10GHz --delay-bits 5,7 --delay-step 5", status=2).err
    assert told.endswith("is one whole number, not '5,7'\n")

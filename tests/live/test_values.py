"""What is typed into the page's controls means what it does on the command line."""

import re

import pytest

import hwbeam
from hwbeam.app.cli.flags import as_flag
from hwbeam.app.live import wording
from hwbeam.app.live.settings import Settings
from hwbeam.app.live.values import Asked
from hwbeam.base.arguments import naming_arguments
from hwbeam.base.resources import data_folder


def asked(board, **settings):
    with naming_arguments(as_flag):
        return Asked.of(Settings(**settings), hwbeam.load_board(board).array, {})


@pytest.mark.parametrize(
    ("board", "settings", "flags"),
    [
        ("ula8", {"nulls_deg": "30° \N{MINUS SIGN}41 deg"}, "--null 30 --null -41"),
        ("ula8", {"nulls_deg": " 30, -41; -60 : -55 ,"}, "--null 30 --null -41 --null -60:-55"),
        ("ula8", {"nulls_deg": "0.5 rad @ 1", "theta_deg": "-0.1rad"}, "--null 0.5rad@1 --steer -0.1rad"),
        ("ula8", {"theta_deg": "-20:10:15° 33"}, "--steer -20:10:15 --steer 33"),
        ("ula8", {"method": "taylor", "sidelobe_db": "27,5 dB"}, "--method taylor --sidelobe 27.5"),
        ("ula8", {"method": "mvdr", "interferers": "40° : 30 dB"}, "--method mvdr --interferer 40:30"),
        ("ura6x2", {"nulls_deg": "40, 180  50 °,20"}, "--null 40,180 --null 50,20"),
        ("ura6x2", {"theta_deg": "20", "phi_deg": "-60°"}, "--steer 20,-60"),
        ("ura6x2", {"theta_deg": "az = 10, el = 5", "phi_deg": "7"}, "--steer az=10,el=5"),
    ],
)
def test_typed_values_give_the_codes_of_their_flags(cli, board, settings, flags):
    table = hwbeam.design(board, **asked(board, quantizer="round", **settings).keywords).table
    wanted = cli(f"design --board {board} --quantizer round --json {flags}").json["table"]["crc32"]
    assert f"{table.crc32:#010x}" == wanted


@pytest.mark.parametrize(
    ("settings", "control", "start"),
    [
        ({"theta_deg": ""}, "theta-number", "“Steering” needs a value"),
        ({"theta_deg": "95"}, "theta-number", "Steering: an angle from broadside"),
        ({"theta_deg": "-40:40:1"}, "theta-number", "Steering: these are 81 directions"),
        ({"nulls_deg": "30 dB"}, "nulls", "Nulls: '30dB' has the unit"),
        ({"sidelobe_db": "0"}, "sidelobe-number", "“Sidelobe level”, in dB of either sign, must be"),
        ({"requirements": {"require_null_db": "deep"}}, "require-null", "Shallowest null: 'deep' is not"),
        ({"requirements": {"require_hpbw_deg": "-3"}}, "require-hpbw", "“Widest beam” must be more"),
        ({"bits": {"phase_bits": "2.5"}}, "phase-bits-number", "“Phase bits” is a whole number"),
        ({"beam": "-1"}, "beam", "“Beam of the set” is a whole number"),
        ({"on_board": {}, "theta_deg": "0 5"}, "theta-number", "Steering: the board computes one direction"),
    ],
)
def test_a_bad_value_names_its_control(settings, control, start):
    with pytest.raises(hwbeam.InputError) as caught:
        asked("ula8", **settings)
    assert wording.for_page(str(caught.value)).startswith(start)
    assert wording.control_in(str(caught.value)) == control


def test_commands_and_flags_without_a_control_stay_as_they_are():
    message = "give --trim 120 or --force, or run `hwbeam select --steer 5`"
    assert wording.for_page(message) == message.replace("--trim 120", "“Readings for a trim: 120”")


def test_a_command_that_has_a_button_is_named_by_it():
    assert wording.for_page("run `hwbeam off --port COM3`, or wait") == "press “Stop transmitting”, or wait"


def test_each_label_in_a_message_is_on_the_page():
    page = (data_folder("templates") / "live" / "page.html").read_text(encoding="utf-8")
    for control, label in (wording._CONTROLS | wording._ON_BOARD_CONTROLS).values():
        assert f'id="{control}"' in page
        assert re.search(f"> ?{label}", page), label

import shutil
from pathlib import Path

import pytest

from tests.support import EXAMPLES, ROOT


def test_each_beam_has_its_own_method(cli):
    beams = cli("flash --json --design", EXAMPLES / "beams.toml").json["beams"]
    assert [(beam["name"], beam["method"], beam["steer_deg"]) for beam in beams] == [
        *(("search", "chebyshev", angle) for angle in (-40, -20, 0, 20, 40)),
        ("track", "kaiser", 10),
        ("monopulse", "bayliss", 10),
    ]
    assert all(beam["measured"]["passed"] for beam in beams)


@pytest.mark.parametrize(
    "options",
    [
        "--board mine.toml --method kaiser --method taylor:nbar=3 "
        "--sidelobe -25 --steer 5:15:10 --null -40@1 --seed 3 --effort 0.2",
        "--elements 4x3 --spacing 0.5x0.6 --word-bits 6 "
        "--method kaiser --param y_sidelobe_db=20 --steer 10,20",
        "--positions uneven-positions.csv --phase-bits 4 --atten-bits 5 "
        "--dead 2 --mask fir-bands.csv --quantizer round",
        "--board ula8 --frequency 2.4GHz --weights weights.csv",
    ],
)
def test_a_saved_design_rebuilds_the_table_from_anywhere(cli, options, monkeypatch):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    shutil.copy(ROOT / "boards" / "ula8.toml", "mine.toml")
    first = cli(f"design {options} --save-design saved/design.toml --json").json
    for path in Path().glob("*.csv"):
        path.unlink()
    monkeypatch.chdir("..")
    again = cli("design --design work/saved/design.toml --json").json
    assert (again["table"], again["beams"]) == (first["table"], first["beams"])


def test_options_override_a_files_board_but_not_its_beams(cli):
    file = EXAMPLES / "beams.toml"
    assert (
        len(cli("design --board ura6x2 --quantizer round --json --design", file).json["positions_wl"]) == 12
    )
    assert "drop --steer" in cli("design --steer 5 --design", file, status=2).err


def test_a_misspelt_key_in_a_beam(cli):
    Path("d.toml").write_text("format_version = 1\nboard = 'ula8'\n[[beams]]\n[[beams]]\nsteer = 5")
    assert (
        "unknown key 'beams[1].steer'; did you mean 'steer_deg'"
        in cli("design --design d.toml", status=2).err
    )

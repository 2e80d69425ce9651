"""Options as people type them, and options that have nothing to act on."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from hwbeam.app.cli import run
from tests.support import shared_data

LOWPASS = "--param shape=sector --param from_deg=-15 --param to_deg=15"


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("--steer 20deg", "--steer 20"),
        ("--steer=20\N{DEGREE SIGN}", "--steer 20"),
        ("--method chebyshev --sidelobe 33dB", "--method chebyshev --sidelobe 33"),
        ("--method chebyshev --sidelobe \N{MINUS SIGN}33", "--method chebyshev --sidelobe 33"),
        ("--spacing 50mm --frequency '2,4 GHz'", "--spacing 50mm --frequency 2400000000"),
        (
            "--spacing 61mm --frequency 2.45GHz",
            f"--spacing {0.061 * 2.45e9 / 299792458!r} --frequency 2.45e9",
        ),
        ("--method dolph", "--method chebyshev"),
        ("--method Dolph-Chebyshev", "--method chebyshev"),
        ("--method blackmanharris", "--method blackman-harris"),
        ("--method bartlett", "--method triangular"),
        ("--method rectangular", "--method uniform"),
        (f"--method remez {LOWPASS}", f"--method minimax {LOWPASS}"),
    ],
)
def test_a_usual_spelling_gives_the_same_beam(cli, typed, plain):
    found, expected = (cli("design --elements 8 --json", *shlex.split(one)).json for one in (typed, plain))
    assert found["beams"][0]["ideal"]["metrics"] == pytest.approx(expected["beams"][0]["ideal"]["metrics"])


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("generate --table t.hwbt -o out", "--dead 3|--phase-bits 4|--spacing 0.7"),
        (
            "design --elements 8 --method hann",
            "--quantizer exact|--effort 3|--null-depth 60|--null-order 2|--coupling-model voltage",
        ),
        ("design --elements 4 --element-patterns e_ref.csv", "--cut yz|--component phi"),
        ("design --elements 8 --method kaiser:beta=3", "--param beta=6"),
        ("flash --board ula8 --quantizer round --no-measure", "--bench nosuch.toml"),
        ("study --elements 8 --phase-bits 4 --quantizer round --trials 50", "--require-yield 0.5"),
        ("compare nec-dipoles8/element0.out --elements 8", "--where freq=3|--level-unit power"),
        ("import states narda-3752 --frequency 1.5GHz -o p.toml", "--phase-unit rad|--gain-column 2"),
    ],
    ids=lambda value: value.split()[0],
)
def test_a_flag_with_nothing_to_do_is_named(capsys, line, idle):
    shutil.copytree(Path(__file__).with_name("ignored-flags"), ".", dirs_exist_ok=True)
    words = [str(shared_data(word)) if word.startswith(("nec-", "narda-")) else word for word in line.split()]
    for flag in idle.split("|"):
        Path("p.toml").unlink(missing_ok=True)
        run([*words, *flag.split()])
        # A message may name the flag, or what it sets.
        name = flag.split()[0].removeprefix("--").replace("-", "[- ]")
        name = {"param": "beta", "bench": "instruments", "phase[- ]bits": "other parts"}.get(name, name)
        assert re.search(rf"^(warning|error): .*{name}", capsys.readouterr().err, re.M), flag


def test_a_table_that_cannot_hold_the_taper_says_so(cli):
    line = "generate --elements 8 --phase-bits 4 --quantizer round -o out --method"
    assert "leaves out the design's amplitude" in cli(line, "hann").err
    assert not cli(line, "uniform").err

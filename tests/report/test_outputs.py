from pathlib import Path

import pytest
from matplotlib import image

from hwbeam.app.report import plots
from hwbeam.app.report.figures import PLOT_KINDS


def test_the_command_line_offers_every_plot():
    assert set(PLOT_KINDS) == set(plots.DRAWINGS)


def test_angle_against_frequency(cli):
    cli("design --board nested29 --steer 0:20:20 --plot p.svg")
    assert "frequency (Hz)" in Path("p.svg").read_text(encoding="utf-8")
    assert "broadband" in cli("design --board ula8 --plot p.svg --plot-kind band", status=2).err


@pytest.mark.parametrize("kind", [kind for kind in PLOT_KINDS if kind != "band"])
def test_every_plot_draws_and_shows_its_beams(cli, kind):
    arrays = (
        ("--board ura6x2", "--elements 5x5")
        if kind in ("uv", "azimuth")
        else ("--board ula8", "--elements 9")
    )
    pictures = []
    for options in (
        f"flash {arrays[0]} --steer 20",
        f"design {arrays[1]} --method hann --method woodward --null 70",
    ):
        cli(f"{options} --plot p.png --plot-kind {kind}")
        pictures.append(image.imread("p.png")[..., :3])
        assert (pictures[-1].std(axis=2) > 0.1).sum() > 300  # coloured pixels


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_is_reproducible_and_replaces_only_its_own_kind(cli, suffix):
    versions = [
        cli(f"design --elements 6 --plot p.{suffix}") and Path(f"p.{suffix}").read_bytes() for _ in range(2)
    ]
    assert versions[0] == versions[1]
    Path(f"photo.{suffix}").write_bytes(b"precious")
    assert "did not generate" in cli(f"flash --board ula8 --plot photo.{suffix}", status=2).err
    assert cli("read --json").json["device"]["table_source"] == "built-in"


def test_flash_overlays_all_three_patterns(cli):
    result = cli("flash --board ula8 --method kaiser --plot p.svg")
    for word in ("ideal", "predicted", "measured", "SIMULATED"):
        assert word in Path("p.svg").read_text(encoding="utf-8")
        assert word in result.out
    assert "no calibration" in result.out


def test_names_stay_text_in_the_terminal_the_plot_and_the_page(cli):
    Path("d.toml").write_text(
        'format_version = 1\nboard = "ula6"\n[[beams]]\nname = "<script>[/red]$\\\\x{$\\u001b[2J"'
    )
    out = cli("flash --design d.toml --report r.html --plot p.svg").out
    assert "<script>[/red]$" in out
    assert "\x1b" not in out
    page = Path("r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page + Path("p.svg").read_text(encoding="utf-8")

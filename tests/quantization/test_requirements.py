"""The search keeps within the stated requirements."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support import db, line, line_figures, plain_sum, sine, weights_of

FLASH = "flash --port sim://?unit=ideal&state=:memory: --workers 1 --json"


def stages(cli, options, **requirements):
    """Of a design file, so that the requirements reach the search and nothing is measured."""
    cli(f"design {options} --quantizer round --save-design plain.toml")
    text = Path("plain.toml").read_text().replace('name = "round"', 'name = "search"')
    keys = "".join(f"require_{name} = {value!r}\n" for name, value in requirements.items())
    Path("required.toml").write_text(keys + text)
    beam = cli("design --design required.toml --workers 1 --json").json["beams"][0]
    return weights_of(beam["quantized"]), weights_of(beam["rounded"])


def error_deg(weights, steer_deg):
    return abs(np.degrees(np.arcsin(line_figures(line(len(weights)), weights)["peak_u"])) - steer_deg)


def test_a_plane_of_adar1000s_keeps_its_pointing(cli):
    blocks = np.arange(64).reshape(4, 2, 4, 2).swapaxes(1, 2).reshape(16, 4).tolist()
    chips = "".join(f"{{select = {n // 4}, address = {n % 4}, elements = {blocks[n]}}}," for n in range(16))
    Path("ku.toml").write_text(
        'format_version = 3\nname = "ku64"\nfrequency_hz = 11.7e9\n[array]\nelements = [8, 8]\n'
        f'spacing_mm = 12.0\n[channel]\nparts = ["adar1000"]\n[bus]\nchips = [{chips}]\n'
    )
    result = cli(f"{FLASH} --board ku.toml --method taylor --sidelobe 25 --steer 55,0 --require-pointing 0.5")
    beam = result.json["beams"][0]
    x, y = np.transpose(result.json["positions_wl"])
    weights = weights_of(beam["quantized"])
    peak = minimize(
        lambda at: -abs(plain_sum(x, weights, at[0], y, at[1])), [sine(55), 0], method="Nelder-Mead", tol=1e-9
    ).x
    cosine = peak[0] * sine(55) + np.sqrt(1 - peak @ peak) * sine(35)
    assert np.degrees(np.arccos(min(cosine, 1))) <= 0.5
    assert beam["quantized"]["objective_db"] < beam["rounded"]["objective_db"] - 0.5
    assert result.json["passed"]


@pytest.mark.parametrize("method", ["chebyshev --sidelobe 35", "min-sidelobe", "hamming --null 5"])
@pytest.mark.parametrize("steer_deg", [-41, 47])
def test_the_pointing_is_kept(cli, method, steer_deg):
    options = f"--elements 12 --phase-bits 4 --atten-bits 5 --method {method} --steer={steer_deg}"
    found, _ = stages(cli, options, pointing_deg=0.15)
    assert error_deg(found, steer_deg) <= 0.15


def test_the_pointing_is_kept_where_rounding_misses_it(cli):
    options = "--elements 8 --phase-bits 3 --atten-bits 5 --method taylor --sidelobe 25 --steer 12"
    found, rounded = stages(cli, options, pointing_deg=0.3)
    assert error_deg(rounded, 12) > 0.3 > error_deg(found, 12)


def test_the_width_is_kept(cli):
    options = "--elements 16 --phase-bits 4 --atten-bits 5 --method chebyshev --sidelobe 35 --steer 22"
    free, rounded = stages(cli, options)
    limit_deg = line_figures(line(16), rounded)["hpbw_deg"] * 1.01
    assert line_figures(line(16), free)["hpbw_deg"] > limit_deg
    found, _ = stages(cli, options, hpbw_deg=float(limit_deg))
    figures = line_figures(line(16), found)
    assert figures["hpbw_deg"] <= limit_deg
    assert figures["peak_sidelobe_db"] < line_figures(line(16), rounded)["peak_sidelobe_db"] - 1


def test_a_null_is_made_as_deep_as_required(cli):
    options = (
        "--elements 12 --phase-bits 4 --atten-bits 4 --atten-step 1 --method hamming --null 33 --null=-48"
    )

    def depth_db(weights):
        return db(
            plain_sum(line(12), weights, sine([33, -48])) / line_figures(line(12), weights)["peak"]
        ).max()

    limit_db = float(depth_db(stages(cli, f"{options} --steer 4")[0]) - 3)
    assert depth_db(stages(cli, f"{options} --steer 4", null_db=limit_db)[0]) <= limit_db


def test_a_sidelobe_just_over_the_requirement_is_lowered(cli):
    options = "--elements 16 --phase-bits 6 --atten-bits 6 --method chebyshev --sidelobe 28 --steer 17"
    found, _ = stages(cli, options, sidelobe_db=28)
    assert line_figures(line(16), found)["peak_sidelobe_db"] <= -28


def test_requirements_with_room_or_out_of_reach_change_no_code(cli):
    options = "--elements 12 --phase-bits 5 --atten-bits 5 --method taylor --sidelobe 25 --steer 17"
    free, _ = stages(cli, options)
    assert (stages(cli, options, pointing_deg=5, sidelobe_db=15, hpbw_deg=30)[0] == free).all()
    assert (stages(cli, options, sidelobe_db=40, hpbw_deg=5)[0] == free).all()

"""Designs on full-wave element patterns, checked by running the solver again with them as its sources."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.farfield.writers import direction
from tests.support import ROOT, db, need_tool, shared_data, weights_of

HARDWARE = "--phase-bits 6 --atten-bits 6"


def run_nec(path, model, runs, request):
    """Returns theta, phi and the total field in dB of the last run, read without hwbeam."""
    need_tool("nec2c")
    cards = ["CM", "CE", *model, "FR 0 1 0 0 299.8 0"]
    for sources in runs:
        cards += [
            f"EX 0 {n} 4 0 {volts.real:.7f} {volts.imag:.7f}" for n, volts in enumerate(sources, 1) if volts
        ]
        cards.append(request)
    path.with_suffix(".nec").write_text("\n".join([*cards, "EN", ""]))
    subprocess.run(
        ["nec2c", "-i", path.with_suffix(".nec").name, "-o", path.name], check=True, cwd=path.parent
    )
    last = path.read_text().rpartition("RADIATION PATTERNS")[2]
    rows = [line.split() for line in re.findall(r"(?m)^ +\d+\.\d\d +\d+\.\d\d .*", last)]
    theta, phi, e_theta, e_phi = np.array([[row[0], row[1], row[-4], row[-2]] for row in rows], float).T
    return theta, phi, db(np.hypot(e_theta, e_phi))


def dipoles(centres, half, ground):
    ends = [" ".join(f"{value:.5f}" for value in (*(centre - half), *(centre + half))) for centre in centres]
    wires = [f"GW {n} 7 {text} 0.002" for n, text in enumerate(ends, 1)]
    return [
        *wires,
        *(["GE 1", "GN 1"] if ground else ["GE 0"]),
        *(f"LD 4 {n} 4 4 50 0" for n in range(1, len(ends) + 1)),
    ]


def predicted_db(patterns, weights, theta, phi):
    array = hwbeam.make_board(element_patterns=patterns, phase_bits=6).array
    return db(hwbeam.pattern(array, weights, *direction(theta, phi).T[:2]))


def test_the_6x6_array_driven_in_nec(cli):
    steps = (np.arange(6) - 2.5) * 0.55
    model = dipoles(
        np.array([(x, y, 0.25) for y in steps for x in steps]), np.array([0.235, 0, 0]), ground=True
    )
    run_nec(Path("elements.out"), model, np.eye(36, dtype=complex), "RP 0 31 72 1000 0 0 3 5")
    design = (
        f"design --element-patterns elements.out --method chebyshev --sidelobe 30 --steer 24,30 {HARDWARE}"
    )
    beam = cli(f"{design} --workers 1 --json").json["beams"][0]
    between = "RP 0 45 90 1000 1 1 2 4"  # mostly directions that the element patterns do not have

    weights = weights_of(beam["quantized"])
    theta, phi, level = run_nec(Path("driven.out"), model, [weights], between)
    shown = level > level.max() - 35
    assert predicted_db("elements.out", weights, theta, phi)[shown] == pytest.approx(level[shown], abs=0.2)
    realized_dbi = level.max() + 10 * np.log10(
        4 * np.pi / (2 * 376.73) / (np.sum(abs(weights) ** 2) / (8 * 50))
    )
    assert beam["quantized"]["metrics"]["realized_gain_dbi"] == pytest.approx(realized_dbi, abs=0.05)

    theta, phi, level = run_nec(Path("driven.out"), model, [weights_of(beam["ideal"])], between)
    offsets = (direction(theta, phi) - direction(24, 30))[:, :2]
    first_null = np.arccos(np.cos(np.pi / 10) / np.cosh(np.arccosh(10**1.5) / 5)) / (np.pi * 0.55)
    assert level[(abs(offsets) > first_null).any(axis=1)].max() - level.max() < -29.8
    assert np.linalg.norm(offsets[level.argmax()]) < 0.025


def test_a_ring_driven_in_nec(cli):
    around = np.arange(10) * np.pi / 5
    centres = 0.8 * np.column_stack([np.cos(around), np.sin(around), 0 * around])
    model = dipoles(centres, np.array([0, 0, 0.235]), ground=False)
    run_nec(Path("elements.out"), model, np.eye(10, dtype=complex), "RP 0 19 72 1000 0 0 10 5")
    beam = cli(
        f"design --element-patterns elements.out --steer 90,47 --correct {HARDWARE} --workers 1 --json"
    ).json["beams"][0]
    for stage, tolerance_deg in (("ideal", 0.15), ("quantized", 1)):
        weights = weights_of(beam[stage])
        theta, phi, level = run_nec(Path("driven.out"), model, [weights], "RP 0 1 1440 1000 90 0 0 0.25")
        shown = level > level.max() - 35
        assert predicted_db("elements.out", weights, theta, phi)[shown] == pytest.approx(
            level[shown], abs=0.2
        )
        assert phi[level > level.max() - 0.05].mean() == pytest.approx(47, abs=tolerance_deg)


def test_a_unit_of_hfss_patches_fails_until_it_is_calibrated(cli):
    folder = shared_data("hfss-patch64")
    found = cli("design --json --element-patterns", folder).json
    x, y = np.array(found["positions_wl"]).T
    assert (len(set(x.round(6))), len(set(y.round(6))), y[1] - y[0]) == (
        4,
        16,
        pytest.approx(0.5003, abs=1e-4),
    )
    text = (ROOT / "boards" / "ula8.toml").read_text().replace("2.45e9", "3.5e9")
    text = text.replace("elements = 8\nspacing_wl = 0.5", f"element_patterns = '{folder}'")
    Path("patches.toml").write_text(re.sub(r"wiring = .*\n", "", text))
    unit = "--board patches.toml --port sim://?state=unit&unit=raw"
    flash = f"flash {unit} --method chebyshev --sidelobe 25 --steer 20,90 --quantizer round"
    cli(f"label SN-1 {unit}")
    cli(flash, status=1)
    cli(f"calibrate {unit}")
    cli(flash)

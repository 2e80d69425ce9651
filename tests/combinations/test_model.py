"""The model agrees with closed forms, and the checks notice a wrong hwbeam."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from hwbeam.array import metrics, steering
from hwbeam.lab.verification import requirements
from tests.combinations import antenna
from tests.combinations.antenna import Antenna, toward
from tests.combinations.axes import AXES
from tests.combinations.pattern import Pattern, Sky
from tests.combinations.running import run_choice

PLAIN = {axis: next(iter(values)) for axis, values in AXES.items()}


def grid(columns, rows=1):
    points = np.array([(x, y, 0) for y in range(rows) for x in range(columns)]) / 2
    return points - points.mean(axis=0)


HERE = Path(__file__).parent
MODEL_FILES = [HERE / f"{name}.py" for name in ("antenna", "pattern", "unit", "case", "checks")]


@pytest.mark.parametrize("module", MODEL_FILES + sorted(HERE.glob("axes/*.py")), ids=lambda path: path.stem)
def test_the_model_imports_nothing_of_hwbeam(module):
    nodes = list(ast.walk(ast.parse(module.read_text(encoding="utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert not any(name.startswith(("hwbeam", "tests.combinations.commands")) for name in names)


def test_a_uniform_line_has_the_textbook_figures():
    pattern = Pattern(Sky(Antenna(grid(20)), 1.0), np.ones(20))
    peak = pattern.lobes[0]
    assert pattern.directivity_dbi == pytest.approx(10 * np.log10(20), abs=0.01)
    assert pattern.sidelobe_db([peak]) == pytest.approx(-13.19, abs=0.02)
    assert pattern.width_deg(peak.direction, 0) == pytest.approx(np.degrees(0.886 / 10), rel=0.005)


@pytest.mark.filterwarnings("ignore:This window")
def test_a_steered_chebyshev_plane_peaks_where_it_is_steered_and_squints():
    aim = toward(25, 130)
    weights = np.outer(chebwin(4, 22), chebwin(6, 28)).ravel() * np.exp(-2j * np.pi * grid(6, 4) @ aim)
    pattern = Pattern(Sky(Antenna(grid(6, 4)), 1.0), weights)
    assert pattern.lobes[0].direction == pytest.approx(aim, abs=1e-3)
    squinted = Pattern(Sky(Antenna(grid(6, 4)), 0.9), weights)
    assert squinted.lobes[0].direction[:2] == pytest.approx(aim[:2] / 0.9, abs=1e-3)
    assert squinted.sidelobe_db(squinted.lobes[:1], dip_db=1) == pytest.approx(-22, abs=0.01)


@pytest.mark.parametrize(
    ("element", "directivity"), [(antenna.cosine(2), 6), (antenna.short_dipole([0, 1.0, 0]), 1.5)]
)
def test_an_element_has_its_directivity(element, directivity):
    pattern = Pattern(Sky(Antenna(grid(1), element=element), 1.0), np.ones(1))
    assert pattern.directivity_dbi == pytest.approx(10 * np.log10(directivity), abs=0.01)


def test_a_wrong_directivity_is_noticed(monkeypatch):
    radiated_power = metrics.radiated_power
    monkeypatch.setattr(metrics, "radiated_power", lambda *given: 1.07 * radiated_power(*given))
    assert any("directivity" in fault for fault in run_choice(PLAIN).faults)


def test_a_feed_of_the_wrong_sign_is_noticed(monkeypatch):
    feed_factors = steering.feed_factors
    monkeypatch.setattr(steering, "feed_factors", lambda array: feed_factors(array).conj())
    assert run_choice(PLAIN | {"feed": "feed_lines"}).faults


def test_a_verdict_that_is_always_met_is_noticed(monkeypatch):
    judge = requirements._Judge.requirement
    lenient = lambda *given: replace(judge(*given), result="met", cause=None, uncertainty=0.1)  # noqa: E731
    monkeypatch.setattr(requirements._Judge, "requirement", lenient)
    choice = PLAIN | {"command": "flash", "dead": "unknown_dead"}
    faults = [fault for seed in range(4) for fault in run_choice(choice, seed).faults]
    assert any("over its limit" in fault for fault in faults)

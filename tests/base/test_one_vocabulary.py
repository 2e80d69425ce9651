"""The readers share one table of header words."""

import ast
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.farfield.elements import ElementSource
from hwbeam.base.tables.vocabulary import ROLES, UNITS, WORDS
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import read_pattern
from hwbeam.files.masks import read_mask
from hwbeam.files.statetable import read_state_table
from hwbeam.files.weights import read_weights

PACKAGE = Path(hwbeam.__file__).parent
READERS = ("base/tables", "files", "array/farfield", "app/inspection")
# Code names a row of the vocabulary, a role, a unit, or a column or key of hwbeam's own files.
OWN_NAMES = {"index", "value", "word", "mask", "weights", "covariance", "ex", "ey", "ez"}
SYNONYMS = {word for row in WORDS.values() for word in row if len(word) > 1} - {
    *WORDS,
    *ROLES,
    *UNITS,
    *OWN_NAMES,
}


def lists_of_synonyms(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Tuple | ast.List | ast.Set):
            found = {one.value for one in node.elts if isinstance(one, ast.Constant)} & SYNONYMS
            if len(found) > 1:
                yield node.lineno, sorted(found)


def test_no_reader_keeps_a_list_of_header_words():
    assert list(lists_of_synonyms('ANGLES = ("angle", "pan", "zenith")')) == [(1, ["pan", "zenith"])]
    found = [
        (path.name, *one)
        for folder in READERS
        for path in sorted((PACKAGE / folder).rglob("*.py"))
        for one in lists_of_synonyms(path.read_text("utf-8"))
    ]
    assert not found


def write(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("t.csv").write_text("\n".join([header, *rows]), "utf-8")
    return Path("t.csv")


@pytest.mark.parametrize("row", ["angle", "theta", "azimuth"])
def test_each_word_for_an_angle_serves_cuts_element_patterns_and_masks(row):
    angles = np.arange(-80, 81, 10)
    for word in WORDS[row]:
        path = write(f"{word} (deg),Gain (dB)", angles, -np.abs(angles - 20) / 10)
        np.testing.assert_allclose(read_pattern(path, Layout(), None)[0], angles, err_msg=word)
        np.testing.assert_allclose(
            ElementSource.of([path]).read(None).fields[0].theta_deg, angles, err_msg=word
        )
        np.testing.assert_allclose(np.array(read_mask(path).rows)[:, 0], angles, err_msg=word)


def test_each_word_for_a_phase_and_a_loss_serves_weights_and_states():
    phases = [0, -85, -170, 95]
    losses = np.array([1, 2, 4, 3])
    pairs = [(word, "loss") for word in WORDS["phase"]] + [("phase", word) for word in WORDS["loss"]]
    for phase, loss in pairs:
        path = write(f"{phase} (deg),{loss} (dB)", phases, losses)
        weights = read_weights(path, hwbeam.Array.grid(4))[0]
        np.testing.assert_allclose(np.angle(weights, deg=True), phases, atol=1e-9, err_msg=phase)
        np.testing.assert_allclose(20 * np.log10(np.abs(weights / weights[0])), 1 - losses, err_msg=loss)
        states = read_state_table(path)
        np.testing.assert_allclose(
            [states.phase_deg, states.gain_db], [phases, -losses], err_msg=phase + loss
        )

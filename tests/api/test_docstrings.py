import doctest
import inspect

import numpy as np
import pytest

import hwbeam
from docs.reference import PAGE, names_in, public_objects, reference, sections

PUBLIC = dict(public_objects())
# Their class's example shows them: a protocol's method is the user's to write, and a server never returns.
SHOWN_BY_THEIR_CLASS = ("Backend.", "Detector.", "Positioner.", "Simulation.", "LivePage.")


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.startswith(SHOWN_BY_THEIR_CLASS)])
def test_the_example_runs(name):
    text = sections(PUBLIC[name]).get("Examples", "")
    test = doctest.DocTestParser().get_doctest(text, {"hwbeam": hwbeam, "np": np}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner().run(test, out=report.append)
    assert attempted, "it has no example"
    assert not failed, "".join(report)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if not inspect.isclass(value)])
def test_the_documented_parameters_are_the_real_ones(name):
    value = PUBLIC[name]
    documented = {
        one.lstrip("*") for one in names_in(value, "Parameters") + names_in(value, "Other Parameters")
    }
    parameters = inspect.signature(value).parameters
    lists_its_keywords = bool(names_in(value, "Other Parameters"))
    real = {
        name for name, one in parameters.items() if not (one.kind is one.VAR_KEYWORD and lists_its_keywords)
    }
    assert documented == real - {"self"}


def test_every_shared_keyword_is_documented():
    board, design = (set(names_in(one, "Parameters")) for one in (hwbeam.BoardOptions, hwbeam.DesignOptions))
    assert (board, board | design) == (hwbeam.BoardOptions.names(), hwbeam.DesignOptions.names())


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `make reference`"

"""The calls whose arguments are not options explain a mistake as the others do."""

import pytest

import hwbeam

MISTAKES = {
    "unknown argument 'prot'; did you mean 'port'": lambda: hwbeam.connect(prot="sim://"),
    "`baud` is a whole number, not 'fast'": lambda: hwbeam.connect("sim://", baud="fast"),
    "`record` is text or a path, not 3.5": lambda: hwbeam.connect("sim://", record=3.5),
    "`path` is text or a path, not None": lambda: hwbeam.load_table(None),
    "`path` is text or a path, not of the type list": lambda: hwbeam.load_calibration([]),
    "load_board: missing a required argument: 'name'": lambda: hwbeam.load_board(),
    "`argument` is text, not 3": lambda: hwbeam.choices(3),
    "`folder` is text or a path": lambda: hwbeam.CalibrationStore(3),
    "`calibration` is a Calibration, not 'u.toml'": lambda: hwbeam.load_board("ula8").calibrated("u.toml"),
    "`report` is text or a path": lambda: hwbeam.design(None, elements=4).report(None),
    "`columns` is a whole number": lambda: hwbeam.Array.grid("8"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_argument_is_named(message):
    with pytest.raises(hwbeam.InputError, match=message) as caught:
        MISTAKES[message]()
    assert isinstance(caught.value, TypeError), "programs may catch what Python raised"


def test_an_error_of_the_users_own_function_is_left_alone():
    def trace(line):
        raise TypeError("my own")

    with pytest.raises(TypeError, match="my own") as caught:
        hwbeam.connect("sim://", trace=trace)
    assert not isinstance(caught.value, hwbeam.HwbeamError)


def test_a_value_of_another_type_that_works_is_not_refused():
    with hwbeam.connect("sim://", baud=115200.0) as device:
        assert len(device.read()) == 1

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
    "loaded by its name or its file, not from None": lambda: hwbeam.load_board(None),
    "`beam` is a whole number, not 0.0": lambda: select(0.0),
    "`argument` is text, not 3": lambda: hwbeam.choices(3),
    "`folder` is text or a path": lambda: hwbeam.CalibrationStore(3),
    "`calibration` is a Calibration, not 'u.toml'": lambda: hwbeam.load_board("ula8").calibrated("u.toml"),
    "`report` is text or a path": lambda: hwbeam.design(None, elements=4).report(None),
    "`columns` is a whole number": lambda: hwbeam.Array.grid("8"),
}


def select(beam):
    with hwbeam.connect("sim://") as device:
        device.select(beam)


@pytest.mark.parametrize("message", MISTAKES)
def test_the_argument_is_named(message):
    with pytest.raises(hwbeam.InputError, match=message) as caught:
        MISTAKES[message]()
    assert isinstance(caught.value, TypeError), "programs may catch what Python raised"


@pytest.mark.parametrize("baud", [None, 115200.0])
def test_an_error_of_the_users_own_function_is_left_alone(baud):
    def trace(line):
        raise TypeError("my own")

    with pytest.raises(TypeError, match="my own") as caught:
        hwbeam.connect("sim://", baud=baud, trace=trace)
    assert not isinstance(caught.value, hwbeam.HwbeamError)


def test_a_value_of_another_type_that_works_is_not_refused():
    with hwbeam.connect("sim://", baud=115200.0) as device:
        assert len(device.read()) == 1


def test_an_object_with_the_attributes_of_a_table_is_flashed():
    table = hwbeam.design("ula8", "hann", quantizer="round").table

    class Wrapper:
        def __getattr__(self, name):
            return getattr(table, name)

    with hwbeam.connect("sim://", "ula8") as device:
        assert [device.flash(Wrapper()), device.flash(Wrapper())] == [True, False]
        assert device.read() == table

"""The axes in the order in which their values are applied to a case, and the decorator that adds a value."""

ORDER = "command geometry element beam feed hardware frequency mode calibration dead bench room quantizer"
AXES = {axis: {} for axis in ORDER.split()}


def value(axis):
    def register(function):
        AXES[axis][function.__name__] = function
        return function

    return register

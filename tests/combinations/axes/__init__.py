"""The axes of the test of combinations.

To add a value, write a function under `@value(AXIS)` that tells hwbeam of it and makes it true in the model.
A new name in `registry.ORDER` adds an axis. The cases that cover every pair follow from these.
"""

from functools import wraps

from tests.combinations import commands
from tests.combinations.axes import arrays, beams, bench, hardware, operation
from tests.combinations.axes.registry import AXES, value

__all__ = ["AXES", "arrays", "beams", "bench", "hardware", "operation"]

for _command in commands.ALL:
    value("command")(wraps(_command)(lambda case, command=_command: setattr(case, "command", command)))

"""Each device implementation, as a program on a pty that can be switched off and on."""

from contextlib import ExitStack

import pytest

from tests.support import HWBEAM, serving


class Bench:
    def __init__(self, command):
        self._command, self._stack = command, ExitStack()

    def power_up(self):
        self.power_down()
        self.port, _ = self._stack.enter_context(serving(*self._command))

    def power_down(self):
        self._stack.close()


@pytest.fixture(params=["python", "c"])
def bench(request, tmp_path):
    if request.param == "python":
        bench = Bench([*HWBEAM, "sim", "--board", "ula8", "--port", f"sim://?state={tmp_path}&reset=1"])
    else:
        bench = Bench(
            [request.getfixturevalue("host_firmware"), "--flash", tmp_path / "flash", "--detector", "-12345"]
        )
    bench.power_up()
    yield bench
    bench.power_down()

"""The suite runs against every device implementation."""

import pytest

from tests.emulators.fpga import Fpga
from tests.emulators.machines import Microbit, Program, Uno
from tests.support import HWBEAM


@pytest.fixture(params=["python", "host", "uno", "arduino", "microbit", "fpga"])
def bench(request, tmp_path, compiled):
    kind = request.param
    if kind == "python":
        machine = Program(*HWBEAM, "sim", "--board", "ula8", "--port", f"sim://?state={tmp_path}&reset=1")
    elif kind == "host":
        program = request.getfixturevalue("host_firmware")
        machine = Program(program, "--flash", tmp_path / "flash", "--detector", "-12345")
    elif kind == "fpga":
        machine = Fpga(request.getfixturevalue("fpga_harness")("ula8"))
    elif kind == "microbit":
        machine = Microbit(compiled(kind), tmp_path)
    else:
        machine = Uno(request.getfixturevalue("uno_harness"), compiled(kind).with_suffix(".hex"), tmp_path)
    with machine:
        machine.kind = kind
        yield machine

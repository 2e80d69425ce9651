"""The Verilog endpoint in Verilator, as a machine like those in machines.py."""

import queue
import subprocess
import threading
from pathlib import Path

import numpy as np

from hwbeam.fpga import ice40
from tests.emulators.machines import HERE, Machine
from tests.support import need_tool


def build_fpga_harness(board, table, folder):
    """The board's HDL as `hwbeam build` writes it, linted, and compiled with the test bench."""
    need_tool("verilator")
    sources = []
    for name, text in ice40.hdl_sources(board, table).items():
        sources.append(folder / name)
        sources[-1].write_text(text)
    path = board.datapath
    defines = (
        "-DSHIFTER"
        if board.bus.groups
        else f"-DSAMPLE_BITS={path.sample_bits} -DOUTPUT_BITS={path.output_bits}"
    )
    command = [
        "verilator",
        "-Wall",
        "--cc",
        "--exe",
        "--build",
        "--top-module",
        "hwb_top",
        "--Mdir",
        folder / "obj",
    ]
    command += [
        "-GCLOCKS_PER_BIT=8",
        "-GSIMULATED=1'b1",
        "-CFLAGS",
        defines,
        "-MAKEFLAGS",
        "OPT_FAST=-O1 OPT_GLOBAL=-O0",
    ]
    run = subprocess.run([*command, *sources, HERE / "fpga.cpp"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder / "obj" / "Vhwb_top"


class Fpga(Machine):
    """A shifter's lines go to `wire`; a data path is fed through `stream`."""

    def __init__(self, harness, wire=None):
        super().__init__()
        self._harness, self.wire = harness, wire

    def _start(self, stack):
        self._process = subprocess.Popen(
            self._harness, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        stack.enter_context(self._process)
        port, self._finished, self.latches = self._process.stdout.readline().strip(), queue.Queue(), 0
        listener = threading.Thread(target=self._listen)
        listener.start()
        stack.callback(self._stop, listener)
        return port

    def _listen(self):
        for kind, *numbers in map(str.split, self._process.stdout):
            if kind == "done":
                self._finished.put(int(numbers[0]))
            elif kind == "bit" and self.wire:
                for part in self.wire.parts:
                    part.clock(numbers[0])
            elif self.wire:
                self.wire.pin(*map(int, numbers))
                self.latches += numbers[1] == "0"

    def _stop(self, listener):
        assert self._process.poll() is None, "the test bench saw a rule broken"
        self._process.kill()
        listener.join()

    def start_stream(self, samples, stall_percent, repeats=0):
        samples.astype("<i4").tofile("in.bin")
        line = (
            f"stream {Path('in.bin').resolve()} {Path('out.bin').resolve()} {samples[0].size} "
            f"{stall_percent} {repeats}"
        )
        print(line, file=self._process.stdin, flush=True)

    def outputs(self, stop=False):
        if stop:
            print("stop", file=self._process.stdin, flush=True)
        self.clocks = self._finished.get(timeout=120)
        return np.fromfile("out.bin", "<i4")

    def stream(self, samples, stall_percent=0):
        self.start_stream(samples, stall_percent, 1)
        return self.outputs()

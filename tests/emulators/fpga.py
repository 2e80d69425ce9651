"""The Verilog endpoint in Verilator, as a machine like those in machines.py."""

import queue
import subprocess
import threading
import warnings
from pathlib import Path

import numpy as np

from hwbeam.targets.fpga.project import design_for
from tests.emulators.machines import HERE, Machine
from tests.support import need_tool

_runtime = []  # Verilator's own objects take half of a build, so later builds link those of the first


def verilate(sources, top, folder, *more):
    """Lints the HDL with every warning on, and compiles it with its C++ test bench."""
    need_tool("verilator")
    for name, text in sources.items():
        (folder / name).write_text(text)
    command = [
        "verilator",
        "-Wall",
        "--cc",
        "--exe",
        "--build",
        "--top-module",
        top,
        "--Mdir",
        folder / "obj",
    ]
    command += ["-MAKEFLAGS", "OPT_FAST=-O1 OPT_GLOBAL=-O0", *(folder / name for name in sources), *more]
    if _runtime and all(path.exists() for path in _runtime):
        command += ["-MAKEFLAGS", "VM_GLOBAL_FAST=", *_runtime]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    _runtime[:] = list(folder.glob("obj/verilated*.o")) or _runtime
    return folder / "obj" / f"V{top}"


def build_fpga_harness(board, table, folder, target="ice40", dev_board=None):
    """The board's hwb_top, as `hwbeam build` writes it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*PA bias pins")
        design = design_for(board, table, target, dev_board)
    if board.datapath is None:
        defines = f"-DLINES={design.ports[-1].name}"
    else:
        bits = [design.pin_bits or one for one in design.stream_bits]
        defines = "-DSAMPLE_BITS={} -DOUTPUT_BITS={}".format(*bits) + " -DHAS_TRIGGER" * bool(design.core)
    settings = ["-GCLOCKS_PER_BIT=8", "-GSIMULATED=1'b1", "-CFLAGS", defines]
    return verilate(design.sources(), "hwb_top", folder, *settings, HERE / "fpga.cpp")


class Fpga(Machine):
    """The bus goes to `wire`, in groups of `word_bits`. A data path is fed through `stream`."""

    def __init__(self, harness, wire=None, word_bits=1):
        super().__init__()
        self._harness, self.wire, self._word_bits = harness, wire, word_bits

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
        bits = ""
        for kind, *numbers in map(str.split, self._process.stdout):
            if kind == "done":
                self._finished.put(int(numbers[0]))
            elif kind == "bit" and self.wire:
                bits += numbers[0]
                if len(bits) == self._word_bits:
                    for part in self.wire.parts:
                        part.clock(bits)
                    bits = ""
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

    def trigger(self):
        print("trigger", file=self._process.stdin, flush=True)

    def outputs(self, stop=False):
        if stop:
            print("stop", file=self._process.stdin, flush=True)
        self.clocks = self._finished.get(timeout=120)
        return np.fromfile("out.bin", "<i4")

    def stream(self, samples, stall_percent=0):
        self.start_stream(samples, stall_percent, 1)
        return self.outputs()

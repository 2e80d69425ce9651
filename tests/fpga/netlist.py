"""The clock crossings in Yosys's netlist of a core, with its RAMs mapped as for a Xilinx 7-series FPGA."""

import json
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_SCRIPT = """
    read_verilog {sources}; hierarchy -top {top}; proc
    setattr -set is_register 1 t:$dff %x:+[Q] w:* %i
    flatten; opt -fast; memory -nomap
    memory_libmap -lib +/xilinx/lutrams_xc5v.txt -lib +/xilinx/brams_xc4v.txt -D HAS_SIZE_36
    opt_clean; write_json netlist.json
"""


@dataclass(frozen=True)
class Clocked:
    """A register, a RAM's port or a port of the core."""

    name: str  # as in the HDL, with / between the levels
    clock: str


class Netlist:
    def __init__(self, folder, sources, top):
        script = _SCRIPT.format(sources=" ".join(sources), top=top).replace("\n", ";")
        subprocess.run(["yosys", "-q", "-p", script], cwd=folder, check=True)
        module = json.loads(Path(folder, "netlist.json").read_text())["modules"][top]
        self.ports = {name: port | module["netnames"][name] for name, port in module["ports"].items()}
        self.attributes = {_path(name): net["attributes"] for name, net in module["netnames"].items()}
        self.cell_types = {cell["type"] for cell in module["cells"].values()}
        self._clocks = {self.ports[name]["bits"][0]: name for name in ("aclk", "s_axi_aclk")}
        self._starts = {}  # by bit: where a path begins
        self._depends = {}  # by bit: the inputs of the logic that drives it
        self._ends = []  # where paths end, each with its input bits
        self._register_names = {
            bit: name
            for name, net in module["netnames"].items()
            if "is_register" in net["attributes"]
            for bit in net["bits"]
        }
        for name, cell in module["cells"].items():
            if "RAM" in cell["type"]:
                self._add_ram(_path(re.sub(r"(\.\d+)+$", "", name)), cell["connections"])
            elif "CLK" in cell["connections"]:
                self._add_register(cell["connections"])
            else:
                self._add_logic(cell)
        for name, port in self.ports.items():
            self._add_port(name, port)
        self.names = {end.name for end, _ in self._ends if end.name not in self.ports}

    def paths(self):
        """Every pair of a start and an end with only logic between them."""

        @cache
        def starts(bit):
            own = frozenset([self._starts[bit]] if bit in self._starts else [])
            return own.union(*map(starts, self._depends.get(bit, ())))

        return {(start, end) for end, bits in self._ends for bit in bits for start in starts(bit)}

    def _add_register(self, pins):
        shared = [bit for pin, bits in pins.items() if pin not in ("CLK", "D", "Q") for bit in bits]
        for data, output in zip(pins["D"], pins["Q"], strict=True):
            # Yosys adds registers of its own around some RAMs. They have no name for a constraint to use.
            name = _path(self._register_names.get(output, "unnamed"))
            self._starts[output] = Clocked(name, self._clocks[pins["CLK"][0]])
            self._ends.append((self._starts[output], [data, *shared]))

    def _add_ram(self, name, pins):
        """A port of a block RAM is a register. LUT RAM is read without a clock, so a write shows at once."""
        ports = {}
        for pin, bits in pins.items():
            if found := re.fullmatch(r"PORT_([A-Z0-9]+)_(\w+)", pin):
                ports.setdefault(found[1], {})[found[2]] = bits
        clocks = {key: self._clocks.get(port.get("CLK", [None])[0]) for key, port in ports.items()}
        is_block = all("CLK_EN" in port for port in ports.values())
        for key, port in ports.items():
            outputs = port.pop("RD_DATA", [])
            port.pop("CLK", None)
            if clocks[key]:
                self._ends.append(
                    (Clocked(name, clocks[key]), [bit for bits in port.values() for bit in bits])
                )
            for bit in outputs:
                if is_block:
                    self._starts[bit] = Clocked(name, clocks[key])
                else:
                    (write_clock,) = filter(None, clocks.values())
                    self._starts[bit] = Clocked(name, write_clock)
                    self._depends[bit] = port["ADDR"]

    def _add_logic(self, cell):
        assert not cell["type"].startswith("$mem"), "a RAM was not mapped"
        bits = {"input": [], "output": []}
        for pin, direction in cell["port_directions"].items():
            bits[direction] += cell["connections"][pin]
        self._depends |= dict.fromkeys(bits["output"], bits["input"])

    def _add_port(self, name, port):
        pin = Clocked(name, "s_axi_aclk" if name.startswith("s_axi_") else "aclk")
        if port["direction"] == "input":
            self._starts |= dict.fromkeys(port["bits"], pin)
        else:
            self._ends.append((pin, port["bits"]))


def _path(name):
    """Yosys puts a dot after an instance and after a generate block. Vendors keep only the second."""
    return re.sub(r"(?<!\])\.", "/", name)

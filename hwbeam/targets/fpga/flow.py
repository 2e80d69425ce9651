"""What the open-source flows share: yosys, then nextpnr, then a packer if every port has a pin."""

import json
import shutil
import sysconfig
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hwbeam.base.writing import MARK
from hwbeam.targets.firmware.toolchain import Recipe

NETLIST = "firmware.json"
TIMING_LOG = "timing.log"
REPORT = "report.json"


@dataclass(frozen=True)
class Flow:
    chip: str  # its name for people
    recipe: Recipe
    files: dict[str, str]  # the synthesis script and the constraints
    cells: Mapping[str, str]  # nextpnr's name for each resource
    obstacle: str | None  # why the chip cannot take the design, where that is plain without trying

    def with_seed(self, seed: int) -> Recipe:
        commands = [[*one, "--seed", str(seed)] if "--report" in one else one for one in self.recipe.commands]
        return replace(self.recipe, commands=commands)


def synthesis_script(sources: Sequence[str], command: str) -> dict[str, str]:
    return {
        "synthesis.ys": f"# {MARK}.\nread_verilog {' '.join(sorted(sources))}\n{command} -json {NETLIST}\n"
    }


def place_and_route(tool: str, chip: Sequence[str], clock_hz: float, *more: str) -> list[list[str]]:
    settings = ["--freq", f"{clock_hz / 1e6:g}", "--json", NETLIST]
    outputs = ["--quiet", "--log", TIMING_LOG, "--report", REPORT]
    return [["yosys", "-q", "-s", "synthesis.ys"], [tool, *chip, *settings, *outputs, *more]]


def native_or_yowasp(tool: str) -> str:
    """YoWASP's builds come from PyPI, so they may be beside hwbeam in an environment that is not active."""
    for name in (tool, f"yowasp-{tool}"):
        if shutil.which(name):
            return name
    return shutil.which(f"yowasp-{tool}", path=sysconfig.get_path("scripts")) or tool


def usage_reported(folder: Path, cells: Mapping[str, str]) -> dict[str, int | float]:
    report = json.loads((folder / REPORT).read_text(encoding="utf-8"))
    usage: dict[str, int | float] = {}
    for key, cell in cells.items():
        counts = report["utilization"][cell]
        usage |= {key: counts["used"], f"{key}_available": counts["available"]}
    for net, megahertz in report["fmax"].items():
        key = "max_control_clock_hz" if "s_axi_aclk" in net else "max_clock_hz"
        usage[key] = round(megahertz["achieved"] * 100) * 10_000
    return usage

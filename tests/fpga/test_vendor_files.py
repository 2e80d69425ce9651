"""The constraints, attributes and packaging script, against Yosys's netlist and in Tcl with stub commands."""

import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

import hwbeam
from tests.fpga.boards import write_board
from tests.fpga.netlist import Netlist
from tests.support import need_tool

PERIODS_NS = {"aclk": 4.0, "s_axi_aclk": 9.0}  # as in vendor_stubs.tcl
CORES = {
    "small": ("hwb", "table_beams = 8, simultaneous_beams = 2"),
    "large": ("radar_tx", "table_beams = 1024, transmit = true, free_running = true"),
}


@pytest.fixture(scope="module", params=CORES)
def core(request, tmp_path_factory):
    for tool in ("yosys", "iverilog", "tclsh"):
        need_tool(tool)
    prefix, keys = CORES[request.param]
    folder = tmp_path_factory.mktemp("vendor") / "my $core [1]"  # Tcl must not split or expand this
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder.parent)
        board = write_board(elements=2, fpga=f'{keys}, prefix = "{prefix}"')
        hwbeam.build(board, target="rtl", folder=folder)
    top = f"{prefix}_core"
    sources = (folder / f"{top}.f").read_text().splitlines()[1:]
    netlist = Netlist(folder, sources, top)
    crossings = {(start, end) for start, end in netlist.paths() if start.clock != end.clock}
    return SimpleNamespace(
        size=request.param,
        prefix=prefix,
        top=top,
        folder=folder,
        sources=sources,
        netlist=netlist,
        crossings=crossings,
    )


def run_tcl(script):
    Path("run.tcl").write_text(f"source {{{Path(__file__).with_name('vendor_stubs.tcl')}}}\n{script}")
    run = subprocess.run(["tclsh", "run.tcl"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return [line.split("\t") for line in run.stdout.splitlines()]


def tool_name(kind, name):
    return f"{name}_reg" if kind == "xdc" else "top|" + name.replace("/", "|")


def unconstrained(core, kind, text):
    """The crossings that `text` does not hold to a period of the receiving clock."""
    names = [tool_name(kind, name) for name in core.netlist.names]
    rams = {name.rpartition("|")[0] for name in names if "|lane_" in name}
    settings = f"""
        set names {{{" ".join(names)}}}
        set instances {{{core.prefix}_crossing top|crossing {core.prefix}_table_rams {{{" ".join(rams)}}}}}
        set {core.top}_period_ns {min(PERIODS_NS.values())}
    """
    limits = [row[1:] for row in run_tcl(settings + text) if row[0] == "limit"]

    def is_among(clocked, objects):
        return not {clocked.clock, tool_name(kind, clocked.name)}.isdisjoint(objects.split())

    return {
        (start.name, end.name)
        for start, end in core.crossings
        if not any(
            is_among(start, sources) and is_among(end, targets) and float(limit) <= PERIODS_NS[end.clock]
            for sources, targets, limit in limits
        )
    }


def test_only_a_small_table_crosses_outside_the_handshake(core):
    starts = {re.sub(r"\d+", "N", start.name) for start, _ in core.crossings}
    handshake = {
        f"crossing/{name}" for name in ("request", "held_settings", "acknowledge", "returned_status")
    }
    has_block_ram = any("BLOCKRAM" in name for name in core.netlist.cell_types)
    assert has_block_ram == (core.size == "large")
    assert starts - handshake == (set() if has_block_ram else {"beam_table/beams[N].rams/lane_N"})
    assert handshake <= starts


def test_no_register_at_a_crossing_can_become_a_shift_register_cell(core):
    """A constraint would no longer find it. The handshake's words have enables, which prevent it."""
    for start, end in core.crossings:
        attributes = core.netlist.attributes[end.name]
        if "lane_" in start.name:
            assert attributes["SHREG_EXTRACT"] == "NO"
        elif end.name.endswith("_sync"):
            assert attributes["ASYNC_REG"] == "TRUE"


@pytest.mark.parametrize("kind", ["xdc", "sdc"])
def test_the_constraints_name_every_clock_crossing(core, kind):
    lines = (core.folder / f"{core.top}.{kind}").read_text().splitlines()
    assert unconstrained(core, kind, "\n".join(lines)) == set()

    limits = [line for line in lines if re.match(r"\s*(set_max_delay|\w+_core_limit) ", line)]
    assert len(limits) >= 3
    for limit in limits:
        missed = unconstrained(core, kind, "\n".join(line for line in lines if line != limit))
        is_for_lut_ram = "rams" in limit
        assert bool(missed) == (core.size == "small" or not is_for_lut_ram), limit


def test_the_sdc_warns_if_it_has_to_assume_the_period(core):
    rows = run_tcl(
        f"set instances {{{core.prefix}_crossing {{}} {core.prefix}_table_rams {{}}}}\n"
        f"source {{{core.folder / core.top}.sdc}}\nputs ${core.top}_period_ns"
    )
    assert rows[0][:3] == ["post_message", "-type", "warning"] and "100 MHz" in rows[0][3]
    assert rows[1] == ["10.000"]


def test_every_port_belongs_to_an_interface_and_its_clock(core):
    attributes = {name: port["attributes"] for name, port in core.netlist.ports.items()}
    expected = {"trigger": None}
    for name in attributes.keys() - {"trigger"}:
        bus, _, signal = name.rpartition("_")
        if signal == "aclk":
            expected[name] = f"xilinx.com:signal:clock:1.0 {name} CLK"
        elif signal == "aresetn":
            expected[name] = f"xilinx.com:signal:reset:1.0 {name} RST"
            assert attributes[name]["X_INTERFACE_PARAMETER"].endswith("POLARITY ACTIVE_LOW")
        else:
            kind = "axis" if bus.endswith("axis") else "aximm"
            expected[name] = f"xilinx.com:interface:{kind}:1.0 {bus} {signal.upper()}"
    assert {name: one.get("X_INTERFACE_INFO") for name, one in attributes.items()} == expected
    assert "BUSIF s_axis:m_axis, ASSOCIATED_RESET aresetn" in attributes["aclk"]["X_INTERFACE_PARAMETER"]
    assert "BUSIF s_axi, ASSOCIATED_RESET s_axi_aresetn" in attributes["s_axi_aclk"]["X_INTERFACE_PARAMETER"]


@pytest.mark.parametrize("part", ["", "xczu28dr-ffvg1517-2-e"])
def test_the_packaging_script_runs_from_another_folder(core, part):
    rows = run_tcl(f"set argv {{{part}}}\nsource {{{core.folder / core.top}_package.tcl}}")
    assert [row[1] for row in rows if row[0] == "add_files"] == [*core.sources, f"{core.top}.xdc"]
    settings = {(row[1], row[3]): row[2] for row in rows if row[0] == "set_property"}
    assert settings.get(("part", "current_project"), "") == part
    assert settings["top", "current_fileset"] == core.top
    assert settings["processing_order", f"{core.top}.xdc"] == "late"
    span_bytes = 2 ** len(core.netlist.ports["s_axi_araddr"]["bits"])
    assert int(settings["range", "ipx::get_address_blocks"]) == max(span_bytes, 4096)
    tied = [port for name, port in settings if name == "driver_value"]
    assert {core.netlist.ports[port]["direction"] for port in tied} == {"input"}
    assert [row[0] for row in rows[-2:]] == ["ipx::save_core", "close_project"]

"""The formats that tables and filters share."""

import csv
import io
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.templates import render
from hwbeam.base.text import spreadsheet_text
from hwbeam.targets.table.cmsis import CmsisTable, warn_of_differences
from hwbeam.targets.table.context import Context

TABLE_CSV_VERSION = 1
_HEX_RECORD_BYTES = 16
_FIR_COMPILER_SETS = 1024  # the most that it takes (AMD PG149)

_BEAM_COLUMNS = ("frequency_hz", "mode", "theta_deg", "phi_deg", "kind", "temperature_c")
_C_KINDS = ("pencil", "shaped", "difference", None)  # in the order of their numbers in c/lookup.h
_COSINE_SCALE = 2**14  # so that a squared distance fits 32 bits

Files = dict[str, str | bytes]


def _from_template(template: str, ending: str, context: Context) -> Files:
    return {context["name"] + ending: render(f"{template}.j2", **context)}


def _fir_coe(context: Context) -> Files:
    if not context["taps"]:
        raise InputError("coe-fir is for FIR taps, from `hwbeam fir` or a broadband board; use coe")
    sets = len(context["beams"]) * context["elements"]
    if sets > _FIR_COMPILER_SETS:
        warn(
            f"{context['name']}_fir.coe has {sets} coefficient sets, and FIR Compiler takes at most "
            f"{_FIR_COMPILER_SETS}; generate up to {_FIR_COMPILER_SETS // context['elements']} beams "
            "at a time, or use the format coe for a block memory"
        )
    return _from_template("memory/fir.coe", "_fir.coe", context)


def _hex_record(address: int, kind: int, data: bytes) -> str:
    body = bytes([len(data), address >> 8, address & 0xFF, kind]) + data
    return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"


def _hex_files(context: Context, stem: str, records: Iterable[tuple[int, bytes]], layout: str) -> Files:
    """The format has no comments, so a text file beside it says what it holds."""
    lines = []
    for address, data in records:
        if address and address % 0x10000 == 0:
            lines.append(_hex_record(0, 4, (address >> 16).to_bytes(2, "big")))
        lines.append(_hex_record(address & 0xFFFF, 0, data))
    return {
        f"{stem}.hex": "".join(lines) + _hex_record(0, 1, b""),
        f"{stem}_hex.txt": render("memory/hex.txt.j2", **context, layout=f"{stem}.hex {layout}"),
    }


def _intel_hex(context: Context) -> Files:
    size = (context["word_bits"] + 7) // 8
    data = b"".join(word.to_bytes(size, "little") for word in context["words"])
    records = ((at, data[at : at + _HEX_RECORD_BYTES]) for at in range(0, len(data), _HEX_RECORD_BYTES))
    layout = (
        f"has byte addresses. Each word takes {size} bytes, the lowest first. "
        "For a memory in Quartus, use the format quartus-hex."
    )
    return _hex_files(context, context["name"], records, layout)


def _quartus_hex(context: Context) -> Files:
    """As convert_hex2ver in Altera's simulation library reads it: word addresses, and the high byte first."""
    size = (context["word_bits"] + 7) // 8
    records = enumerate(word.to_bytes(size, "big") for word in context["words"])
    layout = f"has word addresses. Each record is one word of {size} bytes, the highest first."
    return _hex_files(context, f"{context['name']}_quartus", records, layout)


def _csv(context: Context) -> Files:
    """A row for each element, with the gain that its codes give; or for each tap, with its value."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    scale = 2.0 ** (context["frac_bits"] or 0)
    columns = (
        ["index", "tap", "value"]
        if context["taps"]
        else [*(one["name"] for one in context["fields"]), "re", "im"]
    )
    point_keys = _BEAM_COLUMNS if context["board"] else ()  # a filter alone points nowhere
    writer.writerow(["hwbeam_table_format", "beam", "name", "element", *columns, *point_keys])
    for number, beam in enumerate(context["beams"]):
        point = [beam[key] for key in point_keys]
        for element, codes in enumerate(beam["codes"]):
            start = [TABLE_CSV_VERSION, number, spreadsheet_text(beam["name"]), element]
            if context["taps"]:
                writer.writerows([*start, index, tap, tap / scale, *point] for index, tap in enumerate(codes))
            else:
                writer.writerow(
                    [*start, *codes, *(f"{part:z.9f}" for part in beam["weights"][element]), *point]
                )
    return {f"{context['name']}.csv": text.getvalue()}


def c_lookup(context: Context) -> Context:
    """The integers of c/lookup.c. On a line, only u tells directions apart."""
    beams = context["beams"]
    vectors = np.array([beam["direction"] or [0, 0, 0] for beam in beams])
    angles_deg = np.array([[beam["theta_deg"] or 0, beam["phi_deg"] or 0] for beam in beams])
    return {
        "is_line": context["is_line"],
        "frequencies_hz": [beam["frequency_hz"] or 0 for beam in beams],
        "is_transmit": [int(beam["mode"] == "tx") for beam in beams],
        "kinds": [_C_KINDS.index(beam["kind"]) for beam in beams],
        "steer_mdeg": np.rint(1000 * angles_deg).astype(int).tolist(),
        "cosines": np.rint(_COSINE_SCALE * vectors[:, : 1 if context["is_line"] else 3]).astype(int).tolist(),
    }


def filter_c(context: Context) -> Files:
    codes = np.array([beam["codes"] for beam in context["beams"]])
    exact = CmsisTable.of(codes, context["fields"][0]["bits"], context["frac_bits"])
    table = exact.at_designed_gain()
    warn_of_differences(table, exact, context["name"])
    values = {
        "macro": context["name"].upper(),
        "lookup": c_lookup(context) if context["board"] else None,
        "cmsis": table,
        "exact": exact if table.frac_bits < exact.frac_bits else None,
        "sample_type": f"int{16 if context['datapath']['sample_bits'] <= 16 else 32}_t",
    }
    return _from_template("c/filter.h", ".h", context | values) | _from_template(
        "c/filter.c", ".c", context | values
    )


SHARED_FORMATS: dict[str, Callable[[Context], Files]] = {
    "verilog": partial(_from_template, "hdl/table.v", ".v"),
    "vhdl": partial(_from_template, "hdl/table.vhd", ".vhd"),
    "coe": partial(_from_template, "memory/table.coe", ".coe"),
    "coe-fir": _fir_coe,
    "mif": partial(_from_template, "memory/table.mif", ".mif"),
    "mem": partial(_from_template, "memory/table.mem", ".mem"),
    "hex": _intel_hex,
    "quartus-hex": _quartus_hex,
    "csv": _csv,
}

"""The formats that tables and filters share."""

import csv
import io
from collections.abc import Callable
from functools import partial

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.templates import render
from hwbeam.base.text import spreadsheet_text
from hwbeam.table.context import Context

TABLE_CSV_VERSION = 1
_HEX_RECORD_BYTES = 16

Files = dict[str, str | bytes]


def _from_template(template: str, ending: str, context: Context) -> Files:
    return {context["name"] + ending: render(f"{template}.j2", **context)}


def _fir_coe(context: Context) -> Files:
    if not context["taps"]:
        raise InputError("coe-fir is for FIR taps, from `hwbeam fir` or a broadband board; use coe")
    return _from_template("memory/fir.coe", "_fir.coe", context)


def _intel_hex(context: Context) -> Files:
    """The format has no comments, so a text file beside it says what it holds."""

    def record(address: int, kind: int, data: bytes) -> str:
        body = bytes([len(data), address >> 8, address & 0xFF, kind]) + data
        return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"

    data, lines = (
        b"".join(word.to_bytes((context["word_bits"] + 7) // 8, "little") for word in context["words"]),
        [],
    )
    for start in range(0, len(data), _HEX_RECORD_BYTES):
        if start and start % 0x10000 == 0:
            lines.append(record(0, 4, (start >> 16).to_bytes(2, "big")))
        lines.append(record(start & 0xFFFF, 0, data[start : start + _HEX_RECORD_BYTES]))
    return {f"{context['name']}.hex": "".join(lines) + record(0, 1, b"")} | _from_template(
        "memory/hex.txt", "_hex.txt", context
    )


def _csv(context: Context) -> Files:
    """A row for each element, with the gain that its codes give; or for each tap, with its value."""
    text = io.StringIO()
    writer, scale = csv.writer(text, lineterminator="\n"), 2.0 ** (context["frac_bits"] or 0)
    columns = (
        ["index", "tap", "value"]
        if context["taps"]
        else [*(one["name"] for one in context["fields"]), "re", "im"]
    )
    writer.writerow(["hwbeam_table_format", "beam", "name", "element", *columns])
    for number, beam in enumerate(context["beams"]):
        for element, codes in enumerate(beam["codes"]):
            start = [TABLE_CSV_VERSION, number, spreadsheet_text(beam["name"]), element]
            if context["taps"]:
                writer.writerows([*start, index, tap, tap / scale] for index, tap in enumerate(codes))
            else:
                writer.writerow([*start, *codes, *(f"{part:z.9f}" for part in beam["weights"][element])])
    return {f"{context['name']}.csv": text.getvalue()}


def filter_c(context: Context) -> Files:
    bits, taps = context["fields"][0]["bits"], context["taps"]
    width, padding = 16 if bits <= 16 else 32, max(4, taps + taps % 2) - taps
    codes = np.array([beam["codes"] for beam in context["beams"]])
    values = {
        "macro": context["name"].upper(),
        "width": width,
        "cmsis": (np.pad(codes[..., ::-1], ((0, 0), (0, 0), (padding, 0))) << width - bits).tolist(),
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
    "csv": _csv,
}

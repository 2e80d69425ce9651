"""What a template knows of a table or a filter: plain data, documented in docs/generate.md."""

import zlib
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from hwbeam.base.numeric import Ints, pairs
from hwbeam.base.text import counted
from hwbeam.base.writing import MARK
from hwbeam.beams.filters.fixed import FixedPointFir
from hwbeam.hardware.board import Board
from hwbeam.hardware.channels import CodeField
from hwbeam.hardware.datapath import DataPath
from hwbeam.targets.table.image import Table

CONTEXT_VERSION = 1

Context = dict[str, Any]


def table_context(board: Board, table: Table, name: str) -> Context:
    part = board.parts[0]
    origin = table.origin
    names = origin.beam_names if origin else [f"beam {index}" for index in range(len(table))]
    calibration = f"{table.calibration_id:#010x}" if table.calibration_id else "none"
    facts = [f"Board: {board.name}", f"Table CRC-32: {table.crc32:#010x}. Calibration: {calibration}"]
    facts += operating_point_lines(table)
    design = (
        ["The design that made it:", *(f"  {line}" for line in origin.design_toml.rstrip().split("\n"))]
        if origin
        else []
    )
    context = _context(
        name, table.codes, table.fields, part.bits - 1 if part.is_digital else None, facts, design
    )
    beams = zip(names, table.codes.tolist(), table.gains(board), table.points, strict=True)
    return context | {
        "board": board.name,
        "frequency_hz": table.frequency_hz or None,
        "sample_rate_hz": board.array.band and board.array.band.sample_rate_hz,
        "positions_wl": board.array.positions_wl.tolist(),
        "crc32": table.crc32,
        "has_operating_points": bool(table.beam_points),
        "beams": [
            {
                "name": label,
                "codes": codes,
                "weights": pairs(gains),
                "frequency_hz": round(point.frequency_hz or 0) or None,
                "mode": point.mode,
            }
            for label, codes, gains, point in beams
        ],
        "datapath": board.datapath and asdict(board.datapath),
    }


def operating_point_lines(table: Table) -> list[str]:
    """A line for each run of beams; none if all are on receive at one frequency."""
    lines = []
    first = 0
    for point, run in groupby(table.beam_points):
        last = first + len(list(run)) - 1
        beams = f"Beams {first} to {last}" if last > first else f"Beam {first}"
        frequency = f" at {point.frequency_hz:.0f} Hz" if point.frequency_hz else ""
        lines.append(f"{beams}: {'transmit' if point.mode == 'tx' else 'receive'}{frequency}")
        first = last + 1
    return lines


def fir_context(fir: FixedPointFir, datapath: DataPath, name: str) -> Context:
    bands = ", ".join(
        f"{band.start:g} to {band.end:g} at {band.level:g} (weight {band.weight:g})" for band in fir.bands
    )
    facts = [
        f"{fir.title}: {len(fir.taps)} taps {fir.origin}, "
        f"quantizer {fir.quantizer}; peak error {fir.peak_error:.4g}",
        (f"Bands, in units of pi: {bands}" if bands else "The error is against the given response")
        + (f"; all times {fir.gain:.6g}" if fir.gain != 1 else ""),
    ]
    fields = (CodeField("tap", fir.bits),) * len(fir.taps)
    return _context(name, fir.taps[None, None], fields, fir.frac_bits, facts, []) | {
        "board": None,
        "frequency_hz": None,
        "sample_rate_hz": fir.sample_rate_hz,
        "positions_wl": None,
        "crc32": zlib.crc32(np.append(fir.taps, [fir.bits, fir.frac_bits]).astype("<i8").tobytes()),
        "has_operating_points": False,
        "beams": [
            {
                "name": fir.method,
                "codes": [fir.taps.tolist()],
                "weights": None,
                "frequency_hz": None,
                "mode": "rx",
            }
        ],
        "datapath": asdict(datapath),
    }


def _context(
    name: str,
    codes: Ints,
    fields: tuple[CodeField, ...],
    frac_bits: int | None,
    facts: list[str],
    design: list[str],
) -> Context:
    """A memory word is one tap, or else all of an element's fields with the first on top."""
    taps = len(fields) if fields[0].name == "tap" else None
    fields = fields[:1] if taps else fields
    words = np.zeros(codes.size // len(fields), np.uint64)
    rows = codes.reshape(-1, len(fields))
    for field, column in zip(fields, rows.T, strict=True):
        words = words << np.uint64(field.bits) | (column & 2**field.bits - 1).astype(np.uint64)
    beams, elements, _ = codes.shape
    address = (
        f"(beam * {elements} + element) * {taps} + tap, with tap 0 on the newest sample"
        if taps
        else f"beam * {elements} + element"
    )
    layout = [
        f"{len(words)} words for {counted(beams, 'beam')}, at "
        + ("their taps' numbers" if beams == elements == 1 and taps else address)
        + ".",
        f"From a word's top bit down: {', '.join(f'{field.name} ({field.bits} bits)' for field in fields)}.",
        "Unsigned codes."
        if frac_bits is None
        else f"Two's complement, scaled by 2^{frac_bits}, rounded and saturated.",
    ]
    return {
        "context_version": CONTEXT_VERSION,
        "name": name,
        "mark": MARK,
        "heading": [f"{MARK}. Do not edit: generate it again.", *facts, *layout, *design],
        "elements": elements,
        "taps": taps,
        "fields": [{"name": field.name, "bits": field.bits, "signed": field.signed} for field in fields],
        "frac_bits": frac_bits,
        "values": codes.ravel().tolist(),
        "words": words.tolist(),
        "word_bits": sum(field.bits for field in fields),
        "address_bits": max(1, (len(words) - 1).bit_length()),
    }

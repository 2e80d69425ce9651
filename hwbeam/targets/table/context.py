"""What a template knows of a table or a filter: plain data, documented in docs/generate.md."""

import zlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import groupby
from typing import Any

import numpy as np

from hwbeam.base.numeric import Ints, pairs
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.text import counted
from hwbeam.base.writing import MARK
from hwbeam.beams.filters.fixed import FixedPointFir
from hwbeam.beams.synthesis.beam import Beam, has_pairs
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors, rounded
from hwbeam.hardware.channels import CodeField
from hwbeam.hardware.datapath import DataPath
from hwbeam.targets.table.image import Table

CONTEXT_VERSION = 1
_DIRECTION_KEYS = ("kind", "steer_deg", "theta_deg", "phi_deg", "direction")

Context = dict[str, Any]


def table_context(board: Board, table: Table, name: str, intents: Sequence[Beam | None]) -> Context:
    """`intents` say where each beam points, where that is known."""
    part = board.parts[0]
    origin = table.origin
    names = origin.beam_names if origin else [f"beam {index}" for index in range(len(table))]
    calibration = f"{table.calibration_id:#010x}" if table.calibration_id else "none"
    facts = [f"Board: {board.name}", f"Table CRC-32: {table.crc32:#010x}. Calibration: {calibration}"]
    facts += operating_point_lines(table)
    if board.channel_errors is not None and board.channel_errors.temperature_c is not None:
        facts.append(f"Temperature: {board.channel_errors.temperature_c:g} C")
    design = (
        ["The design that made it:", *(f"  {line}" for line in origin.design_toml.rstrip().split("\n"))]
        if origin
        else []
    )
    context = _context(
        name, table.codes, table.fields, part.bits - 1 if part.is_digital else None, facts, design
    )
    beams = zip(names, table.codes.tolist(), table.gains(board), table.points, intents, strict=True)
    errors = {point: _errors_at(board, point) for point in dict.fromkeys(table.points)}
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
                "temperature_c": errors[point].get("temperature_c"),
                "calibration": errors[point] or None,
                **_direction(intent, board.array.planar),
            }
            for label, codes, gains, point, intent in beams
        ],
        "steering": table.steering and list(table.steering.data),
        "monopulse": _monopulse(board, table, intents),
        "is_line": not board.array.planar,
        "calibration": _calibration(board, errors[table.points[0]]),
        "datapath": board.datapath and asdict(board.datapath),
    }


def _monopulse(board: Board, table: Table, intents: Sequence[Beam | None]) -> Context | None:
    if not has_pairs(intents):
        return None
    from hwbeam.targets.table.monopulse import monopulse_context  # seldom needed

    return monopulse_context(board, table, intents)


def _direction(intent: Beam | None, is_planar: bool) -> Context:
    if intent is None:
        return dict.fromkeys(_DIRECTION_KEYS)
    angles_deg = intent.aim.angles_deg(is_planar)
    theta_deg, phi_deg = angles_deg if isinstance(angles_deg, list) else (angles_deg, 0.0)
    values = (intent.kind, angles_deg, theta_deg, phi_deg, rounded(intent.aim.unit_vector, 9))
    return dict(zip(_DIRECTION_KEYS, values, strict=True))


def _errors_at(board: Board, point: OperatingPoint) -> Context:
    """Empty without a calibration."""
    if board.calibration is None:
        return {}
    return _errors(board.calibration.errors_at(replace(point, temperature_c=board.temperature_c)))


def _errors(errors: ChannelErrors) -> Context:
    keys = errors.model_dump(
        include={"frequency_hz", "mode", "temperature_c", "gain_db", "phase_deg", "states"}
    )
    return keys | {"gains": pairs(errors.gains)}


def _calibration(board: Board, first_errors: Context) -> Context | None:
    calibration = board.calibration
    if calibration is None:
        return None
    facts = calibration.model_dump(include={"serial", "method", "simulated", "dead_elements", "interpolate"})
    every = {"temperatures_c": calibration.temperatures_c, "points": list(map(_errors, calibration.measured))}
    return {"id": calibration.id} | facts | first_errors | every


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
                **dict.fromkeys((*_DIRECTION_KEYS, "temperature_c", "calibration")),
            }
        ],
        "monopulse": None,
        "is_line": None,
        "calibration": None,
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

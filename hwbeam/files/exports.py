"""Files that hwbeam wrote, handed back as weights or codes."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.reading import read_start
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.base.writing import MARK, TABLE_MAGIC

_STAGES = ("ideal", "quantized", "rounded")
_HEADING_BYTES = 4096
# The heading of a generated table, Intel HEX, and the C that includes a generated header.
_GENERATED = re.compile(
    rb"Table CRC-32: 0x|\A:[0-9A-F]{10,}\r?$|\A/\* " + re.escape(MARK).encode(), re.MULTILINE
)
_SAVED_DESIGN = re.compile(rb"^format_version *= *\d", re.MULTILINE)


def is_export(path: Path) -> bool:
    """Whether it is JSON, or generated source or memory, and so no table."""
    start = read_start(path, _HEADING_BYTES)
    return bool(_GENERATED.search(start) or re.match(rb'\W*\{\s*"', start.replace(b"\0", b"")))


def refuse_other_export(path: Path, takes_codes: bool = False) -> None:
    """Names the option that reads a file which is in the wrong place."""
    start = read_start(path, _HEADING_BYTES)
    if start.startswith(TABLE_MAGIC):
        raise InputError(f"{path} is a table's image; give it as {argument('table')}")
    if _GENERATED.search(start) and not takes_codes:
        raise InputError(f"{path} holds codes, not weights; give it as {argument('codes')}")
    if _SAVED_DESIGN.search(start):
        raise InputError(f"{path} is a design file; give it as {argument('design')}")


def json_beams(path: Path, text: str) -> list[dict[str, Any]] | None:
    """The beams in a command's JSON. A document with no list of them is one beam. None for other text."""
    if not re.match(r'\s*\{\s*"', text):
        return None
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not readable JSON: {error}") from error
    beams = document.get("beams", [document])
    if not isinstance(beams, list) or not beams or not all(isinstance(beam, dict) for beam in beams):
        raise InputError(f"{path} has no list of beams, as `hwbeam design --json` prints")
    return [{"frequency_hz": document.get("frequency_hz")} | beam for beam in beams]


def weights_in_json(path: Path, beams: list[dict[str, Any]], count: int) -> tuple[Complexes, str]:
    """One row a beam, and which weights they are."""
    found, which = _of_each(path, beams, "weights")
    try:
        values = np.array(found, float)
    except (ValueError, TypeError, OverflowError):
        values = np.zeros(0)
    if values.shape[1:] not in ((count,), (count, 2)):
        raise InputError(f"{path}: each beam needs {count} weights, as numbers or as [re, im]")
    return values @ np.array([1, 1j]) if values.ndim == 3 else values + 0j, which


def codes_in_json(path: Path, beams: list[dict[str, Any]], fields: list[str], count: int) -> tuple[Ints, str]:
    """By beam, element and field; and which codes they are."""
    found, which = _of_each(path, beams, "codes")
    try:
        rows = [[one if isinstance(one, list) else _in_order(one, fields) for one in beam] for beam in found]
        codes = np.array(rows)
    except (ValueError, TypeError):
        codes = np.zeros(0)
    if codes.shape[1:] != (count, len(fields)) or codes.dtype.kind != "i":
        raise InputError(
            f"{path}: each beam needs the codes {', '.join(fields[:4])} for each of {count} elements"
        )
    return codes.astype(np.int64), which


def point_in_json(path: Path, beam: dict[str, Any], default_hz: float | None) -> OperatingPoint:
    hertz = beam.get("frequency_hz") or default_hz
    mode = beam.get("mode", "rx")
    if mode not in ("rx", "tx") or not (
        hertz is None or (isinstance(hertz, int | float) and 0 < hertz < 1e100)
    ):
        raise InputError(f"{path}: mode is rx or tx, and frequency_hz is positive")
    return OperatingPoint(hertz, mode)


def _in_order(codes: Any, fields: list[str]) -> Any:
    if not isinstance(codes, dict) or codes.keys() - {*fields, "taps"}:
        return None
    return codes.get("taps") or [codes.get(field) for field in fields]


def _of_each(path: Path, beams: list[dict[str, Any]], key: str) -> tuple[list[Any], str]:
    stages = [
        one for one in _STAGES if all(isinstance(beam.get(one), dict) and key in beam[one] for beam in beams)
    ]
    if not stages:
        if not all(key in beam for beam in beams):
            raise InputError(f"{path} does not give the {key} of its beams, as `hwbeam design --json` does")
        return [beam[key] for beam in beams], f"the {key} in its JSON"
    stage = overrule_of(path).get("variable") or stages[0]
    if stage not in stages:
        raise InputError(f"{path}: variable= is {' or '.join(stages)}, not {stage!r}")
    return [beam[stage][key] for beam in beams], f"the {stage} {key} in its JSON"

"""FEKO far fields (.ffe), as the Feko user guide lays them out under "Far Fields (.FFE)"."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from hwbeam.array.farfield.columns import far_fields_from_columns
from hwbeam.array.farfield.field import Block, FarField, joined
from hwbeam.array.farfield.numbers import counted_rows, number
from hwbeam.base.errors import InputError, warn

_HEADER_LINES = re.compile(r"(?:[ \t]*(?:(?:#|\*\*).*)?\n)+")
_KEY = re.compile(r"^[ \t]*#+[ \t]*([^:\n\"]+):(.*)$", re.MULTILINE)
_Request = tuple[dict[str, str], list[str], str]  # the keys, the column headers and the rows


def ffe_blocks(source: str, text: str) -> list[Block]:
    """Each configuration is one excitation, and so one element. Its requests are joined."""
    requests: dict[tuple[float, str], list[_Request]] = {}
    at = text.find("#")
    while at >= 0:
        header = _HEADER_LINES.match(text, at)
        if header is None:
            raise ValueError("it ends in a header")
        at = text.find("#", header.end())
        keys = {key.strip().lower(): value.strip() for key, value in _KEY.findall(header[0])}
        if keys.get("file type", "far field").lower() != "far field":
            raise InputError(f"{source} is a FEKO file of the type {keys['file type']!r}, not a far field")
        columns = next(
            (line for line in header[0].split("\n") if line.count('"') > 4 and "**" not in line), None
        )
        if columns is None or "frequency" not in keys:
            raise ValueError("a block lacks its #Frequency line or its column names")
        rows = text[header.end() : at if at >= 0 else None]
        # Characteristic modes and incident waves are separate solutions too.
        solution = [keys.get(key, "") for key in ("configuration name", "characteristic mode index")]
        key = number(keys["frequency"]), " ".join([*solution, keys.get("incident wave direction", "")])
        requests.setdefault(key, []).append((keys, re.findall(r'"([^"]*)"', columns), rows))
    return [Block(hertz, partial(_read, source, hertz, parts)) for (hertz, _), parts in requests.items()]


def _read(source: str, hertz: float, requests: list[_Request]) -> list[FarField]:
    parts = []
    for keys, headers, text in requests:
        counts = [int(value) for key, value in keys.items() if re.fullmatch(r"no\. of \w+ samples", key)]
        text = re.sub(r"\*\*.*", "", text) if "*" in text else text
        rows = counted_rows(text, int(np.prod(counts)), len(headers))
        if "u-vector" in keys or "v-vector" in keys:
            warn(f"{source} has its own U and V axes, which are taken as x and y")
        used = [at for at, name in enumerate(headers) if not name.upper().startswith("RCS")]
        columns = [rows[:, at] for at in used]
        parts += far_fields_from_columns(source, [headers[at] for at in used], columns, bare_gain_unit="db")
    return [replace(joined(parts), frequency_hz=hertz, format="FEKO .ffe")]

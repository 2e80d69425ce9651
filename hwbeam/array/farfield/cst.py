"""CST far-field sources (.ffs), and CST's ASCII export of a far-field plot."""

import re
from dataclasses import replace
from functools import partial

from hwbeam.array.farfield.columns import far_fields_from_columns
from hwbeam.array.farfield.field import Block, FarField, gain_scale_for
from hwbeam.array.farfield.numbers import complex_pairs, counted_rows, number, number_rows

ASCII_HEADING = re.compile(r"^ *Theta *\[deg\.?\]\s+Phi *\[deg\.?\]\s+Abs\(.*$", re.IGNORECASE | re.MULTILINE)


def ffs_blocks(source: str, text: str) -> list[Block]:
    sections = [
        (title.lower(), body) for title, _, body in (part.partition("\n") for part in text.split("//")[1:])
    ]
    # For each frequency: the radiated, accepted and stimulated power in watts, and the frequency.
    powers = [number(cell) for title, body in sections if "power" in title for cell in body.split()]
    sizes = [int(number_rows(body, 2).prod()) for title, body in sections if "samples" in title]
    tables = [body for title, body in sections if "e_theta" in title]
    if not 4 * len(tables) == 4 * len(sizes) == len(powers):
        raise ValueError(f"it has {len(tables)} of its {len(powers) // 4} frequencies")
    return [
        Block(hertz, partial(_read_ffs, source, hertz, watts, size, table))
        for watts, hertz, size, table in zip(powers[2::4], powers[3::4], sizes, tables, strict=True)
    ]


def _read_ffs(source: str, hertz: float, stimulated_w: float, size: int, table: str) -> list[FarField]:
    rows = counted_rows(table, size, 6)
    scale = gain_scale_for(stimulated_w) if stimulated_w > 0 else None  # -1 stands for unknown
    return [FarField(source, hertz, rows[:, 1], rows[:, 0], complex_pairs(rows[:, 2:]), "CST .ffs", scale)]


def ascii_blocks(source: str, text: str) -> list[Block]:
    """The file does not hold its frequency. CST puts it in the name, as (f=2.4), but without its unit."""
    return [Block(None, partial(_read_ascii, source, text))]


def _read_ascii(source: str, text: str) -> list[FarField]:
    heading = ASCII_HEADING.search(text)
    assert heading is not None
    headers = [cell.strip() for cell in re.findall(r"[^\]]+\]", heading[0])]
    body = re.sub(r"^\s*-{6,}", "", text[heading.end() :], count=1)
    rows = number_rows(body, len(headers))
    # The components are of the quantity that the third column names, such as Abs(Grlz) or Abs(E).
    quantity = re.sub(r"(?i)abs\(|\).*", "", headers[2]).strip()
    headers[3:] = [re.sub(r"(?i)^abs\(", f"Abs({quantity} ", header) for header in headers[3:]]
    found = far_fields_from_columns(source, headers, list(rows.T), bare_gain_unit="power")
    return [replace(field, format="CST ASCII") for field in found]

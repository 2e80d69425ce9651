"""Writes columns of known numbers in a random layout, and says which overrule is true of the file."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import openpyxl
from scipy.io import savemat

UNKNOWN_NAMES = ("Wert", "Kanal_B", "foo", "reading_q7", "Spalte", "valeur", "dato", "Messung", "xyzzy")
TITLES = (
    "Run 7",
    "# Chebyshev 30 dB, steered to 20 deg",
    "Date: 2024-05-01\nOperator: lab 2",
    "Bench export, unit 12, 25 C",
    "% saved 10:42:07",
)


@dataclass
class Column:
    name: str
    unit: str
    values: object
    role: str = ""  # as an overrule says it, with its unit; empty for a column that is not needed


@dataclass
class Written:
    path: Path
    roles: list  # the true overrule of each needed column, such as ("phase", "2:deg")
    part: dict = field(default_factory=dict)  # the true block, sheet or direction
    labels: list = field(default_factory=list)  # how a message may name a needed column
    states_all: bool = False  # whether the header gives each role and unit
    features: list = field(default_factory=list)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def write(rng, columns):
    count = len(columns[0].values)
    kind = pick(rng, *["text"] * 7, "xlsx", "xlsx", "mat", "npz", "npy")
    naming = "none" if kind == "npy" else pick(rng, *["known"] * 3, "no units", "unknown", "unknown", "none")
    naming = "unknown" if kind in ("mat", "npz") and naming == "none" else naming
    features = [kind, naming]
    columns = list(columns)
    if naming != "none" and rng.random() < 0.3:
        columns = [columns[at] for at in rng.permutation(len(columns))]
        features.append("shuffled columns")
    if naming == "unknown":
        names = rng.permutation(UNKNOWN_NAMES)
        has_units = rng.random() < 0.4
        columns = [replace(one, name=names[at], unit=one.unit * has_units) for at, one in enumerate(columns)]
    if naming == "no units":
        columns = [replace(one, unit="") for one in columns]
    if naming != "none" and rng.random() < 0.35:
        extras = [
            Column("Humidity", "", rng.uniform(40, 50, count).round(1)),
            Column("Lot", "", [77] * count),
        ]
        extras += [Column("Note", "", ["ok"] * count)] * (kind in ("text", "xlsx"))
        extra = pick(rng, *extras)
        columns.insert(pick(rng, len(columns), rng.integers(len(columns) + 1)), extra)
        features.append(extra.name)
    needed = [(number, one) for number, one in enumerate(columns, 1) if one.role]
    written = Written(
        Path(f"t.{'csv' if kind == 'text' else kind}"),
        [(one.role.partition(":")[0], ":".join([str(at), *one.role.split(":")[1:]])) for at, one in needed],
        labels=[label for at, one in needed for label in (one.name, f" {at}")],
        states_all=naming == "known",
        features=features,
    )
    if kind in ("text", "xlsx"):
        _write_cells(rng, written, columns, naming != "none")
    elif kind == "npy":
        np.save(written.path, np.array([one.values for one in columns], float).T)
    else:
        arrays = {
            "_".join(filter(None, [one.name, one.unit])): np.array(one.values, float) for one in columns
        }
        savemat(written.path, arrays) if kind == "mat" else np.savez(written.path, **arrays)
    return written


def _write_cells(rng, written, columns, has_header):
    features = written.features
    is_workbook = written.path.suffix == ".xlsx"
    form = pick(rng, "{} ({})", "{} [{}]", "{}_{}", "units row")
    shape = pick(rng, *["plain"] * 3, "transposed", "blocks", "totals")
    if not has_header and (shape == "totals" or len(columns) == 1):
        shape = "plain"
    separator = "" if is_workbook else pick(rng, ",", ",", ";", "\t", "  ", " | ")
    if separator == "  " or (form == "units row" and (shape == "transposed" or len(columns) == 1)):
        form = "{}_{}"
    features += [shape, form, separator]
    rows = _rows(columns, has_header, form)
    if shape == "transposed":
        rows = [list(row) for row in zip(*rows, strict=True)]
        written.part = {"quantities": "rows"}
    if shape == "totals":
        name, total = pick(rng, ("Total", np.sum), ("Mean", np.mean), ("Max", np.max))
        rows += [[name, *("" if one.name == "Note" else total(one.values) for one in columns[1:])]]
    decoy = None
    if shape == "blocks":  # an earlier run, whose last column of data has other numbers
        last = [one for one in columns if one.role][-1]
        others = [replace(one, values=np.roll(one.values, 2)) if one is last else one for one in columns]
        decoy = _rows(others, has_header, form)
    is_second = rng.random() < 0.5
    title = [[line] for line in pick(rng, "", *TITLES).splitlines()] if rng.random() < 0.6 else []
    if is_workbook:
        sheets = {"Good": title + rows} | ({"Old": decoy} if decoy else {})
        _save_workbook(written.path, dict(reversed(sheets.items())) if is_second else sheets)
        written.part |= {"sheet": "Good"} if decoy else {}
        return
    if decoy:
        first, second = (decoy, rows) if is_second else (rows, decoy)
        rows = [["Morning run"], *first, [], ["Evening run"], *second]
        written.part = {"block": str(1 + is_second)}
    has_commas = separator != "," and len(columns) > 1 and rng.random() < 0.3
    lines = [separator.join(_text(cell, has_commas) for cell in row) for row in title + rows]
    ending = pick(rng, "\n", "\r\n")
    written.path.write_bytes((ending.join(lines) + ending).encode(pick(rng, "utf-8", "utf-8-sig", "utf-16")))


def _rows(columns, has_header, form):
    rows = [list(row) for row in zip(*(one.values for one in columns), strict=True)]
    if not has_header:
        return rows
    if form == "units row" and any(one.unit for one in columns):
        return [[str(one.name) for one in columns], [one.unit or "-" for one in columns], *rows]
    return [[form.format(one.name, one.unit) if one.unit else str(one.name) for one in columns], *rows]


def _text(cell, has_commas):
    return cell if isinstance(cell, str) else f"{cell:.9g}".replace(".", "," if has_commas else ".")


def _save_workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell if isinstance(cell, str) else float(cell) for cell in row])
    book.save(path)

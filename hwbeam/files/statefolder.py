"""A part's states from a folder with a Touchstone file for each. The numbers in their names are the codes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats, to_db
from hwbeam.base.reading import files_in_order, note_reading
from hwbeam.base.tables.cells import as_integer, base_of
from hwbeam.base.text import frequency_text
from hwbeam.base.touchstone import Network, is_touchstone, read_touchstone
from hwbeam.files.measured import BASE_NAMES, MAX_STATES, MeasuredStates, Sweep, are_degrees

_DECIMAL = re.compile(r"((?<![a-z\d])0x[\da-f]+|(?<![a-z\d])0b[01]+|\d+(?:[.,p]\d+)?)")
_HEXADECIMAL = re.compile(
    r"((?<![a-z\d])[\da-f]{1,4}h?(?![a-z\d])|(?<=[g-z])[\da-f]{1,4}$|(?<=state)[\da-f]{1,4}$|\d+)"
)
_UNIT_AFTER = re.compile(r"[ _]?(deg|\N{DEGREE SIGN}|db|m?v(?![a-z])|[kmg]?hz|ps(?![a-z]))")
_CODE_BEFORE = re.compile(r"(state|code|word|setting)[ _=-]?$")
_MOST_NAMED = 8


def read_state_folder(folder: Path, frequency_hz: float | None) -> MeasuredStates:
    """S21 of one two-port file a state."""
    everything = files_in_order(folder)
    candidates = [path for path in everything if is_touchstone(path)]
    require_range(f"the number of Touchstone files in {folder}", len(candidates), 2, MAX_STATES)
    pieces, is_hexadecimal = _state_files(folder, candidates)
    numbers, base = _numbers(folder, list(pieces.values()), is_hexadecimal)
    files = [path for _, path in sorted(zip(numbers, pieces, strict=True))]
    networks = [read_touchstone(path) for path in files]
    s21 = np.array([_s21(network, frequency_hz) for network in networks])
    numbers = sorted(numbers)
    if base and are_degrees(numbers, np.angle(s21, deg=True)):
        base = None
    skipped = [path.name for path in everything if path not in pieces]
    skipped += sorted(f"{path.name}/" for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    if skipped:
        more = f" and {len(skipped) - _MOST_NAMED} more" * (len(skipped) > _MOST_NAMED)
        warn(
            f"{folder}: {', '.join(skipped[:_MOST_NAMED])}{more} "
            f"{'are' if skipped[1:] else 'is'} not used; the "
            f"states are the files named like {files[0].name}"
        )
    if base is None:
        warn(
            f"{folder}: the numbers in the names are settings, not codes, so the codes count the files from 0"
        )
    hertz = frequency_hz or float(networks[0].frequencies_hz[0])
    how = f"with the codes in their names{BASE_NAMES[base]}" if base else "in the order of their names"
    note_reading(folder, f"S21 at {frequency_text(hertz)} from {len(files)} files, {how}")
    return MeasuredStates(
        folder.resolve().name,
        [path.name for path in files],
        to_db(s21),
        np.angle(s21, deg=True),
        [int(number) for number in numbers] if base else None,
        _sweep(networks, hertz),
    )


def _state_files(folder: Path, files: Sequence[Path]) -> tuple[dict[Path, list[str]], bool]:
    """The largest set of files whose names differ only in numbers, with each name split at its numbers."""

    def sets(pattern: re.Pattern[str]) -> list[dict[Path, list[str]]]:
        found: dict[tuple[str, ...], dict[Path, list[str]]] = defaultdict(dict)
        for path in files:
            if len(pieces := pattern.split(path.stem.lower())) > 1:
                found[tuple(re.sub(r"[-+_ ]", "", text) for text in pieces[::2])][path] = pieces
        return sorted(found.values(), key=len, reverse=True)

    decimal, hexadecimal = sets(_DECIMAL), sets(_HEXADECIMAL)
    if not decimal or max(len(decimal[0]), len(hexadecimal[0])) < 2:
        raise InputError(f"{folder}: name each state's file alike and with its code, as in state_12.s2p")
    is_hexadecimal = len(hexadecimal[0]) > len(decimal[0]) >= 4
    best, *others = hexadecimal if is_hexadecimal else decimal
    if others and 2 * len(others[0]) > len(best):
        first, second = (next(iter(one)).name for one in (best, others[0]))
        raise InputError(
            f"{folder} has two sets of files, like {first} and like {second}; keep one in a folder"
        )
    return best, is_hexadecimal


def _numbers(folder: Path, names: list[list[str]], is_hexadecimal: bool) -> tuple[list[float], int | None]:
    """Each file's number, and their base; None where they are settings, such as 22.5deg."""
    places = [at for at in range(1, len(names[0]), 2) if len({name[at] for name in names}) > 1]
    distinct = [at for at in places if len({name[at] for name in names}) == len(names)]
    plain = [at for at in distinct if not _UNIT_AFTER.match(names[0][at + 1])]
    chosen = [at for at in plain if _CODE_BEFORE.search(names[0][at - 1])] or plain or distinct
    readings = []
    for at in chosen:
        cells = [name[at] for name in names]
        base = 16 if is_hexadecimal else base_of(cells)
        codes = [None if re.search("[.,p]", cell) else as_integer(cell, base) for cell in cells]
        if at in plain and None not in codes:
            readings.append(([float(code or 0) for code in codes], base))
        elif all(re.fullmatch(r"\d+([.,p]\d+)?", cell) for cell in cells):
            readings.append(([float(re.sub("[,p]", ".", cell)) for cell in cells], 0))
    readings = [one for one in readings if one[1]] or readings
    if (
        not readings
        or any(one[0] != readings[0][0] for one in readings)
        or len(set(readings[0][0])) < len(names)
    ):
        raise InputError(
            f"{folder}: no one number tells the states apart in names such as {''.join(names[0])}; "
            "keep one file a state, named with its code, as in state_12.s2p"
        )
    return readings[0][0], readings[0][1] or None


def _s21(network: Network, frequency_hz: float | None) -> complex:
    s = network.at(frequency_hz)
    if len(s) != 2 or s[1, 0] == 0:
        raise InputError(f"{network.source} must be a two-port file with a measured S21")
    return complex(s[1, 0])


def _sweep(networks: Sequence[Network], frequency_hz: float) -> Sweep | None:
    """Over the range that all of the files cover."""
    low, high = (
        max(one.frequencies_hz[0] for one in networks),
        min(one.frequencies_hz[-1] for one in networks),
    )
    grid = networks[0].frequencies_hz
    hertz = np.union1d(grid[(grid >= low) & (grid <= high) & (grid > 0)], [frequency_hz])
    if low >= high:
        return None

    def on_grid(network: Network, values: Floats) -> Floats:
        return np.asarray(np.interp(hertz, network.frequencies_hz, values))

    sizes = np.column_stack([on_grid(one, np.abs(one.s[:, 1, 0])) for one in networks])
    phases = np.column_stack([on_grid(one, np.unwrap(np.angle(one.s[:, 1, 0]))) for one in networks])
    return Sweep(hertz, to_db(sizes), np.degrees(phases), int(np.searchsorted(hertz, frequency_hz)))

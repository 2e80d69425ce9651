"""A part's states from a folder with an analyser's file for each, numbered in its name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats, to_db
from hwbeam.base.reading import files_in_order, note_reading
from hwbeam.base.tables.cells import as_integer, base_of
from hwbeam.base.tables.columns import Quantity
from hwbeam.base.tables.overrule import takes_overrule
from hwbeam.base.tables.vocabulary import words
from hwbeam.base.text import frequency_text
from hwbeam.files.measured import (
    BASE_NAMES,
    MAX_STATES,
    MeasuredStates,
    Numbering,
    Sweep,
    are_degrees,
)
from hwbeam.files.traces import Trace, add_options, read_traces, trace_files

_DECIMAL = re.compile(r"((?<![a-z\d])0x[\da-f]+|(?<![a-z\d])0b[01]+|\d+(?:[.,p]\d+)?)")
_HEXADECIMAL = re.compile(
    r"((?<![a-z\d])[\da-f]{1,4}h?(?![a-z\d])|(?<=[g-z])[\da-f]{1,4}$|(?<=state)[\da-f]{1,4}$|\d+)"
)
_UNIT_AFTER = re.compile(r"[ _]?(deg|\N{DEGREE SIGN}|db|m?v(?![a-z])|[kmg]?hz|ps(?![a-z]))")
_CODE_BEFORE = re.compile(r"(state|code|word|setting)[ _=-]?$")
_WORD_BEFORE = re.compile(r"([a-z]*)[ _=(#-]*$")
_MOST_NAMED = 8


@dataclass(frozen=True)
class _StateFiles:
    paths: list[Path]  # in the order of the states
    numbers: list[int] | None = None  # None where the names give only that order
    base: int = 10
    numbering: Numbering = Numbering.UNNAMED


@takes_overrule
def read_state_folder(
    folder: Path, frequency_hz: float | None, options: Sequence[Quantity] = ()
) -> MeasuredStates:
    """S21 of one file a state."""
    everything = files_in_order(folder)
    candidates = trace_files(folder)
    require_range(f"the number of Touchstone, CITI or CSV files in {folder}", len(candidates), 2, MAX_STATES)
    add_options(candidates[0], options)
    try:
        files = _numbered_files(folder, candidates)
    except InputError:
        # Names with no one number in them still give the order, if the measurements bear that out.
        files = _StateFiles(candidates)
        steps = _measured(folder, files, read_traces(files.paths), frequency_hz).steps
        if not ((steps > 0).all() or (steps < 0).all()):
            raise
    traces = read_traces(files.paths)
    states = _measured(folder, files, traces, frequency_hz)
    if states.numbers and states.phase_deg is not None and are_degrees(states.numbers, states.phase_deg):
        states = replace(states, numbers=None)
    _warn_of_unused(folder, everything, files.paths)
    if states.numbers is None:
        warn(
            f"{folder}: the names give settings or an order, not codes, so the codes count the files from 0, "
            f"starting with {files.paths[0].name}"
        )
    how = "in the order of their names"
    if states.numbers is not None:
        how = f"by the numbers in their names{BASE_NAMES[files.base]}"
    at = f" at {frequency_text(frequency_hz)}" if frequency_hz else ""
    note_reading(folder, f"{traces[0].how}{at} from {len(files.paths)} files, {how}")
    return states


def _measured(
    folder: Path, files: _StateFiles, traces: list[Trace], frequency_hz: float | None
) -> MeasuredStates:
    s21 = np.array([_s21(trace, frequency_hz) for trace in traces])
    return MeasuredStates(
        folder.resolve().name,
        [path.name for path in files.paths],
        to_db(s21) if traces[0].has_gain else None,
        np.angle(s21, deg=True) if traces[0].has_phase else None,
        files.numbers,
        _sweep(traces, frequency_hz or float(traces[0].network.frequencies_hz[0])),
        numbering=files.numbering,
    )


def _warn_of_unused(folder: Path, present: list[Path], used: list[Path]) -> None:
    unused = [path.name for path in present if path not in used]
    unused += sorted(f"{path.name}/" for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    if not unused:
        return
    listed = ", ".join(unused[:_MOST_NAMED])
    if len(unused) > _MOST_NAMED:
        listed += f" and {len(unused) - _MOST_NAMED} more"
    verb = "is" if len(unused) == 1 else "are"
    warn(f"{folder}: {listed} {verb} not used; the states are the files named like {used[0].name}")


def _numbered_files(folder: Path, candidates: list[Path]) -> _StateFiles:
    pieces, is_hexadecimal = _state_files(folder, candidates)
    numbers, base, word_before = _numbers(folder, list(pieces.values()), is_hexadecimal)
    paths = [path for _, path in sorted(zip(numbers, pieces, strict=True))]
    if base is None:
        return _StateFiles(paths)
    # A program that numbers copies leaves the first file without a number: meas, meas (1), meas (2).
    stem = pieces[paths[0]][0].rstrip(" _(-")
    unnumbered = [path for path in candidates if path.stem.lower() == stem]
    if unnumbered and 0 < min(numbers) <= 2:
        return _StateFiles([unnumbered[0], *paths])
    numbering = Numbering.UNNAMED
    if word_before in words("running_number"):
        numbering = Numbering.COUNTER
    elif base != 10 or word_before.endswith(("code", "word", "dac")):
        numbering = Numbering.CODES
    elif word_before.endswith(("state", "setting")):
        numbering = Numbering.STATES
    return _StateFiles(paths, sorted(map(int, numbers)), base, numbering)


def _state_files(folder: Path, files: Sequence[Path]) -> tuple[dict[Path, list[str]], bool]:
    """The largest set of files whose names differ only in numbers, with each name split at its numbers."""

    def sets(pattern: re.Pattern[str]) -> list[dict[Path, list[str]]]:
        found: dict[tuple[str, ...], dict[Path, list[str]]] = defaultdict(dict)
        for path in files:
            if len(pieces := pattern.split(path.stem.lower())) > 1:
                found[tuple(re.sub(r"[-+_ ]", "", text) for text in pieces[::2])][path] = pieces
        return sorted(found.values(), key=len, reverse=True)

    decimal = sets(_DECIMAL)
    hexadecimal = sets(_HEXADECIMAL)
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


def _numbers(
    folder: Path, names: list[list[str]], is_hexadecimal: bool
) -> tuple[list[float], int | None, str]:
    """Each file's number; their base, or None for settings such as 22.5deg; and the word before them."""
    example = names[0]
    distinct = [at for at in range(1, len(example), 2) if len({name[at] for name in names}) == len(names)]
    plain = [at for at in distinct if not _UNIT_AFTER.match(example[at + 1])]
    chosen = [at for at in plain if _CODE_BEFORE.search(example[at - 1])] or plain or distinct
    as_codes: list[tuple[list[float], int | None, str]] = []
    as_settings: list[tuple[list[float], int | None, str]] = []
    for at in chosen:
        cells = [name[at] for name in names]
        base = 16 if is_hexadecimal else base_of(cells)
        codes = [None if re.search("[.,p]", cell) else as_integer(cell, base) for cell in cells]
        word_before = _WORD_BEFORE.findall(example[at - 1])[0]
        if at in plain and None not in codes:
            as_codes.append(([float(code or 0) for code in codes], base, word_before))
        elif all(re.fullmatch(r"\d+([.,p]\d+)?", cell) for cell in cells):
            as_settings.append(([float(re.sub("[,p]", ".", cell)) for cell in cells], None, word_before))
    readings = as_codes or as_settings
    do_agree = len({tuple(numbers) for numbers, _, _ in readings}) == 1
    if not do_agree or len(set(readings[0][0])) < len(names):
        raise InputError(
            f"{folder}: no one number tells the states apart in names such as {''.join(example)}; "
            "keep one file a state, named with its code, as in state_12.s2p"
        )
    return readings[0]


def _s21(trace: Trace, frequency_hz: float | None) -> complex:
    if not (value := trace.at(frequency_hz)):
        raise InputError(f"{trace.network.source} has no measured S21 at that frequency")
    return value


def _sweep(traces: Sequence[Trace], frequency_hz: float) -> Sweep | None:
    """Over the range that all of the files cover."""
    networks = [trace.network for trace in traces]
    low = max(one.frequencies_hz[0] for one in networks)
    high = min(one.frequencies_hz[-1] for one in networks)
    grid = networks[0].frequencies_hz
    hertz = np.union1d(grid[(grid >= low) & (grid <= high) & (grid > 0)], [frequency_hz])
    if low >= high:
        return None

    def on_grid(trace: Trace, values: Floats) -> Floats:
        return np.asarray(np.interp(hertz, trace.network.frequencies_hz, values))

    sizes = np.column_stack([on_grid(one, np.abs(one.values)) for one in traces])
    phases = np.column_stack([on_grid(one, np.unwrap(np.angle(one.values))) for one in traces])
    return Sweep(hertz, to_db(sizes), np.degrees(phases), int(np.searchsorted(hertz, frequency_hz)))

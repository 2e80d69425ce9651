"""One transmission over frequency, as a network analyser saves it: Touchstone, a CITIfile or a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.base.reading import files_in_order
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import Quantity
from hwbeam.base.tables.lines import clean_lines
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.tables.vocabulary import LARGEST_RADIANS, LEVELS, has, units_of, words
from hwbeam.base.touchstone import Network, in_frequency_order, is_touchstone, read_touchstone
from hwbeam.files.citi import citi_lines, is_citi
from hwbeam.files.weightroles import (
    DECIBELS,
    LOWEST_BARE_HZ,
    PHASE_UNITS,
    frequency_words,
    numbers_in,
    plain_words,
)

_EXPORT_SUFFIXES = (".csv", ".cti", ".citi", ".cit", ".txt", ".dat", ".tsv", ".prn", ".asc", ".xlsx")
_PARAMETER = re.compile(r"(?<![a-z\d])s_?(\d)_?(\d)(?!\d)")
_LARGEST_LINEAR = 10  # of a part's transmission, even with an amplifier


@dataclass(frozen=True, eq=False)
class Trace:
    """A file may have only the gain or only the phase. The other is then 0 dB, or 0 degrees."""

    network: Network  # with the transmission as its one entry
    how: str = "S21"
    has_gain: bool = True
    has_phase: bool = True
    as_radians: str = ""  # the overrule, if its phases have no unit and are small enough to be radians

    @property
    def values(self) -> Complexes:
        return self.network.s[:, 0, 0]

    def at(self, frequency_hz: float | None) -> complex:
        return complex(self.network.at(frequency_hz)[0, 0])


def trace_files(folder: Path) -> list[Path]:
    """A folder's Touchstone files, or else its commonest kind of export, in the order of their numbers."""
    everything = files_in_order(folder)
    suffixes = Counter(path.suffix.lower() for path in everything if path.suffix.lower() in _EXPORT_SUFFIXES)
    commonest = max(suffixes, key=suffixes.__getitem__, default=None)
    touchstone = [path for path in everything if is_touchstone(path)]
    exports = [path for path in everything if path.suffix.lower() == commonest]
    return touchstone if len(touchstone) > 1 or len(exports) < 2 else exports


def add_options(first: Path, options: Sequence[Quantity]) -> None:
    """Turns options such as phase_column and phase_unit into the overrule of the file's folder."""
    for one in options:
        given = [
            f"{one.option}_{name}" for name, value in (("column", one.column), ("unit", one.unit)) if value
        ]
        if is_touchstone(first):
            for option in given:
                warn(f"{argument(option)} has no effect, as Touchstone files say what their numbers are")
        elif given:
            column = one.column or one.option
            overrule_of(first).add(one.option, f"{column}:{one.unit}" if one.unit else column)


def read_traces(paths: Sequence[Path]) -> list[Trace]:
    traces = list(map(_read_trace, paths))
    for trace in traces:
        if (trace.has_gain, trace.has_phase) != (traces[0].has_gain, traces[0].has_phase):
            raise InputError(
                f"{trace.network.source} has {trace.how}, and {traces[0].network.source} has "
                f"{traces[0].how}; save them alike"
            )
    if all(trace.as_radians for trace in traces) and any(trace.values.imag.any() for trace in traces):
        warn(
            f"{paths[0].parent}: its phases have no unit and are read as degrees, though all are small; "
            f"if they are radians, give {traces[0].as_radians}"
        )
    return traces


def _read_trace(path: Path) -> Trace:
    if is_touchstone(path):
        network = read_touchstone(path)
        if network.s.shape[1] != 2 or not network.s[:, 1, 0].any():
            raise InputError(f"{network.source} must be a two-port file with a measured S21")
        return Trace(Network(network.source, network.frequencies_hz, network.s[:, 1:, :1]))
    lines = clean_lines(path)
    sheet = table_of(str(path), citi_lines(str(path), lines) if is_citi(lines) else lines, _is_header)
    # A named column of damaged numbers is kept, so that it is refused by its line.
    numeric = [
        name for name in sheet.columns if sheet.has_numbers(name) or (_part_of(name) and sheet.varies(name))
    ]
    if not numeric:
        raise InputError(f"{path} holds no table of numbers")
    frequency = next(filter(_is_frequency, [*sheet.chosen("frequency"), *numeric]), numeric[0])
    free = [name for name in numeric if not _is_frequency(name) and name != frequency]
    if not free:
        raise InputError(f"{path} needs a column of frequencies, and the readings beside it")
    columns = _transmission(sheet, free)
    values = _values(sheet, columns)
    hertz, s = in_frequency_order(path, _frequencies_hz(sheet, frequency), values[:, None, None])
    how = " and ".join(map(sheet.label, columns.values()))
    has_phase = not set(columns) <= {"db", "linear"}
    as_radians = _as_radians(sheet, columns.get("phase"))
    return Trace(Network(str(path), hertz, s), how, set(columns) != {"phase"}, has_phase, as_radians)


def _as_radians(sheet: Sheet, phase: str | None) -> str:
    if phase is None or words_of(phase) & PHASE_UNITS.keys():
        return ""
    is_small = np.abs(sheet.numbers(phase)).max() <= LARGEST_RADIANS
    return with_overrule(sheet.source, sheet.assignment("phase", phase, "rad")) if is_small else ""


def _is_frequency(name: str) -> bool:
    present = plain_words(name)
    return bool(present & words("frequency", "stimulus") - {"rf"} or present <= units_of("frequency").keys())


def _is_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and any(map(_is_frequency, names)) and any(map(_part_of, names))


def _part_of(name: str) -> str | None:
    """re, im, phase, db or linear."""
    present = words_of(name)
    if has(name, "delay", "temperature") or present & {"swr", "vswr", "ohm"}:
        return None
    for part in ("re", "im"):
        if has(name, part):
            return part
    if has(name, "phase", "phase_angle") or present & units_of("angle").keys():
        return "phase"
    if present & DECIBELS or present & {"log", "logmag"}:
        return "db"
    return "linear" if has(name, "amplitude") or present & units_of("linear").keys() else None


def _transmission(sheet: Sheet, free: list[str]) -> dict[str, str]:
    """By part. S21 goes before another transmission, and a live trace before a stored one."""

    def rank(name: str) -> tuple[int, bool]:
        ports = _PARAMETER.search(name)
        if ports is None:
            return 2 + 2 * has(name, "match"), has(name, "memory")
        return (0 if ports.groups() == ("2", "1") else 1 if ports[1] != ports[2] else 4), has(name, "memory")

    known = [name for name in free if _part_of(name)]
    chosen = sheet.chosen("re", "im", "phase", *LEVELS)
    if not known or not set(chosen) <= set(known):
        problem = (
            f"{sheet.source} does not say what its readings are, such as re and im, or gain:db and phase:deg"
        )
        raise refusal(sheet.source, problem, *_likely_words(sheet, free))
    best = min(rank(name) for name in known if name not in chosen) if set(known) - set(chosen) else (0, False)
    names = chosen + [name for name in known if name not in chosen and rank(name) == best and best[0] < 4]
    if not names:
        problem = f"{sheet.source} has only a reflection, and no transmission such as S21"
        raise refusal(sheet.source, problem, *_words_for(sheet, _first_form(known)))
    names += _other_half(names, known)
    columns = _first_form(names)
    rivals = [
        name
        for name in names
        if _part_of(name) in columns
        and name not in columns.values()
        and columns[_part_of(name) or ""] not in chosen
    ]
    if rivals or ("re" in columns) != ("im" in columns):
        problem = f"{sheet.source}: the transmission could be in {' or '.join(map(sheet.label, names[:6]))}"
        raise refusal(
            sheet.source, problem, *(_words_for(sheet, columns) if rivals else _likely_words(sheet, free))
        )
    return columns


def _other_half(names: list[str], known: list[str]) -> list[str]:
    """Only one of a pair may name its parameter, as in "S21 (dB)" and "Phase (deg)"."""
    parts = set(map(_part_of, names))
    if parts <= {"db", "linear"}:
        wanted = {"phase"}
    elif parts == {"phase"}:
        wanted = {"db", "linear"}
    else:
        return []
    place = known.index(names[0])
    after = known[place + 1 : place + 2]
    # A column that follows another parameter's belongs to that.
    before = known[:place] if place == 1 else []
    plain = (name for name in after + before if not (_PARAMETER.search(name) or has(name, "match", "memory")))
    return [name for name in plain if _part_of(name) in wanted][:1]


def _first_form(names: list[str]) -> dict[str, str]:
    """The first real and imaginary part, or else the first magnitude and phase."""
    first = {_part_of(name) or "": name for name in reversed(names)}
    if {"re", "im"} <= first.keys() or first.keys() <= {"re", "im"}:
        return {part: first[part] for part in ("re", "im") if part in first}
    return {part: first[part] for part in ("db" if "db" in first else "linear", "phase") if part in first}


def _words_for(sheet: Sheet, columns: dict[str, str]) -> list[str]:
    forms = {
        "re": "re={}",
        "im": "im={}",
        "db": "gain={}:db",
        "linear": "amplitude={}:linear",
        "phase": "phase={}:deg",
    }
    if "rad" in words_of(columns.get("phase", "")):
        forms["phase"] = "phase={}:rad"
    return [forms[part].format(sheet.reference(name)) for part, name in columns.items()]


def _likely_words(sheet: Sheet, free: list[str]) -> list[str]:
    """An analyser writes two numbers for each point, and the second is 0 unless the format is polar."""
    if len(free) >= 4 and not sheet.has_header:  # S11 stands before S21, as in a Touchstone file
        free = free[2:]
    sizes = [np.abs(numbers_in(sheet, name)).max() for name in free[:2]]
    if len(sizes) == 1 or not sizes[1]:
        is_phase = sizes[0] > 90 or np.ptp(numbers_in(sheet, free[0])) > 20
        return _words_for(sheet, {"phase" if is_phase else "db": free[0]})
    first = numbers_in(sheet, free[0])
    if max(sizes) <= 1.001 or (
        sizes[1] < LARGEST_RADIANS and first.min() < 0 < first.max() < _LARGEST_LINEAR
    ):
        return _words_for(sheet, {"re": free[0], "im": free[1]})
    is_linear = first.min() >= 0 and sizes[0] <= 1.001
    return _words_for(sheet, {"linear" if is_linear else "db": free[0], "phase": free[1]})


def _values(sheet: Sheet, columns: dict[str, str]) -> Complexes:
    if "re" in columns:
        return sheet.numbers(columns["re"]) + 1j * sheet.numbers(columns["im"])
    values = np.ones(len(sheet.rows), complex)
    if name := columns.get("db"):
        level_db = sheet.numbers(name, in_db=True).clip(-1000, 1000)
        values *= from_db(-level_db if has(name, "loss") and level_db.sum() > 0 else level_db)
    if name := columns.get("linear"):
        sizes = sheet.numbers(name)
        if sizes.min() < 0:
            problem = f"{sheet.source}: {sheet.label(name)} has negative values, as if in dB"
            in_db = {"db" if part == "linear" else part: column for part, column in columns.items()}
            raise refusal(sheet.source, problem, *_words_for(sheet, in_db))
        values *= np.sqrt(sizes) if has(name, "power") else sizes
    if name := columns.get("phase"):
        # An analyser that names no unit, as in ang:Trc1_S21, writes degrees.
        size = next((size for unit, size in units_of("turn", "angle").items() if unit in words_of(name)), 1)
        values *= phasor(np.radians(size * sheet.numbers(name)))
    return values


def _frequencies_hz(sheet: Sheet, column: str) -> Floats:
    values = sheet.numbers(column)
    sizes = [size for unit, size in units_of("frequency").items() if unit in words_of(column)]
    if not sizes and values.max() < LOWEST_BARE_HZ:
        likely = frequency_words(sheet, column)
        raise refusal(
            sheet.source, f"{sheet.source}: {sheet.label(column)} is no frequency in a stated unit", likely
        )
    if values.min() < 0 or values.max() > 1e100:
        raise InputError(f"{sheet.source}: {sheet.label(column)} has numbers that are no frequencies")
    return values * (sizes or [1])[0]

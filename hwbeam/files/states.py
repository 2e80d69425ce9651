"""A part's measured states, from a folder of Touchstone files or a CSV, as a part file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.columns import ANGLE_UNITS, LEVEL_UNITS, Quantity
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.base.reading import files_in_order
from hwbeam.base.sheet import Sheet, read_sheet
from hwbeam.base.tomlfile import dump_toml, validate
from hwbeam.base.touchstone import is_touchstone, read_touchstone
from hwbeam.base.writing import EDITABLE_HEADING
from hwbeam.hardware.parts import PART_FORMAT_VERSION, Part

PHASE = Quantity("phase", ("phase", "ang", "angle", "deg", "rad"), ANGLE_UNITS)
GAIN = Quantity(
    "gain", ("gain", "loss", "attenuation", "atten", "mag", "magnitude", "amplitude", "db"), LEVEL_UNITS
)
_STATE_COLUMNS = ("state", "code", "index", "setting", "n")
_LOSSES = {"loss", "attenuation", "atten"}
_KEPT_FROM_LIKE = {
    "bit_order",
    "word",
    "address_bits",
    "settings",
    "serial_output",
    "max_clock_hz",
    "words",
    "word_bits",
}


@dataclass(frozen=True, eq=False)
class MeasuredStates:
    source: str
    labels: list[str]  # each state's file or number
    gain_db: Floats | None
    phase_deg: Floats | None
    words: list[int] | None = None


def read_state_folder(folder: Path, frequency_hz: float | None) -> MeasuredStates:
    """S21 of one two-port file a state, in the order of the numbers in their names."""
    files = [path for path in files_in_order(folder) if is_touchstone(path)]
    require_range(f"the number of Touchstone files in {folder}", len(files), 2, 2**16)
    s21 = []
    for path in files:
        s = read_touchstone(path).at(frequency_hz)
        if len(s) != 2 or s[1, 0] == 0:
            raise InputError(f"{path} must be a two-port file with a measured S21")
        s21.append(s[1, 0])
    return _from_gains(folder.resolve().name, [path.name for path in files], np.array(s21))


def read_state_table(path: Path, phase: Quantity = PHASE, gain: Quantity = GAIN) -> MeasuredStates:
    def is_header(names: Sequence[str]) -> bool:
        chosen = [one for one in (phase, gain) if one.column and not one.column.isdigit()]
        has_values = (
            any(one.named(names) for one in chosen) or phase.candidates(names) or gain.candidates(names)
        )
        return bool(has_values or {"re", "im"} <= set(names)) and (len(names) > 1 or names[0].count("_") <= 1)

    sheet, words = _in_state_order(read_sheet(path, is_header, "state,phase_deg,gain_db"))
    labels = [str(word) for word in words or range(len(sheet.rows))]
    require_range(f"the number of states in {path}", len(labels), 2, 2**16)
    if {"re", "im"} <= set(sheet.columns) and phase.column is gain.column is None:
        return _from_gains(path.name, labels, sheet.numbers("re") + 1j * sheet.numbers("im"), words)
    phase_column = phase.find(sheet)
    gain_column = gain.find(sheet, but=[phase_column])
    gain_db = None if gain_column is None else gain.decibels(sheet, gain_column)
    if gain_db is not None and _LOSSES & set(str(gain_column).split("_")):
        gain_db = -gain_db if gain_db.mean() > 0 else gain_db  # a loss is written with either sign
    phase_deg = None if phase_column is None else phase.degrees(sheet, phase_column)
    return MeasuredStates(path.name, labels, gain_db, phase_deg, words)


def _in_state_order(sheet: Sheet) -> tuple[Sheet, list[int] | None]:
    """And the states' numbers, where they do not simply count."""
    column = next((name for name in _STATE_COLUMNS if name in sheet.columns), None)
    if column is None:
        return sheet, None
    numbers = sheet.numbers(column)
    if (
        len(set(numbers.tolist())) < len(numbers)
        or (numbers % 1).any()
        or not 0 <= numbers.min() <= numbers.max() < 2**16
    ):
        raise InputError(
            f"{sheet.source}: the {column} column must give each state a whole number of its own"
        )
    sheet = Sheet(sheet.source, sheet.columns, tuple(sheet.rows[index] for index in np.argsort(numbers)))
    counts = np.ptp(numbers) == len(numbers) - 1 and numbers.min() <= 1
    if not counts and (np.diff(np.sort(numbers), 2)).any():
        warn(f"{sheet.source} leaves states out; only those listed will be used")
    return sheet, None if counts else sorted(map(int, numbers))


def _from_gains(
    source: str, labels: list[str], gains: Complexes, words: list[int] | None = None
) -> MeasuredStates:
    return MeasuredStates(source, labels, to_db(gains), np.angle(gains, deg=True), words)


def part_from(
    states: MeasuredStates, like: Part | None, kind: str | None, name: str | None, settings: Mapping[str, str]
) -> Part:
    """Phases count from state 0. With `like`, that part's serial word is kept."""
    count, gain_db = len(states.labels), states.gain_db
    phase_deg = (
        None if states.phase_deg is None else np.unwrap(states.phase_deg - states.phase_deg[0], period=360)
    )
    kind = like.kind if like else kind or _kind_of(states.source, gain_db, phase_deg)
    values = phase_deg if kind == "phase-shifter" else None if gain_db is None else -gain_db
    if values is None or kind == "iq":
        raise InputError(
            f"{states.source} has no {'phases' if kind == 'phase-shifter' else 'gains'} "
            f"for a part of kind {kind}"
        )
    if like is not None and states.words is None and count != like.listed:
        raise InputError(f"{states.source} has {count} states, and {like.name} has {like.listed}")
    step, bits = float(values[-1] - values[0]) / (count - 1), max(1, math.ceil(math.log2(count)))
    backstep = float(-(np.diff(values) * np.sign(step)).min())
    document: dict[str, Any] = like.model_dump(include=_KEPT_FROM_LIKE, exclude_defaults=True) if like else {}
    for unknown in settings.keys() - document.get("settings", {}).keys():
        raise InputError(
            f"{argument('settings')} {unknown}: the part given as {argument('like')} has no such setting"
        )
    if "settings" in document:
        document["settings"] |= settings
        if document["settings"] != settings:
            warn(
                f"the states are taken to be measured with {document['settings']}; "
                f"{argument('settings')} changes that"
            )
    if states.words is not None:
        document |= {
            "words": states.words,
            "word_bits": like.sent_bits if like else max(states.words).bit_length(),
        }
    if backstep > 0:
        warn(f"{states.source} steps backwards by up to {backstep:.3g}, which the quantizer allows for")
    document |= {
        "format_version": PART_FORMAT_VERSION,
        "name": name or (f"{like.name} (measured)" if like else states.source),
        "kind": kind,
        "bits": bits,
        "count": None if count == 2**bits else count,
        "step_deg" if kind == "phase-shifter" else "step_db": round(step, 4),
        "max_backstep": math.ceil(100 * backstep + 1) / 100 if backstep > 0 else 0.0,
        "sources": [f"States measured in {states.source}", *(like.sources if like else ())],
        "unconfirmed": like.unconfirmed if like else ["Its serial word is taken to be the bare code."],
    }
    for key, table in (("phase_deg", phase_deg), ("gain_db", gain_db)):
        document[key] = None if table is None else (table.round(4) + 0.0).tolist()
    if kind == "phase-shifter" and gain_db is not None:
        document["max_ripple_db"] = float(max(4, math.ceil(np.ptp(gain_db) + 0.01)))
    return validate(Part, document, f"{states.source}: ")


def _kind_of(source: str, gain_db: Floats | None, phase_deg: Floats | None) -> str:
    turns = phase_deg is not None and (gain_db is None or np.ptp(phase_deg) > 60)
    attenuates = gain_db is not None and (phase_deg is None or np.ptp(gain_db) > 6)
    if turns == attenuates:
        raise InputError(
            f"{source} could be a phase shifter or an attenuator; choose with {argument('kind')}"
        )
    return "phase-shifter" if turns else "attenuator"


def part_as_toml(part: Part) -> str:
    values = part.model_dump(exclude_defaults=True)
    first = {key: values[key] for key in ("format_version", "name", "kind")}
    return EDITABLE_HEADING + dump_toml(first | values)

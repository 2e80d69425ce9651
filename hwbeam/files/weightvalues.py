"""The weights that a table's cells give at each frequency, before they are sorted into beams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.tables.cells import column_name, words_of
from hwbeam.base.tables.columns import without_figures
from hwbeam.base.tables.grid import Origin
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has, words
from hwbeam.files.delays import delay_columns, delay_text, delays_in, is_length
from hwbeam.files.weightcolumns import could_be_a_part, weights_in
from hwbeam.files.weightroles import Role, is_delay, role_of, unclear

_SAME_PHASE_RAD = np.radians(
    3
)  # between a phase and the delay that it was worked out from, as both are printed
_FACTORS = {
    "enabled": dict.fromkeys(("1", "1.0", "true", "yes", "on"), 1)
    | dict.fromkeys(("0", "0.0", "false", "no", "off"), 0),
    "sign": dict.fromkeys(("1", "1.0", "+1", "+"), 1) | dict.fromkeys(("-1", "-1.0", "-"), -1),
}


@dataclass(frozen=True, eq=False)
class Weights:
    """`values` has a first axis of frequencies, of length one unless `is_tuned`."""

    values: Complexes
    how: str
    is_tuned: bool = False


def named_weights(
    sheet: Sheet, others: Sequence[str | None], frequencies_hz: Sequence[float]
) -> tuple[Weights, list[str]]:
    """By frequency, set of columns and row; and the columns that were used."""
    factors, switches = _switches(sheet, others)
    delays = _delays_that_count(sheet, others)
    others = [*others, *switches, *delays]
    free = [name for name in sheet.columns if name not in others and sheet.has_numbers(name)]
    if any(map(role_of, free)):
        values, used, how = weights_in(sheet, others)
    elif unknown := [name for name in free if could_be_a_part(sheet, name) and not has(name, "velocity")]:
        raise unclear(sheet, f"{sheet.label(unknown[0])} could be part of the weights", [*free, *delays])
    else:
        values, used, how = np.ones((1, len(sheet.rows)), complex), [], ""
    values = values * factors
    described = [how, *(f"{sheet.label(name)} as a factor" for name in switches)]
    used += switches
    turns, more = _phases_of_delays(sheet, delays, values, frequencies_hz)
    if turns is None:
        return Weights(values[None], ", ".join(filter(None, described))), used + more
    described.append(delay_text(sheet, delays[0]))
    return Weights(values * turns, ", ".join(filter(None, described)), is_tuned=True), used + more


def cells_as(
    source: str, cells: Sequence[tuple[int, str]], title: str, frequencies_hz: Sequence[float]
) -> Weights | None:
    """Cells with their lines, under a title such as "Attenuation (dB)". None if that says nothing."""
    rows = tuple((line, (cell,)) for line, cell in cells)
    sheet = without_figures(Sheet(source, (column_name(title),), rows, (title,), origins=(Origin(1, title),)))
    (name,) = sheet.columns
    if role_of(name) not in (Role.PHASE, Role.SIZE) and not (is_delay(name) and has(name, "delay")):
        return None
    return named_weights(sheet, [], frequencies_hz)[0]


def _switches(sheet: Sheet, others: Sequence[str | None]) -> tuple[Floats, list[str]]:
    """Columns that switch an element off or invert it, as one factor for each row."""
    factors = np.ones(len(sheet.rows))
    found = []
    for name in sheet.columns:
        for row, meanings in _FACTORS.items():
            if name in others or not has(name, row) or not words_of(name) <= words(row, "element"):
                continue
            cells = [cell.lower() for _, cell in sheet.text(name)]
            if set(cells) <= meanings.keys() and sheet.varies(name):
                factors *= [meanings[cell] for cell in cells]
                found.append(name)
    return factors, found


def _delays_that_count(sheet: Sheet, others: Sequence[str | None]) -> list[str]:
    """A bare length may be the element's own, and a delay that all elements share changes no beam."""
    found = delay_columns(sheet, others)
    if sheet.chosen("delay", "length") or not any(map(role_of, sheet.columns)):
        return found
    has_phases = any(role_of(name) in (Role.PHASE, Role.IMAGINARY) for name in sheet.columns)
    found = [name for name in found if has(name, "delay", "line") or not (has_phases or is_length(name))]
    return found if len(found) > 1 or any(map(sheet.varies, found)) else []


def _phases_of_delays(
    sheet: Sheet, delays: list[str], values: Complexes, frequencies_hz: Sequence[float]
) -> tuple[Complexes | None, list[str]]:
    """exp(-j 2 pi f delay) by frequency, column and row, or None; and the columns that were used."""
    if not delays:
        return None, []
    source = sheet.source
    label = sheet.label(delays[0])
    if len({name.translate(str.maketrans("", "", "0123456789")) for name in delays}) > 1 or (
        len(values) not in (1, len(delays)) and len(delays) > 1
    ):
        problem = f"{source}: {label} and {sheet.label(delays[1])} may give the same delays"
        raise refusal(source, problem, *(f"skip={sheet.reference(name)}" for name in delays[1:]))
    has_phases = np.abs(np.sin(np.angle(values * values[:, :1].conj()))).max() > _SAME_PHASE_RAD
    without = with_overrule(source, *(f"skip={sheet.reference(name)}" for name in delays))
    if not frequencies_hz:
        needs = f"{source}: {label} changes the beam, and needs {argument('frequency_hz')}"
        if not has_phases or sheet.chosen("delay", "length"):
            raise InputError(needs)
        warn(f"{needs}; the phases are read alone, as with {without}")
        return None, delays
    read = [delays_in(sheet, name) for name in delays]
    used = [name for _, names in read for name in names]
    delays_s = np.array([seconds for seconds, _ in read])
    turns = phasor(-2 * np.pi * np.multiply.outer(frequencies_hz, delays_s))
    if not has_phases:
        return turns, used
    for sign in (1, -1):  # a phase that was worked out from the delay may be written as a lag
        left = (values if sign == 1 else values.conj()) * turns.conj()
        spread = np.abs(np.angle(left * left.sum(axis=-1, keepdims=True).conj())).max(axis=(1, 2))
        if spread.min() < _SAME_PHASE_RAD:
            if sign == -1:
                warn(f"{source}: its phases are those of {label} with the other sign, so only that is read")
            return turns * phasor(-np.angle(values)), used
    warn(
        f"{source} has both phases and {label}, and their effects are added; "
        f"if the phases hold the delays already, give {without}"
    )
    return turns, used

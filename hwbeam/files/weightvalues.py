"""The weights that a table's cells give at each frequency, before they are sorted into beams."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor
from hwbeam.base.tables.cells import column_name, words_of
from hwbeam.base.tables.columns import without_figures
from hwbeam.base.tables.grid import Origin
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has, words
from hwbeam.files.beamrows import beam_column
from hwbeam.files.delays import delay_columns, delay_text, delays_in, is_length
from hwbeam.files.weightcolumns import could_be_a_part, weights_in
from hwbeam.files.weightroles import Role, is_delay, role_of, unclear

_SAME_PHASE_RAD = np.radians(
    3
)  # between a phase and the delay that it was worked out from, as both are printed
_TRUTHS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "on"), 1) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "off"), 0
)
_FACTORS = {
    "enabled": _TRUTHS,
    "disabled": {cell: 1 - truth for cell, truth in _TRUTHS.items()},
    "sign": dict.fromkeys(("1", "1.0", "+1", "+"), 1) | dict.fromkeys(("-1", "-1.0", "-"), -1),
}


@dataclass(frozen=True, eq=False)
class Weights:
    """`values` has a first axis of frequencies, of length one unless `is_tuned`."""

    values: Complexes
    how: str
    is_tuned: bool = False


def named_weights(
    sheet: Sheet, others: Sequence[str | None], frequencies_hz: Sequence[float], is_across: bool = False
) -> tuple[Weights, list[str]]:
    """By frequency, set of columns and row; and the columns used. `is_across` if a row is a beam."""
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
    turns, more = _phases_of_delays(sheet, delays, values, frequencies_hz, is_across)
    if turns is None:
        return Weights(values[None], ", ".join(filter(None, described))), used + more
    described += [delay_text(sheet, name) for name in (delays if _are_stages(delays) else delays[:1])]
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
    has_phases = _has_phase_column(sheet)
    found = [name for name in found if has(name, "delay", "line") or not (has_phases or is_length(name))]
    return found if len(found) > 1 or any(map(sheet.varies, found)) else []


def _beam_numbers(sheet: Sheet, sets: int, is_across: bool) -> Ints:
    """The beam of each weight, by set of columns and row."""
    of_set, of_row = np.indices((sets, len(sheet.rows)))
    if is_across and sets > 1:
        return np.asarray(of_row)
    beam = beam_column(sheet)
    named = np.unique([cell for _, cell in sheet.text(beam)], return_inverse=True)[1] if beam else 0
    return np.asarray(of_set + sets * named)


def _relative(values: Complexes, beams: Ints) -> Complexes:
    """Phasors against the strongest weight of their beam. An element that is off has 1."""
    by_size = np.argsort(-np.abs(values), axis=None, kind="stable")
    _, firsts = np.unique(beams.ravel()[by_size], return_index=True)
    strongest = values.ravel()[by_size[firsts]]
    return np.where(values == 0, 1, phasor(np.angle(values * strongest[beams].conj())))


def _phases_of_delays(
    sheet: Sheet, delays: list[str], values: Complexes, frequencies_hz: Sequence[float], is_across: bool
) -> tuple[Complexes | None, list[str]]:
    """exp(-j 2 pi f delay) by frequency, column and row, or None; and the columns that were used."""
    if not delays:
        return None, []
    source = sheet.source
    label = sheet.label(delays[0])
    are_stages = _are_stages(delays)
    stems = {name.translate(str.maketrans("", "", "0123456789")) for name in delays}
    if len(delays) > 1 and not are_stages and (len(stems) > 1 or len(values) not in (1, len(delays))):
        problem = f"{source}: {label} and {sheet.label(delays[1])} may give the same delays"
        raise refusal(source, problem, *(f"skip={sheet.reference(name)}" for name in delays[1:]))
    sets = len(values) if are_stages else max(len(values), len(delays))
    beams = _beam_numbers(sheet, sets, is_across)
    values = np.broadcast_to(values, beams.shape)
    own = _relative(values, beams)
    has_phases = np.abs(own.imag).max() > _SAME_PHASE_RAD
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
    delays_s = delays_s.sum(axis=0, keepdims=True) if are_stages else delays_s
    turns = phasor(-2 * np.pi * np.multiply.outer(frequencies_hz, delays_s))
    if not has_phases and (own.real.min() > 0 or not _has_phase_column(sheet)):
        return turns, used
    # A phase that was worked out from the delay may be written as a lag.
    for is_lag, at_frequency in product((False, True), turns):
        left = _relative((values.conj() if is_lag else values) * at_frequency.conj(), beams)
        # Beside other phases, half a turn is the taper's sign. Half turns alone must all be the delays'.
        if np.abs(left.imag).max() < _SAME_PHASE_RAD and (has_phases or left.real.min() > 0):
            if is_lag:
                warn(f"{source}: its phases are those of {label} with the other sign, so only that is read")
            return turns * np.sign(left.real) * phasor(-np.angle(values)), used
    if has_phases:
        warn(
            f"{source} has both phases and {label}, and their effects are added; "
            f"if the phases hold the delays already, give {without}"
        )
    return turns, used


def _are_stages(delays: list[str]) -> bool:
    """A coarse and a fine delay, which add up."""
    return len(delays) == 2 and all(any(word in words_of(name) for name in delays) for word in words("stage"))


def _has_phase_column(sheet: Sheet) -> bool:
    return any(role_of(name) in (Role.PHASE, Role.IMAGINARY) for name in sheet.columns)

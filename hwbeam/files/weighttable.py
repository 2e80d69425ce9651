"""Beams from a table of weights: under names that say what they are, or as a bare matrix."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.choosing import title_for
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import LEVELS, has, words
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.weights import checked_weights
from hwbeam.files.beamrows import beam_column, rows_by_beam, with_columns_in_order, with_element_numbers
from hwbeam.files.frequencies import column_frequencies, frequency_column, listed, nearest, row_frequencies
from hwbeam.files.interleaved import IN_TURN, PAIRINGS, POLAR, paired
from hwbeam.files.plausible import fill_a_circle, unit_of_steering_phases
from hwbeam.files.weightmatrix import AS_AMPLITUDES, are_tapers, beams_in_matrix
from hwbeam.files.weightroles import (
    CODE_WORDS,
    OTHER_WORDS,
    Role,
    is_delay,
    likely_words,
    plain_words,
    role_of,
    unclear,
)
from hwbeam.files.weightvalues import Weights, cells_as, named_weights

_COMPLEX = "complex numbers"


def beams_in_sheet(sheet: Sheet, array: Array, frequencies_hz: Sequence[float]) -> Weights:
    """By frequency, beam and element."""
    column = frequency_column(sheet)
    beam = beam_column(sheet)
    beams = len({cell for _, cell in sheet.text(beam)} - {""}) if beam else 1
    lists_elements = len(sheet.rows) == beams * len(array) and not _numbers_elements_across(sheet, array)
    if column is None or not sheet.varies(column) or lists_elements:
        return _at_one_frequency(sheet, array, frequencies_hz, None)
    found = [
        _at_one_frequency(rows, array, [hertz], column)
        for hertz, rows in _by_frequency(sheet, column, frequencies_hz)
    ]
    if len({one.values.shape for one in found}) > 1:
        raise InputError(f"{sheet.source} does not have the same beams at each frequency")
    how = f"{found[0].how}, in the rows of each beam's frequency"
    return Weights(np.concatenate([one.values for one in found]), how, is_tuned=True)


def _numbers_elements_across(sheet: Sheet, array: Array) -> bool:
    """As in freq_ghz,re0,im0,re1,im1, where no column numbers the elements down the rows."""
    names = [name for name in sheet.columns if name != frequency_column(sheet) and sheet.has_numbers(name)]
    numbers = {tuple(re.findall(r"\d+", name)) for name in names} - {()}
    return len(numbers) == len(array) and sheet.element_column() in (None, "index")


def beams_in_array(
    source: str, values: NDArray[np.generic], array: Array, frequencies_hz: Sequence[float]
) -> Weights:
    """As `beams_in_sheet`, for numbers from NumPy or MATLAB."""
    direction = overrule_of(source).get("beams")
    numbers = np.atleast_1d(np.squeeze(np.asarray(values, complex)))
    if values.dtype.kind == "c" and (numbers.imag.any() or not overrule_of(source).has("values")):
        return _in_matrix(source, Weights(numbers[None], _COMPLEX), array, direction)
    cells = (
        [(1, repr(number)) for number in numbers.real.ravel().tolist()]
        if overrule_of(source).has("values")
        else []
    )
    return _in_matrix(source, _as_told(source, numbers, cells, array, frequencies_hz), array, direction)


def beams_in_matrices(
    sheet: Sheet, shape: tuple[int, ...], array: Array, frequencies_hz: Sequence[float], axis: int = -1
) -> Weights:
    """For variables of one shape, such as re and im. Each is a column of `sheet`, with `axis` the fastest."""
    found, used = named_weights(sheet, [], frequencies_hz)
    sheet.warn_of_unused(used)
    sizes = list(shape)
    fastest = sizes.pop(axis)
    values = found.values.reshape(len(found.values), -1, *sizes, fastest)
    values = np.moveaxis(values, -1, axis % len(shape) - len(shape))
    return _in_matrix(
        sheet.source, replace(found, values=values), array, overrule_of(sheet.source).get("beams")
    )


def _by_frequency(sheet: Sheet, column: str, frequencies_hz: Sequence[float]) -> list[tuple[float, Sheet]]:
    stated = row_frequencies(sheet, column, next(iter(frequencies_hz), None))
    first = f"where={sheet.reference(column)}:{sheet.text(column)[0][1]}"
    if stated is None or not frequencies_hz:
        problem = f"{sheet.source} has several frequencies, and {argument('frequency_hz')} is none of them"
        raise refusal(sheet.source, problem, first)
    found = []
    for hertz in frequencies_hz:
        if (match := nearest(stated, hertz)) is None:
            closest = sheet.text(column)[int(np.abs(stated - hertz).argmin())][1]
            problem = f"{sheet.source} has weights for {listed(stated)}, and none for {frequency_text(hertz)}"
            raise refusal(sheet.source, problem, f"where={sheet.reference(column)}:{closest}")
        found.append((hertz, sheet.take(np.flatnonzero(stated == match))))
    return found


def _at_one_frequency(
    sheet: Sheet, array: Array, frequencies_hz: Sequence[float], frequency: str | None
) -> Weights:
    overrule = overrule_of(sheet.source)
    direction = overrule.get("beams")
    sheet = with_element_numbers(_without_pandas_header(sheet, len(array)), array)
    if direction == "rows" or len(sheet.rows) % len(array):
        sheet = with_columns_in_order(sheet, len(array))
    beam = beam_column(sheet)
    element = _element_column(sheet, array, direction)
    others = [element, beam, frequency, *sheet.chosen("frequency")]
    free = [name for name in sheet.columns if name not in others and sheet.has_numbers(name)]
    if not free:
        raise InputError(f"{sheet.source} holds no weights; head the columns re,im or gain_db,phase_deg")
    if not overrule.has("values") and _names_its_parts(sheet, _of_the_elements(sheet, free, array), array):
        found, used = named_weights(sheet, others, frequencies_hz, _is_across(sheet, array, direction))
        _warn_of_frequencies(sheet, used, frequencies_hz)
        found = _sorted_into_beams(sheet, found, element, array, direction)
        _warn_if_phases(sheet, found, used, array)
    else:
        used = _of_the_elements(sheet, free, array)
        found = _from_bare_columns(sheet, used, element, array, frequencies_hz)
    sheet.warn_of_unused([*others, *used])
    return replace(found, how=f"{found.how}, in the order of {sheet.label(element)}") if element else found


def _is_across(sheet: Sheet, array: Array, direction: str | None) -> bool:
    """Whether a row may be a beam, as under re0,im0,re1,im1."""
    beam = beam_column(sheet)
    return bool(direction == "rows" or len(sheet.rows) % len(array) or (beam and sheet.counts(beam)))


def _warn_of_frequencies(sheet: Sheet, used: list[str], frequencies_hz: Sequence[float]) -> None:
    """Columns for each frequency are beams, as numbered columns are, and all are used at every frequency."""
    stated = column_frequencies(sheet, used, None)
    if len(set(stated.values())) < 2:
        return
    wanted_hz = next(iter(frequencies_hz), 0)
    kept = min(stated.values(), key=lambda hertz: abs(hertz - wanted_hz))
    others = (f"skip={sheet.reference(name)}" for name, hertz in stated.items() if hertz != kept)
    warn(
        f"{sheet.source}: the columns of each frequency are read as a beam of their own; "
        f"for those of {frequency_text(kept)} alone, give {with_overrule(sheet.source, *others)}"
    )


def _sorted_into_beams(
    sheet: Sheet, found: Weights, element: str | None, array: Array, direction: str | None
) -> Weights:
    count = len(array)
    beam = beam_column(sheet)
    if found.values.shape[1] == count > 1 and _is_across(sheet, array, direction):
        beams = found.values.swapaxes(1, 2)
        found = replace(found, how=f"{found.how}, a beam in each row")
    else:
        if direction:
            warn(f"a choice of {direction} for the beams has no effect, as {sheet.source} names its columns")
        if len(sheet.rows) == 2 * count and found.values.shape[1] == len(sheet.columns) == 1:
            problem = f"{sheet.source}: the array has {count} elements, but {2 * count} rows were given"
            if "linear amplitude" in found.how:
                raise refusal(sheet.source, f"{problem}, like {PAIRINGS[IN_TURN]}", f"values={IN_TURN}")
        rows = rows_by_beam(sheet, element, beam, count)
        beams = found.values[:, :, rows].reshape(len(found.values), -1, count)
    return replace(found, values=np.array([checked_weights(one) for one in beams]))


def _warn_if_phases(sheet: Sheet, found: Weights, used: list[str], array: Array) -> None:
    """A column that is called a weight or a value may hold anything."""
    beams = found.values[0]
    if len(used) > 1 or sheet.chosen() or "linear amplitude" not in found.how:
        return
    if unit := unit_of_steering_phases(beams.real, array) or ("deg" if fill_a_circle(beams.real) else None):
        warn(
            f"{sheet.source}: {sheet.label(used[0])} is read as linear amplitudes, and looks like phases; "
            f"if it is, give {with_overrule(sheet.source, f'phase={sheet.reference(used[0])}:{unit}')}"
        )


def _element_column(sheet: Sheet, array: Array, direction: str | None) -> str | None:
    """The one that is named so, or else a first column that counts the elements."""
    first, *others = sheet.columns
    beam = beam_column(sheet)
    named = sheet.element_column() if beam else sheet.ordering_column()
    if named is not None:
        return named
    is_free = not (role_of(first) or is_delay(first)) or (first == "i" and "q" not in others)
    if not (is_free and others and first != beam and len(sheet.rows) == len(array) > 2):
        return None
    if not sheet.counts(first):
        return None
    if sheet.has_header or len(others) == 1:
        return first
    # Without a header, a column that happens to count may be a beam like those beside it.
    if direction == "rows":
        return None
    values = _matrix(sheet, [name for name in others if sheet.has_numbers(name)] or [first])
    if direction is None and not (values.imag.any() or are_tapers(values) or values.shape[1] == 1):
        return None
    every_column = (f"weight={sheet.reference(name)}" for name in sheet.columns)
    warn(
        f"{sheet.source}: the first column is taken for the elements' numbers; if it is a beam, "
        f"give {with_overrule(sheet.source, *every_column)}"
    )
    return first


def _of_the_elements(sheet: Sheet, names: list[str], array: Array) -> list[str]:
    """Of steer_deg,Ant1,Ant2 and so on, over a row for each beam, those that are numbered."""
    stems = [re.sub(r"\d+", "", name) for name in names]
    stem, count = Counter(stems).most_common(1)[0]
    are_labels = 2 < count == len(array) > len(names) - count and len(sheet.rows) != count
    return [name for name, own in zip(names, stems, strict=True) if own == stem] if are_labels else names


def _names_its_parts(sheet: Sheet, names: list[str], array: Array) -> bool:
    if sheet.chosen("weight") and len(sheet.rows) % len(array) == 0:
        return True
    if len(names) == 1 and names[0] not in words("plain_weight") and _has_complex_cells(sheet, names):
        return role_of(names[0]) is Role.WEIGHT  # any other words over complex numbers are a title
    has_delays = any(is_delay(name) and has(name, "delay", "length", "advance") for name in names)
    return has_delays or (any(map(role_of, names)) and not _has_a_column_an_element(names, array))


def _from_bare_columns(
    sheet: Sheet, names: list[str], element: str | None, array: Array, frequencies_hz: Sequence[float]
) -> Weights:
    source = sheet.source
    direction = overrule_of(source).get("beams")
    values = _matrix(sheet, names)
    cells = [one for row in zip(*map(sheet.text, names), strict=True) for one in row]
    if element is not None and (len(sheet.rows) == len(array) or len(names) == 1):
        rows = rows_by_beam(sheet, element, beam_column(sheet), len(array))
        order = rows.T if len(names) == 1 else rows.ravel()
        places = np.arange(values.size).reshape(values.shape)[order].reshape(len(array), -1)
        values = values.ravel()[places]
        cells = [cells[at] for at in places.ravel()]
    else:
        element = None
    if _has_complex_cells(sheet, names) and values.imag.any() | (not overrule_of(source).has("values")):
        found = Weights(values[None], _COMPLEX)
    elif overrule_of(source).has("values"):
        found = _as_told(source, values, cells, array, frequencies_hz)
    elif sheet.has_header and not (
        has(sheet.caption.lower().replace(" ", "_"), "phase", "delay") and len(names) > 2
    ):
        direction = _check_unknown_header(sheet, names, direction)
        found = Weights(values[None], "")
    else:
        found = _by_caption(sheet, values, cells, frequencies_hz)
    # pandas' index may as well count beams.
    if direction is None and element not in (None, "index") and (found.how or are_tapers(values)):
        direction = "columns"
    return _in_matrix(source, found, array, direction)


def _by_caption(
    sheet: Sheet, values: Complexes, cells: list[tuple[int, str]], frequencies_hz: Sequence[float]
) -> Weights:
    """A row or a matrix under a line such as "Attenuation (dB)", which says what all of its cells are."""
    found = cells_as(sheet.source, cells, sheet.caption, frequencies_hz)
    return (
        Weights(values[None], "")
        if found is None
        else replace(found, values=found.values.reshape(-1, *values.shape))
    )


def _as_told(
    source: str,
    values: Complexes,
    cells: list[tuple[int, str]],
    array: Array,
    frequencies_hz: Sequence[float],
) -> Weights:
    """As values= says. Without it, nothing is said of how they were read."""
    if (told := overrule_of(source).values()) is None:
        return Weights(values[None], "")
    role, unit = told
    if how := (PAIRINGS | POLAR).get(role):
        return Weights(paired(source, np.atleast_1d(np.squeeze(values.real)), array, role)[None], how)
    if role == "weight" or (role == "amplitude" and unit is None):
        role, unit = "amplitude", "linear"
    if unit is None or role not in ("phase", "delay", *LEVELS):
        likely = {"phase": "phase:deg", "delay": "delay:ns"}.get(
            role, f"{role if role in LEVELS else 'gain'}:db"
        )
        problem = (
            f"{source}: values= is an amplitude, a gain, a loss, a phase or a delay with its unit, or re-im"
        )
        raise refusal(source, problem, f"values={likely}")
    found = cells_as(source, cells, title_for(role, unit), frequencies_hz)
    if found is None:
        raise refusal(source, f"{source}: weights are not given as a {role}", "values=gain:db")
    return replace(
        found,
        values=found.values.reshape(-1, *values.shape),
        how=f"each number as {found.how.partition(' as ')[2]}",
    )


def _in_matrix(source: str, found: Weights, array: Array, direction: str | None) -> Weights:
    read = [beams_in_matrix(source, values, array, direction, found.how or None) for values in found.values]
    return replace(found, values=np.array([beams for beams, _ in read]), how=read[0][1])


def _matrix(sheet: Sheet, names: list[str]) -> Complexes:
    return np.column_stack([sheet.complexes(name) for name in names])


def _has_complex_cells(sheet: Sheet, names: list[str]) -> bool:
    return any(re.search("[ij]", cell, re.IGNORECASE) for name in names for _, cell in sheet.text(name))


def _has_a_column_an_element(names: list[str], array: Array) -> bool:
    """As in w0,w1,w2,w3 over one row for each beam."""
    return len(names) == len(array) > 1 and all(role_of(name) is Role.WEIGHT for name in names)


def _without_pandas_header(sheet: Sheet, elements: int) -> Sheet:
    """pandas numbers columns that have no names, in a first row of 0,1,2..."""
    width = len(sheet.columns)
    first = list(sheet.rows[0][1])
    if sheet.has_header and not sheet.chosen():
        is_numbered = width > 1 and list(sheet.titles) == ["", *map(str, range(width - 1))]
        return replace(sheet, titles=("",) * width, has_header=False) if is_numbered else sheet
    is_numbered = first == [str(number) for number in range(width)] and len(sheet.rows) > 1
    has_floats = all(re.search("[.,j]", cell) for _, cells in sheet.rows[1:] for cell in cells)
    fits = len(sheet.rows) == elements + 1 or (width == elements and not sheet.chosen())
    return sheet.take(range(1, len(sheet.rows))) if is_numbered and has_floats and fits else sheet


def _check_unknown_header(sheet: Sheet, names: list[str], direction: str | None) -> str | None:
    """Real numbers under names that do not say what they are."""
    if direction is not None:
        return direction
    if all("beam" in re.sub(r"\d", "", name).split("_") for name in names):
        return "columns"
    for name in names:
        _refuse_other_quantity(sheet, name, names)
    likely = likely_words(sheet, names)
    if len(names) == 1:
        warn(
            f"{sheet.source}: {sheet.label(names[0])} does not say what it holds, and is read as linear "
            f"amplitude; to say, give its role, as in {with_overrule(sheet.source, *likely)}"
        )
    elif len({re.sub(r"\d+", "", name) for name in names}) > 1 and not words_of(names[0]) & {"column"}:
        problem = f"{', '.join(map(sheet.label, names[:4]))} do not say what they hold"
        if len(names) == 2:
            raise unclear(sheet, problem, names)
        warn(
            f"{sheet.source}: {problem}, and are read as linear amplitudes; "
            f"if they are not, give {with_overrule(sheet.source, *likely)}"
        )
    return None


def _refuse_other_quantity(sheet: Sheet, name: str, names: list[str]) -> None:
    """For a column under a name that says nothing of weights."""
    if re.search(r"[ =]\d", sheet.title(name)):
        return  # a title with a figure in it, such as "Taylor (nbar=4)", does not name the column
    if plain_words(name) & CODE_WORDS:
        problem = f"{sheet.label(name)} holds codes, not weights; use {argument('codes')}"
    elif plain_words(name) & OTHER_WORDS or re.search(r"[(\[]", sheet.title(name)):
        problem = f"{sheet.label(name)} does not look like weights"
    else:
        return
    if len(names) > 4:
        raise refusal(sheet.source, f"{sheet.source}: {problem}", AS_AMPLITUDES)
    raise unclear(sheet, problem, names)

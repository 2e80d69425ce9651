"""Complex numbers from a table that has a column, or a real and an imaginary column, for each element."""

import re
from collections import Counter
from itertools import cycle

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.tables.cells import is_value, words_of
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has, units_of, words
from hwbeam.beams.synthesis.interference import is_hermitian
from hwbeam.files.interleaved import IN_HALVES, IN_TURN, PAIRINGS
from hwbeam.files.weightcolumns import weights_in
from hwbeam.files.weightroles import Role, groups_of, role_of

_LABELS = words("time", "counter", "snapshot", "element") | units_of("time").keys()
_POLAR = words("amplitude", "phase") - {"voltage", "current"} | {"db", "angle", *units_of("angle")}
_SPIKE = 30  # times the next largest sample; of a million normal ones, the largest two differ by a tenth
_FEWEST_FOR_SPIKE = 16


def complex_columns(sheet: Sheet, count: int, is_covariance: bool) -> tuple[Complexes, str]:
    """With a row for each of the table's, and the words that say how its columns were paired."""
    names = _value_columns(sheet, count)
    names = _by_number(names) if len(names) == count else names
    values = np.column_stack([sheet.complexes(name) for name in names] or [np.zeros(0, complex)])
    if not is_covariance:
        _warn_of_spike(sheet, names, values)
    if values.imag.any() or len(names) != 2 * count:
        return values, ""
    in_halves = values[:, :count].real + 1j * values[:, count:].real
    if (told := overrule_of(sheet.source).values()) is not None:
        if told[0] not in PAIRINGS:
            raise refusal(
                sheet.source, f"{sheet.source}: here values= is {' or '.join(PAIRINGS)}", f"values={IN_TURN}"
            )
        in_turn = values[:, ::2].real + 1j * values[:, 1::2].real
        return in_turn if told[0] == IN_TURN else in_halves, f", from {PAIRINGS[told[0]]}"
    values, how = from_parts(sheet, names)
    if how == PAIRINGS[IN_TURN] and is_covariance and len(values) == count and not is_hermitian(values):
        return in_halves, f", from {PAIRINGS[IN_HALVES]}"
    return values, f", from {how}"


def from_parts(sheet: Sheet, names: list[str]) -> tuple[Complexes, str]:
    """Pairs of columns by their names, or else real and imaginary parts in turn; and which it was."""
    if any(plain_words(name) & _POLAR for name in names):
        roles = Counter(map(role_of, names))
        if not roles[Role.SIZE] == roles[Role.PHASE] == len(names) / 2:
            forms = cycle(("amplitude={}:linear", "phase={}:deg"))
            polar = (form.format(sheet.reference(name)) for name, form in zip(names, forms, strict=False))
            raise refusal(
                sheet.source, f"{sheet.source} does not name a magnitude and a phase for each element", *polar
            )
        others = [name for name in sheet.columns if name not in names]
        numbers = [tuple(map(int, re.findall(r"\d+", group[0]))) for group in groups_of(names)]
        order = sorted(range(len(numbers)), key=numbers.__getitem__)
        return weights_in(sheet, others)[0][order].T, "the named magnitudes and phases"
    real, imaginary = (
        _by_number([name for name in names if has(name, *rows)]) for rows in (("re", "i"), ("im", "q"))
    )
    is_named = len(real) == len(imaginary) == len(names) / 2
    pairs = zip(*((real, imaginary) if is_named else (names[::2], names[1::2])), strict=True)
    values = np.column_stack([sheet.numbers(i) + 1j * sheet.numbers(q) for i, q in pairs])
    return values, "the named real and imaginary columns" if is_named else PAIRINGS[IN_TURN]


def rate_of_times(sheet: Sheet) -> float | None:
    """In hertz, from a column of evenly spaced times that states its unit."""
    for name in sheet.columns:
        meaning = sheet.meaning(name)
        if (
            meaning.role == "time"
            and meaning.unit
            and len(sheet.rows) > 2
            and all(is_value(cell) for _, cell in sheet.text(name))
        ):
            times_s = sheet.numbers(name) * units_of("time")[meaning.unit]
            step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
            misses = np.abs(times_s - np.linspace(times_s[0], times_s[-1], len(times_s)))
            return float(1 / step_s) if misses.max() < step_s / 2 else None
    return None


def plain_words(name: str) -> set[str]:
    return {word.strip("0123456789") for word in words_of(name)}


def _value_columns(sheet: Sheet, count: int) -> list[str]:
    """Without a first column of times or numbers."""
    labels = sheet.chosen("time", "element")
    names = [name for name in sheet.columns if sheet.has_numbers(name) and name not in labels]
    if len(names) in (count + 1, 2 * count + 1) and (
        sheet.counts(names[0]) or (plain_words(names[0]) <= _LABELS and not re.search(r"\d", names[0]))
    ):
        labels.append(names.pop(0))
    if len(names) > count and len(names) != 2 * count and len(sheet.rows) != count:
        # The elements' columns are named alike, or else come last.
        stems = Counter(re.sub(r"\d+", "", name) for name in names)
        alike = [name for name in names if stems[re.sub(r"\d+", "", name)] == count]
        kept = (
            alike
            if len(alike) in (count, 2 * count)
            else names[-2 * count if len(names) > 2 * count else -count :]
        )
        raise refusal(
            sheet.source,
            f"{sheet.source}: the array has {count} elements, and there are {len(names)} columns of numbers",
            *(f"skip={sheet.reference(name)}" for name in names if name not in kept),
        )
    sheet.warn_of_unused([*names, *labels])
    return names


def _warn_of_spike(sheet: Sheet, names: list[str], values: Complexes) -> None:
    """One such sample outweighs the others in a covariance."""
    if values.size < _FEWEST_FOR_SPIKE:
        return
    sizes = np.abs(values)
    second, largest = np.partition(sizes.ravel(), -2)[-2:]
    if largest > _SPIKE * second > 0:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        warn(
            f"{sheet.source}, line {sheet.rows[row][0]}: {sheet.label(names[column])} is "
            f"{largest / second:.3g} times as large as any other sample; check it"
        )


def _by_number(names: list[str]) -> list[str]:
    """In the order of the element numbers in them, if each has its own."""
    numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
    return (
        [name for _, name in sorted(zip(numbers, names, strict=True))]
        if all(numbers) and len(set(numbers)) == len(names)
        else names
    )

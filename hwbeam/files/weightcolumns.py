"""Complex weights from named columns. The words of a header say what it holds, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.columns import names_a_loss
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has, units_of, words
from hwbeam.files.weightroles import (
    DECIBELS,
    OTHER_WORDS,
    PHASE_UNITS,
    WEIGHT_WORDS,
    Role,
    could_be_decibels,
    groups_of,
    likely_words,
    plain_words,
    role_of,
    unclear,
)

_AGREEMENT = 0.03  # of the largest weight, for the two or three digits that a printed table may have
_LARGEST_DB = 2001  # just beyond what `checked_weights` takes, so that it is refused and does not overflow
_UNIT_NAMES: dict[float, str] = {1: "degrees", 180: "units of pi", 360: "cycles"}  # by their size in degrees

Form = tuple[Complexes, dict[str, str]]  # the weights, and what each of their columns was read as


def weights_in(sheet: Sheet, others: Sequence[str | None]) -> tuple[Complexes, list[str], str]:
    """One row for each set of columns; the columns used; and how they were read. `others` number the rows."""
    free = [name for name in sheet.columns if name not in others and sheet.has_numbers(name)]
    named = [name for name in free if role_of(name)]
    found = [_Columns(sheet, free).one_beam(group) for group in groups_of(named)]
    used = [name for _, described in found for name in described]
    roles = {role_of(name) for name in used}
    is_whole = len(roles) > 1 or (roles == {Role.WEIGHT} and any(values.imag.any() for values, _ in found))
    if not is_whole and not set(used) <= set(sheet.chosen()):
        for name in free:
            if name not in used and could_be_a_part(sheet, name):
                raise unclear(sheet, f"{sheet.label(name)} could be part of the weights", free)
    how = ", ".join(f"{sheet.label(name)} as {meaning}" for name, meaning in found[0][1].items())
    if len(found) > 1:
        how += ", and so on"
    return np.array([values for values, _ in found]), used, how


def could_be_a_part(sheet: Sheet, name: str) -> bool:
    return sheet.varies(name) and not (plain_words(name) & OTHER_WORDS or sheet.counts(name))


def are_plainly_decibels(values: Floats) -> bool:
    """A taper in dB rises from both ends to 0. As linear weights, it would be a taper upside down."""
    ends = values.ravel()[[0, -1]]
    if not (values.max() == 0 and ends.max() < -1):
        return False
    # A negated taper with an element switched off also reaches 0, but it is weakest at an end.
    is_negated_taper = ends.max() == values[values < 0].max() and ends.min() > values.min()
    return not is_negated_taper


def _agree(first: Complexes, second: Complexes) -> bool:
    first, second = (one / max(np.abs(one).max(), 1e-300) for one in (first, second))
    return bool(np.abs(first - second).max() < _AGREEMENT)


def _or_none(names: Sequence[str | None]) -> Sequence[str | None]:
    return names or [None]


class _Columns:
    """The columns that could hold weights. Advice on one of them covers them all, so that it is complete."""

    def __init__(self, sheet: Sheet, free: list[str]) -> None:
        self.sheet = sheet
        self.free = free

    def one_beam(self, names: list[str]) -> Form:
        sheet = self.sheet
        (values, how), *others = self._forms(names)
        differing = [other_how for other, other_how in others if not _agree(values, other)]
        if not differing:
            repeated = {name: "a check on them" for _, other in others for name in other if name not in how}
            return values, how | repeated
        first, second = (" and ".join(map(sheet.label, one)) for one in (how, differing[0]))
        conflict = f"{first} and then {second} give different weights"
        plain = [name for name in names if name in words("plain_weight")]
        if plain == names or all(role_of(name) is Role.PHASE for name in plain):
            raise unclear(sheet, conflict, self.free)
        values, how = self.one_beam(plain)
        rivals = sorted(names, key=lambda name: name in how)
        warn(
            f"{sheet.source}: {conflict}, and {' and '.join(map(sheet.label, how))} are read; "
            f"for others, give their roles, as in {with_overrule(sheet.source, *likely_words(sheet, rivals))}"
        )
        return values, how

    def _forms(self, names: list[str]) -> list[Form]:
        """Each way in which the columns give the weights: as real and imaginary parts, complex, or polar."""
        sheet = self.sheet

        def with_role(role: Role) -> list[str]:
            found = [name for name in names if role_of(name) is role]
            return [name for name in found if name in sheet.chosen()] or found

        real = with_role(Role.REAL)
        imaginary = with_role(Role.IMAGINARY)
        if imaginary and not real:
            raise unclear(sheet, "it has an imaginary part and no real one", self.free)
        forms = [self._cartesian(real, imaginary)] if real else []
        sizes = with_role(Role.SIZE)
        for name in with_role(Role.WEIGHT):
            if sheet.complexes(name).imag.any():
                forms.append((sheet.complexes(name), {name: "complex weights"}))
            else:
                sizes.append(name)
        angles = with_role(Role.PHASE)
        phases = [name for name in angles if has(name, "phase")] or angles
        if (sizes and phases) or not forms:
            return forms + [
                self._polar(size, phase) for size in _or_none(sizes) for phase in _or_none(phases)
            ]
        # Half of the polar form takes its other half from the whole form beside it.
        whole = forms[0][0]
        for name in sizes:
            magnitudes, how = self._polar(name, None)
            forms.append((magnitudes * phasor(np.angle(whole)), how))
        for name in phases:
            phasors, how = self._polar(None, name)
            forms.append((np.abs(whole) * phasors, how))
        return forms

    def _cartesian(self, real: list[str], imaginary: list[str]) -> Form:
        sheet = self.sheet
        if len(real) > 1 or len(imaginary) > 1:
            raise unclear(sheet, "it has several real or imaginary parts", self.free)
        values = sheet.numbers(real[0]) + 1j * (sheet.numbers(imaginary[0]) if imaginary else 0)
        return values, {real[0]: "the real part"} | dict.fromkeys(imaginary, "the imaginary part")

    def _polar(self, size: str | None, phase: str | None) -> Form:
        values = np.ones(len(self.sheet.rows), complex)
        how = {}
        if size is not None:
            amplitudes, how[size] = self._amplitudes(size)
            values = values * amplitudes
        if phase is not None:
            radians, how[phase] = self._radians(phase)
            values = values * phasor(radians)
        return values, how

    def _amplitudes(self, name: str) -> tuple[Floats, str]:
        sheet = self.sheet
        present = plain_words(name)
        if present & DECIBELS:
            return self._amplitudes_from_db(name)
        values = sheet.complexes(name)
        units = present - {"amplitude", "power"}
        is_linear = bool(units & units_of("linear", "amplitude").keys())
        is_power = bool(
            ("power" in present and (is_linear or "w" in units))
            or units & units_of("power").keys() - {"w"}  # w alone is a weight
            or re.search(
                r"\s[(\[]W[)\]]", sheet.title(name), re.IGNORECASE
            )  # as HFSS gives a source's magnitude
        )
        if not (is_linear or is_power or present & (words("amplitude") | WEIGHT_WORDS)) or has(name, "loss"):
            raise unclear(sheet, f"{sheet.label(name)} does not state its unit, db or linear", self.free)
        if values.imag.any():
            problem = f"{sheet.source}: {sheet.label(name)} holds complex numbers"
            raise refusal(sheet.source, problem, f"weight={sheet.reference(name)}")
        size = values.real
        if "percent" in present or "%" in sheet.title(name):
            size = size / 100
        if size.min() < 0 and (is_power or not is_linear):
            self._check_negative_amplitudes(name, size, is_power)
        return (np.sqrt(size), "power") if is_power else (size, "linear amplitude")

    def _check_negative_amplitudes(self, name: str, values: Floats, is_power: bool) -> None:
        sheet = self.sheet
        column = f"{sheet.source}: {sheet.label(name)}"
        in_db = self._words_with(name, "power" if is_power else "amplitude", "db")
        if is_power or are_plainly_decibels(values):
            raise refusal(sheet.source, f"{column} has negative values, as if in dB and not linear", *in_db)
        # A magnitude is usually signed only in a taper that is scaled to 1, or that is odd.
        is_usual = (
            role_of(name) is Role.WEIGHT or values.min() >= -1 or np.isclose(-values.min(), values.max())
        )
        if could_be_decibels(values) or not is_usual:
            warn(
                f"{column} has negative values, which are read as linear amplitudes; "
                f"if it is in dB, give {with_overrule(sheet.source, *in_db)}"
            )

    def _amplitudes_from_db(self, name: str) -> tuple[Floats, str]:
        sheet = self.sheet
        column = f"{sheet.source}: {sheet.label(name)}"
        present = plain_words(name)
        level_db = sheet.numbers(name)
        if names_a_loss(name) and 0 < level_db.max() < -level_db.min() and name not in sheet.chosen():
            raise refusal(
                sheet.source,
                f"{column} is mostly negative, as a gain is",
                *self._words_with(name, "gain", "db"),
            )
        if names_a_loss(name) and level_db.max() > 0:
            return from_db(-level_db.clip(min=-_LARGEST_DB)), "attenuation in dB"
        is_gain = has(name, "amplitude", "gain", "level", "power") or "s" in present  # as in S31
        if present > {"db"} and not is_gain and 0 <= level_db.min() < level_db.max():
            doubt = f"{column} has no negative value, so it could be a gain or an attenuation"
            as_loss = self._words_with(name, "loss", "db")
            if name not in words("plain_weight"):
                raise refusal(sheet.source, doubt, *as_loss)
            warn(
                f"{doubt}, and is read as a gain; if it is not, give {with_overrule(sheet.source, *as_loss)}"
            )
        return from_db(level_db.clip(max=_LARGEST_DB)), "gain in dB"

    def _radians(self, name: str) -> tuple[Floats, str]:
        sheet = self.sheet
        values = sheet.numbers(name)
        units = plain_words(name) & PHASE_UNITS.keys()
        units = units - {"rad"} if "deg" not in units and len(units) > 1 else units  # as in "pi rad"
        if len(units) != 1:
            raise unclear(sheet, f"{sheet.label(name)} has no unit, deg or rad", self.free)
        unit = units.pop()
        radians = np.radians(PHASE_UNITS[unit] * values)
        unit_name = _UNIT_NAMES.get(PHASE_UNITS[unit], "radians" if unit == "rad" else "milliradians")
        # A column that the user gave a role has lost its own header.
        if not has(name, "delay", "length") and not has(column_name(sheet.label(name)), "length"):
            return radians, f"phase in {unit_name}"
        if values.min() < 0 and name not in sheet.chosen():
            problem = f"the sign of {sheet.label(name)} is unclear, as a delay is positive; this negates it"
            raise unclear(sheet, problem, self.free)
        return -radians, f"phase delay in {unit_name}"

    def _words_with(self, name: str, role: str, unit: str) -> list[str]:
        """The likely overrule, with this role and unit for one column."""
        reference = self.sheet.reference(name)
        likely = likely_words(self.sheet, self.free)
        is_other = [word.partition("=")[2].partition(":")[0] != reference for word in likely]
        return [
            word if other else f"{role}={reference}:{unit}"
            for word, other in zip(likely, is_other, strict=True)
        ]

"""Complex weights from named columns. The words of a header say what it holds, and in which unit."""

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import DECIBEL_WORDS, LEVEL_UNITS, LOSS_WORDS, names_a_loss
from hwbeam.base.tables.sheet import Sheet

HEADERS = "re,im or gain_db,phase_deg or amplitude,phase_deg"
# These name a part of the weights and nothing else, so they go before any other column that could hold it.
PLAIN_NAMES = {
    *("re", "real", "i", "real_part", "w_re", "weight_re"),
    *("im", "imag", "imaginary", "q", "imaginary_part", "w_im", "weight_im"),
    *("db", "gain_db", "level_db", "amplitude_db", "amp_db", "magnitude_db", "mag_db", "weight_db"),
    *("amplitude", "amp", "magnitude", "mag", "weight", "weights", "w"),
    *("deg", "phase_deg", "angle_deg", "rad", "phase_rad", "angle_rad"),
}

_AGREEMENT = 0.03  # of the largest weight, for the two or three digits that a printed table may have
_LARGEST_DB = 2001  # just beyond what `checked_weights` takes, so that it is refused and does not overflow
_PHASE_WORDS = {"phase", "phases", "ph", "phs", "pha", "arg"}
_ANGLE_WORDS = {"ang", "angle", "phi", "psi", "shift"}
_AMPLITUDE_WORDS = {"amplitude", "amplitudes", "ampl", "amp", "magnitude", "mag", "abs", "current", "modulus"}
_WEIGHT_WORDS = {
    *("weight", "weights", "w", "wt", "wts", "taper", "window", "excitation", "complex", "value", "values"),
    *("coeff", "coeffs", "coef", "coefficient", "coefficients"),
}
_GAIN_WORDS = {*_AMPLITUDE_WORDS, "gain", "gains", "level", "power", "voltage", "s"}  # s is for S21
_RADIANS_IN = {
    "deg": (np.pi / 180, "degrees"),
    "rad": (1.0, "radians"),
    "mrad": (1e-3, "milliradians"),
    **dict.fromkeys(("pi", "\N{GREEK SMALL LETTER PI}"), (np.pi, "units of pi")),
    **dict.fromkeys(("cycles", "turns"), (2 * np.pi, "cycles")),
}
_LINEAR_WORDS = {"lin", "linear", "percent"}
_CODE_WORDS = {"code", "codes", "state", "word", "bits", "hex", "register", "reg", "dac", "setting"}
_OTHER_WORDS = {
    *("x", "y", "z", "position", "pos", "freq", "frequency", "theta", "steer", "scan", "az", "azimuth"),
    *("elevation", "error", "tolerance", "ns", "ps", "us", "s11", "vswr"),
    *_CODE_WORDS,
}

Form = tuple[Complexes, dict[str, str]]  # the weights, and what each of their columns was read as


class Role(Enum):
    REAL = "real part"
    IMAGINARY = "imaginary part"
    PHASE = "phase"
    SIZE = "magnitude"
    WEIGHT = "weight"


def role_of(name: str) -> Role | None:
    words = _words(name)
    if words & {"db", "deg", "rad"}:  # "Phase setting (deg)" holds no codes
        words -= {"setting", "state"}
    if words & _OTHER_WORDS:
        return None
    if words & {"re", "real", "wr"} or words in ({"i"}, {"i", "weight"}, {"in", "phase"}):
        return Role.REAL
    if words & {"im", "imag", "imaginary", "wi", "quadrature"} or words in ({"q"}, {"q", "weight"}):
        return Role.IMAGINARY
    if words & _PHASE_WORDS and words & {*_AMPLITUDE_WORDS, *DECIBEL_WORDS, "gain"}:
        return None  # a title, such as "Amplitude and phase"
    if words & {*_PHASE_WORDS, "deg", "rad"} or (words & {"angle"} and words & _WEIGHT_WORDS):
        return Role.PHASE
    is_sized = words & {*_AMPLITUDE_WORDS, *LOSS_WORDS, *LEVEL_UNITS, "gain", "level"}
    if is_sized - {"w"}:  # w alone is a weight, not watts
        return Role.SIZE
    return Role.WEIGHT if words & _WEIGHT_WORDS else Role.PHASE if words & _ANGLE_WORDS else None


def has_phase_unit(name: str) -> bool:
    return role_of(name) is Role.PHASE and bool(_words(name) & _RADIANS_IN.keys())


def is_header(names: Sequence[str]) -> bool:
    return any(map(role_of, names)) and not any(re.fullmatch(r"[\d_ej]+", name) for name in names)


def weights_in(sheet: Sheet, others: Sequence[str | None]) -> tuple[Complexes, list[str], str]:
    """One row for each set of columns; the columns used; and how they were read. `others` number the rows."""
    free = [name for name in sheet.columns if name not in others and sheet.has_numbers(name)]
    groups = _groups([name for name in free if role_of(name)])
    found = [_one_beam(sheet, group) for group in groups]
    used = [name for _, described in found for name in described]
    roles = {role_of(name) for name in used}
    is_whole = len(roles) > 1 or (roles == {Role.WEIGHT} and any(values.imag.any() for values, _ in found))
    if not is_whole:
        for name in free:
            if name not in used and _could_be_a_part(sheet, name):
                label = sheet.label(name)
                raise InputError(f"{sheet.source}: {label} could be part of the weights; {advice()}")
    how = ", ".join(f"{sheet.label(name)} as {meaning}" for name, meaning in found[0][1].items())
    if len(found) > 1:
        how += ", and so on"
    return np.array([values for values, _ in found]), used, how


def _could_be_a_part(sheet: Sheet, name: str) -> bool:
    return sheet.varies(name) and not (_words(name) & _OTHER_WORDS or sheet.counts(name))


def advice(example: str = "amplitude,phase_deg") -> str:
    return f"head the columns {HEADERS}, or name them in order with {argument('weights_layout', example)}"


def refuse_other_quantity(sheet: Sheet, name: str) -> None:
    """For a column that stands alone under a name that says nothing of weights."""
    if re.search(r"[ =]\d", sheet.title(name)):
        return  # a title with a figure in it, such as "Taylor (nbar=4)", does not name the column
    if _words(name) & _CODE_WORDS:
        raise InputError(
            f"{sheet.source}: {sheet.label(name)} holds codes, not weights; use {argument('codes')}"
        )
    if _words(name) & {*_OTHER_WORDS, "delay"} or re.search(r"[(\[]", sheet.title(name)):
        raise InputError(
            f"{sheet.source}: {sheet.label(name)} does not look like weights; {advice('amplitude')}"
        )


def could_be_decibels(values: Floats) -> bool:
    """A signed taper has its largest value on the positive side, or on both. Decibels and phases need not."""
    return bool(values.min() < 0 and (values.max() <= 0 or values.min() < -max(1, 1.5 * values.max())))


def are_plainly_decibels(values: Floats) -> bool:
    """A taper in dB rises from both ends to 0. As linear weights, it would be a taper upside down."""
    ends = values.ravel()[[0, -1]]
    if not (values.max() == 0 and ends.max() < -1):
        return False
    # A negated taper with an element switched off also reaches 0, but it is weakest at an end.
    is_negated_taper = ends.max() == values[values < 0].max() and ends.min() > values.min()
    return not is_negated_taper


def _words(name: str) -> set[str]:
    return {re.sub(r"(?<=[a-z])\d+$", "", word) if word != "s11" else word for word in words_of(name)}


def _groups(names: list[str]) -> list[list[str]]:
    """Columns such as re1,im1,re2,im2 are one beam for each number."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        groups.setdefault(tuple(re.findall(r"\d+", name)), []).append(name)
    kinds = {tuple(sorted(str(role_of(name)) for name in group)) for group in groups.values()}
    return list(groups.values()) if len(kinds) == 1 else [names]


def _one_beam(sheet: Sheet, names: list[str]) -> Form:
    (values, how), *others = _forms(sheet, names)
    differing = [other_how for other, other_how in others if not _agree(values, other)]
    if not differing:
        repeated = {name: "a check on them" for _, other in others for name in other if name not in how}
        return values, how | repeated
    first, second = (" and ".join(map(sheet.label, one)) for one in (how, differing[0]))
    conflict = f"{sheet.source}: {first} and then {second} give different weights"
    remedy = (
        f"name the columns in order with {argument('weights_layout')}, "
        "and write 'skip' for each that is not to be read"
    )
    plain = [name for name in names if name in PLAIN_NAMES]
    if plain == names or all(role_of(name) is Role.PHASE for name in plain):
        raise InputError(f"{conflict}; {remedy}")
    values, how = _one_beam(sheet, plain)
    warn(f"{conflict}, and {' and '.join(map(sheet.label, how))} are read; for others, {remedy}")
    return values, how


def _forms(sheet: Sheet, names: list[str]) -> list[Form]:
    """Each way in which the columns give the weights: as real and imaginary parts, complex, or polar."""

    def with_role(role: Role) -> list[str]:
        return [name for name in names if role_of(name) is role]

    real = with_role(Role.REAL)
    imaginary = with_role(Role.IMAGINARY)
    if imaginary and not real:
        raise InputError(f"{sheet.source} has an imaginary part and no real one; {advice('re,im')}")
    forms = [_cartesian(sheet, real, imaginary)] if real else []
    sizes = with_role(Role.SIZE)
    for name in with_role(Role.WEIGHT):
        if sheet.complexes(name).imag.any():
            forms.append((sheet.complexes(name), {name: "complex weights"}))
        else:
            sizes.append(name)
    angles = with_role(Role.PHASE)
    phases = [name for name in angles if _words(name) & _PHASE_WORDS] or angles
    if (sizes and phases) or not forms:
        return forms + [_polar(sheet, size, phase) for size in _or_none(sizes) for phase in _or_none(phases)]
    # Half of the polar form takes its other half from the whole form beside it.
    whole = forms[0][0]
    for name in sizes:
        magnitudes, how = _polar(sheet, name, None)
        forms.append((magnitudes * phasor(np.angle(whole)), how))
    for name in phases:
        phasors, how = _polar(sheet, None, name)
        forms.append((np.abs(whole) * phasors, how))
    return forms


def _or_none(names: Sequence[str | None]) -> Sequence[str | None]:
    return names or [None]


def _agree(first: Complexes, second: Complexes) -> bool:
    first, second = (one / max(np.abs(one).max(), 1e-300) for one in (first, second))
    return bool(np.abs(first - second).max() < _AGREEMENT)


def _cartesian(sheet: Sheet, real: list[str], imaginary: list[str]) -> Form:
    if len(real) > 1 or len(imaginary) > 1:
        raise InputError(f"{sheet.source} has several real or imaginary parts; {advice('re,im,skip,skip')}")
    values = sheet.numbers(real[0]) + 1j * (sheet.numbers(imaginary[0]) if imaginary else 0)
    return values, {real[0]: "the real part"} | dict.fromkeys(imaginary, "the imaginary part")


def _polar(sheet: Sheet, size: str | None, phase: str | None) -> Form:
    values = np.ones(len(sheet.rows), complex)
    how = {}
    if size is not None:
        amplitudes, how[size] = _amplitudes(sheet, size)
        values = values * amplitudes
    if phase is not None:
        radians, how[phase] = _radians(sheet, phase)
        values = values * phasor(radians)
    return values, how


def _amplitudes(sheet: Sheet, name: str) -> tuple[Floats, str]:
    words = _words(name)
    if words & set(DECIBEL_WORDS):
        return _amplitudes_from_db(sheet, name)
    column = f"{sheet.source}: {sheet.label(name)}"
    values = sheet.complexes(name)
    units = {LEVEL_UNITS.get(word) for word in words - {"amplitude", "power"}}
    is_linear = bool(words & _LINEAR_WORDS or "amplitude" in units)
    is_power = bool(
        ("power" in words and (is_linear or "power" in units))
        or words & {"mw", "uw", "watts"}
        or re.search(r"\s[(\[]W[)\]]", sheet.title(name), re.IGNORECASE)  # as HFSS gives a source's magnitude
    )
    if not (is_linear or is_power or words & {*_AMPLITUDE_WORDS, *_WEIGHT_WORDS}) or words & LOSS_WORDS:
        raise InputError(f"{column} does not state its unit; {advice('gain_db,phase_deg')}")
    if values.imag.any():
        raise InputError(f"{column} holds complex numbers; {advice('weight')}")
    size = values.real
    if "percent" in words or "%" in sheet.title(name):
        size = size / 100
    if size.min() < 0 and (is_power or not is_linear):
        _check_negative_amplitudes(column, size, role_of(name) is Role.WEIGHT, is_power)
    return (np.sqrt(size), "power") if is_power else (size, "linear amplitude")


def _check_negative_amplitudes(column: str, values: Floats, is_weight: bool, is_power: bool) -> None:
    remedy = (
        f"if it is in dB, say so in the header or with {argument('weights_layout', 'gain_db,phase_deg')}, "
        "and if not, call it amplitude_linear"
    )
    if is_power or are_plainly_decibels(values):
        raise InputError(f"{column} has negative values; {remedy}")
    # A magnitude is usually signed only in a taper that is scaled to 1, or that is odd.
    is_usual = is_weight or values.min() >= -1 or np.isclose(-values.min(), values.max())
    if could_be_decibels(values) or not is_usual:
        warn(f"{column} has negative values, which are read as linear amplitudes; {remedy}")


def _amplitudes_from_db(sheet: Sheet, name: str) -> tuple[Floats, str]:
    column = f"{sheet.source}: {sheet.label(name)}"
    words = _words(name)
    level_db = sheet.numbers(name)
    if names_a_loss(name) and 0 < level_db.max() < -level_db.min():
        raise InputError(f"{column} is mostly negative; {advice('gain_db,phase_deg')}")
    if names_a_loss(name) and level_db.max() > 0:
        return from_db(-level_db.clip(min=-_LARGEST_DB)), "attenuation in dB"
    if words > {"db"} and not words & _GAIN_WORDS and 0 <= level_db.min() < level_db.max():
        doubt = f"{column} has no negative value, so it could be a gain or an attenuation"
        remedy = f"name it gain_db or attenuation_db, in the header or with {argument('weights_layout')}"
        if name not in PLAIN_NAMES:
            raise InputError(f"{doubt}; {remedy}")
        warn(f"{doubt}, and is read as a gain; {remedy}")
    return from_db(level_db.clip(max=_LARGEST_DB)), "gain in dB"


def _radians(sheet: Sheet, name: str) -> tuple[Floats, str]:
    words = _words(name)
    values = sheet.numbers(name)
    units = words & _RADIANS_IN.keys()
    units = units - {"rad"} if "deg" not in units and len(units) > 1 else units  # as in "pi rad"
    if len(units) != 1:
        raise InputError(
            f"{sheet.source}: {sheet.label(name)} has no unit; name it phase_deg or phase_rad, "
            "in the header or "
            f"with {argument('weights_layout', 'amplitude,phase_deg')}"
        )
    size, unit = _RADIANS_IN[units.pop()]
    radians = size * values
    if not words & {"delay", "lag"}:
        return radians, f"phase in {unit}"
    if values.min() < 0:
        raise InputError(
            f"{sheet.source}: the sign of {sheet.label(name)} is unclear, as a delay is positive; {advice()}"
        )
    return -radians, f"phase delay in {unit}"

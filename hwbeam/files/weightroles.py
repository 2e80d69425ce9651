"""Which part of a complex gain a column holds: by its header, or else most likely by its numbers."""

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import as_complex, words_of
from hwbeam.base.tables.columns import UNIT_NAMES, Quantity
from hwbeam.base.tables.overrule import refusal
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import LARGEST_RADIANS, has, units_of, words

PHASE_UNITS = units_of("angle", "turn") | {"wl": 360.0}  # in degrees; a wavelength of line is a cycle
DECIBELS = frozenset(units_of("db"))
WEIGHT_WORDS = words("weight", "coefficient")
CODE_WORDS = words("code", "state", "radix")
# "RF" may as well stand before a gain, and "s" is what is left of S21.
OTHER_WORDS = (
    words("x", "y", "z", "position", "frequency", "steering", "error", "match")
    | CODE_WORDS
    | units_of("time").keys()
) - {"rf", "f", "s"}
LOWEST_BARE_HZ = 1e5  # a smaller radio frequency with no unit is in MHz or GHz

_SIZE_WORDS = (
    words("amplitude", "loss", "gain") | units_of("db", "amplitude", "power").keys() | {"level"}
) - {"w"}
_HIGHEST_IN_GHZ = 120  # where analysers end
_LEAST_STEP = 1e-6  # a smaller one between two phases is rounding
_ROUND_DEG = 1 / 32  # halves of degrees, and the steps of a shifter of up to 8 bits, are multiples of this
_EVEN = 0.25  # of a ramp's step, for the change from one step to the next; random errors have about 0.8
_LIKE_SIZES = 4  # a real and an imaginary part are within this factor of each other
_LONGEST_IN_SECONDS = 1e-2  # sound crosses a large array in this time
_LONGEST_IN_NANOSECONDS = 50  # and light in this many nanoseconds


class Role(Enum):
    REAL = "real part"
    IMAGINARY = "imaginary part"
    PHASE = "phase"
    SIZE = "magnitude"
    WEIGHT = "weight"


def role_of(name: str) -> Role | None:
    present = plain_words(name)
    if present & {"db", *units_of("angle")}:  # "Phase setting (deg)" holds no codes
        present -= words("state")
    if present & OTHER_WORDS:
        return None
    if present & words("re") or present - {"weight"} == {"i"} or present == {"in", "phase"}:
        return Role.REAL
    if present & words("im") or present - {"weight"} == {"q"}:
        return Role.IMAGINARY
    if present & words("phase") and present & (words("amplitude", "gain") | DECIBELS):
        return None  # a title, such as "Amplitude and phase"
    if present & {*words("phase"), *units_of("angle")} or ("angle" in present and present & WEIGHT_WORDS):
        return Role.PHASE
    if "wl" in present and has(name, "delay", "line"):
        return Role.PHASE
    if present & _SIZE_WORDS:
        return Role.SIZE
    if present & WEIGHT_WORDS:
        return Role.WEIGHT
    return Role.PHASE if present & words("phase_angle") else None


def is_delay(name: str) -> bool:
    """A time, or a line's length. A position has a unit of length too, and a phase delay is in degrees."""
    present = words_of(name)
    if (
        role_of(name) is not None or name == "cable" or has(name, "velocity")
    ):  # "cable" only numbers the cables
        return False
    has_unit = bool(present & units_of("time", "samples").keys() - {"s", "sample"})
    return (
        has(name, "delay", "length") or "cable" in present or has_unit or present <= units_of("length").keys()
    )


def has_phase_unit(name: str) -> bool:
    return role_of(name) is Role.PHASE and bool(plain_words(name) & PHASE_UNITS.keys())


def plain_words(name: str) -> set[str]:
    """Without the numbers that follow them, as in re3."""
    return {
        word if word in words("match") else re.sub(r"(?<=[a-z])\d+$", "", word) for word in words_of(name)
    }


def groups_of(names: Sequence[str]) -> list[list[str]]:
    """Columns such as re1,im1,re2,im2 are one set for each number."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        groups.setdefault(tuple(re.findall(r"\d+", name)), []).append(name)
    kinds = {tuple(sorted(str(role_of(name)) for name in group)) for group in groups.values()}
    return list(groups.values()) if len(kinds) == 1 else [list(names)]


def could_be_decibels(values: Floats) -> bool:
    """A signed taper has its largest value on the positive side, or on both. Decibels and phases need not."""
    return bool(values.min() < 0 and (values.max() <= 0 or values.min() < -max(1, 1.5 * values.max())))


def unclear(sheet: Sheet, problem: str, names: Sequence[str]) -> InputError:
    """A refusal that ends with the likeliest role and unit of each of these columns."""
    if not (likely := likely_words(sheet, names)):
        return InputError(f"{sheet.source}: {problem}")
    return refusal(sheet.source, f"{sheet.source}: {problem}", *likely)


def likely_words(sheet: Sheet, names: Sequence[str], has_elements: bool = True) -> list[str]:
    """An overrule for columns that hold one complex gain between them. It skips those that are left over.

    Only a table that `has_elements` in its rows may have their numbers and their delays.
    """
    values = {name: numbers_in(sheet, name) for name in names}
    known = [name for name in names if role_of(name)]
    roles = {name: _role_word(name, values[name]) for name in known}
    if len(groups_of(known)) <= 1:
        roles = _one_form(roles)
    unknown = [
        name for name in names if not (role_of(name) or is_delay(name) or plain_words(name) & OTHER_WORDS)
    ]
    if not known and not unknown:
        unknown = [name for name in names if not is_delay(name)]
    if len(unknown) + len(roles) > 2:
        unknown = [name for name in unknown if not sheet.counts(name)]
    roles |= _roles_by_values({name: values[name] for name in unknown}, set(roles.values()))
    if set(roles.values()) in ({"re"}, {"im"}):
        roles = dict.fromkeys(roles, "amplitude")
    found = []
    for name in names:
        reference = sheet.reference(name)
        if name in roles:
            found.append(role_words(roles[name], reference, name, values[name], has_elements))
        elif not has_elements:
            found.append(f"skip={reference}")
        elif is_delay(name) and has(name, "delay"):
            found.append(role_words("delay", reference, name, values[name]))
        elif (
            sheet.counts(name)
            and sheet.element_column() is None
            and not any("element=" in one for one in found)
        ):
            found.append(f"element={reference}")
        elif not is_delay(name):
            found.append(f"skip={reference}")
    return found


def role_words(role: str, reference: str, name: str, values: Floats, along_array: bool = False) -> str:
    """ROLE=COLUMN:UNIT, with the unit that the column's name states, or else the likeliest.

    The values run `along_array` if they are those of one element after another.
    """
    present = plain_words(name)
    largest = np.abs(values).max()
    if role == "phase":
        stated = sorted(present & units_of("angle", "turn").keys())
        are_radians = 0 < largest <= LARGEST_RADIANS or (along_array and _are_unwrapped_radians(values))
        unit = "rad" if are_radians else "deg"
    elif role == "delay":
        stated = sorted(present & units_of("time", "samples").keys())
        unit = "s" if largest < _LONGEST_IN_SECONDS else "ns" if largest < _LONGEST_IN_NANOSECONDS else "ps"
    elif role in ("amplitude", "gain", "loss", "power"):
        stated = sorted(present & units_of("db", "power").keys() - {"power", "w"})
        unit = "db" if role == "loss" or could_be_decibels(values) else "linear"
        role = "amplitude" if role == "gain" and not stated and unit == "linear" else role
    else:
        return f"{role}={reference}"
    return f"{role}={reference}:{next(iter(stated), unit)}"


def _are_unwrapped_radians(values: Floats) -> bool:
    """Even steps of under a circle. In degrees, they would steer a beam by two degrees at most."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > _LEAST_STEP]
    if len(steps) < 2 or not (values % _ROUND_DEG).any():
        return False
    step = np.median(steps)
    return bool(step <= LARGEST_RADIANS and np.median(np.abs(np.diff(steps))) < _EVEN * step)


def phase_degrees(phase: Quantity, sheet: Sheet, name: str) -> tuple[Floats, str]:
    """With NaN for a gap, and the name of the column's unit. Cycles and the like serve as well."""
    stated = words_of(name) & units_of("angle", "turn").keys()
    if (
        len(stated) == 1
        and not stated & phase.units.keys()
        and (phase.unit is None or name in sheet.chosen())
    ):
        unit = stated.pop()
        return sheet.numbers(name, np.nan) * PHASE_UNITS[unit], unit
    return phase.degrees(sheet, name, np.nan), UNIT_NAMES[phase.unit_of(sheet, name)]


def frequency_words(sheet: Sheet, name: str) -> str:
    """For a column of frequencies that states no unit."""
    largest = numbers_in(sheet, name).max()
    unit = "hz" if largest >= LOWEST_BARE_HZ else "mhz" if largest > _HIGHEST_IN_GHZ else "ghz"
    return f"frequency={sheet.reference(name)}:{unit}"


def numbers_in(sheet: Sheet, name: str) -> Floats:
    """For a guess alone: whatever is no finite number counts as 0."""
    values = np.array([as_complex(cell) or 0 for _, cell in sheet.text(name)], complex)
    return np.where(np.isfinite(values), values.real, 0)


def _role_word(name: str, values: Floats) -> str:
    role = role_of(name)
    if role is Role.SIZE:
        is_loss = has(name, "loss", "loss_in_db") and values.max() > -values.min()
        return (
            "loss"
            if is_loss
            else "power"
            if has(name, "power")
            else "gain"
            if has(name, "gain")
            else "amplitude"
        )
    return {Role.REAL: "re", Role.IMAGINARY: "im", Role.PHASE: "phase"}.get(role or Role.WEIGHT, "amplitude")


def _one_form(roles: dict[str, str]) -> dict[str, str]:
    """The first real and imaginary part, or else the first magnitude and phase."""
    is_cartesian = {"re", "im"} <= set(roles.values())
    is_polar = not is_cartesian and bool(set(roles.values()) - {"re", "im"})
    first: dict[str, str] = {}
    for name, role in roles.items():
        is_part = role in ("re", "im")
        if is_part != is_polar:
            first.setdefault(role if is_part or role == "phase" else "size", name)
    return {name: roles[name] for name in first.values()}


def _roles_by_values(values: dict[str, Floats], given: set[str]) -> dict[str, str]:
    names = list(values)
    if not names or len(given) > 1:
        return {}
    if given:
        return {names[0]: {"re": "im", "im": "re", "phase": "amplitude"}.get(given.pop(), "phase")}
    if len(names) == 1:
        one = values[names[0]]
        turns = np.ptp(one) > 90 and np.abs(one).max() <= 360 and not np.allclose(one, one[::-1])
        return {names[0]: "phase" if turns else "amplitude"}
    return dict(zip(names, roles_of_pair(values[names[0]], values[names[1]]), strict=False))


def roles_of_pair(first: Floats, second: Floats) -> tuple[str, str]:
    """Whether two vectors are a real and an imaginary part, or a magnitude and a phase in either order."""
    sizes = np.abs(first).max(), np.abs(second).max()
    if not sizes[1]:
        return "amplitude", "phase"
    are_alike = max(sizes) <= _LIKE_SIZES * min(sizes)
    are_signed = [one.min() < 0 < one.max() for one in (first, second)]
    if (
        are_alike
        and (are_signed[0] or max(sizes) <= 1)
        and (are_signed[1] or max(sizes) <= 1 or max(sizes) > 360)
    ):
        return "re", "im"
    if are_signed[0] != are_signed[1]:
        is_phase_first = are_signed[0] and sizes[0] > 1
    else:
        is_phase_first = sizes[0] > max(90, sizes[1]) or (sizes[1] <= 1 < sizes[0] and first.min() >= 0)
    return ("phase", "amplitude") if is_phase_first else ("amplitude", "phase")

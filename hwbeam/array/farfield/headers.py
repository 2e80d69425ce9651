"""What a column of a pattern table holds, from its header.

The same words serve hwbeam's own `re0`, a chamber's `Gain (dBi)`, FEKO's `Re(Etheta)`, CST's
`Phase(Copol)[deg.]` and HFSS's `dB(RealizedGainPhi) [] - Freq='2.4GHz' Phi='90deg'`.
"""

import math
import re
from dataclasses import dataclass, field

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.vocabulary import DIRECTIONS, WORDS, units_of, words
from hwbeam.base.units import HERTZ

LONGEST_HEADER = 2000  # HFSS lists every design variable in it; the searches below slow down with length
LEVEL_PARTS = ("db", "amplitude", "power")


def _meanings(**rows: str) -> dict[str, str]:
    """The meaning of each word in these rows of the vocabulary."""
    return {word: meaning for meaning, names in rows.items() for word in words(*names.split())}


_VOLTS = {word: size for word, size in units_of("amplitude").items() if word not in WORDS["amplitude"]}
_WATTS = {word: size for word, size in units_of("power").items() if word not in WORDS["power"]}
_PARTS = _meanings(re="re", im="im", phase="phase") | {"ang": "phase"}  # as in HFSS's ang_deg(rETheta)
_COMPONENTS = _meanings(
    theta="theta_component",
    phi="phi_component",
    x="horizontal crosspolar",
    y="vertical copolar",
    right="right",
    left="left",
)
_CARTESIAN = _meanings(ex="x x_component", ey="y y_component", ez="z z_component")
_KINDS = _meanings(realized="realized", directivity="directivity", gain="gain", power="power", field="field")
_KINDS["p"] = "power"  # as in CST's Abs(P)
_DECIBELS = set(units_of("db"))
_LINEAR = set(units_of("linear"))
_ANGLE_UNITS = set(units_of("angle"))
_AXES = _meanings(**{name: name for name in (*DIRECTIONS, "u", "v", "frequency", "element")})
del _AXES["ang"]
_FILLERS = {"angle", *WORDS["counter"]}  # as in "theta angle" and "port no"
_OTHER_WORDS = words(
    "amplitude", "total", "polarization", "normalized", "level", "x_component", "y_component"
)
_VOCABULARY = {*_PARTS, *_COMPONENTS, *_KINDS, *_DECIBELS, *_LINEAR, *_ANGLE_UNITS, *_OTHER_WORDS, "ez"}
_VOCABULARY -= {"p", "h"}
_FREQUENCY = re.compile(r"(\d+(?:[.,p]\d+)?) ?([kmgt]?hz)(?![a-z])", re.IGNORECASE)
_VARIATION = re.compile(r"\b(\w+)\s*=\s*'?([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*([a-z]*)'?", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """A column that says where a row belongs: an angle, a frequency or an element."""

    name: str
    unit: str | None


@dataclass(frozen=True)
class Value:
    """A column of a field's parts."""

    part: str  # re, im, phase, or the level as db, amplitude or power; `level` if its unit is not stated
    component: str  # a value of _COMPONENTS or _CARTESIAN, or `total`
    kind: str  # a value of _KINDS
    unit: str | None = None  # of a phase
    scale: float = 1.0
    element: int | None = None
    fixed: dict[str, float] = field(default_factory=dict)  # the frequency or angle that the header names
    has_other_words: bool = False  # as "noise floor (dB)" has
    is_normalized: bool = False
    says_total: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    meaning: Axis | Value
    numbers: Floats
    reference: str | None = None  # how an overrule names it, in a table


def is_derived(header: str) -> bool:
    """Of a column that follows from the others, and so needs no warning that it is not used."""
    return bool(re.match(r"(?i)\W*(db\()?ax(ial)?\W*ratio", header))


def meaning_of(source: str, header: str) -> Axis | Value | None:
    if len(header) > LONGEST_HEADER:
        return None
    name = _FREQUENCY.sub(" ", _VARIATION.sub(" ", header))
    name = re.sub(r"rE(?=[A-Z])|(?i:(?<=\()re(?=theta|phi|total|l3|[lr]hcp))", "E ", name)  # HFSS's r times E
    name = name.lower().replace("\N{DEGREE SIGN}", " deg ").replace("\N{GREEK SMALL LETTER THETA}", " theta ")
    name = re.sub("[\N{GREEK SMALL LETTER PHI}\N{GREEK PHI SYMBOL}]", " phi ", name)
    name = re.sub(
        r"l3([xy])", r" ludwig\1 ", re.sub(r"db[12]0|(?<![a-z])s[12][12]\b|/m\^?2?", _without_digits, name)
    )
    name = re.sub(r"(?<![a-z])x[\W_]?pol", "xpol", name)
    numbers = re.findall(r"\d+", name)
    written = [column_name(word) for word in re.findall("[a-z]+", name)]
    said = [piece for word in written for piece in _pieces(word) or [word]]
    angle_unit = next((word for word in said if word in _ANGLE_UNITS), None)
    hertz_unit = next((word for word in said if word in HERTZ), None)
    bare = [word for word in said if word not in _ANGLE_UNITS and word not in HERTZ]
    bare = [word for word in bare if word not in _FILLERS] or bare[:1]
    if len(bare) == 1 and bare[0] in _AXES and not numbers:
        return Axis(_AXES[bare[0]], angle_unit or hertz_unit)
    if said == [hertz_unit] and not numbers:
        return Axis("frequency", hertz_unit)
    kinds = {_KINDS[word] for word in said if word in _KINDS}
    if header.count("|") == 2 and not _CARTESIAN.keys().isdisjoint(said):  # as in |Ex|
        kinds.add("field")
    if "dbi" in said or "dbic" in said or "dbd" in said:
        kinds.add("gain")
    kind = next((one for one in dict.fromkeys(_KINDS.values()) if one in kinds), "field")
    is_normalized = not WORDS["normalized"].isdisjoint(said)
    if kind == "realized" and is_normalized:
        kind = "gain"
    part = next((_PARTS[word] for word in said if word in _PARTS), None) or _level(said, kind, bool(kinds))
    if part == "level" and "[]" in header:  # HFSS's mark of a plain ratio
        part = "power"
    if part is None or len(numbers) > 1 or any(len(digits) > 5 for digits in numbers):
        return None
    components = [table[word] for table in (_COMPONENTS, _CARTESIAN) for word in said if word in table]
    return Value(
        part,
        next(iter(components), "total"),
        "absolute" if kind == "gain" and {"dbi", "dbic"} & set(said) else kind,
        angle_unit,
        next(((_VOLTS | _WATTS)[word] for word in said if word in _VOLTS | _WATTS), 1.0),
        int(numbers[0]) if numbers else None,
        dict(_fixed(source, header)),
        not set(said) <= {*_VOCABULARY, *_CARTESIAN, *_AXES, *_VOLTS, *_WATTS},
        is_normalized,
        not WORDS["total"].isdisjoint(said),
    )


def _without_digits(match: re.Match[str]) -> str:
    return " db " if match[0].startswith("db") else " "


def _level(said: list[str], kind: str, names_kind: bool) -> str | None:
    if _DECIBELS & set(said):
        return "db"
    if set(_WATTS) & set(said):
        return "power"
    if set(_VOLTS) & set(said):
        return "amplitude"
    if kind != "field":
        return "power" if _LINEAR & set(said) else "level"
    if (WORDS["amplitude"] - WORDS["supply"]) & set(said):
        return "amplitude"
    return "level" if "level" in said else "amplitude" if names_kind else None


def _pieces(word: str) -> list[str] | None:
    """'realizedgainphi' as its three words. None unless the whole word is made of known ones."""
    if word in _VOCABULARY or word in _AXES:
        return [word]
    for length in range(min(len(word), 12) - 1, 0, -1) if len(word) < 32 else ():
        if word[:length] in _VOCABULARY and (rest := _pieces(word[length:])):
            return [word[:length], *rest]
    return None


def _fixed(source: str, header: str) -> list[tuple[str, float]]:
    stated = _FREQUENCY.search(_VARIATION.sub(" ", header))
    found = (
        [("frequency", float(re.sub("[,pP]", ".", stated[1])) * HERTZ[stated[2].lower()])] if stated else []
    )
    for name, digits, unit in _VARIATION.findall(header):
        axis = _AXES.get(name.lower())
        sizes = HERTZ if axis == "frequency" else {"": 1.0, "deg": 1.0, "rad": math.degrees(1)}
        if axis in ("frequency", "theta", "phi"):
            if unit.lower() not in sizes:
                raise InputError(f"{source}: {name} has no known unit in the column {header!r}")
            found.append((axis, float(digits.replace(",", ".")) * sizes[unit.lower()]))
    return found

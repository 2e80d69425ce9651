"""What a column of a pattern table holds, from its header.

The same words serve hwbeam's own `re0`, a chamber's `Gain (dBi)`, FEKO's `Re(Etheta)`, CST's
`Phase(Copol)[deg.]` and HFSS's `dB(RealizedGainPhi) [] - Freq='2.4GHz' Phi='90deg'`.
"""

import math
import re
from dataclasses import dataclass, field

from hwbeam.base.errors import InputError
from hwbeam.base.units import HERTZ

LONGEST_HEADER = 2000  # HFSS lists every design variable in it; the searches below slow down with length
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9, "kv": 1e3}
_WATTS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6}


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_PARTS = _meanings(re="re real", im="im imag imaginary", phase="phase pha ang cang arg")
_MAGNITUDES = {"abs", "mag", "magnitude", "amp", "amplitude"}
_COMPONENTS = _meanings(
    theta="theta eth",
    phi="phi eph",
    x="ludwigx horiz horizontal cross crosspol crosspolar xpol cx",
    y="ludwigy verti vertical co copol copolar",
    right="rhcp rhc right",
    left="lhcp lhc left",
)
_KINDS = _meanings(
    realized="realized realised grlz rlzd",
    directivity="dir directivity",
    gain="gain",
    power="power p",
    field="e h field",
)
_DECIBELS = {"db", "dbi", "dbic", "dbd", "dbm", "dbw", "dbv", "dbuv", "dbmv", "dba", "dbfs", "dbc"}
_ANGLE_UNITS = _meanings(deg="deg degree degrees", rad="rad radian radians")
_AXES = _meanings(
    theta="theta",
    phi="phi",
    azimuth="az azimuth",
    elevation="el elev elevation",
    angle="angle",
    u="u",
    v="v",
    frequency="f freq frequency",
    element="element port channel elem antenna",
)
_OTHER_WORDS = {"total", "tot", "pol", "normalize", "normalized", "level", "linear", "lin"}
_VOCABULARY = {*_PARTS, *_MAGNITUDES, *_COMPONENTS, *_KINDS, *_DECIBELS, *_ANGLE_UNITS, *_OTHER_WORDS} - {
    "p",
    "h",
}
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
    component: str  # a value of _COMPONENTS, or `total`
    kind: str  # a value of _KINDS
    unit: str | None = None  # of a phase
    scale: float = 1.0
    element: int | None = None
    fixed: dict[str, float] = field(default_factory=dict)  # the frequency or angle that the header names
    has_other_words: bool = False  # as "noise floor (dB)" has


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
    numbers = re.findall(r"\d+", name)
    words = [piece for word in re.findall("[a-z]+", name) for piece in _pieces(word) or [word]]
    angle_unit = next((_ANGLE_UNITS[word] for word in words if word in _ANGLE_UNITS), None)
    bare = [word for word in words if word not in _ANGLE_UNITS and word not in HERTZ]
    bare = [word for word in bare if word not in ("angle", "number", "no", "index", "id")] or bare[:1]
    if len(bare) == 1 and bare[0] in _AXES and not numbers:
        return Axis(_AXES[bare[0]], angle_unit or next((word for word in words if word in HERTZ), None))
    kinds = {_KINDS[word] for word in words if word in _KINDS}
    if "dbi" in words or "dbic" in words or "dbd" in words:
        kinds.add("gain")
    kind = next((one for one in dict.fromkeys(_KINDS.values()) if one in kinds), "field")
    if kind == "realized" and {"normalize", "normalized"} & set(words):
        kind = "gain"
    part = next((_PARTS[word] for word in words if word in _PARTS), None) or _level(words, kind, bool(kinds))
    if part == "level" and "[]" in header:  # HFSS's mark of a plain ratio
        part = "power"
    if part is None or len(numbers) > 1 or any(len(digits) > 5 for digits in numbers):
        return None
    return Value(
        part,
        next((_COMPONENTS[word] for word in words if word in _COMPONENTS), "total"),
        "absolute" if kind == "gain" and {"dbi", "dbic"} & set(words) else kind,
        angle_unit,
        next(((_VOLTS | _WATTS)[word] for word in words if word in _VOLTS | _WATTS), 1.0),
        int(numbers[0]) if numbers else None,
        dict(_fixed(source, header)),
        not set(words) <= {*_VOCABULARY, *_AXES, *_VOLTS, *_WATTS},
    )


def _without_digits(match: re.Match[str]) -> str:
    return " db " if match[0].startswith("db") else " "


def _level(words: list[str], kind: str, names_kind: bool) -> str | None:
    if _DECIBELS & set(words):
        return "db"
    if set(_WATTS) & set(words):
        return "power"
    if kind != "field":
        return "power" if {"linear", "lin"} & set(words) else "level"
    if _MAGNITUDES & set(words) or set(_VOLTS) & set(words):
        return "amplitude"
    return "level" if "level" in words else "amplitude" if names_kind else None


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

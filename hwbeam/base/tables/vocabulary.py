"""The one table of header words, and the one table of units. No reader keeps a list of its own.

`meaning_of` says what a header names. A reader with finer rules takes the sets of `WORDS` through `words`
or `has`, and the units of one kind through `units_of`. Headers are compared as `cells.column_name` spells
them: in lower case, with an underscore between words.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from hwbeam.base.tables.cells import column_name
from hwbeam.base.units import DEGREES, HERTZ, METRES, SECONDS

# A word may stand in several rows: "w" is a weight or watts, and "dec" a radix.
_WORDS = {
    # Where a row belongs.
    "angle": "angle angles ang turntable rotator positioner aspect doa aoa winkel",
    "theta": "theta zenith polar colatitude inclination \N{GREEK SMALL LETTER THETA}",
    "phi": "phi \N{GREEK SMALL LETTER PHI} \N{GREEK PHI SYMBOL}",
    "azimuth": "azimuth az azi azim azimut azimuthal pan yaw bearing heading",
    "elevation": "elevation el elev ele tilt pitch altitude",
    "u": "u",
    "v": "v",
    "frequency": "frequency frequencies freq f rf frequenz",
    "time": "time t timestamp",
    "temperature": "temperature temp",
    "element": "element elements elem channel ch chan port antenna ant mic sensor",
    "beam": "beam pattern",
    "state": "state setting control",
    "code": "code codes word register reg dac bits",
    "mode": "mode",
    "x": "x",
    "y": "y",
    "z": "z",
    "nx": "nx",
    "ny": "ny",
    "nz": "nz",
    "rotation": "rotation",
    "from": "from start",
    "to": "to stop end",
    # What was measured or is wanted there.
    "level": "level levels logmag rssi s21 s12 pegel",
    "gain": "gain gains",
    "directivity": "directivity dir",
    "amplitude": "amplitude amplitudes ampl amp magnitude mag abs modulus voltage current",
    "power": "power pwr",
    "loss": "loss attenuation atten attn att il",
    "phase": "phase phases ph phs pha arg cang",
    "re": "re real wr",
    "im": "im imag imaginary wi quadrature",
    "i": "i",
    "q": "q",
    "weight": "weight weights w wt wts taper window excitation complex value values",
    "tap": "tap taps coef coefs coeff coeffs coefficient coefficients fir numerator",
    "impulse_response": "h h_n b b_n num value",  # what people and MATLAB call a filter's taps
    "denominator": "a den denominator",
    "delay": "delay delays lag ttd skew tau",
    "length": "length",
    "lower": "lower",
    "upper": "upper",
    # Words that qualify those.
    "counter": "index idx n no nr num number id k row",
    "running_number": "trace trc meas measurement sweep scan capture file run test",
    "supply": "voltage current supply bias",  # beside a pattern, these are more likely the amplifier's
    "position": "position pos coord coordinate location loc",
    "phase_angle": "ang angle phi psi shift",  # a phase, in a table that has no directions
    "loss_in_db": "attenuator dsa pad losses backoff reduction down below dämpfung atténuation",
    "coefficient": "coef coeff coeffs coefficient coefficients",  # a weight, in a table that has no taps
    # Whole names that can only mean a part of the weights. They go before any other column.
    "plain_weight": "re real i real_part w_re weight_re im imag imaginary q imaginary_part w_im weight_im "
    "db gain_db level_db amplitude_db amp_db magnitude_db mag_db weight_db amplitude amp magnitude mag "
    "weight weights w deg phase_deg angle_deg rad phase_rad angle_rad",
    "steering": "theta steer scan az azimuth elevation",  # a beam's direction, beside its weights
    "enabled": "enable enabled active on",
    "disabled": "disable disabled",
    "stage": "coarse fine",  # of a delay line
    "sign": "sign polarity",
    "line": "cable coax line electrical feed",
    "velocity": "velocity vf",
    "stimulus": "stimulus",  # what an analyser sweeps
    "memory": "mem memory",  # its stored trace
    "shifter": "ps shifter",
    "attenuator": "attenuator dsa",
    # In the order of preference, where a table of states has several.
    "state_number": "state code word setting control dac decimal dec hex binary bin bits",
    "step": "step reading",
    "always_state": "state code index setting n",  # even where all its numbers are the same
    "no_gain": "voltage current s21 s12",  # these set a state, or may as well stand before a phase
    # Of the columns that could number the elements: the order of preference, and those that need not count.
    "element_number": "element channel port antenna n index",
    "always_element": "element elements elem",
    "usual_counter": "channel n index",
    # The variable that is read, of several.
    "weights_variable": "w weights weight",
    "samples_variable": "x samples data iq",
    "covariance_variable": "r covariance cov rxx",
    "name": "name label",
    "column": "col column",
    "snapshot": "sample samples snapshot",
    "advance": "advance lead",
    "limit": "limit mask target",
    "nominal": "setting set nominal ideal desired target",
    "match": "s11 s22 return rl vswr",
    "error": "error err tolerance",
    "radix": "decimal dec hex hexadecimal binary bin",
    "normalized": "normalized normalised normalize normalise norm relative rel",
    "realized": "realized realised grlz rlzd",
    "field": "e h field",
    "polarization": "pol polarization polarisation",
    # A field's components. The Cartesian ones are also written as a field with x, y or z.
    "total": "total tot",
    "theta_component": "theta eth etheta",
    "phi_component": "phi eph ephi",
    "horizontal": "ludwigx horiz horizontal hor hpol",
    "vertical": "ludwigy verti vertical vert vpol",
    "copolar": "co copol copolar",
    "crosspolar": "cross crosspol crosspolar xpol cx",
    "right": "rhcp rhc right",
    "left": "lhcp lhc left",
    "x_component": "ex",
    "y_component": "ey",
    "z_component": "ez",
    # What starts a row that sums up the rows above it.
    "sum": "total totals sum summe",
    "mean": "mean average avg median mittelwert",
    "minimum": "min minimum",
    "maximum": "max maximum peak",
    "spread": "std stdev stddev rms",
    "count": "count",
}
WORDS: Mapping[str, frozenset[str]] = {name: frozenset(text.split()) for name, text in _WORDS.items()}
IN_ORDER: Mapping[str, list[str]] = {name: text.split() for name, text in _WORDS.items()}

SUMMARIES = ("sum", "mean", "minimum", "maximum", "spread", "count")
DIRECTIONS = ("theta", "phi", "azimuth", "elevation", "angle")
LEVELS = ("loss", "directivity", "gain", "power", "amplitude", "level")
AXES = (*DIRECTIONS, "u", "v", "frequency", "time", "element", "beam", "state", "mode", "temperature")

# What an overrule may call a column, and the kinds of unit that it may then have.
ROLES: Mapping[str, tuple[str, ...]] = {
    **dict.fromkeys((*DIRECTIONS, "rotation", "from", "to"), ("angle",)),
    **dict.fromkeys((*LEVELS, "lower", "upper"), ("db", "amplitude", "power", "linear")),
    **dict.fromkeys(("x", "y", "z"), ("length", "wavelength")),
    **dict.fromkeys(("re", "im", "i", "q"), ("amplitude",)),
    **dict.fromkeys(("element", "beam", "state", "code", "tap"), ("radix",)),
    **dict.fromkeys(("u", "v", "nx", "ny", "nz", "weight", "mode", "temperature"), ()),
    "phase": ("angle", "turn", "radix"),
    "frequency": ("frequency",),
    "time": ("time",),
    "delay": ("time", "samples"),
    "length": ("length",),
}


@dataclass(frozen=True)
class Unit:
    """`size` is in the kind's own unit: degrees, hertz, metres, seconds, volts or watts."""

    kind: str
    size: float = 1.0


def _of_kind(kind: str, sizes: Mapping[str, float] | str) -> dict[str, Unit]:
    sizes = dict.fromkeys(sizes.split(), 1.0) if isinstance(sizes, str) else sizes
    return {word: Unit(kind, size) for word, size in sizes.items()}


UNITS: Mapping[str, Unit] = {
    **_of_kind("angle", {"deg": DEGREES["deg"], "rad": DEGREES["rad"]}),
    # Only a phase is given in these.
    **_of_kind("turn", {"mrad": math.degrees(1e-3), "cycles": 360, "turns": 360}),
    **_of_kind("turn", {"pi": 180, "\N{GREEK SMALL LETTER PI}": 180}),
    **_of_kind("db", "db dbi dbic dbd dbm dbw dbmw dbc dbr db10 db20 dbv dbmv dbuv dbfs dbspl dba"),
    **_of_kind("amplitude", "amplitude voltage v volts vrms pa"),
    **_of_kind("amplitude", {"kv": 1e3, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}),
    **_of_kind("power", {"power": 1, "w": 1, "watts": 1, "mw": 1e-3, "uw": 1e-6}),
    **_of_kind("linear", {"linear": 1, "lin": 1, "percent": 0.01}),
    **_of_kind("frequency", HERTZ),
    **_of_kind("length", {**METRES, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048}),
    **_of_kind("wavelength", "wl"),
    **_of_kind("time", SECONDS),
    **_of_kind("samples", "samples sample"),
    **_of_kind("radix", {"bin": 2, "dec": 10, "hex": 16}),
}

LARGEST_RADIANS = 6.3  # a turn, rounded up: larger angles without a unit are likely degrees

# The first of these that a header names is its role: "Gain Theta (dB)" is a gain, and "Phase delay" a phase.
_PRECEDENCE = (
    *("re", "im", "phase", "delay", "length", *LEVELS, "lower", "upper", "from", "to", "rotation"),
    *(*DIRECTIONS, "frequency", "temperature", "time", "nx", "ny", "nz", "x", "y", "z"),
    *("weight", "tap", "code", "state", "mode", "beam", "element"),
)
_ALONE = ("u", "v", "i", "q")  # letters that have a role only where they are the whole name
_ROLE_OF_UNIT = {"db": "level", "angle": "angle", "frequency": "frequency", "power": "power"}
_COMPONENTS = (
    *("total", "theta_component", "phi_component", "horizontal", "vertical", "copolar", "crosspolar"),
    *("right", "left", "x_component", "y_component", "z_component"),
)
_SETTING = re.compile(r"\w+\s*=\s*'?[-+]?[\d.,]+\s*[^\W\d]*'?|(?<![\w.])\d+(?:[.,p]\d+)? ?(?i:[kmgt]?hz)\b")


@dataclass(frozen=True)
class Meaning:
    """What a header says of its column. Each part is None where it says nothing."""

    role: str | None  # a key of ROLES
    unit: str | None  # a key of UNITS
    component: str | None = None  # of a field: a row of WORDS, such as "total" or "x_component"
    is_normalized: bool = False


def words(*rows: str) -> frozenset[str]:
    """All the words in these rows of `WORDS`, as in `words("gain", "loss")`."""
    return frozenset().union(*(WORDS[row] for row in rows))


def has(name: str, *rows: str) -> bool:
    """Whether a column's name has a word of these rows. A number after a word, as in re3, does not count."""
    return not _words_in(name).isdisjoint(words(*rows))


def units_of(*kinds: str) -> dict[str, float]:
    """The size of each unit of these kinds, as in `units_of("time")["ns"] == 1e-9`."""
    return {word: unit.size for word, unit in UNITS.items() if unit.kind in kinds}


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning:
    """For a header as it is written, or a column's name: 'Pan [deg]' is an azimuth in degrees."""
    name = column_name(_SETTING.sub(" ", header[:400]))  # Phi='0deg' and 2.4 GHz only say which column it is
    present = _words_in(name)
    role = _role_in(name, present)
    kinds = ROLES[role] if role else tuple(_ROLE_OF_UNIT)
    stated = (word for kind in kinds for word in name.split("_")[::-1] if word in units_of(kind))
    unit = next(stated, None)
    if role is None and unit is not None:
        role = _ROLE_OF_UNIT[UNITS[unit].kind]
    if unit == "power" and role == "power":
        unit = None  # the name alone: a power is as often in dBm
    component = _component_in(present) if role in (*LEVELS, "re", "im", "phase") else None
    return Meaning(role, unit, component, bool(present & WORDS["normalized"]))


def _words_in(name: str) -> set[str]:
    written = name.split("_")
    return {*written, *(word.rstrip("0123456789") for word in written)} - {""}


def _role_in(name: str, present: set[str]) -> str | None:
    if (letter := name.rstrip("0123456789_")) in _ALONE:
        return letter
    role = next((role for role in _PRECEDENCE if present & WORDS[role]), None)
    if role not in (*LEVELS, "re", "im", "lower", "upper") and present & units_of("db").keys():
        return "loss" if present & WORDS["loss_in_db"] else "level"  # as in "Theta (dB)"
    if role == "delay" and present & units_of("angle").keys():
        return "phase"
    return role


def _component_in(present: set[str]) -> str | None:
    cartesian = [f"{axis}_component" for axis in "xyz" if axis in present and present & WORDS["field"]]
    return next((name for name in _COMPONENTS if present & WORDS[name] or name in cartesian), None)

"""Touchstone files, versions 1 and 2. Source: the IBIS Open Forum's Touchstone File Format Specification.

scikit-rf's parser is not used: it gives a wrong S21 for some valid files, and refuses others.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.operating import covers_frequency
from hwbeam.base.reading import read_text
from hwbeam.base.units import HERTZ

_SUFFIX = re.compile(r"\.(?:[syzhg](\d{1,3})p|ts)", re.IGNORECASE)
_OPTION_KINDS = {
    **dict.fromkeys(HERTZ, "unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ma", "db", "ri"), "format"),
}
_DEFAULT_OPTIONS = {"unit": "ghz", "parameter": "s", "format": "ma"}
# By port: 1 where the matrix gives a voltage from a current, and -1 where it gives a current.
_GIVES_VOLTAGE = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_NOISE_VALUES = 5  # on each line of noise data
# Two readings at one frequency that differ by more than this share are not noise, but two networks.
_REPEAT_TOLERANCE = 0.1
_PLAIN = str.maketrans("\N{MINUS SIGN}\N{EN DASH};", "-- ", "\N{ZERO WIDTH SPACE}")


@dataclass(frozen=True, eq=False)
class Network:
    source: str
    frequencies_hz: Floats
    s: Complexes  # frequency, port out, port in

    def at(self, frequency_hz: float | None) -> Complexes:
        """Between two points, magnitude and phase are interpolated."""
        low, high = self.frequencies_hz[[0, -1]]
        covers = (
            f"{self.source} covers {low:g} to {high:g} Hz"
            if high > low
            else f"{self.source} is for {low:g} Hz"
        )
        if frequency_hz is None and high > low:
            raise InputError(f"{covers}; choose with {argument('frequency_hz')}")
        wanted = frequency_hz or low
        if not covers_frequency(low, high, wanted, rounded=True):
            raise InputError(f"{covers}, not {wanted:g}; check {argument('frequency_hz')}")
        place = float(np.interp(wanted, self.frequencies_hz, np.arange(len(self.s))))
        before = self.s[int(place)]
        after = self.s[min(int(place) + 1, len(self.s) - 1)]
        share = place % 1
        size = (1 - share) * np.abs(before) + share * np.abs(after)
        return np.asarray(size * np.exp(1j * (np.angle(before) + share * np.angle(after * before.conj()))))


def is_touchstone(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


@dataclass
class _Contents:
    options: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # with their line numbers

    @property
    def is_version_1(self) -> bool:
        return not self.keywords.get("version", "1").startswith("2")


def read_touchstone(path: Path) -> Network:
    """S-parameters, converted if the file holds Y, Z, H or G."""
    if not is_touchstone(path):
        raise InputError(f"{path}: a Touchstone file's name ends in .s2p, .s8p or the like")
    contents = _split(path)
    ports = _port_count(path, contents)
    options, references = _options(path, contents, ports)
    row_of, column_of = _matrix_order(path, contents, ports)
    records = _records(path, contents, ports, 1 + 2 * len(row_of))
    first = records[:, 1::2]
    second = records[:, 2::2]
    matrices = np.zeros((len(records), ports, ports), complex)
    with np.errstate(all="ignore"):
        size = 10 ** (first / 20) if options["format"] == "db" else first
        values = first + 1j * second if options["format"] == "ri" else size * np.exp(1j * np.radians(second))
        matrices[:, column_of, row_of] = values  # the other half, where the file has only one
        matrices[:, row_of, column_of] = values
        frequencies_hz = records[:, 0] * HERTZ[options["unit"]]
    if not (np.isfinite(matrices).all() and np.isfinite(frequencies_hz).all() and frequencies_hz.min() >= 0):
        raise InputError(f"{path} needs finite values, at frequencies that are not negative")
    states_order = contents.is_version_1 or "two port data order" in contents.keywords
    if ports == 2 and not states_order and not np.allclose(matrices[:, 0, 1], matrices[:, 1, 0]):
        warn(f"{path} has no [Two-Port Data Order]; it is read as 21_12, with S21 before S12")
    if options["parameter"] != "s":
        # Version 1 stores them divided by the reference resistance already.
        references = np.ones(ports) if contents.is_version_1 else references
        matrices = _as_scattering(path, matrices, options["parameter"], references)
    return Network(str(path), *in_frequency_order(path, frequencies_hz, matrices))


def _split(path: Path) -> _Contents:
    lines = [line.partition("!")[0].strip() for line in read_text(path).translate(_PLAIN).lower().split("\n")]
    has_points = any("." in line for line in lines if not line.startswith(("#", "[")))
    contents = _Contents()
    section = ""
    for number, line in enumerate(lines, 1):
        if keyword := re.fullmatch(r"\[(.*?)\](.*)", line):
            name = " ".join(re.split(r"[\s_-]+", keyword[1].strip()))
            if section != "begin information" or name == "end information":
                section = name
                contents.keywords[name] = keyword[2].strip()
        elif not line or section in ("begin information", "noise data", "end"):
            continue
        elif line.startswith("#"):
            contents.options = line[1:] if contents.options is None else contents.options
        elif section == "reference" and _lacks_references(contents):
            contents.keywords[section] += f" {line}"
        elif words := line.replace(",", " " if has_points else ".").split():
            contents.rows.append((number, words))
    if "mixed mode order" in contents.keywords:
        raise InputError(f"{path} holds mixed-mode parameters; export it again as single-ended")
    return contents


def _lacks_references(contents: _Contents) -> bool:
    ports = contents.keywords.get("number of ports", "")
    return ports.isdecimal() and len(contents.keywords["reference"].split()) < int(ports[:6])


def _port_count(path: Path, contents: _Contents) -> int:
    suffix = _SUFFIX.fullmatch(path.suffix)
    text = contents.keywords.get("number of ports", (suffix and suffix[1]) or "")
    if not re.fullmatch(r"[0-9]{1,3}", text) or int(text) == 0:
        raise InputError(f"{path} needs [Number of Ports], from 1 to 999, or a name that ends as in .s2p")
    return int(text)


def _options(path: Path, contents: _Contents, ports: int) -> tuple[dict[str, str], Floats]:
    """The option line's words may come in any order, and each has a default."""
    if contents.options is None and contents.rows:
        warn(f"{path} has no option line (such as '# Hz S RI R 50'); it is read as GHz, magnitude and angle")
    given: dict[str, str] = {}
    resistances = []
    # Some releases of scikit-rf write the resistance as (50+0j).
    line = re.sub(r"\(([\d.]+)[-+]0\.?0*j\)", r"\1", contents.options or "")
    for word in re.sub(r"\br(?=\d)", "r ", line).split():
        if word[0].isdigit():
            resistances.append(word)
        elif word not in ("r", "ohm", "ohms") and (
            word not in _OPTION_KINDS or given.setdefault(_OPTION_KINDS[word], word) != word
        ):
            raise InputError(
                f"{path}: the option line cannot have {word[:20]!r}; write it as '# Hz S RI R 50'"
            )
    resistances = contents.keywords.get("reference", "").split() or resistances or ["50"]
    try:
        references = np.broadcast_to([float(word.replace(",", ".")) for word in resistances], ports)
    except ValueError:
        references = np.zeros(1)
    options = _DEFAULT_OPTIONS | given
    if options["parameter"] != "s" and not (np.isfinite(references) & (references > 0)).all():
        raise InputError(f"{path} needs one reference resistance above 0, or one for each port")
    return options, references


def _matrix_order(path: Path, contents: _Contents, ports: int) -> tuple[list[int], list[int]]:
    """The row and the column of each value. Rows come in turn, except in most two-port files."""
    shape = contents.keywords.get("matrix format", "full")
    order = contents.keywords.get("two port data order", "21_12")
    if shape not in ("full", "lower", "upper") or order not in ("21_12", "12_21"):
        raise InputError(
            f"{path}: [Matrix Format] is Full, Lower or Upper, and [Two-Port Data Order] is 12_21 or 21_12"
        )
    kept = {"full": np.ones((ports, ports)), "lower": np.tri(ports), "upper": np.tri(ports).T}[shape]
    rows, columns = (one.tolist() for one in np.nonzero(kept))
    return (columns, rows) if ports == 2 and order == "21_12" else (rows, columns)


def _records(path: Path, contents: _Contents, ports: int, length: int) -> Floats:
    """A row for each frequency. Each must start a line, which shows a wrong port count or a lost value."""
    values: list[float] = []
    for index, (number, words) in enumerate(contents.rows):
        try:
            numbers = [float(word.replace("d", "e")) for word in words]  # Fortran writes 1.0D+9
        except ValueError:
            raise InputError(
                f"{path} is not a readable Touchstone file: line {number} has {' '.join(words)[:40]!r}, "
                "where numbers should be"
            ) from None
        filled = len(values) % length
        # Version 1 marks the start of noise data only by a frequency that does not rise.
        may_be_noise = contents.is_version_1 and ports == 2 and values and not filled
        if (
            may_be_noise
            and numbers[0] <= values[-length]
            and all(len(contents.rows[at][1]) == _NOISE_VALUES for at in range(index, len(contents.rows)))
        ):
            break
        # Version 1 keeps each pair on one line, so only a line with a frequency has an odd count.
        if filled + len(numbers) > length or (contents.is_version_1 and len(numbers) % 2 != (filled == 0)):
            raise InputError(
                f"{path}, line {number}: a {ports}-port file has {length} numbers for each frequency; "
                "check for a missing value, and the number of ports in the file's name"
            )
        values += numbers
    count = len(values) // length
    stated = contents.keywords.get("number of frequencies")
    if not values:
        raise InputError(f"{path} holds no network data")
    if len(values) % length:
        raise InputError(f"{path} is cut short: it needs {length} numbers for each frequency")
    if stated is not None and stated.lstrip("0") != str(count):
        raise InputError(f"{path} has {count} frequencies, and its [Number of Frequencies] is {stated[:20]}")
    return np.reshape(values, (count, length))


def _as_scattering(path: Path, matrices: Complexes, parameter: str, references: Floats) -> Complexes:
    if parameter in "hg" and len(references) != 2:
        raise InputError(f"{path}: only a two-port has {parameter.upper()}-parameters")
    signs = np.resize(_GIVES_VOLTAGE[parameter], len(references))
    unit = np.eye(len(references))
    scale = references ** (-signs / 2)
    normalized = matrices * np.outer(scale, scale)
    try:
        return np.asarray(signs[:, None] * np.linalg.solve(normalized + unit, normalized - unit))
    except np.linalg.LinAlgError:
        raise InputError(f"{path}: its {parameter.upper()}-parameters have no S-matrix") from None


def in_frequency_order(path: Path, frequencies_hz: Floats, s: Complexes) -> tuple[Floats, Complexes]:
    """Segmented and CW sweeps repeat a frequency. Its readings are averaged."""
    distinct_hz, group, counts = np.unique(frequencies_hz, return_inverse=True, return_counts=True)
    means = np.zeros((len(distinct_hz), *s.shape[1:]), complex)
    np.add.at(means, group, s / counts[group, None, None])
    differs = np.abs(s - means[group]).max(axis=(1, 2)) > _REPEAT_TOLERANCE * np.abs(s).max(axis=(1, 2))
    if differs.any():
        raise InputError(
            f"{path} gives different values for {frequencies_hz[differs][0]:g} Hz; keep one sweep in a file"
        )
    return distinct_hz, means

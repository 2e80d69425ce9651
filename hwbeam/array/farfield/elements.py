"""The files that hold an array's element patterns: which they are, their order and their frequencies."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.array.farfield.field import Block, FarField
from hwbeam.array.farfield.hfss import ElementList, read_element_list
from hwbeam.array.farfield.meaning import warn_of_spikes
from hwbeam.array.farfield.reading import FarFieldFile, listed_hz, open_far_fields
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.operating import covers_frequency
from hwbeam.base.reading import files_in_order, warn_if_sorted_as_text
from hwbeam.base.tables.overrule import overrule_of, overruled, plain_file, refusal
from hwbeam.base.units import HERTZ

MAX_SAMPLES = 2**25  # elements times directions: 512 whole spheres in 1-degree steps, which take 4 GB
_SAME_READING = 0.02  # of the peak field; a chamber repeats a reading this well
_SIMULATOR_SUFFIXES = (".ffd", ".ffs", ".ffe", ".out", ".cut", ".msi", ".pln")
_TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".xlsx")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_NAMED_FREQUENCY = re.compile(r"\(f=(\d+(?:\.\d+)?)\)|(\d+(?:[.p]\d+)?) ?([kmg]?hz)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class ElementFields:
    """The pattern of each element, or one for all, at one of the files' frequencies."""

    fields: list[FarField]
    frequencies_hz: list[float]  # all that the files have
    positions_m: Floats | None  # (elements, 3), where the files give them
    symmetry: str | None = None  # as the user states it

    @property
    def frequency_hz(self) -> float | None:
        return self.fields[0].frequency_hz


@dataclass(frozen=True, eq=False)
class ElementSource:
    name: str
    files: list[tuple[Path, Path]]  # each with the path that the user gave for it, and so its overrule
    listed_positions_m: Floats | None = None
    up: str = "y"  # the vertical axis of tables in azimuth and elevation, unless an overrule gives it

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "ElementSource":
        """From files in the order of the elements, a folder of them, or HFSS's list of them."""
        if not paths:
            raise InputError("no file of element patterns is given")
        if len(paths) > 1:
            warn_if_sorted_as_text(paths)
            return cls(str(paths[0]), [file for path in paths for file in cls.of([path]).files])
        files, positions_m = _files_at(plain_file(paths[0]))
        return cls(str(paths[0]), [(file, paths[0]) for file in files], positions_m)

    def read(self, frequency_hz: float | None) -> ElementFields:
        """At the nearest frequency that the files have. One outside their range is refused."""
        fields: list[FarField] = []
        counts: Counter[float] = Counter()
        best = math.inf
        symmetry = None
        for path, given in self.files:  # one at a time, as their text together may not fit in memory
            with overruled(given):
                overrule_of(given).add("up", self.up)
                symmetry = overrule_of(given).get("symmetry") or symmetry
                file = _with_named_frequency(open_far_fields(path), frequency_hz, len(self.files))
            counts.update(_rounded(block.frequency_hz or 0) for block in file.blocks)
            nearest = min(file.frequencies_hz, key=lambda hertz: abs(hertz - (frequency_hz or 0)), default=0)
            nearest_rounded = _rounded(nearest)
            if abs(nearest_rounded - (frequency_hz or 0)) < abs(best - (frequency_hz or 0)):
                best = nearest_rounded
                fields = []
            if nearest_rounded == best:
                for one in file.at(nearest or None):
                    fields.append(_sharing_angles(one, fields, given))
                    warn_of_spikes(one)
                expected = (
                    len(fields) if _NAMED_FREQUENCY.search(path.stem) else max(len(fields), len(self.files))
                )
                check_samples(self.name, expected, len(fields[0].fields))
        known = sorted(hertz for hertz in counts if hertz)
        if len(set(counts.values())) > 1 or (known and 0 in counts):
            raise InputError(f"{self.name} does not have every element at the same frequencies")
        is_open = frequency_hz is None and len(known) > 1
        if is_open or (
            known and frequency_hz and not covers_frequency(known[0], known[-1], frequency_hz, rounded=True)
        ):
            raise InputError(
                f"{self.name} is for {listed_hz(known)}; give one of those as {argument('frequency_hz')}"
            )
        return ElementFields(_on_one_scale(self.name, fields), known, self._positions_m(fields), symmetry)

    def _positions_m(self, fields: list[FarField]) -> Floats | None:
        positions = self.listed_positions_m
        if positions is None and all(one.position_m is not None for one in fields):
            positions = np.array([one.position_m for one in fields])
        is_useful = positions is not None and 1 < len(np.unique(positions, axis=0)) == len(positions)
        return positions if is_useful else None


def _files_at(path: Path) -> tuple[list[Path], Floats | None]:
    """The pattern files, and the elements' positions if a list gives them."""
    if (listed := read_element_list(path)) is not None:
        return _listed_files(path, listed), listed.positions_m
    if not path.is_dir():
        return [path], None
    present = files_in_order(path)
    has_ffd = any(file.suffix.lower() == ".ffd" for file in present)
    for file in present if has_ffd else ():
        if (listed := read_element_list(file)) is not None:
            files = _listed_files(file, listed)
            _name_unused(path, present, [file, *files])
            return files, listed.positions_m
    files = _pattern_files(path, present)
    _name_unused(path, present, files)
    return files, None


def _rounded(hertz: float) -> float:
    return float(f"{hertz:.7g}")


def _sharing_angles(field: FarField, earlier: list[FarField], given: Path) -> FarField:
    """Equal angles are kept once, and checked once."""
    first = earlier[0] if earlier else None
    if (
        first
        and np.array_equal(first.theta_deg, field.theta_deg)
        and np.array_equal(first.phi_deg, field.phi_deg)
    ):
        return replace(field, theta_deg=first.theta_deg, phi_deg=first.phi_deg)
    rows = np.flatnonzero(~np.isnan(field.fields).any(axis=1))
    rows = rows[np.lexsort((field.phi_deg[rows], field.theta_deg[rows]))]
    values = field.fields[rows]
    is_repeat = (np.diff(field.theta_deg[rows]) == 0) & (np.diff(field.phi_deg[rows]) == 0)
    differs = is_repeat & (np.abs(np.diff(values, axis=0)).max(axis=1) > _SAME_READING * np.abs(values).max())
    if differs.any():
        row = rows[differs.argmax()]
        where = f"{field.theta_deg[row]:g}" + (f",{field.phi_deg[row]:g}" if field.has_plane else "")
        problem = f"{field.source}: the angle {where} appears twice"
        if field.other_sweep:
            raise refusal(given, problem, field.other_sweep)
        raise InputError(f"{problem}; keep one sweep of each element")
    return field


def check_samples(name: str, elements: int, directions: int) -> None:
    if elements * directions > MAX_SAMPLES:
        raise InputError(
            f"{name} has {elements} patterns of {directions} directions, and the limit is {MAX_SAMPLES} "
            "samples in all; export them in larger steps, or over the front alone"
        )


def _on_one_scale(name: str, fields: list[FarField]) -> list[FarField]:
    """For equal power into each element, where the files say what each one had."""
    if len({(one.has_phase, one.is_polarized, one.has_plane) for one in fields}) > 1:
        raise InputError(
            f"{name}: the elements' patterns do not all have the same angles, phases and components"
        )
    if len(fields) > 1 and any(one.is_normalized for one in fields):
        warn(
            f"{name} gives gain or directivity, which hides each element's mismatch; "
            "export realized gain or the field for the elements' true levels"
        )
    scales = [one.gain_scale for one in fields if one.gain_scale]
    if len(scales) < len(fields):
        return [replace(one, gain_scale=None) for one in fields]
    return [
        one
        if scale == scales[0]
        else replace(one, fields=one.fields * math.sqrt(scale / scales[0]), gain_scale=scales[0])
        for one, scale in zip(fields, scales, strict=True)
    ]


def _with_named_frequency(file: FarFieldFile, wanted_hz: float | None, file_count: int) -> FarFieldFile:
    """A file that does not hold its frequency may have it in its name. CST's `(f=2.4)` has no unit."""
    named = _NAMED_FREQUENCY.search(file.path.stem)
    if file.frequencies_hz or named is None or (named[3] and file_count == 1):
        return file
    value = float((named[1] or named[2]).lower().replace("p", "."))
    if value == 0:
        return file
    sizes = [HERTZ[named[3].lower()]] if named[3] else list(HERTZ.values())
    # With nothing to go by, the unit is the one that gives a microwave frequency.
    hertz = value * min(sizes, key=lambda size: abs(math.log(value * size / (wanted_hz or 5e9))))
    fields = [replace(one, frequency_hz=hertz) for one in file.at(None)]
    return FarFieldFile(file.path, [Block(hertz, fields.copy)])


def _listed_files(path: Path, listed: ElementList) -> list[Path]:
    present = {
        file.stem.lower(): file for file in files_in_order(path.parent) if file.suffix.lower() == ".ffd"
    }
    files = [present[name.lower()] for name in listed.file_names if name.lower() in present]
    missing = [f"{name}.ffd" for name in listed.file_names if name.lower() not in present]
    if missing and len(files) != 1:
        raise InputError(f"{path} lists files that are not beside it: {_few(missing)}")
    if missing:
        warn(
            f"{path} lists {len(listed.file_names)} files, and only {files[0].name} is there; "
            "it is used for every element"
        )
    return files


def _pattern_files(folder: Path, present: list[Path]) -> list[Path]:
    """Those of the most common kind, and of the most common name but for its numbers."""
    for suffixes in (_SIMULATOR_SUFFIXES, _TABLE_SUFFIXES):
        if kinds := Counter(file.suffix.lower() for file in present if file.suffix.lower() in suffixes):
            break
    else:
        raise InputError(
            f"{folder} holds no pattern file ({', '.join(_SIMULATOR_SUFFIXES + _TABLE_SUFFIXES)})"
        )
    files = [file for file in present if file.suffix.lower() == kinds.most_common(1)[0][0]]
    families = Counter(_family(file) for file in files)
    family, size = families.most_common(1)[0]
    has_one_family = size > 1 and all(other == 1 for name, other in families.items() if name != family)
    if has_one_family and (size == len(files) or not _count_up(files)):
        files = [file for file in files if _family(file) == family]
        _check_numbers(folder, files)
    elif len(files) > 1:
        warn(f"{folder}: the elements are taken in the order {_few([file.name for file in files])}")
    return files


def _count_up(files: list[Path]) -> bool:
    """Whether the first numbers in their names count them from 0 or 1, as in 1_left, 2_middle, 3_right."""
    numbers = [float(found[0]) for file in files if (found := _NUMBER.search(file.stem))]
    return any(numbers == list(range(first, first + len(files))) for first in (0, 1))


def _family(file: Path) -> str:
    return _NUMBER.sub("#", file.stem.lower())


def _check_numbers(folder: Path, files: list[Path]) -> None:
    numbers = np.array([[float(digits) for digits in _NUMBER.findall(file.stem)] for file in files])
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    if varying.shape[1] == 1 and (steps := np.diff(varying[:, 0])).max() > 1.5 * steps.min():
        before = files[int(steps.argmax())]
        after = files[int(steps.argmax()) + 1]
        warn(f"{folder}: the numbers jump from {before.name} to {after.name}; check that no file is missing")
    if varying.shape[1] > 1 and not _NAMED_FREQUENCY.search(files[0].stem):
        label = _NUMBER.split(files[0].stem.lower())[int(np.ptp(numbers, axis=0).nonzero()[0][0])]
        differs = np.ptp(varying - varying[:, :1], axis=0).any()
        if differs and not re.search(r"(?<![a-z])(y|r|row)[\W_]*$", label):
            warn(
                f"{folder}: the elements are taken in the order {files[0].name}, {files[1].name} and so on, "
                "and a grid is numbered along x first; if the last number is not the column, rename the files"
            )


def _name_unused(folder: Path, present: list[Path], used: list[Path]) -> None:
    if unused := [file.name for file in present if file not in used]:
        warn(f"{folder}: not used as element patterns: {_few(unused)}")


def _few(names: list[str]) -> str:
    """Each name, but for the middle of a long numbered series."""
    series: dict[str, list[str]] = {}
    for name in names:
        series.setdefault(_NUMBER.sub("#", name), []).append(name)
    return ", ".join(
        ", ".join(run) if len(run) <= 4 else f"{run[0]} to {run[-1]} ({len(run)} files)"
        for run in series.values()
    )

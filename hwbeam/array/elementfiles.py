"""Element patterns from files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.array.farfield import is_far_field, main_component, read_far_fields
from hwbeam.array.geometry import Array, ElementPatterns
from hwbeam.base.arguments import argument
from hwbeam.base.columns import signed_degrees, without_radians
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.reading import files_in_order
from hwbeam.base.sheet import read_sheet
from hwbeam.base.writing import MARK

_ANGLE_COLUMNS = ("angle_deg", "theta_deg")


def read_element_patterns(
    paths: Sequence[Path], frequency_hz: float | None, plane: str | None = None, component: str | None = None
) -> ElementPatterns:
    """From one CSV, or from simulators' files: one for each element in order, or a folder of them."""
    files = [file for path in paths for file in (_far_field_files(path) if path.is_dir() else [path])]
    if len(files) == 1 and not is_far_field(files[0]):
        return _read_csv(files[0])
    cuts = [field.cut(plane) for file in files for field in read_far_fields(file, frequency_hz)]
    if any(not np.array_equal(cut.angles_deg, cuts[0].angles_deg) for cut in cuts):
        raise InputError(f"{files[0]} and the other elements' files do not have the same angles")
    fields = np.stack([cut.fields for cut in cuts], axis=1)
    return _in_angle_order(files[0], cuts[0].angles_deg, main_component(str(files[0]), fields, component))


def patterns_as_csv(patterns: ElementPatterns) -> str:
    count = patterns.fields.shape[1]
    header = ",".join(
        ["angle_deg", *(f"{part}{element}" for element in range(count) for part in ("re", "im"))]
    )
    table = np.column_stack([patterns.angles_deg, np.ascontiguousarray(patterns.fields).view(float)]) + 0.0
    return "\n".join([f"# {MARK}", header, *(",".join(f"{value:.9g}" for value in row) for row in table), ""])


def _far_field_files(folder: Path) -> list[Path]:
    files = [path for path in files_in_order(folder) if path.suffix.lower() in (".ffd", ".ffs", ".out")]
    if not files:
        raise InputError(f"{folder} holds no .ffd, .ffs or NEC .out file")
    return files


def _read_csv(path: Path) -> ElementPatterns:
    def is_header(names: Sequence[str]) -> bool:
        return len(names) > 2 and any(name.replace("_rad", "_deg") in _ANGLE_COLUMNS for name in names)

    sheet = without_radians(read_sheet(path, is_header, "angle_deg,re0,im0,re1,im1,..."))
    angle = next(name for name in _ANGLE_COLUMNS if name in sheet.columns)
    parts = {
        (match[1], int(match[2])): name
        for name in sheet.columns
        if (match := re.fullmatch(r"(re|im)_?(\d{1,5})", name))
    }
    sheet.check_other_columns([angle, "re0", "im0", *parts.values()])
    numbers = sorted({number for _, number in parts})
    first = 1 if numbers[:1] == [1] else 0
    wanted = range(first, max(numbers, default=0) + 1)
    for number in wanted:
        for part in ("re", "im"):
            if (part, number) not in parts:
                raise InputError(f"{path}: the column {part}{number} is missing")
    columns = [
        sheet.numbers(parts["re", number]) + 1j * sheet.numbers(parts["im", number]) for number in wanted
    ]
    return _in_angle_order(path, sheet.numbers(angle), np.column_stack(columns))


def _in_angle_order(path: Path, angles: Floats, responses: Complexes) -> ElementPatterns:
    angles = signed_degrees(angles)
    rows = np.flatnonzero(np.abs(angles) <= 90)
    rows = rows[np.argsort(angles[rows])]
    angles, responses = angles[rows], responses[rows]
    # A full circle from 0 to 360 has broadside twice.
    is_repeat = np.append(
        False, (np.diff(angles) == 0) & np.isclose(responses[1:], responses[:-1]).all(axis=1)
    )
    angles, responses = angles[~is_repeat], responses[~is_repeat]
    if len(angles) < 4 or angles[0] >= 0 or angles[-1] <= 0 or np.ptp(angles) < 10:
        raise InputError(f"{path}: angle_deg must be degrees from broadside, on both sides of 0")
    if (np.diff(angles) == 0).any():
        raise InputError(f"{path}: the angle {angles[np.argmin(np.diff(angles))]:g} appears twice")
    if not responses.any():
        raise InputError(f"{path}: every response is zero")
    if angles[0] > -89 or angles[-1] < 89:
        warn(f"{path} covers {angles[0]:g} to {angles[-1]:g} degrees; beyond that its end values are held")
    return ElementPatterns(angles, responses)


def with_element_patterns(array: Array, patterns: ElementPatterns, add_position_phase: bool) -> Array:
    count = patterns.fields.shape[1]
    if count == 1:  # one pattern for every element
        patterns = ElementPatterns(patterns.angles_deg, np.repeat(patterns.fields, len(array), axis=1))
        count, add_position_phase = len(array), True
    if array.planar or count != len(array):
        raise InputError(
            f"the element patterns describe a line of {count} elements; this array "
            + ("is planar" if array.planar else f"has {len(array)}")
        )
    position_phase = phasor(2 * np.pi * np.outer(np.sin(np.radians(patterns.angles_deg)), array.x))
    responses = patterns.fields * position_phase if add_position_phase else patterns.fields

    def likeness(assumed_phase: Complexes | float) -> float:
        """Elements of one array radiate much alike once the right position phase is taken out."""
        bare = responses / assumed_phase
        return float(np.abs((bare[:, 1:] * bare[:, :-1].conj()).sum(axis=0)).sum())

    mends = {
        f"lack the elements' position phase; add {argument('add_position_phase', True)}": likeness(1.0),
        "are mirrored, or use exp(-jwt); angles must grow toward the last element": likeness(
            1 / position_phase
        ),
    }
    if add_position_phase:
        mends = {
            f"already hold the position phase; drop {argument('add_position_phase', True)}": likeness(
                position_phase**2
            )
        }
    problem = max(mends, key=lambda mend: mends[mend])
    if mends[problem] > 1.5 * likeness(position_phase):
        raise InputError(f"the element patterns {problem}")
    return Array(array.positions_wl, ElementPatterns(patterns.angles_deg, responses))

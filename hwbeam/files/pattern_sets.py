"""Several measured cuts, one for each beam: from as many files, from a folder, or from one table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, ignoring_warnings, recording_warnings, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.reading import warn_if_sorted_as_text
from hwbeam.base.tables.across import axis_across
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.overrule import overrule_of, overruled, plain_file, refusal
from hwbeam.base.tables.sheet import read_table
from hwbeam.base.tables.vocabulary import has, words
from hwbeam.base.writing import MARK
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import FEWEST_POINTS, read_pattern
from hwbeam.files.plans import in_number_order

_BEAM_WORDS = words("beam", "state", "step", "counter")


def read_pattern_set(
    paths: Sequence[Path], count: int, layout: Layout, frequency_hz: float | None
) -> list[tuple[Floats, Floats]]:
    """Each cut's angles and levels. `count` are expected."""
    if len(paths) == 1 and plain_file(paths[0]).is_dir():
        with overruled(paths[0]) as folder:
            files = in_number_order([one for one in folder.iterdir() if one.is_file() and one.name[0] != "."])
            if len(files) != 1:
                return [read_pattern(file, layout, frequency_hz) for file in files]
        paths = files
    if len(paths) != 1:
        warn_if_sorted_as_text(paths)
        return [read_pattern(path, layout, frequency_hz) for path in paths]
    layouts = _layouts_in(paths[0], count, layout)
    texts = list[str]()
    with ignoring_warnings(), recording_warnings(texts):
        cuts = [read_pattern(paths[0], one, frequency_hz) for one in layouts]
    for text in texts:
        if not text.endswith(" not used"):  # each cut names the others' columns
            warn(text)
    return cuts


def _layouts_in(path: Path, count: int, layout: Layout) -> list[Layout]:
    with overruled(path) as file:
        for key in ("boresight", "values"):  # each cut is read with them
            overrule_of(file).get(key)
        sheet = read_table(file)
    if len(sheet.rows) == count and len(sheet.columns) > count + 1 and axis_across(sheet.titles):
        return [replace(layout, row=number) for number in range(1, count + 1)]
    for name in sheet.columns:
        if words_of(name) <= _BEAM_WORDS and has(name, "beam", "state", "step") and sheet.varies(name):
            cells = list(dict.fromkeys(cell for _, cell in sheet.text(name)))
            if sheet.has_numbers(name):
                cells = [f"{one:.12g}" for one in np.unique(sheet.numbers(name))]
            return [replace(layout, where={**layout.where, sheet.reference(name): one}) for one in cells]
    numbers = [
        str(origin.number)
        for origin, name in zip(sheet.origins, sheet.columns, strict=True)
        if sheet.has_numbers(name) and name != "index"
    ]
    problem = (
        f"{path} should hold {count} patterns: with a column named beam, or as a column of angles "
        f"and then {count} of levels"
    )
    for name in filter(None, sheet.columns):
        rows = Counter(cell for _, cell in sheet.text(name))
        if len(rows) == count and min(rows.values()) >= FEWEST_POINTS:
            raise refusal(path, problem, f"beam={sheet.reference(name)}")
    if len(numbers) != count + 1 or layout.level.column or layout.angle.column:
        raise InputError(problem)
    angle = replace(layout.angle, column=numbers[0])
    return [replace(layout, angle=angle, level=replace(layout.level, column=one)) for one in numbers[1:]]


def element_fields_as_csv(
    fields_at: Callable[[Floats, Floats], Complexes], channel_errors: Complexes | None
) -> str:
    """A line's element patterns at every degree, with their position phase and any channel errors."""
    angles_deg = np.arange(-90.0, 91)
    fields = fields_at(np.sin(np.radians(angles_deg)), np.zeros_like(angles_deg))
    if channel_errors is not None:
        fields = fields * channel_errors
    title = f"# {MARK}: fitted element patterns{'' if channel_errors is None else ', with channel errors'}"
    header = ",".join(["angle_deg", *(f"re{one},im{one}" for one in range(fields.shape[1]))])
    rows = [
        ",".join([f"{angle:g}", *(f"{one.real:.6f},{one.imag:.6f}" for one in row)])
        for angle, row in zip(angles_deg, fields, strict=True)
    ]
    return "\n".join([title, header, *rows, ""])

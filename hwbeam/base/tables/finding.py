"""From a file's lines to the cells that are read: the layout, the blocks, and then the overrule."""

import math
import re
from dataclasses import replace
from pathlib import Path

from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.tables.across import under_first_row, unfolded
from hwbeam.base.tables.blocks import blocks_of
from hwbeam.base.tables.cells import NUMBER_START, as_real, column_name, is_value, split_cells
from hwbeam.base.tables.choosing import chosen_cells
from hwbeam.base.tables.grid import Grid, grid_of
from hwbeam.base.tables.joining import joined
from hwbeam.base.tables.layout import IsHeader, TableLayout, by_shape, fits_its_rows, under_known_header
from hwbeam.base.tables.lines import Lines
from hwbeam.base.tables.overrule import Source, as_given, overrule_of, part_key, plain_file, refusal
from hwbeam.base.tables.vocabulary import DIRECTIONS, ROLES, UNITS, meaning_of


def chosen_lines(source: Source, lines: Lines) -> Lines:
    """With lines=FROM-TO: those lines, and the words above the first of them, which may be its header."""
    if not (spans := _spans(source)):
        return lines
    first = min(span.start for span in spans)
    above = [(number, line) for number, line in lines if number < first]
    while above and _is_row(above[-1][1]):
        above.pop()
    last_row = max((number for number, line in above if NUMBER_START.match(line)), default=0)
    rows = [(number, line) for number, line in lines if any(number in span for span in spans)]
    return [*((number, line) for number, line in above if number > last_row), *rows]


def within_lines(source: Source, layout: TableLayout) -> TableLayout:
    """Without what stands between the header and the rows that lines= names."""
    if not (spans := _spans(source)):
        return layout
    first = min(span.start for span in spans)
    return replace(layout, body=[(number, line) for number, line in layout.body if number >= first])


def _spans(source: Source) -> list[range]:
    spans = []
    for text in overrule_of(source).all("lines"):
        if not (match := re.fullmatch(r"([0-9]{1,9})(-([0-9]{1,9})?)?", text)):
            raise InputError(f"{as_given(source)}: lines= is FROM-TO, as in 5-185, or 5- for the rest")
        spans.append(range(int(match[1]), int(match[3] or (10**9 if match[2] else match[1])) + 1))
    return spans


def _is_row(line: str) -> bool:
    """Whole or damaged. A header has more words than numbers, or a role in its corner."""
    if NUMBER_START.match(line.lstrip(',;|"')):
        return True
    cells = re.split(r'[,;|\s"]+', line.strip(' \t,;|"'))
    numbers = sum(not math.isnan(as_real(cell)) for cell in cells)
    return 2 * numbers >= len(cells) and meaning_of(cells[0]).role not in DIRECTIONS


def layout_of(source: str, lines: Lines, is_header: IsHeader | None) -> TableLayout:
    known = under_known_header(lines, is_header) if is_header else None
    known = known and within_lines(source, known)
    layout = known if known and fits_its_rows(known) else by_shape(lines) or known
    if layout is None:
        raise InputError(f"{source} holds no table of numbers")
    return within_lines(source, layout)


def read_grid(source: str, lines: Lines, layout: TableLayout, is_header: IsHeader | None) -> Grid:
    overrule = overrule_of(source)
    source = as_given(source)
    if key := part_key(overrule.file):
        overrule.all(key)  # it chose the lines
    blocks = blocks_of(source, lines, layout)
    for number, line in blocks[0].layout.above[-1:] if not any(layout.titles) else ():
        if all(map(is_value, split_cells(line, layout.separator))):
            warn(f"{source}, line {number} has other cells than the rows below it, and is taken for a title")
    if key == "variable" or plain_file(source).suffix.lower() == ".npy":
        grid = grid_of(source, layout)  # block= chose among the matrices of a stack
    else:
        grid = joined(source, blocks, overrule, is_header)
    if not overrule.has("across"):
        return chosen_cells(grid, overrule)
    grid = chosen_cells(grid if any(grid.titles) else under_first_row(grid), overrule)
    return unfolded(grid, overrule) or grid


def unknown_header(path: Path, lines: Lines, wanted_header: str) -> InputError:
    """It ends with the roles of the first example in `wanted_header`, for the columns that fit them best."""
    problem = f"{path} has no header line that gives the units; expected {wanted_header}"
    if (layout := by_shape(lines)) is None:
        return InputError(problem)
    with ignoring_warnings():
        grid = grid_of(str(path), blocks_of(str(path), lines, layout)[0].layout)
    if any(grid.titles):
        names = ", ".join(repr(title[:40]) for title in grid.titles[:8])
        problem = f"{path}: the header {names} does not give the roles and units; expected {wanted_header}"
    wanted = [meaning_of(name) for name in re.split(r", | or ", wanted_header)[0].split(",")]
    present = [meaning_of(title) for title in grid.titles]
    free = [index for index in range(len(present)) if any(map(is_value, grid.cells(index)))]
    free = [
        index
        for index in free
        if present[index].role != "element" and column_name(grid.titles[index]) != "index"
    ]
    named = {one.role: index for index in free[::-1] if (one := present[index]).role}
    roles = {one.role: one.unit for one in wanted if one.role}
    free = [index for index in free if index not in map(named.get, roles)]
    words = []
    for role, unit in roles.items():
        if role in named or free:
            index = named[role] if role in named else free.pop(0)
            own = present[index].unit
            unit = own if own and UNITS[own].kind in ROLES[role] else unit
            words.append(f"{role}={index + 1}:{unit}" if unit else f"{role}={index + 1}")
    return refusal(path, problem, *words) if words else InputError(problem)

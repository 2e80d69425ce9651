"""One table from a file's blocks: those that the user names, all of them together, or the likeliest."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.blocks import Block
from hwbeam.base.tables.cells import column_name, is_value, split_cells
from hwbeam.base.tables.choosing import title_for
from hwbeam.base.tables.grid import Grid, Origin, grid_of
from hwbeam.base.tables.layout import IsHeader
from hwbeam.base.tables.overrule import Overrule, refusal, with_overrule
from hwbeam.base.tables.vocabulary import AXES, DIRECTIONS, ROLES, UNITS, has, meaning_of

_STATEMENT = re.compile(
    r"([^\W\d_]+)?(?: ?[(\[](\w+)[)\]])?[\s=:,;#'\"]*"  # a name, and perhaps its unit
    r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?([^\W\d]+|\N{DEGREE SIGN})?",
    re.IGNORECASE,
)
_TITLE_LINES = 4  # above a block, in which its frequency or its number is looked for
_MOST_LISTED = 6


def joined(source: str, blocks: Sequence[Block], overrule: Overrule, is_header: IsHeader | None) -> Grid:
    _warn_of_footer(source, blocks[-1])
    if numbers := overrule.all("block"):
        return _together(source, [blocks[_index(source, blocks, number)] for number in numbers])
    if len(blocks) == 1:
        return grid_of(source, blocks[0].layout)
    grids = [grid_of(source, block.layout) for block in blocks]
    if len({_names(grid) for grid in grids}) > 1:
        return _likeliest(source, blocks, grids, is_header)
    if (labelled := _with_stated_column(blocks, grids)) is not None:
        return labelled
    is_repeated = _repeat_their_axes(grids)
    if any(block.is_set_apart for block in blocks) and not _continue(grids):
        return _likeliest(source, blocks, grids, is_header)
    if is_repeated and not overrule.has("where", "row"):
        warn(
            f"{source} has {len(blocks)} blocks that start with the same column, and they are read as one "
            f"table; for one of them, give {with_overrule(source, 'block=1')}"
        )
    return _stacked(grids)


def described(block: Block) -> str:
    """Its lines, and the words above it."""
    layout = block.layout
    words = [line for _, line in layout.above[-1:] or layout.header[:1]]
    title = " ".join("".join(words).strip(' \t,;"#%!').split())
    lines = f"lines {layout.body[0][0]} to {layout.body[-1][0]}" if layout.body else "no rows"
    return f"{lines}, {title[:70]!r}" if title else lines


def _names(grid: Grid) -> tuple[str, ...]:
    return tuple(map(column_name, grid.titles))


def _index(source: str, blocks: Sequence[Block], number: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", number) and 1 <= int(number) <= len(blocks)):
        raise InputError(f"{source} has no block {number!r}; it has {_listed(blocks)}")
    return int(number) - 1


def _listed(blocks: Sequence[Block]) -> str:
    texts = [f"{number} ({described(block)})" for number, block in enumerate(blocks[:_MOST_LISTED], 1)]
    return ", ".join(texts) + (f" and so on to {len(blocks)}" if len(blocks) > _MOST_LISTED else "")


def _together(source: str, blocks: Sequence[Block]) -> Grid:
    """Blocks with the same header follow each other, and others stand side by side."""
    first, *others = grids = [grid_of(source, block.layout) for block in blocks]
    if len({_names(grid) for grid in grids}) == 1:
        return _with_stated_column(blocks, grids) or _stacked(grids)
    titles = list(first.titles)
    rows = list(first.rows)
    for grid in others:
        start = int(_names(grid)[0] == _names(first)[0] and len(grid.titles) > 1 and any(grid.titles))
        if len(grid.rows) != len(rows) or (start and grid.cells(0) != first.cells(0)):
            raise InputError(
                f"{source}: blocks with different columns can be joined only if their rows match"
            )
        titles += grid.titles[start:]
        rows = [
            (line, cells + more[start:]) for (line, cells), (_, more) in zip(rows, grid.rows, strict=True)
        ]
    origins = tuple(Origin(number, title) for number, title in enumerate(titles, 1))
    return Grid(source, tuple(titles), rows, "", origins)


def _stacked(grids: Sequence[Grid]) -> Grid:
    return replace(grids[0], rows=[row for grid in grids for row in grid.rows])


def _with_stated_column(blocks: Sequence[Block], grids: Sequence[Grid]) -> Grid | None:
    """Where each block's title gives its frequency, beam, element or phi, that becomes a last column."""
    present = {meaning_of(title).role for title in grids[0].titles}
    roles = {"frequency", "beam", "element", *(["phi"] if "theta" in present else [])} - present
    if len(blocks) < 2 or not any(grids[0].titles):
        return None
    is_sweep = meaning_of(grids[0].titles[0]).role in AXES
    if is_sweep and _continue(grids) and not any(block.is_set_apart for block in blocks):
        return None  # comments within one table
    if not is_sweep and any(len(grid.rows) > 1 for grid in grids) and present.isdisjoint(AXES):
        roles.discard("element")  # an element has one weight and one position, so these are subarrays
    stated = [_stated(block) for block in blocks]
    for role in sorted(roles):
        values = [one[role] for one in stated if role in one]
        if len(set(values)) == len(blocks) and len({unit is None for _, unit in values}) == 1:
            break
    else:
        return None
    unit = values[0][1]
    rows = []
    for grid, (number, own) in zip(grids, values, strict=True):
        if own != unit:
            number = (
                f"{float(number.replace(',', '.')) * UNITS[own or ''].size / UNITS[unit or ''].size:.12g}"
            )
        has_commas = any("," in cell for cell in grid.rows[0][1])
        cell = number.replace(".", ",") if has_commas else number.replace(",", ".")
        rows += [(line, (*cells, cell)) for line, cells in grid.rows]
    if role == "phi" and unit is None:
        unit = next(one.unit for one in map(meaning_of, grids[0].titles) if one.role == "theta")
    titles = (*grids[0].titles, title_for(role, unit))
    origins = (*grids[0].origins, Origin(len(titles), titles[-1]))
    return replace(grids[0], titles=titles, rows=rows, origins=origins, caption="")


def _stated(block: Block) -> dict[str, tuple[str, str | None]]:
    """The numbers in the lines above it, each with its unit, by their roles."""
    found = {}
    for _, line in block.layout.above[-_TITLE_LINES:]:
        for name, before, number, after in _STATEMENT.findall(line[:400]):
            units = [word for word in (column_name(after), column_name(before)) if word in UNITS]
            is_frequency = any(UNITS[word].kind == "frequency" for word in units)
            if role := "frequency" if is_frequency else meaning_of(name).role:
                found[role] = number, next((word for word in units if UNITS[word].kind in ROLES[role]), None)
    return found


def _continue(grids: Sequence[Grid]) -> bool:
    """Whether the first column runs on from block to block, as it does over the pages of a printout."""
    cells = [cell.replace(",", ".") for grid in grids for cell in grid.cells(0)]
    if len(grids[0].titles) < 2 or not all(re.fullmatch(r"[-+]?\d+\.?\d*", cell) for cell in cells):
        return False
    values = list(map(float, cells))
    return len(set(values)) == len(values) and sorted(values) in (values, values[::-1])


def _repeat_their_axes(grids: Sequence[Grid]) -> bool:
    """Whether nothing in the rows tells one block from the next."""
    first, second = grids[:2]
    if len(first.titles) < 2 or len(set(first.cells(0))) < 3 or first.cells(0) != second.cells(0):
        return False

    def tells_apart(index: int) -> bool:
        is_axis = meaning_of(first.titles[index]).role in AXES or len(set(first.cells(index))) == 1
        return is_axis and first.cells(index) != second.cells(index)

    return not any(map(tells_apart, range(1, len(first.titles))))


def _likeliest(
    source: str, blocks: Sequence[Block], grids: Sequence[Grid], is_header: IsHeader | None
) -> Grid:
    """The only one with a known header, or the first of several cuts. Any other choice is the user's."""
    known = [index for index, grid in enumerate(grids) if is_header and is_header(_names(grid))]
    fitting = known or list(range(len(grids)))
    copolar = [index for index in fitting if not _is_crosspolar(blocks[index])] or fitting
    longest = max(len(grids[index].rows) for index in copolar)
    best = next(index for index in copolar if 2 * len(grids[index].rows) > longest)  # and not a preamble
    are_cuts = all(
        meaning_of(grids[index].titles[0]).role in DIRECTIONS and _names(grids[index]) == _names(grids[best])
        for index in fitting
    )
    listed = f"{source} has {len(blocks)} blocks: {_listed(blocks)}"
    if len(known) != 1 and not are_cuts:
        are_parts = len({_names(grid) for grid in grids}) == len(grids) == 2 and all(
            map(any, map(_names, grids))
        )
        both = ", or both, to set them side by side" if are_parts else ""
        raise refusal(source, f"{listed}; choose one{both}", f"block={best + 1}")
    other = with_overrule(source, f"block={1 if best else 2}")
    warn(f"{listed}. Block {best + 1} is read; for another, give {other}")
    return grids[best]


def _is_crosspolar(block: Block) -> bool:
    text = " ".join(line for _, line in (*block.layout.above[-1:], *block.layout.header))
    name = column_name(re.sub(r"(?i)\bx-pol", "xpol", text))
    return has(name, "crosspolar") and not has(name, "copolar")


def _warn_of_footer(source: str, block: Block) -> None:
    """Lines with mostly numbers could be rows that were not recognised."""
    for number, line in block.footer:
        cells = list(filter(None, split_cells(line, block.layout.separator)))
        if 2 * sum(map(is_value, cells)) > len(cells):
            warn(f"{source}, line {number} and those below it are taken for a footer, and are not read")
            return

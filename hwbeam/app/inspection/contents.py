"""What stands in a file, whatever it is for: its worksheets, variables, blocks and columns."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes
from hwbeam.base.reading import files_in_order, read_bytes, read_start
from hwbeam.base.tables.cells import as_complex
from hwbeam.base.tables.choosing import find_column
from hwbeam.base.tables.matfile import MAX_VALUES, is_array_file, read_arrays
from hwbeam.base.tables.overrule import overrule_of, overruled, plain_file
from hwbeam.base.tables.sheet import Sheet, read_blocks
from hwbeam.base.tables.vocabulary import meaning_of
from hwbeam.base.tables.workbook import worksheet_names

_MOST_TEXTS = 4  # of a column's words, as examples


@dataclass(frozen=True)
class Column:
    """Or a variable. The range of complex numbers is that of their magnitudes."""

    name: str
    role: str | None
    unit: str | None
    lowest: float | None
    highest: float | None
    distinct: int
    is_complex: bool
    texts: list[str]  # the first few cells that are no numbers
    number: int | None = None  # of a column, as an overrule counts it
    shape: list[int] | None = None  # of a variable


@dataclass(frozen=True)
class TableBlock:
    sheet: str | None
    block: int
    caption: str
    lines: list[int]  # its first and last row
    rows: int
    columns: list[Column]


@dataclass(frozen=True)
class Contents:
    files: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    variables: list[Column] = field(default_factory=list)
    blocks: list[TableBlock] = field(default_factory=list)


def contents_of(path: Path, is_table: bool) -> Contents:
    """As far as it can be read. The readers say what is wrong with the rest."""
    file = plain_file(path)
    if file.is_dir():
        names = [one.name for one in files_in_order(file)]
        return Contents(files=names + sorted(f"{one.name}/" for one in file.iterdir() if one.is_dir()))
    with suppress(InputError):
        if is_array_file(file):
            return Contents(variables=list(_variables(file)))
        if is_table and read_start(file, 2) == b"PK":
            return _of_workbook(path)
    return Contents(blocks=_blocks(path, None) if is_table else [])


def names_roles(names: Sequence[str]) -> bool:
    """Whether a line is a header for any of the readers."""
    has_numbers = any(name[:1].isdigit() for name in names)
    return not has_numbers and sum(meaning_of(name).role is not None for name in names) > 1


def numbers_of(sheet: Sheet, name: str) -> Complexes:
    """With NaN for a cell that is no number."""
    values = (as_complex(cell) for cell in _cells(sheet, name))
    return np.array([np.nan if value is None else value for value in values], complex)


def _cells(sheet: Sheet, name: str) -> list[str]:
    place = sheet.columns.index(name)
    return [cells[place].replace(",", ".") for _, cells in sheet.rows]


def _of_workbook(path: Path) -> Contents:
    file = plain_file(path)
    names = worksheet_names(str(file), read_bytes(file))
    if chosen := overrule_of(path).get("sheet"):
        return Contents(sheets=names, blocks=_blocks(path, chosen))
    return Contents(
        sheets=names, blocks=[block for name in names for block in _blocks(Path(f"{file}#{name}"), name)]
    )


def _variables(file: Path) -> Iterator[Column]:
    with overruled(file):
        arrays = read_arrays(file, MAX_VALUES)
    for name, values in arrays.items():
        meaning = meaning_of(name.rpartition(".")[2])
        yield _column(name, meaning.role, meaning.unit, values.astype(complex), [], shape=list(values.shape))


def _blocks(path: Path, worksheet: str | None) -> list[TableBlock]:
    try:
        with overruled(path, is_whole_reading=False):
            overrule_of(path).has_long_columns = True
            sheets = [sheet for sheet in read_blocks(path, names_roles) if sheet.rows]
    except InputError:
        return []
    return [
        TableBlock(
            worksheet,
            number,
            sheet.caption,
            [sheet.rows[0][0], sheet.rows[-1][0]],
            len(sheet.rows),
            list(_columns(path, sheet)),
        )
        for number, sheet in enumerate(sheets, 1)
    ]


def _columns(path: Path, sheet: Sheet) -> Iterator[Column]:
    told = _roles_given(path, sheet)
    for place, name in enumerate(sheet.columns):
        if not name:
            continue
        origin = sheet.origins[place]
        values = numbers_of(sheet, name)
        texts = dict.fromkeys(sheet.rows[row][1][place] for row in np.flatnonzero(np.isnan(values)))
        meaning = meaning_of(origin.title)
        role, unit = told.get(place, (meaning.role, None))
        examples = [text for text in texts if text][:_MOST_TEXTS]
        yield _column(origin.title, role, unit or meaning.unit, values, examples, number=origin.number)


def _roles_given(path: Path, sheet: Sheet) -> dict[int, tuple[str, str | None]]:
    """The role and the unit that the path's overrule gives a column, by its place."""
    overrule = overrule_of(path)
    given: dict[int, tuple[str, str | None]] = {}
    for column, role, unit in [
        *((one.column, one.role, one.unit) for one in overrule.roles()),
        *((column, "skip", None) for column in overrule.all("skip")),
    ]:
        with suppress(InputError):  # the column may be in another block
            given[find_column(sheet.grid, column)] = role, unit
    return given


def _column(
    name: str,
    role: str | None,
    unit: str | None,
    values: Complexes,
    texts: list[str],
    number: int | None = None,
    shape: list[int] | None = None,
) -> Column:
    finite = values[np.isfinite(values)]
    is_complex = bool(finite.imag.any())
    sizes = np.abs(finite) if is_complex else finite.real
    lowest, highest = (float(sizes.min()), float(sizes.max())) if len(sizes) else (None, None)
    return Column(name, role, unit, lowest, highest, len(np.unique(finite)), is_complex, texts, number, shape)

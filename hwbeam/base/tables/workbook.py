"""Excel workbooks, through openpyxl. Formulas are never evaluated: their stored results are read."""

import io
import warnings
import zipfile
from functools import lru_cache
from typing import Any

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.shell import extra_advice
from hwbeam.base.tables.overrule import refusal

_MAX_UNPACKED_BYTES = 64 * 2**20  # openpyxl needs about half a minute for this much XML
_MAX_ROWS = 2**19
_MAX_CELLS = 2**22

Rows = list[tuple[Any, ...]]


def workbook_as_text(source: str, data: bytes, chosen: str | None) -> str:
    """One worksheet as tab-separated lines, numbered as its rows are."""
    sheets = _worksheets(source, data)
    if chosen is not None:
        if chosen not in sheets:  # an overrule has no spaces at the ends of a value
            chosen = next((name for name in sheets if name.strip() == chosen), chosen)
        if chosen not in sheets:
            raise InputError(f"{source} has no worksheet {chosen!r}; {suggest(chosen, sheets)}")
        return _as_text(sheets[chosen])
    filled = [name for name, rows in sheets.items() if any(rows)]
    tables = [name for name in filled if sum(map(_is_mostly_numbers, sheets[name])) > 1] or filled
    if len(tables) > 1:
        problem = f"{source} has tables on the worksheets {', '.join(map(repr, tables[:8]))}"
        raise refusal(source, problem, f"sheet={tables[0]}")
    if others := [name for name in filled if name not in tables]:
        warn(f"{source}: the worksheet {tables[0]!r} is read, and not {', '.join(map(repr, others[:8]))}")
    return _as_text(sheets[tables[0]]) if tables else ""


def worksheet_names(source: str, data: bytes) -> list[str]:
    return list(_worksheets(source, data))


@lru_cache(maxsize=1)  # a reader may first look at a file to tell its format
def _worksheets(source: str, data: bytes) -> dict[str, Rows]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        sizes = {}
    if "xl/workbook.xml" not in sizes:
        raise InputError(f"{source} is an archive, or a workbook that is not .xlsx; save it as .xlsx or CSV")
    if sum(size for name, size in sizes.items() if name.endswith(".xml")) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{source} unpacks to more than the limit of {_MAX_UNPACKED_BYTES // 2**20} MiB")
    try:
        from openpyxl import load_workbook  # type: ignore[import-untyped,unused-ignore]
    except ImportError as error:
        raise InputError(f"{source} needs openpyxl; install {extra_advice('files')}") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and charts
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _rows(source, sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl fails in many ways on a damaged file
        raise InputError(f"{source} is not a readable workbook ({str(error)[:120]})") from error


def _rows(source: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows: Rows = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row)
        rows.append(tuple(row) if any(cell is not None for cell in row) else ())
        if cells > _MAX_CELLS or (rows[-1] and len(rows) > _MAX_ROWS):
            raise InputError(f"{source} has more than the limit of {_MAX_ROWS} rows or {_MAX_CELLS} cells")
    return rows


def _is_mostly_numbers(row: tuple[Any, ...]) -> bool:
    return 2 * sum(isinstance(cell, int | float) for cell in row) > sum(cell is not None for cell in row)


def _as_text(rows: Rows) -> str:
    used = sorted({index for row in rows for index, cell in enumerate(row) if cell is not None})

    def line(row: tuple[Any, ...]) -> str:
        cells = (row[index] if index < len(row) else None for index in used)
        return "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in cells)

    return "\n".join(map(line, rows))

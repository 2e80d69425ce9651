"""Any file that holds a table, as numbered lines of text: CSV, a workbook, or NumPy's and MATLAB's arrays."""

import re
import unicodedata
from itertools import islice
from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.base.reading import MAX_FILE_BYTES, read_text
from hwbeam.base.tables.arrays import arrays_as_text
from hwbeam.base.tables.matfile import is_array_file
from hwbeam.base.tables.overrule import overruled

MAX_ROWS = 2**19  # twice a whole sphere in steps of half a degree
MAX_CELLS = 2**23  # about 500 MB once parsed
MAX_LINE_CELLS = 2**16
HEADER_LINES = 100  # how far down the header is looked for

Lines = list[tuple[int, str]]

_DASHES = dict.fromkeys((0x2212, 0x2013, 0x2010, 0x2011), "-")
_INVISIBLE = dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF))
_DEGREE_SIGNS = dict.fromkeys((0x00BA, 0x02DA), "\N{DEGREE SIGN}")
_SEPARATOR_HINT = re.compile(r'\A"?sep=."?[,;\t ]*(?=\n)', re.IGNORECASE)  # Excel's first line
_RULE = re.compile(r"[-=_\s|+:]{6,}")  # the line that some exports draw under their header
# No number or name is this long. Cutting it short bounds the time that the patterns for cells can take.
_LONGEST_CELL = 200
_OVERLONG = re.compile(rf"(?<![^\s,;|])([^\s,;|]{{40}})[^\s,;|]{{{_LONGEST_CELL - 40},}}")
_ROW = re.compile(r"^[ \t,;|\"]*[^\s,;|\"#%!]", re.MULTILINE)


def table_text(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> str:
    with overruled(path, is_whole_reading=False):
        return arrays_as_text(path) if is_array_file(path) else read_text(path, limit_bytes=limit_bytes)


def clean_lines(path: Path, max_rows: int = MAX_ROWS) -> Lines:
    """Numbered lines that hold something, with look-alike characters made plain."""
    text = table_text(path)
    check_size(str(path), text, max_rows)
    return lines_of(text)


def check_size(source: str, text: str, max_rows: int) -> None:
    """By counting alone, so that a file that is too long is refused before it is parsed."""
    most = max_rows + HEADER_LINES
    if text.count("\n") > most and next(islice(_ROW.finditer(text), most, None), None):
        raise InputError(f"{source} has more rows than the limit of {max_rows}")
    if len(text) > MAX_CELLS and sum(map(text.count, ",;\t|")) > MAX_CELLS:
        raise InputError(f"{source} has more cells than the limit of {MAX_CELLS}")
    for line in text.split("\n") if len(text) > MAX_LINE_CELLS else ():
        if (
            len(line) > MAX_LINE_CELLS
            and len(re.split(r"[,;|\s]+", line, maxsplit=MAX_LINE_CELLS)) > MAX_LINE_CELLS
        ):
            raise InputError(f"{source} has more cells in one line than the limit of {MAX_LINE_CELLS}")


def lines_of(text: str) -> Lines:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_DASHES | _INVISIBLE | _DEGREE_SIGNS))
    text = _SEPARATOR_HINT.sub("", text)
    # A lone "" is how a one-column file marks a missing value.
    return [
        (number, _OVERLONG.sub(r"\1...", line) if len(line) > _LONGEST_CELL else line)
        for number, line in enumerate(text.split("\n"), 1)
        if (line.strip(' \t,;|"') and not _RULE.fullmatch(line)) or line == '""'
    ]

"""Where a table lies among a file's lines: its separator, its header and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, pairwise, takewhile

from hwbeam.base.tables.cells import (
    GAP,
    NUMBER,
    NUMBER_START,
    as_complex,
    column_name,
    is_comment,
    is_entry,
    is_failed_row,
    is_value,
    plain_data_line,
    split_cells,
)
from hwbeam.base.tables.lines import HEADER_LINES, Lines
from hwbeam.base.tables.vocabulary import LEVELS, UNITS, meaning_of
from hwbeam.base.units import HERTZ

IsHeader = Callable[[Sequence[str]], bool]

_SEPARATORS = ("\t", ";", ",", "|", " ")
SAMPLE_ROWS = 40
_LABEL_LINES = 3  # how far above the header the labels of its groups of columns may stand
# A line of these under a header holds its units. The few left out are as often a column's name.
_UNIT_WORDS = {"", "v_m", "dbuv_m", "a_u", "none", *UNITS} - {"amplitude", "voltage", "power", "sample"}
_SETTINGS = (*LEVELS, "phase", "frequency", "temperature")  # roles that a title may give a figure for
_NO_UNIT = {"()", "[]", "-", "(-)", "[-]"}
_NOT_OF_A_NUMBER = re.compile(r"[^-+\d.,;|\se]|(?<![\d.])e", re.IGNORECASE)
_FREQUENCY = re.compile(r"(?<![\w.])(\d+(?:[.,]\d+)?(?:e\+?\d+)?) ?([kmg]?hz)?(?!\w)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(
    r"\s*\(?[-+]?\d+(,\d+)?(e[-+]?\d+)?([-+]\d+(,\d+)?(e[-+]?\d+)?[ij])?\)?\s*", re.IGNORECASE
)


@dataclass(frozen=True)
class TableLayout:
    titles: list[str]  # the header's cells as written; all empty where there is no header
    separator: str
    body: Lines
    above: Lines  # what stands before the header
    header: Lines = field(default_factory=list)  # the lines that the titles come from


def under_known_header(lines: Lines, is_header: IsHeader) -> TableLayout | None:
    """The table under the first line that `is_header` accepts."""
    is_numbers = [not _NOT_OF_A_NUMBER.search(line) for _, line in lines[: HEADER_LINES + 1]]
    for index, (_, line) in enumerate(lines[:HEADER_LINES]):
        if index and is_numbers[index - 1 : index + 2] == [True] * 3:
            continue  # amid rows of numbers; trying each as a header takes most of the time of a small file
        below = lines[index + 1][1] if index + 1 < len(lines) else ""
        read = {separator: _titles(line, below, separator) for separator in _SEPARATORS}
        usable = [separator for separator in _SEPARATORS if is_header(_names(read[separator][0]))]
        if not usable:
            continue
        # The separator that gives the most columns; a space only if nothing else is in the line.
        separator = max(usable, key=lambda mark: (mark != " ", len(read[mark][0])))
        titles, height = read[separator]
        if (len(titles) == 1 and is_comment(line) and ":" in line) or re.match(r"\s*\w+\s*=\s*\[", line):
            continue  # such as Octave's "# name: w", or an assignment
        body = _data_lines(lines[index + height :])
        is_text = body and not any(map(NUMBER_START.match, split_cells(body[0][1], separator)))
        if is_text and any(is_header(_names(split_cells(body[0][1], mark))) for mark in _SEPARATORS):
            continue  # a title that happens to name the columns
        if body and NUMBER_START.match(body[0][1]) and states_a_figure(titles):
            continue
        above = lines[:index]
        header = lines[index : index + height]
        return TableLayout(_with_labels(titles, above, separator), separator, body, above, header)
    return None


def states_a_figure(cells: Sequence[str]) -> bool:
    """As Gain,20.5 does. After an axis, as in Angle,2.4, the number names a column; so do 0 and 1."""
    if len(cells) < 2 or not is_value(cells[1]) or cells[1] in ("0", "1"):
        return False
    return meaning_of(cells[0]).role in _SETTINGS and set(_names(cells[2:])) <= _UNIT_WORDS


def fits_its_rows(layout: TableLayout) -> bool:
    """False for a title that only sounds like a header: it does not have the rows' number of cells."""
    sample = [line for _, line in layout.body[:SAMPLE_ROWS]]
    if not sample:
        return True
    separator, width = _shape(sample)
    first = split_cells(sample[0], separator)
    if not (any(map(is_entry, filter(None, first))) or is_failed_row(first)):
        return False  # the header is still to come
    is_wider = any(split_cells(sample[0], layout.separator)[len(layout.titles) :])
    if is_wider and len(layout.titles) > 1 and layout.header and is_comment(layout.header[0][1]):
        return False
    if not any(layout.titles[1:]):  # a worksheet fills a title's line with empty cells
        return width == 1 or all(map(_DECIMAL_COMMA.fullmatch, sample))
    if layout.separator in " ," and separator not in " ,":
        return False
    width = Counter(len(split_cells(line, layout.separator)) for line in sample).most_common(1)[0][0]
    return width == len(layout.titles) if layout.separator == " " else width > 1


def by_shape(lines: Lines) -> TableLayout | None:
    """The block of numbers in the file. The line above it is its header, if that has as many cells."""
    data = _data_lines(lines)
    numeric = [line for _, line in data[: HEADER_LINES + SAMPLE_ROWS] if _has_value(line)]
    sample = numeric[len(numeric) // 2 :][-SAMPLE_ROWS:]
    if not sample:
        return None
    separator, width = _shape(sample)
    rows = [split_cells(line, separator) for line in sample]
    width = _with_empty_columns(lines, rows, separator, width)
    columns = [
        index
        for index in range(width)
        if 2 * sum(any(map(is_entry, filter(None, row[index : index + 1]))) for row in rows) >= len(rows)
    ]

    def is_row(line: str) -> bool:
        cells = split_cells(line, separator)
        has_empty_corner = width > 1 and not cells[0] and 0 in columns  # as over pandas' index
        if len(cells) < width or any(cells[width:]) or has_empty_corner:
            return False
        if width > 1 and set(cells) <= _NO_UNIT and line != data[0][1]:
            return False  # under a header, they say that no column has a unit
        if is_failed_row(cells):
            return True
        is_damaged = width == 1 and ((NUMBER_START.match(line) and " " not in line.strip()) or line[0] == "#")
        # One bad cell among numbers does not make a header, which would drop the row without a word.
        allowed = int(len(columns) > 2 and is_value(cells[0]))
        return bool(is_damaged) or sum(not is_entry(cells[at]) for at in columns) <= allowed

    def is_title(numbered: tuple[int, str]) -> bool:
        first, *others = split_cells(numbered[1], separator)
        return width > 2 and not any(others) and not is_entry(first) and not is_failed_row([first])

    # Above rows that start with a name, a title in a worksheet looks like a row of gaps.
    data = list(dropwhile(is_title, data))
    start = next((at for at, (_, line) in enumerate(data[:HEADER_LINES]) if is_row(line)), None)
    if start is None or not columns:
        return None
    start = _with_damaged_rows(lines, data, start, separator, width)
    above = [(number, line) for number, line in lines if number < data[start][0]]
    titles, height = _header_above(above, separator, width)
    header = above[len(above) - height :]
    above = above[: len(above) - height]
    return TableLayout(_with_labels(titles, above, separator), separator, data[start:], above, header)


def _with_empty_columns(lines: Lines, rows: list[list[str]], separator: str, width: int) -> int:
    """Separators that end each row stand for empty columns, if a header names every one of them."""
    full = Counter(map(len, rows)).most_common(1)[0][0]
    above = list(takewhile(lambda numbered: not NUMBER_START.match(numbered[1]), lines[:HEADER_LINES]))
    for _, line in above[-2:]:  # the last may hold the units
        cells = _header_cells(line, separator)
        are_names = all(cell and not NUMBER_START.match(cell) for cell in cells)
        if len(cells) == full and are_names and not cells[0].endswith((":", "=")):
            return full
    return width


def _with_damaged_rows(lines: Lines, data: Lines, start: int, separator: str, width: int) -> int:
    """The first row, where damaged ones stand above the first whole one. They are no header and no title."""
    top = start
    while top and data[top - 1][0] + 1 == data[top][0] and _has_value(data[top - 1][1]):
        top -= 1
        above = [(number, line) for number, line in lines[:HEADER_LINES] if number < data[top][0]]
        titles, _ = _header_above(above, separator, width)
        is_complete = width > 2 and all(titles) and separator != " "
        is_named = not any(map(is_value, titles)) and (is_complete or 2 * sum(map(_has_role, titles)) > width)
        cells = split_cells(data[top][1], separator)
        if width == 1 or not _is_damaged_row(cells, width, separator, is_named):
            break
        start = top
    return start


def _has_role(title: str) -> bool:
    return meaning_of(title).role is not None


def _is_damaged_row(cells: list[str], width: int, separator: str, is_under_header: bool) -> bool:
    numbers = [cell for cell in cells if as_complex(cell) is not None and cell.lower() not in "ij"]
    words = [cell for cell in cells if not is_entry(cell)]
    if any(cells[width:]) or not numbers or len(words) > len(numbers):
        return False
    if is_under_header:
        return True
    if words and (separator == " " or any(_has_role(word) or word.endswith((":", "=")) for word in words)):
        return False
    if all(re.fullmatch(r"[-+]?\d+", cell) for cell in numbers) or len(cells) < width:
        return len(cells) < width and not words and 2 * len(numbers) > width and "." in "".join(numbers)
    if cells[0] in numbers:
        return True
    # Under an empty corner or a word, numbers in order are the columns' own: angles, or frequencies.
    values = [float(cell) for cell in (one.replace(",", ".") for one in numbers) if NUMBER.fullmatch(cell)]
    is_in_order = len(values) == width - 1 and values in (sorted(values), sorted(values, reverse=True))
    return not is_in_order or (not cells[0] and width == 2)


def with_unit(title: str, unit: str) -> str:
    unit = unit.strip("()[] -")
    is_stated = f"_{column_name(title)}".endswith(f"_{column_name(unit)}") and "_" in column_name(title)
    return f"{title} ({unit})".strip() if unit and not is_stated else title


def _names(titles: Sequence[str]) -> list[str]:
    return [column_name(title) for title in titles]


def _data_lines(lines: Lines) -> Lines:
    plain = ((number, plain_data_line(line)) for number, line in lines if not is_comment(line))
    return [(number, line) for number, line in plain if line]


def _has_value(line: str) -> bool:
    return any(map(is_value, re.split(r'[,;|\s"]+', line, maxsplit=20)[:20]))


def _shape(sample: list[str]) -> tuple[str, int]:
    """The separator of these rows, and their usual number of cells."""

    def width(separator: str) -> int:
        rows = [split_cells(line, separator) for line in sample]
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 1
        while usual > 1 and not any(row[usual - 1] for row in rows if len(row) >= usual):
            usual -= 1  # a separator at the end of each line
        return usual

    for separator in "\t;|":
        ends_rows = separator == ";" and any("." in line and "," in line for line in sample)  # as in MATLAB
        if 2 * sum(separator in line for line in sample) > len(sample) and not ends_rows:
            return separator, width(separator)
    text = "\n".join(sample)
    if "." not in text and "," in text:
        # A comma in some rows only, or between the digits of both parts of a complex number, marks decimals.
        commas = {line.count(",") for line in sample}
        if all(map(_DECIMAL_COMMA.fullmatch, sample)) and (len(commas) > 1 or re.search("[ij]", text)):
            return "\t", 1
        if 2 * sum(bool(re.search(r"[^\s,] +\(?[-+]?\d", line)) for line in sample) > len(sample):
            return " ", width(" ")
    separator = "," if "," in text else " "
    return separator, width(separator)


def _header_cells(line: str, separator: str) -> list[str]:
    return split_cells(line.lstrip("#%! "), separator)


def _titles(line: str, below: str, separator: str) -> tuple[list[str], int]:
    """A header's cells, and how many lines it takes: units, or the names within groups, may follow it."""
    first = _header_cells(line, separator)
    second = split_cells(below, separator)
    if separator == " " and below.lstrip().startswith(("(", "[")):
        second = re.findall(r"[(\[][^)\]]*[)\]]|\S+", below)
    has_units = any(_names(second)) or (len(second) > 1 and set(second) <= _NO_UNIT) or second == ["()"]
    has_units &= below.strip() != "w"  # a weight, not watts
    if separator != " " and len(second) > 1 and not any(second[len(first) :]):
        second = (second + [""] * len(first))[: len(first)] if _are_units(second) else second
    if len(first) == len(second) and has_units and _are_units(second):
        return [with_unit(name, unit) for name, unit in zip(first, second, strict=True)], 2
    has_groups = len(first) > 2 and not second[0] and len(second) - len(first) in (0, 1)
    if has_groups and all(cell[:1].isalpha() and not GAP.fullmatch(cell) for cell in second[1:]):
        titles = []
        group = ""
        for name, within in zip([*first, ""], second, strict=False):
            group = name or group
            titles.append(f"{group} {within}".strip())
        return titles, 2
    return first, 1


def _are_units(cells: list[str]) -> bool:
    """Beside units that are known, one that is not may stand in brackets, or be a word that names nothing."""
    others = [cell for cell in cells if column_name(cell) not in _UNIT_WORDS]
    known = sum(column_name(cell) in UNITS for cell in cells)
    if others and (known < len(others) or any(is_entry(cell) for cell in others)):
        return False
    return all(cell[0] in "([" or not (_has_role(cell) or re.search(r"\d", cell)) for cell in others)


def _header_above(above: Lines, separator: str, width: int) -> tuple[list[str], int]:
    """The titles, and the number of lines that they take."""
    last = above[-1][1] if above else ""
    if width == 1:
        # Of comments, only the sort that numpy.savetxt writes; Octave's "# columns: 1" is none.
        is_title = not last or (is_comment(last) and (":" in last or len(last.split()) > 4))
        return ([""], 0) if is_title else ([last.lstrip("#%! ").strip(' \t,;"')], 1)
    for mark in dict.fromkeys((separator, *_SEPARATORS)):
        if len(above) > 1 and (read := _titles(above[-2][1], last, mark))[1] == 2 and len(read[0]) == width:
            return read
        cells = _header_cells(last, mark)
        if mark == " " and len(cells) != width:
            cells = re.split(r" {2,}", last.lstrip("#%! ").strip())  # names of several words, lined up
            cells = cells[:-1] if len(cells) == width + 1 and cells[-1].endswith(":") else cells  # a remark
        if mark == separator != " " and len(cells) == width - 1 > 1:
            cells = ["", *cells]  # R leaves out the name of its index
        is_setting = mark != separator and any(map(is_value, cells))  # such as "Frequency 2.4"
        is_setting |= any(is_value(one) and unit.lower() in HERTZ for one, unit in pairwise(cells))
        is_setting |= width == 2 and cells[0].endswith((":", "="))
        is_setting |= states_a_figure(cells)
        if len(cells) >= width and not any(cells[width:]) and any(cells[1:]) and not is_setting:
            return cells[:width], 1
    return [""] * width, 0


def _with_labels(titles: list[str], above: Lines, separator: str) -> list[str]:
    """Titles that repeat are told apart by a line above them that has a label for each repeat."""
    counts = Counter(filter(None, titles))
    repeats = {count for count in counts.values() if count > 1}
    if len(repeats) != 1:
        return titles
    count = repeats.pop()
    for _, line in above[: -_LABEL_LINES - 1 : -1]:
        if labels := _labels(line, separator, count):
            following = {title: iter(labels) for title in counts if counts[title] > 1}
            return [f"{next(following[title])} {title}" if title in following else title for title in titles]
    return titles


def _labels(line: str, separator: str, count: int) -> list[str]:
    cells = [cell for cell in _header_cells(line, separator) if cell]
    unit = re.search(r"(?<![a-z])[kmg]?hz\b", line, re.IGNORECASE)
    frequencies = [
        f"{number} {own or (unit[0] if unit else '')}".strip()
        for cell in cells
        for number, own in _FREQUENCY.findall(cell)
    ]
    for labels in (frequencies, cells, cells[1:]):
        if len(distinct := list(dict.fromkeys(labels))) == count:
            return distinct
    return []

"""The blocks of a file: runs of rows between blank lines, titles and further headers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.cells import NUMBER_START, as_integer, column_name, is_comment, is_value
from hwbeam.base.tables.layout import TableLayout, by_shape
from hwbeam.base.tables.lines import Lines
from hwbeam.base.tables.overrule import overrule_of, with_overrule
from hwbeam.base.tables.rowkinds import Kind, RowShape, is_summary
from hwbeam.base.tables.vocabulary import meaning_of

MAX_BLOCKS = 2**12  # under titles of their own; a sphere in steps of a tenth of a degree has 3,601 cuts
_FEWEST_ROWS = 3  # of numbers above the table that was found, for them to be a block and not its preamble
_DATE = re.compile(r"\W*\d{1,4}([-/.:])\d\d?\1\d\d")  # or a time of day
_CLOSING_WORD = re.compile(r"\W*(end|eof)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    layout: TableLayout
    is_set_apart: bool = False  # by words, and not by blank lines or the same header alone
    footer: Lines = field(default_factory=list)  # what follows its rows, other than totals


@dataclass
class _Run:
    """Rows, and the lines that stand before them."""

    text: Lines
    rows: Lines
    has_blank: bool = False


def blocks_of(source: str, lines: Lines, found: TableLayout) -> list[Block]:
    """All of them, from the layout of any one. Its body runs to the end of the file."""
    if overrule_of(source).has("lines"):
        return [Block(found)]
    if earlier := _earlier_table(found):
        first, *later = _from_here(source, lines, replace(found, above=_below(found.above, earlier)))
        return [*blocks_of(source, found.above, earlier), replace(first, is_set_apart=True), *later]
    return _from_here(source, lines, found)


def _earlier_table(found: TableLayout) -> TableLayout | None:
    if sum(bool(NUMBER_START.match(line)) for _, line in found.above) < _FEWEST_ROWS:
        return None
    earlier = by_shape(found.above)
    if earlier is None or len(earlier.titles) < 2:
        return None
    shape = RowShape.of(earlier)
    rows = [line for _, line in earlier.body if all(map(is_value, shape.cells(line)[: shape.width]))]
    return earlier if len(rows) >= _FEWEST_ROWS else None


def _below(lines: Lines, earlier: TableLayout) -> Lines:
    last = max(number for number, line in earlier.body if is_value(RowShape.of(earlier).cells(line)[0]))
    return [(number, line) for number, line in lines if number > last]


def _from_here(source: str, lines: Lines, first: TableLayout) -> list[Block]:
    shape = RowShape.of(first)
    comments = {number: line for number, line in lines if not line[0].isdigit() and is_comment(line)}
    runs = list(_runs(first, shape, {number for number, _ in lines}, comments))
    footer = runs.pop().text if len(runs) > 1 and not runs[-1].rows else []
    runs = _without_stray_blanks(runs, first, shape)
    if sum(bool(run.text) for run in runs) > MAX_BLOCKS:
        raise InputError(f"{source} has more blocks than the limit of {MAX_BLOCKS}")
    for run in runs:
        run.rows = _without_totals(source, run.rows, shape)
    blocks = [Block(replace(first, body=runs[0].rows))]
    blocks += [_block(run, first, shape) for run in runs[1:]]
    blocks[-1] = replace(blocks[-1], footer=footer)
    return blocks


def _without_stray_blanks(runs: list[_Run], first: TableLayout, shape: RowShape) -> list[_Run]:
    """A blank line alone starts no block in a file that marks its blocks better, or is double-spaced."""
    starts = [run.text or _starts_again(run.rows[0][1], runs[0], shape) for run in runs[1:]]
    if not any(starts) and any(len(run.rows) > 1 for run in runs):
        return runs
    kept = runs[:1]
    for run, is_marked in zip(runs[1:], starts, strict=True):
        if is_marked or not (kept[-1].text or _has_same_width(run.rows, first, shape)):
            kept.append(run)
        else:
            kept[-1].rows += run.rows
    return kept


def _starts_again(row: str, before: _Run, shape: RowShape) -> bool:
    return shape.width > 1 and shape.cells(row)[0] == shape.cells(before.rows[0][1])[0]


def _without_totals(source: str, rows: Lines, shape: RowShape) -> Lines:
    kept = shape.without_totals(rows)
    if len(kept) < len(rows):
        whole = with_overrule(source, f"lines={rows[0][0]}-{rows[-1][0]}")
        warn(
            f"{source}, line {rows[len(kept)][0]} sums up the rows above it, and is left out; "
            f"to read it, give {whole}"
        )
    elif len(rows) > 2 and [is_summary(shape.cells(line)[0]) for _, line in (rows[0], rows[-1])] == [
        False,
        True,
    ]:
        name = shape.cells(rows[-1][1])[0]
        without = with_overrule(source, f"lines={rows[0][0]}-{rows[-2][0]}")
        warn(f"{source}, line {rows[-1][0]}: {name[:40]!r} is read as a row; if it is none, give {without}")
    return kept


def _runs(first: TableLayout, shape: RowShape, filled: set[int], comments: dict[int, str]) -> Iterator[_Run]:
    """Words among the rows that start no new block stay there, and are refused by their line."""
    titles = {_without_numbers(line) for _, line in first.above} - {""}
    header = {line for _, line in first.header}
    run = _Run([], [])
    following = _Run([], [])
    last = first.body[0][0] if first.body else 0
    for number, line in first.body:
        for between in range(last + 1, number):
            following.has_blank |= between not in filled
            following.text += [(between, comments[between])] if between in comments else []
        last = number
        if line in header and not run.rows:
            continue
        kind = Kind.TEXT if line in header else shape.kind_of(line)
        if kind is Kind.DOUBTFUL:
            is_title = following.has_blank or following.text or _without_numbers(line) in titles
            kind = Kind.TEXT if is_title and run.rows else Kind.ROW
        if kind is Kind.TEXT:
            following.text.append((number, line))
        if kind is not Kind.ROW:
            continue
        if following.text or following.has_blank:
            if run.rows and _starts_a_block(following, line, run, first, shape, titles):
                yield run
                run = following
            else:
                run.rows += _words_in(following)
            following = _Run([], [])
        run.rows.append((number, line))
    words = _words_in(following)
    if words and not (run.rows and _is_footer(following, first, shape)):
        run.rows += words
        words = []
    yield run
    if words:
        yield _Run(words, [])


def _words_in(run: _Run) -> Lines:
    return [(number, line) for number, line in run.text if not is_comment(line)]


def _without_numbers(line: str) -> str:
    return re.sub(r"[\W\d_]", "", line).lower()


def _starts_a_block(
    between: _Run, row: str, before: _Run, first: TableLayout, shape: RowShape, titles: set[str]
) -> bool:
    if between.has_blank:
        return True
    words = [line for _, line in _words_in(between)]
    return _starts_again(row, before, shape) or any(
        _without_numbers(line) in titles or _is_like_header(line, first, shape) for line in words
    )


def _is_like_header(line: str, first: TableLayout, shape: RowShape) -> bool:
    """It starts as the table's own header does, or differs from that only in its numbers."""
    if _without_numbers(line) and _without_numbers(line) in {
        _without_numbers(one) for _, one in first.header
    }:
        return True
    name = column_name(shape.cells(line)[0])
    return bool(name) and name == column_name(first.titles[0])


def _is_footer(closing: _Run, first: TableLayout, shape: RowShape) -> bool:
    """A line of words right under the rows is a damaged one if it fills them all."""
    line = _words_in(closing)[0][1]
    if closing.has_blank or _CLOSING_WORD.match(line) or _is_like_header(line, first, shape):
        return True
    if NUMBER_START.match(line) and not _DATE.match(line):
        return False
    if shape.width == 1:
        return " " in line.strip()
    cells = shape.cells(line)
    is_code = meaning_of(first.titles[0]).role in ("state", "code") and as_integer(cells[0], 16) is not None
    if is_code and len(cells) == shape.width:
        return False
    if shape.separator == " " or cells[0].endswith((":", "=")) or not any(cells[1:]):
        return True
    if shape.numeric[0] > 0:  # its rows start with a name
        return len(cells) < shape.width
    return sum(map(bool, cells)) != shape.width or any(map(is_value, cells))


def _block(run: _Run, first: TableLayout, shape: RowShape) -> Block:
    """It has the first block's header unless it has one of its own, or other columns."""
    rows = run.rows
    same = {column_name(line) for _, line in first.header}
    text = [(number, line) for number, line in run.text if column_name(line) not in same]
    has_words = any(not is_comment(line) for _, line in text)
    if len(text) < len(run.text) or (not has_words and _has_same_width(rows, first, shape)):
        return Block(replace(first, body=rows, above=text), has_words)
    own = by_shape([*run.text, *rows])
    if own is None or own.body[0][0] != rows[0][0]:
        return Block(replace(first, body=rows, above=text), has_words)
    is_title = not any(own.titles) or (shape.width == 1 and not any(first.titles))
    if is_title and len(own.titles) == shape.width:
        return Block(replace(first, body=rows, above=text), has_words)
    return Block(replace(own, body=rows), is_set_apart=True)


def _has_same_width(rows: Lines, first: TableLayout, shape: RowShape) -> bool:
    """A row by itself that has another is damaged."""
    usual = Counter(len(shape.cells(line)) for _, line in rows[:_FEWEST_ROWS]).most_common(1)[0][0]
    return len(rows) == 1 or usual in (shape.width, len(shape.cells(first.body[0][1])))

"""Taps in one row or one column of a table."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.cells import NUMBER, is_comment, is_value
from hwbeam.base.tables.lines import MAX_ROWS, check_size, lines_of
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.tables.vocabulary import AXES, has, units_of, words
from hwbeam.files.taps.literals import listing_of, literal
from hwbeam.files.taps.words import WORD, Listing, given_radix, in_radix, radix_of

OWN_COLUMN = "hwbeam_table_format"
_SHORTEST_INDEX = 4  # 1, 2, 3 may be a filter
_TRAILING_COMMENT = re.compile(r"(?<=\w)[ \t]*(?://|[ \t]--[ \t]).*")
_ADDRESS = re.compile(r"^([ \t]*\d+)[ \t]*:(?=[ \t])", re.MULTILINE)
_SEPARATOR = re.compile(r"[\s,;]+")
_LETTERED = re.compile(r"\b(?!0x|0b[01_]{4})(?=[\d_]*[a-f])[\da-f_]+\b", re.IGNORECASE)
_QUOTED_WORD = re.compile(r'(?<![^\s,;])"\s*((?:0x)?[\da-f_]+)\s*"(?![^\s,;])', re.IGNORECASE)
_BROKEN_WORD = re.compile(r'(?<![^\s,;])"(?:0x)?[\da-f]+\n+[\da-f]+"', re.IGNORECASE)
_SIZED = re.compile(r"""\d's?[bodh]\w|\bx"\w""", re.IGNORECASE)


def table_listing(path: Path, text: str, bits: int, max_taps: int) -> Listing:
    check_size(str(path), text, MAX_ROWS if OWN_COLUMN in text else max_taps)
    text = _marked_hexadecimal(path, _ADDRESS.sub(r"\1 ", _TRAILING_COMMENT.sub("", text)))
    overrule_of(path).has_long_columns = True
    sheet = table_of(str(path), lines_of(text), _is_own_header if OWN_COLUMN in text else None)
    if OWN_COLUMN in sheet.columns:
        return _from_own_csv(path, sheet)
    columns = [name for name in sheet.columns if any(cell for _, cell in sheet.text(name))]
    if len(sheet.rows) == 1:
        row = list(sheet.columns[: sheet.columns.index(columns[-1]) + 1])
        has_label = overrule_of(path).has("row") and not is_value(sheet.text(row[0])[0][1])
        return _from_cells(path, sheet, row[1:] if has_label else row, bits)
    counting = [name for name in columns if sheet.counts(name)][:1] if len(columns) > 1 else []
    if len(columns) == 2 and not counting and not sheet.has_header:
        # One column with decimal commas looks like two. As a pair, neither would be an index.
        joined = [".".join(cells[:2]) for _, cells in sheet.rows]
        if all(re.fullmatch(r"[-+]?\d(\.|\.\d+([eE][-+]?\d+)?)", cell) for cell in joined):
            return Listing(list(map(float, joined)))
    column = _column_of_taps(path, sheet, [name for name in columns if name not in counting], counting)
    if len(sheet.rows) >= _SHORTEST_INDEX and sheet.counts(column):
        raise InputError(f"{sheet.source} has only a column that counts, and no taps")
    _check_first_row(sheet, column, counting)
    if not counting:
        _warn_of_blocks(path, sheet, text)
    sheet.warn_of_unused([column, *counting])
    if counting:
        sheet = sheet.take(np.argsort(sheet.numbers(counting[0])))
    listing = _from_cells(path, sheet, [column], bits)
    if not sheet.has_header and not counting and _starts_with_pandas_header(sheet, listing):
        warn(f"{sheet.source}: its first line, 0, is read as a tap; remove it if it is pandas' header")
    return listing


def _is_own_header(names: Sequence[str]) -> bool:
    return OWN_COLUMN in names


def _is_header(row: list[str]) -> bool:
    """Of words that are also hexadecimal numbers, such as b and dec."""
    return len(row) > 1 or row[0].lower() in words("impulse_response", "denominator", "radix", "code")


def _marked_hexadecimal(path: Path, text: str) -> str:
    """With 0x before words such as FECA, which would otherwise be taken for a header."""
    if broken := _BROKEN_WORD.search(text):
        line = text.count("\n", 0, broken.start()) + 1
        raise InputError(f"{path}, line {line}: a word has a line break inside it")
    lines = _QUOTED_WORD.sub(r"\1", text).split("\n")
    rows = {at: _SEPARATOR.split(line.strip(" \t,;")) for at, line in enumerate(lines) if line.strip()}
    rows = {at: row for at, row in rows.items() if not is_comment(lines[at])}
    wordy = [at for at, row in rows.items() if all(map(WORD.fullmatch, row))]
    if not wordy or 2 * len(wordy) <= sum(at >= wordy[0] for at in rows):
        return text
    is_even = len({len(rows[at][-1]) for at in wordy}) == 1
    longest = max(len(rows[at][-1]) for at in wordy)
    is_short = len(rows[wordy[0]][-1]) < max(2, longest)
    if is_short and not re.search(r"\d", lines[wordy[0]]) and _is_header(rows[wordy[0]]):
        wordy = wordy[1:]
    lettered = [word for at in wordy for word in rows[at] if _LETTERED.fullmatch(word)]
    telling = [word for word in lettered if not NUMBER.fullmatch(word)]
    first = min(wordy, default=0)
    is_signed = any(re.match(r"[-+]\d|\d*\.\d", word) for at in rows if at >= first for word in rows[at])
    # One such word among uneven decimals is a slip of the hand.
    if given_radix(path) != 16 and (is_signed or len(telling) < (1 if is_even else 2)):
        return text
    for at in wordy:
        lines[at] = _LETTERED.sub(r"0x\g<0>", lines[at].replace("_", ""))
    return "\n".join(lines)


def _column_of_taps(path: Path, sheet: Sheet, columns: list[str], counting: list[str]) -> str:
    if given := sheet.chosen("tap"):
        columns = given
    elif overrule_of(path).has("column"):
        columns = [name for name in columns if sheet.meaning(name).role not in AXES] or columns
    named = [name for name in columns if name in words("tap", "impulse_response")] or columns
    is_part = len(columns) > 1 and bool(words("denominator", "im") & set(columns))
    if len(named) == 1 and not is_part:
        return named[0]
    if not columns:
        raise InputError(f"{sheet.source} has no column of taps")
    problem = f"{sheet.source} has {len(columns)} columns of values in {len(sheet.rows)} rows"
    if is_part:
        problem += ", as an IIR or a complex filter has. Only one real FIR filter is taken"
    elif len(columns) > len(sheet.rows):
        raise refusal(path, f"{problem}. Choose one filter, or values=tap if all are one list", "row=1")
    else:
        problem += ". Choose one filter, or values=tap if all are one list"
    likeliest = next((name for name in named if sheet.has_numbers(name)), named[0])
    raise refusal(path, problem, f"{'tap' if counting else 'column'}={sheet.reference(likeliest)}")


def _check_first_row(sheet: Sheet, column: str, counting: list[str]) -> None:
    """A damaged first row looks like a header."""
    if not sheet.has_header:
        return
    if any(sheet.title(index).strip() == "0" and sheet.numbers(index).min() == 1 for index in counting):
        raise InputError(f"{sheet.source}, line {sheet.rows[0][0] - 1}: the row of tap 0 is damaged")
    title = sheet.title(column)
    lengths = {len(cell.removeprefix("0x")) for _, cell in sheet.text(column)}
    is_hexadecimal = any(cell.startswith("0x") for _, cell in sheet.text(column))
    letters = "".join(title.split()).removeprefix("0x")
    is_near = len(re.findall(r"[^\da-f]", letters, re.IGNORECASE)) <= 1 and len(letters) >= max(lengths) - 1
    if is_hexadecimal and is_near and re.match(r"\d|f[a-f\d]", letters, re.IGNORECASE):
        raise InputError(f"{sheet.source}, line {sheet.rows[0][0] - 1}: {title[:40]!r} is a damaged word")
    is_word = re.fullmatch(r"\d\w+|[A-F]{2}\w*\d\w*|F[A-F]+|f[a-f]+", title) or (
        lengths == {len(title)} and title.isupper()
    )
    continues_index = any(sheet.title(index).strip() in ("0", "1") for index in counting)
    if (
        re.search(r"\d[.,]\d|^#[A-Z/0]+[!?]", title)
        or continues_index
        or (is_word and not has(column, "tap"))
    ):
        warn(f"{sheet.source}: the line with {title[:40]!r} is taken for a header, and not for the first tap")


def _warn_of_blocks(path: Path, sheet: Sheet, text: str) -> None:
    """A blank line may part two filters, or only group the taps of one."""
    lines = text.split("\n")
    starts = [at for at, (number, _) in enumerate(sheet.rows) if at and not lines[number - 2].strip()]
    lengths = np.diff([0, *starts, len(sheet.rows)])
    if starts and lengths.min() >= _SHORTEST_INDEX and not overrule_of(path).has("block"):
        warn(
            f"{path} is read as one filter, though blank lines part it into {len(lengths)} blocks; "
            f"for the first alone, give {with_overrule(path, 'block=1')}"
        )


def _from_cells(path: Path, sheet: Sheet, columns: list[str], bits: int) -> Listing:
    """Of one column, or of one row."""
    cells = [cell for name in columns for cell in sheet.text(name)]
    texts = [cell for _, cell in cells]
    for line, cell in cells:
        if re.fullmatch(r"\([\d.]+\)", cell):
            raise InputError(
                f"{sheet.source}, line {line}: {cell} may be negative; write it without brackets"
            )
    if all(re.fullmatch(r"0b[01_]{4,}", text) for text in texts) and given_radix(path) != 16:
        return in_radix(path, cells, 2)
    stated = [int(size) for unit, size in units_of("radix").items() if unit in columns[0].split("_")]
    stated += [radix for word, radix in (("hexadecimal", 16), ("binary", 2)) if word in columns[0]]
    is_marked = any(re.fullmatch(r"-?0x\w+|\d[\da-f]*h", text, re.IGNORECASE) for text in texts)
    radix = given_radix(path) or next(iter(stated), 16 if is_marked else 0) or radix_of(path, texts, bits)
    if radix == 16 and not (is_marked or stated or given_radix(path)) and len(set(map(len, texts))) > 1:
        line, word = next(cell for cell in cells if not cell[1].isdigit())
        raise refusal(path, f"{path}, line {line}: {word[:40]!r} is a slip, or hexadecimal", "radix=16")
    if radix != 10:
        return in_radix(path, cells, radix)
    return Listing(np.concatenate([sheet.complexes(name) for name in columns]).tolist())


def sized_listing(path: Path, text: str) -> Listing | None:
    """A bare list of HDL constants, such as 16'hFECA."""
    if not _SIZED.search(text):
        return None
    written = _SEPARATOR.split(re.sub(r"(//|--|#).*", "", text).strip(" \t\n,;"))
    items = [item for item in map(literal, written) if item]
    return listing_of(path, "", items) if len(items) == len(written) else None


def _starts_with_pandas_header(sheet: Sheet, listing: Listing) -> bool:
    """pandas calls an unnamed column 0. It shows where the other taps are symmetric without it."""
    others = np.abs(np.array(listing.values[1:], complex))
    return sheet.rows[0][1][0] == "0" and len(others) > 1 and np.allclose(others, others[::-1])


def _from_own_csv(path: Path, sheet: Sheet) -> Listing:
    if not {"index", "tap", "value"} <= set(sheet.columns):
        raise InputError(f"{sheet.source} is a board's table of weights, and holds no filter's taps")
    if not sheet.counts("index"):
        varying = [name for name in ("beam", "element") if name in sheet.columns and sheet.varies(name)]
        if not varying:
            raise InputError(f"{sheet.source} must give each tap of one filter once")
        choice = [f"where={name}:{sheet.text(name)[0][1]}" for name in varying]
        raise refusal(path, f"{sheet.source} has a filter for each {' and '.join(varying)}", *choice)
    sheet = sheet.take(np.argsort(sheet.numbers("index")))
    taps = sheet.integers("tap")
    listing = Listing(taps.tolist(), has_signs=True, is_generated=True)
    if not (peak := np.abs(sheet.numbers("value")).max()) or not taps.any():
        return listing
    return replace(listing, frac_bits=round(math.log2(np.abs(taps).max() / peak)))

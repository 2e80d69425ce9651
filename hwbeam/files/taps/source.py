"""Taps in source code: C, Python, MATLAB, Verilog, SystemVerilog and VHDL. Nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.base.tables.vocabulary import has
from hwbeam.files.taps.literals import Literal, blanked, listing_of, literal, split_items
from hwbeam.files.taps.words import MAX_WORDS, Listing

_BLOCK_COMMENT = r"/\*.*?(?:\*/|\Z)"
_COMMENT = re.compile(rf"{_BLOCK_COMMENT}|(?://|[#%])[^\n]*", re.DOTALL)
_C_COMMENT = re.compile(rf"{_BLOCK_COMMENT}|//[^\n]*", re.DOTALL)
_VHDL_COMMENT = re.compile(rf"{_BLOCK_COMMENT}|--[^\n]*", re.DOTALL)
_IS_VHDL = re.compile(r"^[ \t]*(?:constant|signal)\s+\w+\s*:|\bwhen\s+\S+\s*=>|\(\d+\)\s*<=", re.I | re.M)
_IS_VERILOG = re.compile(
    r"\d's?[bodh][\da-f]|^[ \t]*(?:assign|localparam|parameter|module)\s.*;", re.I | re.M
)

_LIST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_DECLARED = re.compile(
    r"(\w+)\s*((?:\[[^\[\]]*\]\s*)*)(?:=(?!=)[^=;\"]*|\"\s*:\s*)$|#\s*define\s+(\w+)[^\n]*\s*$"
)
_TUPLE = re.compile(r"= *\(([-+\d.e\s]+,[-+\d.e,\s]+)\)[ \t]*$", re.MULTILINE)
_CONTEXT = 200  # characters around a list, in which its name, its type and a factor are looked for
_C_WIDTH = re.compile(r"\b(?:u?int(8|16|32)|q(7|15|31))_t\b", re.IGNORECASE)
_CMSIS_TYPE = re.compile(r"\b(q7|q15|q31|float32)_t\b")
_OPERATOR_BEFORE = re.compile(r"[-+*/]\s*(?:[\w.]+\()?\s*$")
_OPERATOR_AFTER = re.compile(r"(?:,[^()]*\))?[)' \t]*(?:\.?[-+*/^]|\[::-1\])")
_FACTOR_AFTER = re.compile(r"[)' \t]*\.?([*/]) *(?:2 *(?:\^|\*\*) *(\d\d?)|([-+.\de]+)) *;?\s*", re.I)
_PLAIN_C_TYPE = re.compile(r"\b(short|int|long)\s+(?:const\s+)?\w+\s*\[")
# Functions whose argument is not the filter: they reorder it, or design one from band edges.
_CHANGING_CALL = re.compile(
    r"\b(?:flip\w*|reversed?|fir[12]|firpm|firls|firwin2?|remez|conv|convolve)\([^()]*$"
)
_DIRECTIVE_IN_LIST = re.compile(r"=\s*'?\{[^{};=]*?^[ \t]*([#`][ \t]*(?:if|ifn?def|include))\b", re.MULTILINE)
_OCTAL = re.compile(r"(?<![\w.])(?<![eE][-+])0+[1-7][0-7]+(?![\w.])")
_REPLICATION = re.compile(r"'\{\s*\w+\s*$")
_AGGREGATE = re.compile(r"\b(\w+)\s*:\s*(\w+)([^;:]{0,200}):=\s*\(([^;:]*)\)\s*;")

_VALUE = r"\s*+(?P<value>(?:[^;,()\n]|\((?:[^;()\n]|\([^;()\n]*\))*\))+)"
_INDEXED = re.compile(
    rf"\b(?P<name>\w+(?:\[ *\d+ *\])?) *[\[(] *(?P<at>0x[\da-fA-F]+|\d*'[bodh][\da-fA-F]+|\d{{1,7}}) *[\])]"
    rf"\s*[<:]?=(?![=>]){_VALUE}"
)
_NUMBERED = re.compile(
    rf"\b(?P<name>[a-z]\w{{0,40}}?)_?(?P<at>\d{{1,5}})\s*(?::[^;:=]{{1,80}}:|<)?=(?![=>]){_VALUE}", re.I
)
_DEFINED = re.compile(r"[#`]define +(?P<name>[a-z]\w{0,40}?)_?(?P<at>\d{1,5})[ \t]+(?P<value>.+)", re.I)
_LABEL = r"\d*'s?[bodh][\da-f_]+|\d+"
_CASE_ITEM = re.compile(
    rf"(?<![\w'\[-])(?P<at>(?:{_LABEL})(?:\s*,\s*(?:{_LABEL})){{0,7}})\s*:\s*(?:begin\s+)?"
    rf"(?:(?P<name>\w+)\s*<?=|return\b){_VALUE}",
    re.IGNORECASE,
)
_CHOICE = r'(?P<at>[\w"#]+(?:\s*\|\s*[\w"#]+){0,7})'
_WHEN = re.compile(rf"\bwhen\s+{_CHOICE}\s*=>\s*(?P<name>\w+)\s*[<:]={_VALUE}", re.IGNORECASE)
_SELECT = re.compile(r"\bselect\s+(\w+)\s*<=([^;]*)", re.IGNORECASE)
_DEFAULT = re.compile(
    rf"(?:\bdefault\s*:|\bwhen\s+others\s*=>)\s*(?:begin\s+)?(?:(?P<name>\w+)\s*[<:]?=|return\b){_VALUE}",
    re.I,
)
_COMPUTED_INDEX = re.compile(
    rf"\b(?P<name>\w+) *[\[(](?! *0x)(?=[^\])]{{0,40}}[a-z])[\w +*-]{{1,40}}[\])]\s*[<:]?=(?![=>]){_VALUE}",
    re.I,
)
_REFERENCE = re.compile(r"(-?)\s*(\w+?)_? *[\[(]? *(\d+) *[\])]?")
_LONGEST_RANGE = 8193  # entries, one more than a filter may have
_NARROWEST_TAP = 4  # bits; narrower constants are flags and states


def source_listings(path: Path, text: str) -> list[Listing]:
    """Every list of numbers that could be a filter. None are found in a text of another kind."""
    suffix = path.suffix.lower()
    is_preprocessed = suffix not in (".py", ".m")
    if is_preprocessed and (directive := _DIRECTIVE_IN_LIST.search(blanked(_C_COMMENT, text))):
        raise InputError(f"{path} has {directive[1]} inside a list, and is never run; keep only the taps")
    if suffix in (".vhd", ".vhdl") or _IS_VHDL.search(text):
        code = blanked(_VHDL_COMMENT, text)
        found = [*_aggregates(path, code), *_assigned(path, code, _INDEXED, _WHEN, _NUMBERED)]
        return _without_control(found)
    if suffix in (".v", ".vh", ".sv", ".svh") or _IS_VERILOG.search(text):
        code = blanked(_C_COMMENT, text)
        found = [*_lists(path, code, is_verilog=True)]
        found += _assigned(path, code, _INDEXED, _CASE_ITEM, _NUMBERED, _DEFINED)
        return _without_control(found)
    found = _in_program(path, blanked(_COMMENT, text))
    if not found and re.search(r"^[ \t]*#[ \t]*define\b", text, re.MULTILINE):
        return _in_program(path, blanked(_C_COMMENT, text))
    return found


def _in_program(path: Path, code: str) -> list[Listing]:
    """In C, Python or MATLAB."""
    code = _TUPLE.sub(r"= [\1]", code)
    is_table = len(re.findall(r"^[ \t]*[-+]?[.,]?\d", _LIST.sub("", code), re.MULTILINE)) > 1
    if is_table:  # whose title may happen to have brackets
        return _assigned(path, code, _INDEXED)
    return (
        [one for one in _lists(path, code, is_verilog=False) if any(one.values)]
        or _assigned(path, code, _INDEXED, _CASE_ITEM)
        or _without_control(_assigned(path, code, _NUMBERED, _DEFINED))
    )


def _without_control(listings: list[Listing]) -> list[Listing]:
    """Logic has lists of its own: resets, flags, and the numbers of states."""

    def is_control(one: Listing) -> bool:
        values = sorted(value.real for value in one.values)
        counts = values == list(range(int(values[0]), int(values[0]) + len(values))) and values[0] in (0, 1)
        is_named = has(one.name.lower(), "tap", "impulse_response")
        is_narrow = (one.width or one.room or _NARROWEST_TAP) < _NARROWEST_TAP
        return not any(values) or (not is_named and (counts or is_narrow))

    return [one for one in listings if not is_control(one)]


def _damaged(path: Path, code: str, start: int, word: str) -> InputError:
    line = code.count("\n", 0, max(start, code.find(word.strip(), start))) + 1
    return InputError(f"{path}, line {line}: {word.strip()[:40]!r} is not a number, and source is never run")


def _lists(path: Path, code: str, is_verilog: bool) -> Iterator[Listing]:
    """In braces or brackets. The rows of a matrix are each a list, under the matrix's name."""
    file_widths = _c_widths(code)
    doubt = "CMSIS-DSP's arrays are reversed" if _CMSIS_TYPE.search(code) else ""
    name = ""
    previous_end = 0
    changed = set(re.findall(r"\b(\w+) *(?:[-+*/]=|=(?!=)[^=;\n{]{0,80}?(?<![\w.])\1\b)", code))
    for found in _LIST.finditer(code):
        rows = [
            _constants(row) for row in re.sub(r"\.\.\.[ \t]*\n|\\", " ", found[1]).split(";") if row.strip()
        ]
        if len({len(row) for row in rows}) > 1 or all(len(row) == 1 for row in rows):
            rows = [[pair for row in rows for pair in row]]
        others = [word for row in rows for word, item in row if item is None]
        if len(rows[0]) < 2 or (others and sum(map(len, rows)) - len(others) < 2):
            continue
        before = code[max(previous_end, found.start() - _CONTEXT) : found.start()]
        previous_end = found.end()
        if declared := _DECLARED.search(before):
            name = declared[1] or declared[3]
        elif before.strip(", \t\n{}[]'"):
            name = ""
        is_logic = ";" in found[1] and "=" in found[1]  # the body of a function
        wide = [item for _, item in rows[0] if item and (item.width or _NARROWEST_TAP) >= _NARROWEST_TAP]
        if others and (is_logic or (is_verilog and len(others) >= len(wide))):
            continue
        if others:
            raise _damaged(path, code, found.start(), others[0])
        for row in rows:
            listing = listing_of(path, name, [item for _, item in row if item])
            if _REPLICATION.search(before):
                raise InputError(f"{path} repeats a list, and is never run; write out every tap")
            if is_verilog:
                yield _in_index_order(listing, before, (declared and declared[2]) or "")
                continue
            factor = _factor(path, before, code[found.end() : found.end() + _CONTEXT])
            declaration = before.rpartition(";")[2]
            plain = {16 if word == "short" else 32 for word in _PLAIN_C_TYPE.findall(declaration)}
            widths = _c_widths(declaration) or plain or file_widths
            room = min(widths) if len(widths) == 1 else listing.room
            if factor != 1:
                listing = _times(listing, factor, room)
            if path.suffix in (".c", ".h", ".cpp", ".hpp") and (octal := _OCTAL.search(found[1])):
                listing = replace(
                    listing, doubt=f"has {octal[0]}, which is read as decimal; in C it is octal"
                )
            if name in changed:
                listing = replace(listing, doubt=f"is never run, so its later change to {name} is left out")
            yield replace(listing, room=room, order_doubt=doubt)


def _times(listing: Listing, factor: float, room: int | None) -> Listing:
    """A word's sign is taken before it is scaled."""
    span = 2**room if room and listing.radix != 10 else 0
    values = [value - span if 2 * value.real >= span else value for value in listing.values]
    return replace(listing, values=[value * factor for value in values], radix=10)


def _constants(text: str) -> list[tuple[str, Literal | None]]:
    """Each item as written, and its value. Items stand between commas or, in MATLAB, between spaces."""
    pairs: list[tuple[str, Literal | None]] = []
    for item in filter(str.strip, split_items(text)):
        value = literal(item)
        pairs += [(item, value)] if value else [(word, literal(word)) for word in item.split()]
    return pairs


def _c_widths(code: str) -> set[int]:
    return {int(whole) if whole else int(fraction) + 1 for whole, fraction in _C_WIDTH.findall(code)}


def _in_index_order(listing: Listing, before: str, dimensions: str) -> Listing:
    """SystemVerilog fills an array from the left of its range, which in [8:0] is the last tap."""
    ends = re.search(r"(?:\[\s*(\d+)\s*)?:\s*(\d+)\s*\]\s*$", dimensions)
    if ends and int(ends[2]) < int(ends[1] or 2):
        return _reversed(listing)
    if not dimensions and before.rstrip().endswith("'"):
        return replace(listing, order_doubt="if the range of its type runs down, the list is reversed")
    if not dimensions:
        return replace(listing, order_doubt="a concatenation has its first word in the top bits")
    return listing


def _reversed(listing: Listing) -> Listing:
    doubt = "its range runs down, so that is the last in the list"
    return replace(listing, values=listing.values[::-1], order_doubt=doubt)


def _factor(path: Path, before: str, after: str) -> float:
    """As in [1 2 1] / 4. Other arithmetic on the list would be lost, so it is refused."""
    after = after.partition("\n")[0]
    before = before.rpartition("\n")[2]
    if not _OPERATOR_BEFORE.search(before) and not _CHANGING_CALL.search(before):
        if not _OPERATOR_AFTER.match(after):
            return 1.0
        found = _FACTOR_AFTER.fullmatch(after)
        number = found and (Literal(2.0 ** int(found[2])) if found[2] else literal(found[3]))
        if found and number and number.value:
            return number.value if found[1] == "*" else 1 / number.value
    raise InputError(f"{path} does arithmetic on its list, and is never run; save the resulting taps")


def _aggregates(path: Path, code: str) -> Iterator[Listing]:
    """VHDL's arrays, by position or as index => value; and its selected assignments."""
    arrays = re.findall(r"\btype\s+(\w+)\s+is\s+array\s*(\([^;]{1,200}?\))\s*of\b", code.lower())
    ranges = dict(arrays)
    for name, parent, bounds in re.findall(r"\bsubtype\s+(\w+)\s+is\s+(\w+)([^;]{0,200});", code.lower()):
        ranges[name] = bounds.strip() or ranges.get(parent, "")
    for found in _AGGREGATE.finditer(code):
        items = split_items(found[4])
        is_nested = all(item.strip().startswith("(") and "," in item for item in items)
        rows = [split_items(item.strip()[1:-1]) for item in items] if is_nested else [items]
        bounds = found[3].lower().strip() or ranges.get(found[2].lower(), "")
        runs_down = re.findall(r"\b(?:down)?to\b", bounds)[:1] == ["downto"] and not is_nested
        for row in rows:
            group = _Group(found[1])
            is_named = False
            for place, item in enumerate(row):
                choice, value = (
                    split_items(item.replace("=>", "\0"), "\0")[-2:] if _has_choice(item) else ("", item)
                )
                is_named |= bool(choice) and choice.strip().lower() != "others"
                group.add(choice or str(place), value.replace("\0", "=>"), found.start(4))
            if listing := group.listing(path, code):
                if listing.doubt:
                    raise InputError(f"{path} gives taps of {listing.name} as others; write out every tap")
                yield _reversed(listing) if runs_down and not is_named else listing
    for found in _SELECT.finditer(code):
        group = _Group(found[1])
        for item in split_items(found[2]):
            value, *choices = re.split(r"\bwhen\b", item, flags=re.IGNORECASE)
            group.add("".join(choices), value, found.start(2))
        if listing := group.listing(path, code):
            yield listing


def _has_choice(item: str) -> bool:
    return "=>" in item.partition("(")[0]


@dataclass
class _Group:
    """What is assigned to the entries of one name."""

    name: str
    entries: dict[int, tuple[str, int]] = field(default_factory=dict)  # as written, and where in the text
    default: str = ""  # for the entries that are not listed
    latest: list[int] = field(default_factory=list)  # the entries that were set last
    has_taps: bool = False  # from the first time that its entries were set
    reset: set[int] = field(default_factory=set)  # the entries that were set to zero, and then again

    def add(self, labels: str, value: str, start: int) -> None:
        if labels.strip().lower() == "others":
            self.default = value
        self.latest = _indices(labels)
        for at in self.latest:
            if at in self.entries:
                self.reset.add(at)
            else:
                self.has_taps |= _is_tap(value)
            if at not in self.entries or not _is_zero(value):  # a reset does not undo a tap
                self.entries[at] = (value, start)

    def take_default(self, code: str) -> None:
        """That of the case statement which holds the entries."""
        end = max((start for _, start in self.entries.values()), default=0)
        rest = re.split(r"\bend\s*case\b", code[end : end + 5 * _CONTEXT], flags=re.IGNORECASE)[0]
        found = _DEFAULT.search(rest)
        if found and (found["name"] or "") == self.name:
            self.default = found["value"]

    def is_set(self, labels: str, value: str) -> bool:
        """Whether this would replace a tap, and so belongs to another filter."""
        indices = _indices(labels)
        old = [self.entries[at][0] for at in indices if at in self.entries]
        if indices == self.latest:  # a tap may stand beside its own reset
            return any(_is_tap(one) and _is_tap(value) for one in old)
        is_filled = self.has_taps or not self.reset.isdisjoint(indices)
        return is_filled and literal(value) is not None and any(map(literal, old))

    def listing(self, path: Path, code: str) -> Listing | None:
        items = {at: self._resolved(value) for at, (value, _) in self.entries.items()}
        constants = {at: item for at, item in items.items() if item}
        nonzero = sum(bool(one.value) for one in constants.values())
        if len(constants) < 2 or nonzero <= len(items) - len(constants):
            return None
        for at in sorted(items.keys() - constants.keys())[:1]:
            raise _damaged(path, code, self.entries[at][1], self.entries[at][0])
        default = literal(self.default)
        first = 0 if default else min(items)
        is_whole = default or max(items) - first + 1 == len(items)
        if first > 1 or not is_whole or max(items) >= MAX_WORDS:
            if self.name and not has(self.name.lower(), "tap", "impulse_response", "denominator"):
                return None
            raise InputError(f"{path} must give each tap of one filter once, counted from 0 or 1")
        taps = [constants.get(at, default or Literal(0)) for at in range(first, max(items) + 1)]
        if not default or not default.value:
            return listing_of(path, self.name, taps)
        if len(taps) == len(items) and len(taps).bit_count() > 1:  # a power of two fills its address
            taps.append(default)
        doubt = f"has a default of {self.default.strip()[:40]}, and is read as {len(taps)} taps"
        return replace(listing_of(path, self.name, taps), doubt=doubt)

    def _resolved(self, value: str) -> Literal | None:
        """A symmetric filter may give one tap as another: h[8] = h[0]."""
        other = _REFERENCE.fullmatch(value.strip()[:_CONTEXT])
        if other and other[2] == self.name and int(other[3]) in self.entries:
            return literal(other[1] + self.entries[int(other[3])][0].strip())
        return literal(value)


def _indices(labels: str) -> list[int]:
    indices: list[int] = []
    for label in re.split("[,|]", labels):
        items = map(literal, re.split(r"\b(?:down)?to\b", label, flags=re.IGNORECASE))
        ends = [int(item.value) for item in items if item and 0 <= item.value < 2**31]
        if ends:
            indices += range(min(ends), max(ends) + 1)[:_LONGEST_RANGE] if len(ends) > 1 else ends
    return indices


def _is_zero(value: str) -> bool:
    return (item := literal(value)) is not None and item.value == 0


def _is_tap(value: str) -> bool:
    return (item := literal(value)) is not None and item.value != 0


def _assigned(path: Path, code: str, *forms: re.Pattern[str]) -> list[Listing]:
    """A statement for each tap: h[3] = 0.25, a case's item, or a constant whose name ends in its number."""
    groups: list[_Group] = []
    for form in forms:
        latest: dict[str, _Group] = {}
        count = len(groups)
        for found in form.finditer(code):
            name = found["name"] or ""
            if name not in latest or latest[name].is_set(found["at"], found["value"]):
                latest[name] = _Group(name)
                groups.append(latest[name])
            latest[name].add(found["at"], found["value"], found.start())
        for group in groups[count:] if form in (_CASE_ITEM, _WHEN) else ():
            group.take_default(code)
    computed = {one["name"] for one in _COMPUTED_INDEX.finditer(code) if not _is_zero(one["value"])}
    listings = [listing for group in groups if (listing := group.listing(path, code))]
    doubt = "is never run, so the taps that it sets by a computed index are left out"
    return [replace(one, doubt=doubt) if one.name in computed else one for one in listings]

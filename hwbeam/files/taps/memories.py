"""Taps in the files that fill an FPGA's memory: .coe, .mif, .mem and Intel HEX."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.files.taps.literals import blanked
from hwbeam.files.taps.raw import stored_words
from hwbeam.files.taps.words import (
    MAX_WIDTH,
    MAX_WORDS,
    WORD,
    Listing,
    given_radix,
    in_radix,
    radix_of,
    real_number,
)

_FLAGS = re.IGNORECASE | re.MULTILINE
_NEXT_STATEMENT = re.compile(r"^([^;\n]*=[^;\n]*;)(?= *(?:coef\w+|memory_\w+|radix) *=)", _FLAGS)
_COE_STATEMENTS = 3  # the radix, the width and the taps, which may share a line
_MIF_RADIXES = {"bin": 2, "oct": 8, "dec": 10, "uns": 10, "hex": 16}
_MIF_COMMENT = re.compile(r"--[^\n]*|%[^%]*%")
_MIF_ENTRY = re.compile(r"(?:(\w+)|\[\s*(\w+)\s*\.\.\s*(\w+)\s*\])\s*:([^:]+)")
_MEM_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|--|#)[^\n]*", re.DOTALL)
# The radix of bare words: $readmemh's files, and the .mif that Xilinx's tools write.
_USUAL_RADIX = {".mem": 16, ".vmem": 16, ".memh": 16, ".hex": 16, ".memb": 2, ".mif": 2}
_DATA, _END, _SEGMENT, _LINEAR = 0, 1, 2, 4  # Intel HEX's types of record


def memory_listing(path: Path, text: str, bits: int, width: int | None) -> Listing | None:
    """None for a file of another kind. `width` is what a heading states."""
    if re.match(r"\s*:[\da-f]{10}", text, _FLAGS):
        return _intel_hex(path, text, bits, width)
    if re.search(r"\bcontent\b", text, _FLAGS) and re.search(r"\b(depth|width)\s*=", text, _FLAGS):
        code = blanked(_MIF_COMMENT, text)
        if start := re.search(r"\bcontent\s+begin\b", code, _FLAGS):
            return _quartus_mif(path, code, start.end())
    if path.suffix.lower() == ".coe" or re.search(r"^[ \t]*\w*radix\s*=", text, _FLAGS):
        return _coe(path, text)
    if path.suffix.lower() in _USUAL_RADIX or re.search(r"^[ \t]*@[\da-f]+\s", text, _FLAGS):
        return _bare_words(path, text, bits, width)
    return None


def _coe(path: Path, text: str) -> Listing:
    """Xilinx's grammar: keyword = values, where a semicolon ends the statement and starts a comment."""
    for _ in range(_COE_STATEMENTS - 1):
        text = _NEXT_STATEMENT.sub(r"\1\n", text)
    statements: dict[str, list[tuple[int, str]]] = {}
    cells: list[tuple[int, str]] = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        code, semicolon, _ = line.partition(";")
        key, equals, rest = code.rpartition("=")
        if equals:
            name = key.strip() or (cells[-1][1] if cells else "")
            if name in ("coefdata", "memory_initialization_vector") and statements.keys() & {
                "coefdata",
                "vector",
            }:
                warn(f"{path}, line {number}: the taps are given a second time, and only one list is read")
            cells = statements[name.removeprefix("memory_initialization_")] = []
        cells += [(number, word) for word in rest.replace(",", " ").split()]
        if semicolon and (code.strip() or cells):
            cells = []
    settings = {key: " ".join(word for _, word in words[:2]) for key, words in statements.items()}
    if not (taps := statements.get("coefdata") or statements.get("vector")):
        raise InputError(f"{path} needs 'radix = 10;' (or 2 or 16) and then 'coefdata =' with the taps")
    if cells is taps:
        warn(f"{path} has no semicolon after its taps, so it may be cut short")
    radix = given_radix(path)
    if radix is None and settings.get("radix") not in ("2", "10", "16"):
        raise refusal(path, f"{path} needs 'radix = 10;' (or 2 or 16)", "radix=10")
    radix = radix or int(settings["radix"])
    width = settings.get("coefficient_width", "0")
    if not re.fullmatch(r"[0-9]{1,2}", width):
        raise InputError(f"{path}: coefficient_width is a number of bits, not {width[:20]!r}")
    if radix != 10:
        return replace(in_radix(path, taps, radix), width=int(width) or None)
    values = [real_number(path, line, word) for line, word in taps]
    return Listing(values, width=int(width) if max(values) < 2 ** int(width) else None)


def _quartus_mif(path: Path, code: str, start: int) -> Listing:
    """Intel's grammar. Words fill addresses in turn, or repeat over a range, and a later entry wins."""
    settings = dict(re.findall(r"\b(\w+)\s*=\s*(\w+)", code[:start].lower()))
    if not all(re.fullmatch(r"[0-9]{1,9}", settings.get(key, "")) for key in ("width", "depth")):
        raise InputError(f"{path} needs WIDTH and DEPTH, as whole numbers, above its CONTENT")
    depth = int(settings["depth"])
    require_range(f"the DEPTH of {path}", depth, 1, MAX_WORDS)
    require_range(f"the WIDTH of {path}", int(settings["width"]), 1, MAX_WIDTH)
    names = [settings.get(key, "hex") for key in ("address_radix", "data_radix")]
    if unknown := [name for name in names if name not in _MIF_RADIXES]:
        raise InputError(f"{path}: a radix is BIN, OCT, DEC, UNS or HEX, not {unknown[0][:20]!r}")
    radix = given_radix(path) or _MIF_RADIXES[names[1]]
    if not (end := re.search(r"\bend\b", code[start:], _FLAGS)):
        raise InputError(f"{path} has no END, so it may be cut short")
    memory: dict[int, complex] = {}
    filled = 0
    line = code.count("\n", 0, start) + 1
    for statement in code[start : start + end.start()].split(";"):
        here = line + statement.count("\n", 0, len(statement) - len(statement.lstrip()))
        line += statement.count("\n")
        if not statement.strip():
            continue
        addresses, words = _mif_entry(path, here, statement.strip(), _MIF_RADIXES[names[0]])
        filled += len(addresses)
        if not addresses or addresses[-1] >= depth or filled > 2 * MAX_WORDS:
            raise InputError(f"{path}, line {here}: the addresses do not fit a DEPTH of {depth}")
        values = in_radix(path, [(here, word) for word in words], radix).values
        memory |= {address: values[at % len(values)] for at, address in enumerate(addresses)}
    taps = [memory.get(address, 0) for address in range(max(memory, default=-1) + 1)]
    return Listing(taps, radix=radix, width=int(settings["width"]))


def _mif_entry(path: Path, line: int, statement: str, radix: int) -> tuple[range, list[str]]:
    entry = _MIF_ENTRY.fullmatch(statement)
    if entry is None or not (words := entry[4].replace(",", " ").split()):
        raise InputError(f"{path}, line {line}: {statement[:40]!r} is not 'address : data;'")
    ends = in_radix(path, [(line, word) for word in entry.groups()[:3] if word], radix).values
    first = int(ends[0].real)
    count = len(words) if entry[1] else int(ends[1].real) + 1 - first
    return range(first, first + min(count, MAX_WORDS + 1)), words


def _bare_words(path: Path, text: str, bits: int, width: int | None) -> Listing | None:
    """As $readmemh and $readmemb take them: words in any layout, and @ before a hexadecimal address."""
    rows = [line.replace(",", " ").split() for line in blanked(_MEM_COMMENT, text).split("\n")]
    cells = [(number, word) for number, row in enumerate(rows, 1) for word in row]
    words = [word for _, word in cells if word[0] != "@"]
    firsts = [row[0] for row in rows if row]
    has_index = (
        len(firsts) > 2 and len(words) == 2 * len(firsts) and firsts == list(map(str, range(len(firsts))))
    )
    is_decimal = any(re.match(r"[-+]\d|\d*\.\d", word) for word in words)
    if not words or has_index or is_decimal or overrule_of(path).has("column", "row", "tap"):
        return None
    usual = _USUAL_RADIX.get(path.suffix.lower(), 16)
    radix = 16
    if width is None:  # hwbeam's own files state a width, and are hexadecimal
        radix = radix_of(
            path, list(filter(WORD.fullmatch, words)) or ["f"], bits, usual, len(words) < len(cells)
        )
    listing = in_radix(path, [cell for cell in cells if cell[1][0] != "@"], radix)
    values = iter(listing.values)
    memory = {}
    address = 0
    for line, word in cells:
        if word[0] == "@":
            address = int(in_radix(path, [(line, word[1:])], 16).values[0].real)
        else:
            memory[address] = next(values)
            address += 1
    addresses = range(min(memory), max(memory) + 1)
    if addresses.stop - addresses.start != len(memory):
        missing = next(at for at in addresses if at not in memory)
        raise InputError(f"{path} has no word at address {missing:X}; give every tap of one filter")
    return replace(listing, values=[memory[at] for at in addresses])


def _intel_hex(path: Path, text: str, bits: int, width: int | None) -> Listing:
    """Addresses count bytes; or, for Quartus, words, which then have their high byte first."""
    records = sorted(_hex_records(path, text))
    if not records:
        raise InputError(f"{path} has no data records")
    sizes = {len(data) / max(after - at, 0.5) for (at, data), (after, _) in pairwise(records)} or {1.0}
    size = sizes.pop()
    data = b"".join(data for _, data in records)
    if sizes or size % 1 or len(data) % size or len({at for at, _ in records}) < len(records):
        raise InputError(f"{path} has gaps or overlaps between its records; give every tap of one filter")
    if size == 1:
        return stored_words(path, data, bits, width)
    step = int(size)
    words = [int.from_bytes(data[at : at + step], "big") for at in range(0, len(data), step)]
    return Listing(words, radix=16, room=8 * step)


def _hex_records(path: Path, text: str) -> list[tuple[int, bytes]]:
    records: list[tuple[int, bytes]] = []
    base = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line:
            continue
        is_record = re.fullmatch(r":(?:[\da-fA-F]{2}){5,260}", line, re.ASCII)
        record = bytes.fromhex(line[1:]) if is_record else b""
        if not record or record[0] != len(record) - 5 or sum(record) % 256:
            raise InputError(f"{path}, line {number} is no Intel HEX record, or has a wrong checksum")
        kind = record[3]
        data = record[4:-1]
        if kind == _END:
            return records
        if kind in (_SEGMENT, _LINEAR):
            base = int.from_bytes(data, "big") << (4 if kind == _SEGMENT else 16)
        elif kind == _DATA and data:
            records.append((base + int.from_bytes(record[1:3], "big"), data))
    raise InputError(f"{path} has no end record, so it may be cut short")

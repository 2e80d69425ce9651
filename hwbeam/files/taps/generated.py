"""Taps in the files that hwbeam writes. A heading gives their width, their scale and their number."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.base.reading import read_text
from hwbeam.base.writing import MARK
from hwbeam.files.taps.literals import literal
from hwbeam.files.taps.words import Listing, signed

_HEADING_CHARACTERS = 2**16
SIDECAR = "_hex.txt"  # Intel HEX has no comments, so its heading is in a file beside it


@dataclass(frozen=True)
class Heading:
    width: int
    frac_bits: int
    words: int
    taps: int  # of each filter

    def filters(self, path: Path, listing: Listing) -> list[Listing]:
        """By beam, and then by element."""
        words = [int(value.real) for value in listing.values]
        is_whole = all(word == value for word, value in zip(words, listing.values, strict=True))
        is_edited = not is_whole or max(map(abs, words), default=0) >> self.width
        if is_edited or len(words) != self.words:
            if self.words != self.taps:
                raise InputError(f"{path} has other words than the {self.words} that its heading states")
            return [replace(listing, frac_bits=self.frac_bits)]
        taps = [signed(word, self.width) if listing.radix != 10 else word for word in words]
        starts = range(0, len(taps), self.taps)
        one = Listing([], frac_bits=self.frac_bits, has_signs=True, is_generated=True)
        return [replace(one, values=taps[start : start + self.taps]) for start in starts]


def file_with_taps(path: Path, text: str) -> Path:
    """The .c for a generated header, and the .hex for its heading."""
    if MARK in text[:_HEADING_CHARACTERS] and path.suffix == ".h" and "_filter_and_sum" in text:
        return path.with_suffix(".c")
    if MARK in text[:_HEADING_CHARACTERS] and path.name.endswith(SIDECAR):
        return path.with_name(path.name.removesuffix(SIDECAR) + ".hex")
    return path


def heading_of(path: Path, text: str) -> Heading | None:
    """None for a file that hwbeam did not write."""
    sidecar = path.with_name(path.stem + SIDECAR)
    if text.startswith(":") and sidecar.is_file():
        text = read_text(sidecar)
    elif _is_generated_c(text):
        text = read_text(_header(path, text))
    layout = re.search(r"(\d{1,9}) words for \d+ beams?, at (?:.*?\) \* ([1-9]\d{0,8}) \+ tap)?", text)
    if MARK not in text or not (layout or "#include" in text):
        return None
    width = re.search(r"top bit down: tap \(([1-9]\d?) bits\)", text)
    scale = re.search(r"scaled by 2\^(\d{1,2})\b", text)
    if layout is None or width is None or scale is None:
        raise InputError(f"{path} is a board's table of weights, and holds no filter's taps")
    return Heading(int(width[1]), int(scale[1]), int(layout[1]), int(layout[2] or layout[1]))


def c_listing(path: Path, text: str, heading: Heading) -> Listing | None:
    """Undoes CMSIS-DSP's layout: reversed, padded, and at the top of each word."""
    if not _is_generated_c(text):
        return None
    tables = re.findall(r"const int(16|32)_t \w+_taps\[[^=]*=([^;]*);", text)
    if not tables:
        raise InputError(f"{path} has lost its table of taps")
    word_bits, body = tables[-1]  # the exact taps follow those that are rounded for CMSIS-DSP
    bits = re.findall(r"#define \w+(?<!_FRAC)(?<!_GUARD)_BITS (\d+)", read_text(_header(path, text)))
    step = 2 ** (int(word_bits) - int(bits[-1] if bits else heading.width))
    values = []
    for row in re.findall(r"\{([^{}]*)\}", re.sub(r"/\*.*", "", body)):
        items = [literal(word) for word in row.split(",") if word.strip()]
        if not all(items):
            raise InputError(f"{path} has a tap that is not a number")
        values += [item.value / step for item in items[::-1] if item][: heading.taps]
    return Listing(values)


def _is_generated_c(text: str) -> bool:
    return MARK in text[:_HEADING_CHARACTERS] and "_filter_and_sum" in text and '#include "' in text


def _header(path: Path, text: str) -> Path:
    included = re.search(r'#include "(\w+\.h)"', text)
    header = path.with_name(included[1]) if included else path.with_suffix(".h")
    if not header.is_file():
        raise InputError(f"{path} needs {header.name} beside it, which gives the taps' number and scale")
    return header

"""Taps as bytes in memory, as NumPy's tofile and C's fwrite leave them. Nothing in them states their type."""

import codecs
import math
import re
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.reading import read_bytes, read_start
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.files.taps.shape import is_mirrored
from hwbeam.files.taps.words import MAX_WORDS, Listing, WordType, given_type, given_width, signed

_SUFFIX_TYPES = {
    **dict.fromkeys((".f32", ".float32", ".rf32"), WordType("float", 32)),
    **dict.fromkeys((".f64", ".float64"), WordType("float", 64)),
    **{f".{stem}{width}": WordType("int", width) for stem in ("s", "i", "int") for width in (8, 16, 32)},
}
_COMPLEX_SUFFIXES = (".fc32", ".cf32", ".cfile", ".c64", ".sc16", ".cs16")
_TEXT_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", codecs.BOM_UTF8, codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)
_SNIFFED_BYTES = 4096
_STRAY_CONTROLS = 0.01  # the share of control characters that a text may have
_MOST_GUESSED_BYTES = 2**16  # the longest filter, in doubles
# Other bytes, read as floats, scatter over 76 orders of magnitude. A filter's largest tap is within these,
# its median is not far below, and only what rounding leaves of a zero is smaller still.
_PEAKS = (1e-5, 1e3)
_LOWEST_MEDIAN = 1e-6
_SMALLEST = 1e-24


def is_raw(path: Path) -> bool:
    head = read_start(path, _SNIFFED_BYTES)
    if head.startswith(_TEXT_STARTS[:3]):
        return False
    # -257 as an int16 is also UTF-16's mark, so the text after a mark is tried too.
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = head.decode(encoding, errors="replace").rstrip("\x00\x1a")
        controls = len(re.findall(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]", text))
        has_numbers = len(re.findall(r"(?<![^\s,;\ufeff])[-+]?[0-9]|[0-9][\s,;]", text)) > 1
        is_plain = encoding == "utf-8" and text.isascii()
        if controls <= _STRAY_CONTROLS * len(text) and (is_plain or has_numbers or text.count("\n") > 2):
            return False
    return True


def raw_listing(path: Path, bits: int) -> Listing:
    if path.suffix.lower() in _COMPLEX_SUFFIXES and given_type(path) is None:
        raise InputError(f"{path} has complex taps; give the real and imaginary parts as two filters")
    data = read_bytes(path, 8 * MAX_WORDS)
    if stated := _stated_type(path, data):
        return _unpacked(path, data, stated)
    if named := _SUFFIX_TYPES.get(path.suffix.lower()):
        return _as_named(path, data, named, bits)
    guess, is_likely = _likeliest(path, data, bits)
    if not is_likely:
        problem = f"{path} is not text, and its type is not plain: float32, float64, int16, int32 or another"
        raise refusal(path, problem, f"type={guess}")
    _tell_type(path, guess)
    return _unpacked(path, data, guess)


def _as_named(path: Path, data: bytes, named: WordType, bits: int) -> Listing:
    """NumPy writes doubles whatever the file is called, and MATLAB may write big-endian bytes."""
    listing = _unpacked(path, data, named)
    values = [value.real for value in listing.values]
    if named.kind == "float" and not (_are_taps(values) and any(values[::2])):
        guess, _ = _likeliest(path, data, bits)
        if guess.kind == "float" and guess != named:
            raise refusal(path, f"{path} is named as {named}, but looks like {guess}", f"type={guess}")
    return listing


def stored_words(path: Path, data: bytes, bits: int, width: int | None) -> Listing:
    """The bytes of an Intel HEX file. `width` is what its heading states."""
    if stated := _stated_type(path, data) or (width and _holding(width)):
        return _unpacked(path, data, stated)
    guess, is_likely = _likeliest(path, data, bits)
    if not is_likely:
        raise refusal(path, f"{path} does not say how its bytes make words", f"type={guess}")
    if guess != _holding(bits):
        _tell_type(path, guess)
    return _unpacked(path, data, guess)


def _tell_type(path: Path, guess: WordType) -> None:
    warn(
        f"{path} does not state its type, and is read as {guess}; "
        f"to state this or another, give {with_overrule(path, f'type={guess}')}"
    )


def _stated_type(path: Path, data: bytes) -> WordType | None:
    stated = given_type(path)
    if stated and stated.width:
        return stated
    if not (width := given_width(path)):
        return None
    little = _holding(width)
    big = WordType("int", little.width, is_big_endian=True)

    def cost(word_type: WordType) -> float:
        words = [value.real for value in _unpacked(path, data, word_type).values]
        return _bits_to_write(_extended(word_type, words, width)) if words else 0

    if cost(big) < cost(little):
        warn(
            f"{path} is read with its low bytes first, but looks more like a filter with its high bytes "
            f"first; for that, give {with_overrule(path, f'type={big}')}"
        )
    return little


def _holding(width: int) -> WordType:
    return WordType("int", 8 * -(-width // 8))


def _unpacked(path: Path, data: bytes, word_type: WordType) -> Listing:
    assert word_type.width is not None
    size = word_type.width // 8
    if len(data) % size:
        raise InputError(f"{path} has {len(data)} bytes, which is no whole number of {word_type} words")
    if word_type.kind == "float":
        return Listing(np.frombuffer(data, f"{'>' if word_type.is_big_endian else '<'}f{size}").tolist())
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    words = [int.from_bytes(piece, "big" if word_type.is_big_endian else "little") for piece in pieces]
    if (width := given_width(path)) and width < word_type.width:
        # A narrow tap may have its sign repeated above it.
        extended = [signed(word, word_type.width) for word in words]
        words = [
            one % 2**width if -(2**width) <= 2 * one < 0 else one % 2**word_type.width for one in extended
        ]
    return Listing(words, radix=16, room=word_type.width)


def _likeliest(path: Path, data: bytes, bits: int) -> tuple[WordType, bool]:
    """The type under which the bytes look most like a filter, and whether they then do."""
    if not 2 <= len(data) <= _MOST_GUESSED_BYTES:
        raise InputError(f"{path} is not text, and {len(data)} bytes are not one filter's taps")

    def readings(kind: str, widths: tuple[int, ...]) -> dict[WordType, list[float]]:
        types = (WordType(kind, width, is_big) for is_big in (False, True) for width in widths)
        fitting = (one for one in types if one.width and 8 * len(data) % one.width == 0)
        found = {one: [value.real for value in _unpacked(path, data, one).values] for one in fitting}
        return {one: values for one, values in found.items() if len(values) > 1}

    floats = {one: values for one, values in readings("float", (32, 64)).items() if _are_taps(values)}
    if floats:
        # The low halves of short doubles, such as 0.25, are zeros between plausible floats.
        return max(floats, key=lambda one: (any(floats[one][::2]), is_mirrored(floats[one]))), True
    integers = {one: _extended(one, words, bits) for one, words in readings("int", (8, 16, 24, 32)).items()}
    mirrored = [one for one, values in integers.items() if len(values) > 2 and is_mirrored(values)]
    guess = min(mirrored or integers, key=lambda one: _bits_to_write(integers[one]))
    usual = [one for one in (_holding(bits), WordType("int", 16 if bits <= 16 else 32)) if one in integers]
    if mirrored or guess in usual:
        return guess, True
    has_usual_width = any(one.width == guess.width for one in usual)
    return guess if has_usual_width else next(iter(usual), guess), False


def _are_taps(values: list[float]) -> bool:
    sizes = np.abs([value for value in values if value])
    if not len(sizes) or not np.isfinite(sizes).all():
        return False
    peak = sizes.max()
    are_whole = bool((sizes % 1 == 0).all()) and peak <= 2**31
    is_bunched = np.percentile(sizes, 60) > _LOWEST_MEDIAN * peak and sizes.min() > _SMALLEST * peak
    return bool(is_bunched and (are_whole or _PEAKS[0] < peak < _PEAKS[1]))


def _extended(word_type: WordType, words: list[float], bits: int) -> list[float]:
    assert word_type.width is not None
    width = bits if int(max(words)).bit_length() == bits else word_type.width
    return [signed(int(word), width) for word in words]


def _bits_to_write(values: list[float]) -> float:
    """Most taps are small for their word. Bytes that are grouped wrongly take more bits to write down."""
    per_value = 2  # for its sign and its length
    return sum(math.log2(1 + abs(value)) + per_value for value in values)

"""From the words in a file to signed taps: their radix, their width and their sign.

Only one width can make any of a list's words negative: that of its largest word. So the question is
whether they are two's complement at that width. The file's form, `--bits` and the filter's shape answer it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule

MAX_WORDS = 2**20  # in a file that holds many filters
MAX_WIDTH = 64
DIGIT_BITS = {2: 1, 8: 3, 16: 4}
WORD = re.compile(r"(?:0x)?[\da-f][\da-f_]{0,79}", re.IGNORECASE)

_INTEGER_TYPES = [f"{sign}int{width}" for sign in ("", "u") for width in (8, 16, 24, 32, 64)]
_MACHINE_TYPES = ("float32", "float64", *_INTEGER_TYPES)
_TYPE_SPELLINGS = {"float": "float32", "single": "float32", "double": "float64"}
# The total variation of the signed reading over that of the unsigned one. A misread sign is a jump of
# the whole range, so two's complement mostly gives below 0.5, random words 1, and a positive window about 2.
_SURELY_SIGNED = 1 / 3
_LIKELY_SIGNED = 0.5
_PERHAPS_SIGNED = 0.8
_LIKELY_UNSIGNED = 1.25
_SHORTEST_WINDOW = 5  # fewer taps rise and fall by chance
_NARROWEST_WORD = 4
_BYTE = 8
_FLOAT_EXPONENTS = range(107, 129)  # of a float32 from 1e-6 to 4


@dataclass(frozen=True)
class Listing:
    """One filter's numbers, as its file writes them."""

    values: Sequence[complex]
    name: str = ""
    radix: int = 10
    width: int | None = None  # of a tap, where the file states it
    room: int | None = None  # the bits that the digits or the C type could hold
    frac_bits: int | None = None
    has_signs: bool = False  # the values are surely the taps, and no two's complement
    is_generated: bool = False  # by hwbeam, so that its shape needs no check
    is_in_table: bool = False  # whose reader has applied block= already
    doubt: str = ""  # why the file may mean other taps than these
    order_doubt: str = ""  # why the taps may run the other way


@dataclass(frozen=True)
class WordType:
    """What type= says. `kind` is "int", "uint" or "float"."""

    kind: str
    width: int | None = None
    is_big_endian: bool = False

    def __str__(self) -> str:
        return f"{self.kind}{self.width}{'be' if self.is_big_endian else ''}"


def given_type(path: Path) -> WordType | None:
    if (written := overrule_of(path).get("type")) is None:
        return None
    word = written.lower()
    if word in ("signed", "unsigned"):
        return WordType("int" if word == "signed" else "uint")
    stem = re.sub(r"(?<=\d)[-_]?[bl]e$", "", word)
    stem = _TYPE_SPELLINGS.get(stem, stem)
    if stem not in _MACHINE_TYPES:
        advice = suggest(word, ("signed", "unsigned", *_MACHINE_TYPES))
        raise InputError(f"{path}: type= is not {written!r}; {advice}")
    kind = stem.rstrip("0123456789")
    return WordType(kind, int(stem.removeprefix(kind)), word.endswith("be"))


def given_width(path: Path) -> int | None:
    return overrule_of(path).integer("width", 2, MAX_WIDTH)


def given_radix(path: Path) -> int | None:
    return overrule_of(path).integer("radix")


def signed(word: int, width: int) -> int:
    """From two's complement."""
    sign = 1 << width - 1
    return (word + sign) % (2 * sign) - sign


def real_number(path: Path, line: int, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{path}, line {line}: {word[:40]!r} is no number in radix 10") from None


def in_radix(path: Path, cells: Sequence[tuple[int, str]], radix: int) -> Listing:
    """From words with their line numbers."""
    values = []
    digits = 0
    for line, cell in cells:
        word = cell.lower().replace("_", "")
        word = word.removesuffix("h") if radix == 16 else word
        try:
            values.append(int(word[: 2 * MAX_WIDTH], radix))
        except ValueError:
            raise InputError(f"{path}, line {line}: {cell[:40]!r} is no number in radix {radix}") from None
        digits = max(digits, len(word.lstrip("+-").removeprefix("0x" if radix == 16 else "0b")))
    return Listing(values, radix=radix, room=digits * DIGIT_BITS[radix] if radix != 10 else None)


def radix_of(
    path: Path, cells: Sequence[str], bits: int, usual: int = 10, has_addresses: bool = False
) -> int:
    """Of words that state none. `usual` is that of the file's format, or of the column's header."""
    if (given := given_radix(path)) is not None:
        return given
    if not all(map(WORD.fullmatch, cells)):
        return 10
    words = [cell.lower().replace("_", "") for cell in cells]
    lengths = set(map(len, words))
    longest = max(lengths)
    is_padded = len(lengths) == 1 and longest > 1 and any(word[0] == "0" for word in words)
    if all(re.fullmatch("[01]+", word) for word in words) and longest >= _NARROWEST_WORD:
        could_be_hex = usual == 16 and longest == -(-bits // 4)
        if usual == 2 or longest >= _BYTE or (is_padded and not could_be_hex):
            if usual != 2 and all(re.fullmatch("0|10*", word) for word in words):  # powers of ten
                _tell_other_radix(path, "has only the digits 0 and 1, but is read in radix 10", 2)
                return 10
            return 2
        if len(set(words)) > 2 or longest == bits:
            if longest == bits and longest > _NARROWEST_WORD:
                _tell_other_radix(path, "has only the digits 0 and 1, and is read as binary", usual)
                return 2
            _tell_other_radix(path, f"has only the digits 0 and 1, but is read in radix {usual}", 2)
            return usual
    if any(re.search("[a-dfx]|^e|e$", word) for word in words):
        return 16
    if any("e" in word for word in words) and (is_padded or usual == 16):  # 00E5, and not 1e3
        return 16
    if usual == 16 and len(lengths) > 1 and not has_addresses:
        _tell_other_radix(path, "has uneven words with no letters, which are read as decimal", 16)
        return 10
    if usual == 16 and not is_padded:
        _tell_other_radix(path, "has no letters, but is read as hexadecimal", 10)
    if usual != 16 and is_padded:
        _tell_other_radix(path, "has words with leading zeros, which are read as decimal", 16)
    return 16 if usual == 16 else 10


def _tell_other_radix(path: Path, reading: str, other: int) -> None:
    warn(f"{path} {reading}; for radix {other}, give {with_overrule(path, f'radix={other}')}")


def tap_values(path: Path, listing: Listing, bits: int) -> tuple[Sequence[complex], str]:
    """The taps, and the words that say how their sign was read."""
    if not all(value == value.real and value.real % 1 == 0 for value in listing.values):
        if (stated := given_type(path)) and stated.kind != "float":
            raise InputError(f"{path} has taps that are not whole numbers, so their type is no integer")
        return listing.values, ""
    words = [int(value.real) for value in listing.values]
    word_type = given_type(path)
    width = given_width(path)
    if not (word_type or width) and listing.radix != 10 and _look_like_floats(words):
        word_type = WordType("float", 32)
        other = with_overrule(path, "type=signed")
        warn(f"{path} has words that are read as the bits of floats; for integers, give {other}")
    if word_type and word_type.kind == "float":
        return (listing.values if listing.radix == 10 else _as_floats(path, words, word_type)), ""
    needed = max(words, default=0).bit_length()
    if word_type and word_type.kind == "uint":
        if min(words, default=0) < 0:
            raise InputError(f"{path} has negative taps, so their type is not unsigned")
        _check_fit(path, needed, width or word_type.width)
        return words, ", unsigned"
    if word_type and not (width := width or word_type.width or listing.width):
        is_filled = needed in (bits, listing.room) or (needed > bits and not listing.room)
        width = needed if is_filled and min(words) >= 0 else None
    if width:
        words = _without_sign_extension(words, width)
        _check_fit(path, max(map(abs, words), default=0).bit_length(), width)
    else:
        _check_fit(path, needed, listing.width)
        width = needed if _is_twos_complement(path, listing, words, bits) else None
    if width is None:
        return words, ""
    return [signed(word, width) if word > 0 else word for word in words], f", as {width}-bit two's complement"


def _without_sign_extension(words: list[int], width: int) -> list[int]:
    """A narrow tap may have its sign repeated above it, as FFEB is -21 in 12 bits too."""
    stored = max(words).bit_length()
    if stored <= width or stored % DIGIT_BITS[16]:
        return words
    taps = [signed(word, stored) for word in words]
    return taps if all(tap == signed(tap, width) for tap in taps) else words


def _check_fit(path: Path, needed: int, width: int | None) -> None:
    if needed > MAX_WIDTH:
        raise InputError(f"{path} has a word of more than {MAX_WIDTH} bits")
    if width is not None and needed > width:
        raise refusal(path, f"{path} has a tap that is wider than {width} bits", f"width={needed}")


def _look_like_floats(words: list[int]) -> bool:
    """As integers, such words would all be near 0.45 of full scale, which no filter's taps are."""
    exponents = [word >> 23 & 0xFF for word in words if word % 2**31]
    is_in_range = min(words) >= 0 and max(words) < 2**32 and all(one in _FLOAT_EXPONENTS for one in exponents)
    return is_in_range and len(set(exponents)) > 2


def _as_floats(path: Path, words: list[int], word_type: WordType) -> list[float]:
    assert word_type.width is not None
    if min(words) < 0 or max(words) >> word_type.width:
        raise InputError(f"{path} has words that are not the bits of a {word_type}")
    size = word_type.width // _BYTE
    return list(np.array(words, f"u{size}").view(f"f{size}").tolist())


def _is_twos_complement(path: Path, listing: Listing, words: list[int], bits: int) -> bool:
    """Where the answer is in doubt, a warning gives the other one."""
    width = max(words, default=0).bit_length()
    if listing.has_signs or width < _NARROWEST_WORD or width < (listing.width or 0):
        return False
    if min(words) < 0:
        return listing.radix != 10 and width == (listing.width or listing.room)
    is_signed, is_sure = _judge_sign(listing, words, width, bits)
    if is_signed and not is_sure:
        warn(
            f"{path} is read as {width}-bit two's complement, so that {max(words)} is "
            f"{signed(max(words), width)}; if no tap is negative, give {with_overrule(path, 'type=unsigned')}"
        )
    elif not is_sure:
        warn(
            f"{path} is read with no negative tap, but its words could be {width}-bit two's complement; "
            f"if they are, give {with_overrule(path, f'width={width}')}"
        )
    return is_signed


def _judge_sign(listing: Listing, words: list[int], width: int, bits: int) -> tuple[bool, bool]:
    """Whether the words are two's complement, and whether that is sure."""
    unsigned = np.array(words, float)
    as_signed = np.array([signed(word, width) for word in words], float)
    ratio = _variation(as_signed) / _variation(unsigned)
    has_one_peak = _variation(unsigned) <= 2 * unsigned.max()
    is_window = has_one_peak and ratio > _LIKELY_UNSIGNED and len(words) >= _SHORTEST_WINDOW
    has_both_signs = bool(as_signed.max() > 0)
    if listing.radix != 10 and width == (listing.width or listing.room):
        return True, has_both_signs and not is_window
    if listing.radix != 10 and width == bits:
        return not is_window, has_both_signs and ratio < _PERHAPS_SIGNED
    if listing.width:
        # A decimal word may mean just what it says, so a change of its sign is never sure.
        is_surely_signed = listing.radix != 10 and ratio < _PERHAPS_SIGNED and not has_one_peak
        return not has_one_peak, is_window or is_surely_signed
    has_jumps = has_both_signs and not has_one_peak
    limit = _LIKELY_SIGNED if width in (bits, listing.room) else _SURELY_SIGNED if width >= _BYTE else 0
    if has_jumps and ratio < limit:
        return True, listing.radix != 10
    could_be_signed = ratio < _LIKELY_UNSIGNED
    if width == bits:
        return False, has_one_peak and not could_be_signed
    return False, not (has_jumps and could_be_signed)


def _variation(taps: Floats) -> float:
    """The sum of the steps from tap to tap, with zeros beyond both ends."""
    return float(np.abs(np.diff(taps, prepend=0, append=0)).sum())

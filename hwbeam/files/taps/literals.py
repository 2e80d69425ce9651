"""One constant in C, Python, MATLAB, Verilog or VHDL. It is matched against known forms, and never run."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hwbeam.base.errors import InputError, warn
from hwbeam.files.taps.words import DIGIT_BITS, Listing, signed

_LONGEST = 200  # characters in a constant, which bounds the depth of its brackets
_RADIXES = {"b": 2, "o": 8, "d": 10, "h": 16, "x": 16}
_DECIMAL = re.compile(r"((?:\d[\d_]*\.?[\d_]*|\.\d+)(?:e[-+]?\d+)?)(?:f|u?l{0,2}|l{1,2}u)")
_PREFIXED = re.compile(r"0(x(?=[\da-f])|b(?=[01]))([\da-f_]+)(?:u?l{0,2}|l{1,2}u)")
_VERILOG = re.compile(r"(\d{0,2}|`\w+)\s*'(s?)([bodh])\s*([\da-f_]+)")
_VHDL_BITS = re.compile(r'(\d{0,2})([su]?)([boxd]?)"([\da-f_]+)"')
_VHDL_BASED = re.compile(r"(2|8|10|16)#([\da-f_]+)#")
_LIMIT = re.compile(r"int(8|16|32)_(min|max)")
_CAST = re.compile(r"\(\s*([a-z_][\w ]*)\)\s*(?=[^\s*/])(.+)", re.DOTALL)
_CALL = re.compile(r"((?:[$`]?[\w.:]+(?:<[\w: ]+>)?'?)?)\s*\((.*)\)", re.DOTALL)
# Functions that change a number's type, and not its value.
_CONVERSION = re.compile(
    r"(?:np\.|numpy\.|std::|\$|to_|conv_)?"
    r"(?:(?:un)?signed|std_u?logic_vector|stdlogicvector|slv|[su]fixed|resize|integer|real|double|float\d*|"
    r"short|u?int\d*(?:_[tc])?|q\d+_t|static_cast<.*>|\d*)'?|\w+'"
)
_Q_MACRO = re.compile(r"(?:\w*(?:_|2|to)|`)?q(?:\d{1,2}_)?(\d{1,2})(?:_?const)?")
_INTEGER_TYPE = re.compile(r"\b(?:u?int\d*|q\d+|short|long)(?:_t)?\b")


@dataclass(frozen=True)
class Literal:
    value: float
    radix: int = 10
    width: int | None = None
    room: int | None = None  # the bits that its digits could hold
    frac_bits: int | None = None
    macro: str = ""  # an unknown one around it


def blanked(comment: re.Pattern[str], text: str) -> str:
    """Without comments, and with every line still at its number."""
    return comment.sub(lambda match: "\n" * match[0].count("\n"), text)


def split_items(text: str, separator: str = ",") -> list[str]:
    """At the separators that no bracket encloses."""
    items = []
    depth = 0
    start = 0
    for mark in re.finditer(rf"[(){separator}]", text):
        if mark[0] in "()":
            depth += 1 if mark[0] == "(" else -1
        elif depth == 0:
            items.append(text[start : mark.start()])
            start = mark.end()
    return [*items, text[start:]]


def literal(written: str) -> Literal | None:
    """None for anything but a constant."""
    text = written.strip()
    if not text or len(text) > _LONGEST:
        return None
    try:
        return _plain(text.lower()) or _compound(text)
    except (ValueError, ArithmeticError):  # a digit outside its radix, or a division by 0
        return None


def _plain(text: str) -> Literal | None:
    if found := _DECIMAL.fullmatch(text):
        return Literal(float(found[1]))
    if found := _PREFIXED.fullmatch(text):
        return _word(found[2], _RADIXES[found[1]])
    if found := _VERILOG.fullmatch(text) or _VHDL_BITS.fullmatch(text):
        word = _word(found[4], _RADIXES[found[3] or "b"])
        width = int(found[1]) if found[1].isdigit() else None
        if found[2] == "s" and width:
            # VHDL repeats the top bit of the digits, where Verilog pads them with zeros.
            sign_width = min(width, word.room or width) if text.endswith('"') else width
            return Literal(signed(int(word.value), sign_width), width=width)
        return replace(word, width=width)
    if found := _VHDL_BASED.fullmatch(text):
        return _word(found[2], int(found[1]))
    if found := _LIMIT.fullmatch(text):
        limit = 2 ** (int(found[1]) - 1)
        return Literal(-limit if found[2] == "min" else limit - 1)
    return Literal(0) if re.fullmatch(r"'0|\(\s*others\s*=>\s*'0'\s*\)", text) else None


def _word(digits: str, radix: int) -> Literal:
    digits = digits.replace("_", "")
    return Literal(int(digits, radix), radix, room=len(digits) * DIGIT_BITS[radix] if radix != 10 else None)


def _compound(text: str) -> Literal | None:
    if len(parts := split_items(text, "&")) > 1:
        return _joined(parts)
    if len(parts := split_items(text, "*/")) == 2:
        first, second = map(literal, parts)
        if first is None or second is None or first.macro or second.macro:
            return None
        is_product = text[len(parts[0])] == "*"
        return Literal(first.value * second.value if is_product else first.value / second.value)
    if len(parts) > 2:
        return None
    if text[0] in "+-":
        inner = literal(text[1:])
        if inner is None or text[0] == "+":
            return inner
        is_lowest = inner.width and inner.value == -(
            2 ** (inner.width - 1)
        )  # -16'sd32768 is its own negative
        return inner if is_lowest and "(" not in text else replace(inner, value=-inner.value)
    if cast := _CAST.fullmatch(text.lower()):
        return _converted(cast[1], literal(text[cast.start(2) :]))
    call = _CALL.fullmatch(text)
    return _called(call[1], split_items(call[2])) if call else None


def _joined(parts: list[str]) -> Literal | None:
    """VHDL's "00" & x"0001"."""
    value = 0
    room = 0
    for part in parts:
        word = literal(part.replace("'", '"'))
        if word is None or word.room is None:
            return None
        value = value << (word.width or word.room) | int(word.value)
        room += word.width or word.room
    return Literal(value, 2, room)


def _converted(type_name: str, inner: Literal | None) -> Literal | None:
    """A cast to an integer drops the fraction. (q15_t)0.25 would be 0, so it is taken as it is meant."""
    if inner and _INTEGER_TYPE.search(type_name) and abs(inner.value) >= 1:
        return replace(inner, value=math.trunc(inner.value))
    return inner


def _called(name: str, arguments: list[str]) -> Literal | None:
    inner = literal(arguments[0])
    if inner is None:
        return None
    lower = name.lower()
    if _CONVERSION.fullmatch(lower):
        size = arguments[1].strip() if len(arguments) == 2 else ""
        if lower == "resize" and inner.room and arguments[0].strip().lower().startswith("signed"):
            inner = Literal(signed(int(inner.value), inner.width or inner.room))
        if size.isdigit() and "fixed" not in lower:
            return replace(inner, width=int(size))
        return _converted(lower, inner) if name or len(arguments) == 1 else None
    if len(arguments) > 1:
        return None
    if (macro := _Q_MACRO.fullmatch(lower)) and inner.radix == 10:
        scale = 2 ** int(macro[1])
        if abs(inner.value) > 1 and not re.search("[.eE]", arguments[0]):  # already an integer
            return replace(inner, frac_bits=int(macro[1]))
        value = round(inner.value * scale)
        is_at_limit = value == scale and int(macro[1]) in (7, 15, 31)  # 1.0 saturates in such a word
        return Literal(value - is_at_limit, frac_bits=int(macro[1]))
    return replace(inner, macro=name) if name.isupper() or re.search("fix|frac|coef", lower) else None


def listing_of(path: Path, name: str, items: Sequence[Literal]) -> Listing:
    """Zeros are the same in any form, so they say nothing of the list's."""
    telling = [item for item in items if item.value] or items
    if len({(item.frac_bits, item.macro) for item in telling}) > 1:
        raise InputError(f"{path}: the taps of {name or 'its list'} are not all in the same macro")
    if macro := telling[0].macro:
        warn(f"{path}: the macro {macro[:40]} is not run, and its arguments are taken for the taps")
    return Listing(
        [item.value for item in items],
        name,
        radix=next((item.radix for item in telling if item.radix != 10), 10),
        width=max((item.width for item in items if item.width), default=None),
        room=max((item.room for item in items if item.room), default=None),
        frac_bits=telling[0].frac_bits,
        has_signs=telling[0].frac_bits is not None,
    )

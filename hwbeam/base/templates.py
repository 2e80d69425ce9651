"""Jinja, set up so that users' text stays text."""

import json
import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from hwbeam.base.resources import data_folder
from hwbeam.base.writing import MARK

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render({"mark": MARK} | values)


def c_comment(text: str) -> str:
    """One line that cannot end a C comment or form a trigraph. With TOML's escapes, TOML stays valid."""

    def escape(match: re.Match[str]) -> str:
        point = ord(match[0])
        return f"\\u{point:04X}" if point < 0x10000 else f"\\U{point:08X}"

    return re.sub(r"[^ -~]|(?<=\*)/|/(?=\*)|(?<=\?)\?|\\$", escape, text)


def digits(value: int, bits: int, radix: int = 16) -> str:
    """Two's complement in so many bits, in binary or hex, with leading zeros."""
    if radix not in (2, 16) or not 1 <= bits <= 1024:
        raise ValueError("digits takes 1 to 1024 bits, and a radix of 2 or 16")
    return format(value % 2**bits, f"0{bits}b" if radix == 2 else f"0{(bits + 3) // 4}X")


FILTERS: dict[str, Callable[..., str]] = {
    "comment": c_comment,
    "digits": digits,
    "hex32": "0x{:08X}UL".format,
}


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(data_folder("templates")),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(FILTERS)
    environment.filters["toml"] = lambda text: json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    return environment

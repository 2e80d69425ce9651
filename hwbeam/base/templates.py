"""Jinja, set up so that users' text stays text."""

import json
import re
from functools import cache
from typing import TYPE_CHECKING, Any

from hwbeam.base.resources import data_folder
from hwbeam.base.writing import MARK

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(mark=MARK, **values)


def c_comment(text: str) -> str:
    """One line that cannot end a C comment or form a trigraph. With TOML's escapes, TOML stays valid."""

    def escape(match: re.Match[str]) -> str:
        point = ord(match[0])
        return f"\\u{point:04X}" if point < 0x10000 else f"\\U{point:08X}"

    return re.sub(r"[^ -~]|(?<=\*)/|/(?=\*)|(?<=\?)\?|\\$", escape, text)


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
    environment.filters["comment"] = c_comment
    environment.filters["toml"] = lambda text: json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    environment.filters["hex32"] = "0x{:08X}UL".format
    return environment

"""Writes api.md, the API reference, from the docstrings of `hwbeam.__all__`. `make reference` runs it."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hwbeam

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

This page is generated from the docstrings, and the tests run its examples after `import hwbeam` and
`import numpy as np`. A program that uses only these names and members keeps working in later releases.
[Python](python.md) introduces them.
"""
LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def sections(value: Any) -> dict[str, str]:
    """The parts of a NumPy-style docstring by their headings. The opening text is under ""."""
    pieces = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return {heading: text.strip("\n") for heading, text in zip(["", *pieces[1::2]], pieces[::2], strict=True)}


def entries(text: str) -> list[tuple[str, str, str]]:
    """The names, the type and the description of each item of a list section."""
    items = re.findall(r"^(\S.*)((?:\n(?: .*|$))*)", text, flags=re.MULTILINE)
    return [(*head.partition(" : ")[::2], " ".join(body.split())) for head, body in items]


def names_in(value: Any, heading: str) -> list[str]:
    listed = entries(sections(value).get(heading, ""))
    return [name.strip() for names, _, _ in listed for name in names.split(",") if name.strip()]


def public_objects() -> Iterator[tuple[str, Any]]:
    """Functions first, then each class with the methods that it promises."""
    found = [(name, getattr(hwbeam, name)) for name in hwbeam.__all__ if name != "__version__"]
    for name, value in sorted(found, key=lambda pair: (inspect.isclass(pair[1]), pair[0])):
        yield name, value
        for method in names_in(value, "Methods") if inspect.isclass(value) else ():
            yield f"{name}.{method}", getattr(value, method)


def signature(name: str, function: Any) -> str:
    shown = []
    shared = names_in(function, "Other Parameters")
    for one in inspect.signature(function).parameters.values():
        if one.name == "self" or one.name in shared:
            continue
        if one.kind is one.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        default = (
            "" if one.default is one.empty else f"={getattr(one.default, '__name__', repr(one.default))}"
        )
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        shown.append(stars + one.name + default)
    return textwrap.fill(f"{name}({', '.join(shown)})", 110, subsequent_indent="    ")


def item(names: str, kind: str, meaning: str) -> str:
    head = f"- `{names}` ({kind})" if kind else f"- `{names}`"
    return f"{head}: {meaning}" if meaning else head


def keyword_links(function: Any) -> Iterator[str]:
    """The shared keywords that it takes. A class that lists a whole set of them stands for the set."""
    names = names_in(function, "Other Parameters")
    for options in (hwbeam.DesignOptions, hwbeam.BoardOptions):
        if options.names() <= {*names, *names_in(function, "Parameters")}:
            yield f"those of [{options.__name__}](#{options.__name__.lower()})"
            names = [name for name in names if name not in options.names()]
            break
    for name in names:
        holders = [one.__name__ for one in (hwbeam.BoardOptions, hwbeam.DesignOptions) if name in one.names()]
        yield f"[`{name}`](#{holders[0].lower() if holders else 'other-keywords'})"


def other_keywords() -> Iterator[str]:
    found = {
        entry[0]: entry
        for _, value in public_objects()
        for entry in entries(sections(value).get("Other Parameters", ""))
        if entry[0] not in hwbeam.DesignOptions.names()
    }
    yield "## Other keywords"
    yield "\n".join(item(*entry) for entry in found.values())


def describe(name: str, value: Any) -> Iterator[str]:
    yield f"{'###' if '.' in name else '##'} {name}"
    if not inspect.isclass(value):
        yield f"```text\n{signature(name, value)}\n```"
    elif bases := [
        base.__name__ for base in value.__mro__[1:] if getattr(hwbeam, base.__name__, None) is base
    ]:
        yield f"It also has the members of {', '.join(f'[{base}](#{base.lower()})' for base in bases)}."
    for heading, text in sections(value).items():
        if heading == "Examples":
            yield f"```pycon\n{text}\n```"
        elif heading in LISTS:
            yield f"**{heading}**"
            yield "\n".join(item(*entry) for entry in entries(text))
        elif heading == "Other Parameters":
            yield f"**Keywords**: {', '.join(keyword_links(value))}."
        elif heading != "Methods":
            yield text


def reference() -> str:
    parts = [part for name, value in public_objects() for part in describe(name, value)]
    return INTRODUCTION + "\n" + "\n\n".join([*parts, *other_keywords()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

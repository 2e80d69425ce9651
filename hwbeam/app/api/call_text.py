"""The text of a Python call, as a report gives it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

_LONGEST_ARGUMENT = 4000  # characters: about a printed page


@dataclass(frozen=True)
class CallText:
    name: str = ""
    arguments: tuple[str, ...] = ()
    keywords: Mapping[str, str] = field(default_factory=dict)
    is_complete: bool = True  # whether the text holds every value, and so can be run

    @classmethod
    def of(cls, name: str, arguments: tuple[object, ...], keywords: Mapping[str, object]) -> Self:
        left_out: list[object] = []
        texts = tuple(_text(value, left_out) for value in arguments)
        named = {key: _text(value, left_out) for key, value in keywords.items() if key != "progress"}
        return cls(name, texts, named, not left_out)

    def with_keywords(self, **values: object) -> Self:
        return replace(self, keywords={**self.keywords, **{key: repr(one) for key, one in values.items()}})

    def __str__(self) -> str:
        shown = [*self.arguments, *(f"{key}={text}" for key, text in self.keywords.items())]
        return f"hwbeam.{self.name}({', '.join(shown)})"


def _text(value: object, left_out: list[object]) -> str:
    """An object is named by its class, since its repr may hold an address, and a report is reproducible."""
    text = None
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LONGEST_ARGUMENT:
        value = value.tolist()
    if isinstance(value, str | int | float | complex | range | None):
        text = repr(value)
    elif isinstance(value, dict):
        text = "{" + ", ".join(f"{key!r}: {_text(item, left_out)}" for key, item in value.items()) + "}"
    elif isinstance(value, list | tuple) and len(value) <= _LONGEST_ARGUMENT:
        items = ", ".join(_text(item, left_out) for item in value)
        text = f"[{items}]" if isinstance(value, list) else f"({items}{',' if len(value) == 1 else ''})"
    if text is not None and len(text) <= _LONGEST_ARGUMENT:
        return text
    left_out.append(value)
    return f"<{type(value).__name__}>"

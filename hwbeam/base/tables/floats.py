"""Large blocks of plain numbers, parsed quickly."""

import re

import numpy as np
from pydantic_core import from_json

from hwbeam.base.numeric import Floats

_CHUNK_CHARACTERS = 2**22  # the parser makes a Python object of each number, so it gets a part at a time


def plain_rows(text: str, columns: int, separator: str = " ") -> Floats | None:
    """None unless there are `columns` numbers to a line, as JSON writes them. A space is any white space.

    Simulators write 16 digits, which pydantic's JSON parser reads about three times as fast as NumPy does.
    """
    marks = 'ul"[{'  # true, false, null and the like
    if separator != ",":
        marks += ","
    if any(mark in text for mark in marks):
        return None
    first = re.search(r"\S.*", text)
    parts = []
    stop = len(text)
    if first is None:
        return None
    is_padded = separator == " " and bool(re.search(r"\s\s|\t", text[first.start() : first.end() + 2]))
    while text[stop - 1].isspace():
        stop -= 1
    start = first.start()
    to_commas = str.maketrans(separator + "\n", ",,")
    while start < stop:
        end = text.find("\n", start + _CHUNK_CHARACTERS, stop) % (stop + 1)
        chunk = text[start:end]
        start = end + 1
        try:
            numbers = from_json(f"[{','.join(chunk.split()) if is_padded else chunk.translate(to_commas)}]")
            parts.append(np.fromiter(numbers, float, len(numbers)))
        except (ValueError, OverflowError):
            return None
        if len(numbers) != columns * (chunk.count("\n") + 1):
            return None
    return np.concatenate(parts).reshape(-1, columns) if parts else None

"""Large blocks of plain numbers, parsed quickly."""

import numpy as np
from pydantic_core import from_json

from hwbeam.base.numeric import Floats

_CHUNK_CHARACTERS = 2**22  # the parser makes a Python object of each number, so it gets a part at a time


def plain_rows(text: str, columns: int, separator: str = " ") -> Floats | None:
    """None unless there are `columns` numbers to a line, as JSON writes them. A space is any white space.

    Simulators write 16 digits, which pydantic's JSON parser reads about three times as fast as NumPy does.
    """
    if any(mark in text for mark in 'ul"[{' + "," * (separator != ",")):  # true, false, null and the like
        return None
    text, parts, start = text.strip(), [], 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS) % (len(text) + 1)
        chunk, start = text[start:end], end + 1
        first_line = chunk.partition("\n")[0]
        if separator == " " and first_line != " ".join(first_line.split()):
            cells = ",".join(chunk.split())
        else:
            cells = chunk.replace(separator, ",").replace("\n", ",")
        try:
            numbers = from_json(f"[{cells}]")
            parts.append(np.fromiter(numbers, float, len(numbers)))
        except (ValueError, OverflowError):
            return None
        if len(numbers) != columns * (chunk.count("\n") + 1):
            return None
    return np.concatenate(parts).reshape(-1, columns) if parts else None

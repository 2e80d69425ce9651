"""The blocks that a summary is made of, for the terminal or a page: lines, tables and verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass

_EXACT_NULL_DB = -150.0  # a deeper level is only the rounding error of a zero


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers
    ends_in_text: int = 0  # but for so many at the end, which only a page aligns as text


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class VerdictLine:
    text: str
    passed: bool


Block = str | Heading | VerdictLine | Grid


def number(value: float | None, style: str) -> str:
    return "none" if value is None else format(value, f"z{style}")


def figure_text(key: str, value: float | None, style: str) -> str:
    if value is None:
        return number(value, style)
    if "null" in key and value < _EXACT_NULL_DB:
        return "exact"
    if key == "peak_phi_deg":  # just short of a whole turn, it rounds to 0 and not to 360
        value = float(format(value, style)) % 360
    return number(value, style)


def angle_text(steer_deg: float | list[float]) -> str:
    return ",".join(
        f"{round(angle, 2):zg}" for angle in (steer_deg if isinstance(steer_deg, list) else [steer_deg])
    )

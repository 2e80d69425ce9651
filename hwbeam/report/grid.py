"""A table of text, for the terminal or a page."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers


def number(value: float | None, style: str) -> str:
    return "none" if value is None else format(value, f"z{style}")


def angle_text(steer_deg: float | list[float]) -> str:
    return ",".join(
        f"{round(angle, 2):zg}" for angle in (steer_deg if isinstance(steer_deg, list) else [steer_deg])
    )


def frequency_text(frequency_hz: float) -> str:
    unit, scale = next(
        pair for pair in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 0)) if frequency_hz >= pair[1]
    )
    return f"{frequency_hz / (scale or 1):.9g} {unit}"

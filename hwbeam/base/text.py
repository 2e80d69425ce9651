"""Text for people: users' own, made harmless for a terminal or a spreadsheet, and frequencies."""

from collections.abc import Iterable

from hwbeam.base.errors import InputError


def spreadsheet_text(text: str) -> str:
    """One line that no spreadsheet takes for a formula."""
    line = printable(text)
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def counted(count: int, noun: str) -> str:
    """Such as "1 beam" or "3 beams"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def frequency_text(frequency_hz: float) -> str:
    unit, scale = next(
        pair for pair in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 0)) if frequency_hz >= pair[1]
    )
    return f"{frequency_hz / (scale or 1):.9g} {unit}"


def delay_text(delay_s: float) -> str:
    units = (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
    unit, scale = next((pair for pair in units if delay_s >= pair[1]), ("ps", 1e-12))
    return f"{delay_s / scale:.4g} {unit}"


def key_values(items: Iterable[str]) -> dict[str, str]:
    pairs = [item.partition("=") for item in items]
    for key, equals, value in pairs:
        if not (key and equals and value):
            raise InputError(f"write a parameter as KEY=VALUE, not {key + equals + value!r}")
    return {key.strip().lower().replace("-", "_"): value for key, _, value in pairs}

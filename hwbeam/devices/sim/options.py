"""The options of a sim:// URL."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from hwbeam.array.directions import parse_number
from hwbeam.base.errors import InputError, require_range, suggest
from hwbeam.base.operating import ROOM_TEMPERATURE_C
from hwbeam.base.units import DECIBELS, DEGREES, METRES, NANOSECONDS, Units, parse_quantity

UNITS = ("ideal", "typical", "raw")
NO_STATE = ":memory:"
_FAULT_FORMS = {"dead": "dead:N", "swap": "swap:N,M", "stuck": "stuck:N,BIT", "mirror": "mirror"}
_FAULT_COUNTS = {"dead": (1,), "swap": (2,), "stuck": (2, 3), "mirror": (0,)}
_NUMBERS = {
    "seed": (int, 0, 2**63),
    "drop": (float, 0, 1),
    "corrupt": (float, 0, 1),
    "boot": (float, 0, 60),
    "cut": (int, 0, 10**9),
    "capacity": (int, 0, 2**24),
    "detector": (int, 0, 1),
    "steer": (int, 0, 1),
    "reset": (int, 0, 1),
    "source": (float, -90, 90),
    "drift": (float, -10, 10),
    "temperature": (float, -100, 200),
    "baud": (int, 300, 20_000_000),
    "latency": (float, 0, 500),
}
_QUANTITIES = {
    "distance": (METRES, 1e-4, 1e6),
    "backlash": (DEGREES, 0, 30),
    "coupling": (DECIBELS, -200, -3),
}
_ECHO_PARTS = (("level", DECIBELS, -200, 0), ("angle", DEGREES, -360, 360), ("delay", NANOSECONDS, 0, 1e9))
_KEYS = (*_NUMBERS, *_QUANTITIES, "echo", "fault", "unit", "board", "state")


@dataclass(frozen=True)
class Fault:
    kind: str
    numbers: tuple[int, ...]


@dataclass(frozen=True)
class Echo:
    level_db: float  # against the direct path
    angle_deg: float  # from the source, in the plane in which theta turns
    delay_ns: float = 0.0  # after the direct path


@dataclass(frozen=True)
class Options:
    board: str | None = None
    state: str | None = None
    unit: str = "typical"
    faults: tuple[Fault, ...] = ()
    seed: int = 0
    drop: float = 0.0
    corrupt: float = 0.0
    boot: float = 0.0
    cut: int | None = None
    capacity: int | None = None
    detector: int = 1
    steer: int = 1  # 0: firmware that was built without steering
    reset: int = 0
    source: float = 0.0  # where the source lies until the turntable moves
    drift: float = 0.0  # dB, and ten times as many degrees, in 100 readings
    temperature: float = ROOM_TEMPERATURE_C  # degrees Celsius
    baud: int | None = None  # None: bytes take no time
    latency: float = 0.0  # milliseconds, each way
    distance: float | None = None  # metres to the source; None is the far field
    echoes: tuple[Echo, ...] = ()
    backlash: float = 0.0  # degrees of play in each axis of the turntable
    coupling: float | None = None  # dB, between elements half a wavelength apart


def parse_url(url: str) -> Options:
    host, _, query = url.partition("://")[2].partition("?")
    if host.strip("/"):
        raise InputError(f'{url}: options follow a question mark, as in "sim://?seed=1&unit=raw"')
    values: dict[str, Any] = {}
    faults = []
    echoes = []
    items = [unquote(item) for item in query.split("&") if item]
    for item in items:
        key, _, text = item.partition("=")
        if key == "fault":
            for part in filter(None, re.split(r"[;+ ]|,(?=[a-z])", text.lower())):
                if part.startswith(("drop=", "corrupt=")):
                    items.append(part)
                else:
                    faults.append(_parse_fault(part))
        elif key == "echo":
            echoes.append(_parse_echo(text))
        elif key in _QUANTITIES:
            values[key] = _quantity(text, f"sim:// {key}", *_QUANTITIES[key])
        elif key in _NUMBERS:
            kind, low, high = _NUMBERS[key]
            number = int(text) if text.isdecimal() and len(text) < 30 else parse_number(text, f"sim:// {key}")
            require_range(f"sim:// {key}", number, low, high)
            if kind(number) != number:
                raise InputError(f"sim:// {key} must be a whole number, not {text}")
            values[key] = kind(number)
        elif key == "unit" and text not in UNITS:
            raise InputError(f"unknown sim:// unit {text!r}; {suggest(text, UNITS)}")
        elif key in ("unit", "board", "state"):
            values[key] = text
        else:
            raise InputError(f"unknown sim:// option {key!r}; {suggest(key, _KEYS)}")
    return Options(faults=tuple(faults), echoes=tuple(echoes), **values)


def _quantity(text: str, what: str, units: Units, low: float, high: float) -> float:
    value = parse_quantity(text, what, units)
    require_range(what, value, low, high)
    return value


def _parse_echo(text: str) -> Echo:
    parts = text.split(",")
    if len(parts) not in (2, 3):
        raise InputError(f"write the sim:// echo {text!r} as DB,DEG or DB,DEG,NS, as in echo=-20,35")
    return Echo(
        *(
            _quantity(part, f"the sim:// echo's {name}", units, low, high)
            for part, (name, units, low, high) in zip(parts, _ECHO_PARTS, strict=False)
        )
    )


def _parse_fault(text: str) -> Fault:
    kind, _, rest = text.partition(":")
    if kind not in _FAULT_FORMS:
        raise InputError(f"unknown fault {kind!r}; {suggest(kind, _FAULT_FORMS)}")
    parts = rest.split(",") if rest else []
    if len(parts) not in _FAULT_COUNTS[kind] or not all(re.fullmatch(r"\d{1,9}", part) for part in parts):
        raise InputError(f"write the fault {text!r} as {_FAULT_FORMS[kind]}")
    return Fault(kind, tuple(map(int, parts)))

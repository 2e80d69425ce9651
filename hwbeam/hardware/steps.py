"""What a controller does on a board's bus, as plain data that any backend can carry out in order."""

from dataclasses import dataclass
from typing import Literal

# The controller's outputs other than latches and selects. A board uses only some of them.
ControlLine = Literal["drain", "tr", "rx_load", "tx_load", "ldac"]


@dataclass(frozen=True)
class Transfer:
    """Bytes sent most significant bit first, with all of `selects` held low (none: no line changes).

    With `reads`, the byte received during the last byte sent is a register's value. If that differs from
    `expect`, stop at once and carry out the driver's `shutdown()`.
    """

    data: bytes
    selects: tuple[int, ...] = ()
    reads: bool = False
    expect: int | None = None


@dataclass(frozen=True)
class Latch:
    """A high pulse on a latch line, which rests low."""

    line: int


@dataclass(frozen=True)
class SetControl:
    """Drives a control line to an electrical level, 0 or 1."""

    line: ControlLine
    level: int


@dataclass(frozen=True)
class Wait:
    milliseconds: int


@dataclass(frozen=True)
class CheckGateSupply:
    """Reads the power-good input. Unless it is at this level, stop at once and carry out `shutdown()`."""

    level: int


Step = Transfer | Latch | SetControl | Wait | CheckGateSupply

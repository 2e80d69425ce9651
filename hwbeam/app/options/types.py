"""The types of the arguments that take several forms."""

import os
from collections.abc import Iterable
from typing import Protocol

from hwbeam.array.geometry import Array
from hwbeam.base.interfaces import Backend
from hwbeam.base.numeric import Complexes
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration

PathLike = str | os.PathLike[str]
BoardLike = Board | Array | PathLike | None
CalibrationLike = Calibration | PathLike | bool | None
DeviceLike = Device | Backend | PathLike | None
Directions = float | str | Iterable[float | str | Iterable[float]]


class DesignLike(Protocol):
    """A `hwbeam.Design`, which is defined after the options that take one."""

    @property
    def weights(self) -> Complexes: ...

    def to_toml(self) -> str: ...

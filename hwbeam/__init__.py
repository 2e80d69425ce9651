"""From a wanted antenna beam to a verified board.

The names in ``__all__`` are the public API. Everything else is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import serial

from hwbeam.base.errors import HwbeamError, HwbeamWarning, InputError, LinkError
from hwbeam.base.version import VERSION as __version__

if TYPE_CHECKING:
    from hwbeam.array.geometry import Array
    from hwbeam.array.metrics import metrics
    from hwbeam.array.patterns import pattern
    from hwbeam.filters.design import Fir, fir
    from hwbeam.hardware.board import Board, load_board
    from hwbeam.hardware.calibration import Calibration, load_calibration
    from hwbeam.hardware.datapath import DataPath
    from hwbeam.lab.calibration import calibrate
    from hwbeam.lab.diagnosis import diagnose
    from hwbeam.lab.verification import verify
    from hwbeam.link.connection import connect
    from hwbeam.link.device import Device
    from hwbeam.synthesis.designer import Design
    from hwbeam.table.image import Table, load_table
    from hwbeam.table.quantize import quantize
    from hwbeam.table.render import generate
    from hwbeam.workflow.design import design

__all__ = [
    "Array",
    "Board",
    "Calibration",
    "DataPath",
    "Design",
    "Device",
    "Fir",
    "HwbeamError",
    "HwbeamWarning",
    "InputError",
    "LinkError",
    "Table",
    "__version__",
    "calibrate",
    "connect",
    "design",
    "diagnose",
    "fir",
    "generate",
    "load_board",
    "load_calibration",
    "load_table",
    "metrics",
    "pattern",
    "quantize",
    "verify",
]

# Loaded on first use, so that a command pays only for what it runs.
_MODULES = {
    "Array": "array.geometry",
    "Board": "hardware.board",
    "Calibration": "hardware.calibration",
    "DataPath": "hardware.datapath",
    "Design": "synthesis.designer",
    "Device": "link.device",
    "Fir": "filters.design",
    "Table": "table.image",
    "calibrate": "lab.calibration",
    "connect": "link.connection",
    "design": "workflow.design",
    "diagnose": "lab.diagnosis",
    "fir": "filters.design",
    "generate": "table.render",
    "load_board": "hardware.board",
    "load_calibration": "hardware.calibration",
    "load_table": "table.image",
    "metrics": "array.metrics",
    "pattern": "array.patterns",
    "quantize": "table.quantize",
    "verify": "lab.verification",
}

# pyserial finds sim:// as hwbeam.sim.protocol_sim.
serial.protocol_handler_packages.append("hwbeam.sim")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hwbeam' has no attribute {name!r}")
    return getattr(import_module(f"hwbeam.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

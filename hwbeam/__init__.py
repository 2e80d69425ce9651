"""From a wanted antenna beam to a verified board.

The names in ``__all__`` are the public API. Everything else is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import serial

from hwbeam.base.errors import (
    HwbeamError,
    HwbeamWarning,
    InputError,
    LinkError,
    RequirementError,
    ToolchainError,
)
from hwbeam.base.version import VERSION as __version__

if TYPE_CHECKING:
    from hwbeam.app.api.build import BuildResult, build
    from hwbeam.app.api.calibrate import CalibrationResult, calibrate
    from hwbeam.app.api.catalog import Listing, boards, make_board, methods, new_board, parts, ports
    from hwbeam.app.api.chamber import CalibrationPlan, import_readings, plan
    from hwbeam.app.api.choices import choices
    from hwbeam.app.api.codebook import Codebook, codebook
    from hwbeam.app.api.compare import Comparison, compare
    from hwbeam.app.api.design import Design, design, metrics, quantize
    from hwbeam.app.api.diagnose import Diagnosis, diagnose
    from hwbeam.app.api.examples import examples
    from hwbeam.app.api.fir import Fir, fir
    from hwbeam.app.api.fit import PatternFit, fit
    from hwbeam.app.api.flash import Verification, flash, verify
    from hwbeam.app.api.generate import GeneratedFiles, generate
    from hwbeam.app.api.imports import (
        ImportedPatterns,
        ImportedStates,
        import_coupling,
        import_patterns,
        import_phaser,
        import_states,
    )
    from hwbeam.app.api.result import PlottableResult, Result
    from hwbeam.app.api.simulate import Simulation, simulate
    from hwbeam.app.api.study import StudyResult, study
    from hwbeam.app.api.unit import Readout, UnitStatus, label, read, select
    from hwbeam.app.job.keywords import BoardOptions, DesignOptions
    from hwbeam.app.live.server import LivePage, serve
    from hwbeam.array.geometry import Array
    from hwbeam.array.patterns import pattern
    from hwbeam.base.interfaces import Backend, Detector, Positioner
    from hwbeam.devices.link.connection import connect
    from hwbeam.devices.link.device import Device
    from hwbeam.hardware.board import Board, load_board
    from hwbeam.hardware.calibration import Calibration, load_calibration
    from hwbeam.hardware.datapath import DataPath
    from hwbeam.hardware.store import CalibrationStore
    from hwbeam.targets.table.image import Table, load_table

__all__ = [
    "Array",
    "Backend",
    "Board",
    "BoardOptions",
    "BuildResult",
    "Calibration",
    "CalibrationPlan",
    "CalibrationResult",
    "CalibrationStore",
    "Codebook",
    "Comparison",
    "DataPath",
    "Design",
    "DesignOptions",
    "Detector",
    "Device",
    "Diagnosis",
    "Fir",
    "GeneratedFiles",
    "HwbeamError",
    "HwbeamWarning",
    "ImportedPatterns",
    "ImportedStates",
    "InputError",
    "LinkError",
    "Listing",
    "LivePage",
    "PatternFit",
    "PlottableResult",
    "Positioner",
    "Readout",
    "RequirementError",
    "Result",
    "Simulation",
    "StudyResult",
    "Table",
    "ToolchainError",
    "UnitStatus",
    "Verification",
    "__version__",
    "boards",
    "build",
    "calibrate",
    "choices",
    "codebook",
    "compare",
    "connect",
    "design",
    "diagnose",
    "examples",
    "fir",
    "fit",
    "flash",
    "generate",
    "import_coupling",
    "import_patterns",
    "import_phaser",
    "import_readings",
    "import_states",
    "label",
    "load_board",
    "load_calibration",
    "load_table",
    "make_board",
    "methods",
    "metrics",
    "new_board",
    "parts",
    "pattern",
    "plan",
    "ports",
    "quantize",
    "read",
    "select",
    "serve",
    "simulate",
    "study",
    "verify",
]

# Loaded on first use, so that a command pays only for what it runs.
_MODULES = {
    "Array": "array.geometry",
    "Backend": "base.interfaces",
    "Board": "hardware.board",
    "BoardOptions": "app.job.keywords",
    "BuildResult": "app.api.build",
    "Calibration": "hardware.calibration",
    "CalibrationPlan": "app.api.chamber",
    "CalibrationResult": "app.api.calibrate",
    "CalibrationStore": "hardware.store",
    "Codebook": "app.api.codebook",
    "Comparison": "app.api.compare",
    "DataPath": "hardware.datapath",
    "Design": "app.api.design",
    "DesignOptions": "app.job.keywords",
    "Detector": "base.interfaces",
    "Device": "devices.link.device",
    "Diagnosis": "app.api.diagnose",
    "Fir": "app.api.fir",
    "GeneratedFiles": "app.api.generate",
    "ImportedPatterns": "app.api.imports",
    "ImportedStates": "app.api.imports",
    "Listing": "app.api.catalog",
    "LivePage": "app.live.server",
    "PatternFit": "app.api.fit",
    "PlottableResult": "app.api.result",
    "Positioner": "base.interfaces",
    "Readout": "app.api.unit",
    "Result": "app.api.result",
    "Simulation": "app.api.simulate",
    "StudyResult": "app.api.study",
    "Table": "targets.table.image",
    "UnitStatus": "app.api.unit",
    "Verification": "app.api.flash",
    "boards": "app.api.catalog",
    "build": "app.api.build",
    "calibrate": "app.api.calibrate",
    "choices": "app.api.choices",
    "codebook": "app.api.codebook",
    "compare": "app.api.compare",
    "connect": "devices.link.connection",
    "design": "app.api.design",
    "diagnose": "app.api.diagnose",
    "examples": "app.api.examples",
    "fir": "app.api.fir",
    "fit": "app.api.fit",
    "flash": "app.api.flash",
    "generate": "app.api.generate",
    "import_coupling": "app.api.imports",
    "import_patterns": "app.api.imports",
    "import_phaser": "app.api.imports",
    "import_readings": "app.api.chamber",
    "import_states": "app.api.imports",
    "label": "app.api.unit",
    "load_board": "hardware.board",
    "load_calibration": "hardware.calibration",
    "load_table": "targets.table.image",
    "make_board": "app.api.catalog",
    "methods": "app.api.catalog",
    "metrics": "app.api.design",
    "new_board": "app.api.catalog",
    "parts": "app.api.catalog",
    "pattern": "array.patterns",
    "plan": "app.api.chamber",
    "ports": "app.api.catalog",
    "quantize": "app.api.design",
    "read": "app.api.unit",
    "select": "app.api.unit",
    "serve": "app.live.server",
    "simulate": "app.api.simulate",
    "study": "app.api.study",
    "verify": "app.api.flash",
}

# pyserial finds sim:// as hwbeam.devices.sim.protocol_sim.
serial.protocol_handler_packages.append("hwbeam.devices.sim")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hwbeam' has no attribute {name!r}")
    return getattr(import_module(f"hwbeam.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

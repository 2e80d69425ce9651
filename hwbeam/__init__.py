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
    from hwbeam.api.build import BuildResult, build
    from hwbeam.api.calibrate import CalibrationResult, calibrate
    from hwbeam.api.catalog import Listing, boards, make_board, methods, new_board, parts, ports
    from hwbeam.api.chamber import CalibrationPlan, import_readings, plan
    from hwbeam.api.choices import choices
    from hwbeam.api.codebook import Codebook, codebook
    from hwbeam.api.compare import Comparison, compare
    from hwbeam.api.design import Design, design, metrics, quantize
    from hwbeam.api.diagnose import Diagnosis, diagnose
    from hwbeam.api.examples import examples
    from hwbeam.api.fir import Fir, fir
    from hwbeam.api.fit import PatternFit, fit
    from hwbeam.api.flash import Verification, flash, verify
    from hwbeam.api.generate import GeneratedFiles, generate
    from hwbeam.api.imports import (
        ImportedPatterns,
        ImportedStates,
        import_coupling,
        import_patterns,
        import_phaser,
        import_states,
    )
    from hwbeam.api.result import PlottableResult, Result
    from hwbeam.api.simulate import Simulation, simulate
    from hwbeam.api.study import StudyResult, study
    from hwbeam.api.unit import Readout, UnitStatus, label, read, select
    from hwbeam.array.geometry import Array
    from hwbeam.array.patterns import pattern
    from hwbeam.base.interfaces import Backend, Detector, Positioner
    from hwbeam.hardware.board import Board, load_board
    from hwbeam.hardware.calibration import Calibration, load_calibration
    from hwbeam.hardware.datapath import DataPath
    from hwbeam.hardware.store import CalibrationStore
    from hwbeam.link.connection import connect
    from hwbeam.link.device import Device
    from hwbeam.live.server import LivePage, serve
    from hwbeam.table.image import Table, load_table
    from hwbeam.workflow.options import BoardOptions, DesignOptions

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
    "BoardOptions": "workflow.options",
    "BuildResult": "api.build",
    "Calibration": "hardware.calibration",
    "CalibrationPlan": "api.chamber",
    "CalibrationResult": "api.calibrate",
    "CalibrationStore": "hardware.store",
    "Codebook": "api.codebook",
    "Comparison": "api.compare",
    "DataPath": "hardware.datapath",
    "Design": "api.design",
    "DesignOptions": "workflow.options",
    "Detector": "base.interfaces",
    "Device": "link.device",
    "Diagnosis": "api.diagnose",
    "Fir": "api.fir",
    "GeneratedFiles": "api.generate",
    "ImportedPatterns": "api.imports",
    "ImportedStates": "api.imports",
    "Listing": "api.catalog",
    "LivePage": "live.server",
    "PatternFit": "api.fit",
    "PlottableResult": "api.result",
    "Positioner": "base.interfaces",
    "Readout": "api.unit",
    "Result": "api.result",
    "Simulation": "api.simulate",
    "StudyResult": "api.study",
    "Table": "table.image",
    "UnitStatus": "api.unit",
    "Verification": "api.flash",
    "boards": "api.catalog",
    "build": "api.build",
    "calibrate": "api.calibrate",
    "choices": "api.choices",
    "codebook": "api.codebook",
    "compare": "api.compare",
    "connect": "link.connection",
    "design": "api.design",
    "diagnose": "api.diagnose",
    "examples": "api.examples",
    "fir": "api.fir",
    "fit": "api.fit",
    "flash": "api.flash",
    "generate": "api.generate",
    "import_coupling": "api.imports",
    "import_patterns": "api.imports",
    "import_phaser": "api.imports",
    "import_readings": "api.chamber",
    "import_states": "api.imports",
    "label": "api.unit",
    "load_board": "hardware.board",
    "load_calibration": "hardware.calibration",
    "load_table": "table.image",
    "make_board": "api.catalog",
    "methods": "api.catalog",
    "metrics": "api.design",
    "new_board": "api.catalog",
    "parts": "api.catalog",
    "pattern": "array.patterns",
    "plan": "api.chamber",
    "ports": "api.catalog",
    "quantize": "api.design",
    "read": "api.unit",
    "select": "api.unit",
    "serve": "live.server",
    "simulate": "api.simulate",
    "study": "api.study",
    "verify": "api.flash",
}

# pyserial finds sim:// as hwbeam.sim.protocol_sim.
serial.protocol_handler_packages.append("hwbeam.sim")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hwbeam' has no attribute {name!r}")
    return getattr(import_module(f"hwbeam.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

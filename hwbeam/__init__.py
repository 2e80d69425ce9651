"""From a wanted antenna beam to a verified board.

The names in ``__all__`` are the public API. Everything else is internal and may change.
"""

import lazy_loader
import serial

from hwbeam.base.version import VERSION

__version__ = VERSION

# The names are listed in __init__.pyi, and loaded on first use, so that a command pays only for what it runs.
__getattr__, __dir__, _NAMES = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted([*_NAMES, "__version__"])

# pyserial finds sim:// as hwbeam.devices.sim.protocol_sim.
serial.protocol_handler_packages.append("hwbeam.devices.sim")

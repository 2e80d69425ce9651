"""For methods that build on a taper which one of their parameters names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Request
from hwbeam.beams.synthesis.registry import get_taper


def named_taper(name: str, request: Request, params: Mapping[str, Any]) -> Floats:
    """The taper, with a largest weight of about 1. `params` may hold others beside the taper's own."""
    taper = get_taper(name)
    if request.sidelobe_db is not None and "sidelobe" not in taper.inputs:
        raise InputError(
            f"the {name} taper has a fixed sidelobe level; drop {argument('sidelobe_db')} or choose another"
        )
    if taper.uniform_only and request.array.lattice is None:
        raise InputError(f"the {name} taper needs uniform spacing; choose a window such as kaiser")
    return np.asarray(taper.function(request, **{key: params[key] for key in taper.params}))

"""Sets of beams that span a region: one request gives a table of many."""

from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method
from hwbeam.beams.synthesis.tapers import named_taper
from hwbeam.beams.synthesis.windows import slepian_sequences

_MAX_SET_ELEMENTS = 1024
_BEAMS = Param(3, "how many beams", 1, _MAX_SET_ELEMENTS, kind=int)


@method(
    "butler",
    "The N orthogonal DFT beams",
    f"{VAN_TREES}, 3.10.1",
    params={
        "half_step": Param(False, "shift by half a beam, as a Butler matrix in hardware does", kind=bool)
    },
    steers=True,
    uniform_only=True,
    whole_array=True,
    max_elements=_MAX_SET_ELEMENTS,
)
def butler(request: Request, half_step: bool) -> list[Beam]:
    array = request.array
    lattice = request.array.lattice
    assert lattice is not None

    def centres(count: int, spacing_wl: float) -> Floats:
        return (np.arange(count) - (count - 1) // 2 - (half_step and count > 1) / 2) / (count * spacing_wl)

    aims = [
        Direction(request.steer.u + u, request.steer.v + v)
        for v in centres(lattice.rows, lattice.dy_wl)
        for u in centres(lattice.columns, lattice.dx_wl)
    ]
    visible = [aim for aim in aims if np.hypot(aim.u, aim.v) <= 1 + 1e-9]
    # Elements over a ground plane radiate nothing along it.
    visible = [aim for aim in visible if np.abs(array.steering_vectors(aim.u, aim.v)).max() > 1e-7]
    if len(visible) < len(aims):
        warn(
            f"{len(aims) - len(visible)} of the {len(aims)} DFT beams point past the horizon and are left out"
        )
    if not visible:
        raise InputError("no DFT beam is visible; drop half_step or widen the spacing")
    return [Beam(array.steering_vectors(aim.u, aim.v).conj(), steer=aim) for aim in visible]


@method(
    "fan",
    "Neighbouring DFT beams around the steering direction, tapered and orthogonalised",
    f"{VAN_TREES}, 3.10.2",
    params={
        "beams": _BEAMS,
        "taper": Param("uniform", "any taper; its parameters are taken too", kind=str),
        "orthogonal": Param(True, "make the beams orthogonal, which raises their sidelobes", kind=bool),
    },
    example="--elements 32 --param beams=7 --param taper=taylor",
    inputs=("sidelobe",),
    steers=True,
    uniform_only=True,
    taper_param="taper",
    max_elements=_MAX_SET_ELEMENTS,
)
def fan(request: Request, beams: int, taper: str, orthogonal: bool, **params: Any) -> list[Beam]:
    array = request.array
    _require_room(request, beams)
    centres = request.steer.u + (np.arange(beams) - (beams - 1) / 2) / array.aperture_wl[0]
    if np.abs(centres).max() > 1 + 1e-9:
        raise InputError("the fan reaches past the horizon; ask for fewer beams or steer less")
    weights = array.steering_vectors(centres).conj() * named_taper(taper, request, params)
    if orthogonal:  # B (B* B)^(-1/2), by way of the SVD
        left, _, right = np.linalg.svd(weights, full_matrices=False)
        weights = left @ right
    return [Beam(row, steer=Direction(float(u))) for row, u in zip(weights, centres, strict=True)]


@method(
    "dpss-fan",
    "The first Slepian sequences: the orthogonal beams with most power in a sector",
    f"{VAN_TREES}, 3.10.2",
    params={
        "beams": _BEAMS,
        "psi0": Param(None, "half-width in units of pi; default (beams + 1) / N", 1e-6, 0.999),
    },
    example="--elements 32 --param beams=4",
    uniform_only=True,
    max_elements=_MAX_SET_ELEMENTS,
)
def dpss_fan(request: Request, beams: int, psi0: float | None) -> list[Beam]:
    _require_room(request, beams)
    count = len(request.array)
    sequences = slepian_sequences(count, psi0 or min((beams + 1) / count, 0.999), beams).astype(complex)
    return [
        Beam(row, "pencil" if order == 0 else "difference" if order == 1 else "shaped")
        for order, row in enumerate(sequences)
    ]


def _require_room(request: Request, beams: int) -> None:
    if beams > len(request.array):
        raise InputError(f"{len(request.array)} elements have at most as many independent beams, not {beams}")

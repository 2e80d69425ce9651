"""The most directivity under sidelobe limits, on any geometry."""

import numpy as np

from hwbeam.array.directivity import power_matrix
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, to_db
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.nulls import constraint_basis
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method

_MAX_ITERATIONS = 1500
_MAX_MATRIX_VALUES = 2**24
_TOLERANCE_DB = 0.02
_GOOD_ENOUGH_DB = 0.15
_LOAD_STEPS = (0.7, 1.4)  # a load changes by at most about 3 dB in one iteration
_SETTLED_SLACK = 0.01  # the loaded sidelobes lie within 1% of their limits, so no directivity is wasted
_OFF_PEAK_LOBES = 0.1  # about a tenth of the beamwidth, the usual allowance for pointing


@method(
    "max-directivity",
    "The most directivity; a sidelobe level and a mask limit the sidelobes by sector",
    f"{VAN_TREES}, 3.9.3 (Bell's iteration)",
    params={"loading": Param(1e-6, "a cost on the weights' power; more tames superdirectivity", 1e-12, 1e3)},
    example="--elements 10 --sidelobe 30",
    inputs=("sidelobe", "mask"),
    steers=True,
    whole_array=True,
    places_nulls=True,
    max_elements=256,
)
def max_directivity(request: Request, loading: float) -> Beam:
    array = request.array
    steer = request.steer
    look = array.steering_vectors(steer.u, steer.v)
    radiated = power_matrix(array)
    radiated += loading * np.trace(radiated).real / len(array) * np.eye(len(array))
    free = _free_weights(request, look)

    def solve(loaded: Complexes) -> Complexes:
        # The least w^H A w with g w = 1, among w = F x: x is proportional to (F^H A F)^-1 (g F)^H.
        weights = free @ np.linalg.solve(free.conj().T @ loaded @ free, (look @ free).conj())
        return np.asarray(weights / (look @ weights))

    weights = solve(radiated)
    if request.sidelobe_db is None and request.mask is None:
        return _beam(request, weights)
    grid = DirectionGrid.sized(array, line=(48, 513), plane=(8, 65))
    if len(grid.u) * len(array) > _MAX_MATRIX_VALUES:
        raise InputError("this aperture is too wide for max-directivity's sectors; use a taper")
    vectors = array.steering_vectors(grid.u, grid.v)
    limits = _limits(request, grid)
    aim = grid.nearest(steer)
    # Each small sector has a load, a cost on the power there, that grows while the sector is over its limit.
    loads = np.zeros(len(grid.u))
    first_load = 0.5 / len(grid.u)
    tightening = 1.0
    closest_db = np.inf
    closest = weights
    for iteration in range(_MAX_ITERATIONS):
        level = np.abs(vectors @ weights)
        maxima = grid.local_maxima(level)
        excess = np.where(maxima == maxima[aim], 0, level / limits)
        miss_db = float(to_db(excess.max()))
        excess *= tightening
        slack = loads @ (1 - np.minimum(excess, 1)) / max(loads.sum(), 1e-300)
        settled = to_db(excess.max()) <= _TOLERANCE_DB and (
            slack < _SETTLED_SLACK or iteration > _MAX_ITERATIONS / 2
        )
        worth_keeping = iteration % 25 == 0 and miss_db < closest_db
        if request.mask is None and request.sidelobe_db and (settled or worth_keeping):
            # A lobe can peak between the sectors' centres.
            miss_db = max(miss_db, peak_sidelobe_db(array, weights, steer) + request.sidelobe_db)
        if settled and miss_db <= 2 * _TOLERANCE_DB:
            return _beam(request, weights)
        if settled:
            tightening *= float(from_db(min(miss_db, 0.1)))
        if (settled or worth_keeping) and miss_db < closest_db:
            closest_db = miss_db
            closest = weights
        loads[(excess > 1) & (loads == 0)] = first_load
        loads *= excess.clip(*_LOAD_STEPS) ** _pace(iteration)
        negligible = max(first_load * 1e-2, loads.max() * 1e-9)
        loads[(loads < negligible) & (excess < 1)] = 0
        if loads.max() > 1e12:
            break
        loaded = vectors[loads > 0]
        weights = solve(radiated + loaded.conj().T @ (loaded * loads[loads > 0, None]))
    if closest_db <= _GOOD_ENOUGH_DB:
        return _beam(request, closest)
    raise InputError(
        f"max-directivity did not converge: the sidelobes stay {closest_db:.1f} dB over their limit; "
        "relax the limit, steer less, or change the positions"
    )


def _beam(request: Request, weights: Complexes) -> Beam:
    """Directivity is maximised toward the steering direction, which need not be the pattern's peak."""
    array = request.array
    steer = request.steer
    peak = find_peak(array, weights, steer)[0]
    if np.hypot(*(np.array([peak.u - steer.u, peak.v - steer.v]) * array.aperture_wl)) > _OFF_PEAK_LOBES:
        warn(f"the beam steered to {steer.text(array)} degrees peaks at {peak.text(array)}")
    return Beam(weights, steer=steer)


def _pace(iteration: int) -> float:
    """Bold at first; later gentler, so that a lobe which merges with the beam and parts again settles."""
    return 1 / (1 + iteration / 400)


def _free_weights(request: Request, look: Complexes) -> Complexes:
    """Columns that span the weights which meet the nulls."""
    basis = constraint_basis(request.array, request.nulls, look.conj(), float(np.vdot(look, look).real))
    free = np.linalg.svd(basis)[2][len(basis) :].conj().T if len(basis) else np.eye(len(look), dtype=complex)
    if np.linalg.norm(look @ free) < 0.3 * np.linalg.norm(look):
        raise InputError("a null lies in the main beam; move the null or the beam")
    return free


def _limits(request: Request, grid: DirectionGrid) -> Floats:
    """The highest allowed level at each point, relative to the steering direction."""
    limits = np.full(len(grid.u), np.inf if request.sidelobe_db is None else from_db(-request.sidelobe_db))
    if request.mask is not None:
        mask = request.mask.upper or request.mask
        if (mask.level == 0).any():
            raise InputError(
                "max-directivity reads a mask's levels as limits; give level_db, "
                f"and {argument('nulls_deg')} for a zero"
            )
        for shift in (0.0, -grid.steps[0], grid.steps[0]):  # a sector's edge may fall between two points
            level, weight = mask.at(grid.u + shift)
            limits = np.where(weight > 0, level if shift == 0 else np.minimum(level, limits), limits)
    return limits

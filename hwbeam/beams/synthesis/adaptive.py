"""Beams that reject interference: minimum variance under linear constraints.

The elements receive x = g s, for the steering vector g, and the beam's output is the plain sum of w x. With
the covariance R = E[x x^H], the output power is w^T R w*. Texts that write the output as w^H x have the
conjugate weights.
"""

import math

import numpy as np

from hwbeam.array.derivatives import derivative_row
from hwbeam.array.directions import Direction, parse_directions
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, from_db, power
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.goals import MaxSinr
from hwbeam.beams.synthesis.interference import MAX_ELEMENTS, Interference
from hwbeam.beams.synthesis.min_sidelobe import NULL_DEPTH_DB
from hwbeam.beams.synthesis.nulls import constraint_basis
from hwbeam.beams.synthesis.registry import Param, method
from hwbeam.beams.synthesis.wide import co_phased, null_directions

_SOURCE = "Van Trees, Optimum Array Processing, 6.2, 6.6 and 6.7"
_PARAMS = {
    "loading_db": Param(
        None, "diagonal loading, in dB over the noise (none; 10 for few snapshots)", -100, 100
    ),
    "snr_db": Param(
        0.0, "the wanted signal's SNR at one element; it only scales the reported SINR", -100, 100
    ),
}
_LOADING_FOR_FEW_DB = 10.0  # the usual choice, well over the spread of the noise's eigenvalues
_ENOUGH_SNAPSHOTS = 2  # for each element; fewer lose over 3 dB of SINR (Reed, Mallett and Brennan, 1974)
_PASS_TOLERANCE = 0.03  # of the look response, 0.25 dB: how closely the search holds another constraint
_SIGNAL_PRESENT = 10.0  # Capon's power in the look direction over what noise alone gives
_COSTLY_DB = 10.0  # of white-noise gain lost


@method(
    "mvdr",
    "Capon: the least interference and noise for unit response in the steering direction",
    _SOURCE,
    params=_PARAMS,
    example="--board ula8 --steer 10 --interferer=-30:30 --interferer 40:20",
    inputs=("interferer", "covariance", "samples"),
    steers=True,
    whole_array=True,
    places_nulls=True,
    max_elements=MAX_ELEMENTS,
)
def mvdr(request: Request, loading_db: float | None, snr_db: float) -> Beam:
    return _minimum_variance(request, loading_db, snr_db, np.zeros((0, len(request.array)), complex))


@method(
    "lcmv",
    "The same under more constraints: nulls, other directions to pass, or a flat top",
    _SOURCE,
    params={
        **_PARAMS,
        "pass_deg": Param(None, "more directions with unit response, with ; between them", kind=str),
        "flat_order": Param(0, "how many derivatives are zero in the steering direction", 0, 2, kind=int),
    },
    example="--board ula8 --interferer 40:30 --null=-30 --param flat_order=1",
    inputs=("interferer", "covariance", "samples"),
    steers=True,
    whole_array=True,
    places_nulls=True,
    max_elements=MAX_ELEMENTS,
)
def lcmv(
    request: Request, loading_db: float | None, snr_db: float, pass_deg: str | None, flat_order: int
) -> Beam:
    array = request.array
    steer = request.steer
    look = array.steering_vectors(steer.u, steer.v)
    passed = [
        one
        for text in (pass_deg or "").split(";")
        if text.strip()
        for one in parse_directions(text, array, "pass_deg")
    ]
    rows: list[Complexes] = [array.steering_vectors(one.u, one.v) - look for one in passed]
    rows += _flat_top_rows(array, steer, flat_order)
    return _minimum_variance(request, loading_db, snr_db, np.reshape(rows, (-1, len(array))))


def _minimum_variance(request: Request, loading_db: float | None, snr_db: float, zeros: Complexes) -> Beam:
    """`zeros` are rows whose product with the weights must be 0, beside those of the nulls."""
    array = request.array
    steer = request.steer
    interference = request.interference
    if interference is None:
        if not (request.nulls or len(zeros)):
            raise InputError(
                f"give the interference to reject: {argument('interferers')}, {argument('covariance')} "
                f"or {argument('samples')}"
            )
        interference = Interference.of_interferers(array, ())
    look = array.steering_vectors(steer.u, steer.v)
    uniform = co_phased(array, steer)
    loading = _loading(interference, loading_db)
    rows = np.vstack(
        [look, zeros, constraint_basis(array, request.nulls, uniform, float(abs(look @ uniform)))]
    )
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-12 * np.linalg.norm(look))
    # Among whitened weights, the least output power is the least norm that meets the constraints.
    values, vectors = interference.eigenpairs
    whitening = vectors.conj() / np.sqrt(values + loading)
    wanted = np.eye(len(rows))[0]
    weights = whitening @ np.linalg.lstsq(rows @ whitening, wanted, rcond=1e-12)[0]
    if np.abs(rows @ weights - wanted).max() > 1e-6:
        raise InputError(
            f"the constraints contradict each other, or are too many for {len(array)} elements; "
            "move a null out of the beam, or drop one"
        )
    weights /= look @ weights
    null_u, null_v, depths = null_directions(array, request.nulls, NULL_DEPTH_DB)
    held = np.vstack([zeros / _PASS_TOLERANCE, array.steering_vectors(null_u, null_v) / depths[:, None]])
    _warn_of_cancellation(request, interference, weights, is_loaded=loading > 0)
    return Beam(weights, steer=steer, goal=MaxSinr(interference, loading, held, float(from_db(snr_db)) ** 2))


def _loading(interference: Interference, loading_db: float | None) -> float:
    """Over the noise power."""
    if loading_db is not None:
        return float(from_db(loading_db)) ** 2
    values = interference.eigenpairs[0]
    snapshots = interference.snapshots
    is_few = snapshots is not None and snapshots < _ENOUGH_SNAPSHOTS * len(values)
    if not (is_few or interference.is_singular):
        return 0.0
    reason = (
        f"{snapshots} snapshots are few for {len(values)} elements"
        if is_few
        else "the covariance is singular"
    )
    warn(
        f"{reason}, so it is loaded {_LOADING_FOR_FEW_DB:g} dB over its noise; "
        "the parameter loading_db sets that"
    )
    return float(from_db(_LOADING_FOR_FEW_DB)) ** 2


def _warn_of_cancellation(
    request: Request, interference: Interference, weights: Complexes, is_loaded: bool
) -> None:
    array = request.array
    steer = request.steer
    look_power = float(power(array.steering_vectors(steer.u, steer.v)).sum())
    noise = float(power(weights).sum())
    if (
        interference.is_measured
        and not is_loaded
        and interference.output_power(weights) > _SIGNAL_PRESENT * noise
    ):
        warn(
            f"the recording holds a signal from {steer.text(array)} degrees, where the beam points. "
            "If it is the wanted one, the SINR counts it as interference, and any error can cancel it; "
            "record without it, or set the parameter loading_db"
        )
    elif (loss_db := 10 * math.log10(noise * look_power)) > _COSTLY_DB:
        warn(
            f"the beam at {steer.text(array)} degrees loses {loss_db:.0f} dB against noise, as an interferer "
            "or a constraint lies in it or beside it; the parameter loading_db limits that loss"
        )


def _flat_top_rows(array: Array, steer: Direction, flat_order: int) -> list[Complexes]:
    """The first derivatives along u, and on a plane along v, that a flat top sets to 0."""
    orders = range(1, flat_order + 1)
    rows = [derivative_row(array, steer, order, 0) for order in orders]
    if array.planar:
        rows += [derivative_row(array, steer, 0, order) for order in orders]
    return rows

"""Tapers that set the sidelobe level by placing the pattern's zeros."""

import math

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.metrics import pattern_metrics
from hwbeam.array.zeros import sample_phases, weights_from_samples, weights_from_zeros
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method
from hwbeam.beams.synthesis.windows import SAME_SPAN, aperture_coordinate

DEFAULT_SIDELOBE_DB = 30.0
NBAR = Param(
    None, "one more than the level sidelobes; default 4, or more if the level needs it", 1, 200, kind=int
)

_LARGEST_HIDDEN_LOBE = 1e11  # over the sidelobes; beyond it rounding errors swamp them


def wanted_level_db(request: Request) -> float:
    return request.sidelobe_db or DEFAULT_SIDELOBE_DB


def _peak_ratio(request: Request) -> float:
    return math.pow(10, wanted_level_db(request) / 20)


def _taylor_a(request: Request) -> float:
    return math.acosh(_peak_ratio(request)) / math.pi


def _chebyshev_polynomial(order: int, x: Floats) -> Floats:
    outside = np.cosh(order * np.arccosh(np.maximum(np.abs(x), 1))) * np.sign(x) ** order
    return np.asarray(np.where(np.abs(x) <= 1, np.cos(order * np.arccos(x.clip(-1, 1))), outside))


def _stretch(ratio: float, order: int) -> float:
    """Where the Chebyshev polynomial of this order reaches `ratio`."""
    return math.cosh(math.acosh(ratio) / max(order, 1))


@method(
    "chebyshev",
    "Dolph-Chebyshev: the narrowest beam for equal sidelobes",
    f"{VAN_TREES}, 3.4.2",
    params={"span": SAME_SPAN},
    example="--board ula8 --sidelobe 30",
    inputs=("sidelobe",),
    taper=True,
    uniform_only=True,
    remedy_for_level="more elements",
)
def chebyshev(request: Request, span: str) -> Floats:
    order = len(request.array) - 1
    # The pattern is T[N - 1](x0 cos(psi / 2)), with T[N - 1](x0) the peak over the sidelobes.
    x = _stretch(_peak_ratio(request), order) * np.cos(sample_phases(order + 1) / 2)
    return weights_from_samples(_chebyshev_polynomial(order, x)).real


@method(
    "riblet",
    "Equal sidelobes with a narrower beam below half-wave spacing; odd N",
    f"{VAN_TREES}, 3.4.2",
    example="--elements 7 --spacing 0.4 --sidelobe 25",
    inputs=("sidelobe",),
    steers=True,
    uniform_only=True,
    remedy_for_level="more elements",
)
def riblet(request: Request) -> Beam:
    array = request.array
    count = len(request.array)
    if count % 2 == 0:
        raise InputError(f"riblet needs an odd number of elements, not {count}; use chebyshev, or add one")
    assert array.lattice is not None
    order = count // 2
    # The farthest visible direction maps to -1, so steering uncovers no hidden lobe.
    edge = math.cos(min(2 * math.pi * array.lattice.dx_wl * (1 + abs(request.steer.u)), math.pi))
    top = _stretch(_peak_ratio(request), order)
    x = ((top + 1) * np.cos(sample_phases(count)) - 1 - top * edge) / (1 - edge)
    if order * math.acosh(max(1.0, -float(x.min()))) > math.log(_LARGEST_HIDDEN_LOBE):
        raise InputError(
            "riblet is too superdirective here to compute; use fewer elements, a wider spacing, or chebyshev"
        )
    taper = weights_from_samples(_chebyshev_polynomial(order, x)).real
    return Beam(taper * array.steering_vectors(request.steer.u).conj(), steer=request.steer)


@method(
    "taylor",
    "Taylor: a few level sidelobes, then falling ones",
    f"{VAN_TREES}, 3.4.3",
    params={
        "nbar": NBAR,
        "form": Param("sampled", "sample the aperture, or match its roots", choices=("sampled", "roots")),
        "span": SAME_SPAN,
    },
    example="--elements 21 --sidelobe 30 --param nbar=6",
    inputs=("sidelobe",),
    taper=True,
    remedy_for_level="another nbar, or chebyshev",
)
def taylor(request: Request, nbar: int | None, form: str, span: str) -> Floats:
    count = len(request.array)
    if form == "roots" and request.array.lattice is None:
        raise InputError("taylor with form=roots needs uniform spacing; use form=sampled")
    a = _taylor_a(request)
    nbar = choose_nbar(request, nbar, (count + 1) // 2 if form == "roots" else None, a)
    moved = np.arange(1, nbar)
    # Taylor's zeros: z[n] = nbar sqrt(A^2 + (n - 1/2)^2) / sqrt(A^2 + (nbar - 1/2)^2), for n < nbar.
    zeros = nbar * np.hypot(a, moved - 0.5) / math.hypot(a, nbar - 0.5)
    if form == "roots":
        assert request.array.lattice is not None
        weights = _with_inner_zeros(count, 2 * np.pi * zeros / count)[request.array.lattice.column_of]
    else:
        # w(t) = 1 + 2 sum F[m] cos(pi m t), where F[m] is the pattern at the uniform beam's m-th zero.
        replaced = 1 - (moved[:, None] / moved) ** 2 + np.eye(nbar - 1)
        samples = (-1) ** (moved + 1) * ((1 - (moved[:, None] / zeros) ** 2) / replaced).prod(axis=1) / 2
        weights = 1 + 2 * np.cos(np.pi * np.outer(aperture_coordinate(request.array, "n"), moved)) @ samples
    return weights


@method(
    "villeneuve",
    "Taylor's idea, exact for a discrete array",
    f"{VAN_TREES}, 3.4.4",
    params={"nbar": NBAR},
    example="--elements 21 --sidelobe 20 --param nbar=6",
    inputs=("sidelobe",),
    taper=True,
    uniform_only=True,
    remedy_for_level="a larger nbar, or chebyshev",
)
def villeneuve(request: Request, nbar: int | None) -> Floats:
    count = len(request.array)
    if count < 3:
        return np.ones(count)
    nbar = choose_nbar(request, nbar, (count + 1) // 2, _taylor_a(request))
    # The first zeros are Chebyshev's, dilated so that the last of them meets the uniform beam's.
    roots = np.cos((2 * np.arange(1, nbar + 1) - 1) * np.pi / (2 * (count - 1)))
    zeros = 2 * np.arccos(roots / _stretch(_peak_ratio(request), count - 1))
    dilation = 2 * np.pi * nbar / (count * zeros[-1]) if 2 * nbar <= count else 1.0
    return _with_inner_zeros(count, dilation * zeros[:-1])


def choose_nbar(request: Request, given: int | None, most: int | None, a: float) -> int:
    if given is None:
        # From 2 A^2 + 1/2 up, the moved zeros hold the level and the beam stops widening.
        needed = math.ceil(2 * a**2 + 0.49)
        return max(4, needed) if most is None else min(max(4, needed), most)
    if most is not None and given > most:
        raise InputError(f"nbar can be at most {most} for {len(request.array)} elements, not {given}")
    return given


def _with_inner_zeros(count: int, inner: Floats) -> Floats:
    """Uniform weights, with the zeros nearest the beam moved to +-inner."""
    kept = 2 * np.pi * np.arange(len(inner) + 1, count - len(inner)) / count
    weights = weights_from_zeros(np.concatenate([inner, -inner, kept])).real
    return np.asarray(weights * np.sign(weights.sum()))


def reached_level_db(request: Request, weights: Floats, twin: bool = False) -> float:
    """The highest sidelobe over a whole period of the pattern."""
    lattice = request.array.lattice
    array = Array.grid(len(weights)) if lattice else request.array
    ordered = lattice.to_matrix(weights.astype(complex))[0] if lattice else weights.astype(complex)
    level = pattern_metrics(array, ordered, twin_lobes=twin)[0]["peak_sidelobe_db"]
    return -math.inf if level is None else level

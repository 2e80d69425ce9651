"""Windows. Each is a function of t, which runs from -1 to 1 across the aperture."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.metrics import peak_sidelobe_db
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Request
from hwbeam.beams.synthesis.registry import VAN_TREES, Function, Param, method

SPAN = Param("n", "the aperture in spacings; n-1 gives the SciPy and MATLAB form", choices=("n", "n-1"))
SAME_SPAN = Param("n", "has no effect: SciPy's form is the same", choices=("n", "n-1"))

_SOLVED = "a sidelobe level solves for it"


def aperture_coordinate(array: Array, span: str) -> Floats:
    count = len(array)
    extent = array.extent_wl[0]
    if count == 1:
        return np.zeros(1)
    ends = (count - 1) / count if span == "n" else 1.0
    return np.asarray((2 * (array.x - array.x.min()) / extent - 1) * ends)


def window(
    name: str, summary: str, where: str, names_weights: bool = False, **params: Param
) -> Callable[[Function], Function]:
    """Register a function of t and its parameters."""
    follows_span = params.setdefault("span", SPAN) is SPAN

    def register(shape: Function) -> Function:
        def sample(request: Request, span: str, **values: Any) -> Floats:
            t = aperture_coordinate(request.array, span if follows_span else "n")
            return np.asarray(np.maximum(shape(t, **values), 0))

        source = f"{VAN_TREES}, {where}"
        method(name, summary, source, params=params, taper=True, names_weights=names_weights)(sample)
        return shape

    return register


def _cosine_sum(t: Floats, *terms: float) -> Floats:
    return np.asarray(np.cos(np.pi * np.outer(t, np.arange(len(terms)))) @ terms)


@window("uniform", "Equal weights: the narrowest beam and -13 dB sidelobes", "3.1.1.1", names_weights=True)
def uniform(t: Floats) -> Floats:
    return np.ones_like(t)


@window("cosine", "Half a cosine period", "3.1.1.2", span=SAME_SPAN)
def cosine(t: Floats) -> Floats:
    return np.cos(np.pi * t / 2)


@window("raised-cosine", "A cosine on a pedestal", "3.1.1.3", p=Param(0.31, "the pedestal", 0, 1))
def raised_cosine(t: Floats, p: float) -> Floats:
    return p + (1 - p) * cosine(t)


@window("cosine-power", "A cosine to the power m", "3.1.1.4", m=Param(3.0, "the power", 0, 100))
def cosine_power(t: Floats, m: float) -> Floats:
    return np.abs(cosine(t)) ** m


@window("hann", "Cosine squared: sidelobes that fall fast", "3.1.1.4")
def hann(t: Floats) -> Floats:
    return _cosine_sum(t, 0.5, 0.5)


@window("raised-cosine-squared", "Hann on a pedestal", "3.1.1.5", p=Param(0.08, "the pedestal", 0, 1))
def raised_cosine_squared(t: Floats, p: float) -> Floats:
    return p + (1 - p) * hann(t)


@window("hamming", "0.54 + 0.46 cos: the first sidelobe is cancelled", "3.1.1.6")
def hamming(t: Floats) -> Floats:
    return _cosine_sum(t, 0.54, 0.46)


@window("blackman", "Three cosine terms: 0.42, 0.5, 0.08", "3.1.1.7 (there called Blackman-Harris)")
def blackman(t: Floats) -> Floats:
    return _cosine_sum(t, 0.42, 0.5, 0.08)


@window("exact-blackman", "Blackman with zeros exactly on two sidelobes", "problem 3.1.19")
def exact_blackman(t: Floats) -> Floats:
    return _cosine_sum(t, 7938, 9240, 1430) / 18608


@window("blackman-harris", "Harris's four terms, for -92 dB", "problem 3.1.20")
def blackman_harris(t: Floats) -> Floats:
    return _cosine_sum(t, 0.35875, 0.48829, 0.14128, 0.01168)


@window("triangular", "A triangle (Bartlett)", "problem 3.2.4")
def triangular(t: Floats) -> Floats:
    return 1 - np.abs(t)


@window(
    "tukey",
    "Flat, with cosine edges",
    "problem 3.1.14 (whose alpha is 1 minus this one)",
    alpha=Param(0.5, "the tapered share of the aperture, as in SciPy", 0, 1),
)
def tukey(t: Floats, alpha: float) -> Floats:
    return hann(((np.abs(t) - 1) / alpha + 1).clip(0)) if alpha else np.ones_like(t)


@window("riemann", "The main lobe of a sinc", "problem 3.1.12")
def riemann(t: Floats) -> Floats:
    return np.sinc(t)


@window("lanczos", "A sinc's main lobe to a power", "problem 3.1.6", power=Param(1.0, "the power L", 0, 100))
def lanczos(t: Floats, power: float) -> Floats:
    return np.abs(np.sinc(t)) ** power


@window(
    "riesz",
    "A parabola (Welch), to a power",
    "problems 3.1.1 to 3.1.3 and 3.1.11",
    power=Param(1.0, "the power of 1 - t^2", 0, 100),
)
def riesz(t: Floats, power: float) -> Floats:
    return np.abs(1 - t**2) ** power


@window("parzen", "Piecewise cubic (de la Vallee Poussin)", "problem 3.1.13", span=SAME_SPAN)
def parzen(t: Floats) -> Floats:
    rest = 1 - np.abs(t)
    return np.asarray(np.where(rest >= 0.5, 1 - 6 * t**2 * rest, 2 * rest**3))


@window("bohman", "Two cosine lobes, convolved", "problem 3.1.15")
def bohman(t: Floats) -> Floats:
    return np.asarray((1 - np.abs(t)) * np.cos(np.pi * t) + np.sin(np.pi * np.abs(t)) / np.pi)


@window("poisson", "A two-sided exponential", "problem 3.1.16", alpha=Param(2.0, "the decay", 0, 100))
def poisson(t: Floats, alpha: float) -> Floats:
    return np.exp(-alpha * np.abs(t))


@window("hann-poisson", "Hann times Poisson", "problem 3.1.17", alpha=Param(1.0, "the decay", 0, 100))
def hann_poisson(t: Floats, alpha: float) -> Floats:
    return hann(t) * poisson(t, alpha)


@window("cauchy", "1 / (1 + (alpha t)^2)", "problem 3.1.18", alpha=Param(3.0, "the decay", 0, 100))
def cauchy(t: Floats, alpha: float) -> Floats:
    return np.asarray(1 / (1 + (alpha * t) ** 2))


@method(
    "binomial",
    "Pascal's triangle: no sidelobes at half-wave spacing",
    f"{VAN_TREES}, problem 3.1.22",
    params={"span": SAME_SPAN},
    taper=True,
    uniform_only=True,
)
def binomial(request: Request, span: str) -> Floats:
    order = len(request.array) - 1
    middle = math.comb(order, order // 2)
    row = [1]
    for index in range(order):
        row.append(row[-1] * (order - index) // (index + 1))
    return np.array([value / middle for value in row])


@method(
    "kaiser",
    "A Bessel taper; beta trades width for sidelobes",
    f"{VAN_TREES}, 3.1.1.9",
    params={"beta": Param(3.0, f"the taper's strength; {_SOLVED}", 0, 100, solved=True), "span": SPAN},
    example="--board ula8 --param beta=4",
    inputs=("sidelobe",),
    taper=True,
)
def kaiser(request: Request, beta: float | None, span: str) -> Floats:
    root = np.sqrt((1 - aperture_coordinate(request.array, span) ** 2).clip(0))

    def taper(beta: float) -> Floats:
        return np.asarray(np.i0(beta * root) / np.i0(beta))

    if request.sidelobe_db is None and beta is not None:
        return taper(beta)
    return _reach_sidelobe(request, taper, 0.5, "beta", beta)


@method(
    "gaussian",
    "A truncated Gaussian",
    f"{VAN_TREES}, problem 3.1.21",
    params={
        "sigma": Param(0.25, f"width as a share of the aperture; {_SOLVED}", 0.02, 100, solved=True),
        "span": SPAN,
    },
    example="--elements 16 --sidelobe 35",
    inputs=("sidelobe",),
    taper=True,
)
def gaussian(request: Request, sigma: float | None, span: str) -> Floats:
    t = aperture_coordinate(request.array, span)

    def taper(inverse_sigma: float) -> Floats:
        return np.exp(-((t * inverse_sigma) ** 2) / 8)

    if request.sidelobe_db is None and sigma is not None:
        return taper(1 / sigma)
    return _reach_sidelobe(request, taper, 0.25, "sigma", sigma)


@method(
    "dpss",
    "Slepian's taper: the most power within +-psi0",
    f"{VAN_TREES}, 3.1.1.8",
    params={
        "psi0": Param(0.2, f"half-width over pi; {_SOLVED}", 1e-6, 0.999, solved=True),
        "span": SAME_SPAN,
    },
    example="--elements 11 --param psi0=0.2",
    inputs=("sidelobe",),
    taper=True,
    uniform_only=True,
)
def dpss(request: Request, psi0: float | None, span: str) -> Floats:
    count = len(request.array)

    def taper(psi0: float) -> Floats:
        return np.asarray(np.abs(slepian_sequences(count, min(max(psi0, 1e-9), 0.999), 1)[0]))

    if request.sidelobe_db is None and psi0 is not None:
        return taper(psi0)
    return _reach_sidelobe(request, taper, 0.3 / count, "psi0", psi0)


def slepian_sequences(count: int, psi0: float, how_many: int) -> Floats:
    """The eigenvectors of Slepian's tridiagonal matrix, one a row, with the signs that SciPy's `dpss` gives.

    That function would import all of scipy.signal, which takes longer than a filter's design and search.
    """
    if count <= 2:  # below what the sign rule handles
        return np.asarray(np.array([[1.0, 1.0], [1.0, -1.0]])[:how_many, :count] / math.sqrt(count))
    from scipy.linalg import eigh_tridiagonal

    n = np.arange(count)
    diagonal = ((count - 1) / 2 - n) ** 2 * math.cos(math.pi * psi0)
    beside = n[1:] * (count - n[1:]) / 2
    _, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(count - how_many, count - 1))
    sequences = vectors.T[::-1]
    # A symmetric sequence has a positive sum, and an antisymmetric one begins with a positive lobe.
    for order, sequence in enumerate(sequences):
        leading = sequence[np.argmax(sequence**2 > 1 / count)] if order % 2 else sequence.sum()
        if leading < 0:
            sequence *= -1
    return np.asarray(sequences)


def _reach_sidelobe(
    request: Request, taper: Callable[[float], Floats], step: float, name: str, given: float | None
) -> Floats:
    """The mildest taper that meets the level. Its argument is 0 for uniform weights."""
    if given is not None:
        raise InputError(f"{argument('sidelobe_db')} solves for {name}; give one or the other")
    assert request.sidelobe_db is not None
    # Half-wave spacing shows a whole period of the pattern, so the level survives steering.
    array = Array.grid(len(request.array)) if request.array.lattice else request.array
    wanted_db = request.sidelobe_db

    def is_met(strength: float) -> bool:
        return peak_sidelobe_db(array, taper(strength).astype(complex)) <= -wanted_db

    if is_met(0):
        return taper(0)
    # The level does not fall steadily with the strength, so walk to the first crossing before bisecting.
    high = next((step * index for index in range(1, 61) if is_met(step * index)), None)
    if high is None:
        raise InputError(f"no {name} gives -{wanted_db:g} dB on these positions; try max-directivity")
    low = high - step
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (low, middle) if is_met(middle) else (middle, high)
    # Where the level jumps, a sidelobe has just merged into the beam's flank; go on until it is clearly gone.
    jumped = peak_sidelobe_db(array, taper(high).astype(complex)) < -wanted_db - 0.1
    return taper(1.01 * high if jumped and is_met(1.01 * high) else high)

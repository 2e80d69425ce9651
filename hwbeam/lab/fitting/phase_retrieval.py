"""A first estimate of the channel gains from readings that have no phase: solving |A g| = b for g."""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, phasor, power

_PLENTY_PER_ELEMENT = 6  # from this many readings on, alternating projections find the solution by themselves
_STARTS = 12
_MANY_STARTS = (24, 96)  # with fewer readings; within these limits, by the work
_WORK = 1e6  # starts times readings times elements
_PROJECTIONS = 150
_REFLECTIONS = 300
_RELAXATION = 0.9  # of the averaged reflections (Luke's RAAR), which leave the local minima of projections


def retrieve_gains(terms: Complexes, sizes: Floats, guess: Complexes | None = None) -> Complexes:
    """Candidate solutions in columns, the best first. `sizes` is scaled for gains of about 1."""
    rng = np.random.default_rng(0)
    readings, count = terms.shape
    is_scarce = readings < _PLENTY_PER_ELEMENT * count
    tries = int(np.clip(_WORK / terms.size, *_MANY_STARTS)) if is_scarce else _STARTS
    starts = phasor(rng.uniform(0, 2 * np.pi, (count, tries)))
    # The spectral start: the leading eigenvector of A^H diag(b^2 - mean) A, with rows of equal power.
    emphasis = sizes**2 / power(terms).sum(axis=1)
    starts[:, 0] = np.linalg.eigh((terms.conj().T * (emphasis - emphasis.mean())) @ terms)[1][:, -1]
    starts[:, 2] = 1
    if is_scarce:
        starts = _reflect(terms, sizes, starts)
    if guess is not None:
        starts[:, 1] = guess
    inverse = np.linalg.pinv(terms)
    for _ in range(_PROJECTIONS):
        # g = A^+ (b exp(j arg(A g)))
        starts = inverse @ _with_sizes(terms @ starts, sizes)
    return np.asarray(starts[:, squared_errors(terms, sizes, starts).argsort(kind="stable")])


def squared_errors(terms: Complexes, sizes: Floats, candidates: Complexes) -> Floats:
    return np.asarray(((np.abs(terms @ candidates) - sizes[:, None]) ** 2).sum(axis=0))


def distances(candidates: Complexes, gains: Complexes) -> Floats:
    """The relative rms difference of each column from `gains`, with the common gain and phase aside."""
    likeness = power(gains.conj() @ candidates) / (
        power(gains).sum() * power(candidates).sum(axis=0) + 1e-300
    )
    return np.asarray(np.sqrt((1 - likeness).clip(0)))


def _reflect(terms: Complexes, sizes: Floats, starts: Complexes) -> Complexes:
    """Channels have about equal gains. Saying so gives one more equation for each of them."""
    weight = float(np.sqrt(power(terms).sum(axis=1).mean()))
    terms = np.vstack([terms, weight * np.eye(terms.shape[1])]).astype(np.complex64)
    sizes = np.append(sizes, np.full(terms.shape[1], weight)).astype(np.float32)
    inverse = np.linalg.pinv(terms)
    sums = terms @ starts.astype(np.complex64)
    for _ in range(_REFLECTIONS):
        # y = r (P_A (2 P_b y - y) + y) + (1 - 2 r) P_b y. P_A projects on the range of A, and P_b sets sizes.
        sized = _with_sizes(sums, sizes)
        sums = _RELAXATION * (terms @ (inverse @ (2 * sized - sums)) + sums) + (1 - 2 * _RELAXATION) * sized
    return np.asarray(inverse @ _with_sizes(sums, sizes), complex)


def _with_sizes(sums: Complexes, sizes: Floats) -> Complexes:
    return np.asarray(sums * (sizes[:, None] / (np.abs(sums) + 1e-12)))

"""Where each element's pattern radiates from, which tells whether a file includes the position phase.

A source at p has the phase 2 pi p.r, so the phase step between two nearby directions is 2 pi p.(r2 - r1).
"""

import numpy as np

from hwbeam.array.polarization import ludwig3_basis
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor

_PROBED_DIRECTIONS = 600  # with 0.5 dB and 3 degrees of noise on a 1-degree grid, good to 0.05 wavelength
_NEIGHBOURS = 4
_MOST_MISSING = 0.3  # with more gaps, half of the pairs of neighbours would have one
_NEWTON_STEPS = 4
_CLEARLY_BETTER = 0.6  # the ratio of two readings' rms errors at which the smaller is believed
_COUPLING_SHIFT_WL = 0.3  # coupling moves a phase centre by less; dipoles 0.55 apart over ground show 0.05


def phase_centres(directions: Floats, fields: Complexes, guesses_wl: Floats) -> Floats:
    """In wavelengths, for fields (directions, elements, components) and guesses (guesses, elements, 3).

    On a coarse grid the phase steps wrap, so each fit starts from the guess that explains them best.
    """
    missing = np.isnan(fields[..., 0])
    if missing.mean() > _MOST_MISSING:  # each element has directions of its own
        alone = [
            phase_centres(directions[known], fields[known, element, None], guesses_wl[:, element, None])
            for element, known in enumerate(~missing.T)
        ]
        return np.concatenate(alone)
    steps, products = _phase_steps(directions, fields)
    centres = np.empty(guesses_wl.shape[1:])
    for element, product in enumerate(products.T):
        weights = np.abs(product)
        curvature = (steps.T * weights) @ steps
        # Directions in one plane say nothing of the third coordinate, which then keeps its guess.
        inverse = np.linalg.pinv(curvature, rcond=1e-6, hermitian=True)
        trials = guesses_wl[:, element].copy()
        for _ in range(_NEWTON_STEPS):
            trials += (product * phasor(-trials @ steps.T)).imag @ steps @ inverse
        fits = (product * phasor(-trials @ steps.T)).real.sum(axis=1)
        centres[element] = trials[np.argmax(fits >= fits.max() - 1e-9 * weights.sum())]
    return centres


def locate(
    name: str, directions: Floats, fields: Complexes, places_wl: Floats, add: bool
) -> tuple[bool, Floats]:
    """Whether the patterns include the position phase, and the centre of each one that is to be taken out."""
    corner = places_wl[np.argmin(places_wl.sum(axis=1))]
    guesses = np.stack([0 * places_wl, places_wl, places_wl - places_wl[0], places_wl - corner, -places_wl])
    centres = phase_centres(directions, fields, guesses)
    strength = np.fmax.reduce(np.abs(fields), axis=0).max(axis=1)
    alive = strength > 0.03 * np.median(strength)  # a dead element's pattern is noise
    if alive.sum() < 2:
        return False, np.tile(centres[np.argmax(strength)], (len(places_wl), 1))
    # A pattern says least about its height, so that counts only where the elements' heights differ.
    axes = slice(3 if np.ptp(places_wl[:, 2]) > 0 else 2)

    def errors(sign: int) -> Floats:
        offsets = (centres - sign * places_wl)[alive, axes]
        return np.asarray(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1))

    included, lacking, mirrored = (float(np.sqrt(np.mean(errors(sign) ** 2))) for sign in (1, 0, -1))
    if mirrored < _CLEARLY_BETTER * min(included, lacking):
        raise InputError(
            f"the element patterns of {name} are mirrored, or use exp(-jwt), or are in reverse order"
        )
    if add and included < _CLEARLY_BETTER * lacking:
        raise InputError(
            f"the element patterns already hold the position phase; "
            f"drop {argument('add_position_phase', True)}"
        )
    is_included = not add and included <= lacking
    if (
        not add
        and not is_included
        and (lacking > _CLEARLY_BETTER * included or lacking > 2 * _COUPLING_SHIFT_WL)
    ):
        raise _mismatch(name, centres, places_wl, alive, errors(1))
    if is_included and errors(1).max() > _COUPLING_SHIFT_WL:
        found = (centres - (centres - places_wl)[alive].mean(axis=0))[alive, axes]
        nearest = [np.linalg.norm(places_wl[alive, axes] - one, axis=1).argmin() for one in found]
        is_reordered = sorted(nearest) == list(range(len(found))) != nearest
        if is_reordered or included > min(_CLEARLY_BETTER * lacking, _COUPLING_SHIFT_WL):
            raise _mismatch(name, centres, places_wl, alive, errors(1))
        warn(str(_mismatch(name, centres, places_wl, alive, errors(1))))
    own = places_wl * is_included
    return is_included, own + (centres - own)[alive].mean(axis=0)


def _mismatch(name: str, centres: Floats, places_wl: Floats, alive: np.ndarray, errors: Floats) -> InputError:
    worst = int(np.flatnonzero(alive)[errors.argmax()])
    found = centres[worst] - (centres - places_wl)[alive].mean(axis=0)
    axes = 3 if np.ptp(places_wl[:, 2]) > 0 else 2
    seen, placed = (
        ", ".join(f"{value + 0:.2f}" for value in one[:axes].round(2)) for one in (found, places_wl[worst])
    )
    return InputError(
        f"the pattern of element {worst} in {name} radiates from ({seen}) wavelengths, and the array has it "
        f"at ({placed}); check the spacing, the layout, the axes and the order of the elements (x runs "
        f"fastest), or give {argument('add_position_phase', True)} if each pattern has its own origin"
    )


def _phase_steps(directions: Floats, fields: Complexes) -> tuple[Floats, Complexes]:
    """For pairs of neighbouring directions: 2 pi (r2 - r1), and each element's E(r2).E*(r1)."""
    from scipy.spatial import KDTree

    distinct = np.unique(directions.round(9) + 0.0, axis=0, return_index=True)[1]
    points = directions[distinct]
    # Seeded, as an even stride through a grid can fall on a single cut.
    first = np.random.default_rng(0).permutation(len(points))[:_PROBED_DIRECTIONS]
    count = min(_NEIGHBOURS, len(points) - 1)
    second = KDTree(points).query(points[first], range(2, count + 2))[1].ravel()
    first = distinct[np.repeat(first, count)]
    second = distinct[second]
    before = np.nan_to_num(fields[first])
    after = np.nan_to_num(fields[second])
    if fields.shape[-1] == 2:  # the two directions have different bases
        after = after @ (ludwig3_basis(directions[second]) @ ludwig3_basis(directions[first]).swapaxes(1, 2))
    return 2 * np.pi * (directions[second] - directions[first]), (after * before.conj()).sum(axis=-1)

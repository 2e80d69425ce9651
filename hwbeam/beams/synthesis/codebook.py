"""A set of beams that together cover a region: for the best mean gain, or the least scan loss."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.metrics import find_peak
from hwbeam.array.vectors import to_uv
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor, power
from hwbeam.beams.synthesis.aiming import on_real_array
from hwbeam.beams.synthesis.axes import ResolvedMethod, steered
from hwbeam.beams.synthesis.beam import WIDE, Beam, Kind, Request
from hwbeam.beams.synthesis.coverage import Region
from hwbeam.beams.synthesis.descent import AmplitudeRange, descend, soft_maximum
from hwbeam.beams.synthesis.goals import CoverCell
from hwbeam.beams.synthesis.lobes import lobe_scale
from hwbeam.beams.synthesis.registry import Method, Param, get_taper, method
from hwbeam.beams.synthesis.steering_matrix import MAX_DENSE_VALUES, DenseMatrix, dense_matrix
from hwbeam.beams.synthesis.wide import wide_beam

MAX_BEAMS = 2048

# Work is counted in directions times elements times beams; 1e10 takes a few seconds.
_MEAN_WORK = 1e10
_MEAN_STARTS = 24
_MEAN_ITERATIONS = 150  # enough for the published K-means cases
_SETTLED = 1e-5  # of the mean gain, in one iteration
_EQUAL_MEANS = 0.005  # 0.02 dB: of codebooks this close, the one with the least scan loss is taken
_DESCENT_WORK = 1e10
_DESCENT_STAGES = ((8.0, 60), (25.0, 80), (80.0, 80))  # sharpness on ln(power), and iterations
_PLACING_WORK = 3e8  # directions times beams
_PLACINGS = 6  # layouts tried
_PLACING_ITERATIONS = 120
_WIDE_CELL_LOBES = 0.5  # a pencil beam is 3.9 dB down this far out; beyond it, a widened beam may do better
_SHARED_EDGE = 0.99  # a beam this close to the best at a crossover has that point in its cell too
_WIDE_STRIDE = 2  # every second direction of a region is enough to guide a wide beam
_LEAST_DESCENT = 0.1  # of its iterations: a descent that can afford fewer is left out
_SAME_PEAK_LOBES = 0.2  # a beam's peak this near the best direction of its cell is that direction
_ON_A_SITE = 0.25  # of the spacing: a direction this near a lattice site stands for it


@method(
    "codebook",
    "Beams that together cover a sector or a cone; `hwbeam codebook` also finds how many are needed",
    "K-means as in Mo et al., IEEE Access 7 (2019); see docs/codebooks.md",
    params={
        "cover": Param("-60:60", "FROM:TO in degrees; on a plane theta, and after a comma phi", kind=str),
        "beams": Param(8, "how many narrow beams", 1, MAX_BEAMS, kind=int),
        "optimize": Param("mean", "the mean gain, or the worst scan loss", choices=("mean", "scan-loss")),
        "group": Param(None, "add a wide beam over each group of this many", 2, MAX_BEAMS, kind=int),
        "taper": Param(None, "any taper for the narrow beams; its parameters are taken too", kind=str),
    },
    inputs=("sidelobe",),
    taper_param="taper",
    example="--board ula8 --param cover=-45:45 --param beams=6",
    steers=True,
    whole_array=True,
    places_nulls=True,
    refuses_nulls=True,
    max_elements=4096,
)
def codebook(
    request: Request,
    cover: str,
    beams: int,
    optimize: str,
    group: int | None,
    taper: str | None,
    **params: Any,
) -> list[Beam]:
    array = request.array
    if request.sidelobe_db is not None and (taper is None or "sidelobe" not in get_taper(taper).inputs):
        raise InputError(f"{argument('sidelobe_db')} needs a taper that takes a level, such as taylor")
    if request.nulls:
        raise InputError(f"a codebook places no nulls; drop {argument('nulls_deg')}")
    if array.band is not None:
        raise InputError("a codebook holds at one frequency, and this board is broadband")
    region = Region.parse(array, cover)
    if request.steer != BROADSIDE and array.focus_wl is None:  # on a line it shifts the cover, as any shape
        low, high = np.arcsin((np.sin(region.theta) + request.steer.u).clip(-1, 1)).tolist()
        if array.planar or low >= high:
            raise InputError(f"this cover cannot be steered there; drop {argument('steer_deg')}")
        region = replace(region, theta=(low, high))
    layout = _Layout(region)
    if taper is None or get_taper(taper).name == "uniform":
        found = layout.least_scan_loss(beams) if optimize == "scan-loss" else layout.best_mean(beams)
        narrow, cells = layout.as_beams(found, optimize == "scan-loss")
    else:
        given = {name: value for name, value in params.items() if value is not None}
        chosen = ResolvedMethod.resolve(get_taper(taper), given, request.sidelobe_db, array.planar)
        (broadside,) = chosen.run(replace(request, steer=BROADSIDE))
        narrow, cells = layout.tapered(broadside, chosen.method, beams, optimize == "scan-loss")
    return narrow if group is None else layout.with_wide_beams(narrow, cells, group)


@dataclass(frozen=True, eq=False)
class _Layout:
    region: Region

    def best_mean(self, count: int) -> Complexes:
        """K-means: each direction goes to its best beam, which then takes the best phases for its own."""
        vectors = self._vectors
        shares = self.region.samples.shares
        rng = np.random.default_rng(0)
        rounds = _MEAN_WORK / (vectors.size * count)
        starts = [self._toward(self._centres(count))]
        if count < self.region.size_in_lobes:  # so few beams have about the same mean at any width
            starts.append(self.least_scan_loss(count))
        for _ in range(int(np.clip(rounds / _MEAN_ITERATIONS, 2, _MEAN_STARTS)) - 2):
            weights = shares * self._most**2
            starts.append(
                self._toward(self._uv[:, rng.choice(len(shares), count, p=weights / weights.sum())])
            )
        means = []
        for index, beams in enumerate(starts):
            mean = 0.0
            for _ in range(int(np.clip(rounds, 3, _MEAN_ITERATIONS))):
                fields = vectors @ beams.T.astype(vectors.dtype)
                best = power(fields).argmax(axis=1)
                own = fields[np.arange(len(best)), best]
                before = mean
                mean = float(power(own) @ shares)
                if mean < before * (1 + _SETTLED):
                    break
                # A beam's next phases are those of the sum of share * (g w) g* over its own directions.
                fields[:] = 0
                fields[np.arange(len(best)), best] = own * shares
                slopes = fields.T @ vectors.conj()
                beams = np.where(slopes != 0, phasor(np.angle(slopes)), beams)
            starts[index] = beams
            means.append(mean)
        near = [
            beams
            for beams, mean in zip(starts, means, strict=True)
            if mean >= max(means) * (1 - _EQUAL_MEANS)
        ]
        return max(
            near, key=lambda beams: float((power(vectors @ beams.T).max(axis=1) / self._most**2).min())
        )

    def least_scan_loss(self, count: int) -> Complexes:
        """Evenly placed beams, and then descent on all of their phases together."""
        centres = self._centres(count)
        starts = [self._toward(centres)]
        distances = _distances(self._places, self._in_lobes(*centres))
        if distances.min(axis=1).max() > _WIDE_CELL_LOBES**2:  # widen the largest cell's beam, and copy it
            largest = distances[distances.min(axis=1).argmax()].argmin()
            wide = self._wide_over(np.flatnonzero(distances.argmin(axis=1) == largest)).weights
            starts.append(starts[0] * phasor(np.angle(wide / starts[0][largest])))
        share = min(_DESCENT_WORK / (self._vectors.size * count * sum(one for _, one in _DESCENT_STAGES)), 1)
        if share > _LEAST_DESCENT:
            starts += [self._descend(beams, share) for beams in starts]
        return min(starts, key=self.region.scan_loss_db) if len(starts) > 1 else starts[0]

    def as_beams(self, found: Complexes, raises_minimum: bool) -> tuple[list[Beam], list[Ints]]:
        """In order of direction, each with its own directions as its goal; and which samples those are."""
        array = self.region.array
        region = self.region
        theta, phi, shares = region.samples
        weak_theta, weak_phi, _ = region.weakest(found)
        u, v = region.uv(np.append(theta, weak_theta), np.append(phi, weak_phi))
        vectors = np.vstack([self._vectors, self._scaled(u[len(theta) :], v[len(theta) :])])
        powers = power(vectors @ found.T.astype(vectors.dtype))
        most = np.abs(vectors).sum(axis=1) + 1e-15
        shares = np.pad(shares, (0, len(weak_theta)))
        best = powers.max(axis=1)
        beams = []
        for weights, own in zip(found, powers.T, strict=True):
            cell = np.flatnonzero(own >= best * (_SHARED_EDGE if raises_minimum else 1))
            cell = cell if cell.size else np.array([own.argmax()])
            top = cell[own[cell].argmax()]
            steer = Direction(float(u[top]), float(v[top]))
            peak = find_peak(array, weights, steer)[0]
            is_own = (
                math.hypot(*np.multiply((peak.u - steer.u, peak.v - steer.v), array.aperture_wl))
                < _SAME_PEAK_LOBES
            )
            goal = CoverCell(
                u[cell], v[cell], 1 / most[cell] ** 2 if raises_minimum else shares[cell], raises_minimum
            )
            kind: Kind = "pencil" if own[top] > most[top] ** 2 / 2 else "shaped"
            beams.append((Beam(weights, kind, peak if is_own else steer, goal=goal), cell[cell < len(theta)]))
        beams.sort(key=lambda pair: self._row_by_row(pair[0].steer))
        return [beam for beam, _ in beams], [cell for _, cell in beams]

    def tapered(
        self, broadside: Beam, taper: Method, count: int, raises_minimum: bool
    ) -> tuple[list[Beam], list[Ints]]:
        """As `as_beams`. Other phases would spoil the taper's sidelobes, so only the directions are free."""
        array = self.region.array
        centres = self._centres(count)
        if not raises_minimum:
            centres = self._for_best_mean(centres, broadside.weights)
        steers = sorted((Direction(u, v) for u, v in centres.T.tolist()), key=self._row_by_row)
        beams = [on_real_array(array, steered(broadside, array, steer), taper, None) for steer in steers]
        weights = np.array([beam.weights / np.abs(beam.weights).max() for beam in beams])
        powers = power(self._vectors @ weights.T.astype(self._vectors.dtype))
        best = powers.argmax(axis=1)
        return beams, [
            np.union1d(np.flatnonzero(best == index), own.argmax()) for index, own in enumerate(powers.T)
        ]

    def _for_best_mean(self, centres: Floats, amplitudes: Complexes) -> Floats:
        """Each beam moves to the centroid of its power over its own directions.

        That is where a Gaussian main lobe has the most mean gain there.
        """
        vectors = self._vectors
        shares = self.region.samples.shares
        directions = self.region.array.unit_vectors(*self._uv)
        count = centres.shape[1]
        best_centres = centres
        best_mean = 0.0
        for _ in range(int(np.clip(_MEAN_WORK / (vectors.size * count), 3, _MEAN_ITERATIONS))):
            powers = power(vectors @ (amplitudes * self._toward(centres)).T.astype(vectors.dtype))
            served = powers.max(axis=1) * shares
            if served.sum() < best_mean * (1 + _SETTLED):
                break
            best_centres = centres
            best_mean = float(served.sum())
            nearest = powers.argmax(axis=1)
            sums = np.column_stack([np.bincount(nearest, served * part, count) for part in directions.T])
            totals = np.bincount(nearest, served, count)
            centres = np.where(totals > 0, self._as_uv(sums / totals.clip(1e-300)[:, None]), centres)
        return best_centres

    def with_wide_beams(self, narrow: list[Beam], cells: list[Ints], size: int) -> list[Beam]:
        """The narrow beams group by group, and then one wide beam for each group."""
        places = self._in_lobes(*np.array([(beam.steer.u, beam.steer.v) for beam in narrow]).T)
        groups = _split(np.arange(len(narrow)), places, math.ceil(len(narrow) / size))
        ordered = []
        wide = []
        for number, members in enumerate(groups):
            ordered += [replace(narrow[member], name="narrow", group=number) for member in np.sort(members)]
            over = np.unique(np.concatenate([cells[member] for member in members]))
            wide.append(replace(self._wide_over(over), name=WIDE, group=number))
        return ordered + wide

    def _wide_over(self, directions: Ints) -> Beam:
        directions = directions[self._most[directions] > 0.01 * self._most[directions].max()]
        u = self._uv[0]
        is_coarse = np.arange(len(directions)) % _WIDE_STRIDE == 0
        is_coarse[[u[directions].argmin(), u[directions].argmax()]] = True
        directions = np.append(directions[is_coarse], directions[~is_coarse])
        beam = wide_beam(self.region.array, u[directions], self._uv[1][directions], int(is_coarse.sum()))
        return replace(beam, mask=None)

    def _descend(self, beams: Complexes, share: float) -> Complexes:
        matrix = _SideBySide(np.ascontiguousarray(self._vectors.T / self._most), len(beams))
        rows = np.arange(len(self._vectors))
        flat = beams.reshape(1, -1)
        for sharpness, iterations in _DESCENT_STAGES:

            def cost(powers: Floats, sharpness: float = sharpness) -> tuple[Floats, Floats]:
                by_beam = powers.reshape(len(beams), -1)
                best = by_beam.argmax(axis=0)
                own = by_beam[best, rows]
                gradient = np.zeros_like(by_beam)
                worst, shares = soft_maximum(-np.log(own[None] + 1e-6), sharpness)
                gradient[best, rows] = -shares[0] / (own + 1e-6)
                return worst, gradient.reshape(1, -1)

            amplitudes = AmplitudeRange.fixed(np.ones(flat.size))
            flat = descend(matrix, cost, flat, amplitudes, round(share * iterations))[0]
        return flat.reshape(beams.shape)

    def _centres(self, count: int) -> Floats:
        """Rows of u and v for beams that leave no direction far from one, in lobe widths."""
        if not self.region.array.planar:
            low, high = np.sin(self.region.theta)
            return np.array([low + (high - low) * (np.arange(count) + 0.5) / count, np.zeros(count)])
        places = self._places
        rng = np.random.default_rng(0)
        tried = []
        directions = self.region.array.unit_vectors(*self._uv)
        rounds = _PLACING_WORK / (len(places) * count)
        for _ in range(int(np.clip(rounds / _PLACING_ITERATIONS, 1, _PLACINGS))):
            centres = directions[_hexagonal(places, count, rng)]
            # Lloyd's iteration, with ever more weight on the far corners of each cell.
            for exponent in np.linspace(0, 6, int(np.clip(rounds, 10, _PLACING_ITERATIONS))):
                distances = _distances(places, centres @ self._to_lobes)
                nearest = distances.argmin(axis=1)
                distance = distances.min(axis=1)
                weights = (distance / distance.max()) ** exponent + 1e-30
                sums = np.column_stack([np.bincount(nearest, weights * part, count) for part in directions.T])
                totals = np.bincount(nearest, weights, count)[:, None]
                centres = np.where(
                    totals > 0, centres + (sums / totals.clip(1e-300) - centres) / (1 + exponent), centres
                )
            tried.append((float(distance.max()), centres))
        return self._as_uv(min(tried, key=lambda pair: pair[0])[1])

    def _as_uv(self, centres: Floats) -> Floats:
        """From means of unit vectors."""
        if not self.region.array.has_depth:
            return np.asarray(centres[:, :2].T)
        return np.array(to_uv(centres / np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-9)))

    def _row_by_row(self, steer: Direction) -> tuple[int, float]:
        return round(steer.v * self.region.array.aperture_wl[1]), steer.u

    def _toward(self, directions: Floats) -> Complexes:
        return phasor(-np.angle(self.region.array.steering_vectors(*directions)))

    def _scaled(self, u: Floats, v: Floats) -> Complexes:
        array = self.region.array
        return dense_matrix(array, u, v, 1 / array.full_gain_level).T

    def _in_lobes(self, u: Floats, v: Floats) -> Floats:
        return np.asarray(self.region.array.unit_vectors(u, v) @ self._to_lobes)

    @cached_property
    def _to_lobes(self) -> Floats:
        return lobe_scale(self.region.array)

    @cached_property
    def _uv(self) -> Floats:
        return np.array(self.region.uv(*self.region.samples[:2]))

    @cached_property
    def _places(self) -> Floats:
        return self._in_lobes(*self._uv)

    @cached_property
    def _vectors(self) -> Complexes:
        if self._uv.shape[1] * len(self.region.array) > 2 * MAX_DENSE_VALUES:
            raise InputError(
                f"this cover holds about {self.region.size_in_lobes:.0f} beamwidths, which is too many for a "
                f"codebook of {len(self.region.array)} elements; "
                f"cover less, or give ranges to {argument('steer_deg')}"
            )
        return self._scaled(*self._uv)

    @cached_property
    def _most(self) -> Floats:
        """The field of a beam that is steered right at each direction."""
        most = np.abs(self._vectors).sum(axis=1)
        if most.max() < 1e-6:
            raise InputError("the elements do not radiate into the cover")
        return np.asarray(most + 1e-15)


class _SideBySide(DenseMatrix):
    """Several beams as one long vector of weights, and their fields likewise."""

    def __init__(self, columns: Complexes, beams: int) -> None:
        super().__init__(columns)
        self._beams = beams

    def fields(self, weights: Complexes) -> Complexes:
        return super().fields(weights.reshape(self._beams, -1)).reshape(1, -1)

    def transposed(self, values: Complexes) -> Complexes:
        return super().transposed(values.reshape(self._beams, -1)).reshape(1, -1)


def _distances(places: Floats, centres: Floats) -> Floats:
    """Squared, from each place to each centre."""
    places = places.astype(np.float32)
    centres = centres.astype(np.float32)
    squares = places @ (-2 * centres.T)
    squares += (centres * centres).sum(axis=1)
    squares += (places * places).sum(axis=1, keepdims=True)
    return np.asarray(np.maximum(squares, 0, out=squares))


def _hexagonal(places: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Places near a hexagonal lattice, the thinnest covering of a plane; on a curved surface, spread out."""
    chosen = [int(rng.integers(len(places)))]
    if np.ptp(places[:, 2]) < 1e-6 and count > 2:
        flat = places[:, 0] + 1j * places[:, 1]
        turn = phasor(rng.uniform(0, 2 * np.pi, 1))
        origin = flat[chosen[0]]
        low = 1e-3
        high = 2 * float(np.abs(flat).max())
        for _ in range(14):  # the spacing at which no more sites than there are beams fall in the region
            spacing = math.sqrt(low * high)
            local = (flat - origin) / (spacing * turn)
            row = np.rint(local.imag / math.sin(math.pi / 3))
            site = np.rint(local.real - row / 2) + row * complex(0.5, math.sin(math.pi / 3))
            order = np.argsort(np.abs(local - site))
            near = order[np.abs(local - site)[order] < _ON_A_SITE]
            found = near[np.unique(site[near].round(6), return_index=True)[1]].tolist()
            low, high, chosen = (spacing, high, chosen) if len(found) > count else (low, spacing, found)
    distance = _distances(places, places[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, _distances(places, places[chosen[-1:]])[:, 0])
    return np.array(chosen)


def _split(members: Ints, places: Floats, groups: int) -> list[Ints]:
    """Compact groups of nearly equal size, by cutting across the longest extent again and again."""
    if groups == 1:
        return [members]
    ordered = members[np.argsort(places[members, np.ptp(places[members], axis=0).argmax()], kind="stable")]
    first = groups // 2
    border = round(len(members) * first / groups)
    return _split(ordered[:border], places, first) + _split(ordered[border:], places, groups - first)

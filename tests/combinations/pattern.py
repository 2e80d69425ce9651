"""The figures of a pattern, by dense sampling and climbing. This model imports nothing from hwbeam."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.combinations.antenna import FAR_WL, decibels, degrees_between, in_phase, normalized, toward

HALF_POWER_DB = 10 * np.log10(2)
_CUT_STEP_DEG = 0.1
_STEP_DEG = 2.0  # the narrowest lobe of these arrays is over ten degrees wide
_MOST_LOBES = 64
_MOST_STEPS = 80
_COMPASS = np.array([(0, 0), *((a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b)])


class Sky:
    """An antenna's fields at one frequency, over the cut along x or over a cap about z."""

    def __init__(self, antenna, ratio, reach_deg=None, is_cut=False, step_deg=_STEP_DEG):
        self.antenna = antenna
        self.ratio = ratio
        self.is_cut = is_cut or antenna.is_line
        self.reach_deg = reach_deg or (180 if antenna.has_depth and not is_cut else 90)
        if self.is_cut:
            count = 2 * round(self.reach_deg / _CUT_STEP_DEG) + 1
            theta = np.linspace(-self.reach_deg, self.reach_deg, count)
            phi = np.zeros(1)
        else:
            # The poles are left out, as phi has no meaning there.
            theta = np.linspace(1e-3, min(self.reach_deg, 180 - 1e-3), round(self.reach_deg / step_deg) + 1)
            phi = np.arange(0, 360, step_deg)
        self.directions = toward(theta[:, None], phi).reshape(-1, 3)
        self.fields = antenna.fields(self.directions, ratio)
        numbers = np.arange(len(self.directions)).reshape(len(theta), len(phi))
        pairs = [(numbers, np.roll(numbers, 1, axis=1))]
        pairs += [(numbers[:-1], np.roll(numbers[1:], shift, axis=1)) for shift in (-1, 0, 1)]
        self.edges = np.concatenate([np.reshape(pair, (2, -1)) for pair in pairs], axis=1)

    def within_reach(self, directions):
        theta = np.degrees(np.arctan2(np.hypot(directions[..., 0], directions[..., 1]), directions[..., 2]))
        phi = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))
        return toward(theta.clip(max=self.reach_deg), phi)

    @cached_property
    def full_gain(self):
        """The strongest field of all the channels at full gain and in phase."""
        if self.antenna.wiring is not None:
            return in_phase(self.antenna.radiators.fields(self.directions, self.ratio)).max()
        return in_phase(self.fields).max()

    def radiated_power(self, weights):
        """The mean over the sphere, by Gauss's rule on each hemisphere."""
        nodes, shares = np.polynomial.legendre.leggauss(20)
        heights = np.concatenate([nodes - 1, nodes + 1]) / 2
        directions = toward(np.degrees(np.arccos(heights))[:, None], np.arange(1, 360, 6.0))
        fields = replace(self.antenna, probe=None).fields(directions, self.ratio, FAR_WL) @ weights
        powers = (np.abs(fields) ** 2).sum(axis=1).reshape(len(heights), -1).mean(axis=1)
        return powers @ np.tile(shares, 2) / 4


@dataclass(frozen=True)
class Lobe:
    direction: np.ndarray
    level_db: float
    sample: int


class Pattern:
    def __init__(self, sky, weights):
        self.sky = sky
        self.weights = np.asarray(weights)
        self.samples_db = decibels(np.linalg.norm(sky.fields @ self.weights, axis=1))

    def level_db(self, directions):
        fields = self.sky.antenna.fields(directions, self.sky.ratio) @ self.weights
        return decibels(np.linalg.norm(fields, axis=1)).reshape(np.shape(directions)[:-1])

    @cached_property
    def lobes(self):
        """The highest local maxima, from the top down."""
        first, second = self.sky.edges
        rise_db = self.samples_db[second] - self.samples_db[first]
        is_top = np.ones(len(self.samples_db), bool)
        is_top[first[rise_db > 1e-9]] = False
        is_top[second[rise_db < -1e-9]] = False
        tops = np.flatnonzero(is_top)
        # The samples around the pole count as one, or a beam at broadside would crowd out its sidelobes.
        _, distinct = np.unique(self.sky.directions[tops].round(4) + 0.0, axis=0, return_index=True)
        tops = tops[distinct]
        tops = tops[np.argsort(-self.samples_db[tops])][:_MOST_LOBES]
        places = self.sky.directions[tops]
        if not self.sky.is_cut:
            places = self._climb(places)
            tops = (places @ self.sky.directions.T).argmax(axis=1)
        levels_db = self.level_db(places)
        lobes = []
        for index in np.argsort(-levels_db):
            if all(degrees_between(places[index], other.direction) > _STEP_DEG for other in lobes):
                lobes.append(Lobe(places[index], float(levels_db[index]), tops[index]))
        return lobes

    @property
    def peak_db(self):
        return self.lobes[0].level_db

    @property
    def directivity_dbi(self):
        return self.peak_db - 10 * np.log10(self.sky.radiated_power(self.weights))

    def nearest_peak(self, direction, within_db):
        """Of the lobes that are nearly the highest."""
        high = [lobe for lobe in self.lobes if lobe.level_db >= self.peak_db - within_db]
        return min(high, key=lambda lobe: degrees_between(lobe.direction, direction))

    def twin(self, peak, null):
        """A difference beam's other lobe: the highest just behind its null, or else the nearest behind it."""
        axes = 3 if self.sky.antenna.has_depth and not self.sky.is_cut else 2
        ahead = (peak.direction - null)[:axes]
        behind = [lobe for lobe in self.lobes if (lobe.direction - null)[:axes] @ ahead < 0]
        distances = [np.linalg.norm((lobe.direction - null)[:axes]) for lobe in behind]
        close = [
            lobe for lobe, far in zip(behind, distances, strict=True) if far <= 2 * np.linalg.norm(ahead)
        ]
        if close:
            return close[0]
        return behind[np.argmin(distances)] if behind else None

    def sidelobe_db(self, main, dip_db=0.0):
        """The highest lobe that a fall of `dip_db` under its top parts from the `main` ones."""
        for lobe in self.lobes:
            if any(lobe is one for one in main):
                continue
            if not dip_db or not self._is_joined(lobe, main, dip_db):
                return lobe.level_db - max(one.level_db for one in main)
        return -np.inf

    def half_power_ends(self, path):
        """Where a path falls to half the power at its start, on each side. `path` takes -1 to 1.

        Returns the two places along the path, and how many of them are its ends, still above half power.
        """
        places = []
        for side in (-1, 1):
            steps = side * np.linspace(0, 1, 361) ** 2
            fall_db = self.level_db(path(steps[:1])) - self.level_db(path(steps))
            below = np.flatnonzero(fall_db > HALF_POWER_DB)
            pair = slice(below[0] - 1, below[0] + 1) if below.size else None
            places.append(np.interp(HALF_POWER_DB, fall_db[pair], steps[pair]) if pair else side)
        return np.array(places, float), int(np.sum(np.abs(places) == 1))

    def width_deg(self, peak, axis):
        """Along u or v. A lobe that reaches the horizon goes on into its mirror image."""
        across = peak[1 - axis]
        horizon = np.sqrt(max(0.0, 1 - across**2))

        def path(steps):
            directions = np.empty((len(steps), 3))
            directions[:, axis] = peak[axis] + np.abs(steps) * (np.sign(steps) * horizon - peak[axis])
            directions[:, 1 - axis] = across
            directions[:, 2] = np.sqrt((1 - directions[:, axis] ** 2 - across**2).clip(0))
            return directions

        places, open_ends = self.half_power_ends(path)
        return [1, 2, np.inf][open_ends] * float(degrees_between(*path(places)))

    def great_circle_width_deg(self, peak, tangent):
        def path(steps):
            return np.outer(np.cos(np.pi * steps), peak) + np.outer(np.sin(np.pi * steps), tangent)

        places, open_ends = self.half_power_ends(path)
        return np.inf if open_ends else 180 * float(np.ptp(places))

    def _is_joined(self, lobe, others, dip_db):
        is_high = self.samples_db > min(lobe.level_db - dip_db, self.samples_db[lobe.sample] - 1e-6)
        edges = self.sky.edges[:, is_high[self.sky.edges].all(axis=0)]
        graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(len(is_high), len(is_high)))
        regions = connected_components(graph, directed=False)[1]
        return any(regions[lobe.sample] == regions[other.sample] for other in others)

    def _climb(self, places):
        """A compass search on the sphere. A start that is still climbing at the end was on no top."""
        places = places.copy()
        strides = np.full(len(places), np.radians(_STEP_DEG) / 2)
        for _ in range(_MOST_STEPS):
            moving = np.flatnonzero(strides > 2e-5)
            if not moving.size:
                break
            here = places[moving]
            first = normalized(np.cross(here, [0, 0, 1]))
            tangents = np.stack([first, np.cross(here, first)], axis=1)
            trials = self.sky.within_reach(
                here[:, None] + strides[moving, None, None] * (_COMPASS @ tangents)
            )
            levels_db = self.level_db(trials)
            levels_db[:, 0] += 1e-8
            best = levels_db.argmax(axis=1)
            places[moving] = trials[np.arange(len(moving)), best]
            has_moved = np.linalg.norm(places[moving] - here, axis=1) > strides[moving] / 2
            strides[moving] *= np.where(has_moved, 1.2, 0.3)
            strides = strides.clip(max=np.radians(_STEP_DEG) / 2)
        is_top = strides < 1e-3
        is_top[0] = True
        return places[is_top]

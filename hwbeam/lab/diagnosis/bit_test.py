"""Which bits of which channels do nothing.

Flipping a stuck bit leaves the reading exactly as it was, whatever else is wrong with the board. The flips
are made near nulls of the whole array, where the least change of one element moves the level by decibels.
"""

import math

import numpy as np

from hwbeam.base.numeric import Bools, Floats, Ints, to_db
from hwbeam.base.parallel import Progress
from hwbeam.hardware.board import Board
from hwbeam.lab.measuring.readings import Meter

_BACKGROUNDS = 24  # near-null settings of the other elements; a working bit shows in the first few
_DESCENT_TRIES = 80  # readings spent on deepening each of them
_SIGMAS = 5.0  # a change this many times the noise counts as real
_FINEST_DB = 0.05  # and it is never smaller than a good detector resolves
_ABOVE_FLOOR = 4.0  # 12 dB: the lowest amplitude at which to test, relative to the detector's floor
_REPEATS = 5  # noise alone separates two such groups by more than their ranges about once in 10,000 tries
_LARGE_CHANGE = 0.15  # of full gain: a flip this large shows how strong its element is
_STUCK_LOG_CHANCE = math.log(1e-5)  # the chance that a working bit would have shown nothing each time
_UNKNOWN_STRENGTH = 0.1  # assumed of an element on which only small flips have shown
_CHANGE_MARGIN = 0.7  # a real flip may be 3 dB smaller than its nominal size


class BitTest:
    """Arrays are by element and bit. Bits count from the lowest of the first field on through the next."""

    def __init__(self, board: Board, meter: Meter, paths: Floats, unit: float) -> None:
        """`unit` is a typical element's amplitude at full gain, on the detector's scale."""
        self._board = board
        self._meter = meter
        self._unit = unit
        self.bits = [
            (index, bit) for index, field in enumerate(board.channel.fields) for bit in range(field.bits)
        ]
        self._live = board.element_gains != 0
        self._paths = paths
        self.works = np.zeros((len(board.array), len(self.bits)), bool)
        self._strength = np.zeros(len(board.array))  # a lower bound, in units
        self._silent: list[tuple[int, int, float]] = []  # and how large the change should have been
        self._lowest = _ABOVE_FLOOR * float(paths.sum()) * 10 ** (board.detector.floor_db / 20)
        self._rng = np.random.default_rng(2)

    @property
    def stuck(self) -> Bools:
        strength = np.where(
            self._strength > 0,
            self._strength.clip(max=1),
            np.where(self.works.any(axis=1), _UNKNOWN_STRENGTH, 1),
        )
        chance = np.zeros(self.works.shape)
        for element, bit, expected in self._silent:
            # A change at a random angle to the field shows unless it is nearly at right angles to it.
            # For a change r times what shows, it is hidden with the chance (2 / pi) asin(1 / r).
            ratio = max(1, _CHANGE_MARGIN * expected * strength[element])
            chance[element, bit] += math.log(2 / math.pi * math.asin(1 / ratio))
        return np.asarray((chance < _STUCK_LOG_CHANCE) & ~self.works)

    @property
    def undecided(self) -> Bools:
        return np.asarray(~self.works & ~self.stuck & self._live[:, None])

    def run(self, patterns: Ints, sizes: Floats, progress: Progress) -> None:
        for done, index in enumerate(np.argsort(sizes, kind="stable")[:_BACKGROUNDS]):
            open_bits = np.argwhere(self.undecided)
            if len(open_bits) == 0:
                return
            changes = [self._change(patterns[index], *pair) for pair in open_bits]
            self._try_bits(self._descend(patterns[index], min(filter(None, changes), default=1.0)), open_bits)
            progress("Testing bits", done + 1, _BACKGROUNDS)

    def _amplitude(self, codes: Ints) -> float:
        return abs(self._meter.read(codes)) / self._unit

    def _flipped(self, codes: Ints, element: int, bit: int) -> Ints:
        index, number = self.bits[bit]
        codes = codes.copy()
        values = self._board.channel.fields[index].values
        flipped = codes[element, index] ^ (1 << number)
        codes[element, index] = (flipped - values.start) % len(values) + values.start  # signed words wrap
        return codes

    def _change(self, codes: Ints, element: int, bit: int) -> float:
        pair = np.array([codes[element], self._flipped(codes, element, bit)[element]])
        before, after = self._board.channel.gains(pair, element)
        return float(abs(after - before) * self._paths[element])

    def _descend(self, codes: Ints, smallest_change: float) -> Ints:
        """Flips that lower the level are kept, until it is low enough to show the smallest change."""
        size = self._amplitude(codes)
        wanted = max(smallest_change, 2 * self._lowest)
        for _ in range(_DESCENT_TRIES):
            if size <= wanted:
                break
            element = int(self._rng.choice(np.flatnonzero(self._live)))
            mismatches = [
                abs(self._change(codes, element, bit) - size * self._rng.uniform(0.3, 1))
                for bit in range(len(self.bits))
            ]
            tried = self._flipped(codes, element, int(np.argmin(mismatches)))
            if self._lowest < (found := self._amplitude(tried)) < size:
                codes = tried
                size = found
        return codes

    def _repeats(self, codes: Ints, element: int, bit: int) -> bool:
        """Whether a change near the floor shows again. A receiver's floor is noise, and not a fixed level."""
        pair = (codes, self._flipped(codes, element, bit))
        sizes = np.array([[self._amplitude(one) for one in pair] for _ in range(_REPEATS)])
        gap = (sizes.min(axis=0) - sizes.max(axis=0)[::-1]).max()
        return bool(gap > np.ptp(sizes, axis=0).max())

    def _try_bits(self, codes: Ints, open_bits: Ints) -> None:
        levels = [self._amplitude(codes) for _ in range(3)]
        # A real detector is noisier near a null than its file says, and a drifting null noisier still.
        threshold_db = max(
            _SIGMAS * math.sqrt(2) * self._board.detector.noise_db,
            2 * float(np.ptp(to_db(levels))),
            _FINEST_DB,
        )
        for element in np.unique(open_bits[:, 0]).tolist():
            size = max(self._amplitude(codes), 1e-12)
            for bit in open_bits[open_bits[:, 0] == element, 1].tolist():
                change = self._change(codes, element, bit)
                found = self._amplitude(self._flipped(codes, element, bit))
                if abs(to_db(found / size)) > threshold_db:
                    if abs(found - size) < 2 * self._lowest and not self._repeats(codes, element, bit):
                        continue
                    self.works[element, bit] = True
                    if change > _LARGE_CHANGE:
                        self._strength[element] = max(self._strength[element], abs(found - size) / change)
                else:
                    visible = max(size, self._lowest) * (10 ** (threshold_db / 20) - 1)
                    self._silent.append((element, bit, change / visible))

"""Trimming a beam whose method has a goal of its own, such as gain or SINR, in place of low sidelobes."""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.beams.quantization.local_search import local_search
from hwbeam.beams.quantization.rounding import Problem

_WORK = 3e7  # steps times moves times rows, for about a third of a second
_STEPS = (20, 300)
_TABU_STEPS = 3  # for which a changed element stays as it is
_MAX_LOSS_DB = 0.5  # of gain, for the sake of SINR: the quantizer's default
_LOSS_COST = 20.0  # per dB beyond that
_STRONG_INTERFERENCE = 4.0  # over the noise power: an interferer 6 dB up is worth a null


@dataclass(frozen=True, eq=False)
class GoalCost:
    """In dB: the power along the `rejected` rows, if there are any, over that along the `wanted` rows."""

    wanted: Complexes
    rejected: Complexes
    raises_minimum: bool = False  # of the wanted rows, and not their sum

    @classmethod
    def of(cls, problem: Problem) -> "GoalCost | None":
        """None for a beam that is trimmed for its pattern."""
        array = problem.board.array
        beam = problem.beam
        wanted = None if beam.goal is None else beam.goal.wanted_rows(array, beam.steer)
        if beam.goal is None or wanted is None:
            return None
        rejected = beam.goal.rejected_rows(array, beam.steer, problem.ideal)
        if beam.nulls and len(rejected) == 0:  # the cost would not hold the nulls
            return None
        return cls(wanted, rejected, beam.goal.raises_minimum)

    def rows(self, coupling: Complexes) -> Complexes:
        return np.asarray(np.vstack([self.wanted, self.rejected]) @ coupling)

    def toward_interferers(self, steering: Complexes) -> Ints:
        """The rows of `steering` that point nearest to the interferers: at most two for each.

        They are the highest points of Capon's spectrum, which finds the interferers in a measured covariance
        too. With R = rejected^H rejected, it is P(a) = |a|^2 / (a R^-1 a^H).
        """
        if len(self.rejected) == 0:
            return np.zeros(0, int)
        values, vectors = np.linalg.eigh(self.rejected.conj().T @ self.rejected)
        values = values / values[0]
        shares = power(steering @ vectors)
        spectrum = shares.sum(axis=1) / (shares @ (1 / values) + 1e-300)
        interferers = np.count_nonzero(values > _STRONG_INTERFERENCE)
        highest = np.argsort(-spectrum, kind="stable")[: 2 * interferers]
        return np.asarray(highest[spectrum[highest] > _STRONG_INTERFERENCE])

    def gain_db(self, fields: Complexes) -> Floats:
        powers = power(fields[..., : len(self.wanted)])
        return np.asarray(
            10 * np.log10((powers.min(axis=-1) if self.raises_minimum else powers.sum(axis=-1)) + 1e-300)
        )

    def __call__(self, fields: Complexes, leakage: Floats | float, first_gain_db: float) -> Floats:
        """`fields` are along `rows`, and `leakage` is the rejected power that uncertain states may add."""
        gain_db = self.gain_db(fields)
        if len(self.rejected) == 0:
            return -gain_db
        rejected = power(fields[..., len(self.wanted) :]).sum(axis=-1) + leakage
        excess_db = (first_gain_db - _MAX_LOSS_DB - gain_db).clip(0)
        return np.asarray(10 * np.log10(rejected + 1e-300) - gain_db + _LOSS_COST * excess_db)

    def search(self, rows: Complexes, gains: Complexes, variances: Floats, first_gain_db: float) -> Ints:
        """A tabu search from every element's setting 0. The arrays are by element and setting."""
        elements = np.arange(len(gains))
        settings = np.broadcast_to(np.arange(gains.shape[1]), gains.shape)
        leaks = variances * power(rows[len(self.wanted) :]).sum(axis=0)[:, None]

        def moves(choices: Ints) -> tuple[Ints, Floats]:
            now = gains[elements, choices]
            leak = leaks[elements, choices]
            change = gains - now[:, None]
            fields = rows @ now + change[..., None] * rows.T[:, None]
            costs_db = self(fields, leak.sum() + leaks - leak[:, None], first_gain_db)
            return settings, np.where(change == 0, np.inf, costs_db)

        start_db = float(self(rows @ gains[:, 0], leaks[:, 0].sum(), first_gain_db))
        steps = int(np.clip(_WORK / (gains.size * len(rows)), *_STEPS))
        tenure = min(_TABU_STEPS, len(gains) // 2)
        return local_search(np.zeros(len(gains), int), start_db, moves, steps, tenure)

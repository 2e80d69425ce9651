"""A codebook's coverage as it is realized, and the fewest beams that keep a scan loss."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.job.evaluation import Document, EvaluatedBeam, Evaluation
from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db
from hwbeam.beams.quantization.max_gain import strongest_codes
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.codebook import MAX_BEAMS
from hwbeam.beams.synthesis.coverage import Envelope, Region
from hwbeam.beams.synthesis.wide import co_phased
from hwbeam.hardware.board import Board

PERCENTILES = (5, 10, 20, 50, 80, 90, 95)

_LOSS_AT_ONE_LOBE_DB = 14.3  # a uniform beam loses this times the square of the offset in lobe widths
_HEXAGON = 2.6  # the area that a hexagonal covering gives each beam, over the square of its reach
_NEAR_ENOUGH = 0.02  # of the count: the layouts of a large codebook differ by as much
_FAR_TOO_DENSE = (
    4  # times the count that uniform beams need; then it is not the crossovers that lose the gain
)
_PROBED_DIRECTIONS = 48


@dataclass(frozen=True, eq=False)
class Coverage:
    """Of the beams at one operating point."""

    region: Region
    beams: list[EvaluatedBeam]

    @classmethod
    def worst_of(cls, evaluation: Evaluation, cover: str) -> Self:
        """That of the operating point with the most scan loss."""
        found = []
        for point in dict.fromkeys(evaluation.points):
            beams = [beam for beam in evaluation.beams if beam.point == point]
            found.append(cls(Region.parse(beams[0].array, cover), beams))
        return max(found, key=lambda coverage: coverage.scan_loss_db)

    @cached_property
    def narrow(self) -> list[EvaluatedBeam]:
        return [beam for beam in self.beams if not _is_wide(beam)]

    @cached_property
    def wide(self) -> list[EvaluatedBeam]:
        return [beam for beam in self.beams if _is_wide(beam)]

    def envelope(self, beams: list[EvaluatedBeam], theta: Floats, phi: Floats) -> Envelope:
        return self.region.envelope(_gains(beams), theta, phi, self._references(beams))

    @cached_property
    def sampled(self) -> Envelope:
        return self.envelope(self.narrow, *self.region.samples[:2])

    @property
    def scan_loss_db(self) -> float:
        return -_db(self._weakest[2].kept[0])

    def document(self) -> Document:
        region = self.region
        (theta, phi, weakest) = self._weakest
        point = self.beams[0].point
        gains = self.sampled.gain
        shares = region.samples.shares
        u, v = region.uv(theta[:1], phi[:1])
        document: Document = {
            "theta_deg" if region.array.planar else "angles_deg": np.degrees(region.theta).round(9).tolist(),
            **({"phi_deg": np.degrees(region.phi).round(9).tolist()} if region.array.planar else {}),
            "frequency_hz": point.frequency_hz,
            "mode": point.mode,
            "beams": len(self.narrow),
            "mean_gain_db": _db(gains @ shares),
            "median_gain_db": _db(np.median(gains[shares > 0])),
            "min_gain_db": _db(min(gains.min(), weakest.gain.min())),
            "gain_db": {f"p{one}": _db(np.percentile(gains[shares > 0], one)) for one in PERCENTILES},
            "max_scan_loss_db": self.scan_loss_db,
            "max_scan_loss_at_deg": Direction(float(u[0]), float(v[0])).angles_deg(region.array),
        }
        document["groups"] = [
            {
                "wide": wide.index,
                "narrow": [beam.index for beam in self.narrow if beam.ideal and beam.ideal.group == number],
            }
            for number, wide in enumerate(self.wide)
        ]
        return document

    def _references(self, beams: list[EvaluatedBeam]) -> Floats:
        return np.array([_reference_amplitudes(beam) for beam in beams])

    @cached_property
    def _weakest(self) -> tuple[Floats, Floats, Envelope]:
        return self.region.weakest(_gains(self.narrow), self._references(self.narrow))


def fewest_beams(
    region: Region, board: Board | None, limit_db: float, loss_db: Callable[[int], float], serves_cells: bool
) -> int:
    """`loss_db` designs and quantizes a codebook of so many beams, and gives its worst scan loss.

    With `serves_cells`, the codes are chosen for gain, so the least that they can lose is known beforehand.
    """
    floor_db = 0.0 if board is None else _quantization_loss_db(region, board)
    if floor_db >= limit_db:
        raise InputError(
            f"the hardware's steps alone lose up to {floor_db:.2f} dB, whatever the number of beams; "
            f"raise {argument('max_scan_loss_db')} above that"
        )
    dimensions = 1 + region.array.planar
    reach = math.sqrt((limit_db - floor_db / 2) / _LOSS_AT_ONE_LOBE_DB)
    guess = region.size_in_lobes / (2 * reach if dimensions == 1 else _HEXAGON * reach**2)
    hopeless = math.inf if serves_cells or board is None else max(guess, 1) * _FAR_TOO_DENSE
    too_few = 0
    enough = MAX_BEAMS + 1
    while enough - too_few > max(1, _NEAR_ENOUGH * too_few):
        if guess > MAX_BEAMS and enough > MAX_BEAMS:
            break
        count = int(np.clip(round(guess), too_few + 1, enough - 1))
        found_db = loss_db(count)
        if found_db > limit_db and count >= hopeless:
            raise InputError(
                f"the codes of {count} beams still lose {found_db:.2f} dB, through the hardware's steps; "
                f"raise {argument('max_scan_loss_db')}, or try another {argument('quantizer')}"
            )
        too_few, enough = (too_few, count) if found_db <= limit_db else (count, enough)
        # Beyond the hardware's own, the loss falls as the square of the distance between beams.
        ratio = (max(found_db - floor_db / 2, 1e-9) / (limit_db - floor_db / 2)) ** (dimensions / 2)
        step = max(abs(math.log(ratio)), _NEAR_ENOUGH)
        guess = count * math.exp(min(step, math.log(2)) * (-1 if found_db <= limit_db else 1))
        if enough <= MAX_BEAMS and not too_few < guess < enough:
            guess = (too_few + enough) / 2 if too_few else guess
    if enough > MAX_BEAMS:
        raise InputError(
            f"a scan loss of {limit_db:g} dB needs more than the limit of {MAX_BEAMS} beams; "
            "allow more, or cover less"
        )
    return enough


def _quantization_loss_db(region: Region, board: Board) -> float:
    """The worst, over some directions, of the loss that even the codes with the most gain have."""
    array = region.array
    (theta, phi, shares) = region.samples
    chosen = np.flatnonzero(shares)[:: max(1, np.count_nonzero(shares) // _PROBED_DIRECTIONS)]
    kept = [1.0]
    for u, v in zip(*region.uv(theta[chosen], phi[chosen]), strict=True):
        steer = Direction(float(u), float(v))
        vector = array.steering_vectors(u, v)
        if (most := np.abs(vector * board.element_gains).sum()) > 1e-3 * array.full_gain_level:
            problem = Problem(board, Beam(co_phased(array, steer), steer=steer))
            kept.append(abs(vector @ problem.gains(strongest_codes(problem))) / most)
    return -float(to_db(min(kept)))


def _is_wide(beam: EvaluatedBeam) -> bool:
    return beam.ideal is not None and beam.ideal.is_over_a_group


def _reference_amplitudes(beam: EvaluatedBeam) -> Floats:
    """Of a beam with no scan loss: full ones, or a taper's as far as the hardware's range allows."""
    ideal = beam.ideal
    assert ideal is not None
    if ideal.goal is not None:
        return np.ones(len(beam.array)) if beam.board is None else np.abs(beam.board.element_gains)
    weights = ideal.weights / np.abs(ideal.weights).max()
    amplitudes = np.abs(weights)
    if beam.board is not None:
        problem = Problem(beam.board, ideal).to_round
        weights = problem.ideal
        limits = problem.amplitude_range()
        amplitudes = np.abs(weights).clip(limits.low, limits.high)
    # A taper that is corrected for coupling is not quite in phase at its own peak. That is no scan loss.
    terms = beam.array.steering_vectors(ideal.steer.u, ideal.steer.v) * amplitudes * phasor(np.angle(weights))
    return np.asarray(amplitudes * abs(terms.sum()) / max(np.abs(terms).sum(), 1e-30))


def _gains(beams: list[EvaluatedBeam]) -> Complexes:
    return np.array([one.weights / (np.abs(one.weights).max() if one.gains is None else 1) for one in beams])


def _db(power_ratio: ArrayLike) -> float:
    return float(to_db(power_ratio)) / 2

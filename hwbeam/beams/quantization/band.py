"""One beam's codes across a band: their loss and squint, and the codes that hold best.

At frequency f, element n adds the term a[n](f) g[n](f) toward the beam, where a is the steering vector and g
the gain of its codes. The loss is that against every term in phase, as perfect delays would put them:

    loss = -20 log10(|sum(a g)| / sum(|a g|))

A shaped or a difference beam has phases of its own. Those of its codes at the middle frequency are taken off
first, so that it loses nothing there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.metrics import find_peak, grating_lobe, peak_sidelobe_db
from hwbeam.base.arguments import argument
from hwbeam.base.errors import ignoring_warnings, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor, to_db
from hwbeam.base.operating import OperatingPoint, band_frequencies
from hwbeam.base.text import frequency_text
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.requirements import NO_BOUNDS
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.metrics import beam_metrics
from hwbeam.hardware.board import Board

_FREQUENCIES = 5  # the edges, the middle, and one between each, where measured states may bulge
_DELAY_MOVES = np.arange(-2, 3)
_MOST_PHASE_MOVES = 128  # all round the circle; a finer shifter gets its neighbours as well
_PASSES = 3  # after the first, only the common phase has moved
_WORTH_DB = 0.002  # of loss: less is no reason to prefer other codes
_WORTH_SIDELOBE_DB = 0.1
_NOTABLE_LOSS_DB = 1.0  # where a beam has moved by 30% of its half-power width
_NOTABLE_RISE_DB = 6.0  # of a null: twice its field


@dataclass(frozen=True, eq=False)
class BeamOverBand:
    board: Board  # at the middle frequency
    beam: Beam
    bandwidth_hz: float
    middle_gains: Complexes
    exact: Complexes  # what multiplies the gains, where no part sets it

    @classmethod
    def of(
        cls, board: Board, beam: Beam, bandwidth_hz: float, codes: Ints, gains: Complexes
    ) -> "BeamOverBand":
        """`gains` are those of the codes at the middle frequency, with whatever is exact."""
        of_codes = board.gains(codes)
        exact = np.divide(gains, of_codes, out=np.ones_like(gains), where=of_codes != 0)
        return cls(board, beam, bandwidth_hz, gains, exact)

    @cached_property
    def boards(self) -> list[Board]:
        """By rising frequency. `warn_of_bands` has the warnings."""
        frequencies_hz = band_frequencies(self.board.frequency_hz, self.bandwidth_hz, _FREQUENCIES)
        with ignoring_warnings():
            return [self.board.at_frequency(hertz) for hertz in frequencies_hz]

    @cached_property
    def toward(self) -> Direction:
        beam = self.beam
        return find_peak(self.board.array, beam.weights, beam.steer)[0] if beam.kind == "shaped" else beam.aim

    @cached_property
    def _own_phases(self) -> Complexes | float:
        if self.beam.kind == "pencil":
            return 1.0
        vector = self.board.array.steering_vectors(self.toward.u, self.toward.v)
        return phasor(np.angle(vector * self.middle_gains))

    def gains(self, board: Board, codes: Ints) -> Complexes:
        return board.gains(codes) * self.exact

    def terms(self, codes: Ints) -> Complexes:
        """With the frequencies on a new first axis, and the elements on the last."""
        u, v = self.toward.u, self.toward.v
        terms = [board.array.steering_vectors(u, v) * self.gains(board, codes) for board in self.boards]
        return np.asarray(np.array(terms) / self._own_phases)

    def losses_db(self, codes: Ints) -> Floats:
        terms = self.terms(codes)
        return 0.0 - to_db(terms.sum(axis=-1) / np.maximum(np.abs(terms).sum(axis=-1), 1e-300))

    def squints_deg(self, codes: Ints) -> list[float]:
        """From the peak at the middle frequency. On a line it has a sign."""
        peaks = [
            find_peak(board.array, self.gains(board, codes) / self._own_phases, self.toward)[0]
            for board in self.boards
        ]
        middle = peaks[len(peaks) // 2]
        if self.board.array.planar:
            return [peak.degrees_to(middle) for peak in peaks]
        return [peak.angle_deg - middle.angle_deg for peak in peaks]

    def sidelobe_score_db(self, codes: Ints) -> float:
        """Midway between the worst and the mean, so that one grating lobe does not hide the rest."""
        levels_db = [
            peak_sidelobe_db(board.array, self.gains(board, codes), self.toward) for board in self.boards
        ]
        return float(np.max(levels_db) + np.mean(levels_db)) / 2


def hold_over_band(
    spec: QuantizerSpec, problem: Problem, found: Quantized, solve: Callable[[Problem], Quantized]
) -> Quantized:
    """`solve` chose `found` at the middle frequency. It gives way to codes that do better over the band.

    Those are rounded codes, moved to the states that keep each element most nearly in phase throughout.
    With delays they are also those of a search at the upper edge, where the errors are largest.
    """
    assert spec.bandwidth_hz is not None
    beam = problem.beam
    is_plain = beam.kind == "pencil" and not beam.nulls and problem.follows_weights
    if problem.bounds is not NO_BOUNDS or not is_plain:
        return found  # such a beam asks for more than a band's gain and sidelobes tell
    band = BeamOverBand.of(problem.board, beam, spec.bandwidth_hz, found.codes, found.gains)
    in_phase = _in_phase_over_band(band, problem.rounded)
    least_db = band.losses_db(in_phase).max()
    loss_db = band.losses_db(found.codes).max()
    if beam.asks_only_gain or spec.name == "round":
        codes = in_phase if loss_db - least_db > _WORTH_DB else found.codes
    else:
        candidates = [found.codes, in_phase]
        if problem.board.has_delays:
            candidates.append(solve(_at_upper_edge(band)).codes)
        codes = _with_lowest_sidelobes(band, candidates, least_db + spec.max_loss_db)
    if codes is found.codes:
        return found
    return Quantized(codes, problem.gains(codes), found.rounded_codes, found.rounded_gains)


def _at_upper_edge(band: BeamOverBand) -> Problem:
    """With the weights that perfect delays would give there."""
    highest = band.boards[-1]
    u, v = band.toward.u, band.toward.v
    turns = band.board.array.steering_vectors(u, v) * highest.array.steering_vectors(u, v).conj()
    return Problem(highest, replace(band.beam, weights=band.beam.weights * phasor(np.angle(turns))))


def _with_lowest_sidelobes(band: BeamOverBand, candidates: list[Ints], most_loss_db: float) -> Ints:
    """Of those that lose no more than that anywhere in the band. The first is kept where little is gained."""
    allowed = [codes for codes in candidates if band.losses_db(codes).max() <= most_loss_db]
    levels_db = np.array([band.sidelobe_score_db(codes) for codes in allowed])
    return allowed[int(np.argmax(levels_db <= levels_db.min() + _WORTH_SIDELOBE_DB))]


def _in_phase_over_band(band: BeamOverBand, start: Ints) -> Ints:
    """In turn: the common phase at each frequency, and each element's best codes for those phases."""
    channel = band.board.channel
    moves = _moves(band.board)
    elements = np.arange(len(start))
    best = start
    for _ in range(_PASSES):
        common = phasor(np.angle(band.terms(best).sum(axis=-1)))
        tried = channel.shifted(best[None], moves[:, None])
        cosines = np.cos(
            np.angle(band.terms(tried) / common[:, None, None])
        )  # by frequency, move and element
        # An element that is out of phase at an edge, as under a wide squint, would only spoil the middle.
        chosen = np.where(cosines[:, 0].min(axis=0) > 0, cosines.sum(axis=0).round(9).argmax(axis=0), 0)
        codes = tried[chosen, elements]
        if band.losses_db(codes).max() > band.losses_db(best).max() - _WORTH_DB:
            break
        best = codes
    return best


def _moves(board: Board) -> Ints:
    """Steps along the fields that set a phase. The first move is none."""
    ranges = []
    for field in board.channel.fields:
        count = len(field.values)
        around = np.arange(-count // 2, count // 2, max(1, count // _MOST_PHASE_MOVES))
        ranges.append({"phase": np.union1d(around, _DELAY_MOVES), "delay": _DELAY_MOVES}.get(field.name, [0]))
    moves = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(ranges))
    return np.asarray(moves[np.argsort(np.abs(moves).sum(axis=1), kind="stable")])


def _warn_of_edges(band: BeamOverBand) -> None:
    """Of what does not reach the band's edges."""
    board = band.board
    edges_hz = band_frequencies(board.frequency_hz, band.bandwidth_hz)[::2]
    board.warn_if_out_of_band(edges_hz)
    for part in board.parts:
        for hertz in edges_hz:
            part.at_frequency(hertz)  # which warns where its states were not measured
    calibration = board.calibration
    edges = [OperatingPoint(hertz, board.mode, board.temperature_c) for hertz in edges_hz]
    if calibration is not None and not all(map(calibration.covers, edges)):
        warn(
            f"the calibration is only for {calibration.coverage}, so the channels' own delays are missing at "
            f"the band's edges; calibrate with {argument('bandwidth_hz')}"
        )
    if band.beam.kind == "pencil" and not grating_lobe(board.array, band.toward):
        highest = band.boards[-1]
        if lobe := grating_lobe(highest.array, band.toward):
            warn(
                f"at {frequency_text(edges_hz[1])}, the beam at {band.toward.text(board.array)} degrees has "
                f"a grating lobe at {lobe.text(board.array, 1)}; steer less, or space the elements closer"
            )


def _warn_of_filled_nulls(bands: Sequence[BeamOverBand], results: Sequence[Quantized]) -> None:
    """Of the first beam whose nulls do not hold."""
    for number, (band, found) in enumerate(zip(bands, results, strict=True)):
        if not band.beam.nulls:
            continue
        depths_db = [
            beam_metrics(board.array, band.beam, band.gains(board, found.codes))["null_depth_db"] or 0.0
            for board in band.boards
        ]
        middle_db = depths_db[len(depths_db) // 2]
        worst = int(np.argmax(depths_db))
        if depths_db[worst] > middle_db + _NOTABLE_RISE_DB:
            warn(
                f"nulls are placed at the middle frequency: those of beam {number} rise from "
                f"{middle_db:.1f} dB to {depths_db[worst]:.1f} dB at "
                f"{frequency_text(band.boards[worst].frequency_hz or 0)}; "
                "a null over a sector of angles holds over more of the band"
            )
            return


def warn_of_bands(problems: Sequence[Problem], results: Sequence[Quantized], bandwidth_hz: float) -> None:
    """Of the beam that is steered furthest, and of that which loses most beyond its loss in the middle."""
    bands = [
        BeamOverBand.of(problem.board, problem.beam, bandwidth_hz, found.codes, found.gains)
        for problem, found in zip(problems, results, strict=True)
    ]
    _warn_of_edges(max(bands, key=lambda band: band.toward.theta_deg))
    _warn_of_filled_nulls(bands, results)
    losses = [band.losses_db(found.codes) for band, found in zip(bands, results, strict=True)]
    worst = int(np.argmax([one.max() - one[len(one) // 2] for one in losses]))
    band = bands[worst]
    loss_db = losses[worst]
    if loss_db.max() - loss_db[len(loss_db) // 2] > _NOTABLE_LOSS_DB:
        cause = "" if band.board.has_delays else ", as phases alone squint; it needs true time delay"
        warn(
            f"the beam at {band.toward.text(band.board.array)} degrees loses {loss_db.max():.1f} dB at "
            f"{frequency_text(band.boards[int(loss_db.argmax())].frequency_hz or 0)}{cause}"
        )

"""The codes that the controls stand for. A preview draws them, and a job puts the same ones on the board."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import hwbeam
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.resolve import calibration_policy, resolve
from hwbeam.app.job.steered import Selection, listed_intent
from hwbeam.app.live.calibrations import CalibratedBoard, Calibrations
from hwbeam.app.live.holding import Holding
from hwbeam.app.live.settings import Arguments
from hwbeam.app.live.values import Asked
from hwbeam.app.options.keywords import Keywords
from hwbeam.base.errors import InputError, recording_warnings
from hwbeam.base.parallel import no_progress
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.steering_range import check_specification
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.made_for import board_as_made

Stage = Literal["rounded", "searched", "trimmed", "steered"]
_KEPT_DESIGNS = 8  # enough that a job finds the codes on screen without a second search


@dataclass(frozen=True, eq=False)
class Shown:
    stage: Stage
    evaluation: Evaluation  # what is drawn; with other bit counts, it is of that hardware
    table: Table  # the board's own codes for it
    warnings: list[str]
    design: hwbeam.Design | None = None  # None for a steered beam
    intent: Beam | None = None  # of a steered beam, which has no ideal weights

    def number(self, asked: Asked) -> int:
        return min(asked.beam, len(self.table) - 1)


@dataclass(frozen=True, eq=False)
class TrimmedTable:
    """One that the page has stored. It stands for its controls for as long as the board holds it."""

    asked: Asked
    readings: int
    untrimmed: Table  # that the trim began with
    table: Table


def design_of(keywords: Arguments) -> hwbeam.Design:
    """As `hwbeam.design`, with the requirements that `flash` takes, since the search aims for them."""
    return hwbeam.Design(resolve(Keywords(keywords)), no_progress, None, {})


def selection_of(asked: Asked, calibrations: Calibrations) -> Selection:
    beams = asked.beams
    celsius = beams.get("temperature_c", calibrations.policy.temperature_c)
    store = calibrations.policy.store
    return Selection(beams["steer_deg"], beams.get("frequency_hz"), asked.mode, celsius, [], False, store)


class ShownCodes:
    def __init__(self, board: hwbeam.Board, calibrations: Calibrations) -> None:
        self._board = board
        self._calibrations = calibrations
        self._designed = lru_cache(_KEPT_DESIGNS)(self._design)

    def designed(self, asked: Asked, holding: Holding) -> Shown:
        calibrated = self._calibrations.newest(holding.identity, asked.mode)
        # Which beam is shown, and where the sliders are, does not change the codes.
        return self._designed(replace(asked, beam=0, cuts_deg=(), numbers={}), calibrated)

    def trimmed(self, asked: Asked, trimmed: TrimmedTable, holding: Holding) -> Shown:
        table = trimmed.table
        board = self._board.in_mode(asked.mode)
        policy = calibration_policy(Keywords(self._calibrations.keywords_for_trimmed(table)))
        warnings: list[str] = []
        with recording_warnings(warnings):
            design = design_of({"board": board} | asked.keywords | asked.requirements)
            ideal = design.job.require_design()
            Specification.of(design.job.request).check(ideal.beams, board.array)
            board, path = policy.for_table(board, table, holding.identity, required=False)
        evaluation = Evaluation(board.array, ideal, board, table, None, path)
        return Shown("trimmed", evaluation, table, warnings, design)

    def steered(self, asked: Asked, holding: Holding) -> Shown:
        """From the model of the controller's routine, against which the board's own codes are checked."""
        table = holding.table
        if table is None or table.steering is None:
            raise InputError("the board's table is not steerable now; clear “Steer the board's own table”")
        selection = selection_of(asked, self._calibrations)
        policy = replace(self._calibrations.policy, temperature_c=selection.temperature_c)
        warnings: list[str] = []
        with recording_warnings(warnings):
            request = selection.request(self._board, table)
            board = board_as_made(self._board.at(table.points[0]), table, policy.store)
            board, path = policy.for_steering_of(table).for_table(board, table, holding.identity, False)
            kind = listed_intent(board, table, policy.store).kind
            board = board.at(replace(request.point, temperature_c=None))
            codes = table.steering.codes([request.direction], request.point)
            computed = Table.for_board(board, codes, points=[request.point])
            intent = Beam(computed.gains(board)[0], kind, request.direction)
            specification = Specification.of(resolve(Keywords(asked.requirements, board=board)).request)
            check_specification(specification)
            specification.check([intent], board.array)
        evaluation = Evaluation(board.array, None, board, computed, None, path)
        return Shown("steered", evaluation, computed, warnings, intent=intent)

    def _design(self, asked: Asked, calibrated: CalibratedBoard) -> Shown:
        warnings = list(calibrated.warnings)
        with recording_warnings(warnings):
            # A calibration is of the board's own parts.
            board = self._board if asked.bits else calibrated.board
            design = design_of({"board": board} | asked.keywords | asked.requirements)
            Specification.of(design.job.request).check(design.beams, design.array)
            evaluation = design.evaluation
            assert evaluation.table is not None
            table = _imitation(evaluation, calibrated.board, asked) if asked.bits else evaluation.table
        if not asked.bits:
            evaluation = replace(evaluation, calibration_file=calibrated.path)
        stage: Stage = "rounded" if "quantizer" in asked.beams else "searched"
        return Shown(stage, evaluation, table, warnings, design)


def _imitation(coarse: Evaluation, board: hwbeam.Board, asked: Asked) -> Table:
    """The board's codes that are nearest to the gains of other hardware."""
    weights = [beam.weights for beam in coarse.beams]
    table = hwbeam.design(board, weights=weights, quantizer="round", **asked.mode_keywords).table
    assert table is not None and table.origin is not None and coarse.design is not None
    # It is judged by the page's request, and not as plain weights.
    return replace(table, origin=replace(table.origin, intents=tuple(coarse.design.beams)))

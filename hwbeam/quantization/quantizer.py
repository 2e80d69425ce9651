"""Choosing a quantizer, and running it over many beams."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from pydantic import Field

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.parallel import Progress, Workers
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.board import Board
from hwbeam.quantization.exact import check_size, solve_exactly
from hwbeam.quantization.objective import build_objective
from hwbeam.quantization.rounding import Problem
from hwbeam.quantization.search import MAX_SEARCH_ELEMENTS, Result, fits_search, search

QUANTIZERS = ("round", "search", "exact")
_ELEMENTS_WORTH_A_POOL = 96  # summed over the beams: about a second of searching


class QuantizerSpec(Section):
    """The [quantizer] table of a design file. With no name it searches, if the array is not too large."""

    name: Literal["round", "search", "exact"] | None = None
    seed: int = Field(default=0, ge=0, lt=2**63)
    effort: float = Field(default=1.0, ge=0.01, le=10000)
    max_loss_db: float = Field(default=0.5, ge=0, le=20)

    def for_board(self, board: Board) -> "QuantizerSpec":
        """With the name settled, and checked against the board's size."""
        if board.array.band is not None:
            if self.name not in (None, "round"):
                raise InputError(f"a broadband board's taps are rounded; drop {argument('quantizer')}")
            return self.model_copy(update={"name": "round"})
        if self.name == "exact":
            check_size(board)
        if self.name == "round" or fits_search(board.array):
            return self.model_copy(update={"name": self.name or "search"})
        limit = f"the search takes up to {MAX_SEARCH_ELEMENTS} elements, and fewer if they are far apart"
        if self.name is not None:
            raise InputError(f"{limit}; use {argument('quantizer', 'round')}")
        warn(f"{limit}; these codes are plainly rounded")
        return self.model_copy(update={"name": "round"})


@dataclass(frozen=True, eq=False)
class Quantized:
    """One beam's codes and the gains that they give. After a search: rounding's too, and both objectives."""

    codes: Ints
    gains: Complexes
    rounded_codes: Ints
    rounded_gains: Complexes
    objective_db: float | None = None
    rounding_objective_db: float | None = None
    keeps_limits: bool = True


def quantize_beam(spec: QuantizerSpec, problem: Problem) -> Quantized:
    rounded = problem.rounded, problem.gains(problem.rounded)
    if spec.name == "round":
        return Quantized(*rounded, *rounded)
    goal = build_objective(problem, spec.max_loss_db)
    result = search(goal, spec.seed, spec.effort)
    if spec.name == "exact":
        strict = Result(problem.rounded, goal.rounding_db, goal)
        proven = solve_exactly(result if result.goal is goal else strict)
        result = solve_exactly(result) if proven is strict else proven
    codes = result.codes if result.codes is problem.rounded else problem.aligned(result.codes)
    return Quantized(
        codes,
        problem.gains(codes),
        *rounded,
        result.objective_db,
        goal.rounding_db,
        result.goal is goal,
    )


def quantize_beams(
    problems: Sequence[Problem], spec: QuantizerSpec, workers: Workers, progress: Progress
) -> list[Quantized]:
    """`spec` comes from `for_board`. Each beam's codes depend on that beam and the seed alone."""
    max(problems, key=lambda problem: problem.range_needed_db).warn_if_out_of_reach()
    if spec.name == "round":
        return [quantize_beam(spec, problem) for problem in problems]
    work = len(problems) * len(problems[0].ideal) * spec.effort
    results: dict[int, Quantized] = {}
    progress("Searching", 0, len(problems))
    heavy = len(problems) > 1 and work >= _ELEMENTS_WORTH_A_POOL
    for index, result in workers.run(partial(quantize_beam, spec), enumerate(problems), heavy=heavy):
        results[index] = result
        progress("Searching", len(results), len(problems))
    strayed = sorted(index for index, result in results.items() if not result.keeps_limits)
    if strayed:
        warn(
            f"no codes were found that keep the width and pointing of beam {strayed[0]}"
            + (f" and {len(strayed) - 1} more" if len(strayed) > 1 else "")
            + "; they stray no further than rounding does"
        )
    return [results[index] for index in range(len(problems))]

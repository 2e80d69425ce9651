"""The choice of a quantizer, and what one gives for a beam."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.tomlfile import Section
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import MAX_SEARCH_ELEMENTS, SearchResult, fits_search
from hwbeam.hardware.board import Board

QUANTIZERS = ("round", "search", "exact")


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
            from hwbeam.beams.quantization.exact import check_size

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
    missed: str = ""  # which of a method's own limits it breaks, in words
    given_up_db: float = 0.0  # of a method's own goal, such as the SINR, to keep the user's requirements

    @classmethod
    def rounded(cls, problem: Problem) -> Self:
        gains = problem.gains(problem.rounded)
        return cls(problem.rounded, gains, problem.rounded, gains)

    def improved_by(self, result: SearchResult) -> Self:
        """Of plain rounding: the search's codes, with this as what they are compared with."""
        objective = result.objective
        problem = result.objective.problem
        codes = result.codes if result.codes is problem.rounded else problem.aligned(result.codes)
        gains = problem.gains(codes)
        found_db, rounding_db = objective.judge(np.array([gains, self.gains])).objective_db.tolist()
        return replace(
            self,
            codes=codes,
            gains=gains,
            objective_db=rounding_db if codes is self.codes else found_db,
            rounding_objective_db=rounding_db,
        )

"""The choice of a quantizer, and what one gives for a beam."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.operating import band_frequencies
from hwbeam.base.tomlfile import Section
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import MAX_SEARCH_ELEMENTS, SearchResult, fits_search
from hwbeam.hardware.board import Board

RANDOMISED = ("dither", "two-probable", "mean-zero")
QUANTIZERS = ("round", "search", "exact", *RANDOMISED)

QuantizerLike = str | Callable[..., Any]


class QuantizerFunction:
    """A user's own function, held so that no copy of a request looks inside it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        named = getattr(function, "func", function)  # of a `functools.partial`
        self.name = str(getattr(named, "__name__", type(named).__name__))
        if self.name in QUANTIZERS:  # results must not pass for those of hwbeam's own
            self.name += "()"

    def check_signature(self) -> None:
        try:
            inspect.signature(self.function).bind(None, None, None)
        except ValueError:  # a compiled function may not state one
            return
        except TypeError as error:
            raise InputError(
                f"the quantizer {self.name} must take three arguments, (wanted, states, rng): {error}"
            ) from None


def quantizer_keys(quantizer: object) -> dict[str, Any]:
    """The keys of `QuantizerSpec` that a name or a function sets."""
    if callable(quantizer):
        quantizer = QuantizerFunction(quantizer)
    if isinstance(quantizer, QuantizerFunction):
        return {"name": None, "function": quantizer}
    return {"name": quantizer, "function": None}


class QuantizerSpec(Section):
    """The [quantizer] table of a design file. With no name it searches, if the array is not too large."""

    name: Literal["round", "search", "exact", "dither", "two-probable", "mean-zero"] | None = None
    seed: int = Field(default=0, ge=0, lt=2**63)
    effort: float = Field(default=1.0, ge=0.01, le=10000)
    max_loss_db: float = Field(default=0.5, ge=0, le=20)
    bandwidth_hz: float | None = Field(default=None, gt=0)  # about each beam's frequency
    function: InstanceOf[QuantizerFunction] | None = None  # in place of a name; only Python can give one

    @property
    def label(self) -> str:
        """Empty until a quantizer is chosen."""
        return self.function.name if self.function else self.name or ""

    @property
    def draws(self) -> bool:
        """Whether its codes are drawn with random numbers, and not searched for."""
        return self.function is not None or self.name in RANDOMISED

    @property
    def searches(self) -> bool:
        return self.name != "round" and not self.draws

    def for_board(self, board: Board) -> "QuantizerSpec":
        """With the name settled, and checked against the board's size."""
        if self.bandwidth_hz is not None:
            if board.array.band is not None:
                raise InputError(f"a broadband board has its own band; drop {argument('bandwidth_hz')}")
            band_frequencies(board.frequency_hz, self.bandwidth_hz)  # it refuses a band that cannot be
        if board.array.band is not None:
            if self.label not in ("", "round"):
                raise InputError(f"a broadband board's taps are rounded; drop {argument('quantizer')}")
            return self.model_copy(update={"name": "round"})
        if self.function is not None:
            self.function.check_signature()
            return self
        if self.draws:
            from hwbeam.beams.quantization.randomised import check_board

            check_board(self.label, board)
            return self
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

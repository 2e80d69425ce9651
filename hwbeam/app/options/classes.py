"""The public classes that list the shared keywords."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from hwbeam.app.options.beams import DesignKeywords, MethodOption
from hwbeam.app.options.board import BoardKeywords
from hwbeam.app.options.declaration import keywords_in
from hwbeam.app.options.documentation import with_parameters
from hwbeam.app.options.keywords import BOARD_KEYWORDS, SHARED
from hwbeam.app.options.types import BoardLike

Class = TypeVar("Class", bound=type)
_DESIGN_KEYWORDS = ("method", *(name for name in keywords_in(DesignKeywords) if name not in BOARD_KEYWORDS))


def _with_fields(names: Iterable[str]) -> Callable[[Class], Class]:
    def add_fields(cls: Class) -> Class:
        keywords = [SHARED[name] for name in names]
        cls.__annotations__ = dict.fromkeys(names, Any)
        for keyword in keywords:
            setattr(cls, keyword.name, keyword.default)
        cls.__doc__ = with_parameters(cls.__doc__, keywords, ())
        dataclass(frozen=True, eq=False, kw_only=True)(cls)
        return cls

    return add_fields


@_with_fields(BOARD_KEYWORDS)
class BoardOptions:
    """The keywords that describe an array and its hardware. Calls take them as `**options`.

    Each has the meaning of the command line's flag of the same name, and also takes that flag's text.

    Examples
    --------
    >>> hwbeam.make_board((4, 2), spacing_wl=0.6, phase_bits=5, phase_only=True)
    <Board generic: 8 elements, 5-bit phase-shifter>
    """

    if TYPE_CHECKING:

        def __init__(self, *, board: BoardLike = None, **keywords: Unpack[BoardKeywords]) -> None: ...

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def names(cls) -> set[str]:
        return {field.name for field in fields(cls)}  # type: ignore[arg-type]  # it is made a dataclass above


@_with_fields(_DESIGN_KEYWORDS)
class DesignOptions(BoardOptions):
    """The keywords that describe beams and their codes, beside those of `BoardOptions`.

    `design`, `flash`, `generate`, `build`, `compare` and `study` take them as `**options`.

    Examples
    --------
    >>> hwbeam.design(None, "kaiser", elements=16, steer_deg="-20:20:20", beta=6).weights.shape
    (3, 16)
    """

    if TYPE_CHECKING:

        def __init__(
            self, *, board: BoardLike = None, method: MethodOption = None, **keywords: Unpack[DesignKeywords]
        ) -> None: ...

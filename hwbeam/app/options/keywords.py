"""The shared options that a call was given."""

from collections.abc import Iterable, Mapping
from typing import Any

from hwbeam.app.options.beams import DesignKeywords, MethodOption
from hwbeam.app.options.board import BoardKeywords, BoardOption
from hwbeam.app.options.declaration import Keyword, keywords_in
from hwbeam.app.options.lab import (
    BeamsOption,
    LinkKeywords,
    MeasureKeywords,
    PatternFileKeywords,
    PortOption,
    RequirementKeywords,
)
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.beams.quantization.quantizer import QuantizerSpec

SHARED: dict[str, Keyword] = {
    "board": Keyword.of("board", BoardOption),
    "method": Keyword.of("method", MethodOption),
    "port": Keyword.of("port", PortOption),
    "beams": Keyword.of("beams", BeamsOption),
    **keywords_in(DesignKeywords),
    **keywords_in(LinkKeywords),
    **keywords_in(MeasureKeywords),
    **keywords_in(RequirementKeywords),
    **keywords_in(PatternFileKeywords),
}

BOARD_KEYWORDS = ("board", *keywords_in(BoardKeywords))
GEOMETRY = ("board", "elements", "positions", "gaps")
SETUP = (*GEOMETRY, "element_patterns", "coupling")  # any of these describes an array
# These change the pattern that given codes make, and nothing else.
RADIATION = (
    *("element", "facing", "polarization", "element_patterns", "coupling", "dead_elements"),
    *("focus_m", "feed_m", "feed_exponent", "incident_deg"),
)
BEAMS = (
    *(name for name, one in SHARED.items() if one.option.section == "Beams" and name != "design"),
    "correct",
)
SEARCH = tuple(name for name, one in SHARED.items() if (one.option.key or "").startswith("quantizer."))


class Keywords:
    """Values by the name of their option. One that has its default counts as not given."""

    def __init__(self, options: Mapping[str, object] | None = None, **more: object) -> None:
        every = {**(options or {}), **more}
        self.values: dict[str, Any] = {
            name: value for name, value in every.items() if not SHARED[name].is_default(value)
        }

    def __getitem__(self, name: str) -> Any:
        return self.values.get(name, SHARED[name].default)

    def given(self, *names: str) -> list[str]:
        return [name for name in names if name in self.values]

    def changed(self, **changes: object) -> "Keywords":
        return Keywords(self.values, **changes)

    def only(self, names: Iterable[str]) -> "Keywords":
        return Keywords({name: self[name] for name in names})

    def without(self, names: Iterable[str]) -> "Keywords":
        return self.only(self.values.keys() - set(names))

    def refuse(self, names: Iterable[str], reason: str) -> None:
        if refused := self.given(*names):
            raise InputError(f"{reason}; drop {argument(refused[0])}")

    def warn_of_unused(self, names: Iterable[str], reason: str) -> None:
        for name in self.given(*names):
            if not _is_implied(name, self[name]):
                warn(f"{argument(name)} has no effect, as {reason}")


def one_of(**spellings: Any) -> Any:
    """The value of an argument that has two names."""
    given = [name for name, value in spellings.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{argument(given[0])} and {argument(given[1])} are the same; give only one")
    return spellings[given[0]] if given else None


def _is_implied(name: str, value: object) -> bool:
    """A script may pass a search's usual settings on, whichever quantizer it uses."""
    return name in SEARCH and value == getattr(QuantizerSpec(), name, None)

"""The table of synthesis methods. A new method is one function under one `@method(...)`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from hwbeam.array.geometry import MAX_ELEMENTS
from hwbeam.base.errors import InputError, require_range, suggest

Value = bool | int | float | str
Function = TypeVar("Function", bound=Callable[..., Any])

VAN_TREES = "Van Trees, Optimum Array Processing"
_FAMILIES = (
    "windows",
    "sidelobes",
    "difference",
    "shaped",
    "minimax",
    "optimum",
    "wide",
    "free_phase",
    "min_sidelobe",
    "adaptive",
    "codebook",
    "beamsets",
    "given",
    "monopulse",
)
# The keywords that only some methods take, and the names that those methods list as their `inputs`.
INPUTS = {
    "sidelobe_db": "sidelobe",
    "mask": "mask",
    **dict.fromkeys(("weights", "weights_layout"), "weights"),
    "interferers": "interferer",
    **dict.fromkeys(("covariance", "raw_samples"), "covariance"),
    **dict.fromkeys(("samples", "sample_rate_hz", "sample_format"), "samples"),
}
# What textbooks, SciPy and MATLAB call the same methods.
_OTHER_NAMES = {
    "uniform": ("rectangular", "rectangle", "rect", "rectwin", "boxcar", "delay-and-sum"),
    "chebyshev": ("dolph", "dolph-chebyshev", "chebychev", "tchebyscheff", "chebwin", "cheby", "cheb"),
    "triangular": ("bartlett", "triangle", "triang"),
    "hann": ("hanning", "von-hann"),
    "cosine": ("sine",),
    "gaussian": ("gauss", "gausswin"),
    "kaiser": ("kaiser-bessel",),
    "tukey": ("tukeywin",),
    "taylor": ("taylorwin",),
    "dpss": ("slepian",),
    "woodward": ("woodward-lawson",),
    "least-squares": ("firls", "ls"),
    "max-gain": ("maximum-gain", "conjugate"),
    "min-sidelobe": ("minimum-sidelobe", "min-sidelobes"),
    "mvdr": ("capon", "mpdr"),
    "minimax": ("remez", "parks-mcclellan", "firpm", "equiripple"),
}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Param:
    """A method's parameter. A default of None means that the method works it out."""

    default: Value | None
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    kind: type = float
    solved: bool = False  # a wanted sidelobe level takes the default's place

    def parse(self, name: str, value: Value) -> Value:
        text = str(value).strip().lower()
        if self.choices and text not in self.choices:
            raise InputError(f"{name} cannot be {value!r}; {suggest(text, self.choices)}")
        if self.choices or self.kind is str:
            return text
        if self.kind is bool:
            if text not in _TRUTH:
                raise InputError(f"{name} is true or false, not {value!r}")
            return _TRUTH[text]
        try:
            number = float(text)
        except ValueError:
            raise InputError(f"{name} must be a number, not {value!r}") from None
        require_range(name, number, self.low, self.high)
        if self.kind is int and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {value}")
        return int(number) if self.kind is int else number


@dataclass(frozen=True)
class Method:
    """`function(request, **params)` returns real or complex weights, a Beam, or a list of Beams."""

    name: str
    function: Callable[..., Any]
    summary: str
    source: str
    params: Mapping[str, Param] = field(default_factory=dict)
    example: str = "--board ula8"
    inputs: tuple[str, ...] = ()  # which of the values of INPUTS it reads
    taper: bool = False  # real weights for a broadside pencil beam; others may build on it
    steers: bool = False  # it reads request.steer; otherwise it is designed once and then steered
    uniform_only: bool = False
    whole_array: bool = False  # it takes any geometry whole; otherwise it is applied along x and along y
    isotropic: bool = False  # though it steers the whole array, it leaves the elements to be corrected for
    places_nulls: bool = False  # it meets request.nulls itself
    refuses_nulls: bool = False  # so its description does not offer them
    taper_param: str | None = None  # the parameter that names a taper, whose parameters it then takes too
    max_elements: int = MAX_ELEMENTS
    names_weights: bool = False  # and not a pattern, so by default they are not corrected for the elements
    for_one_frequency: str = ""  # what it makes, if a broadband board cannot hold that
    needs_the_host: str = ""  # what it makes, if a controller can never compute that
    # For a method that aims for a level even if none is given: what to try where its weights miss the level.
    remedy_for_level: str = ""
    cause_of_miss: str = ""  # of its level, if that is always the same

    @property
    def is_given(self) -> bool:
        """Whether its weights are the user's own, whose scale and direction stand."""
        return "weights" in self.inputs

    def all_params(self, given: Mapping[str, Value]) -> dict[str, Param]:
        taper = self.taper_in(given)
        return {**(taper.params if taper else {}), **self.params}

    def taper_in(self, given: Mapping[str, Value]) -> "Method | None":
        """The taper that it builds on with these parameters."""
        if self.taper_param is None:
            return None
        name = given.get(self.taper_param, self.params[self.taper_param].default)
        return None if name is None else get_taper(str(name))

    def reads(self, name: str, given: Mapping[str, Value]) -> bool:
        """Whether it takes this input. Where a taper is optional, the level is the taper's alone."""
        lacks_taper = self.taper_param is not None and self.taper_in(given) is None
        return name in self.inputs and not (name == "sidelobe" and lacks_taper)

    def resolve(self, given: Mapping[str, Value], has_level: bool) -> dict[str, Any]:
        """Every parameter's value: checked where given, and the default otherwise."""
        params = self.all_params(given)
        for name in given:
            if name not in params:
                known = f"it takes {', '.join(params) or 'none'}"
                raise InputError(f"{self.name} has no parameter {name!r}; {suggest(name, params, known)}")
        defaults = {
            name: None if param.solved and has_level else param.default for name, param in params.items()
        }
        return defaults | {name: params[name].parse(name, value) for name, value in given.items()}


_METHODS: dict[str, Method] = {}


def method(name: str, summary: str, source: str, **traits: Any) -> Callable[[Function], Function]:
    """Register a function. `traits` are the other fields of Method."""

    def register(function: Function) -> Function:
        _METHODS[name] = Method(name, function, summary, source, **traits)
        return function

    return register


def all_methods() -> Mapping[str, Method]:
    """In the order of the families, whichever was imported first."""
    rank = {
        import_module(f"hwbeam.beams.synthesis.{family}").__name__: at for at, family in enumerate(_FAMILIES)
    }
    return dict(sorted(_METHODS.items(), key=lambda item: rank.get(item[1].function.__module__, 0)))


@cache
def _find(letters: str) -> Method | None:
    """Loads no more families than it must, as each adds to the time of every command."""
    for family in _FAMILIES:
        import_module(f"hwbeam.beams.synthesis.{family}")
        for name, one in _METHODS.items():
            if letters in map(_letters, (name, *_OTHER_NAMES.get(name, ()))):
                return one
    return None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def get_method(name: str) -> Method:
    found = _find(_letters(name))
    if found is None:
        raise InputError(f"unknown method {name!r}; {suggest(name, all_methods(), 'see `hwbeam methods`')}")
    return found


def get_taper(name: str) -> Method:
    found = get_method(name)
    if not found.taper:
        raise InputError(f"{name} is not a taper; use a window, chebyshev, taylor or villeneuve")
    return found

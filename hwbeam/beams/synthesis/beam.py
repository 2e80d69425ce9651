"""What a synthesis method is asked, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.beams.synthesis.goals import Goal
from hwbeam.beams.synthesis.interference import Interference
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.nulls import Null

Kind = Literal["pencil", "shaped", "difference"]
WIDE = "wide"  # the name of a codebook's beam over a group
# In a monopulse pair: the sum beam, or the axis that a difference beam splits.
Role = Literal["sum", "x", "y"]
DIFFERENCE_ROLES: tuple[Role, Role] = ("x", "y")


@dataclass(frozen=True, eq=False)
class Request:
    array: Array
    steer: Direction = BROADSIDE
    sidelobe_db: float | None = None  # positive: dB below the peak
    nulls: tuple[Null, ...] = ()
    mask: Mask | None = None
    weights: Complexes | None = None
    interference: Interference | None = None


@dataclass(frozen=True, eq=False)
class Beam:
    """Ideal weights, with the intent that a quantizer must keep."""

    weights: Complexes
    kind: Kind = "pencil"
    steer: Direction = BROADSIDE  # of a difference beam: its central null
    mask: Mask | None = None
    nulls: tuple[Null, ...] = ()
    name: str = ""
    method: str = ""
    taps: Floats | None = None  # of a broadband beam, by element; `weights` are then their response
    sidelobe_db: float | None = None  # the peak sidelobe before nulls were placed, which raise it a little
    goal: Goal | None = None  # what the quantizer optimizes, in place of following the weights
    asked_steer: Direction | None = None  # where `steer` is not the request, but the peak that was found
    asked_sidelobe_db: float | None = None  # positive: dB below the peak
    design_level_db: float | None = None  # negative: that level, or the method's default
    group: int | None = None  # of a codebook: a wide beam and the narrow ones under it share a number
    monopulse: Role | None = None  # a pair's difference beams follow its sum beam
    pair: tuple["Beam", ...] = ()  # all the beams of its monopulse pair, as designed

    @property
    def aim(self) -> Direction:
        """The direction that was asked for, against which pointing is judged."""
        return self.asked_steer or self.steer

    @property
    def asks_only_gain(self) -> bool:
        """Whether it has no taper, shape, null or goal for which gain could be given up."""
        return self.method == "uniform" and self.kind == "pencil" and not self.nulls and self.goal is None

    @property
    def is_over_a_group(self) -> bool:
        """Whether it is a codebook's wide beam, which takes no taper."""
        return self.group is not None and self.name == WIDE

    @property
    def split_axis(self) -> int:
        """Of a monopulse pair's difference beam: 0 for x, and 1 for y."""
        return DIFFERENCE_ROLES.index(self.monopulse)

    @property
    def all_nulls(self) -> tuple[Null, ...]:
        """Those asked for, and a difference beam's central one."""
        return (*self.nulls, Null(self.steer)) if self.kind == "difference" else self.nulls


def has_pairs(beams: Sequence[Beam | None]) -> bool:
    """Whether any of them is in a monopulse pair."""
    return any(beam is not None and beam.monopulse for beam in beams)

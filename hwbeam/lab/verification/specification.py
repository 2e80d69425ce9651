"""The user's limits on a measured beam, and the directions in which they are meant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field

from hwbeam.array.directions import parse_angle
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Bools, Floats, to_db
from hwbeam.base.tomlfile import Section
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.masktable import MaskTable
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.beams.synthesis.spec import level_below_peak

if TYPE_CHECKING:
    from hwbeam.beams.synthesis.mask_limits import MaskLimits

_NULL_POINTS_PER_LOBE = 8  # across a sector: the ripple's peaks are then missed by at most 0.2 dB
_ON_THE_CUT = 0.13  # in lobes: half the step of a planar scan
_SAME_ANGLE_DEG = 1e-3
LOWEST_LIMIT_DB = -200.0


class SpecificationKeys(Section):
    """The keys of a design file, which are also the keywords of the calls."""

    require_sidelobe_db: float | None = None
    require_null_db: float | None = None
    require_pointing_deg: float | None = Field(default=None, gt=0)
    require_hpbw_deg: float | None = Field(default=None, gt=0)
    require_mask: str | MaskTable | None = None
    judge_deg: str | list[float] | None = None
    guard_band: bool = False


def saved_specification(keys: SpecificationKeys | None) -> dict[str, Any]:
    """For another design file, with the mask written into it."""
    if keys is not None and isinstance(keys.require_mask, str):
        keys = keys.model_copy(update={"require_mask": _read_mask(Path(keys.require_mask))})
    return keys.model_dump(include={*KEYWORDS, *RULES}, exclude_defaults=True) if keys else {}


@dataclass(frozen=True, eq=False)
class Specification:
    """Upper limits. Levels are in dB below the peak, and negative."""

    sidelobe_db: float | None = None
    null_db: float | None = None
    pointing_deg: float | None = None
    hpbw_deg: float | None = None
    mask: Mask | None = None  # its levels are upper limits, unless it has a lower limit
    judged_deg: tuple[float, float] | None = None  # from and to; None is every direction
    judges_cut: bool = False  # on a plane, the limits are meant in the measured cut alone
    guard_band: bool = False  # a value must meet its limit by its uncertainty

    @classmethod
    def of(cls, keys: SpecificationKeys) -> Self:
        for name in ("require_pointing_deg", "require_hpbw_deg"):
            if getattr(keys, name) is not None:
                require_range(f"{argument(name)}, in degrees,", getattr(keys, name), 1e-6, 360)
        judges_cut = isinstance(keys.judge_deg, str) and keys.judge_deg.strip().lower() == "cut"
        return cls(
            _level("require_sidelobe_db", keys.require_sidelobe_db),
            _level("require_null_db", keys.require_null_db),
            keys.require_pointing_deg,
            keys.require_hpbw_deg,
            _mask(keys.require_mask),
            None if keys.judge_deg is None or judges_cut else _judged_range(keys.judge_deg),
            judges_cut,
            keys.guard_band,
        )

    @property
    def names(self) -> list[str]:
        """The keywords that were given."""
        return [name for name in KEYWORDS if getattr(self, name.removeprefix("require_")) is not None]

    @property
    def levels(self) -> list[Any]:
        """What trimming aims for, as plain data."""
        mask = self.mask and [part.tolist() for part in (self.mask.u, self.mask.level, self.mask.weight)]
        if mask and self.mask and self.mask.lower:
            limits = filter(None, (self.mask.lower, self.mask.upper))
            mask += [part.tolist() for limit in limits for part in (limit.u, limit.level)]
        return [self.sidelobe_db, self.null_db, mask, *(self.judged_deg or ())]

    def check(self, beams: Sequence[Beam], array: Array) -> None:
        """Refuse a limit that means nothing for these beams, before anything is measured."""
        if self.null_db is not None and not any(beam.all_nulls for beam in beams):
            raise InputError(
                f"{argument('require_null_db')} needs the nulls' directions; give {argument('nulls_deg')}"
            )
        if self.null_db is not None and not any("null_db" in self.limits_for(array, beam) for beam in beams):
            raise InputError(
                f"{argument('judge_deg')} leaves out every null of {argument('require_null_db')}"
            )
        for name in self.names:
            if not any(_applies(name, beam) for beam in beams):
                raise InputError(
                    f"{argument(name)} does not apply to a {beams[0].kind} beam; "
                    f"use {argument('require_mask')}"
                )
            if name != "require_null_db" and not all(_applies(name, beam) for beam in beams):
                warn(f"{argument(name)} is not judged on the shaped or difference beams")
        if self.judged_deg is not None and not array.planar and max(map(abs, self.judged_deg)) > 90:
            raise InputError(f"{argument('judge_deg')}: the angles of a linear array end at 90 degrees")
        if self.judges_cut and not array.planar:
            warn(f"{argument('judge_deg', 'cut')} has no effect, as one cut shows all of a linear array")

    def limits_for(self, array: Array, beam: Beam) -> dict[str, float]:
        """Those that apply to a beam, by the names of their results."""
        limits = {}
        for keyword in self.names:
            name = keyword.removeprefix("require_")
            if name == "null_db" and not self.judges(array, *null_directions(array, beam)).any():
                continue
            if name == "mask":
                limits["mask_excess_db"] = 0.0
            elif _applies(keyword, beam):
                limits[name] = getattr(self, name)
        return limits

    def judges(self, array: Array, u: Floats, v: Floats) -> Bools:
        """Whether the limits on the level are meant in these directions. On a plane, the angles are theta."""
        if self.judged_deg is None:
            return np.ones(len(u), bool)
        low_deg, high_deg = self.judged_deg
        if not array.planar:
            angle_deg = np.degrees(np.arcsin(np.clip(u, -1, 1)))
            return np.asarray(np.abs(angle_deg.clip(low_deg, high_deg) - angle_deg) <= _SAME_ANGLE_DEG)
        theta_deg = np.degrees(np.arccos(array.unit_vectors(u, v)[..., 2].clip(-1, 1)))
        # A negative theta is the same cone, on the other side of broadside.
        signed_deg = np.array([theta_deg, -theta_deg])
        return np.asarray(
            (np.abs(signed_deg.clip(low_deg, high_deg) - signed_deg) <= _SAME_ANGLE_DEG).any(axis=0)
        )

    def ceiling_db(self, array: Array, beam: Beam, u: Floats, v: Floats) -> Floats:
        """The highest level that a sidelobe may have in each direction."""
        mask_db = np.where(self.is_on_mask_cut(array, beam, v), self.mask_db(u), math.inf)
        return np.where(self.judges(array, u, v), np.minimum(self.sidelobe_db or math.inf, mask_db), math.inf)

    def mask_db(self, u: Floats) -> Floats:
        if self.mask is None:
            return np.full(len(u), math.inf)
        if self.mask.lower is not None:  # against the peak, which may be moved up to the top of the shape
            limits = _two_sided(self.mask).at(u, u)
            return np.where(limits.is_stop, to_db(limits.upper / max(limits.top, 1)), math.inf)
        level, weight = self.mask.at(u)
        return np.where(weight > 0, to_db(level), math.inf)

    def mask_limits(self, array: Array, beam: Beam) -> "MaskLimits | None":
        """Those of a mask with a lower limit, in the directions where they are meant."""
        if self.mask is None or self.mask.lower is None:
            return None
        limits = _two_sided(self.mask).along_cut(self.mask, array, beam.steer.v)
        return replace(limits, is_meant=partial(self._means_mask, array, beam))

    def _means_mask(self, array: Array, beam: Beam, u: Floats, v: Floats) -> Bools:
        return self.is_on_mask_cut(array, beam, v) & self.judges(array, u, v)

    @staticmethod
    def is_on_mask_cut(array: Array, beam: Beam, v: Floats) -> Bools:
        """On a plane, the mask holds along u through the beam."""
        if not array.planar:
            return np.ones(len(v), bool)
        return np.asarray(np.abs(v - beam.steer.v) * array.aperture_wl[1] <= _ON_THE_CUT)


RULES = ("judge_deg", "guard_band")  # where the limits are meant, and how strictly
KEYWORDS = tuple(name for name in SpecificationKeys.model_fields if name not in RULES)


def null_points(array: Array, null: Null) -> tuple[Floats, Floats]:
    """u and v of the directions in which a null is measured."""
    return null.points(array, _NULL_POINTS_PER_LOBE)


def null_directions(array: Array, beam: Beam) -> tuple[Floats, Floats]:
    """Those of all of a beam's nulls, one after another."""
    places = [null_points(array, null) for null in beam.all_nulls]
    u, v = np.concatenate([np.zeros((2, 0)), *places], axis=1)
    return u, v


def _applies(name: str, beam: Beam) -> bool:
    if name == "require_mask":
        return True
    if name == "require_null_db":
        return bool(beam.all_nulls)
    if name == "require_sidelobe_db":
        return beam.kind != "shaped"
    # Weights that were asked to point somewhere are held to that, even if their pattern has no one beam.
    is_aimed = name == "require_pointing_deg" and beam.kind == "shaped" and beam.asked_steer is not None
    return beam.kind == "pencil" or is_aimed


def _level(name: str, given_db: float | None) -> float | None:
    return None if given_db is None else -float(level_below_peak(argument(name), given_db))


def _judged_range(given: str | Sequence[float]) -> tuple[float, float]:
    what = argument("judge_deg")
    ends = given.split(":") if isinstance(given, str) else given
    if len(ends) != 2:
        raise InputError(f"{what} is two angles, as in -60:60, or the word cut; not {given!r}")
    low_deg, high_deg = (parse_angle(str(end), what) for end in ends)
    if not -180 <= low_deg < high_deg <= 180:
        raise InputError(f"{what} runs from a lower angle to a higher one within 180 degrees; not {given!r}")
    return low_deg, high_deg


def _mask(given: str | MaskTable | None) -> Mask | None:
    if given is None:
        return None
    mask = (given if isinstance(given, MaskTable) else _read_mask(Path(given))).build()
    if mask.lower is not None:
        return mask
    mask = mask.upper or mask
    if to_db(mask.level).min() < LOWEST_LIMIT_DB:
        raise InputError(
            f"{argument('require_mask')} takes upper limits, and no pattern meets a level of 0; "
            "state the limit in a level_db column"
        )
    return mask


def _two_sided(mask: Mask) -> "MaskLimits":
    from hwbeam.beams.synthesis.mask_limits import MaskLimits  # few masks have a lower limit

    assert mask.lower is not None
    return MaskLimits(mask.lower, mask.upper)


def _read_mask(path: Path) -> MaskTable:
    from hwbeam.files.masks import read_mask  # the table reader is slow to import

    return read_mask(path)

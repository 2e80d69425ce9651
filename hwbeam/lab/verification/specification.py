"""The user's limits on a measured beam, and whether a measurement meets them."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import Metrics
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.base.tomlfile import Section
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.masktable import MaskTable
from hwbeam.beams.synthesis.spec import level_below_peak
from hwbeam.lab.verification.acceptance import Measurement, Requirement
from hwbeam.lab.verification.scan import Scan

_NULL_POINTS_PER_LOBE = 8  # across a sector: the ripple's peaks are then missed by at most 0.2 dB
_ON_THE_CUT = 0.13  # in lobes: half the step of a planar scan
_AT_THE_NULL = 0.01  # in lobes: a sample this close stands for the null itself
_HIGHEST_THETA_DEG = 70.0  # the last 20 degrees are 0.06 in u, about one step of a planar scan
_LOWEST_LIMIT_DB = -200.0


class SpecificationKeys(Section):
    """The keys of a design file, which are also the keywords of the calls."""

    require_sidelobe_db: float | None = None
    require_null_db: float | None = None
    require_pointing_deg: float | None = Field(default=None, gt=0)
    require_hpbw_deg: float | None = Field(default=None, gt=0)
    require_mask: str | MaskTable | None = None


class Limits(NamedTuple):
    """A call's keywords, as they were given."""

    require_sidelobe_db: float | None = None
    require_null_db: float | None = None
    require_pointing_deg: float | None = None
    require_hpbw_deg: float | None = None
    require_mask: str | os.PathLike[str] | None = None


def saved_specification(keys: SpecificationKeys | None) -> dict[str, Any]:
    """For another design file, with the mask written into it."""
    if keys is not None and isinstance(keys.require_mask, str):
        keys = keys.model_copy(update={"require_mask": _read_mask(Path(keys.require_mask))})
    return keys.model_dump(include=set(KEYWORDS), exclude_none=True) if keys else {}


@dataclass(frozen=True, eq=False)
class Specification:
    """Upper limits. Levels are in dB below the peak, and negative."""

    sidelobe_db: float | None = None
    null_db: float | None = None
    pointing_deg: float | None = None
    hpbw_deg: float | None = None
    mask: Mask | None = None

    @classmethod
    def of(cls, keywords: Limits, saved: object = None) -> Self:
        """The keywords override what a design file has `saved`."""
        given: dict[str, Any] = {
            name: getattr(saved, name, None) if value is None else value
            for name, value in keywords._asdict().items()
        }
        sidelobe_db, null_db = (
            None if given[name] is None else -float(level_below_peak(argument(name), given[name]))
            for name in ("require_sidelobe_db", "require_null_db")
        )
        for name in ("require_pointing_deg", "require_hpbw_deg"):
            if given[name] is not None:
                require_range(f"{argument(name)}, in degrees,", given[name], 1e-6, 360)
        return cls(
            sidelobe_db,
            null_db,
            given["require_pointing_deg"],
            given["require_hpbw_deg"],
            _mask(given["require_mask"]),
        )

    @property
    def names(self) -> list[str]:
        """The keywords that were given."""
        return [name for name in KEYWORDS if getattr(self, name.removeprefix("require_")) is not None]

    @property
    def levels(self) -> list[Any]:
        """What trimming aims for, as plain data."""
        mask = self.mask and [part.tolist() for part in (self.mask.u, self.mask.level, self.mask.weight)]
        return [self.sidelobe_db, self.null_db, mask]

    def check(self, beams: Sequence[Beam]) -> None:
        """Refuse a limit that means nothing for these beams, before anything is measured."""
        if self.null_db is not None and not any(beam.all_nulls for beam in beams):
            raise InputError(
                f"{argument('require_null_db')} needs the nulls' directions; give {argument('nulls_deg')}"
            )
        for name in self.names:
            if not any(_applies(name, beam) for beam in beams):
                raise InputError(
                    f"{argument(name)} does not apply to a {beams[0].kind} beam; "
                    f"use {argument('require_mask')}"
                )
            if name != "require_null_db" and not all(_applies(name, beam) for beam in beams):
                warn(f"{argument(name)} is not judged on the shaped or difference beams")

    def ceiling_db(self, array: Array, beam: Beam, u: Floats, v: Floats) -> Floats:
        """The highest level that a sidelobe may have in each direction."""
        return np.minimum(self.sidelobe_db or math.inf, self._mask_db(array, beam, u, v))

    def _mask_db(self, array: Array, beam: Beam, u: Floats, v: Floats) -> Floats:
        """On a plane, the mask holds along u through the beam."""
        if self.mask is None:
            return np.full(len(u), math.inf)
        level, weight = self.mask.at(u)
        on_cut = np.abs(v - beam.steer.v) * array.aperture_wl[1] <= _ON_THE_CUT if array.planar else True
        return np.where((weight > 0) & on_cut, to_db(level), math.inf)

    def judge(self, measurement: Measurement, beam: Beam) -> Measurement:
        """The measurement with a result for each limit. What could not be measured fails."""
        if not self.names:
            return replace(measurement, intent=beam)
        scan = measurement.scan
        metrics = measured_metrics(measurement.scan, measurement.level_db, beam)
        excess_db = measurement.level_db - self._mask_db(scan.array, beam, scan.u, scan.v)
        no_sidelobe = _LOWEST_LIMIT_DB if beam.kind == "pencil" else None  # the main lobe fills the scan
        values = {
            "require_sidelobe_db": _or(metrics["peak_sidelobe_db"], no_sidelobe),
            "require_pointing_deg": pointing_error_deg(scan, metrics, beam),
            "require_hpbw_deg": widest_hpbw_deg(metrics),
            "require_mask": float(excess_db.max()) if np.isfinite(excess_db).any() else None,
        }
        if not resolves_main_lobe(scan, beam) and {"require_pointing_deg", "require_hpbw_deg"} & set(
            self.names
        ):
            warn(
                f"a scan over u and v cannot give the pointing or width "
                f"of a beam beyond {_HIGHEST_THETA_DEG:g} deg"
            )
            values |= {"require_pointing_deg": None, "require_hpbw_deg": None}
        if self.null_db is not None and beam.all_nulls:
            values["require_null_db"] = _worst_null_db(measurement, beam)
        requirements = [
            Requirement("mask_excess_db", values[name], 0.0)
            if name == "require_mask"
            else Requirement(key := name.removeprefix("require_"), values[name], getattr(self, key))
            for name in self.names
            if _applies(name, beam)
        ]
        return replace(measurement, requirements=tuple(requirements), intent=beam)


KEYWORDS = tuple(SpecificationKeys.model_fields)


def null_directions(array: Array, beam: Beam) -> tuple[Floats, Floats]:
    """u and v of the directions in which the beam's nulls are measured."""
    places = [null.points(array, _NULL_POINTS_PER_LOBE) for null in beam.all_nulls]
    u, v = np.concatenate([np.zeros((2, 0)), *places], axis=1)
    return u, v


def resolves_main_lobe(scan: Scan, beam: Beam) -> bool:
    return not scan.array.planar or beam.steer.theta_deg <= _HIGHEST_THETA_DEG


def measured_metrics(scan: Scan, level_db: Floats, beam: Beam) -> Metrics:
    return scan.metrics(level_db, _steer_in(scan, beam), beam.kind == "difference")


def pointing_error_deg(scan: Scan, metrics: Metrics, beam: Beam) -> float:
    peak = Direction(metrics["peak_u"] or 0.0, metrics.get("peak_v") or 0.0)
    return peak.degrees_to(_steer_in(scan, beam))


def widest_hpbw_deg(metrics: Metrics) -> float | None:
    widths = [metrics[key] for key in ("hpbw_deg", "hpbw_x_deg", "hpbw_y_deg") if key in metrics]
    return None if None in widths else max(width for width in widths if width is not None)


def _steer_in(scan: Scan, beam: Beam) -> Direction:
    """A cut through a planar array shows only the part of the steering that lies in it."""
    if scan.array.planar:
        return beam.steer
    return Direction(beam.steer.v if scan.plane_phi_deg else beam.steer.u)


def _worst_null_db(measurement: Measurement, beam: Beam) -> float | None:
    """From readings in the nulls themselves, or else between the samples of a cut, which errs high."""
    if measurement.null_db is not None:
        return None if np.isnan(measurement.null_db).any() else float(measurement.null_db.max())
    scan = measurement.scan
    along, across = null_directions(scan.array, beam)[:: -1 if scan.plane_phi_deg else 1]
    if (
        scan.array.planar
        or np.abs(across).max() > 1e-9
        or along.min() < scan.u[0] - 1e-9
        or along.max() > scan.u[-1] + 1e-9
    ):
        return None
    if np.abs(along[:, None] - scan.u).min(axis=1).max() * scan.array.lobes_in_u > _AT_THE_NULL:
        warn("the pattern has no sample at a null, so the null may be deeper than it is judged to be")
    return float(to_db(np.interp(along, scan.u, from_db(measurement.level_db)).max()))


def _applies(name: str, beam: Beam) -> bool:
    return {
        "require_mask": True,
        "require_null_db": bool(beam.all_nulls),
        "require_sidelobe_db": beam.kind != "shaped",
    }.get(name, beam.kind == "pencil")


def _or(value: float | None, otherwise: float | None) -> float | None:
    return otherwise if value is None else value


def _mask(given: str | os.PathLike[str] | MaskTable | None) -> Mask | None:
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike | MaskTable):
        raise InputError(f"{argument('require_mask')} is the path of a mask file")
    mask = (given if isinstance(given, MaskTable) else _read_mask(Path(given))).build()
    if to_db(mask.level).min() < _LOWEST_LIMIT_DB:
        raise InputError(
            f"{argument('require_mask')} takes upper limits, and no pattern meets a level of 0; "
            "state the limit in a level_db column"
        )
    return mask


def _read_mask(path: Path) -> MaskTable:
    from hwbeam.files.masks import read_mask  # the table reader is slow to import

    return read_mask(path)

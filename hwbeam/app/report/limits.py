"""The limits on a beam, drawn in the directions where they apply."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam
from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Bools, Floats, to_db
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.figures import MeasuredFigures
from hwbeam.lab.verification.prediction import PredictedPattern
from hwbeam.lab.verification.specification import Specification, null_points

if TYPE_CHECKING:
    from hwbeam.beams.synthesis.mask_limits import MaskLimits

HALF_POWER_DB = -3.01
_ROOM_UNDER_LIMIT_DB = 8  # at least, between the deepest limit and the floor
# Over the sidelobe that was found. No reading of a sidelobe lies well over it, even on a plane, where that
# figure is of a fitted pattern.
_JUST_OVER_DB = 0.5
_WELL_OVER_DB = 3.0
_ON_THE_CUT = 1e-3  # in u and v
SIDELOBE_STYLE = {"color": "k", "linewidth": 1.5, "zorder": 4}
NULL_COLOUR = "#7b1fa2"
POINTING_COLOUR = "#1b7f3b"
_MASK_COLOUR = "#c25e00"
_WIDTH_COLOUR = "#5d4037"


def floor_under(limit_db: float) -> float:
    """In tens of dB."""
    return 10 * float(np.floor((limit_db - _ROOM_UNDER_LIMIT_DB) / 10))


@dataclass(frozen=True, eq=False)
class NullReadings:
    u: Floats
    v: Floats
    level_db: Floats  # NaN where the bench cannot see the null
    is_limited: Bools


@dataclass(frozen=True, eq=False)
class BeamLimits:
    """Those of a beam that was not measured, which lie against its prediction."""

    specification: Specification
    prediction: PredictedPattern

    @cached_property
    def stated(self) -> dict[str, float]:
        return self.specification.limits_for(self.prediction.array, self.prediction.intent)

    @property
    def has_angle_limits(self) -> bool:
        return not self.stated.keys().isdisjoint(("pointing_deg", "hpbw_deg"))

    @cached_property
    def floor_db(self) -> float:
        """Under every limit on a level; 0 if there is none."""
        levels_db = [self.stated[name] for name in ("sidelobe_db", "null_db") if name in self.stated]
        if "mask_excess_db" in self.stated and (mask := self.specification.mask) is not None:
            u = np.append(np.linspace(-1, 1, 2001), mask.u)
            mask_db = np.concatenate(self.mask_db(u, np.full(len(u), self.prediction.intent.steer.v)))
            levels_db += mask_db[np.isfinite(mask_db)].tolist()
        return floor_under(min(levels_db)) if levels_db else 0.0

    def judges(self, u: Floats, v: Floats) -> Bools:
        return self.specification.judges(self.prediction.array, u, v)

    def sidelobe_db(self, u: Floats, v: Floats) -> Floats:
        """NaN where the limit does not apply, as in `mask_db`."""
        if "sidelobe_db" not in self.stated:
            return np.full(len(u), np.nan)
        return np.where(self.judges(u, v) & ~self._is_main(u, v), self.stated["sidelobe_db"], np.nan)

    def _is_main(self, u: Floats, v: Floats) -> Bools:
        if not (len(u) and self.prediction.gains.any()):
            return np.zeros(len(u), bool)
        return np.asarray(self.prediction.is_main_lobe[_nearest(self.prediction.cosines, u, v)])

    def mask_db(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The upper and the lower limit. A shape fixes no level, so they are moved as the verdict did."""
        none = np.full(len(u), np.nan)
        if "mask_excess_db" not in self.stated:
            return none, none
        array = self.prediction.array
        intent = self.prediction.intent
        applies = self.judges(u, v) & self.specification.is_on_mask_cut(array, intent, v)
        limits = self.specification.mask_limits(array, intent)
        if limits is None:
            upper_db = self.specification.mask_db(u)
            return np.where(applies & np.isfinite(upper_db), upper_db, np.nan), none
        shift_db = self._mask_shift_db(limits)
        points = limits.at(u, np.full(len(u), intent.steer.v))
        return (
            np.where(applies, to_db(points.upper) - shift_db, np.nan),
            np.where(applies & points.is_shape, to_db(points.lower) - shift_db, np.nan),
        )

    def _mask_shift_db(self, limits: "MaskLimits") -> float:
        from hwbeam.lab.verification.two_limits import predicted_excess  # few masks have a lower limit

        excess = predicted_excess(limits, self.prediction)
        return float(excess.shift_db) if excess else 0.0

    @cached_property
    def nulls(self) -> list[NullReadings]:
        found = []
        first = 0
        for null in self.prediction.intent.all_nulls:
            u, v = null_points(self.prediction.array, null)
            level_db = self._read_in_nulls(first, len(u))
            first += len(u)
            found.append(NullReadings(u, v, level_db, self.judges(u, v) & ("null_db" in self.stated)))
        return found

    def _read_in_nulls(self, first: int, count: int) -> Floats:
        return np.full(count, np.nan)

    def within(self, band_db: tuple[Floats, Floats], u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The part of a band that no limit forbids."""
        upper_db, lower_db = self.mask_db(u, v)
        high_db = np.fmin(band_db[1], np.fmin(self.sidelobe_db(u, v), upper_db))
        step = np.abs(np.diff(u + 1j * v)).max(initial=0) + _ON_THE_CUT
        for null in self.nulls:
            places = (null.u + 1j * null.v)[null.is_limited]
            if not places.size:
                continue
            distances = np.abs(places[:, None] - (u + 1j * v))
            # The two points around each of the null's directions on this cut, and all between those.
            around = distances[distances.min(axis=1) <= step].argsort(axis=1)[:, :2]
            if around.size:
                span = slice(around.min(), around.max() + 1)
                high_db[span] = np.minimum(high_db[span], self.stated["null_db"])
        return np.minimum(np.fmax(band_db[0], lower_db), high_db), high_db

    def draw_levels(
        self, axes: Any, x: Floats, u: Floats, v: Floats, floor: float, with_mask: bool = True
    ) -> None:
        """Along a cut through these directions, which lie at `x`."""
        sidelobe_db = self.sidelobe_db(u, v)
        if np.isfinite(sidelobe_db).any():
            axes.plot(x, sidelobe_db, label=self.label("sidelobe_db"), **SIDELOBE_STYLE)
        for limit_db, name, line in zip(self.mask_db(u, v), ("upper", "lower"), ("-", "-."), strict=True):
            if with_mask and np.isfinite(limit_db).any():
                axes.plot(x, limit_db, line, color=_MASK_COLOUR, zorder=4, label=f"{name} limit of the mask")
        step = np.hypot(np.diff(u), np.diff(v)).max()
        for null in self.nulls:
            distances = np.hypot(null.u[:, None] - u, null.v[:, None] - v)
            places = np.where(
                distances.min(axis=1) <= step + _ON_THE_CUT, x[distances.argmin(axis=1)], np.nan
            )
            self.draw_null(axes, null, places, floor)

    def draw_null(self, axes: Any, null: NullReadings, x: Floats, floor: float) -> None:
        """`x` is NaN for a direction that the plot does not hold."""
        is_shown = np.isfinite(x)
        if (is_shown & null.is_limited).any():
            limit_db = np.where(null.is_limited, self.stated["null_db"], np.nan)
            is_sector = np.ptp(x[is_shown]) > 0  # its line ends where it does, and a point needs a dash
            style = {"marker": "|" if is_sector else "_", "markersize": 3 if is_sector else 16}
            style |= {"markeredgewidth": 2, "linewidth": 2, "zorder": 5}
            axes.plot(x, limit_db, color=NULL_COLOUR, label=self.label("null_db"), **style)
        if (is_shown & np.isfinite(null.level_db)).any() and self.stated:
            style = {"markersize": 4, "zorder": 6, "label": "measured in a null"}
            axes.plot(x, null.level_db.clip(floor), "D", color=NULL_COLOUR, **style)

    def draw_angles(
        self, axes: Any, place: Callable[[Any], Any], aim_deg: float, read_deg: Floats, read_db: Floats
    ) -> None:
        """The limits on the pointing and the width. `place` gives x for an angle along the cut."""
        if (limit_deg := self.stated.get("pointing_deg")) is not None:
            for angle_deg in (aim_deg - limit_deg, aim_deg + limit_deg):
                style = {"color": POINTING_COLOUR, "linewidth": 1, "linestyle": "--"}
                axes.axvline(place(angle_deg), label=self.label("pointing_deg"), **style)
        if (limit_deg := self.stated.get("hpbw_deg")) is not None and len(read_db):
            middle_deg, level_db = _half_power_middle(read_deg, read_db, aim_deg)
            ends_deg = middle_deg + np.linspace(-limit_deg / 2, limit_deg / 2, 33)
            style = {"marker": "|", "markevery": [0, -1], "markersize": 10, "markeredgewidth": 1.5}
            label = self.label("hpbw_deg")
            axes.plot(place(ends_deg), np.full(33, level_db), color=_WIDTH_COLOUR, label=label, **style)

    def label(self, name: str) -> str:
        return {
            "sidelobe_db": "sidelobe limit, {:g} dB",
            "null_db": "null limit, {:g} dB",
            "pointing_deg": "pointing limit, \N{PLUS-MINUS SIGN}{:g}\N{DEGREE SIGN}",
            "hpbw_deg": "beamwidth limit, {:g}\N{DEGREE SIGN}",
        }[name].format(self.stated[name])


@dataclass(frozen=True, eq=False)
class JudgedLimits(BeamLimits):
    """Those of a measured beam, which lie where its verdict put them."""

    measurement: Measurement
    figures: MeasuredFigures

    @classmethod
    def of(cls, measurement: Measurement | None) -> Self | None:
        """None for a beam that was not measured and judged."""
        if measurement is None or measurement.intent is None:
            return None
        figures = MeasuredFigures(measurement, measurement.intent)
        return cls(measurement.specification, figures.prediction, measurement, figures)

    @property
    def peak(self) -> Direction:
        """As measured, in the scan's own u and v."""
        metrics = self.figures.metrics
        return Direction(metrics["peak_u"] or 0.0, metrics.get("peak_v") or 0.0)

    @cached_property
    def found_sidelobe_db(self) -> float | None:
        """As the verdict has it."""
        found = [one.value for one in self.measurement.requirements if one.name == "sidelobe_db"]
        return found[0] if found and found[0] is not None else self.figures.metrics["peak_sidelobe_db"]

    @cached_property
    def is_main_lobe(self) -> Bools:
        """The readings well over the sidelobe that the verdict found, and the flanks that fall from them."""
        scan = self.measurement.scan
        level_db = self.measurement.level_db
        sidelobe_db = -np.inf if self.found_sidelobe_db is None else self.found_sidelobe_db
        is_top = level_db > sidelobe_db + _WELL_OVER_DB
        is_top[np.argmin(np.hypot(scan.u - self.peak.u, scan.v - self.peak.v))] = True
        levels = np.full(scan.cells.shape, np.nan)
        levels[scan.cells] = level_db
        is_main = np.zeros(scan.cells.shape, bool)
        is_main[scan.cells] = is_top
        while True:
            padded = np.pad(np.where(is_main, levels, -np.inf), 1, constant_values=-np.inf)
            beside = np.max([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]], 0)
            # Over the sidelobe, noise and ripple may also make a flank rise.
            is_high = np.isfinite(beside) & (levels > sidelobe_db + _JUST_OVER_DB)
            is_flank = ((levels <= beside) | is_high) & ~is_main
            if not is_flank.any():
                return np.asarray(is_main[scan.cells])
            is_main |= is_flank

    def _is_main(self, u: Floats, v: Floats) -> Bools:
        scan = self.measurement.scan
        is_main = self.is_main_lobe[_nearest(scan.cosines, u, v)]
        is_beyond = ~scan.reaches(u, v)
        is_main[is_beyond] = super()._is_main(u[is_beyond], v[is_beyond])
        return np.asarray(is_main)

    def _mask_shift_db(self, limits: "MaskLimits") -> float:
        from hwbeam.lab.verification.two_limits import MeasuredLimits  # few masks have a lower limit

        return float(MeasuredLimits(limits, self.figures, self.prediction).excess.shift_db)

    def _read_in_nulls(self, first: int, count: int) -> Floats:
        return self.figures.null_db[first : first + count]


def limits_of(beam: EvaluatedBeam, unjudged: Specification | None) -> BeamLimits | None:
    """`unjudged` holds the limits where no beam was measured. None if the beam's purpose is not known."""
    if unjudged is None:
        return JudgedLimits.of(beam.measurement)
    # Without a bench, there is no cut for the limits to be meant in.
    if beam.intent is None or not beam.weights.any() or (unjudged.judges_cut and beam.array.planar):
        return None
    return BeamLimits(unjudged, PredictedPattern(beam.array, beam.weights, beam.intent))


def _nearest(cosines: tuple[Floats, Floats], u: Floats, v: Floats) -> list[int]:
    places = cosines[0] + 1j * cosines[1]
    return [int(np.abs(places - one).argmin()) for one in u + 1j * v]


def _half_power_middle(angles_deg: Floats, level_db: Floats, aim_deg: float) -> tuple[float, float]:
    """The angle midway between the half-power points of the high lobe nearest to the aim, and their level."""
    order = angles_deg.argsort()
    angles_deg = angles_deg[order]
    half_db = float(level_db.max()) + HALF_POWER_DB
    over_db = level_db[order] - half_db
    inside = int(np.argmin(np.where(over_db > 0, np.abs(angles_deg - aim_deg), np.inf)))
    ends_deg = []
    for step in (-1, 1):
        last = inside
        while 0 <= last + step < len(over_db) and over_db[last + step] > 0:
            last += step
        pair = [min(max(last + step, 0), len(over_db) - 1), last]
        ends_deg.append(float(np.interp(0, over_db[pair], angles_deg[pair])))
    return sum(ends_deg) / 2, half_db

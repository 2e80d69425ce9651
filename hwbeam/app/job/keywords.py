"""The keyword arguments that several public calls share. The command line's shared flags fill the same."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.parallel import Workers
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import StoreLike, as_store
from hwbeam.lab.calibration.policy import CalibrationPolicy
from hwbeam.targets.table.image import Table

PathLike = str | os.PathLike[str]
BoardLike = Board | Array | PathLike | None
CalibrationLike = Calibration | PathLike | bool | None

GEOMETRY = ("board", "elements", "positions", "gaps")
SETUP = (*GEOMETRY, "element_patterns", "coupling")  # any of these describes an array
# These change the pattern that given codes make, and nothing else.
RADIATION = (
    *("element", "facing", "polarization", "element_patterns", "coupling", "dead_elements"),
    *("focus_m", "feed_m", "feed_exponent", "incident_deg"),
)
BEAMS = (
    *("method", "params", "sidelobe_db", "steer_deg", "nulls_deg", "null_order", "null_depth_db"),
    *("mask", "weights", "weights_layout", "correct", "interferers", "covariance", "samples"),
)
SEARCH = ("quantizer", "seed", "effort", "max_loss_db")


@dataclass(frozen=True, eq=False, kw_only=True)
class BoardOptions:
    """The keywords that describe an array and its hardware. Calls take them as `**options`.

    Each has the meaning of the command line's flag of the same name, and also takes that flag's text.

    Parameters
    ----------
    board : Board, Array, str or path, optional
        A shipped board's name, a board file, or an object. The other keywords change it, or take its place.
    elements : int or (int, int), optional
        A uniform line, or the columns and rows of a rectangle.
    spacing_wl : float or (float, float), optional
        In wavelengths, or as text with a unit of length, such as "61mm". The default is 0.5.
    layout : str, optional
        "ring", "cylinder" (`elements` in a ring, and rings) or "triangular"; or, to thin a line,
        "minimum-redundancy" or "non-redundant".
    radius_wl : float or str, optional
        Of a ring or a cylinder: in wavelengths, or as text with a unit of length.
    gaps : sequence of int, optional
        A sparse line, in steps of the spacing.
    positions : str, path or array_like, optional
        A file of positions, or one row per element in wavelengths.
    wave_speed_m_s : float or str, optional
        For sound: in metres a second, or "air" (343) or "water" (1500). The default is the speed of light.
    up : str, optional
        The vertical axis, about which azimuth turns: "y" as on a panel, or "z" as on a ring.
    element : str, optional
        An analytic element: "cos:Q", "dipole", "half-wave-dipole", "patch", "3gpp" or "cardioid".
    facing : str, optional
        "broadside" for elements that all face +z, or "outward" from a ring, a cylinder or a sphere.
    polarization : str, optional
        "x" or "y" (Ludwig 3), "theta", "phi", "rhcp" or "lhcp". The default is the total field.
    element_patterns : str or path, optional
        A file or folder of element patterns.
    add_position_phase : bool, optional
        The element patterns lack the phase of each element's position.
    cut, component : str, optional
        In a simulator's file: the plane ("xz", "yz" or "xy") and the polarization ("theta" or "phi").
    coupling : str or path, optional
        The array's S-matrix, as a Touchstone file.
    coupling_model : str, optional
        "current" (the default) for wires, or "voltage" for slots and patches.
    focus_m : (float, float, float), optional
        A point in the near field, in metres. Beams focus there, and patterns are taken at its distance.
    feed_m : (float, float, float), optional
        The feed of a reflectarray, in metres.
    feed_exponent : float, optional
        That feed's power pattern is cos^Q with this Q. The default is 0.
    incident_deg : (float, float), optional
        Theta and phi of the source of a plane wave that lights a surface.
    dead_elements : sequence of int, optional
        Elements to work around, counted from 0.
    frequency_hz : float, str or sequence, optional
        The default is the board's. Several, or text such as "9GHz:11GHz:500MHz", give beams at each.
    mode : str, optional
        "rx" (the default), "tx", or "both" for the receive beams followed by the same on transmit.
    phase_bits, atten_bits, word_bits : int, optional
        Hardware by bit counts: a phase shifter and an attenuator, or signed I and Q words. What is not given
        is exact.
    atten_step_db : float, optional
        The attenuator's step. The default is 0.5 dB.
    phase_only : bool, optional
        The channels have no amplitude control.

    Examples
    --------
    >>> hwbeam.make_board((4, 2), spacing_wl=0.6, phase_bits=5, phase_only=True)
    <Board generic: 8 elements, 5-bit phase-shifter>
    """

    board: BoardLike = None
    elements: int | Sequence[int] | str | None = None
    spacing_wl: float | Sequence[float] | str | None = None
    layout: str | None = None
    radius_wl: float | str | None = None
    gaps: Sequence[int] | str | None = None
    positions: PathLike | ArrayLike | None = None
    wave_speed_m_s: float | str | None = None
    up: str | None = None
    element: str | None = None
    facing: str | None = None
    polarization: str | None = None
    element_patterns: PathLike | None = None
    add_position_phase: bool = False
    cut: str | None = None
    component: str | None = None
    coupling: PathLike | None = None
    coupling_model: str | None = None
    focus_m: Sequence[float] | str | None = None
    feed_m: Sequence[float] | str | None = None
    feed_exponent: float | None = None
    incident_deg: Sequence[float] | float | str | None = None
    dead_elements: Sequence[int] | None = None
    frequency_hz: float | str | Sequence[float | str] | None = None
    mode: str | None = None
    phase_bits: int | None = None
    atten_bits: int | None = None
    atten_step_db: float | None = None
    word_bits: int | None = None
    phase_only: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **more: Any) -> Self:
        for name in keywords.keys() - cls.names():
            raise InputError(f"unknown argument {name!r}; {suggest(name, cls.names(), 'see BoardOptions')}")
        return cls(**keywords, **more)

    @classmethod
    def names(cls) -> set[str]:
        return {field.name for field in fields(cls)}

    def with_board(self, board: BoardLike) -> Self:
        return replace(self, board=board)

    def given(self, *names: str) -> list[str]:
        """Those of the names that do not have their default."""
        return [name for name in names if not _is_default(getattr(self, name), getattr(type(self), name))]

    def warn_of_unused(self, names: Iterable[str], reason: str) -> None:
        defaults = QuantizerSpec()  # `quantize` passes its defaults on, and they were not asked for
        for name in self.given(*names):
            if not _is_default(getattr(self, name), getattr(defaults, name, None)):
                warn(f"{argument(name)} has no effect, as {reason}")

    def refuse(self, names: Iterable[str], reason: str) -> None:
        for name in self.given(*names):
            raise InputError(f"{reason}; drop {argument(name)}")


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignOptions(BoardOptions):
    """The keywords that describe beams and their codes, beside those of `BoardOptions`.

    `design`, `flash`, `generate`, `build`, `compare` and `study` take them as `**options`. Any other keyword
    is a parameter of the method, such as `beta=6`.

    Parameters
    ----------
    method : str or sequence of str, optional
        A name that `methods` lists, or several. "kaiser:beta=6" gives one method its own parameters.
    params : mapping, optional
        Parameters of the methods.
    sidelobe_db : float, optional
        The sidelobe level, in dB of either sign.
    steer_deg, nulls_deg : optional
        An angle in degrees, a (theta, phi) pair, text such as "-30:30:15" or "az=20,el=5", or a list of
        those. Each steering angle gives one beam.
    null_order : int, optional
        The derivative order of the nulls: 0, 1 or 2.
    null_depth_db : float, optional
        The depth that sector nulls and the search aim for, in dB.
    mask : str, path or mapping, optional
        A mask file, or its columns by name, as in {"angle_deg": [...], "level": [...]}.
    weights : str, path or array_like, optional
        Your own complex weights: a file, or one row per beam.
    weights_layout : str, optional
        Where that file leaves it open: "rows" or "columns" for what holds a beam, or the names of its
        columns in order, such as "element,amplitude,phase_deg".
    interferers : sequence, optional
        For mvdr and lcmv: (direction, INR in dB) pairs, or texts such as "30:20".
    covariance, samples : str, path or array_like, optional
        For those too: the covariance of interference and noise, or complex snapshots of every element.
    correct : bool, optional
        Whether to correct the weights for the element patterns. By default, tapers and shapes are corrected.
    design : Design, str or path, optional
        Beams that are already designed, or a design file, in place of the keywords above.
    table : Table, str or path, optional
        Finished codes, which are used as they are, in place of a design.
    codes : str, path or array_like, optional
        Known codes, which are used as they are: a table with a column for each field, or whole numbers of
        shape (beams, elements, fields).
    quantizer : str, optional
        "round", "search" (the default) or "exact".
    seed : int, optional
        The same seed gives the same codes. The default is 0.
    effort : float, optional
        The search's work, as a multiple of the default.
    max_loss_db : float, optional
        The gain that the search may give up. The default is 0.5 dB.
    workers : int or None, optional
        The number of local processes. None uses all cores for long work, and a script then needs
        `if __name__ == "__main__":`.
    scheduler : str, optional
        The address of a Dask cluster to work on.
    calibration : Calibration, str, path or False, optional
        The default is the board's own, or else the connected unit's from the store. False uses none.
    force : bool, optional
        Take a calibration or a table that was made for another unit, geometry or frequency.
    store : CalibrationStore, str, path or None, optional
        Where calibrations are looked up. True is the user's default store, and None is no store.

    Examples
    --------
    >>> hwbeam.design(None, "kaiser", elements=16, steer_deg="-20:20:20", beta=6).weights.shape
    (3, 16)
    """

    method: str | Sequence[str] | None = None
    params: Mapping[str, Any] | None = None
    sidelobe_db: float | None = None
    steer_deg: Any = None
    nulls_deg: Any = None
    null_order: int | None = None
    null_depth_db: float | None = None
    mask: PathLike | Mapping[str, ArrayLike] | None = None
    weights: PathLike | ArrayLike | None = None
    weights_layout: str | None = None
    interferers: Any = None
    covariance: PathLike | ArrayLike | None = None
    samples: PathLike | ArrayLike | None = None
    correct: bool | None = None
    design: IdealBeams | PathLike | None = None
    table: Table | PathLike | None = None
    codes: PathLike | ArrayLike | None = None
    quantizer: str | None = None
    seed: int | None = None
    effort: float | None = None
    max_loss_db: float | None = None
    workers: int | None = 1
    scheduler: str | None = None
    calibration: CalibrationLike = None
    force: bool = False
    store: StoreLike = True

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **more: Any) -> Self:
        names, every = (
            cls.names(),
            {**keywords, **{name: value for name, value in more.items() if value is not None}},
        )
        for name, kind in (
            ("design", IdealBeams),
            ("table", Table),
        ):  # either may stand in the method's place
            if isinstance(every.get("method"), kind):
                every[name] = every.pop("method")
        params = {name: value for name, value in every.items() if name not in names}
        known = {name: value for name, value in every.items() if name in names}
        known["params"] = {**(known.get("params") or {}), **params} or None
        return cls(**_inherited(known) | known)

    @property
    def has_beams(self) -> bool:
        return bool(self.given(*BEAMS, "design", "table", "codes"))

    @property
    def policy(self) -> CalibrationPolicy:
        return calibration_policy(self.calibration, self.force, self.store)

    @property
    def pool(self) -> Workers:
        if self.scheduler is not None and self.workers not in (None, 1):
            raise InputError(
                f"{argument('workers')} counts local processes, and a {argument('scheduler')} has its own"
            )
        return Workers(None if self.scheduler else self.workers, self.scheduler)


def calibration_policy(calibration: CalibrationLike, force: bool, store: StoreLike) -> CalibrationPolicy:
    if calibration is None or isinstance(calibration, bool):
        return CalibrationPolicy(None, calibration is False, force, as_store(store))
    given = calibration if isinstance(calibration, Calibration) else Path(calibration)
    return CalibrationPolicy(given, False, force, as_store(store))


def _inherited(known: Mapping[str, Any]) -> dict[str, Any]:
    """Like a design file, a `Design` brings its board and quantizer, unless the call names others."""
    earlier: DesignOptions | None = getattr(known.get("design"), "options", None)
    if earlier is None:
        return {}
    has_array = any(known.get(name) is not None for name in GEOMETRY)
    names = [*SEARCH, *(() if has_array else (*sorted(BoardOptions.names()), "calibration", "force"))]
    return {name: getattr(earlier, name) for name in earlier.given(*names)}


def _is_default(value: object, default: object) -> bool:
    return value is default or (type(value) is type(default) and value == default)

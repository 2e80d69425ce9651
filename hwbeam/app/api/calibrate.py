"""Measuring a unit's channels."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Unpack

from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.devices import (
    board_to_measure,
    instruments_of,
    opened_for,
)
from hwbeam.app.job.evaluation import device_document
from hwbeam.app.job.points import temperature_of
from hwbeam.app.job.setup import at_temperature, split_points
from hwbeam.app.options.beams import (
    StoreOption,
    TemperatureOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.lab import (
    BenchKeywords,
    CopyOption,
    DeviceOption,
    LinkKeywords,
    PortOption,
)
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.report import lab
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.base.errors import InputError, warn
from hwbeam.base.parallel import no_progress
from hwbeam.base.units import DEGREES, HERTZ
from hwbeam.base.writing import check_new
from hwbeam.devices.instruments.bench import Angle
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import CalibrationStore, as_store
from hwbeam.lab.calibration.delay_sweep import over_band
from hwbeam.lab.calibration.run import DEFAULT_READINGS, Plan, run_calibration


class CalibrationResult(PlottableResult, Calibration):
    """A `Calibration`, with the record of the run that made it. It equals the calibration in its file.

    Attributes
    ----------
    path : Path or None
        Its file in the store, or None if there was no store.

    Examples
    --------
    >>> result = hwbeam.calibrate("sim://?unit=raw", board="ula8")
    >>> hwbeam.load_calibration(result.path) == result
    True
    """

    _command: ClassVar[str] = "calibrate"
    _kept: Any = None
    _board: Board
    _facts: Document

    @classmethod
    def of(cls, calibration: Calibration, board: Board, facts: Document) -> "CalibrationResult":
        """`facts` are the keys of the JSON beside the calibration's own."""
        result = cls.model_construct(**dict(calibration))
        result._board = board
        result._facts = facts
        return result

    @property
    def path(self) -> Path | None:
        return Path(self._facts["file"]) if self._facts["file"] else None

    def summary(self) -> list[Block]:
        return lab.calibration_summary(self, self._document)

    def _describe(self) -> Document:
        return (
            self._facts
            | self.model_dump(exclude={"format_version"})
            | {
                "id": f"{self.id:#010x}",
                "delay_ps": self.delays_ps(self.mode),
                "interpolation_error_deg": self.interpolation_error_deg,
            }
        )

    def _draw(self, canvas: Canvas) -> None:
        lab.draw_calibration(canvas, self._board, self)

    def _page(self) -> Page:
        if "port" not in self._facts:  # it was imported
            return super()._page()
        return lab.calibration_page(self._board, self, self._document)


def joined_facts(store: CalibrationStore | None, board: Board, run: Calibration) -> Document:
    """For a stored run at a temperature: the file that joins it with the unit's other temperatures."""
    if store is None or run.temperature_c is None:
        return {}
    try:
        found = store.find_for_unit(board, run.serial, run.points)
    except InputError as error:  # the run itself is saved
        warn(f"the run is not joined with the unit's others: {error}")
        return {}
    if found is None:
        return {}
    return {"joined": {"file": str(found[1]), "temperatures_c": found[0].temperatures_c}}


def _known_dead(unit: Device) -> list[int]:
    """The dead elements in the calibration of the board that was given, if that is this unit's own."""
    earlier = unit.require_board().calibration
    if earlier is None or earlier.serial != unit.identity.serial or not earlier.dead_elements:
        return []
    warn(
        f"element {', '.join(map(str, earlier.dead_elements))} is dead in the board's calibration, and is "
        "left out; to measure it again, give the board as `calibrated(None)`"
    )
    return list(earlier.dead_elements)


class CalibrateKeywords(BoardKeywords, LinkKeywords, BenchKeywords, total=False):
    pass


@public_call
def calibrate(
    device: DeviceOption = None,
    method: Annotated[
        str | None,
        Option(
            "How the channels are measured.",
            choices="calibration_method",
            implied="hadamard with a network analyser, or else power",
            common=True,
        ),
    ] = None,
    *,
    port: PortOption = None,
    board: BoardOption = None,
    states: Annotated[bool, Option("Also measure the states of every channel.", common=True)] = False,
    source_deg: Annotated[
        Angle | None,
        Option(
            "Where the source lies, in degrees. A positioner turns it there.",
            "ANGLE",
            implied="0",
            flags=("--source-angle",),
            common=True,
        ),
    ] = None,
    readings: Annotated[int, Option("The most readings per element, from 3.", "N")] = DEFAULT_READINGS,
    accuracy_deg: Annotated[
        float | None,
        Option("Stop once the rms error is below this many degrees, with 95% confidence.", "DEG", DEGREES),
    ] = None,
    bandwidth_hz: Annotated[
        float | None,
        Option(
            "Measure across this band about the frequency, which shows each channel's delay.",
            "HZ",
            HERTZ,
            implied="20% on a board with delay parts",
        ),
    ] = None,
    restart: Annotated[bool, Option("Do not resume an interrupted run.")] = False,
    temperature_c: TemperatureOption = None,
    store: StoreOption = True,
    output: CopyOption = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[CalibrateKeywords],
) -> CalibrationResult:
    """Measure a unit's channels, so that `flash` corrects for them, as `hwbeam calibrate` does.

    The store keeps the calibration and its readings, and an interrupted run resumes from there. With several
    frequencies in `frequency_hz`, the calibration also holds between them. Runs with a `temperature_c` join
    in the store, and hold between their temperatures.

    With a positioner, the readings are spread over several source angles, so that echoes and a near source
    are not taken for the unit's errors. ``to_dict()["room"]`` has what was found of them.

    Returns
    -------
    CalibrationResult

    Raises
    ------
    RequirementError
        If the readings do not support a calibration. Nothing but the readings is then stored.

    Examples
    --------
    >>> raw = "sim://?unit=raw"
    >>> calibration = hwbeam.calibrate(raw, board="ula8")
    >>> hwbeam.flash("ula8", "taylor", quantizer="round", port=raw).passed
    True
    """
    if output is not None:
        check_new(Path(output))
    keywords, grid = split_points(Keywords(options, board=board, port=one_of(device=device, port=port)))
    instruments = instruments_of(keywords)
    temperature_c = temperature_of(temperature_c)  # a mistake is refused before a port opens
    with opened_for(keywords) as unit:
        hardware = at_temperature(board_to_measure(unit, keywords, progress), temperature_c)
        hardware = hardware.with_dead(_known_dead(unit))
        points = tuple(grid.points(hardware.point))
        if bandwidth_hz is not None:
            points = over_band(hardware, points, bandwidth_hz)
        plan = Plan(method, states, source_deg, readings, restart, accuracy_deg, points)
        run = run_calibration(unit, hardware, plan, instruments, as_store(store), progress)
        facts = device_document(unit) | {
            "file": run.path and str(run.path),
            "copy": output and str(output),
            "resumed_readings": run.resumed,
            "bench": run.bench,
            "room": run.room,
            "passed": True,
        }
    if output is not None:
        run.calibration.save(output)
    facts |= joined_facts(as_store(store), hardware, run.calibration)
    return CalibrationResult.of(run.calibration, hardware, facts)

"""Putting a table on a board, and judging what the board then radiates."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Unpack

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, public_call
from hwbeam.app.job.devices import board_holding, opened, opened_for, warn_if_frequency_is_unused
from hwbeam.app.job.evaluation import Evaluation, device_document
from hwbeam.app.job.flashing import Requirements, StatedIntent, flash_job, specification_of
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.request import RequestKeys, override
from hwbeam.app.job.resolve import as_table, calibration_policy, resolve
from hwbeam.app.job.setup import shipped_board_of
from hwbeam.app.options.beams import BandwidthOption, CalibrationKeywords, DesignKeywords, MethodOption
from hwbeam.app.options.board import BoardKeywords, BoardOption
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import BOARD_KEYWORDS, GEOMETRY, Keywords, one_of
from hwbeam.app.options.lab import (
    BeamsOption,
    DeviceOption,
    LinkKeywords,
    MeasureKeywords,
    PortOption,
    RequirementKeywords,
)
from hwbeam.app.options.output import PlotKindOption, ProgressOption
from hwbeam.app.options.types import DesignLike, Directions, PathLike
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Reproduction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, UrgentWarning, warn
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.signals import unwinding_on_signals
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.recording import REPLAY_SCHEME
from hwbeam.targets.table.image import Table

_MOST_UNMEASURED_BEAMS = 4  # whose figures are printed; those of more would take longer than the flash


class Verification(BeamResult):
    """The verdict of `flash` or `verify`. A board that fails gives a result, not an error: check `passed`.

    Attributes
    ----------
    passed : bool
    verified : str
        How far the check went: "pattern", "readback" where nothing was measured, or "none" where a backend
        can read nothing back either.
    simulated : bool
        Whether the board was simulated.
    table : Table
        What the board holds.

    Examples
    --------
    >>> result = hwbeam.flash("ula8", "hann", quantizer="round", port="sim://?fault=dead:3")
    >>> result.passed, result.verified, result.simulated
    (False, 'pattern', True)
    """

    _command = "flash"

    def __init__(
        self,
        evaluation: Evaluation,
        device: Device,
        progress: Progress,
        plot_kind: str | None,
        keywords: Keywords,
        request: RequestKeys,
        took_newest_calibration: bool = False,
    ) -> None:
        assert evaluation.verdict is not None
        self.evaluation = evaluation
        self._request = request
        self._verdict = evaluation.verdict
        self._device = device_document(device)
        self._transmitter = None  # how to reach the board again, if it was left transmitting
        state = self._device["device"]
        transmits = state["mode"] == "tx" or device.steps_into_transmit(state["stepping"])
        if transmits and not device.port.lower().startswith(REPLAY_SCHEME):
            self._transmitter = {"port": keywords["port"], "board": device.board, "baud": keywords["baud"]}
        self._took_newest_calibration = took_newest_calibration
        self._progress = progress
        self._plot_kind = plot_kind
        self._prints_figures = not self.table.is_optimized and (
            keywords["measure"] or bool(self._verdict.trim) or len(self.table) <= _MOST_UNMEASURED_BEAMS
        )

    @property
    def passed(self) -> bool:
        return self._verdict.passed

    @property
    def verified(self) -> str:
        return self._verdict.verified

    @property
    def simulated(self) -> bool:
        return self._verdict.simulated

    @property
    def table(self) -> Table:
        return self._verdict.table

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """A command that fails after its call has left the board transmitting must still end in receive."""
        if self._transmitter is None:
            yield
            return
        try:
            with unwinding_on_signals():
                yield
        except BaseException:
            from hwbeam.app.api.off import off

            off(**self._transmitter)
            warn("the command did not finish, so the board was switched to receive again", UrgentWarning)
            raise

    def prepare(self) -> None:
        if self._prints_figures:
            super().prepare()

    def summary(self) -> list[Block]:
        from hwbeam.app.report.summary import outline_summary

        if self._prints_figures:
            return super().summary()
        return outline_summary(self.evaluation, self._device | self.evaluation.outline())

    def _describe(self) -> Document:
        trim = {"trim": self._verdict.trim} if self._verdict.trim else {}
        document = self._device | super()._describe() | trim
        if not self.passed and self.evaluation.board is not None:
            from hwbeam.lab.measuring.abilities import remedies  # a unit that passes needs none

            has_trimmable_beams = self.table.steering is None and not self.evaluation.pairs
            document["remedies"] = remedies(self.evaluation.board, has_trimmable_beams)
        return document

    def _reproduction(self, command: str | None) -> Reproduction:
        """It names the calibration that the flash began with: a trim or a new one changes the newest."""
        if not self._took_newest_calibration:
            return super()._reproduction(command)
        first_id = self.evaluation.first_calibration_id
        named = f"{first_id:#010x}" if first_id else False
        if not command:
            call = self._record.call.with_keywords(calibration=named)
            return Reproduction(str(call), call.is_complete)
        is_stated = " --calibration" in command or " --no-calibration" in command
        if command.startswith("hwbeam flash ") and not is_stated:
            command += f" --calibration {named}" if named else " --no-calibration"
        return Reproduction(command)


class FlashKeywords(DesignKeywords, LinkKeywords, MeasureKeywords, RequirementKeywords, total=False):
    pass


class VerifyKeywords(
    BoardKeywords, LinkKeywords, MeasureKeywords, RequirementKeywords, CalibrationKeywords, total=False
):
    bandwidth_hz: BandwidthOption


@public_call
def flash(
    board: BoardOption = None,
    method: MethodOption = None,
    *,
    port: PortOption = None,
    beams: BeamsOption = None,
    trim: Annotated[
        int | None,
        Option(
            "First measure the unit and choose better codes, with at most this many readings a beam.",
            "READINGS",
            note="What that learns is added to the store as the unit's newest calibration.",
            section="Measurement",
        ),
    ] = None,
    restart: Annotated[bool, Option("Do not resume an interrupted trim.", section="Measurement")] = False,
    plot_kind: PlotKindOption = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[FlashKeywords],
) -> Verification:
    """Design, quantize, push, read back, measure and judge, as `hwbeam flash` does.

    The connected unit's calibration is used if the store has one. Every refusal comes before anything is
    written. With no board named, it is that of the design, the table or the device.

    Returns
    -------
    Verification

    Examples
    --------
    >>> hwbeam.flash("ula8", "kaiser", steer_deg=20).passed
    True
    """
    keywords = Keywords(options, board=board, method=method, port=port, beams=beams)
    job = resolve(keywords, has_port=True)
    check_plot_kind(job.array, plot_kind)
    trim_request = None
    if trim is not None and (job.request.steerable or (job.table and job.table.steering)):
        raise InputError(
            f"{argument('trim')} chooses the codes of fixed beams, and here the controller computes them; "
            "run `hwbeam calibrate` in its place"
        )
    if trim is not None:
        from hwbeam.lab.trimming.run import TrimRequest  # with the fits, which a plain flash does not need

        job = replace(job, calibration=replace(job.calibration, will_calibrate=True))
        trim_request = TrimRequest(
            trim, specification_of(keywords, job.request), job.calibration.store, restart
        )
    elif restart:
        warn(f"{argument('restart', True)} has no effect without {argument('trim')}")
    requirements = Requirements.of(keywords, job.request, trim_request)
    flashable = job.board_to_flash()
    job.points_on(flashable)  # synthesizes the beams, so that a bad request is refused before a port opens
    with opened(keywords, flashable) as device:
        evaluation = flash_job(job, device, requirements, progress)
        return Verification(
            evaluation, device, progress, plot_kind, keywords, job.request, job.takes_newest_calibration
        )


@public_call
def verify(
    device: DeviceOption = None,
    beams: BeamsOption = None,
    progress: ProgressOption = no_progress,
    *,
    port: PortOption = None,
    board: BoardOption = None,
    design: Annotated[
        DesignLike | PathLike | None,
        Option(
            "What the beams are for. It also brings its board and its requirements.",
            "FILE.toml",
            implied="as they were flashed from this computer",
            common=True,
        ),
    ] = None,
    steer_deg: Annotated[
        Directions | None,
        Option(
            "Or their directions in order, in degrees. Of a steerable table, those to measure.",
            "ANGLE",
            repeats=True,
        ),
    ] = None,
    nulls_deg: Annotated[
        Directions | None, Option("And their nulls, in degrees.", "ANGLE", flags=("--null",), repeats=True)
    ] = None,
    table: Annotated[
        Table | PathLike | None,
        Option("Measure this table in place of the board's, and store nothing.", "FILE"),
    ] = None,
    plot_kind: PlotKindOption = None,
    **options: Unpack[VerifyKeywords],
) -> Verification:
    """Measure and judge the table that a board holds, as `hwbeam verify` does.

    Its beam is restored, unless that transmits.

    With no board named, it is the device's, or else the shipped one whose wiring and geometry the table
    records. The calibration that made the table is looked up in the store.

    Returns
    -------
    Verification

    Examples
    --------
    >>> with hwbeam.connect("sim://", "ula8") as device:
    ...     hwbeam.verify(device).passed
    True
    """
    from hwbeam.app.job.verifying import verify_device  # which `flash` does not need

    keywords = Keywords(options, board=board, port=one_of(device=device, port=port), beams=beams)
    point = PointGrid.of(keywords["frequency_hz"], keywords["mode"])
    if len(point.modes) > 1:  # a board is opened in one mode, and every mode of its table is measured
        keywords = keywords.changed(mode=None)
    stated = StatedIntent(None, steer_deg, nulls_deg, point)
    _check_stated(keywords, stated, design, table)
    request = override(None, keywords)
    if design is not None:
        job = resolve(keywords.changed(design=design))
        request = job.request
        stated = StatedIntent(job.design, point=point, steerable=job.steerable)
        if job.setup.board is not None:
            keywords = keywords.without(BOARD_KEYWORDS).changed(board=job.setup.board)
    requirements = Requirements.of(keywords, request)
    live = None if table is None else as_table(table)
    if (
        live is not None
        and not keywords.given(*GEOMETRY)
        and getattr(keywords["port"], "board", None) is None
    ):
        keywords = keywords.changed(board=shipped_board_of(live))
    with opened_for(keywords) as unit:
        judged = live or unit.read(progress)
        if judged.steering is None:
            warn_if_frequency_is_unused(judged, keywords)
            _check_for_listed_beams(keywords, stated)
        hardware = board_holding(unit, judged, keywords)
        unit.check_fingerprint(judged.fingerprint, "the table")
        check_plot_kind(hardware.array, plot_kind)
        policy = calibration_policy(keywords)
        evaluation = verify_device(
            unit, hardware, judged, policy, requirements, progress, stated, is_live=live is not None
        )
        return Verification(evaluation, unit, progress, plot_kind, keywords, request)


def _check_stated(keywords: Keywords, stated: StatedIntent, design: object, table: object) -> None:
    if design is not None and (stated.steer_deg is not None or stated.nulls_deg is not None):
        raise InputError(
            f"{argument('design')} holds the beams; drop {argument('steer_deg')} and {argument('nulls_deg')}"
        )
    if table is not None and not keywords["measure"]:
        raise InputError(f"{argument('table')} is only measured; drop {argument('measure', False)}")


def _check_for_listed_beams(keywords: Keywords, stated: StatedIntent) -> None:
    if stated.steerable is not None:
        raise InputError("the design is steerable, and the table holds no steering data; flash it first")
    if stated.point.modes:
        warn(f"{argument('mode')} has no effect, as each of the table's beams has its own")
    for name in ("steer_deg", "nulls_deg"):
        if getattr(stated, name) is not None and not keywords["measure"]:
            warn(f"{argument(name)} has no effect, as no beam is measured")

"""The board that the page controls: its previews, which touch no hardware, and its jobs, which do."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import hwbeam
from hwbeam.app.job.devices import board_to_measure
from hwbeam.app.job.resolve import calibration_policy
from hwbeam.app.live.curves import beam_view, measured_view
from hwbeam.app.live.link import PageLink
from hwbeam.app.live.settings import Arguments, JobRequest, Settings, command_line
from hwbeam.app.options.beams import CalibrationKeywords
from hwbeam.app.options.declaration import keywords_in
from hwbeam.app.options.keywords import BOARD_KEYWORDS, GEOMETRY, Keywords
from hwbeam.app.options.lab import BenchKeywords
from hwbeam.app.report.grid import VerdictLine
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, recording_warnings, warn
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress
from hwbeam.devices.link import notices

Document = dict[str, Any]
_KEPT_DESIGNS = 8  # enough that a job finds the codes on screen without a second search


class ServedBoard:
    """`keywords` are those that the server was started with."""

    def __init__(self, connect: Callable[[], hwbeam.Device], keywords: Keywords) -> None:
        self._port = keywords.only(("port", "baud")).values
        self._instruments = keywords.only(keywords_in(BenchKeywords)).values
        self._calibration = keywords.only(keywords_in(CalibrationKeywords)).values
        self._designed = lru_cache(_KEPT_DESIGNS)(self._design)
        self._calibrated = lru_cache(self._with_calibration)
        self._result: hwbeam.Result | None = None
        self._result_command: str | None = None
        self.link = PageLink(connect)
        device = self.link.first_device
        try:
            self.board = board_to_measure(device, keywords, lambda *_: None)
            self._setup = keywords.only(BOARD_KEYWORDS).values
            if not keywords.given(*GEOMETRY):
                self._setup = {"board": self.board.source or self.board} | self._setup
            self._note_unit(device)
            self.link.note_status(device)
            self._calibrated("rx")
        except BaseException:
            device.close()
            raise

    def preview(self, settings: Settings) -> Document:
        warnings: list[str] = []
        with recording_warnings(warnings):
            design = self._designed(settings.model_dump_json())
            document = design.to_dict()
        count = len(document["beams"])
        beam = document["beams"][min(settings.beam, count - 1)]
        keywords = self._setup | settings.keywords()
        # A board that was made from keywords has no name for a design file to give.
        saved = design if self.board.source else hwbeam.design(keywords.pop("board", None), **keywords)
        return beam_view(design.array, beam, settings.phi_deg or 0.0) | {
            "beams": count,
            "calibration": document["calibration"],
            "warnings": list(dict.fromkeys([*self._calibrated(settings.mode)[1], *document["warnings"]])),
            "command": self._command("flash", settings),
            "design_file": _design_file(saved),
        }

    def run(self, request: JobRequest, progress: Progress) -> Document:
        with self.link.used() as device:
            try:
                progress("", 0, 0)  # it may have been cancelled already
                if device.identity.serial != self._identity.serial:  # another unit was plugged in
                    self._forget_calibration(device)
                device.board = self.board
                self._restart_after_fault(device)
                ending = self._run(device, request, progress)
                if request.settings.mode == "tx":
                    progress("", 0, 0)  # a late Cancel must still end in receive
                return ending
            finally:
                self._note_unit(device)
                if request.kind in ("calibrate", "trim"):
                    self._forget_calibration(device)

    def report(self) -> str:
        """The HTML report of the last job that has one."""
        if self._result is None:
            raise InputError("there is no report yet; sweep, calibrate, trim or flash first")
        with tempfile.TemporaryDirectory() as folder:
            (path,) = self._result.write(command=self._result_command, report=Path(folder) / "report.html")
            return path.read_text(encoding="utf-8")

    def _restart_after_fault(self, device: hwbeam.Device) -> None:
        """A job is the user's answer to a fault only once the page has been told of that."""
        if not device.can_transmit or (state := device.state()).parts_ready:
            return
        if state.fault is not None and self.link.status["fault"] is None:
            raise LinkError(notices.found_fault(device.port, state))
        device.restart()

    def _run(self, device: hwbeam.Device, request: JobRequest, progress: Progress) -> Document:
        settings = request.settings
        kind = request.kind
        board = self.board.in_mode(settings.mode)
        measuring: Arguments = self._instruments | {"progress": progress}
        result: hwbeam.Result
        if kind == "calibrate":
            if "calibration" in self._calibration or self._calibration.get("store", True) in (None, False):
                raise InputError(
                    "the page would not use a new calibration; start it without "
                    f"{argument('calibration')} or {argument('calibration', False)}, and with a store"
                )
            store = self._calibration.get("store", True)
            stated = Keywords(temperature_c=self._calibration.get("temperature_c")).values
            result = hwbeam.calibrate(device, board=board, store=store, **stated, **measuring)
            command = command_line(
                "calibrate", self._setup | settings.mode_keywords() | self._port | self._instruments | stated
            )
            return self._ending(result, command)
        if kind in ("flash", "trim"):
            trim: Arguments = {"trim": request.trim_readings} if kind == "trim" else {}
            keywords = self._hardware_keywords(settings) | trim
            if settings.bits and not trim:
                keywords = {"table": self._table(settings)}
            flashed = result = hwbeam.flash(board, port=device, **keywords, **self._calibration, **measuring)
            beam = min(settings.beam, len(flashed.table) - 1)
            if flashed.passed or settings.mode == "rx":
                device.select(beam)
            command = None if settings.bits else self._command("flash", settings, trim)
            return self._ending(result, command) | self._measured(result, beam, settings)
        table = self._table(settings)
        beam = min(settings.beam, len(table) - 1)
        if kind == "apply" or settings.mode == "rx":  # a sweep in transmit ends in receive
            device.set_codes(table.codes[beam], settings.mode)
        if kind == "apply":
            return {}
        keywords = {"table": table, "require_measured": True, **self._calibration, **measuring}
        result = hwbeam.verify(device, [beam], board=board, **keywords)
        return self._ending(result, None) | self._measured(result, beam, settings)

    def _ending(self, result: hwbeam.Result, command: str | None) -> Document:
        self._result = result
        self._result_command = command
        verdicts = [block.text for block in result.summary() if isinstance(block, VerdictLine)]
        return {
            "text": str(result),
            "verdict": " ".join(verdicts),
            "passed": getattr(result, "passed", True),
            "command": command,
        }

    def _measured(self, result: hwbeam.Result, beam: int, settings: Settings) -> Document:
        measured = result.to_dict()["beams"][beam].get("measured")
        if measured is None:
            return {}
        view = measured_view(self.board.array, measured, settings.phi_deg or 0.0)
        return {"measured": view | {"settings": settings.model_dump()}}

    def _design(self, settings_json: str) -> hwbeam.Design:
        settings = Settings.model_validate_json(settings_json)
        # A calibration is of the board's own parts.
        board = self.board if settings.bits else self._calibrated(settings.mode)[0]
        return hwbeam.design(board, **settings.keywords())

    def _hardware_keywords(self, settings: Settings) -> Arguments:
        """With other bit counts, the board imitates them: it takes its codes nearest to their gains."""
        if settings.bits is None:
            return settings.keywords()
        beams = self._designed(settings.model_dump_json()).to_dict()["beams"]
        weights = [[complex(*pair) for pair in beam["quantized"]["weights"]] for beam in beams]
        return {"weights": weights, "quantizer": "round", **settings.mode_keywords()}

    def _table(self, settings: Settings) -> hwbeam.Table:
        designed = self._designed(settings.model_dump_json()).table
        assert designed is not None and designed.origin is not None
        if settings.bits is None:
            return designed
        table = hwbeam.design(self._calibrated(settings.mode)[0], **self._hardware_keywords(settings)).table
        assert table is not None and table.origin is not None
        # The imitation is judged by the page's request, and not as plain weights.
        return replace(table, origin=replace(table.origin, intents=designed.origin.intents))

    def _command(self, name: str, settings: Settings, more: Arguments | None = None) -> str | None:
        keywords = self._setup | settings.keywords() | (more or {})
        if settings.bits is not None:
            return command_line("design", keywords)
        return command_line(name, keywords | self._port | self._instruments | self._calibration)

    def _with_calibration(self, mode: Mode) -> tuple[hwbeam.Board, list[str]]:
        """The board as `flash` would predict it for this unit, and the warnings of looking that up."""
        policy = calibration_policy(Keywords(self._calibration))
        warnings: list[str] = []
        board = self.board.in_mode(mode)
        with recording_warnings(warnings):
            try:
                board, _ = policy.for_new_table(board, self._identity)
            except InputError as error:
                if policy.temperature_c is None or policy.given or board.calibration:
                    raise
                # The page must open at a new temperature, to calibrate there. Its flash is still refused.
                warn(f"the page uses no calibration yet: {error}")
        return board, warnings

    def _forget_calibration(self, device: hwbeam.Device) -> None:
        self._identity = device.identity
        self._calibrated.cache_clear()
        self._designed.cache_clear()

    def _note_unit(self, device: hwbeam.Device) -> None:
        device.board = self.board
        self._identity = device.identity


def _design_file(design: hwbeam.Design) -> str | None:
    try:
        return design.to_toml()
    except InputError:  # a board that exists only as a Python object
        return None

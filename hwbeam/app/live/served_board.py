"""The board that the page controls: what it holds, and the previews, which touch no hardware."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import hwbeam
from hwbeam.app.job.devices import board_to_measure
from hwbeam.app.job.evaluation import calibration_document, code_objects
from hwbeam.app.live.calibrations import Calibrations
from hwbeam.app.live.curves import beam_view, cut_view
from hwbeam.app.live.holding import Holding
from hwbeam.app.live.link import PageLink
from hwbeam.app.live.outcome import Outcome
from hwbeam.app.live.settings import Arguments, Settings, command_line
from hwbeam.app.live.shown import Shown, ShownCodes, TrimmedTable, design_of
from hwbeam.app.live.values import Asked
from hwbeam.app.live.wording import for_page
from hwbeam.app.options.beams import CalibrationKeywords
from hwbeam.app.options.declaration import keywords_in
from hwbeam.app.options.keywords import BOARD_KEYWORDS, GEOMETRY, Keywords
from hwbeam.app.options.lab import BenchKeywords, RequirementKeywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, recording_warnings, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import no_progress
from hwbeam.targets.table.image import Table

Document = dict[str, Any]
UnitAndTable = tuple[str | None, str | None]


@dataclass(frozen=True)
class Written:
    """The table that the page last stored."""

    where: UnitAndTable
    tab: str
    check: str  # "passed", "failed", "unmeasured", or "none" if the job did not get that far
    trimmed: TrimmedTable | None


@dataclass(frozen=True)
class Finding:
    """The last job's outcome. It is of one unit, while that holds one table."""

    where: UnitAndTable
    outcome: Outcome
    subject: Document  # the `key` of the previews that it is a verdict on, and its `beam`, or None for all
    number: int


@dataclass(frozen=True)
class Steered:
    """The beam that the board last computed for the page."""

    codes: Ints
    place: Document


class ServedBoard:
    """`keywords` are those that the server was started with."""

    def __init__(self, connect: Callable[[], hwbeam.Device], keywords: Keywords) -> None:
        self.port = keywords.only(("port", "baud")).values
        self.instruments = keywords.only(keywords_in(BenchKeywords)).values
        self.first_requirements = keywords.only(keywords_in(RequirementKeywords)).values
        self.written: Written | None = None
        self.found: Finding | None = None
        self.steered: Steered | None = None
        self.link = PageLink(connect)
        device = self.link.first_device
        try:
            self.board = board_to_measure(device, keywords, no_progress)
            self.setup = keywords.only(BOARD_KEYWORDS).values
            if not keywords.given(*GEOMETRY):
                self.setup = {"board": self.board.source or self.board} | self.setup
            self.link.board = self.board
            self.link.note_holding(device)
            self.calibrations = Calibrations(
                self.board, keywords.only(keywords_in(CalibrationKeywords)).values
            )
            self.calibrations.newest(device.identity, "rx")
            self.codes = ShownCodes(self.board, self.calibrations)
        except BaseException:
            device.close()
            raise

    def status(self) -> Document:
        status = self.link.status
        holding = self.link.holding
        written = self.own_table(holding)
        table = holding.table_document()
        if table is not None and written is not None:
            table |= {"tab": written.tab, "check": written.check, "trimmed": written.trimmed is not None}
        steered = self._steered_place(holding)
        finding = self.finding
        stamp = self.calibrations.stamp(holding.identity)
        return status | {
            "table": table,
            "codes": None if holding.codes is None else self._code_objects(holding.codes),
            "steered": steered,
            "finding": finding and finding.number,
            # A preview holds for as long as this stays the same.
            "basis": _digest(holding.unit_and_table, stamp, bool(written and written.trimmed)),
        }

    @property
    def finding(self) -> Finding | None:
        """None once the table or the unit is another."""
        found = self.found
        return found if found and found.where == self.link.holding.unit_and_table else None

    def own_table(self, holding: Holding) -> Written | None:
        written = self.written
        return written if written and written.where == holding.unit_and_table else None

    def asked(self, settings: Settings) -> Asked:
        mask = {name: value for name, value in self.first_requirements.items() if name == "require_mask"}
        asked = Asked.of(settings, self.board.array, mask)
        if asked.on_board and (hertz := self._usual_frequency_hz()):
            return replace(asked, beams={"frequency_hz": hertz} | asked.beams)
        return asked

    def _usual_frequency_hz(self) -> float | None:
        """For steering: the server's own, or else that of the listed beam, where the table has a band."""
        if "frequency_hz" in self.setup:
            return self.board.frequency_hz
        table = self.link.holding.table
        has_band = table is not None and table.steering is not None and len(table.steering.frequencies_hz) > 1
        return table.frequency_hz if table is not None and has_band else None

    def trimmed_for(self, asked: Asked) -> TrimmedTable | None:
        written = self.own_table(self.link.holding)
        trimmed = written.trimmed if written else None
        return trimmed if trimmed and trimmed.asked.key == asked.key else None

    def shown(self, asked: Asked, is_draft: bool = False) -> Shown:
        holding = self.link.holding
        if asked.on_board:
            return self.codes.steered(asked, holding)
        if trimmed := self.trimmed_for(asked):
            return self.codes.trimmed(asked, trimmed, holding)
        return self.codes.designed(asked.rounded() if is_draft else asked, holding)

    def key_of(self, asked: Asked, shown: Shown) -> str:
        """Equal for previews of the same beams and requirements. A draft has that of its search."""
        holding = self.link.holding
        source = holding.crc32 if shown.stage in ("trimmed", "steered") else shown.table.calibration_id
        return _digest(asked.key, asked.requirements, holding.identity.serial, source)

    def preview(self, settings: Settings) -> Document:
        warnings: list[str] = []
        with recording_warnings(warnings):
            asked = self.asked(settings)
            shown = self.shown(asked, settings.draft)
            evaluation = shown.evaluation
            number = shown.number(asked)
            if asked.beam > number and len(shown.table) > 1:
                warn(f"{argument('beam')}: the last beam is {number}, so that one is shown")
            view = beam_view(evaluation.beams[number], shown.intent, asked.phi_deg(number))
        assert evaluation.table is not None and evaluation.board is not None
        return view | {
            "key": self.key_of(asked, shown),
            "beam": number,
            "stage": shown.stage,
            "is_draft": shown.stage == "rounded" and settings.quantizer == "search",
            "numbers": asked.numbers,
            "limits": _limits(asked.requirements),
            "beams": len(shown.table),
            "codes": code_objects(evaluation.table, evaluation.table.codes[number]),
            "board_codes": code_objects(shown.table, shown.table.codes[number]),
            "calibration": calibration_document(evaluation.board, evaluation.calibration_file),
            "warnings": [
                for_page(one, asked.on_board) for one in dict.fromkeys([*shown.warnings, *warnings])
            ],
            "command": command_line(*self.call_for(asked)),
            "design_file": self._design_file(asked, shown.design),
        }

    def held_cut(self, phi_deg: float) -> Document:
        """The pattern of the codes that the board reports, as the unit's newest calibration predicts it."""
        holding = self.link.holding
        if holding.codes is None:
            raise InputError("the board cannot tell its codes")
        point = holding.point
        if place := self._steered_place(holding):
            point = OperatingPoint(place["frequency_hz"], point.mode)
        board = self.calibrations.newest(holding.identity, point.mode).board
        board = board.at_frequency(point.frequency_hz or board.frequency_hz)
        cut = cut_view(board.array, board.gains(holding.codes), phi_deg)
        return cut | {"codes": self._code_objects(holding.codes)}

    def call_for(self, asked: Asked) -> tuple[str, Arguments]:
        """The command that gives what is on screen, and its keywords."""
        if asked.on_board:
            stated = Keywords(self.calibrations.keywords).only(("temperature_c",)).values
            return "select", self.board_alone | stated | asked.keywords | self.port
        if asked.bits:
            return "design", self.setup | asked.keywords
        keywords = self.setup | asked.keywords
        if trimmed := self.trimmed_for(asked):
            keywords |= trimmed.asked.requirements | {"trim": trimmed.readings} | self.lab_keywords
            return "flash", keywords | self.calibrations.keywords_naming(trimmed.untrimmed)
        return "flash", keywords | asked.requirements | self.lab_keywords

    @property
    def lab_keywords(self) -> Arguments:
        return self.port | self.instruments | self.calibrations.keywords

    @property
    def board_alone(self) -> Arguments:
        """For `select`, which takes a board's name and none of the options that change it."""
        return {"board": self.setup["board"]} if self.setup.keys() == {"board"} else {}

    def _steered_place(self, holding: Holding) -> Document | None:
        steered = self.steered
        if steered is None or holding.codes is None or holding.state.active_beam is not None:
            return None
        return steered.place if holding.is_steerable and (holding.codes == steered.codes).all() else None

    def _code_objects(self, codes: Ints) -> list[Document]:
        return code_objects(Table(codes[None], self.board.channel.fields, self.board.fingerprint), codes)

    def _design_file(self, asked: Asked, design: hwbeam.Design | None) -> str | None:
        try:
            if design is not None and not self.board.source:  # it has no name for a design file to give
                design = design_of(self.setup | asked.keywords | asked.requirements)
            return None if design is None else design.to_toml()
        except InputError:  # a board that exists only as a Python object
            return None


def _limits(requirements: Arguments) -> Document:
    """Those that can be drawn, in dB below the peak."""
    names = {"require_sidelobe_db": "sidelobes", "require_null_db": "nulls"}
    return {label: -abs(requirements[name]) for name, label in names.items() if name in requirements}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

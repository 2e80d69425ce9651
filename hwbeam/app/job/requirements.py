"""What a flash or a verification insists on, and whether the bench can show it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from hwbeam.app.job.devices import instruments_of
from hwbeam.app.job.request import RequestKeys
from hwbeam.app.options.keywords import Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.devices.instruments.bench import Bench, Instruments, open_bench
from hwbeam.devices.instruments.benchfile import BenchFile
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.verification.specification import KEYWORDS, RULES, Specification
from hwbeam.lab.verification.verdict import can_measure
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import (
    known_bandwidth,
)

if TYPE_CHECKING:
    from hwbeam.lab.trimming.run import TrimRequest


@dataclass(frozen=True)
class Requirements:
    """What a caller insists on, which beams are measured (None: all), and with what."""

    hardware: bool = False
    measured: bool = False
    beams: tuple[int, ...] | None = None
    instruments: Instruments = field(default_factory=Instruments)
    specification: Specification = field(default_factory=Specification)
    trim: "TrimRequest | None" = None
    bandwidth_hz: float | None = None  # whose edges are measured too

    @classmethod
    def of(cls, keywords: Keywords, request: RequestKeys, trim: "TrimRequest | None" = None) -> Self:
        beams = _beams_to_measure(keywords)
        instruments = instruments_of(keywords)
        if beams == () and instruments.are_named and trim is None:
            warn("the instruments are not used, as no beam is measured")
        if beams == () and trim is None:
            keywords.warn_of_unused(("source_distance_m",), "no beam is measured")
        specification = specification_of(keywords, request)
        return cls(
            keywords["require_hardware"],
            keywords["require_measured"],
            beams,
            instruments,
            specification,
            trim,
            request.quantizer.bandwidth_hz,
        )

    def for_table(self, table: Table | None, store: CalibrationStore | None) -> Self:
        """A table is judged over the band that it was made for, unless another is given.

        Codes from `optimize` have no predicted pattern to be judged by, so they are only read back.
        """
        if table is None:
            return self
        if not table.is_optimized:
            return replace(self, bandwidth_hz=self.bandwidth_hz or known_bandwidth(store, table))
        if self.beams == ():
            return self
        cause = "`hwbeam optimize` found this table's codes, and no pattern is predicted for them"
        insisting = {
            "require_measured": self.measured,
            "beams": self.beams,
            **dict.fromkeys(self.specification.names, True),
        }
        if names := [name for name, is_given in insisting.items() if is_given]:
            raise InputError(f"{cause}; drop {argument(names[0])}")
        if self.instruments.are_named:
            warn(f"{cause}, so the instruments are not used")
        return replace(self, beams=())

    def check(self, intents: Sequence[Beam], board: Board) -> None:
        """A limit must apply to some beam that is measured, or it could not fail."""
        if self.bandwidth_hz is not None:
            QuantizerSpec(name="round", bandwidth_hz=self.bandwidth_hz).for_board(board)
        measured = [beam for number, beam in enumerate(intents) if number in (self.beams or [number])]
        self.specification.check(measured or intents, board.array)

    @contextmanager
    def checked(self, device: Device, board: Board, points: Sequence[OperatingPoint]) -> Iterator[Bench]:
        """The bench, once it is certain that the requirements can be met. There is a point for each beam."""
        if self.hardware and device.identity.simulated:
            raise RequirementError(
                f"{argument('require_hardware', True)}: {device.port} is a simulated board; "
                f"give {argument('port')} or set HWBEAM_PORT"
            )
        for beam in self.beams or ():
            if not 0 <= beam < len(points):
                raise InputError(
                    f"there is no beam {beam} to measure: the table has beams 0 to {len(points) - 1}"
                )
        needed = list(points if self.beams is None or self.trim else (points[beam] for beam in self.beams))
        if len(set(points)) > 1 and needed:
            board = board.at(needed[0])
        unused = nullcontext(Bench(BenchFile(), None, None))
        with open_bench(self.instruments, device, board) if needed else unused as bench:
            self._check_bench(bench, device, board, needed)
            yield bench

    def _check_bench(
        self, bench: Bench, device: Device, board: Board, points: Sequence[OperatingPoint]
    ) -> None:
        if self.trim is not None:
            bench.require_detector()
        insisting = [argument(name) for name in self.specification.names]
        if self.measured:
            insisting.insert(0, argument("require_measured", True))
        if insisting and not can_measure(bench, board):
            raise RequirementError(f"{insisting[0]}: the pattern would not be measured on {device.port}")
        if self.instruments.are_named and self.beams != () and not (bench.can_measure_patterns or self.trim):
            bench.require_detector()
            raise InputError(
                f'{self.instruments.bench} names no positioner; add one, or kind = "none" to sweep the beam'
            )
        is_used = self.trim is not None or bench.can_measure_patterns
        if is_used and not bench.can_tune and len({point.frequency_hz for point in points}) > 1:
            advice = (
                "flash one frequency at a time"
                if self.trim
                else (f"choose those of one with {argument('beams')}, or give {argument('measure', False)}")
            )
            raise InputError(
                f"the beams are for several frequencies, and this bench cannot be tuned; {advice}"
            )


def specification_of(keywords: Keywords, request: RequestKeys) -> Specification:
    """With no measurement, a design file's limits are passed over, and the keywords' are refused."""
    specification = Specification.of(request)
    if not specification.names:
        # The judged angles may also be a steerable beam's range.
        rules = [name for name in RULES if not (name == "judge_deg" and request.steerable)]
        keywords.warn_of_unused(rules, f"no limit is given, such as {argument('require_sidelobe_db')}")
    if _beams_to_measure(keywords) != ():
        return specification
    if given := keywords.given(*KEYWORDS):
        raise InputError(f"{argument(given[0])} needs a measurement; drop {argument('measure', False)}")
    if specification.names:
        warn("the design file's specification is not judged, as no beam is measured")
    return Specification()


def _beams_to_measure(keywords: Keywords) -> tuple[int, ...] | None:
    chosen = None if keywords["beams"] is None else tuple(keywords["beams"])
    if keywords["measure"]:
        return chosen
    if chosen:
        raise InputError(
            f"{argument('beams')} asks for a measurement, and {argument('measure', False)} for none"
        )
    return ()

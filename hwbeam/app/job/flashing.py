"""Flashing, with every refusal made before anything is written."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from hwbeam.app.job.beams import listed_angles
from hwbeam.app.job.devices import instruments_of
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.job import Job
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.request import RequestKeys
from hwbeam.app.options.keywords import Keywords
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.base.tomlfile import validate
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES, Beam, has_pairs
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.devices.instruments.bench import Bench, Instruments, open_bench
from hwbeam.devices.instruments.benchfile import BenchFile
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.verification.specification import KEYWORDS, RULES, Specification
from hwbeam.lab.verification.verdict import Inspection, Verdict, can_measure, verify_table
from hwbeam.targets.table.image import Table, table_size
from hwbeam.targets.table.intent import (
    designed_beams,
    inferred_beam,
    known_bandwidth,
    known_beams,
    recalled_coupling,
    remember_intent,
    with_inferred_pairs,
)
from hwbeam.targets.table.made_for import remember_array
from hwbeam.targets.table.record import naming_lost_record

if TYPE_CHECKING:
    from hwbeam.app.job.steerable import SteerablePlan
    from hwbeam.lab.trimming.run import TrimRequest

Item = TypeVar("Item")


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


def flash_job(job: Job, device: Device, requirements: Requirements, progress: Progress) -> Evaluation:
    requirements = requirements.for_table(job.table, job.calibration.store)
    board, path = job.calibrated_board(device.identity)
    first_calibration_id = board.calibration.id if board.calibration else 0
    device.board = board
    job = job.for_calibrated(board)
    design = job.design
    points = job.points_on(board)
    specification = requirements.specification
    store = job.calibration.store
    trim = requirements.trim
    trimmed = None
    intents: Sequence[Beam] = (
        job.require_design().beams if job.table is None else beams_of(job.table, board, specification, store)
    )
    steered = None
    if job.steerable is not None or (job.table is not None and job.table.steering is not None):
        from hwbeam.app.job.steered import SteeredJob  # seldom needed

        steered = SteeredJob.of(
            board, job.table_for(board, progress), requirements.beams, specification, job.calibration
        )
        intents = steered.intents
        points = steered.points
    with naming_lost_record(store, job.table):
        requirements.check(intents, board)
    if trim is not None:
        if design is None:
            raise InputError(f"{argument('trim')} needs a design to aim for, and finished codes have none")
        trim.check(board)
        if has_pairs(intents):
            raise InputError(
                f"{argument('trim')} changes each beam alone, and would lose a monopulse pair's phase; "
                "use `hwbeam calibrate`, which the pair then allows for"
            )
    with device.on_trial() as trial, requirements.checked(device, board, points) as bench:
        if steered is not None:
            device.check_room(len(steered.table.image), steers=True)
            steered.check_bench(bench)
        elif design is not None:  # before a long search, not after it
            device.check_room(table_size(board, points))
        table = steered.table if steered else job.table_for(board, progress, is_for_use=True)
        if trim is not None:
            from hwbeam.lab.trimming.run import trim_table

            trim = replace(trim, is_verified=requirements.beams != () and bench.can_measure_patterns)
            trimmed = trim_table(device, bench, board, table, intents, trim, progress)
            table = trimmed.table
            board = trimmed.board
            if trimmed.is_new:
                path = trimmed.path
            device.board = board
        written = device.write_table(table, progress, job.calibration.force)
        coupled = trimmed.coupled if trimmed else recalled_coupling(store, table)
        if store is not None and (asked := designed_beams(table)):
            remember_intent(store, table, asked, coupled)
        remember_array(store, table, board, job.request.array)
        if device.identity.volatile:
            warn(
                f"the table on {device.port} is volatile: a reset or a power cut loses it; "
                "`hwbeam build` can build it in"
            )
        inspection = Inspection(
            requirements.beams,
            specification,
            intents,
            coupled=coupled,
            bandwidth_hz=requirements.bandwidth_hz,
        )
        if trimmed is not None:
            inspection = replace(inspection, rooms=trimmed.rooms)
        verify = steered.verify if steered else verify_table
        verdict = verify(device, bench, board, table, inspection, progress)
        trial.has_passed = verdict.passed
        if trimmed is not None:  # it used the bench, even if no beam was then measured
            verdict = replace(verdict, bench=bench.description())
    device.conclude()
    verdict = replace(verdict, written=written, trim=trimmed.document if trimmed else None)
    return replace(
        evaluation_of(design, board, verdict, path, intents), first_calibration_id=first_calibration_id
    )


def evaluation_of(
    design: IdealBeams | None, board: Board, verdict: Verdict, path: Path | None, intents: Sequence[Beam]
) -> Evaluation:
    """Of a steerable table, the beams that are shown are those that were measured."""
    if verdict.steering is None or not verdict.measurements:
        return Evaluation(
            board.array,
            design,
            board,
            verdict.table,
            verdict,
            path,
            bandwidth_hz=verdict.bandwidth_hz,
            intents=intents,
        )
    modelled = verdict.steering.modelled
    board = board.at(modelled.points[0])
    return Evaluation(board.array, None, board, modelled, verdict, path)


@dataclass(frozen=True, eq=False)
class StatedIntent:
    """What the caller says that a table's beams are for, since a table holds only codes."""

    design: IdealBeams | None = None
    steer_deg: Any = None
    nulls_deg: Any = None
    point: PointGrid = field(default_factory=PointGrid)  # at which a steerable table is to be measured
    steerable: "SteerablePlan | None" = None  # of the design

    def applied_to(self, beams: list[Beam], array: Array) -> list[Beam]:
        if self.design is not None:
            return _one_each(list(self.design.beams), beams, "design")
        if self.steer_deg is None and self.nulls_deg is None:
            return beams
        keywords = {
            name: listed_angles(name, getattr(self, name), array)
            for name in ("steer_deg", "nulls_deg")
            if getattr(self, name) is not None
        }
        spec = validate(BeamSpec, {"method": "uniform", **keywords})
        if self.nulls_deg is not None:
            beams = [replace(beam, nulls=spec.nulls(array)) for beam in beams]
        if self.steer_deg is not None:
            directions = _one_a_beam_or_pair(spec.directions(array), beams)
            beams = [
                replace(beam, steer=one, asked_steer=None, name="")
                for beam, one in zip(beams, directions, strict=True)
            ]
        return beams


def _one_each(items: list[Item], beams: Sequence[Beam], name: str) -> list[Item]:
    """A table repeats its directions at each operating point."""
    if len(beams) % len(items):
        raise InputError(f"{argument(name)} gives {len(items)} beams, and the table has {len(beams)}")
    return items * (len(beams) // len(items))


def _one_a_beam_or_pair(directions: list[Direction], beams: Sequence[Beam]) -> list[Direction]:
    """A direction for each beam. As in the design, the beams of a monopulse pair share one."""
    if not has_pairs(beams):
        return _one_each(directions, beams, "steer_deg")
    starts = [beam.monopulse not in DIFFERENCE_ROLES for beam in beams]
    if sum(starts) % len(directions):
        raise InputError(
            f"{argument('steer_deg')} gives {len(directions)} directions, and the table has {sum(starts)}, "
            "as the beams of a monopulse pair share one"
        )
    return [directions[(count - 1) % len(directions)] for count in accumulate(starts)]


def beams_of(
    table: Table,
    board: Board,
    specification: Specification,
    store: CalibrationStore | None,
    stated: StatedIntent | None = None,
) -> list[Beam]:
    """What a specification is judged against: as stated, or else as flashed, or else as predicted."""
    stated = stated or StatedIntent()
    gains = table.gains(board)
    beams = known_beams(store, table, gains)
    if beams is None:
        is_stated = any(one is not None for one in (stated.design, stated.steer_deg, stated.nulls_deg))
        if not (specification.names or is_stated):
            return []
        if specification.pointing_deg is not None and stated.design is None and stated.steer_deg is None:
            warn(
                "the table's design is not on this computer, so pointing is judged against each beam's "
                f"predicted peak; `hwbeam verify` takes {argument('steer_deg')} and {argument('design')}"
            )
        arrays = {point: board.at(point).array for point in set(table.points)}
        beams = [inferred_beam(arrays[point], one) for one, point in zip(gains, table.points, strict=True)]
        beams = with_inferred_pairs([arrays[point] for point in table.points], beams)
    return stated.applied_to(beams, board.array)

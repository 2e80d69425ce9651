"""What a job found out about its beams, and the JSON document that says so."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hwbeam.array.elementmetrics import is_polarized
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak, warn_of_impossible_figures
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, Ints, pairs
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.beams.studies.statistics import expected_under_tolerances
from hwbeam.beams.synthesis.beam import Beam, has_pairs
from hwbeam.beams.synthesis.designer import IdealBeams, scaled_to
from hwbeam.beams.synthesis.metrics import beam_metrics
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.assessment import measurement_document, request_document
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.verdict import Verdict
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import INFERRED

if TYPE_CHECKING:
    from hwbeam.targets.table.monopulse import Pair

CONVENTION = (
    "angles from broadside, positive toward the last element; u = sin(theta) cos(phi); time as exp(+jwt)"
)

Document = dict[str, Any]


@dataclass(frozen=True, eq=False)
class EvaluatedBeam:
    index: int
    name: str
    ideal: Beam | None
    gains: Complexes | None
    measurement: Measurement | None
    point: OperatingPoint
    array: Array  # at that point, as is the board
    board: Board | None
    intent: Beam | None = None  # what it is for: its ideal, or as far as that is known of a table

    @property
    def weights(self) -> Complexes:
        """What is predicted: the hardware's gains, or else the ideal."""
        if self.gains is not None:
            return self.gains
        assert self.ideal is not None
        return self.ideal.weights


@dataclass(frozen=True, eq=False)
class Evaluation:
    array: Array
    design: IdealBeams | None = None
    board: Board | None = None
    table: Table | None = None
    verdict: Verdict | None = None
    calibration_file: Path | None = None
    shown: int | None = None  # the one beam of interest
    compared: Measurement | None = None  # from a file, for that beam
    frequency_hz: float | None = None  # of an array without a board
    bandwidth_hz: float | None = None  # that each beam must hold over
    intents: Sequence[Beam | None] = ()  # of a table without its design, as far as they are known
    first_calibration_id: int = 0  # of the one that a flash began with, before any trim; 0 is none
    unjudged: Specification | None = None  # for a report: limits that were given, where no beam was measured

    @property
    def stored_table(self) -> Table | None:
        """What a board holds. `table` lists other beams where its controller computed those measured."""
        return self.verdict.table if self.verdict else self.table

    @cached_property
    def points(self) -> tuple[OperatingPoint, ...]:
        """One per beam, shown or not."""
        stated = (
            self.table.beam_points if self.table is not None else self.design.points if self.design else ()
        )
        own = self.board.point if self.board else OperatingPoint(self.frequency_hz)
        return stated or (own,) * len(self.design.beams if self.design else self.table or ())

    def _at(self, point: OperatingPoint) -> tuple[Array, Board | None]:
        if self.board is None:
            return scaled_to(self.array, self.frequency_hz, point.frequency_hz), None
        board = self.board.at(point)
        return board.array, board

    @cached_property
    def beams(self) -> list[EvaluatedBeam]:
        gains = self.table.gains(self.board) if self.table is not None and self.board else None
        measured = {one.beam: one for one in self._measurements if one.other_frequency_hz is None}
        measured |= {self.shown or 0: self.compared} if self.compared else {}
        ideals: list[Beam | None] = list(self.design.beams) if self.design else [None] * len(self.table or ())
        hardware = {point: self._at(point) for point in set(self.points)}
        return [
            EvaluatedBeam(
                index,
                ideal.name if ideal else f"beam {index}",
                ideal,
                None if gains is None else gains[index],
                measured.get(index),
                self.points[index],
                *hardware[self.points[index]],
                ideal or (self.intents[index] if index < len(self.intents) else None),
            )
            for index, ideal in enumerate(ideals)
            if self.shown in (None, index)
        ]

    @cached_property
    def pairs(self) -> list["Pair"]:
        """The monopulse pairs, as the codes make them where there is hardware."""
        beams = self.design.beams if self.design else self.intents
        if not has_pairs(beams):
            return []
        from hwbeam.targets.table.monopulse import pairs_of  # seldom needed

        weights = np.array([beam.weights for beam in replace(self, shown=None).beams])
        return pairs_of(beams, weights, self.points, lambda point: self._at(point)[0])

    @cached_property
    def discriminator(self) -> Document:
        """The key `discriminator`, which only monopulse pairs give."""
        if not self.pairs:
            return {}
        from hwbeam.app.job.discriminator import discriminator_document

        return {"discriminator": discriminator_document(self.pairs)}

    @property
    def _measurements(self) -> tuple[Measurement, ...]:
        return self.verdict.measurements if self.verdict else ()

    def only(self, beam: int | None) -> "Evaluation":
        """With one of its beams; None is for an evaluation that has no other."""
        count = len(self.beams)
        if beam is None and count > 1:
            raise InputError(f"there are {count} beams; choose one with {argument('beam')}")
        require_range(argument("beam"), beam or 0, 0, count - 1)
        shown = self.beams[beam or 0]
        return replace(
            self,
            shown=shown.index,
            array=shown.array,
            board=shown.board,
            frequency_hz=shown.point.frequency_hz,
        )

    def document(self, progress: Progress) -> Document:
        described = []
        for index, beam in enumerate(self.beams):
            described.append(self._describe(beam))
            progress("Evaluating", index + 1, len(self.beams))
        stages = [beam[stage] for beam in described for stage in ("ideal", "quantized") if stage in beam]
        warn_of_impossible_figures(self.array, [stage["metrics"] for stage in stages])
        return self.outline() | {"beams": described} | (self.discriminator if self.shown is None else {})

    def outline(self) -> Document:
        """The document without the beams' figures, which take far longer than a rounded table does."""
        document: Document = {
            "convention": CONVENTION,
            "positions_wl": (self.array.positions_wl + 0.0).tolist(),
        }
        if self.array.subarrays is not None:
            document["radiators"] = {
                "positions_wl": (self.array.radiators.positions_wl + 0.0).tolist(),
                "channels": self.array.subarrays.channel_of.tolist(),
            }
        if is_polarized(self.array):
            document["co_polarization"] = self.array.co_polarization
        if self.board is not None:
            document |= {
                "board": self.board.name,
                "frequency_hz": self.board.frequency_hz,
                "calibration": calibration_document(self.board, self.calibration_file),
            }
        document["beams"] = [{"name": beam.name} for beam in self.beams]
        if self.stored_table is not None:
            document["table"] = table_document(self.stored_table)
            document |= steering_document(self.stored_table, self.verdict)
        if self.table is not None and self.board and (path := self.board.datapath):
            summed = self.board.firmware.fpga.summed_codes(self.table.codes)
            document["datapath"] = asdict(path) | {"headroom_db": min(map(path.headroom_db, summed))}
        if self.verdict is not None:
            verdict = self.verdict
            document |= {
                "simulated": verdict.simulated,
                "verified": verdict.verified,
                "passed": verdict.passed,
                "bench": verdict.bench or None,
                "registers": verdict.registers and asdict(verdict.registers),
            }
            if verdict.table_location is not None:
                document["table_location"] = verdict.table_location
            if verdict.written is not None:
                document["written"] = verdict.written
        return document

    def _describe(self, evaluated: EvaluatedBeam) -> Document:
        index = evaluated.index
        beam = evaluated.ideal
        array = evaluated.array
        board = evaluated.board
        entry: Document = {
            "name": evaluated.name,
            "frequency_hz": evaluated.point.frequency_hz,
            "mode": evaluated.point.mode,
        }
        intent = beam or (evaluated.measurement.intent if evaluated.measurement else None)
        if intent is not None and intent.name != INFERRED:
            entry["request"] = request_document(intent, array)
        if beam is not None:
            entry |= {"method": beam.method, "kind": beam.kind, "steer_deg": beam.aim.angles_deg(array)}
            entry["ideal"] = {
                "weights": pairs(beam.weights),
                "metrics": beam_metrics(array, beam, beam.weights),
            }
        if evaluated.gains is None or self.table is None or board is None:
            return entry | (
                {"measured": measurement_document(evaluated.measurement, beam)}
                if evaluated.measurement and beam
                else {}
            )
        if not evaluated.gains.any() or (self.verdict is not None and self.table.is_optimized):
            return entry | {
                "quantized": {
                    "weights": pairs(evaluated.gains),
                    "codes": code_objects(self.table, self.table.codes[index]),
                    "metrics": {},
                }
            }
        known = intent or Beam(evaluated.gains, steer=find_peak(array, evaluated.gains)[0])
        entry["quantized"] = self._quantized(
            array, self.table, known, self.table.codes[index], evaluated.gains
        )
        if beam is not None and self.table.origin is not None:
            result = self.table.origin.beams[index]
            entry["quantized"]["quantizer"] = self.table.origin.quantizer
            if result.objective_db is not None:
                entry["quantized"] |= {
                    "objective_db": result.objective_db,
                    "keeps_limits": result.keeps_limits,
                }
                entry["rounded"] = self._quantized(
                    array, self.table, beam, result.rounded_codes, result.rounded_gains
                )
                entry["rounded"]["objective_db"] = result.rounding_objective_db
            entry["expected"] = expected_under_tolerances(board, beam, evaluated.gains)
        if evaluated.measurement is not None:
            entry["measured"] = measurement_document(evaluated.measurement, known)
        codes = self.table.codes[index]
        measurements = [one for one in self._measurements if one.beam == index]
        if self.array.band is not None:
            entry["band"] = self._across_band(board, codes, known, index)
        elif self.bandwidth_hz is not None:
            from hwbeam.app.job.band_document import BeamOverBand, band_document  # seldom needed

            band = BeamOverBand.of(board, known, self.bandwidth_hz, codes, evaluated.gains)
            entry["band"] = band_document(band, codes, measurements)
        if "band" in entry and measurements:
            entry["measured"]["passed"] = all(one.passed for one in measurements)
        return entry

    def _across_band(self, board: Board, codes: Ints, beam: Beam, index: int) -> Document:
        band = self.array.band
        assert band is not None
        measured = {
            one.other_frequency_hz or band.frequency_hz: one
            for one in self._measurements
            if one.beam == index
        }
        entries: list[Document] = []
        listed = {*band.frequencies(2).tolist(), *measured}
        widths = []
        for hertz in sorted({*listed, *band.frequencies(6).tolist()}):
            tuned = board.at_frequency(hertz)
            metrics = beam_metrics(tuned.array, beam, tuned.gains(codes), hardware_scale=True)
            widths.append(metrics["hpbw_deg" if "hpbw_deg" in metrics else "hpbw_phi_deg"] or np.nan)
            if hertz in listed:
                entries.append({"frequency_hz": hertz, "metrics": metrics})
                entries[-1] |= (
                    {"measured": measurement_document(measured[hertz], beam)} if hertz in measured else {}
                )
        spread = float(np.ptp(widths) / np.min(widths))
        return {"hpbw_spread": None if np.isnan(spread) else spread, "frequencies": entries}

    def _quantized(self, array: Array, table: Table, beam: Beam, codes: Ints, gains: Complexes) -> Document:
        metrics = beam_metrics(array, beam, gains, hardware_scale=True)
        return {"weights": pairs(gains), "codes": code_objects(table, codes), "metrics": metrics}


def code_objects(table: Table, codes: Ints) -> list[Document]:
    if table.field_names[0] == "tap":
        return [{"taps": row} for row in codes.tolist()]
    return [dict(zip(table.field_names, row, strict=True)) for row in codes.tolist()]


def table_document(table: Table) -> Document:
    return {
        "crc32": f"{table.crc32:#010x}",
        "bytes": len(table.image),
        "beams": len(table),
        "fingerprint": f"{table.fingerprint:#010x}",
        "frequency_hz": table.frequency_hz or None,
        "design_hash": f"{table.design_hash:#010x}",
        "calibration_id": f"{table.calibration_id:#010x}" if table.calibration_id else None,
    }


def steering_document(table: Table, verdict: Verdict | None = None) -> Document:
    """The key `steering`, which only a steerable table has."""
    if table.steering is None:
        return {}
    from hwbeam.app.job.steering_document import check_document, ranges_document  # seldom needed

    document = ranges_document(table.steering)
    if verdict is not None and verdict.steering is not None:
        document |= check_document(verdict.steering, table.steering, bool(verdict.measurements))
    return {"steering": document}


def calibration_document(board: Board, path: Path | None) -> Document | None:
    calibration = board.calibration
    if calibration is None or board.channel_errors is None:
        return None
    facts = calibration.model_dump(include={"serial", "frequency_hz", "method", "source_deg", "simulated"})
    return facts | {
        "id": f"{calibration.id:#010x}",
        "file": path and str(path),
        "states": bool(calibration.states),
        "temperature_c": board.channel_errors.temperature_c,
        "temperatures_c": calibration.temperatures_c,
    }


def device_document(device: Device) -> Document:
    identity = device.identity
    state = device.state()
    return {
        "port": device.port,
        "simulated": identity.simulated,
        **({} if device.table_location is None else {"table_location": device.table_location}),
        "device": {
            "serial": identity.serial,
            "protocol_version": identity.protocol_version,
            "fingerprint": f"{identity.fingerprint:#010x}",
            "capacity_bytes": identity.capacity_bytes,
            "can_measure": identity.can_measure,
            "table_source": "stored" if state.stored else "built-in",
            "active_beam": state.active_beam,
            "boot_beam": state.boot_beam,
            "fell_back": state.fell_back,
            "volatile": identity.volatile,
            "has_trigger": identity.has(Capability.TRIGGER),
            "stepping": state.stepping,
            "boot_stepping": state.boot_stepping,
            "mode": state.mode,
            "missed_triggers": state.missed_triggers,
            "parts_ready": state.parts_ready,
            "fault": state.fault,
        },
    }

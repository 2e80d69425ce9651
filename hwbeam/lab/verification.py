"""Measure what a board radiates, and judge it against what its table should give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db
from hwbeam.base.parallel import Progress
from hwbeam.hardware.board import Board
from hwbeam.instruments.bench import Bench
from hwbeam.lab.acceptance import AcceptanceLimits, Measurement
from hwbeam.lab.registers import RegisterCheck, check_registers
from hwbeam.lab.scan import Scan
from hwbeam.link.device import Device
from hwbeam.link.status import check_beam
from hwbeam.table.image import Table

_MAX_SCAN_VALUES = 2**24  # directions times elements, or times the boards that the judge draws
_BY_HAND_STEP_DEG = 10.0


@dataclass(frozen=True, eq=False)
class Verdict:
    table: Table  # as read back
    simulated: bool
    measurements: tuple[Measurement, ...]
    registers: RegisterCheck | None = None  # None where the parts cannot be read back
    bench: dict[str, str | None] = field(default_factory=dict)
    table_location: str | None = None  # where the table is kept, if not on the board
    written: bool | None = None  # after a flash: False if the board already held the table

    @property
    def verified(self) -> str:
        """How far the check went: 'pattern', 'readback', or 'none' where nothing can be read back."""
        if self.measurements:
            return "pattern"
        return "readback" if self.table_location is None or self.registers else "none"

    @property
    def passed(self) -> bool:
        chips_agree = self.registers is None or not self.registers.wrong
        return chips_agree and all(measurement.passed for measurement in self.measurements)


def verify_table(
    device: Device, bench: Bench, board: Board, table: Table, beams: Sequence[int] | None, progress: Progress
) -> Verdict:
    """Measure and judge the beams (None: all) of the table that the device holds, and restore its beam."""
    chosen = list(range(len(table)) if beams is None else dict.fromkeys(beams))
    for beam in chosen:
        check_beam(beam, len(table))
    measurements: list[Measurement] = []
    with device.borrowed():
        registers = check_registers(device, board, table, chosen or range(len(table)), progress)
        if chosen and can_measure(bench, board):
            measurements = _measure(device, bench, bench.as_measured(board), table, chosen, progress)
        if measurements and board.array.band is not None and device.identity.can_measure:
            measurements += _across_band(device, bench, board, table, chosen, progress)
    used = bench.description() if measurements else {}
    return Verdict(
        table, device.identity.simulated, tuple(measurements), registers, used, device.table_location
    )


def can_measure(bench: Bench, board: Board) -> bool:
    if not bench.can_measure_patterns:
        return False
    fits = len(_plan(bench, board)) * max(len(board.array), 1024) <= _MAX_SCAN_VALUES
    if not fits:
        warn("this array is too large for its pattern to be measured and judged")
    return fits


def _plan(bench: Bench, board: Board) -> Scan:
    spec, positioner = bench.file.positioner, bench.positioner
    step_deg = spec.step_deg or (_BY_HAND_STEP_DEG if spec.kind == "manual" else None)
    # A broadband array's beams are far wider than its length allows.
    step_deg = step_deg or (1.0 if board.array.band else None)
    return Scan.plan(board.array, step_deg, spec.reach_deg, positioner is None or positioner.has_two_axes)


def _across_band(
    device: Device, bench: Bench, board: Board, table: Table, beams: list[int], progress: Progress
) -> list[Measurement]:
    """At each octave. Only the simulated bench's source can be tuned from here."""
    band, measurements = board.array.band, []
    assert band is not None
    for hertz in band.frequencies(1).tolist():
        if (tuned := board.at_frequency(hertz)) is not board:
            device.tune(hertz)
            found = _measure(device, bench, bench.as_measured(tuned), table, beams, progress)
            measurements += [replace(one, other_frequency_hz=hertz) for one in found]
    device.tune(band.frequency_hz)
    return measurements


def _measure(
    device: Device, bench: Bench, board: Board, table: Table, beams: list[int], progress: Progress
) -> list[Measurement]:
    scan, gains = _plan(bench, board), table.gains(board)[beams]
    judged = len(beams) * (len(board.array.band.frequencies(1)) if board.array.band else 1)
    if bench.sweeps_electronically:
        swept = [_sweep(device, bench, board, scan, one, progress) for one in gains]
        levels, gains = [level for level, _ in swept], np.ones_like(gains)
        responses = [terms for _, terms in swept]
    else:
        levels = list(_turn(device, bench, scan, beams, progress))
        responses = [board.array.steering_vectors(scan.u, scan.v)] * len(beams)
    return [
        AcceptanceLimits(board.array, board.tolerances, board.detector, one, paths, judged).measurement(
            beam, scan, level_db - level_db.max()
        )
        for beam, one, paths, level_db in zip(beams, gains, responses, levels, strict=True)
    ]


def _turn(device: Device, bench: Bench, scan: Scan, beams: list[int], progress: Progress) -> Floats:
    """One row a beam. A real positioner goes round only once."""
    order = list(product(range(len(beams)), range(len(scan))))
    if bench.positioner is not None and bench.positioner.is_slow:
        order.sort(key=lambda pair: pair[1])
    readings, selected = np.empty((len(beams), len(scan)), complex), None
    for done, (row, point) in enumerate(order):
        if row != selected:
            device.select(beams[selected := row])
        bench.move(float(scan.theta_deg[point]), float(scan.phi_deg[point]))
        readings[row, point] = bench.read()
        progress("Measuring", done + 1, len(order))
    return to_db(readings)


def _sweep(
    device: Device, bench: Bench, board: Board, scan: Scan, gains: Complexes, progress: Progress
) -> tuple[Floats, Complexes]:
    """The beam is steered past a fixed source.

    Gives the levels, and each element's predicted part in them.
    """
    source, array = bench.source(board.array.planar), board.array
    slopes = phasor(2 * np.pi * (np.outer(scan.u - source.u, array.x) + np.outer(scan.v - source.v, array.y)))
    factors = board.element_gains
    codes = board.channel.nearest(
        slopes * np.divide(gains, factors, out=np.zeros_like(gains), where=factors != 0)
    )
    readings = []
    for point in codes:
        device.set_codes(point)
        readings.append(bench.read())
        progress("Sweeping", len(readings), len(codes))
    return to_db(readings), board.gains(codes) * array.steering_vectors(source.u, source.v)

"""What a table's beams were asked to be. An image holds only codes, so `flash` keeps a record beside it."""

from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.base.errors import ignoring_warnings, warn
from hwbeam.base.numeric import Complexes
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.record import BeamIntent, Cosines, TableRecord, read_record, write_record

INFERRED = "<inferred>"  # the name of a beam that was read off its codes, and is no request
_SUM_BEAM_COHERENCE = 0.85  # a difference beam has at most 0.8, and a sum beam of 2-bit phases 0.9
_CENTRAL_NULL = 0.2  # of the peak: -14 dB, which even coarse hardware reaches

Listed = TypeVar("Listed", bound=Beam | None)


def remember_intent(
    store: CalibrationStore, table: Table, beams: Sequence[Beam], coupled: Complexes | None = None
) -> None:
    intents = [
        BeamIntent(
            kind=beam.kind,
            steer=_cosines(beam.steer),
            nulls=[(_cosines(null.start), _cosines(null.end) if null.end else None) for null in beam.nulls],
            asked_steer=_cosines(beam.asked_steer) if beam.asked_steer else None,
            sidelobe_db=beam.asked_sidelobe_db,
            coupled_gains=None if coupled is None else [(one.real, one.imag) for one in coupled[number]],
            monopulse=beam.monopulse,
            bandwidth_hz=table.origin.bandwidth_hz if table.origin else None,
        )
        for number, beam in enumerate(beams)
    ]
    if table.steering is not None:  # `select` finds the scan limit of subarrays for this level
        intents[0] = intents[0].model_copy(update={"design_level_db": beams[0].design_level_db})
    write_record(store, table, TableRecord(beams=intents))


def recalled_beams(store: CalibrationStore, table: Table, gains: Complexes) -> list[Beam] | None:
    """None if the table was not flashed from this computer."""
    intents = _read(store, table)
    if intents is None:
        return None
    return [
        Beam(
            weights,
            one.kind,
            Direction(*one.steer),
            nulls=tuple(
                Null(Direction(*start), Direction(*end) if end else None) for start, end in one.nulls
            ),
            asked_steer=Direction(*one.asked_steer) if one.asked_steer else None,
            asked_sidelobe_db=one.sidelobe_db,
            design_level_db=one.design_level_db,
            monopulse=one.monopulse,
        )
        for one, weights in zip(intents, gains, strict=True)
    ]


def recalled_coupling(store: CalibrationStore | None, table: Table) -> Complexes | None:
    """For a trimmed table: what coupling adds to each beam's gains. A calibration holds no coupling."""
    intents = _read(store, table) if store else None
    if intents is None or any(len(one.coupled_gains or ()) != table.codes.shape[1] for one in intents):
        return None
    return np.asarray(np.array([one.coupled_gains for one in intents]) @ np.array([1, 1j]))


def known_bandwidth(store: CalibrationStore | None, table: Table) -> float | None:
    """The band that the table's beams must hold over: from its design, or else from its record."""
    if table.origin is not None:
        return table.origin.bandwidth_hz
    intents = _read(store, table) if store else None
    return intents[0].bandwidth_hz if intents else None


def designed_beams(table: Table) -> list[Beam] | None:
    """From the design that made the table in this program, unless its codes were edited since."""
    origin = table.origin
    if origin and origin.intents and np.array_equal(table.codes, [beam.codes for beam in origin.beams]):
        return list(origin.intents)
    return None


def known_beams(store: CalibrationStore | None, table: Table, gains: Complexes) -> list[Beam] | None:
    """From the design that made the table, or else from its record."""
    return designed_beams(table) or (recalled_beams(store, table, gains) if store else None)


def beams_to_list(store: CalibrationStore | None, table: Table, board: Board) -> Sequence[Beam | None]:
    """As they were asked for, or else as predicted. None where neither can tell."""
    if table.is_optimized:
        return [None] * len(table)
    gains = table.gains(board)
    if known := known_beams(store, table, gains):
        return known
    if table.calibration_id and board.calibration is None:
        warn("without the table's calibration, its beams' directions are unknown, and are left out")
        return [None] * len(table)
    with ignoring_warnings():  # predicting the gains has given them
        arrays = {
            one: board.calibrated(None).at_frequency(one.frequency_hz).array for one in set(table.points)
        }
    beams = [
        inferred_beam(arrays[point], one) if one.any() else None
        for one, point in zip(gains, table.points, strict=True)
    ]
    return with_inferred_pairs([arrays[point] for point in table.points], beams)


def with_inferred_pairs(arrays: Sequence[Array], beams: list[Listed]) -> list[Listed]:
    """For beams that were read off their codes, each with its array: those that form a pair are marked so."""
    if not any(beam is not None and beam.kind == "difference" for beam in beams):
        return beams
    from hwbeam.targets.table.monopulse import inferred_pair  # seldom needed

    marked = list(beams)
    for number, array in enumerate(arrays):
        pair = inferred_pair(array, beams[number : number + 1 + array.axes])
        marked[number : number + len(pair)] = cast(list[Listed], pair)
    return marked


def intents_for_pairs(store: CalibrationStore | None, table: Table, board: Board) -> Sequence[Beam | None]:
    """As `beams_to_list`, without its warnings, for a caller that looks only for monopulse pairs."""
    if len(table) < 2 or board.array.band is not None:
        return ()
    with ignoring_warnings():
        return beams_to_list(store, table, board)


def inferred_beam(array: Array, gains: Complexes, near: Direction = BROADSIDE) -> Beam:
    """For codes whose request is unknown: a difference beam about its null, or a pencil beam at its peak."""
    if not gains.any():
        return Beam(gains, steer=near, name=INFERRED)
    peak, peak_level = find_peak(array, gains, near)
    if coherence(array, gains, peak) >= _SUM_BEAM_COHERENCE:
        return Beam(gains, steer=peak, name=INFERRED)
    for places in (array.x, array.y)[: array.axes]:
        # A difference beam's weights are odd about the centre, so times x they are a sum beam on its null.
        even = gains * places
        if not even.any():
            continue
        centre = find_peak(array, even, peak)[0]
        level = abs(array.steering_vectors(centre.u, centre.v) @ gains)
        if coherence(array, even, centre) >= _SUM_BEAM_COHERENCE and level <= _CENTRAL_NULL * peak_level:
            return Beam(gains, "difference", centre, name=INFERRED)
    return Beam(gains, steer=peak, name=INFERRED)


def coherence(array: Array, gains: Complexes, direction: Direction) -> float:
    """|sum(a w)| / sum(|a w|): 1 where every element's field arrives in phase, whatever the taper."""
    terms = array.steering_vectors(direction.u, direction.v) * gains
    return float(abs(terms.sum()) / (np.abs(terms).sum() or 1))


def _read(store: CalibrationStore, table: Table) -> list[BeamIntent] | None:
    record = read_record(store, table)
    return record.beams if record and record.beams else None


def _cosines(direction: Direction) -> Cosines:
    return float(direction.u), float(direction.v)

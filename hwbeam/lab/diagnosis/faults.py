"""Naming a unit's faults. It needs no calibration, and power readings will do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, power, to_db
from hwbeam.base.parallel import Progress
from hwbeam.devices.instruments.bench import Angle, Bench, Instruments, open_bench
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.lab.calibration.run import DEFAULT_READINGS
from hwbeam.lab.diagnosis.bit_test import BitTest
from hwbeam.lab.fitting.channel_fit import ChannelFit, fit_channels
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.abilities import check_can_diagnose
from hwbeam.lab.measuring.readings import Journal, Meter, Readings
from hwbeam.lab.measuring.source import choose_source, unseen_elements

_WEAK_DB = -10.0  # against the median channel
# A second direction turns the phase less than once across the array, so no two are alike.
_TURNS_ACROSS = 0.85
_SIGMAS = 5.0  # a phase change this far from the expected one is a fault
_MAX_RESIDUAL_RATIO = 12.0  # four times what a calibration accepts, since the unit may have faults
_MAX_SOURCE_SINE = 0.6  # 37 degrees, where real elements still radiate well
_FEWEST_READINGS = 64


@dataclass(frozen=True)
class Fault:
    kind: str  # dead, weak, stuck, swap, mirror, or misplaced where no swap explains an element's direction
    elements: tuple[int, ...]
    bit: int | None = None  # counted on through the fields
    field: str | None = None
    field_bit: int | None = None
    # Of a misplaced element: how its phase changed between two source angles, and how it should have.
    phase_change_deg: float | None = None
    expected_change_deg: float | None = None


@dataclass(frozen=True)
class Findings:
    faults: tuple[Fault, ...]
    readings: int
    sources: tuple[Direction, ...]
    untested_bits: tuple[tuple[int, int], ...]  # element and bit, where a flip is too small for the detector
    bench: dict[str, str | None]

    @property
    def wiring_checked(self) -> bool:
        return len(self.sources) > 1


def find_faults(
    device: Device, board: Board, sources_deg: Sequence[Angle], instruments: Instruments, progress: Progress
) -> Findings:
    """Look for dead channels and stuck bits; and, from two source angles, for swaps and a mirrored sign."""
    check_can_diagnose(board)
    with open_bench(instruments, device, board) as opened, device.borrowed():
        opened.require_detector()
        sources = _sources(board, opened, sources_deg)
        return _examine(
            opened.as_measured(board),
            Meter(device, opened, Journal(None), progress, [board.point]),
            opened,
            sources,
            progress,
        )


def _sources(board: Board, bench: Bench, given: Sequence[Angle]) -> list[Direction]:
    array = board.array
    positioner = bench.positioner
    sources = list(dict.fromkeys(choose_source(bench, board, angle) for angle in given))
    if len(sources) > 1 and positioner is None:
        raise InputError('two source angles need a positioner; in a bench file, kind = "manual" will do')
    if sources or positioner is None:
        return sources or [choose_source(bench, board, None)]
    u, v = (min(_TURNS_ACROSS / aperture, _MAX_SOURCE_SINE) for aperture in array.aperture_wl)
    if (best := choose_source(bench, board, None)) != bench.source(array):  # broadside is out of sight
        step_deg = float(np.degrees(np.arcsin(min(u, v))))
        theta = best.theta_deg
        phi = best.phi_deg
        nearby = [(theta - step_deg, phi)]
        if array.planar and positioner.has_two_axes:
            nearby.append((theta, (phi + step_deg) % 360))
        others = [Direction.from_angles(round(theta, 1), round(phi, 1)) for theta, phi in nearby]
        return [best, *(one for one in others if not unseen_elements(board, one))]
    angles = [(0.0, 0.0), (u, 0.0)]
    if array.planar and positioner.has_two_axes:
        angles.append((v, 90.0))
    return [Direction.from_angles(round(float(np.degrees(np.arcsin(sine))), 1), phi) for sine, phi in angles]


def _examine(
    board: Board, meter: Meter, bench: Bench, sources: list[Direction], progress: Progress
) -> Findings:
    live = int(np.count_nonzero(board.element_gains))
    chosen = patterns.scattered(
        board, np.random.default_rng(0), max(DEFAULT_READINGS * live, _FEWEST_READINGS)
    )
    bench.turn_to(sources[0], board.array)
    sizes = np.abs(meter.read_all(chosen))
    readings = [meter.since()]
    paths = np.abs(board.array.steering_vectors(sources[0].u, sources[0].v)) * (board.element_gains != 0)
    unit = float(np.sqrt((sizes**2).sum() / power(board.channel.gains(chosen) * paths).sum()))
    bits = BitTest(board, meter, paths, max(unit, 1e-300))
    bits.run(chosen, sizes, progress)
    if not bits.works.any():
        raise RequirementError(
            "no code changes the reading; check the source, the detector, the power and the bus"
        )
    dead = np.flatnonzero(~bits.works.any(axis=1) & (board.element_gains != 0)).tolist()
    faults = [Fault("dead", (element,)) for element in dead]
    for element, bit in np.argwhere(bits.stuck).tolist():
        if element not in dead:
            faults.append(
                Fault(
                    "stuck", (element,), bit, board.channel.fields[bits.bits[bit][0]].name, bits.bits[bit][1]
                )
            )
    for source in sources[1:]:
        bench.turn_to(source, board.array)
        start = meter.count
        meter.read_all(chosen)
        readings.append(meter.since(start))
    working = board.with_dead(dead)
    if live - len(dead) >= 2:
        room = Room.of(board, bench.source_distance_m)
        fits = [
            _fit(working, one, faults, source, room) for one, source in zip(readings, sources, strict=True)
        ]
        faults += _from_fits(working, fits, sources, faults)
    untested = tuple(
        (element, bit) for element, bit in np.argwhere(bits.undecided).tolist() if element not in dead
    )
    return Findings(tuple(faults), meter.count, tuple(sources), untested, bench.description())


def _fit(board: Board, readings: Readings, faults: list[Fault], source: Direction, room: Room) -> ChannelFit:
    """A stuck bit is taken as 0. If it is 1, that passes for a constant error of its channel."""
    codes = readings.codes.copy()
    names = [field.name for field in board.channel.fields]
    for fault in faults:
        if fault.field is not None and fault.field_bit is not None:
            codes[:, fault.elements[0], names.index(fault.field)] &= ~(1 << fault.field_bit)
    return fit_channels(board, Observations.from_source(replace(readings, codes=codes), source), room)


def _from_fits(
    board: Board, fits: list[ChannelFit], sources: list[Direction], known: list[Fault]
) -> list[Fault]:
    if max(fit.residual_ratio for fit in fits) > _MAX_RESIDUAL_RATIO:
        warn(
            "the residual of the fit is large, so the check of the wiring is unreliable; "
            "check the detector's noise_db"
        )
    live = np.flatnonzero(board.element_gains)
    level_db = to_db(fits[0].gains)
    explained = {fault.elements[0] for fault in known}
    weak = [
        element
        for element in live[level_db - np.median(level_db) < _WEAK_DB].tolist()
        if element not in explained
    ]
    return [Fault("weak", (element,)) for element in weak] + (
        _wiring(board, live, fits, sources) if len(fits) > 1 else []
    )


def _wiring(board: Board, live: Ints, fits: list[ChannelFit], sources: list[Direction]) -> list[Fault]:
    """How a channel's phase changes with the source tells where its element is."""
    from scipy.optimize import linear_sum_assignment

    paths = board.array.steering_vectors([one.u for one in sources], [one.v for one in sources])
    # From source 0 to source k, the phase of element n changes by arg(a[k, n] conj(a[0, n])).
    expected_changes = paths[1:] * paths[0].conj()
    gains = np.array([fit.gains for fit in fits])
    seen = gains[1:] * gains[0].conj() * expected_changes[:, live]
    spread = np.radians(
        [np.hypot(fit.phase_uncertainty_deg, fits[0].phase_uncertainty_deg) for fit in fits[1:]]
    )
    # Coupling and the room's echoes also move with the source, so an error of up to a third of the
    # difference to a neighbour is allowed.
    apart = np.abs(np.angle(expected_changes[:, :, None] * expected_changes[:, None].conj())).max(axis=0)
    np.fill_diagonal(apart, np.inf)
    allowed = np.maximum(_SIGMAS * spread, apart.min() / 3)
    if apart.min() < _SIGMAS * np.median(spread):
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        warn(f"from these source angles a swap of elements {first} and {second}, or the like, would not show")
    straight, mirrored = (
        _distances(seen, expected, live, allowed) for expected in (expected_changes, expected_changes.conj())
    )
    misses = [
        int(np.count_nonzero(distances[np.arange(len(live)), live] > 1)) for distances in (straight, mirrored)
    ]
    is_mirrored = misses[1] < misses[0]
    distances = mirrored if is_mirrored else straight
    out_of_place = np.flatnonzero(distances[np.arange(len(live)), live] > 1)
    places = np.concatenate([live[out_of_place], np.flatnonzero(board.element_gains == 0)])
    # Each channel that is out of place is matched to the free position that explains it best.
    rows, columns = linear_sum_assignment(distances[np.ix_(out_of_place, places)] ** 2)
    found = {
        int(live[out_of_place[row]]): int(places[column])
        for row, column in zip(rows, columns, strict=True)
        if distances[out_of_place[row], places[column]] <= 1
    }
    faults = [Fault("mirror", tuple(range(len(board.array))))] if is_mirrored else []
    expected = expected_changes.conj() if is_mirrored else expected_changes
    changes = seen * _common_phase(seen, expected, live, allowed).conj()
    for index in out_of_place.tolist():
        if (element := int(live[index])) not in found:
            pairs = np.angle([changes[:, index], expected[:, element]], deg=True)
            worst = np.abs(np.angle(changes[:, index] * expected[:, element].conj())).argmax()
            measured_deg, expected_deg = pairs[:, worst].round(1).tolist()
            faults.append(
                Fault(
                    "misplaced", (element,), phase_change_deg=measured_deg, expected_change_deg=expected_deg
                )
            )
    while found:
        cycle = [min(found)]
        while (following := found.pop(cycle[-1], cycle[0])) != cycle[0]:
            cycle.append(following)
        faults.append(Fault("swap", tuple(sorted(cycle))))
    return faults


def _distances(seen: Complexes, expected: Complexes, live: Ints, allowed: Floats) -> Floats:
    """From each channel's phase change to that of each position, in units of what is allowed."""
    changes = seen * _common_phase(seen, expected, live, allowed).conj()
    errors = np.angle(changes[:, :, None] * expected[:, None].conj())
    return np.asarray(np.abs(errors / allowed[:, :, None]).max(axis=0))


def _common_phase(seen: Complexes, expected: Complexes, live: Ints, allowed: Floats) -> Complexes:
    """For each further source angle, the phase error that most channels agree on."""
    errors = seen * expected[:, live].conj()
    errors /= np.abs(errors) + 1e-300
    agreeing = np.asarray(
        (np.abs(np.angle(errors[:, :, None] * errors[:, None].conj())) < allowed[:, None]).all(axis=0)
    )
    return np.asarray(errors[:, agreeing[agreeing.sum(axis=1).argmax()]].sum(axis=1, keepdims=True))

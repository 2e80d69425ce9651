"""The units of a store, with their current runs, and the operating points at which to compare them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint, is_same_frequency
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.hardware.scope import Scope
from hwbeam.hardware.store import CalibrationStore
from hwbeam.hardware.store_index import StoreIndex
from hwbeam.hardware.store_search import distinct_runs
from hwbeam.hardware.thermal import interpolate_temperature

_NEAR_C = 2.0  # the usual tolerance of a temperature chamber
_MOST_FREQUENCIES = 9  # of a fine sweep, for each mode and temperature


@dataclass(frozen=True, eq=False)
class StoredUnit:
    runs: dict[Path, Calibration]  # the newest first, and only those that still serve somewhere

    @property
    def newest(self) -> Calibration:
        return next(iter(self.runs.values()))

    @cached_property
    def points(self) -> list[OperatingPoint]:
        measured = {point for run in self.runs.values() for point in run.points}
        return sorted(
            (point for point in measured if point in self._run_at(point).points), key=lambda point: point.rank
        )

    @property
    def dead_elements(self) -> list[int]:
        return sorted({element for run in self.runs.values() for element in run.dead_elements})

    @property
    def unknown_elements(self) -> list[int]:
        unmeasured = {element for run in self.runs.values() for element in run.unmeasured_elements}
        return sorted({*self.dead_elements, *unmeasured})

    def errors_at(self, point: OperatingPoint) -> ChannelErrors | None:
        """None where its runs do not reach. One that is within a chamber's tolerance serves."""
        runs = [run for run, scope in self._scopes if _was_run_at(scope, point)]
        if runs:
            return runs[0].errors_at(point)
        measured_c = sorted({one for _, scope in self._scopes for one in scope.temperatures_at(point)})
        if point.temperature_c is None or not measured_c:
            return None
        inside_c = min(max(point.temperature_c, measured_c[0]), measured_c[-1])
        if abs(inside_c - point.temperature_c) > _NEAR_C:
            return None
        places = [replace(point, temperature_c=one) for one in measured_c]
        series = [self._run_at(place).errors_at(place) for place in places]
        return (
            series[0]
            if len(series) == 1
            else interpolate_temperature(series, inside_c, self.unknown_elements)
        )

    @cached_property
    def _scopes(self) -> list[tuple[Calibration, Scope]]:
        return [(run, run.scope) for run in self.runs.values()]

    def _run_at(self, point: OperatingPoint) -> Calibration:
        return next(run for run, scope in self._scopes if _was_run_at(scope, point))


def stored_units(store: CalibrationStore, board: Board | None) -> list[list[StoredUnit]]:
    """By board, with simulated units apart. A unit whose files cannot be read is left out, with a warning."""
    groups: dict[tuple[str, str, int, bool], list[StoredUnit]] = {}
    with StoreIndex(store.folder) as index:
        for folder in sorted(store.folder.glob(f"{board.fingerprint:08x}-*" if board else "*-*")):
            try:
                runs = _read_runs(index, folder, board)
            except InputError as error:
                warn(f"the unit in {folder} is left out: {error.__cause__ or error}")
                continue
            found: dict[tuple[str, str, int, bool, str], dict[Path, Calibration]] = {}
            for path, run in runs.items():
                name = board.name if board else run.board
                own = found.setdefault(
                    (name, run.fingerprint.lower(), len(run.gain_db), run.simulated, run.serial), {}
                )
                newer = [one.scope for one in own.values()]
                if not all(any(_was_run_at(scope, point) for scope in newer) for point in run.points):
                    own[path] = run
            for key, own in found.items():
                groups.setdefault(key[:4], []).append(StoredUnit(own))
    return [sorted(groups[key], key=lambda unit: unit.newest.serial) for key in sorted(groups)]


def points_to_compare(units: Sequence[StoredUnit]) -> list[OperatingPoint]:
    """Those that any unit was measured at. Near temperatures count as one, and a fine sweep is thinned."""
    sweeps: dict[OperatingPoint, list[float]] = {}
    for point in sorted({point for unit in units for point in unit.points}, key=lambda point: point.rank):
        place = replace(point, frequency_hz=None)
        place = next((one for one in sweeps if _is_near(one, place)), place)
        sweeps.setdefault(place, []).append(point.frequency_hz or 0.0)
    points = []
    for place, listed_hz in sweeps.items():
        distinct_hz: list[float] = []
        for hertz in sorted(listed_hz):
            if not (distinct_hz and is_same_frequency(distinct_hz[-1], hertz)):
                distinct_hz.append(hertz)
        count = min(len(distinct_hz), _MOST_FREQUENCIES)
        chosen = [round(step * (len(distinct_hz) - 1) / max(count - 1, 1)) for step in range(count)]
        points += [replace(place, frequency_hz=distinct_hz[index] or None) for index in chosen]
    return points


def _is_near(first: OperatingPoint, second: OperatingPoint) -> bool:
    if first.temperature_c is None or second.temperature_c is None:
        return first == second
    return first.mode == second.mode and abs(first.temperature_c - second.temperature_c) <= _NEAR_C


def _was_run_at(scope: Scope, point: OperatingPoint) -> bool:
    """At just this temperature, or with none stated."""
    if point.temperature_c is None:
        return not scope.by_temperature and scope.covers(point)
    return point.temperature_c in scope.temperatures_at(point)


def _read_runs(index: StoreIndex, folder: Path, board: Board | None) -> dict[Path, Calibration]:
    return {
        folder / name: index.read(folder / name)
        for name, entry in distinct_runs(index, folder).items()
        if board is None or index.scope_of(entry).has_positions_of(board.array, board.frequency_hz)
    }

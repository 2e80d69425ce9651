"""Calibration in a room, judged by the true far field of a unit that shares no code with hwbeam."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Figure
from tests.lab.rooms import ROOMS, RoomUnit, random_echoes, room_unit

_UNITS = 20
_CLEAN_UNITS = 100
_LARGE = """
import resource, time
from tests.lab.rooms import RoomUnit, random_echoes
echoes = random_echoes({levels_db}, 0, {rows} > 1)
unit = RoomUnit({columns}, {rows}, distance_wl={distance_wl}, echoes=echoes)
start = time.process_time()
found, _ = unit.calibrate(readings=32)
seconds = time.process_time() - start
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, unit.true_sidelobe_db(found))
"""


def _rooms() -> Iterator[Figure]:
    for name, room in ROOMS.items():
        levels_db = []
        squares = []
        for seed in range(_UNITS):
            unit = room_unit(room, seed)
            found, _ = unit.calibrate(readings=32)
            levels_db.append(unit.true_sidelobe_db(found))
            stated = np.radians(found.phase_uncertainty_deg)
            squares.append([np.mean(unit.left_over(found).imag ** 2), np.mean(stated**2)])
        error_deg, stated_deg = np.degrees(np.sqrt(np.mean(squares, axis=0)))
        note = f"worst {max(levels_db):.1f}; {error_deg:.2f} deg left, {stated_deg:.2f} stated"
        yield Figure(f"{name}: median sidelobe (dB)", np.median(levels_db), at_most=room.limit_db, note=note)


def _clean_chambers() -> Iterator[Figure]:
    flaws = {"coupling_db": -18, "cosine_power": 2, "described": 0, "drift_db": 0.5}
    for name, keywords in (("clean chamber", {}), ("unknown coupling, pattern and drift", flaws)):
        rooms = [
            RoomUnit(8, seed=seed, **keywords).calibrate()[0].to_dict()["room"]
            for seed in range(_CLEAN_UNITS)
        ]
        claimed = sum(bool(room["echoes"] or room["distance_is_estimated"]) for room in rooms)
        yield Figure(f"{name}: of {_CLEAN_UNITS}, with an echo or a near source", claimed, at_most=5)


def _distance() -> Iterator[Figure]:
    errors = []
    levels_db = []
    for seed in range(_UNITS):
        unit = RoomUnit(16, seed=seed, distance_wl=35, echoes=random_echoes([-20], seed))
        found, _ = unit.calibrate(is_distance_given=False)
        errors.append(found.to_dict()["room"]["source_distance_m"] / unit.distance_m - 1)
        levels_db.append(unit.true_sidelobe_db(found))
    note = f"median sidelobe {np.median(levels_db):.1f} dB"
    yield Figure("16 elements, one echo: % scatter of the distance found", 100 * np.std(errors), note=note)


def _large_arrays() -> Iterator[Figure]:
    root = str(Path(__file__).resolve().parents[1])
    for columns, rows, distance_wl, levels_db in ((64, 1, 140, [-32] * 12), (8, 8, 40, [-20, -24, -28])):
        program = _LARGE.format(columns=columns, rows=rows, distance_wl=distance_wl, levels_db=levels_db)
        command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {root!r})\n{program}"]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        seconds, megabytes, sidelobe_db = map(float, printed.split())
        name = f"{columns}x{rows}, {len(levels_db)} echoes, 32 readings an element"
        yield Figure(f"{name}: CPU seconds", seconds, at_most=30, note=f"sidelobe {sidelobe_db:.1f} dB")
        yield Figure(f"{name}: MB", megabytes, at_most=1024)


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in (_rooms, _clean_chambers, _distance, _large_arrays):
            yield from part()

"""The units of one board side by side: their spread, and those that stand out, as plain data."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.stored_units import StoredUnit, points_to_compare
from hwbeam.hardware.unit_spread import (
    FEWEST_FOR_OUTLIERS,
    GAIN,
    PHASE,
    Comparison,
    Quantity,
    compare_units,
    spread_of,
)

Document = dict[str, Any]

_DIGITS = 3  # of decibels and degrees, as in a calibration's file


def survey(units: Sequence[StoredUnit], board_name: str) -> tuple[list[Document], list[Document]]:
    """An entry for each unit, and one for each operating point at which two or more can be compared."""
    entries = [_entry(unit, board_name) for unit in units]
    spreads = []
    for point in points_to_compare(units):
        if spread := _compare_at(point, units, entries):
            spreads.append({key: entries[0][key] for key in ("board", "fingerprint", "simulated")} | spread)
    if len(units) >= FEWEST_FOR_OUTLIERS:
        _note_dead_elements(entries)
    for entry in entries:
        entry["findings"] = _largest_of_each(entry["findings"])
        entry["outlier"] = bool(entry["findings"])
    return entries, spreads


def _entry(unit: StoredUnit, board_name: str) -> Document:
    newest = unit.newest
    return {
        "serial": newest.serial,
        "board": board_name,
        "fingerprint": newest.fingerprint,
        "simulated": newest.simulated,
        "method": " and ".join(dict.fromkeys(run.method for run in unit.runs.values())),
        "points": [asdict(point) for point in unit.points],
        "temperatures_c": sorted({one.temperature_c for one in unit.points if one.temperature_c is not None}),
        "dead_elements": unit.dead_elements,
        "files": list(map(str, unit.runs)),
        "gain_deviation_db": None,
        "phase_deviation_deg": None,
        "findings": [],
    }


def _compare_at(
    point: OperatingPoint, units: Sequence[StoredUnit], entries: list[Document]
) -> Document | None:
    """Adds what it finds to the entries, and gives the spread of the units that do not stand out."""
    found = {number: errors for number, unit in enumerate(units) if (errors := unit.errors_at(point))}
    if len(found) < 2:
        return None
    gain_db = np.array([one.gain_db for one in found.values()])
    phase_deg = np.array([one.phase_deg for one in found.values()])
    for row, number in enumerate(found):
        gain_db[row, units[number].unknown_elements] = np.nan
        phase_deg[row, units[number].unknown_elements] = np.nan
    compared = [entries[number] for number in found]
    odd: set[int] = set()
    for quantity, values, key in (
        (GAIN, gain_db, "gain_deviation_db"),
        (PHASE, phase_deg, "phase_deviation_deg"),
    ):
        comparison = compare_units(values, quantity)
        for entry, deviation in zip(compared, comparison.deviations.tolist(), strict=True):
            if np.isfinite(deviation):
                entry[key] = max(entry[key] or 0.0, round(deviation, _DIGITS))
        for row, finding in _findings(comparison, quantity, point):
            compared[row]["findings"].append(finding)
            odd.add(row)
    spreads = {
        "gain_spread_db": spread_of(np.delete(gain_db, sorted(odd), axis=0), GAIN),
        "phase_spread_deg": spread_of(np.delete(phase_deg, sorted(odd), axis=0), PHASE),
    }
    counts = {"units": len(found), "outliers": len(odd)}
    return asdict(point) | counts | {key: one and round(one, _DIGITS) for key, one in spreads.items()}


def _findings(
    comparison: Comparison, quantity: Quantity, point: OperatingPoint
) -> list[tuple[int, Document]]:
    """Each with its unit's row. A few channels are named; where most stand out, the whole unit is."""
    channels: dict[int, list[int]] = {}
    for row, element in comparison.odd_channels:
        channels.setdefault(row, []).append(element)
    found: list[tuple[int, Document]] = []
    for row in sorted({*comparison.odd_units, *channels}):
        elements = channels.get(row, [])
        if not 0 < len(elements) <= max(1, comparison.offsets.shape[1] // 4):
            value = float(comparison.deviations[row])
            text = (
                f"the {quantity.name}s deviate by {value:.1f} {quantity.unit} rms on {point}, "
                f"against {comparison.typical:.1f} for a typical unit"
            )
            found.append((row, _finding(quantity.name, None, value, text)))
            continue
        for element in elements:
            value = float(comparison.offsets[row, element])
            text = (
                f"the {quantity.name} of element {element} is {value:+.1f} {quantity.unit} "
                f"from the other units' on {point}"
            )
            found.append((row, _finding(quantity.name, element, value, text)))
    return found


def _finding(kind: str, element: int | None, value: float | None, text: str) -> Document:
    return {"kind": kind, "element": element, "value": value and round(value, _DIGITS), "text": text}


def _note_dead_elements(entries: list[Document]) -> None:
    """An element that most units lack is a trait of the board."""
    counts = np.bincount([element for entry in entries for element in entry["dead_elements"]] or [0])
    for entry in entries:
        for element in entry["dead_elements"]:
            if 2 * counts[element] <= len(entries):
                entry["findings"].append(_finding("dead", element, None, f"element {element} is dead"))


def _largest_of_each(findings: list[Document]) -> list[Document]:
    """One fault shows at many operating points."""
    rising = sorted(findings, key=lambda one: abs(one["value"] or 0))
    largest = {(one["kind"], one["element"]): one for one in rising}
    return sorted(
        largest.values(), key=lambda one: (one["kind"], -1 if one["element"] is None else one["element"])
    )

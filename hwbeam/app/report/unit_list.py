"""The list of calibrated units, as text and as CSV."""

import csv
import io
from typing import Any

from hwbeam.app.report.grid import Block, Grid, number
from hwbeam.base.operating import OperatingPoint, temperature_text
from hwbeam.base.text import counted, frequency_text, printable, spreadsheet_text
from hwbeam.hardware.unit_spread import FEWEST_FOR_OUTLIERS

Document = dict[str, Any]

UNITS_CSV_VERSION = 1
_CSV_COLUMNS = (
    *("hwbeam_units_format", "serial", "board", "simulated", "method", "modes", "points"),
    *("lowest_frequency_hz", "highest_frequency_hz", "lowest_temperature_c", "highest_temperature_c"),
    *("gain_deviation_db", "phase_deviation_deg", "outlier", "findings", "dead_elements", "newest_file"),
)


def units_summary(document: Document) -> list[Block]:
    if not document["units"]:
        which = f" of {document['board']}" if document["board"] else ""
        return [printable(f"No calibrated units{which} in {document['folder']}")]
    blocks: list[Block] = []
    for key in dict.fromkeys(map(_group, document["units"])):
        units = [one for one in document["units"] if _group(one) == key]
        spreads = [one for one in document["spread"] if _group(one) == key]
        blocks += _board_blocks(units, spreads)
    return blocks


def _group(entry: Document) -> tuple[str, str, bool]:
    return entry["board"], entry["fingerprint"], entry["simulated"]


def _board_blocks(units: list[Document], spreads: list[Document]) -> list[Block]:
    noun = "SIMULATED unit" if units[0]["simulated"] else "unit"
    header = ["serial", "modes", "frequencies", "temperatures", "outlier", "deviation (dB)", "(deg)"]
    rows = [
        [
            printable(unit["serial"]),
            _modes(unit),
            _frequencies_text(_frequencies_hz(unit)),
            _temperatures_text(unit),
            "yes" if unit["outlier"] else "",
            number(unit["gain_deviation_db"], ".2f"),
            number(unit["phase_deviation_deg"], ".1f"),
        ]
        for unit in units
    ]
    blocks: list[Block] = [
        Grid(f"Board {printable(units[0]['board'])}: {counted(len(units), noun)}", header, rows, 5)
    ]
    if spreads:
        rows = [
            [
                str(OperatingPoint(one["frequency_hz"], one["mode"], one["temperature_c"])),
                str(one["units"]),
                number(one["gain_spread_db"], ".2f"),
                number(one["phase_spread_deg"], ".1f"),
            ]
            for one in spreads
        ]
        title = "The standard deviation of a channel from unit to unit, without the outliers"
        blocks.append(Grid(title, ["", "units", "gain (dB)", "phase (deg)"], rows))
    blocks += [
        f"Outlier {printable(unit['serial'])}: {_findings(unit)}." for unit in units if unit["outlier"]
    ]
    if all(one["units"] < FEWEST_FOR_OUTLIERS for one in spreads):
        blocks.append(
            f"Finding outliers takes {FEWEST_FOR_OUTLIERS} units with an operating point in common."
        )
    return blocks


def units_csv(document: Document) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_CSV_COLUMNS)
    for unit in document["units"]:
        frequencies_hz = [round(hertz) for hertz in _frequencies_hz(unit)]
        writer.writerow(
            [
                UNITS_CSV_VERSION,
                spreadsheet_text(unit["serial"]),
                spreadsheet_text(unit["board"]),
                int(unit["simulated"]),
                spreadsheet_text(unit["method"]),
                _modes(unit),
                len(unit["points"]),
                min(frequencies_hz, default=None),
                max(frequencies_hz, default=None),
                min(unit["temperatures_c"], default=None),
                max(unit["temperatures_c"], default=None),
                unit["gain_deviation_db"],
                unit["phase_deviation_deg"],
                int(unit["outlier"]),
                _findings(unit),
                " ".join(map(str, unit["dead_elements"])),
                spreadsheet_text(unit["files"][0]),
            ]
        )
    return text.getvalue()


def _modes(unit: Document) -> str:
    return " ".join(dict.fromkeys(point["mode"] for point in unit["points"]))


def _findings(unit: Document) -> str:
    return "; ".join(one["text"] for one in unit["findings"])


def _frequencies_hz(unit: Document) -> list[float]:
    return sorted({point["frequency_hz"] for point in unit["points"] if point["frequency_hz"]})


def _frequencies_text(frequencies_hz: list[float]) -> str:
    if len(frequencies_hz) <= 2:
        return ", ".join(map(frequency_text, frequencies_hz)) or "not stated"
    span = f"{frequency_text(frequencies_hz[0])} to {frequency_text(frequencies_hz[-1])}"
    return f"{len(frequencies_hz)} from {span}"


def _temperatures_text(unit: Document) -> str:
    texts = [temperature_text([one]) for one in unit["temperatures_c"]]
    if any(point["temperature_c"] is None for point in unit["points"]):
        texts.append("not stated")
    return ", ".join(texts)

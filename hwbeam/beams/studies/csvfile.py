"""A study as CSV, with one row per case. Columns are only ever appended."""

import csv
import io
from typing import Any

from hwbeam.base.text import spreadsheet_text
from hwbeam.beams.studies.fewest_bits import ERROR_KEYS, HARDWARE_KEYS
from hwbeam.beams.studies.statistics import PERCENTILES, POWER_SIGN
from hwbeam.beams.studies.trials import FIGURES

CSV_FORMAT_VERSION = 1


def to_csv(document: dict[str, Any]) -> str:
    spread = [f"p{level}" for level in PERCENTILES]
    with_means = [*spread, "mean", "mean_low", "mean_high"]
    groups = {name: with_means if name in POWER_SIGN else spread for name in FIGURES}
    groups |= {
        "yield": ["value", "low", "high"],
        "theory": ["gain_loss_db", "mean_sidelobe_db"],
        "textbook": ["phase_rms_deg", "gain_loss_db", "sidelobe_floor_db"],
    }
    plain = ["name", "method", "quantizer", "frequency_hz", *HARDWARE_KEYS, "trials", "meets"]
    axes = ["elements", "sidelobe_db", *ERROR_KEYS]
    # Only a study of the data path has these.
    noise = ["sqnr_db", "saturation_probability"] if "datapath" in document else []
    datapath = ["sample_bits", "output_bits", "shift", *noise] if noise else []
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    nested = [(group, name) for group, names in groups.items() for name in names]
    writer.writerow(
        [
            "hwbeam_study_format",
            *plain,
            "steer_deg",
            "steer_phi_deg",
            *(f"{group}_{name}" for group, name in nested),
            *axes,
            "textbook_quantization_lobe_db",
            *datapath,
            *(f"theory_{name}" for name in noise),
        ]
    )
    for case in document["cases"]:
        steer = case["steer_deg"] if isinstance(case["steer_deg"], list) else [case["steer_deg"], None]
        figures = [(case.get(group) or {}).get(name) for group, name in nested]
        row = [CSV_FORMAT_VERSION, *(_cell(case.get(key)) for key in plain), *steer, *figures]
        row += [_cell(case[key]) for key in axes]
        row.append((case["textbook"] or {}).get("quantization_lobe_db"))
        row += [case[key] for key in datapath]
        row += [case["theory"][name] for name in noise]
        writer.writerow(row)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list):  # columns and rows
        return "x".join(map(str, value))
    return spreadsheet_text(value) if isinstance(value, str) else value

"""The quantities that a study can sweep, as its tables and its plot name them."""

from collections.abc import Sequence
from typing import Any

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.grid import angle_text
from hwbeam.base.text import frequency_text

AXES = {
    "phase_bits": "phase bits",
    "word_bits": "word bits",
    "sample_bits": "sample bits",
    "output_bits": "output bits",
    "atten_bits": "atten bits",
    "atten_step_db": "step (dB)",
    "elements": "elements",
    "sidelobe_db": "design level (dB)",
    "steer_deg": "steer (deg)",
    "frequency_hz": "frequency",
    "gain_error_db": "gain error (dB)",
    "phase_error_deg": "phase error (deg)",
    "position_error_wl": "position error (wl)",
    "failure_rate": "failure rate",
    "name": "method",
    "quantizer": "quantizer",
}
WIDTH_KEYS = ("sample_bits", "output_bits")  # only a study of the data path has these


def value_text(key: str, value: Any) -> str:
    if value is None:
        return "-"
    if key == "steer_deg":
        return angle_text(value)
    if key == "frequency_hz":
        return frequency_text(value)
    if isinstance(value, list):  # columns and rows
        return "x".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def varying_axes(cases: Sequence[Document]) -> list[str]:
    """Each method may have a level of its own, which is no sweep."""
    varying = [key for key in AXES if len({value_text(key, case.get(key)) for case in cases}) > 1]
    levels = {(case["name"], case["sidelobe_db"]) for case in cases}
    if "sidelobe_db" in varying and len(levels) == len({case["name"] for case in cases}):
        varying.remove("sidelobe_db")
    return varying

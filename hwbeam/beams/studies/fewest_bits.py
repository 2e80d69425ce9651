"""The cheapest hardware that meets a study's requirement."""

from collections.abc import Sequence
from typing import Any

from hwbeam.beams.studies.model import Errors

HARDWARE_KEYS = ("phase_bits", "atten_bits", "atten_step_db", "word_bits")
ERROR_KEYS = tuple(Errors.model_fields)

Case = dict[str, Any]


def fewest_bits(cases: Sequence[Case]) -> dict[str, Any] | None:
    """One method, level and quantizer must meet it at every size, angle, frequency and error."""
    keys = ("name", "method", "sidelobe_db", "quantizer", *HARDWARE_KEYS)
    worst_yield: dict[tuple[Any, ...], float] = {}
    for case in cases:
        group = tuple(case[key] for key in keys)
        worst_yield[group] = min(
            worst_yield.get(group, 1.0), case["yield"]["value"] if case["meets"] else -1.0
        )
    options = [
        dict(zip(keys, group, strict=True)) | {"yield": value}
        for group, value in worst_yield.items()
        if value >= 0
    ]
    for option in options:
        option["total_bits"] = (
            (option["phase_bits"] or 0) + (option["atten_bits"] or 0) + 2 * (option["word_bits"] or 0)
        )
    return min(options, key=lambda option: (option["total_bits"], -option["yield"]), default=None)


def fewest_bits_of_each(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """For each size of the array and each set of errors."""
    keys = ("elements", *ERROR_KEYS)
    groups: dict[str, list[Case]] = {}
    for case in cases:
        groups.setdefault(repr([case[key] for key in keys]), []).append(case)
    return [
        {key: group[0][key] for key in keys} | {"fewest_bits": fewest_bits(group)}
        for group in groups.values()
    ]

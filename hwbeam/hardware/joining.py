"""One calibration from several runs on a unit, since a table records only one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.operating import MODE_CHOICES, Mode, OperatingPoint, temperature_text
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.hardware.thermal import phase_steps_rad

# Rms over the channels. At this spread, one channel in 400 turns by more than half a cycle.
_LARGEST_STEP_DEG = 60.0

Runs = Mapping[OperatingPoint, Calibration]  # the run to use at each point


def joined(runs: Runs) -> Calibration:
    """It holds at each point what that point's run does, and nothing in between."""
    errors = [calibration.errors_at(point) for point, calibration in runs.items()]
    return _with_facts_of(runs, errors, interpolate=False)


def joined_over_temperature(runs: Runs) -> Calibration:
    """As `joined`. Where each temperature and mode comes from one sweep, the sweeps are kept whole.

    So is a mode that all the runs have. The same runs then give the same calibration for every table.
    """
    _warn_of_dead_elements(runs)
    if len({run.scope.has_delays for run in runs.values()}) > 1:
        return joined(runs)
    sweeps: dict[tuple[Mode, float], Calibration] = {}
    for point, run in runs.items():
        if sweeps.setdefault((point.mode, point.temperature_c or 0.0), run) is not run:
            return joined(runs)
    for mode in MODE_CHOICES["both"]:
        if all(mode in dict(run.scope.by_temperature)[celsius] for (_, celsius), run in sweeps.items()):
            sweeps = {(mode, celsius): run for (_, celsius), run in sweeps.items()} | sweeps
    measured = [run.sweep(mode, celsius) for (mode, celsius), run in sweeps.items()]
    if any(
        len(sweep) > 1 and not run.interpolate for sweep, run in zip(measured, sweeps.values(), strict=True)
    ):
        return joined(runs)
    errors = sorted((one for sweep in measured for one in sweep), key=lambda one: one.point.rank)
    return _with_facts_of(runs, errors, interpolate=len(errors) > len(sweeps))


def _warn_of_dead_elements(runs: Runs) -> None:
    """A calibration has one list of them, for all its temperatures."""
    for element in sorted({element for run in runs.values() for element in run.dead_elements}):
        dead_c = [point.temperature_c or 0.0 for point, run in runs.items() if element in run.dead_elements]
        if len(dead_c) < len(runs):
            warn(
                f"element {element} was dead when the unit was calibrated at {temperature_text(dead_c)}, "
                "so it is left out at every temperature; if it works now, calibrate there again"
            )


def warn_of_coarse_temperatures(calibration: Calibration, point: OperatingPoint) -> None:
    """If the channels turn so far between the two runs around the point that their phases are ambiguous."""
    measured_c = calibration.scope.temperatures_at(point)
    if point.temperature_c is None or point.temperature_c in measured_c or len(measured_c) < 2:
        return
    series = [calibration.errors_at(replace(point, temperature_c=one)) for one in measured_c]
    steps_rad = phase_steps_rad(series, calibration.dead_elements)
    for ends_c, step_rad in zip(pairwise(measured_c), steps_rad, strict=True):
        rms_deg = np.degrees(np.delete(step_rad, calibration.dead_elements).std())
        if ends_c[0] < point.temperature_c < ends_c[1] and rms_deg > _LARGEST_STEP_DEG:
            warn(
                f"the channels differ by {rms_deg:.0f} deg rms from {temperature_text(ends_c)}, so "
                "their phases in between are uncertain; calibrate there too, and check that the bench was "
                "not moved"
            )


def _with_facts_of(runs: Runs, errors: Sequence[ChannelErrors], interpolate: bool) -> Calibration:
    sources = list({id(one): one for one in runs.values()}.values())
    facts: dict[str, Any] = {
        "interpolate": interpolate,
        "method": " and ".join(dict.fromkeys(one.method for one in sources)),
        "readings": sum(one.readings for one in sources),
        "simulated": any(one.simulated for one in sources),
        "dead_elements": sorted({element for one in sources for element in one.dead_elements}),
        "unmeasured_elements": sorted({element for one in sources for element in one.unmeasured_elements}),
    }
    # Two wanted frequencies may be so close that one measured point serves both.
    return sources[0].with_points(list({one.point: one for one in errors}.values()), **facts)

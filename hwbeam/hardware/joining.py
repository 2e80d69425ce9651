"""One calibration from several runs on a unit, since a table records only one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.operating import OperatingPoint, temperature_text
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
    """As `joined`. Where each temperature and mode comes from one sweep, the sweeps are kept whole."""
    sweeps: dict[OperatingPoint, Calibration] = {}
    for point, calibration in runs.items():
        is_whole = calibration.interpolate or len(calibration.sweep(point.mode, point.temperature_c)) == 1
        if (
            sweeps.setdefault(replace(point, frequency_hz=None), calibration) is not calibration
            or not is_whole
        ):
            return joined(runs)
    errors = [
        one
        for point, calibration in sweeps.items()
        for one in calibration.sweep(point.mode, point.temperature_c)
    ]
    return _with_facts_of(runs, errors, interpolate=len(errors) > len(sweeps))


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

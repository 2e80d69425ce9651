"""Numbers that stand for a missing reading."""

import numpy as np

from hwbeam.base.numeric import Bools, Floats

MISSING_READINGS = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999)
SCPI_OVERRANGE = 9.9e37  # SCPI sends this for infinity, and 9.91e37 for "not a number"
_SAME_STEP = 0.1  # relative, between the steps of a phase ramp


def gap_markers(values: Floats, in_db: bool = False, in_degrees: bool = False) -> Bools:
    """Where a number stands for a missing reading. -999 is one only where it cannot be a value."""
    overrange = np.isclose(np.abs(values), SCPI_OVERRANGE, rtol=2e-3)
    marked = np.isin(-np.abs(values) if in_db else values, MISSING_READINGS)
    if marked.any() and not in_db:
        others = np.where(marked | overrange | np.isnan(values), 0, values)
        if in_degrees:  # an unwrapped phase may pass through -999, next to a value like it
            near = np.pad(others, 1)
            step = np.minimum(np.abs(near[:-2] - values), np.abs(near[2:] - values))
            steps = np.abs(np.diff(values[~marked]))
            usual_step = np.median(steps) if len(steps) else 0
            marked &= (step > 180) & ~np.isclose(step, usual_step, rtol=_SAME_STEP)
        else:
            marked &= np.abs(values) > 2 * np.abs(others).max()
    return np.asarray(marked | overrange)


def could_be_values(marked: Floats, others: Floats, in_db: bool) -> bool:
    """-999 dB is how some programs write a zero, and -999 is as good as any other whole number."""
    if not np.isin(marked, MISSING_READINGS).all():
        return False
    return in_db or bool(np.all(others == np.round(others)) and np.abs(others).max(initial=0) > 1)

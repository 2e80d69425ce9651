"""Signs that a pattern's numbers do not mean what their columns say."""

from dataclasses import replace

import numpy as np

from hwbeam.array.farfield.field import FarField
from hwbeam.array.vectors import from_angles
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Floats, Ints, power, to_db
from hwbeam.base.tables.across import axis_across
from hwbeam.base.tables.cells import as_complex, words_of
from hwbeam.base.tables.overrule import refusal
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import units_of

WIDEST_RADIANS = 7  # nobody sweeps more than a full turn in radians
JITTER = 0.005  # of the sweep's span: an axis that stands still reads back within this
_QUARTER_TURNS = np.array([1, 2, 4]) * np.pi / 2
_END_TOLERANCE = 0.04  # relative: a sweep may stop a step short, and 1.5 or 3 degrees is further off
# Noise exceeds its six neighbours by this much once in two million readings, and a sampled lobe never does.
_SPIKE_DB = 15.0
_REACH = 3  # readings on each side
_NEAREST = 8  # directions, as on a grid
_MOST_SPIKES = 4  # in one message
_MOST_TRIED = 32  # readings whose nearest directions are looked up
_SPIKE_RANGE_DB = 40.0  # a spike further under the peak changes no figure
_LINEAR_DIP = 0.2  # of the peak: 0.2 to 1 dB is no pattern, and a fifth of the peak is a usual one
_ROUND_STEP_DEG = 0.25  # a sweep in degrees takes multiples of this, and one in radians does not
_NEAR_PEAK = 0.05  # of a column's range: rounding can move the peak of its copy this far down
_PAST_ZENITH_DEG = 135  # a scan over the top stops sooner, unless its azimuth takes only half a turn
_MOST_OF_A_TURN_DEG = 270
NARROWEST_SWEEP_DEG = 45  # a column that spans less is seldom a pattern's second angle


def look_like_radians(degrees: Floats) -> bool:
    """Of angles that end at a quarter, a half or a whole turn in radians."""
    known = np.abs(degrees[np.isfinite(degrees)])
    is_round = not (known % _ROUND_STEP_DEG).any()
    return not is_round and bool((np.abs(known.max() / _QUARTER_TURNS - 1) < _END_TOLERANCE).any())


def look_like_zenith_angles(elevation_deg: Floats, around_deg: Floats) -> bool:
    """Of an elevation from 0 to 180 beside a whole turn, which would cover half of the sphere twice."""
    is_whole_turn = np.nanmax(around_deg) - np.nanmin(around_deg) > _MOST_OF_A_TURN_DEG
    return bool(
        is_whole_turn and np.nanmin(elevation_deg) >= 0 and np.nanmax(elevation_deg) > _PAST_ZENITH_DEG
    )


def peak_together(first: Floats, second: Floats) -> bool:
    """As a level and its normalized copy do, whatever their units."""
    known = np.isfinite(first) & np.isfinite(second)
    pairs = ((first[known], second[known]), (second[known], first[known]))
    return bool(known.any()) and all(
        one[other.argmax()] >= one.max() - _NEAR_PEAK * np.ptp(one) for one, other in pairs
    )


def likely_pair(first: Floats, second: Floats) -> tuple[str, str]:
    """The roles of two angles that form a grid. The narrower is theta, or an elevation if it has a sign."""
    is_first_narrow = np.ptp(first) <= np.ptp(second)
    narrow = first if is_first_narrow else second
    roles = ("elevation", "azimuth") if narrow.min() < 0 else ("theta", "phi")
    return roles if is_first_narrow else (roles[1], roles[0])


def with_theta_and_phi(sheet: Sheet) -> Sheet:
    """Next to `th`, `ph` is phi and not a phase."""
    stems = ["_".join(words_of(name) - units_of("angle").keys()) for name in sheet.columns]
    if not {"th", "ph"} <= set(stems) or abs(stems.index("th") - stems.index("ph")) > 1:
        return sheet
    columns = list(sheet.columns)
    titles = list(sheet.titles)
    for short, role in (("th", "theta"), ("ph", "phi")):
        place = stems.index(short)
        columns[place] = titles[place] = columns[place].replace(short, role)
    is_clear = len(set(columns)) == len(columns)
    return replace(sheet, columns=tuple(columns), titles=tuple(titles)) if is_clear else sheet


def look_linear(level_db: Floats) -> bool:
    """Of decibels that lie between 0 and 1, or that rest on 0 as the nulls of a linear pattern do."""
    known = level_db[np.isfinite(level_db)]
    if not known.any() or known.min() < 0:
        return False
    typical = known.min() if known.max() <= 1 else np.median(known)
    return bool(typical < _LINEAR_DIP * known.max())


def likely_angle_unit(values: Floats) -> str:
    return "deg" if np.nanmax(np.abs(values)) > WIDEST_RADIANS else "rad"


def likely_level_unit(values: Floats, linear: str = "amplitude") -> str:
    is_linear = np.nanmin(values) >= 0 and (look_linear(values) or np.nanmax(values) <= 1)
    return linear if is_linear else "db"


def spikes(level_db: Floats) -> tuple[Ints, Floats]:
    """The readings that stand far above their neighbours in a sweep, highest first, and by how much."""
    if len(level_db) <= 2 * _REACH:
        return np.zeros(0, int), np.zeros(0)
    padded = np.pad(level_db, _REACH, constant_values=-np.inf)
    around = np.full(len(level_db), -np.inf)
    for start in (*range(_REACH), *range(_REACH + 1, 2 * _REACH + 1)):
        np.maximum(around, padded[start : start + len(level_db)], out=around)
    found = np.flatnonzero((level_db > around + _SPIKE_DB) & (level_db > level_db.max() - _SPIKE_RANGE_DB))
    found = found[np.argsort(-level_db[found])]
    return found, level_db[found] - around[found]


def warn_of_spikes_in_cut(source: str, angles_deg: Floats, level_db: Floats) -> None:
    rows, excess_db = spikes(level_db)
    _warn(source, [f"{angle:g}" for angle in angles_deg[rows]], excess_db.tolist())


def warn_of_spikes(field: FarField) -> None:
    """A file's rows may be in any order, so each suspect is also held against the nearest directions."""
    density = power(field.fields[:, 0]) + power(field.fields[:, 1])
    rows = np.flatnonzero(~np.isnan(density))
    level_db = to_db(np.sqrt(density[rows]))
    suspects = spikes(level_db)[0][:_MOST_TRIED]
    if not len(suspects):
        return
    theta = field.theta_deg[rows]
    phi = field.phi_deg[rows]
    directions = from_angles(np.radians(theta), np.radians(phi))
    found = {}
    for row in suspects:
        nearest = np.argsort(-(directions @ directions[row]))[: 1 + _NEAREST]
        excess_db = level_db[row] - level_db[nearest[nearest != row]].max()
        if excess_db > _SPIKE_DB:
            found[f"{theta[row]:g}" + (f",{phi[row]:g}" if field.has_plane else "")] = excess_db
    _warn(field.source, list(found), list(found.values()))


def _warn(source: str, places: list[str], excess_db: list[float]) -> None:
    if places:
        more = " and elsewhere" if len(places) > _MOST_SPIKES else ""
        warn(
            f"{source}: the reading at {' and at '.join(places[:_MOST_SPIKES])} deg{more} stands "
            f"{max(excess_db):.0f} dB above its neighbours; unless the steps are wider than the beam, "
            "it is a stray row or interference, and should be deleted"
        )


def check_not_in_rows(sheet: Sheet) -> None:
    """A wide table with no header, whose first row sweeps, has its angles in that row."""
    if sheet.has_header or not 1 < len(sheet.rows) < len(sheet.columns) / 2:
        return
    axis = axis_across(sheet.rows[0][1])
    if axis is None or axis.first > 1:
        return
    levels = np.array([(as_complex(cell) or 0).real for cell in sheet.rows[1][1][axis.first :]])
    words = [
        f"across=angle:{likely_angle_unit(np.array(axis.numbers, float))}",
        f"values=level:{likely_level_unit(levels)}",
        *(["row=1"] if len(sheet.rows) > 2 else []),
    ]
    problem = f"{sheet.source} has no header, and seems to have its angles in row 1 and levels below them"
    if len(sheet.rows) > 2:
        problem += "; if its rows are the parts of one pattern, say quantities=rows"
    raise refusal(sheet.source, problem, *words)


def check_not_a_bare_matrix(sheet: Sheet, *words: str) -> None:
    """With angles across its top and down its side, and no word in its corner that says which is which.

    `words` are the part of the overrule that gave this sheet.
    """
    if len(sheet.rows) < 2 or sheet.chosen() or any(origin.key for origin in sheet.origins):
        return
    top = sheet.titles if sheet.has_header else ("", *sheet.rows[0][1][1:])
    rows = sheet.rows if sheet.has_header else sheet.rows[1:]
    axes = (axis_across([cells[0] for _, cells in rows]), axis_across(top))
    if axes[0] is None or axes[1] is None or (axes[0].first, axes[1].first, top[0]) != (0, 1, ""):
        return
    down, across = (np.array(axis.numbers, float) for axis in (axes[0], axes[1]))
    if all(angles.min() <= 0 and np.ptp(angles) >= NARROWEST_SWEEP_DEG for angles in (down, across)):
        roles = likely_pair(down, across)
        levels = np.array([[(as_complex(cell) or 0).real for cell in cells[1:]] for _, cells in rows])
        raise refusal(
            sheet.source,
            f"{sheet.source} seems to be a matrix over two angles, and does not say which is which",
            *words,
            f"{roles[0]}=1:deg",
            f"across={roles[1]}:deg",
            f"values=level:{likely_level_unit(levels)}",
        )

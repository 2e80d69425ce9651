"""Which of a cut's several columns of levels holds the pattern.

Each group is one column, or a real and an imaginary part.
"""

import numpy as np

from hwbeam.array.farfield.meaning import peak_together
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has

_CARTESIAN = ["x_component", "y_component", "z_component"]
_LEAST_RELIEF_DB = 6  # a column that varies less is a readout, such as of the transmitter's power


def whole_field(sheet: Sheet, groups: list[list[str]]) -> list[list[str]]:
    """A total beside its components, the co-polar level, or the original beside a normalized copy.

    The x, y and z components of a field are taken together. A supply's reading or a constant is no level.
    """
    components = [sheet.meaning(group[0]).component for group in groups]
    if sorted(map(str, components)) == _CARTESIAN:
        return [[name for group in groups for name in group]]
    swept = [one for one in groups if sheet.varies(one[0]) and not has(one[0], "supply", "error")]
    if len(groups) < 2 or (len(swept) == 1 and len(swept[0]) == 1):
        return swept or groups
    has_parts = not set(components) <= {None, "total"}
    for wanted in ("total", "copolar"):
        named = [group for group, one in zip(groups, components, strict=True) if one == wanted]
        if named and (has_parts or _is_like_another(sheet, named[0], groups)):
            groups = named
            break
    originals = [group for group in groups if not sheet.meaning(group[0]).is_normalized]
    copies = [group for group in groups if group not in originals]
    return (
        originals if originals and all(_is_like_another(sheet, one, originals) for one in copies) else groups
    )


def strongest(sheet: Sheet, groups: list[list[str]]) -> list[str]:
    """The likeliest of them, for advice. It is empty if there are none."""

    def merit(group: list[str]) -> tuple[bool, float]:
        values = _values(sheet, group)
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0.0])
        return bool(np.ptp(known) > _LEAST_RELIEF_DB), float(known.max())

    return max(groups, key=merit, default=[])


def _is_like_another(sheet: Sheet, group: list[str], groups: list[list[str]]) -> bool:
    values = _values(sheet, group)
    return any(peak_together(values, _values(sheet, other)) for other in groups if other != group)


def _values(sheet: Sheet, group: list[str]) -> Floats:
    parts = [sheet.numbers(name, np.nan) for name in group]
    return parts[0] if len(parts) == 1 else np.asarray(np.hypot.reduce(parts))

"""How the keywords say that a file of measured patterns is to be read."""

from hwbeam.app.options.keywords import Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import require_range
from hwbeam.files.chamber import ANGLE, LEVEL, Layout

_FOR_SIMULATORS = ("cut", "component")


def pattern_layout(keywords: Keywords) -> tuple[Layout, Keywords]:
    """Also the keywords that are left for the array. Its element patterns are cut as the measured file is."""
    require_range(argument("boresight_deg"), keywords["boresight_deg"] or 0, -360, 360)
    has_patterns = bool(keywords.given("element_patterns"))
    where = keywords["where"] or {}
    layout = Layout(
        angle=ANGLE.as_given(keywords["angle_column"], keywords["angle_unit"]),
        level=LEVEL.as_given(keywords["level_column"], keywords["level_unit"]),
        where={name: str(value) for name, value in where.items()},
        plane=keywords["cut"],
        component=keywords["component"],
        boresight_deg=keywords["boresight_deg"],
        reverse=keywords["reverse"],
        used_elsewhere=_FOR_SIMULATORS if has_patterns else (),
    )
    return layout, keywords if has_patterns else keywords.without(_FOR_SIMULATORS)

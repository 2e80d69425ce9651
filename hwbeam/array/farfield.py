"""The far-field readers under their old module name, until their callers import `hwbeam.farfield`."""

from hwbeam.farfield.field import COMPONENTS, PLANES, FarField, FieldCut, main_component
from hwbeam.farfield.reading import is_far_field, read_far_fields

__all__ = [
    "COMPONENTS",
    "PLANES",
    "FarField",
    "FieldCut",
    "is_far_field",
    "main_component",
    "read_far_fields",
]

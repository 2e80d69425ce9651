"""The version that a saved design states: the oldest with all its keys, so that older releases open it."""

from collections.abc import Mapping
from typing import Any

from hwbeam.beams.quantization.quantizer import RANDOMISED

DESIGN_FORMAT_VERSION = 4  # which adds `steerable`

_NEW_IN_VERSION_4 = {  # by table
    "array": "subarray subarray_groups",
    "hardware": "delay_bits delay_step_ps",
    "quantizer": "bandwidth_hz",
}

# By table. This never changes: any key that is not here makes a design one of version 3 or later.
_KEYS_OF_VERSION_2 = {
    "": "format_version name description board frequency_hz mode array hardware quantizer beams "
    "require_sidelobe_db require_null_db require_pointing_deg require_hpbw_deg require_mask",
    "array": "add_position_phase component coupling coupling_model cut element element_patterns elements "
    "facing feed_delay_ps feed_exponent feed_loss_db feed_m feed_phase_deg focus_m gaps incident_deg layout "
    "nested normals polarization positions_mm positions_wl radius_mm radius_wl rotation_deg spacing_mm "
    "spacing_wl up wave_speed_m_s whole_sphere",
    "hardware": "atten_bits atten_step_db dead_elements phase_bits phase_only word_bits",
    "quantizer": "effort max_loss_db name seed",
    "beams": "correct covariance interferers mask method name null_depth_db null_order nulls_deg params "
    "samples sidelobe_db snapshots steer_deg weights weights_layout",
    "mask": "columns rows",
    "require_mask": "columns rows",
}


def with_version(document: Mapping[str, Any]) -> dict[str, Any]:
    """A design file's keys, with its `format_version` first."""
    keys = {key: value for key, value in document.items() if key != "format_version"}
    asks_broadside = any(
        beam.get("weights") is not None and is_broadside(beam.get("steer_deg"))
        for beam in keys.get("beams", ())
    )
    if keys.get("steerable") or _has_keys_of_version_4(keys):
        return {"format_version": DESIGN_FORMAT_VERSION} | keys
    is_version_2 = _fits_version_2("", keys) and not asks_broadside
    return {"format_version": 2 if is_version_2 else 3} | keys


def _has_keys_of_version_4(keys: Mapping[str, Any]) -> bool:
    if keys.get("quantizer", {}).get("name") in RANDOMISED:
        return True
    if _has_limits(keys.get("require_mask")):
        return True
    for beam in keys.get("beams", ()):
        if beam.get("method") == "shaped" or _has_limits(beam.get("mask")):
            return True
        if beam.get("method") == "codebook" and "taper" in (beam.get("params") or {}):
            return True
    return any(key in keys.get(table, {}) for table, new in _NEW_IN_VERSION_4.items() for key in new.split())


def _has_limits(mask: object) -> bool:
    columns = mask.get("columns", ()) if isinstance(mask, Mapping) else ()
    return any(name.startswith(("lower", "upper")) for name in columns)


def is_broadside(steer_deg: object) -> bool:
    """As a saved design spells it. Up to version 2, it stands beside weights that ask for no direction."""
    return steer_deg in (["0"], ["0,0"])


def _fits_version_2(table: str, value: object) -> bool:
    if table not in _KEYS_OF_VERSION_2:  # a plain value, or a method's own parameters
        return True
    if isinstance(value, list):
        return all(_fits_version_2(table, one) for one in value)
    if not isinstance(value, Mapping):
        return True
    known = _KEYS_OF_VERSION_2[table].split()
    return all(key in known and _fits_version_2(key, one) for key, one in value.items())

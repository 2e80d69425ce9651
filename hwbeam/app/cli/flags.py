"""The flag that stands for each argument of the public calls, for the library's messages."""

import re

import click

# Any other flag is its argument's name with hyphens, and without the unit.
_IRREGULAR = {
    "bands": "--band",
    "beams": "--beam",
    "dead_elements": "--dead",
    "folder": "--output",
    "formats": "--format",
    "interferers": "--interferer",
    "nulls_deg": "--null",
    "params": "--param",
    "sample_rate_hz": "--rate",
    "settings": "--set",
    "source_deg": "--source-angle",
    "sources_deg": "--source-angle",
}


def as_flag(name: str, value: str | float | bool | None) -> str:
    flag = _IRREGULAR.get(name) or "--" + re.sub(r"_(db|deg|hz|wl|m|ms|m_s)$", "", name).replace("_", "-")
    context = click.get_current_context(silent=True)
    if context and any(f"--{name}" in option.opts for option in context.command.params):
        flag = f"--{name}"  # codebook's --beams is a count, where other commands repeat --beam
    if value is False:
        return f"--no-{flag[2:]}"
    return flag if value is None or value is True else f"{flag} {value}"

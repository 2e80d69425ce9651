"""What is asked for, in the keys of a design file, and the one way in which keywords override it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import Field

from hwbeam.app.job.array_keys import array_keys, plain, steers_behind
from hwbeam.app.job.points import PointGrid, with_band_steps
from hwbeam.app.options.keywords import GEOMETRY, SHARED, Keywords
from hwbeam.array.placement import Grouping, Placement
from hwbeam.array.spec import ArraySpec
from hwbeam.base.tomlfile import Section, load_toml, validate
from hwbeam.beams.quantization.quantizer import QuantizerSpec, quantizer_keys
from hwbeam.files.beams import BEAM_FILE_KEYS, BeamEntry
from hwbeam.hardware.generic import HardwareSpec
from hwbeam.lab.verification.specification import SpecificationKeys
from hwbeam.targets.table.design_format import DESIGN_FORMAT_VERSION, is_broadside

SectionT = TypeVar("SectionT", bound=Section)

GROUPING_KEYS = tuple(Grouping.model_fields)
# The keys of [array] that say how its elements radiate and are fed, and not where they are.
MODEL_KEYS = tuple(
    key for key in ArraySpec.model_fields if key not in (*Placement.model_fields, *GROUPING_KEYS)
)
_STAGES = ("phase_bits", "atten_bits", "atten_step_db", "delay_bits", "delay_step_ps", "phase_only")
# A keyword replaces these saved keys of its table too, as they say the same thing in another way.
_ALSO_REPLACED = {
    "spacing_wl": ("spacing_wl", "spacing_mm"),
    "radius_wl": ("radius_wl", "radius_mm"),
    "subarray": ("subarray_groups",),
    "element": ("element_patterns", "add_position_phase", "cut", "component"),
    "element_patterns": ("element",),
    "facing": ("normals",),
    "feed_m": ("incident_deg",),
    "incident_deg": ("feed_m", "feed_exponent"),
    "word_bits": _STAGES,
    "phase_bits": ("word_bits",),
    "delay_bits": ("word_bits",),
    "atten_bits": ("word_bits", "phase_only"),
    "phase_only": ("word_bits", "atten_bits", "atten_step_db"),
}


class SetupKeys(Section):
    """The keys that describe the array and its hardware."""

    board: str | None = None
    frequency_hz: float | str | list[float] | None = None
    mode: Literal["rx", "tx", "both"] | None = None
    array: ArraySpec = Field(default_factory=ArraySpec)
    hardware: HardwareSpec = Field(default_factory=HardwareSpec)

    def setup_document(self) -> dict[str, Any]:
        return self.model_dump(include=set(SetupKeys.model_fields), exclude_defaults=True)


class RequestKeys(SetupKeys, SpecificationKeys):
    """All the keys but the beams, which can be read only once the array is known."""

    name: str | None = None
    description: str | None = None
    quantizer: QuantizerSpec = Field(default_factory=QuantizerSpec)
    steerable: bool = False

    def with_paths(self, convert: Callable[[str], str]) -> Self:
        """With the name of each file converted."""
        names = ["require_mask"]
        if self.board is not None and self.board.lower().endswith(".toml"):
            names.append("board")
        array = _with_paths(self.array, ("element_patterns", "coupling"), convert)
        return _with_paths(self, tuple(names), convert).model_copy(update={"array": array})


class DesignFile(RequestKeys):
    format_version: int
    beams: list[BeamEntry] = Field(min_length=1)


def override(saved: RequestKeys | None, keywords: Keywords, keeps_model: bool = False) -> RequestKeys:
    """Each keyword replaces its key. Another array also replaces the board, and another board its parts.

    With `keeps_model`, that array takes over the saved element model, feed and focus.
    """
    document = saved.model_dump(exclude_unset=True, include=set(RequestKeys.model_fields)) if saved else {}
    if keywords.given(*GEOMETRY):
        document.pop("board", None)
        array = document.pop("array", {})
        if keeps_model:
            document["array"] = _model_of(array)
    if keywords.given("board"):
        document.pop("hardware", None)
    for name in keywords.given(*_ALSO_REPLACED):
        for key in _ALSO_REPLACED[name]:
            document.get("array" if key in ArraySpec.model_fields else "hardware", {}).pop(key, None)
    if isinstance(keywords["board"], str | os.PathLike):
        document["board"] = os.fspath(keywords["board"])
    if keywords["steerable"] or document.get("steerable"):
        frequency_hz = keywords.values.get("frequency_hz", document.get("frequency_hz"))
        keywords = keywords.changed(frequency_hz=with_band_steps(frequency_hz))
    for name, value in keywords.values.items():
        if (place := SHARED[name].design_file_key) is not None:
            *tables, key = place
            section = document.setdefault(tables[0], {}) if tables else document
            section.update(_as_keys(key, value) if tables != ["array"] else array_keys(key, value))
    if steers_behind(keywords["steer_deg"]):
        document.setdefault("array", {})["whole_sphere"] = True
    return validate(RequestKeys, document)


def _model_of(array: dict[str, Any]) -> dict[str, Any]:
    model = {key: value for key, value in array.items() if key in MODEL_KEYS}
    if "wave_speed_m_s" in array and model.keys() & {"focus_m", "feed_m", "element_patterns"}:
        model["wave_speed_m_s"] = array["wave_speed_m_s"]  # it turns their metres into wavelengths
    return model


def _as_keys(key: str, value: object) -> dict[str, Any]:
    if key == "name":  # the quantizer's
        return quantizer_keys(value)
    if key == "mode":
        PointGrid.of(None, str(value))  # its message names the nearest mode
    if key != "frequency_hz":
        return {key: plain(value)}
    frequencies_hz = list(PointGrid.of(value, None).frequencies_hz)
    if len(frequencies_hz) == 1:
        return {key: frequencies_hz[0]}
    return {key: frequencies_hz} if frequencies_hz else {}


def load_design_file(path: Path) -> DesignFile:
    """With the files that it names made relative to the working folder."""

    def from_its_folder(name: str) -> str:
        return str(path.parent / name)

    file = load_toml(path, DesignFile, DESIGN_FORMAT_VERSION).with_paths(from_its_folder)
    beams = [_with_paths(beam, BEAM_FILE_KEYS, from_its_folder) for beam in file.beams]
    for index, beam in enumerate(beams):
        if file.format_version <= 2 and beam.weights is not None and is_broadside(beam.steer_deg):
            beams[index] = beam.model_copy(update={"steer_deg": None})
    return file.model_copy(update={"beams": beams})


def _with_paths(section: SectionT, names: tuple[str, ...], convert: Callable[[str], str]) -> SectionT:
    paths = {name: value for name in names if isinstance(value := getattr(section, name), str)}
    return section.model_copy(update={name: convert(value) for name, value in paths.items()})

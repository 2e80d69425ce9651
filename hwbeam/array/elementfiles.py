"""Element patterns from files, given to an array."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hwbeam.array.cut_patterns import FileCutModel, cut_patterns, on_line
from hwbeam.array.cut_patterns import patterns_as_csv as patterns_as_csv
from hwbeam.array.elements import CutModel, ElementModel, ElementPatterns
from hwbeam.array.farfield import msi
from hwbeam.array.farfield.elements import ElementFields, ElementSource
from hwbeam.array.farfield.field import FarField, main_component
from hwbeam.array.frequency_models import BlendedModel, TunableModel
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.array.orientation import likely_up
from hwbeam.array.pattern_symmetry import with_symmetry
from hwbeam.array.sphere_patterns import (
    covers_an_area,
    face_broadside,
    is_one_polar_cut,
    radiate_from,
    revolved_model,
    sphere_model,
    warn_if_facing_away,
)
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.overrule import overrule_of, with_overrule

# The file's axes that become x, y and z when a line of elements lies along the first letter.
_AXES = {
    "xz": np.eye(3),
    "yz": np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
    "xy": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
}
_SAME_PLACE_WL = 0.02  # 7 degrees of phase at the horizon
_OTHER_PLACE_WL = 0.2  # a feed may be this far from the middle of its element
_LEAST_LIKENESS = 0.9  # of the patterns at two frequencies, for those between to be interpolated
_KEPT_FREQUENCIES = 3


@dataclass(frozen=True, eq=False)
class ElementFiles:
    """What the files hold, before there is an array to give it to."""

    source: ElementSource
    found: ElementFields
    frequency_hz: float | None  # as it was asked for, or else the files' only one
    cut: str | None
    component: str | None

    @property
    def count(self) -> int:
        return len(self.found.fields)

    @property
    def positions_m(self) -> Floats | None:
        """In the array's axes, where the files give them."""
        positions = self.found.positions_m
        return None if positions is None else np.asarray(positions @ _AXES[self.line_plane or "xz"].T)

    @property
    def line_plane(self) -> str | None:
        """The plane that the user names or that the files' positions suggest, if those lie on a line."""
        if self.found.positions_m is None:
            return self.cut
        x, y, z = np.ptp(self.found.positions_m, axis=0) > 1e-9
        return None if z or (x and y) else self.cut or ("yz" if y else None)


def open_element_files(
    paths: Sequence[Path], frequency_hz: float | None, cut: str | None = None, component: str | None = None
) -> ElementFiles:
    """From one file, from one for each element in order, or from a folder of them."""
    source = ElementSource.of(paths)
    found = source.read(frequency_hz)
    first = found.fields[0]
    if cut is not None and not first.has_plane:
        warn(f"{argument('cut')} has no effect on {source.name}, which holds one cut")
    if component is not None and not first.is_polarized:
        warn(f"{argument('component')} has no effect on {source.name}, which holds one polarization")
    if len(found.fields) > 1 and not first.has_phase:
        warn(f"{source.name} has no phases, so the elements are taken to be in phase at their own positions")
    return ElementFiles(
        source, found, frequency_hz or found.frequency_hz, cut, component if first.is_polarized else None
    )


def read_element_patterns(
    paths: Sequence[Path], frequency_hz: float | None, plane: str | None = None, component: str | None = None
) -> ElementPatterns:
    """One cut of the files as they are, with or without the position phase."""
    files = open_element_files(paths, frequency_hz, plane, component)
    if not _is_at(files.found.frequency_hz, files.frequency_hz):
        raise InputError(
            f"the nearest frequency in {files.source.name} is {files.found.frequency_hz:g} Hz; "
            f"give that as {argument('frequency_hz')}"
        )
    if frequency_hz is not None and files.found.frequency_hz is None:
        warn(f"{argument('frequency_hz')} has no effect, as {files.source.name} states no frequency")
    note_reading(files.source.name, _described(files.found))
    fields = with_symmetry(files.source.name, files.found.fields, files.found.symmetry)
    return cut_patterns(files.source.name, fields, files.line_plane, files.component)


def with_element_files(
    array: Array, files: ElementFiles, add_position_phase: bool, is_up_given: bool = False
) -> Array:
    if files.count not in (1, len(array)):
        raise InputError(
            f"{files.source.name} has the patterns of {files.count} elements, and this array has {len(array)}"
        )
    files = _in_axes_of(array, files, is_up_given)
    if array.planar and files.cut is not None and files.found.fields[0].has_plane:
        warn(f"{argument('cut')} does not apply to a planar array's element patterns, which keep their axes")
    builder = _Builder(
        files.source,
        replace(array, element_patterns=None),
        files.frequency_hz,
        files.found.frequencies_hz,
        None if array.planar else files.line_plane,
        files.component,
        add_position_phase,
        _file_order(array, files),
    )
    model: ElementModel | ElementPatterns = builder.at(files.frequency_hz, files.found)
    if files.frequency_hz is not None and len(files.found.frequencies_hz) > 1:
        assert isinstance(model, ElementModel)
        model = TunableModel(model, files.frequency_hz, builder.at)
    elif type(model) is CutModel:
        model = model.patterns
    return replace(array, element_patterns=model, polarization=array.polarization or files.component)


def _in_axes_of(array: Array, files: ElementFiles, is_up_given: bool) -> ElementFiles:
    """Azimuth and elevation in a table are those that steer the array, unless the table says otherwise.

    One pattern that turns with each element is in that element's own axes, where y is up.
    """
    name = files.source.name
    fields = files.found.fields
    is_in_own_axes = files.count == 1 and array.orientations is not None
    if fields[0].up != "y" or is_in_own_axes or not array.planar or likely_up(array) == "y":
        return files
    if overrule_of(name).has("up") or radiate_from(fields, array.xyz_wl):
        return files
    source = replace(files.source, up="z")
    upright = source.read(files.frequency_hz)
    if radiate_from(upright.fields, array.xyz_wl):
        return replace(files, source=source, found=upright)
    # A cut in elevation alone is the same for a patch and for an upright dipole.
    if not is_up_given and upright.fields[0].has_plane and face_broadside(fields):
        warn(
            f"{name} has its beam at azimuth 0, which is taken as +z, with y up; if its azimuth runs in "
            f"the x-y plane, as it does in steering this array, give {with_overrule(name, 'up=z')}"
        )
        return files
    warn(
        f"{name} is read with z up, as this array is steered; if its azimuth runs from +z toward +x, "
        f"as on a panel, give {with_overrule(name, 'up=y')}"
    )
    return replace(files, source=source, found=upright)


@dataclass(frozen=True, eq=False)
class _Builder:
    """Makes the model at any frequency, by reading the files again."""

    source: ElementSource
    array: Array
    frequency_hz: float | None  # of `array`
    frequencies_hz: list[float]
    plane: str | None
    component: str | None
    add_position_phase: bool
    order: list[int]  # for each element, which of the files' patterns is its own
    _models: dict[float | None, ElementModel] = field(default_factory=dict)

    def at(self, hertz: float | None, found: ElementFields | None = None) -> ElementModel:
        if found is not None:
            self._models[found.frequency_hz and self._nearest(found.frequency_hz)] = self._model(found)
        if hertz is None or not self.frequencies_hz:
            return next(iter(self._models.values()))
        if _is_at(self._nearest(hertz), hertz):
            return self._sampled(self._nearest(hertz))
        if not self.frequencies_hz[0] < hertz < self.frequencies_hz[-1]:
            low = self.frequencies_hz[0]
            high = self.frequencies_hz[-1]
            raise InputError(
                f"{self.source.name} has patterns from {low:g} to {high:g} Hz, and none at {hertz:g}"
            )
        above = int(np.searchsorted(self.frequencies_hz, hertz))
        low, high = self.frequencies_hz[above - 1 : above + 1]
        blend = BlendedModel.between(self._sampled(low), self._sampled(high), (hertz - low) / (high - low))
        if blend.likeness < _LEAST_LIKENESS:
            raise InputError(
                f"the patterns in {self.source.name} at {low:g} and {high:g} Hz differ too much to "
                f"interpolate; give one of those as {argument('frequency_hz')}, or export {hertz:g} Hz"
            )
        warn(f"the patterns in {self.source.name} are interpolated between {low:g} and {high:g} Hz")
        return blend

    def _nearest(self, hertz: float) -> float:
        return min(self.frequencies_hz, key=lambda known: abs(known - hertz))

    def _sampled(self, hertz: float) -> ElementModel:
        if hertz not in self._models:
            while len(self._models) >= _KEPT_FREQUENCIES:
                del self._models[next(iter(self._models))]
            with ignoring_warnings():  # they were given for the first frequency
                self._models[hertz] = self._model(self.source.read(hertz), is_first=False)
        return self._models[hertz]

    def _model(self, found: ElementFields, is_first: bool = True) -> ElementModel:
        name = self.source.name
        found = replace(found, fields=with_symmetry(name, found.fields, found.symmetry, self.array))
        first = found.fields[0]
        fields = [found.fields[index] for index in self.order]
        ratio = found.frequency_hz / self.frequency_hz if found.frequency_hz and self.frequency_hz else 1
        places = self.array.xyz_wl * ratio
        model: ElementModel
        if not self.array.planar and (self.plane == "xy" or not covers_an_area(first)):
            model = self._cut_model(fields, places[:, 0])
            how = "along one cut"
        elif is_one_polar_cut(first):
            if len(fields) > 1:
                raise InputError(
                    f"{name} holds one cut of each element, which describes a line, and this array is "
                    "planar; export the patterns over theta and phi"
                )
            model = revolved_model(name, first)
            how = "along one cut"
        else:
            model, how = self._sphere_model(found, fields, places)
        if is_first:
            note_reading(name, f"{_described(found)}, {how}")
        return model

    def _cut_model(self, fields: list[FarField], x_wl: Floats) -> CutModel:
        name = self.source.name
        first = fields[0]
        is_known = self.source.listed_positions_m is not None or not first.has_phase
        adds = self.add_position_phase or (None if is_known else False)
        patterns = on_line(name, cut_patterns(name, fields, self.plane, self.component), x_wl, adds)
        sphere = None
        if first.format == msi.FORMAT and self.plane != "xy" and len(first.planes()) > 1:
            sphere = self._from_both_cuts(fields)
        if sphere is None and first.gain_scale is None:
            return CutModel(patterns, x_wl)
        return FileCutModel(patterns, x_wl, first.gain_scale, sphere)

    def _from_both_cuts(self, fields: list[FarField]) -> ElementModel:
        """For the directivity of a line. The cut along it keeps its level, whatever the other cut's tilt."""
        spheres = [msi.over_the_sphere(one) for one in fields]
        if self.plane == "yz":
            spheres = [replace(one, phi_deg=one.phi_deg - 90) for one in spheres]
        return sphere_model(self.source.name, spheres, np.zeros((len(fields), 3)), False)[0]

    def _sphere_model(
        self, found: ElementFields, fields: list[FarField], places: Floats
    ) -> tuple[ElementModel, str]:
        name = self.source.name
        array = self.array
        first = fields[0]
        if self.plane == "yz":
            # E-theta and E-phi turn with the axes.
            fields = [replace(one, phi_deg=one.phi_deg - 90) for one in fields]
        elif not array.planar and self.plane is None and found.positions_m is None:
            first.choose_plane(None)  # for its warning
        if self.component is not None:  # for its check
            main_component(
                name, (first if array.planar else first.cut(self.plane or "xz")).fields, self.component
            )
        if first.format == msi.FORMAT:
            fields = [msi.over_the_sphere(one) for one in fields]
        origin = None
        if len(fields) == 1 and array.orientations is not None:
            origin = np.array(first.position_m or (0, 0, 0)) * (found.frequency_hz or 0) / SPEED_OF_LIGHT
        if len(fields) == 1 or not (array.has_depth or array.orientations is not None or array.up == "z"):
            warn_if_facing_away(name, found.fields, not array.planar)
        model, is_included = sphere_model(
            name, fields, places, self.add_position_phase, component=self.component, origin_wl=origin
        )
        if len(fields) == 1:
            return model, "over theta and phi"
        if not (
            is_included or self.add_position_phase or found.positions_m is not None or not first.has_phase
        ):
            warn(
                f"the patterns in {name} lack the position phase, so it is added "
                f"({argument('add_position_phase', True)})"
            )
        return model, f"over theta and phi, {'with' if is_included else 'without'} the position phase"


def _is_at(found_hz: float | None, wanted_hz: float | None) -> bool:
    return not found_hz or not wanted_hz or is_same_frequency(found_hz, wanted_hz, rounded=True)


def _described(found: ElementFields) -> str:
    first = found.fields[0]
    count = len(found.fields)
    facts = [
        first.format,
        "one element pattern" if count == 1 else f"{count} element patterns",
        *([f"at {first.frequency_hz:g} Hz"] if first.frequency_hz else []),
        *([f"azimuth and elevation with {first.up} up"] if first.up and first.has_plane else []),
        *([] if first.has_phase else ["levels only"]),
        *(["realized gain"] if first.gain_scale else []),
    ]
    return ", ".join(facts)


def _file_order(array: Array, files: ElementFiles) -> list[int]:
    """Where the files say where each element is, the array must agree."""
    order = list(range(files.count))
    name = files.source.name
    if files.positions_m is None or files.frequency_hz is None or files.count == 1:
        return order
    listed = (files.positions_m - files.positions_m.mean(axis=0)) * files.frequency_hz / SPEED_OF_LIGHT
    errors = np.linalg.norm(listed - array.xyz_wl, axis=1)
    if errors.max() <= _SAME_PLACE_WL:
        return order
    nearest = [int(np.linalg.norm(listed - place, axis=1).argmin()) for place in array.xyz_wl]
    if nearest != order == sorted(nearest) and np.abs(listed[nearest] - array.xyz_wl).max() <= _SAME_PLACE_WL:
        moved = next(element for element in order if nearest[element] != element)
        warn(
            f"{name} has the elements in another order than the array; each gets the pattern of its place, "
            f"so element {moved} is the files' element {nearest[moved]} (both counted from 0)"
        )
        return nearest
    worst = int(errors.argmax())
    there, here = (
        ", ".join(f"{value + 0:g}" for value in one[worst].round(3)) for one in (listed, array.xyz_wl)
    )
    problem = f"{name} has element {worst} at ({there}) wavelengths, and the array has it at ({here})"
    if errors.max() > _OTHER_PLACE_WL:
        raise InputError(f"{problem}; correct the array, or describe none to use the files' positions")
    warn(problem)
    return order

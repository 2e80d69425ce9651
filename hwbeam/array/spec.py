"""The [array] table of board and design files. The command line's array options fill the same one."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.array.coupling import with_coupling
from hwbeam.array.elementmetrics import is_polarized
from hwbeam.array.feeds import Feed
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.array.orientation import orientations, outward_normals
from hwbeam.array.placement import Grouping, Placement
from hwbeam.array.vectors import from_angles
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats, from_db, phasor
from hwbeam.base.reading import recording_checksums
from hwbeam.base.tables.overrule import overrule_of

MIN_FREQUENCY_HZ = 1.0
MAX_FREQUENCY_HZ = 1e13

_NEAREST_POINT_WL = 0.5
_FARTHEST_POINT_WL = 1e12
_OFF_CENTRE_WL = 0.05  # positions whose centre lies nearer to the origin count as centred


class ArraySpec(Grouping, Placement):
    element: str | None = None
    element_patterns: str | None = None
    add_position_phase: bool = False
    cut: Literal["xz", "yz", "xy"] | None = None
    component: Literal["theta", "phi"] | None = None
    polarization: Literal["x", "y", "theta", "phi", "rhcp", "lhcp"] | None = None
    facing: Literal["broadside", "outward"] | None = None
    normals: list[list[float]] | None = None
    rotation_deg: float | list[float] | None = None
    up: Literal["y", "z"] | None = None
    whole_sphere: bool | None = None
    coupling: str | None = None
    coupling_model: Literal["current", "voltage"] = "current"
    focus_m: list[float] | None = Field(default=None, min_length=3, max_length=3)
    feed_m: list[float] | None = Field(default=None, min_length=3, max_length=3)
    feed_exponent: float | None = Field(default=None, ge=0, le=1000)
    incident_deg: list[float] | None = Field(default=None, min_length=2, max_length=2)
    feed_phase_deg: list[float] | None = None
    feed_loss_db: list[float] | None = None
    feed_delay_ps: list[float] | None = None

    @model_validator(mode="after")
    def _elements_are_unambiguous(self) -> Self:
        for first, second in (
            ("element", "element_patterns"),
            ("feed_m", "incident_deg"),
            ("facing", "normals"),
        ):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {first} or {second}, not both")
        if (self.add_position_phase or self.cut or self.component) and self.element_patterns is None:
            raise ValueError("add_position_phase, cut and component need element_patterns")
        if any(len(row) != 3 for row in self.normals or ()):
            raise ValueError("each normal is [x, y, z]")
        return self

    def build(self, frequency_hz: float | None, folder: Path, geometry: Array | None = None) -> Array:
        """`geometry` takes the place of the positions, when a board gives them."""
        given = geometry
        if given is not None and given.subarrays is not None:  # the elements' keys describe the radiators
            geometry = replace(given.radiators, feed=None)
        if self.element_patterns is None:
            array = self._oriented(self.place(frequency_hz, self.elements, geometry))
        else:
            path = folder / self.element_patterns
            checksums: list[int] = []
            with recording_checksums(checksums):
                array, frequency_hz = self._with_pattern_files(frequency_hz, path, geometry, given)
            reading = (overrule_of(path).text or None, self.cut, self.component, self.add_position_phase)
            array = replace(array, pattern_files=(*checksums, *reading) if checksums else None)
        if self.element is not None:
            from hwbeam.array.analytic import analytic_element

            dipole_axis = "z" if array.up == "z" and array.orientations is None else "y"
            array = replace(
                array, element_patterns=analytic_element(self.element, dipole_axis), pattern_files=None
            )
            if "dipole" not in self.element.lower() and array.element_model is not None:
                _warn_if_edge_on(array)
        if self.polarization is not None:
            if not is_polarized(array):
                raise InputError(f"{argument('polarization')} needs polarized elements, and these are not")
            array = replace(array, polarization=self.polarization)
        array = self._grouped(array, given)
        if self.coupling is not None:
            array = with_coupling(array, folder / self.coupling, frequency_hz, self.coupling_model)
        array = self._focused(self._fed(array, frequency_hz), frequency_hz)
        self._warn_of_unused(array)
        return array

    def _grouped(self, radiators: Array, given: Array | None) -> Array:
        """Into the subarrays of these keys, or back into those of the `given` array."""
        if given is not None and given.subarrays is not None:
            if self.has_grouping:
                raise InputError(f"the array has its own subarrays; drop {argument('subarray')}")
            return replace(
                radiators, positions_wl=given.positions_wl, feed=given.feed, subarrays=given.subarrays
            )
        if not self.has_grouping:
            return radiators
        if radiators.feed is not None:
            raise InputError(f"{argument('subarray')} cannot group an array that has its feed already")
        from hwbeam.array.subarrays import grouped

        return grouped(radiators, self, self.elements)

    def _with_pattern_files(
        self, frequency_hz: float | None, path: Path, geometry: Array | None, given: Array | None
    ) -> tuple[Array, float | None]:
        """Also the frequency, which is the files' own if none is given."""
        # The readers take a tenth of the main job's time to import.
        from hwbeam.array.elementfiles import open_element_files, with_element_files

        files = open_element_files([path], frequency_hz, self.cut, self.component)
        if (
            geometry is None
            and not self.has_geometry
            and files.positions_m is not None
            and files.frequency_hz
        ):
            wavelength_m = (self.wave_speed_m_s or SPEED_OF_LIGHT) / files.frequency_hz
            geometry = Array.from_positions(files.positions_m / wavelength_m)
        elements = files.count if self.elements is None and files.count > 1 else self.elements
        array = self._oriented(self.place(files.frequency_hz, elements, geometry))
        has_subarrays = self.has_grouping or (given is not None and given.subarrays is not None)
        if has_subarrays and files.count not in (1, len(array)):
            raise InputError(
                f"{path.name} has {files.count} patterns; with subarrays, give one, or one for each of the "
                f"{len(array)} radiators. Patterns of whole subarrays need their centres, and no grouping"
            )
        array = with_element_files(array, files, self.add_position_phase, is_up_given=self.up is not None)
        return array, frequency_hz or files.frequency_hz

    def _oriented(self, array: Array) -> Array:
        if self.up is not None:
            array = replace(array, up=self.up)
        if self.whole_sphere is not None and array.has_depth:
            array = replace(array, judges_back=self.whole_sphere)
        facing = self.facing or ("outward" if self.layout == "cylinder" else None)
        if self.normals is None and self.rotation_deg is None and facing != "outward":
            return replace(array, orientations=None) if facing else array
        if self.normals is not None:
            normals = self._each(array, "normals")
        elif facing is None and array.orientations is not None:
            normals = array.orientations[:, :, 2]
        else:
            normals = outward_normals(array) if facing == "outward" else np.tile([0.0, 0, 1], (len(array), 1))
        rotation = (
            self._each(array, "rotation_deg") if isinstance(self.rotation_deg, list) else self.rotation_deg
        )
        return replace(
            array, orientations=orientations(normals, 0 if rotation is None else rotation, array.up)
        )

    def _fed(self, array: Array, frequency_hz: float | None) -> Array:
        given = array.feed or Feed()
        feed = given
        if self.feed_m is not None:
            feed = replace(feed, point_wl=self._point(array, "feed_m", frequency_hz), incident=None)
        if self.feed_exponent is not None:
            feed = replace(feed, exponent=self.feed_exponent)
        if self.incident_deg is not None:
            theta, phi = self.incident_deg
            limit = 180 if array.whole_sphere else 90
            require_range(f"theta of {argument('incident_deg')}, in degrees,", theta, -limit, limit)
            feed = replace(feed, incident=from_angles(np.radians(theta), np.radians(phi)), point_wl=None)
        if self.feed_phase_deg is not None or self.feed_loss_db is not None:
            loss_db = self._each(array, "feed_loss_db")
            require_range("each feed_loss_db, of either sign,", float(np.abs(loss_db).max()), 0, 100)
            gains = from_db(-loss_db) * phasor(np.radians(self._each(array, "feed_phase_deg")))
            feed = replace(feed, line_gains=gains)
        if self.feed_delay_ps is not None:
            if frequency_hz is None:
                raise InputError(f"feed_delay_ps needs a frequency; add {argument('frequency_hz')}")
            feed = replace(feed, line_lengths_wl=self._each(array, "feed_delay_ps") * 1e-12 * frequency_hz)
        if feed is given:
            return array
        array = replace(array, feed=feed)
        if not array.radiators.feed_factors.any():
            raise InputError("the feed lights no element, as they all face away from it")
        return array

    def _focused(self, array: Array, frequency_hz: float | None) -> Array:
        if self.focus_m is None:
            return array
        point = self._point(array, "focus_m", frequency_hz)
        if point[2] < 0 and not array.whole_sphere:
            raise InputError(f"{argument('focus_m')} lies behind the array, which faces +z")
        if point[1] and not array.planar and array.element_model is not None:
            raise InputError(
                f"a line's pattern is taken in the x-z plane; give {argument('focus_m')} a y of 0"
            )
        return replace(array, focus_wl=point)

    def _point(self, array: Array, name: str, frequency_hz: float | None) -> Floats:
        """In wavelengths from the array's centre."""
        if frequency_hz is None:
            raise InputError(f"{argument(name)} is in metres, and so needs {argument('frequency_hz')}")
        wavelength_m = (array.wave_speed_m_s or SPEED_OF_LIGHT) / frequency_hz
        point = np.array(getattr(self, name)) / wavelength_m
        if not np.abs(point).max() < _FARTHEST_POINT_WL:
            raise InputError(
                f"{argument(name)} is over {_FARTHEST_POINT_WL:g} wavelengths away; check its unit"
            )
        if array.centre_wl is not None:
            point = point - array.centre_wl
            if np.linalg.norm(array.centre_wl) > _OFF_CENTRE_WL:
                centre = ",".join(f"{value:.4g}" for value in (array.centre_wl * wavelength_m).round(9) + 0.0)
                warn(
                    f"{argument(name)} is in the coordinates of the positions, whose centre is at {centre} m"
                )
        nearest = min(np.linalg.norm(array.radiators.xyz_wl - point, axis=1).min(), np.linalg.norm(point))
        if nearest < _NEAREST_POINT_WL:
            raise InputError(
                f"{argument(name)} is only {nearest:.2g} wavelengths from the array, and the limit is "
                f"{_NEAREST_POINT_WL}; check its unit (metres), {argument('frequency_hz')} and "
                f"{argument('wave_speed_m_s')}"
            )
        return np.asarray(point)

    def _each(self, array: Array, name: str) -> Floats:
        """A key that has one entry for each element; zeros if it is not given."""
        values = getattr(self, name)
        if values is not None and len(values) != len(array):
            each = "elements" if array.subarrays is None else "subarrays"
            raise InputError(f"{name} has {len(values)} entries, and the array has {len(array)} {each}")
        return np.zeros(len(array)) if values is None else np.array(values, float)

    def _warn_of_unused(self, array: Array) -> None:
        if "coupling_model" in self.model_fields_set and self.coupling is None:
            warn(f"{argument('coupling_model')} has no effect without {argument('coupling')}")
        if self.feed_exponent is not None and (array.feed is None or array.feed.point_wl is None):
            warn(f"{argument('feed_exponent')} has no effect without {argument('feed_m')}")
        if self.up is not None and not array.planar:
            warn(f"{argument('up')} has no effect on the angles of a linear array")
        model = array.element_model
        if (self.facing or self.normals or self.rotation_deg) and (model is None or not model.is_shared):
            reason = "they are isotropic" if model is None else "their patterns already hold it"
            warn(f"the elements' orientation has no effect, as {reason}; see {argument('element')}")


def _warn_if_edge_on(array: Array) -> None:
    """Some programs put a panel in the y-z plane, where elements that face +z look along it."""
    is_upright = array.has_depth and np.linalg.matrix_rank(array.xyz_wl[:, :2], tol=1e-3) == 1
    if is_upright and array.orientations is None and np.linalg.matrix_rank(array.xyz_wl, tol=1e-3) == 2:
        warn(
            "the elements face +z, which is along the plane of their positions; give the way they face as "
            f"the columns nx, ny and nz of {argument('positions')}, or put the panel in the x-y plane"
        )

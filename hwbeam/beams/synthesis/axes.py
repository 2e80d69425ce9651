"""Runs a method on a whole array: directly, or along x and y and then multiplied."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hwbeam.array.directions import Direction, parse_number
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.registry import Method, Value, get_method
from hwbeam.beams.synthesis.spec import level_below_peak

CROSS_PREFIX = "y_"


@dataclass(frozen=True)
class ResolvedMethod:
    """A method with its parameters resolved, and on a planar array the one for the other axis."""

    method: Method
    params: Mapping[str, Any]
    sidelobe_db: float | None
    cross: "ResolvedMethod | None" = None

    @classmethod
    def resolve(
        cls, method: Method, given: Mapping[str, Value], sidelobe_db: float | None, planar: bool
    ) -> Self:
        own = {
            name: value
            for name, value in given.items()
            if not name.startswith(CROSS_PREFIX) or (planar and name in method.params)
        }
        cross = {name.removeprefix(CROSS_PREFIX): value for name, value in given.items() if name not in own}
        chosen = cls(method, method.resolve(own, sidelobe_db is not None), sidelobe_db)
        if planar and not method.whole_array:
            return replace(chosen, cross=chosen._resolve_cross(own, cross))
        if cross or chosen.params.get("axis") == "y":
            reason = f"{method.name} does not work axis by axis" if planar else "the array is linear"
            raise InputError(f"a parameter for the y axis has no use here: {reason}")
        return chosen

    def _resolve_cross(self, own: Mapping[str, Value], given: dict[str, Value]) -> "ResolvedMethod":
        """What is not given for the other axis follows this one."""
        level = given.pop("sidelobe_db", None)
        named = given.pop("method", None)
        method = get_method(str(named)) if named else _default_cross_method(self.method, self.params)
        if method.whole_array:
            raise InputError(f"{method.name} cannot serve one axis; choose a taper for y_method")
        solved = {name for name, param in method.all_params(given).items() if param.solved}
        if level is not None:
            if "sidelobe" not in method.inputs:
                raise InputError(f"y_sidelobe_db has no use: {method.name} has a fixed sidelobe level")
            level = level_below_peak("y_sidelobe_db", parse_number(str(level), "y_sidelobe_db"))
        elif "sidelobe" in method.inputs and not solved & set(given):
            level = self.sidelobe_db
        if not named and method.name in (self.method.name, self.params.get("taper")):
            inherited = set(method.params) & set(own) - (set() if level is None else solved)
            given = {name: own[name] for name in inherited} | given
        return ResolvedMethod(method, method.resolve(given, level is not None), level)

    def of_beams(self, planar: bool) -> "ResolvedMethod":
        """The method whose patterns its beams have: a codebook's taper, or else this one."""
        taper = self.method.taper_in(self.params) if self.method.name == "codebook" else None
        if taper is None:
            return self
        own = {name: self.params[name] for name in taper.params if self.params[name] is not None}
        return self.resolve(taper, own, self.sidelobe_db, planar)

    @property
    def steers(self) -> bool:
        return self.method.steers or (self.cross is not None and self.cross.steers)

    def run(self, request: Request) -> list[Beam]:
        if self.method.whole_array:
            self._check(request.array)
            return _as_beams(self.method.function(request, **self.params))
        axis = int(self.params.get("axis") == "y")
        along, place = self._run_on_axis(request, axis)
        if self.cross is None:
            return [replace(beam, weights=beam.weights[place]) for beam in along]
        cross_request = replace(request, sidelobe_db=self.cross.sidelobe_db, mask=None)
        across, cross_place = self.cross._run_on_axis(cross_request, 1 - axis)
        products = []
        for second in across:
            for first in along:
                weights = first.weights[place] * second.weights[cross_place]
                if first.kind != "pencil":  # the cut keeps its shape however many elements share a column
                    column_sums = np.bincount(place, np.abs(second.weights[cross_place]))
                    weights = weights / column_sums[place].clip(1e-12)
                along_x, along_y = (second, first) if axis else (first, second)
                kind = first.kind if second.kind == "pencil" else "shaped"
                products.append(Beam(weights, kind, Direction(along_x.steer.u, along_y.steer.u), first.mask))
        return products

    def _run_on_axis(self, request: Request, axis: int) -> tuple[list[Beam], Ints]:
        """Beams of the line along one axis, and each element's place in that line."""
        line, place = self._line(request.array, axis)
        self._check(line)
        steer = Direction(request.steer.v if axis else request.steer.u)
        beams = _as_beams(self.method.function(replace(request, array=line, steer=steer), **self.params))
        return beams if self.method.steers else [steered(beam, line, steer) for beam in beams], place

    def _line(self, array: Array, axis: int) -> tuple[Array, Ints]:
        lattice = array.lattice
        needs_true_responses = self.method.steers and not self.method.uniform_only and not array.planar
        if needs_true_responses:
            return array, np.arange(len(array))
        if lattice is None:
            values, place = np.unique(array.positions_wl[:, axis].round(5), return_inverse=True)
            if array.planar and self.method.uniform_only:
                raise InputError(
                    f"{self.method.name} needs a full rectangular grid; use a window or max-directivity"
                )
            return Array(np.column_stack([values, np.zeros_like(values)])), place
        if axis:
            return Array.grid(lattice.rows, 1, lattice.dy_wl), lattice.row_of
        return Array.grid(lattice.columns, 1, lattice.dx_wl), lattice.column_of

    def _check(self, array: Array) -> None:
        method = self.method
        if method.uniform_only and array.lattice is None:
            raise InputError(
                f"{method.name} needs uniform spacing; use max-directivity or least-squares here"
            )
        if max(len(array), *array.extent_wl) > method.max_elements:
            raise InputError(
                f"{method.name} takes at most {method.max_elements} elements and as many wavelengths"
            )


def steered(beam: Beam, array: Array, steer: Direction) -> Beam:
    """A broadside design moved by a phase slope."""
    slope = np.exp(-2j * np.pi * (array.x * steer.u + array.y * steer.v))
    mask = beam.mask and beam.mask.steered(steer.u)
    return replace(beam, weights=beam.weights * slope, steer=steer, mask=mask)


def _default_cross_method(method: Method, params: Mapping[str, Any]) -> Method:
    if method.taper:
        return method
    return get_method(
        params.get("taper") or {"riblet": "chebyshev", "bayliss": "taylor"}.get(method.name, "uniform")
    )


def _as_beams(result: Any) -> list[Beam]:
    if isinstance(result, list):
        return result
    return [result if isinstance(result, Beam) else Beam(np.asarray(result, complex))]

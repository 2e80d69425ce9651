"""The forward model: what the detector reads, for a unit on its bench. Every fit in the lab uses it.

    y(k) = b(k) * (sum over m, n of r[m](k) * C[m, n] * g[n] * s[n](k) * d[n](k) + leakage)

    y  reading k. A power detector gives sqrt(|y|^2 + floor)
    b  the bench's gain and phase: its drift, a value for each dwell, and the pattern that all elements share
    r  the elements' response to the source in the room (`room.py`), with the bench's errors of pointing
    C  the coupling that the board file leaves out
    g  the channel's gain
    s  the gain of the codes that are set: the nominal one, times the error of each part's state
    d  diffuse scatter: what the echoes of r leave unexplained, for each dwell and channel

The unknowns come in named terms, in `values`. All are zero for the board as it is described. Gains are
logarithms, in nepers and radians. Only C, g and s belong to the unit.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, power
from hwbeam.hardware.board import Board
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.room_terms import RoomTerms
from hwbeam.lab.fitting.unit_terms import (
    CouplingTerms,
    Observations,
    StateIndex,
    element_pattern_terms,
)

_OFFSET_STEP_RAD = 1e-6  # for the derivative


@dataclass(frozen=True, eq=False)
class Linearization:
    """The field without the bench's gain, and its derivatives by reading and unknown."""

    field: Complexes
    terms: Complexes  # what each channel adds to the field
    gains: Complexes  # g s d, by reading and channel
    derivatives: dict[str, Complexes]  # by term; those of the states follow from `terms`


class ForwardModel:
    def __init__(self, board: Board, room: Room, names: Collection[str]) -> None:
        self.board = board
        self.first_gains: Complexes = board.element_gains  # of the channels, before `channel_factors`
        self.states = StateIndex(board)
        # Further terms of the states' errors: for each, a sparse matrix by state and unknown.
        self.state_laws: dict[str, Any] = {}
        self.room_terms = RoomTerms(board.array, room)
        self.coupling_terms = self._coupling_terms()
        self._stated_floor = float(board.array.full_gain_level * from_db(board.detector.floor_db)) ** 2
        self.values: dict[str, Floats] = {name: np.zeros(0) for name in names}
        sizes = {
            "channel_gain": len(board.array),
            "channel_phase": len(board.array),
            "coupling": 2 * len(self.coupling_terms.by_distance),
            "pair_coupling": 2 * self.coupling_terms.pairs.shape[1],
            "offset": board.array.axes,
            "cosine_power": 1,
            "floor": 1,
        }
        for name, size in (sizes | self.room_terms.sizes).items():
            self._grow(name, size)

    def _coupling_terms(self) -> CouplingTerms:
        return CouplingTerms.of(self.board.array)

    @property
    def room(self) -> Room:
        return self.room_terms.room(self.values)

    @property
    def channel_factors(self) -> Complexes:
        return np.exp(self.values["channel_gain"] + 1j * self.values["channel_phase"])

    @property
    def state_factors(self) -> Complexes:
        logs = self.values["state_gain"] + 1j * self.values["state_phase"]
        for name, basis in self.state_laws.items():
            logs += basis @ (self.values[f"{name}_gain"] + 1j * self.values[f"{name}_phase"])
        return np.exp(logs)

    @property
    def coupling(self) -> Complexes:
        return self.coupling_terms.matrix(
            *(_as_complex(self.values[name]) for name in ("coupling", "pair_coupling"))
        )

    @property
    def floor_power(self) -> float:
        return self._stated_floor * math.exp(self.values["floor"][0])

    def gains(self, codes: Ints, elements: Ints | None = None) -> Complexes:
        """As `Board.gains`, with what has been learned."""
        elements = np.arange(len(self.board.array)) if elements is None else elements
        gains = (
            self.board.channel.gains(codes, elements) * (self.first_gains * self.channel_factors)[elements]
        )
        if len(self.states):
            gains = gains * np.append(self.state_factors, 1)[self.states.find(codes, elements)].prod(axis=-1)
        return np.asarray(gains)

    def steering_vectors(self, u: Floats, v: Floats) -> Complexes:
        """Outside the room: with the coupling that has been learned, and for true directions."""
        return np.asarray(self.board.array.steering_vectors(u, v) @ self.coupling)

    def element_fields(self, u: Floats, v: Floats) -> Complexes:
        """The steering vectors with the element pattern that has been learned."""
        return np.asarray(self.steering_vectors(u, v) * self._element_pattern(u, v)[:, None])

    def level(self, codes: Ints, u: Floats, v: Floats, with_floor: bool = False) -> Floats:
        """The amplitude pattern outside the room, of one set of codes or of one set for each direction."""
        field = (self.element_fields(u, v) * self.gains(codes)).sum(axis=-1)
        return np.asarray(np.sqrt(power(field) + (self.floor_power if with_floor else 0.0)))

    def level_in_room(self, codes: Ints, u: Floats, v: Floats, with_floor: bool = False) -> Floats:
        """As `level`, but as the bench shows it."""
        field = self.predict(codes, u, v) * self._element_pattern(u, v)
        return np.asarray(np.sqrt(power(field) + (self.floor_power if with_floor else 0.0)))

    def true_directions(self, u: Floats, v: Floats, offset: Floats | None = None) -> tuple[Floats, Floats]:
        """Where the source is when the bench is set to these. The offset is a small rotation, in radians."""
        offset = self.values["offset"] if offset is None else offset
        cosine = np.sqrt((1 - u**2 - v**2).clip(0))
        return u + offset[..., 0] * cosine, v + offset[..., 1] * cosine if offset.shape[-1] > 1 else v

    def predict(self, codes: Ints, u: Floats, v: Floats, phi_deg: Floats | None = None) -> Complexes:
        """The field in the room with the bench set to these directions, without the bench's gain."""
        phi_deg = self.room.rolls_deg(u, v) if phi_deg is None else phi_deg
        response = self._response(u, v, phi_deg, self.values["offset"])
        return np.asarray((response @ self.coupling * self.gains(codes)).sum(axis=-1))

    def include(self, codes: Ints) -> None:
        """Give each of these states an unknown. The posterior is out of date until the next `fit`."""
        self.states.add(codes)
        for name in ("state_gain", "state_phase"):
            self._grow(name, len(self.states))

    def linearize(
        self, observed: Observations, names: Collection[str], in_room: bool = True
    ) -> Linearization:
        """With the derivatives by the terms of these names, but for those of the bench's gain."""
        # The response is computed once for each visit to a direction.
        first, visit = observed.visits
        u = observed.u[first]
        v = observed.v[first]
        room = self.room
        phi_deg = room.rolls_deg(u, v) if observed.phi_deg is None else observed.phi_deg[first]
        offsets = self._offsets(len(first))
        response = (
            self._response(u, v, phi_deg, offsets) if in_room else self.board.array.steering_vectors(u, v)
        )
        coupling = self.coupling
        count = len(coupling)
        gains = self.gains(observed.readings.codes)
        if self.values["scatter"].any() and in_room:
            gains = gains * np.exp(_by_dwell(self.values["scatter"], count, observed.dwells))
        terms = (response @ coupling)[visit] * gains
        field = terms.sum(axis=1)
        if self.values["leakage"].any() and in_room:
            field = field + _by_dwell(self.values["leakage"], 1, observed.dwells)[:, 0]

        def of_field(change: Complexes) -> Complexes:
            return np.asarray(np.einsum("kn,kn->k", (change @ coupling)[visit], gains))

        found: dict[str, Complexes] = {"channel_gain": terms, "channel_phase": 1j * terms}
        if "coupling" in names:
            common = self.coupling_terms.common_derivatives(response, visit, gains)
            found["coupling"] = np.hstack([common, 1j * common])
        if "pair_coupling" in names:
            individual = self.coupling_terms.pair_derivatives(response[visit], gains)
            found["pair_coupling"] = np.hstack([individual, 1j * individual])
        if not in_room:
            return Linearization(field, terms, gains, found)
        if "offset" in names or "pointing" in names:
            steps = _OFFSET_STEP_RAD * np.eye(offsets.shape[1])
            moved = [of_field(self._response(u, v, phi_deg, offsets + step) - response) for step in steps]
            found["offset"] = np.transpose(moved) / _OFFSET_STEP_RAD
        if "pointing" in names:
            unit_rad = math.radians(self.room_terms.angle_unit_deg)
            found["pointing"] = _in_blocks(found["offset"] * unit_rad, visit)[:, offsets.shape[1] :]
        if "scatter" in names:
            found["scatter"] = _in_blocks(np.hstack([terms, 1j * terms]), observed.dwells)
        if "leakage" in names:
            found["leakage"] = _in_blocks(np.tile([1, 1j], (len(field), 1)), observed.dwells)
        true_u, true_v = self.true_directions(u, v, offsets)
        by_room = self.room_terms.derivatives(names, room, true_u, true_v, phi_deg, self._cosine_power)
        found |= {name: np.transpose(list(map(of_field, changes))) for name, changes in by_room.items()}
        return Linearization(field, terms, gains, found)

    @property
    def _cosine_power(self) -> float:
        return float(self.values["cosine_power"][0])

    def _element_pattern(self, u: Floats, v: Floats) -> Floats:
        logs = np.zeros(len(u))
        for name, basis in element_pattern_terms(u, v).items():
            logs += basis[:, : len(self.values[name])] @ self.values[name]
        return np.exp(logs)

    def _response(self, u: Floats, v: Floats, phi_deg: Floats, offsets: Floats) -> Complexes:
        true_u, true_v = self.true_directions(u, v, offsets)
        return self.room.steering_vectors(self.board.array, true_u, true_v, phi_deg, self._cosine_power)

    def _offsets(self, visits: int) -> Floats:
        """By visit and axis. The first visit defines the direction, and has no error of its own."""
        offsets = np.tile(self.values["offset"], (visits, 1))
        own = self.values["pointing"].reshape(-1, offsets.shape[1])[: visits - 1]
        offsets[1 : 1 + len(own)] += own * math.radians(self.room_terms.angle_unit_deg)
        return offsets

    def _grow(self, name: str, size: int) -> None:
        if size > len(self.values[name]):
            self.values[name] = np.append(self.values[name], np.zeros(size - len(self.values[name])))


def _as_complex(values: Floats) -> Complexes:
    real, imaginary = values.reshape(2, -1)
    return np.asarray(real + 1j * imaginary)


def _by_dwell(values: Floats, count: int, dwells: Ints) -> Complexes:
    """For each reading, its dwell's `count` complex values. A dwell that is new to the model has zeros."""
    parts = np.pad(values.reshape(-1, 2, count), ((0, int(dwells.max()) + 1), (0, 0), (0, 0)))
    return np.asarray((parts[:, 0] + 1j * parts[:, 1])[dwells])


def _in_blocks(derivatives: Complexes, groups: Ints) -> Complexes:
    """Each group of readings gets these unknowns for itself."""
    blocks = np.zeros((len(groups), groups.max() + 1, derivatives.shape[1]), complex)
    blocks[np.arange(len(groups)), groups] = derivatives
    return blocks.reshape(len(groups), -1)

"""Whether the verdict is honest in random rooms, judged by a true far field that shares no code with hwbeam.

`python -m benchmarks.rooms 200` takes about four CPU-minutes. Most of its rooms are unlike hwbeam's model.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

import hwbeam
from benchmarks.measure import Figure

KINDS = ("echoes", "near", "near and echoes", "diffuse", "reflector", "offset axis")
PREPARATIONS = ("as built", "calibrated", "calibrated at one position", "trimmed")
FREQUENCY_HZ = 2.45e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
FAR_WL = 1e6
SIDELOBE_DB = 28
FIRST_SEED = 2000  # the verdict was developed on rooms with lower seeds
# A limit "holds with margin" if the truth is this much better.
MARGINS = {"sidelobe_db": 3.0, "null_db": 6.0, "pointing_deg": 0.5, "hpbw_deg": 1.0}


class Ray(NamedTuple):
    """A source or its image, at a fixed place in the room."""

    level: complex
    angle_deg: float
    range_wl: float = FAR_WL


@dataclass
class Desk:
    """A line of cos(theta) elements with the parts of `ula8`, on a turntable in a room.

    It is hwbeam's backend, detector and positioner. Lengths are in wavelengths.
    """

    elements: int = 8
    range_wl: float = FAR_WL
    echoes: list[Ray] = field(default_factory=list)
    axis_wl: tuple[float, float] = (0.0, 0.0)  # the array's centre from the axis: along itself, and forward
    seed: int = 0
    errors: tuple[float, float] = (0.2, 2.0)  # of a channel: rms dB and degrees
    wiring: list[int] | None = None  # the channel that drives each element
    simulated = True
    serial = "desk"
    coherent = False
    has_two_axes = False
    noise_db = 0.05

    def __post_init__(self) -> None:
        self.detector = self.positioner = self
        self.readings = 0
        self.x = (np.arange(self.elements) - (self.elements - 1) / 2) / 2
        self._rng = np.random.default_rng(self.seed)
        self.channels = self._draw(self.elements, *self.errors)
        self._states = self._draw((2, self.elements, 64), 0.07, 0.7)
        self.move(0.0, 0.0)

    def _draw(self, shape, gain_db: float, phase_deg: float) -> np.ndarray:
        gain = 10 ** (self._rng.normal(0, gain_db, shape) / 20)
        return gain * np.exp(1j * np.radians(self._rng.normal(0, phase_deg, shape)))

    def weights(self, codes: np.ndarray) -> np.ndarray:
        phase, atten = np.transpose(codes)
        each = np.arange(self.elements)
        nominal = np.exp(-2j * np.pi * phase / 64) * 10 ** (-atten / 40)
        weights = nominal * self.channels * self._states[0, each, phase] * self._states[1, each, atten]
        return weights if self.wiring is None else weights[self.wiring]

    def set_codes(self, codes: np.ndarray) -> None:
        self._weights = self.weights(codes)

    def move(self, theta_deg: float, phi_deg: float) -> None:
        self._paths = np.zeros(self.elements, complex)
        for level, angle_deg, range_wl in [Ray(1, 0, self.range_wl), *self.echoes]:
            angle = np.radians(theta_deg + angle_deg)
            along = range_wl * np.sin(angle) - self.x - self.axis_wl[0]
            ahead = range_wl * np.cos(angle) - self.axis_wl[1]
            lengths = np.hypot(along, ahead)
            element = np.sqrt((ahead / lengths).clip(0))
            self._paths += level * element * range_wl / lengths * np.exp(-2j * np.pi * (lengths - range_wl))

    def read(self) -> float:
        self.readings += 1
        floor = self.elements * 10 ** (-70 / 20) * complex(*self._rng.normal(0, 0.5**0.5, 2))
        return abs(self._paths @ self._weights * 10 ** (self._rng.normal(0, self.noise_db) / 20) + floor)

    def far_field_db(self, codes: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
        angles = np.radians(angles_deg)
        field = np.exp(2j * np.pi * np.outer(np.sin(angles), self.x)) @ self.weights(codes)
        return 20 * np.log10(np.abs(field) * np.sqrt(np.cos(angles).clip(1e-12)))

    def truth(self, codes: np.ndarray, steer_deg: float, null_deg: float = 0.0) -> dict[str, float]:
        angles_deg = np.linspace(-90, 90, 9001)
        level_db = self.far_field_db(codes, angles_deg)
        tops = np.sort(level_db[1:-1][(np.diff(level_db)[:-1] > 0) & (np.diff(level_db)[1:] <= 0)])
        return {
            "sidelobe_db": tops[-2] - tops[-1],
            "null_db": self.far_field_db(codes, np.array([null_deg]))[0] - tops[-1],
            "pointing_deg": abs(angles_deg[level_db.argmax()] - steer_deg),
            "hpbw_deg": np.ptp(angles_deg[level_db > tops[-1] - 3.0103]),
        }

    def board(self) -> hwbeam.Board:
        return _board(self.elements)


@cache
def _board(elements: int) -> hwbeam.Board:
    ula8 = hwbeam.load_board("ula8")
    array = hwbeam.make_board(elements, element="cos:1", phase_bits=6, frequency_hz=FREQUENCY_HZ).array
    bus = ula8.bus_spec.model_copy(update={"wiring": list(range(elements))})
    return replace(ula8, name=f"line{elements}", array=array, bus_spec=bus, source=None)


def random_desk(seed: int, kind: str, elements: int, errors: tuple[float, float]) -> Desk:
    rng = np.random.default_rng([seed, 1])
    far_field_wl = 2 * ((elements - 1) / 2) ** 2
    is_near = kind in ("near", "near and echoes", "offset axis") or (kind != "echoes" and rng.random() < 0.5)
    range_wl = far_field_wl * rng.uniform(0.35, 1.5) if is_near else FAR_WL

    def rays(count: int, low_db: float, high_db: float, ranges_wl: np.ndarray | float) -> list[Ray]:
        levels = 10 ** (rng.uniform(low_db, high_db, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        angles_deg = rng.uniform(8, 100, count) * rng.choice([-1, 1], count)
        return list(map(Ray, levels, angles_deg, np.broadcast_to(ranges_wl, count)))

    count = int(rng.integers(1, 4))
    echoes = [] if kind == "near" else rays(count, -34, -18, range_wl * rng.uniform(1, 2, count))
    if kind == "diffuse":
        total_db = rng.uniform(-38, -22) - 10 * np.log10(40)
        echoes = echoes[1:] + rays(40, total_db - 3, total_db + 2, range_wl * rng.uniform(1, 3, 40))
    if kind == "reflector":  # just beyond the array's ends
        echoes = echoes[1:] + rays(1, -30, -20, elements / 4 + rng.uniform(1.5, 5))
    axis_wl = (rng.uniform(-0.1, 0.1), rng.uniform(-1, 1)) if kind == "offset axis" else (0.0, 0.0)
    return Desk(elements, range_wl, echoes, axis_wl, seed, errors)


class Outcome(NamedTuple):
    name: str
    result: str
    excess: float  # of the truth over the limit
    uncertainty: float | None

    @property
    def is_false_pass(self) -> bool:
        return self.result == "met" and self.excess > (self.uncertainty or 0.0)

    @property
    def holds_with_margin(self) -> bool:
        return self.excess < -MARGINS[self.name]


def judged_room(seed: int, elements: int | None = None) -> tuple[str, str, list[Outcome], dict]:
    """The kind of room, how the unit was prepared, the results, and the measurement's JSON."""
    rng = np.random.default_rng([seed, 2])
    kind = KINDS[seed % len(KINDS)]
    preparation = PREPARATIONS[seed // len(KINDS) % len(PREPARATIONS)]
    is_raw = preparation.startswith("calibrated") or (preparation == "trimmed" and rng.random() < 0.5)
    elements = int(rng.choice([8, 8, 16])) if elements is None else elements
    desk = random_desk(seed, kind, elements, (1.0, 180.0) if is_raw else (0.2, 2.0))
    steer_deg = round(rng.uniform(-25, 25))
    null_deg = round(steer_deg - np.copysign(rng.uniform(32, 55), steer_deg))
    is_stated = desk.range_wl < FAR_WL and rng.random() < 0.5
    board = desk.board()
    beam = {"sidelobe_db": SIDELOBE_DB, "steer_deg": steer_deg, "nulls_deg": [null_deg], "quantizer": "round"}
    limits = {
        "require_sidelobe_db": rng.uniform(17, SIDELOBE_DB),
        "require_null_db": rng.uniform(25, 58 if preparation == "trimmed" else 45),
        "require_pointing_deg": rng.uniform(0.2, 2),
        "require_hpbw_deg": 66 / (elements / 2) / np.cos(np.radians(steer_deg)) * rng.uniform(0.9, 1.2),
    }
    with tempfile.TemporaryDirectory() as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        lab = {"store": store, "source_distance_m": desk.range_wl * WAVELENGTH_M if is_stated else None}
        if is_raw:
            _calibrate(desk, preparation == "calibrated at one position", lab)
        trim = 25 * elements if preparation == "trimmed" else None
        result = hwbeam.flash(board, "chebyshev", port=desk, trim=trim, **beam, **limits, **lab)
        measured = result.to_dict()["beams"][0]["measured"]
    truth = desk.truth(result.table.codes[0], steer_deg, null_deg)
    outcomes = [
        Outcome(one["name"], one["result"], truth[one["name"]] - one["limit"], one["uncertainty"])
        for one in measured["requirements"]
    ]
    return kind, preparation, outcomes, measured | {"truth": truth}


def _calibrate(desk: Desk, is_fixed: bool, lab: dict) -> None:
    """A calibration that the room defeats leaves the unit raw, and the verdict must cope with that too."""
    desk.positioner = None if is_fixed else desk
    with suppress(hwbeam.RequirementError):
        hwbeam.calibrate(desk, board=desk.board(), **lab)
    desk.positioner = desk


def run(rooms: int = 48) -> Iterator[Figure]:
    found = [judged_room(seed) for seed in range(FIRST_SEED, FIRST_SEED + rooms)]
    outcomes = [one for _, _, some, _ in found for one in some]
    false = sum(one.is_false_pass for one in outcomes)
    met = [one for one in outcomes if one.result == "met"]
    note = f"of {len(met)} that are met; the truth misses {sum(one.excess > 0 for one in met)} by less"
    yield Figure(f"{rooms} rooms: met, and missed by more than the uncertainty", false, at_most=0, note=note)
    results = [
        (one, measured["truth"][one["name"]]) for *_, measured in found for one in measured["requirements"]
    ]
    beyond = [truth > one["value"] + one["uncertainty"] for one, truth in results if one["value"] is not None]
    name = "% of the figures whose truth is worse by more than the uncertainty"
    yield Figure(name, 100 * np.mean(beyond), at_most=1, note=f"{sum(beyond)} of {len(beyond)}")
    for kind in KINDS:
        clear = [one for own, _, some, _ in found if own == kind for one in some if one.holds_with_margin]
        share = 100 * np.mean([one.result == "met" for one in clear])
        missed = sum(one.result == "missed" for one in clear)
        name = f"{kind}: % met, of the limits that hold with margin"
        yield Figure(name, share, at_least=75, note=f"of {len(clear)}; {missed} are called missed")


if __name__ == "__main__":
    for figure in run(int(sys.argv[1])):
        print(figure, flush=True)

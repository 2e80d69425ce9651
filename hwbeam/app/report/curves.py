"""The curves that plots and the terminal sketch draw: a cut through each beam."""

from dataclasses import dataclass

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.array.patterns import field_toward, pattern_on_line
from hwbeam.array.vectors import from_angles
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.acceptance import AcceptanceLimits

_MAX_BAND_VALUES = 2**22
_AZIMUTH_FROM_DEG = 75


@dataclass(frozen=True, eq=False)
class Curve:
    """Levels relative to the pattern's peak. `sines` is u, or on a planar array sin(theta) in the cut."""

    stage: str
    sines: Floats
    level_db: Floats
    band_db: tuple[Floats, Floats] | None = None
    phi_deg: Floats | None = None  # of a cut around the z axis, which has one value of `sines`

    @property
    def angles_deg(self) -> Floats:
        return np.degrees(np.arcsin(self.sines.clip(-1, 1))) if self.phi_deg is None else self.phi_deg


def cut_phi_deg(array: Array, beam: EvaluatedBeam) -> float:
    """The plane through broadside and the beam."""
    if not array.planar:
        return 0.0
    if beam.measurement is not None and not beam.measurement.scan.array.planar:
        return beam.measurement.scan.plane_phi_deg
    if beam.ideal is not None and beam.ideal.kind == "pencil":
        return beam.ideal.steer.phi_deg
    weights = beam.gains if beam.ideal is None else beam.ideal.weights
    peak = find_peak(array, weights)[0] if weights is not None and weights.any() else None
    return round(peak.phi_deg, 1) if peak and peak.theta_deg > 2 else 0.0


def weights_by_stage(beam: EvaluatedBeam) -> dict[str, Complexes]:
    stages = {"ideal": beam.ideal.weights if beam.ideal else None, "predicted": beam.gains}
    return {stage: weights for stage, weights in stages.items() if weights is not None and weights.any()}


def curves(array: Array, beam: EvaluatedBeam) -> list[Curve]:
    phi = np.radians(cut_phi_deg(array, beam))
    count = max(4001, 32 * round(max(array.aperture_wl)) + 1)
    sines = np.linspace(-1, 1, count)
    step = 2 / (count - 1)
    along_u = float(np.cos(phi))
    along_v = float(np.sin(phi))
    is_cut = not array.planar or (beam.measurement is not None and not beam.measurement.scan.array.planar)
    found = []
    for stage, weights in weights_by_stage(beam).items():
        level = np.abs(
            pattern_on_line(array, weights, (-along_u, -along_v), (step * along_u, step * along_v), count)
        )
        found.append(
            Curve(
                stage,
                sines,
                to_db(level / (max(level.max(), 1e-300) if is_cut else find_peak(array, weights)[1])),
            )
        )
    if beam.measurement is not None:
        scan = beam.measurement.scan
        band = beam.measurement.band_db
        if not scan.array.planar:
            return [*found, Curve("measured", scan.u, beam.measurement.level_db, band)]
        along = scan.u * np.cos(phi) + scan.v * np.sin(phi)
        # Of a planar scan, the readings that lie close enough to the cut to stand for it.
        across = scan.v * np.cos(phi) - scan.u * np.sin(phi)
        lobes = np.abs(across) * np.hypot(
            array.aperture_wl[0] * np.sin(phi), array.aperture_wl[1] * np.cos(phi)
        )
        near = np.flatnonzero(lobes < 0.03)
        found.append(Curve("measured", along[near], beam.measurement.level_db[near]))
    return found


def azimuth_cone_deg(beam: EvaluatedBeam) -> float:
    """The theta at which a cut around the z axis passes through the beam; the horizon for one at a pole."""
    aim = beam.ideal.steer if beam.ideal else find_peak(beam.array, beam.weights)[0]
    return aim.theta_deg if 1 < aim.theta_deg < 179 else 90.0


def is_seen_in_azimuth(beam: EvaluatedBeam) -> bool:
    """Whether a beam lies so far from broadside that the cut around the z axis shows it best."""
    array = beam.array
    if not array.planar or beam.measurement is not None or not beam.weights.any():
        return False
    aim = beam.ideal.steer if beam.ideal else find_peak(array, beam.weights)[0]
    return aim.theta_deg >= _AZIMUTH_FROM_DEG


def azimuth_curves(beam: EvaluatedBeam) -> tuple[float, list[Curve]]:
    """The cut around the z axis, and its theta."""
    array = beam.array
    theta_deg = azimuth_cone_deg(beam)
    phi_deg = np.linspace(-180, 180, max(1441, 96 * round(max(array.aperture_wl)) + 1))
    directions = from_angles(np.radians(theta_deg), np.radians(phi_deg))
    sines = np.hypot(directions[:, 0], directions[:, 1])
    return theta_deg, [
        Curve(
            stage,
            sines,
            to_db(field_toward(array, weights[None], directions)[0] / find_peak(array, weights)[1]),
            None,
            phi_deg,
        )
        for stage, weights in weights_by_stage(beam).items()
    ]


def tolerance_band(board: Board, beam: EvaluatedBeam) -> Curve | None:
    """What a measurement along the plotted cut would have to stay within."""
    array = board.array
    sines = np.sin(np.radians(np.linspace(-90, 90, max(361, 12 * round(array.lobes_in_u) + 1))))
    if beam.gains is None or not beam.gains.any() or len(sines) * max(len(array), 1024) > _MAX_BAND_VALUES:
        return None
    phi = np.radians(cut_phi_deg(array, beam))
    vectors = array.steering_vectors(sines * np.cos(phi), sines * np.sin(phi))
    limits = AcceptanceLimits(array, board.tolerances, board.detector, beam.gains, vectors, 1)
    return Curve("predicted", sines, to_db(limits.predicted), limits.band(to_db(limits.predicted)))


def floor_db(found: list[Curve]) -> float:
    """Low enough to show the sidelobes, in tens of dB."""
    levels = []
    for curve in found:
        level = curve.level_db
        tops = level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])]
        if curve.stage != "measured" and (tops < -3).any():
            levels.append(float(np.median(tops[tops < -3])))
    return float(np.clip(10 * np.floor((min(levels, default=-40.0) - 15) / 10), -140, -40))

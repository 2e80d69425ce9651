"""The beams that a case asks for."""

import numpy as np

from tests.combinations.axes.registry import value
from tests.combinations.unit import polar


def _away_from_beam(case):
    """A direction among the sidelobes. A turntable that sees the beam sees it too."""
    theta_deg, phi_deg = case.steer_deg
    if case.antenna.wiring is not None:  # between the beam and its grating lobe, where a null is refused
        side = np.sign(case.aim[0].round(6) or 1)
        from_axis_deg = round(case.rng.uniform(19, 23), 1)
        return (-side * from_axis_deg, 0.0) if case.antenna.is_line else (from_axis_deg, 90 + 90 * side)
    if case.antenna.is_line:
        return (round(theta_deg - np.sign(theta_deg or 1) * case.rng.uniform(36, 52), 1), 0.0)
    return (round(case.rng.uniform(45, 60), 1), (phi_deg + 180) % 360)


@value("beam")
def uniform(case):
    case.beam["method"] = "uniform"


@value("beam")
def taper_with_nulls(case):
    theta_deg, phi_deg = _away_from_beam(case)
    case.nulls_deg = [
        (theta_deg, phi_deg),
        (round(theta_deg + np.copysign(17, theta_deg - case.steer_deg[0]), 1), phi_deg),
    ]
    case.beam |= {"method": "taylor", "sidelobe_db": 24, "nulls_deg": list(map(case.angle, case.nulls_deg))}


@value("beam")
def max_directivity(case):
    case.beam |= {"method": "max-directivity", "loading": 0.05}


@value("beam")
def mvdr(case):
    angles = ",".join(map(str, np.atleast_1d(case.angle(_away_from_beam(case)))))
    case.beam |= {"method": "mvdr", "interferers": [f"{angles}:25"]}


@value("beam")
def difference(case):
    case.beam["method"] = "difference"
    case.kind = "difference"


@value("beam")
def monopulse(case):
    case.beam |= {"method": "monopulse", "sidelobe_db": 22}
    case.shorten_search()
    case.has_pairs = True
    if case.antenna.has_depth:  # a pair is refused near the horizon
        case.steer_deg = (min(case.steer_deg[0], 78.0), case.steer_deg[1])


@value("beam")
def sector(case):
    case.beam["method"] = "least-squares"
    case.steer_deg = (
        case.steer_deg[0] if case.antenna.has_depth else round(case.steer_deg[0] / 3, 1),
        case.steer_deg[1],
    )
    case.kind = "shaped"


@value("beam")
def flat_top(case):
    sector(case)
    case.beam["method"] = "shaped:transition_deg=25:ripple_db=2"


@value("beam")
def own_weights(case):
    """A lopsided beam at broadside, which is then steered. hwbeam tells its kind from its pattern."""
    case.beam["weights"] = case.rng.uniform(0.5, 1, case.count) * polar(0, -360 * case.antenna.centres[:, 2])
    case.kind = None

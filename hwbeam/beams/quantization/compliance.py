"""Keeps the search's codes within the user's requirements.

The search trades width, pointing and depth of nulls for low sidelobes. Where its codes come close to a
requirement or miss it, it runs again within bounds. It never redesigns the beam: a requirement that both the
ideal weights and the rounded codes miss is left for the verdict to report.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hwbeam.array.metrics import pattern_metrics
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.beams.quantization.objective import MET_WITHIN_DB, dense_grid
from hwbeam.beams.quantization.quantizer import Quantized
from hwbeam.beams.quantization.requirements import BeamRequirements, SearchBounds
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.lobes import lobe_maxima, main_lobe
from hwbeam.beams.synthesis.misses import lobes_of

# By how much each figure exceeds its requirement: "pointing" and "width" in degrees, and the levels in dB.
Excess = dict[str, float]

# The room that is left for the errors of the unit and of its measurement, where the design has that room.
_POINTING_MARGIN = 0.5  # of the requirement
_WIDTH_MARGIN = 0.01  # likewise
_LEVEL_MARGIN_DB = 0.5
_AT_THE_LIMIT = 0.01  # degrees or dB: a design for the very limit can miss it by so little
_INSIDE = 0.99  # of a limit on the pointing: what the search's quick measurement may misjudge
_NULL_PUSH_DB = 3.0  # a null that was missed is asked to lie this much deeper again, at the sidelobes' cost


def within_requirements(
    requirements: BeamRequirements, problem: Problem, found: Quantized, solve: Callable[[Problem], Quantized]
) -> Quantized:
    """`found` if it keeps them with a margin, or else the codes that miss the fewest."""
    excess = _excess(requirements, problem, found.gains)
    margins = _margins(requirements)
    if all(value <= -margins[name] for name, value in excess.items()):
        return found
    of_rounding = _excess(requirements, problem, found.rounded_gains)
    of_ideal = _excess(requirements, problem, problem.ideal)
    least = {name: min(of_ideal[name], of_rounding[name]) for name in excess}
    aims = {
        name: min(max(value, -margins[name]), 0.0) for name, value in least.items() if value <= _AT_THE_LIMIT
    }

    def misses(of_codes: Excess) -> tuple[int, int]:
        """How many requirements, and how many of their margins."""
        return sum(of_codes[name] > 0 for name in aims), sum(of_codes[name] > aims[name] for name in aims)

    candidates = [(found, excess)]
    excludes_rounding = misses(of_rounding)[0] > 0
    wanted = aims
    if misses(excess) != (0, 0):
        result = solve(_bounded(problem, _bounds(requirements, problem, wanted, excludes_rounding)))
        candidates.append((result, _excess(requirements, problem, result.gains)))
    last = candidates[-1][1]
    # Without the margins, more codes keep the width and the pointing. The sidelobes have nothing to gain.
    if any(last[name] > 0 for name in aims.keys() - {"sidelobe", "mask"}):
        wanted = aims | dict.fromkeys(aims.keys() & {"pointing", "width"}, 0.0)
        if last.get("null", 0) > 0 and "null" in aims:
            wanted["null"] -= last["null"] + _NULL_PUSH_DB
        result = solve(_bounded(problem, _bounds(requirements, problem, wanted, excludes_rounding)))
        candidates.append((result, _excess(requirements, problem, result.gains)))
    rounded = replace(
        found, codes=found.rounded_codes, gains=found.rounded_gains, objective_db=found.rounding_objective_db
    )
    best = min(candidates, key=lambda one: misses(one[1]))
    if problem.sum_gains is not None:  # rounded codes would lose a monopulse pair's phase
        return best[0]
    # A margin is not worth all that the search has gained.
    chosen = rounded if misses(of_rounding)[0] < misses(best[1])[0] else best[0]
    if chosen is found or not _gives_up_goal(problem):
        return chosen
    # Nor is it worth any of a method's own goal.
    is_needed = min(misses(of_rounding)[0], misses(best[1])[0]) < misses(excess)[0]
    return _scored_by_goal(problem, chosen, found) if is_needed else found


def keeps_as_well(requirements: BeamRequirements, problem: Problem, old: Complexes, new: Complexes) -> bool:
    """Whether the new gains keep each requirement with its margin, or else as well as the old ones do."""
    before = _excess(requirements, problem, old)
    margins = _margins(requirements)
    after = _excess(requirements, problem, new)
    return all(value <= max(before.get(name, math.inf), -margins[name]) for name, value in after.items())


def _margins(requirements: BeamRequirements) -> Excess:
    return {
        "pointing": _POINTING_MARGIN * (requirements.pointing_deg or 0),
        "width": _WIDTH_MARGIN * (requirements.hpbw_deg or 0),
        "sidelobe": _LEVEL_MARGIN_DB,
        "null": _LEVEL_MARGIN_DB,
        "mask": 0.0,
    }


def _gives_up_goal(problem: Problem) -> bool:
    """The solvers of these goals take no bounds, so the search for the ideal pattern stands in."""
    goal = problem.beam.goal
    if goal is None or problem.beam.kind != "pencil":
        return False
    return goal.wanted_rows(problem.board.array, problem.beam.steer) is not None


def _bounded(problem: Problem, bounds: SearchBounds) -> Problem:
    beam = replace(problem.beam, goal=None) if _gives_up_goal(problem) else problem.beam
    return replace(problem, beam=beam, bounds=bounds)


def _scored_by_goal(problem: Problem, chosen: Quantized, found: Quantized) -> Quantized:
    """With the objective of the method's own solver, which gave `found`."""
    beam = problem.beam
    assert beam.goal is not None and found.objective_db is not None
    found_db, chosen_db = (
        beam.goal.ratio_db(problem.board.array, beam.steer, problem.ideal, one.gains) or 0.0
        for one in (found, chosen)
    )
    given_up_db = found_db - chosen_db
    return replace(
        found,
        codes=chosen.codes,
        gains=chosen.gains,
        objective_db=found.objective_db + given_up_db,
        given_up_db=given_up_db,
    )


def _bounds(
    requirements: BeamRequirements, problem: Problem, aims: Excess, excludes_rounding: bool
) -> SearchBounds:
    """For the figures in `aims`, each of which is to exceed its requirement by no more than that."""

    def bound(name: str, limit: float | None) -> float:
        return limit + aims[name] if limit is not None and name in aims else math.inf

    def ceiling_db(u: Floats, v: Floats) -> Floats:
        required_db = requirements.ceiling_db(problem.board.array, problem.beam, u, v)
        return required_db + aims["sidelobe"] - MET_WITHIN_DB

    return SearchBounds(
        problem.beam.aim,
        bound("pointing", requirements.pointing_deg) * _INSIDE,
        bound("width", requirements.hpbw_deg),
        bound("null", requirements.null_db) - MET_WITHIN_DB,
        ceiling_db if "sidelobe" in aims else None,
        excludes_rounding,
        requirements.mask_limits(problem.board.array, problem.beam) if "mask" in aims else None,
    )


def _excess(requirements: BeamRequirements, problem: Problem, gains: Complexes) -> Excess:
    """For each requirement that applies to the beam."""
    array = problem.board.array
    beam = problem.beam
    if not gains.any():
        return {}
    gains = gains / np.abs(gains).max()
    lobes = lobes_of(array, beam, gains)
    excess = {}

    def level_db(u: Floats, v: Floats) -> Floats:
        return to_db(pattern(array.total_field, gains, u, v) / math.sqrt(lobes.peak_power))

    if beam.kind == "pencil" and requirements.pointing_deg is not None:
        excess["pointing"] = lobes.peak.degrees_to(beam.aim) - requirements.pointing_deg
    if beam.kind == "pencil" and requirements.hpbw_deg is not None:
        metrics = pattern_metrics(array, gains, beam.steer)[0]
        widths = [metrics[key] or 360.0 for key in ("hpbw_deg", "hpbw_x_deg", "hpbw_y_deg") if key in metrics]
        excess["width"] = max(widths) - requirements.hpbw_deg
    if beam.all_nulls and requirements.null_db is not None:
        u, v = np.concatenate([null.points(array) for null in beam.all_nulls], axis=1)
        judged_db = level_db(u, v)[requirements.judges(array, u, v)]
        excess["null"] = float(judged_db.max(initial=-math.inf)) - requirements.null_db
    if limits := requirements.mask_limits(array, beam):
        excess["mask"] = limits.excess_db(array, gains)
    grid = dense_grid(array)
    ceiling_db = requirements.ceiling_db(array, beam, grid.u, grid.v)
    if np.isfinite(ceiling_db).any():
        level = np.abs(grid.field(array.total_field, gains))
        is_main = main_lobe(array, replace(beam, weights=gains), grid, level, lobe_maxima(grid, level))
        over_db = (to_db(level / math.sqrt(lobes.peak_power)) - ceiling_db)[~is_main]
        if lobes.sidelobe is not None and beam.kind != "shaped":  # its top lies between the grid's points
            u, v = np.array([[lobes.sidelobe[0].u], [lobes.sidelobe[0].v]])
            over_db = np.append(over_db, lobes.sidelobe_db - requirements.ceiling_db(array, beam, u, v))
        excess["sidelobe"] = float(over_db.max(initial=-math.inf))
    return excess

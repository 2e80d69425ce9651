"""The delays that a beam needs, and their place in a delay part's range.

Element n needs the delay that undoes its own toward the beam,

    t[n] = (1 / 2 pi) d arg(g[n]) / df - c[n] + t0,

where g is the steering vector, c the delay of the channel in its calibration, and t0 is common to all.
With no phase shifter, t[n] then moves by less than a period to give the weight's phase. t0 keeps the delays
in range, and makes their rounding errors least. Delays are in periods of the board's frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.metrics import find_peak
from hwbeam.array.steering import path_factors
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db
from hwbeam.base.text import delay_text
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.delay_channel import DelayChannel, DelayLine

_DETUNING = 1e-6  # for the slope of the phase, which is then unambiguous up to 500,000 wavelengths
_OFFSETS_A_STEP = 64  # common delays that are tried; the best lies within 1% of a step of one of them
_OFFSETS_OUT_OF_RANGE = 257
# In periods, how far a search may move a delay. Within a quarter, no two are a period apart by mistake.
# A shape has no one direction, and needs every phase.
_REACH = {"pencil": 0.25, "difference": 0.25, "shaped": 0.5}
_ANGLE_STEP_DEG = 0.1  # in which the reach of a range is found
_LOST_BEAM_DB = 3.0  # the direction that was asked for is then outside the half-power width


@dataclass(frozen=True, eq=False)
class DelayPlan:
    channel: DelayChannel  # whose codes stay near the delays
    periods: Floats  # before rounding, and perhaps out of range
    common_gain: complex  # what the weights are multiplied by, to be the gains that those delays give
    toward: Direction
    needed: float  # from the shortest delay to the longest
    range_loss_db: float  # toward the beam, from the delays that stop at the ends of the range

    @property
    def lacking(self) -> float:
        """What the range lacks, beyond the half step at each end that rounding costs anyway."""
        line = self.channel.line
        return self.needed - (line.longest - line.shortest) - line.step


def plan_delays(board: Board, beam: Beam, wanted: Complexes) -> DelayPlan:
    """`wanted` is what each channel should give at the board's frequency, and 0 for one that is unused."""
    channel = board.channel
    assert isinstance(channel, DelayChannel)
    line = channel.line
    toward = find_peak(board.array, beam.weights, beam.steer)[0] if beam.kind == "shaped" else beam.steer
    periods = true_delays(board, np.array([toward.u]), np.array([toward.v]))[0]
    shares = np.abs(wanted * board.element_gains)
    shares = shares / shares.sum()
    if not channel.has_shifter:
        periods = periods + _unwrapped(-np.angle(wanted) / (2 * np.pi) - periods, shares)
    used = shares > 0
    periods = np.where(used, periods - periods[used].min(), 0.0)
    needed = float(periods.max())
    periods = periods + _common_delay(line, periods, shares, _margin(channel, beam))
    if beam.monopulse and not channel.has_shifter:  # the beams of a pair have no free common phase
        turns = np.angle(np.vdot(wanted, phasor(-2 * np.pi * periods))) / (2 * np.pi)
        periods = periods + turns % 1

    held = channel.near(periods, _REACH[beam.kind])
    common_gain: complex = 1.0
    if not channel.has_shifter:
        common_gain = complex(phasor(np.angle(np.vdot(wanted, phasor(-2 * np.pi * periods)))))
    if channel.range_db:  # the attenuators level the delay states' own loss
        codes = line.order[line.elements, line.nearest_ranks(periods)]
        common_gain /= float(np.abs(wanted / line.gains[line.elements, codes]).max())
    excess = periods - periods.clip(line.shortest - line.step / 2, line.longest + line.step / 2)
    range_loss_db = 0.0 if channel.has_shifter else -float(to_db(shares @ phasor(2 * np.pi * excess)))
    return DelayPlan(held, periods, common_gain, toward, needed, range_loss_db)


def true_delays(board: Board, u: Floats, v: Floats) -> Floats:
    """By direction and element. What element patterns and coupling add is left to the weights' phases."""
    array = replace(board.array, element_patterns=None, coupling=None)
    directions = array.unit_vectors(u, v)
    turns = path_factors(array.scaled(1 + _DETUNING), directions) * path_factors(array, directions).conj()
    periods = np.angle(turns) / (2 * np.pi * _DETUNING)
    return np.asarray(periods - board.channel_delays_ps * 1e-12 * (board.frequency_hz or 0))


def _unwrapped(periods: Floats, shares: Floats) -> Floats:
    """Each is moved by whole periods, so that their weighted variance is least."""
    periods = periods % 1
    order = np.argsort(periods, kind="stable")
    rising = periods[order]
    weights = shares[order]
    # Entry k is for the first k + 1 of them moved up by a period.
    means = weights @ rising + np.cumsum(weights)
    squares = weights @ rising**2 + np.cumsum(weights * (2 * rising + 1))
    periods[order[: int(np.argmin((squares - means**2).round(9))) + 1]] += 1
    return periods


def _margin(channel: DelayChannel, beam: Beam) -> float:
    """The room below the shortest delay that a search would like."""
    is_final = channel.has_shifter or beam.asks_only_gain
    return 0.0 if is_final else _REACH[beam.kind]


def _common_delay(line: DelayLine, periods: Floats, shares: Floats, margin: float) -> float:
    """Of those that keep the delays in range, about the shortest, as longer states lose more."""
    spare = line.longest - line.shortest - float(periods.max())
    if spare >= 0:
        whole_steps = math.floor(min(margin, spare / 2) / line.step)
        # Any fraction of a step is reached within half a step of each end, where rounding still works.
        fractions = np.arange(_OFFSETS_A_STEP) / _OFFSETS_A_STEP - 0.5
        offsets = (whole_steps + fractions[np.argsort(np.abs(fractions), kind="stable")]) * line.step
    else:
        offsets = np.linspace(spare - line.step / 2, line.step / 2, _OFFSETS_OUT_OF_RANGE)
    offsets = line.shortest + offsets
    tried = periods + offsets[:, None]
    errors = line.rounded(tried) - tried
    means = errors @ shares
    best = int(np.argmin((errors**2 @ shares - means**2).round(12)))
    return float(offsets[best] + means[best])


def warn_of_short_range(plans: Sequence[tuple[Board, DelayPlan]]) -> None:
    short = [(board, plan) for board, plan in plans if plan.lacking > 0]
    if not short:
        return
    board, plan = max(short, key=lambda one: one[1].lacking / (one[0].frequency_hz or 1))
    effect = (
        "The phase shifters make up the rest at one frequency, so the beam squints"
        if plan.channel.has_shifter
        else f"The outer delays stop at the ends of the range, which loses {plan.range_loss_db:.1f} dB"
    )
    others = f" ({len(short) - 1} more beams need too much)" if len(short) > 1 else ""
    warn(f"{_shortfall(board, plan)}. {effect}{others}")


def refuse_lost_beams(plans: Sequence[tuple[Board, DelayPlan]]) -> None:
    """Such a beam points elsewhere as predicted, so its measurement would pass."""
    board, plan = max(plans, key=lambda one: one[1].range_loss_db)
    if plan.range_loss_db > _LOST_BEAM_DB:
        raise InputError(
            f"{_shortfall(board, plan)}. The beam would lose {plan.range_loss_db:.1f} dB; "
            "steer less, or use a longer delay or a phase shifter"
        )


def _shortfall(board: Board, plan: DelayPlan) -> str:
    line = plan.channel.line
    period_s = 1 / (board.frequency_hz or 1)
    reached_deg = _reached_deg(board, plan)
    if reached_deg is None:
        reach = "it is too short even at broadside"
    elif reached_deg < plan.toward.theta_deg - _ANGLE_STEP_DEG:
        reach = f"it reaches {reached_deg:.1f} degrees from broadside"
    else:
        reach = "the weights' own phases take the rest"
    return (
        f"the delay range is too short for the beam at {plan.toward.text(board.array)} degrees: that needs "
        f"{delay_text(plan.needed * period_s)}, and the range of the {line.part.name} is "
        f"{delay_text((line.longest - line.shortest) * period_s)}; {reach}"
    )


def _reached_deg(board: Board, plan: DelayPlan) -> float | None:
    """The widest angle on the way to the beam whose delays fit the range. None if there is none."""
    toward = plan.toward
    angles_deg = np.arange(0, toward.theta_deg + _ANGLE_STEP_DEG / 2, _ANGLE_STEP_DEG)
    phi_deg = math.degrees(math.atan2(toward.v, toward.u))
    on_the_way = [
        Direction.from_angles(one, phi_deg, board.array.whole_sphere) for one in angles_deg.tolist()
    ]
    u, v = np.transpose([(one.u, one.v) for one in on_the_way])
    spans = np.ptp(true_delays(board, u, v)[:, board.element_gains != 0], axis=1)
    line = plan.channel.line
    fitting = angles_deg[spans <= line.longest - line.shortest]
    return float(fitting.max()) if fitting.size else None

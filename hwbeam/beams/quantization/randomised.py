"""The classical randomised roundings, which spread rounding's quantization lobes into a floor.

A wanted phase lies between two states, the fraction f of the step q from the nearer one. The chance of the
farther one is

    dither          f
    two-probable    2 (f - 1/4), or 0 if that is negative
    mean-zero       a sin(f q) / (a sin(f q) + b sin((1 - f) q))

where a and b are the amplitudes of the nearer and the farther state. The last makes the phase of the mean
gain the wanted one.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, Ints, to_db
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.hardware.board import Board
from hwbeam.hardware.channels import Channel

_ALWAYS_NEAREST = 0.25  # of a step: two-probable leaves a phase this near a state alone
_HALF_TURN = math.pi - 1e-6  # two states this far apart have no mean with a phase between theirs
_MOST_STEPS = 8  # from the nearest state, in the search for the one beyond the wanted phase
_SAME_DB = 1e-6  # amplitudes this close differ by rounding errors alone


def check_board(name: str, board: Board) -> None:
    states = {part.kind: part.usable for part in board.parts}
    if not states.keys() & {"phase-shifter", "delay", "iq"}:
        raise InputError(
            f"{name} rounds phases, delays or I/Q words, and this board has none; "
            f"add {argument('phase_bits')}, or use {argument('quantizer', 'round')}"
        )
    if name == "mean-zero" and states.get("phase-shifter") == 2:
        raise InputError(
            "mean-zero needs 2 phase bits or more, as the mean of two opposite states has no phase between "
            f"them; use {argument('quantizer', 'dither')}"
        )


@dataclass(frozen=True, eq=False)
class RandomRounding:
    """Each element's nearest codes, and the other choices that it makes independently of each other.

    A phase shifter has one other choice. I/Q words have two, one for each word.
    """

    problem: Problem
    others: Ints  # by choice, element and field
    chances: Floats  # by choice and element

    @classmethod
    def of(cls, name: str, problem: Problem) -> Self:
        has_words = problem.board.channel.fields[0].signed
        others, chances = _other_words(name, problem) if has_words else _other_phase(name, problem)
        return cls(problem, others, chances * (problem.factors != 0))

    def draw(self, rng: np.random.Generator) -> Ints:
        nearest = self.problem.rounded
        is_taken = rng.random(self.chances.shape) < self.chances
        return np.asarray(nearest + ((self.others - nearest) * is_taken[..., None]).sum(axis=0))


def _chance(name: str, fraction: Floats) -> Floats:
    if name == "two-probable":
        return np.asarray(((fraction - _ALWAYS_NEAREST) / (1 - 2 * _ALWAYS_NEAREST)).clip(0, 1))
    return fraction


def _other_words(name: str, problem: Problem) -> tuple[Ints, Floats]:
    """Dither already gives each word the right mean, so mean-zero is the same."""
    nearest = problem.rounded
    words = problem.board.channel.fields[0].values
    left = np.stack([problem.wanted.real, problem.wanted.imag], axis=-1) * -words.start - nearest
    beyond = (nearest + np.sign(left).astype(int)).clip(words[0], words[-1])
    others = np.where(np.eye(2, dtype=bool)[:, None], beyond, nearest)
    return others, _chance(name, np.abs(left).clip(max=1).T)


def _other_phase(name: str, problem: Problem) -> tuple[Ints, Floats]:
    """The states are the element's own, so they may be uneven, lossy or measured."""
    channel = problem.channel
    nearest = problem.rounded
    near_gains = channel.gains(nearest)
    error = np.angle(near_gains * problem.wanted.conj())
    side = np.where(error > 0, -1, 1)
    near = np.abs(error)

    def beyond(codes: Ints) -> Floats:
        """How far the codes' phase lies past the wanted one, going on from the nearest state."""
        return np.asarray((side * np.angle(channel.gains(codes) * near_gains.conj())) % (2 * np.pi) - near)

    has_shifter = channel.fields[0].name == "phase"
    advance = _one_step(channel, "phase") if has_shifter else -_one_step(channel, "delay")
    step = side[:, None] * advance
    other = channel.shifted(nearest, step)
    for _ in range(_MOST_STEPS):  # the nearest gain need not have the nearest phase
        other = channel.shifted(other, step * (beyond(other) < 0)[:, None])
    levelled = _levelled(channel, other, problem.wanted)
    is_still_beyond = (beyond(levelled) >= 0) & (beyond(levelled) < beyond(other) + np.pi)
    other = np.where(is_still_beyond[:, None], levelled, other)
    far = beyond(other)

    is_between = (far >= 0) & (near > 0)
    if name == "mean-zero":
        is_between &= near + far < _HALF_TURN
        near = np.abs(near_gains) * np.sin(near)
        far = np.abs(channel.gains(other)) * np.sin(far)
    fraction = np.divide(near, near + far, out=np.zeros_like(near), where=is_between)
    return other[None], _chance(name, fraction)[None]


def _levelled(channel: Channel, codes: Ints, wanted: Complexes) -> Ints:
    """With the attenuation that is nearest for these phase states, which have their own losses."""

    def miss_db(tried: Ints) -> Floats:
        return np.asarray(np.abs(to_db(channel.gains(tried)) - to_db(wanted)))

    step = np.broadcast_to(_one_step(channel, "atten"), codes.shape)
    for steps in (step, -step):
        while True:
            tried = channel.shifted(codes, steps)
            is_nearer = (miss_db(tried) < miss_db(codes) - _SAME_DB) & (wanted != 0)
            if not is_nearer.any():
                break
            codes = np.where(is_nearer[:, None], tried, codes)
    return codes


def _one_step(channel: Channel, name: str) -> Ints:
    return np.array([field.name == name for field in channel.fields], int)

"""Running the trials of many cases in chunks, which workers share and a checkpoint keeps."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.parallel import Progress, Workers
from hwbeam.beams.studies.checkpoint import Checkpoint, digest
from hwbeam.beams.studies.model import TrialModel
from hwbeam.beams.studies.trials import FIGURES, Evaluator
from hwbeam.beams.synthesis.beam import Beam

_CHUNKS_WORTH_A_POOL = 40  # about what starting the workers costs


@dataclass(frozen=True, eq=False)
class Trials:
    """What one case runs."""

    model: TrialModel
    # The gains that a user's function chooses in so many trials. It is called in this process alone.
    own_gains: Callable[[np.random.Generator, int], Complexes] | None = None


def facts_of(array: Array, beam: Beam) -> tuple[Any, ...]:
    mask = beam.mask
    return (
        *(*array.signature, beam.weights, beam.kind, beam.steer, beam.aim, beam.nulls),
        *((mask.u, mask.level) if mask else ()),
        *(one.weights for one in beam.pair),
        *(beam.goal.facts if beam.goal else ()),
    )


def _model_key(model: TrialModel, seed: int) -> str:
    choices = (model.choices.changes, model.choices.chances) if model.choices else ()
    facts = facts_of(model.array, model.beam)
    return digest(*facts, model.gains, model.ideal_level, model.errors, model.steps, seed, *choices)


_last_evaluator: dict[str, Evaluator] = {}


def _run_chunk(job: tuple[str, TrialModel, int, int, int, Complexes | None]) -> Floats:
    key, model, seed, chunk, trials, gains = job
    evaluator = _last_evaluator.get(key)  # a worker mostly gets chunks of one case in a row
    if evaluator is None:
        _last_evaluator.clear()
        evaluator = Evaluator(model)
        _last_evaluator[key] = evaluator
    return evaluator.run(seed, chunk, trials, gains)


def run_trials(
    runs: Sequence[Trials],
    trials: int,
    size: int,
    seed: int,
    workers: Workers,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Iterator[tuple[int, Floats]]:
    """Each case's figures, as soon as its chunks of `size` trials are done.

    Every case draws the same random numbers.
    """
    counts = [min(size, trials - start) for start in range(0, trials, size)]
    models = [run.model for run in runs]
    keys = [_model_key(model, seed) for model in models]
    unfinished: dict[int, dict[int, Floats]] = {}
    total = len(models) * len(counts)

    def file_key(index: int, chunk: int) -> str:
        return f"{keys[index]}-{chunk}-{counts[chunk]}"

    def job(index: int, chunk: int) -> tuple[str, TrialModel, int, int, int, Complexes | None]:
        own_gains = runs[index].own_gains
        rng = np.random.default_rng([seed, chunk])  # the errors come from its children
        gains = own_gains(rng, counts[chunk]) if own_gains else None
        return keys[index], models[index], seed, chunk, counts[chunk], gains

    def pieces() -> Iterator[tuple[tuple[int, int], Floats]]:
        """Those of a user's function are never saved, as nothing tells whether it has changed since."""
        missing = []
        for index, chunk in itertools.product(range(len(models)), range(len(counts))):
            shape = (counts[chunk], len(FIGURES))
            saved = None if runs[index].own_gains else checkpoint.load(file_key(index, chunk), shape)
            if saved is None:
                missing.append((index, chunk))
            else:
                yield (index, chunk), saved
        jobs = ((place, job(*place)) for place in missing)
        for place, figures in workers.run(_run_chunk, jobs, heavy=len(missing) >= _CHUNKS_WORTH_A_POOL):
            if runs[place[0]].own_gains is None:
                checkpoint.save(file_key(*place), figures)
            yield place, figures

    for done, ((index, chunk), figures) in enumerate(pieces(), 1):
        unfinished.setdefault(index, {})[chunk] = figures
        progress("Trials", done, total)
        if len(unfinished[index]) == len(counts):
            finished = unfinished.pop(index)
            yield index, np.concatenate([finished.pop(chunk) for chunk in range(len(counts))])

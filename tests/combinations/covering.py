"""Chooses cases that cover every pair of values on two axes. A choice maps each axis to a value's name."""

import random
from itertools import combinations, product

_CANDIDATES = 12  # for each case; more give a few cases fewer


def all_pairs(axes):
    values = [[(axis, name) for name in names] for axis, names in axes.items()]
    return [pair for first, second in combinations(values, 2) for pair in product(first, second)]


def pairs_in(choice, idle=()):
    """A value that is `idle` under the case's command is paired with that command alone."""
    unused = {rule.axis for rule in idle if rule.covers(choice)}
    return {
        frozenset(pair)
        for pair in combinations(choice.items(), 2)
        if "command" in dict(pair) or unused.isdisjoint(dict(pair))
    }


def completed(choice, axes, refusals, rng, uncovered=frozenset()):
    """With a value on every axis, and with many of the `uncovered` pairs. None if all are refused."""
    if any(refusal.covers(choice) for refusal in refusals):
        return None
    free = [axis for axis in axes if axis not in choice]
    if not free:
        return {axis: choice[axis] for axis in axes}
    axis = rng.choice(free) if uncovered else free[0]
    names = rng.sample(list(axes[axis]), len(axes[axis]))
    names.sort(
        key=lambda name: -sum(frozenset([(axis, name), other]) in uncovered for other in choice.items())
    )
    found = (completed(choice | {axis: name}, axes, refusals, rng, uncovered) for name in names)
    return next(filter(None, found), None)


def covering_choices(axes, refusals, idle, seed=0):
    """None of them is refused, and they hold every pair that some accepted case holds."""
    rng = random.Random(seed)
    pairs = all_pairs(axes)
    pairs.sort(key=lambda pair: -len(axes[pair[0][0]]) * len(axes[pair[1][0]]))
    uncovered = set(map(frozenset, pairs))
    choices = []
    for pair in pairs:
        if frozenset(pair) not in uncovered or completed(dict(pair), axes, refusals, rng) is None:
            continue
        start = dict(pair)
        avoided = refusals + [rule for rule in idle if rule.axis in start and "command" not in start]
        candidates = [completed(start, axes, avoided, rng, uncovered) for _ in range(_CANDIDATES)]
        choices.append(max(candidates, key=lambda choice: len(pairs_in(choice, idle) & uncovered)))
        uncovered -= pairs_in(choices[-1], idle)
    return choices


def refused_choices(axes, refusals, seed=0):
    """A case for each set of values in each refusal, with that refusal. No other applies, if that can be."""
    rng = random.Random(seed)
    for refusal in refusals:
        others = [other for other in refusals if other is not refusal]
        for names in product(*refusal.values.values()):
            choice = completed(dict(zip(refusal.values, names, strict=True)), axes, others, rng)
            if choice is not None:
                yield choice, refusal


def random_choices(axes, refusals, count, seed=0):
    rng = random.Random(seed)
    return [completed({}, axes, refusals, rng) for _ in range(count)]

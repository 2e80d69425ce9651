"""Weights from a feed network's S-parameters: what each input sends to the ports of the elements."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, power
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule
from hwbeam.base.touchstone import read_touchstone
from hwbeam.files.traces import read_traces, trace_files

# Another choice of inputs that passes this share of the power is as likely. An equal divider with two
# outputs gives a half, or three quarters if it is a bare junction.
_AS_LIKELY = 0.9
_PLAINLY_MORE = 1.02  # 0.1 dB, by which the like ports of a resistive divider may differ
_UNLIKE_POWERS = 4  # 6 dB: more than the paths of one network differ, and less than its isolation
_PORTS = re.compile(r"(\d{1,3})(?:-(\d{1,3}))?")

Ports = list[int]  # counted from 0


def read_feed_network(path: Path, count: int, frequencies_hz: Sequence[float]) -> tuple[Complexes, str]:
    """The weights by frequency, input and element; and how they were read."""
    network = read_touchstone(path)
    s = np.array([network.at(hertz) for hertz in frequencies_hz] or [network.at(None)])
    passed = power(s).mean(axis=0)
    inputs, outputs = _ports(path, passed, count)
    # A combiner with amplifiers passes signals only from the elements.
    is_received = passed[np.ix_(inputs, outputs)].sum() > 2 * passed[np.ix_(outputs, inputs)].sum()
    paths = s if is_received else s.swapaxes(1, 2)
    ends = [f"port{'s' if len(ports) > 1 else ''} {_text(ports)}" for ports in (inputs, outputs)]
    start, end = ends[::-1] if is_received else ends
    return paths[:, inputs][:, :, outputs], f"a feed network's transmission from {start} to {end}"


def read_feed_folder(folder: Path, count: int, frequencies_hz: Sequence[float]) -> tuple[Complexes, str]:
    """As `read_feed_network`, from an analyser's file for the path to each element."""
    paths = trace_files(folder)
    if len(paths) != count:
        raise InputError(f"{folder} has {len(paths)} files of S21, and the array has {count} elements")
    traces = read_traces(paths)
    wanted: Sequence[float | None] = frequencies_hz or (None,)
    values = [[[trace.at(hertz) for trace in traces]] for hertz in wanted]
    return np.array(values), f"{traces[0].how} of each element, from {paths[0].name} to {paths[-1].name}"


def _ports(path: Path, passed: Floats, count: int) -> tuple[Ports, Ports]:
    """The inputs, and the port of each element."""
    total = len(passed)
    if total <= count:
        raise InputError(
            f"{path} is a Touchstone file of {total} ports, and a feed network for {count} elements has "
            f"at least {count + 1}; the array's own S-parameters go in {argument('coupling')}"
        )
    between = np.maximum(passed, passed.T) * (1 - np.eye(total))
    inputs = _given(path, "input", total)
    outputs = _given(path, "output", total)
    if not inputs:
        inputs = _others(outputs, total) if outputs else _likely_inputs(path, between, count)
    if not outputs and len(outputs := _others(inputs, total)) > count:
        # The other inputs of a beamforming network are isolated from the chosen ones.
        strengths = between[inputs].sum(axis=0)
        ranked = sorted(outputs, key=lambda port: -strengths[port])
        outputs = sorted(ranked[:count])
        if strengths[ranked[count]] > strengths[ranked[count - 1]] / _UNLIKE_POWERS:
            problem = f"{path} feeds more ports than the array's {count} elements"
            raise refusal(path, problem, f"output={_text(_others(inputs, total)[:count])}")
    if len(outputs) != count or set(inputs) & set(outputs):
        raise InputError(f"{path}: each of the {count} elements needs a port of its own that is no input")
    return inputs, outputs


def _likely_inputs(path: Path, between: Floats, count: int) -> Ports:
    """Power passes between the inputs and the outputs, and hardly within either set."""
    total = len(between)
    if total == count + 1:
        choices = [[port] for port in range(total)]
    else:
        # The eigenvector of the lowest eigenvalue has one sign on each side of such a graph.
        ranked = np.argsort(np.linalg.eigh(between)[1][:, 0]).tolist()
        choices = sorted([sorted(ranked[: total - count]), sorted(ranked[count:])])
    crossing = [between[np.ix_(one, _others(one, total))].sum() for one in choices]
    inputs, *others = (
        one for one, sent in zip(choices, crossing, strict=True) if sent >= _AS_LIKELY * max(crossing)
    )
    best = choices[int(np.argmax(crossing))]
    if len(best) == 1 and max(crossing) > _PLAINLY_MORE * crossing[choices.index(inputs)]:
        others = [one for one in (inputs, *others) if one != best]
        inputs = best
    outputs = _others(inputs, total)
    across = between[np.ix_(inputs, outputs)]
    is_fed = across.sum(axis=0) >= between[np.ix_(outputs, outputs)].sum(axis=0)
    is_feeding = across.sum(axis=1) > across.sum(axis=1).max() / _UNLIKE_POWERS
    if len(inputs) > 1 and not (is_fed.all() and is_feeding.all()):
        common = int(between.sum(axis=0).argmax())
        raise refusal(
            path,
            f"{path} does not show which of its {total} ports feed the {count} elements",
            f"input={common + 1}",
            f"output={_text(_others([common], total)[:count])}",
        )
    if others:
        warn(
            f"{path} does not show which side is the input, and {_text(inputs)} is taken; "
            f"for another, give {with_overrule(path, f'input={_text(others[-1])}')}"
        )
    return inputs


def _given(path: Path, key: str, total: int) -> Ports:
    """From 5, 2-5, 5-2 or 1+3+2+4."""
    text = overrule_of(path).get(key)
    ports: Ports = []
    for piece in text.split("+") if text else ():
        match = _PORTS.fullmatch(piece.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        ports += range(first - 1, last) if first <= last else range(first - 1, last - 2, -1)
    if len(set(ports)) < len(ports) or not all(0 <= port < total for port in ports):
        raise InputError(
            f"{path}: {key}= lists ports from 1 to {total}, each once, as in 2-5 or 1+3; not {text!r}"
        )
    return ports


def _others(ports: Ports, total: int) -> Ports:
    return [port for port in range(total) if port not in ports]


def _text(ports: Ports) -> str:
    if len(ports) > 1 and ports == list(range(ports[0], ports[-1] + 1)):
        return f"{ports[0] + 1}-{ports[-1] + 1}"
    return "+".join(str(port + 1) for port in ports)

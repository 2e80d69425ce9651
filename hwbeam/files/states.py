"""A part file from a part's measured states."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tomlfile import dump_toml, validate
from hwbeam.base.writing import EDITABLE_HEADING
from hwbeam.files.measured import MAX_STATES, MEASURED_IN, MeasuredStates, Numbering
from hwbeam.hardware.parts import PART_FORMAT_VERSION, Part

NUMBERS = ("codes", "order")  # what the states' numbers can be said to give

_LONGEST_SINGLE_STEP = 1.5  # of the usual one: midway between one step and two
_KEPT_FROM_LIKE = {
    "bit_order",
    "word",
    "address_bits",
    "settings",
    "serial_output",
    "max_clock_hz",
    "words",
    "word_bits",
}


def with_numbers_as(states: MeasuredStates, meaning: str | None, like: Part | None) -> MeasuredStates:
    """The states with their codes. `meaning` says whether their numbers are those, or only give the order."""
    if meaning not in (None, *NUMBERS):
        raise InputError(f"{argument('numbers')} is {' or '.join(NUMBERS)}, not {meaning!r}")
    count = len(states.labels)
    numbers = states.numbers
    if numbers is None and meaning == "codes":
        raise InputError(f"{states.source} gives its states no codes; drop {argument('numbers')}")
    if numbers is None or numbers == list(range(count)) or meaning == "codes":
        return states
    if meaning == "order":
        return replace(states, numbers=None)
    if _only_give_the_order(states, numbers, like):
        warn(
            f"{states.source} numbers its {count} states from {numbers[0]}, so state {numbers[0]} is taken "
            f"for code 0; if the numbers are the codes, give {argument('numbers', 'codes')}"
        )
        return replace(states, numbers=None)
    warn(
        f"{states.source} has {count} of the states from 0 to {max(numbers)}; only those are used, and each "
        f"is sent with its own number. If those only give the order, give {argument('numbers', 'order')}"
    )
    return states


def _only_give_the_order(states: MeasuredStates, numbers: list[int], like: Part | None) -> bool:
    count = len(numbers)
    if like is not None and (like.words == numbers or count != like.listed):
        return False
    if states.numbering is Numbering.COUNTER:
        return True
    if numbers == list(range(1, count + 1)):
        if like is not None or count.bit_count() == 1 or states.numbering is Numbering.INDEX:
            return True
        lacks_state_0 = (count + 1).bit_count() == 1  # a data sheet leaves out the reference state
        return not lacks_state_0 and states.numbering is not Numbering.CODES
    if states.numbering is not Numbering.UNNAMED:
        return False
    if max(numbers) >= _code_limit(like):
        return True
    if math.gcd(*numbers) > 1:  # as when every fourth code was measured
        return False
    if numbers[0] > 1:
        return True
    # A skipped code leaves a longer step in the measurements. A number that was skipped does not.
    steps = np.abs(states.steps)
    skips = np.diff(numbers) > 1
    return bool(not skips.all() and steps[skips].max() < _LONGEST_SINGLE_STEP * np.median(steps[~skips]))


def _code_limit(like: Part | None) -> int:
    return int(2**like.sent_bits) if like else MAX_STATES


def part_from(
    states: MeasuredStates, like: Part | None, kind: str | None, name: str | None, settings: Mapping[str, str]
) -> tuple[Part, list[str]]:
    """The part, and each code's label. Phases count from code 0, and `like` lends its serial word."""
    if like is not None and kind not in (None, like.kind):
        raise InputError(f"{like.name} is of kind {like.kind}; drop {argument('kind')} or {argument('like')}")
    kind = like.kind if like else kind or _kind_of(states.source, states.gain_db, _unwrapped(states))
    words = _words(states, like)
    if kind == "attenuator" and states.gain_db is not None and states.gain_db[-1] > states.gain_db[0]:
        backwards = range(len(states.labels))[::-1]
        states = states.take(backwards)
        words = words[::-1] if words else list(backwards)
        warn(
            f"the gain in {states.source} rises with the code, and an attenuator's codes run from full gain "
            f"down; so code 0 sends the word {words[0]}, and code {len(words) - 1} sends {words[-1]}"
        )
    count = len(states.labels)
    gain_db = states.gain_db
    phase_deg = _unwrapped(states)
    values = phase_deg if kind == "phase-shifter" else None if gain_db is None else -gain_db
    if values is None or kind == "iq":
        raise InputError(
            f"{states.source} has no {'phases' if kind == 'phase-shifter' else 'gains'} "
            f"for a part of kind {kind}"
        )
    step = float(values[-1] - values[0]) / (count - 1)
    bits = max(1, math.ceil(math.log2(count)))
    if abs(step) < 0.001:
        raise InputError(
            f"{states.source}: the {'phase' if kind == 'phase-shifter' else 'gain'} of the last "
            "state is that of "
            f"the first; check the columns and {argument('kind')}"
        )
    backstep = float(-(np.diff(values) * np.sign(step)).min())
    document: dict[str, Any] = like.model_dump(include=_KEPT_FROM_LIKE, exclude_defaults=True) if like else {}
    if unknown := settings.keys() - document.get("settings", {}).keys():
        raise InputError(
            f"{argument('settings')} {min(unknown)}: the part given as {argument('like')} has no such setting"
        )
    if "settings" in document:
        document["settings"] |= settings
        if document["settings"] != settings:
            warn(
                f"the states are taken to be measured with {document['settings']}; "
                f"{argument('settings')} changes that"
            )
    if words is not None:
        document |= {"words": words, "word_bits": like.sent_bits if like else max(words).bit_length()}
    if backstep > 0:
        warn(f"{states.source} steps backwards by up to {backstep:.3g}, which the quantizer allows for")
    document |= {
        "format_version": PART_FORMAT_VERSION,
        "name": name or (f"{like.name} (measured)" if like else states.source),
        "kind": kind,
        "bits": bits,
        "count": None if count == 2**bits else count,
        "step_deg" if kind == "phase-shifter" else "step_db": round(step, 4),
        "max_backstep": math.ceil(100 * backstep + 1) / 100 if backstep > 0 else 0.0,
        "sources": [f"{MEASURED_IN} {states.source}", *(like.sources if like else ())],
        "unconfirmed": like.unconfirmed if like else ["Its serial word is taken to be the bare code."],
    }
    for key, table in (("phase_deg", phase_deg), ("gain_db", gain_db)):
        document[key] = None if table is None else (table.round(4) + 0.0).tolist()
    if states.sweep is not None:
        sweep = states.sweep.thinned(np.zeros(count) if phase_deg is None else phase_deg)
        document["by_frequency"] = [
            {
                "frequency_hz": hertz,
                "phase_deg": (phases.round(4) + 0.0).tolist(),
                "gain_db": (gains.round(4) + 0.0).tolist(),
            }
            for hertz, phases, gains in zip(
                sweep.frequencies_hz.tolist(), sweep.phase_deg, sweep.gain_db, strict=True
            )
        ]
    if kind == "phase-shifter" and gain_db is not None:
        document["max_ripple_db"] = float(max(4, math.ceil(np.ptp(gain_db) + 0.01)))
    return validate(Part, document, f"{states.source}: "), states.labels


def _unwrapped(states: MeasuredStates) -> Floats | None:
    """Where codes are left out, the phase may move by more than half a circle from one to the next."""
    if states.phase_deg is None:
        return None
    steps = np.diff(np.unwrap(states.phase_deg, period=360))
    codes = np.abs(np.diff(states.numbers or range(len(states.labels))))
    expected = codes * np.median(steps[codes == codes.min()]) / codes.min()
    if np.ptp(codes) and np.abs(expected).sum() < 400:
        steps = np.where(codes > codes.min(), (steps - expected + 180) % 360 - 180 + expected, steps)
    return np.append(0.0, np.cumsum(steps))


def _words(states: MeasuredStates, like: Part | None) -> list[int] | None:
    """What is sent for each state; None where the states simply count from 0."""
    count = len(states.labels)
    source = states.source
    numbers = states.numbers or list(range(count))
    if numbers == list(range(count)):
        if like is not None and count != like.listed:
            raise InputError(f"{source} has {count} states, and {like.name} has {like.listed}")
        return like.words if like else None
    if max(numbers) >= _code_limit(like):
        raise InputError(
            f"{source} has the code {max(numbers)}, which does not fit {like.sent_bits if like else 16} bits"
        )
    if like and like.words and not set(numbers) <= set(like.words) and max(numbers) < like.listed:
        return [like.words[number] for number in numbers]
    return numbers


def _kind_of(source: str, gain_db: Floats | None, phase_deg: Floats | None) -> str:
    turns = phase_deg is not None and (gain_db is None or np.ptp(phase_deg) > 60)
    attenuates = gain_db is not None and (phase_deg is None or np.ptp(gain_db) > 6)
    if turns == attenuates:
        raise InputError(
            f"{source} could be a phase shifter or an attenuator; choose with {argument('kind')}"
        )
    return "phase-shifter" if turns else "attenuator"


def part_as_toml(part: Part) -> str:
    values = part.model_dump(exclude_defaults=True)
    first = {key: values[key] for key in ("format_version", "name", "kind")}
    return EDITABLE_HEADING + dump_toml(first | values)

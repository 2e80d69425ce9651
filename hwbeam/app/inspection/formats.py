"""The readers to try on a file that says what it is: by its first bytes, its ending, or as a folder."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hwbeam.app.inspection import uses
from hwbeam.app.inspection.trials import Trial, following_advice
from hwbeam.array.farfield.elements import ElementSource
from hwbeam.array.farfield.hfss import read_element_list
from hwbeam.array.farfield.reading import is_far_field, open_far_fields
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.base.reading import files_in_order, read_start, read_text
from hwbeam.base.tables.lines import lines_of
from hwbeam.base.tables.matfile import is_array_file
from hwbeam.base.tables.overrule import overrule_of, overruled, plain_file
from hwbeam.base.tables.sheet import read_blocks
from hwbeam.base.tables.vocabulary import DIRECTIONS
from hwbeam.base.touchstone import is_touchstone, read_touchstone
from hwbeam.base.writing import MARK, TABLE_MAGIC
from hwbeam.files.citi import is_citi
from hwbeam.files.coefficients import is_listing
from hwbeam.files.exports import json_beams
from hwbeam.files.phaser import read_phaser_lists
from hwbeam.files.sigmf import is_sigmf, open_sigmf
from hwbeam.files.streams import SampleFormat
from hwbeam.files.taps.raw import is_raw
from hwbeam.files.traces import read_traces, trace_files
from hwbeam.files.wav import is_wav, open_wav

_NUMBERED_LINES = re.compile(rb"(\n[-+ .]*[0-9].*){2}")
_HEADING_BYTES = 1024
_USUAL_CHANNELS = (4, 2, 8, 16, 3, 6, 1)  # for a raw recording, which does not state them
_USUAL_BITS = (uses.EXAMPLE_BITS, 18, 24, 32)  # of a tap
_MOST_SAMPLED = 8  # of the files in a folder, which may begin with notes
_OWN_TABLES = (b"hwbeam_study_format,", b"hwbeam_units_format,")
_LEAST_FED = 0.25  # of the power into a feed network's input, which leaves by its outputs
_TWO_SIDED = (
    0.8  # the lowest eigenvalue over the highest, which is 1 if power only passes between two sets of ports
)


def middle(frequencies_hz: Floats | list[float]) -> float | None:
    """Of those that a file has, as an example."""
    known = np.unique([hertz for hertz in frequencies_hz if 0 < hertz < np.inf])
    return float(known[len(known) // 2]) if len(known) else None


def tap_trials() -> list[Trial]:
    return [Trial("taps", partial(uses.taps, bits)) for bits in _USUAL_BITS]


def pattern_trials(hertz: float | None, has_two_angles: bool = True) -> list[Trial]:
    return [
        Trial("element-patterns", partial(uses.element_patterns, is_planar, adds_phase, hertz))
        for adds_phase in (False, True)
        for is_planar in dict.fromkeys([has_two_angles, False])
    ]


def trials_by_format(path: Path) -> list[Trial]:
    """Empty for a table, whose columns must tell."""
    file = plain_file(path)
    if file.is_dir():
        return _of_folder(path)
    start = read_start(file, _HEADING_BYTES)
    suffix = file.suffix.lower()
    if start.startswith(TABLE_MAGIC):
        return [Trial("table", uses.table)]
    if suffix == ".toml":
        return [Trial(kind, read) for kind, read in uses.OWN_TOML.items()]
    if is_touchstone(file):
        return _of_touchstone(file)
    if counts := _recorded_channels(file):
        return [Trial("recording", partial(uses.recording, count), len(counts) > 1) for count in counts]
    if is_array_file(file) or start.startswith(b"PK"):
        return []
    if suffix == ".xml":
        return [Trial("positions", uses.positions)]
    if is_far_field(file) or read_element_list(file):
        return _of_far_field(path)
    if start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{") and (trials := _of_json(file)):
        return trials
    if is_citi(lines_of(start.decode(errors="replace"))):
        return [Trial("trace", uses.trace)]
    if MARK.encode() in start or start.startswith(_OWN_TABLES):
        return [*(tap_trials() if is_listing(file) else []), Trial("output", uses.output)]
    with suppress(InputError):
        read_phaser_lists(file)
        return [Trial("phaser", uses.phaser)]
    # A short table with a stray control character would pass for raw words.
    has_lines = b"\0" not in start and _NUMBERED_LINES.search(start)
    return tap_trials() if is_listing(file) and not (has_lines and is_raw(file)) else []


def _of_touchstone(file: Path) -> list[Trial]:
    network = read_touchstone(file)
    hertz = middle(network.frequencies_hz) or uses.EXAMPLE_HZ
    ports = network.s.shape[1]
    trials = [Trial("touchstone", partial(uses.touchstone, hertz))]
    if ports < 3:
        return trials
    feeds = [Trial("feed", partial(uses.weights, (count, 1), hertz)) for count in (ports - 1, ports // 2)]
    # A feed passes most of its power between its inputs and its outputs. An array radiates it.
    passed = np.abs(network.s[len(network.s) // 2] * (1 - np.eye(ports))) ** 2
    passed = np.maximum(passed, passed.T)
    lowest, *_, highest = np.linalg.eigvalsh(passed)
    is_feed = passed.sum(axis=0).max() > _LEAST_FED and -lowest > _TWO_SIDED * highest
    return feeds + trials if is_feed else trials + feeds


def _recorded_channels(file: Path) -> tuple[int, ...]:
    if is_sigmf(file):
        return (sum(one.channels for one in open_sigmf(file)),)
    if is_wav(file):
        return (open_wav(file).channels,)
    return _USUAL_CHANNELS if SampleFormat.named(file.suffix.removeprefix(".")) else ()


def _far_field_frequency(path: Path) -> float | None:
    with suppress(InputError):
        first, _ = ElementSource.of([path]).files[0]
        with overruled(path, is_whole_reading=False):
            return middle(following_advice(first, open_far_fields)[0].frequencies_hz)
    return None


def _of_far_field(path: Path) -> list[Trial]:
    hertz = _far_field_frequency(path)
    if read_element_list(plain_file(path)):
        return [Trial("positions", uses.positions), *pattern_trials(hertz)]
    return [*pattern_trials(hertz), Trial("cut", partial(uses.cut, hertz))]


def _of_json(file: Path) -> list[Trial]:
    beams = json_beams(file, read_text(file))
    if beams is None:
        return []
    holders = [beams[0], *(one for one in beams[0].values() if isinstance(one, dict))]
    counts = [len(one["weights"]) for one in holders if isinstance(one.get("weights"), list)]
    return [Trial("weights", partial(uses.weights, (count, 1), None)) for count in counts[:1] or [1]]


def _of_folder(path: Path) -> list[Trial]:
    folder = plain_file(path)
    files = files_in_order(folder)
    traces = trace_files(folder)
    hertz = None
    with suppress(InputError), overruled(path, is_whole_reading=False):
        hertz = next((middle(one.network.frequencies_hz) for one in read_traces(traces[:1])), None)
    if hertz and len(traces) > 1:
        feed = partial(uses.weights, (len(traces), 1), hertz)
        return [Trial("states", partial(uses.states, hertz)), Trial("weights", feed)]
    recorded = [file for file in files if _recorded_channels(file)]
    if recorded:
        counts = dict.fromkeys([len({file.stem for file in recorded}), *_recorded_channels(recorded[0])])
        return [Trial("recording", partial(uses.recording, count), len(counts) > 1) for count in counts]
    has_patterns = overrule_of(path).has(*DIRECTIONS) or any(map(_is_pattern, files[:_MOST_SAMPLED]))
    return pattern_trials(_far_field_frequency(path)) if has_patterns else []


def _is_pattern(file: Path) -> bool:
    with suppress(InputError):
        if is_far_field(file):
            return True
        sheet = read_blocks(file)[0]
        return any(sheet.meaning(name).role in DIRECTIONS for name in sheet.columns)
    return False

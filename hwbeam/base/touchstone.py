"""Touchstone files, through scikit-rf."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.reading import read_text

_SUFFIX = re.compile(r"\.(s\d{1,3}p|ts)", re.IGNORECASE)
_SAME_FREQUENCY = 1e-3


@dataclass(frozen=True, eq=False)
class Network:
    source: str
    frequencies_hz: Floats
    s: Complexes  # frequency, port out, port in

    def at(self, frequency_hz: float | None) -> Complexes:
        """Between two points, magnitude and phase are interpolated."""
        low, high = self.frequencies_hz[[0, -1]]
        covers = (
            f"{self.source} covers {low:g} to {high:g} Hz"
            if high > low
            else f"{self.source} is for {low:g} Hz"
        )
        if frequency_hz is None and high > low:
            raise InputError(f"{covers}; choose with {argument('frequency_hz')}")
        wanted = frequency_hz or low
        if not low * (1 - _SAME_FREQUENCY) <= wanted <= high * (1 + _SAME_FREQUENCY):
            raise InputError(f"{covers}, not {wanted:g}; check {argument('frequency_hz')}")
        place = float(np.interp(wanted, self.frequencies_hz, np.arange(len(self.s))))
        before, after, share = self.s[int(place)], self.s[min(int(place) + 1, len(self.s) - 1)], place % 1
        size = (1 - share) * np.abs(before) + share * np.abs(after)
        return np.asarray(size * np.exp(1j * (np.angle(before) + share * np.angle(after * before.conj()))))


def is_touchstone(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_touchstone(path: Path) -> Network:
    try:
        from skrf.io.touchstone import Touchstone  # not skrf.Network, which first tries to unpickle a file
    except ImportError as error:
        raise InputError("Touchstone files need scikit-rf; install hwbeam with its 'lab' extra") from error
    if not is_touchstone(path):
        raise InputError(f"{path}: a Touchstone file's name ends in .s2p, .s8p or the like")
    # Comments go: scikit-rf reads meaning into some, and a comma is then safely a decimal mark.
    lines = [line.partition("!")[0] for line in read_text(path).split("\n")]
    text = "\n".join(lines) + "\n"
    file = io.StringIO(
        text if "." in "".join(line for line in lines if "#" not in line) else text.replace(",", ".")
    )
    file.name = f"network{path.suffix.lower()}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, s = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # the parser fails in many ways on a damaged file
        raise InputError(f"{path} is not a readable Touchstone file ({str(error)[:120]})") from error
    if len(frequencies) == 0 or not np.isfinite(s).all() or not (np.diff(frequencies) > 0).all():
        raise InputError(f"{path} needs finite values at rising frequencies")
    return Network(str(path), np.asarray(frequencies), np.asarray(s))

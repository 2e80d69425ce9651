"""A design file's [[beams]] table, whose mask and weights may be files."""

from pathlib import Path
from typing import Any

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import pairs
from hwbeam.files.masks import read_mask
from hwbeam.files.weights import read_weights
from hwbeam.synthesis.masktable import MaskTable
from hwbeam.synthesis.spec import BeamSettings, BeamSpec
from hwbeam.synthesis.weights import fit_weights

BEAM_FILE_KEYS = ("mask", "weights")


class BeamEntry(BeamSettings):
    mask: str | MaskTable | None = None
    weights: str | list[list[list[float]]] | None = None

    def read(self, array: Array) -> BeamSpec:
        """The request with its files read in, so that synthesis sees no path."""
        values: dict[str, Any] = dict(self)
        if isinstance(self.mask, str):
            values["mask"] = read_mask(Path(self.mask))
        if isinstance(self.weights, str):
            values["weights"] = [pairs(beam) for beam in fit_weights(read_weights(Path(self.weights)), array)]
        return BeamSpec.model_construct(**values)

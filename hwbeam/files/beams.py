"""A design file's [[beams]] table, whose mask, weights and covariance may be files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import pairs
from hwbeam.beams.synthesis.masktable import MaskTable
from hwbeam.beams.synthesis.spec import BeamSettings, BeamSpec

BEAM_FILE_KEYS = ("mask", "weights", "covariance", "samples")
SAMPLING_KEYS = ("sample_rate_hz", "sample_format")


class BeamEntry(BeamSettings):
    mask: str | MaskTable | None = None
    weights: str | list[list[list[float]]] | None = None
    weights_layout: str | None = None
    covariance: str | list[list[list[float]]] | None = None
    samples: str | None = None
    sample_rate_hz: float | str | None = None
    sample_format: str | None = None

    def read(self, array: Array, frequencies_hz: Sequence[float] = ()) -> BeamSpec:
        """The request with its files read in, so that synthesis sees no path."""
        values: dict[str, Any] = dict(self)
        layout = values.pop("weights_layout")
        sampling = {name: values.pop(name) for name in SAMPLING_KEYS}
        described = [name for name, value in sampling.items() if value is not None]
        if described and self.samples is None:
            raise InputError(f"{argument(described[0])} describes a recording given as {argument('samples')}")
        # The readers are slow to import, and most requests name no file.
        if isinstance(self.mask, str):
            from hwbeam.files.masks import read_mask

            values["mask"] = read_mask(Path(self.mask))
        if isinstance(self.weights, str):
            from hwbeam.files.weights import read_weights

            beams = read_weights(Path(self.weights), array, layout, frequencies_hz)
            values["weights"] = [pairs(beam) for beam in beams.reshape(-1, len(array))]
            if beams.ndim == 3:
                values["weights_frequencies_hz"] = list(frequencies_hz)
        elif layout is not None:
            raise InputError(f"{argument('weights_layout')} describes a file given as {argument('weights')}")
        if (samples := values.pop("samples")) is not None:
            from hwbeam.files.covariance import covariance_of_samples

            if self.covariance is not None:
                raise InputError(f"give {argument('covariance')} or {argument('samples')}, not both")
            covariance, values["snapshots"] = covariance_of_samples(
                samples,
                array,
                frequencies_hz,
                self.sample_rate_hz,
                self.sample_format,
                bool(self.raw_samples),
            )
            values["covariance"] = [pairs(row) for row in covariance]
        elif isinstance(self.covariance, str):
            from hwbeam.files.covariance import read_covariance

            covariance = read_covariance(Path(self.covariance), array, bool(self.raw_samples))
            values["covariance"] = [pairs(row) for row in covariance]
        return BeamSpec.model_construct(**values)

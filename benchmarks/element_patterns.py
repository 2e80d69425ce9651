"""A 16x16 array with each element's pattern in 1-degree steps over the hemisphere, as HFSS exports them."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import HWBEAM, Figure, run_process

_SIDE = 16
_PITCH_M = 0.015
_KINDS = 9  # corners, edges and the inside; each file is read and fitted on its own all the same


def write_patterns(folder: Path) -> None:
    """Patches whose patterns tilt and ripple toward the edge that they are at."""
    theta, phi = np.meshgrid(np.radians(np.arange(91)), np.radians(np.arange(361)), indexing="ij")
    u = np.sin(theta) * np.cos(phi)
    v = np.sin(theta) * np.sin(phi)
    listed = ["Source Name   File Name   X   Y   Z"]
    for kind in range(_KINDS):
        across = (kind % 3 - 1) * u + (kind // 3 - 1) * v
        level = 13 * (0.1 + np.cos(theta)) ** 0.7 * (1 + 0.15j * np.exp(1j * np.pi * across))
        fields = np.stack([level * np.cos(phi), -level * np.sin(phi) * np.cos(theta / 2)], axis=-1)
        header = "0 90 91\n0 360 361\nFrequencies 1\nFrequency 1.0e+10"
        np.savetxt(
            folder / f".{kind}", fields.reshape(-1, 2).view(float), "%.15e", header=header, comments=""
        )
    for element in range(_SIDE**2):
        row, column = divmod(element, _SIDE)
        kind = sum(size * ((at > 0) + (at == _SIDE - 1)) for size, at in ((1, column), (3, row)))
        os.link(folder / f".{kind}", folder / f"element_{element + 1}.ffd")
        listed.append(f"A[{element + 1}]:1 element_{element + 1} {column * _PITCH_M} {row * _PITCH_M} 0")
    (folder / "exportelement.txt").write_text("\n".join(listed))


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        write_patterns(Path(folder))
        design = "--method chebyshev --sidelobe 30 --steer 24,30 --phase-bits 6 --atten-bits 6 --workers 1"
        seconds, megabytes = run_process([HWBEAM, "design", "--element-patterns", folder, *design.split()])
    name = "256 elements, 1-degree hemispheres, design and quantize"
    yield Figure(f"{name} (s)", seconds, at_most=30, note="from 790 MB of text")
    yield Figure(f"{name} (MB)", megabytes, at_most=2000)

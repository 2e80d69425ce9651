"""Writes the corpus's larger input files, from closed forms. A change here calls for a new recording."""

from pathlib import Path

import numpy as np


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))


def table(name, header, *columns, separator=","):
    rows = [separator.join(f"{value:.8g}" for value in row) for row in zip(*columns, strict=True)]
    write(name, "\n".join([header, *rows] if header else rows) + "\n")


def field(angles_deg, steer_deg=20):
    """Of eight equal elements, half a wave apart, with a peak of 1."""
    u = np.sin(np.radians(angles_deg)) - np.sin(np.radians(steer_deg))
    return np.exp(1j * np.pi * np.outer(u, np.arange(8) - 3.5)).mean(axis=1)


def level_db(angles_deg, steer_deg=20):
    return 20 * np.log10(np.maximum(np.abs(field(angles_deg, steer_deg)), 1e-3))

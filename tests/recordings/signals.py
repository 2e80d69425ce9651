"""Recordings made from first principles. Nothing here imports hwbeam."""

import json
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

GAIN_DB = np.array([0.0, 1.7, -2.2, 0.6, -0.9])
PHASE_DEG = np.array([0.0, 117.0, -58.0, 171.0, 23.0])
GAINS = 10 ** (GAIN_DB / 20) * np.exp(1j * np.radians(PHASE_DEG))
FIVE = {"elements": 5, "word_bits": 12}


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def signal(rng, kind, count):
    if kind == "tone":
        return np.exp(2j * np.pi * 0.0713 * np.arange(count))
    if kind == "noise":
        return noise(rng, count)
    symbols = resample_poly(1j ** rng.integers(0, 4, count // 4 + 1), 4, 1)[:count]
    return symbols / symbols.std()


def received(rng, kind="noise", count=4096, snr_db=20.0, gains=GAINS):
    """With a row for each sample."""
    clean = np.outer(signal(rng, kind, count), gains)
    return clean + noise(rng, count, len(gains)) * 10 ** (-np.asarray(snr_db) / 20)


def misses(calibration, truth=GAINS, among=slice(None)):
    """In dB and in degrees, without the gain and phase that all channels share."""
    ratios = (calibration.gains / truth)[among]
    level_db = 20 * np.log10(np.abs(ratios))
    phase_deg = np.angle(ratios / ratios.mean(), deg=True)
    return level_db - level_db.mean(), phase_deg - phase_deg.mean()


def assert_close(calibration, truth=GAINS, among=slice(None), db=0.05, deg=0.5):
    level_db, phase_deg = misses(calibration, truth, among)
    assert np.abs(level_db).max() < db
    assert np.abs(phase_deg).max() < deg


def encoded(samples, dtype):
    """Interleaved, with I before Q. Full scale is 1."""
    dtype = np.dtype(dtype)
    parts = np.stack([samples.real, samples.imag], axis=-1) if np.iscomplexobj(samples) else samples
    if dtype.kind != "f":
        half = 2 ** (8 * dtype.itemsize - 1)
        parts = np.rint(parts * half).clip(-half, half - 1) + (half if dtype.kind == "u" else 0)
    return parts.astype(dtype).tobytes()


def write_sigmf(base, data, datatype="cf32_le", captures=(), **keys):
    keys = {"datatype": datatype, "version": "1.2.6", **keys}
    document = {
        "global": {f"core:{name}": value for name, value in keys.items()},
        "captures": [{f"core:{name}": value for name, value in one.items()} for one in captures],
        "annotations": [],
    }
    Path(f"{base}.sigmf-meta").write_text(json.dumps(document))
    Path(keys.get("dataset", f"{base}.sigmf-data")).write_bytes(data)

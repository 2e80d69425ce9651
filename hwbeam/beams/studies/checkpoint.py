"""Finished pieces of a study on disk, named by a digest of all that they depend on."""

import contextlib
import hashlib
import io
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwbeam.base.errors import InputError
from hwbeam.base.version import VERSION
from hwbeam.base.writing import replace_atomically

_PREFIX = "hwbeam-v1"
_WORTH_SAVING_AFTER_S = 0.5


def digest(*facts: Any) -> str:
    """Of arrays, and of other values by their repr."""
    state = hashlib.sha256(f"{VERSION} {np.__version__}".encode())
    for fact in facts:
        state.update(fact.tobytes() if isinstance(fact, np.ndarray) else repr(fact).encode())
        state.update(b"\0")
    return state.hexdigest()[:24]


class Checkpoint:
    """With no folder given it uses the user's cache, and clears its pieces once the study is done."""

    def __init__(self, folder: Path | None) -> None:
        import platformdirs

        self._is_cache = folder is None
        self._folder = folder or platformdirs.user_cache_path("hwbeam") / "studies"
        self._save_from = time.monotonic() + _WORTH_SAVING_AFTER_S * self._is_cache
        self._used: list[Path] = []
        self.resumed = 0

    def load(self, key: str, shape: tuple[int, ...]) -> NDArray[Any] | None:
        """None for a piece that is missing or damaged; it is then worked out again."""
        path = self._path(key)
        try:
            values = np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError):
            return None
        if getattr(values, "shape", None) != shape:
            return None
        self._used.append(path)
        self.resumed += 1
        return np.asarray(values)

    def save(self, key: str, values: NDArray[Any]) -> None:
        if time.monotonic() < self._save_from:
            return
        buffer = io.BytesIO()
        np.save(buffer, values, allow_pickle=False)
        try:
            replace_atomically(self._path(key), buffer.getvalue())
            self._used.append(self._path(key))
        except OSError as error:
            if not self._is_cache:
                raise InputError(
                    f"cannot write to the checkpoint folder {self._folder}: {error.strerror}"
                ) from error

    def finish(self) -> None:
        for path in self._used if self._is_cache else ():
            with contextlib.suppress(OSError):
                path.unlink()

    def _path(self, key: str) -> Path:
        return self._folder / f"{_PREFIX}-{key}.npy"

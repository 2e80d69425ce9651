"""What each generated file was made from, so that stale files can be told without a search."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hwbeam.base.errors import InputError
from hwbeam.base.reading import read_state
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import MARK, TABLE_MAGIC
from hwbeam.targets.table.formats import Files

MANIFEST_NAME = ".hwbeam-inputs.json"

Inputs = dict[str, str]  # a hash for each kind of input, such as "board"
FileName = Annotated[str, Field(pattern=r"^[^/\\\x00]+$")]


class Made(Section):
    """The files of one format or template."""

    inputs: Inputs
    files: dict[FileName, str]  # the hash of each

    @classmethod
    def of(cls, inputs: Inputs, files: Files) -> "Made":
        contents = {
            name: one.encode(errors="replace") if isinstance(one, str) else one for name, one in files.items()
        }
        return cls(inputs=inputs, files={name: _hash(data) for name, data in contents.items()})


class Manifest(Section):
    about: str = f"{MARK}. Keep it with the generated files: `hwbeam generate --check` reads it."
    format_version: Literal[1] = 1
    outputs: dict[str, Made] = Field(default_factory=dict)  # by the name of the output


class Stale(Section):
    file: str | None  # None where the record does not name the output's files
    cause: Literal["inputs", "missing", "edited", "unrecorded"]
    inputs: list[str] = Field(default_factory=list)  # those that have changed
    message: str


def manifest_with(folder: Path, outputs: Mapping[str, Made]) -> str:
    """The folder's record with these outputs renewed. Hold the folder's lock until it is written."""
    earlier = _read(folder) or Manifest()
    return (
        Manifest(outputs=dict(sorted((earlier.outputs | dict(outputs)).items()))).model_dump_json(indent=1)
        + "\n"
    )


def check_outputs(folder: Path, wanted: Mapping[str, Inputs]) -> tuple[list[Path], list[Stale]]:
    """The recorded files of these outputs, and what is wrong with them."""
    manifest = _read(folder)
    if manifest is None:
        problem = "is damaged, or from a newer hwbeam" if (folder / MANIFEST_NAME).exists() else "is missing"
        message = (
            f"{folder / MANIFEST_NAME} {problem}, so what the files were made from is unknown. "
            "It is a hidden file that must be copied and committed with them. "
            "If hwbeam 0.2.0 or earlier made them, generate them once more"
        )
        return [], [Stale(file=None, cause="unrecorded", message=message)]
    paths = []
    stale = []
    for output, inputs in wanted.items():
        made = manifest.outputs.get(output)
        if made is None or not made.files:
            message = f"{output} was never generated in {folder}"
            stale.append(Stale(file=None, cause="unrecorded", message=message))
            continue
        changed = [name for name in inputs | made.inputs if inputs.get(name) != made.inputs.get(name)]
        for name, recorded in made.files.items():
            paths.append(folder / name)
            stale += _faults(folder / name, recorded, changed)
    return paths, stale


def _faults(path: Path, recorded: str, changed: list[str]) -> Iterable[Stale]:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        yield Stale(file=str(path), cause="missing", message=f"{path} is missing")
        return
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if _hash(data) != recorded:
        yield Stale(file=str(path), cause="edited", message=f"{path} was changed after it was generated")
    if changed:
        message = f"{path} was made from other inputs: {', '.join(changed)}"
        yield Stale(file=str(path), cause="inputs", inputs=changed, message=message)


def _read(folder: Path) -> Manifest | None:
    path = folder / MANIFEST_NAME
    try:
        return Manifest.model_validate_json(read_state(path))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _hash(data: bytes) -> str:
    """Version control may change the line ends of text, which is no edit."""
    return hashlib.sha256(data if data.startswith(TABLE_MAGIC) else data.replace(b"\r\n", b"\n")).hexdigest()

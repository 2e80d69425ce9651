"""SigMF recordings, collections and archives, after version 1.2.6 of the specification.

An archive's samples are read where they lie, so nothing is unpacked.
"""

import json
import tarfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.reading import MAX_FILE_BYTES, in_order_of_numbers
from hwbeam.base.text import frequency_text
from hwbeam.files.streams import BinaryStream, Recording, SampleFormat, file_size

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
_ARCHIVE = ".sigmf"
_COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Count = Annotated[int, Field(ge=0)]


class _Core(BaseModel):
    """The keys of the namespace `core` that decide how the samples are read."""

    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = Field(default=None, gt=0)
    num_channels: int = Field(default=1, ge=1)
    dataset: str | None = None
    offset: Count = 0
    trailing_bytes: Count = 0
    extensions: list[dict[str, Any]] | dict[str, Any] = Field(default_factory=list)  # a mapping before 1.0


class _Capture(_Core):
    sample_start: Count = 0
    header_bytes: Count = 0
    frequency: float | None = None


class _Metadata(BaseModel):
    whole: _Global = Field(alias="global")
    captures: list[_Capture] = Field(default_factory=list)


class _Named(BaseModel):
    name: str


class _Streams(_Core):
    streams: list[_Named | tuple[str, str]] = Field(min_length=1)


class _Collection(BaseModel):
    collection: _Streams


Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class _Member:
    """A whole file, or one in an archive."""

    path: Path
    offset: int
    size: int

    def parsed(self, model: type[Model], name: str) -> Model:
        if self.size > MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset)
                return model.model_validate(json.loads(file.read(self.size)))
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from error
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"][:3])) or "its top level"
            raise InputError(f"{name} is not valid SigMF: {place}: {first['msg'].lower()}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}") from error


@dataclass(frozen=True)
class _Files:
    """Those in a folder, or in an archive by their names without folders."""

    place: Path
    archived: Mapping[str, _Member] | None = None

    def name(self, name: str) -> str:
        return str(self.place / name)

    def member(self, name: str) -> _Member:
        if PurePosixPath(name.replace("\\", "/")).name != name or "\0" in name:
            raise InputError(f"{self.place}: SigMF names a file in its own folder, not {name!r}")
        if self.archived is None:
            return _Member(self.place / name, 0, file_size(self.place / name))
        if name not in self.archived:
            raise InputError(f"{self.place} holds no {name}")
        return self.archived[name]


def is_sigmf(path: Path) -> bool:
    """By any of its files, or by the name that they share."""
    if path.name.endswith((META, DATA, COLLECTION, _ARCHIVE, *_COMPRESSED)):
        return True
    return not path.exists() and Path(f"{path}{META}").exists()


def open_sigmf(path: Path) -> list[Recording]:
    """Several recordings come in the order of their collection, or else in that of their names."""
    if path.name.endswith(_COMPRESSED):
        raise InputError(f"{path} is compressed, so it cannot be read in blocks; unpack it first")
    if path.suffix == _ARCHIVE:
        files = _Files(path, _archived(path))
        names = in_order_of_numbers(map(Path, files.archived or ()))
    else:
        files = _Files(path.parent)
        names = [path if path.suffix == COLLECTION else Path(_base(path.name) + META)]
    bases = [_base(name.name) for name in names if name.suffix == META]
    if collection := next((name.name for name in names if name.suffix == COLLECTION), None):
        streams = files.member(collection).parsed(_Collection, files.name(collection)).collection.streams
        bases = [_base(one.name if isinstance(one, _Named) else one[0]) for one in streams]
    if not bases:
        raise InputError(f"{path} holds no SigMF recording")
    return [_recording(files, base) for base in bases]


def _base(name: str) -> str:
    return name.removesuffix(META).removesuffix(DATA)


def _archived(path: Path) -> dict[str, _Member]:
    size = file_size(path)
    try:
        with tarfile.open(path, "r:") as archive:
            entries = [entry for entry in archive if entry.isreg() and not entry.issparse()]
    except (tarfile.TarError, OSError, ValueError) as error:
        raise InputError(f"{path} is not a readable SigMF archive ({error})") from error
    members: dict[str, _Member] = {}
    for entry in entries:
        name = PurePosixPath(entry.name).name
        if name.startswith("."):  # as macOS adds
            continue
        if name in members and name.endswith((META, DATA)):
            raise InputError(f"{path} holds {name} twice; unpack it, and name the channels' files in order")
        members[name] = _Member(path, entry.offset_data, min(entry.size, size - entry.offset_data))
    return members


def _recording(files: _Files, base: str) -> Recording:
    name = files.name(base + META)
    metadata = files.member(base + META).parsed(_Metadata, name)
    whole = metadata.whole
    format = SampleFormat.named(whole.datatype)
    if format is None:
        raise InputError(f"{name}: {whole.datatype[:40]!r} is not one of SigMF's core datatypes")
    for extension in whole.extensions if isinstance(whole.extensions, list) else ():
        if extension.get("optional") is False:
            warn(f"{name} requires the extension {extension.get('name')!r}, whose keys are not read")
    data = files.member(whole.dataset or base + DATA)
    stretches = _stretches(name, metadata, data, format.size_bytes * whole.num_channels)
    stream = BinaryStream(data.path, format, whole.num_channels, stretches)
    centre_hz = _centre_hz(name, metadata.captures)
    return Recording(name, [stream], f", as SigMF {format}", whole.sample_rate, centre_hz, format.kind == "u")


def _stretches(name: str, metadata: _Metadata, data: _Member, row_bytes: int) -> list[tuple[int, int]]:
    """Each capture's samples follow its header bytes, and the last capture runs up to the trailing bytes."""
    headed = [capture for capture in metadata.captures if capture.header_bytes]
    # Indices count from `core:offset`, but not in every program's files.
    first = min([metadata.whole.offset, *(capture.sample_start for capture in metadata.captures)])
    stretches = []
    place = 0
    for capture in headed:
        count = capture.sample_start - first
        stretches.append((data.offset + place, count))
        place += count * row_bytes + capture.header_bytes
        first = capture.sample_start
    count, spare = divmod(data.size - metadata.whole.trailing_bytes - place, row_bytes)
    stretches.append((data.offset + place, count))
    if any(count < 0 for _, count in stretches):
        raise InputError(f"{name}: its captures are out of order, or reach beyond its samples")
    if spare:
        warn(f"{name}: its data end within a sample, so they were cut short or the metadata are not theirs")
    return stretches


def _centre_hz(name: str, captures: list[_Capture]) -> float | None:
    stated_hz = sorted(one.frequency for one in captures if one.frequency and one.frequency > 0)
    if stated_hz and not is_same_frequency(stated_hz[0], stated_hz[-1]):
        raise InputError(
            f"{name} was retuned, from {frequency_text(stated_hz[0])} to {frequency_text(stated_hz[-1])}; "
            "give a recording at one frequency"
        )
    return stated_hz[0] if stated_hz else None

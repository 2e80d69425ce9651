"""Telling a far-field file's format, and reading its patterns at one frequency."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.array.farfield import cst, feko, grasp, hfss, msi, nec, tables
from hwbeam.array.farfield.field import MAX_FAR_FIELD_BYTES, Block, FarField
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Complexes
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.reading import read_text
from hwbeam.base.tables.overrule import overrule_of, takes_overrule

_OVERFLOW = 1e15  # no field is this large in any unit; instruments write 9.91e37 for a gap
_HEAD_CHARACTERS = 4096

Reader = Callable[[str, str], list[Block]]
_BY_SUFFIX: dict[str, Reader] = {
    ".ffd": hfss.ffd_blocks,
    ".ffs": cst.ffs_blocks,
    ".ffe": feko.ffe_blocks,
    ".msi": msi.msi_blocks,
    ".pln": msi.msi_blocks,
}


@dataclass(frozen=True)
class FarFieldFile:
    path: Path
    blocks: list[Block]
    chosen: int | None = None  # the one pattern that is wanted at each frequency, counted from 1

    @property
    def frequencies_hz(self) -> list[float]:
        """Empty if the file does not say."""
        return sorted({block.frequency_hz for block in self.blocks if block.frequency_hz})

    def matching(self, frequency_hz: float | None) -> float | None:
        """The file's frequency that is meant; None if it names none."""
        known = self.frequencies_hz
        if not known or (frequency_hz is None and len(known) == 1):
            return next(iter(known), None)
        best = min(known, key=lambda hertz: abs(hertz - (frequency_hz or 0)))
        if frequency_hz is None or not is_same_frequency(best, frequency_hz, rounded=True):
            raise InputError(
                f"{self.path} is for {listed_hz(known)}; give one of those as {argument('frequency_hz')}"
            )
        return best

    def at(self, frequency_hz: float | None) -> list[FarField]:
        """One for each excitation or element."""
        wanted = self.matching(frequency_hz)
        with _naming_damage(self.path):
            found = [
                one for block in self.blocks if (block.frequency_hz or None) == wanted for one in block.read()
            ]
        if self.chosen is not None:
            if self.chosen > len(found):
                raise InputError(f"{self.path} has no block {self.chosen}; it holds {len(found)} patterns")
            found = [found[self.chosen - 1]]
        found = [replace(one, fields=np.where(_is_number(one.fields), one.fields, np.nan)) for one in found]
        if not found or not all(_is_usable(one) for one in found):
            raise InputError(f"{self.path} holds no far field of finite numbers")
        return found


def listed_hz(frequencies_hz: list[float]) -> str:
    shown = [f"{hertz:g}" for hertz in frequencies_hz]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:6], "...", shown[-1]]) + " Hz"


def is_far_field(path: Path, tables: bool = True) -> bool:
    """Of a simulator's file. CST's ASCII export and HFSS's reports are `tables`, whose columns have names."""
    if path.suffix.lower() in _BY_SUFFIX:
        return True
    reader = _reader_for(path, _text_or_nothing(path))
    return reader is not None and (tables or reader not in _TABLE_READERS)


@takes_overrule
def open_far_fields(path: Path) -> FarFieldFile:
    """A simulator's file, or else a table of angles and fields."""
    is_known = path.suffix.lower() in _BY_SUFFIX
    text = read_text(path, limit_bytes=MAX_FAR_FIELD_BYTES) if is_known else _text_or_nothing(path)
    reader = _reader_for(path, text) or tables.table_blocks
    with _naming_damage(path):
        blocks = reader(str(path), text)
    if not all(0 <= (block.frequency_hz or 0) < np.inf for block in blocks):
        raise InputError(f"{path} has a frequency that is not a positive number")
    has_own_blocks = reader in (tables.table_blocks, tables.report_blocks, grasp.cut_blocks)
    return FarFieldFile(path, blocks, None if has_own_blocks else overrule_of(path).integer("block"))


def read_far_fields(path: Path, frequency_hz: float | None) -> list[FarField]:
    return open_far_fields(path).at(frequency_hz)


_TABLE_READERS = (cst.ascii_blocks, tables.report_blocks)


def _text_or_nothing(path: Path) -> str:
    """The table reader says what is wrong with a file that cannot be read."""
    try:
        return read_text(path, limit_bytes=MAX_FAR_FIELD_BYTES) if path.is_file() else ""  # not from a pipe
    except InputError:
        return ""


def _reader_for(path: Path, text: str) -> Reader | None:
    suffix = path.suffix.lower()
    head = text[:_HEAD_CHARACTERS]
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    signs: list[tuple[object, Reader]] = [
        (head.lstrip().lower().startswith("##file type"), feko.ffe_blocks),
        (head.lstrip().lower().startswith("// cst farfield source"), cst.ffs_blocks),
        (cst.ASCII_HEADING.search(head), cst.ascii_blocks),
        (tables.REPORT_HEADING.search(head), tables.report_blocks),
        (msi.SECTION.search(head), msi.msi_blocks),
        (suffix == ".cut" and grasp.CUT_HEADING.search(head), grasp.cut_blocks),
        (suffix != ".csv" and f"- {nec.PATTERN_HEADING} -" in text, nec.nec_blocks),
    ]
    return next((reader for sign, reader in signs if sign), None)


def _is_number(fields: Complexes) -> Bools:
    return (np.abs(fields.real) < _OVERFLOW) & (np.abs(fields.imag) < _OVERFLOW)


def _is_usable(field: FarField) -> bool:
    return bool(
        np.isfinite(field.theta_deg + field.phi_deg).all() and np.isfinite(field.fields).all(axis=1).any()
    )


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            yield
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError, ZeroDivisionError) as error:
        raise InputError(f"{path} is damaged or cut short ({str(error).split(';')[0][:100]})") from error

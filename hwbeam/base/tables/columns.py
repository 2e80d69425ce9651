"""Finding a quantity among a sheet's columns, in the unit that its header or the user gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import as_complex
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.base.tables.sheet import Sheet, column_name
from hwbeam.base.tables.turning import FEWEST_IN_A_ROW
from hwbeam.base.tables.vocabulary import AXES, LARGEST_RADIANS, ROLES, UNITS, has, units_of

ANGLE_UNITS = {word: word for word in units_of("angle")}
DECIBEL_WORDS = tuple(units_of("db"))
LEVEL_UNITS = {word: UNITS[word].kind for word in units_of("db", "amplitude", "power")}
UNIT_NAMES = {
    "deg": "degrees",
    "rad": "radians",
    "db": "dB",
    "amplitude": "linear amplitude",
    "power": "linear power",
}
# In "Chebyshev 30 dB" or "steered to 20 deg", the unit is that figure's and not the column's.
_FIGURE = re.compile(r"(?<![\w.])[\d.]+ ?(db|deg(rees)?|\N{DEGREE SIGN})(?!\w)", re.IGNORECASE)


class MissingUnitError(InputError):
    """Neither the header nor the user gives a column's unit."""


@dataclass(frozen=True)
class Quantity:
    """`option` names the arguments OPTION_column and OPTION_unit, which settle what a header leaves open."""

    option: str
    words: tuple[str, ...]  # a column that has one of them may hold it
    units: Mapping[str, str]
    column: str | None = None
    unit: str | None = None

    def as_given(self, column: str | int | None, unit: str | None) -> Self:
        """With the user's choice of column and unit."""
        known = None if unit is None else self.units.get(column_name(unit))
        if unit is not None and known is None:
            choices = "|".join(dict.fromkeys(self.units.values()))
            raise InputError(f"{argument(self.option + '_unit')} is {choices}, not {unit!r}")
        return replace(self, column=None if column is None else str(column), unit=known)

    def candidates(self, columns: Sequence[str]) -> list[str]:
        return [name for name in columns if set(name.split("_")) & set(self.words)]

    def named(self, columns: Sequence[str]) -> list[str]:
        """The columns that the user's words fit: a number from 1, a whole name, or words of a name."""
        wanted = column_name(self.column or "")
        if not wanted:
            return []
        if re.fullmatch(r"\d{1,4}", wanted) and wanted not in columns:
            return list(columns[int(wanted) - 1 : int(wanted)])
        return [wanted] if wanted in columns else [name for name in columns if f"_{wanted}_" in f"_{name}_"]

    def matches(self, sheet: Sheet) -> list[str]:
        """The columns that the user named, or else all that look like it."""
        if chosen := sheet.chosen(self.option):
            return chosen
        if self.column is None:
            return self.candidates(sheet.columns)
        is_title = self.column in sheet.titles and not self.column.isdigit()
        found = [name for name in sheet.columns if is_title and sheet.title(name) == self.column]
        if not (found := found or self.named(sheet.columns)):
            raise InputError(f"{sheet.source} has no column {self.column!r}; it has {_listed(sheet)}")
        return found

    def find(self, sheet: Sheet, but: Sequence[str | None] = ()) -> str | None:
        """None if no column looks like it."""
        found = [name for name in self.matches(sheet) if self.column is not None or name not in but]
        if len(found) > 1:
            raise self.undecided(sheet, found)
        return found[0] if found else None

    def require(self, sheet: Sheet, but: Sequence[str | None] = ()) -> str:
        found = self.find(sheet, but)
        if found is None:
            raise self.undecided(sheet, [])
        return found

    def undecided(self, sheet: Sheet, found: Sequence[str]) -> InputError:
        """For when no column fits, or several do."""
        problem = (
            f"the {self.option} could be in {' or '.join(map(repr, found[:6]))[:300]}"
            if found
            else f"none of {_listed(sheet)} looks like the {self.option}"
        )
        problem = f"{sheet.source}: {problem}; choose with {argument(self.option + '_column')}"
        unknown = [name for name in sheet.columns if sheet.meaning(name).role is None and sheet.varies(name)]
        unknown = [name for name in unknown if sheet.has_numbers(name) and not sheet.counts(name)]
        if self.option not in ROLES or not (found or unknown):
            return InputError(problem)
        column = found[0] if found else unknown[0 if self.option in AXES else -1]
        unit = None if len(self.stated_units(column)) == 1 else self._likely_unit(sheet, column)
        return refusal(sheet.source, problem, sheet.assignment(self.option, column, unit))

    def stated_units(self, column: str) -> set[str]:
        stated = {self.units[word] for word in column.split("_") if word in self.units}
        return {"db"} if "db" in stated else stated  # "power (dBm)" is in decibels

    def _likely_unit(self, sheet: Sheet, column: str) -> str:
        """By the values, for advice only."""
        values = [value.real for _, cell in sheet.text(column) if (value := as_complex(cell)) is not None]
        if "deg" in self.units:
            return self.unit or ("deg" if max(map(abs, values), default=0) > LARGEST_RADIANS else "rad")
        return self.unit or ("amplitude" if all(0 <= value <= 1 for value in values) else "db")

    def unit_of(self, sheet: Sheet, column: str) -> str:
        stated = self.stated_units(column)
        if len(stated) == 1 and column in sheet.chosen():
            return stated.pop()
        if self.unit is None and len(stated) != 1:
            problem = (
                f"{sheet.source}: {sheet.label(column)} does not state its unit; put it in the header, "
                f"or give {argument(self.option + '_unit')} as {'|'.join(dict.fromkeys(self.units.values()))}"
            )
            advice = sheet.assignment(self.option, column, self._likely_unit(sheet, column))
            raise MissingUnitError(str(refusal(sheet.source, problem, advice)))
        # "amplitude" and "power" may be mere names.
        if self.unit is not None and self.unit not in stated and stated & {"db", "deg", "rad"}:
            warn(
                f"{sheet.source}: {sheet.label(column)} is read as "
                f"{argument(self.option + '_unit', self.unit)} says, against its header"
            )
        return self.unit or stated.pop()

    def degrees(self, sheet: Sheet, column: str, blank: float | None = None) -> Floats:
        values = sheet.numbers(column, blank)
        return np.degrees(values) if self.unit_of(sheet, column) == "rad" else values

    def decibels(self, sheet: Sheet, column: str, blank: float | None = None) -> Floats:
        unit = self.unit_of(sheet, column)
        values = sheet.numbers(column, blank, in_db=unit == "db")
        if unit == "db":
            return values.clip(-1000, 1000)
        if (values < 0).any():
            problem = f"{sheet.source}: {column} has negative values; if it is in dB, say so in the header"
            raise refusal(sheet.source, problem, sheet.assignment(self.option, column, "db"))
        return np.asarray((20 if unit == "amplitude" else 10) * np.log10(np.maximum(values, 1e-50)))


def check_not_turned(sheet: Sheet) -> None:
    """For a reader of long columns: bare numbers that are wider than long have a quantity in each row."""
    width = len(sheet.origins) and max(origin.number for origin in sheet.origins)
    is_bare = not any(origin.title for origin in sheet.origins) and not overrule_of(sheet.source).has(
        "quantities"
    )
    if is_bare and len(sheet.rows) < width >= FEWEST_IN_A_ROW:
        problem = f"{sheet.source} has no header, and {width} columns in only {len(sheet.rows)} rows"
        advice = "each row seems to hold a quantity, and then counts as a column"
        raise refusal(
            sheet.source, f"{problem}; {advice} (if not, use quantities=columns)", "quantities=rows"
        )


def if_turned(sheet: Sheet) -> str:
    """For a refusal. A small table with no header does not show its direction."""
    is_bare = not any(origin.title for origin in sheet.origins)
    is_small = 1 < len(sheet.rows) <= max(len(sheet.columns), FEWEST_IN_A_ROW) and len(sheet.columns) > 2
    is_open = is_bare and is_small and not overrule_of(sheet.source).has("quantities")
    return "; if each row holds one quantity, say quantities=rows" if is_open else ""


def names_a_loss(column: str) -> bool:
    """For a column in dB. A loss is written with either sign."""
    return has(column, "loss", "loss_in_db")


def _listed(sheet: Sheet) -> str:
    return ", ".join(filter(None, sheet.columns))[:300]


def without_figures(sheet: Sheet) -> Sheet:
    """So that a figure in a title does not lend its unit to the column below it."""
    names = tuple(
        column_name(_FIGURE.sub(" ", sheet.title(name))) if _FIGURE.search(sheet.title(name)) else name
        for name in sheet.columns
    )
    return replace(sheet, columns=names) if len(set(names)) == len(set(sheet.columns)) else sheet


def without_radians(sheet: Sheet) -> Sheet:
    """For files with fixed column names: NAME_rad becomes NAME_deg."""
    if not any(name.endswith("_rad") for name in sheet.columns):
        return sheet
    columns = list(sheet.columns)
    rows = [list(cells) for _, cells in sheet.rows]
    for index, name in enumerate(sheet.columns):
        if name.endswith("_rad") and (renamed := name.removesuffix("rad") + "deg") not in columns:
            columns[index] = renamed
            for row, value in zip(rows, np.degrees(sheet.numbers(name)).tolist(), strict=True):
                # A right angle rounded to a few digits must not end up past the horizon.
                value = round(value) if abs(abs(value) - 90) < 0.06 else round(value, 9)
                row[index] = repr(value).replace(".", "," if sheet.has_decimal_commas else ".")
    numbered = tuple((line, tuple(row)) for (line, _), row in zip(sheet.rows, rows, strict=True))
    return replace(sheet, columns=tuple(columns), rows=numbered)

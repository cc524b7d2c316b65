"""Finding each sex's mortality and fertility among the inputs, telling their units, and reading their years."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from kinsim.errors import InputError, unknown
from kinsim.readers.fertility import read_fertility
from kinsim.readers.grids import NUMBER
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.mortality import read_mortality
from kinsim.readers.names import FECUNDITY, FERTILITY_UNITS, MORTALITY_UNITS
from kinsim.readers.schedules import Schedule, joined
from kinsim.readers.sources import Source, TableOpener, is_path
from kinsim.readers.table import Table
from kinsim.readers.years import in_year, years_of
from kinsim.sexes import FEMALE, MALE

_UNITS = {"mortality": MORTALITY_UNITS, "fertility": FERTILITY_UNITS}
_LIFE_TABLE_UNITS = ("qx", "mx", "lx")
_UNNAMED_UNITS = {
    "mortality": {"value": "survival"},
    "fertility": {CONDITIONAL_RATE: "birth_probability", FECUNDITY: "daughters", "value": "asfr"},
}


class Column(NamedTuple):
    """The table of mortality or fertility, the name of the column that holds it, and that column's unit."""

    table: Table
    name: str
    unit: str

    @property
    def is_life_table(self) -> bool:
        """A life table describes exact ages. A bare `survival` may be a matrix entry, made for its own step."""
        return self.unit in _LIFE_TABLE_UNITS or any(unit in self.table for unit in _LIFE_TABLE_UNITS)


class RateSources(NamedTuple):
    """What was given for one `role`, mortality or fertility. Each sex may have several inputs, one after the other."""

    role: str
    of_women: Source
    of_men: Source
    unit: str | None

    @property
    def _names(self) -> list[str]:
        return [*_UNITS[self.role], *_UNNAMED_UNITS[self.role]]

    def womens(self, opener: TableOpener) -> list[Column]:
        if self.unit is not None and self.unit not in _UNITS[self.role]:
            raise unknown(f"{self.role} unit", self.unit, _UNITS[self.role])
        first, *later = (opener.table(source, self.role, self._names, FEMALE) for source in _each(self.of_women))
        column = self._column(first, self.unit)
        return [column, *(self._column_beside(column, table) for table in later)]

    def mens(self, opener: TableOpener, womens: Column) -> list[Column]:
        """From the men's own inputs, or else from the women's if those hold both sexes."""
        sources, role = _each(self.of_men), f"male {self.role}"
        if self.of_men is None:
            sources, role = _each(self.of_women), self.role
            if not all(opener.has_both_sexes(source, role, self._names) for source in sources):
                return []
        return [self._column_beside(womens, opener.table(source, role, self._names, MALE)) for source in sources]

    def _column_beside(self, first: Column, table: Table) -> Column:
        """A unit that was stated for one column is not forced on a column of another known name."""
        has_own_name = any(name in table for name in self._names if name not in ("value", first.name))
        return self._column(table, None if has_own_name and first.name not in table else self.unit)

    def _column(self, table: Table, unit: str | None) -> Column:
        _require_periods(table)
        found = [name for name in (unit, *self._names) if name and name in table]
        if not found and unit and len(numbers := unknown_numbers(table)) == 1:
            table, found = table.with_cells(table.cells.rename({numbers[0]: "value"})), ["value"]
        name = found[0] if found else table.one_of(_UNITS[self.role], self.role)
        return Column(table, name, unit or _UNNAMED_UNITS[self.role].get(name, name))


def _each(source: Source) -> list[Source]:
    """A list of files or frames is several inputs. A list of numbers is one."""
    if (
        isinstance(source, list | tuple)
        and source
        and all(is_path(each) or hasattr(each, "columns") for each in source)
    ):
        return list(source)
    return [source]


def unknown_numbers(table: Table) -> list[str]:
    """The columns of numbers that have a header, but none that is known."""
    named = (name for name, cell in table.header.items() if cell and name.startswith("#") and name in table)
    return [name for name in named if table.cells[name].str.contains(NUMBER).any()]


def _require_periods(table: Table) -> None:
    title = table.title.lower()
    is_by_cohort = (
        "year" not in table if "cohort" in table else re.search(r"\bcohort\b", title) and "period" not in title
    )
    if is_by_cohort:
        raise InputError(
            f"{table.source} holds cohort rates, by year of birth, and kinsim needs period rates. Give the period "
            "table, with --cohort for Focal's year of birth. "
            "To hold one cohort's rates constant, keep only its ages and rates."
        )


def _noting_unused(column: Column, others: Sequence[Column]) -> Column:
    """An input that another makes needless may be in the wrong place, as a men's table among the women's is."""
    table = column.table
    for other in others:
        looks_wrong = any(note.is_warning for note in other.table.notes)
        advice = " Men's rates go in --male-mortality or --male-fertility." * looks_wrong
        table = table.noting(
            f"{other.table.source} is not used, as the year is in {column.table.source}.{advice}", looks_wrong
        )
    return column._replace(table=table)


class Reading(NamedTuple):
    """The choices by which columns become schedules."""

    year: int | None
    fertility_scale: float
    mortality_scale: float
    in_single_years: bool

    def deaths(self, columns: Sequence[Column]) -> Schedule:
        parts = (read_mortality(*column, self.mortality_scale, self.in_single_years) for column in self._dated(columns))
        return reduce(joined, parts)

    def births(self, columns: Sequence[Column], may_borrow: bool = False) -> Schedule:
        """Those that `may_borrow` take their nearest year, if they lack the one that is wanted."""
        return reduce(
            joined, (read_fertility(*column, self.fertility_scale) for column in self._dated(columns, may_borrow))
        )

    def _dated(self, columns: Sequence[Column], may_borrow: bool = False) -> list[Column]:
        """All their years, or the first input that has the year that is wanted."""

        def in_that_year(column: Column, year: int | None) -> Column:
            return column._replace(table=in_year(column.table, column.name, year))

        if self.year is None:
            return [in_that_year(column, None) for column in columns]
        for column in columns:
            with suppress(InputError):
                return [
                    _noting_unused(in_that_year(column, self.year), [each for each in columns if each is not column])
                ]
        held = [years_of(in_that_year(column, None).table) for column in columns]
        gaps = [np.abs(years - self.year) for years in held]
        place = int(np.argmin([gap.min() for gap in gaps]))
        return [in_that_year(columns[place], int(held[place][gaps[place].argmin()]) if may_borrow else self.year)]

"""Reading counts of people by age, and perhaps by sex and year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.readers.alignment import Extent
from kinsim.readers.by_age import by_period, notes_on_years, schedule_of, value_column
from kinsim.readers.schedules import by_year_and_stage
from kinsim.readers.sources import Source, TableOpener
from kinsim.readers.table import Table
from kinsim.readers.years import in_year, years_of
from kinsim.sexes import FEMALE, MALE

_VALUES = ("population", "value")


class PeopleByAge(NamedTuple):
    """By single years of age from 0, with NaN before the first that is given. The last entry may be an open group."""

    counts: Floats
    ends_open: bool


class People:
    """A table of people. A table of one sex, or of none, serves the `lone_sex` only."""

    def __init__(self, source: Source, opener: TableOpener, lone_sex: int = FEMALE, year: int | None = None) -> None:
        sexes = (FEMALE, MALE) if opener.has_both_sexes(source, "population", _VALUES) else (lone_sex,)
        self.tables = {sex: _first_of_each_year(opener.table(source, "population", _VALUES, sex)) for sex in sexes}
        table = self.tables[lone_sex]
        if "stage" in table or "parity" in table:
            raise InputError(f"{table.source} has stages. Give the people by age alone.")
        self.source, self.column = table.source, value_column(table, _VALUES, "the people")
        self.warnings = [note for note in table.notes if note.is_warning]
        self.years = np.unique(years_of(table)).tolist() if "year" in table else []
        self.chosen_year = year

    def year_for(self, years_of_rates: Sequence[int] | None) -> int | None:
        """With constant rates: the year that was chosen, or else that of the rates, or else the table's only one."""
        if self.chosen_year is not None:
            return self.chosen_year
        if years_of_rates:
            return years_of_rates[0]
        if len(self.years) > 1:
            raise InputError(f"{self.source} has the years {listing(self.years)}. Choose one with --year.")
        return next(iter(self.years), None)

    def by_age(self, sex: int, year: int | None) -> PeopleByAge:
        """The people of a closed group are spread evenly over its ages."""
        table = in_year(self.tables[sex], self.column, year)
        values = table.numbers(self.column)
        table.refuse(values < 0, self.column, "It cannot be negative.")
        ((groups, counts),) = by_year_and_stage(table, self.column, values).parts.values()
        widths = np.append(groups.width[:-1], 1 if groups.ends_open else groups.width[-1])
        by_year = np.pad(np.repeat(counts / widths, widths), (groups.start[0], 0), constant_values=np.nan)
        return PeopleByAge(by_year, groups.ends_open)


def read_population(source: Source, opener: TableOpener, extent: Extent, year: int | None) -> tuple[Floats, list[Note]]:
    """For Caswell's ages of parents: `[period, age, sex]`, with notes."""
    people, counts = People(source, opener), np.full((len(extent.periods), extent.n_ages, 2), np.nan)
    for sex, table in people.tables.items():
        schedule = schedule_of(table, people.column, year, extent)
        counts[..., sex] = by_period(schedule, None, extent, is_total=True)
    only_women = ", for women only" if np.isnan(counts).any() else ""
    note = Note(f"Population: from {people.source}{only_women}. It gives the ages of parents in Caswell's model.")
    return counts, [note, *people.warnings, *notes_on_years(schedule, extent)]


def _first_of_each_year(table: Table) -> Table:
    """Where a territory changed, HMD counts it before, as 1959-, and after, as 1959+. The second is kept."""
    if "year" not in table:
        return table
    after = table.cells.filter(~pl.col("year").str.ends_with("-").fill_null(False))
    return table.with_cells(after.with_columns(pl.col("year").str.strip_suffix("+")))

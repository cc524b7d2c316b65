"""Reading counts of people by age, and perhaps by sex and year."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note, Reading, warning
from kinsim.readers.layout.rows import in_year, last_years, years_of
from kinsim.readers.layout.sources import Source, TableOpener
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.age_groups import Groups, split_evenly
from kinsim.readers.schedules.alignment import Extent, latest, notes_on_years, summed_by_class
from kinsim.readers.schedules.readings import in_first_and_last, reading_of
from kinsim.readers.schedules.schedule import by_year_and_stage
from kinsim.sexes import FEMALE

_COLUMN = "population"
_VALUES = (_COLUMN, "value")


class PeopleByAge(NamedTuple):
    """By single years of age from 0, with NaN before the first that is given. The last entry may be an open group."""

    counts: Floats
    ends_open: bool


class People:
    """Tables of people, by sex. A lone table of one sex, or of none, serves the `lone_sex` only."""

    def __init__(self, sources: Source, opener: TableOpener, lone_sex: int = FEMALE, year: int | None = None) -> None:
        tables = opener.tables_by_sex(sources, "population", _VALUES, lone_sex)
        self.tables = {sex: _counts_of_people(table) for sex, table in tables.items()}
        self.source = " and ".join(dict.fromkeys(table.source for table in self.tables.values()))
        self.notes = list(dict.fromkeys(note for table in self.tables.values() for note in table.notes))
        self.notes_on_unit = list(
            dict.fromkeys(note for table in self.tables.values() for note in _on_fractions(table))
        )
        self.years = np.unique(years_of(table)).tolist() if "year" in (table := self.tables[lone_sex]) else []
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
        groups, counts = self.by_group(sex, year)
        widths = np.append(groups.width[:-1], 1 if groups.ends_open else groups.width[-1])
        by_year = np.pad(split_evenly(counts, widths), (groups.start[0], 0), constant_values=np.nan)
        return PeopleByAge(by_year, groups.ends_open)

    def by_group(self, sex: int, year: int | None) -> tuple[Groups, Floats]:
        table = in_year(self.tables[sex], _COLUMN, year)
        values = table.amounts(_COLUMN, missing_allowed=True)
        ((groups, counts),) = by_year_and_stage(table, _COLUMN, values).parts.values()
        is_missing = table.flagged(groups.rows[np.isnan(counts)])
        table.refuse(is_missing, _COLUMN, "A missing value is not taken as 0: fill it in.")
        return groups, counts

    def readings(self, years: Sequence[int | None]) -> list[Reading]:
        """One for each sex, about the years that were used."""
        return [self._reading(sex, years if "year" in table else [None]) for sex, table in self.tables.items()]

    def _reading(self, sex: int, years: Sequence[int | None]) -> Reading:
        table, figure = self.tables[sex], "not used"
        with suppress(InputError):  # the other sex need not have the years
            figure = in_first_and_last(years, lambda year: f"{self.by_group(sex, year)[1].sum():,.0f} people")
            table = in_year(table, _COLUMN, years[0]) if len(years) == 1 else table
        return reading_of(table, {_COLUMN: _COLUMN}, figure)


def _counts_of_people(table: Table) -> Table:
    """With the people in the column `population`."""
    if "stage" in table or "parity" in table:
        raise InputError(f"{table.source} has stages. Give the people by age alone.")
    unknown = [] if any(name in table for name in _VALUES) else table.unknown_numbers()
    column = unknown[0] if len(unknown) == 1 else table.one_of(_VALUES, "the people")
    return _first_of_each_year(table if column == _COLUMN else table.renamed({column: _COLUMN}))


def _on_fractions(table: Table) -> list[Note]:
    if table.mark_in_whole_people(_COLUMN) == ".":
        text = f"its points are read as marks of thousands. If it counts in thousands, give {table.advice(times=1000)}"
        return [warning(f"{table.source}: {text}")]
    has_unit = table.file.times is not None or _COLUMN in table.times
    if has_unit or not (table.numbers(_COLUMN, missing_allowed=True) % 1 > 0).any():
        return []
    text = (
        f"{table.source} has fractions of people. If it counts in thousands, give it as "
        f"{table.advice(times=1000)} or, if these are estimates of persons, as {table.advice(times=1)}"
    )
    return [warning(text)]


def _first_of_each_year(table: Table) -> Table:
    """Where a territory changed, HMD counts it before, as 1959-, and after, as 1959+. The second is kept."""
    if "year" not in table:
        return table
    after = table.cells.filter(~pl.col("year").str.ends_with("-").fill_null(False))
    return table.with_cells(after.with_columns(pl.col("year").str.strip_suffix("+")))


def read_population(people: People, extent: Extent) -> tuple[Floats, list[Note], list[Reading]]:
    """For Caswell's ages of parents: `[period, age, sex]`. Their unit does not matter."""
    counts, notes = np.full((len(extent.periods), extent.n_ages, 2), np.nan), []
    for sex, table in people.tables.items():
        held = last_years(in_year(table, _COLUMN, None))
        years = [latest(list(held), year) for year in extent.years] if extent.years else [people.year_for(None)]
        by_year = {}
        for year in set(years):
            groups, by_group = people.by_group(sex, year)
            by_year[year] = np.pad(split_evenly(by_group, groups.width), (groups.start[0], 0))
        counts[..., sex] = [summed_by_class(by_year[year], extent) for year in years]
        notes += notes_on_years(table.source, held, extent)
    only_women = ", for women only" if np.isnan(counts).any() else ""
    notes.append(Note(f"The people of {people.source} give the ages of parents in Caswell's model{only_women}."))
    return counts, [*notes, *people.notes], people.readings(years)

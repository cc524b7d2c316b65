"""Finding each sex's mortality and fertility among the inputs, telling their units, and reading their years."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import divide
from kinsim.errors import InputError, unknown
from kinsim.file_keys import File, files_in
from kinsim.readers.cells.names import FECUNDITY, FERTILITY_UNITS, MORTALITY_UNITS, is_all_causes
from kinsim.readers.layout.rows import in_year, years_of
from kinsim.readers.layout.sources import Source, TableOpener
from kinsim.readers.layout.table import CONDITIONAL_RATE, Table
from kinsim.readers.schedules.fertility import read_fertility
from kinsim.readers.schedules.mortality import read_mortality
from kinsim.readers.schedules.readings import figure_of, levels_of, reading_of
from kinsim.readers.schedules.schedule import Schedule, joined
from kinsim.sexes import FEMALE, MALE, sex_named

_UNITS = {"mortality": MORTALITY_UNITS, "fertility": FERTILITY_UNITS}
_EVENTS = {"mortality": ("deaths", "mx"), "fertility": ("births", "asfr")}  # each with the unit of its rate
_LARGEST_JUMPS = {"life expectancy": 20, "TFR": 3}  # in years, and as a factor
_LONGEST_LIVES, _USUAL_TFR = 95, 2.7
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
    option: str  # that the women's inputs were given as
    of_women: list[File]
    of_men: list[File]
    unit: str | None

    @classmethod
    def of(cls, role: str, rates: Source, own: Source, of_men: Source, unit: str | None) -> "RateSources":
        """Beside the women's inputs, one that says that it is of men is the men's."""
        if unit is not None and unit not in _UNITS[role]:
            raise unknown(f"{role} unit", unit, _UNITS[role])
        files = files_in(rates if own is None else own)
        of_women = [file for file in files if file.sex != "male"] or files
        mens = [*(file for file in files if file not in of_women), *files_in(of_men)]
        return cls(role, "rates" if own is None else role, of_women, mens, unit)

    @property
    def _names(self) -> list[str]:
        return [*_UNITS[self.role], *_UNNAMED_UNITS[self.role]]

    @property
    def _wanted(self) -> list[str]:
        return [*self._names, _EVENTS[self.role][0]]

    def _table(self, opener: TableOpener, file: File, sex: int, is_mens_own: bool = False) -> Table:
        role = f"male {self.role}" if is_mens_own else self.role
        table = opener.table(file, role, self._wanted, sex)
        return table if is_mens_own else replace(table, role=self.option)

    def womens(self, opener: TableOpener) -> list[Column]:
        first, *later = (self._table(opener, file, FEMALE) for file in self.of_women)
        column = self._column(first, self.unit)
        return [column, *(self._column_beside(column, table) for table in later)]

    def mens(self, opener: TableOpener, womens: Column) -> list[Column]:
        """From the men's own inputs, or else from the women's if those have rates for both sexes."""
        if self.of_men:
            return [self._column_beside(womens, self._table(opener, file, MALE, True)) for file in self.of_men]
        if not all(opener.has_both_sexes(file, self.role, self._wanted) for file in self.of_women):
            return []
        columns = [self._column_beside(womens, self._table(opener, file, MALE)) for file in self.of_women]
        has_rates = any((table.numbers(name, missing_allowed=True) > 0).any() for table, name, _ in columns)
        return columns if has_rates or self.role == "mortality" else []

    def _likeliest_first(self, table: Table) -> list[str]:
        """The units, for advice on a table that names none."""
        likeliest = "asfr"
        if self.role == "mortality" and len(unknown := table.unknown_numbers()) == 1:
            first = table.cells[unknown[0]].head(3).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
            likeliest = "qx" if (first < 0.5).any() else "lx" if first[0] == 1 or first[0] % 100 == 0 else "survival"
        return sorted(_UNITS[self.role], key=lambda name: name != likeliest)

    def _column_beside(self, first: Column, table: Table) -> Column:
        """A unit that was stated for one column is not forced on a column of another known name."""
        has_own_name = any(name in table for name in self._names if name not in ("value", first.name))
        return self._column(table, None if has_own_name and first.name not in table else self.unit)

    def _column(self, table: Table, unit: str | None) -> Column:
        """A file's own keys go before the unit that was given for all."""
        _require_periods(table)
        table = _noting_a_cause(table) if self.role == "mortality" else table
        events, rate = _EVENTS[self.role]
        stated = [name for name in self._names if name in table.stated]
        found = stated or [name for name in (unit, *self._names) if name and name in table]
        if events in table and not stated and (events in table.stated or not found):
            return Column(with_rate_of(table, events, rate), rate, rate)
        if not found and unit and len(numbers := table.unknown_numbers()) == 1:
            table, found = table.renamed({numbers[0]: "value"}), ["value"]
        name = found[0] if found else table.one_of(self._likeliest_first(table), self.role)
        if name == unit:
            table = replace(table, stated=table.stated | {name})
        return Column(table, name, (unit if name not in stated else None) or _UNNAMED_UNITS[self.role].get(name, name))


def with_rate_of(table: Table, events: str, rate: str) -> Table:
    """With the events over the exposure, or else over the population, as a column `rate`."""
    exposure = table.one_of(["exposure", "population"], f"the exposure that makes rates of its {events}")
    of_women = [column for column in table.unknown_numbers() if sex_named(table.header[column]) == "female"]
    if events == "births" and of_women and exposure not in table.stated:
        raise table.two_readings(
            "two columns that could be the women", {"exposure": of_women[0]}, {"exposure": exposure}
        )
    counts, people = table.numbers(events, missing_allowed=True), table.amounts(exposure, missing_allowed=True)
    table.refuse((people == 0) & (counts > 0), exposure, f"There are {events} in that row, so it must be above 0.")
    rates = pl.Series(rate, divide(counts, people, otherwise=np.nan), nan_to_null=True).cast(pl.String)
    return replace(
        table,
        cells=table.cells.with_columns(rates),
        file=replace(table.file, times=None),  # it cancels
        per=table.per | {rate: 1.0},
        stated=table.stated | {rate},
        made_of=table.made_of | {rate: f"{table.written(events)} over {table.written(exposure)}"},
    )


def _require_periods(table: Table) -> None:
    title = table.title.lower()
    is_by_cohort = (
        "year" not in table if "cohort" in table else re.search(r"\bcohort\b", title) and "period" not in title
    ) and "year" not in table.stated
    if is_by_cohort:
        raise InputError(
            f"{table.source} holds cohort rates, by year of birth, and kinsim needs period rates. Give the period "
            "table, with --cohort for Focal's year of birth. "
            "To hold one cohort's rates constant, keep only its ages and rates."
        )


def _noting_a_cause(table: Table) -> Table:
    if (
        "cause" not in table
        or len(causes := table.cells["cause"].drop_nulls().unique()) != 1
        or is_all_causes(causes[0])
    ):
        return table
    text = f"{table.source} has only the cause {causes[0]}, but is read as all mortality. Does it belong in --causes?"
    return table.noting(text, is_warning=True)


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


class ScheduleReader(NamedTuple):
    """The choices by which columns become schedules."""

    year: int | None
    fertility_scale: float
    mortality_scale: float
    in_single_years: bool
    splits_evenly: bool

    def deaths(self, columns: Sequence[Column], sex: int) -> Schedule:
        dated = self._dated(columns)
        schedules = [read_mortality(*column, self.mortality_scale, self.in_single_years) for column in dated]
        return self._joined(dated, schedules, ("mortality", "male mortality")[sex])

    def births(self, columns: Sequence[Column], sex: int) -> Schedule:
        """Men take their nearest year, if they lack the one that is wanted."""
        dated = self._dated(columns, may_borrow=sex == MALE)
        schedules = [read_fertility(*column, self.fertility_scale) for column in dated]
        return self._joined(dated, schedules, ("fertility", "male fertility")[sex])

    def _joined(self, columns: Sequence[Column], schedules: Sequence[Schedule], role: str) -> Schedule:
        for (table, name, unit), schedule in zip(columns, schedules, strict=True):
            schedule.splits_evenly = self.splits_evenly
            meaning = name if name in (CONDITIONAL_RATE, FECUNDITY) else unit
            schedule.readings = [reading_of(table, {name: meaning}, figure_of(schedule), role)]
        whole = reduce(joined, schedules)
        for earlier, later in pairwise(schedules):
            _require_no_jump(earlier, later, role.removeprefix("male "))
        return whole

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


def _require_no_jump(earlier: Schedule, later: Schedule, role: str) -> None:
    """Where one file goes on from another, a leap is more likely a unit than history, unless both state theirs."""
    last = max(earlier.last_years)
    first = min(year for year, until in later.last_years.items() if until > earlier.last_years[last])
    before, after = (float(np.mean(levels_of(*each))) for each in ((earlier, last), (later, first)))
    if role == "mortality":
        name, leaps = "life expectancy", abs(after - before) > _LARGEST_JUMPS["life expectancy"]
        too_high, factor = later if after < before else earlier, _ratio_of_hazards(earlier, last, later, first)
    else:
        name, leaps = "TFR", max(before, after) >= _LARGEST_JUMPS["TFR"] * min(before, after) > 0
        too_high, factor = later if after > before else earlier, after / (before or 1)
    if not leaps or (earlier.table.file.per and later.table.file.per):
        return
    # A unit that was stated for one file alone may itself be the fault, if it makes that file the less believable.
    too_low, powers = later if too_high is earlier else earlier, max(round(abs(np.log10(factor))), 1)
    is_too_low = max(before, after) > _LONGEST_LIVES if role == "mortality" else before * after < _USUAL_TFR**2
    wrong, powers = (too_low, -powers) if is_too_low and too_low.table.file.per else (too_high, powers)
    per = round(10.0**powers * (wrong.table.file.per or 1), 6)
    raise InputError(
        f"The {name} is {before:,.2f} in {last} in {earlier.table.source}, but {after:,.2f} in {first} in "
        f"{later.table.source}. If the rates of {wrong.table.source} are per {per:,.10g}, give "
        f"{wrong.table.advice_on_unit(role, per)} or, if the leap is real, give both files the key per=1"
    )


def _ratio_of_hazards(earlier: Schedule, last: int, later: Schedule, first: int) -> float:
    """Of the typical yearly hazards."""
    parts = (earlier.parts[last, earlier.stage_keys[0]], later.parts[first, later.stage_keys[0]])
    before, after = (np.median(-np.log(survival.clip(1e-300, 1 - 1e-15)) / groups.width) for groups, survival in parts)
    return float(after / before)

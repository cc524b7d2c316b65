"""Reading further tables by age, and perhaps by sex and year, such as the causes of death."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.notes import Note
from kinsim.readers.age_groups import Groups
from kinsim.readers.alignment import Extent, latest
from kinsim.readers.columns import unknown_numbers
from kinsim.readers.schedules import Schedule, by_year_and_stage
from kinsim.readers.sources import Source, TableOpener
from kinsim.readers.table import Table
from kinsim.readers.years import in_year

_CAUSE_VALUES = ("mx", "deaths", "share", "qx", "value")
_ALL_CAUSES = ("all", "all causes", "total")


def read_causes(
    source: Source, opener: TableOpener, extent: Extent, year: int | None, n_sexes: int
) -> tuple[dict[str, object], list[Note]]:
    """The arguments `causes` and `male_causes` of `Rates`, with notes."""
    if isinstance(source, Mapping) and "age" not in source:
        return {"causes": source}, []
    arguments: dict[str, object] = {}
    has_both = opener.has_both_sexes(source, "causes", ["cause", "age"])
    for sex, argument in enumerate(("causes", "male_causes")[: n_sexes if has_both else 1]):
        table = _one_row_for_each_cause(opener.table(source, "causes", ["cause", "age"], sex))
        schedule = schedule_of(table, value_column(table, _CAUSE_VALUES, "the deaths of each cause"), year, extent)
        by_name = {str(stage): stage for stage in schedule.stage_keys}
        in_order = [name for name in dict.fromkeys(table.labels("stage")) if name in by_name]
        arguments[argument] = {name: by_period(schedule, by_name[name], extent, is_total=False) for name in in_order}
    notes = [Note(f"Causes of death: from {table.source}."), *notes_on_years(schedule, extent)]
    return arguments, notes + [Note(f"{table.source}: men have the same shares of causes as women.")] * (
        n_sexes > 1 and not has_both
    )


def _one_row_for_each_cause(table: Table) -> Table:
    """With the cause as its stage."""
    cells = table.cells.drop("stage", "parity", strict=False)
    if "cause" not in table:
        if not (columns := unknown_numbers(table)):
            raise InputError(f"{table.source} has no causes. Give it a column cause, or a column for each cause.")
        keys = [name for name in cells.columns if name not in (*columns, *_CAUSE_VALUES)]
        cells = cells.unpivot(columns, index=keys, variable_name="cause").with_columns(
            pl.col("cause").replace(table.header)
        )
    is_one_cause = ~pl.col("cause").str.to_lowercase().is_in(_ALL_CAUSES).fill_null(False)
    return table.with_cells(cells.filter(is_one_cause).rename({"cause": "stage"}))


def value_column(table: Table, names: tuple[str, ...], what: str) -> str:
    unknown = [] if any(name in table for name in names) else unknown_numbers(table)
    return unknown[0] if len(unknown) == 1 else table.one_of(names, what)


def schedule_of(table: Table, column: str, year: int | None, extent: Extent) -> Schedule:
    """Rates without years take the table's `year`, or its only one."""
    table = in_year(table, column, None if extent.years else year)
    values = table.numbers(column)
    table.refuse(values < 0, column, "It cannot be negative.")
    schedule = by_year_and_stage(table, column, values)
    if not extent.years and len(schedule.years or ()) > 1:
        raise InputError(f"{table.source} has several years, and the rates have none. Choose one with --year.")
    return schedule


def by_period(schedule: Schedule, stage: int | str | None, extent: Extent, is_total: bool) -> Floats:
    """`[period, age]`."""
    first = schedule.years[0] if schedule.years else None
    parts = (
        schedule.parts[latest(schedule.years, year) if year is not None else first, stage] for year in extent.periods
    )
    return np.array([_by_class(groups, values, extent, is_total) for groups, values in parts])


def _by_class(groups: Groups, values: Floats, extent: Extent, is_total: bool) -> Floats:
    """A total is spread evenly over its group. Anything else holds through it, or from it if it is open."""
    by_year = np.pad(np.repeat(values / groups.width if is_total else values, groups.width), (groups.start[0], 0))
    n_years = extent.n_ages * extent.step
    by_year = np.pad(
        by_year, (0, max(n_years - len(by_year), 0)), "edge" if groups.ends_open and not is_total else "constant"
    )
    by_class = by_year[:n_years].reshape(extent.n_ages, extent.step).sum(axis=1)
    by_class[-1] += by_year[n_years:].sum() * is_total
    return by_class


def notes_on_years(schedule: Schedule, extent: Extent) -> list[Note]:
    if not (schedule.years and extent.years):
        return []
    first, last = schedule.years[0], max(schedule.last_years.values())
    is_covered = first <= extent.years[0] and extent.years[-1] <= last
    return [] if is_covered else [Note(f"{schedule.table.source}: outside {first} to {last}, its nearest year holds.")]

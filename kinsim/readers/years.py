"""The years of a table's rows, and the rows of one year."""

from contextlib import suppress
from statistics import median_low

import numpy as np
import polars as pl

from kinsim.arrays import Integers
from kinsim.errors import InputError, listing
from kinsim.readers.table import Table

_END_OF_SPAN = r"\d[-\u2013/ ]+([0-9]{4})$"  # 1955, in 1950-1955


def years_of(table: Table) -> Integers:
    """Each row's year. A span such as 1950-1955 counts as its first."""
    if not (plain := table.cells["year"].cast(pl.Int16, strict=False)).has_nulls():
        return plain.cast(pl.Int64).to_numpy()
    text = table.cells["year"].str.extract(r"^(-?[0-9]{1,5})(?:[.,]0+|\s*[-\u2013/]\s*[0-9]{2,4})?$")
    table.refuse(text.is_null(), "year", "Write a year as 1950, or a span as 1950-1955.")
    return text.cast(pl.Int64).to_numpy()


def last_years(table: Table) -> dict[int, int]:
    """For each year, the last for which it holds: the end of its span, or else until the next at the usual spacing."""
    if "year" not in table:
        return {}
    ends = table.cells["year"].str.extract(_END_OF_SPAN).cast(pl.Int64)
    stated = dict(pl.DataFrame({"first": years_of(table), "last": ends}).unique("first").sort("first").iter_rows())
    spacing = median_low(np.diff(list(stated)).tolist() or [1])
    following = [*list(stated)[1:], np.inf]
    return {
        first: int(min(max(last or 0, first + spacing - 1), after - 1))
        for (first, last), after in zip(stated.items(), following, strict=True)
    }


def in_year(table: Table, column: str, year: int | None) -> Table:
    """The rows of one year, or of all years that have any value in a column."""
    if "year" not in table:
        return table
    years = years_of(table)
    filled = ~table.is_missing(column).to_numpy()
    available = np.unique(years[filled] if filled.any() else years)
    if year is None:
        return table.with_cells(table.cells.filter(np.isin(years, available)))
    if year not in available:
        with suppress(IndexError):  # within a span, such as 1952 in 1950-1955
            start = available[available < year][-1]
            span = table.cells["year"].filter(years == start).str.extract(_END_OF_SPAN)[0]
            if span and year <= int(span):
                return table.with_cells(table.cells.filter(years == start).with_columns(year=pl.lit(str(year))))
        raise InputError(f"{table.source} has no year {year}. Choose from: {listing(available.tolist())}.")
    return table.with_cells(table.cells.filter(years == year))

"""Choosing the rows of one country, one variant, one sex and one year."""

from collections import Counter
from contextlib import suppress
from statistics import median_low

import numpy as np
import polars as pl

from kinsim.arrays import Integers
from kinsim.errors import InputError, listing
from kinsim.readers.cells.grids import NUMBER
from kinsim.readers.cells.names import COUNTRY_COLUMNS
from kinsim.readers.layout.table import Table, matching
from kinsim.sexes import MALE, PEOPLE, SEXES, sex_named, sex_of_label

_USUAL_VARIANTS = ("medium", "estimates")
_COMPLETED_YEARS = ("complet", "acy")


def country_columns(table: Table) -> list[str]:
    return [column for column in COUNTRY_COLUMNS if column in table]


def has_several_countries(table: Table) -> bool:
    return any(table.cells[column].n_unique() > 1 for column in country_columns(table))


def names_of_countries(table: Table) -> list[str]:
    """The columns that could tell them: those known to, and any of words that has one value for each country."""
    known = country_columns(table)
    known += [rival for column in known for rival in table.rivals.get(column, ()) if rival in table]
    n_countries = table.cells[known[0]].n_unique() if known else 0
    return known + [
        column
        for column in table.cells.columns
        if known and column.startswith("#") and column not in known
        if not table.cells[column].head(1000).str.contains(NUMBER).any()
        if table.cells.select(known[0], column).n_unique() == n_countries
    ]


def of_country(table: Table, country: str | None) -> Table:
    """A key that chooses the country goes before `country`, which is for all files."""
    columns = country_columns(table)
    if not columns:
        return table
    names = listing(sorted(table.cells[columns[0]].drop_nulls().unique()), 80)
    if country is None or (is_chosen_by_a_key(table) and not has_several_countries(table)):
        if has_several_countries(table):
            n_countries = table.cells.select(columns).n_unique()
            raise InputError(f"{table.source} holds {n_countries} countries. Choose --country from: {names}.")
        return table
    rows = {}
    for column in names_of_countries(table):
        cells = table.cells[column].fill_null("")
        if found := matching(cells.unique().to_list(), str(country)):
            rows[column] = cells.is_in(found)
    if not rows:
        example = table.advice(where={table.written(columns[0]): table.cells[columns[0]][0] or ""})
        raise InputError(
            f"{table.source} has no country {country!r}. Choose from: {names}. "
            f"If this file alone calls it something else, choose its rows with a key, as in {example}"
        )
    (column, is_chosen), *others = rows.items()
    if rivals := [other for other, flags in others if not flags.equals(is_chosen)]:
        choices = " or ".join(table.advice(where={table.written(each): str(country)}) for each in (column, *rivals))
        raise InputError(f"{table.source}: {country} means other places in other columns. Give the file as {choices}")
    table = table.with_cells(table.cells.filter(is_chosen))
    for code in (each for each in columns[1:] if table.cells[each].drop_nulls().n_unique() > 1):
        codes = listing(table.cells[code].drop_nulls().unique(maintain_order=True))
        raise InputError(f"{table.source} has several places called {country}. Give --country as: {codes}.")
    return table


def of_country_if_several(table: Table, country: str | None) -> Table:
    """A table of one country may be borrowed for another."""
    return of_country(table, country) if has_several_countries(table) else table


def is_chosen_by_a_key(table: Table) -> bool:
    chosen = {column for text in table.file.where for column in table.columns_called(text)}
    known = country_columns(table)
    return not chosen.isdisjoint([*known, *(rival for column in known for rival in table.rivals.get(column, ()))])


def of_usual_variant(table: Table) -> Table:
    """The medium variant of a projection, and ages in completed years in any year that has them."""
    if "variant" in table and table.cells["variant"].n_unique() > 1:
        kept = table.cells.filter(pl.col("variant").str.to_lowercase().is_in(_USUAL_VARIANTS))
        if kept.is_empty():
            found = table.cells["variant"].drop_nulls().unique(maintain_order=True)
            example = table.advice(where={table.written("variant"): found[0]})
            raise InputError(f"{table.source} has the variants {listing(found)}. Choose one, as in {example}")
        if len(kept) < len(table):
            table = table.with_cells(kept).noting(f"{table.source}: took the variant {kept['variant'][0]}.")
    if "agedef" in table and table.cells["agedef"].n_unique() > 1:
        is_completed = pl.col("agedef").str.to_lowercase().is_in(_COMPLETED_YEARS).fill_null(False)
        has_any = is_completed.any().over("year") if "year" in table else is_completed.any()
        kept = table.cells.filter(is_completed | ~has_any)
        if len(kept) < len(table):
            table = table.with_cells(kept).noting(
                f"{table.source}: took the ages in completed years, where it has both."
            )
    return table


def of_stated_sex(table: Table) -> Table:
    """The key `sex` labels all rows, or chooses among rows that have their own labels."""
    if (sex := table.file.sex) is None:
        return table
    sexes = _sexes_by_label(table)
    if "sex" not in table or list(sexes.values()) in ([None], ["both"]):
        return table.with_cells(table.cells.with_columns(sex=pl.lit(sex)))
    if sex not in sexes.values():
        raise _no_rows_of(table, SEXES.index(sex))
    return of_sex(table, SEXES.index(sex))


def _sexes_by_label(table: Table) -> dict[str, str | None]:
    return {label: sex_of_label(label) for label in sorted(set(table.labels("sex")))} if "sex" in table else {}


def sexes_in(table: Table) -> list[int]:
    """Those that it is known to hold, by its rows or else by its title."""
    named = set(_sexes_by_label(table).values()) or {sex_named(table.title)}
    return [sex for sex, name in enumerate(SEXES) if name in named]


def of_sex(table: Table, sex: int) -> Table:
    """The rows of one sex. A table of just one other sex is taken, with a warning."""
    wanted, other = SEXES[sex], SEXES[MALE - sex]
    sexes = _sexes_by_label(table)
    if labels := [label for label in sexes if sexes[label] == wanted]:
        kept = table.with_cells(table.cells.filter(pl.col("sex").is_in(labels)))
        for label, n_rows in Counter(table.labels("sex")).items():  # a few rows of an unknown label are mistyped ones
            if sexes[label] is None and n_rows < len(kept) / 2:
                fault = f"Write female or male, or say which it is, as in {table.advice(labels={label: wanted})}"
                table.refuse(np.array(table.labels("sex")) == label, "sex", fault)
        return kept
    if len(sexes) > 1:
        raise _no_rows_of(table, sex)
    found = next(iter(sexes.values()), sex_named(table.title))
    if found == other:
        text = f"{table.source} is for {other}s only, but is read as the {PEOPLE[sex]}'s."
        return table.noting(f"{text} Is it the wrong file, or swapped?", is_warning=True)
    if found == "both" and (sexes or "life table" in table.title.lower()):
        text = f"{table.source} is for both sexes together. A {wanted} table suits the {PEOPLE[sex]} better."
        return table.noting(text, is_warning=True)
    return table


def _no_rows_of(table: Table, sex: int) -> InputError:
    """With two unknown labels, the advice gives both ways round."""
    sexes = _sexes_by_label(table)
    fault = f"{table.source} has the sexes {listing(sexes)}, and none is known to be {SEXES[sex]}."
    unknown = [label for label in sexes if sexes[label] is None]
    unknown = [label for label in unknown if label != "0" or len(unknown) < 3][:2]  # among three codes, 0 is both
    if not unknown:
        return InputError(f"{fault} Give a file that has the {PEOPLE[sex]}.")
    names = (SEXES[sex], SEXES[MALE - sex])
    readings = dict.fromkeys(
        table.advice(labels=dict(zip(order, names, strict=False))) for order in (unknown, unknown[::-1])
    )
    return InputError(f"{fault} Say which is, as in {' or '.join(readings)}")


# The years of a table's rows, and the rows of one year.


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

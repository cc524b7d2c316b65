"""General rules that bring a table into tidy form, whoever published it. Each leaves any other table as it is."""

from dataclasses import replace

import numpy as np
import polars as pl

from kinsim.errors import InputError
from kinsim.readers.grids import NUMBER
from kinsim.readers.names import (
    COUNTRY_COLUMNS,
    FECUNDITY,
    FERTILITY_UNITS,
    MORTALITY_UNITS,
    known_name,
    sex_named,
    stated_per,
    year_in,
)
from kinsim.readers.table import Table, ages_across
from kinsim.vocabulary.ages import parse_age

# With the age, these tell rows apart.
_KEYS = ("year", "sex", "stage", "parity", "variant", "trajectory", *COUNTRY_COLUMNS)
_AMBIGUOUS_IF_REPEATED = {
    "age",
    "year",
    "stage",
    "parity",
    "survival",
    "qx",
    *FERTILITY_UNITS,
    "probability",
    "mean",
    "female",
    "male",
}


def no_repeated_columns(table: Table) -> Table:
    for column, cell in table.header.items():
        if column.startswith("#") and (name := known_name(cell)) and name[0] in _AMBIGUOUS_IF_REPEATED:
            if name[0] == "year" and "cohort" in table:
                continue
            raise InputError(f"{table.source} has two columns for {name[0]}. Remove or rename {cell!r}.")
    return table


def years_across(table: Table) -> Table:
    """Ages down and years across, as R writes a matrix."""
    years = {column: year_in(cell) for column, cell in table.header.items() if year_in(cell)}
    if not years or "year" in table or "value" in table:
        return table
    cells = table.cells
    if "age" not in table and (first := cells.columns[1]) not in years and first.startswith("#"):
        cells = cells.rename({first: "age"})
    if "age" not in cells.columns:
        return table
    keys = [column for column in cells.columns if column not in years]
    cells = cells.unpivot(list(years), index=keys, variable_name="year")
    return table.with_cells(cells.with_columns(pl.col("year").replace({c: str(year) for c, year in years.items()})))


def unlabelled_ages(table: Table) -> Table:
    """A pandas index, or R's row names, beside columns that do not include the age."""
    first, cell = next(iter(table.header.items()), ("", "?"))
    rates = {*MORTALITY_UNITS, *FERTILITY_UNITS, "value"} & set(table.cells.columns)
    if cell or not rates or {"age", "age_start"} & set(table.cells.columns) or first not in table:
        return table
    return table.with_cells(table.cells.rename({first: "age"}))


def sexes_across(table: Table) -> Table:
    """HMD's death rates: a column for each sex."""
    sexes = [sex for sex in ("female", "male", "total") if sex in table]
    if sexes in ([], ["total"]) or "sex" in table or "value" in table:
        return table
    keys = [column for column in table.cells.columns if column not in sexes]
    name = "mx" if "death rate" in table.title.lower() and "mx" not in table else "value"
    return table.with_cells(table.cells.unpivot(sexes, index=keys, variable_name="sex", value_name=name))


def without_totals(table: Table) -> Table:
    keys = [name for name in ("age", "year") if name in table]
    totals = pl.col(keys).str.to_lowercase().is_in(["total", "all ages", "tfr", "sum"]).fill_null(False)
    return table.with_cells(table.cells.filter(~pl.any_horizontal(totals))) if keys else table


def ages_across_the_columns(table: Table) -> Table:
    """Years or countries down, and ages across."""
    columns = list(table.header)
    ages = {columns[place]: table.header[columns[place]] for place in ages_across(list(table.header.values()))}
    if not ages or "value" in table:
        return table
    cells, first = table.cells.drop("age", strict=False), columns[0]
    if "year" not in table and first not in ages and all(map(year_in, table.cells[first])):
        cells = cells.with_columns(year=table.cells[first])
    cells = cells.unpivot(list(ages), index=[name for name in cells.columns if name not in ages], variable_name="age")
    return table.with_cells(cells.with_columns(pl.col("age").replace(ages)))


def columns_told_by_content(table: Table) -> Table:
    """Without names, a column of ages such as `5 years` is plain, and so is one of sexes that heads its blocks."""
    unnamed = [name for name in table.cells.columns if name.startswith("#")]
    if "age" in table or "age_start" in table or "kin" in table:
        return table
    labels = {name: table.cells[name].drop_nulls().unique().head(500) for name in unnamed}
    numbers = [name for name in unnamed if len(labels[name]) and labels[name].str.contains(NUMBER).all()]
    words = [name for name in unnamed if len(labels[name]) and name not in numbers]
    ages = [name for name in words if all(map(parse_age, labels[name]))]
    sexes = [name for name in words if all(map(sex_named, labels[name]))]
    if len(ages) != 1:
        return table
    cells = table.cells.rename({ages[0]: "age"})
    if len(sexes) == 1 and "sex" not in table:
        cells = cells.rename({sexes[0]: "sex"}).with_columns(pl.col("sex").forward_fill())
    if len(numbers) == 1 and "value" not in table:
        units = {name[0] for word in table.title.split() if (name := known_name(word))} & {"qx", "mx", "lx"}
        cells = cells.rename({numbers[0]: units.pop() if len(units) == 1 else "value"})
    return table.with_cells(cells)


def indicators_down(table: Table) -> Table:
    """A column that says what each row's value is. The rows of the best unit are kept, with any life expectancy."""
    if "indicator" not in table or "value" not in table:
        return table
    meanings = {label: (known_name(label.split()[0]) or ("",))[0] for label in set(table.labels("indicator"))}
    meaning = table.cells["indicator"].replace_strict(meanings, default="")
    unit = next((name for name in ("qx", *MORTALITY_UNITS, *FERTILITY_UNITS) if name in meanings.values()), None)
    if unit is None:
        return table
    cells, keys = table.cells.filter(meaning == unit), [name for name in ("age", *_KEYS) if name in table]
    if "ex" in meanings.values():
        remaining = table.cells.filter(meaning == "ex").select(*keys, ex="value").unique(keys)
        cells = cells.join(remaining, on=keys, how="left", maintain_order="left")
    return table.with_cells(cells.rename({"value": unit}))


def lexis_triangles(table: Table) -> Table:
    """Two cohorts share each year and age, with nearly the same exposure, so its rate is the mean of theirs."""
    rate = next((name for name in ("asfr", "mx") if name in table), None)
    if rate is None or not {"year", "age", "cohort"} <= set(table.cells.columns):
        return table
    keys = [name for name in ("age", *_KEYS) if name in table]
    if (
        table.cells.select(pl.len().over(keys).max()).item() != 2
        or table.cells.select(*keys, "cohort").is_duplicated().any()
    ):
        return table
    rates = pl.lit(pl.Series(table.numbers(rate, missing_allowed=True) * table.per.get(rate, 1)))
    cells = table.cells.with_columns(rates.alias(rate)).with_columns(pl.col(rate).mean().over(keys).cast(pl.String))
    squares = table.with_cells(cells.unique(keys, keep="first", maintain_order=True))
    return squares.noting(f"{table.source}: the two Lexis triangles of each year and age are averaged.")


def unit_in_title(table: Table) -> Table:
    """Values without a name of their own may have their `per 1,000` above them."""
    per = stated_per(table.title) if "value" in table else None
    return replace(table, per=table.per | {"value": per}) if per and per > 100 else table


def fecundity_called_mx(table: Table) -> Table:
    """Beside `lx`, a demographer's `mx` is the death rate, and an ecologist's the fecundity. Only one fits `lx`."""
    if not ({"age", "lx", "mx"} <= set(table.cells.columns)) or {FECUNDITY, *FERTILITY_UNITS} & set(
        table.cells.columns
    ):
        return table
    same_as_first = [pl.col(name).eq_missing(table.cells[name][0]) for name in _KEYS if name in table]
    try:
        is_death_rate = _fits_survivors(table.with_cells(table.cells.filter(*same_as_first, pl.lit(True))))
    except InputError:
        if "qx" in table or "survival" in table:  # the two columns may then never be needed
            return table
        raise
    return table if is_death_rate else table.with_cells(table.cells.rename({"mx": FECUNDITY}))


def _fits_survivors(table: Table) -> bool:
    """Whether mx, in some usual unit, is the hazard by which lx falls at most of the ages where that can be seen."""
    ages = np.array([(parse_age(label) or (np.nan,))[0] or 0 for label in table.cells["age"]], dtype=float)
    order = np.argsort(ages)
    lx, mx = (table.numbers(name, missing_allowed=True)[order] for name in ("lx", "mx"))
    with np.errstate(all="ignore"):
        hazard = -np.diff(np.log(lx))
        misfit = np.log(mx[:-1] * np.diff(ages[order]) / hazard)[
            (hazard > 0.002) & (lx[1:] > 1e-3 * np.nanmax(lx, initial=0))
        ]
    misfit = misfit[~np.isnan(misfit)]
    if mx[0] == 0 and len(hazard) and hazard[0] > 0:
        return False
    return not len(misfit) or any(np.mean(np.abs(misfit - np.log(per)) < 0.4) > 0.6 for per in (1, 1e2, 1e3, 1e4, 1e5))

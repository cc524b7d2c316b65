"""General rules that bring a table into tidy form, whoever published it. Each leaves any other table as it is."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from kinsim.errors import InputError, listing
from kinsim.readers.cells.grids import NUMBER, ROW
from kinsim.readers.cells.names import (
    COUNTRY_COLUMNS,
    COUNTS,
    FECUNDITY,
    FERTILITY_UNITS,
    MORTALITY_UNITS,
    is_total,
    known_name,
    plain,
    stated_per,
    stated_times,
    year_in,
)
from kinsim.readers.layout.headers import ages_across
from kinsim.readers.layout.table import RATES, Table
from kinsim.sexes import SEXES, sex_named, sex_of_label
from kinsim.vocabulary.ages import parse_age

# With the age, these tell rows apart.
KEYS = ("year", "sex", "stage", "parity", "variant", "trajectory", *COUNTRY_COLUMNS)
SAYS_TOTAL = pl.any_horizontal(pl.exclude(ROW).str.to_lowercase().is_in(["total", "totals", "sum"]).fill_null(False))
_UNKNOWN_AGES = ("unk", "unknown", "ageunknown", "unknownage", "notstated", "ns", "unbekannt")


def one_column_for_each_key(table: Table) -> Table:
    """Columns of values are checked when they are used."""
    for name in ("age", "stage", "parity", "cause", *SEXES, *["year"] * ("cohort" not in table)):
        table.require_no_rival(name)
    if any(
        table.cells.select("sex", rival).n_unique() > table.cells["sex"].n_unique() for rival in _rivals(table, "sex")
    ):
        table.require_no_rival("sex")  # but the same sexes in words and in letters are no fault
    return replace(table, rivals=table.rivals | {"sex": ()})


def _rivals(table: Table, name: str) -> list[str]:
    return [rival for rival in table.rivals.get(name, ()) if rival in table and name in table]


def years_over_the_sexes(table: Table) -> Table:
    """Two rows of header: the years, and under each a column for each sex."""
    sexes = {column: sex for column, cell in table.header.items() if (sex := sex_named(cell)) and column in table}
    if not table.above or len(set(sexes.values())) == len(sexes) or table.has_stated_values or "year" in table:
        return table
    over = dict(zip(table.header, pl.Series(table.above[-1], dtype=pl.String).forward_fill(), strict=True))
    if not all(year_in(over[column]) for column in sexes):
        return table
    table = replace(table, above=table.above[:-1]).stacked(
        {column: f"{over[column]}|{sex}" for column, sex in sexes.items()}, "year and sex"
    )
    years, labels = (pl.col("year and sex").str.split("|").list.get(place) for place in range(2))
    return table.with_cells(table.cells.with_columns(year=years, sex=labels)).without("year and sex")


def years_heading_blocks(table: Table) -> Table:
    """A row that holds only a year, over the rows of that year. The first may have been taken for a title."""
    first, *others = table.cells.drop(ROW).columns
    if "year" in table or first == "age" or not others:
        return table
    is_alone = pl.all_horizontal(pl.col(others).is_null())
    years = [cell for cell in table.cells.filter(is_alone)[first] if year_in(cell)]
    before = [[cell for cell in row if cell] for row in (*table.above, tuple(table.header.values()))]
    first_year = next((row[0] for row in reversed(before) if len(row) == 1 and year_in(row[0])), None)
    if not years or not (first_year or table.cells[first][0] in years):
        return table
    is_heading = is_alone & pl.col(first).is_in(years)
    of_block = pl.when(is_heading).then(first).forward_fill().fill_null(pl.lit(first_year, pl.String))
    header = {column: "" if cell == first_year else cell for column, cell in table.header.items()}
    return replace(table, header=header, cells=table.cells.with_columns(year=of_block).filter(~is_heading))


def years_across(table: Table) -> Table:
    """Ages down and years across, as R writes a matrix."""
    years = {column: cell.lstrip("xXyY") for column, cell in table.header.items() if year_in(cell) and column in table}
    if not years or "year" in table or "value" in table or table.has_stated_values:
        return table
    if "age" not in table and (first := table.cells.columns[1]) not in years and first.startswith("#"):
        table = table.renamed({first: "age"})
    return table.without("total").stacked(years, "year") if "age" in table else table


def unlabelled_ages(table: Table) -> Table:
    """A pandas index, or R's row names, beside columns that do not include the age."""
    first, cell = next(iter(table.header.items()), ("", "?"))
    rates = {*MORTALITY_UNITS, *FERTILITY_UNITS, "value"} & set(table.cells.columns)
    if cell or not rates or {"age", "age_start"} & set(table.cells.columns) or not first.startswith("#"):
        return table
    return table.renamed({first: "age"}) if first in table else table


def sexes_across(table: Table) -> Table:
    """A column for each sex, as in HMD's death rates and the UN's populations.

    Beside another column of counts or of mortality, they must be that column's parts.
    """
    sexes = [sex for sex in (*SEXES, "total") if sex in table]
    if sexes in ([], ["total"]) or "sex" in table or table.has_stated_values:
        return table
    name = "mx" if "death rate" in table.title.lower() else "value"
    name = "population" if plain(table.header.get(sexes[0], "")).startswith("pop") else name
    if wholes := [column for column in (*COUNTS, *MORTALITY_UNITS, "value") if column in table]:
        name, are_stated = wholes[0], not table.stated.isdisjoint(SEXES)
        if len(wholes) > 1 or not (are_stated or _is_of_both_sexes(table, name)):
            return _with_sexes_unused(table, wholes)
        table = table.without(name)
    return table.stacked({sex: sex for sex in sexes}, "sex", name)


def _is_of_both_sexes(table: Table, column: str) -> bool:
    """Whether a count is the sum of the sexes' columns, or a rate lies between them."""
    if not all(sex in table for sex in SEXES):
        return False
    whole, *parts = (np.nan_to_num(table.numbers_as_written(name, missing_allowed=True)) for name in (column, *SEXES))
    if "total" in table and not table.cells["total"].equals(table.cells[column]):
        return False
    if column in MORTALITY_UNITS:
        return bool(np.mean((np.min(parts, axis=0) <= whole) & (whole <= np.max(parts, axis=0))) > 0.9)
    return bool(np.abs(np.sum(parts, axis=0) - whole).sum() <= 0.02 * whole.sum())


def _with_sexes_unused(table: Table, wholes: list[str]) -> Table:
    """They become unknown columns, which the error for a missing exposure offers."""
    sexes = {sex: table.written(sex) for sex in SEXES if sex in table}
    unnamed = table.renamed({sex: f"#{sex}" for sex in sexes})
    if {"births", "deaths"} & set(wholes) and "cause" not in table and len(wholes) == 1:
        return unnamed
    keys = sexes if len(sexes) > 1 and len(wholes) == 1 else {wholes[-1]: next(iter(sexes.values()))}
    text = (
        f"{table.source}: {listing(sexes.values())} beside {listing(map(table.written, wholes))} may be by sex, but "
        f"{'are' if len(sexes) > 1 else 'is'} not used. To use that, give the file as {table.advice(columns=keys)}"
    )
    return unnamed.noting(text, is_warning=True)


def sex_of_whole_table(table: Table) -> Table:
    """One sex may be named in every row of some column, or in the header of the only column of numbers."""
    if "sex" in table or "kin" in table or "format_version" in table:
        return table
    unnamed = [table.cells[name] for name in table.header if name.startswith("#") and name in table]
    texts = [column[0] for column in unnamed if len(column) and column[0] and (column == column[0]).all()]
    if not {*RATES, *COUNTS, "value"} & set(table.cells.columns) and len(numbers := table.unknown_numbers()) == 1:
        texts.append(table.header[numbers[0]])
    for text in texts:
        if (sex := sex_named(text)) in SEXES or (sex and re.search("sexes|pop", text.lower())):
            return table.with_cells(table.cells.with_columns(sex=pl.lit(sex)))
    return table


def births_by_sex_of_child(table: Table) -> Table:
    """Where the rows of both sexes have the same exposure, that is the mothers', and the sex is the child's."""
    exposure = next((name for name in ("exposure", "population") if name in table), None)
    if exposure is None or not {"births", "sex", "age"} <= set(table.cells.columns):
        return table
    keys = [name for name in ("age", *KEYS) if name in table and name != "sex"]
    is_pair = (pl.len() == 2) & (pl.col("sex").n_unique() == 2) & (pl.col(exposure).n_unique() == 1)
    if table.cells.group_by(keys).agg(is_pair.alias("pair"))["pair"].not_().any():
        return table
    if {sex_of_label(label) for label in table.labels("sex")} != set(SEXES):
        return table
    births = pl.lit(pl.Series(table.numbers_as_written("births")))
    cells = table.cells.with_columns(births=births).with_columns(pl.col("births").sum().over(keys).cast(pl.String))
    summed = table.with_cells(cells.unique(keys, keep="first", maintain_order=True)).without("sex")
    text = f"both sexes have the same {exposure}, so the sex is taken as the child's, and the births are added up."
    return summed.noting(f"{table.source}: {text}", is_warning=True)


def without_totals(table: Table) -> Table:
    """A row of totals says so in place of its age, year or stage, or leaves that empty and says so elsewhere."""
    keys = [name for name in ("age", "year", "stage", "parity") if name in table and "format_version" not in table]
    signs = [pl.col(key).is_in(labels) for key in keys if (labels := _labels_of_totals(table, key))]
    if empty := [key for key in (*keys, "sex") if key in table and table.cells[key].has_nulls()]:
        signs.append(pl.any_horizontal(pl.col(empty).is_null()) & SAYS_TOTAL)
    if not signs:
        return table
    is_left_out = pl.any_horizontal(signs).fill_null(False)
    if (rows := table.cells.filter(is_left_out)[ROW].unique().sort()).is_empty():
        return table
    text = f"{table.source}: totals are left out, in row{'s' * (len(rows) > 1)} {listing(rows.to_list(), most=3)}."
    return table.with_cells(table.cells.filter(~is_left_out)).noting(text)


def _labels_of_totals(table: Table, key: str) -> list[str]:
    """A lone stage is no total of others."""
    labels = table.cells[key].drop_nulls().unique().to_list()
    totals = [label for label in labels if is_total(label) or label.lower() == "tfr"]
    return [] if key in ("stage", "parity") and totals == labels else totals


def without_unknown_ages(table: Table) -> Table:
    labels = table.cells["age"].drop_nulls().unique() if "age" in table else ()
    if not (unknown := [label for label in labels if plain(label) in _UNKNOWN_AGES]):
        return table
    known = table.with_cells(table.cells.filter(~pl.col("age").is_in(unknown).fill_null(False)))
    return known.noting(f"{table.source}: those of unknown age, {unknown[0]}, are left out.")


def ages_across_the_columns(table: Table) -> Table:
    """Years or countries down, and ages across."""
    columns = list(table.header)
    ages = {columns[place]: table.header[columns[place]] for place in ages_across(list(table.header.values()))}
    if not ages or "value" in table or table.has_stated_values or not all(column in table for column in ages):
        return table
    first = columns[0]
    if "year" not in table and first in table and first not in ages and all(map(year_in, table.cells[first])):
        table = table.with_cells(table.cells.with_columns(year=table.cells[first]))
    return table.without("total").stacked(ages, "age")


def columns_told_by_content(table: Table) -> Table:
    """Without names, a column of ages such as `5 years` is plain, and so is one of sexes."""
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
    names = {ages[0]: "age"}
    if len(sexes) == 1 and "sex" not in table:
        names[sexes[0]] = "sex"
    if len(numbers) == 1 and "value" not in table and not table.has_stated_values:
        units = {known_name(word) or "" for word in table.title.split()} & {"qx", "mx", "lx"} - {*table.cells.columns}
        names[numbers[0]] = units.pop() if len(units) == 1 else "value"
    return table.renamed(names)


def sexes_heading_blocks(table: Table) -> Table:
    """The sex is in the first row of its block only."""
    if "sex" not in table or table.cells["sex"].null_count() < len(table) / 2:
        return table
    return table.with_cells(table.cells.with_columns(pl.col("sex").forward_fill()))


def indicators_down(table: Table) -> Table:
    """A column that says what each row's value is. The rows of the best unit are kept, with any life expectancy."""
    if "indicator" not in table or "value" not in table:
        return table
    meanings = {label: known_name(label.split()[0]) or "" for label in set(table.labels("indicator"))}
    meaning = table.cells["indicator"].replace_strict(meanings, default="")
    unit = next((name for name in ("qx", *MORTALITY_UNITS, *FERTILITY_UNITS) if name in meanings.values()), None)
    if unit is None or unit in table:
        return table
    cells, keys = table.cells.filter(meaning == unit), [name for name in ("age", *KEYS) if name in table]
    if "ex" in meanings.values():
        remaining = table.cells.filter(meaning == "ex").select(*keys, ex="value").unique(keys)
        cells = cells.join(remaining, on=keys, how="left", maintain_order="left")
    made_of = table.made_of | {"value": f"the rows for {cells['indicator'][0].split()[0]}"}
    return replace(table, cells=cells, made_of=made_of).renamed({"value": unit})


def lexis_triangles(table: Table) -> Table:
    """Two cohorts share each year and age, with nearly the same exposure, so its rate is the mean of theirs."""
    rate = next((name for name in ("asfr", "mx") if name in table), None)
    if rate is None or not {"year", "age", "cohort"} <= set(table.cells.columns):
        return table
    keys = [name for name in ("age", *KEYS) if name in table]
    if (
        table.cells.select(pl.len().over(keys).max()).item() != 2
        or table.cells.select(*keys, "cohort").is_duplicated().any()
    ):
        return table
    rates = pl.lit(pl.Series(table.numbers(rate, missing_allowed=True) * table.unit_of(rate)[0]))
    cells = table.cells.with_columns(rates.alias(rate)).with_columns(pl.col(rate).mean().over(keys).cast(pl.String))
    squares = table.with_cells(cells.unique(keys, keep="first", maintain_order=True))
    return squares.noting(f"{table.source}: the two Lexis triangles of each year and age are averaged.")


def units_in_title(table: Table) -> Table:
    """Values without a name of their own may have their `per 1,000` above them, and counts their `in thousands`.

    The latter may also stand in a column of units.
    """
    per, times = stated_per(table.title), stated_times(table.title)
    for column, cell in table.header.items():
        if plain(cell) in ("unit", "units", "scale") and column in table and table.cells[column].n_unique() == 1:
            times = times or stated_times(table.cells[column][0] or "")
    if per and per > 100 and "value" in table:
        table = replace(table, per=table.per | {"value": per})
    return replace(table, times=dict.fromkeys(COUNTS, times) | table.times) if times else table


def fecundity_called_mx(table: Table) -> Table:
    """Beside `lx`, a demographer's `mx` is the death rate, and an ecologist's the fecundity. Only one fits `lx`."""
    columns = set(table.cells.columns)
    if not {"age", "lx", "mx"} <= columns or columns & {FECUNDITY, *FERTILITY_UNITS} or "mx" in table.stated:
        return table
    if not len(table):
        return table
    same_as_first = [pl.col(name).eq_missing(table.cells[name][0]) for name in KEYS if name in table]
    try:
        is_death_rate = _fits_survivors(table.with_cells(table.cells.filter(*same_as_first, pl.lit(True))))
    except InputError:
        if "qx" in table or "survival" in table:  # the two columns may then never be needed
            return table
        raise
    return table if is_death_rate else table.renamed({"mx": FECUNDITY})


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

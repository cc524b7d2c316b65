"""Recognisers. Each puts one publisher's layout into tidy form, and leaves any other table as it is."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from kinsim.errors import InputError
from kinsim.readers.grids import ROW
from kinsim.readers.names import FERTILITY_UNITS, MORTALITY_UNITS, is_birth_order, known_name, year_in
from kinsim.readers.table import Table

CONDITIONAL_RATE = "conditional_rate"  # HFD's births per year to women of a parity
OPTIONAL = "optional"  # marks rows whose missing value reads as 0, with a note
_AMBIGUOUS_IF_REPEATED = {"age", "year", "stage", "parity", "survival", "qx", *FERTILITY_UNITS, "probability", "mean"}


def sex_named(text: str) -> str | None:
    """The one sex that a title or a label names."""
    patterns = {"female": r"females?|women|woman|girls", "male": r"males?|men|man|boys", "both": r"total|both sexes"}
    found = [sex for sex, pattern in patterns.items() if re.search(rf"\b({pattern})\b", text.lower())]
    return found[0] if len(found) == 1 else None


def _side_by_side(table: Table) -> Table:
    """The ONS: a table for males and one for females next to each other, each under its own title."""
    columns = list(table.header)
    names = [(known_name(cell) or ("", 1))[0] for cell in table.header.values()]
    starts = [place for place, name in enumerate(names) if name == "age"]
    if len(starts) < 2:
        return table
    blocks = []
    for start, stop in zip(starts, [*starts[1:], len(columns)], strict=True):
        titles = (" ".join(filter(None, row[start:stop])) for row in reversed(table.above))
        if (sex := next(filter(None, map(sex_named, titles)), None)) is None:
            continue
        block = {names[place]: columns[place] for place in reversed(range(start, stop)) if names[place]}
        blocks.append(table.cells.select(ROW, **block | {"sex": pl.lit(sex)}).filter(pl.col("age").is_not_null()))
    if len(blocks) < 2:
        return table
    header = {name: cell for name, cell in table.header.items() if not name.startswith("#")}
    return replace(table, header=header, cells=pl.concat(blocks, how="diagonal"))


def _no_repeated_columns(table: Table) -> Table:
    for column, cell in table.header.items():
        if column.startswith("#") and (name := known_name(cell)) and name[0] in _AMBIGUOUS_IF_REPEATED:
            if name[0] == "year" and "cohort" in table:
                continue
            raise InputError(f"{table.source} has two columns for {name[0]}. Remove or rename {cell!r}.")
    return table


def _eurostat(table: Table) -> Table:
    """The bulk TSV: all dimensions in the first column, and flags after the values."""
    first, cell = next(iter(table.header.items()))
    if "\\" not in cell or "," not in cell:
        return table
    dimensions = [(known_name(part) or (part, 1))[0] for part in cell.split("\\")[0].split(",")]
    parts = pl.col(first).str.split(",")
    keys = {name: parts.list.get(place, null_on_oob=True) for place, name in enumerate(dimensions) if name != ROW}
    values = pl.exclude(ROW, first).str.replace(r"\s+[a-zA-Z@]+$", "")
    cells = table.cells.with_columns(values).with_columns(**keys).drop(first)
    if "age" in keys:
        cells = cells.with_columns(pl.when(pl.col("age").is_in(["Y10-14", "Y_GE50"])).then(pl.lit("1")).alias(OPTIONAL))
    return replace(table, header={name: text for name, text in table.header.items() if name != first}, cells=cells)


def _years_across(table: Table) -> Table:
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


def _unlabelled_ages(table: Table) -> Table:
    """A pandas index, or R's row names, beside columns that do not include the age."""
    first, cell = next(iter(table.header.items()), ("", "?"))
    rates = {*MORTALITY_UNITS, *FERTILITY_UNITS, "value"} & set(table.cells.columns)
    if cell or not rates or {"age", "age_start"} & set(table.cells.columns) or first not in table:
        return table
    return table.with_cells(table.cells.rename({first: "age"}))


def _sexes_across(table: Table) -> Table:
    """HMD's death rates: a column for each sex."""
    sexes = [sex for sex in ("female", "male", "total") if sex in table]
    if sexes in ([], ["total"]) or "sex" in table or "value" in table:
        return table
    keys = [column for column in table.cells.columns if column not in sexes]
    name = "mx" if "death rate" in table.title.lower() and "mx" not in table else "value"
    return table.with_cells(table.cells.unpivot(sexes, index=keys, variable_name="sex", value_name=name))


def _birth_orders(table: Table) -> Table:
    """HFD's conditional rates. The last column serves the top two parities, and `.` means no exposure."""
    orders = sorted(filter(is_birth_order, table.cells.columns), key=lambda name: int(name.strip("mpx")))
    if not orders or "parity" in table:
        return table
    if [int(name.strip("mpx")) for name in orders] != list(range(1, len(orders) + 1)) or "p" not in orders[-1]:
        raise InputError(f"{table.source} lacks a birth order. It needs m1x, m2x and so on, up to one like m5px.")
    keys = [column for column in table.cells.columns if column not in orders]
    cells = pl.concat(
        table.cells.select(*keys, parity=pl.lit(str(parity)), **{CONDITIONAL_RATE: pl.col(order)})
        for parity, order in enumerate([*orders, orders[-1]])
    )
    return table.with_cells(
        cells.with_columns(pl.when(pl.col(CONDITIONAL_RATE) == ".").then(pl.lit("1")).alias(OPTIONAL))
    )


def _world_population_prospects(table: Table) -> Table:
    """The UN's CSVs: an age group is a start and a span, which is -1 if open, and fertility is per 1,000."""
    if "age_start" in table and "age_span" in table:
        start, span = (
            pl.col(name).cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
            for name in ("age_start", "age_span")
        )
        age = pl.when(span < 0).then(pl.format("{}+", start)).otherwise(pl.format("{}-{}", start, start + span - 1))
        table = table.with_cells(table.cells.with_columns(age=age))
    if ("age_start" in table or "location_id" in table) and "asfr" in table:
        table = replace(table, per=table.per | {"asfr": 1000.0})
    return table


def _human_fertility_collection(table: Table) -> Table:
    """The HFC gives a first and a last year. Its `Origin` is about migrants, and is no stage."""
    if "first_year" not in table or "last_year" not in table or "year" in table:
        return table
    is_one_year = pl.col("first_year") == pl.col("last_year")
    year = pl.when(is_one_year).then("first_year").otherwise(pl.format("{}-{}", "first_year", "last_year"))
    return table.with_cells(table.cells.with_columns(year=year).drop("from", strict=False))


def _without_totals(table: Table) -> Table:
    keys = [name for name in ("age", "year") if name in table]
    totals = pl.col(keys).str.to_lowercase().is_in(["total", "all ages", "tfr", "sum"]).fill_null(False)
    return table.with_cells(table.cells.filter(~pl.any_horizontal(totals))) if keys else table


RECOGNISERS: tuple[Callable[[Table], Table], ...] = (
    _side_by_side,
    _no_repeated_columns,
    _eurostat,
    _years_across,
    _unlabelled_ages,
    _sexes_across,
    _birth_orders,
    _world_population_prospects,
    _human_fertility_collection,
    _without_totals,
)


def tidied(table: Table) -> Table:
    for recognise in RECOGNISERS:
        table = recognise(table)
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. It needs one for each age.")
    return table

"""Publishers' own layouts, and the order in which a table goes through those and the general rules of `reshaping`."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from kinsim.errors import InputError
from kinsim.readers import reshaping
from kinsim.readers.grids import ROW
from kinsim.readers.names import is_birth_order, known_name, sex_named
from kinsim.readers.table import Table

CONDITIONAL_RATE = "conditional_rate"  # HFD's births per year to women of a parity
OPTIONAL = "optional"  # marks rows whose missing value reads as 0, with a note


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
    return replace(table, header={name: text for name, text in table.header.items() if name != first}, cells=cells)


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
    """The UN's fertility is per 1,000. In its CSVs an age group is a start and a span, which is -1 if open."""
    if "age_start" in table and "age_span" in table:
        start, span = (
            pl.col(name).cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
            for name in ("age_start", "age_span")
        )
        age = pl.when(span < 0).then(pl.format("{}+", start)).otherwise(pl.format("{}-{}", start, start + span - 1))
        table = table.with_cells(table.cells.with_columns(age=age))
    if ("age_start" in table or "location_id" in table) and "asfr" in table:
        table = replace(table, per=table.per | {"asfr": 1000.0})
    is_workbook = {"variant", "value", "age"} <= set(table.cells.columns) and (
        "iso3" in table or "location_id" in table
    )
    if is_workbook and table.cells["age"].is_in(["15-19", "15"]).any() and not table.cells["age"].is_in(["0"]).any():
        is_shares = re.search(r"percent|%", table.title.lower())
        table = table if is_shares else replace(table, per=table.per | {"value": 1000.0})
    return table


def _human_fertility_collection(table: Table) -> Table:
    """The HFC gives a first and a last year. Its `Origin` is about migrants, and is no stage."""
    if "first_year" not in table or "last_year" not in table or "year" in table:
        return table
    is_one_year = pl.col("first_year") == pl.col("last_year")
    year = pl.when(is_one_year).then("first_year").otherwise(pl.format("{}-{}", "first_year", "last_year"))
    return table.with_cells(table.cells.with_columns(year=year).drop("from", strict=False))


RECOGNISERS: tuple[Callable[[Table], Table], ...] = (
    _side_by_side,
    reshaping.no_repeated_columns,
    _eurostat,
    reshaping.years_across,
    reshaping.ages_across_the_columns,
    reshaping.unlabelled_ages,
    reshaping.columns_told_by_content,
    reshaping.sexes_across,
    reshaping.indicators_down,
    _birth_orders,
    _world_population_prospects,
    _human_fertility_collection,
    reshaping.without_totals,
    reshaping.unit_in_title,
    reshaping.lexis_triangles,
    reshaping.fecundity_called_mx,
)


def tidied(table: Table) -> Table:
    for recognise in RECOGNISERS:
        table = recognise(table)
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. It needs one for each age.")
    return table

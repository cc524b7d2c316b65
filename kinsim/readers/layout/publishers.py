"""Publishers' own layouts, and the order in which a table goes through those and the general rules of `reshaping`."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import polars as pl

from kinsim.errors import InputError
from kinsim.readers.cells.grids import ROW
from kinsim.readers.cells.names import COUNTS, is_birth_order, known_name, plain
from kinsim.readers.layout import reshaping
from kinsim.readers.layout.headers import OF_RATES, Vocabulary
from kinsim.readers.layout.keys import with_keys
from kinsim.readers.layout.table import CONDITIONAL_RATE, MISSING, Table
from kinsim.sexes import sex_named

OPTIONAL = "optional"  # marks rows whose missing value reads as 0, with a note


def _side_by_side(table: Table) -> Table:
    """The ONS: a table for males and one for females next to each other, each under its own title."""
    columns = list(table.header)
    names = [known_name(cell) or "" for cell in table.header.values()]
    starts = [place for place, name in enumerate(names) if name == "age"]
    if len(starts) < 2 or "age" in table.stated:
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
    dimensions = [(known_name(part) or f"#{part}", part) for part in cell.split("\\")[0].split(",")]
    parts = pl.col(first).str.split(",")
    keys = {name: parts.list.get(place, null_on_oob=True) for place, (name, _) in enumerate(dimensions)}
    values = pl.exclude(ROW, first).str.replace(r"\s+[a-zA-Z@]+$", "")
    cells = table.cells.with_columns(values).with_columns(**keys).drop(first)
    header = {name: text for name, text in table.header.items() if name != first} | dict(dimensions)
    return replace(table, header=header, cells=cells)


def _eurostat_open_age(table: Table) -> Table:
    """`Y_OPEN` starts after the last age that has a value, which differs between countries and years."""
    if "age" not in table or "value" not in table or not (table.cells["age"] == "Y_OPEN").any():
        return table
    has_value = ~pl.col("value").fill_null("").is_in(MISSING)
    last = pl.col("age").str.extract(r"^Y(?:\d+-)?(\d+)$").cast(pl.Int64).filter(has_value).max()
    keys = [name for name in reshaping.KEYS if name in table]
    open_age = pl.format("{}+", (last.over(keys) if keys else last).fill_null(-1) + 1)
    age = pl.when(pl.col("age") == "Y_OPEN").then(open_age).otherwise("age")
    return table.with_cells(table.cells.with_columns(age=age))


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
    cells = cells.with_columns(pl.when(pl.col(CONDITIONAL_RATE) == ".").then(pl.lit("1")).alias(OPTIONAL))
    return replace(table, cells=cells, made_of=table.made_of | {CONDITIONAL_RATE: f"{orders[0]} to {orders[-1]}"})


def _ages_reached(table: Table) -> Table:
    """HFD's vertical parallelograms are by the age reached during the year."""
    if "age_reached" not in table or "age" in table:
        return table
    table = table.renamed({"age_reached": "age"})
    return table.with_cells(table.cells.with_columns(agedef=pl.lit("ARDY")))


def _hmd_population(table: Table) -> Table:
    """HMD estimates fractions of people. The R package HMDHFDplus has them at the start and the end of each year."""
    if re.search("Population size|Exposure to risk", table.title):
        return replace(table, times=table.times | {"population": 1.0})
    columns = {plain(cell): column for column, cell in table.header.items() if column in table}
    if not {"female1", "male1", "female2", "male2", "openinterval"} <= columns.keys() or "age" not in table:
        return table
    is_open = pl.col(columns["openinterval"]).str.to_lowercase() == "true"
    table = table.with_cells(
        table.cells.with_columns(age=pl.col("age") + pl.when(is_open).then(pl.lit("+")).otherwise(pl.lit("")))
    )
    if table.stated & {"female", "male", *COUNTS}:
        return table
    table = table.stacked({columns["female1"]: "female", columns["male1"]: "male"}, "sex", "population")
    made_of = {"population": "Female1 and Male1, of 1 January"}
    return replace(table, times=table.times | {"population": 1.0}, made_of=table.made_of | made_of)


def _sexes_by_number(table: Table) -> Table:
    """The UN and the Global Burden of Disease number them alike."""
    if "sex_id" not in table or "location_id" not in table or "sex" in table:
        return table
    table = table.renamed({"sex_id": "sex"})
    return table.with_cells(table.cells.with_columns(pl.col("sex").replace({"1": "male", "2": "female", "3": "both"})))


def _global_burden_of_disease(table: Table) -> Table:
    """Its `metric_name` says what the values are. Where it has several, the ages repeat, and a key chooses."""
    metric = next((column for column, cell in table.header.items() if plain(cell) in ("metricname", "metric")), "")
    if metric not in table or "value" not in table or "cause" not in table or table.cells[metric].n_unique() != 1:
        return table
    name = {"Number": "deaths", "Rate": "mx", "Percent": "share"}.get(table.cells[metric][0])
    if name is None or name in table:
        return table
    return replace(table.renamed({"value": name}), per=table.per | {"mx": 100_000.0})


def _world_population_prospects(table: Table) -> Table:
    """The UN's fertility is per 1,000, and its people are in thousands.

    In its CSVs an age group is a start and a span, which is -1 if open.
    """
    if "age_start" in table and "age_span" in table and "age" not in table.stated:
        start, span = (
            pl.col(name).cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
            for name in ("age_start", "age_span")
        )
        age = pl.when(span < 0).then(pl.format("{}+", start)).otherwise(pl.format("{}-{}", start, start + span - 1))
        table = table.with_cells(table.cells.with_columns(age=age))
    is_csv = "age_start" in table or "location_id" in table
    if is_csv and _is_ever_above_one(table, "asfr"):
        table = replace(table, per=table.per | {"asfr": 1000.0})
    if is_csv and {"popfemale", "popmale", "poptotal"} & set(map(plain, table.header.values())):
        table = replace(table, times=table.times | {"population": 1000.0})
    is_workbook = "variant" in table and "age" in table and ("iso3" in table or "location_id" in table)
    if is_workbook and _is_ever_above_one(table, "value") and not re.search(r"percent|%", table.title.lower()):
        ages = set(table.cells["age"].unique())
        if ages & {"15-19", "15"} and not ages & {"0", "0-4"}:
            table = replace(table, per=table.per | {"value": 1000.0})
    return table


def _is_ever_above_one(table: Table, column: str) -> bool:
    """No rate per woman is, and some rate per 1,000 always is."""
    return column in table and bool(table.cells[column].str.contains(r"^([2-9]|[1-9]\d+)([.,]\d*)?$").any())


def _human_fertility_collection(table: Table) -> Table:
    """The HFC gives a first and a last year. Its `Origin` is about migrants, and is no stage."""
    if "first_year" not in table or "last_year" not in table or "year" in table:
        return table
    is_one_year = pl.col("first_year") == pl.col("last_year")
    year = pl.when(is_one_year).then("first_year").otherwise(pl.format("{}-{}", "first_year", "last_year"))
    return table.with_cells(table.cells.with_columns(year=year).drop("from", strict=False))


RECOGNISERS: tuple[Callable[[Table], Table], ...] = (
    _side_by_side,
    _hmd_population,
    reshaping.years_over_the_sexes,
    reshaping.one_column_for_each_key,
    _eurostat,
    _ages_reached,
    reshaping.years_heading_blocks,
    reshaping.years_across,
    reshaping.ages_across_the_columns,
    reshaping.unlabelled_ages,
    reshaping.columns_told_by_content,
    reshaping.sexes_across,
    _sexes_by_number,
    reshaping.sex_of_whole_table,
    _eurostat_open_age,
    reshaping.without_totals,
    reshaping.without_unknown_ages,
    reshaping.sexes_heading_blocks,
    reshaping.births_by_sex_of_child,
    reshaping.indicators_down,
    _birth_orders,
    _world_population_prospects,
    _human_fertility_collection,
    _global_burden_of_disease,
    reshaping.units_in_title,
    reshaping.lexis_triangles,
    reshaping.fecundity_called_mx,
)


def tidied(
    table: Table, steps: Iterable[Callable[[Table], Table]] = RECOGNISERS, vocabulary: Vocabulary = OF_RATES
) -> Table:
    table = with_keys(table, steps, vocabulary)
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. It needs one for each age.")
    return table

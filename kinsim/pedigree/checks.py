"""The checks that a pedigree's table must pass. Errors name the first row at fault."""

from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Integers
from kinsim.errors import InputError, listing
from kinsim.lives.records import NOBODY
from kinsim.rates import Stage

REQUIRED = ("id", "mother", "birth", "death")
_EMPTY = ["", "NA"]
_MALE = ["m", "male", "man"]
_LATEST = 10**8


def checked(table: pl.DataFrame, source: str, end: int | None, step: int) -> pl.DataFrame:
    """The table with whole years for times and ids of one type. Errors name the first row at fault."""
    if missing := [name for name in REQUIRED if name not in table.columns]:
        raise InputError(f"{source} has no column {missing[0]}. A pedigree needs: {listing(REQUIRED)}.")
    if table.is_empty():
        raise InputError(f"{source} has no rows.")
    table = table.with_columns(pl.col(pl.Float32, pl.Float64).fill_nan(None))
    table = table.with_columns(_ids(table, source), *(_years(table, name, source) for name in ("birth", "death")))
    mothers = mother_rows(table)
    birth, death = table["birth"], table["death"]
    if "focal" in table.columns and not (table["focal"].dtype.is_numeric() or table["focal"].dtype == pl.Boolean):
        raise InputError(f"{source}: the column focal must hold true or false.")
    if "sex" in table.columns and table["sex"].dtype in (pl.String, pl.Categorical, pl.Enum):
        is_male = table["sex"].cast(pl.String).str.to_lowercase().is_in(_MALE)
        _refuse(table, is_male, "has the sex {sex}. A pedigree holds women only: leave out the men", source)
    origin: Any = birth.max() if end is None else end
    between = ((birth - origin) % step != 0) | ((death - origin) % step != 0)
    for wrong, fault in (
        (table["id"].is_null(), "has no id"),
        (~table["id"].is_first_distinct(), "repeats an earlier id. Give each woman one row"),
        (birth.is_null(), "has no birth"),
        (between, f"is born or dies between steps, which are {step} years apart and include {origin}"),
        (death < birth, "dies in {death}, before her birth in {birth}"),
        (
            mothers.is_null() & table["mother"].is_not_null(),
            "has the unknown mother {mother}. Add her, or leave it empty",
        ),
        (pl.Series(_in_cycles(mothers.fill_null(NOBODY).to_numpy())), "is her own ancestor: the mothers form a cycle"),
        (birth <= birth.gather(mothers), "is born in {birth}, no later than her mother {mother}"),
        (birth > death.gather(mothers), "is born in {birth}, after the death of her mother {mother}"),
    ):
        _refuse(table, wrong, fault, source)
    return table


def _refuse(table: pl.DataFrame, wrong: pl.Series, fault: str, source: str) -> None:
    if len(rows := wrong.arg_true()):
        row = table.row(rows[0], named=True)
        raise InputError(f"{source}, row {rows[0] + 1}: woman {row['id']} {fault.format_map(row)}.")


def as_ids(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Values in the type of the ids; null where that would change them."""
    if values.dtype.is_float() and (dtype.is_integer() or (values % 1 == 0).all()):
        values = values.set(values % 1 != 0, None).cast(pl.Int64, strict=False)
    return values.cast(dtype, strict=False)


def _ids(table: pl.DataFrame, source: str) -> pl.Series:
    mothers = table["mother"]
    if mothers.dtype == pl.String:
        mothers = mothers.set(mothers.is_in(_EMPTY) & ~mothers.is_in(table["id"].cast(pl.String).to_list()), None)
    ids = as_ids(mothers, table["id"].dtype)
    _refuse(table, ids.is_null() & mothers.is_not_null(), "has the unknown mother {mother}", source)
    return ids


def _years(table: pl.DataFrame, name: str, source: str) -> pl.Series:
    column = table[name]
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.year().cast(pl.Int64)
    if column.dtype == pl.String:
        column = column.str.strip_chars().replace(_EMPTY, None).str.replace(r"^(\d{4})-\d\d-\d\d\b.*", "$1")
    years = column.cast(pl.Float64, strict=False)
    wrong = column.is_not_null() & ~(years.abs() < _LATEST).fill_null(False)
    _refuse(table, wrong, f"has the {name} {{{name}!r}}. Give a year, or a date as 1950-12-31", source)
    return years.floor().cast(pl.Int64)


def mother_rows(table: pl.DataFrame) -> pl.Series:
    """The row of each woman's mother."""
    rows = table.select(mother="id").with_row_index().unique("mother", keep="first")
    return table.select("mother").join(rows, on="mother", how="left", maintain_order="left")["index"].cast(pl.Int64)


def descent_graph(mothers: Integers) -> sparse.csr_matrix:
    daughters = np.flatnonzero(mothers != NOBODY)
    return sparse.csr_matrix((np.ones(len(daughters)), (daughters, mothers[daughters])), shape=(len(mothers),) * 2)


def _in_cycles(mothers: Integers) -> Flags:
    groups = csgraph.connected_components(descent_graph(mothers), connection="strong")[1]
    return (np.bincount(groups)[groups] > 1) | (mothers == np.arange(len(mothers)))


def stage_labels(table: pl.DataFrame, source: str) -> tuple[Stage, ...] | None:
    """The stages of a table's histories, once these are checked."""
    if "stages" not in table.columns:
        return None
    try:
        since = table["stages"].list.eval(pl.element().struct.field("since"))
        labels = table["stages"].list.eval(pl.element().struct.field("stage"))
        in_order = (since.list.first() == table["birth"]) & (since.list.sort() == since)
        in_order &= (since.list.last() <= table["death"]).fill_null(True) & (labels.list.drop_nulls() == labels)
    except pl.exceptions.PolarsError:
        raise InputError(f"{source}: `stages` must hold lists of records with `since` and `stage`.") from None
    _refuse(table, ~in_order.fill_null(False), "has stages that do not run from her birth to her death", source)
    return tuple(labels.explode().unique().sort())

"""The checks that a pedigree's table must pass. Errors name the first row at fault."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Integers
from kinsim.errors import InputError, listing
from kinsim.lives.records import NOBODY
from kinsim.notes import Note, raise_warnings
from kinsim.rates import Stage
from kinsim.sexes import SEXES

REQUIRED = ("id", "mother", "birth", "death")
_EMPTY = ["", "NA"]
_SEXES = dict.fromkeys(["f", "female", "woman", "w"], "female") | dict.fromkeys(["m", "male", "man"], "male")
_LATEST = 10**8


def has_men(table: pl.DataFrame, source: str) -> bool:
    """Without men, any columns `sex` and `father` are the user's own, and are left as they are."""
    if "sex" in table.columns and (_sexes(table) == "male").any():
        return True
    if {"id", "father"} <= set(table.columns) and table["father"].dtype == table["id"].dtype:
        is_listed = table["father"].drop_nulls().is_in(table["id"].implode())
        if len(is_listed) and is_listed.all():
            text = f"{source} has a row for each father, but no sex is male, so all are counted as women."
            raise_warnings([Note(f"{text} Give it a column sex, with female and male.", is_warning=True)])
    return False


def _sexes(table: pl.DataFrame) -> pl.Series:
    """`female`, `male`, or null where it is neither."""
    if table["sex"].dtype not in (pl.String, pl.Categorical, pl.Enum):
        return pl.Series("sex", [None] * len(table), dtype=pl.String)
    return table["sex"].cast(pl.String).str.strip_chars().str.to_lowercase().replace_strict(_SEXES, default=None)


def checked(table: pl.DataFrame, source: str, end: int | None, step: int, n_sexes: int) -> pl.DataFrame:
    """The table with whole years for times and ids of one type. Errors name the first row at fault."""
    required = REQUIRED if n_sexes == 1 else (*REQUIRED, "father", "sex")
    if missing := [name for name in required if name not in table.columns]:
        kind = "A pedigree" if n_sexes == 1 else "A pedigree with men"
        raise InputError(f"{source} has no column {missing[0]}. {kind} needs: {listing(required)}.")
    if table.is_empty():
        raise InputError(f"{source} has no rows.")
    if "focal" in table.columns and not (table["focal"].dtype.is_numeric() or table["focal"].dtype == pl.Boolean):
        raise InputError(f"{source}: the column focal must hold true or false.")
    parents = ("mother", "father")[:n_sexes]
    table = table.with_columns(pl.col(pl.Float32, pl.Float64).fill_nan(None))
    if n_sexes > 1:
        _refuse(table, _sexes(table).is_null(), "has the sex {sex!r}. Write female or male", source)
        table = table.with_columns(_sexes(table))
    table = table.with_columns(_ids(table, parent, source) for parent in parents)
    table = table.with_columns(_years(table, name, source) for name in ("birth", "death"))
    for wrong, fault in chain(_faults_of_lives(table, end, step), _faults_of_links(table, parents, step)):
        _refuse(table, wrong, fault, source)
    return table


def _faults_of_lives(table: pl.DataFrame, end: int | None, step: int) -> Iterator[tuple[pl.Series, str]]:
    """Each with the rows that have it."""
    birth, death = table["birth"], table["death"]
    yield table["id"].is_null(), "has no id"
    yield ~table["id"].is_first_distinct(), "repeats an earlier id. Give each {person} one row"
    yield birth.is_null(), "has no birth"
    origin: Any = birth.max() if end is None else end
    between = ((birth - origin) % step != 0) | ((death - origin) % step != 0)
    yield between, f"is born or dies between steps, which are {step} years apart and include {origin}"
    yield death < birth, "dies in {death}, before {their} birth in {birth}"


def _faults_of_links(table: pl.DataFrame, parents: Sequence[str], step: int) -> Iterator[tuple[pl.Series, str]]:
    """A child can be born a step after the father's death."""
    birth, death = table["birth"], table["death"]
    rows = {parent: parent_rows(table, parent) for parent in parents}
    for sex, parent in enumerate(parents):
        named, them = f"{parent} {{{parent}}}", ("her", "him")[sex]
        yield (
            rows[parent].is_null() & table[parent].is_not_null(),
            f"has the unknown {named}. Add {them}, or leave it empty",
        )
        if len(parents) > 1:
            yield table["sex"].gather(rows[parent]) != SEXES[sex], f"has the {named}, whose sex is {SEXES[1 - sex]}"
    in_cycles = _in_cycles(*(places.fill_null(NOBODY).to_numpy() for places in rows.values()))
    yield (
        pl.Series(in_cycles),
        f"is {{their}} own ancestor: the {'parents' if len(parents) > 1 else 'mothers'} form a cycle",
    )
    for sex, parent in enumerate(parents):
        named = f"{{their}} {parent} {{{parent}}}"
        yield birth <= birth.gather(rows[parent]), f"is born in {{birth}}, no later than {named}"
        yield birth > death.gather(rows[parent]) + sex * step, f"is born in {{birth}}, after the death of {named}"


def _refuse(table: pl.DataFrame, wrong: pl.Series, fault: str, source: str) -> None:
    if len(rows := wrong.arg_true()):
        row = table.row(rows[0], named=True)
        words = {"female": ("woman", "her"), "male": ("man", "his")}
        person, their = words.get(str(row.get("sex", "female")), ("person", "their"))
        fault = fault.format_map(row | {"person": person, "their": their})
        raise InputError(f"{source}, row {rows[0] + 1}: {person} {row['id']} {fault}.")


def as_ids(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Values in the type of the ids; null where that would change them."""
    if values.dtype.is_float() and (dtype.is_integer() or (values % 1 == 0).all()):
        values = values.set(values % 1 != 0, None).cast(pl.Int64, strict=False)
    return values.cast(dtype, strict=False)


def _ids(table: pl.DataFrame, parent: str, source: str) -> pl.Series:
    given = table[parent]
    if given.dtype == pl.String:
        given = given.set(given.is_in(_EMPTY) & ~given.is_in(table["id"].cast(pl.String).to_list()), None)
    ids = as_ids(given, table["id"].dtype)
    _refuse(table, ids.is_null() & given.is_not_null(), f"has the unknown {parent} {{{parent}}}", source)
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


def parent_rows(table: pl.DataFrame, parent: str) -> pl.Series:
    """The row of each person's `mother` or `father`."""
    rows = table.select(pl.col("id").alias(parent)).with_row_index().unique(parent, keep="first")
    return table.select(parent).join(rows, on=parent, how="left", maintain_order="left")["index"].cast(pl.Int64)


def descent_graph(*parents: Integers) -> sparse.csr_matrix:
    """From each child to the parents in some arrays of rows."""
    by_parent = np.array(parents)
    _, children = known = np.nonzero(by_parent != NOBODY)
    return sparse.csr_matrix((np.ones(len(children)), (children, by_parent[known])), shape=(len(parents[0]),) * 2)


def _in_cycles(*parents: Integers) -> Flags:
    graph = descent_graph(*parents)
    groups = csgraph.connected_components(graph, connection="strong")[1]
    return (np.bincount(groups)[groups] > 1) | (graph.diagonal() > 0)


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
    _refuse(table, ~in_order.fill_null(False), "has stages that do not run from {their} birth to {their} death", source)
    return tuple(labels.explode().unique().sort())

"""Between the pedigree table and the records that compiled code reads, with the checks that a table must pass."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Integers
from kinsim.compiled import kernel
from kinsim.counting.records import LIFE, NEVER, NOBODY, SPELL, Lives
from kinsim.errors import InputError, listing
from kinsim.rates import Stage

REQUIRED = ("id", "mother", "birth", "death")
_EMPTY = ["", "NA"]
_MALE = ["m", "male", "man"]
_LATEST = 10**8


class Calendar(NamedTuple):
    """Time 0 of the records is the year `origin`, and a step has `step` years."""

    origin: int
    step: int

    def years(self, times: Any) -> Any:
        return self.origin + self.step * times

    def times(self, years: Any) -> Any:
        return (years - self.origin) // self.step


def joined(pieces: Sequence[tuple[Lives, Integers]]) -> tuple[Lives, Flags]:
    """Pieces as one set of lives, and which of them are Focals."""
    lives = Lives(*(_concatenated([piece[part] for piece, _ in pieces]) for part in range(2)))
    is_focal = np.zeros(len(lives.women), dtype=bool)
    n_women = n_spells = 0
    for (women, spells), focals in pieces:
        _shift_links(lives.women[n_women:][: len(women)], lives.spells[n_spells:][: len(spells)], n_women, n_spells)
        is_focal[focals + n_women] = True
        n_women, n_spells = n_women + len(women), n_spells + len(spells)
    return lives, is_focal


def _concatenated(records: list[np.ndarray]) -> np.ndarray:
    """As bytes, which is several times faster than field by field."""
    return np.concatenate([each.view(np.uint8) for each in records]).view(records[0].dtype)


@kernel
def _shift_links(women: np.ndarray, spells: np.ndarray, n_women: int, n_spells: int) -> None:
    for woman in women:
        woman["mother"] += n_women * (woman["mother"] != NOBODY)
        woman["earlier"] += n_spells * (woman["earlier"] != NOBODY)
    for spell in spells:
        spell["earlier"] += n_spells * (spell["earlier"] != NOBODY)


@kernel
def _unlink_spells(women: np.ndarray, spells: np.ndarray, lengths: Integers, history: Integers) -> None:
    """Write `history[since | stage, spell]`, woman by woman and oldest first, by going backwards."""
    place = history.shape[1]
    for index in range(len(women) - 1, -1, -1):
        stage, since, earlier = women[index]["stage"], women[index]["since"], women[index]["earlier"]
        while True:
            place -= 1
            lengths[index] += 1
            history[0, place], history[1, place] = since, stage
            if earlier == NOBODY:
                break
            stage, since, earlier = (spells[earlier]["stage"], spells[earlier]["since"], spells[earlier]["earlier"])


def to_table(lives: Lives, is_focal: Flags, calendar: Calendar, stages: Sequence[Stage] | None) -> pl.DataFrame:
    women = lives.women
    table = pl.DataFrame({name: np.ascontiguousarray(women[name]) for name in ("mother", "birth", "death", "family")})
    table = table.cast(pl.Int64).select(
        id=pl.int_range(len(women)),
        mother=pl.when(pl.col("mother") != NOBODY).then("mother"),
        birth=calendar.years(pl.col("birth")),
        death=pl.when(pl.col("death") != NEVER).then(calendar.years(pl.col("death"))),
        lineage="family",
        focal=pl.Series(is_focal),
    )
    if not stages:
        return table
    lengths, history = np.zeros(len(women), np.int64), np.empty((2, len(women) + len(lives.spells)), np.int64)
    _unlink_spells(women, lives.spells, lengths, history)
    history = history[:, -lengths.sum() :]
    labels = history[1] if tuple(stages) == tuple(range(len(stages))) else pl.Series(stages).gather(history[1])
    spells = pl.DataFrame({"since": calendar.years(history[0]), "stage": labels}).to_struct()
    slices = pl.DataFrame({"start": lengths.cumsum() - lengths, "length": lengths})
    return table.with_columns(slices.select(stages=pl.lit(spells).implode().list.slice("start", "length")))


def checked(table: pl.DataFrame, source: str, end: int | None, step: int) -> pl.DataFrame:
    """The table with whole years for times and ids of one type. Errors name the first row at fault."""
    if missing := [name for name in REQUIRED if name not in table.columns]:
        raise InputError(f"{source} has no column {missing[0]}. A pedigree needs: {listing(REQUIRED)}.")
    if table.is_empty():
        raise InputError(f"{source} has no rows.")
    table = table.with_columns(pl.col(pl.Float32, pl.Float64).fill_nan(None))
    table = table.with_columns(_ids(table, source), *(_years(table, name, source) for name in ("birth", "death")))
    mothers = _mothers(table)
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


def _mothers(table: pl.DataFrame) -> pl.Series:
    """The row of each woman's mother."""
    rows = table.select(mother="id").with_row_index().unique("mother", keep="first")
    return table.select("mother").join(rows, on="mother", how="left", maintain_order="left")["index"].cast(pl.Int64)


def _graph(mothers: Integers) -> sparse.csr_matrix:
    daughters = np.flatnonzero(mothers != NOBODY)
    return sparse.csr_matrix((np.ones(len(daughters)), (daughters, mothers[daughters])), shape=(len(mothers),) * 2)


def _in_cycles(mothers: Integers) -> Flags:
    groups = csgraph.connected_components(_graph(mothers), connection="strong")[1]
    return (np.bincount(groups)[groups] > 1) | (mothers == np.arange(len(mothers)))


def to_lives(table: pl.DataFrame, calendar: Calendar, stages: Sequence[Stage] | None) -> Lives:
    """The records of a checked table."""
    women = np.zeros(len(table), dtype=LIFE)
    women["mother"] = _mothers(table).fill_null(NOBODY)
    women["family"] = csgraph.connected_components(_graph(women["mother"]), directed=False)[1]
    women["birth"] = women["since"] = calendar.times(table["birth"])
    women["death"], women["earlier"] = calendar.times(table["death"]).fill_null(NEVER), NOBODY
    if not stages:
        return Lives(women, np.zeros(0, dtype=SPELL))
    lengths = table["stages"].list.len().to_numpy().astype(np.int64)
    history = table["stages"].explode().struct.unnest()
    spells = np.zeros(len(history), dtype=SPELL)
    spells["stage"] = history["stage"].replace_strict(list(stages), range(len(stages)), return_dtype=pl.Int32)
    spells["since"], spells["earlier"] = calendar.times(history["since"]), np.arange(len(spells)) - 1
    spells["earlier"][lengths.cumsum() - lengths] = NOBODY
    for name in ("stage", "since", "earlier"):
        women[name] = spells[name][lengths.cumsum() - 1]
    return Lives(women, spells)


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

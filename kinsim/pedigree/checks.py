"""The dates and links that a pedigree cannot have. Each is noted as a fault, and left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Integers
from kinsim.errors import InputError
from kinsim.life_records import NOBODY
from kinsim.notes import Note
from kinsim.pedigree.columns import PARENTS, rows_of
from kinsim.pedigree.dates import Dates
from kinsim.pedigree.faults import LINE_IN_FILE, Fault, Faults
from kinsim.pedigree.reading import Opened
from kinsim.rates import Stage
from kinsim.sexes import MALE, SEXES

_LONGEST_LIFE = 520  # years, of the oldest animal known
_MANY_CHILDREN = 20


def with_possible_dates(table: pl.DataFrame, end: int | None, step: int, faults: Faults, source: str) -> pl.DataFrame:
    if "focal" in table.columns and not (table["focal"].dtype.is_numeric() or table["focal"].dtype == pl.Boolean):
        raise InputError(f"{source}: the column focal must hold true or false.")
    if not table["birth"].count():
        faults.require_none()
        raise InputError(f"{source} has no year of birth for anyone.")
    origin: Any = table["birth"].max() if end is None else end
    for name, verb in (("birth", "is born"), ("death", "dies"), ("exit", "leaves")):
        between = f"is born or dies between steps, which are {step} years apart and include {origin}"
        before = f"{verb} in {{{name}}}, before {{their}} birth in {{birth}}"
        for wrong, kind, text in (
            ((table[name] - origin) % step != 0, "a date between steps", between),
            (table[name] < table["birth"], f"{'a death' if name == 'death' else 'an exit'} before the birth", before),
        ):
            wrong = faults.add(source, table, wrong, Fault(kind, text, f"the {name}"))
            table = table.with_columns(table[name].set(wrong, None))
    return table


def with_possible_links(
    table: pl.DataFrame, births: Dates, parents: Sequence[str], step: int, opened: Opened, faults: Faults
) -> tuple[pl.DataFrame, list[Note]]:
    """Parents who have no row get one at the end, without dates."""
    source, notes = opened.table.source, []

    def without(parent: str, wrong: pl.Series, kind: str, text: str) -> pl.DataFrame:
        wrong = faults.add(source, table, wrong, Fault(kind, text, f"the link to the {parent}"))
        return table.with_columns(table[parent].set(wrong, None)) if wrong.any() else table

    for parent in parents:
        for wrong, kind, text in _faults_of_missing_rows(table, parent, parents):
            table = without(parent, wrong & table[parent].is_not_null(), kind, text)
    n_in_same_year = 0
    for sex, parent in enumerate(parents):
        rows = rows_of(table[parent], table)
        is_same_year = (table["birth"] == table["birth"].gather(rows)).fill_null(False)
        is_later = is_same_year & (bool(opened.about) | _is_later_in_the_year(births, rows))
        n_in_same_year += int(is_later.sum())
        for wrong, kind, text in _faults_of_a_link(table, rows, sex, len(parents), step, is_same_year & ~is_later):
            table = without(parent, wrong & table[parent].is_not_null(), kind, text)
    by_parent = [rows_of(table[parent], table).fill_null(NOBODY).to_numpy() for parent in parents]
    for parent, in_cycle in zip(parents, _in_cycles(*by_parent), strict=True):
        text = f"is {{their}} own ancestor: the {'parents' if len(parents) > 1 else 'mothers'} form a cycle"
        table = without(parent, pl.Series(in_cycle), "their own ancestor", text)

    if n_in_same_year and not opened.about:
        text = f"some are born later in a parent's year of birth, {n_in_same_year:,} in all."
        notes.append(Note(f"{source}: {text} Kin are counted at the end of each year."))
    if len(links := _parents_without_rows(table, parents)):
        named = pl.concat([table[parent] for parent in parents])
        first, n_children = Counter(named.filter(named.is_in(links["id"].implode()))).most_common(1)[0]
        text = f"parents without a row, {len(links):,} in all, link their children, but are not counted."
        notes.append(Note(f"{source}: {text} The most children, {n_children:,}, are those of {first}."))
        table = pl.concat([table, links], how="diagonal")
    return table, notes


def _is_later_in_the_year(births: Dates, parents: pl.Series) -> pl.Series:
    """Both dates must be finer than a year. Where their order is in doubt, as in 3/4/2020, the link tells it."""
    are_finer = births.is_finer & births.is_finer.gather(parents).fill_null(False)
    return are_finer & pl.Series(~(births.part_of_year <= births.part_of_year[parents.fill_null(0).to_numpy()]))


def _faults_of_missing_rows(
    table: pl.DataFrame, parent: str, parents: Sequence[str]
) -> Iterator[tuple[pl.Series, str, str]]:
    """Where an id without a row cannot be one more parent, to make it one would invent siblings."""
    named, rows = table[parent], rows_of(table[parent], table)
    if not (lacks_row := rows.is_null() & named.is_not_null()).any():
        return
    if named.dtype == pl.String:
        is_misspelt = _in_one_spelling(named).is_in(_in_one_spelling(table["id"]).implode())
        text = f"has the {parent} {{{parent}}}, who has a row only in another spelling. Write both alike"
        yield lacks_row & is_misspelt, "a misspelt parent", text
        text = f"has the {parent} {{{parent}}}, which is a spreadsheet's error. Write the id, or nothing"
        yield lacks_row & named.str.contains(r"^#[A-Z/0]+[!?]$"), "a parent that cannot be read", text
    n_children = table.select(pl.len().over(parent)).to_series()
    usual = np.median(n_children.filter(named.is_first_distinct()).to_numpy())
    most = max(_MANY_CHILDREN, 10 * usual, 2 * n_children.filter(rows.is_not_null()).to_numpy().max(initial=0))
    is_both = named.is_in(table[parents[0]].implode()) & named.is_in(table[parents[-1]].implode()) & (len(parents) > 1)
    text = (
        f"has the {parent} {{{parent}}}, who has no row, and is both a mother and a father or has far more children "
        f"than others. Add a row or, if it stands for nobody, give the key labels.{{{parent}}}= for that"
    )
    yield lacks_row & (is_both | (n_children > most)), "a parent who may stand for nobody", text


def _in_one_spelling(ids: pl.Series) -> pl.Series:
    """`Ann B` and `annb` come out alike, and so do `007`, `7` and `7.0E+00`."""
    text = ids.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s", "")
    return text.cast(pl.Float64, strict=False).cast(pl.String).fill_null(text)


def _faults_of_a_link(
    table: pl.DataFrame, rows: pl.Series, sex: int, n_sexes: int, step: int, is_same_time: pl.Series
) -> Iterator[tuple[pl.Series, str, str]]:
    """A child can be born a step after the father's death."""
    parent, birth = PARENTS[sex], table["birth"]
    named, age = f"{{their}} {parent} {{{parent}}}", birth - birth.gather(rows)
    if n_sexes > 1:
        text = f"has the {parent} {{{parent}}}, whose sex is {SEXES[1 - sex]}"
        yield table["sex"].gather(rows) != SEXES[sex], "a parent of the wrong sex", text
    kind, text = "born no later than a parent", f"is born in {{birth}}, no later than {named}"
    yield age < 0, kind, text
    yield is_same_time, kind, f"{text}. If it was later in that year, give both births as dates"
    text = f"is born in {{birth}}, after the death of {named}"
    yield birth > table["death"].gather(rows) + sex * step, f"born after the {parent}'s death", text
    text = f"is born in {{birth}}, over {_LONGEST_LIFE} years after {named}. Check both years"
    yield age > _LONGEST_LIFE * step, "born centuries after a parent", text


def _parents_without_rows(table: pl.DataFrame, parents: Sequence[str]) -> pl.DataFrame:
    by_sex = [
        table.filter(rows_of(table[parent], table).is_null()).select(
            id=pl.col(parent).drop_nulls().unique(maintain_order=True)
        )
        for parent in parents
    ]
    if len(parents) > 1:
        by_sex = [ids.with_columns(sex=pl.lit(sex)) for ids, sex in zip(by_sex, SEXES, strict=True)]
    return pl.concat(by_sex)


def descent_graph(*parents: Integers) -> sparse.csr_matrix:
    """From each child to the parents in some arrays of rows."""
    by_parent = np.array(parents)
    _, children = known = np.nonzero(by_parent != NOBODY)
    return sparse.csr_matrix((np.ones(len(children)), (children, by_parent[known])), shape=(len(parents[0]),) * 2)


def _in_cycles(*parents: Integers) -> list[Flags]:
    """For each array of parents' rows, the links that are part of a cycle."""
    groups = csgraph.connected_components(descent_graph(*parents), connection="strong")[1]
    return [(rows != NOBODY) & (groups == groups[rows]) for rows in parents]


def any_man_has_stages(table: pl.DataFrame) -> bool:
    """With couples, none has."""
    return "stages" not in table.columns or table.filter(sex=SEXES[MALE])["stages"].count() > 0


def stage_labels(table: pl.DataFrame, source: str, men_have_stages: bool) -> tuple[Stage, ...] | None:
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
    if not men_have_stages:
        in_order |= table["sex"] == SEXES[MALE]
    if len(wrong := table.filter(~in_order.fill_null(False), pl.col(LINE_IN_FILE).is_not_null())):
        fault = f"{wrong['id'][0]} has stages that do not run from the birth to the death"
        raise InputError(f"{source}, row {wrong[LINE_IN_FILE][0]}: {fault}.")
    return tuple(labels.explode().drop_nulls().unique().sort())

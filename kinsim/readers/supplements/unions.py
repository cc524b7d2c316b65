"""Reading unions: their hazards by age, or people by marital status, and the age gaps between partners."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.notes import Note, Reading
from kinsim.rates.given.unions import HAZARDS, OF_MEN, PAIRING, STYLISED
from kinsim.readers.cells.grids import ROW, Grid
from kinsim.readers.cells.names import is_total, known_name, plain, without_unit
from kinsim.readers.layout import reshaping, rows
from kinsim.readers.layout.headers import Vocabulary, find_table
from kinsim.readers.layout.publishers import tidied
from kinsim.readers.layout.sources import Source, TableOpener
from kinsim.readers.layout.table import Table, example_with
from kinsim.readers.schedules.age_groups import Groups
from kinsim.readers.schedules.alignment import Extent, notes_on_years
from kinsim.readers.schedules.readings import in_first_and_last, reading_of
from kinsim.readers.schedules.schedule import by_year_and_stage, nearest
from kinsim.sexes import FEMALE, MALE, SEXES, sex_of_label
from kinsim.statuses import NEVER_PARTNERED, PARTNERED, STATUSES

_SPELLINGS = {
    "first_union": "firstunions firstmarriage firstmarriages",
    "repartnering": "remarriage",
    "widowed_repartnering": "widowedremarriage",
    "separation": "separations",
    "status": "maritalstatus marital marsta civilstatus unionstatus",
    "gap": "agegap",
}
# Not `unmarried`, which some publishers use for the never married, and others for all who are not married now
_STATUSES = {
    "never_partnered": "single sin nevermarried singlenevermarried nevermarriedsingle",
    "separated": "divorced div sep divorcedorseparated separatedordivorced divorcedseparated",
    "widowed": "wid widow widows widower widowers",
    "partnered": "married mar nowmarried cohabiting inunion consensualunion civilpartnership registeredpartnership rep",
}
_NAMES, _STATUS_OF = (
    {spelling: name for name, others in table.items() for spelling in (plain(name), *others.split())}
    for table in (_SPELLINGS, _STATUSES)
)
_UNKNOWN_STATUSES = ("unk", "unknown", "notstated")
_WIDE = (*STATUSES, *(f"{sex}_{status}" for sex in SEXES for status in STATUSES))
_COUNTS = ("population", "share", "value")
_HIGHEST_HAZARD = 5.0

Read = tuple[Any, list[Note], list[Reading]]


def _sex_and_rest(cell: str) -> tuple[str | None, str]:
    """`F Mar` and `married women` name a sex at one end."""
    words = re.findall(r"[^\W_]+", cell)
    for place in (0, -1) if len(words) > 1 else ():
        if (sex := sex_of_label(words[place])) in SEXES:
            return sex, " ".join(words[1:] if place == 0 else words[:-1])
    return None, cell


def _name_of(cell: str | None) -> str | None:
    if not cell:
        return None
    sex, rest = _sex_and_rest(text := without_unit(cell))
    if status := _STATUS_OF.get(plain(rest)):
        return status if sex is None else f"{sex}_{status}"
    return _NAMES.get(plain(text)) or known_name(cell)


_OF_UNIONS = Vocabulary(
    _name_of, ("age", "year", "sex", "status", "population", "share", *HAZARDS, *_WIDE, "gap"), has_numbers=True
)
_RESHAPING = (
    reshaping.one_column_for_each_key,
    reshaping.years_across,
    reshaping.sexes_across,
    reshaping.without_totals,
    reshaping.without_unknown_ages,
    reshaping.sexes_heading_blocks,
)


def _table_of_unions(grid: Grid, file: File) -> Table:
    return tidied(find_table(grid, file, _OF_UNIONS), _RESHAPING, _OF_UNIONS)


def read_couples(source: Source, opener: TableOpener, extent: Extent, year: int | None) -> Read:
    """The argument of `Rates`. Each period takes the nearest year. Rates without years take `year`, or the only one."""
    if isinstance(source, str) and source in ("none", STYLISED):
        return None if source == "none" else source, [], []
    if isinstance(source, Mapping) and source.keys() & {*HAZARDS, *STATUSES} and "age" not in source:
        return source, [], []
    table = opener.opened(source, "couples", _table_of_unions, ["age"])
    table = rows.of_stated_sex(rows.of_country_if_several(table, opener.country))
    table.one_of(["age"], "the age")
    are_hazards = any(name in table for name in HAZARDS)
    table = table if are_hazards else _with_a_row_for_each_status(table)
    held = rows.last_years(table)
    if len(held) > 1 and not extent.years and year is None:
        raise InputError(
            f"{table.source} has the years {listing(held)}, and the rates have none. Choose one, as in "
            + table.advice(where={table.written("year"): str(max(held))})
        )
    years = [nearest(list(held), year if own is None else own) for own in extent.periods]

    columns: dict[str, Floats] = {}
    by_sex = {sex: rows.of_sex(table, sex) for sex in {FEMALE, *(rows.sexes_in(table) if "sex" in table else ())}}
    for sex, own in by_sex.items():
        by_age = _hazards(own, sex, years, extent.n_ages) if are_hazards else _shares(own, years, extent.n_ages)
        columns |= {OF_MEN * (sex == MALE) + name: values for name, values in by_age.items()}
    notes = [*dict.fromkeys(note for own in by_sex.values() for note in own.notes)]
    return columns, [*notes, *notes_on_years(table.source, held, extent)], [_reading(table, columns, years)]


def _reading(table: Table, columns: Mapping[str, Floats], years: list[int | None]) -> Reading:
    if "separation" in columns:
        meanings = {name: f"the hazard of {name.replace('_', ' ')}" for name in HAZARDS if name in table}
        shares, words = -np.expm1(-columns["first_union"].sum(axis=1)), "of women ever seek a partner"
    else:
        meanings, age = {"status": "the status", "population": "population"}, min(50, columns["partnered"].shape[1] - 1)
        shares, words = columns["partnered"][:, age], f"of women aged {age} are partnered"
    by_year = dict(zip(years, shares, strict=True))
    figure = in_first_and_last(list(by_year), lambda year: f"{by_year[year]:.1%} {words}")
    return reading_of(table, meanings, figure, keys=("year", "age", "sex"))


# Hazards


def _hazards(table: Table, sex: int, years: list[int | None], n_ages: int) -> dict[str, Floats]:
    """`[period, age]`. They are 0 at ages that are not listed, and an open last group goes on."""
    columns = {}
    for name in HAZARDS if sex == FEMALE else PAIRING:
        if name == "widowed_repartnering" and name not in table:
            continue
        values = table.numbers(table.one_of([name], f"the hazard {name}"))
        table.refuse(values < 0, name, "A hazard cannot be negative.")
        if sex == FEMALE:  # the men's are only weights
            table.refuse(values > _HIGHEST_HAZARD, name, f"Rates per 1,000? Give the file as {table.advice(per=1000)}")
        schedule = by_year_and_stage(table, name, values)
        by_year = {year: _by_age(*schedule.parts[nearest(schedule.years, year), None], n_ages) for year in set(years)}
        columns[name] = np.array([by_year[year] for year in years])
    return columns


def _by_age(groups: Groups, hazards: Floats, n_ages: int) -> Floats:
    listed = np.pad(np.repeat(hazards, groups.width), (groups.start[0], 0))
    return np.pad(listed, (0, n_ages), mode="edge" if groups.ends_open else "constant")[:n_ages]


# Statuses


def _with_a_row_for_each_status(table: Table) -> Table:
    """With the people in `population`, their label in `stage`, and its meaning in `status`."""
    if "status" in table:
        column = table.one_of(
            [*_COUNTS, *table.unknown_numbers()[:1] * (len(table.unknown_numbers()) == 1)], "the people"
        )
        table = table.without(*{*_COUNTS} - {column}).renamed({column: "population"})
    else:
        table = _stacked_statuses(table)
    labels = pl.Series(table.labels("status"))
    is_total_or_unknown = labels.is_in(
        [each for each in labels.unique() if is_total(each) or plain(each) in _UNKNOWN_STATUSES]
    )
    table, labels = table.with_cells(table.cells.filter(~is_total_or_unknown)), labels.filter(~is_total_or_unknown)
    meanings = {label: _STATUS_OF.get(plain(label)) for label in labels.unique(maintain_order=True)}
    if unknown := [label for label, status in meanings.items() if status is None]:
        raise InputError(
            f"{table.at(labels.is_in(unknown).arg_true()[0])}: the statuses {listing(unknown, most=8)} are not known. "
            f"Say which each is, of {listing(STATUSES)}, as in "
            + table.advice(labels=dict.fromkeys(unknown[:8], "STATUS"))
        )
    if lacking := [status for status in STATUSES if status not in meanings.values()]:
        raise InputError(
            f"{table.source} has no status that is {' or '.join(lacking)}. Give all of {listing(STATUSES)}, "
            "with 0 where there is nobody."
        )
    return table.with_cells(table.cells.with_columns(stage=labels, status=labels.replace_strict(meanings)))


def _stacked_statuses(table: Table) -> Table:
    """From a column for each status, and perhaps for each sex. Several may mean one status."""
    columns = {column: name for name in _WIDE if name in table for column in (name, *table.rivals.get(name, ()))}
    if not columns:
        header = listing([cell for cell in table.header.values() if cell], most=15)
        raise InputError(
            f"{table.source} has neither hazards of unions nor statuses. Its header is: {header}. A key can say which "
            f"column is which, as in {table.advice(columns={'status': 'COLUMN'})}{example_with('first_union')}"
        )
    for column in table.unknown_numbers():
        rest = _sex_and_rest(table.header[column])[1]
        if column not in columns and not is_total(rest) and plain(rest) not in _UNKNOWN_STATUSES:
            text = f"the column {table.written(column)} is no known status, so its people are left out."
            table = table.noting(f"{table.source}: {text} If they have one, add them to its column.", is_warning=True)
    has_sexes = any(name not in STATUSES for name in columns.values())
    columns = {column: name for column, name in columns.items() if (name not in STATUSES) == has_sexes}
    table = table.without(*_COUNTS, *["sex"] * has_sexes).stacked(
        {column: column for column in columns}, "status", "population"
    )
    meanings = {column: _sex_and_rest(name) for column, name in columns.items()}
    cells = table.cells.with_columns(
        pl.col("status").replace_strict(
            {column: _label_of(table, column, rest) for column, (_, rest) in meanings.items()}
        ),
        **{"sex": pl.col("status").replace_strict({column: sex for column, (sex, _) in meanings.items()})}
        if has_sexes
        else {},
    )
    return replace(table, cells=cells, made_of=table.made_of | {"status": "the header"})


def _label_of(table: Table, column: str, status: str) -> str:
    """The header's own word, which keeps apart two columns of one status, such as the married and the cohabiting."""
    written = _sex_and_rest(without_unit(table.header[column]))[1]
    return written if _STATUS_OF.get(plain(written)) == _STATUS_OF[plain(status)] else status


def _shares(table: Table, years: list[int | None], n_ages: int) -> dict[str, Floats]:
    """`[period, age]`, of each status. A status that has no row for an age has nobody there."""
    people = table.amounts("population")
    keys = [name for name in ("year", "age") if name in table]
    repeats = table.cells.select(pl.struct(*keys, "stage").is_first_distinct().not_()).to_series()
    if repeats.any():  # this raises the usual error, with the keys that would choose among the rows
        of_one_status = table.with_cells(table.cells.filter(stage=table.cells["stage"].filter(repeats)[0]))
        by_year_and_stage(of_one_status.without("stage"), "population", of_one_status.numbers("population"))
    totals = (
        table.cells.with_columns(population=people)
        .group_by(keys, maintain_order=True)
        .agg(
            pl.first(ROW),
            *(pl.col("population").filter(pl.col("status") == status).sum().alias(status) for status in STATUSES),
        )
    )
    by_status = totals.select(STATUSES).to_numpy()
    schedule = by_year_and_stage(table.with_cells(totals.select(ROW, *keys)), "population", by_status.sum(axis=1))

    def of_year(year: int | None) -> Floats:
        groups, _ = schedule.parts[nearest(schedule.years, year), None]
        if not by_status[groups.rows, PARTNERED].any():
            raise InputError(
                f"{schedule.table.at(groups.rows[0])}: nobody of any age is partnered. Check the statuses."
            )
        return _interpolated(groups, by_status[groups.rows], n_ages)

    by_year = {year: of_year(year) for year in set(years)}
    return dict(zip(STATUSES, np.moveaxis(np.array([by_year[year] for year in years]), -1, 0), strict=True))


def _interpolated(groups: Groups, people: Floats, n_ages: int) -> Floats:
    """`[age, status]`: straight lines between the middles of the groups. Before the first, nobody has had a partner."""
    has_people = people.any(axis=1)
    start, width, people = groups.start[has_people], groups.width[has_people], people[has_people]
    shares = people / people.sum(axis=1, keepdims=True)
    are_children = np.logical_and.accumulate(shares[:, NEVER_PARTNERED] == 1)  # which holds to their very last age
    ages = np.append(start[0] - 1, start + np.where(are_children, width - 1, (width - 1) / 2))
    shares = np.vstack([np.eye(len(STATUSES))[NEVER_PARTNERED], shares])
    return np.column_stack([np.interp(np.arange(n_ages), ages, of_status) for of_status in shares.T])


# Age gaps


def read_age_gaps(source: Source, opener: TableOpener) -> Read:
    if isinstance(source, Mapping) and all(isinstance(gap, int | np.integer) for gap in source):
        return source, [], []
    table = opener.opened(source, "age gaps", _table_of_unions, ["gap"])
    gaps, column = table.numbers(table.one_of(["gap"], "the gap")), table.one_of(["share", *_COUNTS], "the weight")
    weights = table.amounts(column)
    table.refuse(gaps % 1 != 0, "gap", "Give his age less hers, in whole years.")
    table.refuse(~pl.Series(gaps).is_first_distinct(), "gap", "It has a row already. Give each gap one.")
    if not weights.any():
        raise InputError(f"{table.source} has no weight above 0. Give one to some gap.")
    figure = f"men are {np.average(gaps, weights=weights):.1f} years older than their partners, on average"
    reading = reading_of(table, {"gap": "his age less hers", column: "the weight"}, figure)
    return dict(zip(gaps.astype(int).tolist(), weights.tolist(), strict=True)), list(table.notes), [reading]

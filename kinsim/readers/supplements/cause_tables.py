"""From a table of causes of death, long or wide, to its values by period, age class and cause."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim import limits
from kinsim.arrays import Flags, Floats, Integers
from kinsim.errors import InputError, listing
from kinsim.readers.cells.names import CAUSE_PREFIX, is_all_causes, plain
from kinsim.readers.layout.keys import CAUSE_AS_WRITTEN
from kinsim.readers.layout.reshaping import SAYS_TOTAL
from kinsim.readers.layout.rows import in_year, last_years, years_of
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.age_groups import implied_widths, overlap_error, parse_ages, repeat_error, single_ages
from kinsim.readers.schedules.alignment import Extent, latest, summed_by_class
from kinsim.sexes import SEXES, sex_of_label
from kinsim.vocabulary.ages import AgeGroup

_KINDS = ("mx", "deaths", "share", "qx", "value")
_OF_PEOPLE = frozenset(["pop", "population", "exposure"])
_NO_CAUSE = _OF_PEOPLE | {"id", "index", "code", "pct", "percent", "%", "share", "rate", "se", "ci", "lcl", "ucl"}
_BESIDE_CAUSES = {"total": ("total", "deaths", "mx"), "exposure": ("exposure", "population")}


class CauseTable(NamedTuple):
    """The arrays are `[period, age class]`, and `values` has the causes on a last axis."""

    table: Table  # with a row for each cause
    column: str  # that holds the values
    is_counts: bool  # which add up over the ages, unlike rates and shares
    names: list[str]
    values: Floats
    total: Floats | None
    exposure: Floats | None
    is_covered: Flags  # whether the table has any row for that age
    meanings: dict[str, str]  # of the columns that give the total and the exposure

    @classmethod
    def of(cls, table: Table, extent: Extent, year: int | None) -> "CauseTable":
        """Rates without years take the table's `year`, or its only one."""
        table, column, beside = _with_a_row_for_each_cause(table.without("stage", "parity"))
        table = in_year(table, column, None if extent.years else year)
        years = list(last_years(table))
        if not extent.years and len(years) > 1:
            raise InputError(f"{table.source} has several years, and the rates have none. Choose one with --year.")
        values = table.amounts(column)
        may_be_counts = table.unit_of(column)[0] == 1 and not says_rates(table, column)
        is_counts = column == "deaths" or (column == "value" and may_be_counts and _are_whole(values))
        rows = _Rows(table, extent, years)

        labels = table.labels("cause")
        as_written = table.labels(CAUSE_AS_WRITTEN) if CAUSE_AS_WRITTEN in table else labels
        names = list(dict.fromkeys(labels))
        limits.require_at_most(
            len(names) - 1, limits.CAUSES, f"{table.source}, causes", "Merge some with the key labels."
        )
        if column == "qx":  # over the group, and not a year
            values = -np.log1p(-values.clip(max=1 - 1e-12)) / rows.widths
        by_cause = rows.by_class(values, is_counts, _places(as_written), _places(labels))
        totals = [
            place for place, name in enumerate(names) if is_all_causes(name) or plain(name) in ("deaths", "ndeaths")
        ]
        total = by_cause[..., totals].max(axis=-1) if totals else None
        if "total" in beside and not totals:
            total = rows.once_for_each_age(beside["total"], is_counts, table.unit_of(column))
        exposure = rows.once_for_each_age(beside["exposure"], True) if "exposure" in beside and is_counts else None
        if len(totals) == len(names):
            raise InputError(f"{table.source} has only all causes together. Add the rows, or a column, of some cause.")

        kept = [place for place in range(len(names)) if place not in totals]
        meanings = {
            beside[key]: key for key, used in (("total", not totals), ("exposure", is_counts)) if key in beside and used
        }
        return cls(
            table,
            column,
            is_counts,
            [names[place] for place in kept],
            by_cause[..., kept],
            total,
            exposure,
            rows.covered(),
            meanings,
        )


def _with_a_row_for_each_cause(table: Table) -> tuple[Table, str, dict[str, str]]:
    """Also the column of their values, and those of any total and exposure."""
    if "cause" in table:
        if table.cells["cause"].has_nulls():
            cause = pl.col("cause").fill_null(pl.when(SAYS_TOTAL).then(pl.lit("total")))
            table = table.with_cells(table.cells.with_columns(cause))
        unknown = [] if any(name in table for name in _KINDS) else table.unknown_numbers()
        table = table.renamed({unknown[0]: "value"}) if len(unknown) == 1 else table
        kinds = sorted(_KINDS, key=lambda name: name != "deaths" or "total" not in table)
        column = table.one_of(kinds, "the deaths of each cause")
    else:
        table, column = _causes_across(table)
    beside = {}
    for key, names in _BESIDE_CAUSES.items():
        names = names[:1] if key == "total" and "cause" in table.header else names
        if held := [name for name in names if name in table and name != column]:
            beside[key] = table.one_of(held, key)
    return table, column, beside


def _causes_across(table: Table) -> tuple[Table, str]:
    """Keys may name one column, or some as `cause:NAME`. Otherwise each column of numbers of unknown name is one."""
    named = {
        column: column.removeprefix(CAUSE_PREFIX) for column in table.cells.columns if column.startswith(CAUSE_PREFIX)
    }
    stated = [name for name in _KINDS if name in table.stated]
    unknown = {column: table.header[column] for column in table.unknown_numbers()}
    if stated and not named and stated[0] != "value" and table.header.get(stated[0]):
        cause = pl.lit(table.header[stated[0]])
        return table.with_cells(table.cells.with_columns(cause=cause)), stated[0]
    if not (columns := named or unknown):
        raise _no_causes(table)
    if not named:
        _require_only_causes(table, unknown)
    table = table.stacked({column: column for column in columns}, CAUSE_AS_WRITTEN, "value")
    table = replace(table, made_of=table.made_of | {"value": "a column for each cause"})
    return table.with_cells(table.cells.with_columns(cause=pl.col(CAUSE_AS_WRITTEN).replace(columns))), "value"


def _no_causes(table: Table) -> InputError:
    unknown = [column for column in table.header if column.startswith("#") and column in table]
    if varying := [table.written(column) for column in unknown if table.cells[column].n_unique() > 1]:
        choices = " or ".join(table.advice(columns={"cause": column}) for column in varying[:3])
        return InputError(f"{table.source} has no column cause. A key can say which it is, as in {choices}")
    return InputError(f"{table.source} has no causes. Give it a column cause, or a column for each cause.")


def _require_only_causes(table: Table, columns: dict[str, str]) -> None:
    """Refuse to take for a cause what looks like an id, another kind of number, or one sex's part."""
    words = {column: re.findall(r"[^\W_]+|%", cell.lower()) for column, cell in columns.items()}
    by_sex: dict[str, dict[str, str]] = {sex: {} for sex in SEXES}  # the column of each cause
    for column, own in words.items():
        for place in (0, len(own) - 1) if len(own) > 1 else ():
            if (sex := sex_of_label(own[place])) in by_sex:
                by_sex[sex or ""]["_".join(own[:place] + own[place + 1 :])] = column
    if sum(map(len, by_sex.values())) == len(columns) and by_sex["female"].keys() == by_sex["male"].keys():
        files = (table.advice(sex=sex, columns=_as_keys(table, own)) for sex, own in by_sex.items())
        options = " ".join(f"--causes {file}" for file in files)
        raise InputError(f"{table.source} has each cause for each sex. Give it once for each: {options}")

    kinds = {column: _NO_CAUSE.intersection(own) for column, own in words.items()}
    in_all = set.intersection(*map(set, kinds.values()))
    first, row_numbers = next(iter(table.header)), [str(number + 1) for number in range(len(table))]
    is_numbered = first in columns and table.cells[first].to_list() == row_numbers
    odd = [column for column in columns if kinds[column] - in_all or (is_numbered and column == first)]
    if odd and len(odd) < len(columns):
        keys = _as_keys(table, {cell: column for column, cell in columns.items() if column not in odd})
        if people := [column for column in odd if kinds[column] & _OF_PEOPLE]:
            keys["exposure"] = table.written(people[0])
        raise InputError(
            f"{table.source}: {listing(columns[column] for column in odd)} may be no cause of death. "
            f"Name the columns that are causes, as in {table.advice(columns=keys)}"
        )


def _as_keys(table: Table, columns: dict[str, str]) -> dict[str, str]:
    return {f"{CAUSE_PREFIX}{cause}": table.written(column) for cause, column in columns.items()}


def says_rates(table: Table, column: str) -> bool:
    return bool(re.search(r"(?<![^\W_])rates?(?![^\W_])", table.header.get(column, "").lower()))


def _are_whole(values: Floats) -> bool:
    return not (values % 1).any()


def _places(labels: list[str]) -> Integers:
    """Of each row's label, in the order in which they first appear."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return np.array([places[label] for label in labels])


class _Rows:
    """The year and the ages of each row. Any cause may lack any row, as it then has no deaths."""

    def __init__(self, table: Table, extent: Extent, years: list[int]) -> None:
        self._table, self._extent, self._n_years = table, extent, len(years) or 1
        self._year = np.searchsorted(years, years_of(table)) if years else np.zeros(len(table), dtype=int)
        self._year_of_period = [years.index(latest(years, year) or years[0]) if years else 0 for year in extent.periods]
        groups = parse_ages(table)
        spans = _spans(set(groups))
        limits.require_at_most(
            max(last or first for first, last in spans.values()) / extent.step,
            limits.AGE_CLASSES,
            f"{table.source}, age classes",
            "Check the ages.",
        )
        self._n_ages = max(extent.n_ages * extent.step, *(1 + (last or first) for first, last in spans.values()))
        self._first = np.array([spans[group][0] for group in groups])
        self.widths = (
            np.array([self._n_ages if (last := spans[group][1]) is None else last + 1 for group in groups])
            - self._first
        )

    def by_class(
        self, values: Floats, is_counts: bool, series: Integers, causes: Integers, rows: Integers | None = None
    ) -> Floats:
        """`[period, age class, cause]`. Counts are spread evenly over their group. Anything else holds through it.

        The rows of one of the `series` may not overlap, but several series may add to one cause.
        """
        rows = self._without_subtotals(np.arange(len(values)) if rows is None else rows, series)
        shape = (self._n_ages, self._n_years, int(causes.max()) + 1)
        limits.require_memory(40.0 * np.prod(shape), self._table.source, "Keep fewer years or causes.")
        each, ages = self._by_year_of_age(rows)
        by_year = np.zeros(shape)
        np.add.at(
            by_year, (ages, self._year[each], causes[each]), (values / self.widths if is_counts else values)[each]
        )
        extent = self._extent
        if not is_counts:
            by_year = by_year[: extent.n_ages * extent.step] / extent.step
        return summed_by_class(by_year, extent).swapaxes(0, 1)[self._year_of_period]

    def once_for_each_age(self, column: str, is_counts: bool, unit: tuple[float, float] | None = None) -> Floats:
        """A column that stands beside each cause. A total is in the `unit` of the causes."""
        values = self._table.amounts(column)
        if unit is not None:
            (per, times), (own_per, own_times) = unit, self._table.unit_of(column)
            values = values if own_per != 1 or own_times != 1 else values * times / per
        rows = np.unique(np.column_stack([self._year, self._first, self.widths, values]), axis=0, return_index=True)[1]
        nothing = np.zeros(len(values), dtype=int)
        return self.by_class(values, is_counts, nothing, nothing, np.sort(rows))[..., 0]

    def covered(self) -> Flags:
        by_year = np.zeros((self._n_ages, self._n_years))
        each, ages = self._by_year_of_age(np.arange(len(self._first)))
        by_year[ages, self._year[each]] = 1
        return (summed_by_class(by_year, self._extent).T > 0)[self._year_of_period]

    def _by_year_of_age(self, rows: Integers) -> tuple[Integers, Integers]:
        """Each row once for every year of age that it covers, and that age."""
        places, ages = single_ages(self._first[rows], self.widths[rows])
        return rows[places], ages

    def _without_subtotals(self, rows: Integers, series: Integers) -> Integers:
        """A group is left out where narrower ones cover all its ages. Any other overlap is an error."""
        each, ages = self._by_year_of_age(rows)
        cells = np.ravel_multi_index(
            (series[each], self._year[each], ages), (series.max() + 1, self._n_years, self._n_ages)
        )
        if np.bincount(cells).max() == 1:
            return rows
        kept, row_at = [], dict[tuple[int, int, int], int]()
        for row in sorted(rows.tolist(), key=self.widths.__getitem__):
            own = [(series[row], self._year[row], self._first[row] + age) for age in range(self.widths[row])]
            earlier = [row_at[cell] for cell in own if cell in row_at]
            whose = f" for {self._table.cells['cause'][row]}"
            if earlier and (self._first[earlier[0]], self.widths[earlier[0]]) == (self._first[row], self.widths[row]):
                raise repeat_error(self._table, earlier[0], row, whose, may_be_stages=False)
            if 0 < len(earlier) < len(own):
                raise overlap_error(self._table, earlier[0], row, whose)
            if not earlier:
                kept.append(row)
                row_at.update(dict.fromkeys(own, row))
        return np.array(kept)


def _spans(groups: set[AgeGroup]) -> dict[AgeGroup, tuple[int, int | None]]:
    """The first and the last age of each. Bare ages, such as 0, 1, 5 and 10, each last until the next."""
    starts = sorted({group.first or 0 for group in groups})
    if len(starts) == 1 or any(group.last not in (None, group.first) for group in groups):
        return {group: (group.first or 0, group.last) for group in groups}
    widths = dict(zip(starts, implied_widths(starts), strict=True))
    return {
        group: (group.first or 0, None if group.last is None else group.last + widths[group.last] - 1)
        for group in groups
    }

"""Doing what a file's keys say about its columns, rows and labels.

Some columns appear only as a table is reshaped, as `year` does where the years go across. So each key is applied as
soon as the table has what it speaks of, and one that never finds that is an error.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import polars as pl

from kinsim.errors import InputError, listing, unknown
from kinsim.readers.cells.grids import NUMBER, ROW
from kinsim.readers.cells.names import COUNTRY_COLUMNS, is_total
from kinsim.readers.layout.headers import OF_RATES, Vocabulary
from kinsim.readers.layout.table import Table, label_in, matching
from kinsim.sexes import sex_of_label

CAUSE_AS_WRITTEN = "cause as written"  # keeps apart the rows of causes that `labels` has merged
_OF_LABELS = ("cause", "stage", "parity", "from", "to", "variant", "indicator", "kin", *COUNTRY_COLUMNS)


def with_keys(table: Table, steps: Iterable[Callable[[Table], Table]] = (), vocabulary: Vocabulary = OF_RATES) -> Table:
    """The table after its keys, and after each of the steps that reshape it."""
    keys = _Keys(table, vocabulary)
    table = keys.applied_to(table)
    for step in steps:
        table = table if (reshaped := step(table)) is table else keys.applied_to(reshaped)
    return keys.finished(table)


class _Keys:
    """Those that have not been applied yet."""

    def __init__(self, table: Table, vocabulary: Vocabulary) -> None:
        self._where, self._labels = dict(table.file.where), dict(table.file.labels)
        self._columns: dict[str, str] = {}
        for spelling, column in table.file.columns.items():
            if not (name := vocabulary.name_of(spelling)):
                raise InputError(f"{table.source}: {unknown('name for a column', spelling, vocabulary.names)}")
            if name in self._columns or column in self._columns.values():
                raise InputError(f"{table.source} has two keys for {name}, or for the column {column}. Keep one.")
            self._columns[name] = column

    def applied_to(self, table: Table) -> Table:
        return self._relabelled(self._filtered(self._named(table)), _columns_of_labels)

    def finished(self, table: Table) -> Table:
        table = self._in_header(self._relabelled(table, _columns_of_numbers))
        for text in (*self._columns.values(), *self._where):
            held = [table.written(column) for column in table.cells.columns if column != ROW]
            raise InputError(f"{table.source}: {unknown('column', text, held)}")
        for text in self._labels:
            table = table.noting(f"{table.source} has no text {text!r}, so its key for that changes nothing.", True)
        return table

    def _named(self, table: Table) -> Table:
        """A column that had one of these names before loses it."""
        found = {column: name for name, text in self._columns.items() if (column := _one_called(table, text))}
        if not found:
            return table
        displaced = {name: f"#{name}" for name in found.values() if name not in found and name in table}
        self._columns = {name: text for name, text in self._columns.items() if name not in found.values()}
        return replace(table.renamed(found | displaced), stated=table.stated | {*found.values()})

    def _filtered(self, table: Table) -> Table:
        for text in list(self._where):
            if column := _one_called(table, text):
                value, cells = self._where.pop(text), table.cells[column].cast(pl.String).fill_null("")
                held = cells.unique(maintain_order=True).to_list()
                kept = _cells_that_say(held, value)
                if not kept and column == "sex" and (sex := sex_of_label(value)):
                    kept = [cell for cell in held if sex_of_label(cell) == sex]
                if not kept:
                    raise InputError(
                        f"{table.source} has no row where {text} is {value!r}. It has: {listing(held, 20)}."
                    )
                table = table.with_cells(table.cells.filter(cells.is_in(kept)))
        return table

    def _relabelled(self, table: Table, places: Callable[[Table, str, str], Iterable[list[str]]]) -> Table:
        """In the first group of columns that holds the text. All change at once, so two labels can be swapped."""
        changes: dict[str, dict[str, str | None]] = {}
        for text, label in list(self._labels.items()):
            for columns in places(table, text, label):
                for column in columns:
                    held = table.cells[column].drop_nulls().unique().cast(pl.String).to_list()
                    if cells := _cells_that_say(held, text):
                        changes.setdefault(column, {}).update(dict.fromkeys(cells, label or None))
                        self._labels.pop(text, None)
                if text not in self._labels:
                    break
        if not changes:
            return table
        as_written = [pl.col("cause").alias(CAUSE_AS_WRITTEN)] * ("cause" in changes and CAUSE_AS_WRITTEN not in table)
        changed = (pl.col(column).cast(pl.String).replace(labels) for column, labels in changes.items())
        return table.with_cells(table.cells.with_columns(*changed, *as_written))

    def _in_header(self, table: Table) -> Table:
        """Labels may go across, as causes and the stages of a matrix do."""
        header: Mapping[str, str] = table.header
        for text, label in list(self._labels.items()):
            if cells := matching(list(table.header.values()), text):
                header = {**header, **{column: label for column, cell in table.header.items() if cell in cells}}
                del self._labels[text]
        return replace(table, header=dict(header))


def _one_called(table: Table, text: str) -> str | None:
    first, *others = table.columns_called(text) or [None]  # type: ignore[list-item]
    if others:
        numbers = [list(table.header).index(column) + 1 for column in (first, *others)]
        raise InputError(
            f"{table.source} has several columns {text!r}. Give the number of one instead: {listing(numbers)}."
        )
    return first


def _cells_that_say(cells: list[str], text: str) -> list[str]:
    """A number must be that very number. Words may differ in case, accents and spacing."""
    same = [cell for cell in cells if label_in(cell) == label_in(text)]
    return same if same or _is_number(text) else matching(cells, text)


def _is_number(text: str) -> bool:
    return bool(pl.Series([text]).str.contains(NUMBER).item())


def _columns_of_labels(table: Table, text: str, label: str) -> list[list[str]]:
    """Words are replaced wherever they stand. A number is not, as 1 may be an age as well as a sex."""
    of_sexes = ["sex"] * ("sex" in table and bool(sex_of_label(label)))
    if _is_number(text):
        of_totals = [column for column in ("age", "year") if column in table and is_total(label)]
        return [of_sexes, [column for column in _OF_LABELS if column in table], of_totals]
    return [of_sexes, [column for column, kind in table.cells.schema.items() if kind == pl.String]]


def _columns_of_numbers(table: Table, text: str, label: str) -> list[list[str]]:
    """For a number that no column of labels holds."""
    if sex_of_label(label):
        return []
    known = [column for column in table.cells.columns if column not in (ROW, "sex") and not column.startswith("#")]
    return [[column for column in known if column in ("age", "year")], ["sex"] * ("sex" in table), known]

"""Opening an input as a tidy table, and choosing its sheet, country, trajectory and sex."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kinsim.checks import as_list, numbers
from kinsim.errors import InputError, listing
from kinsim.readers import trajectories
from kinsim.readers.grids import ROW, Grid, grid_of_frame, read_bytes, sheets_of
from kinsim.readers.large_files import lines_about
from kinsim.readers.layouts import tidied
from kinsim.readers.names import COUNTRY_COLUMNS, plain, sex_named
from kinsim.readers.table import Table, find_table, matching
from kinsim.sexes import FEMALE, MALE, SEXES

Source = str | os.PathLike[str] | Any  # or a frame, a mapping of columns or an array
_USUAL = {"variant": ("medium", "estimates"), "agedef": ("complet", "acy")}
_SEX_CODES = {"f": "female", "w": "female", "m": "male", "t": "both", "b": "both", "both": "both"}


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def is_array(source: Source) -> bool:
    return isinstance(source, np.ndarray | list | tuple | pl.Series)


def _table(grid: Grid, tidy: bool) -> Table:
    return tidied(find_table(grid)) if tidy else find_table(grid)


@lru_cache(maxsize=4)
def _tables(data: bytes, name: str, encoding: str | None, tidy: bool) -> dict[str, Callable[[], Table]]:
    """Kept by content, so that a sweep over the years of a file parses it once."""

    def table_of(grid: Callable[[], Grid]) -> Callable[[], Table]:
        return cache(lambda: _table(grid(), tidy))

    return {sheet: table_of(grid) for sheet, grid in sheets_of(data, name, encoding).items()}


def _part_of_large_file(path: Path, country: str | None, encoding: str | None) -> Table | None:
    """All of one country's rows, and a sample of the others'. None unless it is a large file of several countries."""
    with suppress(OSError):  # the usual way of reading reports that
        return _part_of(path, path.stat().st_mtime_ns, None if country is None else str(country), encoding)
    return None


@lru_cache(maxsize=4)
def _part_of(path: Path, _modified: int, country: str | None, encoding: str | None) -> Table | None:
    if (lines := lines_about(path, country)) is None:
        return None
    grid = sheets_of(lines.text, path.name, encoding)[""]()
    rows = pl.Series(ROW, lines.numbers[grid.cells[ROW].to_numpy() - 1], dtype=pl.UInt32)
    with suppress(InputError):
        table = tidied(find_table(grid._replace(cells=grid.cells.with_columns(rows))))
        if any(table.cells[column].n_unique() > 1 for column in COUNTRY_COLUMNS if column in table):
            return table
    return None


class TableOpener(NamedTuple):
    """The choices that apply to every input."""

    country: str | None = None
    sheet: str | Sequence[str] | None = None  # NAME for every workbook, or WHICH=NAME for one role or file
    encoding: str | None = None
    years: Sequence[int] | None = None  # of the columns of a two-dimensional array
    trajectory: str | None = None

    def table(self, source: Source, role: str, wanted: Sequence[str] = (), sex: int = FEMALE) -> Table:
        """The rows of one country, the usual variant and one sex. Only mortality says its sex in a title."""
        table = self._of_all_sexes(source, role, wanted)
        return _of_sex(table, sex) if "mortality" in role or "sex" in table else table

    def table_of_any_country(self, source: Source, role: str, wanted: Sequence[str]) -> Table:
        """For a table that is borrowed: `country` chooses only if it has several."""
        table = self._open(source, role, wanted, tidy=True)
        has_several = any(table.cells[column].n_unique() > 1 for column in COUNTRY_COLUMNS if column in table)
        return _usual_variant(_one_country(table, self.country if has_several else None))

    def has_both_sexes(self, source: Source, role: str, wanted: Sequence[str]) -> bool:
        return set(SEXES) <= set(_sexes_by_label(self._of_all_sexes(source, role, wanted)).values())

    def _of_all_sexes(self, source: Source, role: str, wanted: Sequence[str]) -> Table:
        return _usual_variant(_one_country(self._open(source, role, wanted, tidy=True), self.country))

    def matrix(self, source: Source, role: str) -> Table:
        """A table whose header holds labels, which no recogniser may take for years or sexes."""
        table = self._open(source, role, (), tidy=False)
        header = {name: cell for name, cell in table.header.items() if name != trajectories.COLUMN}
        return replace(table, header=header, cells=table.cells.drop(trajectories.COLUMN, strict=False))

    def _open(self, source: Source, role: str, wanted: Sequence[str], tidy: bool) -> Table:
        if tidy and is_path(source) and (split := trajectories.split_file(Path(source), self.encoding)):
            return split.table(self.trajectory)
        table = self._whole(source, role, wanted, tidy)
        return trajectories.one_trajectory(table, self.trajectory)

    def trajectories_in(self, source: Source, role: str, wanted: Sequence[str]) -> list[str]:
        """A matrix has no `wanted` columns."""
        if wanted and is_path(source) and (split := trajectories.split_file(Path(source), self.encoding)):
            return split.labels
        return trajectories.labels_in(self._whole(source, role, wanted, tidy=bool(wanted)))

    def _whole(self, source: Source, role: str, wanted: Sequence[str], tidy: bool) -> Table:
        if is_path(source):
            return self._sheet(Path(source), role, wanted, tidy)
        frame = _frame_of_array(source, role, self.years) if is_array(source) else source
        return _table(grid_of_frame(frame, f"The {role} table"), tidy)

    def _sheet_for(self, path: Path, role: str) -> str | None:
        choices = [str(choice) for choice in as_list(self.sheet if self.sheet is not None else [])]
        for which, _, name in (choice.partition("=") for choice in choices):
            if name and (which == path.name or plain(which) == plain(role)):
                return name
        general = [choice for choice in choices if "=" not in choice]
        if len(general) > 1:
            raise InputError("Several sheets are named. Say which is whose, as in --sheet mortality=2019.")
        return next(iter(general), None)

    def _sheet(self, path: Path, role: str, wanted: Sequence[str], tidy: bool) -> Table:
        """The sheet that is named, or else the only one with a `wanted` column."""
        sheet = self._sheet_for(path, role)
        if tidy and sheet is None and (part := _part_of_large_file(path, self.country, self.encoding)):
            return part
        tables = _tables(read_bytes(path), path.name, self.encoding, tidy)
        named = [] if sheet is None else matching(list(tables), sheet)
        if named or list(tables) == [""] or (len(tables) == 1 and sheet is None):
            return tables[(named or list(tables))[0]]()
        usable = []
        for title, table in tables.items():
            with suppress(InputError):
                if any(column in table() for column in wanted or [ROW]):
                    usable.append(title)
        if len(usable) == 1 and sheet is None:
            return tables[usable[0]]()
        problem = f"has {len(usable) or 'no'} sheets that could hold {role}"
        problem = problem if sheet is None else f"has no sheet {sheet!r}"
        raise InputError(f"{path.name} {problem}. Choose one with --sheet: {listing(usable or tables)}.")


def _frame_of_array(source: Source, role: str, years: Sequence[int] | None) -> pl.DataFrame:
    array = numbers(source, role)
    if array.ndim == 1:
        return pl.DataFrame({"age": np.arange(len(array)), "value": array})
    if array.ndim != 2 or years is None or len(years) != array.shape[1]:
        raise InputError(
            f"The {role} array has shape {array.shape}. Give one value for each age from 0, or ages by years "
            "together with `years`. For stages, use kinsim.Rates."
        )
    return pl.DataFrame({"age": np.arange(len(array))} | {str(year): array[:, i] for i, year in enumerate(years)})


def _usual_variant(table: Table) -> Table:
    for column, usual in _USUAL.items():
        if column in table and table.cells[column].n_unique() > 1:
            kept = table.cells.filter(pl.col(column).str.to_lowercase().is_in(usual))
            if kept.is_empty():
                found = listing(table.cells[column].unique(maintain_order=True))
                raise InputError(f"{table.source} has several values of {column}: {found}. Keep the rows of one.")
            if len(kept) < len(table):
                table = table.with_cells(kept).noting(f"{table.source}: took the {column} {kept[column][0]}.")
    return table


def _one_country(table: Table, country: str | None) -> Table:
    columns = [column for column in COUNTRY_COLUMNS if column in table]
    if not columns:
        return table
    places = table.cells.select(columns).unique(maintain_order=True).fill_null("")
    names = sorted(set(places[columns[0]]))
    if country is None:
        if len(places) > 1:
            raise InputError(
                f"{table.source} holds {len(places)} countries. Choose --country from: {listing(names, 80)}."
            )
        return table
    for column in columns:
        if found := matching(list(places[column]), str(country)):
            if len(found) > 1 and "location_id" in columns:
                ids = places.filter(pl.col(column).is_in(found))["location_id"]
                raise InputError(
                    f"{table.source} has several places called {country}. Give --country as: {listing(ids)}."
                )
            return table.with_cells(table.cells.filter(pl.col(column).is_in(found)))
    for column in (name for name in table.cells.columns if name.startswith("#")):  # such as names beside the codes
        pairs = table.cells.select(columns[0], column).unique().fill_null("")
        if pairs[column].is_unique().all() and (found := matching(list(pairs[column]), str(country))):
            return table.with_cells(table.cells.filter(pl.col(column).is_in(found)))
    raise InputError(f"{table.source} has no country {country!r}. Choose from: {listing(names, 80)}.")


def _sexes_by_label(table: Table) -> dict[str, str | None]:
    labels = set(table.labels("sex")) if "sex" in table else ()
    return {label: _SEX_CODES.get(label.lower()) or sex_named(label) for label in labels}


def _of_sex(table: Table, sex: int) -> Table:
    """The rows of one sex. A table of just one other sex is taken, with a warning."""
    wanted, other, people = SEXES[sex], SEXES[MALE - sex], ("women", "men")[sex]
    sexes = _sexes_by_label(table)
    if labels := [label for label in sexes if sexes[label] == wanted]:
        kept = table.with_cells(table.cells.filter(pl.col("sex").is_in(labels)))
        for label, n_rows in Counter(table.labels("sex")).items():  # a few rows of an unknown label are mistyped ones
            if sexes[label] is None and n_rows < len(kept) / 2:
                table.refuse(np.array(table.labels("sex")) == label, "sex", "Write female or male.")
        return kept.noting(f"{table.source}: took the rows for {wanted}s.") if len(kept) < len(table) else kept
    if len(sexes) > 1:
        raise InputError(f"{table.source} has the sexes {listing(sorted(sexes))}. Label the {people}'s rows {wanted}.")
    found = next(iter(sexes.values()), sex_named(table.title))
    if found == other:
        text = f"{table.source} is for {other}s only, but is read as the {people}'s. Is it the wrong file, or swapped?"
        return table.noting(text, is_warning=True)
    if found == "both" and (sexes or "life table" in table.title.lower()):
        text = f"{table.source} is for both sexes together. A {wanted} table suits the {people} better."
        return table.noting(text, is_warning=True)
    return table

"""Opening an input of any kind as a table, by its keys and by the choices that apply to all inputs."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kinsim.checks import as_list, numbers
from kinsim.errors import InputError, listing
from kinsim.file_keys import File, files_in
from kinsim.readers.cells.grids import ROW, Grid, grid_of_frame, read_bytes, sheets_of
from kinsim.readers.cells.large_files import lines_about
from kinsim.readers.cells.names import COUNTRY_COLUMNS, known_name, plain
from kinsim.readers.layout import rows, trajectories
from kinsim.readers.layout.headers import find_table
from kinsim.readers.layout.keys import with_keys
from kinsim.readers.layout.publishers import tidied
from kinsim.readers.layout.table import Table, matching
from kinsim.sexes import FEMALE, PEOPLE, SEXES, sex_named

Source = str | os.PathLike[str] | File | Any  # or a frame, a mapping of columns or an array
Finder = Callable[[Grid, File], Table]  # finds one kind of table in a grid


def is_array(source: Source) -> bool:
    return isinstance(source, np.ndarray | list | tuple | pl.Series)


def _tidy_table(grid: Grid, file: File) -> Table:
    return tidied(find_table(grid, file))


def _matrix(grid: Grid, file: File) -> Table:
    """Its header holds labels, which no recogniser may take for years or sexes."""
    return with_keys(find_table(grid, file))


class TableOpener(NamedTuple):
    """The choices that apply to every input. Each is opened for a `role`, which is what it was given as."""

    country: str | None = None
    sheet: str | Sequence[str] | None = None  # NAME for every workbook, or WHICH=NAME for one role or file
    encoding: str | None = None
    years: Sequence[int] | None = None  # of the columns of a two-dimensional array
    trajectory: str | None = None

    def table(self, source: Source, role: str, wanted: Sequence[str] = (), sex: int = FEMALE) -> Table:
        """The rows of one country, the usual variant and one sex. The title of fertility names women in any case."""
        table = self.table_of_all_sexes(source, role, wanted)
        return rows.of_sex(table, sex) if "mortality" in role or "sex" in table else table

    def table_of_all_sexes(self, source: Source, role: str, wanted: Sequence[str]) -> Table:
        table = rows.of_country(self._one_trajectory(source, role, wanted), self.country)
        return rows.of_stated_sex(rows.of_usual_variant(table))

    def has_both_sexes(self, source: Source, role: str, wanted: Sequence[str]) -> bool:
        return len(rows.sexes_in(self.table_of_all_sexes(source, role, wanted))) > 1

    def tables_by_sex(
        self, sources: Source, role: str, wanted: Sequence[str], lone_sex: int = FEMALE
    ) -> dict[int, Table]:
        """From one input of both sexes, or from one for each. An input that is alone, and not of both, serves one."""
        tables = [self.table_of_all_sexes(file, role, wanted) for file in files_in(sources)]
        held = [rows.sexes_in(table) for table in tables]
        if len(tables) == 1 and len(held[0]) < 2:
            return {lone_sex: rows.of_sex(tables[0], lone_sex)}
        if sorted(sex for sexes in held for sex in sexes) != list(range(len(SEXES))) or not all(held):
            raise _not_one_for_each_sex(tables, held, role)
        by_sex = {sex: rows.of_sex(table, sex) for table, sexes in zip(tables, held, strict=True) for sex in sexes}
        return dict(sorted(by_sex.items()))

    def table_of_any_country(self, source: Source, role: str, wanted: Sequence[str]) -> Table:
        """For a table that is borrowed: `country` chooses only if it has several."""
        table = self._one_trajectory(source, role, wanted)
        return rows.of_usual_variant(rows.of_country_if_several(table, self.country))

    def matrix(self, source: Source, role: str) -> Table:
        table = trajectories.one_trajectory(self.opened(source, role, _matrix), self.trajectory)
        header = {name: cell for name, cell in table.header.items() if name != trajectories.COLUMN}
        return replace(table, header=header).without(trajectories.COLUMN)

    def trajectories_in(self, source: Source, role: str, wanted: Sequence[str]) -> list[str]:
        """A matrix has no `wanted` columns."""
        if wanted and (split := self._split_file(source)):
            return split.labels
        return trajectories.labels_in(self.opened(source, role, _tidy_table if wanted else _matrix, wanted))

    def _one_trajectory(self, source: Source, role: str, wanted: Sequence[str]) -> Table:
        if split := self._split_file(source):
            return replace(split.table(self.trajectory), role=role)
        return trajectories.one_trajectory(self.opened(source, role, _tidy_table, wanted), self.trajectory)

    def _split_file(self, source: Source) -> trajectories.SplitFile | None:
        file = File.of(source)
        return trajectories.split_file(file, file.encoding or self.encoding)

    def opened(self, source: Source, role: str, finder: Finder, wanted: Sequence[str] = ()) -> Table:
        """The whole table. Of several sheets it takes the one that is named, or the only one with a `wanted` column."""
        file = File.of(source)
        if file.path is not None:
            return replace(self._sheet(file, file.path, role, finder, wanted), role=role)
        frame = _frame_of_array(file.file, role, self.years) if is_array(file.file) else file.file
        return replace(finder(grid_of_frame(frame, f"The {role} table"), file), role=role)

    def _sheet(self, file: File, path: Path, role: str, finder: Finder, wanted: Sequence[str]) -> Table:
        sheet, encoding = file.sheet or self._sheet_for(path, role), file.encoding or self.encoding
        if (
            finder is _tidy_table
            and sheet is None
            and (part := _part_of_large_file(file, path, self.country, encoding))
        ):
            return part
        tables = _tables(read_bytes(path), file, encoding, finder)
        named = [] if sheet is None else matching(list(tables), sheet)
        if named or (list(tables) == [""] and file.sheet is None) or (len(tables) == 1 and sheet is None):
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
        if not any(titles := usable or list(tables)):
            raise InputError(f"{path.name} {problem}. It is no workbook or archive of tables.")
        raise InputError(
            f"{path.name} {problem}. Choose one with --sheet: {listing(titles)}. "
            f"For this file alone, give it as {file.adding(sheet=titles[0])}"
        )

    def _sheet_for(self, path: Path, role: str) -> str | None:
        choices = [str(choice) for choice in as_list(self.sheet)]
        for which, _, name in (choice.partition("=") for choice in choices):
            if name and (which == path.name or plain(which) == plain(role)):
                return name
        general = [choice for choice in choices if "=" not in choice]
        if len(general) > 1:
            raise InputError("Several sheets are named. Say which is whose, as in --sheet mortality=2019.")
        return next(iter(general), None)


@lru_cache(maxsize=4)
def _tables(data: bytes, file: File, encoding: str | None, finder: Finder) -> dict[str, Callable[[], Table]]:
    """Kept by content, so that a sweep over the years of a file parses it once."""

    def table_of(grid: Callable[[], Grid]) -> Table:
        return finder(grid(), file)

    return {sheet: cache(partial(table_of, grid)) for sheet, grid in sheets_of(data, file.name, encoding).items()}


def _part_of_large_file(file: File, path: Path, country: str | None, encoding: str | None) -> Table | None:
    """All of one country's rows, and a sample of the others'. None unless it is a large file of several countries."""
    by_keys = [value for column, value in file.where.items() if known_name(column) in COUNTRY_COLUMNS]
    country = by_keys[0] if by_keys else None if country is None else str(country)
    if file.where if country is None else matching(list(file.labels.values()), country):
        return None  # the keys could find the country where the search for its name does not
    with suppress(OSError):  # the usual way of reading reports that
        return _part_of(file, path, path.stat().st_mtime_ns, country, encoding, bool(by_keys))
    return None


@lru_cache(maxsize=4)
def _part_of(
    file: File, path: Path, _modified: int, country: str | None, encoding: str | None, is_by_key: bool
) -> Table | None:
    if (lines := lines_about(path, country)) is None:
        return None
    grid = sheets_of(lines.text, path.name, encoding)[""]()
    numbered = pl.Series(ROW, lines.numbers[grid.cells[ROW].to_numpy() - 1], dtype=pl.UInt32)
    with suppress(InputError):
        table = _tidy_table(grid._replace(cells=grid.cells.with_columns(numbered)), file)
        if is_by_key or (rows.has_several_countries(table) and not rows.is_chosen_by_a_key(table)):
            return table
    return None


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


def _not_one_for_each_sex(tables: Sequence[Table], held: Sequence[list[int]], role: str) -> InputError:
    sources = " and ".join(table.source for table in tables)
    if len(tables) > len(SEXES) or all(held) or max(map(len, held)) > 1:
        return InputError(f"{sources} are all given as --{role}. Give one file, or one for each sex.")
    # A file's name is no proof of its sex, but it shows which way round to put the advice.
    hints = [
        SEXES[sexes[0]] if sexes else sex_named(table.file.name) for table, sexes in zip(tables, held, strict=True)
    ]
    women, men = tables[::-1] if hints[0] == "male" or hints[1] == "female" else tables
    return InputError(
        f"{sources} are both given as --{role}, so each must say its sex. If {women.source} has the {PEOPLE[FEMALE]}, "
        f"give --{role} {women.advice(sex='female')} --{role} {men.advice(sex='male')}"
    )

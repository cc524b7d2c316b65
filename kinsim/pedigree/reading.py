"""From a genealogy's file or frame to its columns by meaning, through the layer that opens all tables."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.files import as_polars
from kinsim.readers.cells.grids import NUMBER, ROW, Grid
from kinsim.readers.cells.names import plain
from kinsim.readers.layout.headers import Vocabulary, find_table, table_under
from kinsim.readers.layout.keys import CAUSE_AS_WRITTEN, with_keys
from kinsim.readers.layout.sources import TableOpener
from kinsim.readers.layout.table import Table, example_with

METADATA_KEY = "kinsim.pedigree"
LINE_IN_FILE = "__line"  # a passing column, by which errors name the row of the file
_SPELLINGS = {
    "id": "individual animal animalid person personid pid ego",
    "mother": "dam mom mum motherid momid damid",
    "father": "sire dad fatherid dadid sireid",
    "sex": "gender",
    "birth": "born birthyear birthdate yearofbirth dateofbirth yob dob",
    "death": "died deathyear deathdate yearofdeath dateofdeath yod dod",
    "exit": "",
}
_MEANINGS = {spelling: name for name, others in _SPELLINGS.items() for spelling in (name, *others.split())}
_OPTIONAL = ("cause", "focal")
_SOCSIM_WIDTH = 14
_SOCSIM_PLACES = {"id": 0, "mother": 5, "father": 6, "sex": 1, "birth": 4, "death": 12}


def _meaning_of(cell: str | None) -> str | None:
    return cell if cell in _OPTIONAL else _MEANINGS.get(plain(cell or ""))


_OF_PEDIGREES = Vocabulary(_meaning_of, (*_SPELLINGS, *_OPTIONAL), has_numbers=False)


class Opened(NamedTuple):
    """Text has `LINE_IN_FILE`. The columns that kinsim knows stay text, so that the ids 1.1 and 1.10 stay apart."""

    table: Table
    rows: pl.DataFrame  # under the file's own names, but for those that keys give
    found: dict[str, str]  # for each meaning, its column of the rows
    about: Mapping[str, Any]  # what kinsim saved with it


def opened(source: Any, sheet: str | None = None, encoding: str | None = None) -> Opened:
    """A frame or a Parquet file keeps its types, and all else is read as text."""
    file = File.of(source)
    if file.path is None:
        return _of_frame(as_polars(file.file, "The pedigree"), "The pedigree", file, {})
    try:
        with file.path.open("rb") as opening:
            is_parquet = opening.read(4) == b"PAR1"
        if is_parquet:
            about = json.loads(pl.read_parquet_metadata(file.path).get(METADATA_KEY, "{}"))
            return _of_frame(pl.read_parquet(file.path, glob=False), file.name, file, about)
    except InputError:
        raise
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{file.path} cannot be read as a pedigree: {str(error).splitlines()[0]}") from None
    table = TableOpener(sheet=sheet, encoding=encoding).opened(file, "pedigree", _table_of_text, ["id"])
    rows, found = _under_own_names(table)
    own = (name for name in rows.columns if name not in (LINE_IN_FILE, *(found.get(name) for name in _SPELLINGS)))
    return Opened(table, rows.with_columns(_typed(rows[name]) for name in own), found, {})


def _of_frame(frame: pl.DataFrame, source: str, file: File, about: Mapping[str, Any]) -> Opened:
    body = frame.rename({name: str(place) for place, name in enumerate(frame.columns)}).with_row_index(ROW, 1)
    table = with_keys(table_under(frame.columns, body, source, file, _OF_PEDIGREES), vocabulary=_OF_PEDIGREES)
    rows, found = _under_own_names(table)
    return Opened(replace(table, role="pedigree"), rows.drop(LINE_IN_FILE), found, about)


def _table_of_text(grid: Grid, file: File) -> Table:
    table = find_table(grid, file, _OF_PEDIGREES)
    if not any(table.header.values()) and not file.columns:
        if not _is_socsim(table):
            first = [cell for cell in table.cells.row(0)[1:] if cell]
            keys = table.advice(columns={"id": "COLUMN", "mother": "COLUMN"})
            raise InputError(
                f"{grid.source} has no header with an id and a mother. It starts with: {listing(first, most=15)}. "
                f"Keys can name each column, by its header or its number, as in {keys}{example_with('id')}"
            )
        table = _as_socsims(table)
    return with_keys(table, vocabulary=_OF_PEDIGREES)


def _under_own_names(table: Table) -> tuple[pl.DataFrame, dict[str, str]]:
    """Of two columns with one meaning, the one that has kinsim's very name for it is taken."""
    for name, cell in table.header.items():
        rivals = [table.header[rival] for rival in table.rivals.get(name, ()) if rival in table]
        if name not in table.stated and any(plain(cell) != name or (cell != name == plain(rival)) for rival in rivals):
            readings = ({name: column} for column in (name, *table.rivals[name]))
            raise table.two_readings(f"several columns for the {name}", *readings)
    names: dict[str, str] = {}
    for column, cell in table.header.items():
        is_displaced = cell in table.stated and column != cell
        if name := column if column in table.stated else f"own_{cell}" if is_displaced else cell:
            if name in names.values():
                raise InputError(f"{table.source} has two columns called {name}. Remove or rename one.")
            names[column] = name
    rows = table.without(CAUSE_AS_WRITTEN).cells.select(ROW, *names).rename({ROW: LINE_IN_FILE} | names)
    return rows, {name: names[name] for name in _SPELLINGS if name in names}


def _typed(column: pl.Series) -> pl.Series:
    """A column of the user's own, as numbers or truth values if all its cells are."""
    column = column.replace("NA", None)
    truths = column.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)
    for typed in (column.cast(pl.Int64, strict=False), column.cast(pl.Float64, strict=False), truths):
        if typed.count() == column.count() > 0:
            return typed
    return column


def _is_socsim(table: Table) -> bool:
    cells = table.cells.drop(ROW)
    return cells.width == _SOCSIM_WIDTH and all(column.str.contains(NUMBER).all() for column in cells)


def _as_socsims(table: Table) -> Table:
    """It has no header. Times are in months, 1 is a woman, and 0 means nobody, or not yet."""
    cells = table.cells.select(ROW, **{name: f"#{place}" for name, place in _SOCSIM_PLACES.items()})
    cells = cells.with_columns(
        pl.col("mother", "father", "death").replace("0", None),
        sex=pl.col("sex").replace_strict({"1": "female", "0": "male"}, default=None),
    )
    return replace(
        table,
        header={name: name for name in _SOCSIM_PLACES},
        cells=cells,
        file=table.file.adding(time="months"),
        made_of={name: f"column {place + 1}" for name, place in _SOCSIM_PLACES.items()},
    ).noting(f"{table.source} is read as SOCSIM's population, with months as years.")

"""From a genealogy's file to a frame, through the layer that reads encodings, delimiters, titles and workbooks."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.pedigree.columns import LINE_IN_FILE, meaning_of
from kinsim.readers.grids import NUMBER, ROW, Grid, read_bytes, sheets_of
from kinsim.readers.table import matching

METADATA_KEY = "kinsim.pedigree"
_LONGEST_PREAMBLE = 100
_SOCSIM_WIDTH = 14
_SOCSIM_PLACES = {"id": 0, "mother": 5, "father": 6, "sex": 1, "birth": 4, "death": 12}
_EXAMPLE = "\nA table like this would work:\n  id,mother,father,sex,birth,death\n  A,,,F,1950,2010\n  B,A,,M,1975,"


def opened(path: Path, sheet: str | None, encoding: str | None) -> tuple[pl.DataFrame, dict[str, Any], list[Note]]:
    """The table, what kinsim saved about it, and notes. Parquet keeps its types, and all else is read as text."""
    try:
        with path.open("rb") as file:
            if file.read(4) == b"PAR1":
                file.seek(0)
                return pl.read_parquet(file), json.loads(pl.read_parquet_metadata(path).get(METADATA_KEY, "{}")), []
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} cannot be read as a pedigree: {str(error).splitlines()[0]}") from None
    table, notes = _from_text(path, sheet, encoding)
    return table, {}, notes


def _from_text(path: Path, sheet: str | None, encoding: str | None) -> tuple[pl.DataFrame, list[Note]]:
    """The columns that kinsim knows stay text, so that the ids 1.1 and 1.10 stay apart."""
    grid = _one_grid(path, sheet, encoding)
    notes, rows = list(map(Note, grid.notes)), grid.cells.drop(ROW).head(_LONGEST_PREAMBLE).rows()
    scores = [len(set(map(meaning_of, filter(None, row))) - {None}) for row in rows]
    if max(scores, default=0) < 2:
        if _is_socsim(grid):
            return _from_socsim(grid), [Note(f"{grid.source} is read as SOCSIM's population, with months as years.")]
        first = listing([cell for cell in rows[0] if cell], most=15) if rows else "nothing"
        raise InputError(f"{grid.source} has no header with an id and a mother. It starts with: {first}.{_EXAMPLE}")

    place = scores.index(max(scores))
    header, body = _fitted(rows[place], grid.cells.slice(place + 1), grid)
    table = _without_other_rows(body, header).rename({ROW: LINE_IN_FILE})
    names = {column: name for column, name in zip(table.columns[1:], header, strict=True) if name}
    if len(set(names.values())) < len(names):
        twice = next(name for name in names.values() if header.count(name) > 1)
        raise InputError(f"{grid.source} has two columns called {twice}. Remove or rename one.")
    table = table.select(LINE_IN_FILE, *names).rename(names)
    return table.with_columns(_typed(table[name]) for name in names.values() if not meaning_of(name)), notes


def _one_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    sheets = sheets_of(read_bytes(path), path.name, encoding)
    named = list(sheets) if sheet is None else matching(list(sheets), sheet)
    if len(named) != 1:
        problem = "has several sheets" if sheet is None else f"has no sheet {sheet!r}"
        raise InputError(f"{path.name} {problem}. Choose one with --sheet: {listing(sheets)}.")
    return sheets[named[0]]()


def _fitted(header: tuple[str | None, ...], body: pl.DataFrame, grid: Grid) -> tuple[list[str | None], pl.DataFrame]:
    """R leaves its row names without a header cell. Any other cell beyond the header may have shifted its row."""
    width = max(place for place, cell in enumerate(header) if cell) + 1
    beyond = body.columns[1 + width :]
    if not (beyond and grid.was_split and (is_spilled := body[beyond[0]].is_not_null()).any()):
        return list(header), body
    if body[:, 1].to_list() == [str(number) for number in range(1, len(body) + 1)] and is_spilled.mean() > 0.5:  # type: ignore[operator]
        return [None, *header[:-1]], body
    row = body.filter(is_spilled)[ROW][0]
    raise InputError(
        f"{grid.source}, row {row} has more cells than the header. Put quotes round any that hold a comma."
    )


def _without_other_rows(body: pl.DataFrame, header: list[str | None]) -> pl.DataFrame:
    """Drop repeated headers, and lines of one cell of prose, such as comments and notes under the table."""
    columns = body.columns[1:]
    is_header = pl.all_horizontal(pl.col(column).eq_missing(cell) for column, cell in zip(columns, header, strict=True))
    is_alone = pl.sum_horizontal(pl.col(columns).is_not_null()) == 1
    is_prose = pl.coalesce(columns).str.contains(r"^[#`=*-]|:|\S+ \S+ \S+")
    return body.filter(~is_header & ~(is_alone & is_prose))


def _typed(column: pl.Series) -> pl.Series:
    """A column of the user's own, as numbers or truth values if all its cells are."""
    column = column.replace("NA", None)
    truths = column.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)
    for typed in (column.cast(pl.Int64, strict=False), column.cast(pl.Float64, strict=False), truths):
        if typed.count() == column.count() > 0:
            return typed
    return column


def _is_socsim(grid: Grid) -> bool:
    cells = grid.cells.drop(ROW)
    return cells.width == _SOCSIM_WIDTH and all(column.str.contains(NUMBER).all() for column in cells)


def _from_socsim(grid: Grid) -> pl.DataFrame:
    """It has no header. Times are in months, 1 is a woman, and 0 means nobody, or not yet."""
    cells = grid.cells.drop(ROW)
    table = pl.DataFrame({name: cells[:, place].cast(pl.Int64, strict=False) for name, place in _SOCSIM_PLACES.items()})
    return table.with_columns(
        pl.col("mother", "father").replace(0, None),
        sex=pl.col("sex").replace_strict({1: "female", 0: "male"}, default=None),
        birth=pl.col("birth") // 12,
        death=pl.col("death").replace(0, None) // 12,
    )

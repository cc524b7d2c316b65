"""Rates with a column `trajectory`, which holds draws from a forecast, a bootstrap or a posterior.

A large file is split by trajectory into a temporary file, once, so that memory does not grow with their number.
"""

import os
import re
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock

import polars as pl

from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.readers.cells.grids import ROW, Grid, grid_of_frame, sheets_of
from kinsim.readers.cells.large_files import UNREADABLE, blocks_of
from kinsim.readers.layout.headers import find_table
from kinsim.readers.layout.publishers import tidied
from kinsim.readers.layout.table import Table

COLUMN = "trajectory"
_PARQUET_ROWS = 50_000  # a Parquet file of more rows is split too, this many at a time


def labels_in(table: Table) -> list[str]:
    return list(dict.fromkeys(table.labels(COLUMN))) if COLUMN in table else []


def one_trajectory(table: Table, wanted: str | None) -> Table:
    """A table without the column serves every trajectory."""
    if COLUMN not in table:
        return table
    labels = pl.Series(table.labels(COLUMN))
    chosen = _chosen(table.source, labels.unique(maintain_order=True).to_list(), wanted)
    return table.with_cells(table.cells.filter(labels == chosen))


def _chosen(source: str, labels: list[str], wanted: str | None) -> str:
    if wanted is None and len(labels) > 1:
        raise InputError(
            f"{source} holds {len(labels):,} trajectories. Run them all with kinsim sweep, "
            f"or choose one with --trajectory: {listing(labels, most=5)}."
        )
    if wanted is not None and wanted not in labels:
        raise InputError(
            f"{source} has no trajectory {wanted}. It has: {listing(labels, most=8)}. "
            "All inputs with that column need the same trajectories."
        )
    return labels[0] if wanted is None else wanted


class SplitFile:
    """The rows of each trajectory, in a file without a name, which the system removes however the process ends."""

    def __init__(self, first: Table, column: str, parts: Iterator[pl.DataFrame]) -> None:
        self._empty, self._rows, self._lock = first.with_cells(first.cells.clear()), TemporaryFile(), Lock()  # noqa: SIM115
        weakref.finalize(self, self._rows.close)
        self._pieces: dict[str, list[tuple[int, int]]] = {}  # where each starts, and its length
        self._last: tuple[str, Table] | None = None
        for cells in parts:
            labelled = cells.with_columns(pl.Series(column, first.with_cells(cells).labels(column), pl.String))
            for (label,), rows in labelled.partition_by(column, as_dict=True).items():
                start = self._rows.seek(0, os.SEEK_END)
                length = self._rows.write(rows.write_csv(include_header=False).encode())
                self._pieces.setdefault(str(label), []).append((start, length))

    @property
    def labels(self) -> list[str]:
        return list(self._pieces)

    def table(self, wanted: str | None) -> Table:
        label, last = _chosen(self._empty.source, self.labels, wanted), self._last
        if last is None or last[0] != label:  # one file is opened several times, for each sex and each rate
            text = b"".join(self._read(*piece) for piece in self._pieces[label])
            cells = pl.read_csv(text, has_header=False, schema=self._empty.cells.schema)
            self._last = last = (label, tidied(self._empty.with_cells(cells)))
        return last[1]

    def _read(self, start: int, length: int) -> bytes:
        with self._lock:
            self._rows.seek(start)
            return self._rows.read(length)


def split_file(source: Path | File, encoding: str | None) -> SplitFile | None:
    """None unless it is a large file of text, or of Parquet, with that column."""
    file = File.of(source)
    if file.path is None:
        return None
    with suppress(*UNREADABLE):  # the usual way of reading reports that
        status = file.path.stat()
        return _split_file(file, file.path.absolute(), status.st_mtime_ns, status.st_size, encoding)
    return None


@lru_cache(maxsize=8)
def _split_file(file: File, path: Path, _modified: int, _size: int, encoding: str | None) -> SplitFile | None:
    header = file.columns.get(COLUMN, COLUMN)
    with path.open("rb") as opened:
        is_parquet = opened.read(4) == b"PAR1"
    grids = _grids_of_parquet(path, header) if is_parquet else _grids_of_text(file, path, header, encoding)
    if (first_grid := next(grids, None)) is None:
        return None
    first = find_table(first_grid, file)
    if len(columns := first.columns_called(header)) != 1 or any(
        first.columns_called(text) == columns for text in file.where
    ):
        return None
    return SplitFile(first, columns[0], chain([first.cells], (_cells_like(first, grid) for grid in grids)))


def _cells_like(first: Table, grid: Grid) -> pl.DataFrame:
    cells = find_table(grid, first.file).cells
    return pl.concat([first.cells.clear(), cells], how="diagonal").select(first.cells.columns)


def _grids_of_text(file: File, path: Path, column: str, encoding: str | None) -> Iterator[Grid]:
    """Each block under the file's own header, with the rows numbered as in the file."""
    header, n_lines = b"", 0
    for block in blocks_of(path):
        if not header and not re.search(re.escape(column.encode()), block[:20_000], re.IGNORECASE):
            return
        grid = sheets_of(header + block, path.name, encoding)[""]()
        yield grid._replace(cells=grid.cells.with_columns(pl.col(ROW) + (n_lines - header.count(b"\n"))))
        header = header or b"".join(block.splitlines(keepends=True)[: find_table(grid, file).header_row])
        n_lines += block.count(b"\n")


def _grids_of_parquet(path: Path, column: str) -> Iterator[Grid]:
    try:
        scan = pl.scan_parquet(path, glob=False)
        n_rows, names = scan.select(pl.len()).collect().item(), [name.lower() for name in scan.collect_schema()]
    except pl.exceptions.PolarsError:  # the usual way of reading says what is wrong
        return
    if n_rows <= _PARQUET_ROWS or column.lower() not in names:
        return
    for first_row in range(0, n_rows, _PARQUET_ROWS):
        grid = grid_of_frame(scan.slice(first_row, _PARQUET_ROWS).collect(), path.name)
        yield grid._replace(cells=grid.cells.with_columns(pl.col(ROW) + first_row))

"""The folder of a sweep while it runs: a record of what is being run, and a file for each finished piece."""

import json
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from experiments.config import read_record
from experiments.results import RECORD, UNFINISHED_SWEEP, earlier_files, remove
from experiments.sweeps.pieces import Piece
from kinsim.files import replacing

_VERDICT_KEY = "kinsim.verdict"
_ROWS_IN_MEMORY = 10_000


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._pieces = folder, folder / UNFINISHED_SWEEP

    def earlier(self) -> dict[str, Any] | None:
        """The record of what is in the folder, finished or not."""
        paths = [path for path in (self.folder / RECORD, self._pieces / RECORD) if path.is_file()]
        return read_record(paths[0]) if paths else None

    @property
    def is_finished(self) -> bool:
        return (self.folder / RECORD).is_file()

    def start(self, record: dict[str, Any]) -> None:
        """Clear all earlier results, their records first, so that no kill can leave them looking valid."""
        earlier = earlier_files(self.folder)
        for path in (self._pieces / RECORD, self.folder / RECORD, *earlier):
            if path.exists():
                remove(path)
        with replacing(self._pieces / RECORD) as temporary:
            temporary.write_text(json.dumps(record), encoding="utf-8")

    def drop_pieces(self) -> None:
        if self._pieces.exists():
            remove(self._pieces)

    def _path(self, index: int) -> Path:
        return self._pieces / f"{index:05}.parquet"

    def save(self, index: int, piece: Piece) -> None:
        with replacing(self._path(index)) as temporary:
            piece.summary.write_parquet(temporary, metadata={_VERDICT_KEY: json.dumps([piece.agrees, piece.verdict])})

    def verdict(self, index: int) -> tuple[bool | None, str] | None:
        """That of a finished piece; None if it is missing or damaged."""
        try:
            with self._path(index).open("rb") as file:
                agrees, text = json.loads(pl.read_parquet_metadata(file)[_VERDICT_KEY])
        except (OSError, KeyError, pl.exceptions.PolarsError):
            return None
        return agrees, text

    def scan(self, index: int) -> pl.LazyFrame:
        return pl.scan_parquet(self._path(index), glob=False)


def write_stacked(part: Callable[[int], pl.LazyFrame], n_parts: int, path: Path) -> None:
    """Write tables one below the other. They pass through files, as one query over all would grow with their number."""
    empty = pl.DataFrame()
    for index in range(n_parts):
        empty = pl.concat([empty, pl.DataFrame(schema=part(index).collect_schema())], how="diagonal_relaxed")
    with TemporaryDirectory(dir=path.parent) as folder:
        paths = [Path(folder, f"{index}.parquet") for index in range(n_parts)]
        for index, each in enumerate(paths):
            pl.concat([empty, part(index).collect()], how="diagonal_relaxed").write_parquet(each)
        pl.scan_parquet(paths, glob=False).sink_parquet(path, row_group_size=_ROWS_IN_MEMORY)

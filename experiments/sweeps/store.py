"""The folder of a sweep while it runs: a record of what is being run, and a file for each finished piece."""

import json
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from experiments.agreement.comparison import Power
from experiments.folders import UNFINISHED_SWEEP, earlier_files, holds_results, remove
from experiments.records import RECORD, read_record, recorded_settings
from experiments.sweeps.pieces import Piece, Verdict
from kinsim.errors import InputError
from kinsim.files import replacing

_VERDICT_KEY = "kinsim.verdict"
_ROWS_IN_MEMORY = 10_000


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._pieces = folder, folder / UNFINISHED_SWEEP

    @property
    def is_finished(self) -> bool:
        return (self.folder / RECORD).is_file()

    def record_to_resume(self, overwrite: bool) -> dict[str, Any] | None:
        """That of the sweep in the folder, finished or not. `overwrite` gives up all but one that was interrupted."""
        paths = [path for path in (self.folder / RECORD, self._pieces / RECORD) if path.is_file()]
        if not paths or (overwrite and self.is_finished):
            return None
        try:
            return read_record(paths[0])
        except InputError:
            if overwrite:
                return None
            raise

    def resume_or_start(self, earlier: dict[str, Any] | None, record: dict[str, Any], overwrite: bool) -> None:
        """Keep what is in the folder only if it belongs to the sweep that this record describes."""
        if difference := self._difference(earlier, record):
            if not overwrite and (earlier or holds_results(self.folder)):
                raise InputError(
                    f"{self.folder} holds results {difference}. Choose another --out, or start again with --overwrite."
                )
            self._start(record)
        elif earlier and self.is_finished:
            if self._pieces.exists():
                remove(self._pieces)
            for path in (self.folder / name for name in earlier.get("files", [])):
                if not path.exists():
                    raise InputError(f"{path} is missing. Start again with --overwrite.")

    def keeps_usual_n(self, earlier: dict[str, Any] | None, record: dict[str, Any], overwrite: bool) -> bool:
        """Whether the folder's sweep was run with the engine's own n, and is not about to be replaced."""
        is_replaced = overwrite and self._difference(earlier, record)
        return earlier is not None and "n" not in earlier["config"] and not is_replaced

    def _difference(self, earlier: dict[str, Any] | None, record: dict[str, Any]) -> str | None:
        """How what is in the folder differs from this sweep, if it does."""
        if earlier is None or earlier.get("command") != "sweep":
            return "of another kind"
        new = record["config"]
        old = earlier["config"] | {key: value for key, value in recorded_settings(earlier).items() if key in new}
        if keys := [key for key in {**old, **new} if json.dumps(old.get(key)) != json.dumps(new.get(key))]:
            return f"of a config that has since changed in: {', '.join(keys)}"
        if paths := [path for path, digest in record["inputs"].items() if earlier["inputs"].get(path) != digest]:
            return f"from before {Path(paths[0]).name} changed"
        if not self.is_finished and earlier["versions"].get("kinsim") != record["versions"].get("kinsim"):
            return f"that kinsim {earlier['versions'].get('kinsim')} left unfinished"
        return None

    def _start(self, record: dict[str, Any]) -> None:
        """Clear all earlier results, their records first, so that no kill can leave them looking valid."""
        for path in (self._pieces / RECORD, self.folder / RECORD, *earlier_files(self.folder)):
            if path.exists():
                remove(path)
        with replacing(self._pieces / RECORD) as temporary:
            temporary.write_text(json.dumps(record), encoding="utf-8")

    def _path(self, index: int, table: str = "") -> Path:
        return self._pieces / f"{index:05}{table}.parquet"

    def save(self, index: int, piece: Piece) -> None:
        """The summary comes last, as it marks the piece as finished."""
        if piece.totals is not None:
            with replacing(self._path(index, "totals")) as temporary:
                piece.totals.write_parquet(temporary)
        with replacing(self._path(index)) as temporary:
            piece.summary.write_parquet(temporary, metadata={_VERDICT_KEY: json.dumps(piece.verdict)})

    def verdict(self, index: int) -> Verdict | None:
        """That of a finished piece; None if it is missing or damaged."""
        try:
            with self._path(index).open("rb") as file:
                agrees, message, power = json.loads(pl.read_parquet_metadata(file)[_VERDICT_KEY])
        except (OSError, KeyError, ValueError, pl.exceptions.PolarsError):
            return None
        return Verdict(agrees, message, Power(*power))

    def scan(self, index: int) -> pl.LazyFrame:
        return pl.scan_parquet(self._path(index), glob=False)

    def totals(self, index: int) -> pl.LazyFrame | None:
        return pl.scan_parquet(path, glob=False) if (path := self._path(index, "totals")).exists() else None


def write_stacked(part: Callable[[int], pl.LazyFrame], n_parts: int, path: Path) -> None:
    """Write tables one below the other. They pass through files, as one query over all would grow with their number."""
    schemas = dict.fromkeys(tuple(part(index).collect_schema().items()) for index in range(n_parts))
    empty = pl.concat([pl.DataFrame(schema=dict(schema)) for schema in schemas], how="diagonal_relaxed")
    with TemporaryDirectory(dir=path.parent) as folder:
        paths: list[Path] = []
        rows = empty
        for index in range(n_parts):
            rows = pl.concat([rows, part(index).collect()], how="diagonal_relaxed", rechunk=True)
            if len(rows) >= _ROWS_IN_MEMORY or index == n_parts - 1:
                paths.append(Path(folder, f"{index}.parquet"))
                rows.write_parquet(paths[-1])
                rows = empty
        pl.scan_parquet(paths, glob=False).sink_parquet(path, row_group_size=_ROWS_IN_MEMORY)

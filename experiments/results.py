"""Opening a folder of results."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from experiments.folders import UNFINISHED_SWEEP
from experiments.records import RECORD, read_record
from kinsim.errors import InputError, listing
from kinsim.files import unguarded_columns

if TYPE_CHECKING:
    from kinsim.pedigree import Pedigree

_TYPES = {
    "kin": pl.String,
    "count": pl.String,
    "agrees": pl.Boolean,
    **dict.fromkeys(("age_focal", "k", "n", "year"), pl.Int64),
}


def load(folder: str | Path) -> "Results":
    """Open the results of any command again."""
    path = Path(folder).parent if Path(folder).name == RECORD else Path(folder)
    if not (path / RECORD).is_file():
        if (path / UNFINISHED_SWEEP).exists():
            raise InputError(f"The sweep in {path} is not finished. Run the same command again to go on with it.")
        raise InputError(f"{path} holds no {RECORD}. Give the --out folder of a finished run.")
    return Results(path, read_record(path / RECORD))


class Results:
    """A folder of results. Each table is read when it is first used.

    Attributes:
        folder: Where they are.
        record: The content of `run.json`.
        agrees: The verdict; None if nothing was judged.
        verdict: The verdict in words.
    """

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        self.folder, self.record = folder, record
        verdict = record.get("verdict") or {}
        self.agrees: bool | None = verdict.get("agrees")
        self.verdict: str = verdict.get("message", "")

    def table(self, name: str) -> pl.DataFrame:
        """Any of the folder's tables, by its file name with or without the ending."""
        tables = {Path(file).stem: file for file in self.record.get("files", []) if file.endswith((".csv", ".parquet"))}
        if Path(name).stem not in tables:
            raise InputError(f"{self.folder} has no table {name}. It has: {listing(tables) or 'none'}.")
        path = self.folder / tables[Path(name).stem]
        try:
            if path.suffix == ".parquet":
                return pl.read_parquet(path, glob=False)
            frame = pl.read_csv(path, infer_schema_length=None, glob=False)
        except (OSError, pl.exceptions.PolarsError):
            raise InputError(f"{path} is missing or damaged. Repeat the run from its {RECORD}.") from None
        empty = {column.name: _TYPES.get(column.name, pl.Float64) for column in frame if column.is_null().all()}
        return unguarded_columns(frame.cast(empty))  # type: ignore[arg-type]

    @cached_property
    def summary(self) -> pl.DataFrame:
        """`summary.csv`, or a sweep's `sweep.parquet`."""
        return self.table("sweep" if self.record.get("command") == "sweep" else "summary")

    @cached_property
    def distribution(self) -> pl.DataFrame:
        return self.table("distribution")

    @cached_property
    def structure(self) -> pl.DataFrame:
        return self.table("structure")

    @cached_property
    def differences(self) -> pl.DataFrame:
        return self.table("differences")

    @cached_property
    def totals(self) -> pl.DataFrame:
        return self.table("totals")

    @cached_property
    def uncertainty(self) -> pl.DataFrame:
        return self.table("uncertainty")

    @cached_property
    def pedigree(self) -> "Pedigree":
        from kinsim.pedigree import Pedigree

        if "pedigree.parquet" not in self.record.get("files", []):
            raise InputError(f"{self.folder} has no pedigree. Repeat the run with --pedigree.")
        return Pedigree.load(self.folder / "pedigree.parquet")

    def __repr__(self) -> str:
        files = listing([*self.record.get("files", []), RECORD], most=8)
        place = f"Results of kinsim {self.record.get('command')} are in {self.folder}: {files}"
        return "\n".join([self.verdict, *self.record.get("notes", []), place]).lstrip()

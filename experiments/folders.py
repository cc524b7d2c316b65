"""Writing a folder of results: whole or not at all, and without losing what was there."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import chain, count
from pathlib import Path
from typing import Any

import polars as pl

from experiments.locks import keeping_locks, locked, remove_if_empty
from experiments.records import RECORD, read_record
from kinsim.errors import InputError
from kinsim.files import replacing, write_csv, write_error

UNFINISHED_SWEEP = "sweep.unfinished"
FAULTS = "faults.csv"
_RUNS = Path("runs")
_ROWS_AT_ONCE = 600_000
_USUAL_TABLES = ("summary.csv", "distribution.csv", "structure.parquet", "sweep.parquet", "differences.parquet")
_USUAL_FILES = (RECORD, "report.html", "pedigree.parquet", "totals.csv", "uncertainty.csv", *_USUAL_TABLES)

Content = pl.DataFrame | Iterator[pl.DataFrame] | str | Callable[[Path], object]  # a large table comes in parts
Extras = Mapping[str, Callable[[Path], object]]  # files that are made once the tables are safe


def earlier_files(folder: Path) -> list[Path]:
    """The results in a folder, by its record. Other files there are never removed."""
    names = [RECORD, UNFINISHED_SWEEP]
    with suppress(InputError):
        names += [Path(str(name)).name for name in read_record(folder / RECORD).get("files", [])]
    return [folder / name for name in dict.fromkeys(names) if name not in ("", "..") and (folder / name).exists()]


def holds_results(folder: Path) -> bool:
    """Whether any file there looks like a finished result, with or without its record."""
    return any(os.path.lexists(folder / name) for name in _USUAL_FILES)


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.name == UNFINISHED_SWEEP else path.unlink(missing_ok=True)


def require_free(out: str | Path | None, overwrite: bool) -> None:
    """Refuse, before any work is done, a place where results could not go, or to which another run is writing."""
    if out is None:
        return
    nearest = next(path for path in (Path(out), *Path(out).absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written. Choose another --out.")
    with locked(Path(out)):
        if not overwrite and (holds_results(Path(out)) or os.path.lexists(Path(out, UNFINISHED_SWEEP))):
            raise InputError(f"{out} holds earlier results. Choose another --out, or replace them with --overwrite.")


def new_folder() -> Path:
    """An empty folder under `runs/`, named after the time."""
    stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    for attempt in count(1):
        folder = _RUNS / (stamp if attempt == 1 else f"{stamp}_{attempt}")
        try:
            folder.mkdir(parents=True)
            return folder
        except FileExistsError:
            continue
        except OSError as error:
            raise write_error(folder, error) from None
    raise AssertionError


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder on the same disk, which leaves no trace."""
    staging = folder / f".partial-{os.getpid()}"
    try:
        staging.mkdir(parents=True, exist_ok=True)
        yield staging
    except (OSError, pl.exceptions.ComputeError) as error:
        raise write_error(folder, error) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def publish(
    out: str | Path | None, files: Mapping[str, Content], extras: Extras, record: Mapping[str, Any], overwrite: bool
) -> Path:
    """Put results in a folder, by default a new one, unless another run is writing there."""
    with _chosen_or_new(out) as folder:
        require_free(folder, overwrite)
        with locked(folder):
            if _is_list_of_faults(folder / FAULTS):
                (folder / FAULTS).unlink()
            write_folder(folder, files, record, overwrite, to_follow=extras)
            add_extras(folder, extras)
    return folder


def write_faults(out: str | Path | None, faults: pl.DataFrame) -> Path:
    """Those of a genealogy that was refused. They are no results, so a later run may replace them."""
    path = (new_folder() if out is None else Path(out)) / FAULTS
    if path.exists() and not _is_list_of_faults(path):
        path = new_folder() / FAULTS
    with replacing(path, overwrite=True) as temporary:
        write_csv(faults, temporary)
    return path


def _is_list_of_faults(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.readline().startswith(b"file,row,id,kind,fault,dropped") and not (path.parent / RECORD).exists()
    return False


@contextmanager
def _chosen_or_new(out: str | Path | None) -> Iterator[Path]:
    """A new folder is removed if it stays empty."""
    if out is not None:
        yield Path(out)
        return
    with ExitStack() as afterwards:
        if not _RUNS.exists():
            afterwards.callback(remove_if_empty, _RUNS)
        afterwards.callback(remove_if_empty, folder := new_folder())
        with keeping_locks():  # only this long, or the lock's file would keep the folder from being empty
            yield folder


def add_extras(folder: Path, extras: Extras) -> None:
    """Add files to finished results, one at a time, so that a failure in one loses nothing else."""
    record, failures = read_record(folder / RECORD), []
    for name, write in extras.items():
        try:
            with replacing(folder / name) as temporary:
                write(temporary)
        except Exception as error:
            error.add_note(f"{name} was not written. The tables are saved in {folder}.")
            failures.append(error)
            continue
        record["files"].append(name)
        with replacing(folder / RECORD) as temporary:
            _write(_as_json(record), temporary)
    if failures:
        raise failures[0]


def text_file(make_text: Callable[[], str]) -> Callable[[Path], object]:
    return lambda path: _write(make_text(), path)


def _as_json(record: Mapping[str, Any]) -> str:
    return json.dumps(record, indent=2, ensure_ascii=False) + "\n"


def write_folder(
    folder: Path,
    files: Mapping[str, Content],
    record: Mapping[str, Any],
    overwrite: bool,
    to_follow: Iterable[str] = (),
) -> None:
    """Write every file aside, then move them all into place, with `run.json` last. The folder must be `locked`."""
    everything = {**files, RECORD: _as_json({**record, "files": list(files)})}
    with _staging(folder) as staging:
        for name, content in everything.items():
            _write(content, staging / name)
        earlier, inputs = earlier_files(folder), {Path(path).resolve() for path in record["inputs"]}
        for path in [*earlier, *(folder / name for name in (*everything, *to_follow))]:
            if path.resolve() in inputs:
                raise InputError(f"{path} is an input, and would be lost. Choose another --out.")
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists. Choose another --out, or replace it with --overwrite.")
        (folder / RECORD).unlink(missing_ok=True)
        for name in everything:
            (staging / name).replace(folder / name)
        for path in earlier:
            if path.name not in everything:
                remove(path)


def _write(content: Content, path: Path) -> None:
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif isinstance(content, pl.DataFrame):
        _write_table(iter([content]), path)
    elif isinstance(content, Iterator):
        _write_table(content, path)
    else:
        content(path)


def _write_table(parts: Iterator[pl.DataFrame], path: Path) -> None:
    """One part below the other, with only a few in memory at a time."""
    if path.suffix == ".csv":
        with path.open("wb") as file:
            for place, part in enumerate(parts):
                write_csv(part, file, header=place == 0)
        return
    first = next(parts)
    while len(first) < _ROWS_AT_ONCE:
        if (following := next(parts, None)) is None:
            first.write_parquet(path)
            return
        first = first.vstack(following)
    _write_long_parquet(first, parts, path)


def _write_long_parquet(first: pl.DataFrame, others: Iterator[pl.DataFrame], path: Path) -> None:
    from pyarrow.parquet import ParquetWriter  # it is slower than polars, but polars cannot add to a file

    schema = first.head(0).to_arrow().schema
    repeating = [name for name, kind in first.schema.items() if not kind.is_float()]
    with path.open("wb") as file, ParquetWriter(file, schema, compression="zstd", use_dictionary=repeating) as writer:
        for part in chain([first], others):
            writer.write_table(part.to_arrow())

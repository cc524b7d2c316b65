"""Writing a folder of results, whole or not at all, without losing anything that was there."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from experiments.records import RECORD, read_record
from kinsim.errors import InputError
from kinsim.files import replacing, write_csv, write_error

UNFINISHED_SWEEP = "sweep.unfinished"
_LOCK = ".lock"
_USUAL_TABLES = ("summary.csv", "distribution.csv", "structure.parquet", "sweep.parquet", "differences.parquet")
_USUAL_FILES = (RECORD, "report.html", "pedigree.parquet", "totals.csv", "uncertainty.csv", *_USUAL_TABLES)

Content = pl.DataFrame | str | Callable[[Path], object]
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


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of a folder. The system frees the lock however the process ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another sweep is writing to {folder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise write_error(folder, error) from None
    try:
        yield
    finally:
        lock.release()


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.name == UNFINISHED_SWEEP else path.unlink(missing_ok=True)


def require_free(out: str | Path | None, overwrite: bool) -> None:
    """Refuse, before any work is done, a place where results could not go."""
    if out is None:
        return
    nearest = next(path for path in (Path(out), *Path(out).absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written. Choose another --out.")
    if not overwrite and (holds_results(Path(out)) or os.path.lexists(Path(out, UNFINISHED_SWEEP))):
        raise InputError(f"{out} holds earlier results. Choose another --out, or replace them with --overwrite.")


def new_folder() -> Path:
    """An empty folder under `runs/`, named after the time."""
    stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    for attempt in count(1):
        folder = Path("runs") / (stamp if attempt == 1 else f"{stamp}_{attempt}")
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
    staging = (
        folder / f".partial-{os.getpid()}"
        if folder.is_dir()
        else folder.with_name(f".{folder.name}.partial-{os.getpid()}")
    )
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
    """Put results in a folder, by default a new one, unless a sweep is running there."""
    require_free(out, overwrite)
    folder = new_folder() if out is None else Path(out)
    try:
        with locked(folder) if os.path.lexists(folder / _LOCK) else nullcontext():
            write_folder(folder, files, record, overwrite, to_follow=extras)
            add_extras(folder, extras)
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()
    return folder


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
    """Write every file aside, then move them all into place, with `run.json` last."""
    everything = {**files, RECORD: _as_json({**record, "files": list(files)})}
    with _staging(folder) as staging:
        for name, content in everything.items():
            _write(content, staging / name)
        if not folder.is_dir():
            staging.rename(folder)
            return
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
    elif not isinstance(content, pl.DataFrame):
        content(path)
    elif path.suffix == ".csv":
        write_csv(content, path)
    else:
        content.write_parquet(path)

"""Writing files whole or not at all, and taking tables from other libraries."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from kinsim.errors import InputError

# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = r"'*[=+\-@\t\r]"


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` only once it is written in full."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except (OSError, pl.exceptions.ComputeError) as error:
        raise write_error(path, error) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write_error(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or str(error).splitlines()[0]
    return InputError(f"{path} cannot be written: {reason}. Free some space, or choose another --out.")


def write_csv(frame: pl.DataFrame, file: Path | BinaryIO, header: bool = True) -> None:
    """Write with full precision, and with an apostrophe before any text that a spreadsheet would run."""
    frame.with_columns(pl.col(pl.String).str.replace(f"^({_FORMULA})", "'$1")).write_csv(file, include_header=header)


def unguarded_columns(frame: pl.DataFrame) -> pl.DataFrame:
    """A table as it was before `write_csv`."""
    return frame.with_columns(pl.col(pl.String).str.replace(f"^'({_FORMULA})", "$1"))


def unguarded(text: str) -> str:
    """Text as it was before `write_csv`."""
    return text[1:] if re.match(f"'{_FORMULA}", text) else text


def as_polars(table: Any, name: str) -> pl.DataFrame:
    """A polars frame from one, from a pandas frame, or from a mapping of columns."""
    if isinstance(table, pl.DataFrame):
        return table
    if hasattr(table, "iloc"):
        columns = table.astype(object).where(table.notna(), None)
        table = {str(column): values.tolist() for column, values in columns.items()}
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a polars or pandas frame, or a mapping of columns.")
    try:
        return pl.DataFrame(dict(table), strict=False)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name} is not a table: {str(error).splitlines()[0]}") from None

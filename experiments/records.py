"""`run.json`: the record that describes a folder of results, and that alone can replay it."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from experiments.settings import INCIDENTAL
from kinsim import defaults
from kinsim.errors import InputError
from kinsim.notes import Note, Reading
from kinsim.readers.cells.grids import decoded

RECORD = "run.json"
RECORD_VERSION = 3
# Flags that repeat what was always done up to a format: 1 kept age groups of one width, and 2 split them evenly.
_AS_IN_OLDER_FORMATS = {"keep_age_groups": 1, "split_evenly": 2}
_PACKAGES = ("kinsim", "numpy", "scipy", "numba", "polars", "mesa")
_LARGEST_CONFIG = 10_000_000
_LARGE_INPUT = 4_000_000


def record_of(command: str, config: Mapping[str, Any], inputs: Mapping[str, str], **more: Any) -> dict[str, Any]:
    """What `run.json` holds, apart from the list of files."""
    settings = {key: value for key, value in config.items() if key not in INCIDENTAL}
    opening = {"format_version": RECORD_VERSION, "command": command, "versions": _versions(), "config": settings}
    return opening | {"seed": settings.get("seed"), "inputs": dict(inputs), "verdict": None} | more


def assumed(rates_lines: Iterable[str], readings: Iterable[Reading], notes: Iterable[object]) -> dict[str, list[Any]]:
    """The entries of a record for what its numbers assume. The `notes` are repeated wherever those are printed."""
    texts = list(dict.fromkeys(map(str, notes)))
    read = [reading._asdict() for reading in dict.fromkeys(readings)]
    return {"read": read, "assumptions": [*rates_lines, *(f"  - {text}" for text in texts)], "notes": texts}


def readings_in(record: Mapping[str, Any]) -> list[Reading]:
    return [Reading(**row) for row in record.get("read", [])]


def hashes_of(paths: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each input."""
    hashes = {}
    for path in dict.fromkeys(paths):
        try:
            status = Path(path).stat()
            is_large = status.st_size > _LARGE_INPUT  # a sweep looks at its inputs after every scenario
            hashes[path] = (_known_hash if is_large else _hash)(
                path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            )
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    return hashes


def _hash(path: str, *_status: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


_known_hash = lru_cache(maxsize=16)(_hash)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def read_config_text(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_CONFIG:
            raise InputError(f"{path.name} is too large for a config. Give rates with --rates.")
        return decoded(path.read_bytes(), path.name, None)[0]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def recorded_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    """The settings under which this version does what the recorded run did."""
    settings = dict(record["config"])
    parts = [settings, settings.get("sweep") or {}, *(settings.get("scenarios") or [])]
    reads_ages = any(key in part for part in parts if isinstance(part, Mapping) for key in ("rates", "mortality"))
    has_rates = reads_ages or any(key in settings for key in ("matu", "matrix"))
    if record["format_version"] <= 2 and "country" in settings and not has_rates:  # it did not yet mean the UN's rates
        settings.setdefault("life_expectancy", defaults.LIFE_EXPECTANCY)
    return settings | {
        key: True for key, last in _AS_IN_OLDER_FORMATS.items() if reads_ages and record["format_version"] <= last
    }


def notes_on_replay(record: Mapping[str, Any]) -> tuple[Note, ...]:
    """Results have been corrected only in sweeps, where files were read, and where births came after survival."""
    may_differ = record.get("inputs") or "sweep" in record["config"] or record["config"].get("census") == "post"
    if record["format_version"] == RECORD_VERSION or not may_differ:
        return ()
    text = "This repeats a run of an earlier release. If its result has been corrected since, its families differ too."
    return (Note(f"{text} The manual's page on upgrading lists the corrections."),)


def read_record(path: Path) -> dict[str, Any]:
    """A `run.json`, in a format that this version knows."""
    try:
        record = json.loads(read_config_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    if (
        not isinstance(record, dict)
        or not isinstance(record.get("format_version"), int)
        or not isinstance(record.get("config"), dict)
        or not isinstance(record.get("inputs", {}), dict)
    ):
        raise InputError(f"{path} is not a record of a run: check its format_version, config and inputs.")
    if record["format_version"] > RECORD_VERSION:
        raise InputError(f"{path} has format {record['format_version']}, newer than this kinsim knows. Upgrade kinsim.")
    return record

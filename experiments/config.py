"""Configs: finding one, checking its keys and values, and laying options over it."""

import hashlib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from experiments.options import MODEL, RATES, SETTINGS, TIME, keys_of
from kinsim.errors import InputError, listing, unknown
from kinsim.readers.decoding import decoded

RECORD_VERSION = 2
DEFAULT = "default"
_LARGEST_CONFIG = 10_000_000
_SOURCES = (("rates",), ("mortality", "fertility"), ("matu", "matf"))
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip")
_OTHER_KEYS = ("description", "sweep", "scenarios")


def _number(value: Any) -> Any:
    """Besides plain numbers: 1e6, 100_000 and 1/2.04."""
    if isinstance(value, bool):
        raise ValueError
    if not isinstance(value, str) or not re.fullmatch(r"\s*[-+]?[\d_.]+([eE][-+]?\d{1,3})?(\s*/\s*[\d_.]+)?\s*", value):
        return value.item() if hasattr(value, "item") else value
    top, _, bottom = value.replace("_", "").partition("/")
    if bottom:
        return float(top) / float(bottom) if float(bottom) else value
    return int(exact) if (exact := Fraction(top)).denominator == 1 else float(top)


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part for part in re.split(r",(?![^\[]*\])", value) if part.strip()]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]


def _text(value: Any) -> Any:
    return str(value).strip() if isinstance(value, str | int | os.PathLike) and not isinstance(value, bool) else value


_Integer = Annotated[int, pydantic.BeforeValidator(_number)]
_Number = Annotated[pydantic.FiniteFloat, pydantic.BeforeValidator(_number)]
_Text = Annotated[str, pydantic.BeforeValidator(_text), pydantic.Field(min_length=1)]
_Many = (pydantic.BeforeValidator(_listed), pydantic.Field(min_length=1))
KINDS: dict[str, tuple[Any, str]] = {
    "file": (_Text, "the path of a file"),
    "path": (_Text, "a path"),
    "text": (_Text, "text"),
    "integer": (_Integer, "a whole number"),
    "number": (_Number, "a number, with a decimal point"),
    "flag": (bool, "true or false"),
    "switch": (bool, "true or false"),
    "integers": (Annotated[list[_Integer], *_Many], "whole numbers, such as 0,30,60"),
    "numbers": (Annotated[list[_Number], *_Many], "one number or several, such as 0.98,0.02"),
    "names": (Annotated[list[_Text], *_Many], "names, with commas between them"),
}


@cache
def _adapter(kind: str) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(KINDS[kind][0])


def checked(settings: Mapping[str, Any], where: str, folder: Path) -> dict[str, Any]:
    """Settings with known keys, values of the right kind, and absolute paths. `where` is empty for options."""
    values = {}
    for key, value in settings.items():
        if key not in SETTINGS:
            raise InputError(f"{where}{unknown('key', key, [*SETTINGS, *_OTHER_KEYS])}")
        if value is None:
            continue
        kind = SETTINGS[key].kind
        try:
            values[key] = _adapter(kind).validate_python(value)
        except pydantic.ValidationError:
            name = where + key if where else "-n" if key == "n" else "--" + key.replace("_", "-")
            raise InputError(f"{name} is {value!r}. It must be {KINDS[kind][1]}.") from None
        if kind in ("file", "path"):
            path = values[key] if os.sep == "\\" or not where else values[key].replace("\\", "/")
            values[key] = os.path.normpath(folder.absolute() / os.path.expanduser(path))  # noqa: PTH111
    return values


@dataclass(frozen=True)
class Config:
    """Checked settings. A key that was not given is absent, so that each default lives where it is used."""

    settings: dict[str, Any]
    source: str = ""
    folder: Path = Path()
    description: str = ""
    sweep: dict[str, Any] = field(default_factory=dict)
    scenarios: list[dict[str, Any]] = field(default_factory=list)
    recorded_hashes: dict[str, str] = field(default_factory=dict)  # by path, if this is an earlier run's record

    def get(self, key: str, default: Any = None) -> Any:
        return self.settings.get(key, default)

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: self.settings[key] for key in keys if key in self.settings}

    def overridden(self, changes: Mapping[str, Any]) -> Self:
        """With checked settings laid over it. Those that a change makes meaningless are dropped."""
        dropped: set[str] = set()
        for source in _SOURCES:
            if changes.keys() & source:
                others = {key for other in _SOURCES if other != source for key in other}
                dropped |= {*keys_of(MODEL), *others}
                if self.settings.keys() & others:
                    dropped |= {*keys_of(RATES, TIME)}
        for alternatives in (keys_of(TIME), ("ages", "max_age")):
            if changes.keys() & alternatives:
                dropped |= {*alternatives}
        if "litter_sizes" in changes:
            dropped.add("births")
        kept = {key: value for key, value in self.settings.items() if key not in dropped}
        description = "" if dropped & self.settings.keys() & {*keys_of(RATES, MODEL)} else self.description
        return replace(self, settings=kept | dict(changes), description=description)

    def input_files(self) -> list[str]:
        return [value for key, value in self.settings.items() if SETTINGS[key].kind == "file"]

    def hashes(self, paths: Iterable[str]) -> dict[str, str]:
        """The SHA-256 of each input. One that differs from an earlier run's record is refused."""
        hashes = {}
        for path in dict.fromkeys(paths):
            try:
                with Path(path).open("rb") as file:
                    hashes[path] = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
            if self.recorded_hashes.get(path, hashes[path]) != hashes[path]:
                raise InputError(
                    f"{path} has changed since {self.source} was written, so that run cannot be repeated. "
                    "Restore the file, or give it as an option to use it as it is now."
                )
        return hashes


def shipped_configs() -> dict[str, Path]:
    """By name. They are inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_config(source: str | os.PathLike[str] | Mapping[str, Any] | None, options: Mapping[str, Any]) -> Config:
    """A TOML file, a shipped config's name, a `run.json` or a mapping, with options laid over it."""
    changes = checked(options, "", Path())
    config = _from_mapping(source, "The config", Path()) if isinstance(source, Mapping) else _from_file(source)
    for key in changes:
        rivals = keys_of(TIME) if key in keys_of(TIME) else [key]
        if all(swept := [(config.sweep | each).keys() & rivals for each in config.scenarios or [{}]]):
            raise InputError(f"{config.source} sweeps {min(swept[0])}, so {key} would have no effect. Edit the config.")
    hashes = {name: digest for name, digest in config.recorded_hashes.items() if name not in changes.values()}
    return replace(config, recorded_hashes=hashes).overridden(changes)


def _from_file(source: str | os.PathLike[str] | None) -> Config:
    path, shipped = Path(source or DEFAULT), shipped_configs()
    if source is None or (not path.is_file() and str(path).removesuffix(".toml") in shipped):
        path = shipped[path.stem]
    elif path.is_dir():
        path = path / "run.json"
    if not path.is_file():
        raise InputError(
            f"There is no config {source}. Give a TOML file, a run.json, or one of: {listing(shipped)}. "
            "Several values of one option take commas, without spaces."
        )
    if path.suffix.lower() in _TABLE_ENDINGS:
        raise InputError(f"{path.name} is not a config. Give rates with --rates, or --mortality and --fertility.")
    if path.suffix.lower() != ".json":
        return _from_mapping(_read_toml(path), path.name, path.parent)
    record = read_record(path)
    return replace(
        _from_mapping(recorded_settings(record), path.name, path.parent), recorded_hashes=record.get("inputs", {})
    )


def _from_mapping(content: Mapping[str, Any], source: str, folder: Path) -> Config:
    content = normal_keys(content, source)
    description, sweep, scenarios = (content.pop(key, None) for key in _OTHER_KEYS)
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"{source}: sweep must be a table, [sweep], that lists values for each key.")
    if scenarios and not (isinstance(scenarios, list) and all(isinstance(each, Mapping) for each in scenarios)):
        raise InputError(f"{source}: each of the scenarios must be a table, [[scenarios]], with a name.")
    scenarios = [normal_keys(each, source) for each in scenarios or []]
    settings = checked(content, f"{source}: ", folder)
    return Config(settings, source, folder, str(description or ""), normal_keys(sweep or {}, source), scenarios)


def normal_keys(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Keys may be in any case, and have hyphens like the options."""
    normal = {str(key).strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(normal) < len(table):
        raise InputError(f"{source} gives one key twice, in two spellings. Keep one.")
    return normal


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_CONFIG:
            raise InputError(f"{path.name} is too large for a config. Give rates with --rates.")
        return decoded(path.read_bytes(), path.name, None)[0]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", _read_text(path))
    if not text.strip():
        raise InputError(f"{path.name} is empty. To use the default config, give none.")
    try:  # text pasted from a page can have no-break spaces, which TOML allows only inside quotes
        return tomllib.loads(re.sub(r"(\"[^\"\n]*\"|'[^'\n]*')|\u00a0", lambda match: match[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Write key = value, with text in straight quotes, a decimal point, and / in paths."
        raise InputError(f"{path.name} is not a TOML config: {error}. {hint}") from None


def recorded_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    """The settings under which this version does what the recorded run did."""
    settings = dict(record["config"])
    parts = [settings, settings.get("sweep") or {}, *(settings.get("scenarios") or [])]
    reads_ages = any(key in part for part in parts if isinstance(part, Mapping) for key in ("rates", "mortality"))
    if record["format_version"] == 1 and reads_ages:  # that format never split age groups of one width
        settings["keep_age_groups"] = True
    return settings


def read_record(path: Path) -> dict[str, Any]:
    """A `run.json`, in a format that this version knows."""
    try:
        record = json.loads(_read_text(path))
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

"""A file with the keys that say what it is. They have three spellings, which mean the same.

forecast.csv::per=1000::columns.asfr=fx::where.race=total
{ file = "forecast.csv", per = 1000, columns = { asfr = "fx" }, where = { race = "total" } }
File("forecast.csv", per=1000, columns={"asfr": "fx"}, where={"race": "total"})
"""

import os
import shlex
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from math import inf
from pathlib import Path
from typing import Any, Self

from kinsim.errors import InputError, unknown
from kinsim.sexes import SEXES

_SEPARATOR = "::"
_FORMS_OF_PAIRS = {"columns": "NAME=COLUMN", "where": "COLUMN=VALUE", "labels": "TEXT=LABEL"}
_CHOICES = {"sex": SEXES, "time": ("years", "months")}


@dataclass(frozen=True, eq=False)
class File:
    """An input, with keys that say what it is. Give it wherever a file can be given.

    Args:
        file: A path, or a polars or pandas frame.
        columns: For each of kinsim's names, the column that holds it: its header, or its number from 1.
        where: For some columns, the value of the rows to keep.
        labels: For some texts, the label to read them as, such as a sex or a cause.
        per: Its rates are per this many.
        times: Its counts are in units of this many.
        sex: `female` or `male`, if it is of that sex.
        time: `months`, if a pedigree's times are numbers of months.
        sheet: Its sheet of a workbook, or its file of a zip archive.
        encoding: Its code page, if it is neither UTF-8 nor marked.
    """

    file: Any
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    per: float | None = None
    times: float | None = None
    sex: str | None = None
    time: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.file, str) and _SEPARATOR in self.file and not Path(self.file).exists():
            for key, value in vars(self._of_text(self.file).adding(**self.stated())).items():
                object.__setattr__(self, key, value)
        for key, value in self.stated().items():
            object.__setattr__(self, key, self._checked(key, value))

    def _checked(self, key: str, value: Any) -> Any:
        if key in _FORMS_OF_PAIRS:
            if not isinstance(value, Mapping) or any(isinstance(each, Mapping | list) for each in value.values()):
                raise InputError(f"{self.name}: {key} is {value!r}. Write {key}.{_FORMS_OF_PAIRS[key]}.")
            return {_as_text(left): _as_text(right) for left, right in value.items()}
        if key in ("per", "times"):
            try:
                number = float(str(value))
            except ValueError:
                number = 0
            if not 0 < number < inf:
                raise InputError(f"{self.name}: {key} is {value!r}. Give a number above 0, such as {key}=1000.")
            return int(number) if number.is_integer() else number
        if key in _CHOICES and str(value).lower() not in _CHOICES[key]:
            raise InputError(f"{self.name}: {unknown(key, value, _CHOICES[key])}")
        return str(value).lower() if key in _CHOICES else str(value)

    @classmethod
    def of(cls, source: Any) -> "File":
        """From any of the three spellings, or from a path, a frame or an array without keys."""
        if isinstance(source, File):
            return source
        if isinstance(source, str | os.PathLike):
            return cls._of_text(os.fspath(source))
        if isinstance(source, Mapping) and isinstance(source.get("file"), str | os.PathLike):
            return cls._with_keys(source["file"], {key: value for key, value in source.items() if key != "file"})
        return cls(source)

    @classmethod
    def _of_text(cls, text: str) -> "File":
        path, *parts = [text] if os.path.exists(text) else text.split(_SEPARATOR)  # noqa: PTH110
        keys: dict[str, Any] = {}
        for part in parts:
            # A text to be relabelled may hold an equals sign, as >=85 does, and so may a value to be kept.
            left, has_value, value = part.rpartition("=") if part.startswith("labels.") else part.partition("=")
            key, is_pair, name = left.strip().partition(".")
            if not has_value or (is_pair and key not in _FORMS_OF_PAIRS):
                raise InputError(
                    f"{Path(path).name}: cannot read the key {part!r}. Write keys as in "
                    "FILE::per=1000::columns.asfr=fx::where.race=total"
                )
            held, place = (keys.setdefault(key, {}), name) if is_pair else (keys, key)
            if not isinstance(held, dict) or held.setdefault(place, value) != value:
                raise InputError(f"{Path(path).name} has the key {left} twice. Keep one.")
        return cls._with_keys(path, keys)

    @classmethod
    def _with_keys(cls, path: Any, keys: Mapping[str, Any]) -> "File":
        known = [each.name for each in fields(cls)[1:]]
        for key in keys.keys() - known:
            raise InputError(f"{Path(path).name}: {unknown('key', key, known)}")
        return cls(path, **keys)

    @property
    def path(self) -> Path | None:
        """None for a frame or an array."""
        return Path(self.file) if isinstance(self.file, str | os.PathLike) else None

    @property
    def name(self) -> str:
        return self.path.name if self.path else "The table"

    def stated(self) -> dict[str, Any]:
        """The keys that were given."""
        values = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return {key: value for key, value in values.items() if value is not None and value != {}}

    def adding(self, **keys: Any) -> Self:
        """A copy with more keys."""
        for key in keys.keys() & _FORMS_OF_PAIRS:
            taken = keys[key].values() if key == "columns" else ()  # a column has one name
            kept = {left: right for left, right in getattr(self, key).items() if right not in taken}
            keys[key] = kept | keys[key]
        return replace(self, **keys)

    def as_setting(self) -> str | dict[str, Any]:
        """As a config or a `run.json` holds it."""
        return {"file": str(self.file), **self.stated()} if self.stated() else str(self.file)

    def keys_as_text(self) -> str:
        parts = []
        for key, value in self.stated().items():
            pairs = (
                {f"{key}.{left}": right for left, right in value.items()} if key in _FORMS_OF_PAIRS else {key: value}
            )
            parts += [f"{_SEPARATOR}{left}={right}" for left, right in pairs.items()]
        return "".join(parts)

    def __str__(self) -> str:
        """As it can be typed: on the command line or, for a frame, in Python."""
        if self.path is None:
            return f"kinsim.File({', '.join(['table', *(f'{key}={value!r}' for key, value in self.stated().items())])})"
        path = self.path.relative_to(Path.cwd()) if self.path.is_relative_to(Path.cwd()) else self.path
        return shlex.quote(path.as_posix() + self.keys_as_text())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, File):
            return NotImplemented
        is_same_input = self.path == other.path if self.path else self.file is other.file
        return is_same_input and self.stated() == other.stated()

    def __hash__(self) -> int:
        return hash(self.path)


def _as_text(value: Any) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value).strip()


def files_in(source: Any) -> list[File]:
    """A list of files or frames is several inputs. A list of numbers is one."""

    def is_input(each: Any) -> bool:
        return isinstance(each, str | os.PathLike | Mapping) or hasattr(each, "columns")

    if source is None:
        return []
    is_several = isinstance(source, list | tuple) and source and all(map(is_input, source))
    return [File.of(each) for each in (source if is_several else [source])]

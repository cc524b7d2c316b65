"""The kinds of value that a setting can have. Each accepts what people type in a config or on the command line."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, PlainValidator, ValidationInfo

from kinsim.file_keys import File, files_in
from kinsim.vocabulary.kin import OUTSIDE_BRACKETS

_NUMBER = re.compile(r"\s*[-+]?[\d_.]+([eE][-+]?\d{1,3})?(\s*/\s*[\d_.]+)?\s*")
_RANGE = re.compile(r"\s*(-?\d{1,5})\s*\.\.\s*(-?\d{1,5})\s*(?::\s*(\d{1,5})\s*)?")


@dataclass(frozen=True)
class Form:
    """How a kind of value is shown in `--help`, and described in an error."""

    placeholder: str  # empty for an option that takes no value
    wording: str
    is_list: bool = False
    is_input_file: bool = False
    may_repeat: bool = False  # like a list, but one value stays as it is, and commas split nothing
    names: tuple[str, ...] = ()  # that may stand in place of a file

    def files_in(self, value: Any) -> list[str]:
        """Their paths, without any keys."""
        return [str(file.path) for file in files_in(value)] if self.is_input_file and value not in self.names else []


class Origin(NamedTuple):
    """Where settings come from: the folder that their paths start at, and a config's name, or "" for options."""

    folder: Path
    where: str


def _number(value: Any) -> Any:
    """Besides plain numbers: 1e6, 100_000 and 1/2.04."""
    if isinstance(value, bool):
        raise ValueError
    if not isinstance(value, str) or not _NUMBER.fullmatch(value):
        return value.item() if hasattr(value, "item") else value
    top, _, bottom = value.replace("_", "").partition("/")
    if bottom:
        return float(top) / float(bottom) if float(bottom) else value
    return int(exact) if (exact := Fraction(top)).denominator == 1 else float(top)


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part for part in re.split("," + OUTSIDE_BRACKETS, value) if part.strip()]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]


def _with_ranges(value: Any) -> Any:
    """`20..40` is every whole number from 20 to 40, and `1920..1980:10` every tenth."""
    values = []
    for part in _listed(value):
        if not (isinstance(part, str) and (match := _RANGE.fullmatch(part))):
            values.append(part)
        elif in_range := range(int(match[1]), int(match[2]) + 1, int(match[3] or 1)):
            values += in_range
        else:
            raise ValueError
    return values


def _text(value: Any) -> Any:
    return str(value).strip() if isinstance(value, str | int | os.PathLike) and not isinstance(value, bool) else value


def _absolute(path: str, info: ValidationInfo) -> str:
    """A config written on Windows may have backslashes."""
    folder, where = info.context or Origin(Path(), "")
    path = path.replace("\\", "/") if where and os.sep == "/" else path
    return os.path.normpath(folder.absolute() / os.path.expanduser(path))  # noqa: PTH111


def _file(value: Any, info: ValidationInfo) -> str | dict[str, Any]:
    """An absolute path or, with keys, a table of that and them."""
    file = File.of(_text(value))
    if not file.path or not str(file.file):
        raise ValueError
    return replace(file, file=_absolute(str(file.file), info)).as_setting()


def _files(value: Any, info: ValidationInfo) -> Any:
    return [_file(each, info) for each in value] if isinstance(value, list | tuple) and value else _file(value, info)


def _file_unless_named(value: Any, info: ValidationInfo) -> Any:
    return _text(value) if _text(value) in _PATTERNS else _file(value, info)


def _by_name(value: Any) -> str:
    """`a=0,b=0.5`, also from a table. It stays text, so that a sweep can label its scenarios with it."""
    text = ",".join(f"{name}={factor}" for name, factor in value.items()) if isinstance(value, Mapping) else str(value)
    factors_in(text)
    return text


def factors_in(text: str) -> dict[str, float]:
    """A name may hold commas, so only one after a factor ends it."""
    pairs = re.findall(r"(.*?)=([^=,]*)(?:,|$)", text)
    factors = {name.strip(): float(_number(factor)) for name, factor in pairs}
    if "" in factors or len(factors) < len(pairs) or ",".join(map("=".join, pairs)) != text:
        raise ValueError
    return factors


_PATTERNS = ("stylised", "none")
_Integer = Annotated[int, BeforeValidator(_number)]
_Number = Annotated[FiniteFloat, BeforeValidator(_number)]
_Text = Annotated[str, BeforeValidator(_text), Field(min_length=1)]
_OpenAge = Annotated[_Text, Field(pattern=r"^\d{1,5}\+$")]
_Path = Annotated[_Text, AfterValidator(_absolute)]
_Integers = Annotated[list[_Integer], BeforeValidator(_with_ranges), Field(min_length=1)]
_Numbers = Annotated[list[_Number], BeforeValidator(_listed), Field(min_length=1)]
_Names = Annotated[list[_Text], BeforeValidator(_listed), Field(min_length=1)]

Flag = Annotated[bool, Form("", "true or false")]
Integer = Annotated[_Integer | None, Form("N", "a whole number")]
Number = Annotated[_Number, Form("X", "a number, with a decimal point")]
OptionalNumber = Annotated[_Number | None, Form("X", "a number, with a decimal point")]
Text = Annotated[_Text | None, Form("TEXT", "text")]
InputFile = Annotated[Any, PlainValidator(_file), Form("FILE", "the path of a file", is_input_file=True)]
InputFiles = Annotated[
    Any,
    PlainValidator(_files),
    Form("FILE", "the path of a file, or a list of them", is_input_file=True, may_repeat=True),
]
Texts = Annotated[_Text | list[_Text] | None, Form("TEXT", "text, or a list of texts", may_repeat=True)]
Factors = Annotated[
    Annotated[str, BeforeValidator(_by_name)] | None,
    Form("A=X,B=X", "names with one factor each, such as external=0.5", is_list=True),
]
FileOrStylised = Annotated[
    Any,
    PlainValidator(_file_unless_named),
    Form("FILE", "the path of a file, stylised or none", is_input_file=True, names=_PATTERNS),
]
OutputPath = Annotated[_Path | None, Form("PATH", "a path")]
Integers = Annotated[
    _Integers | None,
    Form("N,N", "whole numbers such as 0,30,60, or a rising range such as 20..40 or 1920..1980:10", is_list=True),
]
AgesInYears = Annotated[
    Annotated[list[_Integer | _OpenAge], BeforeValidator(_with_ranges), Field(min_length=1)] | None,
    Form("N,N", "whole numbers such as 0,30,60, a rising range such as 20..40, or 80+", is_list=True),
]
Numbers = Annotated[_Numbers | None, Form("X,X", "one number or several, such as 0.98,0.02", is_list=True)]
Names = Annotated[_Names | None, Form("A,B", "names, with commas between them", is_list=True)]

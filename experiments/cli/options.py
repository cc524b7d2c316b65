"""The settings as command-line options, and the layout of `--help`."""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from experiments.settings import GROUPS, Group, Settings, form_of, keys_of, option_of
from kinsim.errors import InputError

_COMMON = "Common options"
_COMMON_KEYS = (
    *("country", "rates", "mortality", "fertility", "two_sex", "period", "cohort", "year"),
    *("kin", "ages", "n", "seed", "out"),
)
_HEADINGS = {key: str(group.__doc__) for group in GROUPS for key in keys_of(group)}
_HEADINGS |= dict.fromkeys(_COMMON_KEYS, _COMMON)

Command = Callable[..., int]


def with_settings(*groups_or_keys: type[Group] | str) -> Callable[[Command], Command]:
    """Spell out a command's `**options` as these settings. typer finds options only in a function's signature."""

    def spell_out(command: Command) -> Command:
        *own_parameters, _options = inspect.signature(command).parameters.values()
        parameters = [*own_parameters, *map(_parameter, keys_of(*groups_or_keys))]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return spell_out


@cache
def _parameter(key: str) -> inspect.Parameter:
    """The value stays text, or None if it is not given. `Settings` checks it by the same rules as a config's."""
    field, form = Settings.model_fields[key], form_of(key)
    flags = [option_of(key), f"--{key}"] if len(key) == 1 else [option_of(key)]
    if field.default is True:
        flags = [f"{option_of(key)}/{option_of(f'no_{key}')}"]
    option = typer.Option(
        *flags,
        help=f"{field.description} {_default_in_words(field.default)}",
        metavar=form.placeholder or None,
        show_default=False,
        rich_help_panel=_HEADINGS[key],
    )
    kind = list[str] | None if form.placeholder else bool | None
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def _default_in_words(default: Any) -> str:
    if default is None or default is False:
        return ""
    (value,) = default if isinstance(default, list) else [default]
    text = "on" if value is True else f"{value:.4g}" if isinstance(value, float) else value
    return f"[default: {text}]"


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were typed. An option that takes a list may be repeated, and its parts add up."""
    typed = {key: value for key, value in options.items() if value is not None}
    return {key: _as_one(key, value) if isinstance(value, list) else value for key, value in typed.items()}


def _as_one(key: str, values: list[str]) -> str | list[str]:
    """Of any other option that is repeated, the last value holds, so that a script's own can be overridden."""
    form = form_of(key)
    if form.is_list or len(values) == 1:
        return ",".join(values)
    if form.may_repeat:
        return values
    if len(set(values)) > 1:
        if form.is_input_file:
            raise InputError(f"{option_of(key)} takes one file, but is given {len(values)}. Keep one.")
        print(
            f"WARNING: {option_of(key)} is given {len(values)} times. Only the last, {values[-1]}, is used.",
            file=sys.stderr,
        )
    return values[-1]


class CommandWithSections(TyperCommand):
    """Plain help, which wraps to any width without cutting a flag, in sections with the common options first."""

    def sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Under each heading, the arguments or options with their help. The manual lists them too."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], _COMMON: []}
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "rich_help_panel", None) or _COMMON
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((str(parameter.metavar), getattr(parameter, "help", "")))
            elif line := parameter.get_help_record(ctx):
                sections.setdefault(heading, []).append(line)
        return {heading: lines for heading, lines in sections.items() if lines}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, lines in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(lines)

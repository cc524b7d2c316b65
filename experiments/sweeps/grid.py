"""The scenarios of a config: its named `[[scenarios]]`, times the grid of its `[sweep]`."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import isfinite, prod
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from experiments.config import Config, sexes_of_focal
from experiments.setting_types import Origin
from experiments.settings import INCIDENTAL, Settings, form_of
from experiments.sweeps.uncertainty import TRAJECTORY
from kinsim import limits
from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.readers.assembly import trajectories_in
from kinsim.readers.layout.sources import TableOpener
from kinsim.readers.united_nations.places import ALL_COUNTRIES, all_countries

MOST_SCENARIOS = 10_000
_FIXED = INCIDENTAL | {"alpha", "tolerance", "analytic_only", "sensitivities"}
_TAKEN_NAMES = ("n", "kin", "count")  # columns of the summary, so the swept keys become `swept_n` and so on


class Scenario(NamedTuple):
    name: str
    config: Config
    group: str  # its name without the trajectory


class Design(NamedTuple):
    """The checked `[sweep]` and `[[scenarios]]`, and the scenarios that they give. The first is the baseline."""

    sweep: dict[str, list[Any]]
    named: list[dict[str, Any]]
    scenarios: list[Scenario]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys([*(key for changes in self.named for key in changes if key != "name"), *self.sweep]))

    @property
    def has_trajectories(self) -> bool:
        return TRAJECTORY in self.sweep

    def overridden(self, changes: Mapping[str, Any]) -> "Design":
        """With checked settings laid over every scenario."""
        return self._replace(
            scenarios=[each._replace(config=each.config.overridden(changes)) for each in self.scenarios]
        )

    def labels(self) -> pl.DataFrame:
        """A row for each scenario: its name, and its value of each swept key."""
        columns = [pl.Series("scenario", [scenario.name for scenario in self.scenarios])]
        for key in self.keys:
            values = [scenario.config.settings.given(key).get(key) for scenario in self.scenarios]
            if all(len(value) == 1 for value in values if isinstance(value, list)):
                values = [value[0] if isinstance(value, list) else value for value in values]
            if form_of(key).is_input_file or any(isinstance(value, list) for value in values):
                values = [None if value is None else _text(key, value) for value in values]
            columns.append(pl.Series(f"swept_{key}" if key in _TAKEN_NAMES else key, values))
        return pl.DataFrame(columns)


def design_of(config: Config) -> Design:
    config = replace(config, sweep=_with_implied_keys(config))
    sweep = {key: _swept_values(config, key) for key in config.sweep}
    named = [_named_scenario(config, number, table) for number, table in enumerate(config.scenarios, start=1)]
    if trajectories := _trajectories(config, sweep, named):
        sweep[TRAJECTORY] = trajectories
    if not (sweep or named):
        raise InputError(
            "There is nothing to sweep. Give a config with a [sweep] table, such as tfr = [1.5, 2.0], "
            "or [[scenarios]], or rates that have a column trajectory."
        )
    size = max(len(named), 1) * prod(map(len, sweep.values()))
    limits.require_at_most(size, MOST_SCENARIOS, f"{config.source}: scenarios", "Sweep fewer values.")

    scenarios, n_uses = [], Counter[str]()
    for named_changes, point in product(named or [{}], product(*sweep.values())):
        changes = named_changes | dict(zip(sweep, point, strict=True))
        name_parts = [changes.pop("name")] if named_changes else []
        swept = {key: f"{key}={_text(key, changes[key])}" for key in sweep}
        name = ", ".join([*name_parts, *swept.values()])
        group = ", ".join([*name_parts, *(text for key, text in swept.items() if key != TRAJECTORY)])
        n_uses[name] += 1
        own = config.overridden(changes).in_the_present_year()
        scenarios.append(Scenario(name if n_uses[name] == 1 else f"{name} ({n_uses[name]})", own, group))
    return Design(sweep, named, scenarios)


def _with_implied_keys(config: Config) -> dict[str, Any]:
    """Several countries, or all, and both sexes of Focal, are swept wherever they are given."""
    sweep, settings = dict(config.sweep), config.settings
    if str(sweep.get("country", settings.country)).lower() == ALL_COUNTRIES:
        sweep["country"] = all_countries()
    elif len(countries := re.split(r",(?=\S)", settings.country or "")) > 1:  # within a name, a space follows
        sweep.setdefault("country", countries)
    if len(sexes := sexes_of_focal(settings)) > 1:
        sweep.setdefault("focal_sex", sexes)
    return sweep


def _trajectories(config: Config, sweep: Mapping[str, list[Any]], named: list[dict[str, Any]]) -> list[str]:
    """All those of the baseline's rates, unless the config chooses among them."""
    changes = {key: values[0] for key, values in sweep.items()} | (named[0] if named else {})
    settings = config.overridden({key: value for key, value in changes.items() if key != "name"}).settings
    if settings.trajectory is not None:
        return []
    return trajectories_in(settings.given(), TableOpener(settings.country, settings.sheet, settings.encoding))


def _checked(config: Config, changes: Mapping[str, Any], place: str) -> dict[str, Any]:
    if fixed := changes.keys() & _FIXED:
        raise InputError(
            f"{config.source}: {listing(sorted(fixed))} is the same for a whole sweep. Move it to the top."
        )
    settings = Settings.checked(changes, Origin(config.folder, f"{config.source}: {place}"))
    return settings.given(*changes) if changes else {}


def _swept_values(config: Config, key: str) -> list[Any]:
    values = _values(config.sweep[key], f"{config.source}: [sweep] {key}")
    return [_checked(config, {key: value}, "[sweep] ").get(key) for value in values]


def _named_scenario(config: Config, number: int, table: Mapping[str, Any]) -> dict[str, Any]:
    name = str(table.get("name", f"scenario {number}"))
    changes = _checked(config, {key: value for key, value in table.items() if key != "name"}, f"scenario {name}, ")
    if both := changes.keys() & config.sweep.keys():
        raise InputError(
            f"{config.source}: {listing(sorted(both))} is set by [sweep] and by scenario {name}. Keep one."
        )
    return {"name": name} | changes


def _values(values: Any, where: str) -> list[Any]:
    """A list, or a range such as {from = 1950, to = 2009, by = 1}."""
    if isinstance(values, Mapping):
        first, last, by = values.get("from"), values.get("to"), values.get("by", 1)
        are_numbers = all(type(x) in (int, float) and isfinite(x) for x in (first, last, by))  # type: ignore[arg-type]
        if values.keys() - {"from", "to", "by"} or not are_numbers or by <= 0:
            raise InputError(f"{where}: write a range as {{from = 1950, to = 2009, by = 1}}.")
        start, end, step = (Fraction(str(x)) for x in (first, last, by))
        points = [start + k * step for k in range(min((end - start) // step, MOST_SCENARIOS) + 1)]
        values = [int(point) if point.denominator == 1 else float(point) for point in points]
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"{where} must be a list of values, in square brackets.")
    return list(values)


def _text(key: str, value: Any) -> str:
    if isinstance(value, list):
        return ",".join(_text(key, item) for item in value)
    if form_of(key).is_input_file:
        file = File.of(value)
        return str(Path(*Path(file.file).parts[-2:])) + file.keys_as_text()
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)

"""The scenarios of a config: its named `[[scenarios]]`, times the grid of its `[sweep]`."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from math import isfinite, prod
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from experiments.config import Config, checked
from experiments.options import INCIDENTAL, SETTINGS
from kinsim import limits
from kinsim.errors import InputError, listing

MOST_SCENARIOS = 10_000
_FIXED = INCIDENTAL | {"alpha", "tolerance", "analytic_only"}
_TAKEN_NAMES = ("n", "kin", "count")  # columns of the summary, so the swept keys become `swept_n` and so on


class Scenario(NamedTuple):
    name: str
    config: Config


class Design(NamedTuple):
    """The checked `[sweep]` and `[[scenarios]]`, and the scenarios that they give. The first is the baseline."""

    sweep: dict[str, list[Any]]
    named: list[dict[str, Any]]
    scenarios: list[Scenario]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys([*(key for each in self.named for key in each if key != "name"), *self.sweep]))

    def labels(self) -> pl.DataFrame:
        """A row for each scenario: its name, and its value of each swept key."""
        columns = [pl.Series("scenario", [scenario.name for scenario in self.scenarios])]
        for key in self.keys:
            values = [scenario.config.get(key) for scenario in self.scenarios]
            if all(len(value) == 1 for value in values if isinstance(value, list)):
                values = [value[0] if isinstance(value, list) else value for value in values]
            if SETTINGS[key].kind == "file" or any(isinstance(value, list) for value in values):
                values = [None if value is None else _text(key, value) for value in values]
            columns.append(pl.Series(f"swept_{key}" if key in _TAKEN_NAMES else key, values))
        return pl.DataFrame(columns)


def design_of(config: Config) -> Design:
    where = f"{config.source}: "
    if not (config.sweep or config.scenarios):
        raise InputError(
            f"{where}there is nothing to sweep. Add a [sweep] table, such as tfr = [1.5, 2.0], or [[scenarios]]."
        )

    def settings(values: Mapping[str, Any], place: str) -> dict[str, Any]:
        if fixed := values.keys() & _FIXED:
            raise InputError(f"{where}{listing(sorted(fixed))} is the same for a whole sweep. Move it to the top.")
        return checked(values, f"{where}{place}", config.folder)

    sweep = {
        key: [settings({key: value}, "[sweep] ").get(key) for value in _values(values, f"{where}[sweep] {key}")]
        for key, values in config.sweep.items()
    }
    named = []
    for number, each in enumerate(config.scenarios, start=1):
        name = str(each.get("name", f"scenario {number}"))
        named.append({"name": name} | settings({k: v for k, v in each.items() if k != "name"}, f"scenario {name}, "))
        if both := named[-1].keys() & sweep.keys():
            raise InputError(f"{where}{listing(sorted(both))} is set by [sweep] and by scenario {name}. Keep one.")
    size = max(len(named), 1) * prod(map(len, sweep.values()))
    limits.require_at_most(size, MOST_SCENARIOS, f"{where}scenarios", "Sweep fewer values.")
    scenarios, uses = [], dict[str, int]()
    for each, point in product(named or [{}], product(*sweep.values())):
        changes = each | dict(zip(sweep, point, strict=True))
        name = ", ".join(
            [*([changes.pop("name")] if each else []), *(f"{key}={_text(key, changes[key])}" for key in sweep)]
        )
        uses[name] = uses.get(name, 0) + 1
        scenarios.append(Scenario(name if uses[name] == 1 else f"{name} ({uses[name]})", config.overridden(changes)))
    return Design(sweep, named, scenarios)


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
    if SETTINGS[key].kind == "file":
        return str(Path(*Path(value).parts[-2:]))
    return (
        f"{value:.12g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )

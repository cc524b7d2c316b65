"""Reading another program's table of kin counts: tidy, or DemoKin's `kin_summary` or `kin_full`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from experiments.agreement.rounding import rounding_of
from experiments.agreement.table_years import one_time
from kinsim.errors import InputError
from kinsim.notes import Note
from kinsim.rates import Rates
from kinsim.readers.names import DEAD_BY_CAUSE
from kinsim.readers.sources import Source, TableOpener
from kinsim.readers.table import Table
from kinsim.vocabulary.ages import parse_age
from kinsim.vocabulary.kin import parse_counts, parse_kin

# DemoKin's columns: the count that each holds, and the steps to add to its age. Its cumulative deaths include
# those of the coming step.
_DEMOKIN = {
    "count_living": ("living", 0),
    "count_dead": ("deaths", 0),
    "count_cum_dead": ("lost", 1),
    "living": ("living", 0),
    "dead": ("deaths", 0),
}
_OPTIONAL = ("variance", "n", "se")


class KinTable(NamedTuple):
    """`rows` has `kin, count, age_focal, mean, variance, n, se`.

    Its `mean_rounding` and `variance_rounding` are the most error that the digits allow, and `rounded_to` says why.
    """

    rows: pl.DataFrame
    time: dict[str, int]  # the cohort or the period, by kinsim's calendar; empty for constant rates
    notes: list[Note]


def read_kin_table(source: Source, rates: Rates, times: dict[str, int]) -> KinTable:
    """For the cohort or period in `times`, or else the table's own, or the rates' year."""
    table = TableOpener().table(source, "kin", ["kin"])
    value = table.one_of(["mean", *_DEMOKIN], "the mean number of kin")
    table, time, notes = one_time(table, rates, times, is_demokins=value != "mean")
    return KinTable(_rows(table, value, rates, is_period="period" in time), time, notes)


def _rows(table: Table, value: str, rates: Rates, is_period: bool) -> pl.DataFrame:
    ages = _parsed(table, table.one_of(["age_focal", "age"], "Focal's age"), _age)
    by_cause = {name: int(match[1]) for name in table.cells.columns if (match := DEAD_BY_CAUSE.fullmatch(name))}
    frames = []
    for column in ["mean"] if value == "mean" else [name for name in (*_DEMOKIN, *by_cause) if name in table]:
        count, later = _DEMOKIN.get(column, ("deaths" if column in by_cause else "living", 0))
        keys = {"kin": _kin_names(table, rates, by_cause.get(column)), "age_focal": ages}
        counts = (
            _parsed(table, "count", lambda text: parse_counts([text])[0])
            if value == "mean" and "count" in table
            else count
        )
        numbers = {"mean": table.numbers(column, missing_allowed=True)}
        rounding, wording = rounding_of(numbers["mean"])
        if later and is_period and "count_dead" in table:  # a step later is another period, so take that step off
            deaths, later = table.numbers("count_dead", missing_allowed=True), 0
            numbers["mean"], rounding = numbers["mean"] - deaths, rounding + rounding_of(deaths).errors
        for name in _OPTIONAL:
            numbers[name] = (
                table.numbers(name, missing_allowed=True)
                if name in table and value == "mean"
                else numbers["mean"] * np.nan
            )
            table.refuse(numbers[name] < 0, name, "It cannot be negative.")
        table.refuse((numbers["n"] < 1) & ~np.isnan(numbers["mean"]), "n", "A mean needs at least 1 Focal.")
        if not (numbers["se"] > 0).any():  # nothing was sampled
            numbers["se"] = numbers["se"] * np.nan
        numbers["mean_rounding"] = rounding
        numbers["variance_rounding"] = rounding_of(numbers["variance"]).errors
        frame = pl.DataFrame(keys | {"count": counts, "rounded_to": wording} | numbers, nan_to_null=True)
        frames.append(frame.with_columns(pl.col("age_focal") + later * rates.step, row=table.cells["row"]))
    rows = pl.concat(frames).drop_nulls("mean")
    if any(column in table for column in ("age_kin", "stage_kin")):
        rows = rows.group_by("kin", "count", "age_focal", maintain_order=True).agg(
            pl.sum("mean", "mean_rounding", "variance_rounding"),
            *(pl.lit(None, pl.Float64).alias(name) for name in _OPTIONAL),
            pl.first("row", "rounded_to"),
        )
    repeats = rows.filter(~pl.struct("kin", "count", "age_focal").is_first_distinct())
    if len(repeats):
        raise InputError(
            f"{table.source}, row {repeats['row'][0]}: {repeats['kin'][0]} at age {repeats['age_focal'][0]} "
            "is there twice. Keep the rows of one scenario."
        )
    return rows.drop("row")


def _kin_names(table: Table, rates: Rates, cause: int | None) -> list[object]:
    """With the row's `sex_kin`, and a cause by its number, as filters."""
    causes = rates.causes.names if rates.causes else ()
    if cause is not None and not 1 <= cause <= len(causes):
        raise InputError(
            f"{table.source} has deaths of cause {cause}, but the rates have {len(causes)}. Give --causes."
        )
    names = pl.Series(table.labels("kin"))
    filters = [pl.Series([f"cause={causes[cause - 1]}"] * len(names))] if cause else []
    if "sex_kin" in table:
        sexes = pl.Series(table.labels("sex_kin")).str.to_lowercase().replace({"f": "female", "m": "male"})
        if rates.n_sexes > 1 or (sexes != "female").any():
            filters.insert(0, "sex=" + sexes)
    for condition in filters:
        names = (names.str.strip_suffix("]") + ";").zip_with(names.str.ends_with("]"), names + "[") + condition + "]"
    named = table.with_cells(table.cells.with_columns(kin=names))
    return _parsed(named, "kin", lambda text: parse_kin([text], rates.n_sexes)[0].name)


def _age(text: str) -> int:
    if (group := parse_age(text)) is None:
        raise InputError(f"Cannot read the age {text!r}. Give whole years.")
    return group.first or 0


def _parsed(table: Table, column: str, parse: Callable[[str], object]) -> list[object]:
    labels = table.labels(column)
    meanings = {}
    for label in dict.fromkeys(labels):
        try:
            meanings[label] = parse(label)
        except InputError as error:
            raise InputError(f"{table.at(labels.index(label))}: {error}") from None
    return [meanings[label] for label in labels]

"""Reading another program's table of kin counts: tidy, or DemoKin's `kin_summary` or `kin_full`."""

from collections.abc import Callable

import numpy as np
import polars as pl

from experiments.agreement.rounding import rounding_of
from kinsim.errors import InputError, listing
from kinsim.rates import Rates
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


def read_kin_table(source: Source, rates: Rates, times: dict[str, int]) -> pl.DataFrame:
    """`kin, count, age_focal, mean, variance, n, se`, for the cohort or period in `times`, or the rates' year.

    `mean_rounding` and `variance_rounding` are the most error that the digits allow, and `rounded_to` says why.
    """
    table = _one_time(TableOpener().table(source, "kin", ["kin"]), rates, times)
    value = table.one_of(["mean", *_DEMOKIN], "the mean number of kin")
    keys = {
        "kin": _parsed(table, "kin", lambda text: parse_kin([text], rates.n_sexes)[0].name),
        "age_focal": _parsed(table, table.one_of(["age_focal", "age"], "Focal's age"), _age),
    }
    frames = []
    for column in ["mean"] if value == "mean" else [name for name in _DEMOKIN if name in table]:
        count, later = _DEMOKIN.get(column, ("living", 0))
        counts = (
            _parsed(table, "count", lambda text: parse_counts([text])[0])
            if value == "mean" and "count" in table
            else count
        )
        numbers = {"mean": table.numbers(column, missing_allowed=True)}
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
        numbers["mean_rounding"], wording = rounding_of(numbers["mean"])
        numbers["variance_rounding"] = rounding_of(numbers["variance"]).errors
        frame = pl.DataFrame(keys | {"count": counts, "rounded_to": wording} | numbers, nan_to_null=True)
        frames.append(frame.with_columns(pl.col("age_focal") + later * rates.step, row=table.cells["row"]))
    rows = pl.concat(frames).drop_nulls("mean")
    if any(column in table for column in ("age_kin", "stage_kin", "sex_kin")):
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


def _one_time(table: Table, rates: Rates, times: dict[str, int]) -> Table:
    """DemoKin's `year` is the period. A table for constant rates may hold several years, or none."""
    if not rates.is_changing:
        times = {"period": rates.years[0]} if rates.years else {}
    column = "cohort" if "cohort" in times else "year"
    if column not in table:
        return table
    years = table.numbers(column, missing_allowed=True)
    held = np.unique(years[~np.isnan(years)]).astype(int).tolist()
    wanted = next(iter(times.values()), None)
    if wanted in held:
        return table.with_cells(table.cells.filter(years == wanted))
    if len(held) > 1 or (held and wanted is not None):
        option = "--year" if not rates.is_changing else f"--{next(iter(times))}"
        raise InputError(f"{table.source} holds the {column}s {listing(held)}. Choose one of them with {option}.")
    return table

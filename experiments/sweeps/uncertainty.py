"""How sure the results are, from a sweep over the trajectories of the rates.

By the law of total variance, the variance of a count is the mean of its variances within trajectories, which is the
part between people, plus the variance of its means, which is the part between trajectories.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from kinsim.files import write_csv

TRAJECTORY = "trajectory"
_QUANTILES = {"lower_95": 0.025, "lower_80": 0.1, "median": 0.5, "upper_80": 0.9, "upper_95": 0.975}
_YEARS = ("cohort", "period", "deaths_in")
_TOTALS = ("kin_total", "people_with_none", "people_with_any")
_ROWS_IN_MEMORY = 200_000


def write_uncertainty(sweep: Path, groups: Mapping[str, str], other_labels: Sequence[str], path: Path) -> None:
    """A row for each kin, count, age and year, in each of the `groups` of scenarios that differ only in trajectory.

    Every trajectory has its exact results, also where it was simulated, so no Monte Carlo error widens the intervals.
    """
    rows = pl.scan_parquet(sweep, glob=False).with_columns(pl.col("scenario").replace_strict(groups))
    other_labels = ["scenario", *other_labels] if any(groups.values()) else []
    years = [name for name in _YEARS if name in rows.collect_schema() and name not in other_labels]
    keys = [*other_labels, "kin", "count", "age_focal", *years]
    rows = rows.select(*keys, "^expected_(mean|variance|p_none)$")
    n_parts = 1 + rows.select(pl.len()).collect().item() // _ROWS_IN_MEMORY
    parts = (rows.with_row_index("order").filter(pl.struct(keys).hash(0) % n_parts == part) for part in range(n_parts))
    summaries = [part.group_by(keys).agg(pl.min("order"), *_columns()).collect(engine="streaming") for part in parts]
    write_csv(pl.concat(summaries).sort("order").drop("order"), path)


def uncertainty_of_totals(totals: pl.DataFrame, groups: Mapping[str, str], other_labels: Sequence[str]) -> pl.DataFrame:
    """Likewise, a row for each kin, count and year."""
    other_labels = ["scenario", *other_labels] if any(groups.values()) else []
    keys = dict.fromkeys([*other_labels, "kin", "count", "year", *["deaths_in"] * ("deaths_in" in totals.columns)])
    intervals = [
        pl.col(total).quantile(level, "linear").alias(f"{total}_{name}")
        for total in _TOTALS
        for name, level in _QUANTILES.items()
    ]
    by_group = totals.with_columns(pl.col("scenario").replace_strict(groups)).group_by(*keys, maintain_order=True)
    return by_group.agg(pl.len().alias("trajectories"), *intervals)


def _columns() -> list[pl.Expr]:
    mean, between_people = pl.col("expected_mean"), pl.mean("expected_variance")
    intervals = [
        pl.col(f"expected_{measure}").quantile(level, "linear").alias(f"{measure}_{name}")
        for measure in ("mean", "p_none")
        for name, level in _QUANTILES.items()
    ]
    return [
        mean.count().alias("trajectories"),
        *intervals,
        between_people.alias("variance_between_people"),
        mean.var(ddof=0).alias("variance_between_trajectories"),
        (between_people + mean.var(ddof=0)).alias("variance"),
    ]

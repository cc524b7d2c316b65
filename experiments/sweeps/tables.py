"""The tables of a finished sweep, put together from its pieces."""

from functools import partial
from pathlib import Path

import polars as pl

from experiments.folders import Content
from experiments.sweeps import pieces
from experiments.sweeps.grid import Design
from experiments.sweeps.store import Store, write_stacked
from experiments.sweeps.uncertainty import TRAJECTORY, uncertainty_of_totals, write_uncertainty


def tables_of(store: Store, design: Design, is_simulated: bool) -> dict[str, Content]:
    """In the order in which they must be written."""
    labels = design.labels()

    def labelled(index: int, frame: pl.LazyFrame) -> pl.LazyFrame:
        row, columns = labels.row(index, named=True), frame.collect_schema()
        keys = [
            name if name in columns else pl.lit(value, labels.schema[name]).alias(name) for name, value in row.items()
        ]
        return frame.select(*keys, pl.exclude(*row))

    def summary(index: int) -> pl.LazyFrame:
        return labelled(index, store.scan(index).drop("time_place", *pieces.PAIRED_SUMS, strict=False))

    def differences(index: int) -> pl.LazyFrame:
        return labelled(index, pieces.differences(store.scan(index), store.scan(0), is_simulated))

    groups = {scenario.name: scenario.group for scenario in design.scenarios}
    other_labels = [name for name in labels.columns if name not in ("scenario", TRAJECTORY)]

    def uncertainty(path: Path) -> None:
        write_uncertainty(path.with_name("sweep.parquet"), groups, other_labels, path)

    tables: dict[str, Content] = {
        "sweep.parquet": partial(write_stacked, summary, len(labels)),
        "differences.parquet": partial(write_stacked, differences, len(labels)),
    }
    if design.has_trajectories:
        tables["uncertainty.csv"] = uncertainty
    if by_scenario := [
        labelled(i, rows).collect() for i in range(len(labels)) if (rows := store.totals(i)) is not None
    ]:
        tables["totals.csv"] = totals = pl.concat(by_scenario, how="diagonal_relaxed")
        if design.has_trajectories:
            tables["uncertainty_of_totals.csv"] = uncertainty_of_totals(totals, groups, other_labels)
    return tables

"""Writing rates as one tidy table that reads back to the same rates."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kinsim.files import replacing, write_csv
from kinsim.rates import Rates
from kinsim.rates.indicators import stage_column


def write_rates(rates: Rates, path: str | Path, *, overwrite: bool = False) -> None:
    """Write rates, with their transitions and birth law, as CSV or, if the name ends in `.parquet`, as Parquet."""
    with replacing(Path(path), overwrite) as temporary:
        if Path(path).suffix.lower() == ".parquet":
            tidy_rates(rates).write_parquet(temporary)
        else:
            write_csv(tidy_rates(rates), temporary)


def tidy_rates(rates: Rates) -> pl.DataFrame:
    """A row for each year, age and stage."""
    period, age, stage = np.indices(rates.survival.shape).reshape(3, -1)
    columns: dict[str, Any] = {"year": rates.year_at(period)} if rates.years else {}
    columns["age"] = age * rates.step
    if rates.stages:
        columns["parity" if rates.by_parity else "stage"] = stage_column(rates, stage, "")
    columns |= {"survival": rates.survival.ravel(), rates.fertility_unit: rates.fertility.ravel()}
    columns |= {"female_share": rates.female_share[period], "birth_law": rates.births}
    if rates.n_ages == 1:
        columns["step"] = rates.step
    if rates.litter_sizes is not None:
        columns["litter_sizes"] = " ".join(map(repr, rates.litter_sizes.tolist()))
    if rates.starting_structure is not None:
        columns["starting_structure"] = rates.starting_structure[stage]
    if rates.measured_mothers_ages is not None:
        columns["mothers_ages"] = rates.measured_mothers_ages[age]
    if rates.stages and not rates.by_parity:
        columns["stage_order"] = stage + 1
        for prefix, matrices in (("to:", rates.transitions), ("newborn:", rates.newborn_stages)):
            if (matrices.source != matrices.target).any() or (matrices.column_sums() != 1).any():
                for target in np.unique(matrices.target):
                    into = matrices.total(matrices.values * (matrices.target == target), matrices.source)
                    columns[f"{prefix}{rates.stages[target]}"] = into.ravel()
    return pl.DataFrame(columns)

"""The usual tables of kin, for an observed genealogy."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from kinsim import defaults
from kinsim.errors import InputError
from kinsim.pedigree import Pedigree
from kinsim.sexes import FEMALE, SEXES, sex_index
from kinsim.vocabulary.ages import Ages, ages_in

_KEYS = ("kin", "count", "age_focal")


def kin_tables(
    pedigree: Pedigree,
    *,
    kin: Sequence[str] | None = None,
    count: Sequence[str] = (defaults.COUNT,),
    ages: Ages | None = None,
    max_age: int | None = None,
    year: int | None = None,
    focal_sex: str | None = None,
    siblings_through: str | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The summary and the distribution, by age of Focal: in one year, or else at every age at which each was seen."""
    focals = _focals(pedigree, focal_sex)
    lifespans = focals.select(pl.min_horizontal("death", pedigree.end) - pl.col("birth")).to_series().drop_nulls()
    oldest = int(lifespans.to_numpy().max(initial=0)) if max_age is None else max_age
    ages = ages_in("0+" if ages is None else ages, range(0, oldest + 1, pedigree.step))
    count_kin = partial(pedigree.count_kin, kin, count=count, focals=focals["id"], siblings_through=siblings_through)
    if year is None:  # an age at a time, so that memory does not grow with their number
        counted = (count_kin(ages=age) for age in ages)
    else:
        in_that_year = count_kin(year=year)
        counted = (rows for rows in [in_that_year.filter(pl.col("age_focal").is_in(list(ages)))])
    frequencies = pl.concat(map(_frequencies, counted))
    if frequencies.is_empty():
        raise InputError("No Focal is alive and observed at those ages, or in that year. Choose others.")
    names = frequencies["kin"].unique(maintain_order=True)
    frequencies = frequencies.sort(pl.col("kin").cast(pl.Enum(names)), "count", "age_focal", "k")

    k, n = pl.col("k"), pl.col("n")
    mean = (k * n).sum() / n.sum()
    summary = frequencies.group_by(_KEYS, maintain_order=True).agg(
        n.sum(),
        mean=mean,
        variance=((n * (k - mean) ** 2).sum() / (n.sum() - 1)).fill_nan(None),
        p_none=n.filter(k == 0).sum() / n.sum(),
    )
    return summary, frequencies.select(*_KEYS, "k", observed=n / n.sum().over(_KEYS))


def _focals(pedigree: Pedigree, focal_sex: str | None) -> pl.DataFrame:
    focals = pedigree.table.filter(pedigree._is_focal)
    if focal_sex is None:
        return focals
    sex = sex_index(focal_sex)
    return focals.filter(pl.col("sex") == SEXES[sex] if pedigree._states.n_sexes > 1 else pl.lit(sex == FEMALE))


def _frequencies(counted: pl.DataFrame) -> pl.DataFrame:
    """The number n of Focals who have k kin."""
    by_kin = counted.drop("id").unpivot(index=["count", "age_focal"], variable_name="kin", value_name="k")
    return by_kin.group_by(*_KEYS, "k", maintain_order=True).agg(n=pl.len().cast(pl.Int64))

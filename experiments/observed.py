"""The usual tables of kin, for an observed genealogy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim import defaults
from kinsim.errors import InputError
from kinsim.life_records import NEVER
from kinsim.notes import Note
from kinsim.pedigree import Pedigree
from kinsim.sexes import sex_index
from kinsim.vocabulary.ages import Ages, ages_in
from kinsim.vocabulary.kin import parse_counts

_KEYS = ("kin", "count", "age_focal")


class ObservedKin(NamedTuple):
    summary: pl.DataFrame
    distribution: pl.DataFrame
    notes: list[Note]  # on what the counts miss


def only_kin_in(pedigree: Pedigree) -> str:
    """With one sex, the only kin who count. With both it is empty."""
    return "females related through females" * (pedigree._states.n_sexes == 1)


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
) -> ObservedKin:
    """By age of Focal: in one year, or else at every age at which each was seen."""
    kin_sets, counts = pedigree._countable(kin, siblings_through), parse_counts(count)
    notes, people = pedigree._notes_on_counting(kin_sets, counts), pedigree._linked.lives.people
    is_focal = pedigree._is_focal & (people["birth"] != NEVER)
    if focal_sex is not None:
        is_focal &= pedigree._counted_states.sex_of_stage[people["stage"]] == sex_index(focal_sex)
    lifespans = np.minimum(people["death"], pedigree._last_time(()))[is_focal] - people["birth"][is_focal]
    oldest = int(lifespans.max(initial=0)) * pedigree.step
    usual_ages = range(0, (oldest if max_age is None else max_age) + 1, pedigree.step)
    ages = sorted({age for age in ages_in("0+" if ages is None else ages, usual_ages) if age <= oldest})
    histograms = pedigree._histograms(kin_sets, counts, np.flatnonzero(is_focal), ages, year) if ages else np.zeros(0)
    if not histograms.any():
        raise InputError("No Focal is alive and observed at those ages, or in that year. Choose others.")

    of_kin, of_count, of_age, numbers = where = np.nonzero(histograms)
    names = pl.Series([kin_set.name for kin_set in kin_sets])
    frequencies = pl.DataFrame(
        {
            "kin": names.gather(of_kin),
            "count": pl.Series(counts).gather(of_count),
            "age_focal": np.array(ages)[of_age],
            "k": numbers,
            "n": histograms[where],
        }
    ).sort(pl.col("kin").cast(pl.Enum(names)), "count", maintain_order=True)

    k, n = pl.col("k"), pl.col("n")
    mean = (k * n).sum() / n.sum()
    summary = frequencies.group_by(_KEYS, maintain_order=True).agg(
        n.sum(),
        mean=mean,
        variance=((n * (k - mean) ** 2).sum() / (n.sum() - 1)).fill_nan(None),
        p_none=n.filter(k == 0).sum() / n.sum(),
    )
    return ObservedKin(summary, frequencies.select(*_KEYS, "k", observed=n / n.sum().over(_KEYS)), notes)

"""The `kin`, `count` and `ages` that a figure is given, in the forms that a question takes, among those of a result."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from kinsim.answers.text import main_kin, typical_age
from kinsim.errors import InputError, unknown
from kinsim.vocabulary.ages import Ages, ages_in
from kinsim.vocabulary.kin import Names, parse_counts, parse_kin, split

_OLDEST_CHILD = 25


def some_kin(kin: Names | None, held: Sequence[str], most: int) -> list[str]:
    """By default the main ones. A stored table does not say how many sexes it has, so a name is tried with both."""
    if kin is None:
        return main_kin(held, most)
    return [name for given in split(kin) for name in _names_of(given, held)]


def of_main_kin(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("kin").is_in(main_kin(rows["kin"].unique(maintain_order=True).to_list())))


def _names_of(given: str, held: Sequence[str]) -> list[str]:
    if given in held:
        return [given]
    for n_sexes in (2, 1):
        with suppress(InputError):
            names = [kin.name for kin in parse_kin(given, n_sexes, "either", has_couples=n_sexes == 2)]
            if set(names) <= set(held):
                return names
    raise unknown("kin in this run:", given, list(held))


def one_count(count: Names | None, held: Sequence[str]) -> str:
    first, *others = held[:1] if count is None else parse_counts(count)
    if others:
        raise InputError("A figure shows one count. Draw one for each.")
    if first not in held:
        raise unknown("count in this run:", first, list(held))
    return first


def some_ages(ages: Ages | None, held: Sequence[int]) -> list[int]:
    chosen = sorted(set(held if ages is None else ages_in(ages, held)))
    if not chosen:
        raise InputError("No age is given. Give some, or leave out the ages.")
    for age in chosen:
        if age not in held:
            raise unknown("age in this run:", age, list(held))
    return chosen


def telling_age(ages: Sequence[int], count: str) -> int:
    """The one to show. Losses add up, so those of childhood are told by its last age."""
    return max(ages) if count == "lost" and max(ages) <= _OLDEST_CHILD else typical_age(ages)

"""Putting disagreements into words."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import polars as pl

MODEL_NAMES = {"exact": "the exact model", "caswell": "Caswell's model"}
_MOST_LINES, _MOST_RUNS = 8, 4
_MEASURES = {"mean": "the mean", "variance": "the variance", "distribution": "the share with", "structure": "the mean"}


def plural_words(tests: Sequence[str]) -> str:
    """`means, variances, distributions and structure`."""
    *others, last = [test if test == "structure" else f"{test}s" for test in tests]
    return f"{', '.join(others)} and {last}" if others else last


def of_cohort(row: Mapping[str, Any]) -> str:
    """What follows Focal's age in a statement about one row of a table, if the table has cohorts."""
    return "" if row.get("cohort") is None else f" of cohort {row['cohort']}"


def age_ranges(ages: Sequence[int]) -> str:
    """`ages 3-7, 12`. Ages are in a run if they are the smallest gap apart, and at most five years."""
    ordered = sorted(set(ages))
    gap = min([5, *(later - earlier for earlier, later in pairwise(ordered))])
    runs = [[ordered[0]] * 2]
    for age in ordered[1:]:
        if age - runs[-1][1] <= gap:
            runs[-1][1] = age
        else:
            runs.append([age, age])
    if len(runs) > _MOST_RUNS:
        return f"{len(ordered)} ages from {ordered[0]} to {ordered[-1]}"
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
    return f"age{'s' * (len(ordered) > 1)} {text}"


def describe_failures(failures: pl.DataFrame) -> list[str]:
    """A line for each kin and count, the plainest and largest failure first."""
    ranked = failures.with_columns(
        rank=pl.col("test").replace_strict(list(_MEASURES), range(len(_MEASURES))),
        gap=(pl.col("observed") - pl.col("expected")).abs(),
    ).sort("rank", "gap", descending=[False, True], maintain_order=True)
    groups = ranked.partition_by("kin", "count", maintain_order=True)
    lines = []
    for group in groups[:_MOST_LINES]:
        row = group.row(0, named=True)
        change = f" ({row['observed'] / row['expected'] - 1:+.1%})" if row["expected"] > 1e-9 else ""
        measure = f"{_MEASURES[row['test']]} {row['detail']}".strip()
        lines.append(
            f"  {row['kin']} ({row['count']}), {age_ranges(group['age_focal'].to_list())}: at Focal's age "
            f"{row['age_focal']}{of_cohort(row)} {measure} is "
            f"{row['observed']:.6g} against {row['expected']:.6g}{change}"
        )
    if len(groups) > _MOST_LINES:
        lines.append(f"  and {len(groups) - _MOST_LINES} more kin and counts")
    return lines

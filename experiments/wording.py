"""Putting kin, shares and disagreements into words."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from kinsim.vocabulary.kin import OUTSIDE_BRACKETS
from kinsim.vocabulary.paths import is_path

MODEL_NAMES = {"exact": "the exact model", "caswell": "Caswell's model"}
INCONCLUSIVE = "Inconclusive:"  # the first word of such a verdict
_MOST_LINES, _MOST_RUNS = 8, 4
_MEASURES = {"mean": "the mean", "variance": "the variance", "distribution": "the share with", "structure": "the mean"}


def plural_words(tests: Sequence[str]) -> str:
    """`means, variances, distributions and structure`."""
    return listed([test if test == "structure" else f"{test}s" for test in tests])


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


def listed(parts: Sequence[str], joined_by: str = "and") -> str:
    """`a, b and c`."""
    return f" {joined_by} ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def percent(share: float) -> str:
    """With a decimal only near 0 and 100, and never rounded to either."""
    nearest = min(share, 1 - share)
    if 0 < nearest < 0.0005:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < nearest < 0.0995 else f"{share:.0%}"


# Kin in words, for readers who have not seen their names

_WORDS = {
    "all_kin": "kin of all ten kinds",
    "first_degree": "kin of the first degree",
    "second_degree": "kin of the second degree",
    "third_degree": "kin of the third degree",
    "focal": "Focals",
}
_LINES = {"maternal": "on the mother's side", "paternal": "on the father's side", "female": "through women"}
_ADJECTIVES_OF_CAUSES = ("external", "circulatory", "respiratory", "other", "natural", "infectious", "digestive")


def kin_in_words(name: str, count: str | None = None, joined_by: str = "and", deaths_in: int | None = None) -> str:
    """`parents[cause=external]` and `lost` give `parents who died of external causes`. The count may be left out."""
    when = f"in {deaths_in or 'the next step'}"
    parts = re.split(r"\+" + OUTSIDE_BRACKETS, name)
    has_causes = any("cause" in part.partition("[")[2] for part in parts)
    kin = listed([_part_in_words(part.strip(), count if has_causes else None, when) for part in parts], joined_by)
    if count is None or has_causes or name.startswith("focal"):
        return kin
    return f"living {kin}" if count == "living" else f"{kin} {_after_the_noun(count, name, when)}"


def _after_the_noun(count: str, name: str, when: str) -> str:
    if count == "ever_born":
        return "ever had" if name.startswith("partners") else "ever born"
    return f"who die {when}" if count == "deaths" else "lost to death"


def _part_in_words(part: str, count: str | None, when: str) -> str:
    name, _, filters = part.removesuffix("]").partition("[")
    text = _WORDS.get(name) or "'s ".join(map(_noun, name.split(".")))
    if is_path(name):  # its steps are in the singular
        text += "ren" if text.endswith("child") else "s"
    for condition in filter(None, filters.split(";")):
        key, is_named, value = (each.strip() for each in condition.partition("="))
        choices = " or ".join(each.strip().replace("_", " ") for each in value.split("|"))
        if not is_named:
            text += f" aged {key.replace('-', ' to ').replace('+', ' and over')}"
        elif key in ("sex", "status"):
            text = f"{choices} {text}"
        elif key == "cause":
            of = f"of {choices}{' causes' * choices.lower().endswith(_ADJECTIVES_OF_CAUSES)}"
            text += f" who die {of} {when}" if count == "deaths" else f" who died {of}"
        else:
            text += (
                f" {_LINES[value.lower()]}"
                if key == "line"
                else f" {'of parity' if key == 'parity' else 'in stage'} {choices}"
            )
    return text


def _noun(name: str) -> str:
    if depth := re.fullmatch(r"up(\d+)_down(\d+)_?(.*)", name):
        side = f", by {depth[3].replace('_', ' ')} branches" * bool(depth[3])
        return f"kin {depth[1]} up and {depth[2]} down{side}"
    for joined in ("great_", "half_", "_in_law"):
        name = name.replace(joined, joined.replace("_", "-"))
    return re.sub(r"via (.*)", r"through \1 siblings", name.replace("_", " "))


def scenario_in_words(name: str, sexes: Mapping[str, str]) -> str:
    """`focal_sex=male, life_expectancy=80` gives `men, life expectancy 80`. `sexes` has the word for each."""

    def in_words(setting: re.Match[str]) -> str:
        key, value = setting.groups()
        if key == "focal_sex":
            return sexes.get(value.lower(), f"{value}s")
        return value if key == "country" else f"{'TFR' if key == 'tfr' else key.replace('_', ' ')} {value}"

    return re.sub(r"(?:^|(?<=, ))(\w+)=([^,]*)", in_words, name)


def figure_in_words(number: float) -> str:
    """With two decimals, or two digits of a small one."""
    return (
        f"{number:.2f}" if number >= 0.095 or number < 1e-6 else np.format_float_positional(number, 2, fractional=False)
    )

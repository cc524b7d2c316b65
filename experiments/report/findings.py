"""A few findings in plain words, each computed from the results."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from experiments.agreement.tables import TableCheck
from experiments.figures.counts import measured
from experiments.figures.view import Result, View
from experiments.overview import SweepOverview
from experiments.report.titles import span_in_words
from experiments.wording import MODEL_NAMES, figure_in_words, kin_in_words, listed, of_cohort, percent
from kinsim.arrays import Floats
from kinsim.defaults import UN_FIRST_PROJECTED_YEAR
from kinsim.questions import Question

_CLOSEST = ("partners", "daughters", "children", "mothers", "parents", "sisters", "siblings")
_OF_THE_DEAD = ("deaths", "lost")
_RARE = 0.005
_MOST_NAMED = 3


def share_that_matters(count: str) -> str:
    """Of the living, few have none. Of the dead, few have any."""
    return "any" if count in _OF_THE_DEAD else "none"


def _having(name: str, count: str, deaths_in: int | None = None) -> str:
    """What those in the share that matters have."""
    kin = kin_in_words(name, count, joined_by="or", deaths_in=deaths_in)
    if count in _OF_THE_DEAD:
        return f"one or more {kin}"
    return "no " + re.sub(r"\b(mother|father|partner)s\b", r"\1", kin)


def run_findings(result: Result) -> list[str]:
    """From the expected kin, where there are any, so that they have no Monte Carlo error."""
    view = View(result, across_years=False)
    if len(view.years) > 1:
        return _over_the_years(View(result, age=view.age, across_years=True))
    means, least = view.answer.means[:, view.slot], 0 if view.question.kin_were_chosen else _RARE
    cells = {name: cell for name, cell in view.cells.items() if means[cell] > least}
    if not cells:
        return [f"At age {view.age}{_when(view, view.slot)}, {view.focals} have next to none of these kin."]
    is_alive = view.count == "living"
    numbers = [
        f"{figure_in_words(means[cell])} {kin_in_words(name, None if is_alive else view.count)}"
        for name, cell in cells.items()
    ]
    opening = f"At age {view.age}{_when(view, view.slot)}, a {view.focal} has on average {listed(numbers)}"
    return [
        f"{opening}{' alive' * is_alive}.",
        *_shares(view, cells),
        *_most_unequal(view, cells),
        *_losing_parents(view),
    ]


def _when(view: View, slot: int) -> str:
    """In brackets, the year in which Focal is seen, and whether its rates are known."""
    if not view.years:
        return ""
    year, is_unobserved = view.question.slot_periods[slot], bool(view.is_unobserved(np.array(slot)))
    is_projected = view.question.rates.is_from_the_un and year >= UN_FIRST_PROJECTED_YEAR
    rates = ", on projected rates" if is_projected else ", on the nearest year's rates"
    return f" (in {year}{rates * is_unobserved})"


def _main_names(view: View, cells: Mapping[str, int]) -> list[str]:
    return sorted(cells, key=lambda name: not (view.question.kin_were_chosen or name in _CLOSEST))[:_MOST_NAMED]


def _shares(view: View, cells: Mapping[str, int]) -> list[str]:
    if view.with_spread is None:
        return []
    shares = measured(view, share_that_matters(view.count))[:, view.slot]
    parts = [f"{percent(shares[cells[name]])} have {_having(name, view.count)}" for name in _main_names(view, cells)]
    return [f"Of {view.focals} of that age, {listed(parts)}."]


def _most_unequal(view: View, cells: Mapping[str, int]) -> list[str]:
    """By the standard deviation, which the diagram shows."""
    if view.with_spread is None:
        return []
    name, cell = max(cells.items(), key=lambda item: view.with_spread.variances[item[1], view.slot])  # type: ignore[union-attr]
    few, many = (int(view.with_spread._quantile(np.array(level))[cell, view.slot]) for level in (0.1, 0.9))
    if many - few < 2:
        return []
    chances = view.with_spread.probabilities[cell, view.slot]
    return [
        f"{view.focals.capitalize()} differ widely in their {kin_in_words(name, view.count)}: "
        f"{percent(chances[: few + 1].sum())} have {f'{few} or fewer' if few else 'none'}, "
        f"while {percent(chances[many:].sum())} have {many} or more."
    ]


def _losing_parents(view: View) -> list[str]:
    """The age by which half have lost them, where the ages lie close enough together to tell."""
    name = "mothers" if view.question.rates.n_sexes == 1 else "parents"
    if view.count != "living" or name not in view.all_cells or view.with_spread is None:
        return []
    is_most = view.with_spread.chances_of_none[view.all_cells[name], view.slots] >= 0.5
    first = int(is_most.argmax())
    if first == 0 or view.ages[first] - view.ages[first - 1] > view.question.rates.step:
        return []
    whom = "their mother" if name == "mothers" else "both parents"
    return [f"By age {view.ages[first]}, half of {view.focals} have lost {whom}."]


def _over_the_years(view: View) -> list[str]:
    """For the main kin, the share that matters and then the mean, from the first cohort or period to the last."""
    findings, names = [], _main_names(view, view.cells)
    for name in names[: _MOST_NAMED if view.question.kin_were_chosen else 1] if view.with_spread else ():
        course = _course(view, measured(view, share_that_matters(view.count))[view.cells[name]], percent)
        findings.append(f"At age {view.age}, the share of {view.focals} with {_having(name, view.count)} {course}.")
    for name in names:
        course = _course(view, view.answer.means[view.cells[name]], figure_in_words)
        findings.append(
            f"At age {view.age}, a {view.focal}'s mean number of {kin_in_words(name, view.count)} {course}."
        )
    return findings or [f"At age {view.age}, {view.focals} have next to none of these kin."]


def _course(view: View, by_slot: Floats, in_words: Callable[[float], str]) -> str:
    """With its range, if the two ends do not span it."""
    places = np.flatnonzero(~np.isnan(by_slot[view.slots]))
    values = by_slot[view.slots[places]]

    def at(place: int) -> str:
        return f"{in_words(values[place])} ({'born ' * (view.kind_of_year == 'cohort')}{view.x[places[place]]})"

    lowest, highest = in_words(values.min()), in_words(values.max())
    if lowest == highest:
        return f"stays at {lowest}"
    has_turns = {lowest, highest} != {in_words(values[0]), in_words(values[-1])}
    return f"goes from {at(0)} to {at(-1)}" + f", and lies between {lowest} and {highest}" * has_turns


def totals_findings(totals: pl.DataFrame, question: Question) -> list[str]:
    """For the main kin, in the last year."""
    rows = totals.drop_nulls("kin_total").unique(["kin", "count"], keep="last", maintain_order=True)
    closest = rows.filter(pl.col("kin").is_in(_CLOSEST)).head(1)
    rows = rows.head(_MOST_NAMED) if question.kin_were_chosen or closest.is_empty() else closest
    ages, findings = span_in_words([age * question.rates.step for age in question.ages]), []
    for row in rows.iter_rows(named=True):
        people = f"{row['people']:,.0f} {question.people_in_words} aged {ages}" + (
            f" in {row['year']}" * bool(row["year"])
        )
        column = f"people_with_{share_that_matters(row['count'])}"
        n_people, n_kin = (row.get(f"expected_{name}", row[name]) for name in (column, "kin_total"))
        if n_people is None:
            findings.append(f"The {people} have {n_kin:,.0f} {kin_in_words(row['kin'], row['count'])} in all.")
        else:
            having = _having(row["kin"], row["count"], row.get("deaths_in"))
            findings.append(f"Of the {people}, {n_people:,.0f} have {having}. In all they have {n_kin:,.0f} such kin.")
    return findings


def uncertainty_findings(uncertainty: pl.DataFrame, chosen: SweepOverview) -> list[str]:
    rows = uncertainty.filter(pl.col("mean_median") > 0.005, count=chosen.counted, age_focal=chosen.age)
    rows = rows.filter(pl.col("kin").is_in(chosen.rows["kin"].to_list())).unique(
        "kin", keep="last", maintain_order=True
    )
    findings = []
    for row in (
        rows.sort(pl.col("mean_upper_95") - pl.col("mean_lower_95"), descending=True).head(3).iter_rows(named=True)
    ):
        whose = f"{row['scenario']}: " if "scenario" in row else ""
        kin = kin_in_words(row["kin"], row["count"])
        finding = (
            f"{whose}At age {chosen.age}{of_cohort(row)}, the mean number of {kin} is "
            f"{row['mean_median']:.2f}, and 95% of trajectories give "
            f"{row['mean_lower_95']:.2f} to {row['mean_upper_95']:.2f}."
        )
        if row["variance"]:
            share = percent(row["variance_between_trajectories"] / row["variance"])
            finding += f" Uncertainty about the rates makes up {share} of the variance in one Focal's count."
        findings.append(finding)
    return findings or [f"Focals have next to none of these kin at age {chosen.age}."]


def check_findings(check: TableCheck) -> list[str]:
    rows = check.summary.with_columns(gap=(pl.col("mean") - pl.col("expected_mean")).abs())
    worst = rows.sort("gap", descending=True, nulls_last=True).row(0, named=True)
    series = rows.group_by("kin", "count").agg(pl.col("agrees").all())
    return [
        f"{rows['agrees'].sum():,} of {len(rows):,} rows agree with {MODEL_NAMES[check.model]}.",
        f"{series['agrees'].sum()} of the table's {len(series)} series of kin agree at every age.",
        f"The largest difference in a mean is {worst['gap'] or 0:.2g}, "
        f"in {kin_in_words(worst['kin'], worst['count'])} at age {worst['age_focal']}{of_cohort(worst)}.",
    ]


def sweep_findings(chosen: SweepOverview) -> list[str]:
    findings = _findings_of_slice(chosen.rows, chosen.age, chosen.counted)
    return [f"{chosen.cohort.capitalize()}: {finding}" for finding in findings] if chosen.cohort else findings


def _findings_of_slice(rows: pl.DataFrame, age: int, count: str) -> list[str]:
    rows = rows.filter(pl.col("expected_mean").max().over("kin") > 0.005).drop_nulls("expected_mean")
    if rows.is_empty():
        return [f"Focals have next to none of these kin at age {age}."]
    first = rows.row(0, named=True)
    kin = kin_in_words(first["kin"], count)
    mean = first["expected_mean"]
    findings = [f"In the baseline, {first['scenario']}, someone of {age} can expect {figure_in_words(mean)} {kin}."]
    findings += _widest_range(rows, count, "expected_mean", "The mean number of", figure_in_words) or [
        f"Every scenario has nearly the same expected kin at age {age}."
    ]
    findings += _widest_range(rows, count, "expected_p_none", "The share with no", percent)
    if "se" not in rows.columns:
        return findings + _widest_range(rows, count, "expected_variance", "The variance of", figure_in_words)
    paired = rows.filter(pl.col("paired_se") > 0)
    gain = float(np.median((paired["unpaired_se"] / paired["paired_se"]).to_numpy() ** 2)) if len(paired) else 1
    errors = rows.filter(kin=first["kin"])["se"].drop_nulls().to_numpy()
    if gain > 1.5:
        findings.append(
            f"Scenarios use common random numbers. Independent runs would need {gain:.1f} times the Focals "
            "to measure a typical difference as well."
        )
    elif len(errors):
        findings.append(f"The standard error of mean {kin} runs from {errors.min():.2g} to {errors.max():.2g}.")
    return findings


def _widest_range(
    rows: pl.DataFrame, count: str, column: str, what: str, in_words: Callable[[float], str]
) -> list[str]:
    """The kin for whom a measure differs most between scenarios, if it differs at all."""
    ranges = rows.drop_nulls(column).with_columns(range=(pl.max(column) - pl.min(column)).over("kin"))
    widest = ranges.filter(pl.col("range") == pl.max("range"), pl.col("range") > 0.005)
    if widest.is_empty():
        return []
    ordered = widest.filter(kin=widest["kin"][0]).sort(column)
    low, high = ordered.row(0, named=True), ordered.row(-1, named=True)
    lowest, highest = in_words(low[column]), in_words(high[column])
    kin = kin_in_words(low["kin"], count, joined_by="or" if column == "expected_p_none" else "and")
    verb = "changes most:" if rows["kin"].n_unique() > 1 else "runs"
    finding = f"{what} {kin} {verb} from {lowest} ({low['scenario']}) to {highest} ({high['scenario']})."
    return [finding] * (lowest != highest)

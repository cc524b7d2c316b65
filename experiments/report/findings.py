"""A few findings in plain words, each computed from the results."""

import numpy as np
import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.agreement.tables import TableCheck
from experiments.figures.counts import spread_of
from experiments.figures.style import words
from experiments.figures.view import View
from experiments.overview import SweepOverview
from experiments.wording import MODEL_NAMES, of_cohort

_PHRASES = {
    "living": "living {}",
    "deaths": "{} who die in the next step",
    "lost": "{} who have died",
    "ever_born": "{} ever born",
}


def _kin(name: str, count: str) -> str:
    return _PHRASES[count].format(words(name).lower())


def run_findings(comparison: Comparison) -> list[str]:
    view = View(comparison)
    findings = _findings_of_one_year(view)
    if view.year_name:
        findings = [f"{view.year_name.capitalize()}: {finding}" for finding in findings]
    return findings + _range_over_years(view)


def _range_over_years(view: View) -> list[str]:
    """How the first kin who differ between the run's cohorts or periods do so."""
    age, slot = view.slot_at(None)
    for name, cell in view.cells.items():
        means = view.simulated.means[cell, slot % len(view.ages) :: len(view.ages)]
        if len(set(means[~np.isnan(means)])) > 1:
            lowest, highest = np.nanargmin(means), np.nanargmax(means)
            return [
                f"At age {age} the mean number of {_kin(name, view.count)} runs from {means[lowest]:.2f} "
                f"({view.year_names[lowest]}) to {means[highest]:.2f} ({view.year_names[highest]})."
            ]
    return []


def _findings_of_one_year(view: View) -> list[str]:
    simulated, expected = view.simulated, view.expected
    age, slot = view.slot_at(None)
    cells = {name: cell for name, cell in view.cells.items() if simulated.variances[cell, slot] > 0}
    if not cells:
        return [f"At age {age} the simulated {view.focals} all have the same number of these kin."]
    name, cell = next(iter(cells.items()))
    lower, upper = (int(bound[cell, slot]) for bound in spread_of(simulated))
    none, mean = simulated.probabilities[cell, slot, 0], simulated.means[cell, slot]
    between = f"between {lower} and {upper}" if upper > lower else f"exactly {lower}"
    findings = [
        f"At age {age} a {view.focal} has {mean:.2f} {_kin(name, view.count)} on average, give or take "
        f"{1.96 * simulated.errors[cell, slot]:.2g} for Monte Carlo error. "
        f"At least 90% of {view.focals} have {between}.",
        f"{none:.0%} of {view.focals} have no {_kin(name, view.count)} at that age. "
        f"The Poisson approximation from the mean gives {np.exp(-mean):.0%}.",
    ]
    ratios = {kin: simulated.variances[cell, slot] / simulated.means[cell, slot] for kin, cell in cells.items()}
    most = max(ratios, key=lambda kin: ratios[kin])
    opening = f"{words(most)} vary most for their number: their" if len(ratios) > 1 else "Their"
    findings.append(f"{opening} variance is {ratios[most]:.2f} times their mean, where a Poisson count's would be 1.")
    exact, caswell = (means[list(cells.values()), slot] for means in expected.both_models())
    if (gaps := np.nan_to_num(np.abs(caswell - exact))).max() > 0.005:
        place = int(gaps.argmax())
        findings.append(
            f"Caswell's model is furthest from the exact one on {_kin(list(cells)[place], view.count)}: "
            f"{caswell[place]:.2f} against {exact[place]:.2f} at age {age}."
        )
    return findings


def check_findings(check: TableCheck) -> list[str]:
    rows = check.summary.with_columns(gap=(pl.col("mean") - pl.col("expected_mean")).abs())
    worst = rows.sort("gap", descending=True, nulls_last=True).row(0, named=True)
    series = rows.group_by("kin", "count").agg(pl.col("agrees").all())
    return [
        f"{rows['agrees'].sum():,} of {len(rows):,} rows agree with {MODEL_NAMES[check.model]}.",
        f"{series['agrees'].sum()} of the table's {len(series)} series of kin agree at every age.",
        f"The largest difference in a mean is {worst['gap'] or 0:.2g}, "
        f"in {_kin(worst['kin'], worst['count'])} at age {worst['age_focal']}{of_cohort(worst)}.",
    ]


def sweep_findings(chosen: SweepOverview) -> list[str]:
    findings = _findings_of_slice(chosen.rows, chosen.age, chosen.counted)
    return [f"{chosen.cohort.capitalize()}: {finding}" for finding in findings] if chosen.cohort else findings


def _findings_of_slice(rows: pl.DataFrame, age: int, count: str) -> list[str]:
    rows = rows.filter(pl.col("expected_mean").max().over("kin") > 0.005).drop_nulls("expected_mean")
    if rows.is_empty():
        return [f"Focals have next to none of these kin at age {age}."]
    first = rows.row(0, named=True)
    kin = _kin(first["kin"], count)
    mean = first["expected_mean"]
    findings = [f"In the baseline, {first['scenario']}, a Focal of {age} can expect {mean:.2f} {kin}."]
    findings += _widest_range(rows, count, "expected_mean", "The mean number of", ".2f") or [
        f"Every scenario has nearly the same expected kin at age {age}."
    ]
    findings += _widest_range(rows, count, "expected_p_none", "The share of Focals with no", ".0%")
    if "se" not in rows.columns:
        return findings + _widest_range(rows, count, "expected_variance", "The variance of", ".2f")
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


def _widest_range(rows: pl.DataFrame, count: str, column: str, what: str, form: str) -> list[str]:
    """The kin for whom a measure differs most between scenarios, if it differs at all."""
    ranges = rows.drop_nulls(column).with_columns(range=(pl.max(column) - pl.min(column)).over("kin"))
    widest = ranges.filter(pl.col("range") == pl.max("range"), pl.col("range") > 0.005)
    if widest.is_empty():
        return []
    ordered = widest.filter(kin=widest["kin"][0]).sort(column)
    low, high = ordered.row(0, named=True), ordered.row(-1, named=True)
    return [
        f"{what} {_kin(low['kin'], count)} changes most: from {low[column]:{form}} ({low['scenario']}) "
        f"to {high[column]:{form}} ({high['scenario']})."
    ]

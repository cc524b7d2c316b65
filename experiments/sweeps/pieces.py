"""One scenario's work. A task carries its rates with it, so a worker needs none of the input files."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from analytic import Expectation
from experiments.agreement.comparison import Power, compare
from kinsim.counting import pairs
from kinsim.notes import silenced
from kinsim.progress import bars_shown
from kinsim.questions import Question
from kinsim.readers.supplements.people import People
from kinsim.simulation import Simulation
from kinsim.simulation.paired import Baseline, can_be_paired
from kinsim.simulation.run import RunPlan, plan_run

PAIRED_SUMS = {
    "sum_products": pairs.PRODUCTS,
    "sum_own": pairs.SCENARIO_SUM,
    "sum_baseline": pairs.BASELINE_SUM,
    "n_both": pairs.BOTH_SEEN,
}


class Task(NamedTuple):
    question: Question
    simulation: dict[str, Any] | None  # arguments of `simulate`; None for the analytic side alone
    people: People | None
    is_one_trajectory: bool


class Verdict(NamedTuple):
    """That on one scenario. It is empty if nothing was simulated."""

    agrees: bool | None = None
    message: str = ""
    power: Power = Power(0)


class Piece(NamedTuple):
    """`summary` also has the sums that pair it with the baseline, and each row's place among the years asked."""

    summary: pl.DataFrame
    totals: pl.DataFrame | None
    verdict: Verdict


def compute(task: Task, baseline: Task, alpha: float) -> Piece:
    with bars_shown(False), silenced():
        return _compute(task, baseline, alpha)


def _compute(task: Task, baseline: Task, alpha: float) -> Piece:
    question, expected = task.question, Expectation(task.question)
    totals = None if task.people is None else expected.totals(task.people)
    extra: dict[str, Any] = {"time_place": np.arange(question.n_slots) // len(question.ages)}
    if task.simulation is None:
        columns = expected._columns_at_least_cost() if task.is_one_trajectory else expected._expected_columns()
        return Piece(question.frame(**columns, **extra), totals, Verdict())
    baseline_plan = plan_run(baseline.question, **baseline.simulation or {})
    simulated = _simulate(plan_run(question, **task.simulation), baseline_plan)
    sums = simulated.tallies.paired
    extra |= {name: np.nan if sums is None else sums[place].astype(float) for name, place in PAIRED_SUMS.items()}
    comparison = compare(simulated, expected, alpha=alpha)
    summary = comparison.summary.hstack(question.frame(**extra).select(*extra))
    return Piece(summary, totals, Verdict(comparison.agrees, comparison.verdict, comparison._power))


def _simulate(scenario: RunPlan, baseline: RunPlan) -> Simulation:
    if can_be_paired(scenario, baseline):
        return _baseline(baseline.question, baseline.options.seed, baseline.n).simulate_beside(scenario)
    return scenario.carry_out(progress=False)


@lru_cache(maxsize=1)
def _baseline(question: Question, seed: int, n: int) -> Baseline:
    return Baseline(question, seed, n)


def differences(summary: pl.LazyFrame, baseline: pl.LazyFrame, is_simulated: bool) -> pl.LazyFrame:
    """A scenario's means less the baseline's. Where the two share families, the error is the paired one."""
    keys = ["kin", "count", "age_focal"]
    years = [name for name in ("cohort", "period") if name in summary.collect_schema()]
    expected = (pl.col("expected_mean") - pl.col("expected_mean_baseline")).alias("expected_difference")
    both = summary.join(baseline, on=[*keys, "time_place"], suffix="_baseline", maintain_order="left")
    if not is_simulated:
        empty = pl.lit(None, pl.Float64)
        return both.select(*keys, empty.alias("difference"), empty.alias("se"), expected, *years)
    unpaired_variance = pl.col("se") ** 2 + pl.col("se_baseline") ** 2
    variance = unpaired_variance - 2 * _covariance_of_means()
    return both.select(
        *keys,
        (pl.col("mean") - pl.col("mean_baseline")).alias("difference"),
        pl.when(variance < 1e-11 * unpaired_variance).then(0.0).otherwise(variance.sqrt()).alias("se"),
        expected,
        unpaired_variance.sqrt().alias("unpaired_se"),
        *years,
    )


def _covariance_of_means() -> pl.Expr:
    """The sum of (x - mean x)(y - mean y) over the Focals seen in both, divided by the two sample sizes."""
    mean, baseline_mean, n_both = pl.col("mean"), pl.col("mean_baseline"), pl.col("n_both")
    cross_terms = baseline_mean * pl.col("sum_own") + mean * pl.col("sum_baseline")
    centred = pl.col("sum_products") - cross_terms + mean * baseline_mean * n_both
    covariance = centred / pl.col("n") / pl.col("n_baseline") * n_both / (n_both - 1)
    return pl.when(n_both > 1).then(covariance).otherwise(0)

"""One scenario's work. A task carries its rates with it, so a worker needs none of the input files."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from analytic import Expectation
from experiments.agreement.comparison import compare
from kinsim.counting import histograms
from kinsim.rates import Rates
from kinsim.simulation import simulate
from kinsim.simulation.paired import Baseline
from kinsim.simulation.run import DEFAULT_FOCALS
from kinsim.vocabulary.question import Asked, ask

PAIRED_SUMS = {
    "sum_products": histograms.PRODUCTS,
    "sum_own": histograms.OWN_SUM,
    "sum_baseline": histograms.OTHER_SUM,
    "n_both": histograms.BOTH_SEEN,
}


class Task(NamedTuple):
    rates: Rates
    asked: Asked
    simulation: dict[str, Any] | None  # arguments of `simulate`; None for the analytic side alone


class Piece(NamedTuple):
    """`summary` also has the sums that pair it with the baseline, and each row's place among the years asked."""

    summary: pl.DataFrame
    agrees: bool | None
    verdict: str


@lru_cache(maxsize=1)
def _baseline(question: Any, seed: int, n: int) -> Baseline:
    return Baseline(question, seed, n)


def _size(task: Task) -> int | None:
    """The families of a network run of fixed size."""
    settings = task.simulation or {}
    if settings.get("engine", "network") != "network" or "precision" in settings:
        return None
    return settings.get("n", DEFAULT_FOCALS["network"])


def compute(task: Task, baseline: Task, alpha: float) -> Piece:
    question = ask(task.rates, task.asked)
    extra: dict[str, Any] = {"time_place": np.arange(question.n_slots) // len(question.ages)}
    if task.simulation is None:
        return Piece(question.frame(**Expectation(question)._expected_columns(), **extra), None, "")
    simulated, n, baseline_n = None, _size(task), _size(baseline)
    if n is not None and baseline_n is not None and baseline.simulation is not None:
        partner = _baseline(ask(baseline.rates, baseline.asked), baseline.simulation["seed"], baseline_n)
        simulated = partner.simulate_beside(question, task.simulation["seed"], n, task.simulation.get("workers"))
    simulated = simulated or simulate(task.rates, progress=False, **task.simulation, **task.asked)
    sums = simulated.tallies.paired
    extra |= {name: np.nan if sums is None else sums[place].astype(float) for name, place in PAIRED_SUMS.items()}
    comparison = compare(simulated, alpha=alpha)
    summary = comparison.summary.hstack(question.frame(**extra).select(*extra))
    return Piece(summary, comparison.agrees, comparison.verdict)


def differences(summary: pl.LazyFrame, baseline: pl.LazyFrame, is_simulated: bool) -> pl.LazyFrame:
    """A scenario's means less the baseline's. Where the two share families, the error is the paired one."""
    keys = ["kin", "count", "age_focal", "time_place"]
    both = summary.join(baseline, on=keys, suffix="_baseline", maintain_order="left")
    expected = {"expected_difference": pl.col("expected_mean") - pl.col("expected_mean_baseline")}
    times = [name for name in ("cohort", "period") if name in summary.collect_schema()]
    if not is_simulated:
        empty = pl.lit(None, pl.Float64)
        return both.select(
            *keys[:3], *(empty.alias(name) for name in ("difference", "se")), **expected, **{t: t for t in times}
        )
    mean, other, shared = pl.col("mean"), pl.col("mean_baseline"), pl.col("n_both")
    products = (
        pl.col("sum_products") - other * pl.col("sum_own") - mean * pl.col("sum_baseline") + mean * other * shared
    )
    covariance = products / pl.col("n") / pl.col("n_baseline") * shared / (shared - 1)
    unpaired = pl.col("se") ** 2 + pl.col("se_baseline") ** 2
    paired = unpaired - 2 * pl.when(shared > 1).then(covariance).otherwise(0)
    return both.select(
        *keys[:3],
        difference=mean - other,
        se=pl.when(paired < 1e-11 * unpaired).then(0.0).otherwise(paired.sqrt()),
        **expected,
        unpaired_se=unpaired.sqrt(),
        **{name: name for name in times},
    )

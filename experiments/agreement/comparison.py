"""A simulation beside its expectation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from analytic import Expectation
from experiments.agreement.verdict import judge_of, judged
from experiments.wording import INCONCLUSIVE, MODEL_NAMES, describe_failures, of_cohort, plural_words
from kinsim import defaults, limits
from kinsim.answers.answer import structure_in_parts
from kinsim.answers.frames import distribution_in_parts
from kinsim.answers.text import html_table, text_table
from kinsim.arrays import divide
from kinsim.errors import InputError
from kinsim.questions import Question, caswell_obstacle
from kinsim.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMMON = 0.1  # the mean below which kin are too rare for a relative error to say much
_LARGE_BIAS, _TO_SPARE = 0.2, 1.3
_LONG_DISTRIBUTION = 200  # counts, about those of all kin of both sexes. A longer one meets a limit of its own.


def compare(
    simulated: Simulation, expected: Expectation | None = None, *, alpha: float = defaults.ALPHA
) -> "Comparison":
    """Test whether simulated kin agree with the expected ones.

    Args:
        simulated: From `kinsim.simulate`. Its kin, counts and ages are the ones compared.
        expected: From `analytic.expected_kin`. By default that of the simulation's own rates and model.
        alpha: The most that the chance of a false alarm may be, over all tests together.
    """
    return Comparison(simulated, expected, alpha)


def require_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")


def require_room_for_results(question: Question, is_simulated: bool) -> None:
    """Refuse results that would each fit in memory, but not together. Their tables are written in parts."""
    n_models = 2 if question.model == "exact" and not caswell_obstacle(question) else 1
    means = n_models * len(question.paths) * len(question.counts) * question.states.size
    distributions = len(question.cells) * min(question.states.size, _LONG_DISTRIBUTION)
    tallies = len(question.cells) * question.states.size + distributions if is_simulated else 0
    size = 8 * question.n_slots * (means + distributions + tallies)
    limits.require_memory(size, "The results", "Ask for fewer kin, counts, ages or years.")


class Power(NamedTuple):
    """The smallest bias that a verdict could detect in a typical mean, as a `share` of it. None if it could not."""

    n: int
    share: float | None = None
    example: str = ""

    @property
    def is_low(self) -> bool:
        """Agreement says little where even a large bias would have passed."""
        return self.share is None or self.share > _LARGE_BIAS

    def doubt(self, runs: str = "this run", to_settle: str = "it") -> str:
        """The bias falls with the root of n."""
        doubt = f"{INCONCLUSIVE} {runs} could not detect a bias of {_LARGE_BIAS:.0%}."
        if self.share is None:
            return f"{doubt} Raise n, or ask for commoner kin."
        needed = _TO_SPARE * self.n * (self.share / _LARGE_BIAS) ** 2
        return f"{doubt} About n = {float(f'{needed:.2g}'):,.0f} would settle {to_settle}."

    def resolution(self, where: str = "With this many Focals") -> str:
        if self.share is None:
            return "There are too few Focals, or too few kin, for the test to detect any bias in a mean."
        percent = float(f"{100 * self.share:.2g}")
        return (
            f"{where}, the test would detect a bias of {percent:g}% or more in a typical mean, such as {self.example}."
        )


class Comparison:
    """The verdict on a simulation, and its results beside the expected ones.

    Attributes:
        agrees: Whether every test passed.
        failures: A row for each failed test: `test, detail, observed, expected, p_value`. The p-value is an
            upper bound, and allows for all the tests that were made.
    """

    def __init__(self, simulated: Simulation, expected: Expectation | None, alpha: float) -> None:
        require_alpha(alpha)
        if not isinstance(simulated, Simulation) or not isinstance(expected, Expectation | None):
            raise InputError("compare takes the result of kinsim.simulate, then that of analytic.expected_kin.")
        self.simulated, self.expected, self.alpha = simulated, _aligned(simulated, expected), alpha
        self.question = simulated.question
        self._tests, self._alarms, self._detectable = judged(judge_of(simulated), simulated, self.expected, alpha)
        self.agrees: bool = not any(len(alarms.cells) for alarms in self._alarms)

    @cached_property
    def failures(self) -> pl.DataFrame:
        frames = []
        for test, cells, slots, details, observed, expected, p_values in self._alarms:
            labels = {
                "test": pl.Series([test] * len(cells), dtype=pl.String),
                "detail": pl.Series(details, dtype=pl.String),
            }
            numbers = {"observed": observed, "expected": expected, "p_value": p_values}
            frames.append(self.question.rows(cells, slots, labels | numbers))
        return pl.concat(frames)

    @cached_property
    def summary(self) -> pl.DataFrame:
        """The columns of `summary.csv`."""
        simulated, expected = self.simulated, self.expected
        passed = np.where(np.isnan(simulated.means), np.nan, 1.0)
        for alarms in self._alarms:
            passed[alarms.cells, alarms.slots] = 0
        difference = simulated.means - expected.means
        exact_errors = np.sqrt(divide(expected.variances, simulated.n_focals, otherwise=np.nan))
        errors = np.where(simulated.errors > 0, simulated.errors, exact_errors)
        z = np.where(np.abs(difference) < 1e-12, 0.0, divide(difference, errors, otherwise=np.nan))
        return self.question.frame(
            n=simulated.n_focals,
            mean=simulated.means,
            se=simulated.errors,
            variance=simulated.variances,
            expected_mean=expected.means,
            expected_variance=expected.variances,
            z=z,
            agrees=passed,
            caswell_mean=expected.caswell_means,
            variance_se=simulated.variance_errors,
            p_none=simulated.probabilities[..., 0],
            expected_p_none=expected.chances_of_none,
            detectable=self._detectable,
        ).cast({"agrees": pl.Boolean})

    @cached_property
    def distribution(self) -> pl.DataFrame:
        """The columns of `distribution.csv`. Caswell's model has no `expected` probabilities."""
        return pl.concat(self._distribution_in_parts())

    def _distribution_in_parts(self) -> Iterator[pl.DataFrame]:
        observed = self.simulated.probabilities
        expected = self.expected.probabilities if self.expected.has_distributions else observed[..., :1] * np.nan
        return distribution_in_parts(self.question, observed=observed, expected=expected)

    @cached_property
    def structure(self) -> pl.DataFrame:
        """The columns of `structure.parquet`."""
        return pl.concat(self._structure_in_parts())

    def _structure_in_parts(self) -> Iterator[pl.DataFrame]:
        return structure_in_parts(mean=self.simulated, expected_mean=self.expected)

    @cached_property
    def verdict(self) -> str:
        """The outcome in words: what disagrees and by how much, and how small an error could have been seen."""
        tested = plural_words(self._tests)
        model = MODEL_NAMES[self.expected.model]
        if self.agrees:
            lines = [f"The simulation agrees with {model} in its {tested} (false-alarm rate at most {self.alpha:g})."]
        else:
            opening = f"The simulation DISAGREES with {model} (false-alarm rate at most {self.alpha:g}):"
            lines = [opening, *describe_failures(self.failures)]
        doubt = [self._power.doubt()] if self.agrees and self._power.is_low else []
        return "\n".join([*doubt, *lines, self._power.resolution()])

    @cached_property
    def _power(self) -> Power:
        """That at the row of the median share."""
        rows = self.summary.filter(pl.col("expected_mean") > 0, pl.col("detectable").is_not_null())
        if rows.is_empty():
            return Power(self.simulated.n)
        common = rows.filter(pl.col("expected_mean") >= _COMMON)
        rows = (rows if common.is_empty() else common).with_columns(
            share=pl.col("detectable") / pl.col("expected_mean")
        )
        row = rows.sort("share", maintain_order=True).row(len(rows) // 2, named=True)
        example = f"{row['detectable']:.2g} in {row['kin']} at age {row['age_focal']}{of_cohort(row)}"
        return Power(self.simulated.n, row["share"], example)

    def plot(self, **options: Any) -> "Figure":
        """Kin by age of Focal. See `experiments.figures.kin_by_age` for the options."""
        from experiments.figures import kin_by_age

        return kin_by_age(self, **options)

    def _glance(self) -> pl.DataFrame:
        return _main_rows(self.simulated, self.expected)

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        return "\n".join(
            [main_table(self.simulated, self.expected), *map(str, self.expected.notes()), "", self.verdict]
        )

    def _repr_html_(self) -> str:
        table = html_table(self._glance(), self.simulated._title(), self.expected.notes())
        return f"{table}<pre>{escape(self.verdict)}</pre>"


def main_table(simulated: Simulation, expected: Expectation) -> str:
    """The main kin at a few ages. It needs no exact distribution, so it can be shown before the verdict."""
    return f"{simulated._title()}\n{text_table(_main_rows(simulated, expected))}"


def _main_rows(simulated: Simulation, expected: Expectation) -> pl.DataFrame:
    has_caswells = expected.model == "exact" and not np.isnan(expected.caswell_means).all()
    columns = {"mean": simulated.means, "sd": np.sqrt(simulated.variances), "expected": expected.means}
    return simulated._main_rows(**columns, caswell=expected.caswell_means if has_caswells else None)


def _aligned(simulated: Simulation, expected: Expectation | None) -> Expectation:
    """The expectation's rates and model, asked about the simulation's kin, counts and ages."""
    simulations = simulated.question
    if expected is None:
        return Expectation(simulations)
    expectations = expected.question
    for what in ("step", "n_ages", "n_stages", "n_sexes"):
        if getattr(expectations.rates, what) != getattr(simulations.rates, what):
            raise InputError(
                "The simulation and the expectation have different ages, stages or sexes, so cannot be compared."
            )
    for what in ("cohorts", "periods", "birth_stage", "focal_stage", "focal_sex"):
        if getattr(expectations, what) != getattr(simulations, what):
            raise InputError(
                "The simulation and the expectation must have the same cohort, period, and stages and sex of Focal."
            )
    if expectations.rates.states_with_causes.causes != simulations.states.causes != ():
        raise InputError("The simulation and the expectation have different causes of death, so cannot be compared.")
    aligned = replace(expectations, kin=simulations.kin, counts=simulations.counts, ages=simulations.ages)
    return expected if aligned == expectations else Expectation(aligned)

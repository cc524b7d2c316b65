"""The tables that a run or an expectation has only on request, or only for some rates."""

from contextlib import suppress

import polars as pl

from analytic import Expectation, sensitivities
from kinsim.answers.text import main_kin, typical_age
from kinsim.errors import LimitError
from kinsim.questions import Asked, Question
from kinsim.readers.supplements.people import People
from kinsim.simulation import Simulation

_EXPECTED = ("kin_total", "people_with_none", "per_death", "people_with_any")


def further_tables(
    expected: Expectation, people: People | None, simulated: Simulation | None = None
) -> dict[str, pl.DataFrame]:
    """Totals, if there are people. For a stage-only model, also the exact kin by Focal's stage."""
    tables = {}
    if people is not None:
        totals = expected.totals(people)
        if simulated is not None:
            exact = totals.select(pl.col(f"^({'|'.join(_EXPECTED)})$").name.prefix("expected_"))
            totals = simulated.totals(people).hstack(exact)
        tables["totals.csv"] = totals
    if (
        expected.rates.n_ages == 1
        and expected.rates.stages
        and expected.has_variances
        and not expected.rates.is_changing
    ):
        with suppress(LimitError):  # where adults outlast the population, the stable one has no last age
            tables["by_focal_stage.csv"] = expected.by_focal_stage()
    return tables


def usual_sensitivities(question: Question, asked: Asked) -> pl.DataFrame:
    """By all that the rates have. Unless they were chosen, the kin are a few main ones, at one typical age."""
    rates = question.rates
    has_entries = rates.stages and not rates.by_parity
    groupings = (
        ["age"] * (rates.n_ages > 1 or not rates.stages)
        + ["stage"] * bool(rates.stages)
        + ["entry"] * bool(has_entries)
    )
    usual = Asked(
        kin=main_kin([kin.name for kin in question.kin]), ages=typical_age([age * rates.step for age in question.ages])
    )
    return sensitivities(rates, by=groupings, **usual | asked)

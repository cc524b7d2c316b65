"""Against the output of other people's code, within the bounds that come with it."""

import numpy as np
import polars as pl
import pytest

from analytic import expected_kin
from kinsim.vocabulary.kin_names import name_of_code
from tests.support import REFERENCE_CASES, england_wales, japan, reference_case, shared, slovakia, sweden

KEYS = ["kin", "count", "age_focal"]


def largest_gap(frame, one, other):
    assert len(frame)
    return (frame[one].fill_null(0) - frame[other].fill_null(0)).abs().max()


def test_caswell_matches_his_matlab_output_by_age_and_parity():
    reference = pl.read_parquet(shared("reference/slovakia_caswell_matlab.parquet"))
    structure = expected_kin(slovakia(), model="caswell", kin=reference["kin"].unique()).structure
    both = reference.join(structure, on=["kin", "age_focal", "age_kin", "stage_kin"], how="full")
    assert largest_gap(both, "living", "mean") < 1e-10


def test_caswell_matches_demokin_by_parity():
    reference = pl.read_parquet(shared("reference/slovakia_caswell_demokin.parquet"))
    by_stage = expected_kin(slovakia(), model="caswell").by_stage()
    both = reference.join(by_stage, on=["kin", "age_focal", "stage_kin"], how="left")
    assert largest_gap(both, "living", "mean") < 1e-10


@pytest.mark.parametrize("year", [1900, 1950, 2015])
def test_caswell_matches_demokin_on_swedish_numbers_deaths_and_ages(year):
    reference = pl.read_csv(shared("reference/sweden_demokin.csv")).filter(year=year)
    reference = reference.with_columns(
        pl.col("kin").replace({code: name_of_code(code, 1) for code in reference["kin"]})
    )
    expected = expected_kin(sweden(year=year), model="caswell", count="living,deaths,lost")
    for column, count, later in (
        ("count_living", "living", 0),
        ("count_dead", "deaths", 0),
        ("count_cum_dead", "lost", 1),
    ):
        rows = reference.drop_nulls(column).with_columns(pl.col("age_focal") + later, count=pl.lit(count))
        assert largest_gap(rows.join(expected.summary, on=KEYS, how="left"), column, "mean") < 1e-10
    ages = reference.filter(pl.col("count_living") > 1e-6, pl.col("sd_age") > 0.1)
    ages = ages.join(expected.kin_ages(count="living"), on=["kin", "age_focal"], how="left")
    assert largest_gap(ages.with_columns(pl.col("mean_age") + 0.5), "mean_age", "mean_age_right") < 1e-10
    assert largest_gap(ages, "sd_age", "sd_age_right") < 1e-10


@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_exact_means_variances_and_probabilities_match(case):
    rates, asked, rows = reference_case(case)
    expected = expected_kin(rates, **asked)
    both = rows.join(expected.summary, on=KEYS, how="left")
    assert largest_gap(both, "mean", "mean_right") < 1e-8
    assert largest_gap(both, "variance", "variance_right") < 1e-8
    for k in range(4):
        both = rows.join(expected.distribution.filter(k=k), on=KEYS, how="left")
        assert largest_gap(both, f"p{k}", "probability") < 1e-8


@pytest.mark.parametrize("cohort", [None, 1993])
def test_exact_matches_butterick_by_region(cohort):
    reference = pl.read_csv(shared("reference/england_wales_butterick.csv"), schema_overrides={"cohort": pl.Int64})
    reference = reference.filter(pl.col("cohort").eq_missing(cohort))
    rates = england_wales("rates_by_year" if cohort else "rates")
    by_stage = expected_kin(rates, kin="os,ys", cohort=cohort, birth_stage=3).by_stage()
    both = reference.join(by_stage, on=["kin", "age_focal", "stage_kin"], how="left")
    assert largest_gap(both, "living", "mean") < 1e-10


def test_the_long_tail_of_second_cousins_is_not_cut():
    expected = expected_kin(japan(year=1947), kin="up3_down3", count="living,ever_born")
    probabilities = expected.probabilities
    assert probabilities.shape[-1] > 100
    np.testing.assert_allclose(probabilities.sum(axis=-1), 1, atol=1e-12, rtol=0)
    np.testing.assert_allclose(probabilities @ np.arange(probabilities.shape[-1]), expected.means, atol=1e-10, rtol=0)

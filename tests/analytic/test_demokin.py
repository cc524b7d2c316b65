"""Caswell's later models, against DemoKin's own output, and the check of tables in its layout."""

import numpy as np
import polars as pl
import pytest

import kinsim
from analytic import expected_kin
from analytic.caswell import caswell_means
from experiments import check_table
from experiments.agreement.slips import _ThroughFathers
from kinsim.vocabulary.paths import Side
from tests.support import COUNTS, shared, small, small_with_men, sweden


def france():
    return kinsim.read_rates(shared("data/france/rates.csv"), two_sex=True)


def usa():
    folder = shared("data/usa")
    return kinsim.read_rates(folder / "rates_2015.csv", causes=folder / "causes_2015.csv", two_sex=True)


def sweden_with_invented_men():
    women = sweden(female_share=0.5)
    survival, fertility = (women.as_argument(array) for array in (women.survival, women.fertility))
    return women.replace(
        male_survival=survival**1.5, male_fertility=1.05 * np.roll(fertility, 5, axis=1), borrowed_male_fertility=True
    )


CASES = {
    "france_female_focal": (france, {}),
    "france_male_focal": (france, {"focal_sex": "male"}),
    "france_kin_summary": (france, {}),
    "usa2015_causes": (usa, {}),
    "sweden_cohort1960": (sweden, {}),
    "sweden_cohort1960_kin_summary": (sweden, {}),
    "sweden_period2010_with_population": (lambda: sweden(population=shared("data/sweden/women_wide.csv")), {}),
    "sweden_two_sex_cohort1960": (sweden_with_invented_men, {}),
}


def test_every_file_of_demokins_is_among_the_cases():
    assert {path.stem for path in shared("reference/demokin").iterdir()} == set(CASES)


@pytest.mark.filterwarnings("ignore::kinsim.InputWarning")  # the French input is a test of DemoKin's, and no real table
@pytest.mark.parametrize("name", CASES)
def test_a_table_of_demokins_matches_living_and_dead(name):
    make_rates, options = CASES[name]
    path = shared(f"reference/demokin/{name}.csv")
    check = check_table(path, make_rates(), model="caswell", tolerance=1e-10, **options)
    assert check.agrees, check.verdict
    assert (check.summary["mean"] - check.summary["expected_mean"]).abs().max() < 1e-10
    assert {"living", "deaths"} <= set(check.summary["count"])
    assert len(check.summary.filter(count="living")) == len(pl.read_csv(path, infer_schema=False))


def test_the_command_takes_the_years_from_the_table(cli):
    files = [shared(f"data/sweden/{name}_wide.csv") for name in ("survival", "fertility")]
    table = shared("reference/demokin/sweden_cohort1960_kin_summary.csv")
    status, out, _ = cli("check", table, "--mortality", files[0], "--fertility", files[1])
    assert status == 0
    assert "matches Caswell's model" in out
    assert "cohort 1960, which is kinsim's 1959" in out


def through_the_years(rates, trend=0.0):
    arguments, factors = rates.arguments(), 1 + trend * np.arange(6)[:, None]
    by_year = {
        name: np.tile(arguments[name], (6, 1)) for name in ("survival", "male_survival") if arguments[name] is not None
    }
    by_year[rates.fertility_unit] = arguments[rates.fertility_unit] * factors
    same = {"transitions": None, "newborn_stages": None, "borrowed_male_fertility": False}
    return rates.replace(**by_year, **same, years=range(2000, 2006), female_share=rates.female_share[0])


@pytest.mark.parametrize("rates", [small(), small("litter"), small_with_men()], ids=["one sex", "litters", "two sexes"])
@pytest.mark.parametrize("when", [{"cohort": 1995}, {"cohort": 2003}, {"period": 2004}, {"period": 2012}])
def test_equal_rates_in_every_year_give_the_constant_model(rates, when):
    asked = {"model": "caswell", "count": COUNTS, "kin": "d,ggd,m,ggm,os,ys,n,a,c,up3_down3"}
    constant, changing = expected_kin(rates, **asked), expected_kin(through_the_years(rates), **asked, **when)
    np.testing.assert_allclose(changing.by_state, constant.by_state, atol=1e-12)


def as_demokin(expected):
    rows = expected.summary.rename({"mean": "count_living"})
    return rows.select("kin", "age_focal", "count_living", cohort=pl.col("cohort") + 1).with_columns(count_dead=None)


@pytest.mark.parametrize("model", ["caswell", "exact"])
@pytest.mark.parametrize(
    "slip",
    ["years off by one", "men given women's survival", "Focal's sex mistaken", "siblings counted through both parents"],
)
def test_each_slip_is_named(slip, model):
    rates = through_the_years(small_with_men(), trend=-0.05)
    asked = {"model": model, "kin": "d,m,s", "cohort": 2002}
    assert check_table(as_demokin(expected_kin(rates, **asked)), rates).matches == (model,)
    if slip == "years off by one":
        table = as_demokin(expected_kin(rates, **asked)).with_columns(pl.col("cohort") - 1)
    elif slip == "men given women's survival":
        with pytest.warns(kinsim.InputWarning):
            table = as_demokin(expected_kin(rates.replace(male_survival=None), **asked))
    elif slip == "Focal's sex mistaken":
        table = as_demokin(expected_kin(rates, focal_sex="male", **asked))
    elif model == "caswell":
        table = as_demokin(_ThroughFathers(expected_kin(rates, **asked).question, [Side.YOUNGER]))
    else:
        table = as_demokin(expected_kin(rates, **asked | {"kin": "d,m,s+paternal_half_siblings"}))
        table = table.with_columns(pl.col("kin").str.strip_suffix("+paternal_half_siblings"))
    check = check_table(table, rates)
    assert (check.agrees, check.slip) == (False, slip)


def test_younger_siblings_through_both_parents_are_those_of_the_mother_and_of_the_father():
    """With like rates for both sexes, the father adds as many as the mother."""
    rates = small_with_men(father_age_gap=0)
    question = expected_kin(
        rates.replace(male_survival=rates.as_argument(rates.survival)), model="caswell", kin="ys"
    ).question
    right, doubled = (caswell_means(question, sides)[question.paths[0], "living"] for sides in ([], [Side.YOUNGER]))
    np.testing.assert_allclose(doubled, 2 * right)
    assert right.sum() > 1


def test_the_later_models_are_analytic_only_and_stand_beside_the_exact_results():
    rates = small_with_men()
    with pytest.raises(kinsim.InputError, match=r"analytic only\. Use kinsim expect"):
        kinsim.simulate(rates, model="caswell")
    np.testing.assert_allclose(expected_kin(rates).caswell_means, expected_kin(rates, model="caswell").means)
    with pytest.raises(kinsim.InputError, match="needs rates by age alone"):
        expected_kin(small_with_men("parity"), model="caswell")


def test_a_population_gives_the_ages_of_mothers_only_under_caswells_model():
    people = pl.DataFrame(
        {
            "Year": ["2000-", "2000+"] * 4,
            "Age": np.repeat(["0", "1", "2", "3+"], 2),
            "Female": [9, 5, 9, 30, 9, 10, 9, 1],
            "Male": [1] * 8,
            "Total": [9] * 8,
        }
    )
    files = {"mortality": [0.9, 0.8, 0.5, 0], "fertility": [0, 1, 1, 0]}
    rates = kinsim.read_rates(**files, population=people)
    mothers = expected_kin(rates, model="caswell", kin="m", ages=0).by_age()
    assert mothers.select("age_kin", "mean").rows() == [(1, 0.75), (2, 0.25)]
    beside, plain = (expected_kin(each, kin="m").caswell_means for each in (rates, kinsim.read_rates(**files)))
    np.testing.assert_allclose(beside, plain)

"""Totals, years, ages at loss and Focal's stage: each by hand, and each simulated twin against the exact value."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings

import kinsim
from analytic import expected_kin, sensitivities
from experiments import compare
from kinsim.arrays import widened
from tests.support import (
    COUNTS,
    ENGINES_WITH_MESA_LONG,
    assert_agrees,
    assert_within_error,
    changing,
    frail,
    models,
    small,
    small_with_men,
)

# Every mother is aged 1 at the start of the step of a birth, so she is 2 at Focal's age 0. Half die in each step.
HALVING = kinsim.Rates([0.5, 0.5, 0.5, 0.5, 0], daughters=[0, 1, 0, 0, 0])
U, F = np.array([[0.3, 0], [0.4, 0.6]]), np.array([[0, 0.9], [0, 0]])
CALVES = kinsim.rates_from_matrices(U, F, stages=["calf", "adult"])
PEOPLE = pl.DataFrame({"age": range(7), "population": [700, 600, 500, 400, 300, 200, 100]})
WITH_MEN = pl.concat(
    pl.DataFrame({"sex": sex, "age": range(9), "population": size}) for sex, size in (("female", 100), ("male", 10))
)


def test_years_weight_each_age_by_focals_survival():
    with_a_mother = 1 * 0.5 + 0.5 * 0.25 + 0.25 * 0.125
    expected = expected_kin(HALVING, ages=0)
    assert expected.years("mothers")["years"].item() == pytest.approx(with_a_mother)
    assert expected.years(lacks="mothers")["years"].item() == pytest.approx(1.9375 - with_a_mother)
    assert expected.years("mothers", ages=[1, 2])["years"].item() == pytest.approx(with_a_mother - 0.5)
    in_fives = kinsim.Rates([0.5, 0.5, 0.5, 0.5, 0], daughters=[0, 1, 0, 0, 0], step=5, births="bernoulli")
    assert expected_kin(in_fives).years("mothers")["years"].item() == pytest.approx(5 * with_a_mother)


def test_years_in_a_stage_without_a_last_age_are_those_of_the_fundamental_matrix():
    years = expected_kin(CALVES).years("focal[stage=adult]")["years"].item()
    assert years == pytest.approx(np.linalg.inv(np.eye(2) - U)[1, 0], abs=1e-8)


def test_years_follow_a_cohorts_own_survival_and_a_periods_life_table():
    survival = np.array([[0.9, 0.8, 0], [0.7, 0.6, 0], [0.5, 0.4, 0]])
    rates = kinsim.Rates(survival, daughters=[[0, 1, 0]] * 3, years=[2000, 2001, 2002])
    assert expected_kin(rates, cohort=2000).years("focal").row(0) == ("living", pytest.approx(1 + 0.7 + 0.28), 2000)
    by_period = expected_kin(rates, period=[2001, 2002]).years("focal")
    assert by_period["years"].to_list() == pytest.approx([1 + 0.7 + 0.42, 1 + 0.5 + 0.2])


def test_the_age_at_loss_counts_only_the_deaths_that_focal_lives_to_see():
    seen = np.array([1 * 0.25, 0.5 * 0.125, 0.25 * 0.125, 0, 0])
    rows = expected_kin(HALVING).age_at_loss("mothers")
    assert rows["mean"].to_list() == pytest.approx(seen)
    assert rows["share"].to_list() == pytest.approx(seen / seen.sum())


def test_totals_add_up_the_people_of_the_ages_asked_for():
    totals = expected_kin(HALVING, kin="mothers", count="living,deaths", ages=[0, 1]).totals(PEOPLE)
    living, deaths = totals.iter_rows(named=True)
    assert (living["people"], living["kin_total"], living["people_with_none"]) == pytest.approx((1300, 500, 800))
    all_deaths = 0.5 * (700 + 600 + 500 + 400) + (300 + 200 + 100)  # the last class takes all who are older
    assert deaths["per_death"] == pytest.approx((700 * 0.25 + 600 * 0.125) / all_deaths)


def test_age_groups_are_spread_evenly_and_an_open_one_like_the_survivors():
    people = pl.DataFrame({"age": ["0-1", "2+"], "population": [100, 70]})
    by_age = [expected_kin(HALVING, kin="m", ages=age).totals(people)["people"].item() for age in range(5)]
    assert by_age == pytest.approx([50, 50, 40, 20, 10])


def test_totals_add_up_both_sexes_unless_one_is_chosen():
    rates, asked = small_with_men(), {"kin": "children", "ages": [3, 4]}
    women, men = (expected_kin(rates, focal_sex=sex, **asked) for sex in ("female", "male"))
    assert men.totals(WITH_MEN)["kin_total"].item() == pytest.approx(10 * men.means.sum())
    both = expected_kin(rates, **asked).totals(WITH_MEN)
    assert both.select("people", "kin_total").row(0) == pytest.approx(
        (220, 100 * women.means.sum() + 10 * men.means.sum())
    )


def test_totals_of_one_stage_count_the_models_share_of_the_people():
    by_stage = [expected_kin(frail(), kin="s", focal_stage=stage).totals(PEOPLE) for stage in ("well", "ill")]
    whole = expected_kin(frail(), kin="s").totals(PEOPLE)
    for column in ("people", "kin_total", "people_with_none"):
        assert pl.concat(by_stage)[column].sum() == pytest.approx(whole[column].item())


def test_each_period_takes_the_people_of_its_own_year():
    people = pl.concat(PEOPLE.with_columns(pl.col("population") * k, year=2000 + k) for k in (1, 2, 3))
    totals = expected_kin(changing(), kin="m", period=[2003, 2001]).totals(people)
    assert totals.select("year", "people").rows() == [(2003, 8400), (2001, 2800)]


@pytest.mark.parametrize(
    ("rates", "people", "message"),
    [
        (small(), PEOPLE, "has the ages 0 to 6, but age 7 was asked for"),
        (frail(), PEOPLE.tail(4), "has the ages 3 to 6, but age 0 was asked for"),
        (small_with_men(), WITH_MEN.filter(sex="female").drop("sex"), "does not hold both sexes"),
        (frail(), pl.concat(PEOPLE.with_columns(year=year) for year in (2000, 2001)), "Choose one with --year"),
    ],
)
def test_a_population_that_cannot_serve_is_refused(rates, people, message):
    with pytest.raises(kinsim.InputError, match=message):
        expected_kin(rates, kin="m").totals(people)


def test_a_weight_for_each_kin_gives_the_variance_of_the_total():
    expected = expected_kin(frail(), kin="sisters,nieces", ages=4)
    (sisters, nieces), covariance = expected.variances.ravel(), expected.covariances()["covariance"].item()
    total = expected.weighted({"sisters": 0.5, "nieces": 0.25})
    assert total["kin"].item() == "sisters+nieces"
    assert total["mean"].item() == pytest.approx(expected.means.ravel() @ [0.5, 0.25])
    assert total["variance"].item() == pytest.approx(sisters / 4 + nieces / 16 + covariance / 4)
    by_age = expected.weighted({"sisters": {"3+": 2}})
    assert by_age["mean"].item() == pytest.approx(2 * expected_kin(frail(), kin="sisters[3+]", ages=4).means.item())


def test_a_woman_of_parity_two_has_a_binomial_number_of_daughters():
    chances = np.outer([0, 0.5, 0.5, 0.5, 0], [1, 1, 1, 0])
    rates = kinsim.Rates(np.outer([1, 1, 1, 1, 0], np.ones(4)), birth_probability=chances, female_share=0.5)
    expected = expected_kin(rates, kin="daughters", ages=[1, 4], focal_stage=2)
    assert expected.probabilities[0, 1] == pytest.approx([0.25, 0.5, 0.25])
    assert expected.summary["mean"].to_list() == [None, pytest.approx(1)]
    assert "No Focal is in parity 2 at age 1, so those rows are empty." in repr(expected)
    with pytest.raises(kinsim.InputError, match="No Focal is in parity 2 at any age"):
        expected_kin(rates, ages=[0, 1], focal_stage=2)


def assert_the_stages_add_up_to_the_whole(rates, **asked):
    whole = expected_kin(rates, **asked)
    shares = whole.focal_stages()
    chances, by_state = 0 * widened(np.nan_to_num(whole.probabilities), 200), 0
    for (stage,), rows in shares.partition_by("stage", as_dict=True).items():
        if (share := rows["share"].fill_null(0).to_numpy()[:, None]).any():
            part = expected_kin(rates, focal_stage=stage, **asked)
            chances += share * widened(np.nan_to_num(part.probabilities), chances.shape[-1])
            by_state += share * np.nan_to_num(part.by_state)
    np.testing.assert_allclose(
        chances, widened(np.nan_to_num(whole.probabilities), chances.shape[-1]), atol=1e-10, rtol=0
    )
    np.testing.assert_allclose(by_state, np.nan_to_num(whole.by_state), atol=1e-10, rtol=0)


@settings(max_examples=12)
@given(models())
def test_the_results_for_each_stage_of_focal_add_up_to_the_whole(model):
    rates, when = model
    assert_the_stages_add_up_to_the_whole(rates, kin="d,m,s", count="living,lost", ages=[0, 1, 2], **when)


def test_they_add_up_with_men_and_hidden_stages_too():
    rates = small_with_men(parity_pattern=[1, 1.5, 0.5], fertility_spread=0.3, heritability=0.5)
    assert_the_stages_add_up_to_the_whole(rates, kin="children,siblings", focal_sex="male")


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
def test_every_engine_sees_focal_only_while_she_is_in_the_stage(engine):
    n = 2000 if engine == "mesa" else 50_000
    run = kinsim.simulate(frail(), engine=engine, n=n, seed=1, focal_stage="ill", kin="d,m,s,n", count=COUNTS)
    assert_agrees(compare(run))
    assert 0 < run.n_focals[3] < 0.6 * n


def test_kin_by_focals_stage_are_those_of_the_stable_population():
    rows = expected_kin(CALVES).by_focal_stage("daughters,mothers")
    stable = CALVES.stable_structure["share"].to_list()
    assert rows.filter(kin="mothers")["share"].to_list() == pytest.approx(stable)
    daughters, mothers = (
        rows.filter(kin=kin).select(pl.col("share").dot("mean")).item() for kin in ("daughters", "mothers")
    )
    assert daughters == pytest.approx(mothers, abs=1e-8)  # each living pair is counted once from each end
    # A calf of age a has the weight (0.3 / growth)^a, and her mother is alive with probability 0.6^(a + 1).
    ratio = 0.3 / CALVES.growth_rate
    assert rows.filter(kin="mothers", stage="calf")["mean"].item() == pytest.approx(
        0.6 * (1 - ratio) / (1 - 0.6 * ratio)
    )


TWINS = [
    ("years", {"has": "mothers", "lacks": "sisters"}, {"years": "se"}),
    ("age_at_loss", {"kin": "sisters"}, {"mean": "se", "share": "share_se"}),
    (
        "totals",
        {"population": PEOPLE, "count": "living,deaths"},
        {"kin_total": "kin_total_se", "people_with_none": "people_with_none_se"},
    ),
    ("weighted", {"weights": {"sisters": 0.5, "daughters": 1}, "ages": 3}, {"mean": "se", "variance": "variance_se"}),
    ("by_focal_stage", {}, {"mean": "se", "variance": "variance_se", "p_none": "p_none_se"}),
]


@pytest.fixture(scope="module", params=["network", "population"])
def simulated(request):
    return kinsim.simulate(frail(), engine=request.param, n=60_000, seed=1, kin="d,m,s")


@pytest.mark.parametrize(("measure", "options", "columns"), TWINS, ids=[twin[0] for twin in TWINS])
def test_each_simulated_twin_is_within_its_error_where_survival_differs_by_stage(simulated, measure, options, columns):
    seen, exact = (getattr(answer, measure)(**options) for answer in (simulated, expected_kin(frail(), kin="d,m,s")))
    for value, error in columns.items():
        assert 0 < seen[error].max() < 0.03 * exact[value].max()
        assert_within_error(seen[value], exact[value], seen[error])


@pytest.mark.long
def test_the_error_of_a_total_over_ages_and_sexes_is_its_spread_over_seeds():
    people, rates = WITH_MEN.with_columns(population=100), small_with_men()
    runs = (kinsim.simulate(rates, n=400, seed=seed, kin="siblings", workers=1) for seed in range(100))
    rows = pl.concat(run.totals(people) for run in runs)
    assert_within_error(rows["kin_total"].std() / rows["kin_total_se"].mean(), 1, 1 / np.sqrt(2 * 100))


def test_sensitivities_by_entry_are_difference_quotients_of_the_matrices():
    table = sensitivities(CALVES, by="entry", kin="sisters", ages=3).filter(measure="mean")
    assert len(table) == np.count_nonzero(U) + np.count_nonzero(F)
    for row in table.iter_rows(named=True):
        entry = np.zeros((2, 2))
        entry[CALVES.stages.index(row["to_stage"]), CALVES.stages.index(row["stage"])] = 1e-5
        is_u = row["rate"] == "U"
        more, less = (
            expected_kin(
                kinsim.rates_from_matrices(U + step * is_u, F + step * (not is_u)), kin="s", ages=3
            ).means.item()
            for step in (entry, -entry)
        )
        assert row["derivative"] == pytest.approx((more - less) / 2e-5, abs=1e-6)
        level = (U if is_u else F)[entry > 0].item()
        assert row["elasticity"] == pytest.approx(row["derivative"] * level / row["value"])


def test_a_mothers_survival_responds_only_to_the_mortality_of_her_own_stage():
    table = sensitivities(CALVES, by="stage", kin="mothers", ages=3).filter(measure="mean", rate="mortality")
    assert table["stage"].to_list() == ["calf", "adult"]
    assert table["elasticity"].to_list() == pytest.approx([0, 4 * np.log(0.6)], abs=1e-7)


@pytest.mark.parametrize("rates", [frail(), small("parity"), CALVES], ids=["stages", "parity", "stage-only"])
def test_elasticities_by_stage_and_by_age_have_the_same_sum(rates):
    table = sensitivities(rates, by=["age", "stage"], kin="sisters", ages=3)
    sums = table.group_by("measure", "rate", by_age=pl.col("stage").is_null()).agg(pl.sum("elasticity"))
    by_age, by_stage = (sums.filter(by_age=flag).sort("measure", "rate")["elasticity"] for flag in (True, False))
    assert by_age.abs().max() > 0.1
    np.testing.assert_allclose(by_age, by_stage, atol=1e-6)

"""Cases small enough to do by hand, and identities that must hold on any model."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from scipy import stats

import kinsim
from analytic import expected_kin, sensitivities
from experiments import compare
from kinsim import InputError, Rates
from tests.support import COUNTS, ENGINES, LAWS, assert_agrees, assert_within_error, frail, models, small


def deathless(births, last=0.0):
    """No deaths, and 0.1 daughters a year at ages 20 to 29."""
    return Rates([1.0] * 59 + [last], daughters=[0] * 20 + [0.1] * 10 + [0] * 30, births=births)


@pytest.mark.filterwarnings("ignore:At the survival of age:kinsim.InputWarning")
@pytest.mark.parametrize("last", [0.0, 1.0], ids=["closed", "immortal"])
@pytest.mark.parametrize(("births", "law"), [("poisson", stats.poisson(1.0)), ("bernoulli", stats.binom(9, 0.1))])
def test_sisters_ever_born_without_deaths_have_the_textbook_law(births, law, last):
    asked = {"kin": "sisters", "count": "ever_born", "ages": 40}
    expected = expected_kin(deathless(births, last), **asked)
    assert expected.means.item() == pytest.approx({"poisson": 1.0, "bernoulli": 0.9}[births], abs=1e-13)
    np.testing.assert_allclose(expected.probabilities[0, 0, :8], law.pmf(range(8)), atol=1e-14)
    simulated = kinsim.simulate(deathless(births, last), n=100_000, seed=1, **asked)
    assert_within_error(simulated.means, law.mean(), simulated.errors)


def test_caswells_model_gives_the_mother_one_more_chance_of_a_birth():
    expected = expected_kin(deathless("bernoulli"), kin="sisters", count="ever_born", ages=40, model="caswell")
    assert expected.means.item() == pytest.approx(1.0, abs=1e-13)
    with pytest.raises(InputError, match="means only"):
        _ = expected.distribution


def test_litter_mates_are_size_biased_in_the_exact_model_and_halved_by_the_lectures_rule():
    rates = Rates([1, 0], daughters=[0, 1.5], litter_sizes=[0.5, 0.5], female_share=1)
    asked = {"kin": "older_sisters,same_age_sisters,younger_sisters", "ages": 0}
    assert expected_kin(rates, **asked).means.ravel() == pytest.approx([0, 2 / 3, 0])
    assert expected_kin(rates, **asked, model="caswell").means.ravel() == pytest.approx([0.25, 0, 0.25])


def test_a_mother_who_dies_in_the_step_of_the_birth_is_ever_born_but_not_lost():
    rates = Rates([1, 0.25, 0], daughters=[0, 1, 0])
    means = expected_kin(rates, kin="mothers", count=COUNTS, ages=[0, 1]).means
    np.testing.assert_allclose(means, [[0.25, 0], [0.25, 0], [0, 0.25], [1, 1]], atol=1e-15)


def test_a_birth_in_her_last_step_counts_towards_a_mothers_parity():
    rates = Rates([[1] * 3, [0.5] * 3, [0] * 3], birth_probability=[[0] * 3, [1] * 3, [1] * 3])
    sibship = expected_kin(rates, ages=2).sibship()
    second = 0.5 / rates.growth_rate / (1 + 0.5 / rates.growth_rate)
    assert sibship["share"].to_list() == pytest.approx([0, (1 - second) / 2, second + (1 - second) / 2])


@given(models())
def test_moments_by_derivatives_equal_moments_from_the_distribution(model):
    rates, when = model
    expected = expected_kin(rates, kin="d,gd,gm,os,cousins,d+s[0-1]+m[stage=0]", count=COUNTS, **when)
    probabilities = expected.probabilities
    counts = np.arange(probabilities.shape[-1])
    np.testing.assert_allclose(probabilities.sum(axis=-1), 1, atol=1e-11)
    np.testing.assert_allclose(probabilities @ counts, expected.means, atol=1e-9)
    np.testing.assert_allclose(probabilities @ counts**2 - expected.means**2, expected.variances, atol=1e-8)


@given(models(may_change=False))
def test_caswell_and_exact_agree_on_descendants_where_survival_is_alike(model):
    rates = model[0].with_schedules(model[0].survival[..., :1] + 0 * model[0].survival, model[0].fertility)
    exact, caswell = (expected_kin(rates, kin="d,gd,ggd", model=name).by_state for name in ("exact", "caswell"))
    np.testing.assert_allclose(exact, caswell, atol=1e-12)


def assert_same_kin(one, other):
    for part in ("means", "variances"):
        np.testing.assert_allclose(getattr(one, part), getattr(other, part), atol=1e-10, rtol=0)


@pytest.mark.parametrize("when", [{"cohort": 2010}, {"period": 2012}])
@pytest.mark.parametrize("rates", [*map(small, LAWS), frail()])
def test_many_equal_periods_equal_the_constant_model(rates, when):
    repeated = {name: np.repeat(array, 20, axis=0) for name, array in (("s", rates.survival), ("f", rates.fertility))}
    index = np.s_[:] if rates.stages else np.s_[..., 0]
    many = rates.replace(
        survival=repeated["s"][index], **{rates.fertility_unit: repeated["f"][index]}, years=range(2000, 2020)
    )
    assert_same_kin(expected_kin(many, count=COUNTS, **when), expected_kin(rates, count=COUNTS))


@pytest.mark.parametrize("model", ["exact", "caswell"])
@pytest.mark.parametrize("law", LAWS[1:])
def test_identical_stages_equal_one_stage(law, model):
    one = small(law)
    three = one.replace(
        survival=np.repeat(one.survival[0], 3, axis=1),
        daughters=np.repeat(one.fertility[0], 3, axis=1),
        stages="abc",
        transitions=np.random.default_rng(1).dirichlet([1, 1, 1], (8, 3)).swapaxes(1, 2),
        newborn_stages=None,
    )
    assert_same_kin(*(expected_kin(rates, count=COUNTS, model=model) for rates in (three, one)))


@pytest.mark.parametrize("engine", [None, *ENGINES])
@pytest.mark.parametrize("year", [2005, 2009], ids=["a middle year", "the last year"])
def test_mothers_who_can_die_in_one_year_only_die_in_that_year(year, engine):
    survival = np.ones((10, 16)) * (np.arange(16) < 15)
    survival[year - 2000, :-1] = 0.5
    rates = Rates(survival, daughters=np.tile(np.isin(np.arange(16), [1, 2]) * 0.5, (10, 1)), years=range(2000, 2010))
    # Period Y is the end of year Y, so `deaths` in period Y - 1 are those of year Y. The last year's rates go on.
    asked = {"kin": "mothers", "count": "deaths,lost", "cohort": 2002, "max_age": 2009 - 2002}
    answer = kinsim.simulate(rates, engine=engine, n=300, seed=1, **asked) if engine else expected_kin(rates, **asked)
    rows = answer.summary.filter(pl.col("mean") > 0)
    assert rows.filter(pl.col("period") < 2009, count="deaths")["period"].to_list() == [year - 1]
    assert rows.filter(count="lost")["period"].min() == year


def test_focal_has_no_kin_at_ages_that_her_cohort_cannot_reach():
    survival = np.tile([0.9, 0.9, 0.9, 0.9, 0], (4, 1))
    survival[2, 2] = 0
    rates = Rates(survival, daughters=np.tile([0.2, 0.9, 0, 0, 0], (4, 1)), years=range(2000, 2004))
    comparison = compare(kinsim.simulate(rates, n=5000, seed=1, cohort=1999, kin="d,s"))
    assert_agrees(comparison)
    rows = comparison.summary.filter(kin="daughters")
    assert rows["n"].to_list() == [5000, 5000, 5000, 0, 0]
    assert rows["expected_mean"].is_null().to_list() == rows["expected_variance"].is_null().to_list() == [0, 0, 0, 1, 1]


def public_measures(rates):
    expected = expected_kin(rates, kin="sisters,granddaughters", ages=5)
    return np.array([expected.summary["mean"], expected.summary["variance"], expected.kinlessness()["probability"]])


@pytest.mark.parametrize("rates", [small(), small("parity"), frail()], ids=["ages", "parity", "stages"])
@pytest.mark.parametrize("rate", ["fertility", "mortality"])
def test_sensitivities_match_central_differences_of_the_public_functions(rates, rate):
    table = sensitivities(rates, kin="sisters,granddaughters", ages=5).filter(rate=rate)
    for age, h in ((1, 1e-4), (3, 1e-4)):

        def changed(add, times, age=age):
            survival, fertility = rates.survival.copy(), rates.fertility.copy()
            if rate == "fertility":
                fertility[:, age] = fertility[:, age] * times + add
            else:
                survival[:, age] = survival[:, age] ** times * np.exp(-add)
            return public_measures(rates.with_schedules(survival, fertility))

        rows = table.filter(age=age)
        derivative = (changed(h, 1) - changed(-h, 1)) / (2 * h)
        elasticity = (changed(0, 1 + h) - changed(0, 1 - h)) / (2 * h) / public_measures(rates)
        np.testing.assert_allclose(rows["derivative"], derivative.ravel(), atol=1e-6)
        np.testing.assert_allclose(rows["elasticity"], elasticity.ravel(), atol=1e-6)


def test_the_sensitivity_of_poisson_daughters_is_the_one_worked_by_hand():
    table = sensitivities(deathless("poisson"), kin="daughters", ages=40, at=[10, 25]).filter(rate="fertility")
    assert table["derivative"].to_list() == pytest.approx([1, 1, -np.exp(-1)] * 2, abs=1e-7)
    assert table["elasticity"].to_list() == pytest.approx([0, 0, 0, 0.1, 0.1, -0.1], abs=1e-7)


def test_a_nudge_keeps_the_birth_law():
    certain = Rates([0.9, 0.9, 0.9, 0], daughters=[0, 1, 0.5, 0])
    table = sensitivities(certain, kin="d", count="ever_born", ages=3, at=1).filter(rate="fertility")
    assert table["derivative"].to_list() == pytest.approx([1, -1, -0.5], abs=1e-7)


def test_mortality_held_in_stage_transitions_has_its_elasticity():
    rates = kinsim.rates_from_matrices([[0.5, 0], [0.3, 0.8]], [[0, 0.5], [0, 0]])
    table = sensitivities(rates, kin="m", ages=3).filter(rate="mortality", measure="mean")
    assert table["elasticity"].item() == pytest.approx(4 * np.log(0.8), abs=1e-7)


def test_mothers_in_a_fertile_open_class_are_in_the_distribution_of_a_newborn():
    rates = Rates([0.9] * 6, daughters=[0, 0, 0.3, 0.3, 0.3, 0.3])
    assert expected_kin(rates, kin="m", ages=[0, 1]).probabilities[0, :, 1] == pytest.approx([0.9, 0.81])


@pytest.mark.parametrize("engine", ["network", "population"])
def test_ancestry_is_long_enough_where_only_a_middle_cohort_has_old_mothers(engine):
    daughters = [[1, 0, 0], [1, 0, 0], [1, 1, 1], [1, 0, 0], [1, 0, 0]]
    rates = Rates([[0.9, 0.9, 0.7]] * 5, daughters=daughters, years=range(2000, 2005))
    asked = {"kin": "older_sisters,grandmothers", "count": "ever_born", "period": 2003, "ages": [0, 1, 2]}
    assert expected_kin(rates, **asked).probabilities[1, :, 1] == pytest.approx(1)
    assert_agrees(compare(kinsim.simulate(rates, engine=engine, n=20_000, seed=1, **asked)))

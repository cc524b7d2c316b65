import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import block_diag

import kinsim
from kinsim import InputError, Rates
from tests.support import LAWS, changing, frail, models, orca, small


def test_a_two_age_model_has_the_growth_structure_and_indicators_worked_by_hand():
    rates = Rates([0.5, 0.0], daughters=[0.5, 2.0], female_share=0.5)
    growth = (0.5 + np.sqrt(0.25 + 4)) / 2
    assert rates.growth_rate == pytest.approx(growth, abs=1e-14)
    assert rates.stable_structure["share"].to_list() == pytest.approx(np.array([growth, 0.5]) / (growth + 0.5))
    assert rates.mothers_ages["share"].to_list() == pytest.approx([0.5 / growth, 1 / growth**2])
    assert (rates.net_reproduction, rates.life_expectancy, rates.tfr) == pytest.approx((1.5, 1.0, 5.0))
    assert rates.births == "poisson"


@given(models(may_change=False))
def test_the_stable_structure_is_the_dominant_eigenvector(model):
    rates, _ = model
    projection = sum(matrix.toarray() for matrix in rates.matrices())
    structure = rates.stable_structure["share"].to_numpy()
    assert rates.growth_rate == pytest.approx(np.abs(np.linalg.eigvals(projection)).max(), abs=1e-10)
    np.testing.assert_allclose(projection @ structure, rates.growth_rate * structure, atol=1e-12)


@given(models())
def test_each_row_of_the_genealogical_chain_sums_to_one(model):
    stayed, born = model[0].genealogical_chain(2002)
    sums = (stayed + born).sum(axis=1)
    assert sums.any()
    np.testing.assert_allclose(sums[sums > 0], 1, atol=1e-12)


@pytest.mark.parametrize("law", LAWS)
def test_every_birth_law_keeps_the_mean_number_of_daughters(law):
    process = small(law).process
    sizes = process.litters.probabilities
    np.testing.assert_allclose(sizes.sum(axis=-1), 1, atol=1e-15)
    mean = process.event * (sizes @ np.arange(sizes.shape[-1]))
    np.testing.assert_allclose(mean, process.children, atol=1e-15)


def test_another_law_on_parity_rates_keeps_both_matrices():
    tied, independent = small("parity"), small("parity", births="poisson")
    for one, other in zip(tied.matrices(), independent.matrices(), strict=True):
        np.testing.assert_allclose(one.toarray(), other.toarray(), atol=1e-15)


def test_caswells_lists_give_the_vec_permutation_product():
    rng, n_ages, n_stages = np.random.default_rng(1), 4, 3
    U = list(rng.dirichlet(np.ones(n_stages), (n_ages, n_stages)).swapaxes(1, 2))
    F = list(rng.uniform(0, 0.3, (n_ages, n_stages, n_stages)))
    D = [np.diag(rng.uniform(0.5, 1, n_ages - 1), -1) + np.diag([0, 0, 0, 0.3]) for _ in range(n_stages)]
    H = [np.outer(np.eye(n_ages)[0], np.ones(n_ages))] * n_stages
    K = np.eye(n_ages * n_stages)[np.arange(n_ages * n_stages).reshape(n_ages, n_stages).T.ravel()]
    survival, fertility = kinsim.rates_from_matrices(U, F, D=D, H=H).matrices()
    np.testing.assert_allclose(survival.toarray(), K.T @ block_diag(*D) @ K @ block_diag(*U), atol=1e-15)
    np.testing.assert_allclose(fertility.toarray(), K.T @ block_diag(*H) @ K @ block_diag(*F), atol=1e-15)


def test_caswells_parity_lists_are_recognised_as_births_tied_to_transitions():
    rates = small("parity")
    U = [np.diag([1 - b[0], 1 - b[1], 1]) + np.diag(b[:2], -1) for b in rates.fertility[0]]
    F = [np.outer([0.6, 0, 0], b) for b in rates.fertility[0]]
    built = kinsim.rates_from_matrices(U, F, D=[np.diag(rates.survival[0, :-1, 0], -1)] * 3)
    assert built.births == "parity"
    np.testing.assert_allclose(built.fertility, rates.fertility, atol=1e-15)


def test_growth_is_shown_as_a_factor_and_as_the_intrinsic_rate():
    assert "growth factor 2.000000 a step (r = 0.13863 a year)" in repr(Rates([1, 0], daughters=[0, 4], step=5))


def test_the_orca_grows_at_the_published_rate():
    assert orca().growth_rate == pytest.approx(1.025441, abs=5e-7)


def test_one_fertile_age_has_a_stable_population_though_it_is_periodic():
    assert Rates([1, 1, 0], daughters=[0, 0, 8]).growth_rate == pytest.approx(2, abs=1e-14)


def test_stages_that_never_mix_need_a_starting_structure():
    arguments = {"survival": [[1, 1], [0, 0]], "daughters": [[0, 0], [1, 1]], "stages": ["north", "south"]}
    with pytest.raises(InputError, match=r"not unique.*--starting-structure"):
        Rates(**arguments)
    rates = Rates(**arguments, starting_structure={"north": 3, "south": 1})
    assert rates.stable_structure["share"].to_list() == pytest.approx([0.375, 0.125] * 2)


def test_a_starting_structure_can_choose_the_slower_of_two_isolated_stages():
    arguments = {"survival": [[1, 1], [0, 0]], "daughters": [[0, 0], [4, 1]]}
    with pytest.warns(kinsim.InputWarning, match="Nobody moves"):
        faster, slower = Rates(**arguments), Rates(**arguments, starting_structure=[0, 1])
    assert (faster.growth_rate, slower.growth_rate) == pytest.approx((2, 1))
    assert "nobody in stage 2" in repr(faster)


@pytest.mark.parametrize("parity_progression", [True, False])
@pytest.mark.parametrize(("life_expectancy", "tfr"), [(30, 7.0), (80, 2.0), (92, 0.9)])
def test_model_schedules_have_the_figures_that_they_were_given(life_expectancy, tfr, parity_progression):
    rates = kinsim.model_rates(life_expectancy=life_expectancy, tfr=tfr, parity_progression=parity_progression)
    assert (rates.life_expectancy, rates.tfr) == pytest.approx((life_expectancy, tfr), abs=1e-8)
    assert "Stylised" in repr(rates)


def test_model_fertility_has_its_mean_age_and_spread():
    asfr = kinsim.model_rates(mean_age=31, age_spread=4, parity_progression=False).fertility.ravel()
    ages = np.arange(len(asfr)) + 0.5
    assert np.average(ages, weights=asfr) == pytest.approx(31, abs=1e-3)
    assert np.average((ages - 31) ** 2, weights=asfr) == pytest.approx(16, abs=1e-2)


def test_scaling_mortality_acts_on_the_hazard_and_keeps_a_table_closed():
    np.testing.assert_allclose(small().scaled(mortality=2).survival, small().survival ** 2)
    assert small().scaled(mortality=0).survival.ravel().tolist() == [1] * 7 + [0]
    stage_only = kinsim.rates_from_matrices([[0.4, 0], [0.4, 0.5]], [[0, 1], [0, 0]]).scaled(mortality=2)
    assert stage_only.matrices()[0].sum(axis=0) == pytest.approx([0.64, 0.25])


def test_rates_are_immutable_and_survive_pickling():
    rates = changing()
    with pytest.raises(AttributeError, match="replace"):
        rates.step = 5
    with pytest.raises(ValueError, match="read-only"):
        rates.survival[0] = 1
    assert pickle.loads(pickle.dumps(rates)) == rates != rates.scaled(fertility=1.01)
    np.testing.assert_array_equal(rates.in_year(2003).survival[0], rates.survival[3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rates([0.9, 1.2], daughters=[0, 1]), "survival is 1.2 at age 1"),
        (lambda: Rates([0.9, 0], daughters=[np.nan, 1]), "daughters is nan at age 0"),
        (lambda: Rates([0.9, 0], daughters=[0, 0]), "Fertility is 0 at every age"),
        (lambda: Rates([0.9, 0], daughters=[1]), "shape"),
        (lambda: Rates([0, 0], daughters=[0, 1]), "No line of descent"),
        (lambda: Rates([0.9, 0]), "exactly one of"),
        (lambda: Rates([0.9, 0], daughters=[0, 2], births="bernoulli"), "probability of 2 at age 1.*poisson"),
        (lambda: small("poison"), "Did you mean 'poisson'"),
        (lambda: small().replace(births="parity"), "needs rates by parity"),
        (lambda: small().replace(litter_sizes=[1, 2]), "sum to 3"),
        (lambda: small().replace(female_share=50), "female_share is 50"),
        (lambda: frail(transitions=[[0.8, 0.2], [0.1, 0.9]]), r"stage ill sum to 1.1.*\[to, from\]"),
        (lambda: Rates(np.ones(1001), daughters=np.ones(1001)), "Age classes: 1,001 is above the limit"),
        (lambda: Rates(np.ones((2, 301)), daughters=np.ones((2, 301))), "Stages: 301"),
        (lambda: kinsim.model_rates(life_expectancy=200), "15 to 100"),
    ],
)
def test_bad_rates_are_refused_with_the_place_and_the_remedy(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_likely_mistake_is_a_python_warning_once_at_the_callers_line():
    with pytest.warns(kinsim.InputWarning, match="many live past 80") as caught:
        rates = Rates([0.99] * 41, asfr=[0] * 20 + [0.1] * 20 + [0])
    assert [warning.filename for warning in caught] == [__file__]
    copy = pickle.loads(pickle.dumps(rates.scaled(fertility=1.1)))  # here any warning would be an error
    assert "WARNING: At the survival of age 40" in repr(copy)
    with pytest.warns(kinsim.InputWarning, match="2.5 years too long"):
        small().replace(asfr=[0, 0.2, 0.2, 0, 0, 0, 0, 0], step=5)

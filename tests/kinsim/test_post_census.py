"""Births at the end of the step."""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import kinsim
from analytic import expected_kin, sensitivities
from experiments import compare
from tests.support import (
    COUNTS,
    ENGINES_WITH_MESA_LONG,
    assert_agrees,
    frail,
    models,
    models_with_men,
    shared,
    small,
    small_with_men,
)


@st.composite
def post_census_models(draw):
    before, when = draw(st.one_of(models(), models_with_men()))
    try:
        return before, before.replace(census="post", fertility_spread=draw(st.sampled_from([0, 0.5]))), when
    except kinsim.InputError:  # by parity, or with births that the survivors alone cannot have
        reject()


@given(post_census_models())
def test_the_population_is_the_same_and_every_parent_is_alive_at_the_childs_birth(model):
    before, after, when = model
    (people, growth), (split_people, split_growth) = (rates.projection_until(6).path(0, 6) for rates in (before, after))
    np.testing.assert_allclose(after.process.shown(split_people), people, atol=1e-9)
    np.testing.assert_allclose(split_growth, growth, rtol=1e-9)
    assert expected_kin(after, kin="m", ages=0, **when).means.item() == pytest.approx(after.n_sexes, abs=1e-9)


@given(post_census_models())
def test_the_network_engine_agrees_on_any_model(model):
    _, rates, when = model
    assert_agrees(compare(kinsim.simulate(rates, n=10_000, seed=1, kin="d,gd,m,gm,s", max_age=3, **when), alpha=1e-4))


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@pytest.mark.parametrize(
    "rates",
    [small("litter", census="post"), frail(census="post"), small_with_men(census="post", fertility_spread=0.4)],
    ids=["litters", "stages", "men who differ"],
)
def test_every_engine_agrees(engine, rates):
    n = 2_000 if engine == "mesa" else 50_000
    assert_agrees(compare(kinsim.simulate(rates, engine=engine, n=n, seed=2, kin="d,m,s", count=COUNTS)))


def test_all_focals_grow_old_in_the_network_engine_and_bear_as_survivors_do():
    rates = kinsim.Rates([0.2, 0.5, 0.5, 0], daughters=[0.6, 2, 1, 0], census="post")
    run = kinsim.simulate(rates, n=20_000, seed=3, kin="daughters", count="ever_born")
    assert (run.n_focals == 20_000).all()
    np.testing.assert_allclose(expected_kin(rates, kin="d", count="ever_born").means.ravel(), [0, 3, 7, 9])
    assert_agrees(compare(run))


def test_the_default_law_goes_by_the_survivors_and_the_dead_cannot_bear():
    arguments = {"survival": [0.5, 0.5, 0], "daughters": [0.4, 0.9, 0]}
    assert [kinsim.Rates(**arguments, census=census).births for census in ("pre", "post")] == ["bernoulli", "poisson"]
    with pytest.raises(kinsim.InputError, match="at age 2 there is fertility and no survival"):
        kinsim.Rates([0.5, 0.5, 0], daughters=[0.4, 0.9, 1], census="post")


def test_more_mortality_keeps_the_fertility_of_survivors_in_a_sensitivity():
    rates = kinsim.read_rates({"x": [0, 1, 2], "lx": [1, 0.4, 0.2], "mx": [0, 1.5, 2.5]})
    rows = sensitivities(rates, kin="daughters", ages=2, at=[0, 1]).filter(measure="mean", rate="mortality")
    np.testing.assert_allclose(rows["derivative"], [-1.5 * 0.4, 0], atol=1e-6)
    assert "mean age of mothers 1.4" in repr(rates)


LX_AND_MX = {"x": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 1, 2]}


def with_both_sexes(source):
    with pytest.warns(kinsim.InputWarning, match="Men have the women's mortality"):
        return kinsim.read_rates(source, two_sex=True, female_share=0.5)


def test_both_sexes_breed_after_the_deaths_of_the_step():
    rates = with_both_sexes(shared("inputs/animals/lx_mx_both_sexes.csv"))
    kin = "mothers,fathers,same_age_siblings,same_age_paternal_half_siblings"
    np.testing.assert_allclose(expected_kin(rates, kin=kin, ages=0).means.ravel(), [1, 1, 3, 3])
    assert rates.tfr == pytest.approx(6)


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
def test_every_engine_gives_the_litters_of_the_fathers_who_survive(engine):
    asked = {"kin": "fathers,children,paternal_half_siblings", "count": "living,ever_born", "focal_sex": "male"}
    n = 3_000 if engine == "mesa" else 50_000
    assert_agrees(compare(kinsim.simulate(with_both_sexes(LX_AND_MX), engine=engine, n=n, seed=4, **asked)))


@pytest.mark.parametrize("men", [{}, {"male_fertility": [0.1, 0.3, 0.4, 0.5, 0.5, 0.4, 0.1, 0.1, 0.1]}])
def test_more_mortality_keeps_the_fertility_of_the_men_who_survive(men):
    rates = small_with_men("poisson", census="post", **men | ({"father_age_gap": None} if men else {}))
    before, after = (each.men.fertility / each.share_who_can_bear(1) for each in (rates, rates.scaled(mortality=1.2)))
    np.testing.assert_allclose(after, before)
    assert rates.men.fertility[0, -1] == 0  # nobody survives that age


def test_a_mortality_scale_does_the_same_to_death_rates_as_to_probabilities():
    mx, daughters = np.array([0.7, 0.5, 0.6, 9]), [0.2, 0.6, 0.5, 0]
    tables = [{"age": range(4), "daughters": daughters} | each for each in ({"mx": mx}, {"qx": -np.expm1(-mx)})]
    from_mx, from_qx = (kinsim.read_rates(table, census="post", mortality_scale=1.1) for table in tables)
    assert from_mx.growth_rate == pytest.approx(from_qx.growth_rate, rel=1e-9)
    assert from_mx.tfr == pytest.approx(kinsim.read_rates(tables[0], census="post").tfr)

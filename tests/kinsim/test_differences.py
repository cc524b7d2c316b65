"""People who differ, at the same rates."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import kinsim
from analytic import expected_kin
from experiments import compare
from kinsim import InputError, read_rates
from tests.support import (
    COUNTS,
    ENGINES_WITH_MESA_LONG,
    assert_agrees,
    japan,
    models,
    models_with_men,
    shared,
    small_with_men,
)

ALL_FOUR = {"parity_pattern": [1, 1.6, 0.5], "fertility_spread": 0.6, "heritability": 0.5, "birth_interval": 2}


def spaced(**options):
    """Ten fertile steps, at rates low enough to leave room for an interval."""
    survival = np.array([0.95] + [0.99] * 11 + [0.9, 0.7, 0.0])
    return kinsim.Rates(survival, asfr=[0, 0.1, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3, 0.2, 0.2, 0.1, 0, 0, 0, 0], **options)


def spaced_with_men(**options):
    return spaced(male_survival=spaced().survival.ravel() * 0.99, father_age_gap=1, **options)


@st.composite
def models_that_differ(draw):
    rates, when = draw(st.one_of(models(), models_with_men()))
    options = {
        "fertility_spread": draw(st.sampled_from([0, 0.3, 0.8])),
        "heritability": draw(st.sampled_from([0, 0.6])),
        "birth_interval": draw(st.sampled_from([0, 2, 3])),
    }
    if rates.births in ("parity", "bernoulli"):
        options["parity_pattern"] = draw(st.sampled_from([None, [1, 2, 0.5]]))
    try:
        plain = rates.scaled(fertility=0.3 if rates.n_sexes == 1 else 0.7) if options["birth_interval"] else rates
        return plain, plain.replace(births=plain.births, **options), when
    except InputError:  # the interval cannot be met, or the last age class outlasts so small a fertility
        reject()


@given(models_that_differ())
def test_the_rates_the_growth_and_focals_mean_children_stay_as_they_were(model):
    plain, differing, when = model
    if differing._births_lost.max() > 1e-12:
        reject()
    before, after = (rates.projection_until(9) for rates in (plain, differing))
    (people, growth), (split_people, split_growth) = before.path(-1, 8), after.path(-1, 8)
    np.testing.assert_allclose(split_growth, growth, rtol=1e-9)
    for time in range(-1, 8):
        births, split_births = (
            (each.process.children[each.process.period_of(time)].ravel() * shares[time + 1]).reshape(
                people.shape[1], -1
            )
            for each, shares in ((before, people), (after, split_people))
        )
        np.testing.assert_allclose(split_births.sum(axis=1), births.ravel(), atol=1e-9)
    if not plain.process.survival_differs_by_stage:  # otherwise survivors are not typical, of either
        asked = {"kin": "d", "count": "ever_born", "max_age": 4, **when}
        np.testing.assert_allclose(
            expected_kin(differing, **asked).means, expected_kin(plain, **asked).means, atol=1e-9
        )


def test_real_changing_rates_keep_their_mean_children_beyond_their_last_year():
    plain, asked = japan(), {"kin": "daughters", "cohort": 2005, "ages": [20, 30, 60]}
    differing = japan(**ALL_FOUR | {"parity_pattern": "stylised"})
    np.testing.assert_allclose(expected_kin(differing, **asked).means, expected_kin(plain, **asked).means, atol=1e-9)


def test_a_spread_of_zero_and_an_interval_of_one_step_change_nothing():
    runs = [
        kinsim.simulate(spaced(**same), n=300, seed=1) for same in ({}, {"fertility_spread": 0, "birth_interval": 1})
    ]
    assert runs[0].structure.equals(runs[1].structure)


@pytest.mark.parametrize("spread", [0.01, 0.5, 1.5])
def test_the_two_results_by_hand(spread):
    daughters, survival = np.array([0, 0.3, 0.5, 0.4, 0, 0, 0, 0]), [1] * 7 + [0]
    rates = kinsim.Rates(survival, daughters=daughters, births="poisson", fertility_spread=spread)
    expected, total = expected_kin(rates, kin="daughters,sisters", count="ever_born", ages=6), daughters.sum()
    assert expected.variances[0, 0] == pytest.approx(total + (total * spread) ** 2, abs=1e-8)
    assert expected.means[1, 0] == pytest.approx(total * (1 + spread**2), abs=1e-8)


@pytest.mark.parametrize("heritability", [0.5, 1])
def test_inherited_factors_average_above_one_and_tie_generations_together(heritability):
    rates = spaced(fertility_spread=0.5, heritability=heritability)
    newborns = rates.projection.newborns(0)
    assert newborns @ rates.traits.own_factor / newborns.sum() > 1.1
    assert rates.projection.stable.growth == pytest.approx(spaced().growth_rate, abs=1e-9)
    if heritability < 1:
        assert expected_kin(rates).covariances("daughters,sisters", ages=12)["correlation"].item() > 0.02


@given(models_that_differ(), st.sampled_from(["network", "population"]))
def test_the_compiled_engines_agree_on_any_model(model, engine):
    _, rates, when = model
    if engine == "population" and rates.growth_rate < 0.8:
        engine = "network"
    asked = {"kin": "d,gd,m,gm,s,a", "count": "living,lost", "max_age": 3, **when}
    assert_agrees(compare(kinsim.simulate(rates, engine=engine, n=10_000, seed=1, **asked), alpha=1e-4))


@pytest.mark.long
@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@given(seed=st.integers(0, 2**32))
def test_the_engines_serve_any_process_in_which_events_and_moves_both_change_the_stage(engine, seed):
    rng = np.random.default_rng(seed)
    survival = rng.uniform(0.6, 1, (5, 3)) * (np.arange(5) < 4)[:, None]
    moves = rng.dirichlet([0.5] * 3, (5, 3)).swapaxes(1, 2)
    rates = kinsim.Rates(survival, daughters=rng.uniform(0.2, 0.7, (5, 3)), transitions=moves)
    process = replace(rates.process, after_event=rng.integers(3, size=3))
    rates.__dict__.update(process=process, projection=type(rates.projection)(process, rates.calendar))
    n, kin = 300 if engine == "mesa" else 20_000, "focal[stage=1],d[stage=2],m[stage=3]"
    assert_agrees(compare(kinsim.simulate(rates, engine=engine, n=n, seed=1, kin=kin), alpha=1e-4))


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@pytest.mark.parametrize("make_rates", [spaced, spaced_with_men])
@pytest.mark.long
def test_every_engine_agrees_with_all_four_on(engine, make_rates):
    rates = make_rates(**ALL_FOUR)
    asked = {"kin": "d,m[parity=1],s", "max_age": 11} if engine == "mesa" else {"count": COUNTS}
    run = kinsim.simulate(rates, engine=engine, n=3_000 if engine == "mesa" else 50_000, seed=2, **asked)
    assert_agrees(compare(run))
    assert set(run.structure["stage_kin"]) == {0, 1, 2}
    if engine != "mesa":  # the same run must tell these rates from the plain ones
        assert not compare(run, expected_kin(make_rates(parity_pattern=[1, 1, 1]))).agrees


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@pytest.mark.parametrize("options", [{}, {"births": "poisson"}, {"litter_sizes": [0.7, 0.3]}])
def test_no_pedigree_has_two_birth_events_closer_than_the_interval(engine, options):
    rates = spaced_with_men(birth_interval=2.5, fertility_spread=0.4, **options).scaled(fertility=0.8)
    kin = "siblings,paternal_half_siblings,children"
    table = kinsim.simulate(rates, engine=engine, n=300, seed=3, kin=kin, max_age=12).pedigree.table
    assert "stages" not in table.columns
    for parent in ("mother", "father"):
        events = table.drop_nulls(parent).select(parent, "birth").unique().sort("birth")
        assert events.select(pl.col("birth").diff().over(parent))["birth"].min() == 3


@given(models_that_differ())
def test_saved_rates_come_back_equal(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("saved") / "rates.csv"
    kinsim.write_rates(model[1], path)
    assert read_rates(path) == model[1]


def test_a_pattern_beside_other_stages_is_hidden():
    plain = small_with_men()
    survival, asfr = (np.repeat(array[0], 2, axis=1) for array in (plain.survival, plain.fertility))
    rates = kinsim.Rates(
        survival, asfr=asfr, stages="ab", transitions=[[0.7, 0.2], [0.3, 0.8]], parity_pattern="stylised"
    )
    assert set(expected_kin(rates).structure["stage_kin"]) == {"a", "b"}


@pytest.mark.parametrize("name", ["DEUTEmi.txt", "DEUTEpft.txt"])
def test_a_pattern_is_read_from_another_country_and_its_nearest_year(name):
    rates = japan(year=1950, parity_pattern=shared("data/as-downloaded") / name, country="JPN")
    assert rates.differences.parity_pattern.shape == (1, 111, 6)
    assert f"parity pattern  {name}" in repr(rates)
    assert expected_kin(rates, kin="focal[parity=0]", ages=50).means.item() < 0.2


def test_a_pattern_fills_each_paritys_gaps_from_its_nearest_age():
    pattern = pl.DataFrame({"age": [2, 3, 4, 5], "m1x": ["0.1", "0.2", "0", "0.4"], "m2px": [".", ".", "0.5", "0"]})
    rates = read_rates(mortality=[0.9] * 6 + [0], fertility=[0, 0.4, 0.4, 0.5, 0.5, 0.5, 0], parity_pattern=pattern)
    ratios = rates.differences.parity_pattern[0]
    assert ratios[:, 0].tolist() == [0.1, 0.1, 0.1, 0.2, 0.2, 0.4, 0.4]
    assert (ratios[:, 1:] == 0.5).all()


def test_human_rates_by_age_alone_name_the_remedy():
    assert "--parity-pattern" in repr(kinsim.model_rates(parity_progression=False))
    assert kinsim.model_rates(parity_pattern="none") == kinsim.model_rates(parity_progression=False)
    assert "--parity-pattern" not in repr(kinsim.model_rates(parity_pattern="stylised")) + repr(spaced())


def test_a_few_births_out_of_reach_are_reported():
    """At age 2, all who have a child are waiting. Of 0.5 + 0.002 + 0.25 births, the middle part is lost."""
    chances = [[0, 0], [0.5, 0], [0.5, 0.004], [0, 0]]
    rates = kinsim.Rates([[1, 1]] * 3 + [[0, 0]], birth_probability=chances, birth_interval=2, female_share=1)
    assert expected_kin(rates, kin="d", count="ever_born", ages=3).means.item() == pytest.approx(0.75)
    assert "up to 0.29% of births are lost" in repr(rates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fertility_spread": -0.1}, "coefficient of variation from 0"),
        ({"heritability": 1.1}, "from 0 to 1"),
        ({"heritability": -0.1}, "from 0 to 1"),
        ({"birth_interval": -1}, "0 or more"),
        ({"birth_interval": 5}, "of births out of reach, because too many women are waiting"),
        ({"parity_pattern": "stylised", "births": "poisson"}, "one birth at a time"),
        ({"parity_pattern": "stylised", "litter_sizes": [0.9, 0.1]}, "one birth at a time"),
        ({"parity_pattern": [1, 0]}, "above 0"),
        ({"parity_pattern": np.ones((3, 2))}, "has shape"),
    ],
)
def test_bad_differences_get_a_clear_error(options, message):
    with pytest.raises(InputError, match=message):
        spaced(**options)


def test_the_options_can_be_swept_and_survive_kinsim_rates_out(cli, tmp_path):
    options = ["--parity-pattern", "stylised", "--fertility-spread", 0.3, "--heritability", 0.2, "--birth-interval", 2]
    assert cli("rates", *options, "--out", "saved.csv").status == 0
    expected = kinsim.model_rates(parity_pattern="stylised", fertility_spread=0.3, heritability=0.2, birth_interval=2)
    assert read_rates("saved.csv") == expected
    config = 'parity_progression = false\nkin = "d"\nages = 60\n[sweep]\nparity_pattern = ["none", "stylised"]\n'
    (tmp_path / "sweep.toml").write_text(config + "fertility_spread = [0, 0.5]\n")
    assert cli("sweep", "sweep.toml", "-n", 2000, "--seed", 1, "--out", "swept", "--no-report").status == 0
    rows = pl.read_parquet("swept/sweep.parquet")
    assert np.ptp(rows["expected_mean"].to_numpy()) < 1e-9
    assert rows["expected_variance"].n_unique() == 4


@pytest.mark.parametrize("difference", [{"fertility_spread": 0.3}, {"birth_interval": 2}])
def test_a_difference_that_changes_the_default_law_says_so(difference):
    plain = kinsim.Rates([0.9, 0.9, 0.9, 0.9, 0], daughters=[0, 0.1, 0, 0.7, 0])
    differing = plain.replace(**difference)
    assert (plain.births, differing.births) == ("bernoulli", "poisson")
    assert "from bernoulli to poisson" in repr(differing.scaled(mortality=1.1))
    assert "from bernoulli" not in repr(plain.replace(births="poisson", **difference))

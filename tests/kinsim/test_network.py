from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from polars.testing import assert_frame_equal

import analytic
import kinsim
from experiments import compare
from kinsim.engines.population import draw_population
from kinsim.engines.population_plan import plan_population
from kinsim.notes import silenced
from kinsim.questions import ask
from tests.support import (
    COUNTS,
    LAWS,
    assert_agrees,
    assert_within_error,
    changing,
    frail,
    japan,
    models,
    orca,
    reference_case,
    slovakia,
    small,
    small_with_men,
)


@pytest.mark.parametrize("model", ["exact", "caswell"])
@pytest.mark.parametrize("rates", [slovakia, lambda: japan(year=1947)], ids=["slovakia", "japan"])
@pytest.mark.long
def test_a_million_focals_agree_with_their_model_in_every_kin_age_and_count(rates, model):
    assert_agrees(compare(kinsim.simulate(rates(), n=1_000_000, seed=1, count=COUNTS, model=model)))


@pytest.mark.parametrize(("model", "sisters"), [("exact", 0.875), ("caswell", 1.040)])
def test_slovak_sisters_at_thirty_differ_between_the_models(model, sisters):
    asked = {"kin": "sisters", "ages": 30, "model": model}
    simulated = kinsim.simulate(slovakia(), n=1_000_000, seed=1, **asked)
    expected = analytic.expected_kin(slovakia(), **asked).means
    assert expected.item() == pytest.approx(sisters, abs=5e-4)
    assert_within_error(simulated.means, expected, simulated.errors)


@pytest.mark.parametrize("case", ["japan_cohort_1970_bernoulli", "england_wales_cohort_1993_stage_3"])
def test_changing_real_rates_agree_with_the_exact_results(case):
    rates, asked, _ = reference_case(case)
    assert_agrees(compare(kinsim.simulate(rates, n=200_000, seed=1, **asked)))


def test_the_orcas_kin_agree_out_to_second_cousins_and_great_aunts():
    kin = "daughters,mothers,grandmothers,sisters,cousins,up3_down3,up3_down1"
    assert_agrees(compare(kinsim.simulate(orca(), n=50_000, seed=1, kin=kin, max_age=80)))


@given(models())
def test_random_models_agree_with_the_exact_results(model):
    rates, when = model
    kin = "gd,m,ggm,os,same_age_sisters,ys,cousins,up3_down1,d+s[0-1]+m[stage=0]"
    assert_agrees(compare(kinsim.simulate(rates, n=20_000, seed=1, kin=kin, count=COUNTS, **when), alpha=1e-4))


@given(models(may_change=False))
def test_random_models_agree_with_caswells_tables(model):
    simulated = kinsim.simulate(model[0], n=20_000, seed=1, count=COUNTS, model="caswell")
    comparison = compare(simulated, alpha=1e-4)
    assert_agrees(comparison)
    both = [each.by_stage("m,s", count="ever_born", ages=2) for each in (simulated, comparison.expected)]
    assert_within_error(both[0]["mean"], both[1]["mean"], both[0]["se"] + 1 / simulated.n)


def test_measured_ages_of_mothers_are_simulated_under_caswells_model():
    rates = small("parity", mothers_ages=[0, 0, 1, 0, 3, 0, 0, 0])
    comparison = compare(kinsim.simulate(rates, n=50_000, seed=1, model="caswell"))
    assert_agrees(comparison)
    mothers = comparison.expected.by_age().filter(kin="mothers", age_focal=0)
    assert dict(mothers.select("age_kin", "mean").rows()) == pytest.approx({2: 0.25, 4: 0.75})


with silenced():  # nobody moves between these stages, on purpose
    UNREACHABLE = kinsim.Rates([[0.9] * 3] * 3 + [[0] * 3], daughters=[[0.5, 0, 2]] * 4, starting_structure=[1, 0, 0])


@pytest.mark.parametrize(
    "rates",
    [
        kinsim.Rates([1, 0.5, 0], daughters=[0, 0, 3]),
        kinsim.Rates([0.8, 0.9, 1.0], daughters=[0, 0.9, 0]),
        UNREACHABLE,
        kinsim.rates_from_matrices([[0, 0], [0.3, 0.6]], [[0, 2.5], [0, 0]], step=2),
    ],
    ids=["periodic", "immortal old age in a shrinking population", "unreachable stages", "stage-only"],
)
@pytest.mark.parametrize("model", ["exact", "caswell"])
def test_awkward_life_cycles_agree(rates, model):
    assert_agrees(compare(kinsim.simulate(rates, n=30_000, seed=1, count=COUNTS, max_age=8, model=model)))


@pytest.mark.long
@pytest.mark.parametrize("when", [{"cohort": [2003, 1999]}, {"period": [2002, 2008]}])
@pytest.mark.parametrize("law", LAWS)
def test_lists_of_cohorts_and_periods_agree_and_are_labelled(law, when):
    comparison = compare(kinsim.simulate(changing(law), n=20_000, seed=1, count=COUNTS, **when))
    assert_agrees(comparison)
    ((key, years),) = when.items()
    summary = comparison.summary
    assert summary[key].unique(maintain_order=True).to_list() == years
    assert (summary["period"] == summary["cohort"] + summary["age_focal"]).all()


@pytest.mark.parametrize("model", ["exact", "caswell"])
def test_results_do_not_depend_on_workers_or_on_what_else_is_asked(model):
    rates, common = kinsim.model_rates(), {"n": 5000, "seed": 7, "model": model}
    everything = kinsim.simulate(rates, workers=1, count=COUNTS, **common)
    on_two = kinsim.simulate(rates, workers=2, count=COUNTS, **common)
    assert_frame_equal(everything.summary, on_two.summary, check_exact=True)
    assert_frame_equal(everything.structure, on_two.structure, check_exact=True)
    for kin in ("cousins", "granddaughters", "great_grandmothers"):
        alone = kinsim.simulate(rates, kin=kin, ages=[10, 60], **common).distribution
        wanted = everything.distribution.filter(pl.col("age_focal").is_in([10, 60]), kin=kin, count="living")
        assert_frame_equal(alone, wanted, check_exact=True)


@pytest.mark.parametrize("count", ["living", "deaths", "lost"])
@pytest.mark.parametrize(
    ("rates", "asked"),
    [
        (changing("parity"), {"period": 2004}),
        (small_with_men(), {"ages": [1]}),
        (frail(), {"ages": [1, 3]}),
        (frail(), {"ages": [2], "model": "caswell"}),
        (kinsim.Rates([0.9, 0.9, 0.6], daughters=[0, 0.6, 0.3]), {"ages": [3]}),
    ],
)
def test_leaving_out_those_who_died_too_early_to_count_moves_no_count(rates, asked, count):
    """Where the ever born are counted too, nobody is left out."""
    common = {"n": 1000, "seed": 3, "kin": "mothers,grandmothers,great_grandmothers,sisters"} | asked
    sparing, whole = (kinsim.simulate(rates, count=counts, **common) for counts in (count, [count, "ever_born"]))
    assert_frame_equal(sparing.distribution, whole.distribution.filter(count=count), check_exact=True)
    assert_frame_equal(sparing.structure, whole.structure.filter(count=count), check_exact=True)


def test_shards_add_up_exactly():
    with ThreadPoolExecutor(2) as pool:
        sharded = kinsim.simulate(frail(), n=120_000, seed=3, executor=pool)
    whole = kinsim.simulate(frail(), n=120_000, seed=3)
    assert_frame_equal(sharded.summary, whole.summary, check_exact=True)
    assert_frame_equal(sharded.structure, whole.structure, check_exact=True)


def families(pedigree):
    """Each family as the sorted births and deaths of its women."""
    lives = pedigree.table.group_by("lineage").agg(pl.format("{}:{}", "birth", pl.col("death").fill_null(999)).sort())
    return dict(zip(lives["lineage"], lives["birth"].list.join(" "), strict=True))


def test_seeds_one_and_two_share_no_families():
    rates = kinsim.model_rates(tfr=4)
    one, two = (set(families(kinsim.simulate(rates, n=3000, seed=seed).pedigree).values()) for seed in (1, 2))
    assert len(one) == len(two) == 3000
    assert not one & two


def test_any_family_can_be_replayed_alone():
    run = families(kinsim.simulate(frail(), n=3000, seed=4).pedigree)
    assert families(kinsim.simulate_family(frail(), seed=4, id=2345)) == {2345: run[2345]}


@pytest.mark.parametrize("engine", ["network", "population"])
def test_changing_mortality_only_above_eighty_leaves_every_birth_the_same(engine):
    rates = kinsim.model_rates()
    survival = rates.survival.copy()
    survival[:, 81:] *= 0.8
    harsher = rates.with_schedules(survival, rates.fertility)
    if engine == "population":  # founders are drawn from the stable structure, so hold them fixed
        plan = plan_population(ask(rates, {}), 1000, 1, 1)
        one, other = (pl.from_numpy(draw_population(ask(r, {}), plan, 1, 1, False)[0].people) for r in (rates, harsher))
    else:
        one, other = (kinsim.simulate(each, n=20_000, seed=1).pedigree.table for each in (rates, harsher))
    assert_frame_equal(one.select("mother", "birth"), other.select("mother", "birth"))
    assert not one["death"].equals(other["death"])


def test_an_unseeded_run_records_a_seed_that_repeats_it():
    first = kinsim.simulate(small(), n=500)
    np.testing.assert_array_equal(first.means, kinsim.simulate(small(), n=500, seed=first.seed).means)
    assert first.seed != kinsim.simulate(small(), n=1).seed


def test_focal_drops_out_only_where_survival_differs_by_stage():
    assert set(kinsim.simulate(small("parity"), n=1000, seed=1).summary["n"]) == {1000}
    assert (np.diff(kinsim.simulate(frail(), n=10_000, seed=1).n_focals) < 0).all()


@pytest.mark.parametrize("engine", ["network", "population"])
def test_a_precision_is_met_by_a_run_that_its_n_repeats(engine):
    precise = kinsim.simulate(small(), n=100, seed=1, precision=0.02, engine=engine)
    assert 0.015 < precise.summary["se"].max() < 0.02
    assert_frame_equal(precise.summary, kinsim.simulate(small(), n=precise.n, seed=1, engine=engine).summary)


def test_a_family_too_large_to_draw_is_refused_at_once():
    with pytest.raises(kinsim.InputError, match="People in one family"):
        kinsim.simulate(kinsim.Rates([1, 1, 0], daughters=[0, 20, 20]), kin="up8_down8")

"""The two engines that run a whole population forwards."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from scipy import stats

import analytic
import kinsim
from experiments import compare
from tests.support import (
    COUNTS,
    LAWS,
    assert_agrees,
    assert_within_error,
    changing,
    frail,
    models,
    reference_case,
    small,
)

SIZES = {"population": 60_000, "mesa": 1_500}
BOTH = pytest.mark.parametrize("engine", SIZES)


@BOTH
@pytest.mark.parametrize("case", ["slovakia_caswell2020", "japan_1947_bernoulli", "japan_2014_poisson"])
@pytest.mark.long
def test_means_and_variances_agree_with_the_reference_values(case, engine):
    rates, asked, rows = reference_case(case)
    simulated = kinsim.simulate(rates, engine=engine, n=SIZES[engine], seed=1, **asked)
    assert_agrees(compare(simulated))
    # A normal interval needs many lineages that differ, so rare and near-certain kin are left to the verdict.
    both = rows.join(simulated.summary, on=["kin", "count", "age_focal"], suffix="_simulated")
    both = both.filter(pl.col("variance") > 0.1, pl.col("n") * pl.col("variance") > 100)
    assert_within_error(both["mean_simulated"], both["mean"], both["se"])
    assert_within_error(both["variance_simulated"], both["variance"], both["variance_se"])


@pytest.mark.parametrize(("engine", "n"), [("population", 5000), ("mesa", 60)])
@pytest.mark.parametrize("case", ["japan_cohort_1970_bernoulli", "england_wales_cohort_1993_stage_3"])
@pytest.mark.long
def test_one_cohort_of_changing_real_rates_agrees(case, engine, n):
    """A single cohort is a sliver of its population, so n is small."""
    rates, asked, _ = reference_case(case)
    assert_agrees(compare(kinsim.simulate(rates, engine=engine, n=n, seed=1, **asked)))


@pytest.mark.long
@BOTH
@pytest.mark.parametrize("when", [{"cohort": 2002}, {"period": [2003, 2007]}])
@pytest.mark.parametrize("law", LAWS)
def test_changing_rates_agree_in_every_count(law, when, engine):
    n = SIZES[engine] // (1 if "period" in when else 2)
    simulated = kinsim.simulate(changing(law), engine=engine, n=n, seed=1, count=COUNTS, **when)
    assert_agrees(compare(simulated))
    seen = simulated.n_focals.sum() / 2 if "period" in when else simulated.n_focals[0]
    assert 0.6 * n < seen < 1.5 * n


@settings(max_examples=15)
@given(models())
def test_random_models_agree_in_the_compiled_population(model):
    rates, when = model
    kin = "d,gm,s,same_age_aunts,d+s[0-1]+m[stage=0]"
    simulated = kinsim.simulate(rates, engine="population", n=4000, seed=1, kin=kin, count=COUNTS, **when)
    assert_agrees(compare(simulated, alpha=1e-4))


@pytest.mark.parametrize("birth_stage", [None, "ill"])
@pytest.mark.long
def test_network_focals_are_like_the_survivors_of_a_mesa_population(birth_stage):
    asked = {"kin": "focal[stage=ill],daughters,mothers,sisters", "ages": [0, 2, 5], "birth_stage": birth_stage}
    network = kinsim.simulate(frail(), n=200_000, seed=1, **asked)
    agents = kinsim.simulate(frail(), engine="mesa", n=8000, seed=1, **asked)
    assert_within_error(network.means, agents.means, np.hypot(network.errors, agents.errors))


def test_mesa_files_the_dead_in_the_same_stage_as_the_exact_model():
    asked = {"kin": "daughters,mothers", "count": "lost", "ages": 4}
    simulated = kinsim.simulate(frail(), engine="mesa", n=5000, seed=1, **asked).by_stage()
    assert_within_error(simulated["mean"], analytic.expected_kin(frail(), **asked).by_stage()["mean"], simulated["se"])


@pytest.mark.long
def test_lineage_errors_give_intervals_that_cover_the_exact_mean_95_times_in_100():
    rates, asked = small("parity"), {"kin": "daughters,mothers,sisters,cousins", "ages": [2, 4]}
    exact = analytic.expected_kin(rates, **asked).means
    runs = [kinsim.simulate(rates, engine="population", n=3000, seed=seed, workers=1, **asked) for seed in range(200)]
    covered = np.array([np.abs(run.means - exact) < 1.96 * run.errors for run in runs])
    assert 0.92 <= covered.mean() <= 0.98
    assert covered.sum(axis=0).min() >= stats.binom.ppf(0.001 / exact.size, 200, 0.95)
    naive = np.array([np.abs(run.means - exact) < 1.96 * np.sqrt(run.variances / run.n_focals) for run in runs])
    assert naive.mean() < 0.9


def test_a_population_does_not_depend_on_workers():
    one, two = (kinsim.simulate(frail(), engine="population", n=30_000, seed=1, workers=k) for k in (1, 2))
    assert one.summary.equals(two.summary)
    assert one.pedigree.table.equals(two.pedigree.table)


def test_every_focal_has_the_ancestry_that_her_kin_need():
    simulated = kinsim.simulate(small(), engine="population", n=20_000, seed=1, kin="up5_down0", count="ever_born")
    assert (simulated.means == 1).all()
    with pytest.raises(kinsim.InputError, match="not run long enough"):
        simulated.covariances("up7_down1,sisters")


@BOTH
def test_a_population_too_large_or_dying_out_is_refused_before_it_is_run(engine):
    with pytest.raises(kinsim.InputError, match=r"above the limit of 4 GB.*--engine network"):
        kinsim.simulate(kinsim.model_rates(), engine=engine, n=10**9)
    with pytest.raises(kinsim.InputError, match="die out"):
        kinsim.simulate(kinsim.model_rates(tfr=0.01), engine=engine, n=1000)


def test_a_population_that_dies_out_by_chance_says_so():
    class Barren(kinsim.Woman):
        def birth_probability(self):
            return 0.0

    with pytest.raises(kinsim.InputError, match="died out"):
        kinsim.simulate(small(), engine="mesa", agent=Barren, n=100, seed=1)

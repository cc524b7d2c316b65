"""Life cycles far from the human one. `make life-cycles` tries 500 random ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import kinsim
from analytic import expected_kin
from experiments import compare, load
from kinsim import limits
from kinsim.engines.family_size import rough_family_size
from kinsim.questions import ask
from kinsim.rates.basics import powers
from kinsim.rates.population.genealogy import Genealogy
from tests.life_cycles import ASKED, KINDS, life_cycle, trial
from tests.support import assert_agrees, assert_within_error, shared


def two_stages(maturing, adult_survival, daughters):
    return kinsim.rates_from_matrices([[0, 0], [maturing, adult_survival]], [[0, daughters], [0, 0]])


@pytest.mark.parametrize("seed", range(4 * len(KINDS)), ids=lambda seed: f"{seed}, {KINDS[seed % len(KINDS)]}")
def test_a_random_life_cycle_agrees_with_the_exact_results(seed):
    rates, growth = life_cycle(seed)
    assert rates.growth_rate == pytest.approx(growth, rel=1e-9)
    is_quick = rough_family_size(ask(rates, ASKED)) < 20_000
    assert_agrees(trial(rates, seed, alpha=1e-4, kin=ASKED["kin"] if is_quick else "d,m,gm,ggm,s"))


@pytest.mark.parametrize(("name", "mothers"), [("declining", 0.7), ("slow", 0.9), ("fish", 0.5)])
def test_mothers_outlive_a_birth_at_the_adult_survival(cli, name, mothers):
    files = ["--matu", shared(f"inputs/{name}_U.csv"), "--matf", shared(f"inputs/{name}_F.csv")]
    assert cli("run", *files, "--kin", "mothers", "--ages", 0, "--seed", 1, "--out", "run", "--no-report").status == 0
    row = load("run").summary.row(0, named=True)
    assert row["expected_mean"] == pytest.approx(mothers, abs=1e-12)
    assert_within_error(row["mean"], mothers, row["se"])


def test_a_spawners_rates_are_shown_and_its_kin_expected(cli):
    files = ["--matu", shared("inputs/fish_U.csv"), "--matf", shared("inputs/fish_F.csv")]
    assert "R0 1.040" in cli("rates", *files).out
    assert cli("expect", *files, "--kin", "mothers").status == 0


@pytest.mark.long
@pytest.mark.parametrize("model", ["exact", "caswell"])
def test_mothers_who_are_thousands_of_steps_old_leave_the_right_living_kin(model):
    rates = two_stages(0.002, 0.9, 0.4)
    assert Genealogy(rates.projection).n_parent_ages(0) > 30_000
    assert_agrees(compare(kinsim.simulate(rates, n=3000, seed=1, model=model, count="living,lost", ages=[0, 3])))


def test_a_long_ancestry_stops_only_the_counts_that_need_it():
    rates = two_stages(0.0002, 0.9, 0.4)
    # Each of the mother's earlier daughters is alive only if she matured, and then survived every step since.
    still_mother = 0.9 / rates.growth_rate
    older = 0.4 * 0.0002 * still_mother / (1 - 0.9 * still_mother)
    assert expected_kin(rates, kin="os", ages=0).means.item() == pytest.approx(older, rel=1e-10)
    with pytest.raises(kinsim.InputError, match="50,000 steps of ancestry"):
        _ = expected_kin(rates, kin="os", ages=0, count="ever_born").means


def test_leaving_out_the_history_that_nobody_survives_changes_nothing():
    rates, asked = two_stages(0.05, 0.7, 0.05), {"kin": "gm,s,n,a,c", "ages": [0, 4]}
    short, whole = (expected_kin(rates, count=count, **asked) for count in ("living,lost", "living,lost,ever_born"))
    np.testing.assert_allclose(short.means.reshape(5, 2, 2), whole.means.reshape(5, 3, 2)[:, :2], rtol=1e-11)


def test_a_million_eggs_have_exact_moments_and_a_note_in_place_of_their_distribution(cli):
    rates = two_stages(1e-7, 0.5, 6e6)
    kinsim.write_rates(rates, "cod.csv")
    status, out, _ = cli("expect", "--rates", "cod.csv", "--kin", "m,same_age_sisters", "--ages", 0, "--out", "cod")
    assert (status, "exact distributions are left out" in out) == (0, True)
    summary = load("cod").summary
    assert summary["expected_mean"].to_list() == pytest.approx([0.5, 6e6])
    assert summary["expected_variance"].to_list() == pytest.approx([0.25, 6e6], rel=1e-6)
    assert summary["expected_p_none"].to_list() == pytest.approx([0.5, 0])
    assert_agrees(compare(kinsim.simulate(rates, n=1000, seed=1, kin="m,gm")))
    with pytest.raises(kinsim.InputError, match=r"one simulated litter.*kinsim expect"):
        kinsim.simulate(rates, n=1, kin="d", ages=0)


def test_litters_of_thousands_are_drawn_and_have_the_poisson_law():
    simulated = kinsim.simulate(two_stages(1e-4, 0.5, 5000), n=300, seed=1, kin="same_age_sisters", ages=0)
    comparison = compare(simulated)
    assert_agrees(comparison)
    exact = comparison.expected.probabilities[0, 0]
    np.testing.assert_allclose(exact, stats.poisson.pmf(np.arange(len(exact)), 5000), atol=1e-11)


def test_a_run_whose_distributions_are_too_large_is_judged_by_its_means(monkeypatch):
    monkeypatch.setattr(limits, "KIN_COUNT", 8)
    comparison = compare(kinsim.simulate(two_stages(0.1, 0.5, 6), n=2000, seed=1, kin="s", ages=1))
    assert "agrees with the exact model in its means (" in comparison.verdict
    assert "distributions are left out" in repr(comparison)
    assert comparison.summary["expected_variance"].item() > 0


def test_an_age_that_next_to_nobody_reaches_is_refused():
    rates = two_stages(0.5, 0.5, 1)
    last = expected_kin(rates, kin="d", max_age=2000).question.ages[-1]
    np.testing.assert_allclose(*expected_kin(rates, kin="d", ages=[100, last]).variances[0], rtol=1e-9)
    with pytest.raises(kinsim.InputError, match="cannot be seen at age 1500"):
        expected_kin(rates, ages=1500)


@given(st.floats(0.5, 0.9999), st.integers(1, 3000))
def test_leaping_gives_what_stepping_gives(rate, n_steps):
    matrix, start = sparse.csr_array([[0, rate], [rate, 0]]), np.array([1.0, 0])
    totals = powers.trajectory(matrix, start, n_steps).sum(axis=1)
    np.testing.assert_allclose(totals, rate ** np.arange(n_steps), rtol=1e-11, atol=1e-300)
    assert powers.steps_until_gone(matrix, start, 1e-9, 10**6) == np.ceil(np.log(1e-9) / np.log(rate))

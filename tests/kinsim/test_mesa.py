import pickle

import polars as pl
import pytest

import kinsim
from experiments import compare
from tests.support import assert_agrees, small


def test_the_data_collector_follows_a_population_whose_books_balance():
    model = kinsim.Population(small("parity"), 300, seed=1)
    for _ in range(12):
        model.step()
    history = model.datacollector.get_model_vars_dataframe()
    assert history["year"].tolist() == list(range(13))
    assert (history["women"].diff() == history["births"] - history["deaths"])[1:].all()
    assert model.pedigree().table["death"].null_count() == history["women"].iloc[-1]


def test_a_pickled_population_goes_on_as_the_original_does_however_long_its_lines():
    model = kinsim.Population(kinsim.Rates([0.0], daughters=[1]), 3, seed=1)
    chancy = kinsim.Population(small("parity"), 50, seed=1, agent=kinsim.InheritingWoman)
    for original, n_steps in ((model, 1500), (chancy, 5)):
        for _ in range(n_steps):
            original.step()
        copy = pickle.loads(pickle.dumps(original))
        for each in (original, copy) * 3:
            each.step()
        assert copy.pedigree().table.equals(original.pedigree().table)
        assert copy.datacollector.model_vars == original.datacollector.model_vars
        assert copy.agents.get("unique_id") == original.agents.get("unique_id")


def test_results_convert_to_pandas():
    summary = kinsim.simulate(small(), engine="mesa", n=50, seed=1, kin="d").summary
    assert summary.to_pandas()["kin"].tolist() == ["daughters"] * 8


def test_a_seed_repeats_the_agents():
    one, same, other = (kinsim.simulate(small(), engine="mesa", n=200, seed=seed).pedigree.table for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


def test_agents_that_outgrow_the_memory_limit_are_stopped():
    model = kinsim.Population(kinsim.Rates([1, 0], daughters=[5, 5]), 10, seed=1, max_memory=0.001)
    with pytest.raises(kinsim.InputError, match=r"above the limit of 0\.001 GB"):
        [model.step() for _ in range(10)]


def run(agent):
    return kinsim.simulate(small(), engine="mesa", agent=agent, n=6000, seed=1, kin="daughters,sisters", ages=[0, 5])


def test_the_plain_agent_agrees_with_the_expectation():
    assert_agrees(compare(run(kinsim.Woman)))


def test_a_minimum_interval_spaces_births_and_compare_measures_the_shortfall():
    simulated = run(kinsim.SpacingWoman)
    gaps = simulated.pedigree.table.drop_nulls("mother").select(pl.col("birth").sort().diff().over("mother"))
    assert gaps["birth"].min() == kinsim.SpacingWoman.interval
    comparison = compare(simulated)
    sisters = comparison.summary.filter(kin="sisters", age_focal=5).row(0, named=True)
    assert not comparison.agrees
    assert sisters["mean"] < 0.5 * sisters["expected_mean"]


@pytest.mark.long
def test_inherited_fertility_ties_daughters_to_sisters_and_compare_sees_it():
    class Faithful(kinsim.InheritingWoman):
        heritability = 0.7

    simulated = run(Faithful)
    assert not compare(simulated).agrees
    row = simulated.covariances(count="ever_born", ages=5).row(0, named=True)
    assert row["correlation"] > 3.1 * row["correlation_se"]

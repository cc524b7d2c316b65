"""All three engines, with men."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsim
from analytic import expected_kin
from experiments import compare
from tests.support import (
    COUNTS,
    LAWS,
    TWO_SEX_CASES,
    assert_agrees,
    assert_within_error,
    models_with_men,
    small_with_men,
    with_men,
)

FINE_KIN = "cousins[line=paternal],grandparents[line=maternal],nephews,paternal_half_siblings,maternal_half_siblings"


@given(models_with_men(), st.sampled_from(["female", "male"]))
def test_the_network_engine_agrees_on_any_model(model, focal_sex):
    rates, when = model
    kin = "children,grandchildren,fathers,grandparents,siblings,cousins,paternal_half_siblings"
    asked = {"kin": kin, "count": "living,lost", "max_age": 3, "focal_sex": focal_sex, **when}
    assert_agrees(compare(kinsim.simulate(rates, n=20_000, seed=1, **asked), alpha=1e-4))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("engine", ["network", "population"])
@pytest.mark.parametrize("kin", [None, FINE_KIN])
def test_the_compiled_engines_agree_under_every_law(law, engine, kin):
    asked = {"kin": kin, "count": COUNTS, "focal_sex": "male"}
    assert_agrees(compare(kinsim.simulate(small_with_men(law), engine=engine, n=50_000, seed=2, **asked)))


@pytest.mark.parametrize("law", ["parity", "poisson"])
@pytest.mark.long
def test_mesa_agrees(law):
    asked = {"kin": "children,parents,grandparents,siblings,paternal_half_siblings", "max_age": 5, "focal_sex": "male"}
    assert_agrees(compare(kinsim.simulate(small_with_men(law), engine="mesa", n=6_000, seed=3, **asked)))


@pytest.mark.parametrize("engine", ["population", "mesa"])
@pytest.mark.long
def test_populations_follow_men_whose_stages_and_rates_change(engine):
    rng, shape = np.random.default_rng(4), (4, 7, 2)
    survival = rng.uniform(0.9, 1, (2, *shape)) * (np.arange(7) < 6)[:, None]
    fertility = rng.uniform(0.4, 0.7, (2, *shape)) * np.array([0, 1, 1, 1, 1, 0, 0])[:, None] * [0.5, 1.2]
    moves = {"transitions": [[0.8, 0.3], [0.2, 0.7]], "male_transitions": [[0.5, 0.1], [0.5, 0.9]]}
    men = {"male_survival": survival[1], "male_fertility": fertility[1], "borrowed_male_fertility": True}
    rates = kinsim.Rates(survival[0], asfr=fertility[0], years=range(2000, 2004), births="poisson", **moves, **men)
    asked = {"kin": "fathers[stage=2],sons,siblings", "cohort": 2003, "max_age": 4, "focal_sex": "male"}
    assert_agrees(
        compare(kinsim.simulate(rates, engine=engine, n=3000 if engine == "mesa" else 10**5, seed=5, **asked))
    )


@pytest.mark.long
@pytest.mark.parametrize("case", TWO_SEX_CASES)
def test_a_million_families_agree_on_each_reference_case(case):
    rates, when = with_men(case)
    ages = {"ages": [0, 25, 50, 75]} if when else {}  # in a period, each age is another million
    assert_agrees(compare(kinsim.simulate(rates, n=10**6, seed=1, **when, **ages)))


@pytest.mark.long
@pytest.mark.parametrize("case", ["japan_2014", "slovakia_1980"])
def test_a_population_agrees_on_real_rates(case):
    assert_agrees(compare(kinsim.simulate(with_men(case)[0], engine="population", seed=1)))


@pytest.mark.long
@pytest.mark.parametrize("slip", ["fathers' ages", "men's survival", "no factor"])
def test_the_verdict_catches_a_slip_about_men(slip):
    rates, _ = with_men("japan_2014")
    wrong = rates
    if slip == "fathers' ages":
        wrong = rates.replace(male_fertility=np.roll(rates.as_argument(rates.men.fertility), 1, axis=-1))
    elif slip == "men's survival":
        wrong = rates.replace(male_survival=rates.as_argument(rates.survival))
    else:
        wrong = without_the_factor(rates, 0.95)
    simulated = kinsim.simulate(wrong, n=100_000, seed=1)
    assert not compare(simulated, expected_kin(rates)).agrees


def without_the_factor(rates, factor):
    """A copy in which men have children at their own rates, which need this factor to match the births."""
    wrong, process = rates.replace(), rates.process
    unscaled = np.where(process.sex_of_stage == 1, 1 / factor, 1)
    process = replace(process, event=process.event * unscaled, children=process.children * unscaled)
    wrong.__dict__["projection"] = type(rates.projection)(process, rates.calendar)
    wrong.__dict__["process"] = process
    return wrong


@pytest.mark.long
@pytest.mark.parametrize("engine", ["population", "mesa"])
@pytest.mark.parametrize("law", ["parity", "poisson"])
def test_every_child_in_a_population_has_a_father_who_was_alive(engine, law):
    rates = small_with_men(law).scaled(fertility=0.8)  # so that no man's probability comes near 1
    pedigree = kinsim.simulate(rates, engine=engine, n=3000, seed=6, kin="siblings", max_age=3).pedigree
    table = pedigree.table
    born = table.filter(pl.col("mother").is_not_null()).join(table, left_on="father", right_on="id", suffix="_father")
    assert len(born) == table["mother"].count() > 1000
    assert (born["sex_father"] == "male").all()
    assert (born["birth"] <= born["death_father"]).all()
    assert born.select("father", "birth").is_duplicated().any() == (law == "poisson")
    if law == "parity":
        n_children = born.group_by("father").len().join(table, left_on="father", right_on="id")
        founded = n_children.filter(pl.col("mother").is_not_null())
        assert (founded["stages"].list.last().struct.field("stage") == founded["len"].clip(0, 2)).all()


def test_the_measures_of_a_population_count_a_relative_once_as_its_summary_does():
    rates = small_with_men("poisson")
    run = kinsim.simulate(rates, engine="population", n=200, seed=7, kin="all_kin,cousins+siblings[0-2]", count=COUNTS)
    np.testing.assert_allclose(run.by_state.sum(axis=-1), run.means)
    by_age = run.pedigree.count_kin("all_kin", ages=3)["all_kin"].mean()
    assert by_age == pytest.approx(run.summary.filter(kin="all_kin", count="living", age_focal=3)["mean"].item())
    weighted = run.weighted(np.ones(rates.n_ages), kin="all_kin", count="living", ages=3)
    assert weighted["mean"].item() == pytest.approx(by_age)


def test_derived_measures_agree_for_a_man():
    asked = {"kin": "children,siblings,parents", "ages": [2, 5], "focal_sex": "male"}
    rates = small_with_men("parity")
    simulated, expected = kinsim.simulate(rates, n=40_000, seed=8, **asked), expected_kin(rates, **asked)
    for measure, value, error in (("kinlessness", "probability", "se"), ("by_stage", "mean", "se")):
        ours, exact = getattr(simulated, measure)(), getattr(expected, measure)()
        assert_within_error(ours[value], exact[value], ours[error])


def test_a_family_and_its_pedigree_hold_the_kin_that_were_counted(tmp_path):
    run = kinsim.simulate(small_with_men("litter"), n=500, seed=9, kin=FINE_KIN + ",all_kin", ages=4)
    run.pedigree.save(tmp_path / "people.parquet")
    counted = kinsim.Pedigree.load(tmp_path / "people.parquet").count_kin(FINE_KIN + ",all_kin", ages=4)
    np.testing.assert_allclose(counted.drop("id", "count", "age_focal").mean().row(0), run.means[:, 0])
    with pytest.raises(kinsim.InputError, match="left out some up3_down3"):
        run.pedigree.count_kin("up3_down3")


def test_faithful_women_have_full_siblings_and_subclasses_of_both_sexes_are_used():
    class Bachelor(kinsim.Man):
        def fertility(self):
            return super().fertility() * (self.record.id % 2)

    asked = {"kin": "full_siblings,maternal_half_siblings", "count": "ever_born", "ages": 4}
    run = kinsim.simulate(
        small_with_men(), engine="mesa", agent=(kinsim.FaithfulWoman, Bachelor), n=300, seed=1, **asked
    )
    full, half = run.means[:, 0]
    assert full > 3 * half > 0
    assert all(record.father % 2 for record in run.population.records if record.mother is not None)


def test_a_model_with_men_goes_on_alike_after_pickling():
    model = kinsim.Population(small_with_men(), 300, seed=1, agent=kinsim.FaithfulWoman)
    for _ in range(12):
        model.step()
    copy = pickle.loads(pickle.dumps(model))
    for each in (model, copy):
        each.step()
    assert copy.pedigree().table.equals(model.pedigree().table)
    assert model.datacollector.model_vars["men"][-1] == model.n_alive - model.n_women > 0


def test_a_birth_without_a_fertile_man_is_an_error():
    class Monk(kinsim.Man):
        def fertility(self):
            return 0.0

    with pytest.raises(kinsim.InputError, match="No fertile man is alive"):
        kinsim.Population(small_with_men(), 100, seed=1, agent=Monk).step()
    dying_out = small_with_men("poisson", female_share=0.999)
    with pytest.raises(kinsim.InputError, match="No fertile man is alive"):
        kinsim.simulate(dying_out, engine="population", n=100, seed=1, kin="siblings")

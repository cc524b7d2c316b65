"""Kin as paths: what they mean, and that every engine, the exact results and pedigrees follow them alike."""

import json
from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsim
from analytic import expected_kin
from experiments import check_table, compare
from kinsim import InputError, Pedigree
from kinsim.counting.kin_table import KinTable
from kinsim.engines import network
from kinsim.engines.ancestors import ancestors_needed, draw_ancestors
from kinsim.engines.lives import EVERYONE, Window, draw_lives
from kinsim.engines.register import enter, registered, reserve, set_start
from kinsim.life_records import NEVER
from kinsim.pedigree.reading import METADATA_KEY
from kinsim.questions import ask
from kinsim.workspace import Workspace
from tests.support import (
    COUNTS,
    ENGINES_WITH_MESA_LONG,
    assert_agrees,
    assert_within_error,
    models_with_men,
    small,
    small_with_men,
)

PATHS = "father.sister.son,mother.father,cousins"
UP, DOWN = ("mother", "father"), ("daughter", "son")
SIDEWAYS = {
    "mother": [f"{kind}_{word}" for kind in ("full", "maternal_half") for word in ("sister", "brother")],
    "either": [f"{side}_{word}" for side in ("older", "same_age", "younger") for word in ("sister", "brother")],
}
STEPS_OF_NAMES = {
    "grandchildren": "dd",
    "great_grandparents": "uuu",
    "siblings": "s",
    "nieces_and_nephews": "sd",
    "aunts_and_uncles": "us",
    "cousins": "usd",
}


def paths_of(name, siblings_through):
    steps = [{"u": UP, "s": SIDEWAYS[siblings_through], "d": DOWN}[step] for step in STEPS_OF_NAMES[name]]
    return [".".join(path) for path in product(*steps)]


@given(models_with_men(), st.sampled_from(list(STEPS_OF_NAMES)), st.sampled_from(list(SIDEWAYS)))
def test_the_named_kin_are_the_sums_of_their_paths(model, name, siblings_through):
    (rates, when), paths = model, paths_of(name, siblings_through)
    asked = {"count": "lost", "ages": [2], "siblings_through": siblings_through, **when}
    named, apart, summed = (expected_kin(rates, kin=kin, **asked) for kin in (name, paths, "+".join(paths)))
    np.testing.assert_allclose(apart.means.sum(axis=0), named.means[0], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(summed.variances, named.variances, rtol=1e-7, atol=1e-12)

    named, apart, summed = (
        kinsim.simulate(rates, kin=kin, n=200, seed=1, **asked) for kin in (name, paths, "+".join(paths))
    )
    np.testing.assert_allclose(apart.means.sum(axis=0), named.means[0], rtol=1e-12)
    np.testing.assert_array_equal(summed.probabilities, named.probabilities)


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@pytest.mark.parametrize("law", ["parity", "poisson"])
def test_paths_and_cousins_through_either_parent_agree_with_the_exact_results(engine, law):
    asked = {"kin": PATHS, "siblings_through": "either", "count": COUNTS, "max_age": 5}
    n = 6_000 if engine == "mesa" else 100_000
    assert_agrees(compare(kinsim.simulate(small_with_men(law), engine=engine, n=n, seed=1, **asked)))


def test_where_the_sexes_are_alike_a_father_brings_as_many_siblings_as_a_mother():
    rates = small_with_men(father_age_gap=0, male_survival=small_with_men().survival[0, :, 0], female_share=0.5)
    mother, either = (expected_kin(rates, kin="siblings,cousins", siblings_through=way).means for way in SIDEWAYS)
    assert mother.max() > 1
    np.testing.assert_allclose(either, 2 * mother, atol=1e-12)


def test_a_joint_event_counts_someone_on_two_paths_once():
    expected = expected_kin(small_with_men(), kin="siblings", ages=[3])
    either = expected.probability(lacks=["siblings", "older_sister"])["probability"]
    np.testing.assert_allclose(either, expected.chances_of_none[0])


def test_parents_share_a_type_unless_a_path_tells_them_apart():
    def n_types(kin):
        return len(ask(small_with_men(), {"kin": kin}).graph.types)

    assert n_types("cousins") == n_types("father.sister.son") == 5
    assert n_types("cousins,father.sister.son") == 8  # the father's side has its own grandparents, aunts and cousins


def test_with_one_sex_a_path_through_women_is_the_named_kin():
    by_path, by_name = (expected_kin(small(), kin=kin, model="caswell") for kin in ("mother.older_sister.child", "coa"))
    np.testing.assert_array_equal(by_path.means, by_name.means)


@pytest.mark.parametrize(
    ("kin", "message"),
    [
        ("parent.child", "step 2, 'child'.*Did you mean 'sibling'"),
        ("father.mother.son.daughter", "step 3, 'son'.*Did you mean 'father.brother.daughter'"),
        ("sister.father", "step 2, 'father'.*Did you mean 'father'"),
        ("sister.brother", "Did you mean 'brother'"),
        ("son.sister", "Did you mean 'daughter'"),
        ("son.mother", "Did you mean 'focal'"),
        ("mother.sistre", "Unknown step 'sistre'. Did you mean 'sister'"),
        ("mothers.sister", "Unknown step 'mothers'. Did you mean 'mother'"),
        ("mother.half_sister", "Unknown step 'half_sister'. .*maternal_half_, paternal_half_"),
        ("mother.older_son", "'older_son'.*Only sibling, sister and brother take a prefix"),
        ("older_full_sister.son", "'older_full_sister'.*just one of"),
        ("mother..sister", "empty step"),
        ("partner.mother", "needs couples"),
        (".".join(["mother"] * 11), "limit of 10"),
        ("cousins+father.sister.son", "counts some male_cousins twice"),
        ("father.sister[line=maternal]", "Nobody is"),
    ],
)
def test_a_bad_path_is_refused_with_its_step_and_a_remedy(kin, message):
    with pytest.raises(InputError, match=message):
        ask(small_with_men(), {"kin": kin})


@pytest.mark.parametrize(
    ("rates", "asked", "message"),
    [
        (small, {"kin": "father.sister"}, "--two-sex"),
        (small, {"kin": "full_sister"}, "--two-sex"),
        (small, {"siblings_through": "either"}, "--two-sex"),
        (small_with_men, {"siblings_through": "father"}, "mother, either"),
        (small_with_men, {"siblings_through": "either", "model": "caswell"}, "--model exact"),
        (small_with_men, {"kin": "mother.father", "model": "caswell"}, "--model exact"),
    ],
)
def test_paths_that_the_model_cannot_follow_are_refused(rates, asked, message):
    with pytest.raises(InputError, match=message):
        ask(rates(), asked)


@pytest.fixture
def family():
    """Focal has a full sister, a half-brother through the mother and a half-sister through the father."""
    rows = [
        ("grandfather", None, None, "male", 1900),
        ("grandmother", None, None, "female", 1900),
        ("father", "grandmother", "grandfather", "male", 1930),
        ("aunt", "grandmother", "grandfather", "female", 1932),
        ("half_aunt", None, "grandfather", "female", 1940),
        ("cousin", "aunt", None, "male", 1960),
        ("half_cousin", "half_aunt", None, "male", 1965),
        ("mother", None, None, "female", 1930),
        ("focal", "mother", "father", "female", 1960),
        ("full", "mother", "father", "female", 1958),
        ("maternal", "mother", None, "male", 1962),
        ("paternal", None, "father", "female", 1964),
        ("niece", "paternal", None, "female", 1990),
    ]
    table = pl.DataFrame(rows, schema=["id", "mother", "father", "sex", "birth"], orient="row")
    with kinsim.notes.silenced():
        return Pedigree(table.with_columns(death=None))


@pytest.mark.parametrize(
    ("kin", "siblings_through", "found"),
    [
        ("siblings", "mother", "full maternal"),
        ("siblings", "either", "full maternal paternal"),
        ("siblings[line=maternal]", "either", "full maternal"),
        ("siblings[line=paternal]", "either", "full paternal"),
        ("siblings[line=paternal]", "mother", "full"),
        ("younger_sister", "either", "paternal"),
        ("paternal_half_sister.child", "mother", "niece"),
        ("nieces[line=female]", "either", ""),
        ("father.sister.son", "mother", "cousin"),
        ("father.sister.son", "either", "cousin half_cousin"),
        ("father.paternal_half_sibling", "mother", "half_aunt"),
        ("cousins[line=maternal]", "either", ""),
        ("Father . Father", "mother", "grandfather"),
    ],
)
@pytest.mark.filterwarnings("ignore:Siblings share their mother")
def test_the_kin_on_a_path_in_a_genealogy_are_those_found_by_eye(family, kin, siblings_through, found):
    assert sorted(family.relatives("focal", kin, siblings_through=siblings_through)["id"]) == found.split()
    assert family.count_kin(kin, focals=["focal"], siblings_through=siblings_through).row(0)[-1] == len(found.split())


def test_a_saved_pedigree_counts_as_its_run_did_and_only_what_was_drawn(tmp_path):
    run = kinsim.simulate(small_with_men(), kin=PATHS, siblings_through="either", ages=[0], n=300, seed=1)
    run.pedigree.save(tmp_path / "pedigree.parquet")
    pedigree = Pedigree.load(tmp_path / "pedigree.parquet")
    np.testing.assert_allclose(pedigree.count_kin(PATHS, ages=0)[:, 3:].mean().row(0), run.means[:, 0])
    assert pedigree.count_kin("father.paternal_half_brother", ages=0)[:, -1].sum() > 0
    with pytest.raises(InputError, match="left out some siblings"):
        pedigree.count_kin("siblings")


def test_a_pedigree_of_format_2_knows_which_lines_were_drawn(tmp_path):
    run = kinsim.simulate(small_with_men(), kin="grandchildren,great_grandparents[line=maternal]", n=50, seed=1)
    labels = ["focal/any", "children/female", "grandchildren/female", "grandchildren/mixed", "parents/female"]
    labels += ["grandparents/female", "great_grandparents/female", "great_grandparents/mixed"]
    about = {"format_version": 2, "end": run.pedigree.end, "step": 1, "n_sexes": 2, "kin": labels, "births_back": None}
    run.pedigree.table.write_parquet(tmp_path / "old.parquet", metadata={METADATA_KEY: json.dumps(about)})
    pedigree, held = Pedigree.load(tmp_path / "old.parquet"), "grandchildren,mother.father.mother"
    assert pedigree.count_kin(held, ages=0).equals(run.pedigree.count_kin(held, ages=0))
    with pytest.raises(InputError, match="left out"):
        pedigree.count_kin("father.father")


def test_a_table_of_kin_through_either_parent_is_recognised():
    rates = small_with_men()
    table = expected_kin(rates, kin="siblings,cousins", siblings_through="either").summary.drop("variance")
    assert "--siblings-through either" in check_table(table, rates).verdict
    assert check_table(table, rates, siblings_through="either").agrees


def test_someone_who_is_entered_after_others_gets_parents_and_siblings_as_focal_does():
    question, n = ask(small_with_men(), {"kin": "siblings,grandparents", "count": "ever_born", "ages": [0]}), 20_000
    line, kin = network._line_of(question), KinTable.of(question.graph, question.states)
    window = Window(-NEVER, 1)

    def enter_with_ancestors(register, first_start, family):
        starts = register.starts[first_start:][:n]
        keys = np.random.default_rng(family).integers(2**63, size=n, dtype=np.uint64)
        for start, key in zip(starts, keys, strict=False):
            enter(register.people[start["person"]], key, family, 0, 0, 0)
            set_start(start, 0, 0, 1)
        starts["birth_stage"] = 0
        ancestors = ancestors_needed(kin, 0, 0)
        draw_ancestors(line.tables, line._chain, register, ancestors, kin.children, starts, window, True)

    def draw(register):
        enter_with_ancestors(register, 0, family=0)
        enter_with_ancestors(register, reserve(register, n), family=1)
        draw_lives(line.tables, register, kin.children, 0, EVERYONE, window)

    people = registered(draw, n, question.process.shown_stage, Workspace(), 1).people
    later = people[(people["family"] == 1) & (people["birth"] <= 0)]
    found = [np.isin(later["kin_type"], question.graph.places[path]).sum() / n for path in question.paths]
    expected = expected_kin(question.rates, kin="siblings,grandparents", count="ever_born", ages=[0])
    assert_within_error(found, expected.means, np.sqrt(expected.variances / n))

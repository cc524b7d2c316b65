"""The three engines with couples, against the exact results, and the pedigrees that they give."""

import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from polars.testing import assert_frame_equal

import analytic
import experiments
import kinsim
from tests.support import (
    COUPLE_CASES,
    assert_agrees,
    assert_within_error,
    models_with_couples,
    questions_in,
    small_with_couples,
    with_couples,
)

# These engines take a minute to compile.
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::kinsim.InputWarning")]
BY_DESCENT = "partners,children,parents,full_siblings,paternal_half_siblings,cousins"
THROUGH_PARTNERS = "partners+children,stepchildren,stepsiblings,siblings_in_law,parents_in_law,children_in_law"
WITH_STATUSES = "focal[status=widowed],parents[status=separated|widowed],siblings[status=never_partnered]"
QUESTIONS = [
    (BY_DESCENT, "living,deaths,lost,ever_born"),
    (THROUGH_PARTNERS, "living,deaths"),
    (WITH_STATUSES, "living"),
]


@settings(max_examples=6)
@given(models_with_couples())
def test_the_network_engine_agrees_on_any_model(model):
    rates, when = model
    for (kin, count), sex in zip(QUESTIONS, ("female", "male", "female"), strict=True):
        run = kinsim.simulate(rates, n=10_000, seed=1, kin=kin, count=count, focal_sex=sex, ages=[0, 3, 5], **when)
        assert_agrees(experiments.compare(run, alpha=1e-4))


def test_an_interval_a_pattern_and_causes_work_in_both_compiled_engines():
    causes = {"illness": np.linspace(1, 3, 9), "accident": np.ones(9)}
    asfr = np.array([0, 0.3, 0.35, 0.35, 0.35, 0.3, 0, 0, 0])
    rates = small_with_couples(asfr=asfr, birth_interval=2, parity_pattern=[1, 1.3, 0.8], causes=causes)
    kin = "partners[cause=illness],daughters[parity=1],full_siblings,paternal_half_siblings"
    for engine in ("network", "population"):
        run = kinsim.simulate(rates, n=20_000, seed=1, engine=engine, kin=kin, count="lost,deaths", ages=[3, 6])
        assert_agrees(experiments.compare(run))


@pytest.mark.parametrize("engine", ["population", "mesa"])
def test_populations_of_real_pairs_agree_in_means_and_variances(engine):
    rates = small_with_couples("parity")
    assert rates.projection.couples.unmatched.max() < 1e-9
    for kin, count in QUESTIONS:
        run = kinsim.simulate(
            rates, engine=engine, n=40_000 if engine == "population" else 3000, seed=1, kin=kin, count=count
        )
        assert_agrees(experiments.compare(run))


@pytest.mark.parametrize(
    ("case", "engine", "n"),
    [
        *zip(COUPLE_CASES, ["network"] * 4, (10**6, 200_000, 200_000, 100_000), strict=True),
        *((case, "population", 50_000) for case in COUPLE_CASES[1:3]),
    ],
)
def test_the_compiled_engines_agree_on_the_reference_cases(case, engine, n):
    rates, when, rows = with_couples(case)
    for asked, _ in questions_in(rows):
        assert_agrees(experiments.compare(kinsim.simulate(rates, engine=engine, n=n, seed=1, **asked, **when)))


def test_a_population_says_when_its_men_are_too_few():
    rates = small_with_couples(female_share=0.6, single_fertility=0.02)
    run, exact = (
        kinsim.simulate(rates, engine=engine, n=2000, seed=1, kin="partners") for engine in ("population", "network")
    )
    assert "root of its size" in repr(run)
    assert "root of its size" not in repr(exact)


def test_unions_too_late_for_children_are_left_out_without_moving_any_count():
    rates = small_with_couples("parity")
    sparing = kinsim.simulate(rates, kin="children,siblings", n=5000, seed=2)
    whole = kinsim.simulate(rates, kin="children,siblings,partners[status=widowed]", n=5000, seed=2)
    assert_frame_equal(sparing.distribution, whole.distribution.filter(pl.col("kin").is_in(["children", "siblings"])))


def test_a_family_is_the_same_whatever_kin_are_asked_for_and_however_many_threads_draw_it():
    rates, asked = small_with_couples("parity"), {"n": 3000, "seed": 2, "ages": [2, 5]}
    together = kinsim.simulate(rates, kin=f"{BY_DESCENT},{THROUGH_PARTNERS},{WITH_STATUSES}", workers=2, **asked)
    for kin in ("partners", "cousins", "stepsiblings", "parents", "parents[status=separated|widowed]"):
        alone = kinsim.simulate(rates, kin=kin, workers=1, **asked)
        assert_frame_equal(alone.distribution, together.distribution.filter(kin=kin))


@pytest.mark.parametrize("engine", ["network", "population"])
def test_a_saved_pedigree_gives_the_counts_of_its_run(engine, tmp_path):
    kin = f"{BY_DESCENT},{THROUGH_PARTNERS},{WITH_STATUSES},children[parity=0]"
    run = kinsim.simulate(small_with_couples("parity"), engine=engine, n=1500, seed=1, kin=kin, ages=5)
    run.pedigree.save(tmp_path / "pedigree.parquet")
    opened = kinsim.Pedigree.load(tmp_path / "pedigree.parquet")
    assert opened.unions.columns == ["woman", "man", "start", "end", "ended_by"]
    assert set(opened.unions["ended_by"]) == {"separation", "death", None}
    assert_frame_equal(opened.unions, run.pedigree.unions, check_row_order=False)
    assert_frame_equal(opened.table, run.pedigree.table)
    counts = opened.count_kin(kin, ages=5).drop("id", "count", "age_focal")
    np.testing.assert_allclose(counts.mean().row(0), run.means[:, 0], atol=1e-12)


def test_derived_measures_agree():
    rates = small_with_couples("parity")
    run, exact = kinsim.simulate(rates, n=30_000, seed=1, ages=[3, 6]), analytic.expected_kin(rates, ages=[3, 6])
    for measure, arguments, column, error in (
        ("statuses", {}, "share", "se"),
        ("probability", {"has": "stepchildren", "lacks": "children"}, "probability", "se"),
        ("covariances", {"kin": "partners,children,siblings_in_law"}, "covariance", "covariance_se"),
        ("kin_ages", {"kin": "partners", "count": "ever_born"}, "mean_age", "mean_age_se"),
        ("years", {"lacks": "partners"}, "years", "se"),
    ):
        simulated, expected = (getattr(answer, measure)(**arguments) for answer in (run, exact))
        assert_within_error(
            simulated[column], expected[column], simulated[error if error in simulated.columns else "se"]
        )


# The verdict catches mistakes that a simulator of couples could make.


def judged_as(run, rates):
    """The verdict on a run, if it had been meant to follow other rates."""
    run.question = analytic.expected_kin(
        rates, kin=[kin.name for kin in run.question.kin], count=run.question.counts, ages=AGES
    ).question
    return experiments.compare(run)


AGES = [30, 60, 85]
STYLISED = {"couples": "stylised", "parity_progression": False}


def test_the_verdict_catches_separation_that_is_a_fifth_too_high():
    asked = {"n": 100_000, "seed": 1, "ages": AGES}
    assert_agrees(judged_as(kinsim.simulate(kinsim.model_rates(**STYLISED), **asked), kinsim.model_rates(**STYLISED)))
    wrong = kinsim.simulate(kinsim.model_rates(**STYLISED, separation_scale=1.2), **asked)
    assert not judged_as(wrong, kinsim.model_rates(**STYLISED)).agrees


def test_the_verdict_catches_parents_who_are_drawn_apart():
    """Mothers and fathers are then drawn as without couples, each at the average rates of their sex."""
    rates = kinsim.model_rates(**STYLISED)
    as_fathers = rates.process.by_sex(rates.process.event)[0, :, 1, 0]
    apart = rates.replace(couples=None, father_age_gap=None, male_fertility=as_fathers)
    asked = {"kin": "parents,siblings,cousins", "siblings_through": "either", "n": 100_000, "seed": 1, "ages": AGES}
    comparison = judged_as(kinsim.simulate(apart, **asked), rates)
    assert not comparison.agrees
    assert "siblings" in comparison.verdict


def test_the_verdict_catches_a_partners_death_that_is_drawn_twice(monkeypatch):
    """He then dies by the first of two draws, which is to square his survival while the union lasts."""
    from kinsim.engines.couples import tables

    def with_second_draw(couples, process, status):
        lives = of_status(couples, process, status)
        powers = 1 + (status == tables.PARTNERED) * process.sex_of_stage
        return type(lives)(
            **{name: getattr(lives, name) for name in lives.__dataclass_fields__} | {"survival": lives.survival**powers}
        )

    rates, of_status = kinsim.model_rates(**STYLISED), tables.Couples.of_status
    expected = analytic.expected_kin(rates, kin="partners", ages=AGES)
    with monkeypatch.context() as patch:
        patch.setattr(tables.Couples, "of_status", with_second_draw)
        run = kinsim.simulate(rates, kin="partners", ages=AGES, n=100_000, seed=1)
    assert not experiments.compare(run, expected).agrees


# Agents


class Choosy(kinsim.Woman):
    def choose_partner(self, drawn):
        return next((man for man in self.model.single_men if man.age == self.age), None)

    def separation_probability(self):
        assert self.partner.partner is self
        return 0.0


def test_agents_can_choose_and_keep_their_partners():
    model = kinsim.Population(small_with_couples(), 150, agent=Choosy, seed=1)
    for _ in range(8):
        model.step()
    pedigree = pickle.loads(pickle.dumps(model)).pedigree()
    unions, birth = pedigree.unions.filter(pl.col("start") > 0), pedigree.table["birth"]
    assert len(unions) > 20
    assert birth.gather(unions["woman"]).equals(birth.gather(unions["man"]))
    assert "separation" not in set(unions["ended_by"])


def test_a_partner_who_is_not_single_is_refused():
    class Mistaken(kinsim.Woman):
        def choose_partner(self, drawn):
            return self

    with pytest.raises(kinsim.InputError, match="single_men"):
        kinsim.Population(small_with_couples(), 100, agent=Mistaken, seed=1).step()


def test_an_agent_of_an_earlier_release_keeps_its_own_attributes():
    class Own(kinsim.Woman):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.partner, self.union, self.status = "mine", "mine", "mine"

    model = kinsim.Population(
        small_with_couples(couples=None, age_gaps=None, single_fertility=0.05), 100, agent=Own, seed=1
    )
    model.step()
    assert model.births > 0
    assert {woman.status for woman in model.agents_by_type[Own]} == {"mine"}


def test_kin_through_partners_are_counted_as_by_hand():
    people = pl.DataFrame(
        [
            ("ann", None, None, "female", 1950, None),
            ("bob", "eve", None, "male", 1948, 2010),
            ("eve", None, None, "female", 1920, None),
            ("cal", None, None, "male", 1950, None),
            ("his", None, "bob", "female", 1970, None),
            ("shared", "ann", "bob", "female", 1979, None),
            ("hers", "ann", "cal", "male", 1972, None),
        ],
        schema=["id", "mother", "father", "sex", "birth", "death"],
        orient="row",
    )
    unions = {
        "woman": ["ann", "ann"],
        "man": ["cal", "bob"],
        "start": [1971, 1980],
        "end": [1975, 2010],
        "ended_by": ["separation", "death"],
    }
    pedigree = kinsim.Pedigree(people, unions=unions, end=2020)

    def kin(person, names, year, count="living"):
        return pedigree.count_kin(names, year=year, focals=[person], count=count).row(0)[3:]

    assert kin("ann", "partners,stepchildren,parents_in_law,focal[status=partnered]", 1990) == (1, 1, 1, 1)
    assert kin("ann", "partners,stepchildren,parents_in_law,focal[status=widowed]", 2010) == (0, 0, 0, 1)
    assert kin("ann", "focal[status=separated]", 1977) == (1,)
    assert kin("ann", "partners", 2015, "lost") + kin("ann", "partners", 2015, "ever_born") == (1, 2)
    assert kin("hers", "stepparents,stepsiblings,siblings", 1990) == (1, 1, 1)
    assert kin("shared", "stepparents,stepsiblings,siblings", 1990) == (0, 0, 2)


def test_a_sweep_of_separation_agrees_and_leaves_fewer_partnered(tmp_path):
    kinsim.write_rates(small_with_couples(), tmp_path / "rates.csv")
    config = {"rates": tmp_path / "rates.csv", "kin": "partners", "sweep": {"separation_scale": [1, 2]}}
    results = experiments.sweep(config, n=5000, seed=1, ages=4, out=tmp_path / "out", progress=False)
    usual, more_separation = results.table("sweep")["expected_mean"]
    assert results.agrees
    assert more_separation < usual - 0.05

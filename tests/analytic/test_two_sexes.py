"""The exact results for both sexes."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given

import kinsim
from analytic import expected_kin, sensitivities
from tests.support import COUNTS, TWO_SEX_CASES, models_with_men, shared, small_with_men, with_men

KEYS = ["kin", "count", "age_focal"]


@pytest.mark.parametrize("case", TWO_SEX_CASES)
@pytest.mark.parametrize("focal_sex", ["female", "male"])
def test_every_reference_value_matches(case, focal_sex):
    rows = pl.read_csv(shared("reference/two_sex_values.csv")).filter(case=case, focal_sex=focal_sex)
    rates, when = with_men(case)
    for (count,), reference in rows.group_by("count"):
        asked = {"kin": reference["kin"].unique().to_list(), "ages": reference["age_focal"].unique().to_list()}
        expected = expected_kin(rates, count=count, focal_sex=focal_sex, **asked, **when)
        chances = {f"p{k}": np.pad(expected.probabilities, [(0, 0), (0, 0), (0, 3)])[..., k] for k in range(4)}
        ours = expected.question.frame(mean=expected.means, variance=expected.variances, **chances)
        both = reference.join(ours, on=KEYS, suffix="_ours")
        assert len(both) == len(reference)
        for column in ("mean", "variance", *chances):
            np.testing.assert_allclose(both[f"{column}_ours"], both[column], rtol=0, atol=1e-8)


def without_men(rates):
    """The same women. With one sex, `bernoulli` is one daughter at most, which a birth of either sex also gives."""
    men = dict.fromkeys(("male_survival", "male_fertility", "male_transitions", "father_age_gap"))
    return rates.replace(two_sex=False, births=rates.births, **men)


@given(models_with_men())
def test_women_of_the_female_line_have_their_one_sex_distribution(model):
    rates, when = model
    kin, asked = ["gd", "m", "gm", "s", "n", "a", "c"], {"count": "living,lost", "max_age": 2, **when}
    one = expected_kin(without_men(rates), kin=kin, **asked).probabilities
    two = expected_kin(rates, kin=[f"{name}[line=female;sex=female]" for name in kin], **asked).probabilities
    width = min(one.shape[-1], two.shape[-1])
    np.testing.assert_allclose(two[..., :width], one[..., :width], atol=1e-9)


@given(models_with_men())
def test_summed_over_everyone_alive_each_tie_is_counted_from_both_ends(model):
    rates, _ = model
    closed = {name: np.array(rates.arguments()[name]) for name in ("survival", "male_survival")}
    for survival in closed.values():
        survival[..., -1, :] = 0
    rates, when = rates.replace(**closed), {"period": 2004} if rates.is_changing else {}
    pairs = ["children", "parents", "grandchildren", "grandparents", "nieces_and_nephews", "aunts_and_uncles"]
    totals = 0
    for sex, focal_sex in enumerate(("female", "male")):
        expected = expected_kin(rates, kin=pairs, focal_sex=focal_sex, **when)
        structure = expected.question.projection.structure(expected.question.last_time if when else 0)
        people = structure.reshape(rates.n_ages, 2, -1)[:, sex].sum(axis=1)
        totals += expected.means @ people
    # A man's nieces and nephews are his siblings' children, and an uncle is a parent's sibling: both through mothers.
    np.testing.assert_allclose(totals[0::2], totals[1::2], rtol=1e-9)
    assert (totals[:2] > 0).all()


@given(models_with_men())
def test_where_all_are_born_into_one_stage_only_descendants_depend_on_focals_sex(model):
    rates, when = model
    if not rates.by_parity:
        rates = rates.replace(newborn_stages=np.eye(rates.n_stages)[:, [0] * rates.n_stages])
    asked = {"kin": "parents,grandparents,siblings,cousins,paternal_half_siblings", "max_age": 2, **when}
    woman, man = (expected_kin(rates, focal_sex=sex, **asked) for sex in ("female", "male"))
    np.testing.assert_allclose(man.means, woman.means, atol=1e-10)
    np.testing.assert_allclose(man.variances, woman.variances, atol=1e-9)


@pytest.mark.parametrize("law", ["parity", "bernoulli", "poisson", "litter"])
def test_everyone_has_two_parents_and_the_parts_of_a_name_add_up(law):
    names = "parents,grandparents,cousins,cousins[line=maternal],cousins[line=paternal],female_cousins,male_cousins"
    means = expected_kin(small_with_men(law), kin=names, count="ever_born").means
    np.testing.assert_allclose(means[:2].T, np.tile([2, 4], (means.shape[1], 1)))
    np.testing.assert_allclose(means[3] + means[4], means[2])
    np.testing.assert_allclose(means[5] + means[6], means[2])


def test_the_default_is_the_ten_groups_and_their_sum():
    expected = expected_kin(small_with_men(), count=COUNTS, ages=3)
    assert expected.summary["kin"].unique(maintain_order=True).to_list()[-2:] == ["cousins", "all_kin"]
    by_kin = expected.means.reshape(11, -1)
    np.testing.assert_allclose(by_kin[:10].sum(axis=0), by_kin[10])
    assert set(expected.structure["sex_kin"]) == {"female", "male"}


def test_fathers_drawn_at_random_give_no_full_siblings_and_a_note_says_so():
    expected = expected_kin(small_with_men(), kin="full_siblings,maternal_half_siblings,siblings")
    assert not expected.means[0].any()
    np.testing.assert_allclose(expected.means[1], expected.means[2])
    assert "no two children share both parents" in repr(expected)


def test_mens_fertility_gives_the_shape_and_not_the_level():
    rates = small_with_men()
    own = {"father_age_gap": None, "borrowed_male_fertility": True}
    tripled = rates.replace(male_fertility=3 * rates.as_argument(rates.men.fertility), **own)
    asked = {"kin": "children,cousins", "focal_sex": "male"}
    np.testing.assert_allclose(expected_kin(tripled, **asked).variances, expected_kin(rates, **asked).variances)


def test_the_sensitivity_to_mens_mortality_is_a_difference_quotient():
    rates, asked = small_with_men(), {"kin": "fathers", "ages": 3}
    found = sensitivities(rates, at=4, **asked).filter(measure="mean", rate="male_mortality")["derivative"].item()
    survival = rates.as_argument(rates.men.survival) * np.exp(-1e-6 * (rates.ages == 4))
    change = expected_kin(rates.replace(male_survival=survival), **asked).means - expected_kin(rates, **asked).means
    assert found < 0
    assert found == pytest.approx(change.item() / 1e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"kin": "brothers"}, "--two-sex"), ({"kin": "children"}, "--two-sex"), ({"focal_sex": "male"}, "--two-sex"),
     ({"kin": "sisters[sex=male]"}, "Nobody is"), ({"kin": "aunts[line=paternal]"}, "--two-sex")],
)  # fmt: skip
def test_men_cannot_be_asked_of_one_sex(asked, message):
    with pytest.raises(kinsim.InputError, match=message):
        expected_kin(kinsim.model_rates(), **asked)

import pytest

from kinsim import InputError
from kinsim.answers.weights import by_age_class
from kinsim.questions import ask
from kinsim.vocabulary.ages import parse_age
from kinsim.vocabulary.kin import parse_kin
from kinsim.vocabulary.paths import KinPath, Side
from tests.support import changing, frail, small


def types_of(name):
    return {term.path for term in parse_kin(name, 1)[0].terms}


def test_the_default_is_every_named_type_and_the_four_groups():
    assert len(parse_kin(None, 1)) == 22


def test_codes_groups_depths_and_sums_stand_for_their_types():
    assert [kin.name for kin in parse_kin("os, CYA,d+m", 1)] == [
        "older_sisters",
        "cousins_via_younger",
        "daughters+mothers",
    ]
    assert types_of("cousins") == types_of("up2_down2")
    assert types_of("up3_down1_older") == {KinPath.of(3, 1, frozenset({Side.OLDER}))}
    assert types_of("second_degree") == types_of("granddaughters+grandmothers+sisters")
    assert types_of("third_degree") == types_of("ggd+ggm+aunts+nieces")


def test_a_filter_keeps_its_ages_and_stages():
    (marks,) = ask(frail(), {"kin": "sisters[2-3;stage=ill]"}).marks
    assert marks.weights[KinPath.of(1, 1)].nonzero()[0].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("label", "group"),
    [("25", (25, 25)), ("Y25", (25, 25)), ("15\u201319", (15, 19)), ("110+", (110, None)), ("12-", (None, 12)),
     ("Y_GE50", (50, None)), ("<1", (None, 0)), ("85 and over", (85, None)), ("5-Jan", None), ("2.5", None)],
)  # fmt: skip
def test_ages_are_read_as_people_write_them(label, group):
    assert parse_age(label) == group


def test_a_value_by_age_group_is_averaged_over_a_longer_age_class():
    rates = small().replace(step=5)
    assert by_age_class(rates.states, {"8-19": 0.5, "20+": 1}, "x").tolist() == [0, 0.2, 0.5, 0.5, 1, 1, 1, 1]
    with pytest.raises(InputError, match="leave a gap"):
        by_age_class(small().states, {1: 0.1, 5: 0.2}, "x")


@pytest.mark.parametrize(
    ("rates", "asked", "message"),
    [
        (small, {"kin": "sistres"}, "Did you mean 'sisters'.*daughters"),
        (small, {"kin": "sisters+older_sisters"}, "counts older_sisters twice"),
        (small, {"kin": "up11_down1"}, "limit of 10"),
        (small, {"kin": "mothers[old]"}, "Cannot read the filter"),
        (small, {"count": "alive"}, "living, deaths, lost, ever_born"),
        (small, {"ages": [99]}, "0 to 7"),
        (small, {"kin": "focal", "count": "lost"}, "only the count living"),
        (small, {"kins": "sisters"}, "Did you mean 'kin'"),
        (frail, {"birth_stage": "sick"}, "well, ill"),
        (frail, {"birth_stage": "ill", "model": "caswell"}, "--model exact"),
        (lambda: small("parity"), {"birth_stage": 1}, "Nobody is born into stage 1"),
        (changing, {}, "--year.*--cohort or --period"),
        (changing, {"cohort": 2001, "model": "caswell"}, "needs rates by age alone.*exact"),
        (changing, {"cohort": 20010}, "no cohort 20010"),
        (lambda: small(mothers_ages=[0, 1, 1, 0, 0, 0, 0, 0]), {}, "--model caswell"),
    ],
)
def test_a_bad_question_is_refused_with_the_choices(rates, asked, message):
    with pytest.raises(InputError, match=message):
        ask(rates(), asked)

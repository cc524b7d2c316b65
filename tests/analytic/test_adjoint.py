"""The adjoint against solving the whole model again for each nudge."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import kinsim
from analytic import sensitivities, sensitivity
from kinsim import Rates
from tests.support import LAWS, frail, small, small_with_men

EVERY_COUNT = "living,deaths,lost,ever_born"
OPEN = Rates([0.9, 0.9, 0.8, 0.8, 0.4], daughters=[0, 0.7, 0.6, 0, 0])
FERTILE_FOR_EVER = Rates([0.9, 0.9, 0.5], daughters=[0, 0.7, 0.6], births="poisson")


def by_adjoint(monkeypatch, rates, **asked):
    """The table, and the number of times that the model was solved for it."""
    solved, solve = [], sensitivity._measures
    monkeypatch.setattr(sensitivity, "_NUDGES_TO_AN_ADJOINT", 0)
    monkeypatch.setattr(sensitivity, "_measures", lambda question: solved.append(question) or solve(question))
    return sensitivities(rates, **asked), len(solved)


def assert_same_as_by_solving(table, monkeypatch, rates, **asked):
    monkeypatch.setattr(sensitivity, "_NUDGES_TO_AN_ADJOINT", np.inf)
    assert table["derivative"].abs().max() > 0.1
    assert_frame_equal(table, sensitivities(rates, **asked), rel_tol=1e-6, abs_tol=1e-6)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("rates", "asked"),
    [
        (frail(births="poisson"), {"kin": "mothers+cousins+daughters", "count": "ever_born", "ages": 2, "at": [2, 5]}),
        *(slow(small(law), {"kin": "gd,ggm,s,n,cousins+aunts", "count": EVERY_COUNT, "ages": [0, 4]}) for law in LAWS),
        slow(small("parity").replace(births="poisson"), {"kin": "sisters[parity=1],focal[parity=0]", "ages": 3}),
        slow(frail(), {"kin": "d,c,m[stage=ill]", "count": EVERY_COUNT, "ages": 3, "birth_stage": "ill"}),
        slow(frail(), {"kin": "d,s", "ages": [2, 6], "focal_stage": "well"}),
        slow(OPEN, {"kin": "gm,c,d", "count": EVERY_COUNT, "ages": [1, 6]}),
        slow(FERTILE_FOR_EVER, {"kin": "gm,a,d", "count": EVERY_COUNT, "ages": [1, 6]}),
        slow(kinsim.model_rates(), {"kin": "sisters,cousins", "ages": 40, "at": [0, 5, 25, 45, 60, 90]}),
    ],
)
def test_one_pass_back_gives_what_solving_again_for_each_age_does(rates, asked, monkeypatch):
    table, n_solutions = by_adjoint(monkeypatch, rates, **asked)
    assert n_solutions == 1
    assert_same_as_by_solving(table, monkeypatch, rates, **asked)


@pytest.mark.long
@pytest.mark.parametrize(
    "rates",
    [
        Rates([0.9, 0.9, 0.9, 0], daughters=[0, 1, 0.5, 0]),
        Rates([0.9, 0.9, 0.9, 0], daughters=[0, 0.8, 0.5, 0], census="post"),
        Rates([0.9, 0.9, 0.9, 0.95], daughters=[0, 0.4, 0.4, 0]),
        small(fertility_spread=0.3),
        small_with_men(),
    ],
    ids=["a certain birth", "post census", "the old outlast the population", "people differ", "two sexes"],
)
def test_rates_beyond_the_adjoint_are_solved_again(rates, monkeypatch):
    asked = {"kin": "sisters", "ages": 2, "at": [1, 2]}
    table, _ = by_adjoint(monkeypatch, rates, **asked)
    assert_same_as_by_solving(table, monkeypatch, rates, **asked)

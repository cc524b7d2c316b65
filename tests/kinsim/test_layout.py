"""The one layout of stages, and the one place where a birth law is added."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsim
from experiments import compare
from kinsim.rates import StageMatrices
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.litters import Births, ListedLitters
from kinsim.rates.given.birth_laws import BIRTH_LAWS, BirthLaw
from tests.support import ENGINES_WITH_MESA_LONG, assert_agrees, small_with_men

LENGTHS = st.tuples(*[st.integers(1, 4)] * 3)


def dense(matrices):
    array = np.zeros((matrices.n_stages,) * 2)
    array[matrices.target, matrices.source] = matrices.values[0, 0]
    return array


@given(LENGTHS)
def test_stages_are_numbered_as_numpy_numbers_an_array(lengths):
    layout = Layout.of(**dict(zip("abc", lengths, strict=True)))
    np.testing.assert_array_equal([layout.place(axis) for axis in "abc"], np.indices(lengths).reshape(3, -1))
    values = np.arange(lengths[0] * lengths[2])
    spread = np.broadcast_to(values.reshape(lengths[0], 1, lengths[2]), lengths).ravel()
    np.testing.assert_array_equal(layout.spread(values, layout.without("b")), spread)


@given(LENGTHS, st.integers(0, 1000))
def test_independent_moves_along_axes_make_the_kronecker_product(lengths, seed):
    layout, rng = Layout.of(**dict(zip("abc", lengths, strict=True))), np.random.default_rng(seed)
    first, last = (rng.random((length, length)).round() * rng.random(length) for length in lengths[::2])
    parts = ((layout.only(axis), StageMatrices.from_dense(moves)) for axis, moves in (("c", last), ("a", first)))
    np.testing.assert_allclose(dense(layout.product(*parts)), np.kron(np.kron(first, np.eye(lengths[1])), last))


def twins(fertility):
    share = fertility.share_followed
    sizes = np.stack([(1 - share) ** 2, 2 * share * (1 - share), share**2], axis=-1)
    return Births(fertility.children / (2 * share), ListedLitters(sizes, share.shape))


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
def test_a_law_that_is_only_listed_works_with_men_differences_and_every_engine(engine, monkeypatch):
    monkeypatch.setitem(BIRTH_LAWS, "twins", BirthLaw("twins", twins, twins))
    rates = small_with_men("twins", fertility_spread=0.4, birth_interval=2)
    assert rates.tfr == pytest.approx(small_with_men().tfr)
    asked = {"kin": "children,siblings,same_age_siblings,cousins", "count": "ever_born", "max_age": 6}
    run = kinsim.simulate(rates, engine=engine, n=3000 if engine == "mesa" else 50_000, seed=1, **asked)
    assert (run.means[2] == 1).all()
    assert_agrees(compare(run))

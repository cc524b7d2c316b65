"""Rates from the matrices of a matrix population model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinsim.arrays import Floats
from kinsim.checks import numbers
from kinsim.errors import InputError
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.rates import Rates


def rates_from_matrices(
    U: ArrayLike | Sequence[ArrayLike],
    F: ArrayLike | Sequence[ArrayLike],
    *,
    D: Sequence[ArrayLike] | None = None,
    H: Sequence[ArrayLike] | None = None,
    **options: Any,
) -> Rates:
    """Rates from a stage-only model, or from the lists of Caswell (2020), equations 7 to 10.

    Lists in the form of his equations 36 and 39 are recognised as rates by parity.

    Args:
        U: Stage transitions `[to, from]`, which may include mortality. With `D`, one matrix for each age.
        F: Daughters `[daughter's stage, mother's stage]`. With `D`, one matrix for each age.
        D: For each stage, survival on the subdiagonal and, for an open last age, in the last corner.
        H: For each stage, the age class of daughters. It must be the first, so this may be left out.
        **options: Further arguments of `Rates`, such as `stages`, `step` and `births`.
    """
    moves, births = (_stack(U, "U"), _stack(F, "F")) if D is not None else (_stack([U], "U"), _stack([F], "F"))
    if moves.shape != births.shape:
        raise InputError(f"U has shape {moves.shape[D is None :]} and F {births.shape[D is None :]}: not alike.")
    if not (np.isfinite(births) & (births >= 0)).all():
        raise InputError("F must hold finite numbers, 0 or more.")
    n_ages, n_stages, _ = moves.shape
    survival = np.ones((1, n_stages)) if D is None else _survival(_stack(D, "D"), n_ages, n_stages)
    if H is not None:
        placed = _stack(H, "H")
        if placed.shape != (n_stages, n_ages, n_ages) or placed[:, 1:].any():
            raise InputError("H must have one matrix for each stage, with entries in the first row only.")
        births = births * placed[:, 0].T[:, :, None]
    daughters = births.sum(axis=1)
    if D is not None and (share := _parity_share(moves, births)) is not None:
        options = {"female_share": share} | options
        return Rates(survival, birth_probability=(daughters / share).clip(max=1), **options)
    # A barren stage has no daughters to place; send them where others go, so that no new birth stage appears.
    births[:, np.argmax(births.sum(axis=(0, 2)))] += daughters == 0
    newborn = StageMatrices.from_dense(births[None]).normalised()
    return Rates(survival, daughters=daughters, transitions=moves, newborn_stages=newborn, **options)


def _stack(matrices: Any, name: str) -> Floats:
    stack = numbers([numbers(matrix, name) for matrix in matrices], name)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise InputError(f"{name} must be one square matrix or, together with D, a list of square matrices.")
    return stack


def _survival(ageing: Floats, n_ages: int, n_stages: int) -> Floats:
    if ageing.shape != (n_stages, n_ages, n_ages):
        raise InputError(f"D must be {n_stages} matrices of size {n_ages}: one for each stage, over the ages.")
    ages = np.arange(n_ages)
    survival = ageing[:, np.minimum(ages + 1, n_ages - 1), ages].T
    if np.count_nonzero(survival) != np.count_nonzero(ageing):
        raise InputError("D may have entries only on the subdiagonal and in the last corner.")
    return survival


def _parity_share(moves: Floats, births: Floats) -> float | None:
    """The female share, if every birth is a step up in parity; otherwise None."""
    stages = np.arange(moves.shape[1])
    advancing = moves[:, stages[1:], stages[:-1]]
    if births[:, 1:].any() or not advancing.any() or not births[:, 0, :-1].any():
        return None
    share = float(births[:, 0, :-1].sum() / advancing.sum())
    next_parity = Layout.of(parity=len(stages)).advanced("parity")
    implied = StageMatrices.sometimes_sending(next_parity, births[None, :, 0] / share)
    dense = np.zeros_like(moves)
    dense[:, implied.target, implied.source] = implied.values[0]
    return share if share <= 1 and np.allclose(dense, moves, rtol=0, atol=1e-12) else None

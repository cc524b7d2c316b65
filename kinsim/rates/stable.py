"""The stable population of one period's rates.

The growth rate L solves rho(K(L)) = 1, where K(L) = F (L I - U)^-1 is the discounted next-generation matrix
between the stages of newborns. Unlike the eigenvectors of U + F, this is as well behaved for periodic and
reducible life cycles as for any other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph, linalg

from kinsim.arrays import Flags, Floats
from kinsim.errors import InputError
from kinsim.rates.process import StepMatrices

_TIE = 1e-9  # generation matrices closer than this to a second unit eigenvalue have no one stable structure


class Stable(NamedTuple):
    """`structure` is by state and sums to 1. It is 0 where `followed` is not set."""

    growth: float
    net_reproduction: float
    structure: Floats
    followed: Flags  # False for barren states of an open last age that outlast a shrinking population
    unreplaced: Floats | None  # where such states exist, the structure that they tend to


def reachable(matrix: sparse.sparray | Floats, origins: Flags) -> Flags:
    """The states that a matrix `[to, from]` leads to from the origins, in any number of steps."""
    if not origins.any():
        return origins
    graph = sparse.csr_matrix((sparse.csr_array(matrix) != 0).T, dtype=float)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(origins), min_only=True))


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def first_visits(transition: sparse.csr_array, newborns: Floats, n_stages: int) -> Floats:
    """`[age, stage, ...]`: the chance of each state on reaching its age class, for columns of newborns."""
    size = transition.shape[0]
    onward = transition @ sparse.diags_array((np.arange(size) < size - n_stages).astype(float))
    origin = np.zeros((size, *newborns.shape[1:]))
    origin[:n_stages] = newborns
    solver = linalg.splu((sparse.eye_array(size) - onward).tocsc(), "NATURAL", diag_pivot_thresh=0)
    return solver.solve(origin).reshape(-1, n_stages, *newborns.shape[1:])


def stable_population(step: StepMatrices, n_stages: int, start: Floats | None, ever_fertile: Flags) -> Stable:
    """Solve for the stable population.

    `start` weights the stages of newborns where the rates leave their shares open. `ever_fertile` marks the
    stages of the last age class that give birth in any period.
    """
    fertility = step.fertility[:n_stages]
    born = fertility.sum(axis=1) > 0
    if start is not None:
        origin = np.concatenate([start > 0, np.zeros(fertility.shape[1] - n_stages, dtype=bool)])
        born &= reachable(step.transition + step.fertility, origin)[:n_stages]
    if not born.any():
        raise InputError("Nobody is born in the first period, so it has no stable population. Start at a later year.")
    visits = first_visits(step.transition, np.eye(n_stages)[:, born], n_stages)
    n_ages = len(visits)
    last_fertility = fertility[born][:, -n_stages:].toarray()
    offspring = _offspring_by_age(fertility[born], visits)
    staying = step.transition[-n_stages:, -n_stages:].toarray()
    entered = reachable(staying, visits[-1].sum(axis=1) > 0)
    breeding = entered & reachable(staying.T, last_fertility.sum(axis=0) > 0)
    fertile_ages = np.flatnonzero(offspring[:-1].any(axis=(1, 2)))

    def in_open_class(growth: float, kept: Flags) -> Floats:
        held = np.zeros_like(visits[-1])
        held[kept] = np.linalg.solve(growth * np.eye(kept.sum()) - staying[kept][:, kept], visits[-1][kept])
        return held

    def generation(growth: float) -> Floats:
        matrix = np.tensordot(growth ** -(fertile_ages + 1.0), offspring[fertile_ages], 1)
        if breeding.any():
            matrix = matrix + growth ** (1.0 - n_ages) * last_fertility @ in_open_class(growth, breeding)
        return matrix

    floor = spectral_radius(staying[breeding][:, breeding])
    try:
        with np.errstate(over="raise"):
            growth = _growth_rate(lambda rate: spectral_radius(generation(rate)), floor)
    except FloatingPointError:
        raise InputError("Next to no daughter lives to give birth. Check the survival at young ages.") from None
    newborns = _newborn_shares(generation(growth), None if start is None else start[born])
    net_reproduction = spectral_radius(generation(1.0)) if floor < 1 - _TIE else np.inf

    kept, unreplaced = entered, None
    if spectral_radius(staying[entered][:, entered]) >= growth * (1 - _TIE):
        kept = entered & reachable(staying.T, ever_fertile)
        if spectral_radius(staying[kept][:, kept]) >= growth * (1 - _TIE):
            raise InputError(
                "The first period has no stable population: women of the last age outlast it. "
                "Close the table with a survival of 0 at the last age."
            )
        limit = in_open_class(spectral_radius(staying[entered][:, entered]) + _TIE, entered) @ newborns
        unreplaced = np.concatenate([np.zeros((n_ages - 1) * n_stages), limit / limit.sum()])
    visits[-1] = growth * in_open_class(growth, kept)
    discount = -np.log(growth) * np.arange(n_ages)
    structure = ((visits @ newborns) * np.exp(discount - discount.max())[:, None]).ravel().clip(min=0)
    followed = np.concatenate([np.ones((n_ages - 1) * n_stages, dtype=bool), kept | ~entered])
    return Stable(growth, net_reproduction, structure / structure.sum(), followed, unreplaced)


def _offspring_by_age(fertility: sparse.csr_array, visits: Floats) -> Floats:
    """`[age, daughter's stage, mother's stage at birth]`: daughters born on reaching each age class."""
    n_ages, n_stages, n_born = visits.shape
    entries = fertility.tocoo()
    by_age = sparse.csr_array(
        (entries.data, (entries.col // n_stages * n_born + entries.row, entries.col)),
        shape=(n_ages * n_born, n_ages * n_stages),
    )
    return (by_age @ visits.reshape(n_ages * n_stages, n_born)).reshape(n_ages, n_born, n_born)


def _growth_rate(radius: Callable[[float], float], floor: float) -> float:
    """The rate above `floor` at which the falling function `radius` is 1."""
    high = max(1.0, 2 * floor)
    if radius(high) == 0:
        raise InputError(
            "No line of descent can go on: no daughter lives to an age and stage with any fertility. "
            "Check that survival is above 0 up to the fertile ages, and that fertile stages can be reached."
        )
    while radius(high) >= 1:
        high *= 2
    low = high
    while radius(low) < 1:
        high, low = low, floor + (low - floor) * 0.8
        if low - floor < _TIE:
            raise InputError(
                "These rates have no stable population: daughters do not replace the oldest women. "
                "Close the table with a survival of 0 at the last age."
            )
    return float(optimize.brentq(lambda rate: radius(rate) - 1, low, high, xtol=1e-17, rtol=1e-15))


def _newborn_shares(generation: Floats, start: Floats | None) -> Floats:
    """The fixed point of the generation matrix: the only one, or the one that `start` tends to."""
    left, singular, right = np.linalg.svd(generation - np.eye(len(generation)))
    n_free = max(1, int((singular < _TIE).sum()))
    left, right = left[:, -n_free:], right[-n_free:].T
    if n_free == 1:
        shares = np.abs(right[:, 0])
    elif start is None:
        raise InputError(
            f"The stable structure is not unique: {n_free} groups of stages never mix and grow equally fast. "
            "Give each stage's share of births with --starting-structure, or link them with --transitions."
        )
    else:
        shares = right @ np.linalg.lstsq(left.T @ right, left.T @ start)[0]
    shares = generation @ np.where(shares > 1e-13 * shares.max(), shares, 0.0)
    return shares / shares.sum()

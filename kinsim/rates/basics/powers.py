"""Long runs of one linear map, x[k] = M^k x[0].

Where the fertile ages never end and adults outlast the population's growth, a mother can be many thousands of steps
old. Such runs are covered in leaps, by squaring M for as long as it stays small.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Floats

_STEPS_BEFORE_LEAPING = 256
_MOST_ENTRIES = 40_000


def reachable(matrix: sparse.sparray | Floats, origins: Flags) -> Flags:
    """The states that a matrix `[to, from]` leads to from the origins, in any number of steps."""
    if not origins.any() or origins.all():
        return origins
    if isinstance(matrix, np.ndarray):  # these are small
        leads_to, reached = matrix != 0, origins
        while (further := reached | (leads_to @ reached)).sum() > reached.sum():
            reached = further
        return reached
    by_column = sparse.csc_array(matrix, copy=True)
    by_column.eliminate_zeros()
    # One more state, which leads to every origin, lets a single search start from them all.
    n_states, targets = len(origins), np.concatenate([by_column.indices, np.flatnonzero(origins)], dtype=np.int32)
    starts = np.append(by_column.indptr, len(targets)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(targets)), targets, starts), shape=(n_states + 1, n_states + 1))
    reached = np.zeros(n_states + 1, dtype=bool)
    reached[csgraph.breadth_first_order(graph, n_states, return_predecessors=False)] = True
    return reached[:-1]


def spectral_radius(matrix: Floats) -> float:
    """The factor by which a long run grows in each step."""
    return float(np.abs(matrix if len(matrix) < 2 else np.linalg.eigvals(matrix)).max(initial=0.0))


def _is_worth_squaring(power: sparse.csr_array, n_steps_taken: int) -> bool:
    return n_steps_taken >= _STEPS_BEFORE_LEAPING and power.nnz <= _MOST_ENTRIES


def trajectory(matrix: sparse.csr_array, start: Floats, n_steps: int) -> Floats:
    """`[k, state]`: x[k] for k below `n_steps`."""
    path = np.empty((n_steps, len(start)))
    path[0] = start
    n_known, leap, power = 1, 1, matrix
    while n_known < n_steps:
        if n_known >= 2 * leap and _is_worth_squaring(power, n_known):
            leap, power = 2 * leap, power @ power
        n_new = min(leap, n_steps - n_known)
        a_leap_earlier = path[n_known - leap :][:n_new]
        path[n_known : n_known + n_new] = (power @ a_leap_earlier.T).T
        n_known += n_new
    return path


def steps_until_gone(matrix: sparse.csr_array, start: Floats, tolerance: float, most: int) -> int:
    """The first k at which x[k] sums to no more than the tolerance, or `most + 1` if that comes later."""
    if start.sum() <= tolerance:
        return 0
    powers, remaining, n_steps = [matrix], start, 0
    while n_steps <= most and (ahead := powers[-1] @ remaining).sum() > tolerance:
        remaining, n_steps = ahead, n_steps + 2 ** (len(powers) - 1)
        if _is_worth_squaring(powers[-1], n_steps):
            powers.append(powers[-1] @ powers[-1])
    for exponent in reversed(range(len(powers) - 1)):  # the last leap went too far, so try ever shorter ones
        if (ahead := powers[exponent] @ remaining).sum() > tolerance:
            remaining, n_steps = ahead, n_steps + 2**exponent
    return min(n_steps + 1, most + 1)


def generations(within: sparse.sparray, between: sparse.sparray, n_generations: int) -> sparse.csr_array:
    """The map over several generations' states, laid end to end, in which each generation feeds the next."""
    same, next_one = sparse.eye_array(n_generations), sparse.eye_array(n_generations, k=-1)
    return sparse.csr_array(sparse.kron(same, within, "csr") + sparse.kron(next_one, between, "csr"))

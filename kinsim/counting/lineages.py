"""Sums by founder lineage. Relatives in a population are not independent, but lineages are."""

from collections.abc import Sequence

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel

# What is summed over the Focals of a lineage: 1, the count, its square, and 1 if it is 0.
SEEN, COUNT, SQUARE, NONE = range(4)
N_SUMS = 4


class LineageCounter:
    """One thread's part of the sums of one cohort."""

    def __init__(self, n_cells: int, n_times: int) -> None:
        self._products = np.zeros((N_SUMS, N_SUMS, n_cells, n_times))
        self._sizes = np.zeros((2, n_times), dtype=np.int64)

    def add(self, spans: np.ndarray, focals: np.ndarray) -> None:
        counts, sums = np.zeros(self._products.shape[2:]), np.zeros(self._products.shape[1:])
        _add_lineages(spans, focals, counts, sums, self._products, self._sizes)

    @staticmethod
    def total(counters: Sequence["LineageCounter"], times: Integers) -> tuple[Floats, Integers]:
        """The products `[sum, sum, cell, time]`, and the sizes `[number of lineages | most Focals in one, time]`."""
        upper_triangle = np.sum([counter._products for counter in counters], axis=0)[..., times]
        off_diagonal = 1 - np.eye(N_SUMS)[:, :, None, None]
        products = upper_triangle + upper_triangle.swapaxes(0, 1) * off_diagonal
        n_lineages, largest = np.array([counter._sizes[:, times] for counter in counters]).swapaxes(0, 1)
        return products, np.array([n_lineages.sum(axis=0), largest.max(axis=0)])


@inlined
def _close_lineage(sums: Floats, products: Floats, sizes: Integers) -> None:
    """Add the products of one lineage's sums, and clear them."""
    n_cells, n_times = sums.shape[1:]
    for time in range(n_times):
        size = int(sums[SEEN, 0, time])
        sizes[0, time] += size > 0
        sizes[1, time] = max(sizes[1, time], size)
    for cell in range(n_cells):
        for first in range(N_SUMS):
            for second in range(first, N_SUMS):
                for time in range(n_times):
                    products[first, second, cell, time] += sums[first, cell, time] * sums[second, cell, time]
        for what in range(N_SUMS):
            for time in range(n_times):
                sums[what, cell, time] = 0


@kernel
def _add_lineages(
    spans: np.ndarray, focals: np.ndarray, counts: Floats, sums: Floats, products: Floats, sizes: Integers
) -> None:
    """Add each lineage's products of sums to the upper triangle of `products[sum, sum, cell, time]`.

    Spans must be in the order of the Focals, and Focals in the order of their lineages. `sizes[0, time]` counts
    the lineages that have Focals, and `sizes[1, time]` is the most Focals in one. `counts` and `sums` are zeros.
    """
    place = 0
    for index, focal in enumerate(focals):
        while place < len(spans) and spans[place]["focal"] == index:
            span = spans[place]
            for time in range(span["start"], span["stop"]):
                counts[span["cell"], time] += 1
            place += 1
        for cell in range(len(counts)):
            for time in range(focal["seen_from"], focal["seen_until"]):
                count = counts[cell, time]
                sums[SEEN, cell, time] += 1
                sums[COUNT, cell, time] += count
                sums[SQUARE, cell, time] += count * count
                sums[NONE, cell, time] += count == 0
                counts[cell, time] = 0
        if index + 1 == len(focals) or focals[index + 1]["family"] != focal["family"]:
            _close_lineage(sums, products, sizes)

"""Sums by founder lineage. Relatives in a population are not independent, but lineages are."""

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel

# What is summed over the Focals of a lineage: 1, her count, its square, and 1 if it is 0.
SEEN, COUNT, SQUARE, NONE = range(4)
N_SUMS = 4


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
def add_lineages(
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
            for time in range(focal["n_seen"]):
                count = counts[cell, time]
                sums[SEEN, cell, time] += 1
                sums[COUNT, cell, time] += count
                sums[SQUARE, cell, time] += count * count
                sums[NONE, cell, time] += count == 0
                counts[cell, time] = 0
        if index + 1 == len(focals) or focals[index + 1]["family"] != focal["family"]:
            _close_lineage(sums, products, sizes)

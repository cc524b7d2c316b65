"""Sparse stage-by-stage matrices, one for each period and age."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats, Integers, divide, frozen


class StageMatrices(NamedTuple):
    """Matrices `[to, from]` that share one pattern of non-zero entries, their edges.

    The edges that leave stage `s` are `start[s]:start[s + 1]`. `values` is `[period, age, edge]`.
    """

    start: Integers
    source: Integers
    target: Integers
    values: Floats

    @classmethod
    def from_edges(cls, source: Integers, target: Integers, values: Floats, n_stages: int) -> Self:
        """From distinct edges in any order. Edges that are always 0 are dropped."""
        order = np.lexsort((target, source))
        order = order[(values != 0).any(axis=(0, 1))[order]]
        source, target = source[order].astype(np.int64), target[order].astype(np.int64)
        start = np.searchsorted(source, np.arange(n_stages + 1))
        return cls(frozen(start), frozen(source), frozen(target), frozen(values[:, :, order].astype(float)))

    @classmethod
    def from_dense(cls, matrices: Floats) -> Self:
        """From an array `[period, age, to, from]`."""
        target, source = np.nonzero((matrices != 0).any(axis=(0, 1)))
        return cls.from_edges(source, target, matrices[:, :, target, source], matrices.shape[-1])

    @classmethod
    def sending(cls, targets: Integers) -> Self:
        """The matrix that sends each stage `s` to `targets[s]`."""
        return cls.from_edges(np.arange(len(targets)), targets, np.ones((1, 1, len(targets))), len(targets))

    @property
    def n_stages(self) -> int:
        return len(self.start) - 1

    def with_values(self, values: Floats) -> Self:
        """The same edges with other values."""
        return self.from_edges(self.source, self.target, values, self.n_stages)

    def spread(self, n_periods: int, n_ages: int) -> Self:
        """With values that were given once repeated for every period and age."""
        return self.with_values(np.broadcast_to(self.values, (n_periods, n_ages, len(self.source))))

    def in_periods(self, periods: Integers | slice) -> Self:
        return self.with_values(self.values[periods])

    @classmethod
    def joined(cls, parts: Sequence[tuple["StageMatrices", int, int]], n_stages: int) -> Self:
        """Larger matrices that hold these, each with its first stage left and arrived in moved to a given one."""
        return cls.from_edges(
            source=np.concatenate([part.source + first_source for part, first_source, _ in parts]),
            target=np.concatenate([part.target + first_target for part, _, first_target in parts]),
            values=np.concatenate([part.values for part, _, _ in parts], axis=-1),
            n_stages=n_stages,
        )

    def split(self, within: Floats) -> Self:
        """With each stage split into parts, between which people move by `within[to, from]` at the same time."""
        (to_part, from_part), n_parts = np.nonzero(within), len(within)
        return self.from_edges(
            source=(self.source[:, None] * n_parts + from_part).ravel(),
            target=(self.target[:, None] * n_parts + to_part).ravel(),
            values=(self.values[..., None] * within[to_part, from_part]).reshape(*self.values.shape[:2], -1),
            n_stages=self.n_stages * n_parts,
        )

    def total(self, flows: Floats, ends: Integers) -> Floats:
        """Sum `flows[..., edge]` by the stage at one end of each edge: `source` or `target`."""
        n_rows = prod(flows.shape[:-1])
        places = (np.arange(n_rows)[:, None] * self.n_stages + ends).ravel()
        sums = np.bincount(places, flows.ravel(), n_rows * self.n_stages)
        return sums.astype(float, copy=False).reshape(*flows.shape[:-1], self.n_stages)

    def column_sums(self) -> Floats:
        """`[period, age, from]`."""
        return self.total(self.values, self.source)

    def normalised(self) -> Self:
        """With every column scaled to sum to 1. An empty column keeps its stage."""
        sums = self.column_sums()
        stages = np.arange(self.n_stages)
        leaves = self.source != self.target
        shares = divide(self.values, sums[:, :, self.source])
        stays = self.total(shares * ~leaves, self.source) + (sums == 0)
        return self.from_edges(
            np.concatenate([self.source[leaves], stages]),
            np.concatenate([self.target[leaves], stages]),
            np.concatenate([shares[:, :, leaves], stays], axis=2),
            self.n_stages,
        )

    def over_states(self) -> sparse.csr_array:
        """The first period's matrix over (age, stage) states, which leaves everyone's age as it is."""
        values, size = self.values[0], self.values.shape[1] * self.n_stages
        first_of_age = np.arange(0, size, self.n_stages)[:, None]
        rows, columns = first_of_age + self.target, first_of_age + self.source
        used = values != 0
        return sparse.csr_array((values[used], (rows[used], columns[used])), shape=(size, size))

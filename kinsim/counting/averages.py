"""Means of any function of Focals' weighted kin, with their sampling covariance."""

from collections.abc import Callable, Sequence

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.counting.records import Scratch
from kinsim.counting.spans import COUNTS
from kinsim.counting.states import weigh
from kinsim.counting.tallies import Source
from kinsim.vocabulary.measures import Estimate
from kinsim.vocabulary.question import Marks


def average(source: Source, marks: Sequence[Marks], statistic: Callable[[Floats], Floats]) -> Estimate:
    """Average `statistic(sums[focal, slot, number])` over the Focals seen. All marks have the same count.

    The mean is a ratio of totals over independent lineages; in the network engine each family is one.
    """
    question, rates, scratch = source.question, source.question.rates, Scratch()
    weights = np.zeros((len(question.types), rates.n_states, len(marks)))
    for number, each in enumerate(marks):
        for kin, by_state in each.weights.items():
            weights[question.types.index(kin), :, number] = by_state
    weighted = np.abs(weights).sum(axis=(1, 2)) > 0
    size = 1 + statistic(np.zeros((1, 1, len(marks)))).shape[-1]
    totals, products = np.zeros((question.n_slots, size)), np.zeros((question.n_slots, size, size))
    n_lineages = np.zeros(question.n_slots)
    for cohort in question.by_cohort:
        times = cohort.ages - cohort.ages[0]
        for batch in source.batches():
            kindred = source.kindred(cohort, batch, scratch)
            if not len(focals := kindred.focals):
                continue
            kindred = kindred._replace(relations=kindred.relations[weighted[kindred.relations["kin"]]])
            sums = np.zeros((len(focals), len(times), len(marks)))
            weigh(kindred, COUNTS.index(marks[0].counted), times, rates.n_ages, weights, sums)
            seen = (times < focals["n_seen"][:, None])[:, :, None]
            values = np.concatenate([seen, statistic(sums) * seen], axis=-1, dtype=float)
            if source.is_clustered:
                values = np.add.reduceat(values, np.flatnonzero(np.diff(focals["family"], prepend=-1)))
            totals[cohort.slots] += values.sum(axis=0)
            products[cohort.slots] += values.transpose(1, 2, 0) @ values.transpose(1, 0, 2)
            n_lineages[cohort.slots] += np.count_nonzero(values[:, :, 0], axis=0)
    means = divide(totals[:, 1:], totals[:, :1], otherwise=np.nan)
    residual = np.concatenate([-means[:, :, None], np.tile(np.eye(size - 1), (len(means), 1, 1))], axis=-1)
    scale = divide(n_lineages, (n_lineages - 1) * totals[:, 0] ** 2, otherwise=np.nan)
    covariance = residual @ products @ residual.swapaxes(1, 2) * scale[:, None, None]
    return Estimate(means.T, covariance.transpose(1, 2, 0))

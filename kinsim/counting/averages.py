"""Means of any function of Focals' weighted kin, with their sampling covariance."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kinsim.answers.estimates import Estimate, widening
from kinsim.arrays import Floats, divide
from kinsim.counting.networks import FocalSource
from kinsim.counting.structure import add_weights
from kinsim.lives.workspace import Workspace
from kinsim.questions import FocalCohort, Marks, Question
from kinsim.vocabulary.kin import COUNTS

Statistic = Callable[[Floats], Floats]  # from `[focal, slot, sum]` to `[focal, slot, number]`


def average(source: FocalSource, marks: Sequence[Marks], statistic: Statistic) -> Estimate:
    """Average a statistic of the marks' sums over the Focals seen. All marks have the same count.

    The mean is a ratio of totals over independent lineages; in the network engine each family is one.
    """
    n_slots = source.question.n_slots
    size = 1 + statistic(np.zeros((1, 1, len(marks)))).shape[-1]
    totals, products, n_lineages = np.zeros((n_slots, size)), np.zeros((n_slots, size, size)), np.zeros(n_slots)
    for cohort, by_lineage in _lineage_totals(source, marks, statistic):
        totals[cohort.slots] += by_lineage.sum(axis=0)
        products[cohort.slots] += by_lineage.transpose(1, 2, 0) @ by_lineage.transpose(1, 0, 2)
        n_lineages[cohort.slots] += np.count_nonzero(by_lineage[:, :, 0], axis=0)

    # A lineage's residual is its total less the mean times its Focals. Their products give the covariance.
    n_focals = totals[:, 0]
    means = divide(totals[:, 1:], n_focals[:, None], otherwise=np.nan)
    to_residuals = np.concatenate([-means[:, :, None], np.tile(np.eye(size - 1), (n_slots, 1, 1))], axis=-1)
    scale = divide(n_lineages, (n_lineages - 1) * n_focals**2, otherwise=np.nan)
    scale *= widening(source.n_populations) ** 2
    covariance = to_residuals @ products @ to_residuals.swapaxes(1, 2) * scale[:, None, None]
    return Estimate(means.T, covariance.transpose(1, 2, 0))


def _lineage_totals(
    source: FocalSource, marks: Sequence[Marks], statistic: Statistic
) -> Iterator[tuple[FocalCohort, Floats]]:
    """For each batch, `[lineage, slot, 1 + number]`: the Focals seen, and then their totals of the statistic."""
    question, workspace = source.question, Workspace()
    weights, count = _weights_by_type(question, marks), COUNTS.index(marks[0].counted)
    has_weight = np.abs(weights).sum(axis=(1, 2)) > 0
    for cohort in question.by_cohort:
        times = cohort.ages - cohort.ages[0]
        for batch in source.batches():
            networks = source.networks(cohort, batch, workspace)
            if not len(focals := networks.focals):
                continue
            sums = np.zeros((len(focals), len(times), len(marks)))
            add_weights(networks, count, times, question.states.n_ages, weights, has_weight, sums)
            is_seen = (times < focals["n_seen"][:, None])[:, :, None]
            totals = np.concatenate([is_seen, statistic(sums) * is_seen], axis=-1, dtype=float)
            if source.is_clustered:
                first_of_each_lineage = np.flatnonzero(np.diff(focals["family"], prepend=-1))
                totals = np.add.reduceat(totals, first_of_each_lineage)
            yield cohort, totals


def _weights_by_type(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[type, state, sum]`."""
    weights = np.zeros((len(question.types), question.states.size, len(marks)))
    for place, (_, by_type) in enumerate(marks):
        for kin, by_state in by_type.items():
            weights[question.types.index(kin), :, place] = by_state
    return weights

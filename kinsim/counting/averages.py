"""Means of any function of Focals' weighted kin, with their sampling covariance."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from kinsim.answers.estimates import Estimate, widening
from kinsim.arrays import Floats, Integers, divide
from kinsim.compiled import kernel
from kinsim.counting.networks import FocalSource
from kinsim.counting.structure import add_weights
from kinsim.progress import progress_bar
from kinsim.questions import FocalCohort, Marks, Question
from kinsim.threads import stop_if_abandoned
from kinsim.vocabulary.kin import COUNTS
from kinsim.workspace import Workspace

Statistic = Callable[[Floats], Floats]  # from `[focal, slot, sum]` to `[focal, slot, number]`


_MOST_GROUPS, _FEWEST_GROUPS, _GROUP_BYTES = 1024, 64, 5e7


def average(source: FocalSource, marks: Sequence[Marks], statistic: Statistic) -> Estimate:
    """Average a statistic of the marks' sums over the Focals seen. All marks have the same count.

    The mean is a ratio of totals over independent lineages; in the network engine each family is one. One lineage is
    seen in many slots. For the errors of sums over slots, the lineages are dealt into groups, and memory stays flat.
    """
    n_slots = source.question.n_slots
    size = 1 + statistic(np.zeros((1, 1, len(marks)))).shape[-1]
    n_groups = int(np.clip(_GROUP_BYTES / (8 * n_slots * size), _FEWEST_GROUPS, _MOST_GROUPS))
    by_group, products = np.zeros((n_groups, n_slots, size)), np.zeros((n_slots, size, size))
    n_lineages = np.zeros(n_slots)
    with progress_bar(len(source.question.by_cohort) * len(source.batches()), "Simulated measures") as bar:
        for cohort, lineages, by_lineage in _lineage_totals(source, marks, statistic):
            _add_to_groups(by_lineage, lineages % n_groups, cohort.slots, by_group, n_lineages)
            by_slot = np.ascontiguousarray(by_lineage.swapaxes(0, 1))
            products[cohort.slots] += by_slot.swapaxes(1, 2) @ by_slot
            bar.update()

    # A lineage's residual is its total less the mean times its Focals. Their products give the covariance.
    totals = by_group.sum(axis=0)
    n_focals, widened_by = totals[:, 0], widening(source.n_populations)
    means = divide(totals[:, 1:], n_focals[:, None], otherwise=np.nan)
    to_residuals = np.concatenate([-means[:, :, None], np.tile(np.eye(size - 1), (n_slots, 1, 1))], axis=-1)
    scale = divide(n_lineages, (n_lineages - 1) * n_focals**2, otherwise=np.nan) * widened_by**2
    covariance = to_residuals @ products @ to_residuals.swapaxes(1, 2) * scale[:, None, None]
    return Estimate(means.T, covariance.transpose(1, 2, 0), _group_errors(by_group, means) * widened_by)


@kernel
def _add_to_groups(by_lineage: Floats, groups: Integers, slots: Integers, by_group: Floats, n_lineages: Floats) -> None:
    for lineage, group in enumerate(groups):
        for place, slot in enumerate(slots):
            if by_lineage[lineage, place, 0] > 0:
                n_lineages[slot] += 1
                for number in range(by_group.shape[2]):
                    by_group[group, slot, number] += by_lineage[lineage, place, number]


def _group_errors(by_group: Floats, means: Floats) -> Floats:
    """`[number, slot, group]`: what each group adds to the error of a mean."""
    n_seen, n_groups = by_group[..., :1], int(by_group[..., 0].any(axis=1).sum())
    residuals = divide(by_group[..., 1:] - n_seen * np.nan_to_num(means), n_seen.sum(axis=0))
    return residuals.T * np.sqrt(divide(n_groups, max(n_groups - 1, 0), otherwise=np.nan))


def _lineage_totals(
    source: FocalSource, marks: Sequence[Marks], statistic: Statistic
) -> Iterator[tuple[FocalCohort, Integers, Floats]]:
    """For each batch, its lineages and `[lineage, slot, 1 + number]`: the Focals seen, and their totals."""
    question, workspace = source.question, Workspace()
    weights, count = _weights_by_type(question, marks), COUNTS.index(marks[0].counted)
    has_weight = np.abs(weights).sum(axis=(1, 2)) > 0
    for cohort, batch in product(question.by_cohort, source.batches()):
        stop_if_abandoned()
        networks, times = source.networks(cohort, batch, workspace), cohort.ages - cohort.ages[0]
        if not len(focals := networks.focals):
            continue
        sums = np.zeros((len(focals), len(times), len(marks)))
        add_weights(networks, count, times, question.states.n_ages, weights, has_weight, sums)
        is_seen = ((focals["seen_from"][:, None] <= times) & (times < focals["seen_until"][:, None]))[:, :, None]
        totals = np.concatenate([is_seen, statistic(sums) * is_seen], axis=-1, dtype=float)
        first_of_each_lineage = np.flatnonzero(np.diff(focals["family"], prepend=-1))
        if len(first_of_each_lineage) < len(focals):
            totals = np.add.reduceat(totals, first_of_each_lineage)
        yield cohort, batch + focals["family"][first_of_each_lineage].astype(np.int64), totals


def _weights_by_type(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[type, state, sum]`."""
    weights = np.zeros((len(question.graph.types), question.states.size, len(marks)))
    for place, number in enumerate(marks):
        for kin_type, by_state in number.by_type(question.graph).items():
            weights[kin_type, :, place] = by_state
    return weights

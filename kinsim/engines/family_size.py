"""About how many lives a family holds, which sets the size of a batch and refuses families too large to draw."""

import numpy as np

from kinsim.rates import Rates, powers
from kinsim.vocabulary.kin import KinType
from kinsim.vocabulary.question import Question

_LONGEST_SPAN = 1000  # steps; descendants are taken to be complete by then


def rough_family_size(question: Question) -> float:
    """The lives of all the kin types that a question needs, by the time that Focal is last seen."""
    rates, focals_life = question.rates, question.ages[-1] + 1
    size, spans = 0.0, {}
    for kin in question.types:
        if kin.down and kin.up not in spans:
            spans[kin.up] = focals_life + _steps_since_birth(rates, kin)
        size += _branch_size(rates, spans[kin.up], kin.down) if kin.down else 1.0
    return size


def _steps_since_birth(rates: Rates, kin: KinType) -> int:
    """About how long before Focal the common ancestor was born."""
    return rates.genealogy.lookback(0, kin.up + 1, tolerance=0.5) if kin.up else 0


def _branch_size(rates: Rates, span: int, generation: int) -> float:
    """The descendants, of one generation, born within `span` steps to a woman who is known to have survived."""
    daughters_by_age = rates.process.daughters.max(axis=0)
    if rates.is_fertile_for_ever:
        daughters = float(daughters_by_age.max()) * span
    else:
        daughters = float(daughters_by_age[:span].mean(axis=1).sum())
    if generation == 1:
        return daughters
    return daughters * _descendants_of_a_daughter(rates, min(span, _LONGEST_SPAN), generation - 1)


def _descendants_of_a_daughter(rates: Rates, span: int, generation: int) -> float:
    """She is born at any time within the span, and lives by the most fertile period's rates."""
    step = rates.step_matrices(int(rates.process.daughters.sum(axis=(1, 2)).argmax()) - 1)
    newborns = rates.genealogy.newborns(0)
    start = np.pad(newborns / newborns.sum(), (0, generation * rates.n_states - rates.n_stages))
    living = powers.trajectory(powers.generations(step.transition, step.fertility, generation), start, span)
    births = living[:, -rates.n_states :] @ step.fertility.sum(axis=0)
    born_by_then = births.cumsum() - births
    return float(born_by_then.mean())

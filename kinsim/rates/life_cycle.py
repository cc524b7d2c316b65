"""From the user's inputs to the `Process` of one step."""

import numpy as np

from kinsim.arrays import Floats, frozen
from kinsim.rates.birth_laws import BIRTH_LAWS, Fertility
from kinsim.rates.inputs import RateInputs
from kinsim.rates.process import Process
from kinsim.rates.stage_matrices import StageMatrices


def process_of(inputs: RateInputs) -> Process:
    children = inputs.in_daughters(inputs.fertility)
    share_followed = np.broadcast_to(inputs.female_share[:, None, None], children.shape)
    litter_sizes = np.ones(1) if inputs.litter_sizes is None else inputs.litter_sizes
    event, litters = BIRTH_LAWS[inputs.births](Fertility(children, share_followed, litter_sizes))
    event = inputs.axes.event(event, inputs.births)

    after_event, transitions = np.arange(inputs.n_stages), inputs.transitions
    if inputs.births == "parity":
        after_event = np.minimum(after_event + 1, inputs.n_stages - 1)
    elif inputs.by_parity:  # parity then moves at its own rates, whatever is born
        transitions = parity_transitions(inputs.axes.event(children / share_followed, "parity"))

    # The user's survival is that of the stage arrived in. The process wants survival first, and then the move.
    moving_and_surviving = transitions.with_values(transitions.values * inputs.survival[:, :, transitions.target])
    return Process(
        event=frozen(event),
        litters=litters,
        children=frozen(children),
        newborn=inputs.newborn_stages,
        after_event=frozen(after_event),
        survival=frozen(moving_and_surviving.column_sums().clip(max=1)),
        moves=moving_and_surviving.normalised(),
    )


def parity_transitions(birth_probability: Floats) -> StageMatrices:
    """Caswell (2020), equation 36: a birth advances parity, up to the top class."""
    stages = np.arange(birth_probability.shape[-1])
    advancing = birth_probability * (stages < stages[-1])
    return StageMatrices.from_edges(
        source=np.concatenate([stages, stages[:-1]]),
        target=np.concatenate([stages, stages[1:]]),
        values=np.concatenate([1 - advancing, advancing[..., :-1]], axis=-1),
        n_stages=len(stages),
    )

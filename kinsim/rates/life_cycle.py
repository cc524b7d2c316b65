"""From the user's inputs to the `Process` of one step."""

import numpy as np

from kinsim.arrays import Floats
from kinsim.rates.birth_laws import BIRTH_LAWS, Fertility
from kinsim.rates.inputs import RateInputs
from kinsim.rates.litters import Births
from kinsim.rates.process import Process
from kinsim.rates.stage_matrices import StageMatrices
from kinsim.sexes import FEMALE


def process_of_women(inputs: RateInputs) -> Process:
    """Women and their daughters. With two sexes this still sets the population's births and growth."""
    daughters = inputs.in_daughters(inputs.fertility)
    return process_of_one_sex(inputs, FEMALE, inputs.births, daughters, inputs.female_share[:, None, None])


def process_of_one_sex(
    inputs: RateInputs, sex: int, law: str, children: Floats, share_followed: Floats | float = 1.0
) -> Process:
    """For as many periods as `children` has. After the last of the inputs, that one's other rates go on.

    With births at the end of the step, an event is given survival. `post_census` completes that.
    """
    periods, axes = np.minimum(np.arange(len(children)), inputs.n_periods - 1), inputs.axes.lasting(len(children))
    rates, can_bear = inputs.by_sex[sex], inputs.share_who_can_bear(sex)[periods]
    share_followed = np.broadcast_to(share_followed, children.shape)
    litter_sizes = np.ones(1) if inputs.litter_sizes is None else inputs.litter_sizes
    event, litters = BIRTH_LAWS[law](Fertility(children / can_bear, share_followed, litter_sizes))
    births = Births(axes.event(event, law), litters)

    after_event, transitions = np.arange(inputs.n_stages), rates.transitions.in_periods(periods)
    if law == "parity":
        after_event = np.minimum(after_event + 1, inputs.n_stages - 1)
    elif inputs.by_parity:  # parity then moves at its own rates, whatever is born
        transitions = parity_transitions(axes.event(children / share_followed, "parity"))
    newborn = inputs.newborn_stages.in_periods(periods)
    return Process.of(births, children, newborn, after_event, transitions, rates.survival[periods])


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

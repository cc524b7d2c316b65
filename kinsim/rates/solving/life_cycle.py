"""From the user's inputs to the life cycle and the `Process` of people who do not differ."""

from collections.abc import Sequence

import numpy as np

from kinsim.arrays import Floats
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.litters import Births
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.given.birth_laws import PARITY
from kinsim.rates.given.inputs import RateInputs
from kinsim.rates.one_step.process import LifeCycle, Process
from kinsim.sexes import FEMALE


def life_cycle(inputs: RateInputs, n_sexes: int) -> LifeCycle:
    """Of the women, or of both sexes. In rates by parity, a birth advances it: Caswell (2020), equation 36."""
    sexes, own, by_sex = Layout.of(sex=n_sexes), inputs.layout, inputs.by_sex[:n_sexes]
    layout, start = sexes.split_by(own), inputs.starting_structure
    sex_of_child = np.zeros((inputs.n_periods, 1, n_sexes, n_sexes))  # it is independent of everything else
    sex_of_child[:, 0, :, FEMALE] = np.column_stack([inputs.female_share, 1 - inputs.female_share]) if sexes.axes else 1
    moves_by_sex = [
        layout.product((sexes, StageMatrices.from_dense(np.diag(is_of_sex))), (own, rates.transitions))
        for is_of_sex, rates in zip(np.eye(n_sexes), by_sex, strict=True)
    ]
    return LifeCycle(
        layout=layout,
        shown=layout,
        newborn=layout.product((sexes, StageMatrices.from_dense(sex_of_child)), (own, inputs.newborn_stages)),
        after_event=layout.advanced("parity"),
        transitions=StageMatrices.joined(moves_by_sex),
        survival_on_arrival=np.concatenate([rates.survival for rates in by_sex], axis=-1),
        starting_structure=None if start is None else layout.spread(start, own),
    )


def process_of_women(inputs: RateInputs) -> Process:
    """Women and their daughters. With two sexes this still gives the population's indicators."""
    daughters = inputs.in_daughters(inputs.fertility)
    return plain_process(inputs, life_cycle(inputs, 1), [daughters], inputs.female_share[:, None, None])


def plain_process(
    inputs: RateInputs, cycle: LifeCycle, children_by_sex: Sequence[Floats], share_followed: Floats | float = 1.0
) -> Process:
    """With births at the end of the step, an event is given survival. `post_census` completes that."""
    n_periods, laws = len(children_by_sex[FEMALE]), (inputs.law, inputs.law_of_men)
    axes, births = inputs.axes.lasting(n_periods), []
    for sex, children in enumerate(children_by_sex):
        can_bear = inputs.share_who_can_bear(sex)[inputs.periods_lasting(n_periods)]
        event, litters = laws[sex].births(inputs.fertility_for_a_law(children / can_bear, share_followed))
        births.append(Births(axes.event(event, laws[sex]), litters))
    if inputs.by_parity and not inputs.law.advances_parity:  # parity then moves at its own rates, whatever is born
        chances = np.concatenate([axes.event(each / share_followed, PARITY) for each in children_by_sex], axis=-1)
        moves = StageMatrices.sometimes_sending(cycle.after_event, chances)
        cycle = cycle._replace(after_event=np.arange(cycle.layout.size), transitions=moves)
    return Process.of(cycle, Births.of_each_sex(births), np.concatenate(children_by_sex, axis=-1))

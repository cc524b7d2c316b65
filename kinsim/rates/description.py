"""Rates in words: their layout, and what follows from them that may be unexpected."""

from collections.abc import Iterator

import numpy as np

from kinsim.errors import listing
from kinsim.notes import Note, warning
from kinsim.rates.inputs import RateInputs
from kinsim.rates.process import Process
from kinsim.rates.projection import Projection

LONG_LIFE = 30  # years of age that rule out a fast life cycle


def layout(inputs: RateInputs, process: Process) -> list[str]:
    """Two lines: the years, ages and stages, and then the birth law."""
    years = inputs.years or ()
    time = f"{years[0]} to {years[-1]}" if len(years) > 1 else " ".join([*map(str, years), "held constant"])
    states = f"{inputs.step}-year steps"
    if inputs.n_ages > 1:
        states = f"ages 0 to {_last_age(inputs)}{'+' if process.is_open else ''} in {states}"
    if inputs.stages:
        states += f"; {'parities' if inputs.by_parity else 'stages'} {listing(inputs.stages, most=12)}"
    lowest, highest = inputs.female_share.min(), inputs.female_share.max()
    share = f"{lowest:.4g}" if lowest == highest else f"{lowest:.4g} to {highest:.4g}"
    return [f"Rates: {time}; {states}", f"  {inputs.births} births; female share {share}"]


def notes_on(inputs: RateInputs, projection: Projection) -> Iterator[Note]:
    if inputs.litter_sizes is not None and inputs.births != "litter":
        yield Note(f"The litter sizes are not used, as births are {inputs.births}.")
    if inputs.step > 1 and inputs.n_ages > 1 and inputs.fertility_unit == "asfr":
        yield long_steps_warning(inputs.step)
    if projection.process.is_open and inputs.n_ages > 1:
        yield from _notes_on_open_class(inputs, projection.process)
    if inputs.stages and not inputs.by_parity:
        yield from _notes_on_empty_stages(inputs, projection)


def long_steps_warning(step: int) -> Note:
    """For age-specific rates in steps of several years. Entries of a projection matrix already allow for this."""
    return warning(
        f"Births count at the end of each {step}-year step, which makes generations about {step / 2:g} years too "
        "long, and living ancestors too few. Give rates by single years or, without transitions, --step 1."
    )


def _last_age(inputs: RateInputs) -> int:
    return (inputs.n_ages - 1) * inputs.step


def _notes_on_open_class(inputs: RateInputs, process: Process) -> Iterator[Note]:
    age, survival = _last_age(inputs), process.survival[:, -1].max()
    yield Note(
        f"The table ends before everyone has died: age {age} is an open class, whose rates go on at all higher ages."
    )
    if age >= LONG_LIFE and survival ** (age / inputs.step) > 0.1:
        yield warning(f"At the survival of age {age}, many live past {2 * age}. Add the older ages.")


def _notes_on_empty_stages(inputs: RateInputs, projection: Projection) -> Iterator[Note]:
    stable = projection.stable
    structure = stable.structure if stable.unreplaced is None else stable.unreplaced
    can_be_entered = projection.process.occupied.reshape(inputs.n_ages, -1).any(axis=0)
    is_empty = can_be_entered & ~structure.reshape(inputs.n_ages, -1).any(axis=0)
    if is_empty.any():
        yield Note(f"The stable population has nobody in stage {listing(np.array(inputs.stages)[is_empty])}.")
        if all((moves.source == moves.target).all() for moves in (inputs.transitions, inputs.newborn_stages)):
            yield warning("Nobody moves between stages. To let them, give --transitions.")

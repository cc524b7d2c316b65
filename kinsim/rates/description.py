"""Rates in words: their layout, and what follows from them that may be unexpected."""

from collections.abc import Iterator

import numpy as np

from kinsim.arrays import Floats
from kinsim.checks import ROUNDING
from kinsim.errors import listing
from kinsim.notes import Note, warning
from kinsim.rates.given.birth_laws import POISSON
from kinsim.rates.given.inputs import RateInputs
from kinsim.rates.one_step.process import Process
from kinsim.rates.population import indicators
from kinsim.rates.population.projection import Projection
from kinsim.sexes import FEMALE, MALE, sex_named

LONG_LIFE = 30  # years of age that rule out a fast life cycle
_HUMAN_LIFE = 80
_USUAL_FACTORS = 0.15  # men's own rates seldom need to be changed by more


def layout_in_words(inputs: RateInputs, process: Process) -> list[str]:
    """Two lines: the years, ages and stages, and then the births and any causes of death."""
    years = inputs.years or ()
    time = f"{years[0]} to {years[-1]}" if len(years) > 1 else " ".join([*map(str, years), "held constant"])
    states = f"{inputs.step}-year steps"
    if inputs.n_ages > 1:
        states = f"ages 0 to {_last_age(inputs)}{'+' if process.is_open else ''} in {states}"
    if inputs.stages:
        states += f"; {'parities' if inputs.by_parity else 'stages'} {listing(inputs.stages, most=12)}"
    lowest, highest = inputs.female_share.min(), inputs.female_share.max()
    share = f"{lowest:.4g}" if lowest == highest else f"{lowest:.4g} to {highest:.4g}"
    sexes = "two sexes, in couples; " if inputs.has_couples else "two sexes; " if inputs.n_sexes > 1 else ""
    timing = ", to survivors only" if inputs.census == "post" else ""
    births = "; ".join([f"{inputs.births} births{timing}", *_differences_in_words(inputs)])
    causes = f"; causes of death {listing(inputs.causes.names, most=8)}" if inputs.causes else ""
    return [f"Rates: {time}; {states}", f"  {sexes}{births}; female share {share}{causes}"]


def _differences_in_words(inputs: RateInputs) -> Iterator[str]:
    _, spread, heritability, _, infertile = inputs.differences
    if inputs.traits.layout.length("parity") > 1:
        yield "a parity pattern"
    if spread:
        yield f"fertility spread {spread:g}" + (f" with heritability {heritability:g}" if heritability else "")
    if inputs.traits.n_blocked_steps:
        yield f"at least {(inputs.traits.n_blocked_steps + 1) * inputs.step} years between births"
    if infertile:
        yield f"{100 * infertile:g}% infertile"


def notes_on_differences(inputs: RateInputs, births_lost: Floats) -> Iterator[Note]:
    differences = inputs.differences
    if differences.parity_pattern is not None and inputs.by_parity:
        yield Note("The rates are by parity already, so the parity pattern changes nothing.")
    if differences.heritability and not differences.fertility_spread:
        yield Note("The heritability changes nothing without a --fertility-spread.")
    fits_without = inputs.n_sexes == inputs.step == 1 and inputs.peak_fertility(with_sons=False) <= 1 + ROUNDING
    if inputs.births_asked is None and inputs.law == POISSON and fits_without:
        yield Note(
            "Where people differ, the births of sons count too, which changes the default birth law from "
            "bernoulli to poisson. To see what the differences alone do, give --births poisson with and without them."
        )
    if births_lost.max() > 1e-9:
        when = f",{inputs.axes.when(int(births_lost.argmax()))}" if inputs.n_periods > 1 else ""
        yield Note(
            f"Too many are {inputs.traits.unable_in_words} to reach some of the rates, so up to "
            f"{100 * births_lost.max():.2g}% of births are lost{when}."
        )
    if not (inputs.stages or inputs.people_differ) and looks_human(inputs):
        yield Note(
            "With fertility by age alone, the variances assume independent births, and are too high for people. "
            "--parity-pattern mends most of that, and lowers the means of siblings and their kin."
        )


def looks_human(inputs: RateInputs) -> bool:
    fertile_ages = np.flatnonzero(inputs.fertility.any(axis=(0, 2))) * inputs.step
    return bool(_last_age(inputs) >= _HUMAN_LIFE and 10 <= fertile_ages[0] <= 20 and 35 <= fertile_ages[-1] <= 65)


def nouns(inputs: RateInputs, sex: int | None) -> tuple[str, str]:
    """What one and several of a sex, or of both, are called."""
    human = {FEMALE: ("woman", "women"), MALE: ("man", "men"), None: ("person", "people")}
    other = {FEMALE: ("female", "females"), MALE: ("male", "males"), None: ("individual", "individuals")}
    return (human if looks_human(inputs) else other)[sex]


def notes_on(inputs: RateInputs, projection: Projection) -> Iterator[Note]:
    if inputs.litter_sizes is not None and not inputs.law.uses_litter_sizes:
        yield Note(f"The litter sizes are not used, as births are {inputs.births}.")
    if inputs.step > 1 and inputs.n_ages > 1 and inputs.fertility_unit == "asfr":
        yield long_steps_warning(inputs.step)
    if projection.process.is_open and inputs.n_ages > 1:
        yield from _notes_on_open_class(inputs, projection.process)
    if inputs.stages and not inputs.by_parity:
        yield from _notes_on_empty_stages(inputs, projection)
        if males := [stage for stage in inputs.stages if sex_named(str(stage)) == "male"]:
            yield warning(
                f"Every stage counts as female, so those of {listing(males)} are counted as daughters and sisters too. "
                "Keep only the rows and columns of the females' stages. For males as well, add --two-sex."
            )


def notes_on_men(inputs: RateInputs, projection: Projection, factors: Floats) -> Iterator[Note]:
    as_given = inputs.men_as_given
    if as_given.male_survival is None and as_given.male_transitions is None:
        remedy = (
            "Give --male-mortality." if inputs.n_ages > 1 else "To give them their own, use --rates with a column sex."
        )
        yield warning(f"Men have the women's mortality. {remedy}")
    if not inputs.has_couples:  # with them, men's own fertility only shares out the children of single women
        yield from _notes_on_fathers(inputs, factors)
    if _last_age(inputs) >= _HUMAN_LIFE and not inputs.is_from_the_un:
        yield from _signs_of_swapped_sexes(inputs, projection)


def _notes_on_fathers(inputs: RateInputs, factors: Floats) -> Iterator[Note]:
    as_given = inputs.men_as_given
    if as_given.male_fertility is None and as_given.father_age_gap:
        yield Note(f"Men have the women's fertility, {as_given.father_age_gap:g} years later.")
    elif as_given.male_fertility is None:
        yield Note("Men have the women's fertility, at the same ages. For people, --father-age-gap 3 is about right.")
    yield Note(
        f"Men's fertility is multiplied by {_range_of(factors)}, so that fathers have as many children as mothers."
    )

    if inputs.law_of_men != inputs.law.of_men:
        yield Note("In some year the men are too few to have one child each at most, so theirs are a Poisson number.")

    is_own = ~inputs.borrowed_male_fertility & (as_given.male_fertility is not None)
    is_far_off = is_own & (factors > 0) & (np.abs(factors - 1) > _USUAL_FACTORS)
    if is_far_off.any():
        years = f" in {listing(np.array(inputs.years)[is_far_off].tolist(), most=6)}" if inputs.years else ""
        yield warning(
            f"Men's own fertility needs a factor of {_range_of(factors[is_far_off])}{years}. "
            "Is it for the same population, and in the same unit, as the women's?"
        )


def _range_of(factors: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{factor:.3f}" for factor in (factors.min(), factors.max())))


def _signs_of_swapped_sexes(inputs: RateInputs, projection: Projection) -> Iterator[Note]:
    """Among people, women nearly always live longer, and have their children younger."""
    women, men = (indicators.steps_lived(projection, sex) * inputs.step for sex in (FEMALE, MALE))
    if men > women + 1:
        yield warning(f"Men live longer than women, {men:.1f} years against {women:.1f}. Are their tables swapped?")
    own_periods = np.flatnonzero(~inputs.borrowed_male_fertility | (inputs.n_periods == 1))
    if inputs.men_as_given.male_fertility is None or not len(own_periods):
        return
    schedules = [own.fertility[own_periods].sum(axis=(0, 2)) for own in inputs.by_sex]
    mothers, fathers = (
        float(schedule @ np.arange(inputs.n_ages) * inputs.step / (schedule.sum() or 1)) for schedule in schedules
    )
    if fathers < mothers - 1:
        yield warning(
            f"Men's fertility comes earlier than women's, at a mean age of {fathers:.1f} against {mothers:.1f}. "
            "Are their rates swapped?"
        )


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
    structure = projection.stable.long_run_structure
    can_be_entered = projection.process.occupied.reshape(-1, inputs.n_stages).any(axis=0)
    is_empty = can_be_entered & ~structure.reshape(-1, inputs.n_stages).any(axis=0)
    if is_empty.any():
        yield Note(f"The stable population has nobody in stage {listing(np.array(inputs.stages)[is_empty])}.")
        if all((moves.source == moves.target).all() for moves in (inputs.transitions, inputs.newborn_stages)):
            yield warning("Nobody moves between stages. To let them, give --transitions.")

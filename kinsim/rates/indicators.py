"""Summary figures of a set of rates, by which a reader can tell that they were understood."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from scipy import sparse

from kinsim.arrays import Floats, Integers
from kinsim.errors import listing
from kinsim.rates.process import StepMatrices
from kinsim.rates.stable import first_visits, reachable, spectral_radius

if TYPE_CHECKING:
    from kinsim.rates.model import Rates

LONG_LIFE = 30  # years of age that rule out a fast life cycle


def _lifetime_total(rates: "Rates", transition: sparse.csr_array, reward: Floats) -> float:
    """What a newborn of the stable population collects in her life, at `reward[age, stage]` a step."""
    n_stages = rates.n_stages
    newborns = rates.genealogy.newborns(0)
    visits = first_visits(transition, newborns / newborns.sum(), n_stages)
    staying = transition[-n_stages:, -n_stages:].toarray()
    kept = reachable(staying, visits[-1] > 0) & reachable(staying.T, reward[-1] > 0)
    staying = staying[kept][:, kept]
    if spectral_radius(staying) > 1 - 1e-12:
        return np.inf
    in_last_class = np.linalg.solve(np.eye(len(staying)) - staying, visits[-1][kept])
    return float((visits[:-1] * reward[:-1]).sum() + in_last_class @ reward[-1][kept])


def life_expectancy(rates: "Rates") -> float:
    steps = _lifetime_total(rates, rates.step_matrices(-1).transition, np.ones(rates.survival.shape[1:]))
    return (steps - 0.5) * rates.step


def total_fertility(rates: "Rates") -> float:
    survival = np.ones_like(rates.process.survival)
    survival[:, -1] = rates.process.survival[:, -1] > 0
    immortal = StepMatrices.of(rates.process._replace(survival=survival), 0).transition
    return _lifetime_total(rates, immortal, rates.process.daughters[0] / rates.female_share[0])


def stage_column(rates: "Rates", stages: Integers, name: str) -> pl.Series:
    """The user's labels for stage indices; empty for an age-only model."""
    return pl.Series(name, rates.stages or [None], dtype=None if rates.stages else pl.String).gather(stages)


def by_state(rates: "Rates", shares: Floats) -> pl.DataFrame:
    ages, stages = np.divmod(np.arange(rates.n_states), rates.n_stages)
    return pl.DataFrame({"age": ages * rates.step, "stage": stage_column(rates, stages, ""), "share": shares})


def headline(rates: "Rates") -> str:
    """Life expectancy, TFR, R0 and growth of the first period, on one line."""
    mothers = rates.mothers_ages
    mean_age = mothers["age"].to_numpy() @ mothers["share"].to_numpy() + rates.step / 2
    figures = [f"life expectancy {rates.life_expectancy:.1f}"]
    if not rates.is_fertile_for_ever:
        figures += [f"TFR {rates.tfr:.2f}", f"mean age of mothers {mean_age:.1f}"]
    intrinsic_rate = np.log(rates.growth_rate) / rates.step
    growth = f"growth factor {rates.growth_rate:.6f} a step (r = {intrinsic_rate:z.5f} a year)"
    return ", ".join([*figures, f"R0 {rates.net_reproduction:.3f}", growth])


def describe(rates: "Rates") -> str:
    """The rates in a few lines."""
    step = f"{rates.step}-year steps"
    layout = f"ages 0 to {rates.ages[-1]}{'+' * rates.is_open} in {step}" if rates.n_ages > 1 else step
    if rates.stages:
        layout += f"; {'parities' if rates.by_parity else 'stages'} {listing(rates.stages, most=12)}"
    years = rates.years or ()
    time = f"{years[0]} to {years[-1]}" if rates.is_changing else " ".join([*map(str, years), "held constant"])
    low, high = rates.female_share.min(), rates.female_share.max()
    share = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    lines = [f"Rates: {time}; {layout}", f"  {rates.births} births; female share {share}"]
    if rates.is_changing:
        lines.append(f"  {years[0]}: {headline(rates)}")
        if rates.process.daughters[-1].any():
            lines.append(f"  {years[-1]}: {_last_headline(rates, years[-1])}")
    else:
        lines.append(f"  {headline(rates)}")
    return "\n".join(lines + [f"  - {note}" for note in _all_notes(rates)])


def _last_headline(rates: "Rates", year: int) -> str:
    try:
        return headline(rates.in_year(year))
    except ValueError as error:  # a later period needs no stable population of its own
        return str(error)


def long_steps_warning(step: int) -> str:
    """For age-specific rates in steps of several years. Entries of a projection matrix already allow for this."""
    return (
        f"WARNING: births count at the end of each {step}-year step, which makes generations about {step / 2:g} years "
        "too long, and living ancestors too few. Give rates by single years or, without transitions, --step 1."
    )


def _all_notes(rates: "Rates") -> list[str]:
    """What was assumed in reading the rates, and what follows from them that may be unexpected."""
    notes = list(rates.notes)
    if rates.litter_sizes is not None and rates.births != "litter":
        notes.append(f"The litter sizes are not used, as births are {rates.births}.")
    if rates.step > 1 and rates.n_ages > 1 and rates.fertility_unit == "asfr":
        notes.append(long_steps_warning(rates.step))
    if rates.is_open and rates.n_ages > 1:
        notes.append(
            f"The table ends before everyone has died: age {rates.ages[-1]} is an open class, "
            "whose rates go on at all higher ages."
        )
        last, survival = rates.ages[-1], rates.process.survival[:, -1].max()
        if last >= LONG_LIFE and survival ** (last / rates.step) > 0.1:
            notes.append(f"WARNING: at the survival of age {last}, many live past {2 * last}. Add the older ages.")
    if rates.stages:
        fed = np.isin(np.arange(rates.n_stages), rates.occupied % rates.n_stages)
        held = rates.stable_structure["share"].to_numpy().reshape(-1, rates.n_stages).any(axis=0)
        empty = [stage for stage, gone in zip(rates.stages, fed & ~held, strict=True) if gone]
        if empty and not rates.by_parity:
            notes.append(f"The stable population has nobody in stage {listing(empty)}.")
            if all((moves.source == moves.target).all() for moves in (rates.transitions, rates.newborn_stages)):
                notes.append("WARNING: nobody moves between stages. To let them, give --transitions.")
    return notes


def warnings_of(rates: "Rates") -> list[str]:
    """The notes that point to a likely mistake."""
    return [note for note in _all_notes(rates) if note.startswith("WARNING")]

"""Changed copies of rates. Each function returns the arguments that differ from the original's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinsim.arrays import Floats
from kinsim.checks import ROUNDING
from kinsim.errors import InputError, listing
from kinsim.rates.inputs import RateInputs
from kinsim.rates.stage_matrices import StageMatrices

Changes = dict[str, Any]


def with_schedules(inputs: RateInputs, survival: Floats, fertility: Floats) -> Changes:
    """Other arrays `[period, age, stage]`, under the same birth law."""
    return {
        "survival": inputs.as_argument(survival),
        inputs.fertility_unit: inputs.as_argument(fertility),
        "births": inputs.births,
    }


def scaled(inputs: RateInputs, fertility_scale: ArrayLike, mortality_scale: ArrayLike) -> Changes:
    """Fertility and the hazard of death multiplied by a factor, or by one for each age class."""
    on_fertility = np.asarray(fertility_scale, dtype=float).reshape(-1, 1)
    on_hazard = np.asarray(mortality_scale, dtype=float).reshape(-1, 1)
    if {len(on_fertility), len(on_hazard)} - {1, inputs.n_ages}:
        raise InputError(f"Give one factor, or one for each of the {inputs.n_ages} age classes.")
    require_scales(on_fertility, on_hazard)
    if (on_fertility == 1).all() and (on_hazard == 1).all():
        return {}
    changes = with_schedules(inputs, with_scaled_hazard(inputs.survival, on_hazard), inputs.fertility * on_fertility)
    if not inputs.by_parity:
        changes["transitions"] = _with_scaled_losses(inputs.transitions, on_hazard)
    return changes


def with_scaled_hazard(survival: Floats, factor: Floats | float) -> Floats:
    """An age that closes the table still does."""
    return np.where(survival > 0, survival**factor, 0.0)


def _with_scaled_losses(transitions: StageMatrices, factor: Floats) -> StageMatrices:
    """Stage-only matrices hold their mortality in the transitions, as what a column lacks to 1."""
    surviving = transitions.column_sums()[:, :, transitions.source]
    loses_some = (surviving > 0) & (surviving < 1 - ROUNDING)
    change = np.power(surviving, factor - 1, out=np.ones_like(surviving), where=loses_some)
    return transitions.with_values(transitions.values * change)


def require_scales(fertility: float | Floats, mortality: float | Floats) -> None:
    if not np.all((fertility > 0) & (mortality >= 0) & np.isfinite(fertility + mortality)):
        raise InputError("The fertility scale must be above 0, and the mortality scale 0 or more.")


def in_year(inputs: RateInputs, year: int) -> Changes:
    """One year's rates alone."""
    if inputs.years is None or year not in inputs.years:
        held = f"They have: {listing(inputs.years)}" if inputs.years else "They hold for all time"
        raise InputError(f"The rates have no year {year}. {held}.")
    period = slice(inputs.years.index(year), inputs.years.index(year) + 1)
    arguments = inputs.arguments()
    changes = {name: arguments[name][period] for name in ("survival", inputs.fertility_unit, "female_share")}
    for name in ("transitions", "newborn_stages"):
        if (matrices := arguments[name]) is not None:
            changes[name] = matrices.with_values(matrices.values[period])
    return changes | {"years": [year]}

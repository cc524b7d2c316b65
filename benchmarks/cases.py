"""The rates that the benchmarks use."""

from typing import Any

import numpy as np

import kinsim
from benchmarks.timing import DATA

SLOVAK_FILES = {
    "mortality": str(DATA / "slovakia/SVK.fltper_1x1.txt"),
    "fertility": str(DATA / "slovakia/mi_1950-2009.txt"),
}


def slovakia() -> kinsim.Rates:
    return kinsim.read_rates(DATA / "slovakia/caswell2020_rates.csv", female_share=0.5)


def slovakia_with_men() -> kinsim.Rates:
    return kinsim.read_rates(
        **SLOVAK_FILES, male_mortality=DATA / "slovakia/SVK.mltper_1x1.txt", year=1980, father_age_gap=3
    )


ALL_FOUR: dict[str, Any] = {
    "parity_pattern": "stylised",
    "fertility_spread": 0.3,
    "heritability": 0.3,
    "birth_interval": 2,
}


def sweden_with_men(**options: Any) -> kinsim.Rates:
    """With its own parity pattern."""
    files: dict[str, Any] = {
        "mortality": DATA / "sweden/SWE.fltper_1x1.txt",
        "male_mortality": DATA / "sweden/SWE.mltper_1x1.txt",
        "fertility": DATA / "sweden/fertility_wide.csv",
        "male_fertility": DATA / "as-downloaded/m_HFC_ASFRstand_TOT.txt",
        "parity_pattern": DATA / "as-downloaded/mi_allcountries_2014.txt",
    }
    return kinsim.read_rates(country="SWE", **options | files)


def sweden(**options: Any) -> kinsim.Rates:
    """Men have the women's fertility, three years later."""
    return kinsim.read_rates(
        mortality=DATA / "sweden/SWE.fltper_1x1.txt",
        male_mortality=DATA / "sweden/SWE.mltper_1x1.txt",
        fertility=DATA / "sweden/fertility_wide.csv",
        father_age_gap=3,
        **options,
    )


def swedish_women() -> kinsim.Rates:
    return kinsim.read_rates(mortality=DATA / "sweden/survival_wide.csv", fertility=DATA / "sweden/fertility_wide.csv")


def ring(n_stages: int) -> kinsim.Rates:
    """Regions in a ring, with moves to the next only, so that the non-zero transitions grow as the stages."""
    plain = kinsim.model_rates(parity_progression=False)
    moves = 0.97 * np.eye(n_stages) + 0.03 * np.roll(np.eye(n_stages), 1, axis=0)
    survival, asfr = (np.repeat(array[0], n_stages, axis=1) for array in (plain.survival, plain.fertility))
    return kinsim.Rates(survival, asfr=asfr * np.linspace(0.99, 1.01, n_stages), transitions=moves)


def drifting(n_periods: int) -> kinsim.Rates:
    plain = kinsim.model_rates(parity_progression=False)
    asfr = np.outer(np.linspace(1.1, 0.9, n_periods), plain.fertility.ravel())
    return kinsim.Rates(np.tile(plain.survival.ravel(), (n_periods, 1)), asfr=asfr, years=range(n_periods))

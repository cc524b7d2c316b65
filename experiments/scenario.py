"""From a config to rates, a question and a simulation."""

from typing import Any, cast

from experiments.config import Config
from experiments.options import MODEL, QUESTION, RATES, keys_of
from kinsim.errors import InputError
from kinsim.rates import Rates
from kinsim.rates.schedules import model_rates
from kinsim.readers import read_rates
from kinsim.vocabulary.question import Asked

_BIRTH_KEYS = ("births", "litter_sizes", "female_share")
_SIMULATION_KEYS = ("engine", "n", "seed", "workers", "precision", "max_memory")


def rates_of(config: Config) -> Rates:
    files, schedules = config.only(keys_of(RATES)), config.only(keys_of(MODEL))
    if files and schedules and files.keys() & {"rates", "mortality", "fertility", "matu", "matf"}:
        raise InputError(f"{next(iter(schedules))} sets a model schedule, which cannot be mixed with rates from files.")
    if files.keys() - {"keep_age_groups"}:
        return read_rates(**files, **config.only(("year", *_BIRTH_KEYS, "fertility_scale", "mortality_scale")))
    if timed := config.only(("year", "cohort", "period")):
        raise InputError(
            f"The model schedules have no years. Leave out --{next(iter(timed))}, or give rates from files."
        )
    rates = model_rates(**schedules, **config.only(_BIRTH_KEYS))
    return rates.scaled(fertility=config.get("fertility_scale", 1), mortality=config.get("mortality_scale", 1))


def asked_of(config: Config) -> Asked:
    if len(config.only(("year", "cohort", "period"))) > 1:
        raise InputError("Give only one of --year, --cohort and --period.")
    return cast(Asked, config.only((*keys_of(QUESTION), "cohort", "period", "model")))


def simulation_settings(config: Config) -> dict[str, Any]:
    return config.only(_SIMULATION_KEYS)

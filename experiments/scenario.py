"""From settings to rates and a question."""

from typing import cast

from experiments.config import FORMS_OF_RATES
from experiments.setting_types import factors_in
from experiments.settings import Births, Differences, Men, ModelSchedules, Question, RateFiles, Scales, Settings, Time
from kinsim.errors import InputError
from kinsim.model_schedules import model_rates
from kinsim.questions import Asked
from kinsim.rates import Rates
from kinsim.readers import read_rates


def rates_of(settings: Settings) -> Rates:
    files, schedules = settings.given(RateFiles), settings.given(ModelSchedules)
    if schedules and any(settings.given(*form) for form in FORMS_OF_RATES):
        raise InputError(f"{next(iter(schedules))} sets a model schedule, which cannot be mixed with rates from files.")
    serve_schedules_too = {"keep_age_groups", "country"} if settings.parity_pattern else {"keep_age_groups"}
    if files.keys() - serve_schedules_too:
        arguments = settings.given(RateFiles, Births, Men, Differences, Scales, "year")
        if settings.cause_scale:
            arguments["cause_scale"] = factors_in(settings.cause_scale)
        return read_rates(**arguments)
    if time := settings.given(Time):
        raise InputError(
            f"The model schedules have no years. Leave out --{next(iter(time))}, or give rates from files."
        )
    scales = {key.removesuffix("_scale"): value for key, value in settings.given(Scales).items()}
    return model_rates(**settings.given(ModelSchedules, Births, Men, Differences, "country")).scaled(**scales)


def asked_of(settings: Settings) -> Asked:
    """A `year` is not part of it, as the rates are read for that year alone."""
    if len(settings.given(Time)) > 1:
        raise InputError("Give only one of --year, --cohort and --period.")
    return cast(Asked, settings.given(Question, "cohort", "period"))

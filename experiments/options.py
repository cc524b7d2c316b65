"""Every setting, once. Each is a config key and, with hyphens, an option of the command line."""

from typing import NamedTuple


class Setting(NamedTuple):
    group: str
    kind: str  # a key of `config.KINDS`
    help: str


RATES, MODEL, TIME, PROCESS, QUESTION, RUN, OUTPUT = (
    "Rates",
    "Model schedules, in place of files",
    "Time",
    "Process",
    "Question",
    "Run",
    "Output",
)

SETTINGS = {
    "rates": Setting(RATES, "file", "A tidy table of mortality and fertility."),
    "mortality": Setting(RATES, "file", "A life table, death rates or survival probabilities."),
    "fertility": Setting(RATES, "file", "Fertility by age, or by age and parity."),
    "matu": Setting(RATES, "file", "A stage-only model's matrix of survival and transitions."),
    "matf": Setting(RATES, "file", "A stage-only model's matrix of daughters."),
    "transitions": Setting(RATES, "file", "Moves between stages: age, from, to, probability."),
    "newborn_stages": Setting(RATES, "file", "A daughter's stage, given her mother's: from, to, probability."),
    "starting_structure": Setting(RATES, "file", "Shares of births where they are not unique: stage, share."),
    "mothers_ages": Setting(RATES, "file", "Measured ages of mothers, for Caswell's model: age, share."),
    "country": Setting(RATES, "text", "Which country of a file that has several."),
    "sheet": Setting(RATES, "text", "Which sheet of a workbook, or file of a zip archive."),
    "encoding": Setting(RATES, "text", "The code page of text that is not UTF-8, such as cp1250."),
    "mortality_unit": Setting(RATES, "text", "If the header does not say: survival, qx, mx or lx."),
    "fertility_unit": Setting(RATES, "text", "If the header does not say: asfr, daughters or birth_probability."),
    "step": Setting(RATES, "integer", "Years in a step: of a stage-only model, of the age groups, or 1 to split them."),
    "keep_age_groups": Setting(RATES, "flag", "Take the width of the age groups as the step, whatever it is."),
    "life_expectancy": Setting(MODEL, "number", "At birth. Default 80."),
    "tfr": Setting(MODEL, "number", "Total fertility rate. Default 2."),
    "mean_age": Setting(MODEL, "number", "Mean age of the fertility schedule. Default 29."),
    "age_spread": Setting(MODEL, "number", "Its standard deviation. Default 5.5."),
    "parity_progression": Setting(MODEL, "switch", "Whether births depend on parity. Default on."),
    "year": Setting(TIME, "integer", "Hold this year's rates constant."),
    "cohort": Setting(TIME, "integers", "Changing rates: Focal's years of birth."),
    "period": Setting(TIME, "integers", "Changing rates: the years in which Focals are seen."),
    "births": Setting(PROCESS, "text", "The birth law: parity, bernoulli, poisson or litter."),
    "litter_sizes": Setting(PROCESS, "numbers", "Probabilities of 1, 2, ... children in a litter."),
    "female_share": Setting(PROCESS, "numbers", "Share of births that are daughters. Default 1/2.04."),
    "fertility_scale": Setting(PROCESS, "number", "Multiply fertility by this."),
    "mortality_scale": Setting(PROCESS, "number", "Multiply the hazard of death by this."),
    "model": Setting(PROCESS, "text", "exact (default) or caswell."),
    "kin": Setting(QUESTION, "names", "Such as sisters,up3_down3,daughters+mothers,mothers[66+]."),
    "count": Setting(QUESTION, "names", "Any of living (default), deaths, lost, ever_born."),
    "ages": Setting(QUESTION, "integers", "Focal's ages, in years. Default all."),
    "max_age": Setting(QUESTION, "integer", "The last of those ages."),
    "birth_stage": Setting(QUESTION, "text", "Focal's stage at birth."),
    "engine": Setting(RUN, "text", "network (default), population or mesa."),
    "n": Setting(RUN, "integer", "Focals. Default 100,000; 50,000 for population; 1,000 for mesa."),
    "seed": Setting(RUN, "integer", "Without one, a fresh seed is drawn and recorded."),
    "precision": Setting(RUN, "number", "Simulate until every mean's standard error is below this."),
    "alpha": Setting(RUN, "number", "The verdict's false-alarm rate. Default 0.001."),
    "tolerance": Setting(RUN, "number", "The largest error in a table's rows without n or se. Default 1e-6."),
    "analytic_only": Setting(RUN, "flag", "Compute the expectations, and simulate nothing."),
    "workers": Setting(RUN, "integer", "Threads. Default one for each core."),
    "max_memory": Setting(RUN, "number", "The most GB that a population may take. Default 4."),
    "scheduler": Setting(RUN, "text", "The address of a Dask scheduler to do the work."),
    "out": Setting(OUTPUT, "path", "Where to write. Default a new folder under runs/."),
    "overwrite": Setting(OUTPUT, "flag", "Replace earlier results there."),
    "pedigree": Setting(OUTPUT, "flag", "Also write every life to pedigree.parquet."),
    "no_report": Setting(OUTPUT, "flag", "Do not write report.html."),
    "quiet": Setting(OUTPUT, "flag", "Print only warnings, disagreement and errors."),
}


def keys_of(*groups: str) -> list[str]:
    return [key for key, setting in SETTINGS.items() if setting.group in groups]


# Settings that have no effect on any number.
INCIDENTAL = frozenset({"workers", "max_memory", "scheduler", *keys_of(OUTPUT)})

"""Every setting, once: its type, default and help. Each is a config key and, with hyphens, a command-line option.

A group's docstring is its heading in `--help`. `experiments.scenario` passes each group on, by name, to the Python
calls that its comment names. So a new setting is a field here, and an argument of each of those calls. Each command in
`experiments.cli.app` lists the groups that it takes as options, or single keys of `Running` and `Output`.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from experiments.setting_types import (
    AgesInYears,
    Factors,
    FileOrStylised,
    Flag,
    Form,
    InputFile,
    InputFiles,
    Integer,
    Integers,
    Names,
    Number,
    Numbers,
    OptionalNumber,
    Origin,
    OutputPath,
    Text,
    Texts,
)
from kinsim import defaults
from kinsim.errors import InputError, unknown

OTHER_CONFIG_KEYS = ("description", "sweep", "scenarios")
_USUAL_SIZES = "; ".join(f"{name} {n:,}" for name, n in defaults.FOCALS.items())


def setting(about: str, default: Any = None) -> Any:
    return Field(default, description=about)


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)  # `--help` then builds no validators


class RateFiles(Group):  # for `kinsim.read_rates`
    """Rates from files"""

    rates: InputFile = setting("A tidy table of mortality and fertility. Any FILE takes keys: FILE::where.race=total")
    mortality: InputFiles = setting("A life table, death rates or survival probabilities. Repeat it for a forecast.")
    fertility: InputFiles = setting("Fertility by age, or by age and parity. Repeat it for a forecast.")
    matu: InputFile = setting("A stage-only model's matrix of survival and transitions.")
    matf: InputFile = setting("A stage-only model's matrix of daughters.")
    matrix: InputFile = setting("One projection matrix, whose first row is the births.")
    transitions: InputFile = setting("Moves between stages: age, from, to, probability.")
    newborn_stages: InputFile = setting("A child's stage, given its mother's: from, to, probability.")
    starting_structure: InputFile = setting("Shares of births where they are not unique: stage, share.")
    mothers_ages: InputFile = setting("Measured ages of mothers, for Caswell's model: age, share.")
    male_mortality: InputFiles = setting("Men's, if it is not in the mortality file. It implies --two-sex.")
    male_fertility: InputFiles = setting("Men's, if it is not in the fertility file. It implies --two-sex.")
    population: InputFiles = setting(
        "People by age, for totals.csv and Caswell's ages of parents. Or one for each sex."
    )
    causes: InputFiles = setting("Some or all causes of death, as rates, deaths or shares. Or one file for each sex.")
    cause_scale: Factors = setting("Multiply these causes' parts of the hazard, as in neoplasms=0,external=0.5.")
    country: Text = setting(
        "Without files, the UN's rates for this country, such as Italy. With files, their rows for it."
    )
    variant: Text = setting("The UN's projected fertility: low, medium or high.")
    trajectory: Text = setting("Which trajectory of rates that have several. kinsim sweep runs them all.")
    sheet: Texts = setting("Which sheet of a workbook, or file of a zip archive. For one input: mortality=NAME.")
    encoding: Text = setting("The code page of text that is not UTF-8, such as cp1250.")
    mortality_unit: Text = setting("If the header does not say: survival, qx, mx or lx.")
    fertility_unit: Text = setting("If the header does not say: asfr, daughters or birth_probability.")
    step: Integer = setting("Years in a step: of a stage-only model, of the age groups, or 1 to split them.")
    keep_age_groups: Flag = setting("Take the width of the age groups as the step, whatever it is.", False)
    split_evenly: Flag = setting("Split age groups into constant rates, and not smoothly.", False)


class ModelSchedules(Group):  # for `kinsim.model_rates`
    """Model schedules, in place of files"""

    life_expectancy: Number = setting("At birth.", defaults.LIFE_EXPECTANCY)
    tfr: Number = setting("The total fertility rate.", defaults.TFR)
    mean_age: Number = setting("The mean age of the fertility schedule.", defaults.MEAN_AGE)
    age_spread: Number = setting("Its standard deviation.", defaults.AGE_SPREAD)
    parity_progression: Flag = setting("Whether births depend on parity.", defaults.PARITY_PROGRESSION)
    male_life_expectancy: OptionalNumber = setting(
        f"If not {defaults.MALE_LIFE_EXPECTANCY_GAP:g} years below the women's. It implies --two-sex."
    )


class BirthOptions(Group):  # for both of those calls
    """Births"""

    births: Text = setting("The birth law, such as parity, bernoulli, poisson or litter.")
    litter_sizes: Numbers = setting("Probabilities of 1, 2, ... children in a litter.")
    census: Text = setting("pre, or post if only those who survive a step give birth in it.")
    female_share: Numbers = setting("The share of births that are daughters.", [defaults.FEMALE_SHARE])


class MenOptions(Group):  # for both of those calls
    """Men"""

    two_sex: Flag = setting("Follow both sexes.", False)
    father_age_gap: OptionalNumber = setting(
        "Men have the women's fertility this many years later. It implies --two-sex."
    )


class DifferenceOptions(Group):  # for both of those calls
    """People who differ, at the same rates"""

    parity_pattern: FileOrStylised = setting("An HFD mi or pft file of any country, or stylised.")
    fertility_spread: Number = setting("The coefficient of variation of a lifelong factor on fertility.", 0.0)
    heritability: Number = setting("The chance that a child has its mother's factor.", 0.0)
    birth_interval: Number = setting("The fewest years between two births.", 0.0)
    infertile: Number = setting("The share of people who can have no child.", 0.0)


class CoupleOptions(Group):  # for both of those calls
    """Couples"""

    couples: FileOrStylised = setting("Hazards of unions, people by marital status, or stylised. It implies --two-sex.")
    age_gaps: InputFile = setting("How often a man is so much older than his partner: gap, weight.")
    single_fertility: Number = setting(
        "A single woman's hazard of a birth, over a partnered one's.", defaults.SINGLE_FERTILITY
    )
    separation_scale: Number = setting("Multiply the hazard of separation by this.", 1.0)


class Scales(Group):  # for `kinsim.read_rates` and, with model schedules, for `Rates.scaled`
    """Scaling the rates"""

    fertility_scale: Number = setting("Multiply fertility by this.", 1.0)
    mortality_scale: Number = setting("Multiply the hazard of death by this.", 1.0)
    scale_years: Integers = setting("Scale only these years, such as 2020..2021. This limits --cause-scale too.")
    scale_ages: AgesInYears = setting("Scale only these ages, such as 50+ or 15..24.")


class Time(Group):  # `year` is for `kinsim.read_rates`, and the others go with the question
    """Time"""

    year: Integer = setting("Hold this year's rates constant.")
    cohort: Integers = setting("With changing rates, Focal's years of birth, such as 1960 or 1920..1980:10.")
    period: Integers = setting(
        "With changing rates, the years in which Focals are seen. For a country, by default this year."
    )


class QuestionOptions(Group):  # for `kinsim.simulate` and `analytic.expected_kin`
    """Question"""

    kin: Names = setting("Such as sisters,up3_down3,daughters+mothers,mothers[66+],father.sister.son.")
    siblings_through: Text = setting("The parent whom siblings share: mother, or either. With couples it is either.")
    count: Names = setting("Any of living, deaths, lost and ever_born.", [defaults.COUNT])
    ages: AgesInYears = setting("Focal's ages, in years, if not all: 0,30,60 or 20..40 or 80+.")
    max_age: Integer = setting("The last of Focal's ages.")
    focal_sex: Text = setting("female or male, or female,male for both.", defaults.FOCAL_SEX)
    birth_stage: Text = setting("Focal's stage at birth.")
    focal_stage: Text = setting("Count only the Focals who are now in this stage or parity.")
    model: Text = setting("exact or caswell.", defaults.MODEL)


class SimulationOptions(Group):  # for `kinsim.simulate`
    """Simulation"""

    engine: Text = setting("network, population or mesa.", defaults.ENGINE)
    n: Integer = setting(f"Focals. By engine: {_USUAL_SIZES}. A run or sweep of many cohorts takes fewer.")
    seed: Integer = setting("Without one, a fresh seed is drawn and recorded.")
    precision: OptionalNumber = setting("Simulate until every mean's standard error is below this.")
    workers: Integer = setting("Threads, if not one for each core.")
    max_memory: Number = setting("The most GB that a population may take.", defaults.MEMORY_GB)


class Running(Group):  # for the commands themselves
    """Running and judging"""

    alpha: Number = setting("The verdict's false-alarm rate.", defaults.ALPHA)
    tolerance: Number = setting("The largest error in a table's rows without n or se.", defaults.TOLERANCE)
    analytic_only: Flag = setting("Compute the expectations, and simulate nothing.", False)
    sensitivities: Flag = setting("Also write how the results respond to each rate.", False)
    scheduler: Text = setting("The address of a Dask scheduler to do the work.")


class Output(Group):  # for the commands themselves
    """Output"""

    out: OutputPath = setting("Where to write, if not to a new folder under runs/.")
    overwrite: Flag = setting("Replace earlier results there.", False)
    pedigree: Flag = setting("Also write every life to pedigree.parquet.", False)
    no_report: Flag = setting("Do not write report.html.", False)
    quiet: Flag = setting("Print only warnings, disagreement and errors.", False)


class Settings(
    RateFiles,
    ModelSchedules,
    BirthOptions,
    MenOptions,
    DifferenceOptions,
    CoupleOptions,
    Scales,
    Time,
    QuestionOptions,
    SimulationOptions,
    Running,
    Output,
):
    """All of them. The model remembers which were given, as opposed to left at their defaults."""

    @classmethod
    def checked(cls, values: Mapping[str, Any], origin: Origin) -> Self:
        """With known keys, values of the right kind, and absolute paths."""
        for key in values:
            if key not in cls.model_fields:
                raise InputError(f"{origin.where}{unknown('key', key, [*keys_of(*GROUPS), *OTHER_CONFIG_KEYS])}")
        try:
            return cls.model_validate(
                {key: value for key, value in values.items() if value is not None}, context=origin
            )
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            name = origin.where + key if origin.where else option_of(key)
            if isinstance(fault := error.errors()[0].get("ctx", {}).get("error"), InputError):
                raise InputError(f"{name}: {fault}") from None
            raise InputError(f"{name} is {values[key]!r}. It must be {form_of(key).wording}.") from None

    def given(self, *groups_or_keys: "type[Group] | str") -> dict[str, Any]:
        """The settings that were given, among these or else among all."""
        keys = keys_of(*(groups_or_keys or GROUPS))
        return {key: getattr(self, key) for key in keys if key in self.model_fields_set}

    def changed(self, changes: Mapping[str, Any], without: Iterable[str] = ()) -> Self:
        """A copy with checked values laid over it, and some others back at their defaults."""
        kept = {key: value for key, value in self.given().items() if key not in without}
        return self.model_construct(**{**kept, **changes})


GROUPS: tuple[type[Group], ...] = Settings.__bases__  # type: ignore[assignment]


def keys_of(*groups_or_keys: type[Group] | str) -> list[str]:
    return [key for item in groups_or_keys for key in ([item] if isinstance(item, str) else item.model_fields)]


def form_of(key: str) -> Form:
    return next(item for item in Settings.model_fields[key].metadata if isinstance(item, Form))


def option_of(key: str) -> str:
    return f"-{key}" if len(key) == 1 else f"--{key.replace('_', '-')}"


# Settings that have no effect on any number
INCIDENTAL = frozenset(keys_of("workers", "max_memory", "scheduler", Output))
# Those that `check_table` takes, besides the rates and the year
CHECKING = ("model", "focal_sex", "siblings_through", "birth_stage", "focal_stage", "alpha", "tolerance")

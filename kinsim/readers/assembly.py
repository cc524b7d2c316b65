"""`read_rates`: reading each input, and putting them together."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from kinsim.checks import whole_number
from kinsim.errors import InputError, unknown
from kinsim.notes import Note, warning
from kinsim.rates import Rates
from kinsim.rates.changes import require_scales, with_scaled_hazard
from kinsim.rates.description import long_steps_warning
from kinsim.readers.alignment import align
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.matrices import read_stage_only
from kinsim.readers.names import COUNTRY_COLUMNS, FERTILITY_UNITS, MORTALITY_UNITS
from kinsim.readers.saved import has_stage_matrices, saved_settings, saved_step
from kinsim.readers.schedules import Schedule, read_fertility, read_mortality
from kinsim.readers.sources import Source, TableOpener, in_year
from kinsim.readers.stages import read_mothers_ages, read_moves, read_starting_structure
from kinsim.readers.table import Table

_UNITS = {"mortality": MORTALITY_UNITS, "fertility": FERTILITY_UNITS}
_LIFE_TABLE_UNITS = ("qx", "mx", "lx")
_UNNAMED_UNITS = {
    "mortality": {"value": "survival"},
    "fertility": {CONDITIONAL_RATE: "birth_probability", "value": "asfr"},
}


def read_rates(
    rates: Source = None,
    *,
    mortality: Source = None,
    fertility: Source = None,
    matu: Source = None,
    matf: Source = None,
    transitions: Source = None,
    newborn_stages: Source = None,
    starting_structure: Source = None,
    mothers_ages: Source = None,
    year: int | None = None,
    country: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    mortality_unit: str | None = None,
    fertility_unit: str | None = None,
    years: Sequence[int] | None = None,
    step: int | None = None,
    keep_age_groups: bool = False,
    births: str | None = None,
    litter_sizes: ArrayLike | None = None,
    female_share: ArrayLike | None = None,
    fertility_scale: float = 1.0,
    mortality_scale: float = 1.0,
) -> Rates:
    """Read rates from files, polars or pandas frames, or arrays. Print the result to see what was understood.

    Give `rates`, or `mortality` and `fertility`, or `matu` and `matf`.

    Args:
        rates: A tidy table with both mortality and fertility.
        mortality: A life table, death rates or survival probabilities.
        fertility: Age-specific rates, or rates by parity.
        matu: A stage-only model's matrix of survival and transitions, `[to, from]`.
        matf: Its matrix of daughters.
        transitions: A table of `age, from, to, probability`, and optionally `year`.
        newborn_stages: A table of `from, to, probability`: a daughter's stage, given her mother's.
        starting_structure: A table of `stage, share`, or a mapping: the shares of births, where not unique.
        mothers_ages: A table of `age, share`: measured ages of mothers, for Caswell's model.
        year: Take this year, and hold its rates constant. Without it, all years are kept.
        country: Which country of a file that has several, by its name or code there.
        sheet: Which sheet of a workbook, or file of a zip archive.
        encoding: The code page of text that is neither UTF-8 nor marked.
        mortality_unit: What the mortality values are, if the header does not say: survival, qx, mx or lx.
        fertility_unit: Likewise: asfr, daughters or birth_probability.
        years: The years of the columns of two-dimensional arrays.
        step: Years in a step: those of a stage-only model, or the width of the age groups, or 1 to split them.
        keep_age_groups: Take the width of the age groups as the step, also for a life table with `asfr`.
        births: The birth law: `parity`, `bernoulli`, `poisson` or `litter`.
        litter_sizes: Probabilities of 1, 2, ... children in a litter.
        female_share: Share of births that are daughters. By default the table's own, or 1/2.04.
        fertility_scale: Multiply fertility by this.
        mortality_scale: Multiply the hazard of death by this.
    """
    _require_one_form(rates=rates, mortality=mortality, fertility=fertility, matu=matu, matf=matf)
    require_scales(fertility_scale, mortality_scale)
    year = None if year is None else whole_number(year, "The year")
    opener = TableOpener(country, sheet, encoding, years)
    birth_law = _without_none(births=births, litter_sizes=litter_sizes, female_share=female_share)
    if matu is not None:
        if any(other is not None for other in (transitions, newborn_stages, mothers_ages, year, country)):
            raise InputError("--matu and --matf hold the whole model. Leave out other files, the year and the country.")
        built = read_stage_only(
            matu, matf, starting_structure, opener, birth_law | {"step": 1 if step is None else step}
        )
        return built.scaled(fertility=fertility_scale, mortality=mortality_scale)

    of_deaths = _column(opener, rates if mortality is None else mortality, "mortality", mortality_unit)
    of_births = _column(opener, rates if fertility is None else fertility, "fertility", fertility_unit)
    moves = {
        name: in_year(opener.table(source, name, ["to"]), "probability", year)
        for name, source in (("transitions", transitions), ("newborn_stages", newborn_stages))
        if source is not None
    }
    step = step or saved_step(of_births.table)
    is_life_table = _is_life_table(of_deaths)
    has_moves = bool(moves) or has_stage_matrices(of_births.table)
    is_split_by_default = is_life_table and of_births.unit == "asfr" and not (keep_age_groups or has_moves)
    in_single_years = step == 1 or (step is None and is_split_by_default)
    deaths = read_mortality(*of_deaths.in_year(year), mortality_scale, in_single_years)
    fertile = read_fertility(*of_births.in_year(year), fertility_scale)
    extent, survival, fertility, notes = align(deaths, fertile, moves.values(), step)
    if is_life_table and fertile.unit == "daughters" and extent.step > 1 and extent.n_ages > 1:
        notes.append(long_steps_warning(extent.step))
    arguments = saved_settings(fertile, extent, keep_law=litter_sizes is None) | birth_law
    for name, table in moves.items():
        arguments[name], more = read_moves(table, extent)
        notes += more
    if starting_structure is not None:
        arguments["starting_structure"] = read_starting_structure(starting_structure, opener, extent.stages)
    if mothers_ages is not None:
        arguments["mothers_ages"] = read_mothers_ages(opener.table(mothers_ages, "mothers_ages", ["share"]), extent)
    notes = [_origin("Mortality", deaths), _origin("Fertility", fertile), *deaths.notes, *fertile.notes, *notes]
    notes += _unused(country, year, [deaths.table, fertile.table, *moves.values()])
    axes = (slice(None) if extent.years else 0, slice(None), slice(None) if extent.stages else 0)
    arguments |= {fertile.unit: fertility[axes] * fertility_scale, "by_parity": deaths.by_parity or fertile.by_parity}
    if deaths.unit == "mx":  # death rates per 1,000 leave nobody alive to give birth until they are scaled
        survival, mortality_scale = with_scaled_hazard(survival, mortality_scale), 1
    arguments |= {"stages": extent.stages or None, "years": extent.years, "step": extent.step}
    return Rates(survival[axes], notes=list(dict.fromkeys(notes)), **arguments).scaled(mortality=mortality_scale)


def _without_none(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _require_one_form(**sources: Source) -> None:
    names = list(_without_none(**sources))
    if names not in (["rates"], ["mortality", "fertility"], ["matu", "matf"]):
        found = " with ".join(f"--{name}" for name in names) + (" alone" if len(names) == 1 else "")
        wanted = "Give --rates, or --mortality and --fertility, or --matu and --matf"
        raise InputError(f"{wanted}, not {found}." if names else f"{wanted}.")


class _Column(NamedTuple):
    """The table of mortality or fertility, the name of the column that holds it, and that column's unit."""

    table: Table
    name: str
    unit: str

    def in_year(self, year: int | None) -> "_Column":
        return self._replace(table=in_year(self.table, self.name, year))


def _is_life_table(mortality: _Column) -> bool:
    """A life table describes exact ages. A bare `survival` may be a matrix entry, made for its own step."""
    return mortality.unit in _LIFE_TABLE_UNITS or any(unit in mortality.table for unit in _LIFE_TABLE_UNITS)


def _column(opener: TableOpener, source: Source, role: str, unit: str | None) -> _Column:
    units, unnamed = _UNITS[role], _UNNAMED_UNITS[role]
    if unit is not None and unit not in units:
        raise unknown(f"{role} unit", unit, units)
    table = opener.table(source, role, [*units, *unnamed])
    found = [name for name in (unit, *units, *unnamed) if name and name in table]
    column = found[0] if found else table.one_of(units, role)
    return _Column(table, column, unit or unnamed.get(column, column))


def _origin(role: str, schedule: Schedule) -> Note:
    """Which file was read as what. Its title shows up a wrong country or sex."""
    title = re.split(r"\t|\s*Last modified", schedule.table.title)[0]
    title = textwrap.shorten(title, 70, placeholder=" ...").strip(" ,")
    unit = "conditional rates by birth order" if CONDITIONAL_RATE in schedule.table else schedule.unit
    source = re.sub(r"^The (?=\w+ table$)", "the ", schedule.table.source)
    return Note(f"{role}: {unit} from {source}" + (f', "{title}".' if title else "."))


def _unused(country: str | None, year: int | None, tables: list[Table]) -> list[Note]:
    """A choice that no input offers may be a mistake, such as the wrong file."""
    notes = []
    if year is not None and not any("year" in table for table in tables):
        notes.append(warning(f"No input has years, so the year {year} chooses nothing."))
    if country is not None and not any(column in table for table in tables for column in COUNTRY_COLUMNS):
        notes.append(Note(f"No input has a column of countries, so the country {country} chooses nothing."))
    return notes

"""`read_rates`: reading each input, and aligning their years, ages and stages."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing, unknown
from kinsim.rates import Rates, Stage, StageMatrices
from kinsim.rates.checks import numbers, require_size, whole_number
from kinsim.rates.from_matrices import rates_from_matrices
from kinsim.readers import schedules
from kinsim.readers.age_groups import arrange, parse_ages
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.names import COUNTRY_COLUMNS, FERTILITY_UNITS, MORTALITY_UNITS
from kinsim.readers.schedules import Schedule
from kinsim.readers.sources import Source, in_year, is_array, open_table, select, years_of
from kinsim.readers.stages import Extent, read_matrix, read_moves, stage_places
from kinsim.readers.table import Table, matching

_MORTALITY_COLUMNS = (*MORTALITY_UNITS, "value")
_FERTILITY_COLUMNS = (CONDITIONAL_RATE, *FERTILITY_UNITS, "value")


class _Opener(Protocol):
    def __call__(self, source: Source, role: str, wanted: Sequence[str] = ()) -> Table: ...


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
        step: Years in a step of a stage-only model.
        births: The birth law: `parity`, `bernoulli`, `poisson` or `litter`.
        litter_sizes: Probabilities of 1, 2, ... children in a litter.
        female_share: Share of births that are daughters. By default the table's own, or 1/2.04.
        fertility_scale: Multiply fertility by this.
        mortality_scale: Multiply the hazard of death by this.
    """
    inputs = {"rates": rates, "mortality": mortality, "fertility": fertility, "matu": matu, "matf": matf}
    given = [name for name, source in inputs.items() if source is not None]
    if given not in (["rates"], ["mortality", "fertility"], ["matu", "matf"]):
        found = f", not {' with '.join('--' + name for name in given)}{' alone' * (len(given) == 1)}" * bool(
            given
        )
        raise InputError(f"Give --rates, or --mortality and --fertility, or --matu and --matf{found}.")
    if not (0 < fertility_scale < np.inf and 0 <= mortality_scale < np.inf):
        raise InputError("The fertility scale must be above 0, and the mortality scale 0 or more.")
    year = None if year is None else whole_number(year, "The year")
    opener = partial(open_table, sheet=sheet, encoding=encoding, years=years)
    options = {"births": births, "litter_sizes": litter_sizes, "female_share": female_share, "step": step}
    options = {name: value for name, value in options.items() if value is not None}
    if matu is not None:
        if any(each is not None for each in (transitions, newborn_stages, mothers_ages, year, country)):
            raise InputError(
                "--matu and --matf hold the whole model. Leave out other files, the year and the country."
            )
        built = _stage_only(matu, matf, starting_structure, opener, options)
        return built.scaled(fertility=fertility_scale, mortality=mortality_scale)

    def schedule_of(
        source: Source, role: str, columns: Sequence[str], units: Sequence[str], unit: str | None
    ) -> Any:
        if unit is not None and unit not in units:
            raise unknown(f"{role} unit", unit, units)
        table = select(
            opener(rates if source is None else source, role, columns), country, role == "mortality"
        )
        named = [name for name in columns if name in units]
        column = (
            unit
            if unit and unit in table
            else table.one_of(columns if "value" in table or CONDITIONAL_RATE in table else named, role)
        )
        default = {
            "value": "survival" if role == "mortality" else "asfr",
            CONDITIONAL_RATE: "birth_probability",
        }
        return in_year(table, column, year), column, unit or default.get(column, column)

    deaths = schedules.read_mortality(
        *schedule_of(mortality, "mortality", _MORTALITY_COLUMNS, MORTALITY_UNITS, mortality_unit),
        mortality_scale,
    )
    fertile = schedules.read_fertility(
        *schedule_of(fertility, "fertility", _FERTILITY_COLUMNS, FERTILITY_UNITS, fertility_unit),
        fertility_scale,
    )
    moves = {
        name: in_year(select(opener(source, name, ["to"]), country, about_women=False), "probability", year)
        for name, source in (("transitions", transitions), ("newborn_stages", newborn_stages))
        if source is not None
    }
    notes = _unused(country, year, [deaths.table, fertile.table, *moves.values()])
    arguments = _aligned(deaths, fertile, moves, notes, options.pop("step", None))
    extent = Extent(
        arguments["years"], arguments["survival"].shape[1], arguments["step"], arguments["stages"] or []
    )
    arguments |= _settings(fertile, extent, keep_law="litter_sizes" not in options) | options
    for name, table in moves.items():
        if not extent.stages:
            raise InputError(
                f"{table.source} is about stages, but the rates have none. Give them a stage column."
            )
        arguments[name], more = read_moves(table, extent)
        notes += more
    if starting_structure is not None:
        arguments["starting_structure"] = _starting_structure(starting_structure, opener, extent.stages)
    if mothers_ages is not None:
        arguments["mothers_ages"] = _mothers_ages(opener(mothers_ages, "mothers_ages", ["share"]), extent)
    survival, index = (
        arguments.pop("survival"),
        (slice(None) if extent.years else 0, ..., slice(None) if extent.stages else 0),
    )
    arguments[fertile.unit] = arguments[fertile.unit][index] * fertility_scale
    notes = list(dict.fromkeys([*_origins(deaths, fertile), *deaths.notes, *fertile.notes, *notes]))
    if mortality_scale != 1 and deaths.unit == "mx":  # before the check that anyone lives to give birth
        survival, mortality_scale = np.where(survival > 0, survival**mortality_scale, 0), 1
    return Rates(survival[index], notes=notes, **arguments).scaled(mortality=mortality_scale)


def _origins(deaths: Schedule, fertile: Schedule) -> list[str]:
    def origin(role: str, schedule: Schedule) -> str:
        title = re.split(r"\t|\s*Last modified", schedule.table.title)[0][:70].strip(" ,")
        unit = (
            "conditional rates m, as m / (1 + m/2)" if CONDITIONAL_RATE in schedule.table else schedule.unit
        )
        return f"{role}: {unit} from {schedule.table.source}" + f" ({title})" * bool(title) + "."

    return [origin("Mortality", deaths), origin("Fertility", fertile)]


def _unused(country: str | None, year: int | None, tables: list[Table]) -> list[str]:
    """A choice that no input offers may be a mistake, such as the wrong file."""
    if year is not None and not any("year" in table for table in tables):
        return [f"No input has years, so the year {year} chooses nothing."]
    if country is not None and not any(column in table for table in tables for column in COUNTRY_COLUMNS):
        return [f"No input has a column of countries, so the country {country} chooses nothing."]
    return []


def _aligned(
    deaths: Schedule, fertile: Schedule, moves: Mapping[str, Table], notes: list[str], asked_step: int | None
) -> dict[str, Any]:
    """The arguments of `Rates` that the two schedules give, with arrays `[period, age, stage]`."""
    step = deaths.step if deaths.step == fertile.step else 1
    if step != deaths.step and moves:
        raise InputError("With transitions, mortality and fertility must have the same age groups.")
    stages = _common_stages(deaths, fertile)
    survival, fertility = dict(schedules.by_class(deaths, step)), dict(schedules.by_class(fertile, step))
    n_ages = max(map(len, survival.values()))
    n_fertile = max(len(np.trim_zeros(values, "b")) for values in fertility.values())
    if n_ages == 1:
        step = asked_step or int(_setting(fertile.table, "step") or step)
    elif asked_step not in (None, step):
        raise InputError(f"The ages are {step} years apart, which sets the step. Leave out --step.")
    if len({len(values) for values in survival.values()}) > 1:
        if deaths.stages:
            raise InputError(
                f"{deaths.table.source}: the last age differs between stages or years. Add the missing rows."
            )
        deaths.note("some years end at a younger age than others; their last survival goes on.")
    if n_fertile > n_ages:
        if not any(values[-1] for values in survival.values()):
            raise InputError(
                f"{fertile.table.source} has births at age {(n_fertile - 1) * step}, "
                f"but everyone in {deaths.table.source} has died by {n_ages * step}. Are they for the same population?"
            )
        deaths.note(
            f"it ends at age {(n_ages - 1) * step}, before fertility does; its last survival goes on."
        )
        n_ages = n_fertile + 1
    covered = [(groups.start[0], groups.start[-1] + groups.width[-1]) for groups, _ in fertile.parts.values()]
    first, beyond = min(start for start, _ in covered), max(end for _, end in covered)
    if len(set(covered)) > 1 and deaths.table.source == fertile.table.source and fertile.stages:
        raise InputError(
            f"{fertile.table.source}: the ages differ between stages or years. Add the missing rows."
        )
    if first > 0 or beyond < n_ages * step - step + 1 or len(set(covered)) > 1:
        fertile.note(f"fertility is 0 outside the ages given, {first} to {beyond - 1}.")
    dated = {each.table.source: each.years for each in (deaths, fertile) if each.years}
    dated |= {t.source: np.unique(years_of(t)).tolist() for t in moves.values() if "year" in t}
    years = _common_years(dated, step, notes)
    require_size(len(years or [0]), n_ages, len(stages or [0]))

    def array(schedule: Schedule, parts: Mapping[Any, Floats], mode: Any) -> Floats:
        values = np.empty((len(years or [0]), n_ages, len(stages or [0])))
        labels = schedule.stages and [_same(schedule.stages, stage) for stage in stages or []]
        for period, year in enumerate(years or [None]):
            for place, stage in enumerate(labels or [None] * values.shape[2]):
                part = parts[_latest(schedule.years, year), stage][:n_ages]
                values[period, :, place] = (
                    part if len(part) == n_ages else np.pad(part, (0, n_ages - len(part)), mode)
                )
        return values

    by_parity = deaths.by_parity or fertile.by_parity
    if fertile.unit == "birth_probability" and not by_parity:
        raise InputError(
            f"{fertile.table.source}: birth_probability is by parity. Add a parity column, or give asfr."
        )
    arrays = {
        "survival": array(deaths, survival, "edge"),
        fertile.unit: array(fertile, fertility, "constant"),
    }
    return arrays | {"stages": stages, "by_parity": by_parity, "years": years, "step": step}


def _latest(years: Sequence[int] | None, year: int | None) -> int | None:
    return None if not years or year is None else years[np.searchsorted(years, year, side="right") - 1]


def _same(stages: Sequence[Stage], wanted: Stage) -> Stage | None:
    names = [str(stage) for stage in stages]
    found = matching(names, str(wanted))
    return stages[names.index(found[0])] if len(found) == 1 else None


def _common_stages(deaths: Schedule, fertile: Schedule) -> list[Stage] | None:
    if not (deaths.stages and fertile.stages):
        return deaths.stages or fertile.stages
    if len(deaths.stages) != len(fertile.stages) or any(
        _same(deaths.stages, s) is None for s in fertile.stages
    ):
        raise InputError(
            f"{deaths.table.source} has the stages {listing(deaths.stages, 12)}, but {fertile.table.source} has "
            f"{listing(fertile.stages, 12)}. They must be the same."
        )
    return fertile.stages


def _common_years(dated: Mapping[str, Any], step: int, notes: list[str]) -> list[int] | None:
    """The years that all dated inputs cover. An input with evenly spaced years holds each until its next."""
    if not dated:
        return None
    spans = "; ".join(f"{source} has {listing(years, 8)}" for source, years in dated.items())
    spacing = {source: int(np.diff(years).min()) if len(years) > 1 else 1 for source, years in dated.items()}
    first = max(years[0] for years in dated.values())
    last = min(years[-1] + max(spacing[source] - step, 0) for source, years in dated.items())
    last = min(last, max(years[-1] for years in dated.values()))
    if first > last:
        raise InputError(f"The inputs have no year in common: {spans}.")
    require_size((last - first) // step + 1, 1, 1)
    for source, years in dated.items():
        gaps = [
            a + spacing[source]
            for a, b in zip(years, years[1:], strict=False)
            if b - a > spacing[source] and a < last and b > first
        ]
        if gaps:
            raise InputError(
                f"{source} has no rates for {gaps[0]}. Fill the gap, or choose one --year from: {listing(years)}."
            )
        if len(years) > 1 and spacing[source] != step:
            notes.append(
                f"{source}: its years are {spacing[source]} apart; each step of {step} takes the latest."
            )
    if len({(years[0], years[-1]) for years in dated.values()}) > 1:
        notes.append(f"Only the years in common are used, {first} to {last}: {spans}.")
    return list(range(first, last + 1, step))


def _setting(table: Table, name: str) -> Any:
    """The one value of a column that holds a setting, or None."""
    if name not in table:
        return None
    column = table.cells[name]
    table.refuse(column.ne_missing(column[0]), name, "It must be the same in every row.")
    return table.numbers(name)[0] if name == "step" else column[0]


def _settings(fertile: Schedule, extent: Extent, keep_law: bool) -> dict[str, Any]:
    """The further columns that `write_rates` adds, so that one file holds a whole model."""
    table, settings = fertile.table, dict[str, Any]()

    def column(name: str) -> Floats:
        values = table.numbers(name)
        parts = [
            [fertile.parts[_latest(fertile.years, year), stage][0].rows for stage in fertile.stages or [None]]
            for year in extent.years or [None]
        ]
        if any(len(rows) != extent.n_ages for part in parts for rows in part):
            raise InputError(f"{table.source}: a column {name} needs a row for every age class.")
        return values[np.array(parts)].swapaxes(1, 2)

    if "female_share" in table:
        shares, years = (
            table.numbers("female_share"),
            years_of(table) if fertile.years else np.zeros(len(table)),
        )
        first = shares[np.unique(years, return_index=True)[1]]
        table.refuse(
            shares != first[np.unique(years, return_inverse=True)[1]],
            "female_share",
            "Give one for each year.",
        )
        settings["female_share"] = (
            first[np.searchsorted(fertile.years, extent.years, "right") - 1]
            if fertile.years and extent.years
            else first
        )
    if (law := _setting(table, "birth_law")) and keep_law:
        settings["births"] = law.lower()
    if sizes := _setting(table, "litter_sizes"):
        settings["litter_sizes"] = numbers(sizes.replace(",", ".").split(), f"{table.source}: litter_sizes")
    if "starting_structure" in table:
        settings["starting_structure"] = column("starting_structure")[0, 0]
    if "mothers_ages" in table:
        settings["mothers_ages"] = column("mothers_ages")[0, :, 0]
    for prefix, name in (("to:", "transitions"), ("newborn:", "newborn_stages")):
        if names := [each for each in table.cells.columns if each.startswith(prefix)]:
            targets = [_same(extent.stages, each.removeprefix(prefix)) for each in names]
            if None in targets or len(set(targets)) < len(targets):
                raise InputError(
                    f"{table.source}: each column {prefix}... must name one of: {listing(extent.stages)}."
                )
            n_stages = len(extent.stages)
            target = np.repeat([list(extent.stages).index(each) for each in targets], n_stages)  # type: ignore[arg-type]
            values = np.concatenate([column(each) for each in names], axis=2)
            settings[name] = StageMatrices.from_edges(
                np.tile(np.arange(n_stages), len(names)), target, values, n_stages
            )
    return settings


def _starting_structure(source: Source, opener: _Opener, stages: Sequence[Stage]) -> Any:
    if is_array(source) or (isinstance(source, Mapping) and "share" not in source):
        return source
    table = opener(source, "starting_structure", ["share"])
    return np.bincount(stage_places(table, "stage", stages), table.numbers("share"), minlength=len(stages))


def _mothers_ages(table: Table, extent: Extent) -> Floats:
    column = table.one_of(["share", "probability", "value"], "the share of mothers")
    shares = table.numbers(column)
    table.refuse(shares < 0, column, "It cannot be negative.")
    groups = arrange(table, parse_ages(table), np.arange(len(table)), np.ones(len(table), dtype=bool), "")
    by_year = np.repeat(shares[groups.rows] / groups.width, groups.width)
    classes = np.minimum((groups.start[0] + np.arange(len(by_year))) // extent.step, extent.n_ages - 1)
    return np.bincount(classes, by_year, minlength=extent.n_ages)


def _stage_only(matu: Source, matf: Source, start: Source, opener: _Opener, options: dict[str, Any]) -> Rates:
    def matrix(source: Source, role: str) -> tuple[Floats, list[Stage] | None, str]:
        if is_array(source) or hasattr(source, "toarray"):
            return numbers(source, role), None, role
        table = opener(source, role)
        return *read_matrix(table), table.source

    (survival, stages, survival_name), (fertility, others, fertility_name) = (
        matrix(matu, "matu"),
        matrix(matf, "matf"),
    )
    if stages and others:
        order = [_same(others, stage) for stage in stages]
        if None in order or len(others) != len(stages):
            raise InputError(
                f"{survival_name} has the stages {listing(stages)}, but {fertility_name} has {listing(others)}."
            )
        places = [others.index(stage) for stage in order]  # type: ignore[arg-type]
        fertility = fertility[places][:, places]
    stages = stages or others or list(range(1, len(survival) + 1))
    if start is not None:
        options["starting_structure"] = _starting_structure(start, opener, stages)
    note = (
        f"Stage-only model from {survival_name} and {fertility_name}, read as [to, from]; F counts daughters."
    )
    try:
        return rates_from_matrices(survival, fertility, stages=stages, notes=[note], **options)
    except InputError as error:
        raise InputError(f"{survival_name} and {fertility_name}: {error}") from None

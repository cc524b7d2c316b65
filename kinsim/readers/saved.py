"""One tidy table for a whole model: writing it, and reading the columns that only such a table has."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.checks import numbers, whole_number
from kinsim.errors import InputError, listing
from kinsim.files import replacing, write_csv
from kinsim.rates import Rates, Stage, StageMatrices
from kinsim.rates.given.differences import NUMBERS_OF_DIFFERENCES
from kinsim.rates.given.unions import STYLISED
from kinsim.readers.cells.names import CAUSE_PREFIX, MATRIX_PREFIXES, PATTERN_PREFIX, UNION_PREFIX
from kinsim.readers.layout.rows import years_of
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.alignment import Extent, latest, places_among
from kinsim.readers.schedules.schedule import Schedule
from kinsim.sexes import FEMALE, MALE, SEXES

FORMAT_VERSION = 3  # rates are written in the first format that can hold them
_OF_COUPLES = ("single_fertility", "separation_scale", "father_age_gap")
_COUNTED = ("women_counted", "men_counted")


def write_rates(rates: Rates, path: str | Path, *, overwrite: bool = False) -> None:
    """Write rates, with their transitions and birth law, to a `.csv` or `.parquet` file."""
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"Cannot write rates to {path}. End its name in .csv or .parquet.")
    with replacing(Path(path), overwrite) as temporary:
        if Path(path).suffix.lower() == ".parquet":
            _tidy(rates).write_parquet(temporary)
        else:
            write_csv(_tidy(rates), temporary)


def _tidy(rates: Rates) -> pl.DataFrame:
    """A row for each sex, year, age and stage."""
    rows = pl.concat(_rows_of_sex(rates, sex) for sex in range(rates.n_sexes))
    is_plain = (
        rates.n_sexes == 1 and not (_columns_of_hidden_stages(rates) or rates.causes) and rates.population is None
    )
    needs_the_latest = rates.has_couples or rates.differences.infertile
    return rows.with_columns(format_version=FORMAT_VERSION if needs_the_latest else 1 if is_plain else 2)


def _columns_of_couples(rates: Rates) -> dict[str, Any]:
    """Stylised unions have only their settings."""
    if (unions := rates.unions) is None:
        return {}
    settings = (unions.single_fertility, unions.separation_scale, unions.usual_gap)
    columns: dict[str, Any] = dict(zip(_OF_COUPLES, settings, strict=True))
    if unions.age_gaps:
        columns["age_gaps"] = " ".join(f"gap{gap}={weight!r}" for gap, weight in unions.age_gaps.items())
    by_row = {name: np.repeat(values.ravel(), rates.n_stages) for name, values in unions.columns.items()}
    return columns | {UNION_PREFIX + name: values for name, values in by_row.items()}


def _columns_of_hidden_stages(rates: Rates) -> dict[str, Any]:
    columns = {name: value for name in NUMBERS_OF_DIFFERENCES if (value := getattr(rates.differences, name))}
    columns |= {"census": rates.census} if rates.census != "pre" else {}
    if (pattern := rates.differences.parity_pattern) is not None:
        for parity in range(pattern.shape[-1]):
            columns[f"{PATTERN_PREFIX}{parity}"] = np.repeat(pattern[..., parity].ravel(), rates.n_stages)
    return columns


def _rows_of_sex(rates: Rates, sex: int) -> pl.DataFrame:
    own = rates.by_sex[sex]
    period, age, stage = np.indices(own.survival.shape).reshape(3, -1)
    columns: dict[str, Any] = {"sex": SEXES[sex]} if rates.n_sexes > 1 else {}
    columns |= {"year": rates.calendar.year_at(period)} if rates.years else {}
    columns["age"] = age * rates.step
    if rates.stages:
        columns["parity" if rates.by_parity else "stage"] = rates.states.stage_column(stage)
    columns |= {"survival": own.survival.ravel(), rates.fertility_unit: own.fertility.ravel()}
    columns |= {"female_share": rates.female_share[period], "birth_law": rates.births}
    if rates.n_sexes > 1:
        is_borrowed = rates.borrowed_male_fertility | (rates.men_as_given.male_fertility is None)
        columns |= {"two_sex": 1, "borrowed": is_borrowed[period] * int(sex == MALE)}
    if rates.n_ages == 1:
        columns["step"] = rates.step
    if rates.litter_sizes is not None:
        columns["litter_sizes"] = " ".join(map(repr, rates.litter_sizes.tolist()))
    if rates.starting_structure is not None:
        columns["starting_structure"] = rates.starting_structure[stage]
    if rates.causes:
        columns |= {f"{CAUSE_PREFIX}{name}": shares[period, age] for name, shares in rates.causes.of_sex(sex).items()}
    if rates.population is not None:
        counts = zip(_COUNTED, rates.population[period, age].T, strict=True)
        columns |= {name: of_sex for name, of_sex in counts if not np.isnan(of_sex).any()}
    if rates.measured_mothers_ages is not None:
        columns["mothers_ages"] = rates.measured_mothers_ages[age]
    if rates.stages and not rates.by_parity:
        columns["stage_order"] = stage + 1
        columns |= _matrix_columns("to:", own.transitions, [each.transitions for each in rates.by_sex], rates.stages)
        columns |= _matrix_columns("newborn:", rates.newborn_stages, [rates.newborn_stages], rates.stages)
    return pl.DataFrame(columns | _columns_of_hidden_stages(rates) | _columns_of_couples(rates))


def _matrix_columns(
    prefix: str, matrices: StageMatrices, of_each_sex: Sequence[StageMatrices], stages: Sequence[Stage]
) -> dict[str, Floats]:
    """A column for each stage that anyone can arrive in, unless everyone stays where they are."""
    if all((each.source == each.target).all() and (each.column_sums() == 1).all() for each in of_each_sex):
        return {}
    targets = np.unique(np.concatenate([each.target for each in of_each_sex]))
    into = (matrices.total(matrices.values * (matrices.target == target), matrices.source) for target in targets)
    return {f"{prefix}{stages[target]}": values.ravel() for target, values in zip(targets, into, strict=True)}


def _setting(table: Table, name: str) -> str | None:
    """The one value of a column that holds a setting."""
    if name not in table:
        return None
    column = table.cells[name]
    table.refuse(column.ne_missing(column[0]), name, "It must be the same in every row.")
    return column[0]


def saved_step(table: Table) -> int | None:
    return whole_number(table.numbers("step")[0], f"{table.source}: step", 1) if _setting(table, "step") else None


def is_saved_with_men(table: Table) -> bool:
    return (_setting(table, "two_sex") or "0").lower() in ("1", "1.0", "true")


def has_stage_matrices(table: Table) -> bool:
    return any(column.startswith(MATRIX_PREFIXES) for column in table.cells.columns)


def saved_settings(schedule: Schedule, extent: Extent, keep_law: bool) -> dict[str, Any]:
    """The arguments of `Rates` that a table holds beyond survival and fertility."""
    table, settings = schedule.table, dict[str, Any]()
    if _setting(table, "format_version") and table.numbers("format_version")[0] > FORMAT_VERSION:
        raise InputError(f"{table.source} was written by a newer kinsim. Upgrade to read it.")
    if "female_share" in table:
        settings["female_share"] = _female_share(schedule, extent)
    if (law := _setting(table, "birth_law")) and keep_law:
        settings["births"] = law.lower()
    if sizes := _setting(table, "litter_sizes"):
        settings["litter_sizes"] = numbers(sizes.replace(",", ".").split(), f"{table.source}: litter_sizes")
    if "starting_structure" in table:
        settings["starting_structure"] = _by_state(schedule, extent, "starting_structure")[0, 0]
    if "mothers_ages" in table:
        settings["mothers_ages"] = _by_state(schedule, extent, "mothers_ages")[0, :, 0]
    settings |= {name: table.numbers(name)[0] for name in NUMBERS_OF_DIFFERENCES if _setting(table, name)}
    if census := _setting(table, "census"):
        settings["census"] = census.lower()
    if causes := _saved_causes(schedule, extent):
        settings["causes"] = causes
    if "format_version" in table and _COUNTED[FEMALE] in table:
        women = _by_state(schedule, extent, _COUNTED[FEMALE])[..., 0]
        men = _by_state(schedule, extent, _COUNTED[MALE])[..., 0] if _COUNTED[MALE] in table else women * np.nan
        settings["population"] = np.stack([women, men], axis=-1)
    if n_parities := sum(column.startswith(PATTERN_PREFIX) for column in table.cells.columns):
        ratios = [_by_state(schedule, extent, f"{PATTERN_PREFIX}{parity}")[..., 0] for parity in range(n_parities)]
        settings["parity_pattern"] = np.stack(ratios, axis=-1)
    return settings | _saved_matrices(schedule, extent, {"to:": "transitions", "newborn:": "newborn_stages"})


def saved_couples(schedule: Schedule, extent: Extent) -> dict[str, Any]:
    """Those for couples, if it was saved with any."""
    table = schedule.table
    if not all(_setting(table, name) for name in ("format_version", *_OF_COUPLES)):
        return {}
    settings: dict[str, Any] = {name: table.numbers(name)[0] for name in _OF_COUPLES}
    if gaps := _setting(table, "age_gaps"):
        pairs = numbers(re.sub("gap|=", " ", gaps.replace(",", ".")).split(), f"{table.source}: age_gaps")
        if len(pairs) % 2:
            raise InputError(f"{table.source}: age_gaps is {gaps!r}. Write it as gap0=0.4 gap3=0.6.")
        settings["age_gaps"] = dict(pairs.reshape(-1, 2).tolist())
    names = [column for column in table.cells.columns if column.startswith(UNION_PREFIX)]
    columns = {name.removeprefix(UNION_PREFIX): _by_state(schedule, extent, name)[..., 0] for name in names}
    return settings | {"couples": columns or STYLISED}


def saved_of_men(schedule: Schedule, extent: Extent, of_women: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the men's rows hold."""
    settings: dict[str, Any] = _saved_matrices(schedule, extent, {"to:": "male_transitions"})
    if (causes := _saved_causes(schedule, extent)) and "male_causes" not in of_women:
        settings["male_causes"] = causes
    if "borrowed" in schedule.table:
        settings["borrowed_male_fertility"] = _by_state(schedule, extent, "borrowed")[:, 0, 0] > 0
    return settings


def _saved_causes(schedule: Schedule, extent: Extent) -> dict[str, Floats]:
    columns = [column for column in schedule.table.cells.columns if column.startswith(CAUSE_PREFIX)]
    return {column.removeprefix(CAUSE_PREFIX): _by_state(schedule, extent, column)[..., 0] for column in columns}


def _saved_matrices(schedule: Schedule, extent: Extent, names_by_prefix: dict[str, str]) -> dict[str, Any]:
    table, settings = schedule.table, {}
    for prefix, name in names_by_prefix.items():
        if columns := [column for column in table.cells.columns if column.startswith(prefix)]:
            targets = places_among(extent.stages, [column.removeprefix(prefix) for column in columns])
            if targets is None:
                raise InputError(f"{table.source}: each column {prefix}... must name one of: {listing(extent.stages)}.")
            stages = np.arange(len(extent.stages))
            values = np.concatenate([_by_state(schedule, extent, column) for column in columns], axis=2)
            source, target = np.tile(stages, len(columns)), np.repeat(targets, len(stages))
            settings[name] = StageMatrices.from_edges(source, target, values, len(stages))
    return settings


def _female_share(schedule: Schedule, extent: Extent) -> list[float]:
    table = schedule.table
    shares = table.numbers("female_share")
    years = years_of(table).tolist() if schedule.years else [None] * len(table)
    by_year = dict(zip(years, shares, strict=True))
    table.refuse(shares != [by_year[year] for year in years], "female_share", "Give one for each year.")
    return [by_year[latest(schedule.years, year)] for year in extent.periods]


def _by_state(schedule: Schedule, extent: Extent, column: str) -> Floats:
    """A column as an array `[period, age, stage]`."""
    rows = [
        [schedule.parts[latest(schedule.years, year), stage][0].rows for stage in schedule.stage_keys]
        for year in extent.periods
    ]
    if any(len(by_age) != extent.n_ages for by_stage in rows for by_age in by_stage):
        raise InputError(f"{schedule.table.source}: a column {column} needs a row for every age class.")
    return schedule.table.numbers(column)[np.array(rows)].swapaxes(1, 2)

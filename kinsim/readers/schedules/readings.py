"""What was read from a table: its rows, its columns with their meanings, and a figure that its owner would know."""

import re
import textwrap
from collections.abc import Callable, Sequence

import numpy as np

from kinsim.errors import InputError, listing
from kinsim.notes import Reading
from kinsim.rates.basics.layout import Layout
from kinsim.readers.cells.names import FECUNDITY, MORTALITY_UNITS, year_in
from kinsim.readers.layout import rows
from kinsim.readers.layout.table import CONDITIONAL_RATE, Table
from kinsim.readers.schedules.schedule import Schedule, part_by_class
from kinsim.sexes import PEOPLE, SEXES
from kinsim.vocabulary.ages import AgeGroup, parse_age

MEANINGS = {
    "survival": "the probability of surviving",
    "qx": "the probability of dying",
    "mx": "the death rate",
    "lx": "the survivors",
    "asfr": "births a year",
    "daughters": "daughters in a step",
    "birth_probability": "the probability of a birth",
    FECUNDITY: "daughters of each female who reaches the age",
    CONDITIONAL_RATE: "births a year, by birth order",
    "population": "people",
    "share": "shares",
    "deaths": "numbers of deaths",
    "total": "all deaths",
}
_KEYS = ("year", "age", "sex", "stage", "parity", "cause", "from", "to")
_ABOUT_A_TABLE = re.compile(
    r"\d|table|rate|period|fertility|mortality|population|male|\bmen|women|sex|total|\bages?\b", re.IGNORECASE
)


def reading_of(
    table: Table, meanings: dict[str, str], figure: str, role: str = "", keys: Sequence[str] = _KEYS
) -> Reading:
    """`meanings` has the columns of values that were used, each with a name of kinsim's or its meaning in words."""
    _require_units_used(table, list(meanings))
    used = {key: f"the {key}" for key in keys if key in table and table.header.get(key)} | meanings
    columns = (_column_in_words(table, column, MEANINGS.get(meaning, meaning)) for column, meaning in used.items())
    file = re.sub(r"^The (?=[\w ]+ table$)", "the ", table.source)
    if meanings and (first := next(iter(meanings))) in table and "age" in table:
        table = table.with_cells(table.cells.filter(~table.is_missing(first)))
    role = (role or table.role).replace("_", " ")
    from_birth = role.endswith(("mortality", "population", "causes"))
    return Reading(role, file, rows_in_words(table, from_birth), "; ".join(columns), figure)


def _require_units_used(table: Table, columns: Sequence[str]) -> None:
    """A key that has no effect is a misunderstanding."""
    file, units = table.file, [table.unit_of(column) for column in columns]
    if file.per and not any(per == file.per for per, _ in units):
        raise InputError(f"{table.source}: per is for rates, and none are read here. Leave it out. Counts take times.")
    if file.times and not any(times == file.times for _, times in units):
        raise InputError(f"{table.source}: times is for counts, and none are read here. Leave it out. Rates take per.")
    if file.time and table.role not in ("pedigree", "unions"):
        raise InputError(f"{table.source}: the key time is for pedigrees. Leave it out.")


def _column_in_words(table: Table, column: str, meaning: str) -> str:
    written = table.made_of.get(column) or table.header.get(column) or "a column without a header"
    per, times = table.unit_of(column)
    unit = f", per {per:,.10g}" * (per != 1) + f", in units of {times:,.10g}" * (times != 1)
    return written if f"the {written.lower()}" == meaning else f"{written} as {meaning}{unit}"


def rows_in_words(table: Table, from_birth: bool) -> str:
    """A title shows up a wrong country or sex, where no column does."""
    parts = [name] if rows.country_columns(table) and (name := population_named(table, with_code=True)) else []
    if not parts and (title := _heading(table)):
        parts.append(f'"{textwrap.shorten(title, 70, placeholder=" ...").strip(" ,")}"')
    parts += [f"{column} {value}" for column, value in table.file.where.items() if value not in parts]
    parts += [
        f"{key} {table.cells[key][0]}"
        for key in ("variant", "trajectory")
        if key in table and key not in table.file.where
    ]
    if "sex" in table and len(sexes := rows.sexes_in(table)) < len(SEXES):
        parts += [PEOPLE[sex] for sex in sexes]
    if years := sorted(
        (label for label in _labels(table, "year") if year_in(label)), key=lambda label: year_in(label) or 0
    ):
        parts.append(" to ".join(dict.fromkeys([years[0], years[-1]])))
    if ages := [group for label in _labels(table, "age") if (group := parse_age(label))]:
        parts.append(_ages_in_words(ages, from_birth))
    return ", ".join(parts) or f"all {len(table):,}"


def _labels(table: Table, column: str) -> list[str]:
    return table.cells[column].drop_nulls().unique().to_list() if column in table else []


def _ages_in_words(groups: Sequence[AgeGroup], from_birth: bool) -> str:
    """Unless it is `from_birth`, a first group such as `12-` counts as that age."""
    starts = [group.first or (0 if from_birth or group.first == 0 else group.last) for group in groups]
    oldest = max(groups, key=lambda group: group.first or 0)
    return f"ages {min(start or 0 for start in starts)} to {f'{oldest.first}+' if oldest.last is None else oldest.last}"


def _heading(table: Table) -> str:
    return re.split(r"\t|\s*Last modified", table.title)[0]


def population_named(table: Table, with_code: bool = False) -> str:
    """By the columns of countries, or else by a part of the title that is not about the table itself."""
    columns = rows.names_of_countries(table)
    named = [
        column
        for column in columns
        if not column.startswith("#")
        or re.search("^name$|countr|location", table.header.get(column, ""), re.IGNORECASE)
    ]
    labels = [table.cells[column][0] or "" for column in named]
    parts = [part.strip() for part in _heading(table).split(",")]
    in_title = [part for part in parts if len(parts) > 1 and len(part) <= 40 and not _ABOUT_A_TABLE.search(part)][:1]
    name = max((label for label in labels if not label.isdigit()), key=len, default="")
    if in_title and len(name) <= 3:  # a code at most
        name = max(name, in_title[0], key=len)
    code = next((label for label in labels if label.isdigit()), "")
    return (f"{name} (code {code})" if name else f"country {code}") if with_code and code else name


# The figures of rates


def in_first_and_last(years: Sequence[int | None], figure: Callable[[int | None], str]) -> str:
    ends = list(dict.fromkeys([*years[:1], *years[-1:]])) or [None]
    return figure(ends[0]) if len(ends) == 1 else " and ".join(f"{figure(year)} in {year}" for year in ends)


def figure_of(schedule: Schedule) -> str:
    """The life expectancy or the TFR. Each stage has its own, as if nobody moved."""
    is_mortality = schedule.unit in MORTALITY_UNITS
    name = "life expectancy" if is_mortality else "lifetime daughters" if schedule.unit == "daughters" else "TFR"

    def in_year(year: int | None) -> str:
        levels = levels_of(schedule, year)
        return " to ".join(
            dict.fromkeys(f"{level:.{1 if is_mortality else 2}f}" for level in (min(levels), max(levels)))
        )

    by_stage = ", by stage" * bool(schedule.stages and not schedule.by_parity)
    return f"{name} {in_first_and_last(schedule.years or [None], in_year)}{by_stage}"


def levels_of(schedule: Schedule, year: int | None) -> list[float]:
    """The life expectancy, or the births of a woman who lives through the listed ages, in each stage."""
    step, parts = schedule.step, [schedule.parts[year, stage] for stage in schedule.stage_keys]
    if schedule.unit in MORTALITY_UNITS:
        return [years_lived(part_by_class(schedule, (year, stage), step), step) for stage in schedule.stage_keys]
    is_per_year = schedule.unit == "asfr"
    if not schedule.by_parity or len({len(values) for _, values in parts}) > 1:
        return [float(values @ groups.width if is_per_year else values.sum()) for groups, values in parts]
    women, next_parity, births = np.eye(len(parts))[0], Layout.of(parity=len(parts)).advanced("parity"), 0.0
    for chances in np.column_stack([values * (groups.width if is_per_year else 1) for groups, values in parts]):
        bearing = women * chances
        births += bearing.sum()
        women = women - bearing + np.bincount(next_parity, bearing, len(women))
    return [births]


def years_lived(survival: np.ndarray, step: int) -> float:
    """With deaths in the middle of their step, and the last survival going on."""
    reaching = np.append(1, survival.cumprod()[:-1])
    in_last_class = reaching[-1] / (1 - survival[-1]) if survival[-1] < 1 else np.inf if reaching[-1] else 0
    return float(reaching[:-1].sum() + in_last_class - 0.5) * step


def shares_in_words(shares: dict[str, float]) -> str:
    largest_first = sorted(shares.items(), key=lambda item: -item[1])
    return listing([f"{name} {100 * share:.3g}%" for name, share in largest_first], most=6)

"""Causes of death as studies have them: all of them, or a few against all deaths, as counts, rates or shares.

Only each cause's share of the deaths at an age matters. So what has to be settled is whether the causes are all
there are and, if they are not, what they are a part of. The rest is then the cause `other`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.errors import InputError
from kinsim.file_keys import File
from kinsim.notes import Note, Reading, warning
from kinsim.rates.given.causes import ByCause
from kinsim.readers.cells.grids import NUMBER
from kinsim.readers.layout.rows import last_years
from kinsim.readers.layout.sources import Source, TableOpener
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.alignment import Extent, notes_on_years
from kinsim.readers.schedules.readings import reading_of, shares_in_words
from kinsim.readers.supplements.cause_tables import CauseTable, says_rates

OTHER = "other"
WANTED = ("cause", "age")
_THE_REST = re.compile(r"(n[ _])?(all[ _])?(others?|rest|remainder|remaining|residual)([ _](causes?|deaths))?")
_MOST_OF_THE_DEATHS = (0.8, 1.25)
_MOST_OF_ANOTHER_TABLE = 5  # the rates of another year or country can be this many times the life table's
_ROUNDING = 0.02


class ReadCauses(NamedTuple):
    of_women: ByCause
    of_men: ByCause | None
    notes: list[Note]
    readings: list[Reading]
    tables: list[Table]


class LifeTable(NamedTuple):
    """One sex's, by `[period, age class]`."""

    hazard: Floats  # per year. The age that closes the table has that of the age before.
    deaths: Floats  # of a newborn

    @classmethod
    def of(cls, survival: Floats, step: int) -> "LifeTable":
        survival = survival.mean(axis=-1)
        last_survived = np.maximum.accumulate(np.where(survival > 0, np.arange(survival.shape[1]), 0), axis=1)
        hazard = -np.log(np.take_along_axis(survival, last_survived, axis=1).clip(1e-300)) / step
        reaching = np.insert(survival.cumprod(axis=1)[:, :-1], 0, 1, axis=1)
        return cls(hazard, -np.diff(reaching, axis=1, append=0))

    def share_explained(self, rates: Floats) -> float:
        """Of its deaths, in the period that the rates fit best."""
        shares = (self.deaths * divide(rates, self.hazard)).sum(axis=1)
        return float(shares[np.abs(np.log(shares.clip(1e-300))).argmin()])

    def can_hold(self, rates: Floats) -> bool:
        """Whether they are below its own at nearly all ages, in any period."""
        return bool((rates > self.hazard).mean(axis=1).min() < 0.1)


def read_causes(
    sources: Source, opener: TableOpener, extent: Extent, year: int | None, survival_by_sex: Sequence[Floats]
) -> ReadCauses:
    if isinstance(sources, Mapping) and "age" not in sources and File.of(sources).path is None:
        return ReadCauses(sources, None, [], [], [])
    tables = opener.tables_by_sex(sources, "causes", WANTED)
    by_sex: list[ByCause] = []
    notes: list[Note] = []
    readings = []
    is_exposure_used = None
    for table, survival in zip(tables.values(), survival_by_sex, strict=False):
        given, life_table = CauseTable.of(table, extent, year), LifeTable.of(survival, extent.step)
        if is_exposure_used is None:  # one decision for both sexes
            is_exposure_used = _is_exposure_used(given, life_table, notes)
        causes, meaning = _all_causes(given, life_table, is_exposure_used, notes)
        by_sex.append(causes)
        notes.extend([*table.notes, *notes_on_years(table.source, last_years(given.table), extent)])
        meanings = {given.column: meaning} | {
            column: name for column, name in given.meanings.items() if name != "exposure" or is_exposure_used
        }
        readings.append(reading_of(given.table, meanings, _figure(causes, given, life_table)))
    if len(tables) < len(survival_by_sex):
        notes.append(Note(f"{table.source}: men have the same shares of causes as women."))
    for unused in list(tables.values())[len(survival_by_sex) :]:
        notes.extend([Note(f"{unused.source} is not used, as men are not followed.")] * (unused.file != table.file))
    return ReadCauses(by_sex[0], by_sex[1] if by_sex[1:] else None, notes, readings, list(tables.values()))


def _is_exposure_used(given: CauseTable, life_table: LifeTable, notes: list[Note]) -> bool:
    """Counts with an exposure and no total are death rates, unless they are plainly all the deaths."""
    if given.exposure is None or given.total is not None or _has_the_rest(given.names):
        return False
    table, rates = given.table, divide(given.values.sum(axis=-1), given.exposure)
    if len(given.names) == 1 or "exposure" in table.stated:
        return True
    explained = life_table.share_explained(rates)
    if explained >= _MOST_OF_THE_DEATHS[0] or _sum_of_the_others(given) is not None:
        return False
    if life_table.can_hold(rates):
        return True
    column = table.written(next(column for column, name in given.meanings.items() if name == "exposure"))
    text = (
        f"{table.source}: its causes are taken as all deaths. Over {column} they would be {explained:.0%} of the life "
        "table's, but more than all at some ages. If it lacks other causes, give it as "
        f"{table.advice(columns={'exposure': column})}"
    )
    notes.append(warning(text))
    return False


def _all_causes(
    given: CauseTable, life_table: LifeTable, is_exposure_used: bool, notes: list[Note]
) -> tuple[dict[str, Floats], str]:
    """The values of each cause, with `other` if they leave a rest. Also what they were taken to be."""
    source, names, values, total = given.table.source, given.names, given.values, given.total
    kind = _kind_of_values(given)
    if total is None and (place := _sum_of_the_others(given)) is not None:
        notes.append(Note(f"{source}: {names[place]} is the sum of the other causes, so it is taken as their total."))
        names, values, total = [*names[:place], *names[place + 1 :]], np.delete(values, place, -1), values[..., place]
    if total is not None:
        _require_within(given, values, total)
    elif kind == "deaths" and not is_exposure_used:
        if len(names) == 1:
            raise _one_cause_alone(given)
        notes += [] if _has_the_rest(names) else [_on_the_missing_total(given)]
    elif kind == "share":
        total = _total_of_shares(given)
    else:
        values = (
            divide(values, given.exposure[..., None]) if is_exposure_used and given.exposure is not None else values
        )
        total = _total_of_rates(given, values, life_table, notes)
        kind = "mx" if kind == "value" and total is not None else kind
    meaning = {"mx": "death rates", "qx": "probabilities of dying", "value": "each cause's part"}.get(kind, kind)
    return _with_the_rest(dict(zip(names, np.moveaxis(values, -1, 0), strict=True)), total, given), meaning


def _kind_of_values(given: CauseTable) -> str:
    """Where their column does not say, a unit or their sum may. `value` is left for those that may be anything."""
    if given.column != "value" or given.is_counts:
        return "deaths" if given.is_counts else given.column
    per = given.table.unit_of("value")[0]
    sums = given.values.sum(axis=-1)[given.is_covered]
    if per == 100 or given.table.cells["value"].str.ends_with("%").any() or _are_wholes(sums):
        return "share"
    return "mx" if per > 1 else "value"


def _are_wholes(sums: Floats) -> bool:
    return any(np.allclose(sums, whole, rtol=_ROUNDING) for whole in (1, 100))


def _has_the_rest(names: Sequence[str]) -> bool:
    return any(_THE_REST.fullmatch(name.lower()) for name in names)


def _sum_of_the_others(given: CauseTable) -> int | None:
    """The place of a cause that is that at every age. A half of all deaths is no total, if it is given as a share."""
    values, sums = given.values, given.values.sum(axis=-1)
    place = int(values.sum(axis=(0, 1)).argmax())
    if (
        len(given.names) < 3
        or _has_the_rest([given.names[place]])
        or np.allclose(sums[given.is_covered], 1, rtol=_ROUNDING)
    ):
        return None
    is_sum = np.allclose(2 * values[..., place], sums, rtol=1e-9 if given.is_counts else 1e-3, atol=0)
    return place if is_sum and sums.any() else None


def _require_within(given: CauseTable, values: Floats, total: Floats) -> None:
    """Summed over all ages, so that small numbers may be rounded."""
    excess = (values.sum(axis=-1) - total).clip(min=0)
    if (excess.sum(axis=1) > _ROUNDING * total.sum(axis=1)).any():
        largest = given.names[int(given.values.sum(axis=(0, 1)).argmax())]
        raise InputError(
            f"{given.table.source}: its causes add up to {values.sum() / (total.sum() or 1):.3g} times its total. "
            f"Remove any that is part of another, or that holds others, as {largest} may. "
            "Check too that the total has every age."
        )


def _one_cause_alone(given: CauseTable) -> InputError:
    table = given.table
    remedy = "Add a column total or exposure"
    if others := [column for column in table.unknown_numbers() if column != given.column]:
        column = table.written(others[0])
        remedy += f" or, if {column} is all deaths, give {table.advice(columns={'total': column})}"
    return InputError(
        f"{table.source} has the deaths of one cause, {given.names[0]}, and nothing to make a share of them. {remedy}"
        + "." * (not others)
    )


def _on_the_missing_total(given: CauseTable) -> Note:
    """A cause of an unknown name may be it."""
    table, place = given.table, int(given.values.sum(axis=(0, 1)).argmax())
    _require_no_unused_total(given)
    text = f"{table.source} has no total, so its causes are taken as all deaths."
    if (2 * given.values[..., place] < given.values.sum(axis=-1)).any():
        return Note(text)
    advice = table.advice(labels={given.names[place]: "total"})
    return Note(f"{text} If {given.names[place]} is the total, give {advice}", is_warning=len(given.names) > 2)


def _require_no_unused_total(given: CauseTable) -> None:
    """A column of unknown name that has one number for each age, above that of every cause."""
    table = given.table
    keys = [key for key in ("age", "year") if key in table]
    for column in table.unknown_numbers() if given.column not in table.stated else ():
        cells, n_ages = table.cells[column], table.cells.select(keys).n_unique()
        is_by_age = cells.n_unique() > 1 and table.cells.select(*keys, column).n_unique() == n_ages
        if is_by_age and cells.str.contains(NUMBER).all(ignore_nulls=False):
            as_total, as_people = (table.advice(columns={key: table.written(column)}) for key in ("total", "exposure"))
            if (table.numbers(column) >= table.numbers(given.column)).all():
                raise InputError(
                    f"{table.source}: if {table.written(column)} is all deaths, give {as_total} or, if it is the "
                    f"people, {as_people} or, if the causes are all there are, {_as_all_deaths(given)}"
                )


def _total_of_shares(given: CauseTable) -> Floats | None:
    """Shares that fall short of 1 leave a rest. Those that make a whole need no total."""
    sums = given.values.sum(axis=-1)[given.is_covered]
    if _has_the_rest(given.names) or _are_wholes(sums):
        return None
    if sums.max() > 1 + _ROUNDING:
        table = given.table
        raise InputError(
            f"{table.source}: the shares of an age sum to {sums.max():.4g}. If they are per cent of all deaths, give "
            f"{table.advice(per=100)}"
            + f" or, if they are weights of all the causes, {_as_all_deaths(given)}"
            * ("cause" in table.header)
        )
    return 1.0 * given.is_covered


def _as_all_deaths(given: CauseTable) -> str:
    return given.table.advice(columns={"deaths": given.table.written(given.column)})


def _total_of_rates(given: CauseTable, rates: Floats, life_table: LifeTable, notes: list[Note]) -> Floats | None:
    """The life table's own rates, if the causes explain only some of its deaths."""
    table, sums, is_one = given.table, rates.sum(axis=-1), len(given.names) == 1
    explained, (least, most) = life_table.share_explained(sums), _MOST_OF_THE_DEATHS
    are_rates = _kind_of_values(given) != "value"
    if (explained < least or (is_one and explained <= most)) and (are_rates or life_table.can_hold(sums)):
        text = f"its rates explain {100 * explained:.2g}% of the life table's deaths. The rest are `{OTHER}`."
        notes.append(Note(f"{table.source}: {text}"))
        if not are_rates and "cause" in table.header and not says_rates(table, given.column):
            advice = table.advice(columns={"share": table.written(given.column)})
            text = f"{table.written(given.column)} is read as death rates. If it has shares, give {advice}"
            notes.append(warning(f"{table.source}: {text}"))
        if not given.is_covered[:, -1].all():
            notes.append(
                Note(f"{table.source}: after its last age, all deaths are `{OTHER}`. If that age is open, add a +.")
            )
        return life_table.hazard
    is_all = any(least <= life_table.share_explained(sums / per) <= most for per in (1, 1000, 100_000))
    if not is_one and (is_all or _has_the_rest(given.names) or (are_rates and explained <= _MOST_OF_ANOTHER_TABLE)):
        return None
    per = next(per for per in (100_000, 1000) if explained / per > 1e-3 or per == 1000) * (table.file.per or 1)
    choices = [f"rates per {per:,}, give {table.advice(per=per)}"]
    if not are_rates and sums.max() <= 100:
        as_shares = table.advice(per=100) if sums.max() > 1 else None
        if "cause" in table.header and sums.max() <= 1:
            as_shares = table.advice(columns={"share": table.written(given.column)})
        choices += [f"shares of all deaths, {as_shares or 'add a column total of 1s'}"]
    choices += [f"all the causes there are, {_as_all_deaths(given)}"] * ("cause" in table.header and not is_one)
    raise InputError(
        f"{table.source}: as death rates, its causes would be {explained:.3g} times the life table's. "
        f"If they are {' or, if they are '.join(choices)}"
    )


def _with_the_rest(causes: dict[str, Floats], total: Floats | None, given: CauseTable) -> dict[str, Floats]:
    """An age at which the table has no deaths at all has only `other`, if that is a cause."""
    sums = np.sum(list(causes.values()), axis=0)
    rest = np.zeros_like(sums) if total is None else np.where(total > sums * (1 + 1e-9), total - sums, 0)
    name = next((name for name in causes if name.casefold() == OTHER), OTHER)
    if not rest.any() and name not in causes:
        return causes
    return causes | {name: causes.get(name, 0) + rest + (given.is_covered & (sums + rest == 0))}


def _figure(causes: Mapping[str, Floats], given: CauseTable, life_table: LifeTable) -> str:
    """The shares of the table's own deaths if it counts them, and otherwise of the life table's, in the last period."""
    values = np.stack([by_age[-1] for by_age in causes.values()], axis=-1)
    if not given.is_counts or (given.total is None and given.exposure is not None):
        values = divide(values, values.sum(axis=-1, keepdims=True)) * life_table.deaths[-1, :, None]
    shares = divide(values.sum(axis=0), values.sum())
    return shares_in_words(dict(zip(causes, shares.tolist(), strict=True)))

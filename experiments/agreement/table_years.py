"""Which cohort or period a table of kin is about.

DemoKin labels a state by the year that is about to act, and kinsim by the year that just has. So under changing rates
its year or cohort Y is kinsim's Y - 1.
"""

import numpy as np

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.rates import Rates
from kinsim.readers.table import Table

_COLUMNS = {"cohort": "cohort", "period": "year"}


def one_time(
    table: Table, rates: Rates, asked: dict[str, int], is_demokins: bool
) -> tuple[Table, dict[str, int], list[Note]]:
    """The rows of one cohort or period, and that by kinsim's calendar. What is `asked` is by the table's own."""
    labels = _labels(table)
    if not rates.is_changing:  # the table may hold several years, or none
        return (
            _rows_of(
                table,
                labels.get("period") if "year" in table else None,
                rates.years[0] if rates.years else None,
                "year",
            ),
            {},
            [],
        )
    single = {kind: _held(years)[0] for kind, years in labels.items() if len(_held(years)) == 1}
    if not (asked or single):
        raise InputError(
            f"{table.source} has no one cohort or period, and the rates change. Give --cohort or --period."
        )
    kind, year = next(iter((asked or single).items()))
    table = _rows_of(table, labels.get(kind), year, kind)
    if not is_demokins:
        return table, {kind: year}, []
    note = Note(f"By DemoKin's calendar the table is of the {kind} {year}, which is kinsim's {year - rates.step}.")
    return table, {kind: year - rates.step}, [note]


def arranged_by(table: Table) -> str | None:
    """Whether each series of ages in the table is of one `cohort` or one `period`. None if it could be either."""
    labels = _labels(table)
    single = [kind for kind, years in labels.items() if len(_held(years)) == 1]
    stated = [
        kind for kind, name in _COLUMNS.items() if name in table and _held(table.numbers(name, missing_allowed=True))
    ]
    return next((kinds[0] for kinds in (single, stated) if len(kinds) == 1), None) if labels else "cohort"


def _labels(table: Table) -> dict[str, Floats]:
    """Each row's `cohort` and `period`, where the table has them. Either gives the other, with Focal's age."""
    labels = {kind: table.numbers(name, missing_allowed=True) for kind, name in _COLUMNS.items() if name in table}
    labels = {kind: years for kind, years in labels.items() if _held(years)}
    if len(labels) == 1 and "age_focal" in table:
        ages = table.cells["age_focal"].cast(float, strict=False).to_numpy()
        labels |= {"period": labels["cohort"] + ages} if "cohort" in labels else {"cohort": labels["period"] - ages}
    return labels


def _held(years: Floats) -> list[int]:
    return np.unique(years[~np.isnan(years)]).astype(int).tolist()


def _rows_of(table: Table, years: Floats | None, wanted: int | None, option: str) -> Table:
    if years is None:
        return table
    held = _held(years)
    if wanted in held:
        return table.with_cells(table.cells.filter(years == wanted))
    if len(held) > 1 or wanted is not None:
        raise InputError(f"{table.source} holds the {option}s {listing(held)}. Choose one of them with --{option}.")
    return table

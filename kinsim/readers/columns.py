"""Finding each sex's mortality and fertility among the inputs, and telling their units."""

from typing import NamedTuple

from kinsim.errors import unknown
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.names import FERTILITY_UNITS, MORTALITY_UNITS
from kinsim.readers.sources import Source, TableOpener
from kinsim.readers.table import Table
from kinsim.sexes import FEMALE, MALE

_UNITS = {"mortality": MORTALITY_UNITS, "fertility": FERTILITY_UNITS}
_LIFE_TABLE_UNITS = ("qx", "mx", "lx")
_UNNAMED_UNITS = {
    "mortality": {"value": "survival"},
    "fertility": {CONDITIONAL_RATE: "birth_probability", "value": "asfr"},
}


class Column(NamedTuple):
    """The table of mortality or fertility, the name of the column that holds it, and that column's unit."""

    table: Table
    name: str
    unit: str

    @property
    def is_life_table(self) -> bool:
        """A life table describes exact ages. A bare `survival` may be a matrix entry, made for its own step."""
        return self.unit in _LIFE_TABLE_UNITS or any(unit in self.table for unit in _LIFE_TABLE_UNITS)


class RateSources(NamedTuple):
    """What was given for one `role`, mortality or fertility."""

    role: str
    of_women: Source
    of_men: Source
    unit: str | None

    @property
    def _names(self) -> list[str]:
        return [*_UNITS[self.role], *_UNNAMED_UNITS[self.role]]

    def womens(self, opener: TableOpener) -> Column:
        if self.unit is not None and self.unit not in _UNITS[self.role]:
            raise unknown(f"{self.role} unit", self.unit, _UNITS[self.role])
        return self._column(opener.table(self.of_women, self.role, self._names, FEMALE), self.unit)

    def mens(self, opener: TableOpener, womens: Column) -> Column | None:
        """From the men's own input, or else from the women's if it holds both sexes."""
        if self.of_men is None and not opener.has_both_sexes(self.of_women, self.role, self._names):
            return None
        source = self.of_women if self.of_men is None else self.of_men
        table = opener.table(source, f"male {self.role}", self._names, MALE)
        # A unit that was stated for one column is not forced on a column of another name.
        return self._column(table, self.unit if womens.name in table or "value" in table else None)

    def _column(self, table: Table, unit: str | None) -> Column:
        found = [name for name in (unit, *self._names) if name and name in table]
        name = found[0] if found else table.one_of(_UNITS[self.role], self.role)
        return Column(table, name, unit or _UNNAMED_UNITS[self.role].get(name, name))

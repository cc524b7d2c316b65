"""Which kin a simulated pedigree can be asked for."""

from collections.abc import Sequence
from typing import NamedTuple

from kinsim.vocabulary.kin import KinSet, births_back


class Scope(NamedTuple):
    """The kin of its Focals that a simulated pedigree holds in full. None sets no limit."""

    kin: Sequence[str] | None = None  # the types that a network run drew
    births_back: int | None = None  # the births along Focal's line that a population goes back

    def holds(self, kin: KinSet) -> bool:
        types = [term.kin for term in kin.terms]
        is_drawn = self.kin is None or all(kin_type.name in self.kin for kin_type in types)
        return is_drawn and (self.births_back is None or births_back(types) <= self.births_back)

"""Which kin a simulated pedigree can be asked for."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from kinsim.vocabulary.kin import KinSet, types_in
from kinsim.vocabulary.kin_names import name_of
from kinsim.vocabulary.kin_types import KinType, births_back


class Scope(NamedTuple):
    """The kin of its Focals that a simulated pedigree holds in full. None sets no limit."""

    kin: Sequence[str] | None = None  # the types that a network run drew
    births_back: int | None = None  # the births along Focal's line that a population goes back

    @classmethod
    def of_types(cls, types: Iterable[KinType], n_sexes: int) -> "Scope":
        return cls(kin=_labels(types, n_sexes))

    def holds(self, kin: KinSet, n_sexes: int) -> bool:
        types = types_in([kin])
        is_drawn = self.kin is None or set(_labels(types, n_sexes)) <= set(self.kin)
        return is_drawn and (self.births_back is None or births_back(types) <= self.births_back)


def _labels(types: Iterable[KinType], n_sexes: int) -> list[str]:
    """With two sexes the types are split as finely as any question can split them."""
    if n_sexes == 1:
        return [name_of(kin, n_sexes) for kin in types]
    finest = [finest for kin in types for by_line in kin.by_line() for finest in by_line.by_sibling()]
    return [f"{name_of(kin, n_sexes)}/{kin.line.name.lower()}" for kin in finest]

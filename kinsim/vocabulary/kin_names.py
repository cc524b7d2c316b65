"""The names of kin."""

from collections.abc import Iterator
from typing import NamedTuple

from kinsim.sexes import FEMALE, MALE
from kinsim.vocabulary.kin_types import BRANCHES, FOCAL, KinType, Sibling, Side


class _Names(NamedTuple):
    both_sexes: str
    women: str
    men: str
    with_side: str = ""  # how a side joins any of them

    def of(self, sex: int | None, side: Side = Side.LINE) -> str:
        name = self.both_sexes if sex is None else self[1 + sex]
        return name if side == Side.LINE else self.with_side.format(name=name, side=side.name.lower())


_BEFORE, _VIA = "{side}_{name}", "{name}_via_{side}"
_GROUPS = {  # by steps up and down
    (0, 1): _Names("children", "daughters", "sons"),
    (0, 2): _Names("grandchildren", "granddaughters", "grandsons"),
    (0, 3): _Names("great_grandchildren", "great_granddaughters", "great_grandsons"),
    (1, 0): _Names("parents", "mothers", "fathers"),
    (2, 0): _Names("grandparents", "grandmothers", "grandfathers"),
    (3, 0): _Names("great_grandparents", "great_grandmothers", "great_grandfathers"),
    (1, 1): _Names("siblings", "sisters", "brothers", _BEFORE),
    (1, 2): _Names("nieces_and_nephews", "nieces", "nephews", _VIA),
    (2, 1): _Names("aunts_and_uncles", "aunts", "uncles", _BEFORE),
    (2, 2): _Names("cousins", "female_cousins", "male_cousins", _VIA),
}
_SIBLINGS = {
    Sibling.FULL: _Names("full_siblings", "full_sisters", "full_brothers", _BEFORE),
    Sibling.MATERNAL_HALF: _Names("maternal_half_siblings", "maternal_half_sisters", "maternal_half_brothers", _BEFORE),
    Sibling.PATERNAL_HALF: _Names("paternal_half_siblings", "paternal_half_sisters", "paternal_half_brothers", _BEFORE),
}
_DEGREES = {  # Caswell (2019), equations 46 to 48
    "first_degree": [(0, 1), (1, 0)],
    "second_degree": [(0, 2), (2, 0), (1, 1)],
    "third_degree": [(0, 3), (3, 0), (2, 1), (1, 2)],
}
_DEMOKIN_CODES = {
    **{"d": KinType(0, 1), "gd": KinType(0, 2), "ggd": KinType(0, 3)},
    **{"m": KinType(1, 0), "gm": KinType(2, 0), "ggm": KinType(3, 0)},
    **{"s": KinType(1, 1), "os": KinType(1, 1, Side.OLDER), "ys": KinType(1, 1, Side.YOUNGER)},
    **{"n": KinType(1, 2), "nos": KinType(1, 2, Side.OLDER), "nys": KinType(1, 2, Side.YOUNGER)},
    **{"a": KinType(2, 1), "oa": KinType(2, 1, Side.OLDER), "ya": KinType(2, 1, Side.YOUNGER)},
    **{"c": KinType(2, 2), "coa": KinType(2, 2, Side.OLDER), "cya": KinType(2, 2, Side.YOUNGER)},
}


class Meaning(NamedTuple):
    types: tuple[KinType, ...]
    sex: int | None = None
    needs_men: bool = False


def sides_of(kin: KinType) -> tuple[KinType, ...]:
    """A type that has sides, but names none, stands for all three."""
    has_sides = kin.up > 0 and kin.down > 0 and kin.side == Side.LINE
    return tuple(kin._replace(side=side) for side in BRANCHES) if has_sides else (kin,)


def name_of(kin: KinType, n_sexes: int, sex: int | None = None) -> str:
    """The name of a type, whatever its line, for relatives of one sex or of either."""
    names = _SIBLINGS.get(kin.sibling) or _GROUPS.get((kin.up, kin.down))
    if kin[:2] == FOCAL[:2]:
        return "focal"
    if names is None:
        return f"up{kin.up}_down{kin.down}" + ("" if kin.side == Side.LINE else f"_{kin.side.name.lower()}")
    if n_sexes == 1:
        sex = None if names.both_sexes == "cousins" else FEMALE
    return names.of(sex, kin.side)


def _meanings() -> Iterator[tuple[str, Meaning]]:
    groups = [(KinType(*steps), names) for steps, names in _GROUPS.items()]
    groups += [(KinType(1, 1, sibling=sibling), names) for sibling, names in _SIBLINGS.items()]
    for group, names in groups:
        for kin in dict.fromkeys([group, *sides_of(group)]):
            for sex in (None, FEMALE, MALE):
                name = names.of(sex, kin.side)
                suits_one_sex = kin.sibling == Sibling.ANY and (sex == FEMALE or name == name_of(kin, 1))
                yield name, Meaning(sides_of(kin), sex, needs_men=not suits_one_sex)
    for name, members in (*_DEGREES.items(), ("all_kin", list(_GROUPS))):
        yield name, Meaning(tuple(kin for steps in members for kin in sides_of(KinType(*steps))))
    yield "focal", Meaning((FOCAL,))


MEANINGS = dict(_meanings())
NAMED_TYPES = tuple(kin for steps in _GROUPS for kin in sides_of(KinType(*steps)))


def name_of_code(name: str, n_sexes: int) -> str:
    """DemoKin's codes mean both sexes where there are two. Any other name stays as it is."""
    return name_of(_DEMOKIN_CODES[name], n_sexes) if name in _DEMOKIN_CODES else name


def group_names(n_sexes: int) -> list[str]:
    return [name_of(KinType(*steps), n_sexes) for steps in _GROUPS]


def default_kin(n_sexes: int) -> list[str]:
    """With one sex every named type and the four groups that have sides. With two, the ten groups and their sum."""
    if n_sexes > 1:
        return [*group_names(n_sexes), "all_kin"]
    return list(dict.fromkeys([*(name_of(kin, 1) for kin in NAMED_TYPES), *group_names(1)]))


def principal_names(n_sexes: int) -> list[str]:
    """Those worth listing in an error."""
    names = group_names(1)
    if n_sexes > 1:
        names = [name for group in _GROUPS.values() for name in group[:3]]
        names += [group.both_sexes for group in _SIBLINGS.values()]
    return [*names, "all_kin", *_DEGREES, "focal"]

"""Kin types as data, and the names that stand for sets of them.

A name is a type (`older_sisters`), a group (`sisters`), a depth (`up3_down3`, `up3_down1_older`) or a DemoKin
code. A filter in brackets keeps some ages or stages (`mothers[66+]`, `sisters[20-39;stage=1|2]`), and `+` adds.
"""

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

from kinsim import limits
from kinsim.errors import InputError, unknown

Names = str | Iterable[str]
Numbers = int | Iterable[int]


class Side(IntEnum):
    """When a branch was born, relative to Focal's own line."""

    LINE = 0  # no branch: Focal, and Focal's ancestors and descendants
    OLDER = 1
    SAME_AGE = 2
    YOUNGER = 3


BRANCHES = (Side.OLDER, Side.SAME_AGE, Side.YOUNGER)


class KinType(NamedTuple):
    """Steps up from Focal to the common ancestor, and steps down from there."""

    up: int
    down: int
    side: Side = Side.LINE

    @property
    def name(self) -> str:
        side = "" if self.side == Side.LINE else f"_{self.side.name.lower()}"
        return _NAMES.get(self, f"up{self.up}_down{self.down}{side}")

    @property
    def parent(self) -> "KinType":
        """The type of this relative's parent."""
        if self.down == 0:
            return KinType(self.up + 1, 0)
        return KinType(self.up, self.down - 1, self.side if self.down > 1 else Side.LINE)


FOCAL = KinType(0, 0)


def _sides(up: int, down: int) -> tuple[KinType, ...]:
    return tuple(KinType(up, down, side) for side in BRANCHES) if up and down else (KinType(up, down),)


def _named_sides(pattern: str, up: int, down: int) -> dict[str, KinType]:
    return {pattern.format(kin.side.name.lower()): kin for kin in _sides(up, down)}


TYPES = {
    "daughters": KinType(0, 1),
    "granddaughters": KinType(0, 2),
    "great_granddaughters": KinType(0, 3),
    "mothers": KinType(1, 0),
    "grandmothers": KinType(2, 0),
    "great_grandmothers": KinType(3, 0),
    **_named_sides("{}_sisters", 1, 1),
    **_named_sides("nieces_via_{}", 1, 2),
    **_named_sides("{}_aunts", 2, 1),
    **_named_sides("cousins_via_{}", 2, 2),
}
GROUPS = {"sisters": _sides(1, 1), "nieces": _sides(1, 2), "aunts": _sides(2, 1), "cousins": _sides(2, 2)}
DEGREES = {  # Caswell (2019), equations 46 to 48
    "first_degree": (KinType(0, 1), KinType(1, 0)),
    "second_degree": (KinType(0, 2), KinType(2, 0), *GROUPS["sisters"]),
    "third_degree": (KinType(0, 3), KinType(3, 0), *GROUPS["aunts"], *GROUPS["nieces"]),
}
DEMOKIN_CODES = {
    **{"d": "daughters", "gd": "granddaughters", "ggd": "great_granddaughters"},
    **{"m": "mothers", "gm": "grandmothers", "ggm": "great_grandmothers"},
    **{"s": "sisters", "os": "older_sisters", "ys": "younger_sisters"},
    **{"n": "nieces", "nos": "nieces_via_older", "nys": "nieces_via_younger"},
    **{"a": "aunts", "oa": "older_aunts", "ya": "younger_aunts"},
    **{"c": "cousins", "coa": "cousins_via_older", "cya": "cousins_via_younger"},
}
DEFAULT_KIN = (*TYPES, *GROUPS)
COUNTS = ("living", "deaths", "lost", "ever_born")

_NAMES = {kin: name for name, kin in TYPES.items()} | {FOCAL: "focal"}
_SETS = {name: (kin,) for kin, name in _NAMES.items()} | GROUPS | DEGREES
_MEN = re.compile(r"brother|father|uncle|nephew|husband|sons?$|sibling|child|parent")
_DEPTH = re.compile(r"up(\d{1,6})_down(\d{1,6})(?:_(older|same_age|younger))?")
_AGES = re.compile(r"(\d{1,6})(?:\s*-\s*(\d{1,6})|(\+))?")
_OUTSIDE_BRACKETS = r"(?![^\[]*\])"


class Term(NamedTuple):
    """The kin of one type within some ages, in years and inclusive, and some stages."""

    kin: KinType
    youngest: int = 0
    oldest: int | None = None
    stages: tuple[str, ...] | None = None

    def overlaps(self, other: "Term") -> bool:
        ends = [term.oldest for term in (self, other) if term.oldest is not None]
        ages = not ends or max(self.youngest, other.youngest) <= min(ends)
        stages = self.stages is None or other.stages is None or bool(set(self.stages) & set(other.stages))
        return self.kin == other.kin and ages and stages


class KinSet(NamedTuple):
    """What one name stands for."""

    name: str
    terms: tuple[Term, ...]


def split(names: str | Iterable[str]) -> list[str]:
    """Names from a list, or from text with commas between them."""
    items = [names] if isinstance(names, str) else names
    parts = (part.strip() for item in items for part in re.split("," + _OUTSIDE_BRACKETS, str(item)))
    return [part for part in parts if part]


def parse_kin(names: str | Iterable[str] | None) -> tuple[KinSet, ...]:
    """The sets that some names stand for, without repeats. By default every named type and the four groups."""
    sets = {kin.name: kin for kin in map(_parse_sum, DEFAULT_KIN if names is None else split(names))}
    if not sets:
        raise InputError("No kin were named. Give some, such as daughters,sisters.")
    return tuple(sets.values())


def parse_counts(names: str | Iterable[str]) -> tuple[str, ...]:
    counts = tuple(dict.fromkeys(name.lower() for name in split(names))) or ("",)
    for count in counts:
        if count not in COUNTS:
            raise unknown("count", count, COUNTS)
    return counts


def _parse_sum(text: str) -> KinSet:
    parts = [_parse_part(part.strip()) for part in re.split(r"\+" + _OUTSIDE_BRACKETS, text)]
    terms = tuple(term for part in parts for term in part.terms)
    for first, second in combinations(terms, 2):
        if first.overlaps(second):
            raise InputError(f"{text!r} counts {first.kin.name} twice. Leave one of them out.")
    return KinSet("+".join(part.name for part in parts), terms)


def _parse_part(text: str) -> KinSet:
    name, bracket, rest = text.partition("[")
    name = name.strip().lower().replace("-", "_").replace(" ", "_")
    name = DEMOKIN_CODES.get(name, name)
    terms = tuple(Term(kin) for kin in _types(name))
    if not bracket:
        return KinSet(name, terms)
    conditions = rest.removesuffix("]").split(";")
    if len({"=" in condition for condition in conditions}) < len(conditions):
        raise InputError(f"{text!r} has two filters of one kind. Write a sum, such as d[0-5]+d[10-20], or stage=1|2.")
    for condition in conditions:
        key, _, labels = condition.partition("=")
        if rest.endswith("]") and key.strip() in ("stage", "parity") and labels.strip():
            stages = tuple(label.strip() for label in labels.split("|"))
            terms = tuple(term._replace(stages=stages) for term in terms)
        elif rest.endswith("]") and (ages := _AGES.fullmatch(condition.strip())):
            youngest, oldest = int(ages[1]), None if ages[3] else int(ages[2] or ages[1])
            terms = tuple(term._replace(youngest=youngest, oldest=oldest) for term in terms)
        else:
            raise InputError(f"Cannot read the filter in {text!r}. Write [0-14], [66+] or [20-39;stage=1|2].")
    return KinSet(f"{name}[{rest}", terms)


def _types(name: str) -> tuple[KinType, ...]:
    if name in _SETS:
        return _SETS[name]
    depth = _DEPTH.fullmatch(name)
    if not depth and _MEN.search(name):
        raise InputError(f"kinsim counts women, related through women, so not {name}. Try sisters, daughters or aunts.")
    if not depth:
        raise unknown("kin", name, [*DEFAULT_KIN, *DEGREES, "focal", "a depth such as up3_down3"])
    up, down = int(depth[1]), int(depth[2])
    limits.require_at_most(max(up, down), limits.KIN_DEPTH, f"The depth of {name}", "Ask for closer kin.")
    if depth[3] and not (up and down):
        raise InputError(f"{name} has no side: only kin reached by steps both up and down have one.")
    return (KinType(up, down, Side[depth[3].upper()]),) if depth[3] else _sides(up, down)


def with_links(types: Iterable[KinType]) -> tuple[KinType, ...]:
    """Some types and all those that link them to Focal. Focal comes first, and parents before children."""
    linked = {FOCAL}
    for kin in types:
        linked |= {KinType(up, 0) for up in range(kin.up + 1)}
        linked |= {kin._replace(down=down) for down in range(1, kin.down + 1)}
    return tuple(sorted(linked, key=lambda kin: (kin.down, kin.up, kin.side)))


def births_back(types: Sequence[KinType]) -> int:
    """How many births along Focal's line, Focal's own first, must be known to find these kin."""
    return max(kin.up + (kin.up > 0 and kin.down > 0) for kin in types)

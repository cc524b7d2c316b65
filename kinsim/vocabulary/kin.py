"""Reading the names of kin, with their filters and sums.

A name is a group (`sisters`), one side of it (`older_sisters`), a depth (`up3_down3`, `up3_down1_older`) or a DemoKin
code. A filter in brackets keeps some ages, stages, causes, a sex or a line
(`mothers[66+]`, `cousins[20-39;line=paternal]`), and `+` adds.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from kinsim import limits
from kinsim.errors import InputError, unknown
from kinsim.sexes import FEMALE, MALE, sex_index
from kinsim.vocabulary.kin_names import MEANINGS, Meaning, default_kin, name_of, name_of_code, principal_names, sides_of
from kinsim.vocabulary.kin_types import FOCAL, KinType, Line, Sibling, Side

Names = str | Iterable[str]
Numbers = int | Iterable[int]

COUNTS = ("living", "deaths", "lost", "ever_born")
_LINES = {"maternal": (Line.FEMALE, Line.MIXED), "paternal": (Line.PATERNAL,), "female": (Line.FEMALE,)}
_DEPTH = re.compile(r"up(\d{1,6})_down(\d{1,6})(?:_(older|same_age|younger))?")
_AGES = re.compile(r"(\d{1,6})(?:\s*-\s*(\d{1,6})|(\+))?")
_OUTSIDE_BRACKETS = r"(?![^\[]*\])"


class Term(NamedTuple):
    """The kin of one type within some ages, in years and inclusive, some stages, one sex and some causes of death.

    None keeps all.
    """

    kin: KinType
    youngest: int = 0
    oldest: int | None = None
    stages: tuple[str, ...] | None = None
    sex: int | None = None
    causes: tuple[str, ...] | None = None

    def overlaps(self, other: "Term") -> bool:
        ends = [term.oldest for term in (self, other) if term.oldest is not None]
        ages = not ends or max(self.youngest, other.youngest) <= min(ends)
        pairs = ((self.stages, other.stages), (self.causes, other.causes))
        labels = all(own is None or others is None or set(own) & set(others) for own, others in pairs)
        sexes = {self.sex, other.sex} != {FEMALE, MALE}
        return self.kin == other.kin and ages and labels and sexes


class KinSet(NamedTuple):
    """What one name stands for."""

    name: str
    terms: tuple[Term, ...]


def types_in(kin_sets: Iterable[KinSet]) -> list[KinType]:
    return [term.kin for kin_set in kin_sets for term in kin_set.terms]


def split(names: Names) -> list[str]:
    """Names from a list, or from text with commas between them."""
    items = [names] if isinstance(names, str) else names
    parts = (part.strip() for item in items for part in re.split("," + _OUTSIDE_BRACKETS, str(item)))
    return [part for part in parts if part]


def parse_counts(names: Names) -> tuple[str, ...]:
    counts = tuple(dict.fromkeys(name.lower() for name in split(names))) or ("",)
    for count in counts:
        if count not in COUNTS:
            raise unknown("count", count, COUNTS)
    return counts


def parse_kin(names: Names | None, n_sexes: int) -> tuple[KinSet, ...]:
    """The sets that some names stand for, without repeats. None gives the default kin."""
    sums = (_parse_sum(text, n_sexes) for text in (default_kin(n_sexes) if names is None else split(names)))
    kin_sets = list({kin_set.name: kin_set for kin_set in sums}.values())
    if not kin_sets:
        raise InputError("No kin were named. Give some, such as daughters,sisters.")
    kin_sets = _equally_fine(kin_sets)
    for name, terms in kin_sets:
        for first, second in combinations(terms, 2):
            if first.overlaps(second):
                twice = name_of(first.kin, n_sexes, second.sex if first.sex is None else first.sex)
                raise InputError(f"{name!r} counts {twice} twice. Leave one of them out.")
    return tuple(kin_sets)


def _equally_fine(kin_sets: Sequence[KinSet]) -> list[KinSet]:
    """If any set tells lines or kinds of sibling apart, all do, so that each relative has just one type."""
    types, splits = types_in(kin_sets), []
    if any(kin.line != Line.ANY for kin in types):
        splits.append(KinType.by_line)
    if any(kin.sibling in (Sibling.FULL, Sibling.MATERNAL_HALF) for kin in types):
        splits.append(KinType.by_sibling)

    def finer(terms: Sequence[Term]) -> tuple[Term, ...]:
        for split_type in splits:
            terms = [term._replace(kin=kin) for term in terms for kin in split_type(term.kin)]
        return tuple(terms)

    return [KinSet(name, finer(terms)) for name, terms in kin_sets]


def _parse_sum(text: str, n_sexes: int) -> KinSet:
    parts = [_parse_part(part.strip(), n_sexes) for part in re.split(r"\+" + _OUTSIDE_BRACKETS, text)]
    return KinSet("+".join(part.name for part in parts), tuple(term for part in parts for term in part.terms))


def _parse_part(text: str, n_sexes: int) -> KinSet:
    name, bracket, rest = text.partition("[")
    name = name_of_code(name.strip().lower().replace("-", "_").replace(" ", "_"), n_sexes)
    meaning = _meaning(name, n_sexes)
    terms = [Term(kin, sex=meaning.sex) for kin in meaning.types]
    for key, value in _filters(text, rest).items() if bracket else ():
        terms = [kept for term in terms for kept in _FILTERS[key](term, value)]
    if not terms:
        raise InputError(
            f"Nobody is {text!r}. Siblings and their children come through the mother "
            "(but see paternal_half_siblings), "
            "descendants are neither "
            "maternal nor paternal, and a name can have its own sex. Change the filter."
        )
    if n_sexes == 1:
        terms = _women_through_women(terms, text)
    return KinSet(f"{name}{bracket}{rest}", tuple(terms))


def _meaning(name: str, n_sexes: int) -> Meaning:
    if name in MEANINGS:
        if n_sexes == 1 and MEANINGS[name].needs_men:
            raise _needs_men(name)
        return MEANINGS[name]
    if not (depth := _DEPTH.fullmatch(name)):
        choices = [*principal_names(n_sexes), "a side such as older_sisters", "a depth such as up3_down3"]
        raise unknown("kin", name, choices, also=list(MEANINGS))
    up, down = int(depth[1]), int(depth[2])
    limits.require_at_most(max(up, down), limits.KIN_DEPTH, f"The depth of {name}", "Ask for closer kin.")
    if depth[3] and not (up and down):
        raise InputError(f"{name} has no side: only kin reached by steps both up and down have one.")
    return Meaning(sides_of(KinType(up, down, Side[(depth[3] or "line").upper()])))


def _needs_men(name: str) -> InputError:
    return InputError(
        f"With one sex kinsim counts women, related through women, so not {name}. "
        "Give --two-sex, or ask for kin such as sisters, daughters or aunts."
    )


def _women_through_women(terms: Sequence[Term], text: str) -> list[Term]:
    """With one sex, a filter that keeps the women of the female line changes nothing."""
    kept = [term for term in terms if term.sex != MALE and term.kin.line in (Line.ANY, Line.FEMALE)]
    if not kept:
        raise _needs_men(text)
    return [term._replace(kin=term.kin._replace(line=Line.ANY), sex=None) for term in kept]


def _filters(text: str, after_bracket: str) -> dict[str, str]:
    """Each condition between the brackets, by its kind."""
    filters = {}
    for condition in after_bracket.removesuffix("]").split(";"):
        key, is_named, value = (part.strip() for part in condition.partition("="))
        key, value = (key.replace("parity", "stage"), value) if is_named else ("ages", key)
        is_readable = key in _FILTERS and value and (key != "ages" or _AGES.fullmatch(value))
        if not (is_readable and after_bracket.endswith("]")):
            raise InputError(
                f"Cannot read the filter in {text!r}. Write [0-14], [66+], [20-39;stage=1|2], [sex=male], "
                "[line=maternal] or [cause=external]."
            )
        if key in filters:
            raise InputError(
                f"{text!r} has two filters of one kind. Write a sum, such as d[0-5]+d[10-20], or stage=1|2."
            )
        filters[key] = value
    return filters


def _of_ages(term: Term, text: str) -> list[Term]:
    youngest, oldest, and_over = _AGES.findall(text)[0]
    return [term._replace(youngest=int(youngest), oldest=None if and_over else int(oldest or youngest))]


def _of_stages(term: Term, text: str) -> list[Term]:
    return [term._replace(stages=tuple(label.strip() for label in text.split("|")))]


def _of_causes(term: Term, text: str) -> list[Term]:
    return [term._replace(causes=tuple(label.strip() for label in text.split("|")))]


def _of_sex(term: Term, text: str) -> list[Term]:
    sex = sex_index(text)
    return [term._replace(sex=sex)] if term.sex in (None, sex) else []


def _of_line(term: Term, text: str) -> list[Term]:
    """`maternal` and `paternal` fix the first step up, and `female` makes every link a woman."""
    if (line := text.lower()) not in _LINES:
        raise unknown("line", text, list(_LINES))
    if term.kin.sibling == Sibling.PATERNAL_HALF:
        return [term] if line == "paternal" else []
    if term.kin[:2] == (1, 0) and line != "female":  # that step leads to the relative
        return _of_sex(term, "female" if line == "maternal" else "male")
    if term.kin.up == 0 and line != "female":
        return []
    return [term._replace(kin=kin) for kin in term.kin.by_line() if kin.line in _LINES[line] or kin == FOCAL]


_FILTERS = {"ages": _of_ages, "stage": _of_stages, "sex": _of_sex, "line": _of_line, "cause": _of_causes}

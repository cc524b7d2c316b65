"""Reading the names of kin, with their filters and sums.

A name is a group (`sisters`), one side of it (`older_sisters`), a depth (`up3_down3`, `up3_down1_older`), a DemoKin
code or a path (`father.sister.son`). A filter in brackets keeps some ages, stages, statuses, causes, a sex or a line
(`mothers[66+]`, `cousins[20-39;line=paternal]`), and `+` adds.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from kinsim import defaults
from kinsim.errors import InputError, unknown
from kinsim.sexes import FEMALE, MALE, SEXES, sex_index
from kinsim.statuses import status_index
from kinsim.vocabulary.kin_names import MEANINGS, Meaning, default_kin, name_of, name_of_code, principal_names
from kinsim.vocabulary.paths import (
    PARTNER,
    SAME_FATHER,
    SAME_MOTHER,
    SIBLINGS_THROUGH,
    WORDS_FOR_PARTNERS,
    Direction,
    KinPath,
    Shared,
    Side,
    is_path,
    parse_path,
    require_near,
)

Names = str | Iterable[str]
Numbers = int | Iterable[int]

COUNTS = ("living", "deaths", "lost", "ever_born")
_LINES = {"maternal": (FEMALE, SAME_MOTHER), "paternal": (MALE, SAME_FATHER), "female": (FEMALE, SAME_MOTHER)}
_DEPTH = re.compile(r"up(\d{1,6})_down(\d{1,6})(?:_(older|same_age|younger))?")
_AGES = re.compile(r"(\d{1,6})(?:\s*-\s*(\d{1,6})|(\+))?")
OUTSIDE_BRACKETS = r"(?![^\[]*\])"


class Term(NamedTuple):
    """The kin on one path within some ages, in years and inclusive, some stages, one sex, some causes of death
    and some statuses.

    None keeps all. The last step of the path is to either sex, so that `sisters` and `brothers` have one path.
    """

    path: KinPath
    youngest: int = 0
    oldest: int | None = None
    stages: tuple[str, ...] | None = None
    sex: int | None = None
    causes: tuple[str, ...] | None = None
    statuses: tuple[int, ...] | None = None

    def overlaps(self, other: "Term") -> bool:
        ends = [term.oldest for term in (self, other) if term.oldest is not None]
        ages = not ends or max(self.youngest, other.youngest) <= min(ends)
        pairs = ((self.stages, other.stages), (self.causes, other.causes), (self.statuses, other.statuses))
        labels = all(own is None or others is None or set(own) & set(others) for own, others in pairs)
        sexes = {self.sex, other.sex} != {FEMALE, MALE}
        return self.path.overlaps(other.path) and ages and labels and sexes


class KinSet(NamedTuple):
    """What one name stands for."""

    name: str
    terms: tuple[Term, ...]


def paths_in(kin_sets: Iterable[KinSet]) -> list[KinPath]:
    return list(dict.fromkeys(term.path for kin_set in kin_sets for term in kin_set.terms))


def split(names: Names) -> list[str]:
    """Names from a list, or from text with commas between them."""
    items = [names] if isinstance(names, str) else names
    parts = (part.strip() for item in items for part in re.split("," + OUTSIDE_BRACKETS, str(item)))
    return [part for part in parts if part]


def parse_counts(names: Names) -> tuple[str, ...]:
    counts = tuple(dict.fromkeys(name.lower() for name in split(names))) or ("",)
    for count in counts:
        if count not in COUNTS:
            raise unknown("count", count, COUNTS)
    return counts


def require_countable(kin_sets: Iterable[KinSet], counts: Sequence[str]) -> None:
    """Refuse a count that some of these kin cannot have."""
    for name, terms in kin_sets:
        if any(term.causes for term in terms) and not set(counts) & {"deaths", "lost"}:
            raise InputError("Only the dead have a cause. With that filter, give --count deaths or --count lost.")
        if any(term.statuses for term in terms) and set(counts) != {"living"}:
            raise InputError(f"Only the living have a status, so {name} has only the count living.")
        is_through_a_partner = any(term.path.across and term.path != PARTNER for term in terms)
        if is_through_a_partner and not set(counts) <= {"living", "deaths"}:
            raise InputError(
                f"Kin through a partner are kin only while the union lasts, so {name} has only the counts living "
                "and deaths. Ask for it in a run of its own."
            )


def usual_siblings(has_couples: bool) -> str:
    """The parent whom siblings share, unless the user says."""
    return defaults.SIBLINGS_WITH_COUPLES if has_couples else defaults.SIBLINGS_THROUGH


def parse_kin(
    names: Names | None, n_sexes: int, siblings_through: str = defaults.SIBLINGS_THROUGH, has_couples: bool = False
) -> tuple[KinSet, ...]:
    """The sets that some names stand for, without repeats. None gives the default kin."""
    if siblings_through not in SIBLINGS_THROUGH:
        raise unknown("parent of siblings", siblings_through, list(SIBLINGS_THROUGH))
    plain_siblings = SIBLINGS_THROUGH[siblings_through]
    if n_sexes == 1 and plain_siblings != SAME_MOTHER:
        raise InputError(f"--siblings-through {siblings_through} needs fathers. Give --two-sex, or leave it out.")
    texts = default_kin(n_sexes, has_couples) if names is None else split(names)
    sums = (_parse_sum(text, _Setting(n_sexes, has_couples, plain_siblings)) for text in texts)
    kin_sets = tuple({kin_set.name: kin_set for kin_set in sums}.values())
    if not kin_sets:
        raise InputError("No kin were named. Give some, such as daughters,sisters.")
    for name, terms in kin_sets:
        for first, second in combinations(terms, 2):
            if first.overlaps(second):
                raise InputError(f"{name!r} counts {_in_both(first, second, n_sexes)} twice. Leave one of them out.")
    return kin_sets


def _in_both(first: Term, second: Term, n_sexes: int) -> str:
    path = first.path
    if (one := path.sideways) and (other := second.path.sideways):
        path = path.with_sideways(sides=one.sides & other.sides, shared=one.shared & other.shared)
    some = "" if all(step.sex is None for step in (*path.steps, *second.path.steps)) else "some "
    return some + name_of(path, n_sexes, second.sex if first.sex is None else first.sex)


class _Setting(NamedTuple):
    """What the meaning of a name depends on."""

    n_sexes: int
    has_couples: bool
    plain_siblings: frozenset[Shared]


def _parse_sum(text: str, setting: _Setting) -> KinSet:
    parts = [_parse_part(part.strip(), setting) for part in re.split(r"\+" + OUTSIDE_BRACKETS, text)]
    return KinSet("+".join(part.name for part in parts), tuple(term for part in parts for term in part.terms))


def _parse_part(text: str, setting: _Setting) -> KinSet:
    n_sexes, has_couples, plain_siblings = setting
    name, bracket, rest = text.partition("[")
    name = ".".join(word.strip() for word in name.lower().split(".")).replace("-", "_").replace(" ", "_")
    name = name_of_code(name, n_sexes)
    if is_path(name):
        path = parse_path(name, plain_siblings)
        terms = [Term(path.with_step(-1, sex=None), sex=path.steps[-1].sex)]
    else:
        meaning = _meaning(name, n_sexes, has_couples)
        terms = [Term(path, sex=meaning.sex) for path in meaning.paths(plain_siblings)]
    for key, value in _filters(text, rest).items() if bracket else ():
        terms = [kept for term in terms for kept in _FILTERS[key](term, value)]
    if not terms:
        raise InputError(
            f"Nobody is {text!r}. Descendants are neither maternal nor paternal, and a name or a step can have its "
            "own sex or line. Change the filter."
        )
    if not has_couples and any(term.path.across or term.statuses for term in terms):
        raise InputError(f"{text} needs couples. Give --couples stylised, or --couples with a file of unions.")
    if n_sexes == 1:
        terms = _women_through_women(terms, text)
    return KinSet(f"{name}{bracket}{rest}", tuple(terms))


def _meaning(name: str, n_sexes: int, has_couples: bool) -> Meaning:
    if name in WORDS_FOR_PARTNERS:
        raise InputError(f"kinsim's name for {name} is partners." + ("" if has_couples else " They need --couples."))
    if name in MEANINGS:
        if n_sexes == 1 and MEANINGS[name].needs_men:
            raise _needs_men(name)
        return MEANINGS[name]
    if not (depth := _DEPTH.fullmatch(name)):
        others = ["a side such as older_sisters", "a depth such as up3_down3", "a path such as mother.sister"]
        raise unknown("kin", name, [*principal_names(n_sexes, has_couples), *others], also=list(MEANINGS))
    up, down = int(depth[1]), int(depth[2])
    require_near(name, up, down)
    if depth[3] and not (up and down):
        raise InputError(f"{name} has no side: only kin reached by steps both up and down have one.")
    return Meaning(((up, down),), Side[depth[3].upper()] if depth[3] else None)


def _needs_men(name: str) -> InputError:
    return InputError(
        f"With one sex kinsim counts women, related through women, so not {name}. "
        "Give --two-sex, or ask for kin such as sisters, daughters or aunts."
    )


def _women_through_women(terms: Sequence[Term], text: str) -> list[Term]:
    """With one sex, a step or a filter that keeps the women changes nothing."""
    kept = []
    for term in terms:
        path = KinPath(tuple(step._replace(sex=None) for step in term.path.steps))
        if MALE not in (term.sex, *(step.sex for step in term.path.steps)) and path.is_plain:
            kept.append(term._replace(path=path, sex=None))
    if not kept:
        raise _needs_men(text)
    return kept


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
                "[line=maternal], [status=widowed] or [cause=external]."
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


def _of_statuses(term: Term, text: str) -> list[Term]:
    return [term._replace(statuses=tuple(status_index(name) for name in text.split("|")))]


def _of_sex(term: Term, text: str) -> list[Term]:
    sex = sex_index(text)
    return [term._replace(sex=sex)] if term.sex in (None, sex) else []


def _of_line(term: Term, text: str) -> list[Term]:
    """`maternal` and `paternal` fix the first step, and `female` leads through women only."""
    if (line := text.lower()) not in _LINES:
        raise unknown("line", text, list(_LINES))
    path, (sex, shared) = term.path, _LINES[line]
    if path.across:
        raise InputError("A path with a partner takes no line. Name the sexes on it, as in mother.partner.")
    if line != "female" and path.up == 0:
        return []
    if line != "female" and (path.up, path.down) == (1, 0):  # that step leads to the relative
        return _of_sex(term, SEXES[sex])
    for place, step in enumerate(path.steps if line == "female" else path.steps[:1]):
        if step.direction == Direction.SIDEWAYS:
            path = path.with_step(place, shared=step.shared & shared)
        if place < len(path.steps) - 1 and (line == "female" or step.direction == Direction.UP):
            if step.sex not in (None, sex):
                return []
            path = path.with_step(place, sex=sex)
    return [term._replace(path=path)] if path.shared else []


_FILTERS = {
    "ages": _of_ages,
    "stage": _of_stages,
    "sex": _of_sex,
    "line": _of_line,
    "cause": _of_causes,
    "status": _of_statuses,
}

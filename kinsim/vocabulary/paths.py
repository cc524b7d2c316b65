"""A relative as a path of steps from Focal, and how people write one: `mother.brother.daughter`.

A path goes up, then at most once sideways, and then down. A sideways step leads to another child of a parent.
"""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import pairwise, product
from typing import Any, NamedTuple

from kinsim import limits
from kinsim.errors import InputError, listing, unknown
from kinsim.sexes import FEMALE, MALE


class Direction(IntEnum):
    UP = 0
    SIDEWAYS = 1
    DOWN = 2


class Side(IntEnum):
    """When a sibling was born, relative to the person whose sibling they are."""

    OLDER = 0
    SAME_AGE = 1
    YOUNGER = 2


class Shared(IntEnum):
    """Which parents two siblings share."""

    FULL = 0
    MATERNAL_HALF = 1
    PATERNAL_HALF = 2


ANY_SIDE = frozenset(Side)
SAME_MOTHER = frozenset({Shared.FULL, Shared.MATERNAL_HALF})
SAME_FATHER = frozenset({Shared.FULL, Shared.PATERNAL_HALF})
SIBLINGS_THROUGH = {"mother": SAME_MOTHER, "either": SAME_MOTHER | SAME_FATHER}


class Step(NamedTuple):
    """It leads to someone of one `sex`, or of either. Only a sideways step has `sides` and `shared` parents."""

    direction: Direction
    sex: int | None = None
    sides: frozenset[Side] = frozenset()
    shared: frozenset[Shared] = frozenset()

    def overlaps(self, other: "Step") -> bool:
        """Whether both can lead to one person."""
        if self.direction != other.direction or {self.sex, other.sex} == {FEMALE, MALE}:
            return False
        return self.direction != Direction.SIDEWAYS or bool(self.sides & other.sides and self.shared & other.shared)


class KinPath(NamedTuple):
    steps: tuple[Step, ...]

    @classmethod
    def of(
        cls, up: int, down: int, sides: frozenset[Side] = ANY_SIDE, shared: frozenset[Shared] = SAME_MOTHER
    ) -> "KinPath":
        """So many generations up to a common ancestor and down from there, through people of either sex."""
        turn = [Step(Direction.SIDEWAYS, None, sides, shared)] if up and down else []
        upwards, downwards = [Step(Direction.UP)] * (up - len(turn)), [Step(Direction.DOWN)] * (down - len(turn))
        return cls((*upwards, *turn, *downwards))

    @property
    def up(self) -> int:
        """Generations up to the common ancestor."""
        return sum(step.direction != Direction.DOWN for step in self.steps)

    @property
    def down(self) -> int:
        """Generations down from there."""
        return sum(step.direction != Direction.UP for step in self.steps)

    @property
    def sideways(self) -> Step | None:
        return next((step for step in self.steps if step.direction == Direction.SIDEWAYS), None)

    @property
    def shared(self) -> frozenset[Shared]:
        """The parents that its sideways step may share. A path without one needs no father's other children."""
        return self.sideways.shared if self.sideways else SAME_MOTHER

    @property
    def is_plain(self) -> bool:
        """Whether it goes through people of either sex, and any sideways step through the mother."""
        return all(step.sex is None for step in self.steps) and self.shared == SAME_MOTHER

    def with_step(self, place: int, **changes: Any) -> "KinPath":
        steps = list(self.steps)
        steps[place] = steps[place]._replace(**changes)
        return KinPath(tuple(steps))

    def with_sideways(self, **changes: Any) -> "KinPath":
        """With any sideways step changed."""
        return self.with_step(self.steps.index(self.sideways), **changes) if self.sideways else self

    def overlaps(self, other: "KinPath") -> bool:
        return len(self.steps) == len(other.steps) and all(map(Step.overlaps, self.steps, other.steps))

    def split(self, by_shared_parents: bool = False) -> Iterator["KinPath"]:
        """A path for each side, and perhaps for each kind of sibling."""
        if self.sideways is None:
            yield self
            return
        kinds = [frozenset({kind}) for kind in sorted(self.shared)] if by_shared_parents else [self.shared]
        for side, shared in product(sorted(self.sideways.sides), kinds):
            yield self.with_sideways(sides=frozenset({side}), shared=shared)


FOCAL = KinPath(())


def births_back(paths: Sequence[KinPath]) -> int:
    """How many births along Focal's line, Focal's own first, must be known to find these kin."""
    return max(path.up + (path.sideways is not None) for path in paths)


def require_near(name: str, up: int, down: int) -> None:
    limits.require_at_most(max(up, down), limits.KIN_DEPTH, f"The depth of {name}", "Ask for closer kin.")


# Paths as people write them

_WORDS = {
    Direction.UP: {None: "parent", FEMALE: "mother", MALE: "father"},
    Direction.SIDEWAYS: {None: "sibling", FEMALE: "sister", MALE: "brother"},
    Direction.DOWN: {None: "child", FEMALE: "daughter", MALE: "son"},
}
_STEPS = {word: Step(direction, sex) for direction, words in _WORDS.items() for sex, word in words.items()}
_SIDES = {f"{side.name.lower()}_": frozenset({side}) for side in Side}
_KINDS = {f"{kind.name.lower()}_": frozenset({kind}) for kind in Shared}
_PREFIXES = re.compile(f"((?:{'|'.join([*_SIDES, *_KINDS])})*)(.*)", re.DOTALL)


def is_path(text: str) -> bool:
    return "." in text or _split_prefix(text)[1] in _STEPS


def parse_path(text: str, plain_siblings: frozenset[Shared]) -> KinPath:
    """`plain_siblings` are those whom a sideways step means, unless its prefix says which parents they share."""
    words = text.split(".")
    path = KinPath(tuple(_parse_step(word, text, plain_siblings) for word in words))
    for place, (step, following) in enumerate(pairwise(path.steps)):
        may_follow = {Direction.UP, Direction.SIDEWAYS} if step.direction == Direction.UP else {Direction.DOWN}
        if following.direction not in may_follow:
            remedy = ".".join([*words[:place], *_shortcut(step, following), *words[place + 2 :]]) or "focal"
            raise InputError(
                f"The path {text!r} turns back at its step {place + 2}, {words[place + 1]!r}. A path goes up, then "
                f"at most once sideways, and then down. Did you mean {remedy!r}?"
            )
    require_near(text, path.up, path.down)
    return path


def _split_prefix(word: str) -> tuple[str, str]:
    prefix, rest = _PREFIXES.findall(word)[0]
    return prefix, rest


def _parse_step(word: str, text: str, plain_siblings: frozenset[Shared]) -> Step:
    prefix, noun = _split_prefix(word)
    if not word:
        raise InputError(f"The path {text!r} has an empty step. Write one dot between steps, as in mother.brother.")
    if noun.removesuffix("s") in ("partner", "spouse", "wife", "husband"):
        raise InputError(f"The path {text!r} has the step {word!r}, but kinsim follows only kin by descent.")
    prefixes = f"Only sibling, sister and brother take a prefix, and then just one of: {listing(_SIDES | _KINDS)}."
    if noun not in _STEPS:
        raise InputError(f"In the path {text!r}: {unknown('step', word, list(_STEPS))} {prefixes}")
    step = _STEPS[noun]
    if prefix and (step.direction != Direction.SIDEWAYS or prefix not in _SIDES | _KINDS):
        raise InputError(f"The path {text!r} has the step {word!r}. {prefixes}")
    if step.direction != Direction.SIDEWAYS:
        return step
    return step._replace(sides=_SIDES.get(prefix, ANY_SIDE), shared=_KINDS.get(prefix, plain_siblings))


def _shortcut(step: Step, following: Step) -> list[str]:
    """The step, if any, that leads to the generation at which two steps end."""
    generations_down = (step.direction - Direction.SIDEWAYS) + (following.direction - Direction.SIDEWAYS)
    if (step.direction, following.direction) == (Direction.DOWN, Direction.UP):
        return []
    return [_WORDS[Direction(Direction.SIDEWAYS + generations_down)][following.sex]]

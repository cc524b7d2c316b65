"""What a simulation and an expectation have in common: arrays by cell and slot, shown as tidy frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import polars as pl

from kinsim.answers.text import glance, html_table, text_table
from kinsim.arrays import Flags, Floats, widened
from kinsim.checks import as_list
from kinsim.errors import InputError
from kinsim.notes import Note
from kinsim.questions import Question, notes_on
from kinsim.rates import Rates

_ROUNDING = 1e-12
_NUMBERS_IN_A_PART = 500_000

Part = tuple[slice, slice]  # some cells and some slots of an answer
WHOLE: Part = (slice(0, None), slice(0, None))


def parts_of(question: Question, width: int) -> Iterator[Part]:
    """An array `[cell, slot, width]` in order, in parts so small that working on one takes little memory."""
    n_slots = max(_NUMBERS_IN_A_PART // width, 1)
    n_cells = max(n_slots // question.n_slots, 1)
    for cell in range(0, len(question.cells), n_cells):
        for slot in range(0, question.n_slots, n_slots):
            yield slice(cell, cell + n_cells), slice(slot, slot + n_slots)


class Answer(ABC):
    """The kin of Focal. Where nobody lives to be seen at an age, the arrays hold NaN and the frames null."""

    question: Question

    @property
    @abstractmethod
    def means(self) -> Floats:
        """`[cell, slot]`."""

    @property
    @abstractmethod
    def probabilities(self) -> Floats:
        """`[cell, slot, k]`: the probability of exactly k kin."""

    @cached_property
    def by_state(self) -> Floats:
        """`[cell, slot, state]`: the mean number of kin in each state."""
        return self._by_state_in(WHOLE)

    @abstractmethod
    def _by_state_in(self, part: Part) -> Floats:
        """`by_state[part]`, without the memory that the whole would take."""

    @property
    @abstractmethod
    def summary(self) -> pl.DataFrame:
        """`kin, count, age_focal, mean, variance`, and for a simulation `n, se, variance_se`."""

    @abstractmethod
    def _title(self) -> str: ...

    @property
    def _whose_kin(self) -> str:
        if self.question.focal_stage is not None:
            return f"kin of a {self.question.focal_in_words} in {self.question.focal_stage_in_words}"
        return "kin" if self.rates.n_sexes == 1 else f"kin of a {self.question.focal_in_words}"

    def _errors_of_shares(self, shares: Floats, of_none: bool = False) -> Floats | None:
        """The standard errors of shares of Focals `[cell, slot]`, if they were simulated."""
        return None

    @property
    def rates(self) -> Rates:
        return self.question.rates

    @property
    def model(self) -> str:
        return self.question.model

    @property
    def chances_of_none(self) -> Floats:
        """`[cell, slot]`."""
        return self.probabilities[..., 0]

    def notes(self) -> list[Note]:
        """What a reader of the numbers must know: what they assume beyond the rates, and what is left out."""
        return notes_on(self.question)

    @cached_property
    def distribution(self) -> pl.DataFrame:
        """`kin, count, age_focal, k, probability`, for every k that has any."""
        return distribution_frame(self.question, probability=self.probabilities)

    @cached_property
    def structure(self) -> pl.DataFrame:
        """`kin, count, age_focal, age_kin, stage_kin, mean`, without zeros. The dead keep their last state."""
        return structure_frame(self.question, mean=self.by_state)

    def by_age(self) -> pl.DataFrame:
        """Mean kin by `age_kin`. For the counts `deaths` and `lost`, these are deaths by age at death."""
        by_age = self.by_state.reshape(*self.means.shape, self.rates.n_ages, -1).sum(axis=-1)
        cells, slots, ages = where = np.nonzero(by_age > 0)
        return self.question.rows(cells, slots, {"age_kin": ages * self.rates.step, "mean": by_age[where]})

    def kinlessness(self) -> pl.DataFrame:
        """The `probability` of having none of each set of kin, beside its `poisson` approximation exp(-mean)."""
        none = self.chances_of_none
        errors = self._errors_of_shares(none, of_none=True)
        return self.question.frame(probability=none, se=errors, poisson=np.exp(-self.means))

    def quantiles(self, probabilities: float | Iterable[float] = (0.05, 0.5, 0.95)) -> pl.DataFrame:
        """For each `probability`, the `quantile`: the fewest kin that at least that share do not exceed."""
        frames = []
        for level in as_list(probabilities):
            _require_share(level, "A quantile's probability")
            levels = np.full(self.means.shape, float(level))
            errors = self._errors_of_shares(levels)
            if errors is not None:
                errors = (self._quantile(levels + errors) - self._quantile(levels - errors)) / 2
            frames.append(self.question.frame(probability=levels, quantile=self._quantile(levels), se=errors))
        return pl.concat(frames).cast({"quantile": pl.Int64})

    def prediction_interval(self, level: float = 0.9) -> pl.DataFrame:
        """The central range of counts, `lower` to `upper`, that holds at least this share of Focals."""
        _require_share(level, "The level")
        lower, upper = (self._quantile(np.array(tail)) for tail in ((1 - level) / 2, (1 + level) / 2))
        counts = np.arange(self.probabilities.shape[-1])
        inside = (counts >= lower[..., None]) & (counts <= upper[..., None])
        coverage = (self.probabilities * inside).sum(axis=-1)
        errors = self._errors_of_shares(coverage)
        frame = self.question.frame(lower=lower, upper=upper, coverage=coverage, coverage_se=errors)
        return frame.cast({"lower": pl.Int64, "upper": pl.Int64})

    def _quantile(self, levels: Floats) -> Floats:
        below = self.probabilities.cumsum(axis=-1) < levels.clip(2 * _ROUNDING, 1)[..., None] - _ROUNDING
        return np.where(np.isnan(self.means), np.nan, below.sum(axis=-1))

    def _glance(self) -> pl.DataFrame:
        return glance(self.question.frame(mean=self.means))

    def __repr__(self) -> str:
        return "\n".join([self._title(), text_table(self._glance()), *map(str, self.notes())])

    def _repr_html_(self) -> str:
        return html_table(self._glance(), self._title(), self.notes())


def _require_share(value: float, what: str) -> None:
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value}.")


def _above_zero_in_any(arrays: Iterable[Floats]) -> Flags:
    return np.logical_or.reduce([array > 0 for array in arrays])


def distribution_in_parts(question: Question, **columns: Floats) -> Iterator[pl.DataFrame]:
    """The rows of `distribution_frame`, a few at a time. The arrays may end at different counts."""
    width = max(array.shape[-1] for array in columns.values())
    for part in parts_of(question, width):
        padded = {name: widened(array[part], width) + 0 * array[part][..., :1] for name, array in columns.items()}
        yield distribution_frame(question, part, **padded)  # a slot that starts with NaN is so to its end


def structure_in_parts(**answers: Answer) -> Iterator[pl.DataFrame]:
    """The rows of `structure_frame`, a few at a time, with a column for each answer."""
    question = next(iter(answers.values())).question
    for part in parts_of(question, question.states.size):
        yield structure_frame(question, part, **{name: each._by_state_in(part) for name, each in answers.items()})


def distribution_frame(question: Question, part: Part = WHOLE, **columns: Floats) -> pl.DataFrame:
    """Arrays `[cell, slot, k]` of one part as a frame, from k = 0 to the last k that any of them holds."""
    is_possible = _above_zero_in_any(columns.values())
    up_to_the_largest = np.logical_or.accumulate(is_possible[..., ::-1], axis=-1)[..., ::-1]
    cells, slots, counts = where = np.nonzero(up_to_the_largest)
    cells, slots = cells + part[0].start, slots + part[1].start
    return question.rows(cells, slots, {"k": counts} | {name: array[where] for name, array in columns.items()})


def structure_frame(question: Question, part: Part = WHOLE, **columns: Floats) -> pl.DataFrame:
    """Arrays `[cell, slot, state]` of one part as a frame, without the rows that are 0 in all of them."""
    cells, slots, states = where = np.nonzero(_above_zero_in_any(columns.values()))
    cells, slots = cells + part[0].start, slots + part[1].start
    keys = question.states.columns(states, suffix="_kin")
    return question.rows(cells, slots, keys | {name: array[where] for name, array in columns.items()})

"""What is said about the input: what was read, what was assumed, and what looks like a mistake."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_OWN_PACKAGES = ("kinsim", "analytic", "experiments")
_is_silenced = ContextVar("is_silenced", default=False)


class InputWarning(UserWarning):
    """Input that is valid, and was used, but is likely to be a mistake."""


class Note(NamedTuple):
    text: str
    is_warning: bool = False

    def __str__(self) -> str:
        return f"WARNING: {self.text}" if self.is_warning else self.text


def warning(text: str) -> Note:
    return Note(text, is_warning=True)


def raise_warnings(notes: Iterable[Note]) -> None:
    """Pass the notes that are warnings to Python's `warnings`, at the line of the user's own code."""
    if _is_silenced.get():
        return
    for note in notes:
        if note.is_warning:
            warnings.warn(note.text, InputWarning, stacklevel=_depth_of_caller())


@contextmanager
def silenced() -> Iterator[None]:
    """For work whose warnings have been given already, such as copying rates, or will be printed."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        frame, depth = frame.f_back, depth + 1
    return depth


class Reading(NamedTuple):
    """What was read from one input."""

    input: str  # what it was given as, such as mortality
    file: str
    rows: str  # those that were chosen
    columns: str  # each that was used, with its meaning and unit
    figure: str  # one that its owner would know


def what_was_read(readings: Iterable[Reading]) -> list[str]:
    """As lines of text. There are none without any reading."""
    readings = list(dict.fromkeys(readings))
    width = max((len(reading.input) for reading in readings), default=0)
    lines = ["What was read"] if readings else []
    for reading in readings:
        lines.append(f"  {reading.input:{width}}  {reading.file}: {reading.figure}")
        lines += [f"  {'':{width}}    {part}: {getattr(reading, part)}" for part in ("rows", "columns")]
    return lines

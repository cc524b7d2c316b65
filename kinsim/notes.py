"""Notes: what was assumed about the input, and what looks like a mistake in it."""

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

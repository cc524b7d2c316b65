"""The one style of progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from kinsim.threads import is_in_a_worker

_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_PATIENCE = 0.5  # seconds, before a bar appears
_is_wanted: ContextVar[bool | None] = ContextVar("is_wanted", default=None)


def progress_bar(total: int, what: str, is_shown: bool | None = None) -> Any:
    """With `is_shown` left as None, the bar appears only on a terminal, and not for a part of work that has one."""
    if is_shown is None:
        is_shown = False if is_in_a_worker() else _is_wanted.get()
    return _line(is_shown, total=total, desc=what, bar_format=_LAYOUT, delay=_PATIENCE)


def status_line(text: str) -> Any:
    """For work of unknown length. It stays until it is closed, and each `update` renews its clock."""
    return _line(_is_wanted.get(), desc=text, bar_format="{desc}: {elapsed}")


def _line(is_shown: bool | None, **options: Any) -> Any:
    return _bar_class()(disable=None if is_shown is None else not is_shown, leave=False, **options)


@cache
def _bar_class() -> Any:
    """With tqdm's lock for threads alone. Its lock for processes leaves a warning behind when one is stopped."""
    from tqdm.auto import tqdm  # here, so that `--help` does without it
    from tqdm.std import TqdmDefaultWriteLock

    class Bar(tqdm):
        pass

    Bar.set_lock(TqdmDefaultWriteLock.th_lock)
    return Bar


@contextmanager
def bars_shown(is_shown: bool | None) -> Iterator[None]:
    """Decide for all the bars within that do not decide for themselves. None changes nothing."""
    token = _is_wanted.set(_is_wanted.get() if is_shown is None else is_shown)
    try:
        yield
    finally:
        _is_wanted.reset(token)

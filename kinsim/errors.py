"""The errors that bad input raises, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import pairwise


class InputError(ValueError):
    """Input that kinsim cannot use. The message names the place, the cause and the remedy."""


class LimitError(InputError):
    """Valid input for which one computation is too large. Others on the same input may still be possible."""


def listing(choices: Iterable[object], most: int = 60) -> str:
    """Choices on one line. A long, evenly spaced run of whole numbers becomes a range."""
    items = list(choices)
    numbers = [item for item in items if isinstance(item, int)]
    if len(numbers) == len(items) > 6:
        gaps = {later - earlier for earlier, later in pairwise(numbers)}
        if len(gaps) == 1:
            (gap,) = gaps
            return f"{numbers[0]} to {numbers[-1]}" + (f" in steps of {gap}" if gap != 1 else "")
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def unknown(what: str, name: object, choices: Sequence[object], also: Sequence[str] = ()) -> InputError:
    """The error for a name that is not among the choices, with the nearest of those, or of any `also` valid."""
    texts = [choice for choice in choices if isinstance(choice, str)]
    near = difflib.get_close_matches(str(name), [*texts, *also], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listing(choices)}.")

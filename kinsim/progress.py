"""The one style of progress bar."""

from tqdm.auto import tqdm

_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"


def progress_bar(total: int, what: str, is_shown: bool | None) -> tqdm:
    """With `is_shown` left as None, the bar appears only on a terminal."""
    is_hidden = None if is_shown is None else not is_shown
    return tqdm(total=total, desc=what, disable=is_hidden, leave=False, bar_format=_LAYOUT)

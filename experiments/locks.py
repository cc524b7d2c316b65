"""Keeping a second writer out of a folder. The lock's file goes with the lock, so that it leaves no trace."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from kinsim.errors import InputError
from kinsim.files import write_error

_LOCK = ".lock"
_NO_LOCKS_ON_THIS_DISK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LOCK_ATTEMPTS = 5


class _KeptLocks(NamedTuple):
    folders: set[Path]
    releases: ExitStack


_kept_locks: ContextVar[_KeptLocks | None] = ContextVar("kept_locks", default=None)


@contextmanager
def keeping_locks() -> Iterator[None]:
    """Within this, a folder that is once locked stays so. A command then has it from `require_free` to its end."""
    with ExitStack() as releases:
        releases.callback(_kept_locks.reset, _kept_locks.set(_KeptLocks(set(), releases)))
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of a folder. If it had to be made, and nothing is put in it, it is removed again."""
    with ExitStack() as releases:
        kept = _kept_locks.get() or _KeptLocks(set(), releases)
        if folder.resolve() not in kept.folders:
            try:
                _lock(folder, kept.releases)
            except OSError as error:
                raise write_error(folder, error) from None
            kept.folders.add(folder.resolve())
        yield


def _lock(folder: Path, releases: ExitStack) -> None:
    """The system frees the lock however the process ends, so a file that a killed run left is no obstacle."""
    path, remedy = folder / _LOCK, "Wait for it, or choose another --out."
    for _ in range(_LOCK_ATTEMPTS):
        with suppress(FileNotFoundError), ExitStack() as attempt:  # a run that just ended took its lock or folder away
            _make(folder, releases)
            try:
                file, is_new = attempt.enter_context(path.open("xb")), True
            except FileExistsError:
                file, is_new = attempt.enter_context(path.open("ab")), False
            try:
                _ask_system_to_lock(file)
            except (BlockingIOError, PermissionError):
                break
            except OSError as error:
                if error.errno not in _NO_LOCKS_ON_THIS_DISK:
                    raise
                if not is_new:  # there, the file itself has to serve as the lock
                    remedy += f" If none is running, delete {path}."
                    break
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                attempt.pop_all()
                releases.callback(_unlock, file, path)
                return
    raise InputError(f"Another run is writing to {folder}. {remedy}")


def _ask_system_to_lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _unlock(file: BinaryIO, path: Path) -> None:
    """The file goes while it is still locked, or it might by then be the next run's."""
    with file, suppress(OSError):
        if sys.platform == "win32":  # which removes no file that anyone has open
            file.close()
        if path.stat().st_size == 0:  # otherwise it is the user's own
            path.unlink()


def _make(folder: Path, afterwards: ExitStack) -> None:
    """Make a folder and those above it. Those that were made here are removed afterwards, if they are empty."""
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            with suppress(FileExistsError):
                path.mkdir()
                afterwards.callback(remove_if_empty, path)


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()

"""Running a command line, and turning whatever happens into an exit status."""

import gc
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TextIO

import typer

from experiments.cli.app import app_for
from kinsim import notes
from kinsim.errors import InputError
from kinsim.progress import bars_shown

BAD_INPUT, CRASHED, INTERRUPTED = 2, 3, 130  # besides 0 for agreement, and 1 for disagreement
_LONG_COMMANDS = {"sweep", "study", "explore"}  # which have to collect their garbage as they go


def exit_status(arguments: Sequence[str]) -> int:
    """Run a command line. Bad input is reported on one line, or one for each fault, and a crash with its traceback."""
    try:
        with notes.silenced(), bars_shown(False if "--quiet" in arguments else None):  # commands print their warnings
            words = list(arguments) or ["--help"]
            return app_for(words[0])(words, prog_name="kinsim", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except SystemExit:
        raise
    except BaseException as error:  # a panic in polars is not an Exception
        if (fault := _fault_in_the_input(error)) is None:
            traceback.print_exception(error)
            print("kinsim crashed. Please report this, with the text above.", file=sys.stderr)
            return CRASHED
        text = " ".join([fault, *getattr(error, "__notes__", [])])
        lines = text.splitlines() if getattr(error, "has_lines", False) else [text]
        lines = [
            "".join(letter if letter.isprintable() else "?" for letter in " ".join(line.split())) for line in lines
        ]
        print("Error:", "\n  ".join(lines), file=sys.stderr)
        return BAD_INPUT


def _fault_in_the_input(error: BaseException) -> str | None:
    """What the user can mend, if the error is of that kind."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'}: {error.strerror}. Check the path."
    if isinstance(error, MemoryError):
        return "Out of memory. Lower -n, or ask for fewer kin or ages."
    if hasattr(error, "format_message"):  # typer's usage errors have no public class in every version
        return f"{error.format_message().rstrip('.')}. See --help."
    return None


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.stdout, sys.stderr = ForgivingStream(sys.stdout), ForgivingStream(sys.stderr)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and its threads would only spin
    if not set(sys.argv[1:2]) & _LONG_COMMANDS:
        gc.set_threshold(1_000_000)  # imports and figures make many objects that last, and searching them is slow
    status = exit_status(sys.argv[1:])
    if status == INTERRUPTED:  # files are in order by now, and a thread that is compiling would hold up the exit
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # nor is it worth searching them on the way out
    sys.exit(status)


# Standard output and error whose reader may leave, as `head` does, without ending the work.


class ForgivingStream:
    """Once the stream cannot be written, the rest of the text goes nowhere."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError:
            self._discard_the_rest()
            return len(text)

    def writelines(self, lines: Any) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            self._discard_the_rest()

    def _discard_the_rest(self) -> None:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

"""Standard output and error whose reader may leave, as `head` does, without ending the work."""

import os
from contextlib import suppress
from typing import Any, TextIO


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

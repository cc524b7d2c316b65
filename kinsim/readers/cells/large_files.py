"""Choosing one country's lines from a large text file before it is parsed, so that memory stays flat."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from kinsim import limits
from kinsim.arrays import Integers
from kinsim.readers.cells.names import plain

UNREADABLE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_BLOCK_BYTES = 4_000_000  # a file of one block is read whole
_HEADER_LINES = 200
_SAMPLED = 250  # one line in so many is kept whatever it holds, so that an error can list the countries


class Lines(NamedTuple):
    text: bytes
    numbers: Integers  # each line's place in the file, from 1


def lines_about(path: Path, country: str | None) -> Lines | None:
    """The first lines, a sample, and all that may name the country. None for a small file, or any but plain text."""
    kept, numbers, n_lines, n_bytes, n_kept = [], [], 0, 0, 0
    try:
        for block in blocks_of(path):
            n_bytes += len(block)
            limits.require_at_most(n_bytes, limits.STREAMED_BYTES, f"{path}, bytes", "Download fewer countries.")
            lines = pl.Series([block.decode("latin-1")]).str.split("\n").explode().head(-1)
            places = n_lines + np.arange(len(lines))
            is_kept = (places < _HEADER_LINES) | (places % _SAMPLED == 0)
            if country is not None:
                is_kept |= lines.str.contains(_pattern_for(country)).to_numpy()
            kept.append("".join(f"{line}\n" for line in lines.filter(is_kept)).encode("latin-1"))
            numbers.append(places[is_kept] + 1)
            n_lines, n_kept = n_lines + len(lines), n_kept + len(kept[-1])
            limits.require_at_most(n_kept, limits.FILE_BYTES, f"{path}, bytes about {country}", "Keep fewer years.")
    except UNREADABLE:
        return None  # the usual way of reading says what is wrong
    return Lines(b"".join(kept), np.concatenate(numbers)) if len(kept) > 1 else None


def _pattern_for(country: str) -> str:
    """It matches every spelling that `matching` accepts: in any case, with any accents and any punctuation."""
    letters = (f"(?:{letter}|[^\\x00-\\x7f])" if letter.isalpha() else letter for letter in plain(country))
    between = "" if plain(country).isdigit() else "[^a-z0-9,;\\t]*,?[^a-z0-9,;\\t]*"
    return f"(?i)(?:^|[^a-z0-9.]){between.join(letters)}(?:$|[^a-z0-9])"


def blocks_of(path: Path) -> Iterator[bytes]:
    """Each ends with a whole line. There are none unless the file is large, and is lines of text."""
    with ExitStack() as stack:
        file = _unpacked(path, stack)
        block = file.read(_BLOCK_BYTES)
        if len(block) < _BLOCK_BYTES or b"\0" in block[:4096] or b"\n" not in block:
            return
        while block:
            block += file.readline(_BLOCK_BYTES)
            yield block if block.endswith(b"\n") else block + b"\n"
            block = file.read(_BLOCK_BYTES)


def _unpacked(path: Path, stack: ExitStack) -> IO[bytes] | gzip.GzipFile:
    file = stack.enter_context(path.open("rb"))
    start = file.peek(4)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if start.startswith(b"PK\x03\x04") and len(members := (archive := zipfile.ZipFile(file)).namelist()) == 1:
        return stack.enter_context(archive.open(members[0]))
    file.seek(0)
    return file

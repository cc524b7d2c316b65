"""From bytes to text."""

import codecs

from kinsim.errors import InputError

_BOMS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(data: bytes, source: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be assumed."""
    start, notes = data[:2000], ()
    marked = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8"), notes
    except UnicodeError:
        if marked:
            raise InputError(f"{source} is not text, or is damaged. Save it as CSV, xlsx or Parquet.") from None
    try:
        if encoding:
            return data.decode(encoding), notes
    except (LookupError, UnicodeError):
        raise InputError(f"{source} cannot be read as {encoding}. Give another --encoding, such as cp1250.") from None
    note = f"{source} is not UTF-8, and was read as Windows-1252. If labels look wrong, give --encoding."
    return data.decode("cp1252", errors="replace"), (note,)
